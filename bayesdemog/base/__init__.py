"""What every layer uses. It knows nothing of animals.

Read in this order: `_errors`, `_limits`, `_settings`, `_arrays`, `_distinct`, `_expression`,
`_printing`, `_csv`, `_files`, `_versions`, `_workers`, `_netcdf`.
"""

from bayesdemog.base import _limits as limits
from bayesdemog.base._arrays import Flags, Floats, Integers
from bayesdemog.base._csv import FORMULA, csv_bytes, csv_text
from bayesdemog.base._distinct import distinct
from bayesdemog.base._errors import (
    BayesdemogError,
    BayesdemogWarning,
    counted,
    explained,
    listing,
    suggestion,
)
from bayesdemog.base._expression import FUNCTIONS, NAME, STRING, Expression, literal, numbers
from bayesdemog.base._files import leftovers, locked, temporary_name, whole_file, write_through
from bayesdemog.base._netcdf import netcdf_bytes, read_tree
from bayesdemog.base._printing import json_records, notebook_html, spelled, table_text
from bayesdemog.base._settings import (
    DrawSettings,
    Label,
    Number,
    Seed,
    Settings,
    Whole,
    label_text,
    validate,
    within,
)
from bayesdemog.base._versions import library_versions
from bayesdemog.base._workers import Failure, Workers, attempt, by_rows, in_threads, usable_cores

__all__ = [
    "FORMULA",
    "FUNCTIONS",
    "NAME",
    "STRING",
    "BayesdemogError",
    "BayesdemogWarning",
    "DrawSettings",
    "Expression",
    "Failure",
    "Flags",
    "Floats",
    "Integers",
    "Label",
    "Number",
    "Seed",
    "Settings",
    "Whole",
    "Workers",
    "attempt",
    "by_rows",
    "counted",
    "csv_bytes",
    "csv_text",
    "distinct",
    "explained",
    "in_threads",
    "json_records",
    "label_text",
    "leftovers",
    "library_versions",
    "limits",
    "listing",
    "literal",
    "locked",
    "netcdf_bytes",
    "notebook_html",
    "numbers",
    "read_tree",
    "spelled",
    "suggestion",
    "table_text",
    "temporary_name",
    "usable_cores",
    "validate",
    "whole_file",
    "within",
    "write_through",
]
