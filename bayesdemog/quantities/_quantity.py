"""Labelled numbers with their uncertainty. Arithmetic passes on their unit, subject and notes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import sparse

from bayesdemog.base import Flags, Floats, Integers
from bayesdemog.quantities._intervals import (
    CI_PROB,
    FIGURES,
    QuantileMethod,
    Scale,
    equal_tails,
    wald_limits,
)
from bayesdemog.quantities._notes import (
    BOUNDARY,
    CONFOUNDED,
    EXTRAPOLATED,
    FOLLOWS_PRIOR,
    NO_DATA,
    Note,
    each_once,
    texts,
)
from bayesdemog.quantities._units import TimeUnit, common_unit

Elementwise = Callable[[Floats], Floats]
Linear = Callable[[Floats], Floats]  # from (n, rows) to (n, new rows)

# What a table's attribute "estimate" says of that column.
MEAN = "mean"
MEDIAN = "median"
MAXIMUM_LIKELIHOOD = "maximum likelihood"
AT_MEAN_RATES = "value at the mean rates"

# A row with several notes shows the first of these, and then any other.
_GRAVEST_FIRST = (NO_DATA, CONFOUNDED, BOUNDARY, FOLLOWS_PRIOR, EXTRAPOLATED)
_WITHOUT_ERROR = (NO_DATA, CONFOUNDED, BOUNDARY)
_WITHOUT_WEIGHT = "confounded in a model without weight"
_TINY = 1e-300
_NEGLIGIBLE = 1e-3  # the weight of a model that cannot take away the interval of an average


@dataclass(frozen=True)
class Sample:
    """Draws of some numbers, as from NUTS."""

    draws: Floats  # (draws, rows)
    centre: Floats | None = None  # the estimates, if they are not the means
    weights: Floats | None = None  # of the draws, in a mixture of posteriors
    method: QuantileMethod = "linear"
    kind: str = MEAN  # what the estimates are

    def linear(self, function: Linear) -> "Sample":
        centre = None if self.centre is None else function(self.centre[None])[0]
        return replace(self, draws=function(self.draws), centre=centre)

    def mapped(self, function: Elementwise, _: Elementwise) -> "Sample":
        centre = None if self.centre is None else function(self.centre)
        return replace(self, draws=function(self.draws), centre=centre)

    def figures(self, ci_prob: float) -> dict[str, Floats]:
        if 0 in self.draws.shape[1:]:  # as for the rates of a population that names none
            return dict.fromkeys(("estimate", "sd", "lower", "upper"), np.empty(0))
        with np.errstate(invalid="ignore"):
            mean = np.average(self.draws, axis=0, weights=self.weights)
            if self.weights is not None:
                sd = np.sqrt(np.average((self.draws - mean) ** 2, axis=0, weights=self.weights))
            elif len(self.draws) > 1:
                sd = self.draws.std(axis=0, ddof=1)
            else:
                sd = 0 * mean
        lower, upper = equal_tails(self.draws, ci_prob, self.method, self.weights)
        estimate = mean if self.centre is None else self.centre
        return {"estimate": estimate, "sd": sd, "lower": lower, "upper": upper}


@dataclass(frozen=True)
class Estimate:
    """Estimates of some numbers by maximum likelihood. Their covariance is errors.T @ errors."""

    values: Floats  # (rows,)
    errors: Floats  # (axes, rows): the change along each independent standard error of the fit
    kind: ClassVar[str] = MAXIMUM_LIKELIHOOD

    def linear(self, function: Linear) -> "Estimate":
        return Estimate(function(self.values[None])[0], function(self.errors))

    def mapped(self, function: Elementwise, slope: Elementwise) -> "Estimate":
        return Estimate(function(self.values), self.errors * slope(self.values))

    def figures(self, ci_prob: float, scale: Scale, has_none: Flags) -> dict[str, Floats]:
        sd = np.where(has_none, np.nan, np.linalg.norm(self.errors, axis=0))
        lower, upper = wald_limits(self.values, sd, scale, ci_prob)
        return {"estimate": self.values, "sd": sd, "lower": lower, "upper": upper}


@dataclass(frozen=True, eq=False)
class Quantity:
    """Some numbers that a fit gives, a row for each.

    `flags` holds the codes of the notes that concern single rows, and `notes` what concerns them
    all. `unit` is None for what is not per unit of time, such as detection.
    """

    labels: pd.DataFrame
    uncertainty: Sample | Estimate
    scale: Scale = Scale.REAL
    unit: TimeUnit | None = None
    subject: str = ""
    flags: Mapping[str, Flags] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()

    def __len__(self) -> int:
        return len(self.labels)

    def has(self, *codes: str) -> Flags:
        """Say which rows have a note with any of these codes."""
        has_any = np.zeros(len(self), bool)
        for code in codes:
            has_any |= self.flags.get(code, False)
        return has_any

    def flagged(self, code: str, rows: Flags) -> "Quantity":
        """Give some rows a further note."""
        return replace(self, flags={**self.flags, code: self.has(code) | rows})

    def noted(self, *notes: Note) -> "Quantity":
        """Give all rows further notes."""
        return replace(self, notes=each_once([*self.notes, *notes]))

    def summed(
        self, weights: sparse.csr_array, labels: pd.DataFrame, scale: Scale | None = None
    ) -> "Quantity":
        """Give weighted sums (new rows, rows), each with the notes of all that went into it."""
        sums = sparse.csr_array(weights, copy=True)
        sums.eliminate_zeros()
        return replace(
            self,
            labels=labels.reset_index(drop=True),
            uncertainty=self.uncertainty.linear(lambda values: (sums @ values.T).T),
            scale=scale or self.scale,
            flags=passed_through(sums, self.flags),
        )

    def running_product(self, powers: Floats) -> "Quantity":
        """Multiply each probability, raised to its power, by those before it."""
        logs = self.uncertainty.mapped(_safe_log, lambda values: 1 / values.clip(_TINY))
        totals = logs.linear(lambda values: (values * powers).cumsum(axis=1))
        flags = {code: np.logical_or.accumulate(rows) for code, rows in self.flags.items()}
        return replace(self, uncertainty=totals.mapped(np.exp, np.exp), flags=flags)

    def take(self, rows: Integers) -> "Quantity":
        """Keep some rows, in this order."""
        places = (np.arange(len(rows)), rows)
        weights = sparse.csr_array((np.ones(len(rows)), places), shape=(len(rows), len(self)))
        return self.summed(weights, self.labels.iloc[rows])

    def figures(self, ci_prob: float = CI_PROB) -> pd.DataFrame:
        """Give `estimate`, `sd`, `lower`, `upper` and `note`.

        An estimate that is confounded or on the boundary has no standard error, and neither has
        what is made of it.
        """
        if isinstance(self.uncertainty, Sample):
            figures = self.uncertainty.figures(ci_prob)
        else:
            has_none = self.has(*_WITHOUT_ERROR)
            figures = self.uncertainty.figures(ci_prob, self.scale, has_none)
        codes = list(dict.fromkeys([*_GRAVEST_FIRST, *self.flags]))
        note = np.select([self.has(code) for code in codes], codes, "")
        return pd.DataFrame({**figures, "note": note})

    def table(self, ci_prob: float = CI_PROB) -> pd.DataFrame:
        """Give the labels and the `figures`, with the unit, subject and notes as attributes."""
        table = beside(self.labels, self.figures(ci_prob))
        table.attrs = {"ci_prob": ci_prob, "estimate": self.uncertainty.kind}
        table.attrs |= attributes(self.unit, self.subject, self.notes)
        return table


def _safe_log(values: Floats) -> Floats:
    return np.log(values.clip(_TINY))


def passed_through(weights: sparse.csr_array, flags: Mapping[str, Flags]) -> dict[str, Flags]:
    """Give each weighted sum (sums, rows) the notes of the rows that it holds."""
    return {code: abs(weights) @ rows > 1e-12 for code, rows in flags.items()}


def mixed(quantities: Sequence[Quantity], weights: Floats) -> Quantity:
    """Average the same rows of several fits. The uncertainty holds their disagreement too."""
    parts: list[Any] = [quantity.uncertainty for quantity in quantities]
    uncertainty: Sample | Estimate
    if isinstance(parts[0], Estimate):
        mean = weights @ np.array([part.values for part in parts])
        errors = [
            np.sqrt(weight) * np.vstack([part.errors, part.values - mean])
            for weight, part in zip(weights, parts, strict=True)
        ]
        uncertainty = Estimate(mean, np.vstack(errors))
    else:
        sizes = [len(part.draws) for part in parts]
        draws = np.vstack([part.draws for part in parts])
        uncertainty = Sample(draws, None, np.repeat(weights / sizes, sizes), "inverted_cdf")
    flags: dict[str, Flags] = {}
    for quantity, weight in zip(quantities, weights, strict=True):
        for code, rows in quantity.flags.items():
            if weight >= _NEGLIGIBLE:
                flags[code] = rows | flags.get(code, False)
            elif code == CONFOUNDED:
                flags[_WITHOUT_WEIGHT] = rows | flags.get(_WITHOUT_WEIGHT, False)
    return replace(
        quantities[0],
        uncertainty=uncertainty,
        unit=common_unit((quantity.unit for quantity in quantities), "These rates"),
        flags=flags,
        notes=each_once(note for quantity in quantities for note in quantity.notes),
    )


def stacked(quantities: Sequence[Quantity]) -> Quantity:
    """Put quantities of one fit one under another. Their units of time must agree."""
    first = quantities[0]
    parts: list[Any] = [quantity.uncertainty for quantity in quantities]
    uncertainty: Sample | Estimate
    if isinstance(first.uncertainty, Estimate):
        values = np.concatenate([part.values for part in parts])
        uncertainty = Estimate(values, np.hstack([part.errors for part in parts]))
    else:
        centre = None
        if first.uncertainty.centre is not None:
            centre = np.concatenate([part.centre for part in parts])
        draws = np.hstack([part.draws for part in parts])
        uncertainty = replace(first.uncertainty, draws=draws, centre=centre)
    codes = dict.fromkeys(code for quantity in quantities for code in quantity.flags)
    subjects = dict.fromkeys(quantity.subject for quantity in quantities if quantity.subject)
    return Quantity(
        labels=pd.concat([quantity.labels for quantity in quantities], ignore_index=True),
        uncertainty=uncertainty,
        scale=first.scale,
        unit=common_unit((quantity.unit for quantity in quantities), "These rates"),
        subject="; ".join(subjects),
        flags={code: np.concatenate([x.has(code) for x in quantities]) for code in codes},
        notes=each_once(note for quantity in quantities for note in quantity.notes),
    )


def beside(labels: pd.DataFrame, ours: pd.DataFrame) -> pd.DataFrame:
    """Put our own columns after users' labels. A label with the name of one gets "_" added."""
    taken = {*ours.columns, *FIGURES}
    names = {}
    for name in labels.columns.intersection(list(taken)):
        names[name] = f"{name}_"
        while names[name] in labels:
            names[name] += "_"
    return labels.rename(columns=names).reset_index(drop=True).join(ours.reset_index(drop=True))


def attributes(unit: TimeUnit | None, subject: str, notes: Sequence[Note]) -> dict[Any, Any]:
    """Give what a public table or array says of itself, as plain text."""
    said: dict[Any, Any] = {}
    if unit is not None:
        said["time_unit"] = unit.name
    if subject:
        said["subject"] = subject
    if notes:
        said["notes"] = texts(notes)
        said["note_codes"] = [note.code for note in each_once(notes)]
    return said
