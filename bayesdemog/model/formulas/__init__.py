"""From the text of a formula to the columns of its design matrix.

Read in this order: `_formula`, `_tokens`, `_algebra`, `_terms`, `_component`, `_columns`,
`_format1_formulas`, `_random`, `_structures`.
"""

from bayesdemog.model.formulas._columns import CELLS, Columns, fixed_columns, term_columns
from bayesdemog.model.formulas._component import BUILT_IN, Component, classify
from bayesdemog.model.formulas._formula import Formula, formulas_as_fitted, parse_formula
from bayesdemog.model.formulas._random import all_random_columns, gap_columns
from bayesdemog.model.formulas._structures import Gaps, Series, Tagged
from bayesdemog.model.formulas._terms import term_name

__all__ = [
    "BUILT_IN",
    "CELLS",
    "Columns",
    "Component",
    "Formula",
    "Gaps",
    "Series",
    "Tagged",
    "all_random_columns",
    "classify",
    "fixed_columns",
    "formulas_as_fitted",
    "gap_columns",
    "parse_formula",
    "term_columns",
    "term_name",
]
