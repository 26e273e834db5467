"""A fit's numbers of animals, as tables."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import field_validator

from bayesdemog.base import BayesdemogError, Flags, Floats, Settings, label_text
from bayesdemog.hmm.chain import CLOSED
from bayesdemog.model.abundance._counter import TOTALS, Counter, with_total
from bayesdemog.model.abundance._dependence import held_by_priors, inherited_flags
from bayesdemog.model.abundance._horvitz_thompson import HorvitzThompson, check_countable
from bayesdemog.model.abundance._turnover import PER_UNIT_TIME, RATIOS, TURNOVER, Turnover
from bayesdemog.model.abundance._uncertainty import (
    INFINITE,
    AnimalNumbers,
    CountingInputs,
    Function,
    about_medians,
    estimated_numbers,
    estimated_rates,
    on_ridges,
)
from bayesdemog.model.abundance._warnings import (
    notes_inherited,
    notes_on_data,
    notes_on_numbers,
    notes_on_rates,
    notes_with_entry,
    notes_without_entry,
)
from bayesdemog.model.abundance._with_entry import ExpectedNumbers, WithEntry
from bayesdemog.model.definition import Definition, FullLikelihood, find_groups
from bayesdemog.quantities import (
    CI_PROB,
    CONFOUNDED,
    FOLLOWS_PRIOR,
    Note,
    Quantity,
    Scale,
    described,
    each_once,
    percent,
    texts,
)

NO_DETECTION = "no estimate of detection"
NONE_SEEN = "none seen"


class Counting(Settings):
    """An analysis file's `[abundance]` table. `by` names the covariates to count animals by."""

    by: list[str] | None = None

    @field_validator("by", mode="before")
    @classmethod
    def _one_name(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) else value


def check_counting(definition: Definition, counting: Counting) -> None:
    """Refuse, before it is fitted, a model whose animals cannot be counted as asked."""
    find_groups(definition, counting.by)
    if not definition.grammar.declaration.joining:
        check_countable(definition)


class Abundance:
    """The numbers in some groups. Everything is worked out when it is first asked for.

    `rate_notes` is the column of notes of the fit's summary, and `passed_on` holds the notes
    that whatever is made of the fit repeats.
    """

    def __init__(
        self,
        fit: CountingInputs,
        by: list[str] | None,
        ci_prob: float = CI_PROB,
        rate_notes: Sequence[str] = (),
        passed_on: Sequence[Note] = (),
    ) -> None:
        self._fit = fit
        self.ci_prob = ci_prob
        self._rate_notes = rate_notes
        self._passed_on = passed_on
        definition = fit.definition
        if isinstance(definition.likelihood, FullLikelihood) and by is None:
            groups = definition.likelihood.groups
        else:
            groups = find_groups(definition, by)
        self.counter: Counter
        joining = definition.likelihood.chain.joining
        if joining:
            self.counter = WithEntry(definition, groups, joining)
        else:
            self.counter = HorvitzThompson(definition, groups, fit.centre)

    @cached_property
    def table(self) -> pd.DataFrame:
        """The numbers of animals, as posterior medians or by maximum likelihood."""
        if not self._fit.has_draws:
            return self._table_of(self._finished(self._estimates, self.counter))
        table = self._table_of(self._finished(self._posterior(self._drawn), self.counter))
        if isinstance(self.counter, WithEntry):
            figures = ["estimate", "lower", "upper"]
            table.loc[self._ever.index, figures] = self._ever[figures]
        return table

    @cached_property
    def expected(self) -> pd.DataFrame:
        """The table with the numbers that the rates lead one to expect, which MARK derives."""
        definition = self._fit.definition
        joining = definition.likelihood.chain.joining
        if self._fit.has_draws or not joining:
            raise BayesdemogError(
                "Expected numbers are given for a model with entry, fitted by maximum likelihood. "
                "Leave out expected=True."
            )
        counter = ExpectedNumbers(definition, self.counter.groups, joining)
        return self._table_of(self._finished(self._estimated_by(counter), counter))

    @property
    def totals(self) -> pd.DataFrame:
        """The rows of the table that are for all states and groups together."""
        return self.table[self.counter.is_total]

    def draws(self) -> xr.DataArray:
        """Give posterior draws (draw, row) of the numbers in `table`."""
        if not self._fit.has_draws:
            raise BayesdemogError("Draws of abundance need a posterior. Use sample().")
        labels = self.counter.labels().astype(object)
        coords = {
            str(name): ("row", column.where(column.notna(), np.nan).infer_objects().to_numpy())
            for name, column in labels.items()
        }
        kept = self.counter.kept(len(self._fit.draws))
        draws = xr.DataArray(
            self._drawn.copy(), {"draw": kept, **coords}, ("draw", "row"), "abundance"
        )
        numbers = self._finished(self._posterior(self._drawn), self.counter)
        return described(draws, subject=numbers.subject, notes=numbers.notes)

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
        """The number ever present in all groups, with its interval, as a line of text."""
        note = self._ever["note"].iloc[-1]
        estimate = self.statistics["abundance"]
        lower, upper = self.statistics["abundance_interval"]
        if estimate is None:
            return f"Animals ever present: no estimate ({note})"
        form = ",.0f" if self._fit.has_draws else ",.1f"
        kind = "median " if self._fit.has_draws else ""
        remarks = []
        if lower is not None:
            remarks.append(f"{percent(self.ci_prob)} interval {lower:{form}} to {upper:{form}}")
        if note:
            remarks.append(note)
        return f"Animals ever present: {kind}{estimate:{form}} ({'; '.join(remarks)})"

    @cached_property
    def notes(self) -> list[Note]:
        """What should be looked at before the numbers are used, beside the fit's own notes."""
        notes = notes_on_numbers(self._fit, self.counter.labels(), self._own_flags)
        notes += notes_on_data(self.counter)
        if isinstance(self.counter, HorvitzThompson):
            return notes + notes_without_entry(self.counter)
        return notes + notes_with_entry(self._fit, not self._own_flags[CONFOUNDED].any())

    @property
    def warnings(self) -> list[str]:
        """The notes, as users read them."""
        return texts(self.notes)

    def _estimated_by(self, counter: Counter) -> Quantity:
        counts = AnimalNumbers(*map(counter.rows, counter.counts(self._fit.coefficients)))
        is_full = isinstance(self._fit.definition.likelihood, FullLikelihood)
        return estimated_numbers(counter.values, self._fit, counts, counter.labels(), is_full)

    @cached_property
    def _estimates(self) -> Quantity:
        return self._estimated_by(self.counter)

    @cached_property
    def _own_flags(self) -> dict[str, Flags]:
        """The rows that the data do not settle. These need no paths to be drawn."""
        if not self._fit.has_draws:
            return dict(self._estimates.flags)
        is_ridge = on_ridges(self.counter.values, self._fit, len(self.counter.is_total))
        is_held = held_by_priors(self.counter.values, self._fit)
        return {CONFOUNDED: is_ridge, INFINITE: is_held & ~is_ridge}

    @cached_property
    def _drawn(self) -> Floats:
        drawn = self.counter.drawn(self._fit.draws, self._fit.seed)
        return np.array([self.counter.rows(cells) for cells in drawn])

    def _posterior(self, draws: Floats) -> Quantity:
        """Give draws (draws, rows) as a quantity. A posterior is finite, if only by its priors."""
        flags = {CONFOUNDED: self._own_flags[CONFOUNDED], FOLLOWS_PRIOR: self._own_flags[INFINITE]}
        return Quantity(self.counter.labels(), about_medians(draws), Scale.POSITIVE, flags=flags)

    @cached_property
    def _ever(self) -> pd.DataFrame:
        """The first rows of the table, which after NUTS take every draw and no paths."""
        assert isinstance(self.counter, WithEntry)
        n_rows = self.counter.n_groups_with_total
        if not self._fit.has_draws:
            return self.table[:n_rows]
        ever = with_total(self.counter.ever(self._fit.draws, self._fit.seed))[:n_rows]
        one_draw = self._posterior(self.counter.values(self._fit.centre)[None])
        numbers = self._finished(one_draw, self.counter).take(np.arange(n_rows))
        return self._table_of(replace(numbers, uncertainty=about_medians(ever.T)))

    def _finished(self, numbers: Quantity, counter: Counter) -> Quantity:
        """Give numbers their subject and all their notes. A row shows the first that it gets."""
        flags = {}
        if isinstance(counter, HorvitzThompson):
            value = counter.values(self._fit.centre)
            flags = {NONE_SEEN: value == 0, NO_DETECTION: np.isnan(value)}
        occasion = counter.places[1]
        flags |= {code: occasions[occasion] for code, occasions in counter.remarks.items()}
        numbers = replace(numbers, subject=counter.subject).noted(*self.notes)
        return self._inheriting(numbers, counter.values, flags)

    def _inheriting(
        self, quantity: Quantity, function: Function, flags: dict[str, Flags]
    ) -> Quantity:
        """Flag the rows that have no note yet, and pass on the notes of the fit and its rates."""
        inherited = inherited_flags(function, self._fit, self._rate_notes)
        for code, rows in (flags | inherited).items():
            quantity = quantity.flagged(code, rows & ~quantity.has(*quantity.flags))
        return quantity.noted(*notes_inherited(inherited), *self._passed_on)

    def _table_of(self, quantity: Quantity) -> pd.DataFrame:
        table = quantity.table(self.ci_prob)
        table.loc[quantity.has(NONE_SEEN), ["sd", "lower", "upper"]] = np.nan
        if self._fit.has_draws:
            del table["sd"]  # a long tail may leave the posterior without one
        totals = self.counter.total_labels
        table.attrs[TOTALS] = {name: label for name, label in totals.items() if name in table}
        return table

    @property
    def is_open(self) -> bool:
        """Whether the model lets animals join."""
        return self._fit.definition.grammar.declaration.joining not in (None, CLOSED)

    @cached_property
    def turnover(self) -> pd.DataFrame:
        """Entry, recruits, seniority and growth, as posterior medians or by maximum likelihood."""
        rows = self._turnover.rows
        parts = [
            self._one_form(form, rows[removals, k].ravel())
            for removals in range(len(rows))
            for k, form in enumerate(TURNOVER)
        ]
        tables = [self._table_of(part) for part in parts]
        table = pd.concat(tables, ignore_index=True)
        unit = self._fit.definition.records.time_unit
        subject = (
            f"{self.counter.subject}; recruits, seniority and growth are for {unit.duration(1)}, "
            "and entry for a whole interval"
        )
        table.attrs = {**tables[-1].attrs, "subject": subject}
        return table

    def turnover_rates(self, form: str) -> Quantity:
        """Give entry, recruits, seniority or growth by group and `time`, without any removals.

        There is no row for the total of the groups, unless they are one.
        """
        n_groups = len(self.counter.groups.labels)
        rows = self._turnover.rows[0, TURNOVER.index(form), :n_groups]
        rates = self._one_form(form, rows.ravel())
        labels = rates.labels.drop(columns=["parameter", "removals"], errors="ignore")
        return replace(rates, labels=labels)

    def labelled_rates(self, form: str) -> xr.DataArray:
        """Give one form of entry as `Fit.rates` does, for a population without removals."""
        lead = self._fit.coefficients.shape[:-1]
        n_groups = len(self.counter.groups.labels)
        rows = self._turnover.rows[0, TURNOVER.index(form), :n_groups]
        values = self._turnover_draws[:, rows].reshape(*lead, *rows.shape)
        coords = dict(zip(("chain", "draw"), map(np.arange, lead), strict=False))
        times = self._fit.definition.records.occasions[:-1].to_numpy()
        array = xr.DataArray(values, coords | {"time": times}, (*coords, "row", "time"), form)
        array = _spread_over_groups(array, self.counter.group_labels(np.arange(n_groups)))

        rates = self.turnover_rates(form)
        confounded = rates.labels["time"][rates.has(CONFOUNDED)].unique()
        if len(confounded):
            array.attrs["confounded_times"] = list(map(label_text, confounded))
        return described(array, rates.unit, rates.subject, rates.notes)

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
    def _all_forms(self) -> Quantity:
        turnover = self._turnover
        labels = turnover.labels()
        if self._fit.has_draws:
            flags = {CONFOUNDED: on_ridges(turnover.values, self._fit, len(labels))}
            rates = Quantity(labels, about_medians(self._turnover_draws), flags=flags)
        else:
            rates = estimated_rates(turnover.values, self._fit, turnover.is_ratio, labels)
        notes = each_once([*notes_on_rates(self._fit, rates), *notes_on_data(self.counter)])
        rates = replace(rates, subject=self.counter.subject, notes=notes)
        return self._inheriting(rates, turnover.values, {})

    def _one_form(self, form: str, rows: Any) -> Quantity:
        scale = Scale.POSITIVE if form in RATIOS else Scale.PROBABILITY
        unit = self._fit.definition.records.time_unit if form in PER_UNIT_TIME else None
        return replace(self._all_forms.take(rows), scale=scale, unit=unit)


def _spread_over_groups(array: xr.DataArray, labels: pd.DataFrame) -> xr.DataArray:
    """Replace the dimension `row` by one for each column of its labels."""
    if not labels.shape[1]:
        return array.squeeze("row")
    index = xr.Coordinates.from_pandas_multiindex(pd.MultiIndex.from_frame(labels), "row")
    order = {name: x.unique() for name, x in labels.items()}
    return array.assign_coords(index).unstack("row").sel(order).transpose(..., "time")
