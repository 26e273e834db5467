"""What fits by either method have in common."""

import json
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from copy import copy
from functools import cached_property
from itertools import takewhile
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemog.base import BayesdemogError, Floats, label_text, listing, table_text
from bayesdemog.model.abundance import PER_UNIT_TIME, TURNOVER, Abundance, CountingInputs
from bayesdemog.model.definition import Definition, sparse_notes, with_full_likelihood
from bayesdemog.model.design import Rates, stack_labels
from bayesdemog.model.fit._criteria import Aic, Dic, Loo, Waic
from bayesdemog.model.fit._hidden_levels import hidden_levels
from bayesdemog.model.fit._outdated import outdated_notes
from bayesdemog.model.inference import GraphChanges, group
from bayesdemog.quantities import (
    BOUNDARY,
    CI_PROB,
    CONFOUNDED,
    FOLLOWS_PRIOR,
    Note,
    Quantity,
    TimeUnit,
    check_ci_prob,
    described,
    inherited,
    texts,
)

OTHER_DATA = "other_data"  # the attribute that holds a hash of any counts and broods
_LEVEL_DRAWS = 400
_FLAGGED = {
    CONFOUNDED: "The data cannot identify {}.",
    BOUNDARY: "There is no standard error for {}, on the boundary.",
    FOLLOWS_PRIOR: "The data hardly moved {} from the prior.",
}
_WITHOUT_INTERVALS = ("coefficients", "rank", "overlap", "criteria")  # of the cached properties


class Discrepancy(NamedTuple):
    """A measure of the data and of their replicates by draw, and what a high or a low one means."""

    observed: Floats
    replicated: Floats
    high: str
    low: str


def evenly(draws: Floats, n: int) -> Floats:
    """Give up to `n` evenly spaced rows."""
    return draws[np.linspace(0, len(draws) - 1, min(n, len(draws))).astype(int)]


class Results(ABC):
    """What lies behind a `Fit`: a model, and the tree of arrays that is saved."""

    method: str
    estimate_kind: str  # what the column `estimate` of the fit's own tables holds
    ci_prob: float = CI_PROB  # of the intervals in every table
    c_hat: float = 1.0  # the factor by which every variance is inflated

    def __init__(self, definition: Definition, tree: xr.DataTree) -> None:
        self.changes = GraphChanges.of(tree)
        self.definition = definition.on_rates(self.changes.replaced)
        self.tree = tree
        settings = json.loads(tree.attrs["settings"])
        self.seed: int = settings["seed"]
        if settings.get("likelihood") == "full":
            self.definition = with_full_likelihood(self.definition, settings["groups"])
        self._abundances_by: dict[tuple[str, ...] | None, Abundance] = {}

    def with_ci_prob(self, ci_prob: float) -> Self:
        """Give the same results, with intervals of another probability in their tables."""
        if check_ci_prob(ci_prob) == self.ci_prob:
            return self
        other = self._without_tables()
        other.ci_prob = ci_prob
        return other

    def _without_tables(self) -> Self:
        """Give a copy that will make its tables anew."""
        other = copy(self)
        other._abundances_by = {}  # noqa: SLF001
        for name in vars(self):
            is_cached = isinstance(getattr(type(self), name, None), cached_property)
            if is_cached and name not in _WITHOUT_INTERVALS:
                delattr(other, name)
        return other

    @property
    def has_entry(self) -> bool:
        """Whether the model follows the unmarked too."""
        return bool(self.definition.grammar.declaration.joining)

    def census(self, by: list[str] | None = None) -> Abundance:
        """Give the numbers of animals, in the groups of some covariates or of those used."""
        key = None if by is None else tuple(by)
        if key not in self._abundances_by:
            rate_notes = self.summary["note"].tolist()
            self._abundances_by[key] = Abundance(
                self._for_counting(), by, self.ci_prob, rate_notes, self.passed_on()
            )
        return self._abundances_by[key]

    @abstractmethod
    def _for_counting(self) -> CountingInputs: ...

    @cached_property
    def _abundance(self) -> dict[str, Any]:
        return self.census().statistics if self.has_entry else {}

    @property
    def _about_abundance(self) -> list[Note]:
        return [*self._about_sparse_data, *(self.census().notes if self.has_entry else [])]

    @cached_property
    def _about_sparse_data(self) -> list[Note]:
        return sparse_notes(self.definition)

    @cached_property
    def outdated_notes(self) -> list[Note]:
        """Why a fit that an earlier release saved must be made again."""
        return outdated_notes(self.definition, self.tree)

    def _is_turnover(self, parameter: str) -> bool:
        """Say whether a parameter is a form of entry that the model has no formula for."""
        return (
            self.has_entry and parameter in TURNOVER and parameter not in self.definition.parameters
        )

    def labelled_rates(self, parameter: str) -> xr.DataArray:
        """See `Fit.rates`."""
        if self._is_turnover(parameter):
            return self.census().labelled_rates(parameter)
        rates = self.definition.rates_of(parameter)
        leading = self.coefficients.shape[:-1]  # nothing, after maximum likelihood
        coords = dict(zip(("chain", "draw"), map(np.arange, leading), strict=False))
        values = np.concatenate(
            [rates.values(self.coefficients, rows) for rows in rates.chunks()], axis=-1
        )
        array = rates.labelled(values, coords)
        summary = self.rows_of(parameter)
        # A population that is given these draws must leave such years out.
        if "time" in rates.keys and len(summary):
            times = summary["time"][summary["note"] == CONFOUNDED].dropna().unique()
            if len(times):
                array.attrs["confounded_times"] = list(map(label_text, times))
        is_of_parameter = self.summary["parameter"] == parameter
        flagged = {
            code: listing(self.rate_names(is_of_parameter & (self.summary["note"] == code)), 4)
            for code in summary["note"].unique()
            if code
        }
        return self.with_notes(array, parameter, flagged)

    def with_notes(
        self, array: xr.DataArray, parameter: str, flagged: Mapping[str, str]
    ) -> xr.DataArray:
        """Give an array of rates its unit and its notes. `flagged` names some rates by code."""
        notes = [
            Note(code, _FLAGGED[code].format(flagged[code])) for code in _FLAGGED if code in flagged
        ]
        array = described(array, self.unit_of(parameter), notes=[*self.passed_on(), *notes])
        # Arithmetic keeps an array's attributes, so whoever converts it must be able to tell.
        unit = self.unit_of(parameter)
        if unit is not None and unit.is_known and array.notnull().any():
            array.attrs["fitted_range"] = [float(array.min()), float(array.max())]
        # A move is stated for a whole interval, so whoever uses it must know how long those were.
        cells = (cell for step in self.definition.grammar.transition for cell in step.cells)
        if unit is None and any(cell.parameter == parameter for cell in cells):
            records = self.definition.records
            array.attrs["intervals"] = np.unique(records.intervals).tolist()
            if records.time_unit.is_known:
                array.attrs["interval_unit"] = records.time_unit.name
        return array

    def derived_rates(self, parameter: str) -> Quantity | None:
        """Give rates that the histories have no formula for, such as growth; or else None."""
        return self.census().turnover_rates(parameter) if self._is_turnover(parameter) else None

    def unit_of(self, parameter: str) -> TimeUnit | None:
        """Give the unit of time of a rate that is raised to the power of each interval."""
        declaration = self.definition.grammar.declaration
        timed = [*(declaration.per_unit_time or ()), *(PER_UNIT_TIME if self.has_entry else ())]
        return self.definition.records.time_unit if parameter in timed else None

    @abstractmethod
    def coefficient_table(self) -> pd.DataFrame:
        """See `Fit.coefficients`."""

    def variance_explained(self) -> pd.DataFrame:
        """See `Fit.variance_explained`."""
        return pd.DataFrame(
            self._explained(), columns=["parameter", "term", "estimate", "sd", "lower", "upper"]
        )

    def imputed(self, seed: int | None = 0) -> pd.DataFrame:
        """See `Fit.imputed`."""
        tables = self._imputed_numbers()
        if self.definition.grammar.partly_known:
            draws = self.uncertain(_LEVEL_DRAWS, np.random.default_rng(seed))
            best = self.coefficients if self.method == "ml" else None
            tables += hidden_levels(self.definition, draws, best, self.ci_prob)
        figures = ["estimate", "sd", "lower", "upper"]
        if not tables:
            return pd.DataFrame(columns=["variable", *figures])
        table = pd.concat(tables, ignore_index=True)
        labels = [x for x in ("variable", "id", "time", "level") if x in table]
        return table[[*labels, *table.columns.drop(labels)]]

    def _imputed_numbers(self) -> list[pd.DataFrame]:
        return []

    def further_checks(self, n: int, rng: np.random.Generator) -> dict[str, Discrepancy]:
        """Give the predictive checks of any data besides the histories, at `n` draws."""
        return {}

    def aic(self, c_hat: float = 1.0) -> Aic:
        """See `Fit.aic`."""
        raise BayesdemogError("AIC needs the maximum likelihood. Use maximize(), or use loo().")

    def _explained(self) -> list[dict[str, Any]]:
        return []

    @property
    @abstractmethod
    def statistics(self) -> dict[str, Any]:
        """The figures that describe the whole fit, as ``summary.json`` holds them."""

    @property
    @abstractmethod
    def warning_notes(self) -> list[Note]:
        """What should be looked at before the results are used."""

    @property
    def warnings(self) -> list[str]:
        """The notes, as users read them."""
        return texts(self.warning_notes)

    @property
    @abstractmethod
    def convergence_notes(self) -> list[Note]:
        """The notes on the sampler or the optimiser, which concern every number of the fit."""

    def passed_on(self, name: str | None = None) -> tuple[Note, ...]:
        """Give the notes that whatever is made of this fit repeats. `name` tells fits apart."""
        return inherited(self.general_notes, name)

    @property
    def general_notes(self) -> list[Note]:
        """The warnings that concern every number of the fit, and not some rates alone."""
        return [*self.outdated_notes, *self.convergence_notes, *self._about_sparse_data]

    def overview(self) -> list[Any]:
        """Give the lines that are printed above the summary."""
        facts = (f"{key} {x:.10g}" for key, x in self.headline.items() if x is not None)
        heading = f"Fit of the {self.definition.grammar.name} family by {self.method}"
        replaced, added, *_ = self.changes
        lines = [heading, ", ".join(facts)]
        if "graph" in self.tree.attrs:
            lines.append(
                f"From your own PyMC graph. Replaced: {listing(replaced)}. Added: {listing(added)}."
            )
        if self.has_entry:
            lines.append(self.census().headline)
        return [*lines, *(f"Warning: {text}" for text in self.warnings)]

    @property
    def headline(self) -> dict[str, Any]:
        digits = {"min_ess_bulk": 0}
        return {
            key: x if x is None else round(x, digits.get(key, 3))
            for key, x in self.statistics.items()
            if key not in self._abundance
        }

    def table_text(self, max_rows: int) -> str:
        return table_text(self.summary.round({"ess_bulk": 0}), max_rows)

    @property
    @abstractmethod
    def coefficients(self) -> Floats:
        """The engine's coefficients (..., n)."""

    @property
    @abstractmethod
    def ridges(self) -> Floats:
        """The directions (ridges, coefficients) in which the likelihood is flat."""

    @abstractmethod
    def _figures(self) -> pd.DataFrame:
        """Give the summary's columns from `estimate` on."""

    def some_draws(self, n: int) -> Floats:
        """Give up to `n` evenly spaced draws of the coefficients; of an estimate, only itself."""
        draws = self.coefficients.reshape(-1, self.coefficients.shape[-1])
        return evenly(draws, n)

    def uncertain(self, n: int, rng: np.random.Generator) -> Floats:
        """Give `n` draws that carry the coefficients' uncertainty."""
        return self.some_draws(n)

    @property
    def criteria(self) -> tuple[Loo, Waic, Dic]:
        raise BayesdemogError("LOO, WAIC and DIC need a posterior. Use sample(), or use aic().")

    def _chunks(self) -> Iterator[tuple[Rates, slice]]:
        """Give all estimated rates in the summary's order, a few at a time."""
        for rates in self.definition.likelihood.rates.values():
            if len(rates.table):
                yield from ((rates, rows) for rows in rates.chunks())

    def group(self, name: str) -> xr.Dataset:
        return group(self.tree, name)

    @cached_property
    def summary(self) -> pd.DataFrame:
        labels = stack_labels(
            {name: x.table for name, x in self.definition.likelihood.rates.items()}
        )
        return labels.join(self._figures())

    def rows_of(self, parameter: str) -> pd.DataFrame:
        """Give one parameter's rows of the summary, with no copy made."""
        sizes = {name: len(x.table) for name, x in self.definition.likelihood.rates.items()}
        low = sum(sizes[name] for name in takewhile(lambda x: x != parameter, sizes))
        return self.summary.iloc[low : low + sizes[parameter]]

    def rate_names(self, chosen: Any) -> Iterator[str]:
        """Name the chosen rows of the summary."""
        offset = 0
        for rates in self.definition.likelihood.rates.values():
            rows = np.flatnonzero(np.asarray(chosen)[offset : offset + len(rates.table)])
            offset += len(rates.table)
            names = rates.row_names(with_keys=True) if len(rows) else []
            yield from (
                f"{rates.name} ({names[row]})" if names[row] else rates.name for row in rows
            )
