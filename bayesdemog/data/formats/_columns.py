"""Make checked histories of a table: its events, frequencies, fates and covariates."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdemog.base import BayesdemogError, counted, label_text, limits, listing, within
from bayesdemog.data.formats._codes import Events
from bayesdemog.data.formats._options import HistoryOptions
from bayesdemog.data.formats._roles import (
    AGE_NAMES,
    FREQUENCY_NAMES,
    ID_NAMES,
    LOST_NAMES,
    check_frequencies,
    check_near_roles,
    check_uncounted,
    empty_records_note,
)
from bayesdemog.data.formats._secondaries import count_secondaries, join_secondaries
from bayesdemog.data.formats._varying import pop_varying
from bayesdemog.data.histories import (
    ALL_SURVEYED,
    DEATH_CODE,
    LIVE_DEAD,
    LIVE_SURVEY,
    NO_SURVEY,
    NO_SURVEY_CODE,
    NOT_SEEN_CODE,
    SECONDARIES,
    Records,
    Varying,
)
from bayesdemog.data.tables import (
    MISSING,
    Choice,
    Column,
    Doubt,
    Question,
    Table,
    ask,
    doubt,
    locate,
    make_occasions,
    matching,
    natural_order,
    spacing_notes,
)
from bayesdemog.quantities import TimeUnit

_BLANK = -2
_AGE_UNIT = "unit of age"
# Only plurals and abbreviations are units: "age in year of marking" has none.
_AGE_UNITS = {
    **dict.fromkeys(("years", "yrs", "yr", "y"), "year"),
    **dict.fromkeys(("months", "mo"), "month"),
    **dict.fromkeys(("weeks", "wks", "wk"), "week"),
    **dict.fromkeys(("days", "d"), "day"),
}


def make_records(written: Events, table: Table, options: HistoryOptions, source: str) -> Records:
    """Interpret the events, and every column of the table that goes with them."""
    if "freq" not in table.names and not options.frequency:
        _check_animals(len(written.cells), "Pool equal histories, or split the file.")
    for name, levels in options.factors.items():
        table.get(name, "factors").levels = levels
    for code in options.recode:
        if code and code not in written.texts:
            table.notes.append(f"recode lists '{code}', which no history has.")
    place = written.column
    counts, options = count_secondaries(options, written.cells.shape[1])
    if counts:
        written, last_secondary = _by_primary_occasion(written, counts, options.recode, table.notes)
        options = options.model_copy(update={"recode": {}})
    n_rows, n = written.cells.shape
    occasions, intervals = make_occasions(
        n, written.labels, options.occasions, options.start, options.intervals
    )
    events, codes = _interpret(written, options.recode, occasions, options.no_survey)
    is_surveyed = np.ones(n, bool)
    is_surveyed[[locate(occasions, label) for label in options.no_survey]] = False
    if "no_survey" in options.model_fields_set and not options.no_survey:
        table.notes.append(ALL_SURVEYED)

    if written.labels and options.intervals is None and not written.is_own:
        table.notes += spacing_notes([label_text(label) for label in occasions])

    ids = table.pop_role("id", options.id, ID_NAMES)
    frequency = _frequencies(table, options, events, ids, written.is_own)
    lost = table.pop_role("lost", options.lost, LOST_NAMES)
    censored = table.pop_role("censored", options.censored, ("censored",))
    age = _ages_at_marking(table, options.age, n_rows)
    varying = pop_varying(table, options, occasions, written.endings or written.labels)
    records = Records(
        codes=codes,
        occasions=occasions,
        intervals=intervals,
        covariates=pd.DataFrame(
            {c.name: c.values() for c in table.columns}, index=pd.RangeIndex(n_rows)
        ),
        events=events,
        frequency=np.abs(frequency),
        lost=(frequency < 0) | (lost.flags() if lost else False),
        censored=_censoring(censored, occasions, events) if censored else np.full(n_rows, n - 1),
        age=age,
        ids=_ids(ids) if ids else None,
        varying=varying,
        source=source,
        lines=place.lines,
        unit=place.unit,
    )
    if not written.is_own:
        check_near_roles(table, options)
        if options.frequency is None and "frequency" not in table.roles:
            check_uncounted(records, table.notes)
    if counts:
        records = _with_secondaries(records, counts, last_secondary)

    if (events[:, ~is_surveyed] > 0).any():
        records = _with_live_surveys(records, is_surveyed)

    records = _without_empty_records(records, place, options, table.notes)
    return replace(records, notes=(*table.notes, *table.role_notes()))


def _by_primary_occasion(
    written: Events, counts: list[int], recode: Mapping[str, str], notes: list[str]
) -> tuple[Events, NDArray[np.intp]]:
    """Join a robust design's columns, and give each row's last secondary with a sighting."""
    place = written.column
    columns = pd.RangeIndex(1, sum(counts) + 1)
    events, codes = _interpret(written, recode, columns, ())
    cells, texts, last_secondary = join_secondaries(
        events, codes, counts, lambda row: f"{place.unit} {place.lines[row]}"
    )
    notes.append(
        "Each event lists the secondary occasions on which the animal was seen, as in "
        f"'{texts[-1]}'."
    )
    return replace(written, cells=cells, texts=texts, labels=None, endings=None), last_secondary


def _without_empty_records(
    records: Records, place: Column, options: HistoryOptions, notes: list[str]
) -> Records:
    """Leave out the records that have no sighting, or a frequency of zero."""
    has_animals = records.frequency != 0
    is_seen = (records.events > 0).any(axis=1)
    is_unseen = has_animals & ~is_seen
    if is_unseen.any():
        if "never_seen" not in options.drop:
            ask(_of_the_unseen(place, is_unseen))
        n_unseen = int(records.frequency[is_unseen].sum())
        notes.append(
            f"{counted(n_unseen, 'animal that is', 'animals that are')} never seen "
            f"{'was' if n_unseen == 1 else 'were'} left out."
        )
    if n_empty := int((~has_animals).sum()):
        notes.append(empty_records_note(n_empty))
    is_kept = has_animals & is_seen
    if not is_kept.any():
        raise BayesdemogError("no animal is ever seen. Check which columns hold the histories.")
    return records if is_kept.all() else records.take(np.flatnonzero(is_kept))


def _of_the_unseen(place: Column, is_unseen: NDArray[np.bool_]) -> Question:
    lines = place.lines[is_unseen]
    others = f" ({len(lines)} such rows in all: {listing(lines)})" if len(lines) > 1 else ""
    text = (
        f"{place.unit} {lines[0]}: this animal is never seen, so it was never marked"
        f"{others}. If the rows are sites, as in a study of "
        "occupancy, this package is not for them: its models need marked animals, and give "
        "wrong answers for sites. If they are animals, correct them."
    )
    leave_out = Choice({"drop": ["never_seen"]}, "to leave out animals that were never marked")
    return Question("never seen", text, (leave_out,))


def _with_live_surveys(records: Records, is_surveyed: NDArray[np.bool_]) -> Records:
    """Say that the dead were reported even when nobody looked for the living, as in pairs."""
    if LIVE_SURVEY in (*records.covariates, *records.varying):
        raise BayesdemogError(f"the name '{LIVE_SURVEY}' is needed. Rename that column.")
    flags = Varying(np.broadcast_to(is_surveyed.astype(float), records.events.shape))
    return replace(
        records,
        kind=LIVE_DEAD,
        events=np.where(is_surveyed, records.events, records.events.clip(min=0)),
        varying={**records.varying, LIVE_SURVEY: flags},
    )


def _with_secondaries(records: Records, counts: list[int], last: NDArray[np.intp]) -> Records:
    """Count the chances to see each animal; one that is lost on capture has no more after that."""
    if SECONDARIES in (*records.covariates, *records.varying):
        raise BayesdemogError(f"the name '{SECONDARIES}' is needed. Rename that column.")
    numbers = np.tile(np.array(counts, float), (len(last), 1))
    lost = np.flatnonzero(records.lost)
    numbers[lost, records.last_seen[lost]] = last[lost]
    return replace(records, varying={**records.varying, SECONDARIES: Varying(numbers)})


def _interpret(
    written: Events, recode: Mapping[str, str], occasions: pd.Index, no_survey: Sequence[str]
) -> tuple[NDArray[np.int16], tuple[str, ...]]:
    """Number the event codes, with 0 for "not seen" and NO_SURVEY for a dot."""
    blank = recode.get("")
    texts = [
        recode.get(text, blank if blank and text.lower() in MISSING - {"."} else text)
        for text in written.texts
    ]
    sightings = {text for text in texts if text.lower() not in MISSING} - {NOT_SEEN_CODE}
    codes = (NOT_SEEN_CODE, *sorted(sightings, key=natural_order))
    number = {code: i for i, code in enumerate(codes)} | {NO_SURVEY_CODE: NO_SURVEY}
    events = np.array([number.get(text, _BLANK) for text in texts], np.int16)[written.cells]

    def cell(row: Any, t: Any) -> str:
        place = written.column
        return f"{place.unit} {place.lines[row]}, occasion {label_text(occasions[t])}"

    for label in no_survey:
        with within("no_survey"):
            t = locate(occasions, label)
        is_dead = events[:, t] == number.get(DEATH_CODE, len(codes))
        is_seen = (events[:, t] > 0) & ~is_dead
        if is_seen.any():
            raise BayesdemogError(
                f"{cell(is_seen.argmax(), t)}: the animal is seen, but no_survey lists this "
                "occasion. Correct one."
            )
        events[~is_dead, t] = NO_SURVEY
    if any(text not in number for text in texts):
        # Before the first capture, "not seen" and "no survey" come to the same.
        doubtful = (events == _BLANK) & np.logical_or.accumulate(events > 0, axis=1)
        if doubtful.any():
            row, t = np.argwhere(doubtful)[0]
            problem = 'the cell is empty or NA, which could mean "not seen" or "no survey".'
            choices = (
                Choice({"recode": {"": NOT_SEEN_CODE}}, "for the first"),
                Choice({"recode": {"": NO_SURVEY_CODE}}, "for the second"),
            )
            ask(Question("empty cell", f"{cell(row, t)}: {problem}", choices))
        events[events == _BLANK] = 0
    return events, codes


def _check_animals(n: int, remedy: str) -> None:
    limits.check(n, limits.ANIMALS, "animals", remedy)


def _frequencies(
    table: Table,
    options: HistoryOptions,
    events: NDArray[np.int16],
    ids: Column | None,
    is_own: bool,
) -> NDArray[np.int64]:
    usual = ("freq",) if "freq" in table.names else FREQUENCY_NAMES
    column = table.pop_role("frequency", options.frequency, usual)
    if column is None:
        return np.ones(len(events), np.int64)
    counts = column.counts("Correct it, or set frequency=False if this column is something else.")
    if options.frequency is None and not is_own:
        check_frequencies(column, counts, events, ids, table)
    _check_animals(np.abs(counts).sum(), f"Check the column '{column.name}'.")
    return counts.astype(np.int64)


def _ages_at_marking(table: Table, stated: str | float | None, n_rows: int) -> NDArray[np.float64]:
    if isinstance(stated, float):
        return np.full(n_rows, stated)
    column = pop_ages(table, stated)
    return ages_in(column) if column else np.zeros(n_rows)


def pop_ages(table: Table, stated: str | None) -> Column | None:
    """Remove and give the column of ages at marking, if there is one."""
    headings = matching(table.names, AGE_NAMES)
    if stated is None and headings and headings[0] not in AGE_NAMES:
        column = table.get(headings[0], "age")
        if not column.is_mostly_numeric():  # classes, such as "juvenile"
            return None
        if (unit := re.search(r"[(\[](.*)[)\]]", column.name)) and not unit[1].startswith("y"):
            text = (
                f"The ages in '{column.name}' count in the unit of the intervals. Convert them if "
                "that is another."
            )
            same = Choice({"age": column.name}, "if it is the same")
            table.notes.append(doubt(text, _AGE_UNIT, [same]))
    ages = table.pop_role("age", stated, AGE_NAMES)
    if ages is not None:
        table.age_heading = ages.name
    return ages


def with_age_unit_checked(records: Records, table: Table) -> Records:
    """Hold a unit in the heading of the ages against that of the intervals, once it is known."""
    unit = records.time_unit
    words = re.findall("[a-z]+", table.age_heading.lower())
    periods = {_AGE_UNITS[word] for word in words if word in _AGE_UNITS}
    if len(periods) != 1 or not unit.is_known:
        return records
    age_unit = TimeUnit(periods.pop())
    notes = [
        note
        for note in records.notes
        if not isinstance(note, Doubt) or note.question.code != _AGE_UNIT
    ]
    if age_unit != unit and (records.age > 0).any():
        text = (
            f"The ages in '{table.age_heading}' seem to be in {age_unit.name}s, but they were "
            f"counted in steps of {unit.duration(1)}, as survival is. Multiply them by "
            f"{age_unit.days / unit.days:.4g}, and change the unit in that heading."
        )
        notes.append(doubt(text, _AGE_UNIT))
    return replace(records, notes=tuple(notes))


def ages_in(column: Column) -> NDArray[np.float64]:
    """Give the ages in a column; one that is missing is NaN."""
    ages = column.numbers()
    if (ages < 0).any():
        column.fail(int((ages < 0).argmax()), "an age cannot be negative. Correct it.")
    return ages


def _ids(column: Column) -> NDArray[np.object_]:
    column.refuse(
        [not text for text in column.texts],
        lambda _: "the id is missing. Fill it in, or set id=False.",
    )
    repeats = pd.Series(column.codes).duplicated().to_numpy()
    if repeats.any():
        row = int(repeats.argmax())
        earlier = column.lines[(column.codes == column.codes[row]).argmax()]
        text = (
            f"{column.unit} {column.lines[row]}, column '{column.name}': the animal "
            f"'{column.strings()[row]}' has conflicting rows: it is on {column.unit} {earlier} too."
        )
        if repeats.sum() > 1:
            text += f" Ids repeat on the {column.unit}s {listing(column.lines[repeats])}."
        apart = Choice({"id": False}, "if each row is a different animal")
        ask(Question("repeated id", f"{text} Merge the rows of one animal.", (apart,)))
    return column.strings()


def _censoring(column: Column, occasions: pd.Index, events: NDArray[np.int16]) -> NDArray[np.int64]:
    """Give the last occasion on which each animal is followed."""
    index = np.full(len(column.texts), len(occasions) - 1)
    for k, text in enumerate(column.texts):
        if text.lower() not in MISSING:
            try:
                index[k] = locate(occasions, text)
            except BayesdemogError as error:
                column.fail(
                    int((column.codes == k).argmax()),
                    f"{error} Give the last occasion on which the animal was followed, or leave "
                    "the cell empty.",
                )
    last = index[column.codes]
    late = ((events > 0) & (np.arange(len(occasions)) > last[:, None])).any(axis=1)
    if late.any():
        column.fail(
            int(late.argmax()),
            "the animal is seen after it was censored. Correct the history or this cell.",
        )
    return last
