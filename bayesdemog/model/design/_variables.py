"""The variables that formulas may use, and the classes of animal that they tell apart."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesdemog.base import (
    BayesdemogError,
    Flags,
    Integers,
    distinct,
    label_text,
    limits,
    listing,
    suggestion,
)
from bayesdemog.data.histories import NO_SURVEY, Records, Shares, Varying, shares_of
from bayesdemog.data.series import stated_covariate
from bayesdemog.data.tables import column_name
from bayesdemog.families.grammar import Grammar
from bayesdemog.model.formulas import BUILT_IN

_UNLESS_TAKEN = ("since_marking", "age_at_marking")  # a user's variable of that name wins
_RESULT_COLUMNS = (
    "parameter", "estimate", "sd", "lower", "upper", "r_hat", "ess_bulk", "note",
    "fixed", "where", "when", "truth", "ridge", "prior_overlap", "chain", "draw", "row",
)  # fmt: skip


def align_covariates(
    covariates: Mapping[str, Any] | pd.DataFrame | None, occasions: pd.Index
) -> pd.DataFrame:
    """Give one row for each occasion; a value that is not given is missing."""
    labels = [label_text(occasion) for occasion in occasions]
    aligned = {}
    if not isinstance(covariates, Mapping | pd.DataFrame | None):
        raise BayesdemogError(
            "covariates should be a table from names to Series indexed by occasion."
        )
    for name, values in ({} if covariates is None else covariates).items():
        series = _by_occasion(name, values, labels)
        aligned[str(name)] = series.reindex(labels).reset_index(drop=True)
    return pd.DataFrame(aligned, index=pd.RangeIndex(len(labels)))


def _by_occasion(name: str, values: Any, labels: list[str]) -> pd.Series:
    """Give one covariate as floats or as a factor, indexed by the text of its occasions."""
    if not isinstance(values, pd.Series | Mapping):
        raise BayesdemogError(
            f"The covariate '{name}' does not say which value is for which occasion. Give "
            f"it as a Series or dict indexed by occasion ({listing(labels, 3)})."
        )
    series = pd.Series(values).infer_objects().rename(index=label_text)
    if series.index.has_duplicates:
        twice = series.index[series.index.duplicated()][0]
        raise BayesdemogError(f"The covariate '{name}' has two values for {twice}; keep one.")
    series = stated_covariate(str(name), series, can_ask=False)
    if pd.api.types.is_any_real_numeric_dtype(series):
        return series.astype(float)
    if series.dtype == object and any(map(_is_number, series.dropna())):
        raise BayesdemogError(f"The covariate '{name}' mixes numbers and text; give one kind.")
    return series.astype("category")


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _trait_levels(table: Mapping[str, str], labels: pd.Index) -> pd.Categorical:
    """Give each label's level: numbers in their order, and text in the order given."""
    levels: list[Any] = list(dict.fromkeys(table.values()))
    values = pd.Categorical([table.get(label) for label in labels], levels)
    if not all(re.fullmatch("0|[1-9][0-9]{0,8}", level) for level in levels):
        return values
    return values.rename_categories(int).reorder_categories(sorted(map(int, levels)))


def known_levels(trait: str, grammar: Grammar, records: Records) -> pd.Categorical:
    """Give each record's level of a trait, where the column of that name has one."""
    column = records.covariates.get(column_name(trait), np.full(len(records.events), np.nan))
    known = pd.Categorical(column)
    levels = set(grammar.traits[trait].values())
    known = known.remove_unused_categories().rename_categories(label_text)
    strangers = [level for level in known.categories if level not in levels]
    if strangers:
        raise BayesdemogError(
            f"This Family was made for data with no {trait} '{strangers[0]}'. Give its name and "
            "options again, in its place."
        )
    return known


def _followed(records: Records) -> Flags:
    """Mark, by (record, occasion), the occasions after the first capture that a history covers."""
    t = np.arange(records.n_occasions)
    return np.asarray((t > records.first[:, None]) & (t <= records.last[:, None]))


class Variables:
    """Values of variables by class of animal and occasion.

    Records share a class if they have the same first event, span and gaps, and agree
    in every variable that the model uses.
    """

    def __init__(
        self,
        grammar: Grammar,
        records: Records,
        covariates: pd.DataFrame,
        demands: Sequence[tuple[str, str]],
    ) -> None:
        self._records = records
        self._covariates = covariates
        self.labels = pd.Index(grammar.labels)
        self.traits = {
            name: _trait_levels(table, self.labels)
            for name, table in grammar.traits.items()
            if name != "state"
        }
        state_names = [grammar.state_name(label) for label in self.labels]
        states = pd.Categorical(state_names, list(dict.fromkeys(state_names)))
        self._by_label = {"state": states, "to": states, **self.traits}
        self._known = {name: known_levels(name, grammar, records) for name in grammar.partly_known}
        taken = {*records.covariates, *records.varying, *covariates, *self.traits}
        self._derived = [name for name in _UNLESS_TAKEN if name not in taken]
        for name, place in demands:
            self._check_name(name, place)
        used = list(dict.fromkeys(name for name, _ in demands))
        self._fixed, self._varying = self._columns_of_animals(used)

        followed = _followed(records)
        surveyed = followed & (records.events != NO_SURVEY)
        shares = shares_of(records)
        keys = self._class_keys(used)
        if (surveyed != followed).any():
            keys.append(surveyed)
        if shares:
            keys.extend(shares)
        self.class_of, self.record_of = distinct(keys, len(records.events))
        limits.check(
            len(self.record_of) * records.n_occasions * len(grammar.states),
            limits.MODEL_CELLS,
            "combinations of class of animal, occasion and state",
            "Put individual covariates in classes, or fit part of the data.",
        )
        self.first = records.first[self.record_of]
        self.last = records.last[self.record_of]
        self.surveyed = surveyed[self.record_of]
        self.shares = Shares(*(x[self.record_of] for x in shares)) if shares else None
        self.levels = self._levels_of_factors(used)

    def _columns_of_animals(
        self, used: list[str]
    ) -> tuple[dict[str, pd.Series], dict[str, Varying]]:
        """Find the animals' covariates that are used: the lasting ones, and those that vary."""
        records = self._records
        others = (*BUILT_IN, *self._derived, *self._covariates, *self.traits)
        lasting = {}
        varying = {}
        for name in used:
            if name in others:
                continue
            key = column_name(name)  # the readers put columns in lower case; formulas need not
            if key in records.covariates:
                lasting[name] = records.covariates[key]
            if key in records.varying:
                varying[name] = records.varying[key]
        if "id" in used:
            ids = records.names()
            lasting["id"] = pd.Series(pd.Categorical(ids, pd.unique(ids)))
        return lasting, varying

    def _class_keys(self, used: list[str]) -> list[Any]:
        """Give, by record, the span, the first event and the variables that part the classes."""
        records = self._records
        keys: list[Any] = [records.first, records.last, records.first_events]
        keys += [*self._fixed.values(), *self._known.values()]
        keys += [values.numbers for values in self._varying.values()]
        if "age" in used or "age_at_marking" in used:
            keys.append(records.age)
        return keys

    def _levels_of_factors(self, used: list[str]) -> dict[str, Sequence[Any]]:
        nothing = np.zeros(0, int)
        empty = self.frame(used, nothing, nothing, nothing, nothing)
        return {
            str(name): list(column.cat.categories)
            for name, column in empty.items()
            if isinstance(column.dtype, pd.CategoricalDtype)
        }

    def _check_name(self, name: str, place: str) -> None:
        records = self._records
        columns = [*records.covariates, *records.varying]
        known = [*BUILT_IN, *self._derived, *self.traits, *columns, *self._covariates]
        if name not in known and column_name(name) not in columns:
            hint = " Put a label in quotes." if place.startswith("the fixed") else ""
            raise BayesdemogError(
                f"{place}: there is no variable '{name}'. {suggestion(name, known)}{hint}"
            )
        if name in _RESULT_COLUMNS:
            raise BayesdemogError(f"{place}: results use the name '{name}'; rename the variable.")
        # A partly known trait is rightly both a trait and a column.
        n_meanings = 2 if name in self._known else 1
        if known.count(name) > n_meanings:
            raise BayesdemogError(f"{place}: {self._two_meanings(name, name in columns)}")

    def _two_meanings(self, name: str, is_column: bool) -> str:
        owner = f"a column of {self._records.source}" if is_column else "a covariate"
        if name in BUILT_IN:
            other = "a built-in variable"
        elif name in self.traits:
            other = "a trait of the family"
        else:
            other = "a covariate"
        remedy = "Rename it."
        if name == "age":
            remedy = (
                'If it is the age at marking, read the data with age="age". To use the column as '
                "it is, write Age in the formula, or rename it."
            )
        return f"'{name}' is both {owner} and {other}. {remedy}"

    @property
    def elapsed(self) -> dict[Any, float]:
        """The time from the first occasion to each."""
        times = np.append(0.0, np.cumsum(self._records.intervals)).round(9)
        return dict(zip(self._records.occasions, times, strict=True))

    def follows_time(self, name: str) -> bool:
        """Say whether a variable depends on the occasion alone."""
        return name == "trend" or name in self._covariates

    def follows_cell(self, name: str) -> bool:
        """Say whether a variable depends on the labels of a cell alone."""
        return name in self._by_label

    def of_cell(self, names: Sequence[str], state: int, to: int) -> tuple[int, ...]:
        """Give a key that is equal for cells which these variables cannot tell apart."""
        return tuple(
            self._by_label[name].codes[to if name == "to" else state]
            for name in names
            if name in self._by_label
        )

    def agree(self, label: str, classes: Integers) -> Flags:
        """Say whether what is known of these classes' traits allows a label."""
        agrees = np.ones(len(classes), bool)
        for name, known in self._known.items():
            level = self.traits[name][self.labels.get_loc(label)]
            if pd.notna(level):
                recorded = known[self.record_of[classes]]
                agrees &= np.asarray(recorded.isna() | (recorded == label_text(level)))
        return agrees

    def is_individual(self, name: str) -> bool:
        """Say whether a variable may differ between any two animals."""
        return name in self._fixed or name in self._varying

    def frame(
        self,
        names: Sequence[str],
        classes: Integers,
        t: Integers,
        state: Any = None,
        to: Any = None,
    ) -> pd.DataFrame:
        """Give the variables at these classes and occasions; `state` and `to` index `labels`."""
        data = self._records
        records = self.record_of[classes]
        elapsed = np.append(0.0, np.cumsum(data.intervals))
        columns: dict[str, Any] = {}
        for name in names:
            if name in ("time", "cohort"):
                codes = t if name == "time" else self.first[classes]
                columns[name] = pd.Categorical.from_codes(codes, data.occasions)
            elif name in self._by_label:
                codes = np.broadcast_to(to if name == "to" else state, len(t))
                columns[name] = self._by_label[name][codes]
            elif name in ("trend", "age"):
                origin = (
                    0.0 if name == "trend" else elapsed[self.first[classes]] - data.age[records]
                )
                # Ten intervals of 0.1 must reach the class that begins at 1.
                columns[name] = np.round(elapsed[t] - origin, 9)
            elif name in self._derived:
                since = np.round(elapsed[t] - elapsed[self.first[classes]], 9)
                columns[name] = since if name == "since_marking" else data.age[records]
            elif name in self._fixed:
                columns[name] = self._fixed[name].array[records]
            elif name in self._varying:
                columns[name] = self._varying[name].at(records, t)
            else:
                columns[name] = self._covariates[name].array[t]
        return pd.DataFrame(columns, index=pd.RangeIndex(len(t)))

    def at(self, names: Sequence[str], uses: pd.DataFrame) -> pd.DataFrame:
        """Give the variables for some rows of `Layout.uses`, under the same index."""
        where = (uses[column].to_numpy() for column in ("class", "t", "state", "to"))
        return self.frame(names, *where).set_axis(uses.index)

    def require(self, names: Sequence[str], uses: pd.DataFrame, place: str) -> None:
        """Refuse a missing value in any of these variables."""
        for name, column in self.at(names, uses).items():
            is_missing = column.isna().to_numpy()
            if is_missing.any():
                raise BayesdemogError(f"{place}: {self._lack(str(name), uses[is_missing])}")

    def _lack(self, name: str, uses: pd.DataFrame) -> str:
        """Say where a variable is missing and what to do, from the uses that lack it."""
        records = self._records
        t = uses["t"].to_numpy()
        hint = ""
        if name not in (*BUILT_IN, *self._derived):
            hint = f" Or write mi({name}) in the formula, to estimate what is missing."
        if name in self._covariates:
            return (
                f"the covariate '{name}' has no value for "
                f"{listing(records.occasions[np.unique(t)])}. Add it; survival from 2005 to 2006 "
                f"takes the value for 2005.{hint}"
            )
        if name in self.traits:
            return (
                f"the row '{self.labels[uses['state'].iloc[0]]}' has no {name}. "
                "Remove the variable, or give that row the trait in the family."
            )
        is_age = name in ("age", "age_at_marking")
        what = "the age at marking" if is_age else f"the covariate '{name}'"
        when = f" on occasion {records.occasions[t[0]]}" if name in self._varying else ""
        animal = records.describe(self.record_of[uses["class"].iloc[0]])
        return (
            f"{what} is missing{when} for {animal}. Fill it in, or leave out the animal or the "
            f"variable.{hint}"
        )
