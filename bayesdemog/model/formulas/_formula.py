"""A formula, parsed into its terms."""

import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from bayesdemog.base import BayesdemogError, BayesdemogWarning
from bayesdemog.model.formulas._algebra import expand, identity
from bayesdemog.model.formulas._component import Component
from bayesdemog.model.formulas._format1_formulas import first_reading
from bayesdemog.model.formulas._terms import RandomTerm, Structured, Term
from bayesdemog.model.formulas._tokens import tokenize


@dataclass(frozen=True)
class Formula:
    """The terms of a linear predictor."""

    text: str
    terms: tuple[Term, ...]
    random: tuple[RandomTerm, ...]
    structured: tuple[Structured, ...] = ()
    gaps: tuple[tuple[Component, Term], ...] = ()  # covariates that lack values, and where they may

    @property
    def components(self) -> tuple[Component, ...]:
        """The distinct components of all terms."""
        terms = [
            *self.terms,
            *(x.effect + x.grouping for x in self.random),
            *((x.variable, x.by) if x.by else (x.variable,) for x in self.structured),
            *(keys for _, keys in self.gaps),
        ]
        return tuple(dict.fromkeys(component for term in terms for component in term))

    @property
    def variables(self) -> tuple[str, ...]:
        """The names that need values."""
        return tuple(dict.fromkeys(v for c in self.components for v in c.argument.variables))


def parse_formula(text: str) -> Formula:
    """Parse the right-hand side of a formula, with or without a leading ~."""
    tokens = tokenize(text)
    found = expand(tokens)
    if not found:
        raise BayesdemogError('it has no term. A constant is written "1".')
    fixed = [x for x in found if not isinstance(x, RandomTerm | Structured)]
    for smooth in (x for x in found if isinstance(x, Structured) and x.function == "s"):
        # Its straight part is not penalised.
        line = [(smooth.by,), (smooth.by, smooth.variable)] if smooth.by else [(smooth.variable,)]
        fixed += [x for x in line if set(x) not in map(set, fixed)]
    terms = sorted(fixed, key=len)
    random = tuple(x for x in found if isinstance(x, RandomTerm))
    structured = tuple(x for x in found if isinstance(x, Structured))
    untagged = {identity(replace(x, tag="")): x.name for x in random}
    names = [untagged[identity(replace(x, tag=""))] for x in random] + [x.name for x in structured]
    for name in (name for name, n in Counter(names).items() if n > 1):
        raise BayesdemogError(f"{name} is there twice, with different tags or options. Keep one.")

    first = first_reading(tokens)
    if first and {identity(x) for some in first for x in some} == set(map(identity, found)):
        return Formula(text.strip(), *first)
    return Formula(text.strip(), tuple(terms), random, structured)


def formulas_as_fitted(formulas: Mapping[str, Any]) -> dict[str, Any]:
    """Give the formulas of a fit of format 1, with the terms written out of any that it misread."""
    return {
        name: _as_fitted(name, given)
        if isinstance(given, str)
        else {key: _as_fitted(name, text) for key, text in given.items()}
        for name, given in formulas.items()
    }


def _as_fitted(parameter: str, text: str) -> str:
    tokens = tokenize(text)
    first = first_reading(tokens)
    try:
        if first is None or parse_formula(text) == Formula(text.strip(), *first):
            return text
    except BayesdemogError:
        assert first is not None
    spelling = {x: written for written, x in tokens if isinstance(x, Component)}

    def spelt(term: Term) -> str:
        return ":".join(spelling[component] for component in term) or "1"

    terms, random = first
    parts = [
        *([] if () in terms else ["0"]),
        *map(spelt, terms),
        *(f"({'0 + ' * bool(x.effect)}{spelt(x.effect)}|{spelt(x.grouping)})" for x in random),
    ]
    fitted = " + ".join(parts)
    warnings.warn(
        f"The release that made this fit misread the formula for {parameter}, '{text}', as "
        f"'{fitted}'. These are the results of the latter. Fit it again for the former.",
        BayesdemogWarning,
        stacklevel=2,
    )
    return fitted
