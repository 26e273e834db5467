"""Any file, as one table of text; and the dates and occasions in it.

Read in this order: `_text`, `_table`, `_delimited`, `_r_data`, `_workbook`, `_source`, `_dates`,
`_occasions`, `_projection_matrix`. What every reader checks is in `_headings` and `_outliers`, and
how it asks in `_questions` and `_warnings`.
"""

from bayesdemog.data.tables._dates import (
    DAY,
    MONTHS,
    Dates,
    Window,
    first_day,
    heading_dates,
    month_number,
    parse_dates,
)
from bayesdemog.data.tables._delimited import check_early, read_delimited
from bayesdemog.data.tables._headings import heading_key, heading_words, matching, spelt_alike
from bayesdemog.data.tables._occasions import (
    index_of_labels,
    locate,
    make_occasions,
    position,
    season_label,
    spacing_notes,
    whole_years,
)
from bayesdemog.data.tables._outliers import far_values, likely_codes
from bayesdemog.data.tables._projection_matrix import read_matrix
from bayesdemog.data.tables._questions import (
    REFUSED,
    BadCellsError,
    Choice,
    Question,
    QuestionsError,
    ask,
    one_pass,
    questions_of,
    stop_if_asked,
)
from bayesdemog.data.tables._r_data import read_r
from bayesdemog.data.tables._source import (
    DateOrder,
    FileOptions,
    Source,
    as_table,
    open_source,
    source_name,
    tidy,
)
from bayesdemog.data.tables._table import (
    MISSING,
    NO,
    SPREADSHEET_ERROR,
    YES,
    Column,
    Grid,
    Table,
    cell_text,
    check_occasions,
    clean,
    column_name,
    natural_order,
    which_column,
)
from bayesdemog.data.tables._text import Text, open_text, split_comments
from bayesdemog.data.tables._warnings import CHECK, Doubt, RoleNote, doubt, doubts_in, warn_of

__all__ = [
    "CHECK",
    "DAY",
    "MISSING",
    "MONTHS",
    "NO",
    "REFUSED",
    "SPREADSHEET_ERROR",
    "YES",
    "BadCellsError",
    "Choice",
    "Column",
    "DateOrder",
    "Dates",
    "Doubt",
    "FileOptions",
    "Grid",
    "Question",
    "QuestionsError",
    "RoleNote",
    "Source",
    "Table",
    "Text",
    "Window",
    "as_table",
    "ask",
    "cell_text",
    "check_early",
    "check_occasions",
    "clean",
    "column_name",
    "doubt",
    "doubts_in",
    "far_values",
    "first_day",
    "heading_dates",
    "heading_key",
    "heading_words",
    "index_of_labels",
    "likely_codes",
    "locate",
    "make_occasions",
    "matching",
    "month_number",
    "natural_order",
    "one_pass",
    "open_source",
    "open_text",
    "parse_dates",
    "position",
    "questions_of",
    "read_delimited",
    "read_matrix",
    "read_r",
    "season_label",
    "source_name",
    "spacing_notes",
    "spelt_alike",
    "split_comments",
    "stop_if_asked",
    "tidy",
    "warn_of",
    "which_column",
    "whole_years",
]
