"""A fit's rates at values of the variables that need not be in its data."""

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
from bayesdemog.model.formulas import (
    CELLS,
    Columns,
    Component,
    Formula,
    all_random_columns,
    term_columns,
)
from bayesdemog.model.priors import AS_GIVEN, USUAL_LINK, LinkFunction, Term, rates_under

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
        if self.link is USUAL_LINK:
            reference = np.zeros((*eta.shape[:2], 1))
            share = softmax(np.append(eta, reference, axis=-1), axis=-1)[..., 0]
        else:
            share = rates_under(self.link, eta[..., 0])
        mass = 1 if self.link is AS_GIVEN else self.mass - np.nansum(self.fixed, axis=1)
        estimated = np.where(self.is_known, share * mass, np.nan)
        fixed = self.fixed[:, 0]
        return np.where(np.isnan(fixed), estimated, fixed)


class Predictor:
    """Evaluates a model's formulas on new rows. An animal's own random effects are zero."""

    def __init__(self, definition: Definition) -> None:
        self.definition = definition
        self.variables = definition.variables
        self.uses = definition.uses

    def needs(self, step: Step, cell: Cell) -> list[str]:
        """Give the variables on which a cell's rate depends."""
        parameters = [self.definition.parameters[str(x.value)] for x in _row(step, cell)]
        parts = [part for parameter in parameters for part in parameter.parts]
        names = ["state"] if any(part.states and part.key for part in parts) else []
        names += [name for parameter in parameters for name in parameter.variables]
        return list(dict.fromkeys(names))

    def fitted(self, parameter: str, names: list[str]) -> pd.DataFrame:
        """Give some variables wherever the data reach a parameter."""
        return self.variables.at(names, self.uses[self.uses["parameter"] == parameter])

    def predict(self, step: Step, cell: Cell, rows: pd.DataFrame) -> Prediction:
        """Predict a cell's rate in `rows`, which hold all that it `needs` but its own labels."""
        variables = self.variables
        typed = self._typed(rows)
        of_cell = ["state", "to", *variables.traits]
        nowhere = np.zeros(len(rows), int)
        by_cell = []
        for each in _row(step, cell):
            places = (variables.labels.get_loc(label) for label in (each.state, each.to))
            labels = variables.frame(of_cell, nowhere, nowhere, *places)
            by_cell.append(self._rows(str(each.value), typed.assign(**labels)))
        logits, fixed, known = zip(*by_cell, strict=True)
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
        """Give a parameter's logits in some rows, its fixed values, and where either is known."""
        parameter = self.definition.parameters[name]
        fixed = np.full(len(frame), np.nan)
        for rule in parameter.rules:
            fixed[rule.condition.holds(frame, self.variables.levels)] = rule.value
        is_known = np.isfinite(fixed)
        matrix = sparse.lil_array((len(frame), self.definition.likelihood.n_coefficients))
        is_estimated = (self.uses["parameter"] == name) & self.uses["fixed"].isna()
        uses = self.uses.loc[is_estimated, ["class", "t", "state", "to"]]
        if name in self.definition.replaced:
            rate = self._among_fitted(name, uses, frame)
            matched = np.flatnonzero(rate >= 0)
            rates = self.definition.rates_of(name)
            matrix[matched] = rates.matrix[rates.predictors[rate[matched], 0]]
            is_known[matched] = True
            return matrix.tocsr(), fixed, is_known
        for part in parameter.parts:
            old = uses[part.serves(self.variables, uses)]
            here = np.isnan(fixed) & self._applies(part, frame)
            if len(old) and here.any():
                with within(part.place):
                    logits, is_determined = self._part(name, part, old, frame[here])
                matrix[np.flatnonzero(here)] = logits
                is_known[here] = is_determined
        return matrix.tocsr(), fixed, is_known

    def _applies(self, part: Part, frame: pd.DataFrame) -> Flags:
        """Mark the new rows that a formula serves, and in which all its components have values."""
        levels = self.variables.levels
        if part.condition:
            applies = part.condition.holds(frame, levels)
        else:
            applies = frame["state"].isin(part.states).to_numpy()
        for component in part.formula.components:
            applies = applies & component.is_defined(frame, levels)
        return applies

    def _among_fitted(self, name: str, uses: pd.DataFrame, new: pd.DataFrame) -> Integers:
        """Find rows among the rates that a user's graph gave, which has no formula to extend.

        Give the rate of each new row, or -1 if it has none.
        """
        definition = self.definition
        rates = definition.rates_of(name)
        labelling = dict.fromkeys([*definition.parameters[name].variables, *rates.keys])
        keys = [key for key in labelling if key in new]
        if "id" in keys:
            definition.require_formula(name, "A rate with no animal's own effect")
        old = self.variables.at(keys, uses.loc[rates.uses])
        for key in keys:
            may_be_new = key in ("age", "time") or self.variables.follows_cell(key)
            if not may_be_new and not new[key].isin(old[key]).all():
                definition.require_formula(name, f"A rate at a new value of {key}")

        n_old = len(old)
        rate_of_old = rates.slots[0]
        both = pd.concat([old, new[keys]], ignore_index=True)
        combination, firsts = distinct((both[key] for key in keys), len(both))
        _, with_their_rates = distinct([combination[:n_old], rate_of_old], n_old)
        if len(with_their_rates) > (firsts < n_old).sum():  # some combination has several rates
            definition.require_formula(name, "One rate for all the occasions")
        equal_old_row = firsts.clip(max=n_old)[combination[n_old:]]  # n_old if there is none
        return np.append(rate_of_old, -1)[equal_old_row]

    def _part(
        self, name: str, part: Part, uses: pd.DataFrame, new: pd.DataFrame
    ) -> tuple[sparse.csr_array, Flags]:
        """Give one formula's logits in new rows, and say which of them the fitted `uses` settle."""
        formula = part.formula
        likelihood = self.definition.likelihood
        if _is_plain(formula) and len(uses) > 10 * _ROWS_AT_ONCE:
            # No column depends on the other rows, so what some of them determine, all do.
            some = np.random.default_rng(0).choice(len(uses), _ROWS_AT_ONCE, replace=False)
            matrix, is_known = self._part(name, part, uses.iloc[np.sort(some)], new)
            if is_known.all():
                return matrix, is_known

        terms = {t.name: t for t in likelihood.terms if (t.parameter, t.part) == (name, part.key)}
        values, is_new = self._old_and_new(formula, uses, new)
        additive, by_level = self._columns(formula, values, is_new, CELLS in terms)
        matrix = sparse.csr_array((len(new), likelihood.n_coefficients))
        is_known = _in_row_space(additive, is_new)
        for key, columns in ({x.name: x for x in additive} | by_level).items():
            places = _coefficients_of(columns, terms.get(key))
            cells = columns.matrix[np.flatnonzero(is_new)].tocoo()
            fitted = places[cells.col] >= 0
            if key in by_level:
                is_known[cells.row[~fitted]] = False
            entries = cells.data[fitted], (cells.row[fitted], places[cells.col[fitted]])
            matrix += sparse.csr_array(entries, matrix.shape)
        return matrix, is_known

    def _old_and_new(
        self, formula: Formula, uses: pd.DataFrame, new: pd.DataFrame
    ) -> tuple[dict[Component, Any], Flags]:
        """Evaluate the components on the distinct fitted rows and then the new; mark the new."""
        old = self.variables.at(formula.variables, uses)
        both = pd.concat([old, new[list(old)]], ignore_index=True)
        raw = {c: c.evaluate(both, self.variables.levels) for c in formula.components}
        _, firsts = distinct((column[: len(old)] for column in raw.values()), len(old))
        kept = np.append(firsts, np.arange(len(old), len(both)))
        values: dict[Component, Any] = {}
        for component, column in raw.items():
            if isinstance(column, pd.Categorical):
                values[component] = column[kept]
            else:
                values[component] = component.basis(column[firsts], column[kept])
        return values, np.arange(len(kept)) >= len(firsts)

    def _columns(
        self, formula: Formula, values: dict[Component, Any], is_new: Flags, is_by_cell: bool
    ) -> tuple[list[Columns], dict[str, Columns]]:
        """Give the additive terms, and by name those that know only the levels that were fitted."""
        n_rows = len(is_new)
        if is_by_cell:
            return [], {CELLS: term_columns(formula.components, values, n_rows)}
        additive = [term_columns(term, values, n_rows) for term in formula.terms]
        n_old = int((~is_new).sum())
        random = all_random_columns(formula, values, n_rows, self.variables.elapsed, n_old)
        return additive, {x.name: x for x in random if "id" not in x.variables}


def _is_plain(formula: Formula) -> bool:
    """Say whether a formula has only variables as they are, and no random or smooth term."""
    has_functions = any(component.function for component in formula.components)
    return not (formula.random or formula.structured or has_functions)


def _coefficients_of(columns: Columns, term: Term | None) -> Integers:
    """Give the coefficient of each column, or -1 if the fit has none."""
    index = dict(zip(term.labels, term.index, strict=True)) if term else {}
    return np.array([index.get(label, -1) for label in columns.labels])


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
        along = sum(term.matrix @ (axes / term.spread).T for term, axes in parts)
        return np.linalg.norm(along, axis=1)

    # With individual covariates the old are many, and a few of them span the rest.
    factor = np.zeros((0, edges[-1]))
    outside = np.flatnonzero(~is_new)
    while len(outside):
        step = -(-len(outside) // _ROWS_AT_ONCE)
        rows = np.hstack([x.matrix[outside[::step]].toarray() / x.spread for x in terms])
        factor = np.asarray(np.linalg.qr(np.vstack([factor, rows]), mode="r"))
        _, sizes, directions = np.linalg.svd(factor)
        rank = (sizes > 1e-10 * sizes[0]).sum()
        away = distances(directions[rank:])
        outside = np.delete(outside, slice(None, None, step))
        outside = outside[away[outside] > 1e-10]
    return away[is_new] < 1e-6
