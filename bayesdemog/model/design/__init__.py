"""From variables and formulas to matrices and labelled rates.

Read in this order: `_statement`, `_build_design`, `_variables`, `_cell_layout`, `_entry_layout`,
`_linear_predictors`, `_multinomial_rows`, `_labelling`, `_rates`, `_switches`, `_missing`.
"""

from bayesdemog.model.design._build_design import (
    Draft,
    WithRates,
    draft_model,
    in_family_codes,
    on_rates,
)
from bayesdemog.model.design._labelling import coarsen
from bayesdemog.model.design._linear_predictors import LinearPredictors
from bayesdemog.model.design._missing import covariate_values, with_gaps, with_hidden_factors
from bayesdemog.model.design._rates import Rates, plain_table, stack_labels
from bayesdemog.model.design._statement import ModelStatement, Parameter, Part, parse_statement
from bayesdemog.model.design._variables import Variables, align_covariates, known_levels

__all__ = [
    "Draft",
    "LinearPredictors",
    "ModelStatement",
    "Parameter",
    "Part",
    "Rates",
    "Variables",
    "WithRates",
    "align_covariates",
    "coarsen",
    "covariate_values",
    "draft_model",
    "in_family_codes",
    "known_levels",
    "on_rates",
    "parse_statement",
    "plain_table",
    "stack_labels",
    "with_gaps",
    "with_hidden_factors",
]
