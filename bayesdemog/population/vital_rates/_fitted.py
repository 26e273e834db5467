"""Vital rates that are taken from a fit."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from bayesdemog.base import (
    BayesdemogError,
    Floats,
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
from bayesdemog.model.fit import Maximum, Results
from bayesdemog.population.vital_rates._sources import Sampling, Source

At = dict[str, Number | Label]

_SLIDES = 0.01  # a change of probability along a flat axis, more than one on a boundary makes


class _Reference(Settings):
    fit: Any
    parameter: str
    at: At = Field(default_factory=dict)
    over: tuple[Annotated[Whole, Field(ge=0)], Annotated[Whole, Field(le=10**4)]] | None = None


class Fitted(Source):
    """The rate in one cell of a fit's family, for one kind of animal."""

    def __init__(
        self, fit: Results, predictor: Predictor, step: Step, cell: Cell, at: Mapping[str, Any],
        over: tuple[int, int] | None = None,
    ) -> None:  # fmt: skip
        self._fit, self._predictor, self._place, self._over = fit, predictor, (step, cell), over
        self.parameter, self.is_uncertain = str(cell.value), True
        self.n_draws = fit.coefficients[..., 0].size if fit.method == "nuts" else None
        model, variables = fit.model, predictor.variables
        needs = [name for name in predictor.needs(step, cell) if not variables.follows_cell(name)]
        self.covariates = tuple(x for x in needs if x in model.covariates and x not in at)
        timed = [x for x in needs if x == "time" or variables.follows_time(x)]
        fitted = predictor.fitted(self.parameter, list(dict.fromkeys(["time", *needs])))
        if not len(fitted):
            raise BayesdemogError(
                f"no animal in the fit informs {self.parameter}. Give it a value."
            )

        by_year = (
            fitted[list(dict.fromkeys(["time", *timed]))]
            .dropna()
            .drop_duplicates("time")
            .sort_values("time")
        )
        if "time" in at:
            by_year = by_year[by_year["time"].map(label_text).astype(str) == label_text(at["time"])]
            if not len(by_year):
                raise BayesdemogError(
                    f"{self.parameter} has no rate at the time {at['time']}. Choose another."
                )
        elif set(timed) - set(at):
            self.years = tuple(map(label_text, by_year["time"]))
        by_year = by_year[timed].astype(object)[: len(self.years) or 1]

        oldest = int(fitted["age"].max()) if "age" in needs else 0
        ages = np.arange(*over) if over else np.arange(1 + oldest * ("age" not in at))
        if not len(ages):
            raise BayesdemogError("over takes two ages, the lower first.")
        rows = by_year.iloc[np.tile(np.arange(len(by_year)), len(ages))].reset_index(drop=True)
        rows["age"] = np.repeat(ages, len(by_year))
        for name in (x for x in needs if x not in (*timed, "age", *at)):
            if name != "id" and fitted[name].nunique() > 1:
                raise BayesdemogError(
                    f"{self.parameter} depends on {name}. Choose one of "
                    f"{listing(fitted[name].unique(), 6)} with at = {{ {name} = ... }}."
                )
            rows[name] = fitted[name].iloc[0]
        self._rows = rows.assign(**{name: at[name] for name in needs if name in at})
        self._shape = len(ages), len(by_year)
        self._predictions: dict[tuple[Any, ...], Prediction] = {}
        if not over:
            self.edges = self._classes()

    def values(self, sampling: Sampling, covariates: Mapping[str, Any]) -> Floats:
        # One stream for a fit keeps its rates matched, draw by draw.
        stream = sampling.stream(self._fit.coefficients.ravel()[:8].tobytes().hex())
        return self._at(self._fit.uncertain(sampling.n, stream), covariates)

    def centre(self, sampling: Sampling, covariates: Mapping[str, Any]) -> Floats:
        if self._fit.method == "nuts":
            return super().centre(sampling, covariates)
        return self._at(self._fit.coefficients[None], covariates)

    def _at(self, coefficients: Floats, covariates: Mapping[str, Any]) -> Floats:
        values = self._raw(coefficients, covariates)
        values[:, self._is_arbitrary] = np.nan
        return values.prod(axis=1, keepdims=True) if self._over else values[:, list(self.edges)]

    def _raw(self, coefficients: Floats, covariates: Mapping[str, Any]) -> Floats:
        """Give the rate by (draw, age, year)."""
        chosen = {name: covariates[name] for name in self.covariates if name in covariates}
        key = tuple(chosen.items())
        if key not in self._predictions:
            self._predictions[key] = self._predictor.predict(
                *self._place, self._rows.assign(**chosen)
            )
        in_units = (self._fit.model.likelihood.to_user @ coefficients.T).T
        return self._predictions[key].values(in_units).reshape(-1, *self._shape)

    @cached_property
    def _is_arbitrary(self) -> Any:
        """Mark the estimates that slide along a ridge of the likelihood."""
        fit = self._fit
        if not isinstance(fit, Maximum) or not fit.is_flat.any():
            return np.zeros(self._shape, bool)
        points = fit.coefficients + np.vstack([0 * fit.coefficients, fit.axes[fit.is_flat]])
        return np.ptp(self._raw(points, {}), axis=0) > _SLIDES

    def _classes(self) -> tuple[int, ...]:
        """Find the ages at which the rate changes, whatever the coefficients."""
        probe = np.random.default_rng(0).normal(size=(1, self._fit.model.likelihood.n_coefficients))
        spread = self._fit.model.likelihood.spread
        values = self._raw(probe / spread, {})[0]
        same = np.isclose(values[1:], values[:-1], rtol=1e-12, atol=0, equal_nan=True).all(axis=1)
        return (0, *map(int, np.flatnonzero(~same) + 1))


def check_at(predictor: Predictor, at: Mapping[str, Any]) -> None:
    """Refuse a variable that the model does not know."""
    used = (name for x in predictor.model.parameters.values() for name in x.variables)
    known = list(dict.fromkeys(["state", "to", "age", "time", *predictor.variables.traits, *used]))
    for name in (name for name in at if name not in known):
        raise BayesdemogError(f"at: the fit has no variable '{name}'. {suggestion(name, known)}")


def cell_labels(predictor: Predictor, cell: Cell, names: Sequence[str]) -> dict[str, str]:
    """Give a cell's values of those variables that follow from its labels."""
    family = predictor.model.family
    labels = {name: table.get(cell.state, "") for name, table in family.traits.items()}
    labels |= {"state": family.state_name(cell.state), "to": family.state_name(cell.to)}
    return {name: labels[name] for name in names if name in labels}


def fitted_source(table: Mapping[str, Any], predictors: dict[int, Predictor]) -> Fitted:
    """Find the one rate of a fit that a table names."""
    stated = validate(_Reference, table)
    if not isinstance(stated.fit, Fit):
        raise BayesdemogError("fit should be a Fit; in a file, the name of one of [analyses].")
    fit = results_of(stated.fit)
    fit.model.rates_of(stated.parameter)
    if id(fit) not in predictors:
        predictors[id(fit)] = Predictor(fit.model)
    predictor, family = predictors[id(fit)], fit.model.family
    check_at(predictor, stated.at)
    found: dict[str, tuple[Step, Cell]] = {}
    for step, cell in (
        (x, y) for x in (*family.entry, *family.transition, *family.observation) for y in x.cells
    ):
        if cell.value == stated.parameter and all(
            label == label_text(stated.at[name])
            for name, label in cell_labels(predictor, cell, list(stated.at)).items()
        ):
            labels = cell_labels(predictor, cell, predictor.needs(step, cell))
            found.setdefault(", ".join(f'{k} = "{x}"' for k, x in labels.items()), (step, cell))
    if len(found) != 1:
        raise BayesdemogError(
            f"at must choose one rate of {stated.parameter}, but it fits {len(found)}. "
            + (
                f"Add one of: {'; '.join(found)}."
                if found
                else "Check its labels against fit.summary()."
            )
        )
    return Fitted(fit, predictor, *found.popitem()[1], stated.at, stated.over)
