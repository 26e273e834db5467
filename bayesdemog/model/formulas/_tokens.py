"""Cut the text of a formula into names, calls and signs."""

import re
from typing import NamedTuple

from bayesdemog.base import NAME, STRING, BayesdemogError, limits
from bayesdemog.model.formulas._component import Component
from bayesdemog.model.formulas._terms import Structured, parse_call

HELP = "Write it as in: sex * time + bins(age, [0, 1, 5]) + I(mass**2) + (1|time)."

_TOKEN = re.compile(
    rf"\s*(?:(?P<name>{NAME})(?P<call>\s*\()?|(?P<sign>\d+|\*\*|\|\||%in%|[-+*:/|()^]))"
)
_BRACKET = re.compile(rf"{STRING}|`[^`]*`|[()]")


class Token(NamedTuple):
    """A piece of a formula as it was written, and what it names unless it is a sign or a number."""

    text: str
    meaning: Component | Structured | None = None


def tokenize(formula: str) -> list[Token]:
    """Give the tokens of a right-hand side, with or without a leading ~."""
    limits.check(len(formula), limits.FORMULA_CHARACTERS, "characters", "Shorten it.")
    text = formula.strip().removeprefix("~").strip()
    tokens: list[Token] = []
    position = 0
    while position < len(text):
        match = _TOKEN.match(text, position)
        if match is None:
            raise BayesdemogError(f"'{text[position:].strip()[:20]}' cannot be read. {HELP}")
        end = _end_of_call(text, match.end()) if match["call"] else match.end()
        piece = text[position:end].strip()
        tokens.append(Token(piece, None if match["sign"] else parse_call(piece)))
        position = end
    return tokens


def _end_of_call(text: str, position: int) -> int:
    depth = 1
    for bracket in _BRACKET.finditer(text, position):
        depth += {"(": 1, ")": -1}.get(bracket[0], 0)
        if depth == 0:
            return bracket.end()
    raise BayesdemogError("a bracket is not closed. Add the missing ')'.")
