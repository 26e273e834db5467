"""Tables of text cells, and the numbers and labels in their columns.

Each distinct cell is stored, cleaned and parsed once, so a table costs four bytes a cell.
"""

import re
import unicodedata
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdemog.base import BayesdemogError, limits, listing, suggestion
from bayesdemog.data.tables._headings import matching
from bayesdemog.data.tables._questions import BadCellsError, Choice, Question, QuestionsError
from bayesdemog.data.tables._warnings import RoleNote

MISSING = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "null", "."})
_NO_NUMBER = MISSING | {"?", "-", "\u2013", "\u2014"}
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d{1,3})?", re.ASCII)
_SPACED_THOUSANDS = re.compile(r"[-+]?\d{1,3}([ '\u2019]\d{3})+([.,]\d*)?", re.ASCII)
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_MOST_LINES = 12
# Numbers in which a mark can only group thousands, by the decimal mark that this leaves.
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}((,\d{3})+\.\d+|(,\d{3}){2})", re.ASCII),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}((\.\d{3})+,\d+|(\.\d{3}){2})", re.ASCII),
}
_FULL_WIDTH = {0xFEE0 + point: point for point in map(ord, "0123456789+-.,")}
SPREADSHEET_ERROR = re.compile(r"#([A-Z/0\u00a1\u00bf]{3,12}[!?]|#{2,})|Err:5\d\d")
YES = {"1", "-1", "true", "t", "yes", "y", "x"}
NO = {"0", "false", "f", "no", "n"}
# Beside an option's own name, the headings that leave no doubt of a column's role.
_PLAIN_HEADINGS = {
    "id": ("'animal'", "'nest'"),
    "history": ("'ch'", "'occasion_"),
    "frequency": ("'freq'",),
    "age": ("'age_at_marking'",),
    "occasion": ("'year'", "'session'", "'season'"),
    "date": ("'year' + 'month' + 'day'",),
    "fate": ("'status'",),
}


def clean(text: str) -> str:
    """Trim a cell, and spell its spaces and accents in one way."""
    return " ".join((text if text.isascii() else unicodedata.normalize("NFC", text)).split())


def column_name(text: str) -> str:
    """Spell a column's name in one way, whatever its case."""
    return clean(text).lower()


def natural_order(label: str) -> list[Any]:
    """Give a sort key under which 2 comes before 10."""
    parts = re.split(r"([0-9]{1,18})", label)
    return [[int(part) if i % 2 else part for i, part in enumerate(parts)], label]


@dataclass
class Grid:
    """The rows of a file that are not blank. They may differ in length."""

    cells: NDArray[np.int32]  # all rows end to end, as indices of `texts`, where 0 is ""
    texts: NDArray[np.object_]
    starts: NDArray[np.int64]
    lengths: NDArray[np.int64]
    lines: NDArray[np.int64]
    unit: str = "line"
    decimal: str | None = None  # the decimal mark that the kind of file implies
    notes: list[str] = field(default_factory=list)
    serial_offset: int = 0  # days to add to a date that is written as a number

    @classmethod
    def from_rows(
        cls, rows: Iterable[tuple[int, Sequence[str]]], spell: Callable[[str], str] = clean
    ) -> "Grid":
        """Collect numbered rows, within the limits; `spell` cleans each distinct cell."""
        index: defaultdict[str, int] = defaultdict(count(1).__next__, {"": 0})
        cells = array("i")
        lengths = array("q")
        lines = array("q")
        for line, row in rows:
            if "".join(row).strip():
                cells.extend(map(index.__getitem__, row))
                lengths.append(len(row))
                lines.append(line)
                if len(row) > limits.COLUMNS or not len(lines) % 1024:
                    check_shape(len(lines), max(len(row), len(cells) // len(lines)))
        if not lines:
            raise BayesdemogError("there are no rows of data. Check that it is the right file.")
        merged, texts = pd.factorize(np.array([spell(text) for text in index], object))
        sizes = np.asarray(lengths)
        return cls(
            merged.astype(np.int32)[np.asarray(cells)],
            texts,
            sizes.cumsum() - sizes,
            sizes,
            np.asarray(lines),
        )

    def row(self, i: int) -> list[str]:
        """Give the cells of one row."""
        return list(self.texts[self.cells[self.starts[i] : self.starts[i] + self.lengths[i]]])

    def table(self, first: int, names: Sequence[str], blank_ends: bool = False) -> "Table":
        """Give the rows from `first` on as columns, refusing a row of another length.

        With `blank_ends`, as in a workbook, a row may stop short at its last value.
        """
        starts = self.starts[first:]
        lengths = self.lengths[first:]
        lines = self.lines[first:]
        if not len(lines):
            raise BayesdemogError(
                "there is a header but no rows of data. Check that the file is whole."
            )
        width = len(names)
        check_shape(len(lines), width)
        for i in map(int, np.flatnonzero(lengths > width if blank_ends else lengths != width)):
            if lengths[i] < width or any(self.row(first + i)[width:]):
                raise BayesdemogError(
                    f"{self.unit} {lines[i]}: the rows are ragged: this one has {lengths[i]} "
                    f"cells where {width} are expected. Correct it, or set separator= if the "
                    "columns are split wrongly."
                )
        columns = []
        for j, name in enumerate(names):
            cells = np.where(
                j < lengths, self.cells[np.minimum(starts + j, len(self.cells) - 1)], 0
            )
            codes, used = pd.factorize(cells)
            columns.append(
                Column(
                    column_name(name),
                    narrow(codes),
                    self.texts[used],
                    lines,
                    self.unit,
                    self.decimal,
                    serial_offset=self.serial_offset,
                )
            )
        return Table(columns, self.notes)


def narrow(codes: NDArray[np.integer]) -> NDArray[np.integer]:
    """Store indices in as few bytes as will do."""
    return codes.astype(np.min_scalar_type(codes.max(initial=0)))


def check_occasions(n: int) -> None:
    """Refuse more occasions than the limit."""
    limits.check(n, limits.OCCASIONS, "occasions", "Pool them into longer ones.")


def check_shape(n_rows: int, n_columns: int) -> None:
    """Refuse a table past the limits."""
    limits.check(n_rows, limits.ROWS, "rows", "Pool equal histories with a frequency.")
    limits.check(n_columns, limits.COLUMNS, "columns", "Remove those that are not needed.")
    limits.check(
        n_rows * n_columns, limits.CELLS, "cells", "Pool equal histories with a frequency."
    )


@dataclass(eq=False)
class Column:
    """A column: each row's index into its distinct texts, which are in order of appearance."""

    name: str
    codes: NDArray[np.integer]
    texts: NDArray[np.object_]
    lines: NDArray[np.int64]
    unit: str = "line"
    decimal: str | None = None
    is_decimal_stated: bool = False
    levels: Sequence[Any] | None = None  # if it is known to be a factor, in this order
    serial_offset: int = 0

    def strings(self) -> NDArray[np.object_]:
        """Give each row's text."""
        return self.texts[self.codes]

    def take(self, rows: NDArray[np.integer]) -> "Column":
        """Keep these rows, in this order."""
        codes, used = pd.factorize(self.codes[rows])
        return replace(self, codes=narrow(codes), texts=self.texts[used], lines=self.lines[rows])

    def padded(self, lines: NDArray[np.int64]) -> "Column":
        """Add empty cells, so that there is one for each of these lines."""
        merged, texts = pd.factorize(np.append(self.texts, np.array([""], object)))
        codes = np.pad(
            merged[self.codes], (0, len(lines) - len(self.codes)), constant_values=merged[-1]
        )
        return replace(self, codes=narrow(codes), texts=texts, lines=lines)

    def refuse(
        self,
        bad: Sequence[bool] | NDArray[np.bool_],
        problem: Callable[[str], str],
        code: str = "bad cell",
        choices: Sequence[Choice] = (),
    ) -> None:
        """Raise for the texts that are marked bad, if there are any, and name all their rows."""
        if not np.any(bad):
            return
        rows = np.asarray(bad)[self.codes]
        text = f"{self.place(rows)}: {problem(self.texts[self.codes[rows.argmax()]])}"
        if choices:
            raise QuestionsError([Question(code, text, tuple(choices))])
        error = BadCellsError([Question(code, text)])
        error.lines = self.lines[rows].tolist()
        raise error

    def place(self, rows: NDArray[np.bool_]) -> str:
        """Name some rows of this column in a message."""
        first, *others = pd.unique(self.lines[rows])
        text = f"{self.unit} {first}, column '{self.name}'"
        if not others:
            return text
        also = f"{self.unit}s" if len(others) > 1 else self.unit
        total = f"; {len(others) + 1:,} in all" if len(others) > _MOST_LINES else ""
        return f"{text} (also {also} {listing(others, _MOST_LINES)}{total})"

    def left_out(self, rows: NDArray[np.bool_], why: str) -> str:
        """Word the note that these rows were left out."""
        lines = self.lines[rows]
        if len(lines) == 1:
            return f"1 row was left out ({why}): {self.unit} {lines[0]}."
        return f"{len(lines):,} rows were left out ({why}): {self.unit}s {listing(lines, 5)}."

    def is_filled(self) -> NDArray[np.bool_]:
        """Mark the rows that are not empty or NA."""
        return np.array([text.lower() not in MISSING for text in self.texts], bool)[self.codes]

    def fail(self, row: int, problem: str) -> NoReturn:
        """Raise an error that names a row and this column."""
        raise BayesdemogError(f"{self.unit} {self.lines[row]}, column '{self.name}': {problem}")

    def is_numeric(self) -> bool:
        """Say whether it holds numbers, and nothing else but missing values."""
        return all(_is_number(text) for text in self.texts if text.lower() not in _NO_NUMBER)

    def is_mostly_numeric(self) -> bool:
        """Say whether more of its distinct cells are numbers than are text."""
        present = [text for text in self.texts if text.lower() not in _NO_NUMBER]
        return 2 * sum(map(_is_number, present)) > len(present)

    def numbers(self, whole: bool = False) -> NDArray[np.float64]:
        """Give each row's number, or NaN. With `whole`, 1.000 is as doubtful as 1,000."""
        texts = ["" if text.lower() in _NO_NUMBER else _plain_number(text) for text in self.texts]
        unusual = [text for text in texts if text and not _NUMBER.fullmatch(text)]
        wrong = {text for text in unusual if not _is_number(text)}
        self.refuse(
            [text in wrong for text in texts],
            lambda text: f"'{text[:40]}' is not a number. Correct it.",
        )
        if self.is_decimal_stated and self.decimal:
            texts = self._without_thousands(texts, self.decimal)
        elif unusual:
            texts = self._without_thousands(
                texts, "." if _GROUPED["."].fullmatch(unusual[0]) else ","
            )
        else:
            self._check_marks(texts, whole)
        values = np.array([float(text.replace(",", ".") or "nan") for text in texts])
        self.refuse(np.isinf(values), lambda text: f"'{text[:40]}' is too large. Correct it.")
        return values[self.codes]

    def _without_thousands(self, texts: list[str], decimal: str) -> list[str]:
        mark = "," if decimal == "." else "."
        self.refuse(
            [
                mark in text
                and not _MAYBE_THOUSANDS.fullmatch(text)
                and not _GROUPED[decimal].fullmatch(text)
                for text in texts
            ],
            lambda text: f"'{text}' lacks the decimal mark '{decimal}'. Correct it.",
        )
        return [text.replace(mark, "") for text in texts]

    def _check_marks(self, texts: list[str], whole: bool) -> None:
        """Ask about a number such as 1,200, where no other cell shows what its mark is."""
        for mark, other in (".,", ",."):
            if not whole and mark == (self.decimal or "."):
                continue
            is_marked = np.array([mark in text for text in texts])
            may_group = is_marked & [bool(_MAYBE_THOUSANDS.fullmatch(text)) for text in texts]
            # A cell such as 1,5 shows that the mark is a decimal one, unless both occur.
            if (is_marked & ~may_group).any() and not any(other in text for text in texts):
                continue
            choices = [
                Choice({"decimal": other}, f"if '{mark}' groups thousands"),
                Choice({"decimal": mark}, "if it marks decimals"),
            ]
            self.refuse(
                may_group,
                lambda text: f"'{text}' could have decimals or thousands.",
                "decimal mark",
                choices,
            )

    def counts(self, remedy: str = "Correct it.") -> NDArray[np.float64]:
        """Give each row's frequency, which must be a whole number."""
        counts = self.numbers(whole=True)
        if not (is_whole := counts % 1 == 0).all():
            self.fail(int(is_whole.argmin()), f"a frequency must be a whole number. {remedy}")
        return counts

    def flags(self) -> NDArray[np.bool_]:
        """Give yes or no for each row; an empty cell is no."""
        texts = [_flag_text(text) for text in self.texts]
        self.refuse(
            [text not in YES | NO | MISSING for text in texts],
            lambda text: f"'{text[:40]}' is neither yes nor no. Write 1 or 0.",
        )
        return np.array([text in YES for text in texts])[self.codes]

    def values(self) -> Any:
        """Give numbers if it holds them, and otherwise a factor."""
        if self.levels is None and self.is_numeric():
            return self.numbers()
        if self.levels is None:
            present = [text for text in self.texts if text.lower() not in MISSING]
            levels = labels = pd.Index(sorted(present, key=natural_order))
        else:
            levels = pd.Index(self.levels)
            labels = pd.Index([clean(cell_text(level)) for level in levels])
            if labels.has_duplicates:
                raise BayesdemogError(f"two levels of '{self.name}' are spelt alike. Merge them.")
        index = labels.get_indexer(pd.Index(self.texts))
        self.refuse(
            (index < 0) & [text.lower() not in MISSING for text in self.texts],
            lambda text: f"'{text}' is not among its levels in factors. Add it, or correct it.",
        )
        return pd.Categorical.from_codes(index[self.codes], levels)


def _flag_text(text: str) -> str:
    """Spell a flag in one way, so that 1, 1.00 and 1E+00 are the same."""
    number = _plain_number(text)
    if _NUMBER.fullmatch(number) and not _MAYBE_THOUSANDS.fullmatch(number):
        return cell_text(float(number.replace(",", ".")))
    return text.lower()


def _is_number(text: str) -> bool:
    text = _plain_number(text)
    return bool(_NUMBER.fullmatch(text)) or any(x.fullmatch(text) for x in _GROUPED.values())


def _plain_number(text: str) -> str:
    if not text.isascii():
        text = text.replace("\u2212", "-").translate(_FULL_WIDTH)
    return re.sub(r"[ '\u2019]", "", text) if _SPACED_THOUSANDS.fullmatch(text) else text


def cell_text(value: Any) -> str:
    """Spell a typed cell of a workbook or a data frame as a text file would."""
    if isinstance(value, str):
        return value
    if value is None or (np.ndim(value) == 0 and pd.isna(value)):
        return ""
    if isinstance(value, bool | np.bool_):
        return str(bool(value))
    if isinstance(value, float | np.floating):
        # From 1e15 on, the exponent shows that digits may be lost.
        if abs(float(value)) >= 1e15:
            return np.format_float_scientific(value)
        return str(int(value)) if float(value).is_integer() else str(value)
    return str(value).removesuffix(" 00:00:00")


def which_column(option: str, names: Sequence[str]) -> Question:
    """Ask which of several columns has a role."""
    text = f"the columns '{names[0]}' and '{names[1]}' could both be the {option}."
    choices = [Choice({option: name}, "to use that one") for name in names]
    return Question("which column", text, tuple(choices))


@dataclass
class Table:
    """Named columns of equal length."""

    columns: list[Column]
    notes: list[str]
    has_header: bool = True
    roles: dict[str, str] = field(default_factory=dict)  # by option, the columns that were inferred
    age_heading: str = ""  # of the column that was taken as the ages at marking
    repeated: set[str] = field(default_factory=set)  # headings that several columns had

    @classmethod
    def from_frame(cls, frame: pd.DataFrame) -> "Table":
        """Spell out a data frame, keeping the order of its factors' levels."""
        check_shape(*frame.shape)
        if any(name is not None for name in frame.index.names):
            frame = frame.reset_index(allow_duplicates=True)
        is_filled = frame.notna().any(axis=1).to_numpy()
        if not is_filled.any():
            raise BayesdemogError("there are no rows of data. Check that it is the right table.")
        lines = np.flatnonzero(is_filled) + 1
        columns = []
        for name, series in frame[is_filled].items():
            try:
                codes, values = pd.factorize(series, use_na_sentinel=False)
            except TypeError:
                raise BayesdemogError(
                    f"column '{name}' holds lists or tables. Remove it."
                ) from None
            merged, texts = pd.factorize(np.array([clean(cell_text(x)) for x in values], object))
            column = Column(
                column_name(cell_text(name)), narrow(merged[codes]), texts, lines, "row", "."
            )
            if isinstance(series.dtype, pd.CategoricalDtype):
                levels = [clean(x) if isinstance(x, str) else x for x in series.cat.categories]
                column.levels = list(dict.fromkeys(levels))
            columns.append(column)
        return cls(columns, [], has_header=list(frame.columns) != list(range(frame.shape[1])))

    @property
    def names(self) -> list[str]:
        """The names of the columns that are left."""
        return [column.name for column in self.columns]

    def get(self, name: str, option: str) -> Column:
        """Give the column that an option names."""
        names = matching(self.names, [column_name(name)])
        if len(names) != 1:
            raise BayesdemogError(
                f"{option}: there is no column '{name}'. {suggestion(name, self.names)}"
            )
        if names[0] in self.repeated:
            raise BayesdemogError(
                f"{option}: several columns are called '{names[0]}'. Rename all but one."
            )
        return self.columns[self.names.index(names[0])]

    def pop(self, name: str, option: str) -> Column:
        """Remove and give the column that an option names."""
        column = self.get(name, option)
        self.columns.remove(column)
        return column

    def pop_role(
        self, option: str, stated: str | bool | None, usual: Sequence[str]
    ) -> Column | None:
        """Remove and give the column that is stated, or else has one of the usual names."""
        if stated is not None:
            return self.pop(stated, option) if isinstance(stated, str) else None
        name = self.choose_role(option, matching(self.names, usual))
        return None if name is None else self.pop(name, option)

    def choose_role(self, option: str, names: Sequence[str]) -> str | None:
        """Give a role to the one column whose heading suits it, and ask if there are several."""
        if not names:
            return None
        if len(names) > 1:
            raise QuestionsError([which_column(option, names)])
        self.roles[option] = f"'{names[0]}'"
        return names[0]

    def role_notes(self) -> list[str]:
        """Say which columns were given a role that no option stated."""
        if not self.roles:
            return []
        roles = ", ".join(f"{columns} as {option}" for option, columns in self.roles.items())
        note = RoleNote(f"Read {roles}.")
        note.is_plain = all(
            columns == f"'{option}'" or columns.startswith(_PLAIN_HEADINGS.get(option, ()))
            for option, columns in self.roles.items()
        )
        return [note]
