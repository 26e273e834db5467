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
    expanded = expand(tokens)
    if not expanded:
        raise BayesdemogError('it has no term. A constant is written "1".')
    fixed = [x for x in expanded if not isinstance(x, RandomTerm | Structured)]
    random = tuple(x for x in expanded if isinstance(x, RandomTerm))
    structured = tuple(x for x in expanded if isinstance(x, Structured))
    fixed = _with_lines_of_smooths(fixed, structured)
    _check_no_repeats(random, structured)

    # Where format 1 read the same terms, its order and spelling name the coefficients.
    format1 = first_reading(tokens)
    if format1:
        old_fixed, old_random = format1
        old_terms = {*map(identity, old_fixed), *map(identity, old_random)}
        if old_terms == set(map(identity, expanded)):
            return Formula(text.strip(), old_fixed, old_random)
    return Formula(text.strip(), tuple(sorted(fixed, key=len)), random, structured)


def _with_lines_of_smooths(fixed: list[Term], structured: tuple[Structured, ...]) -> list[Term]:
    """Add the straight part of each smooth, which is not penalised, to the fixed terms."""
    terms = list(fixed)
    for smooth in structured:
        if smooth.function != "s":
            continue
        line = [(smooth.by,), (smooth.by, smooth.variable)] if smooth.by else [(smooth.variable,)]
        terms += [term for term in line if set(term) not in map(set, terms)]
    return terms


def _check_no_repeats(random: tuple[RandomTerm, ...], structured: tuple[Structured, ...]) -> None:
    """Refuse two terms that differ only in their tags or options."""
    untagged = {identity(replace(x, tag="")): x.name for x in random}
    names = [untagged[identity(replace(x, tag=""))] for x in random] + [x.name for x in structured]
    repeated = [name for name, n in Counter(names).items() if n > 1]
    if repeated:
        raise BayesdemogError(
            f"{repeated[0]} is there twice, with different tags or options. Keep one."
        )


def formulas_as_fitted(formulas: Mapping[str, Any]) -> dict[str, Any]:
    """Give the formulas of a fit of format 1, with the terms written out of any that it misread."""
    fitted: dict[str, Any] = {}
    for name, formula in formulas.items():
        if isinstance(formula, str):
            fitted[name] = _as_fitted(name, formula)
        else:
            fitted[name] = {key: _as_fitted(name, text) for key, text in formula.items()}
    return fitted


def _as_fitted(parameter: str, text: str) -> str:
    tokens = tokenize(text)
    format1 = first_reading(tokens)
    try:
        if format1 is None or parse_formula(text) == Formula(text.strip(), *format1):
            return text
    except BayesdemogError:
        assert format1 is not None
    spelling = {x: written for written, x in tokens if isinstance(x, Component)}

    def spelt(term: Term) -> str:
        return ":".join(spelling[component] for component in term) or "1"

    terms, random = format1
    parts = [] if () in terms else ["0"]
    parts += map(spelt, terms)
    for term in random:
        effect = f"0 + {spelt(term.effect)}" if term.effect else "1"
        parts.append(f"({effect}|{spelt(term.grouping)})")
    fitted = " + ".join(parts)
    warnings.warn(
        f"The release that made this fit misread the formula for {parameter}, '{text}', as "
        f"'{fitted}'. These are the results of the latter. Fit it again for the former.",
        BayesdemogWarning,
        stacklevel=2,
    )
    return fitted
