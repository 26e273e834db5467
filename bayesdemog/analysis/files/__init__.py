"""The keys of an analysis file, and the data that it points to.

Read in this order: `_keys`, `_inputs`, `_family`, `_counts`.
"""

from bayesdemog.analysis.files._counts import CountsTable
from bayesdemog.analysis.files._family import AUTO, FamilyChoice, suited_family, with_family
from bayesdemog.analysis.files._inputs import load_covariates, load_data, load_inputs
from bayesdemog.analysis.files._keys import (
    AnalysisFile,
    Covariate,
    read_data_tables,
    read_file,
    read_table,
    read_text,
)

__all__ = [
    "AUTO",
    "AnalysisFile",
    "CountsTable",
    "Covariate",
    "FamilyChoice",
    "load_covariates",
    "load_data",
    "load_inputs",
    "read_data_tables",
    "read_file",
    "read_table",
    "read_text",
    "suited_family",
    "with_family",
]
