"""The keys of an analysis file, and the data that it points to.

Read in this order: `_keys`, `_inputs`, `_counts`.
"""

from bayesdemog.analysis.files._counts import Counts
from bayesdemog.analysis.files._inputs import load_covariates, load_data, load_inputs
from bayesdemog.analysis.files._keys import (
    AnalysisFile,
    Covariate,
    read_file,
    read_table,
    read_text,
)

__all__ = [
    "AnalysisFile",
    "Counts",
    "Covariate",
    "load_covariates",
    "load_data",
    "load_inputs",
    "read_file",
    "read_table",
    "read_text",
]
