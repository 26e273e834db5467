"""Make one value for each animal, or for each animal and occasion, of its rows' other columns."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesdemog.base import BayesdemogError, Flags, Floats, Integers, counted, listing
from bayesdemog.data.histories import Varying
from bayesdemog.data.rows._options import RowOptions
from bayesdemog.data.tables import (
    Choice,
    Column,
    Question,
    Table,
    ask,
    cell_text,
    doubt,
    far_values,
    heading_words,
)

_UNKNOWN = re.compile(
    r"u|unk|unkn|\?+|-+|nd|(un|not ?|in)(known|determined|determinate|sexed|aged|recorded|sure)",
    re.IGNORECASE,
)
_OF_AGE = {"age", "ageclass", "stage", "class"}
# The words of a heading that describes a visit, and never the animal.
_OF_THE_VISIT = re.compile(
    r"observers?|obs|ringer|bander|recorder|initials|remarks?|notes?|comments?|time|hour|trap|"
    r"detector|net|station|lat|latitude|lon|longitude|easting|northing|weather|record|row"
)
_PADDING = {"id", "no", "nr", "number", "code", "name", "of", "day", "capture", "field"}
_OF_TIME = {"date", "day", "month", "year", "occasion", "session", "night", "visit", "recapture"}


@dataclass(frozen=True)
class Visits:
    """Whose each row is, and when."""

    animal: Integers  # numbered from 0, with none left out
    when: Integers  # anything that sorts as time does
    name: Callable[[int], str]  # of a row's animal in a message, as "the animal 'a'"
    kept: Flags | None = None  # the rows that count, if not all
    occasion: Integers | None = None  # from 0, for a covariate "by occasion"
    n_occasions: int = 0

    @property
    def n_animals(self) -> int:
        """The number of animals, whether or not their rows count."""
        return int(self.animal.max()) + 1


@dataclass
class Covariates:
    """What the columns say of the animals, in the order of their numbers."""

    constant: list[Column] = field(default_factory=list)
    by_occasion: dict[str, Varying] = field(default_factory=dict)
    factors: dict[str, Any] = field(default_factory=dict)  # the option, for the constant ones

    def take(self, animals: Integers) -> "Covariates":
        """Keep these animals, in this order."""
        return Covariates(
            [column.take(animals) for column in self.constant],
            {name: Varying(x.numbers[animals], x.levels) for name, x in self.by_occasion.items()},
            self.factors,
        )


def animal_columns(
    table: Table,
    visits: Visits,
    options: RowOptions,
    needed: Collection[str] = (),
    asks: bool = True,
    other_choices: Callable[[Column], Sequence[Choice]] = lambda _: (),
    carries_on: bool = False,
    of_the_visit: Collection[str] = (),
) -> Covariates:
    """Keep the table's remaining columns as `covariates` says.

    A column without a rule must agree within each animal. If it does not, it is asked about where
    a list names it, it is `needed`, or it is a factor; and where there is no `covariates` and the
    reader `asks`, unless it is `of_the_visit` or such as the observer. Otherwise it is left out
    with a note. `other_choices` gives the roles that the reader could find for such a column.
    With `carries_on`, a value by occasion holds until the animal's next one.
    """
    levels = {table.get(name, "factors").name: x for name, x in options.factors.items()}
    rules: dict[str, str] = {}
    if isinstance(options.covariates, dict):
        for name, stated in options.covariates.items():
            rules[table.get(name, "covariates").name] = stated
    required = {*needed, *levels}
    columns = table.columns
    if isinstance(options.covariates, list):
        columns = _listed_columns(table, options.covariates, required)
        required |= {column.name for column in columns}
    elif options.covariates is None and asks:
        others = [name for name in table.names if name not in of_the_visit]
        required |= {name for name in others if not describes_the_visit(name)}

    kept = Covariates()
    changing: dict[Column, str] = {}
    for column in columns:
        rule = rules.get(column.name)
        if rule == "by occasion":
            factor = replace(column, levels=levels.pop(column.name, column.levels))
            kept.by_occasion[column.name] = _by_occasion(factor, visits, table.notes, carries_on)
        elif rule is not None:
            kept.constant.append(by_rule(column, rule, visits, table.notes))
        else:
            rows, conflict = agreed_rows(column, _comparable(column), visits)
            if conflict:
                changing[column] = conflict
            if not conflict or column.name in required:
                kept.constant.append(column.take(rows))
    kept.factors = levels

    asked = {column: text for column, text in changing.items() if column.name in required}
    if asked:
        steady = [column.name for column in columns if column not in changing]
        ask(_changing(asked, steady, visits, options, other_choices))
    if left_out := [column.name for column in changing if column not in asked]:
        table.notes.append(f"{listing(left_out)}: left out, as the rows of one id differ in it.")
    return kept


def _listed_columns(table: Table, names: list[str], required: Collection[str]) -> list[Column]:
    """Give the columns that `covariates` lists and then the required ones; note the rest."""
    listed = [table.get(name, "covariates") for name in names]
    also = [column for column in table.columns if column.name in required]
    columns = list(dict.fromkeys([*listed, *also]))
    if unused := [column.name for column in table.columns if column not in columns]:
        table.notes.append(f"The columns {listing(unused)} were not used.")
    return columns


def agreed_rows(column: Column, values: Any, visits: Visits) -> tuple[Integers, str]:
    """Give, by animal, a row that holds its value, or any if it has none; and any conflict."""
    codes = pd.factorize(values)[0]
    rows = _any_rows(visits)
    filled = np.flatnonzero(codes >= 0)[::-1]
    rows[visits.animal[filled]] = filled  # the earliest is written last
    conflicts = (codes >= 0) & (codes != codes[rows][visits.animal])
    if not conflicts.any():
        return rows, ""
    row = int(conflicts.argmax())
    other = rows[visits.animal[row]]
    here, there = column.texts[column.codes[[row, other]]]
    return rows, (
        f"{column.unit} {column.lines[row]}, column '{column.name}': {visits.name(row)} has "
        f"conflicting rows: '{here[:40]}' here, and '{there[:40]}' on {column.unit} "
        f"{column.lines[other]}."
    )


def _any_rows(visits: Visits) -> Integers:
    rows = np.empty(visits.n_animals, np.intp)
    rows[visits.animal] = np.arange(len(visits.animal))
    return rows


def _comparable(column: Column) -> Any:
    """Give values that are equal where the cells mean the same, and NaN where they are empty."""
    if column.levels is None and column.is_numeric():
        spelt = pd.Series(column.texts, dtype=object).str.replace(",", ".")
        numbers = pd.to_numeric(spelt, errors="coerce")
        has_digits = spelt.str.contains(r"\d")
        keys = pd.factorize(numbers.astype(object).where(numbers.notna(), spelt))[0]
        return np.where(has_digits, keys, np.nan)[column.codes]
    return np.where(column.is_filled(), column.codes, np.nan)


def without_unknown(column: Column) -> Column:
    """Empty the cells such as U and "unknown"."""
    texts = ["" if _UNKNOWN.fullmatch(text) else text for text in column.texts]
    merged, distinct = pd.factorize(np.array(texts, object))
    levels = column.levels and [x for x in column.levels if not _UNKNOWN.fullmatch(str(x))]
    return replace(column, codes=merged[column.codes], texts=distinct, levels=levels)


def by_rule(column: Column, rule: str, visits: Visits, notes: list[str]) -> Column:
    """Give each animal's first, last, known or mean value."""
    if rule == "known":
        known = without_unknown(column)
        rows, conflict = agreed_rows(known, _comparable(known), visits)
        if conflict:
            choices = [
                Choice({"covariates": {column.name: x}}, f"to keep each animal's {x} value")
                for x in ("last", "first")
            ]
            ask(Question("changing column", f"{conflict} Correct one.", tuple(choices)))
        return known.take(rows)
    if rule == "mean":
        return _means(column, visits, notes)

    is_filled = ~np.isnan(_comparable(column))
    is_kept = np.ones(len(is_filled), bool) if visits.kept is None else visits.kept
    # The row that is wanted sorts last among its animal's, and so is written last.
    if rule == "first":
        order = np.lexsort((-np.arange(len(is_kept)), is_filled, -visits.when, is_kept))
    else:
        order = np.lexsort((visits.when, is_filled, is_kept))
    rows = _any_rows(visits)
    rows[visits.animal[order]] = order
    has_value = np.bincount(visits.animal, is_filled & is_kept) > 0
    if n_later := int((has_value & ~is_filled[rows]).sum()):
        notes.append(
            f"'{column.name}' is empty on the first row of {counted(n_later, 'animal')} with a "
            "later value, and so is missing there."
        )
    return column.take(rows)


def _means(column: Column, visits: Visits, notes: list[str]) -> Column:
    numbers = pd.Series(column.numbers())
    if visits.kept is not None:
        numbers = numbers.where(visits.kept)
    codes, means = pd.factorize(numbers.groupby(visits.animal).mean(), use_na_sentinel=False)
    _doubt_hidden_values(column, numbers.to_numpy(float), means.to_numpy(float), notes)
    merged, texts = pd.factorize(np.array([cell_text(mean) for mean in means], object))
    lines = column.lines[_any_rows(visits)]
    return Column(column.name, merged[codes], texts, lines, column.unit, ".", True)


def _doubt_hidden_values(column: Column, numbers: Floats, means: Floats, notes: list[str]) -> None:
    """Doubt such as -999, where the means hide it from the checks of the histories."""
    hidden = np.setdiff1d(far_values(numbers), means)
    if len(hidden):
        text = (
            f"{column.place(np.isin(numbers, hidden))}: {listing((f'{x:.12g}' for x in hidden), 4)}"
            ", far from the other values, went into a mean. If that stands for a missing value, "
            "empty those cells; if it is a slip, correct it."
        )
        notes.append(doubt(f"On {text}", "far value"))


def _by_occasion(column: Column, visits: Visits, notes: list[str], carries_on: bool) -> Varying:
    """Give the mean of an occasion's numbers, or the first of its labels.

    An occasion without a row has NaN; or with `carries_on`, the latest value before it.
    """
    if visits.occasion is None:
        raise BayesdemogError(
            f"covariates: '{column.name}' cannot be kept by occasion in this kind of table. Keep "
            'its "first", "last" or "mean" value.'
        )
    values = column.values()
    levels = values.categories if isinstance(values, pd.Categorical) else None
    if levels is not None:
        values = np.where(values.codes < 0, np.nan, values.codes)
    is_used = ~np.isnan(values) & (visits.occasion >= 0) & (visits.occasion < visits.n_occasions)
    if visits.kept is not None:
        is_used &= visits.kept
    rows = np.flatnonzero(is_used)
    rows = rows[np.argsort(visits.when[rows], kind="stable")]
    places = visits.animal[rows].astype(np.int64) * visits.n_occasions + visits.occasion[rows]
    cells = pd.Series(values[rows]).groupby(places)
    chosen = cells.mean() if levels is None else cells.first()
    if n_several := int((cells.min() != cells.max()).sum()):
        which = "mean" if levels is None else "first"
        notes.append(
            f"'{column.name}' differs within an animal's occasion {counted(n_several, 'time')}; "
            f"the {which} was kept."
        )
    numbers = np.full((visits.n_animals, visits.n_occasions), np.nan)
    numbers.flat[chosen.index.to_numpy()] = chosen.to_numpy()
    if levels is None:
        _doubt_hidden_values(column, np.where(is_used, values, np.nan), chosen.to_numpy(), notes)
    if carries_on:
        latest = np.full_like(numbers, np.nan)
        latest.flat[chosen.index.to_numpy()] = cells.last().to_numpy()
        carried = pd.DataFrame(latest).ffill(axis=1).to_numpy()
        numbers = np.where(np.isnan(numbers), carried, numbers)
    return Varying(numbers, levels)


def _changing(
    conflicts: dict[Column, str],
    steady: list[str],
    visits: Visits,
    options: RowOptions,
    other_choices: Callable[[Column], Sequence[Choice]],
) -> Question:
    """Ask about all the columns that vary within an animal, so that one answer settles them."""
    first, *others = conflicts
    text = conflicts[first]
    if others:
        text += f" The rows of an animal differ in {listing(repr(x.name) for x in others)} too."
    text += " Correct them if they are slips."
    rules = {column.name: _likely_rule(column, visits) for column in conflicts}
    suited = {name: rule for name, rule in rules.items() if rule is not None}
    choices = []
    if suited:
        outcome = 'to keep them so (a rule is "first", "last", "known", "mean" or "by occasion")'
        if rest := [name for name in rules if name not in suited]:
            outcome += f" and leave out {listing(rest)}"
        choices.append(Choice({"covariates": suited}, outcome))
    if not isinstance(options.covariates, dict):
        choices.append(Choice({"covariates": steady}, "to keep only the columns that do not vary"))
    if not others:
        choices += other_choices(first)
    else:
        for column in conflicts:
            if rules[column.name] == "first":
                choices += other_choices(column)[:1]
    return Question("changing column", text, tuple(choices))


def describes_the_visit(heading: str) -> bool:
    """Say whether a heading is such as "observer" or "trap no.", and so not the animal's."""
    words = [re.sub("(id|no)$", "", x) for x in heading_words(heading) if x not in _PADDING]
    return bool(words) and all(map(_OF_THE_VISIT.fullmatch, words))


def _likely_rule(column: Column, visits: Visits) -> str | None:
    """Suggest a rule; None for a column that describes the visit and not the animal."""
    words = heading_words(column.name)
    if describes_the_visit(column.name) or _OF_TIME.issuperset(words):
        return None
    if _OF_AGE.intersection(words):
        return "first"
    known = without_unknown(column)
    if not agreed_rows(known, _comparable(known), visits)[1]:
        return "known"
    is_measured = column.levels is None and column.is_numeric()
    return "by occasion" if is_measured and visits.occasion is not None else "first"
