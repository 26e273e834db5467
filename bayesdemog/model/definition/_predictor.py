"""A fit's rates at values of the variables that need not be in its data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import softmax

from bayesdemog.base import (
    BayesdemogError,
    Flags,
    Floats,
    Integers,
    distinct,
    label_text,
    suggestion,
    within,
)
from bayesdemog.families.grammar import Cell, Step
from bayesdemog.model.definition._definition import Definition
from bayesdemog.model.design import Part
from bayesdemog.model.formulas import CELLS, Columns, all_random_columns, term_columns
from bayesdemog.model.priors import AS_GIVEN, USUAL_LINK, LinkFunction, rates_under

_ROWS_AT_ONCE = 5000


@dataclass(frozen=True)
class Prediction:
    """One cell's rate in some rows. The other parameters of its multinomial row come after it."""

    logits: list[sparse.csr_array]  # (rows, coefficients in the user's units)
    fixed: Floats  # (rows, cells); NaN where a cell is estimated
    mass: float
    is_known: Flags  # whether the fit determines the row
    link: LinkFunction

    def values(self, coefficients: Floats) -> Floats:
        """Give the rates (draws, rows), and NaN where they are not known."""
        eta = np.stack([(matrix @ coefficients.T).T for matrix in self.logits], axis=-1)
        eta = np.where(np.isnan(self.fixed), eta, -np.inf)
        share = softmax(np.append(eta, np.zeros((*eta.shape[:2], 1)), axis=-1), axis=-1)[..., 0]
        share = share if self.link is USUAL_LINK else rates_under(self.link, eta[..., 0])
        free = share * (1 if self.link is AS_GIVEN else self.mass - np.nansum(self.fixed, axis=1))
        own = self.fixed[:, 0]
        return np.where(np.isnan(own), np.where(self.is_known, free, np.nan), own)


class Predictor:
    """Evaluates a model's formulas on new rows. An animal's own random effects are zero."""

    def __init__(self, definition: Definition) -> None:
        self.definition = definition
        self.variables = definition.variables
        self.uses = definition.uses

    def needs(self, step: Step, cell: Cell) -> list[str]:
        """Give the variables on which a cell's rate depends."""
        parameters = [self.definition.parameters[str(x.value)] for x in _row(step, cell)]
        by_state = ["state"] * any(part.states and part.key for x in parameters for part in x.parts)
        return list(dict.fromkeys([*by_state, *(v for x in parameters for v in x.variables)]))

    def fitted(self, parameter: str, names: list[str]) -> pd.DataFrame:
        """Give some variables wherever the data reach a parameter."""
        return self.variables.at(names, self.uses[self.uses["parameter"] == parameter])

    def predict(self, step: Step, cell: Cell, rows: pd.DataFrame) -> Prediction:
        """Predict a cell's rate in `rows`, which hold all that it `needs` but its own labels."""
        variables = self.variables
        typed = self._typed(rows)
        of_cell = ["state", "to", *variables.traits]
        nowhere = np.zeros(len(rows), int)
        found = []
        for each in _row(step, cell):
            places = (variables.labels.get_loc(label) for label in (each.state, each.to))
            labels = variables.frame(of_cell, nowhere, nowhere, *places)
            found.append(self._rows(str(each.value), typed.assign(**labels)))
        logits, fixed, known = zip(*found, strict=True)
        numbers = (
            x.value for x in step.cells if x.row == cell.row and not isinstance(x.value, str)
        )
        return Prediction(
            list(logits),
            np.column_stack(fixed),
            1 - sum(numbers),
            np.all(known, axis=0),
            self.definition.rates_of(str(cell.value)).link,
        )

    def _typed(self, rows: pd.DataFrame) -> pd.DataFrame:
        columns: dict[Any, Any] = {}
        for name, column in rows.items():
            levels = self.variables.levels.get(str(name))
            if levels is None:
                columns[name] = pd.to_numeric(column, errors="coerce").to_numpy(float)
                if np.isnan(columns[name]).any():
                    raise BayesdemogError(f"{name} needs a number; give one.")
                continue
            known = pd.Index([label_text(level) for level in levels])
            codes = known.get_indexer(pd.Index(column.map(label_text)))
            if (codes < 0).any():
                label = column.iloc[int(codes.argmin())]
                raise BayesdemogError(f"{name} is never '{label}'. {suggestion(label, known)}")
            columns[name] = pd.Categorical.from_codes(codes, pd.Index(levels))
        return pd.DataFrame(columns, index=pd.RangeIndex(len(rows)))

    def _rows(self, name: str, frame: pd.DataFrame) -> tuple[sparse.csr_array, Floats, Flags]:
        parameter = self.definition.parameters[name]
        levels = self.variables.levels
        fixed = np.full(len(frame), np.nan)
        for rule in parameter.rules:
            fixed[rule.condition.holds(frame, levels)] = rule.value
        is_known = np.isfinite(fixed)
        matrix = sparse.lil_array((len(frame), self.definition.likelihood.n_coefficients))
        is_own = (self.uses["parameter"] == name) & self.uses["fixed"].isna()
        uses = self.uses.loc[is_own, ["class", "t", "state", "to"]]
        if name in self.definition.replaced:
            rows = self._among_fitted(name, uses, frame)
            found = np.flatnonzero(rows >= 0)
            rates = self.definition.rates_of(name)
            matrix[found] = rates.matrix[rates.predictors[rows[found], 0]]
            is_known[found] = True
            return matrix.tocsr(), fixed, is_known
        for part in parameter.parts:
            old = uses[part.serves(self.variables, uses)]
            here = np.isnan(fixed) & (
                part.condition.holds(frame, levels)
                if part.condition
                else frame["state"].isin(part.states).to_numpy()
            )
            for component in part.formula.components:
                here &= component.is_defined(frame, levels)
            if len(old) and here.any():
                with within(part.place):
                    matrix[np.flatnonzero(here)], is_known[here] = self._part(
                        name, part, old, frame[here]
                    )
        return matrix.tocsr(), fixed, is_known

    def _among_fitted(self, name: str, uses: pd.DataFrame, new: pd.DataFrame) -> Integers:
        """Find rows among the rates that a user's graph gave, which has no formula to extend."""
        rates = self.definition.rates_of(name)
        variables = self.variables
        names = [
            x
            for x in dict.fromkeys([*self.definition.parameters[name].variables, *rates.keys])
            if x in new
        ]
        if "id" in names:
            self.definition.require_formula(name, "A rate with no animal's own effect")
        old = variables.at(names, uses.loc[rates.uses])
        for key in (x for x in names if x not in ("age", "time") and not variables.follows_cell(x)):
            if not new[key].isin(old[key]).all():
                self.definition.require_formula(name, f"A rate at a new value of {key}")
        both = pd.concat([old, new[names]], ignore_index=True)
        number, firsts = distinct((both[key] for key in names), len(both))
        if (
            len(distinct([number[: len(old)], rates.slots[0]], len(old))[1])
            > (firsts < len(old)).sum()
        ):
            self.definition.require_formula(name, "One rate for all the occasions")
        return np.append(rates.slots[0], -1)[firsts.clip(max=len(old))[number[len(old) :]]]

    def _part(
        self, name: str, part: Part, uses: pd.DataFrame, new: pd.DataFrame
    ) -> tuple[sparse.csr_array, Flags]:
        formula = part.formula
        likelihood = self.definition.likelihood
        is_plain = not (formula.random or formula.structured) and all(
            not x.function for x in formula.components
        )
        if is_plain and len(uses) > 10 * _ROWS_AT_ONCE:
            # No column depends on the other rows, so what some of them determine, all do.
            some = np.random.default_rng(0).choice(len(uses), _ROWS_AT_ONCE, replace=False)
            matrix, is_known = self._part(name, part, uses.iloc[np.sort(some)], new)
            if is_known.all():
                return matrix, is_known
        old = self.variables.at(formula.variables, uses)
        both = pd.concat([old, new[list(old)]], ignore_index=True)
        raw = {c: c.evaluate(both, self.variables.levels) for c in formula.components}
        firsts = distinct((x[: len(old)] for x in raw.values()), len(old))[1]
        kept = np.append(firsts, np.arange(len(old), len(both)))
        values = {
            c: x[kept] if isinstance(x, pd.Categorical) else c.basis(x[firsts], x[kept])
            for c, x in raw.items()
        }
        terms = {t.name: t for t in likelihood.terms if (t.parameter, t.part) == (name, part.key)}
        is_new = np.arange(len(kept)) >= len(firsts)
        if CELLS in terms:
            additive: list[Columns] = []
            by_level = {CELLS: term_columns(formula.components, values, len(kept))}
        else:
            additive = [term_columns(term, values, len(kept)) for term in formula.terms]
            random = all_random_columns(
                formula, values, len(kept), self.variables.elapsed, len(firsts)
            )
            by_level = {x.name: x for x in random if "id" not in x.variables}

        matrix = sparse.csr_array((len(new), likelihood.n_coefficients))
        is_known = _in_row_space(additive, is_new)
        for key, columns in ({x.name: x for x in additive} | by_level).items():
            term = terms.get(key)
            index: Mapping[str, int] = (
                dict(zip(term.labels, term.index, strict=True)) if term else {}
            )
            places = np.array([index.get(label, -1) for label in columns.labels])
            cells = columns.matrix[np.flatnonzero(is_new)].tocoo()
            fitted = places[cells.col] >= 0
            if key in by_level:
                is_known[cells.row[~fitted]] = False
            entries = cells.data[fitted], (cells.row[fitted], places[cells.col[fitted]])
            matrix += sparse.csr_array(entries, matrix.shape)
        return matrix, is_known


def _row(step: Step, cell: Cell) -> list[Cell]:
    others = (x for x in step.cells if x.row == cell.row and x.parameter and x != cell)
    return [cell] if cell.is_apart else [cell, *others]


def _in_row_space(terms: list[Columns], is_new: Flags) -> Flags:
    """Say which new rows are sums of the old, and so are the same under any coding."""
    if not terms:
        return np.ones(is_new.sum(), bool)
    edges = np.cumsum([len(x.spread) for x in terms])

    def distances(blind: Floats) -> Floats:
        parts = zip(terms, np.split(blind, edges[:-1], axis=1), strict=True)
        return np.linalg.norm(sum(x.matrix @ (own / x.spread).T for x, own in parts), axis=1)

    # With individual covariates the old are many, and a few of them span the rest.
    factor = np.zeros((0, edges[-1]))
    outside = np.flatnonzero(~is_new)
    while len(outside):
        step = -(-len(outside) // _ROWS_AT_ONCE)
        rows = np.hstack([x.matrix[outside[::step]].toarray() / x.spread for x in terms])
        factor = np.asarray(np.linalg.qr(np.vstack([factor, rows]), mode="r"))
        _, sizes, directions = np.linalg.svd(factor)
        away = distances(directions[(sizes > 1e-10 * sizes[0]).sum() :])
        outside = np.delete(outside, slice(None, None, step))
        outside = outside[away[outside] > 1e-10]
    return away[is_new] < 1e-6
