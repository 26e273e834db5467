"""From the text of a formula to the columns of its design matrix.

Read in this order: `_formula`, `_tokens`, `_algebra`, `_terms`, `_component`, `_columns`,
`_first_reading`.
"""

from bayesdemog.model.formulas._columns import (
    CELLS,
    Columns,
    build_columns,
    random_columns,
    term_columns,
)
from bayesdemog.model.formulas._component import BUILT_IN, Component, classify
from bayesdemog.model.formulas._formula import Formula, formulas_as_fitted, parse_formula
from bayesdemog.model.formulas._terms import term_name

__all__ = [
    "BUILT_IN",
    "CELLS",
    "Columns",
    "Component",
    "Formula",
    "build_columns",
    "classify",
    "formulas_as_fitted",
    "parse_formula",
    "random_columns",
    "term_columns",
    "term_name",
]
