"""Parse a formula into terms. formulae does the algebra; it never sees the user's calls."""

import ast
import re
from dataclasses import dataclass
from typing import Any

from formulae import model_description

from bayesdemog.base import NAME, STRING, BayesdemogError, limits
from bayesdemog.model.formulas._component import Component

Term = tuple[Component, ...]  # their product; the intercept is the empty one

_TOKEN = re.compile(rf"\s*(?:(?P<name>{NAME})(?P<call>\s*\()?|(?P<sign>\d+|\*\*|[-+*:/|()]))")
_BRACKET = re.compile(rf"{STRING}|`[^`]*`|[()]")
_HELP = "Write it as in: sex * time + bins(age, [0, 1, 5]) + I(mass**2) + (1|time)."


@dataclass(frozen=True)
class Formula:
    """The terms of a linear predictor; a random term is an (effect, grouping) pair."""

    text: str
    terms: tuple[Term, ...]
    random: tuple[tuple[Term, Term], ...]

    @property
    def components(self) -> tuple[Component, ...]:
        """The distinct components of all terms."""
        terms = [*self.terms, *(effect + grouping for effect, grouping in self.random)]
        return tuple(dict.fromkeys(component for term in terms for component in term))

    @property
    def variables(self) -> tuple[str, ...]:
        """The names that need values."""
        return tuple(dict.fromkeys(v for c in self.components for v in c.argument.variables))


def term_name(term: Term) -> str:
    """Spell a term as priors and results do."""
    return ":".join(component.name for component in term) or "Intercept"


def parse_formula(text: str) -> Formula:
    """Parse the right-hand side of a formula, with or without a leading ~."""
    limits.check(len(text), limits.FORMULA_CHARACTERS, "characters", "Shorten it.")
    skeleton, components = _disguise(text.strip().removeprefix("~").strip())
    _check_skeleton(skeleton)
    try:
        described = model_description(skeleton)
        terms = [_term(term, components) for term in described.common_terms]
        random = [
            (_term(t.expr, components), _term(t.factor, components)) for t in described.group_terms
        ]
    except Exception:  # formulae raises a variety of types on what it cannot combine
        raise BayesdemogError(f"these terms cannot be combined. {_HELP}") from None
    if not terms and not random:
        raise BayesdemogError('it has no term. A constant is written "1".')
    if not all(grouping for _, grouping in random):
        raise BayesdemogError(f"a random effect needs a variable after '|'. {_HELP}")
    unique_terms = {frozenset(term): term for term in terms[::-1]}
    unique_random = {(frozenset(a), frozenset(b)): (a, b) for a, b in random}
    ordered = sorted((t for t in terms if unique_terms[frozenset(t)] is t), key=len)
    return Formula(text.strip(), tuple(ordered), tuple(unique_random.values()))


def _term(term: Any, components: list[Component]) -> Term:
    if term.name == "Intercept":
        return ()
    return tuple(components[int(name.removeprefix("v"))] for name in term.name.split(":"))


def _disguise(text: str) -> tuple[str, list[Component]]:
    """Replace each variable and call by v0, v1, and so on."""
    parts: list[str] = []
    components: list[Component] = []
    position = 0
    while position < len(text):
        token = _TOKEN.match(text, position)
        if token is None:
            raise BayesdemogError(f"'{text[position:].strip()[:20]}' cannot be read. {_HELP}")
        end = _end_of_call(text, token.end()) if token["call"] else token.end()
        if token["sign"]:
            parts.append(token["sign"])
        else:
            component = Component.parse(text[position:end].strip())
            if component not in components:
                components.append(component)
            parts.append(f"v{components.index(component)}")
        position = end
    return " ".join(parts), components


def _end_of_call(text: str, position: int) -> int:
    depth = 1
    for bracket in _BRACKET.finditer(text, position):
        depth += {"(": 1, ")": -1}.get(bracket[0], 0)
        if depth == 0:
            return bracket.end()
    raise BayesdemogError("a bracket is not closed. Add the missing ')'.")


def _check_skeleton(skeleton: str) -> None:
    """Refuse what formulae would misread in silence, or take very long to expand."""

    def n_terms(node: ast.expr) -> int:
        match node:
            case ast.Name() | ast.Constant(value=0 | 1) | ast.UnaryOp(ast.USub(), ast.Constant(1)):
                return 1
            case ast.BinOp(left, ast.Pow(), ast.Constant(int(power))) if power > 0:
                if not isinstance(left, ast.BinOp):
                    raise BayesdemogError("write the power of a variable as I(x**2), or use poly.")
                n = n_terms(left)
                size = min(2**n, (n + 1) ** min(power, n))
            case ast.BinOp(left, ast.Add() | ast.Sub(), right):
                size = n_terms(left) + n_terms(right)
            case ast.BinOp(left, ast.MatMult(), right):
                size = n_terms(left) * n_terms(right)
            case ast.BinOp(left, ast.Mult() | ast.Div() | ast.BitOr(), right):
                size = (n_terms(left) + 1) * (n_terms(right) + 1) - 1
            case _:
                raise SyntaxError
        limits.check(
            size, limits.FORMULA_TERMS, "terms in its expansion", "Use fewer interactions."
        )
        return size

    try:
        tree = ast.parse(skeleton.replace(":", "@"), mode="eval").body
        n_terms(tree)
    except (SyntaxError, RecursionError, MemoryError):
        raise BayesdemogError(f"this cannot be read. {_HELP}") from None
    if isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.BitOr) and tree.col_offset == 0:
        raise BayesdemogError("put a random effect in brackets, as in (1|time).")
