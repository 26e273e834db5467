"""Files with a row for each history, read and written.

Read in this order: `_read`, `_options`, `_mark`, `_events`, `_columns`, `_secondaries`, `_write`.
"""

from bayesdemog.data.formats._columns import AGE_NAMES, ID_NAMES, LOST_NAMES, ages_in, make_records
from bayesdemog.data.formats._events import Events, check_codes, check_size, event_code
from bayesdemog.data.formats._options import Age, HistoryOptions, RecordOptions, Role
from bayesdemog.data.formats._read import read_live
from bayesdemog.data.formats._write import histories_csv, write_histories

__all__ = [
    "AGE_NAMES",
    "ID_NAMES",
    "LOST_NAMES",
    "Age",
    "Events",
    "HistoryOptions",
    "RecordOptions",
    "Role",
    "ages_in",
    "check_codes",
    "check_size",
    "event_code",
    "histories_csv",
    "make_records",
    "read_live",
    "write_histories",
]
