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
from bayesdemog.data.histories import NO_SURVEY, Records, Shares, shares_of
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
        if not pd.api.types.is_any_real_numeric_dtype(series):
            if (
                any(
                    isinstance(value, int | float) and not isinstance(value, bool)
                    for value in series.dropna()
                )
                and series.dtype == object
            ):
                raise BayesdemogError(
                    f"The covariate '{name}' mixes numbers and text; give one kind."
                )
            series = series.astype("category")
        else:
            series = series.astype(float)
        aligned[str(name)] = series.reindex(labels).reset_index(drop=True)
    return pd.DataFrame(aligned, index=pd.RangeIndex(len(labels)))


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
    for level in (level for level in known.categories if level not in levels):
        raise BayesdemogError(
            f"This Family was made for data with no {trait} '{level}'. Give its name and options "
            "again, in its place."
        )
    return known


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
        names = [grammar.state_name(label) for label in self.labels]
        self.traits = {
            name: _trait_levels(table, self.labels)
            for name, table in grammar.traits.items()
            if name != "state"
        }
        self._by_label = dict.fromkeys(
            ("state", "to"), pd.Categorical(names, [*dict.fromkeys(names)])
        )
        self._by_label |= self.traits
        self._known = {name: known_levels(name, grammar, records) for name in grammar.partly_known}
        taken = {*records.covariates, *records.varying, *covariates, *self.traits}
        self._derived = [name for name in _UNLESS_TAKEN if name not in taken]
        for name, place in demands:
            self._check_name(name, place)
        used = dict.fromkeys(name for name, _ in demands)
        # The readers put the names of columns in lower case; formulas need not.
        others = (*BUILT_IN, *self._derived, *covariates, *self.traits)
        columns = {name: column_name(name) for name in used if name not in others}
        self._varying = {
            name: records.varying[key] for name, key in columns.items() if key in records.varying
        }
        self._fixed = {
            name: records.covariates[key]
            for name, key in columns.items()
            if key in records.covariates
        }
        if "id" in used:
            ids = records.names()
            self._fixed["id"] = pd.Series(pd.Categorical(ids, pd.unique(ids)))

        events = records.events
        first = records.first
        last = records.last
        t = np.arange(records.n_occasions)
        followed = (t > first[:, None]) & (t <= last[:, None])
        surveyed = followed & (events != NO_SURVEY)
        keys = [first, last, records.first_events, *self._fixed.values(), *self._known.values()]
        keys += [values.numbers for values in self._varying.values()]
        keys += [records.age] * bool({"age", "age_at_marking"} & set(used))
        keys += [surveyed] * bool((surveyed != followed).any())
        shares = shares_of(records)
        if shares:
            keys.extend(shares)
        self.class_of, self.record_of = distinct(keys, len(first))
        limits.check(
            len(self.record_of) * len(t) * len(grammar.states),
            limits.MODEL_CELLS,
            "combinations of class of animal, occasion and state",
            "Put individual covariates in classes, or fit part of the data.",
        )
        self.first, self.last = first[self.record_of], last[self.record_of]
        self.surveyed = surveyed[self.record_of]
        self.shares = Shares(*(x[self.record_of] for x in shares)) if shares else None

        nothing = np.zeros(0, int)
        sample = self.frame(list(used), nothing, nothing, nothing, nothing)
        self.levels: dict[str, Sequence[Any]] = {
            str(name): list(column.cat.categories)
            for name, column in sample.items()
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
        if known.count(name) > 1 + (name in self._known):
            owner = f"a column of {records.source}" if name in columns else "a covariate"
            other = (
                "a built-in variable"
                if name in BUILT_IN
                else "a trait of the family"
                if name in self.traits
                else "a covariate"
            )
            remedy = (
                'If it is the age at marking, read the data with age="age". To use the column as '
                "it is, write Age in the formula, or rename"
                if name == "age"
                else "Rename"
            )
            raise BayesdemogError(f"{place}: '{name}' is both {owner} and {other}. {remedy} it.")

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
                own = known[self.record_of[classes]]
                agrees &= np.asarray(own.isna() | (own == label_text(level)))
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
        records = self._records
        classes = uses["class"].to_numpy()
        t = uses["t"].to_numpy()
        for name, column in self.at(names, uses).items():
            missing = column.isna().to_numpy()
            if not missing.any():
                continue
            hint = f" Or write mi({name}) in the formula, to estimate what is missing."
            hint *= name not in (*BUILT_IN, *self._derived)
            if name in self._covariates:
                raise BayesdemogError(
                    f"{place}: the covariate '{name}' has no value for "
                    f"{listing(records.occasions[np.unique(t[missing])])}. Add it; an interval "
                    f"goes by the occasion that it leaves.{hint}"
                )
            at = int(missing.argmax())
            if name in self.traits:
                raise BayesdemogError(
                    f"{place}: the row '{self.labels[uses['state'].iloc[at]]}' has no {name}. "
                    "Remove the variable, or give that row the trait in the family."
                )
            what = (
                "the age at marking"
                if name in ("age", "age_at_marking")
                else f"the covariate '{name}'"
            )
            when = f" on occasion {records.occasions[t[at]]}" if name in self._varying else ""
            raise BayesdemogError(
                f"{place}: {what} is missing{when} for "
                f"{records.describe(self.record_of[classes[at]])}. Fill it in, or leave out "
                f"the animal or the variable.{hint}"
            )
