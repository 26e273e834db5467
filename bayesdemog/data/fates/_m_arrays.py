"""m-arrays: releases by the occasion on which they were next met, alive or dead."""

import re
from dataclasses import replace
from typing import Annotated, Any, Literal, Unpack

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
    distinct,
    label_text,
    listing,
    validate,
)
from bayesdemog.data.fates._assemble import (
    ALIVE,
    DEAD,
    TEXTS,
    Rows,
    assemble,
    blank_cells,
    column_of,
    fail,
    refuse_options,
    refuse_rows,
    stated,
    whole_numbers,
)
from bayesdemog.data.fates._mark_files import as_recoveries
from bayesdemog.data.fates._options import TableOptions
from bayesdemog.data.formats import AGE_NAMES, Role, event_code, unit_of
from bayesdemog.data.histories import M_ARRAY, Histories, Records, as_read
from bayesdemog.data.keywords import ArrayKeywords, shows_options
from bayesdemog.data.rows import full_years
from bayesdemog.data.tables import (
    MISSING,
    Choice,
    Column,
    Question,
    QuestionsError,
    Source,
    Table,
    as_table,
    ask,
    check_occasions,
    column_name,
    doubt,
    heading_words,
    make_occasions,
    matching,
    one_pass,
    open_source,
    position,
    season_label,
    source_name,
)

_NEVER = re.compile(r"(never|not)((re)?(seen|sighted|caught|captured|covered|found|met)|again)*")
_COUNT_WORDS = ("number", "no", "n", "of", "total", "birds", "animals")
_RELEASE_NAMES = ("release", "occasion", "time", "year", "cohort", "release_year", "column1")
_RELEASED_NAMES = ("released", "releases", "marked", "ringed", "banded", "tagged", "r", "ri")
_TOTAL_NAMES = ("total", "n", "sum")
_NEXT_MET_NAMES = ("recaptured", "recapture", "resighted", "reencountered")
_CELL_NAMES = ("number", "n", "count", "freq", "frequency")
_NUMBERED = re.compile(r"[^\W\d]{0,12}[_. ]?([0-9]{1,9}(?:[./-][0-9]{1,4})?)")
# A footnote's mark or a remark in brackets; R turns either mark into a dot.
_REMARK = re.compile(r"(?<=\d)(\s*[(\[].*[)\]]|[\W\u00b9\u00b2\u00b3]+)$")
_LEFT_EMPTY = {"", "-", "\u2013"}
_BLANK = MISSING | _LEFT_EMPTY


_Positive = Annotated[Number, Field(gt=0)]


class ArrayOptions(TableOptions):
    """See `read_m_array`."""

    start: Label | None = None
    occasions: list[Label] | None = None
    intervals: list[_Positive] | _Positive | None = None
    no_survey: list[Label] = Field(default_factory=list)
    release: Role = None
    total: Literal["released", "never"] | None = None
    dead: bool = False
    pooled: bool = False
    recode: dict[Literal[""], Literal["0", 0]] = Field(default_factory=dict)


@shows_options(ArrayOptions)
def read_m_array(source: Source, **options: Unpack[ArrayKeywords]) -> Histories:
    """Read an m-array: releases by the occasion on which they were next met.

    A row is the animals released on one occasion, at one age, in one group. The columns are
    that occasion, one for each later occasion, and a total: ``never`` for those not met again,
    or ``released`` for all. ``age`` is the age at release, and the oldest stands for all older
    ones. Any other column is a group. `Histories.m_array` gives such a table.

    A table may instead have a row for each cell, with the columns ``released``,
    ``recaptured`` (an occasion, or "never") and ``number``.

    Parameters
    ----------
    source : str, path or pandas.DataFrame
        With no header, the rows are the occasions in order, and the last column is the total.
    total : {"never", "released"}, optional
        What the total is, where its name does not say.
    dead : bool
        Whether the animals are found dead. A column is then the year in which they died, so
        the first is the year of the first release.
    pooled : bool
        Whether cohorts are pooled, and the columns are years since marking, from 1.
    release : str or False, optional
        The column with the occasion of release. With none, each block's rows are in order.
    age : str or float, optional
        The column with the age at release, or that age.
    recode : dict, optional
        ``{"": "0"}`` says that a cell which is empty or NA after the release is a count of 0.
    start : int, float or str, optional
        The first occasion's label, such as 1981 or "1997/98". By default, the label
        in the file, or 1.
    occasions : list, optional
        The labels of all the occasions, in place of `start`.
    intervals : list of float or float, optional
        The time from each occasion to the next; 1 by default.
    no_survey : list, optional
        The occasions on which nobody looked.
    factors : dict, optional
        The levels of covariates, the reference first. Numbers listed here are labels.
    encoding, separator, decimal : str, optional
        A text file's encoding, field separator and decimal mark, if they cannot be told from it.
    sheet : str, optional
        The sheet of a workbook, or the table in an R file, if it has several.

    Returns
    -------
    Histories
        Each release of a live animal is a history that ends at its next capture. -2 ln L is
        that of the full histories, and models that need more of the past are refused.

    Examples
    --------
    >>> import pandas as pd
    >>> table = {"release": [2001, 2002], 2002: [11, 0], 2003: [2, 24], "never": [9, 36]}
    >>> read_m_array(pd.DataFrame(table)).m_array().reset_index()
       release  released  2002  2003  never
    0     2001        22    11     2      9
    1     2002        60     0    24     36
    """
    name = source_name(source)
    with one_pass(name):
        settings = validate(ArrayOptions, options)
        records = _records(_open(source, settings), settings, name)
    return as_read(records)


def total_of(heading: str) -> str | None:
    """Say whether a heading is that of the number "released", or "never" met again."""
    key = "".join(word for word in heading_words(heading) if word not in _COUNT_WORDS)
    if _NEVER.fullmatch(key):
        return "never"
    return "released" if key in _RELEASED_NAMES else None


def has_a_row_for_each_cell(names: list[str]) -> bool:
    """Say whether these are the headings of an m-array in its long form."""
    parts = (("released", "release"), _NEXT_MET_NAMES, _CELL_NAMES)
    return all(matching(names, usual) for usual in parts)


def _is_header(names: list[str]) -> bool:
    usual = (*_RELEASE_NAMES, *_TOTAL_NAMES, "v1")
    return bool(matching(names, usual)) or any(map(total_of, names))


def _open(source: Source, options: ArrayOptions) -> Table:
    table = as_table(open_source(source, options), options, _is_header, None)
    top = [column_name(column.texts[column.codes[0]]) for column in table.columns]
    if not table.has_header and _is_header(top):
        # Headings such as Y2 recur as the names of the rows, and so passed for data.
        table = as_table(open_source(source, options), options, _is_header, True)
    return table


def _records(table: Table, options: ArrayOptions, source: str) -> Records:
    if options.dead or options.pooled:
        refuse_options(options, ["no_survey"], "an array of recoveries, or a pooled one")
    if has_a_row_for_each_cell(table.names) and not any(map(_NUMBERED.fullmatch, table.names)):
        _widen(table)
    _plain_headings(table)
    release = _pop_release(table, options) if table.has_header else None
    totals = _pop_totals(table, options)
    release, later = _pop_later_occasions(table, release, options)
    counts = np.column_stack([_cells(column) for column in later])
    _drop_sums(table, counts)
    never = _never_met(counts, totals)

    # The columns that are left hold ages and groups. Rows that agree in all of them are a block.
    age = _age_at_release(table, options)
    if release is None:
        if options.release is None and not options.pooled:
            _check_no_release_column(table, age)
        _check_groups_are_filled(table, age)
    if groups := [name for name in table.names if name != age]:
        table.notes.append(f"The rows are grouped by {listing(groups)}.")
    block, _ = distinct((column.codes for column in table.columns), len(never))

    heads = _seasons_of_r([_head(column) for column in later])
    labels, first = _calendar(heads if table.has_header else None, release, block, options)
    place = later[0]
    _check_releases(place, counts, first, block)
    _check_empty_cells(later, first, labels, options, table.notes)

    row, cells, sizes = _history_of_each_count(counts, never, first, options.dead)
    frequency = column_of(" count of the cell", sizes, place.lines[row], place.unit)
    table.columns = [frequency, *(column.take(row) for column in table.columns)]
    history_options = _history_options(options, labels) | {"frequency": frequency.name, "age": age}
    last_event = DEAD if options.dead else ALIVE
    records = assemble(cells, table, frequency, history_options, source, TEXTS[: last_event + 1])
    refuse_rows(records, np.isnan(records.age), "the age at release is missing. Fill it in.")
    if labels:
        records = replace(records, time_unit=unit_of(labels, records.intervals))
    return _with_kind(records, options)


def _pop_later_occasions(
    table: Table, release: Column | None, options: ArrayOptions
) -> tuple[Column | None, list[Column]]:
    """Give the column of releases with its years in full, and the columns of counts in order."""
    later = [column for column in table.columns if _NUMBERED.fullmatch(column.name)]
    if table.has_header:
        release = _with_centuries(release, later, table.notes)
        later.sort(key=lambda column: position(_head(column)) or 0)
    if not later:
        raise BayesdemogError(
            "no column is headed by an occasion. Head each with its year or number, as in 1998."
        )
    _check_none_missed(table, later, options)
    table.columns = [column for column in table.columns if column not in later]
    return release, later


def _age_at_release(table: Table, options: ArrayOptions) -> str | float | None:
    """Give the option `age`, or else the name of a column that is headed as an age."""
    if options.age is not None:
        return options.age
    names = matching(table.names, ("age", "age_at_release", *AGE_NAMES))
    if not names:
        return None
    table.roles["age"] = f"'{names[0]}'"
    return names[0]


def _check_releases(place: Column, counts: Integers, first: Integers, block: Integers) -> None:
    """Refuse rows whose occasion of release, `first`, is too late or is taken already."""
    n_later = counts.shape[1]
    if (first >= n_later).any():
        fail(place, int(first.argmax()), "there are more rows than occasions. Remove those over.")
    refuse_rows(
        place,
        pd.DataFrame({"block": block, "first": first}).duplicated().to_numpy(),
        "an earlier row has the same occasion, age and group. Add the two, or a column for groups.",
    )
    is_before_release = np.arange(n_later) < first[:, None]
    refuse_rows(
        place,
        (counts * is_before_release).sum(axis=1) > 0,
        "animals are met before they are released. Correct the row. If the columns are years "
        "since marking, set pooled=True.",
    )


def _history_of_each_count(
    counts: Integers, never: Integers, first: Integers, are_dead: bool
) -> tuple[Rows, Integers, Integers]:
    """Give, for each count above zero, its row of the array, its history and its frequency."""
    n_later = counts.shape[1]
    array = np.column_stack([counts, never])
    row, column = array.nonzero()
    if not len(row):
        raise BayesdemogError("every count is zero, so there are no animals. Check the file.")
    is_met = column < n_later
    cells = blank_cells(len(row), n_later + 1)
    cells[np.arange(len(row)), first[row]] = ALIVE
    cells[is_met, column[is_met] + 1] = DEAD if are_dead else ALIVE
    sizes = array[row, column]
    if not are_dead:
        # A recapture ends this history, as a loss would; its release is in another row.
        sizes = np.where(is_met, -sizes, sizes)
    return row, cells, sizes


def _history_options(options: ArrayOptions, labels: list[str] | None) -> dict[str, Any]:
    """Give the options that `assemble` shares, with the file's labels unless others are stated."""
    shared = stated(options, "start", "occasions", "intervals", "factors", "no_survey")
    if not labels:
        return shared
    if "start" not in shared and "occasions" not in shared:
        return shared | {"occasions": labels}
    if options.start and position(labels[0]) not in (0, 1, position(options.start)):
        raise BayesdemogError(
            f"start is {options.start}, but the file's is {labels[0]}. Remove it."
        )
    return shared


def _with_kind(records: Records, options: ArrayOptions) -> Records:
    """Mark the histories as recoveries or as a live m-array, and note what that means."""
    facts: dict[str, Any] = {}
    notes = list(records.notes)
    if options.pooled:
        facts["pooled"] = True
        notes.append("The cohorts are pooled, so an occasion is a year since marking.")
    if options.dead:
        return as_recoveries(replace(records, facts=facts, notes=tuple(notes)))
    notes.append("This is an m-array, so an animal is counted once for each release.")
    facts["oldest"] = float(records.age.max())
    return replace(records, kind=M_ARRAY, facts=facts, notes=tuple(notes))


def _widen(table: Table) -> None:
    """Turn a row for each cell into a row for each release."""
    release = table.pop(matching(table.names, ("released", "release"))[0], "release")
    met = table.pop(matching(table.names, _NEXT_MET_NAMES)[0], "recaptured")
    sizes = whole_numbers(table.pop(matching(table.names, _CELL_NAMES)[0], "number"), "a count")
    is_never = np.array([total_of(text) == "never" for text in met.texts])
    times = _occasions_in(met, is_never)[met.codes]
    starts = _occasions_in(release)[release.codes]
    refuse_rows(met, times <= starts, "animals are met before they are released. Correct the row.")
    if not is_never.any():
        raise BayesdemogError(
            f"no row has \"never\" in '{met.name}'. Add the animals that were not met again."
        )
    row, firsts = distinct([release.codes, *(x.codes for x in table.columns)], len(sizes))
    refuse_rows(
        met,
        pd.DataFrame({"row": row, "time": times}).duplicated().to_numpy(),
        "an earlier row has the same occasions, age and group. Add the two.",
    )
    last = max(np.nanmax(times, initial=0), starts.max() + 1)
    check_occasions(int(last - starts.min()))
    spell = season_label if any("/" in text for text in release.texts) else str
    cells = {spell(t): times == t for t in range(int(starts.min()) + 1, int(last) + 1)}
    cells["never"] = np.isnan(times)
    table.columns = [x.take(firsts) for x in (*table.columns, replace(release, name="release"))]
    for heading, is_here in cells.items():
        counts = np.bincount(row[is_here], sizes[is_here], len(firsts)).astype(np.int64)
        table.columns.append(column_of(heading, counts, release.lines[firsts], release.unit))


def _occasions_in(column: Column, is_other: Flags | bool = False) -> Floats:
    """Place each distinct cell in time, as with 1998, 1998/99 or Y3; the others are NaN."""
    labels = [_NUMBERED.sub(r"\1", _REMARK.sub("", event_code(x)), 1) for x in column.texts]
    times = np.array([position(label) for label in _seasons_of_r(labels)], float)
    column.refuse(
        np.isnan(times) & ~np.array(is_other),
        lambda text: f"'{text[:40]}' is not an occasion. Correct it.",
    )
    return times


def _seasons_of_r(labels: list[str]) -> list[str]:
    """Give back the slash of seasons such as 2001/02, which R heads X2001.02."""
    seasons = [label.replace(".", "/") for label in labels]
    return labels if None in map(position, seasons) else seasons


def _plain_headings(table: Table) -> None:
    """Take the footnotes off the occasions' headings, and R's V1, V2 as no headings at all."""
    if not table.has_header:
        return
    if table.names == [f"v{j + 1}" for j in range(len(table.columns))]:
        table.has_header = False
        return
    for column in table.columns:
        plain = _REMARK.sub("", column.name)
        if plain != column.name and _NUMBERED.fullmatch(plain) and plain not in table.names:
            table.notes.append(f"The column '{column.name}' was read as the occasion {plain}.")
            column.name = plain
    # R writes the names of the rows too, though a column may give the occasions.
    has_row_names = table.names[0] == "column1" and table.columns[0].is_numeric()
    if has_row_names and matching(table.names[1:], _RELEASE_NAMES):
        del table.columns[0]


def _with_centuries(release: Column | None, later: list[Column], notes: list[str]) -> Column | None:
    """Spell years such as 99 and 00 in full, in the headings and in the column of releases."""
    releases = list(release.texts) if release else []
    short = [text.zfill(2) if text == "0" else text for text in (*releases, *map(_head, later))]
    labels = list(dict.fromkeys(short))
    years = dict(zip(labels, full_years(labels, notes), strict=True))
    if all(label == year for label, year in years.items()):
        return release
    full = [years[label] for label in short]
    for column, year in zip(later, full[len(releases) :], strict=True):
        column.name = year
    return release and replace(release, texts=np.array(full[: len(releases)], object))


def _check_none_missed(table: Table, later: list[Column], options: ArrayOptions) -> None:
    """Ask about a column of counts that would pass for a group, but is headed like an occasion."""
    settled = [column_name(str(name)) for name in (*options.factors, options.age)]
    first = table.columns.index(later[0])
    last = table.columns.index(later[-1])
    for j, column in enumerate(table.columns):
        texts = [text for text in column.texts if text.lower() not in _BLANK]
        if column in later or column.name in settled or not all(map(str.isdecimal, texts)):
            continue
        is_numbered = any(map(str.isdigit, column.name))
        is_among = first < j < last
        is_beside = is_numbered and j in (first - 1, last + 1)
        if texts and (is_among or is_beside):
            text = (
                f"the column '{column.name}' could be one more occasion. If it is, head it like "
                f"'{later[0].name}'."
            )
            levels = sorted(texts, key=int)
            group = Choice({"factors": {column.name: levels}}, "if it is a group")
            raise QuestionsError([Question("occasion", text, (group,))])


def _check_empty_cells(
    later: list[Column],
    first: Integers,
    labels: list[str] | None,
    options: ArrayOptions,
    notes: list[str],
) -> None:
    """Ask about cells after the release that hold no count. Many tables leave a 0 empty."""
    if options.recode:
        return
    texts = np.char.lower(np.column_stack([column.strings() for column in later]).astype(str))
    is_open = np.arange(len(later)) >= first[:, None]
    if options.occasions or options.start or not labels:
        occasions, _ = make_occasions(len(later) + 1, None, options.occasions, options.start, 1)
        labels = [label_text(occasion) for occasion in occasions]
    is_open &= ~np.isin(labels[1:], options.no_survey)
    is_blank = is_open & np.isin(texts, list(_BLANK))
    is_missing = is_blank & ~np.isin(texts, list(_LEFT_EMPTY))
    # A data frame or a workbook spells NA as an empty cell.
    is_unusual = later[0].unit == "row" or (is_open & (texts == "0")).any()
    is_unsurveyed = (is_blank == is_open).all(axis=0) & is_blank.any(axis=0)
    if not is_missing.any() and not (is_blank.any() and is_unusual) and not is_unsurveyed.any():
        return
    rows, columns = (is_missing if is_missing.any() else is_blank).nonzero()
    place = later[0]
    cells = listing(
        f"{place.unit} {place.lines[row]}, column '{later[t].name}'"
        for row, t in zip(rows, columns, strict=True)
    )
    choices = [Choice({"recode": {"": "0"}}, "if no animal was met there")]
    if is_unsurveyed.any() and not options.dead and not options.pooled:
        unsurveyed = [*options.no_survey, *np.array(labels[1:])[is_unsurveyed].tolist()]
        choices.insert(0, Choice({"no_survey": unsurveyed}, "if nobody looked"))
    remedy = "Fill in any count that is only missing."
    if is_missing.any():
        text = f"{cells}: the count is NA, though it comes after the release. {remedy}"
        ask(Question("empty cell", text, tuple(choices)))
    else:
        text = f"Empty cells after the release were read as 0: {cells}. {remedy}"
        notes.append(doubt(text, "empty cell", choices))


def _head(column: Column) -> str:
    """Give the occasion in a column's heading."""
    return _NUMBERED.sub(r"\1", column.name, 1)


def _drop_sums(table: Table, counts: Integers) -> None:
    """Leave out a column that adds up each row's cells, as it would pass for a group."""
    sums = counts.sum(axis=1).astype(str)
    for column in list(table.columns):
        if len(column.texts) > 1 and np.array_equal(column.strings(), sums):
            table.columns.remove(column)
            table.notes.append(f"The column '{column.name}' holds the rows' sums, and was skipped.")


def _check_no_release_column(table: Table, age: str | float | None) -> None:
    """Ask about a group that has a level for each occasion: its rows would all be the first."""
    for column in table.columns:
        is_timed = len(column.texts) > 2 and all(map(_NUMBERED.fullmatch, column.texts))
        if column.name != age and (is_timed or len(column.texts) == len(column.codes) > 1):
            text = f"the column '{column.name}' could be the occasion of release, or a group."
            choices = (
                Choice({"release": column.name}, "if it is the occasion"),
                Choice({"release": False}, "if it is a group, whose rows are the occasions"),
            )
            raise QuestionsError([Question("release", text, choices)])


def _check_groups_are_filled(table: Table, age: str | float | None) -> None:
    """Refuse gaps in a group where the rows' order within it gives their occasions."""
    for column in table.columns:
        if column.name != age and len(column.texts) > 1:
            column.refuse(
                [text.lower() in MISSING for text in column.texts],
                lambda _: (
                    "the group is missing, so the row's occasion of release is not known. Fill "
                    "it in, remove the column if it holds remarks, or add a column 'release'."
                ),
            )


def _pop_release(table: Table, options: ArrayOptions) -> Column | None:
    """Find the occasion of release. It may be called "released", as the total may."""
    column = table.pop_role("release", options.release, _RELEASE_NAMES)
    if column or options.release is False or "released" not in table.names:
        return column
    others = [x for x in table.names if total_of(x) == "never" or x in _TOTAL_NAMES]
    released = table.get("released", "release")
    if not others:
        return None
    later = [x for x in table.columns if _NUMBERED.fullmatch(x.name) or x.name in others]
    if released.is_numeric() and np.array_equal(released.numbers(), sum(map(_cells, later))):
        return None
    return table.pop("released", "release")


def _pop_totals(table: Table, options: ArrayOptions) -> dict[str, Column]:
    totals: dict[str, Column] = {}
    candidates = list(table.columns) if table.has_header else table.columns[-1:]
    for column in candidates:
        meaning = total_of(column.name)
        if not meaning and column.name not in _TOTAL_NAMES and table.has_header:
            continue
        meaning = meaning or options.total
        if not meaning:
            text = (
                f"the column '{column.name}' could count the animals released, or those never "
                "seen again."
            )
            choices = (
                Choice({"total": "released"}, "for the first"),
                Choice({"total": "never"}, "for the second"),
            )
            raise QuestionsError([Question("total", text, choices)])
        if meaning in totals:
            raise BayesdemogError(
                f"the columns '{totals[meaning].name}' and '{column.name}' could both be the "
                "total. Remove one, or name the occasion's with release=."
            )
        totals[meaning] = table.pop(column.name, "total")
    if not totals or options.total not in (None, *totals):
        raise BayesdemogError(
            "the array needs the number 'released' in each row, or the number 'never' seen again. "
            f"Give a column that name. Its totals are: {listing(x.name for x in totals.values())}."
        )
    return totals


def _cells(column: Column) -> Integers:
    """Give a column's counts; the cells before a release are often left empty."""
    texts = np.array(["0" if text.lower() in _BLANK else text for text in column.texts], object)
    return whole_numbers(replace(column, texts=texts), "a count")


def _never_met(counts: Integers, totals: dict[str, Column]) -> Integers:
    numbers = {key: whole_numbers(column, "a total") for key, column in totals.items()}
    if "released" not in numbers:
        return numbers["never"]
    never = numbers["released"] - counts.sum(axis=1)
    place = totals["released"]
    refuse_rows(place, never < 0, "more are met again than were released. Correct the row.")
    is_off = never != numbers.get("never", never)
    refuse_rows(place, is_off, "the counts do not add up to the number released. Correct the row.")
    return never


def _calendar(
    heads: list[str] | None, release: Column | None, block: Integers, options: ArrayOptions
) -> tuple[list[str] | None, Integers]:
    """Give the occasions' labels, if the file has them, and each row's occasion of release."""
    if options.pooled:
        if heads and heads != [str(k + 1) for k in range(len(heads))]:
            raise BayesdemogError("with pooled=True, the columns are 1, 2, and so on. Rename them.")
        if release and len(release.texts) > 1:
            raise BayesdemogError(
                f"with pooled=True, '{release.name}' cannot vary. Add up the cohorts, or move each "
                "row to its own years and remove pooled."
            )
        return None, np.zeros(len(block), np.int64)
    in_order = pd.Series(block).groupby(block).cumcount().to_numpy()
    if not heads:
        return None, in_order
    places = [position(head) for head in heads]
    if None in places:
        raise BayesdemogError(f"the columns {listing(heads)} are not all occasions. Rename them.")
    times = np.array(places, float)
    starts = _occasions_in(release) if release else np.empty(0)
    earliest = np.nanmin(starts, initial=np.inf)
    if release and earliest >= times[0] and not options.dead and len(starts) in (1, len(times)):
        may_be_pooled = len(starts) == 1 and times[0] == 1
        raise QuestionsError([_question_of_deaths(heads[0], may_be_pooled)])
    ordered = _all_occasions(times, earliest, options.dead)
    spell = season_label if any("/" in head for head in heads) else label_text
    labels = [spell(time) for time in ordered]
    if not release:
        return labels, in_order
    index = np.array([ordered.index(start) if start in ordered[:-1] else -1 for start in starts])
    release.refuse(
        index < 0,
        lambda text: f"'{text[:40]}' is not among the releases {listing(labels[:-1])}. Correct it.",
    )
    return labels, index[release.codes]


def _question_of_deaths(first_head: str, may_be_pooled: bool) -> Question:
    """Ask what it means that the first column of counts is no later than the first release."""
    text = (
        f"the first column, {first_head}, is not after the first release. Remove it if it is empty."
    )
    if not may_be_pooled:
        return Question("dead", text, (Choice({"dead": True}, "if the animals are found dead"),))
    since = "and the columns are years since marking"
    choices = (
        Choice({"dead": True, "pooled": True}, f"if the animals are found dead {since}"),
        Choice({"pooled": True}, f"if they are met alive {since}"),
        Choice({"dead": True}, "if they are found dead and are one cohort"),
    )
    return Question("dead", text, choices)


def _all_occasions(times: Floats, first_release: float, are_dead: bool) -> list[Any]:
    """Add to the times of the columns the one occasion that has no column."""
    headed = [_whole_if_possible(time) for time in times]
    if first_release < times[0]:
        return [_whole_if_possible(first_release), *headed]
    if are_dead:  # a column is the year of death, which the next occasion ends
        return [*headed, headed[-1] + 1]
    return [_whole_if_possible(headed[0] - 1), *headed]


def _whole_if_possible(time: float) -> float:
    return int(time) if time % 1 == 0 else time
