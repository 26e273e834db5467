"""Find the prior that a user gave for each term, by its key."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from bayesdemog.base import BayesdemogError, listing, suggestion, within
from bayesdemog.model.formulas import CELLS, Columns
from bayesdemog.model.priors._distributions import (
    Prior,
    default_prior,
    needs_probability,
    parse_prior,
    rate_prior,
)
from bayesdemog.model.priors._links import USUAL_LINK, LinkFunction
from bayesdemog.model.priors._term import Term
from bayesdemog.quantities import Note

_SLOPES = "slopes"  # the key of a prior for all slopes that have none of their own
_INTERCEPT = "Intercept"


class UnusedPriorError(BayesdemogError):
    """A prior is for a term that the formula lacks."""

    parameter: str
    key: str


class StatedPriors:
    """The priors of one parameter. `parts` are the keys of its formulas; a lone one has none."""

    def __init__(
        self,
        parameter: str,
        tables: Mapping[str, Mapping[str, Any]],
        link: LinkFunction,
        parts: Sequence[str],
    ) -> None:
        self._parameter = parameter
        self._tables = tables
        self._link = link
        self._has_one_formula = len(parts) == 1
        self._keys = {_compact(key): key for key in tables}
        self._names: dict[str, list[str]] = {part: [] for part in parts}

    def key_for(self, part: str, name: str) -> str | None:
        """Give the key that a term has in one formula, or else in all."""
        return self._keys.get(_compact(f"{part}/{name}"), self._keys.get(_compact(name)))

    def allow(self, part: str, names: Sequence[str]) -> None:
        """Record names under which a formula takes priors."""
        self._names[part] += names

    def prior_of(self, part: str, columns: Columns, terms: Sequence[Columns]) -> Prior:
        """Give the prior of one of a formula's `terms`."""
        names = [columns.name, *columns.aliases]
        if columns.is_numeric and not columns.is_random:
            names.append(_SLOPES)
        self.allow(part, names)
        keys = [key for name in names if (key := self.key_for(part, name))]
        holds_rates = _holds_mean_rates(columns, terms)
        if keys:
            with within(f"the prior for '{keys[0]}' of {self._parameter}"):
                return self._parsed(self._tables[keys[0]], part, columns, holds_rates)
        key = self._key_of_rates(part) if holds_rates else None
        if key is None:
            return default_prior(columns, self._link)
        self.allow(part, [CELLS])
        with within(f"the prior for '{key}' of {self._parameter}"):
            return rate_prior(self._tables[key])

    def _key_of_rates(self, part: str) -> str | None:
        """Give the key of a prior for a formula's mean rates. Among several it must be named."""
        key = self._keys.get(_compact(f"{part}/{CELLS}"))
        if self._has_one_formula:
            key = self.key_for(part, CELLS)
        if key is None or self._link is not USUAL_LINK:
            return None
        return None if self._tables[key].get("dist") == "Dirichlet" else key

    def _parsed(
        self, table: Mapping[str, Any], part: str, columns: Columns, holds_rates: bool
    ) -> Prior:
        if columns.name == CELLS or not needs_probability(table):
            return parse_prior(table, columns)
        if self._link is not USUAL_LINK:
            raise BayesdemogError(
                f"'{table['dist']}' is for a probability under the logit link, but this term is "
                f"on the {self._link.scale} scale. Give a prior on that scale, such as a Normal."
            )
        if holds_rates or columns.name == _INTERCEPT:
            return rate_prior(table)
        try:
            return parse_prior(table, columns)
        except BayesdemogError as error:
            raise BayesdemogError(
                f"{error} For the rates themselves, write a formula that gives each class a rate "
                'of its own, such as "sex" or "0 + sex + (1|time)", and give the prior under '
                f"'{_qualified(part, CELLS)}'."
            ) from None

    def check_all_used(self) -> None:
        """Refuse a key that names no term. What is suggested stays within the formula named."""
        by_part = {
            part: [_qualified(part, name) for name in names] for part, names in self._names.items()
        }
        plain = [name for names in self._names.values() for name in names]
        known = [*plain, *(name for names in by_part.values() for name in names)]
        unused = [key for key in self._tables if _compact(key) not in map(_compact, known)]
        if not unused:
            return
        key = unused[0]
        named = [part for part in by_part if _compact(key).startswith(_compact(f"{part}/"))]
        if named:
            advice = suggestion(key, dict.fromkeys(by_part[named[0]]))
        elif "/" in key and not self._has_one_formula:
            advice = f"Begin it with the key of a formula: {listing(by_part)}."
        else:
            advice = suggestion(key, dict.fromkeys(known))
        error = UnusedPriorError(
            f"priors: {self._parameter} has no estimated term '{key}'. {advice}"
        )
        error.parameter = self._parameter
        error.key = key
        raise error


def means_left_out(tables: Mapping[str, Any], terms: Sequence[Term]) -> list[Note]:
    """Note a prior for the rates of all formulas that misses the mean of one.

    `tables` and `terms` are the priors and terms of one parameter.
    """
    reached = [term.part for term in terms if term.name == CELLS]
    if not reached or CELLS not in map(_compact, tables):
        return []
    notes = []
    for term in terms:
        others = [x for x in terms if x.part == term.part and x is not term]
        has_effects = any(x.is_random for x in others)
        if term.name != _INTERCEPT or not term.prior.is_default or not has_effects:
            continue
        name = CELLS if all(x.is_random for x in others) else _INTERCEPT
        text = (
            f"The prior for '{CELLS}' of {term.parameter} is for {listing(reached)} alone, and "
            f"not for the mean rate of {term.part}."
        )
        remedy = (
            f"Name the formula that you mean, as in '{term.qualified(name)}' or "
            f"'{_qualified(reached[0], CELLS)}'."
        )
        notes.append(Note("prior misses a mean", text, remedy))
    return notes


def _holds_mean_rates(columns: Columns, terms: Sequence[Columns]) -> bool:
    """Say whether each coefficient is the logit of a rate, but for random effects."""
    fixed = [x for x in terms if not x.is_random]
    if len(fixed) > 1 or columns.is_random or columns.is_numeric:
        return False
    return columns.name != CELLS and bool((columns.matrix.sum(axis=1) == 1).all())


def _qualified(part: str, name: str) -> str:
    return f"{part}/{name}" if part else name


def _compact(key: str) -> str:
    """Spell a prior's key so that spaces, and brackets around a random term, do not matter."""
    return re.sub(r"(^|/)\((.*\|.*)\)$", r"\1\2", "".join(key.split()).replace('"', "'"))
