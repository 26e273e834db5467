"""Expand a formula's tokens into terms, by the rules of R's `terms` and lme4's bars.

formulae cannot do it: it takes a:b and b:a for two terms, and keeps repeats that a later minus
then misses.
"""

from collections.abc import Hashable, Iterable
from itertools import accumulate, chain

from bayesdemog.base import BayesdemogError, limits
from bayesdemog.model.formulas._component import Component
from bayesdemog.model.formulas._terms import RandomTerm, Structured, Term
from bayesdemog.model.formulas._tokens import HELP, Token

AnyTerm = Term | RandomTerm | Structured

_DEEPEST = 100  # brackets
_BARS = ("|", "||")
_PRODUCTS = (("*", "/"), ("%in%",), (":",))  # from the loosest


def identity(term: AnyTerm) -> Hashable:
    """Give what equal terms share, whatever the order of their variables."""
    if isinstance(term, RandomTerm):
        return frozenset(term.effect), frozenset(term.grouping), term.tag
    if isinstance(term, Structured):
        return term.name, repr(term.options)
    return frozenset(term)


def expand(tokens: list[Token]) -> list[AnyTerm]:
    """Give each term once, in the order in which they arise, with any intercept first."""
    depths = accumulate(map(_change_of_depth, tokens))
    if max(depths, default=0) > _DEEPEST:
        raise BayesdemogError(f"this is nested so deep that it cannot be read. {HELP}")
    parser = _Parser(tokens)
    try:
        terms = parser.linear_predictor()
    except RecursionError:
        raise BayesdemogError(f"this is nested so deep that it cannot be read. {HELP}") from None
    if parser.take(*_BARS):
        raise BayesdemogError("put a random effect in brackets, as in (1|time).")
    parser.expect("")
    return terms


def _change_of_depth(token: Token) -> int:
    return {"(": 1, ")": -1}.get(token.text, 0)


class _Parser:
    """Each method reads one level of precedence, and gives its terms other than the intercept.

    As in R, a 0 or 1 switches the intercept wherever it stands, and the last one holds.
    """

    def __init__(self, tokens: list[Token]) -> None:
        self._left = [Token(""), *reversed(tokens)]
        self._has_intercept = True
        self._is_adding = True

    def take(self, *signs: str) -> str:
        return self._left.pop().text if self._left[-1].text in signs else ""

    def expect(self, sign: str) -> None:
        if self._left.pop().text != sign:
            raise BayesdemogError(f"this cannot be read. {HELP}")

    def linear_predictor(self) -> list[AnyTerm]:
        terms = self._sum()
        return [(), *terms] if self._has_intercept else terms

    def _sum(self) -> list[AnyTerm]:
        terms = self._product()
        while sign := self.take("+", "-"):
            if sign == "+":
                terms = _once(terms + self._product())
            else:
                self._is_adding = not self._is_adding
                removed = set(map(identity, self._product()))
                self._is_adding = not self._is_adding
                terms = [term for term in terms if identity(term) not in removed]
        return terms

    def _product(self, level: int = 0) -> list[AnyTerm]:
        if level == len(_PRODUCTS):
            return self._signed()
        terms = self._product(level + 1)
        while sign := self.take(*_PRODUCTS[level]):
            terms = _multiply(terms, sign, self._product(level + 1))
        return terms

    def _signed(self) -> list[AnyTerm]:
        if self.take("+"):
            return self._signed()
        if self.take("-"):
            self._is_adding = not self._is_adding
            self._signed()
            self._is_adding = not self._is_adding
            return []
        start = len(self._left)
        is_lone = sum(x.text not in "()" for x in self._left[start - self._extent() :]) == 1
        terms = self._atom()
        if not self.take("**", "^"):
            return terms
        if is_lone:
            raise BayesdemogError(
                "the power of a variable cannot be read as a term. Write I(x**2), or use poly."
            )
        power = self._left.pop().text
        if not power.isdecimal() or int(power) < 1:
            raise BayesdemogError("this power cannot be read. Write it as in (a + b + c)**2.")
        return _power(terms, int(power))

    def _extent(self) -> int:
        """Count the tokens of the next name or bracket."""
        depth = 0
        for n, token in enumerate(reversed(self._left), 1):
            depth += _change_of_depth(token)
            if depth <= 0:
                return n
        raise BayesdemogError("a bracket is not closed, so this cannot be read. Add the ')'.")

    def _atom(self) -> list[AnyTerm]:
        text, meaning = self._left.pop()
        if meaning is not None:
            return [(meaning,) if isinstance(meaning, Component) else meaning]
        if text in ("0", "1"):
            self._has_intercept = (text == "1") == self._is_adding
            return []
        if text != "(":
            raise BayesdemogError(f"this cannot be read. {HELP}")
        outer = self._has_intercept, self._is_adding
        if self._has_bar():
            self._has_intercept = self._is_adding = True
            terms = self._random()
            self._has_intercept, self._is_adding = outer
        else:
            terms = self._sum()
        self.expect(")")
        return terms

    def _has_bar(self) -> bool:
        """Say whether the bracket just opened is that of a random effect."""
        depth = 1
        for token in reversed(self._left):
            depth += _change_of_depth(token)
            if depth == 0 or (depth == 1 and token.text in _BARS):
                break
        return depth == 1

    def _random(self) -> list[AnyTerm]:
        effects = _ordinary(self.linear_predictor())
        tag = ""
        bar = self.take(*_BARS)
        if not bar:
            raise BayesdemogError(f"this cannot be read. {HELP}")
        if len(self._left) > 2 and self._left[-2].text in _BARS:
            tag = self._left.pop().text.strip("`")
            second_bar = self.take(*_BARS)
            is_word = tag.replace(".", "").replace("_", "").isalnum()
            if bar + second_bar != "||" or not is_word:
                raise BayesdemogError(
                    "a tag is one word between two single bars, as in (1|a|time). Correct it."
                )
        groupings = _ordinary(self._sum())
        if not groupings:
            raise BayesdemogError(f"a random effect needs a variable after '|'. {HELP}")
        if not effects:
            raise BayesdemogError("a random effect has no term before '|'. Write it as (1|time).")
        return _once(RandomTerm(a, b, tag) for a in effects for b in groupings)


def _once(terms: Iterable[AnyTerm]) -> list[AnyTerm]:
    """Drop repeats, and refuse an expansion as soon as it is too long."""
    by_identity: dict[Hashable, AnyTerm] = {}
    for term in terms:
        by_identity.setdefault(identity(term), term)
        limits.check(
            len(by_identity),
            limits.FORMULA_TERMS,
            "terms in its expansion",
            "Use fewer interactions.",
        )
    return list(by_identity.values())


def _ordinary(terms: list[AnyTerm]) -> list[Term]:
    """Refuse terms that cannot be part of another."""
    for term in terms:
        if isinstance(term, RandomTerm | Structured):
            remedy = (
                "For one in each class, write as in (0 + sex|time) or (1|sex:time)."
                if isinstance(term, RandomTerm)
                else f"For one in each class, write {term.function}({term.variable.name}, by=sex)."
            )
            raise BayesdemogError(
                f"{term.name} can only be added as a whole term, with +. {remedy}"
            )
    return [term for term in terms if not isinstance(term, RandomTerm | Structured)]


def _joined(*terms: Term) -> Term:
    return tuple(dict.fromkeys(chain(*terms)))


def _not_random(terms: list[AnyTerm]) -> list[Term]:
    """Give the terms that a power or a nesting acts on: it leaves random effects as they are."""
    return _ordinary([term for term in terms if not isinstance(term, RandomTerm)])


def _multiply(first: list[AnyTerm], sign: str, second: list[AnyTerm]) -> list[AnyTerm]:
    left = _not_random(first) if sign == "/" else _ordinary(first)
    right = _ordinary(second)
    if not left or (not right and sign not in ("*", "/")):
        # R takes these, and drops the other side without a word.
        raise BayesdemogError(f"'{sign}' needs a variable on each side. {HELP}")
    if sign == "/":
        return _once([*first, *(_joined(*left, b) for b in right)])
    if sign == "%in%":
        return _once(_joined(a, *right) for a in left)
    products = (_joined(a, b) for a in left for b in right)
    return _once(chain(left, right, products) if sign == "*" else products)


def _power(terms: list[AnyTerm], power: int) -> list[AnyTerm]:
    base = newest = _not_random(terms)
    while newest and power > 1:
        grown = _once(chain(terms, (_joined(a, b) for a in newest for b in base)))
        newest = _ordinary(grown[len(terms) :])
        terms = grown
        power -= 1
    return terms
