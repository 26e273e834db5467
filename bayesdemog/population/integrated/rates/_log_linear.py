"""A fecundity or an immigration with a formula on the log scale."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from bayesdemog.base import (
    BayesdemogError,
    Expression,
    Flags,
    Floats,
    Integers,
    distinct,
    label_text,
    within,
)
from bayesdemog.model.formulas import (
    Columns,
    Formula,
    all_random_columns,
    fixed_columns,
    parse_formula,
)
from bayesdemog.model.priors import HORSESHOE, Prior, default_prior, parse_prior, positive_prior
from bayesdemog.population.integrated.rates._linear import (
    Linear,
    exponential,
    feedback_terms,
    stack,
)
from bayesdemog.population.integrated.rates._unknowns import Coefficient, Effect, Unknowns
from bayesdemog.population.integrated.rates._yearly import Row, Yearly, class_edges

MEAN, INTERCEPT = "mean", "Intercept"
_NEITHER_0_NOR_1 = 0.37


class Design(NamedTuple):
    """The variables wherever a rate is needed: for the population, and then for any broods."""

    frame: pd.DataFrame  # the population's rows go by age from 1, and within it by year
    year: Integers  # of each row; below 0 before the first count
    shape: tuple[int, int]  # the population's ages and years
    latent: Sequence[str]  # the variables that only stand in for true sizes
    usual_mean: float  # the scale of the default prior


class Fixed(NamedTuple):
    """The fixed terms of one formula, and how to give them in the user's units."""

    terms: list[str]
    columns: list[int]
    to_user: sparse.csr_array


class LogLinear(Yearly):
    """Numeric covariates are always centred, so `mean` is the rate at their means.

    Attributes
    ----------
    rates : Linear
        The distinct rates, which `labels` names.
    grid, of_broods : array
        The places among those of the population's (classes, years), and of each row of broods.
    prior_keys : list of str
        All under which it takes a prior.
    """

    def __init__(
        self, name: str, formulas: str | Mapping[str, str | float], design: Design,
        priors: Mapping[str, Any], unknowns: Unknowns,
    ) -> None:  # fmt: skip
        self.name, self._design, self._unknowns = name, design, unknowns
        self._priors = {compact(key): table for key, table in priors.items()}
        self.formulas = {"": formulas} if isinstance(formulas, str) else dict(formulas)
        frame = design.frame
        self._levels = {
            str(k): list(x.cat.categories) for k, x in frame.items() if x.dtype == "category"
        }
        self.prior_keys: list[str] = []
        self.fixed: list[Fixed] = []
        self.labels: list[str] = []
        self._places, parts = np.full(len(frame), -1), []
        for (key, text), rows in zip(self.formulas.items(), self._divide(), strict=True):
            with within(
                f"the formula for {name}{f' in {key}' if key else ''}, '{str(text)[:200]}'"
            ):
                parts.append(self._part(key, text, np.flatnonzero(rows)))
        self.rates = stack(parts, unknowns.n)

        grid, self.of_broods = np.split(self._places, [np.prod(design.shape)])
        by_age = grid.reshape(design.shape)[np.r_[0, : design.shape[0]]]  # the young as yearlings
        self.edges = class_edges(by_age.astype(float))
        self.grid = by_age[list(self.edges)]
        values = np.append(np.nan_to_num(self.rates.fixed, nan=_NEITHER_0_NOR_1), np.nan)
        self.probe = values[self.grid]

    def row(self, age_class: int) -> Row:
        places = self.grid[age_class]
        if (places < 0).any():
            raise BayesdemogError(
                f"The formulas for {self.name} leave out some years. Add one for them."
            )
        return Row(self.rates.take(places), self.name, places)

    def _divide(self) -> list[Flags]:
        """Say which rows each formula serves."""
        frame, found = self._design.frame, []
        for key in self.formulas:
            with within(f"the formula for {self.name} in {key}"):
                condition = Expression.parse(key or "True")
                if set(condition.variables) & set(self._design.latent):
                    raise BayesdemogError("no condition can rest on a size that is estimated.")
                found.append(condition.holds(frame, self._levels))
                if not found[-1].any():
                    raise BayesdemogError("no year or brood meets this condition. Remove it.")
        count = np.sum(found, axis=0)
        is_brood = np.arange(len(frame)) >= np.prod(self._design.shape)
        for row in np.flatnonzero((count > 1) | ((count == 0) & is_brood))[:1]:
            place = self._label(row, list(frame))
            raise BayesdemogError(
                f"Two formulas for {self.name} hold for {place}. Make them exclude each other."
                if count[row]
                else f"The formulas for {self.name} leave out the broods of {place}. Add one."
            )
        return found

    def _label(self, row: int, names: Sequence[str]) -> str:
        return ", ".join(f"{x} {label_text(self._design.frame[x].iloc[row])}" for x in names)

    def _part(self, key: str, text: str | float, rows: Integers) -> Linear:
        design, unknowns = self._design, self._unknowns
        is_brood = rows >= np.prod(design.shape)
        if not isinstance(text, str):
            if is_brood.any():
                raise BayesdemogError("it is a number, but has broods. Leave out one or the other.")
            self._places[rows] = len(self.labels)
            self.labels.append(key)
            return Linear.alone(
                sparse.csr_array((1, 0)), np.array([text]), 0 * rows[:1], exponential
            )

        formula = _plain_formula(text)
        fed = feedback_terms(formula, design.latent)
        if fed and (design.year[rows] < 0).any():
            raise BayesdemogError(
                "some broods are from before the first count, when the size of the population is "
                "not estimated. Leave them out."
            )
        frame = design.frame.iloc[rows]
        raw = {c: c.evaluate(frame, self._levels) for c in formula.components}
        number, firsts = distinct([*raw.values(), *[design.year[rows]] * bool(fed)], len(rows))
        values = {
            c: x[firsts] if isinstance(x, pd.Categorical) else c.basis(x[firsts])
            for c, x in raw.items()
        }
        n = len(firsts)

        def keeps_its_zero(term: str) -> bool:
            return term != INTERCEPT and self._stated(key, [term]) is not None

        fixed, to_user = fixed_columns(formula, values, n, keeps_its_zero, False)
        random = all_random_columns(formula, values, n, {}, n)
        if not fixed:
            raise BayesdemogError("it has no fixed term. Give it an intercept.")
        if len(design.frame) > np.prod(design.shape):
            _check_informed(fixed, np.unique(number[is_brood]))
        columns = {x.name: self._add_fixed(key, x) for x in fixed}
        places = [k for some in columns.values() for k in some]
        terms = [_qualified(key, label) for x in fixed for label in x.labels]
        self.fixed.append(Fixed(terms, places, to_user))
        places = places + [k for x in random for k in self._add_random(key, x)]

        cells = sparse.hstack([x.matrix for x in (*fixed, *random)], format="coo")
        matrix = sparse.csr_array(
            (cells.data, (cells.row, np.take(places, cells.col))), (n, unknowns.n)
        )
        years = design.year[rows[firsts]].clip(min=0)
        rates = Linear.alone(matrix, np.full(n, np.nan), years, exponential)
        for component in (x for x in formula.components if x.name in fed):
            column, used = columns[component.name][0], values[component][:, 0]
            rates = rates.with_feedback(component.name, column, [np.ones(n, bool)], used)
        self._places[rows] = len(self.labels) + number
        names = list(dict.fromkeys("time" if x in design.latent else x for x in formula.variables))
        for row in rows[firsts]:
            self.labels.append(", ".join(filter(None, [key, self._label(row, names)])))
        return rates

    def _stated(self, key: str, names: Sequence[str]) -> Mapping[str, Any] | None:
        keys = [compact(x) for name in names for x in (_qualified(key, name), name)]
        return next((self._priors[x] for x in keys if x in self._priors), None)

    def _prior(self, key: str, columns: Columns, names: Sequence[str]) -> Prior:
        self.prior_keys += [x for name in names for x in (name, _qualified(key, name))]
        if (table := self._stated(key, names)) is None:
            return default_prior(columns)
        with within(f"the prior for '{columns.name}'"):
            prior = parse_prior(table, columns)
            if prior.is_beta or prior.dist == HORSESHOE:
                raise BayesdemogError(
                    "a formula on the log scale takes no Beta hierarchy and no horseshoe. Choose "
                    "another prior."
                )
        return prior

    def _add_fixed(self, key: str, columns: Columns) -> list[int]:
        if columns.name == INTERCEPT:
            self.prior_keys += [x for y in (MEAN, INTERCEPT) for x in (y, _qualified(key, y))]
            table = self._stated(key, [MEAN])
            if self._stated(key, [INTERCEPT]) is None:
                prior = Prior("HalfNormal", {"sigma": self._design.usual_mean})
                with within(f"the prior for '{MEAN}'"):
                    prior = prior if table is None else positive_prior(table, "a mean above 0")
                return [
                    self._unknowns.add(Coefficient(self.name, _qualified(key, MEAN), prior), True)
                ]
            if table is not None:
                raise BayesdemogError(f"{MEAN} is exp({INTERCEPT}). Give one of them a prior.")
        prior = self._prior(key, columns, [columns.name, *["slopes"] * columns.is_numeric])
        found = []
        for k, label in enumerate(columns.labels):
            own = {x: _one_of(y, k) for x, y in prior.arguments.items()}
            term = _qualified(key, label), replace(prior, arguments=own), columns.is_numeric
            found.append(self._unknowns.add(Coefficient(self.name, *term)))
        return found

    def _add_random(self, key: str, columns: Columns) -> list[int]:
        prior = self._prior(key, columns, [columns.name, *columns.aliases])
        scale = Coefficient(self.name, _qualified(key, f"sd({columns.name})"), prior)
        sd, is_yearly = self._unknowns.add_scale(scale), "time" in columns.variables
        return [
            self._unknowns.add_effect(
                Effect(f"{self.name}: {_qualified(key, x)}", sd, is_yearly, prior.centered)
            )
            for x in columns.labels
        ]


def compact(key: str) -> str:
    """Spell a prior's key so that spaces, and brackets around a random term, do not matter."""
    return re.sub(r"(^|/)\((.*\|.*)\)$", r"\1\2", "".join(key.split()))


def _qualified(key: str, label: str) -> str:
    return f"{key}/{label}" if key else label


def _one_of(argument: float | Floats, k: int) -> float:
    return float(np.ravel(argument)[k if np.ndim(argument) else 0])


def _plain_formula(text: str) -> Formula:
    formula = parse_formula(text)
    refused = [x.name for x in formula.structured if x.function != "s"]
    refused += [x.name for x in formula.random if x.tag]
    refused += [x.name for x in formula.components if x.function == "mi"]
    for name in refused:
        raise BayesdemogError(
            f"{name} is for the model of the histories only. Write (1|time), or replace this rate "
            "in the graph that to_pymc() gives."
        )
    return formula


def _check_informed(fixed: list[Columns], rows: Integers) -> None:
    matrix = np.hstack([x.matrix.toarray() / x.spread for x in fixed])
    if len(rows) and np.linalg.matrix_rank(matrix[rows]) < matrix.shape[1]:
        raise BayesdemogError(
            "the population needs it in years or classes that have no broods. Write (1|time) in "
            "place of time, or pool the classes."
        )
