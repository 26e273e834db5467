"""MARK's .inp files and E-SURGE's headed files, as tables."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd

from bayesdemog.base import BayesdemogError, counted, limits, listing
from bayesdemog.data.formats._events import looks_like_header
from bayesdemog.data.formats._options import HistoryOptions
from bayesdemog.data.formats._roles import empty_records_note
from bayesdemog.data.tables import (
    MISSING,
    NO,
    YES,
    Choice,
    Column,
    Grid,
    Question,
    QuestionsError,
    Table,
    Text,
    check_early,
    clean,
    column_name,
    split_comments,
)

_MOST_CHOICES = 4
_HEADING = re.compile(r"(H|S|RC|\$?COV):(\S*)", re.IGNORECASE)
_GROUP_LABEL = re.compile(r"glabel *\( *([0-9]{1,4}) *\) *= *(.+)", re.IGNORECASE)
_RECORD = re.compile(r"\s*[\w.]{2,}(\s+[-+.,\w]+)+\s*;\s*")


def kind_of(text: Text) -> str | None:
    """Say whether a file is "headed" or an "inp", whatever its name; None if it is neither."""
    try:
        top = [line for _, line, _ in islice((x for x in split_comments(text) if x[1].strip()), 20)]
    except BayesdemogError:  # an open comment, which matters only in these two formats
        top = []
    if any(map(_are_headings, top)):
        return "headed"
    if text.path.suffix.lower() == ".inp":
        return None if top and _heads_a_table(top[0]) else "inp"
    records = [line for line in top if not _GROUP_LABEL.fullmatch(line.strip(" \t\n;"))]
    return "inp" if records and all(map(_RECORD.fullmatch, records)) else None


def _are_headings(line: str) -> bool:
    """Say whether a line is E-SURGE's, even if a heading in it is not."""
    cells = re.split(r"[\s,;]+", line.strip(" \t\n,;"))
    known = [cell for cell in cells if _HEADING.fullmatch(cell)]
    has_history = any(cell.upper().startswith("H:") for cell in known)
    is_alike = all(":" in cell for cell in cells) or 2 * len(known) > len(cells)
    return len(known) == len(cells) or (has_history and is_alike)


def _heads_a_table(line: str) -> bool:
    names = [column_name(cell.strip('"')) for cell in re.split(r"[\s,;]+", line.strip())]
    return not line.strip().endswith(";") and looks_like_header(names, HistoryOptions())


def read_inp(text: Text, options: HistoryOptions) -> Table:
    """Give an .inp file as a table with a row for each history and group."""
    labels: dict[int, str] = {}
    grid = Grid.from_rows(_without_statements(_records(text), labels))
    width = int(np.bincount(grid.lengths).argmax())
    is_ragged = (grid.lengths != width) | (grid.lengths < 3)
    if is_ragged.any():
        i = is_ragged.argmax()
        raise BayesdemogError(
            f"line {grid.lines[i]}: the rows are ragged: this record has {grid.lengths[i] - 2} "
            f"numbers after its history, where {max(width - 2, 1)} are expected. Check its "
            "frequencies and the ';' at its end."
        )
    comments, history, *numbers = grid.table(0, ["id", "ch", *map(str, range(2, width))]).columns
    notes = list(text.notes)
    if labels and not options.groups:
        options = _with_labels(options, labels, len(numbers))
        notes.append("The groups were named by the file's labels; groups overrides them.")
    n_groups = _count_groups(numbers, options, notes)
    names = options.covariates or [f"covariate{j + 1}" for j in range(len(numbers) - n_groups)]
    covariates = [
        replace(c, name=column_name(name))
        for c, name in zip(numbers[n_groups:], names, strict=True)
    ]
    for column in covariates:
        if not column.is_numeric():
            column.numbers()  # raises at the first cell that is not a number

    columns = [comments, history, *covariates]
    table = _one_row_per_group(columns, numbers[:n_groups], options.groups, notes)
    # Comments are ids if each record has one, is of one group, and most of them differ.
    ids = table.columns[0]
    are_ids = all(ids.texts) and len(ids.codes) <= len(comments.codes) < 2 * len(comments.texts)
    if not are_ids or options.id is not None or "id" in table.names[1:]:
        del table.columns[0]
    else:
        notes.append("The records' comments were read as the animals' ids; id=False ignores them.")
    return table


def _without_statements(
    records: Iterator[tuple[int, list[str]]], labels: dict[int, str]
) -> Iterator[tuple[int, list[str]]]:
    """Pass on the records, and collect the groups' labels from among them."""
    for number, record in records:
        if record[1][0].isalpha():
            statement = " ".join(record[1:])
            if match := _GROUP_LABEL.fullmatch(statement):
                if labels.setdefault(int(match[1]), match[2]) != match[2]:
                    raise BayesdemogError(
                        f"line {number}: group {match[1]} has two labels. Keep one."
                    )
                continue
            if "=" in statement or re.match(r"(proc|time interval)s? ", statement.lower()):
                raise BayesdemogError(
                    f"line {number}: '{statement[:60]}' is a statement of MARK's that is not read "
                    "among live histories. If the records are such histories, put it between /* "
                    "and */, and give what it says as options."
                )
        yield number, record


def _with_labels(options: HistoryOptions, labels: dict[int, str], n: int) -> HistoryOptions:
    """Name the groups by their labels; numbers beyond those could be more groups, or covariates."""
    n_groups = n - len(options.covariates or ())
    if sorted(labels) != list(range(1, n_groups + 1)):
        raise BayesdemogError(
            f"the file labels the groups {listing(sorted(labels))}, and each history is followed "
            f"by {counted(n, 'number')}. Label every group, and name any further columns in "
            "covariates."
        )
    levels = [labels[k].strip("'\"") for k in sorted(labels)]
    return options.model_copy(update={"groups": {"group": levels}})


def _records(text: Text) -> Iterator[tuple[int, list[str]]]:
    """Give each record's line, and its comment followed by its fields."""
    fields: list[str] = []
    start = 0
    comment = ""
    is_first = True
    for number, line, comments in split_comments(text):
        parts = line.split(";")
        is_alone = (len(parts) <= 2 and not parts[-1].strip()) or len(parts) == 1
        for i, part in enumerate(parts):
            if not fields:
                start = number
                comment = comments[0] if comments and is_alone else ""
            fields += part.split()
            if fields and i < len(parts) - 1:
                if is_first:
                    check_early(text.n_lines, fields)
                yield start, [comment, *fields]
                fields = []
                is_first = False
        if len(fields) > limits.COLUMNS:
            break
    if fields:
        raise BayesdemogError(
            f"line {start}: this record does not end with ';'. Add it, or put the text between /* "
            "and */."
        )


def _count_groups(numbers: list[Column], options: HistoryOptions, notes: list[str]) -> int:
    """Say how many of the numbers after a history are frequencies; covariates follow them."""
    n = len(numbers)
    n_covariates = None if options.covariates is None else len(options.covariates)
    if options.groups or n_covariates is not None:
        n_groups = _n_levels(options.groups) if options.groups else max(1, n - (n_covariates or 0))
        if n_groups + (n_covariates or 0) != n:
            raise BayesdemogError(
                f"each history is followed by {counted(n, 'number')}, but the options describe "
                f"{counted(n_groups, 'frequency', 'frequencies')} and "
                f"{counted(n_covariates or 0, 'covariate')}. Give a level for each frequency "
                "column in groups, and a name for each further column in covariates."
            )
        return n_groups

    values = [column.numbers() for column in numbers]
    n_whole = next((j for j, x in enumerate(values) if j and (x % 1 != 0).any()), n)
    # Two columns that are never both filled are groups: no record has a frequency of zero.
    if n_whole > 1 and (
        np.count_nonzero(values[:n_whole], axis=0).max() > 1
        or not all(x.any() for x in values[:n_whole])
    ):
        text = (
            f"the {n} numbers after each history could be the frequencies of groups, or a "
            'frequency and covariates. Say which, with names of your own, as in groups={"sex": '
            '["male", "female"]} or covariates=["mass"].'
        )
        # A frequency of 1 on every record shows single animals, which have covariates.
        are_single = (np.abs(values[0]) == 1).all()
        counts = range(1, n_whole + 1) if are_single else range(n_whole, 0, -1)
        choices = tuple(_as_groups(n_groups, n) for n_groups in counts[:_MOST_CHOICES])
        raise QuestionsError([Question("groups", text, choices)])
    if n > 1:
        notes.append(
            f"The numbers after each history were read as frequencies ({n_whole}) and covariates "
            f"({n - n_whole}); groups= and covariates= name them."
        )
    return n_whole


def _as_groups(n_groups: int, n: int) -> Choice:
    """Offer the first of `n` numbers as frequencies, and the others as covariates."""
    options: dict[str, object] = {}
    if n_groups > 1:
        options["groups"] = {"group": [str(k + 1) for k in range(n_groups)]}
    if n_groups < n:
        options["covariates"] = [f"covariate{k + 1}" for k in range(n - n_groups)]
    outcome = f"for {counted(n_groups, 'group')} and {counted(n - n_groups, 'covariate')}"
    return Choice(options, outcome)


def _n_levels(groups: Mapping[str, Sequence[str]]) -> int:
    lengths = {len(levels) for levels in groups.values()}
    if len(lengths) > 1 or 0 in lengths:
        raise BayesdemogError(
            "groups: every list needs one level for each frequency column, as in "
            '{"sex": ["m", "f", "m", "f"], "site": ["a", "a", "b", "b"]}.'
        )
    return lengths.pop()


def _one_row_per_group(
    columns: list[Column],
    frequencies: list[Column],
    groups: Mapping[str, Sequence[str]] | None,
    notes: list[str],
) -> Table:
    """Turn one frequency column for each group into `freq` and a column of groups."""
    counts = np.column_stack([column.counts() for column in frequencies])
    record, group = counts.nonzero()
    if not len(record):
        raise BayesdemogError(
            "every frequency is zero, so there are no animals. Check the columns."
        )
    if n_empty := int((~counts.any(axis=1)).sum()):
        notes.append(empty_records_note(n_empty))
    lines = columns[0].lines[record]

    def rebuilt(name: str, codes: np.ndarray, texts: Sequence[str]) -> Column:
        merged, unique = pd.factorize(np.array(texts, object))
        return Column(name, merged[codes], unique, lines).take(np.arange(len(lines)))

    out = [column.take(record) for column in columns]
    codes, sizes = pd.factorize(counts[record, group])
    out.append(rebuilt("freq", codes, [f"{x:.0f}" for x in sizes]))
    if groups is None and len(frequencies) > 1:
        groups = {"group": [str(j + 1) for j in range(len(frequencies))]}
    for name, levels in (groups or {}).items():
        texts = [clean(level) for level in levels]
        out.append(
            replace(rebuilt(column_name(name), group, texts), levels=list(dict.fromkeys(texts)))
        )
    return Table(out, notes)


def read_headed(text: Text, options: HistoryOptions) -> tuple[Table, list[str]]:
    """Give an E-SURGE headed file as a table, and the names of its history columns."""
    notes = list(text.notes)
    grid = Grid.from_rows(_headed_rows(text, notes))
    kinds = [_kind_and_name(cell, grid.lines[0]) for cell in grid.row(0) if cell]
    columns = grid.table(1, [f"{kind}:{name}" for kind, name in kinds]).columns
    roles: dict[str, list[Column]] = {"H": [], "S": [], "other": []}
    for position, (column, (kind, name)) in enumerate(zip(columns, kinds, strict=True), 1):
        if kind == "RC":
            _check_censoring(replace(column, name=f"RC:{name}"))
        column.name = "lost" if kind == "RC" else column_name(name) or f"column{position}"
        if kind == "$COV":
            column.levels = sorted(text for text in column.texts if text.lower() not in MISSING)
        roles.get(kind, roles["other"]).append(column)
    history = roles["H"]
    frequencies = roles["S"]
    if not history:
        raise BayesdemogError(f"line {grid.lines[0]}: no column is headed H:. Add the histories.")
    names = _occasion_names([name for kind, name in kinds if kind == "H"])
    for column, name in zip(history, names, strict=True):
        column.name = name
    if not frequencies:
        return Table(history + roles["other"], notes), names

    groups = options.groups
    if groups and _n_levels(groups) != len(frequencies):
        raise BayesdemogError(
            f"groups needs one level for each S: column: {listing(c.name for c in frequencies)}."
        )
    stated = [name for kind, name in kinds if kind == "S"]
    if not groups and len(stated) > 1 and all(stated):
        groups = {"group": stated}
    return _one_row_per_group(history + roles["other"], frequencies, groups, notes), names


def _headed_rows(text: Text, notes: list[str]) -> Iterator[tuple[int, list[str]]]:
    """Give the cells of each line below the titles, split as the headings are."""
    separator = ""
    for number, line, _ in split_comments(text):
        if not separator and line.strip():
            if not (_HEADING.match(line.strip()) or _are_headings(line)):
                notes.append(f"Line {number} was skipped as a title: {line.strip()[:80]}")
                continue
            separator = next((mark for mark in ";," if mark in line.strip(" \t\n,;")), " ")
        yield number, line.strip().rstrip(";").split(separator.strip() or None)


def _kind_and_name(heading: str, line: int) -> tuple[str, str]:
    """Give the two parts of a heading such as COV:mass."""
    match = _HEADING.fullmatch(heading)
    if not match:
        raise BayesdemogError(
            f"line {line}: the heading '{heading}' is not read. Head each column H:, S:, "
            "RC:, COV:name for numbers or $COV:name for labels, or remove it."
        )
    return match[1].upper(), match[2]


def _check_censoring(column: Column) -> None:
    column.refuse(
        [text.lower().removesuffix(".0") not in YES | NO | MISSING for text in column.texts],
        lambda text: (
            f"'{text[:40]}' is not read. Write 1 or -1 for an animal that was removed at its last "
            "capture, and 0 for the others. For the last occasion on which an animal was "
            "followed, use a column COV:censored, with NA for those followed to the end."
        ),
    )


def _occasion_names(stated: list[str]) -> list[str]:
    """Name the H: columns, by their own numbers where those label them all."""
    if len(stated) == 1:
        return ["ch"]
    numbers = [
        int(match[0]) if (match := re.search(r"[0-9]{1,9}$", name)) else None for name in stated
    ]
    if None in numbers or len(set(numbers)) < len(numbers):
        first = numbers[0] or 1
        fits = numbers[-1] is not None and all(
            x in (None, first + t) for t, x in enumerate(numbers)
        )
        numbers = [(first if fits else 1) + t for t in range(len(stated))]
    return [f"h:{number}" for number in numbers]
