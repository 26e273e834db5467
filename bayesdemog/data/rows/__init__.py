"""What all tables of dated rows share: ids, times, words for death, and an animal's columns.

Read in this order: `_options`, `_headings`, `_ids`, `_unidentified`, `_restarts`, `_times`,
`_words`, `_covariates`, `_bad_rows`.
"""

from bayesdemog.data.rows._bad_rows import without_bad_rows
from bayesdemog.data.rows._covariates import (
    Covariates,
    Visits,
    agreed_rows,
    animal_columns,
    by_rule,
    describes_the_visit,
)
from bayesdemog.data.rows._headings import FOLLOWED, NESTS, SIGHTED, Subject, id_headings
from bayesdemog.data.rows._ids import pop_ids
from bayesdemog.data.rows._options import RowOptions
from bayesdemog.data.rows._restarts import check_restarts, id_choices, yearly_doubts
from bayesdemog.data.rows._times import (
    NO_TIME,
    YEAR_HEADING,
    RowTimes,
    as_dates,
    check_years,
    full_years,
    is_counted,
    is_season,
    join_date_parts,
    read_times,
)
from bayesdemog.data.rows._words import (
    ALIVE,
    CENSORED,
    DEAD,
    MISSED,
    Status,
    deaths_in,
    flag_meanings,
    is_status_heading,
    meaning_of,
    status_of,
    unused_statuses,
)

__all__ = [
    "ALIVE",
    "CENSORED",
    "DEAD",
    "FOLLOWED",
    "MISSED",
    "NESTS",
    "NO_TIME",
    "SIGHTED",
    "YEAR_HEADING",
    "Covariates",
    "RowOptions",
    "RowTimes",
    "Status",
    "Subject",
    "Visits",
    "agreed_rows",
    "animal_columns",
    "as_dates",
    "by_rule",
    "check_restarts",
    "check_years",
    "deaths_in",
    "describes_the_visit",
    "flag_meanings",
    "full_years",
    "id_choices",
    "id_headings",
    "is_counted",
    "is_season",
    "is_status_heading",
    "join_date_parts",
    "meaning_of",
    "pop_ids",
    "read_times",
    "status_of",
    "unused_statuses",
    "without_bad_rows",
    "yearly_doubts",
]
