"""The rates that the model of the histories gives the population."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import inv

from bayesdemog.base import BayesdemogError, Floats, Integers, label_text, listing, within
from bayesdemog.families.grammar import Cell, Step
from bayesdemog.model.definition import DENSITY, Definition, Predictor
from bayesdemog.model.priors import Term
from bayesdemog.population.integrated.inputs import YearlyCounts
from bayesdemog.population.integrated.rates._linear import (
    Linear,
    feedback_terms,
    feedback_values,
    stack,
)
from bayesdemog.population.integrated.rates._unknowns import Effect, Unknowns
from bayesdemog.population.integrated.rates._yearly import Row, Yearly, class_edges

_ROUNDING = 1e-8


def density_terms(definition: Definition) -> list[Term]:
    """Give the model's slopes on the true size of the population."""
    for parameter in definition.parameters.values():
        for part in parameter.parts:
            with within(part.place):
                feedback_terms(part.formula, [DENSITY])
        conditions = [(x.place, x.condition) for x in parameter.parts]
        for place, condition in [*conditions, *((x.place, x.condition) for x in parameter.rules)]:
            if condition and DENSITY in condition.variables:
                raise BayesdemogError(
                    f"{place}: {DENSITY} is estimated, so no condition can rest on it. Add it to "
                    "the formula as a plain term."
                )
    return [term for term in definition.likelihood.terms if DENSITY in term.variables]


def _on_true_sizes(rates: Linear, terms: list[Term], definition: Definition, first: int) -> Linear:
    used = feedback_values({DENSITY: definition.covariates[DENSITY].to_numpy()}) if terms else {}
    for term in terms:
        members = [abs(x[:, term.index].toarray()[:, 0]) > _ROUNDING for x in rates.logits]
        if np.any(members):
            values = used[term.name][rates.year + first]
            rates = rates.with_feedback(term.name, int(term.index[0]), members, values)
    return rates


def fed_back(definition: Definition, terms: list[Term], census: YearlyCounts) -> dict[str, Linear]:
    """Give the rates in the design of each parameter that density acts on."""
    if not terms:
        return {}
    found, likelihood = {}, definition.likelihood
    in_units = likelihood.matrix @ sparse.csr_array(inv(likelihood.to_user.tocsc()))
    for name, rates in likelihood.rates.items():
        if not len(rates.table) or "time" not in rates.table:
            continue
        occasion = definition.records.occasions.get_indexer(
            pd.Index(rates.table["time"].astype(object))
        )
        is_open = rates.predictors >= 0
        logits = [sparse.diags_array(1.0 * (x >= 0)) @ in_units[x] for x in rates.predictors.T]
        free = np.full(len(occasion), np.nan)
        plain = Linear(
            logits, is_open, rates.mass, free, occasion - census.first, rates.link.inverse
        )
        own = _on_true_sizes(plain, terms, definition, census.first)
        if not own.slopes:
            continue
        is_touched = sum(x.sum(axis=1) for some in own.slopes.values() for x in some) > 0
        if (is_early := is_touched & (own.year < 0)).any():
            early = definition.records.occasions[np.unique(occasion[is_early])]
            raise BayesdemogError(
                f"{name} depends on {DENSITY} in {listing(early, 6)}, before the first count. Give "
                f"those years a formula without it, under a condition such as "
                f"'time < {label_text(census.years[0])}', or leave them out of the histories."
            )
        found[name] = replace(own, year=own.year.clip(min=0))
    return found


class Modelled(Yearly):
    """The rate in one cell of the family, for one kind of animal."""

    def __init__(
        self, census: YearlyCounts, unknowns: Unknowns, feedback: list[Term], predictor: Predictor,
        step: Step, cell: Cell, at: Mapping[str, Any],
    ) -> None:  # fmt: skip
        self._census, self._unknowns, self._feedback = census, unknowns, feedback
        self._definition, self._variables = predictor.definition, predictor.variables
        self.parameter, likelihood = str(cell.value), predictor.definition.likelihood
        rows = self._animals(predictor, predictor.needs(step, cell), at)
        self._prediction = found = predictor.predict(step, cell, rows)

        self._point = np.random.default_rng(0).normal(0, 0.3, len(likelihood.spread))
        self._point /= likelihood.spread
        everywhere = replace(found, is_known=np.ones(len(rows), bool))
        values = everywhere.values((likelihood.to_user @ self._point)[None])
        values = values.reshape(-1, len(census.years) - 1)
        self._is_known = (found.is_known | np.isfinite(found.fixed[:, 0])).reshape(values.shape)
        values[~self._is_known.any(axis=1)] = np.nan
        self.edges = class_edges(values)
        self.probe = values[list(self.edges)]

    def _animals(
        self, predictor: Predictor, needs: list[str], at: Mapping[str, Any]
    ) -> pd.DataFrame:
        """Give the variables for each age, and within it for each year."""
        variables, census = self._variables, self._census
        needs = [name for name in needs if not variables.follows_cell(name)]
        fitted = predictor.fitted(self.parameter, ["time", *(x for x in needs if x != "time")])
        if not len(fitted):
            raise BayesdemogError(f"no marked animal informs {self.parameter}. Give it in rates.")
        timed = [name for name in needs if name == "time" or variables.follows_time(name)]
        for name in (name for name in at if name in (*timed, "time", "age")):
            raise BayesdemogError(
                f"at: {name} changes from year to year in this model, so it cannot be chosen. "
                "Remove it."
            )
        n_ages = 1 + (int(fitted["age"].max()) if "age" in needs else 0)
        t = np.tile(np.arange(len(census.years) - 1), n_ages)
        rows = variables.frame(timed, 0 * t, census.first + t).astype(object)
        for name in (name for name in timed if rows[name].isna().any()):
            years = census.years[np.unique(t[rows[name].isna().to_numpy()])]
            raise BayesdemogError(
                f"The population needs {self.parameter} in {listing(years, 6)}, where the "
                f"covariate '{name}' has no value. Add it."
            )
        rows["age"] = np.repeat(np.arange(n_ages), len(census.years) - 1)
        for name in (x for x in needs if x not in (*timed, "age")):
            if name not in ("id", *at) and fitted[name].nunique() > 1:
                raise BayesdemogError(
                    f"{self.parameter} depends on {name}. Choose one of "
                    f"{listing(fitted[name].unique(), 6)} with at = {{ {name} = ... }}."
                )
            rows[name] = at.get(name, fitted[name].iloc[0])
        return rows

    def row(self, age_class: int) -> Row:
        found, age = self._prediction, self.edges[age_class]
        years = np.arange(self.probe.shape[1])
        rows = age * len(years) + years
        fixed, is_known = found.fixed[rows], self._is_known[age]
        logits = [self._completed(x[rows], is_known, fixed[:, 0]) for x in found.logits]
        width, mass = self._unknowns.n, found.mass - np.nansum(fixed, axis=1)
        for matrix in logits:
            matrix.resize((len(rows), width))
        if not is_known.all():
            is_new = sum(abs(x[:, self._unknowns.n_given :]).sum(axis=1) for x in logits) > 0
            if (is_left := ~is_known & ~is_new).any():
                raise self._uninformed(
                    is_left, "Give it a random effect, (1|time), in place of time"
                )
        rates = Linear(logits, np.isnan(fixed), mass, fixed[:, 0], years, found.link.inverse)
        rates = _on_true_sizes(rates, self._feedback, self._definition, self._census.first)
        places = np.where(is_known & np.isnan(fixed[:, 0]), self._places(self.probe[age_class]), -1)
        return Row(stack([rates], width), self.parameter, places)

    def _places(self, probe: Floats) -> Integers:
        """Find each year's rate in the design, by its value at arbitrary coefficients."""
        rates = self._definition.rates_of(self.parameter)
        if not len(rates.table):
            return np.full(len(probe), -1)
        is_same = np.isclose(probe[:, None], rates.values(self._point), rtol=1e-11, atol=0)
        if "time" in rates.table:
            times, years = rates.table["time"], self._census.years[:-1]
            is_same &= [(times.isna() | (times == year)).to_numpy() for year in years]
        return np.where(is_same.any(axis=1), is_same.argmax(axis=1), -1)

    def _completed(
        self, logits: sparse.csr_array, is_known: Any, fixed: Floats
    ) -> sparse.csr_array:
        """Give a year that no animal informs the random effects that other years have."""
        donors = np.flatnonzero(is_known & np.isnan(fixed))
        if is_known.all() or not len(donors):
            return sparse.csr_array(logits)
        matrix, years, added = logits.toarray(), self._census.years, []
        for term in self._definition.likelihood.terms:
            used = np.flatnonzero(matrix[donors[0], term.index])
            is_by_year = any(
                x == "time" or (self._variables.follows_time(x) and x in self._variables.levels)
                for x in term.variables
            )
            if not len(used) or not is_by_year:
                continue
            if not term.is_random:
                raise self._uninformed(~is_known, "Write (1|time) in place of time")
            for t in np.flatnonzero(~is_known & ~matrix[:, term.index].any(axis=1)):
                if not term.is_plain_normal or term.is_numeric or "time" not in term.variables:
                    raise self._uninformed(~is_known, f"Write a plain (1|time) for {term.name}")
                old, new = (f"time[{label_text(years[k])}]" for k in (donors[0], t))
                label = term.full_name(term.labels[used[0]].replace(old, new))
                added.append(
                    (t, self._unknowns.add_effect(Effect(label, term.full_name(term.name), True)))
                )
        matrix = np.pad(matrix, [(0, 0), (0, self._unknowns.n - matrix.shape[1])])
        for cell in added:
            matrix[cell] = 1
        return sparse.csr_array(matrix)

    def _uninformed(self, chosen: Any, remedy: str) -> BayesdemogError:
        years = listing(self._census.years[:-1][chosen], 6)
        return BayesdemogError(
            f"The population needs {self.parameter} in {years}, where no marked animal informs it. "
            f"{remedy}, give it in rates, or keep the counts to the years that are informed."
        )
