"""MARK's pairs: for each interval, whether the animal was seen alive, and then found dead."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bayesdemog.base import BayesdemogError, Flags, Integers, label_text, listing, within
from bayesdemog.data.fates._assemble import (
    ALIVE,
    DEAD,
    IMPOSSIBLE,
    UNCHECKED,
    BadRows,
    assemble,
    column_of,
    refuse_options,
    refuse_rows,
    stated,
)
from bayesdemog.data.fates._deaths import with_flags
from bayesdemog.data.fates._mark_files import inp_records
from bayesdemog.data.fates._options import FateOptions
from bayesdemog.data.fates._spells import with_known_fates
from bayesdemog.data.formats import read_live
from bayesdemog.data.histories import (
    ALL_SURVEYED,
    DEATH_CODE,
    KIND_TITLES,
    KNOWN_FATE,
    LIVE,
    LIVE_DEAD,
    LIVE_SURVEY,
    NEST,
    NO_SURVEY,
    RECOVERIES,
    Records,
)
from bayesdemog.data.tables import Source, Table, locate, one_pass, open_text, source_name

# These count pairs, not columns, so they wait until the pairs are joined.
_OF_OCCASIONS = ("start", "occasions", "intervals", "secondaries", "varying", "censored")
_EIGHT_PAIRS = 16
_KINDS_OF = {"live-dead": (LIVE_DEAD, RECOVERIES), "known-fate": (KNOWN_FATE, NEST)}


def read_pairs(source: Source, options: FateOptions) -> Records:
    """Read the columns as if they were live occasions, and join them in twos."""
    keys = options.model_fields_set - {*_OF_OCCASIONS, "format", "no_survey", "drop"}
    live_options = stated(options, *keys) | {"intervals": 1, "censored": False}
    live_options["drop"] = [reason for reason in options.drop if reason != IMPOSSIBLE]
    if not options.n_occasions and _has_eight_pairs(source, options):
        live_options["n_occasions"] = _EIGHT_PAIRS
    columns = read_live(source, live_options)
    if columns.kind in _KINDS_OF[str(options.format)]:  # `write_histories` has joined them already
        return read_live(source, stated(options, *options.model_fields_set - {"format"}))
    with one_pass(columns.source):
        if columns.kind != LIVE:
            raise BayesdemogError(f"this file holds {KIND_TITLES[columns.kind]}. Remove format.")
        if columns.n_occasions % 2:
            raise BayesdemogError(
                f"the histories have {columns.n_occasions} columns, which do not make pairs. "
                "Correct them, or remove format if they are live sightings."
            )
        columns = _possible(columns, options)
        if options.format == "known-fate":
            return _known_fates(columns, options)
        return _live_and_dead(columns, options)


def _has_eight_pairs(source: Source, options: FateOptions) -> bool:
    """Say whether all histories of an .inp are one digit longer than a spreadsheet keeps.

    That digit is a death in the last interval, so it is no sign of damage if it is always 0.
    """
    if not (name := source_name(source)).lower().endswith(".inp"):
        return False
    with within(name):
        records = inp_records(open_text(Path(name), options.encoding))
        return all(len(record.fields[0]) == _EIGHT_PAIRS for record in records)


def _possible(columns: Records, options: FateOptions) -> Records:
    """Ask about all the histories that cannot be, and give the others."""
    texts = np.array([*columns.codes, "0"])
    is_one = (texts == "1")[columns.events]
    seen = columns.events[:, ::2] > 0
    died = columns.events[:, 1::2] > 0
    was_dead = died.cumsum(axis=1) > died
    is_other = died & ~is_one[:, 1::2]
    # Another code is likely that of another kind of data, which leaving rows out would not mend.
    _, t = _first_place(is_other)
    refuse_rows(
        columns,
        is_other.sum(axis=1) > 0,
        f"in pair {t + 1}, the second of a pair is 1 if the animal was found dead, and otherwise "
        "0. Correct the history. Barker's resightings between occasions cannot be used.",
    )
    problems = {
        "the animal is found dead before it is marked": died & (seen.cumsum(axis=1) == 0),
        "the animal is found dead a second time": died & was_dead,
        "the animal is seen alive after its death": seen & was_dead,
    }
    bad = BadRows(columns, options.drop)
    for problem, is_bad in problems.items():
        _, t = _first_place(is_bad)
        bad.mark(is_bad.any(axis=1), f"in pair {t + 1}, {problem}. Correct the history.")
    if options.format == "known-fate":
        is_bad = ~is_one[:, ::2] & (seen | died) & ~bad.rows[:, None]
        row, t = _first_place(is_bad)
        pair = "".join(texts[columns.events[row, 2 * t : 2 * t + 2]])
        bad.mark(
            is_bad.any(axis=1),
            f"pair {t + 1} is {pair}, but a known fate is 10 if the animal lived, 11 if it died, "
            "or 00 if it was not at risk. Correct it.",
        )
    else:
        bad.mark(
            columns.lost & died.any(axis=1),
            "the animal is both lost on capture and found dead later. Make its frequency positive.",
        )
    notes = list(columns.notes)
    kept = bad.settle(died.sum(axis=1) > 0, notes)
    return replace(columns.take(kept), notes=tuple(notes)) if bad.rows.any() else columns


def _first_place(flags: Flags) -> tuple[int, int]:
    """Give the row and the pair of the first flag that is set, or zeros if none is."""
    row = int(flags.any(axis=1).argmax())
    return row, int(flags[row].argmax())


def _joined(columns: Records, cells: Integers, options: dict[str, Any], **more: Any) -> Records:
    """Give the same animals other events, and find the covariates of the new occasions."""
    signed = np.where(columns.lost, -columns.frequency, columns.frequency)
    count = column_of(" frequency of the record", signed, columns.lines, columns.unit)
    table = Table([], list(columns.notes))
    for name, values in columns.covariates.items():
        column = column_of(str(name), values, columns.lines, columns.unit)
        levels = values.cat.categories.tolist() if values.dtype == "category" else None
        table.columns.append(replace(column, levels=levels))
    if columns.varying:
        raise BayesdemogError(
            f"{listing(columns.varying)} has a value for each column. Give one for each pair."
        )
    table.columns.append(count)
    options |= {"frequency": count.name, "age": 0.0}
    records = assemble(cells, table, count, options, columns.source, **more)
    return replace(records, ids=columns.ids, age=columns.age)


def _live_and_dead(columns: Records, options: FateOptions) -> Records:
    """Make histories of the first of each pair, and add the deaths that the second reports."""
    live = columns.events[:, ::2]
    recovered = columns.events[:, 1::2]
    sizes = _primaries(options, live.shape[1])
    starts = np.cumsum([0, *sizes[:-1]])  # each occasion's first pair
    records = _live_histories(columns, live, sizes, options)

    # These are by (record, occasion).
    skipped = _without_live_survey(columns, records, live, starts, options.no_survey)
    died = _at_ends(np.maximum.reduceat(recovered > 0, starts, axis=1))
    unsought = _at_ends(np.maximum.reduceat(recovered == NO_SURVEY, starts, axis=1))
    _check_deaths(columns, records, died, unsought & ~skipped)
    events = np.select([died, unsought & skipped], [len(records.codes), NO_SURVEY], records.events)

    last = label_text(records.occasions[-1])
    before = label_text(records.occasions[-2])
    notes = [
        f"{len(sizes)} pairs make {records.n_occasions} occasions. A death after {before} is the "
        f"event '{DEATH_CODE}' on {last}, which has no live survey."
    ]
    if "no_survey" in options.model_fields_set and not options.no_survey:
        notes.append(ALL_SURVEYED)
    records = replace(
        records,
        codes=(*records.codes, DEATH_CODE),
        events=events.astype(np.int16),
        kind=LIVE_DEAD,
        notes=(*records.notes, *notes),
    )
    is_alike = (skipped == skipped[0]).all()
    return with_flags(records, LIVE_SURVEY, ~skipped[0] if is_alike else ~skipped)


def _live_histories(
    columns: Records, live: Integers, sizes: list[int], options: FateOptions
) -> Records:
    """Make histories of the live encounters alone, with one more occasion to end the last pair."""
    history_options = {"censored": None} | stated(options, *_OF_OCCASIONS)
    if options.secondaries:
        history_options["secondaries"] = [*sizes, 1]
    # No live survey follows the last pair. A dot is kept apart, as the dead may still be found.
    cells = np.pad(live.clip(min=0), ((0, 0), (0, 1)))
    present = np.union1d([0], np.flatnonzero(np.bincount(cells.ravel())))
    texts = [columns.codes[k] for k in present]
    renumbered = present.searchsorted(cells).astype(np.int16)
    return _joined(columns, renumbered, history_options, texts=texts)


def _without_live_survey(
    columns: Records, records: Records, live: Integers, starts: Integers, no_survey: list[str]
) -> Flags:
    """Mark where nobody looked for the living: at dots, in `no_survey`, and after the last pair."""
    is_dot = live == NO_SURVEY
    has_only_dots = np.minimum.reduceat(is_dot, starts, axis=1)
    has_a_dot = np.maximum.reduceat(is_dot, starts, axis=1)
    refuse_rows(
        columns,
        (has_only_dots != has_a_dot).any(axis=1),
        "a primary occasion has a dot for only some of its secondary ones. Write 0 for those, and "
        "fix their detection at 0.",
    )
    skipped = np.pad(has_only_dots, ((0, 0), (0, 1)), constant_values=True)
    for label in no_survey:
        with within("no_survey"):
            t = locate(records.occasions, label)
        skipped[:, t] = True
        problem = f"the animal is seen on {label}, but no_survey lists it. Correct one."
        refuse_rows(columns, records.events[:, t] > 0, problem)
    return skipped


def _check_deaths(
    columns: Records, records: Records, died: Flags, only_living_sought: Flags
) -> None:
    """Refuse the deaths, and the gaps in the search for the dead, that histories cannot hold."""
    t = np.arange(records.n_occasions)
    is_open = (t > records.first[:, None]) & ~np.logical_or.accumulate(died, axis=1)
    may_have_died = is_open & (t > records.last_seen[:, None])
    refuse_rows(
        columns,
        np.asarray((only_living_sought & may_have_died).any(axis=1)),
        "a dot in the second of a pair needs one in the first of the next. If only the dead were "
        "not looked for, write 0, and fix reporting at 0 for that time.",
    )
    late = np.asarray((died & (t > records.censored[:, None])).any(axis=1))
    refuse_rows(columns, late, "the animal is found dead after it was censored. Correct one.")
    if DEATH_CODE in records.codes:
        raise BayesdemogError(f"the code '{DEATH_CODE}' is needed for deaths. Recode that event.")


def _primaries(options: FateOptions, n: int) -> list[int]:
    """Give the number of pairs in each occasion, which is 1 but in a robust design."""
    sizes = options.secondaries or 1
    intervals = options.intervals
    if isinstance(intervals, list) and 0 in intervals and not options.secondaries:
        if len(intervals) != n or not intervals[-1]:
            raise BayesdemogError(f"intervals needs {n} values, and the last cannot be 0.")
        sizes = np.diff([-1, *np.flatnonzero(intervals)]).tolist()
    if not isinstance(sizes, list):
        n_primaries = n // sizes
        sizes = [sizes] * n_primaries
    if sum(sizes) != n:
        raise BayesdemogError(
            f"secondaries must divide the {n} pairs among the primary occasions. Correct it."
        )
    return sizes


def _known_fates(columns: Records, options: FateOptions) -> Records:
    refuse_options(options, ("secondaries", "no_survey", "censored"), "known fates")
    if isinstance(options.intervals, list) and 0 in options.intervals:
        raise BayesdemogError("intervals: known fates have no secondary occasions. Remove the 0.")
    is_one = (np.array([*columns.codes, "0"]) == "1")[columns.events]
    at_risk = is_one[:, ::2]
    died = is_one[:, 1::2]
    cells = fate_cells(at_risk, died)
    records = _joined(columns, cells, stated(options, *_OF_OCCASIONS))
    return with_known_fates(records, at_risk, KNOWN_FATE)


def fate_cells(at_risk: Flags, died: Flags) -> Integers:
    """Give the events of known fates, from flags by (animal, interval)."""
    alive = _at_starts(at_risk) | _at_ends(at_risk & ~died)
    begun = np.logical_or.accumulate(alive, axis=1)
    cells = np.select([alive, _at_ends(died), begun], [ALIVE, DEAD, UNCHECKED])
    return cells.astype(np.int16)


def _at_starts(flags: Flags) -> Flags:
    """Move flags by (animal, interval) to the occasions that begin the intervals."""
    return np.pad(flags, ((0, 0), (0, 1)))


def _at_ends(flags: Flags) -> Flags:
    """Move flags by (animal, interval) to the occasions that end the intervals."""
    return np.pad(flags, ((0, 0), (1, 0)))
