"""The records of a MARK file, whatever they hold."""

from collections.abc import Iterator
from typing import NamedTuple

from bayesdemog.base import BayesdemogError, limits
from bayesdemog.data.tables import Text, split_comments


class InpRecord(NamedTuple):
    """The fields before a semicolon."""

    line: int
    comment: str
    fields: list[str]


def inp_records(text: Text) -> Iterator[InpRecord]:
    """Give each record, with a comment that stands on its first line."""
    record = InpRecord(0, "", [])
    for number, line, comments in split_comments(text):
        parts = line.split(";")
        for i, part in enumerate(parts):
            if not record.fields:
                record = InpRecord(number, comments[0] if comments and not i else "", [])
            record.fields.extend(part.split())
            limits.check(
                len(record.fields), limits.COLUMNS, "numbers in a record", "Check its ';'."
            )
            if record.fields and i < len(parts) - 1:
                yield record
                record = InpRecord(0, "", [])
    if record.fields:
        raise BayesdemogError(f"line {record.line}: this record does not end with ';'. Add it.")
