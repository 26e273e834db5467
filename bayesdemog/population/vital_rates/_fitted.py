"""Vital rates that are taken from a fit."""

from collections.abc import Mapping, Sequence
from copy import copy
from functools import cached_property
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from bayesdemog.base import (
    BayesdemogError,
    Flags,
    Floats,
    Integers,
    Label,
    Number,
    Settings,
    Whole,
    label_text,
    listing,
    suggestion,
    validate,
)
from bayesdemog.families.grammar import Cell, Step
from bayesdemog.model import Fit, results_of
from bayesdemog.model.definition import Prediction, Predictor
from bayesdemog.model.fit import Maximum, Posterior, Results
from bayesdemog.model.priors import Term
from bayesdemog.population.vital_rates._intervals import (
    fill_in,
    is_one_step,
    is_one_way,
    is_short,
    spelled,
    step_noun,
    straddled,
)
from bayesdemog.population.vital_rates._series import Future, series_in_time
from bayesdemog.population.vital_rates._sources import Caveat, Mark, RateSource, Sampling
from bayesdemog.population.vital_rates._steps import Conversion, ConvertedRate, units_in_step
from bayesdemog.quantities import EXTRAPOLATED, YEAR, TimeUnit

At = dict[str, Number | Label]

_SLIDES = 0.01  # a change of probability that matters
_MOVES = 1e-2  # a change of logit, along a ridge of length 1, that is more than rounding
_ENTANGLED = 0.8  # a correlation, at which detection accounts for most of a rate's variance
_LOOSE = 0.03  # the sd of a rate that is worth a warning
_MANY_YEARS = 0.1  # the share of its years; fewer hardly move the mean year
_PROBES = 400
_ENOUGH = 100  # draws; fewer are correlated by chance


class _Reference(Settings):
    fit: Any
    parameter: str
    at: At = Field(default_factory=dict)
    over: tuple[Annotated[Whole, Field(ge=0)], Annotated[Whole, Field(le=10**4)]] | None = None


class FittedRate(RateSource):
    """The rate in one cell of a fit's family, for one kind of animal."""

    def __init__(
        self, results: Results, predictor: Predictor, step: Step, cell: Cell, at: Mapping[str, Any],
        over: tuple[int, int] | None = None,
    ) -> None:  # fmt: skip
        self._results = results
        self._predictor = predictor
        self._place = (step, cell)
        self._over = over
        self.parameter = str(cell.value)
        self.is_uncertain = True
        self.n_draws = results.coefficients[..., 0].size if results.method == "nuts" else None
        self.has_priors = results.method == "nuts"
        self.notes = results.passed_on()
        definition = results.definition
        variables = predictor.variables
        needs = [name for name in predictor.needs(step, cell) if not variables.follows_cell(name)]
        self.covariates = tuple(x for x in needs if x in definition.covariates and x not in at)
        timed = [x for x in needs if x == "time" or variables.follows_time(x)]
        fitted = predictor.fitted(self.parameter, list(dict.fromkeys(["time", *needs])))
        if not len(fitted):
            raise BayesdemogError(
                f"no animal in the fit informs {self.parameter}. Give it a value."
            )

        every_year = self._fitted_years(fitted, timed, at)
        if "time" not in at and set(timed) - set(at):
            self.years = tuple(map(label_text, every_year["time"]))
        by_year = every_year[timed].astype(object)[: len(self.years) or 1]

        self._by_age = "age" in needs and "age" not in at
        ages = self._ages(fitted)
        rows = by_year.iloc[np.tile(np.arange(len(by_year)), len(ages))].reset_index(drop=True)
        rows["age"] = np.repeat(ages, len(by_year))
        self._shape = len(ages), len(by_year)
        cohort = self._one_cohort(timed, ages) if over and self.years else None
        if cohort is not None:
            rows = cohort
            self.years = ()
            self._shape = (len(ages), 1)
        for name in needs:
            if name not in (*timed, "age", *at):
                rows[name] = self._only_value(fitted, name)
        self._rows = rows.assign(**{name: at[name] for name in needs if name in at})
        self._predictions: dict[tuple[Any, ...], Prediction] = {}
        if not over:
            self.edges = self._classes()
        self.is_pooled = any(
            x.is_random and x.parameter == self.parameter and "time" in x.variables
            for x in definition.likelihood.terms
        )
        self._intervals = np.ones(1)  # those that it was estimated over, in the data's unit
        if step in definition.grammar.transition:
            if "time" in at and not timed:
                every_year = fitted.drop_duplicates("time")
            self._intervals = definition.records.intervals[every_year["time"].cat.codes.to_numpy()]
            if not over:  # a product over some ages is for that span, whatever the unit
                self.unit = definition.records.time_unit
        unit = definition.records.time_unit
        self._allow_for(unit if unit.is_known else YEAR)

    def _fitted_years(
        self, fitted: pd.DataFrame, timed: list[str], at: Mapping[str, Any]
    ) -> pd.DataFrame:
        """Give a row for each time that has this rate, or for the one time that `at` chooses."""
        columns = list(dict.fromkeys(["time", *timed]))
        years = fitted[columns].dropna().drop_duplicates("time").sort_values("time")
        if "time" not in at:
            return years
        chosen = years[years["time"].map(label_text).astype(str) == label_text(at["time"])]
        if not len(chosen):
            raise BayesdemogError(
                f"{self.parameter} has no rate at the time {at['time']}. Choose another."
            )
        return chosen

    def _ages(self, fitted: pd.DataFrame) -> Integers:
        """Give the whole ages at which the rate is evaluated."""
        if not self._over:
            oldest = int(fitted["age"].max()) if self._by_age else 0
            return np.arange(oldest + 1)
        ages = np.arange(*self._over)
        if not len(ages):
            raise BayesdemogError("over takes two ages, the lower first.")
        return ages

    def _only_value(self, fitted: pd.DataFrame, name: str) -> Any:
        """Give the value of a variable that `at` does not choose, and refuse if it has several."""
        if name != "id" and fitted[name].nunique() > 1:
            raise BayesdemogError(
                f"{self.parameter} depends on {name}. Choose one of "
                f"{listing(fitted[name].unique(), 6)} with at = {{ {name} = ... }}."
            )
        return fitted[name].iloc[0]

    def in_step(self, step: TimeUnit) -> RateSource:
        if self.unit is None:
            return self
        other = copy(self)
        vars(other).pop("marks", None)
        other._allow_for(step)  # noqa: SLF001
        sign = self._results.definition.grammar.scaled.get(self.parameter)
        if other.is_converted and sign:
            return ConvertedRate(other, Conversion(self.unit, step, is_loss=sign < 0))
        return other

    def _one_cohort(self, timed: list[str], ages: Any) -> pd.DataFrame | None:
        """Give a row for each age, if all animals reach it on the same occasion."""
        names = list(dict.fromkeys(["age", "time", *timed]))
        fitted = self._predictor.fitted(self.parameter, names).drop_duplicates(["age", "time"])
        if fitted["age"].duplicated().any() or not np.isin(ages, fitted["age"]).all():
            return None
        return fitted.set_index("age").loc[ages, timed].astype(object).reset_index()

    def _allow_for(self, step: TimeUnit) -> None:
        """Allow for intervals that are not one step of the matrix long."""
        per_step = units_in_step(self.unit, step)
        lengths = self._intervals / per_step
        is_uneven = ~is_one_step(lengths)
        is_scaled = self.parameter in self._results.definition.grammar.scaled
        self._step = step
        self.is_converted = per_step != 1
        self.refusal = ""
        self.lengths = {}
        self._is_uneven = np.zeros(self._shape[1], bool)
        self._root = np.ones(self._shape[1])
        if self.is_converted and len(self.edges) > 1 and not is_scaled:
            self.refusal = (
                f"{self._apart}, and {self.parameter} changes with age, so it cannot be converted "
                f"to a step of {step.duration(1)}. State the {step.rate('value')} in rates."
            )
            return
        if not is_uneven.any():
            return
        noun = step_noun(step)
        lead = f"{self._apart}, and {self.parameter}"
        if self.years and is_short(lengths).any():
            self.refusal = (
                f"{lead} differs between them, but the matrix needs one rate for each {noun}. Fit "
                f"{step.rate('occasions')}, or state the {step.rate('value')} in rates."
            )
        elif is_scaled:
            pass
        elif is_one_way(self._predictor, *self._place) and (
            self.years or is_one_step(lengths / lengths.mean()).all()
        ):
            self._root = lengths if self.years else self._root * lengths.mean()
        elif self.years and not is_uneven.all():
            self._is_uneven = is_uneven
        else:
            self.refusal = f"{lead} is the chance in a whole interval, not in a {noun}. "
            if is_short(lengths).any():
                self.refusal += f"It cannot be converted: state the {step.rate('value')} in rates."
            else:
                self.refusal += fill_in(step)
        if self.years:
            self.lengths = {
                year: x for year, x, odd in zip(self.years, lengths, is_uneven, strict=True) if odd
            }

    @property
    def _data_unit(self) -> TimeUnit:
        unit = self._results.definition.records.time_unit
        return unit if unit.is_known else self._step

    @property
    def _apart(self) -> str:
        return f"The surveys are {spelled(self._intervals, self._data_unit)} apart"

    @cached_property
    def marks(self) -> Mapping[Mark, Flags]:
        is_fixed = np.isfinite(self._prediction({}).fixed[:, 0]).reshape(self._shape)
        is_free = ~is_fixed & ~self._is_confounded
        marks = {
            Mark.CONFOUNDED: self._is_confounded,
            Mark.UNEVEN: self._is_uneven & ~is_fixed,
            # The likelihood is flat for it, though it is identified.
            Mark.BOUNDARY: is_free & self._moves(self._results.ridges),
            Mark.ENTANGLED: self._is_entangled(),
            Mark.FIXED: is_fixed & ~is_fixed.all(axis=1, keepdims=True),
            Mark.FOLLOWS_PRIOR: self._follows_prior(is_free),
        }
        return {
            mark: np.asarray(x.any(axis=0))[None] if self._over else x[list(self.edges)]
            for mark, x in marks.items()
        }

    def _follows_prior(self, is_free: Flags) -> Flags:
        """Mark the rates that the data hardly moved from their prior."""
        is_tested = is_free & np.isfinite(self._raw(self._best[None], {})[0])
        if not self._over:
            is_tested &= np.isin(np.arange(len(is_tested)), self.edges)[:, None]
        follows = np.zeros(self._shape, bool)
        if isinstance(self._results, Posterior) and is_tested.any():
            follows[is_tested] = self._results.follows_prior(
                lambda x: self._raw(x, {})[:, is_tested]
            )
        return follows

    def _is_entangled(self) -> Flags:
        """Mark the uncertain rates that trade off against some rate of the observation."""
        definition = self._results.definition
        draws = self._results.uncertain(_PROBES, np.random.default_rng(0))
        names = {x.parameter for step in definition.grammar.observation for x in step.cells}
        values = self._raw(draws, {}).reshape(len(draws), -1)
        is_correlated = np.zeros(values.shape[1], bool)
        for name, rates in definition.likelihood.rates.items():
            if name in names - {self.parameter} and len(rates.table) and len(draws) >= _ENOUGH:
                rows = np.unique(np.linspace(0, len(rates.table) - 1, _PROBES).astype(int))
                with np.errstate(invalid="ignore", divide="ignore"):
                    vital = _standardised(values)
                    detection = _standardised(rates.values(draws, rows))
                is_correlated |= (np.abs(vital.T @ detection) > _ENTANGLED * len(draws)).any(axis=1)
        is_loose = values.std(axis=0) > _LOOSE
        is_entangled = (is_correlated & is_loose).reshape(self._shape) & ~self._is_confounded
        return is_entangled & (is_entangled.mean(axis=1, keepdims=True) >= _MANY_YEARS)

    def caveats(self, covariates: Mapping[str, Any]) -> list[Caveat]:
        caveats = []
        if (self._root != 1).any():
            text = (
                f"{self._apart}, so {self.parameter} was converted to a "
                f"{self._step.rate('chance')}, as 1 - (1 - chance) ** (1 / "
                f"{step_noun(self._step)}s)."
            )
            caveats.append(Caveat("converted", text, warns=False))
        if self._series:
            text = (
                f"{self.parameter} is a series in time. A projection with environment=True carries "
                f"it on; the stochastic growth rate takes the fitted {step_noun(self._step)}s in "
                "random order."
            )
            caveats.append(Caveat("series", text, warns=False))
        if self._by_age and not is_one_step(self._intervals).all():
            caveats += self._about_ages()
        return caveats + self._about_covariates(covariates)

    def _about_covariates(self, covariates: Mapping[str, Any]) -> list[Caveat]:
        """Say which covariates are held beyond the range that was fitted."""
        caveats = []
        for key in self.covariates:
            if key not in covariates:
                continue
            seen = self._predictor.fitted(self.parameter, [key])[key]
            if not pd.api.types.is_numeric_dtype(seen):
                continue
            value = float(covariates[key])
            if not seen.min() <= value <= seen.max():
                text = (
                    f"{key} = {value:g} lies outside the fitted {seen.min():g} to {seen.max():g}, "
                    "so its effect is extrapolated."
                )
                caveats.append(Caveat(EXTRAPOLATED, text, warns=False))
        return caveats

    def _about_ages(self) -> list[Caveat]:
        """Say where the fit's steps of age are not the matrix's."""
        used = self._predictor.fitted(self.parameter, ["age", "time"]).drop_duplicates()
        ages = used["age"].to_numpy()
        lengths = self._results.definition.records.intervals[used["time"].cat.codes.to_numpy()]
        caveats = []
        if passed := straddled(ages, lengths, self._classes()):
            text = (
                f"{self.parameter} changes at the ages {listing(passed, 6)}, which some animals "
                "passed between two surveys. The estimate for the age before then covers later "
                "ages too, but the matrix uses it for that age alone."
            )
            caveats.append(Caveat("ages between surveys", text, fill_in(self._data_unit)))
        inner_ages = np.unique(ages[is_short(lengths)])
        if len(inner_ages):
            rows = self._rows.iloc[np.zeros(len(inner_ages), int)]
            exact, whole = (
                self._predictor.predict(*self._place, rows.assign(age=x)).values(
                    self._in_units(self._best[None])
                )
                for x in (inner_ages, np.floor(inner_ages))
            )
            if (np.abs(exact - whole) > _SLIDES).any():
                noun = step_noun(self._data_unit)
                text = (
                    f"{self.parameter} changes within a {noun} of age, but the matrix uses the "
                    f"rate at each whole age for the whole {noun}."
                )
                remedy = (
                    f"Use classes of whole {noun}s, or state the {self._step.rate('values')} in "
                    "rates."
                )
                caveats.append(Caveat("ages within a step", text, remedy))
        return caveats

    def values(self, sampling: Sampling, covariates: Mapping[str, Any]) -> Floats:
        # One stream for a fit keeps its rates matched, draw by draw.
        stream = sampling.stream(self._results.coefficients.ravel()[:8].tobytes().hex())
        return self._at(self._results.uncertain(sampling.n, stream), covariates)

    def carried_on(
        self, sampling: Sampling, covariates: Mapping[str, Any], future: Future
    ) -> Floats | None:
        if not self._series:
            return None
        coefficients = future.coefficients(self._results, self._series, sampling.n)
        return None if coefficients is None else self._at(coefficients, covariates)

    @cached_property
    def _series(self) -> list[Term]:
        step, cell = self._place
        in_row = [str(x.value) for x in step.cells if x.row == cell.row]
        return series_in_time(self._results, in_row) if self.years else []

    def centre(self, sampling: Sampling, covariates: Mapping[str, Any]) -> Floats:
        if self._results.method == "nuts":
            return super().centre(sampling, covariates)
        return self._at(self._results.coefficients[None], covariates)

    def _at(self, coefficients: Floats, covariates: Mapping[str, Any]) -> Floats:
        values = self._raw(coefficients, covariates)
        if (self._root != 1).any():
            values = 1 - (1 - values) ** (1 / self._root)
        # A class that no year identifies is kept, for the population to refuse or to warn of.
        is_left_out = self._is_confounded & ~self._is_never_identified
        values[:, is_left_out | self._is_uneven] = np.nan
        return values.prod(axis=1, keepdims=True) if self._over else values[:, list(self.edges)]

    def _prediction(self, covariates: Mapping[str, Any]) -> Prediction:
        chosen = {name: covariates[name] for name in self.covariates if name in covariates}
        key = tuple(chosen.items())
        if key not in self._predictions:
            self._predictions[key] = self._predictor.predict(
                *self._place, self._rows.assign(**chosen)
            )
        return self._predictions[key]

    def _in_units(self, coefficients: Floats) -> Floats:
        return (self._results.definition.likelihood.to_user @ coefficients.T).T

    def _raw(self, coefficients: Floats, covariates: Mapping[str, Any]) -> Floats:
        """Give the rate by (draw, age, year)."""
        values = self._prediction(covariates).values(self._in_units(coefficients))
        return values.reshape(-1, *self._shape)

    @cached_property
    def _best(self) -> Floats:
        return self._results.some_draws(200).mean(axis=0)

    def _moves(self, directions: Floats) -> Flags:
        """Mark the rates whose own logit changes along some of these directions."""
        change = self._prediction({}).logits[0] @ self._in_units(directions).T
        return (np.linalg.norm(change, axis=1) > _MOVES).reshape(self._shape)

    @cached_property
    def _is_confounded(self) -> Flags:
        """Mark the estimates that slide along a ridge of the likelihood."""
        results = self._results
        if not len(results.ridges):
            return np.zeros(self._shape, bool)
        if not isinstance(results, Maximum):
            return self._moves(results.ridges)
        # Its flat axes include boundaries, where a rate hardly slides. So does one at the end
        # of a ridge, which only the rank test finds.
        points = self._best + np.vstack([0 * self._best, results.ridges])
        return (np.ptp(self._raw(points, {}), axis=0) > _SLIDES) | self._moves(results.rank.ridges)

    @cached_property
    def _is_never_identified(self) -> Flags:
        is_unknown = np.isnan(self._raw(self._best[None], {})[0])
        return (self._is_confounded | is_unknown).all(axis=1, keepdims=True)

    def _classes(self) -> tuple[int, ...]:
        """Find the ages at which the rate changes, whatever the coefficients."""
        probe = np.random.default_rng(0).normal(
            size=(1, self._results.definition.likelihood.n_coefficients)
        )
        spread = self._results.definition.likelihood.spread
        values = self._raw(probe / spread, {})[0]
        same = np.isclose(values[1:], values[:-1], rtol=1e-12, atol=0, equal_nan=True).all(axis=1)
        return (0, *map(int, np.flatnonzero(~same) + 1))


def _standardised(draws: Floats) -> Floats:
    return (draws - draws.mean(axis=0)) / draws.std(axis=0)


def check_at(predictor: Predictor, at: Mapping[str, Any]) -> None:
    """Refuse a variable that the model does not know."""
    used = (name for x in predictor.definition.parameters.values() for name in x.variables)
    known = list(dict.fromkeys(["state", "to", "age", "time", *predictor.variables.traits, *used]))
    for name in at:
        if name not in known:
            hint = suggestion(name, known)
            raise BayesdemogError(f"at: the fit has no variable '{name}'. {hint}")


def cell_labels(predictor: Predictor, cell: Cell, names: Sequence[str]) -> dict[str, str]:
    """Give a cell's values of those variables that follow from its labels."""
    grammar = predictor.definition.grammar
    labels = {name: table.get(cell.state, "") for name, table in grammar.traits.items()}
    labels |= {"state": grammar.state_name(cell.state), "to": grammar.state_name(cell.to)}
    return {name: labels[name] for name in names if name in labels}


def fitted_source(table: Mapping[str, Any], predictors: dict[int, Predictor]) -> FittedRate:
    """Find the one rate of a fit that a table names."""
    stated = validate(_Reference, table)
    if not isinstance(stated.fit, Fit):
        raise BayesdemogError("fit should be a Fit; in a file, the name of one of [analyses].")
    results = results_of(stated.fit)
    results.definition.rates_of(stated.parameter)
    if id(results) not in predictors:
        predictors[id(results)] = Predictor(results.definition)
    predictor = predictors[id(results)]
    check_at(predictor, stated.at)
    cells = _matching_cells(predictor, stated)
    if len(cells) != 1:
        remedy = "Check its labels against fit.summary()."
        if cells:
            remedy = f"Add one of: {'; '.join(cells)}."
        raise BayesdemogError(
            f"at must choose one rate of {stated.parameter}, but it fits {len(cells)}. {remedy}"
        )
    step, cell = next(iter(cells.values()))
    return FittedRate(results, predictor, step, cell, stated.at, stated.over)


def _matching_cells(predictor: Predictor, stated: _Reference) -> dict[str, tuple[Step, Cell]]:
    """Give a cell for each distinct rate that a reference fits, by the labels that set it apart."""
    grammar = predictor.definition.grammar
    cells: dict[str, tuple[Step, Cell]] = {}
    for step in (*grammar.entry, *grammar.transition, *grammar.observation):
        for cell in step.cells:
            if cell.value != stated.parameter:
                continue
            chosen = cell_labels(predictor, cell, list(stated.at))
            if any(label != label_text(stated.at[name]) for name, label in chosen.items()):
                continue
            labels = cell_labels(predictor, cell, predictor.needs(step, cell))
            choice = ", ".join(f'{name} = "{label}"' for name, label in labels.items())
            cells.setdefault(choice, (step, cell))
    return cells
