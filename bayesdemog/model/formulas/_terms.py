"""The kinds of term that a formula is a sum of."""

import ast
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, NamedTuple

from pydantic import Field

from bayesdemog.base import BayesdemogError, Expression, Settings, Whole, literal, validate
from bayesdemog.model.formulas._component import STRUCTURED, Component

Term = tuple[Component, ...]  # their product; the intercept is the empty one


def term_name(term: Term) -> str:
    """Spell a term as priors and results do."""
    return ":".join(component.name for component in term) or "Intercept"


@dataclass(frozen=True)
class RandomTerm:
    """An effect that varies between the levels of a grouping."""

    effect: Term
    grouping: Term
    tag: str = ""  # effects that share a tag are correlated

    def __iter__(self) -> Iterator[Term]:
        """Give the two sides of its bar."""
        return iter((self.effect, self.grouping))

    @property
    def name(self) -> str:
        """Its spelling in a message."""
        effect = term_name(self.effect) if self.effect else "1"
        return f"({'|'.join(filter(None, [effect, self.tag, term_name(self.grouping)]))})"


class _Smooth(Settings):
    k: Annotated[Whole, Field(ge=3, le=200)] | None = None


class Structured(NamedTuple):
    """An autoregression, a random walk or a smooth, perhaps one for each level of a factor."""

    function: str
    variable: Component
    by: Component | None
    options: Settings

    @property
    def name(self) -> str:
        """Its spelling without the options, which do not make it another term."""
        by = f", by={self.by.name}" if self.by else ""
        return f"{self.function}({self.variable.name}{by})"


def parse_call(text: str) -> Component | Structured:
    """Parse a name or a call."""
    tree = Expression.parse(text).tree
    if not isinstance(tree, ast.Call) or ast.unparse(tree.func) not in STRUCTURED:
        return Component.of(tree)
    function = ast.unparse(tree.func)
    name = ast.unparse(tree)
    keywords = {str(k.arg): k.value for k in tree.keywords}
    by = keywords.pop("by", None)
    parts = tree.args if by is None else [*tree.args, by]
    allowed = {"k"} if function == "s" else set()
    if (
        len(tree.args) != 1
        or len(tree.keywords) != len(keywords) + (by is not None)
        or not all(isinstance(part, ast.Name | ast.Call) for part in parts)
        or set(keywords) - allowed
    ):
        usual = "age, by=sex, k=8" if function == "s" else "time, by=sex"
        raise BayesdemogError(
            f"{name} should read as {function}({usual}), with one variable and no quotes. "
            "The rest may be left out."
        )
    kind = _Smooth if function == "s" else Settings
    options = validate(kind, {key: literal(x) for key, x in keywords.items()}, name)
    variable = Component.of(tree.args[0])
    return Structured(function, variable, None if by is None else Component.of(by), options)
