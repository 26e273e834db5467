"""Tell which columns of a table are its occasions, and in which order they come."""

import re
from collections import Counter, defaultdict
from difflib import SequenceMatcher
from functools import reduce

import numpy as np

from bayesdemog.base import BayesdemogError, Flags, listing
from bayesdemog.data.formats._codes import event_code, is_mark
from bayesdemog.data.formats._options import HistoryOptions
from bayesdemog.data.formats._roles import ID_NAMES, ROLE_NAMES
from bayesdemog.data.histories import NOT_SEEN_CODE
from bayesdemog.data.tables import (
    MISSING,
    Choice,
    Column,
    Question,
    QuestionsError,
    Table,
    doubt,
    heading_dates,
    heading_words,
    matching,
    month_number,
    position,
    whole_years,
)

Members = list[tuple[str, str]]  # each column's name, and its label

NO_HISTORIES = "no histories"  # the code of the question that a table of another layout meets
WRITTEN_PREFIX = "occasion_"
_NUMBERED = re.compile(
    r"(\D*?)(\d{4}-\d\d-\d\d|\d\d?[-/.]\d\d?[-/.]\d{2,4}|\d{4}[/-]\d{2,4}|\d+(?:\.\d+)?)", re.ASCII
)
_TIME_WORDS = {"year", "occasion", "session", "season"}


def numbered_series(names: list[str]) -> dict[str, Members]:
    """Group names such as year_1981 by what comes before the label."""
    series = defaultdict(list)
    for name in names:
        if name.startswith(WRITTEN_PREFIX):
            series[WRITTEN_PREFIX].append((name, name.removeprefix(WRITTEN_PREFIX)))
        elif match := _NUMBERED.fullmatch(name):
            series[match[1]].append((name, match[2]))
    return series


def find_occasions(table: Table, options: HistoryOptions) -> Members:
    """Give the one set of columns that is headed like occasions and holds events."""
    series = {key: x for key, x in numbered_series(table.names).items() if len(x) > 1}
    if WRITTEN_PREFIX in series:
        return series[WRITTEN_PREFIX]
    by_name = {column.name: column for column in table.columns}

    def holding_events(sets: dict[str, Members]) -> dict[str, Members]:
        return {
            key: members
            for key, members in sets.items()
            if len(members) > 1 and _could_be_events([by_name[x] for x, _ in members], options)
        }

    candidates = holding_events(series)
    taken = {name for members in candidates.values() for name, _ in members}
    dated = holding_events(_dated_series(table.names))
    # May2011 and May2012 are numbered alike, but Aug2011 belongs with them.
    for members in dated.values():
        if taken <= dict(members).keys() and (len(candidates) != 1 or len(members) > len(taken)):
            candidates = dated
    candidates = candidates or holding_events(_suffixed_series(table.names))
    if len(candidates) == 1:
        return next(iter(candidates.values()))
    if not candidates and _has_a_row_for_each_capture(table):
        text = (
            "this looks like a table with a row for each sighting. Read it with read_sightings, "
            'or layout = "sightings". Collars, nests and recoveries have readers of their own, and '
            "`bayesdemog inspect` tries them all. If it holds histories, name their columns with "
            "history=."
        )
        raise QuestionsError([Question(NO_HISTORIES, text)])
    if candidates:
        text = (
            f"the columns {listing(key + '...' for key in candidates)} could each be the histories."
        )
        choices = [_as_histories([name for name, _ in members]) for members in candidates.values()]
        raise QuestionsError([Question("history", text, tuple(choices))])
    if len(series) == 1:
        _ask_for_absence([by_name[name] for name, _ in next(iter(series.values()))])
    text = f"none of the columns {listing(table.names)} is clearly the histories."
    choices = _likely_histories(table)
    if not choices:
        text += ' Name them, as in history="ch" or history=["spring", "summer", "autumn"].'
    raise QuestionsError([Question(NO_HISTORIES, text, tuple(choices))])


def _as_histories(names: list[str]) -> Choice:
    return Choice({"history": names}, f"if those are the {len(names)} occasions, in order")


def _likely_histories(table: Table) -> list[Choice]:
    """Offer a column of strings of 0 and 1, and the columns that hold one such digit each."""
    choices = []
    flags = []
    for column in table.columns:
        codes = {event_code(text) for text in column.texts}
        if codes <= {"0", "1"}:
            flags.append(column.name)
        elif all(re.fullmatch("[01.]{2,}", text) for text in column.texts):
            choices.append(Choice({"history": column.name}, "if that column holds them"))
    if len(flags) > 2:
        choices.append(_as_histories(flags))
    return choices


def _ask_for_absence(columns: list[Column]) -> None:
    """Ask which code is "not seen", if columns that are headed like occasions hold only a few."""
    codes = sorted({event_code(text) for column in columns for text in column.texts})
    if len(columns) > 2 and 1 < len(codes) <= 6 and not any("." in code for code in codes):
        raise BayesdemogError(
            f"the columns '{columns[0].name}' to '{columns[-1].name}' are headed like occasions, "
            f'but hold no 0. If one of {listing(codes)} means "not seen", make it "0" with recode. '
            "If no animal is ever missed, or other columns are the histories, name them in history."
        )


def _dated_series(names: list[str]) -> dict[str, Members]:
    """Group names such as X2011.05.03 or May2011 by what comes before the date."""
    series = defaultdict(list)
    for name in names:
        if re.search("[0-9]", name) and (unit := heading_dates([name])[1]):
            lead = re.split(r"[\W\d_]", name)[0]
            series[f"{'' if month_number(lead) else lead}({unit})"].append((name, name))
    return series


def _suffixed_series(names: list[str]) -> dict[str, Members]:
    """Group names such as y2011_w by what stands around the label."""
    series = defaultdict(list)
    for name in names:
        if match := re.fullmatch(r"(\D*)([0-9]{1,9})(\D+)", name):
            series[f"{match[1]}...{match[3]}"].append((name, match[2]))
    return series


def _could_be_events(columns: list[Column], options: HistoryOptions) -> bool:
    texts = {event_code(text) for column in columns for text in column.texts}
    absent = {NOT_SEEN_CODE, *MISSING}
    has_absences = any(x.lower() in absent or x in options.recode or is_mark(x) for x in texts)
    if len(columns[0].codes) >= 5 and not has_absences:
        return False
    return len(texts) <= 60 and not any(re.fullmatch(r"-?\d*[.,]\d+|-\d+", text) for text in texts)


def has_time_heading(names: list[str]) -> bool:
    """Say whether a heading speaks of a date, a year or an occasion."""
    return any("date" in name or _TIME_WORDS.intersection(heading_words(name)) for name in names)


def _has_a_row_for_each_capture(table: Table) -> bool:
    if any("date" in name for name in table.names):
        return True
    ids = [table.get(name, "id") for name in matching(table.names, (*ID_NAMES, "tag", "ring"))]
    return has_time_heading(table.names) and any(len(x.texts) < len(x.codes) for x in ids)


def with_centuries(members: Members, notes: list[str]) -> Members:
    """Label y99 and y00 by whole years."""
    labels = [label for _, label in members]
    if not (years := whole_years(labels)):
        return members
    notes.append(
        f"The labels {listing(labels)} were read as the years {min(years)} to {max(years)}."
    )
    return [(name, year) for (name, _), year in zip(members, years, strict=True)]


def in_order(members: Members, notes: list[str]) -> Members:
    """Sort columns by their labels, unless the order in the file may be the order in time."""
    places = [position(label) for _, label in members]
    if None in places:
        return members
    steps = np.diff(np.array(places, float))
    if (steps >= 0).all():
        return members
    names = [name for name, _ in members]
    ordered = sorted(members, key=lambda member: position(member[1]) or 0)
    text = "The occasions' columns were put in the order of their labels."
    remedy = "list the columns in history, and give them labels that rise in occasions."
    are_years = all(1800 < (place or 0) < 2300 for place in places)
    if are_years or names == sorted(names) or (steps < 0).all():
        notes.append(text)
    elif (steps < 0).sum() == 1 and steps.sum() < 0:
        raise BayesdemogError(
            f"the labels of {listing(names)} rise, and then begin again, as months do at New "
            f"Year. If the columns are in the order of time, {remedy} If not, sort them."
        )
    else:
        notes.append(doubt(f"{text} If the file's order was the order of time, {remedy}"))
    return ordered


def check_none_missed(table: Table, members: Members, options: HistoryOptions) -> None:
    """Ask about another column that holds only the occasions' codes, and stands or is named so."""
    places = {name: j for j, name in enumerate(table.names)}
    used = sorted(places[name] for name, _ in members)
    codes = {event_code(text) for j in used for text in table.columns[j].texts}
    times = [position(label) for _, label in members]
    stems = Counter(re.sub(r"\d+", "#", name) for name in table.names)
    others = set(places) - dict(members).keys()
    for name in sorted(others, key=places.__getitem__):
        j = places[name]
        its_codes = {event_code(x) for x in table.columns[j].texts if x.lower() not in MISSING}
        number = re.search("[0-9]{1,9}", name)
        is_next, fills_gap = _place_among(times, int(number[0])) if number else (False, False)
        # A set of columns such as bred_1981, bred_1982 is a covariate that varies in time.
        is_varying = stems[re.sub(r"\d+", "#", name)] >= max(len(members) - 1, 2)
        is_varying &= any(map(str.isalpha, name))
        if (
            not its_codes
            or not its_codes <= codes
            or matching([name], ROLE_NAMES)
            or (is_varying and not is_next)
        ):
            continue
        is_between = used[0] < j < used[-1]
        is_alike = _are_alike(name, members[0][0])
        remedy = f"If it is, you may name it like '{members[0][0]}'."
        choices = _with_and_without(name, [member for member, _ in members], places)
        text = f"column '{name}' could be one more occasion, as it holds only their codes"
        if is_next or fills_gap or (is_between and (number or is_alike)):
            raise QuestionsError([Question("history", f"the {text}. {remedy}", choices)])
        is_beside = j in (used[0] - 1, used[-1] + 1)
        if is_beside and _holds_the_unseen(table, used, j, bool(number)):
            text += ", and the only sightings of some animals"
            if "never_seen" not in options.drop:
                raise QuestionsError([Question("history", f"the {text}. {remedy}", choices)])
            is_alike = True
        if is_between or is_alike or (is_beside and number):
            text = f"The {text}, but it was read as a covariate. {remedy}"
            table.notes.append(doubt(text, "history", choices))
        elif is_beside and len(its_codes) > 1:
            table.notes.append(
                f"The column '{name}' was read as a covariate, though it stands beside the "
                "occasions and holds only their codes. If it is one, list them all in history."
            )


def _place_among(times: list[float | None], number: int) -> tuple[bool, bool]:
    """Say whether a number is next to an end of the occasions, and whether it fills a gap."""
    first = times[0]
    last = times[-1]
    if first is None or last is None:
        return False, False
    is_next = number in (first - 1, last + 1)
    fills_gap = first < number < last and number not in times
    return is_next, fills_gap


def _with_and_without(name: str, members: list[str], places: dict[str, int]) -> tuple[Choice, ...]:
    """Offer the occasions with a further column, where the file's order shows its place."""
    without = Choice({"history": members}, "if it is a covariate")
    if members != sorted(members, key=places.__getitem__):
        return (without,)
    joined = sorted([*members, name], key=places.__getitem__)
    return Choice({"history": joined}, "if it is an occasion, in that place"), without


def _holds_the_unseen(table: Table, used: list[int], j: int, is_numbered: bool) -> bool:
    """Say whether column `j` has a sighting for the rows in which the `used` ones have none."""

    def seen(column: Column) -> Flags:
        is_absent = [event_code(x).lower() in (NOT_SEEN_CODE, *MISSING) for x in column.texts]
        return ~np.array(is_absent)[column.codes]

    is_seen_here = seen(table.columns[j])
    is_seen_elsewhere = reduce(np.logical_or, (seen(table.columns[k]) for k in used))
    of_the_unseen = is_seen_here[~is_seen_elsewhere]
    if is_seen_here.all() or not of_the_unseen.any():
        return False
    return is_numbered or bool(of_the_unseen.all())


def _are_alike(name: str, other: str) -> bool:
    """Say whether two headings begin with nearly the same word, or each with a month."""
    a, b = (re.split(r"[\W\d_]", x)[0] for x in (name, other))
    if month_number(a) and month_number(b):
        return True
    return min(len(a), len(b)) > 1 and SequenceMatcher(None, a, b).ratio() > 0.8
