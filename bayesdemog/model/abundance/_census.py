"""A fit's numbers of animals, as tables."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import field_validator

from bayesdemog.base import BayesdemogError, Floats, Settings
from bayesdemog.hmm.chain import CLOSED
from bayesdemog.model.abundance._counter import Counter, with_total
from bayesdemog.model.abundance._doubts import (
    doubts_of_table,
    doubts_with_entry,
    doubts_without_entry,
)
from bayesdemog.model.abundance._horvitz_thompson import (
    MARKED_ONLY,
    HorvitzThompson,
    check_countable,
)
from bayesdemog.model.abundance._turnover import TURNOVER, Turnover
from bayesdemog.model.abundance._uncertainty import (
    CONFOUNDED,
    Fitted,
    number_figures,
    on_ridges,
    quantile_figures,
    rate_figures,
)
from bayesdemog.model.abundance._with_entry import WithEntry
from bayesdemog.model.definition import Definition, FullLikelihood, find_groups

_NO_DETECTION, _NONE_SEEN = "no estimate of detection", "none seen"


class Counting(Settings):
    """The `[abundance]` table; see `Fit.abundance`."""

    by: list[str] | None = None

    @field_validator("by", mode="before")
    @classmethod
    def _one_name(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) else value


def check_counting(model: Definition, counting: Counting) -> None:
    """Refuse, before it is fitted, a model whose animals cannot be counted as asked."""
    find_groups(model, counting.by)
    if not model.family.declaration.joining:
        check_countable(model)


class Census:
    """The numbers in some groups. Everything is worked out when it is first asked for."""

    def __init__(self, fit: Fitted, by: list[str] | None) -> None:
        model, self._fit = fit.model, fit
        full = model.likelihood if isinstance(model.likelihood, FullLikelihood) else None
        groups = full.groups if full and by is None else find_groups(model, by)
        self._is_full, joining = bool(full), model.likelihood.chain.joining
        self.counter: Counter = (
            WithEntry(model, groups, joining)
            if joining
            else HorvitzThompson(model, groups, fit.draws.mean(axis=0))
        )

    def _numbers(self, coefficients: Floats) -> Floats:
        return self.counter.rows(self.counter.counts(coefficients).number)

    @cached_property
    def _settled(self) -> pd.DataFrame:
        """All that needs no paths: the labels and notes, and after maximum likelihood the rest."""
        fit, counter = self._fit, self.counter
        labels = counter.labels()
        if fit.has_draws:
            is_ridge = on_ridges(self._numbers, fit, len(labels))
            return labels.assign(note=np.where(is_ridge, CONFOUNDED, "").astype(object))
        _, variance, floor = map(counter.rows, counter.counts(fit.coefficients))
        return labels.join(number_figures(self._numbers, fit, variance, floor, self._is_full))

    @cached_property
    def _drawn(self) -> Floats:
        drawn = self.counter.drawn(self._fit.draws, self._fit.seed)
        return np.array([self.counter.rows(cells) for cells in drawn])

    @cached_property
    def _ever(self) -> pd.DataFrame:
        """The first rows of the table, which after NUTS take every draw."""
        assert isinstance(self.counter, WithEntry)
        n = len(self.counter.groups.labels)
        own = self._settled[: n + (n > 1)]
        if not self._fit.has_draws:
            return own
        draws = with_total(self.counter.ever(self._fit.draws, self._fit.seed))[: len(own)]
        return quantile_figures(draws.T, own["note"].to_numpy() != "")

    @cached_property
    def table(self) -> pd.DataFrame:
        """See `Fit.abundance`."""
        table, counter = self._settled.copy(), self.counter
        if self._fit.has_draws:
            figures = quantile_figures(self._drawn, table["note"].to_numpy() != "")
            if isinstance(counter, WithEntry):
                figures[: len(self._ever)] = self._ever
            table = table.drop(columns="note").join(figures)
        if isinstance(counter, HorvitzThompson):
            is_plain, estimate = table["note"] == "", table["estimate"]
            is_empty = is_plain & (table["upper"] == 0)
            table.loc[is_empty, table.columns.intersection(["sd", "lower", "upper"])] = np.nan
            table["note"] = np.select(
                [is_empty, is_plain & estimate.isna(), is_plain],
                [_NONE_SEEN, _NO_DETECTION, counter.remarks[counter.places[1]]],
                table["note"],
            )
        return table

    def draws(self) -> xr.DataArray:
        """See `Fit.abundance`."""
        if not self._fit.has_draws:
            raise BayesdemogError("Draws of abundance need a posterior. Use sample().")
        labels = self.counter.labels().astype(object)
        coords = {
            str(name): ("row", x.where(x.notna(), np.nan).infer_objects().to_numpy())
            for name, x in labels.items()
        }
        kept = self.counter.kept(len(self._fit.draws))
        return xr.DataArray(
            self._drawn.copy(), {"draw": kept, **coords}, ("draw", "row"), "abundance"
        )

    @property
    def statistics(self) -> dict[str, Any]:
        """The number ever present in all groups, with None for what is not finite."""
        if not isinstance(self.counter, WithEntry):
            return {}
        total = self._ever[["estimate", "lower", "upper"]].to_numpy()[-1]
        estimate, *limits = (float(x) if np.isfinite(x) else None for x in total)
        return {"abundance": estimate, "abundance_interval": limits}

    @property
    def headline(self) -> str:
        """That number in words."""
        total, figures = self._ever.iloc[-1], self.statistics
        estimate, (lower, upper) = figures["abundance"], figures["abundance_interval"]
        if estimate is None:
            return f"Animals ever present: no estimate ({total['note']})"
        digits, kind = (0, "median ") if self._fit.has_draws else (1, "")
        remarks = (
            [] if lower is None else [f"95% interval {lower:,.{digits}f} to {upper:,.{digits}f}"]
        )
        remarks += filter(None, [total["note"]])
        return f"Animals ever present: {kind}{estimate:,.{digits}f} ({'; '.join(remarks)})"

    @cached_property
    def warnings(self) -> list[str]:
        """What should be looked at before the numbers are used."""
        fit, counter = self._fit, self.counter
        found = doubts_of_table(fit, self._settled)
        if not isinstance(counter, HorvitzThompson):
            return found + doubts_with_entry(fit, CONFOUNDED not in set(self._settled["note"]))
        remarks = set(self.table["note"]) | ({MARKED_ONLY} if counter.is_marked_only else set())
        return found + doubts_without_entry(fit, remarks, len(counter.states))

    @property
    def is_open(self) -> bool:
        """Whether the model lets animals join."""
        return self._fit.model.family.declaration.joining not in (None, CLOSED)

    @cached_property
    def _turnover(self) -> Turnover:
        if not self.is_open or not isinstance(self.counter, WithEntry):
            raise BayesdemogError(
                "Entry, recruits, seniority and growth need a model that animals join. Write "
                'family = { name = "cjs", entry = "popan" }, or add entry to your own family.'
            )
        return Turnover(self.counter)

    @cached_property
    def _turnover_draws(self) -> Floats:
        return np.array([self._turnover.values(x) for x in self._fit.draws])

    @cached_property
    def turnover(self) -> pd.DataFrame:
        """See `Fit.turnover`."""
        rates, fit = self._turnover, self._fit
        labels = rates.labels()
        if not fit.has_draws:
            return labels.join(rate_figures(rates.values, fit, rates.is_ratio))
        is_ridge = on_ridges(rates.values, fit, len(labels))
        return labels.join(quantile_figures(self._turnover_draws, is_ridge))

    def labelled_rates(self, form: str) -> xr.DataArray:
        """Give one form of entry as `Fit.rates` does, for a population without removals."""
        rates, lead = self._turnover, self._fit.coefficients.shape[:-1]
        n, occasions = len(self.counter.groups.labels), self._fit.model.histories.occasions
        values = self._turnover_draws.reshape(*lead, *rates.shape)[
            ..., 0, TURNOVER.index(form), :n, :
        ]
        coords = dict(zip(("chain", "draw"), map(np.arange, lead), strict=False))
        array = xr.DataArray(
            values, coords | {"time": occasions[:-1].to_numpy()}, (*coords, "row", "time"), form
        )
        labels = self.counter.group_labels(np.arange(n))
        if not labels.shape[1]:
            return array.squeeze("row")
        index = xr.Coordinates.from_pandas_multiindex(pd.MultiIndex.from_frame(labels), "row")
        order = {name: x.unique() for name, x in labels.items()}
        return array.assign_coords(index).unstack("row").sel(order).transpose(..., "time")
