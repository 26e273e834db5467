"""Files with a row for each history, read and written.

Read in this order: `_read`, `_options`, `_mark`, `_events`, `_occasion_columns`, `_codes`,
`_spacing`, `_columns`, `_roles`, `_varying`, `_secondaries`, `_write`.
"""

from bayesdemog.data.formats._codes import Events, event_code, final_event_doubts
from bayesdemog.data.formats._columns import ages_in, make_records, pop_ages, with_age_unit_checked
from bayesdemog.data.formats._events import HISTORY_NAMES, check_codes, check_size
from bayesdemog.data.formats._occasion_columns import NO_HISTORIES, has_time_heading
from bayesdemog.data.formats._options import Age, HistoryOptions, RecordOptions, Role
from bayesdemog.data.formats._read import read_live
from bayesdemog.data.formats._roles import (
    AGE_NAMES,
    DEATH_WORDS,
    ID_NAMES,
    LOST_NAMES,
    MARK_NAMES,
    age_doubt,
    is_an_age,
    is_yes_or_no,
    names_an_animal,
)
from bayesdemog.data.formats._spacing import unit_of
from bayesdemog.data.formats._write import histories_csv, write_histories

__all__ = [
    "AGE_NAMES",
    "DEATH_WORDS",
    "HISTORY_NAMES",
    "ID_NAMES",
    "LOST_NAMES",
    "MARK_NAMES",
    "NO_HISTORIES",
    "Age",
    "Events",
    "HistoryOptions",
    "RecordOptions",
    "Role",
    "age_doubt",
    "ages_in",
    "check_codes",
    "check_size",
    "event_code",
    "final_event_doubts",
    "has_time_heading",
    "histories_csv",
    "is_an_age",
    "is_yes_or_no",
    "make_records",
    "names_an_animal",
    "pop_ages",
    "read_live",
    "unit_of",
    "with_age_unit_checked",
    "write_histories",
]
