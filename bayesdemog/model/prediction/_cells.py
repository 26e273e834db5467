"""A parameter's rates cell by cell: at values of one's choice, or with the rest of each row."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayesdemog.base import (
    BayesdemogError,
    Flags,
    Floats,
    distinct,
    label_text,
    limits,
    listing,
    suggestion,
)
from bayesdemog.data.tables import column_name
from bayesdemog.families.grammar import REST, Cell, Step
from bayesdemog.hmm.chain import POPAN
from bayesdemog.model.definition import Definition, Predictor
from bayesdemog.model.design import coarsen
from bayesdemog.model.prediction._rows import Rows, WeightedRates, picking
from bayesdemog.quantities import EXTRAPOLATED, Note

_MOST_ROWS = 200_000


def rows_by_cell(definition: Definition, name: str, at: Mapping[str, Any], rest: bool) -> Rows:
    """Give the rates with the variables in `at` set, and all others as they are in the data."""
    if any(cell.value == name for step in definition.grammar.joining for cell in step.cells):
        if definition.grammar.declaration.joining == POPAN:
            raise BayesdemogError(
                "The shares of entry depend on those of all other occasions, so they take neither "
                'at nor rest. Use fit.turnover(), or write entry = "recruits".'
            )
        if rest and definition.rates_of(name).is_ratio:
            raise BayesdemogError(f"{name} is no probability, so it has no rest. Leave rest out.")
    return _ParameterCells(definition, name, rest).rows(at)


def extrapolation(parameter: str, variable: str, seen: pd.Series, outside: Iterable[float]) -> Note:
    """Say that some values of a variable lie beyond those that the data have."""
    text = (
        f"The data on {parameter} have {variable} from {seen.min():g} to {seen.max():g}, so the "
        f"rate at {listing(map(label_text, outside), 5)} is an extrapolation: it rests on the "
        "formula's shape alone."
    )
    return Note(EXTRAPOLATED, text, "Say so, or keep within the data.")


class _ParameterCells:
    """The cells that hold one parameter, and the variables on which their rows depend."""

    def __init__(self, definition: Definition, name: str, rest: bool) -> None:
        self.definition = definition
        self.rates = definition.rates_of(name)
        self.rest = rest
        self.predictor = Predictor(definition)
        self.variables = self.predictor.variables
        uses = self.predictor.uses
        # Estimated rates come first, so that one stands for its labels where another is fixed.
        self.uses = uses[uses["parameter"] == name].sort_values(
            "fixed", na_position="first", kind="stable"
        )
        grammar = definition.grammar
        place = self.variables.labels.get_loc
        steps = (*grammar.start, *grammar.transition, *grammar.observation, *grammar.joining)
        self.cells = {
            (place(cell.state), place(cell.to)): (step, cell)
            for step in reversed(steps)
            for cell in step.cells
            if cell.value == name
        }
        in_rows = {x.parameter for cell in self.cells.values() for x in _row(*cell)}
        self.parameters = [x for key, x in definition.parameters.items() if key in in_rows]
        self.parts = [part for x in self.parameters for part in x.parts]
        self.components = [c for part in self.parts for c in part.formula.components]
        self.needed = _once(v for x in self.parameters for v in x.variables)
        self.outside: dict[str, list[float]] = {}  # the values in `at` beyond those of the data
        self.notes: list[Note] = []

    def rows(self, at: Mapping[str, Any]) -> Rows:
        settings = {key: self._checked(key, values) for key, values in at.items()}
        free = {key: x for key, x in settings.items() if not self.variables.follows_cell(key)}
        keys = self._keys(settings)
        frame, table = self._frame(free, keys)
        uses = self.uses.loc[frame.index]
        frame = frame.reset_index(drop=True)
        table = table.reset_index(drop=True)

        state = uses["state"].to_numpy()
        to = uses["to"].to_numpy()
        row = np.arange(len(uses))
        if self.rest:
            _, heads = distinct([state, *(table[key] for key in table)], len(uses))
            row = np.append(row, heads)
            to = np.append(to, [self._rest_of(state[k], to[k]) for k in heads]).astype(int)
        is_rest = np.arange(len(row)) >= len(uses)
        offset, sources = (
            self._predicted(frame.iloc[row], uses.iloc[row], is_rest)
            if free
            else self._fitted(uses.iloc[row], is_rest)
        )

        named = self._cell_labels(_once([*keys, *settings]), state[row], to)
        table = table.iloc[row].reset_index(drop=True).assign(**named)
        of_cells = {key: settings[key] for key in set(settings) - set(free)}
        table, is_kept = self._with_chosen_cells(table, of_cells)
        is_on_grid = self.rates.on_grid or not self._by_animal(keys, settings)
        rates = replace(self.rates, on_grid=is_on_grid)
        table = table[[*keys, *(x for x in table if x not in keys)]]
        flags = {EXTRAPOLATED: self._is_outside(table)}
        rows = Rows(rates, table, keys, offset, sources, flags, tuple(self.notes))
        rows = rows.take(np.flatnonzero(is_kept))
        return rows.take(distinct((rows.table[key] for key in keys), len(rows.table))[1])

    def _with_chosen_cells(
        self, table: pd.DataFrame, wanted: Mapping[str, list[str]]
    ) -> tuple[pd.DataFrame, Flags]:
        """Give the table with only the wanted labels of cells, and say which rows have them."""
        table = table.copy()
        is_kept = np.ones(len(table), bool)
        for key, labels in wanted.items():
            table[key] = self._chosen(key, table[key], labels)
            is_kept &= table[key].notna().to_numpy()
        if not is_kept.any():
            raise BayesdemogError(
                f"at: {self.rates.name} has no rate there. See model.design('{self.rates.name}')."
            )
        return table, is_kept

    def _is_outside(self, table: pd.DataFrame) -> Flags:
        """Say which rows have a value beyond those of the data."""
        is_outside = np.zeros(len(table), bool)
        for key, values in self.outside.items():
            is_outside |= table[key].isin(values).to_numpy()
        return is_outside

    def _checked(self, key: str, values: Any) -> list[Any]:
        """Give the values of one variable as a list, and note any that lie outside the data."""
        name = self.rates.name
        variables = self.variables
        known = [*self.needed, *self.rates.keys]
        if self.rest:
            known += ["state", "to"]
        known = [x for x in _once(known) if x not in ("id", "when")]
        if key not in known:
            hint = suggestion(key, known) if known else "Leave at out."
            cause = "cannot be set" if key == "id" else f"is not a variable of {name}"
            raise BayesdemogError(f"at: '{key}' {cause}. {hint}")
        values = list(values) if pd.api.types.is_list_like(values) else [values]
        if not values or not all(pd.api.types.is_scalar(x) for x in values):
            raise BayesdemogError(f"at: give {key} one value, or a list of them.")
        if variables.follows_cell(key):
            return _once(map(label_text, values))
        seen = variables.at([key], self.uses[self.uses["fixed"].isna()])[key]
        if isinstance(seen.dtype, pd.CategoricalDtype):
            return _as_levels(key, values, seen)
        numbers = _as_numbers(key, values)
        outside = numbers[(numbers < seen.min()) | (numbers > seen.max())]
        if len(outside) and any(key in c.argument.variables for c in self.components):
            self.outside[key] = list(outside)
            self.notes.append(extrapolation(name, key, seen, outside))
        return _once(numbers)

    def _keys(self, settings: Mapping[str, Any]) -> list[str]:
        """Give the variables that label the result."""
        variables = self.variables
        names = [x for x in self.rates.keys if x != "when"]
        names += [v for part in self.parts if part.condition for v in part.condition.variables]
        if self.rest:
            names = ["state", "to", *names, *self.needed]
        by_time = [v for v in self.needed if variables.follows_time(v)]
        changing = by_time + [
            v for v in self.needed if column_name(v) in self.definition.records.varying
        ]
        has_time = any("time" in parameter.written_variables for parameter in self.parameters)
        if changing and set(changing) <= set(settings) and not has_time:
            names = [x for x in names if x != "time"]
        names = ["time" if x in by_time and x not in settings else x for x in names]
        if not all(map(variables.follows_cell, settings)):
            names = [x for x in names if x != "id"]
        return _once([*names, *settings])

    def _by_animal(self, keys: list[str], settings: Mapping[str, Any]) -> bool:
        levels = self.variables.levels
        return any(
            x == "id" or (self.variables.is_individual(x) and x not in (*levels, *settings))
            for x in keys
        )

    def _frame(
        self, free: Mapping[str, list[Any]], keys: list[str]
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Give the variables, and the labels, of each rate; the index is that of its use."""
        variables = self.variables
        uses = self.uses
        names = [x for x in _once([*keys, *self.needed]) if not variables.follows_cell(x)]
        frame = variables.at(names, uses)
        table = pd.DataFrame(
            {x: self._label(frame[x]) for x in keys if x in names and x not in free}, uses.index
        )
        is_whole = (table.notna().all(axis=1) | uses["fixed"].isna()).to_numpy()
        columns = [uses["state"], uses["to"], *(table[x] for x in table)]
        _, among_whole = distinct((x[is_whole] for x in columns), is_whole.sum())
        firsts = np.flatnonzero(is_whole)[among_whole]

        sizes = [len(firsts), *map(len, free.values())]
        remedy = "Give at fewer values, or set more of the variables."
        limits.check(int(np.prod(sizes, dtype=object)), _MOST_ROWS, "rates to predict", remedy)
        first, *chosen = np.indices(sizes).reshape(len(sizes), -1)
        frame = frame.iloc[firsts[first]].copy()
        table = table.iloc[firsts[first]].copy()
        for (key, values), codes in zip(free.items(), chosen, strict=True):
            table[key] = pd.Categorical.from_codes(codes, pd.Index(values))
            frame[key] = np.asarray(table[key])
        if "time" in keys:
            t = pd.Index(self.definition.records.occasions).get_indexer(pd.Index(frame["time"]))
            timed = [x for x in names if variables.follows_time(x) and x not in free]
            for key, column in variables.frame(timed, np.zeros(len(t), int), t).items():
                frame[key] = table[key] = column.array
        return frame, table

    def _label(self, column: pd.Series) -> pd.Series:
        """Give a variable in its classes, if nothing sees more of it."""
        name = column.name
        conditions = [part.condition for part in self.parts if part.condition]
        if self.rest:
            conditions += [rule.condition for x in self.parameters for rule in x.rules]
        is_in_formula = any(name in c.argument.variables for c in self.components)
        if name == "time" or not is_in_formula or any(name in x.variables for x in conditions):
            return column
        return coarsen(column, self.components)

    def _rest_of(self, state: int, to: int) -> Any:
        (rest,) = (x for x in _row(*self.cells[state, to]) if x.value == REST)
        return self.variables.labels.get_loc(rest.to)

    def _cell_labels(self, names: list[str], state: Any, to: Any) -> dict[str, Any]:
        variables = self.variables
        nowhere = np.zeros(len(to), int)
        names = [x for x in names if variables.follows_cell(x)]
        labels = variables.frame(names, nowhere, nowhere, state, to)
        if self.rest:
            # Rows that share a name, like the classes of a mixture, each sum to 1 on their own.
            for key, codes in (("state", state), ("to", to)):
                if labels[key].nunique() < len(set(codes)):
                    labels[key] = pd.Categorical.from_codes(codes, variables.labels)
        return {str(key): column for key, column in labels.items()}

    def _chosen(self, key: str, column: pd.Series, labels: list[str]) -> pd.Categorical:
        levels = {label_text(level): level for level in column.dropna()}
        for label in labels:
            if label not in levels:
                raise BayesdemogError(
                    f"at: {self.rates.name} has no {key} '{label}'. {suggestion(label, levels)}"
                )
        chosen = [levels[label] for label in labels]
        return pd.Categorical(column.astype(object).where(column.isin(chosen)), chosen)

    def _by_cell(self, uses: pd.DataFrame) -> Iterator[tuple[Step, Cell, Any]]:
        for key, rows in uses.groupby(["state", "to"]).indices.items():
            yield *self.cells[key], rows

    def _fitted(self, uses: pd.DataFrame, is_rest: Any) -> tuple[Floats, list[WeightedRates]]:
        """Take each cell from the fit's own rates, and the rest as what its row leaves."""
        every = self.predictor.uses
        offset = np.zeros(len(uses))
        for step, cell, rows in self._by_cell(uses):
            offset[rows] = _left_by_numbers(step, cell) * is_rest[rows]
        row, _ = distinct([every["rest"]], len(every))
        position = every.index.get_indexer(uses.index)
        weights = picking(np.where(is_rest, -1, position), len(every))
        weights -= (
            picking(np.where(is_rest, row[position], -1), len(every)) @ picking(row, len(every)).T
        )
        sources: list[WeightedRates] = []
        for rates in (self.definition.rates_of(x.name) for x in self.parameters):
            place = np.full(len(every), -1)
            place[every.index.get_indexer(pd.Index(rates.uses))] = rates.slots[0]
            if len(rates.table):
                of_parameter = weights @ picking(place, len(rates.table))
                sources.append(
                    WeightedRates(rates.name, rates.values, of_parameter, is_fitted=True)
                )
        return offset + weights @ every["fixed"].fillna(0).to_numpy(), sources

    def _predicted(
        self, frame: pd.DataFrame, uses: pd.DataFrame, is_rest: Any
    ) -> tuple[Floats, list[WeightedRates]]:
        """Evaluate the formulas in each cell, and the rest as what its row leaves."""
        frame = self._filled(frame)
        offset = np.zeros(len(uses))
        sources = []
        for step, cell, rows in self._by_cell(uses):
            offset[rows] = _left_by_numbers(step, cell) * is_rest[rows]
            for each in (x for x in _row(step, cell) if x.parameter):
                some = rows if each == cell else rows[is_rest[rows]]
                if len(some):
                    entries = np.where(is_rest[some], -1.0, 1.0), (some, np.arange(len(some)))
                    weights = sparse.csr_array(entries, shape=(len(uses), len(some)))
                    values = self._formula(step, each, frame.iloc[some])
                    sources.append(WeightedRates(str(each.parameter), values, weights))
        return offset, sources

    def _formula(self, step: Step, cell: Cell, frame: pd.DataFrame) -> Any:
        prediction = self.predictor.predict(step, cell, frame)
        to_user = self.definition.likelihood.to_user
        return lambda coefficients: prediction.values((to_user @ coefficients.T).T)

    def _filled(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Fill the gaps of variables, which the model allows only where no formula reads them."""
        imputed = {v for c in self.components if c.function == "mi" for v in c.argument.variables}
        seen = self.variables.at([str(x) for x in frame if x not in imputed], self.uses)
        return frame.fillna({key: x.dropna().iloc[0] for key, x in seen.items() if x.notna().any()})


def _as_levels(key: str, values: list[Any], seen: pd.Series) -> list[Any]:
    """Give the levels of a factor that some values in `at` name."""
    levels = {label_text(level): level for level in seen.cat.categories}
    labels = [label_text(value) for value in values]
    for label in labels:
        if label not in levels:
            raise BayesdemogError(f"at: {key} is never '{label}'. {suggestion(label, levels)}")
    return _once(levels[label] for label in labels)


def _as_numbers(key: str, values: list[Any]) -> pd.Series:
    """Give some values in `at` as finite numbers."""
    numbers = pd.to_numeric(pd.Series(values, dtype=object), errors="coerce").astype(float)
    if not np.isfinite(numbers).all():
        wrong = values[int(np.isfinite(numbers).argmin())]
        raise BayesdemogError(f"at: {key} takes numbers, not '{wrong}'. Correct it.")
    return numbers


def _once(items: Iterable[Any]) -> list[Any]:
    return list(dict.fromkeys(items))


def _row(step: Step, cell: Cell) -> list[Cell]:
    return [x for x in step.cells if x.row == cell.row]


def _left_by_numbers(step: Step, cell: Cell) -> float:
    return 1 - sum(x.value for x in _row(step, cell) if not isinstance(x.value, str))
