"""From variables and formulas to matrices, labelled rates and a likelihood.

Read in this order: `_definition`, `_statement`, `_draft`, `_variables`, `_cell_layout`,
`_linear_predictors`, `_multinomial_rows`, `_labelling`, `_rates`, `_likelihood`, `_coefficients`,
`_prediction`, `_switches`, `_suitability`.
"""

from bayesdemog.model.design._coefficients import (
    DIMENSIONS,
    label_table,
    labelled,
    labelled_draws,
    labelled_members,
    unlabelled,
    with_zeros,
)
from bayesdemog.model.design._definition import Definition
from bayesdemog.model.design._draft import Draft, draft_model, in_family_codes
from bayesdemog.model.design._labelling import coarsen
from bayesdemog.model.design._likelihood import Likelihood
from bayesdemog.model.design._linear_predictors import UnusedPriorError
from bayesdemog.model.design._prediction import Prediction, Predictor
from bayesdemog.model.design._rates import Rates, plain_table, stack_labels
from bayesdemog.model.design._statement import Statement, parse_statement
from bayesdemog.model.design._variables import Variables, align_covariates

__all__ = [
    "DIMENSIONS",
    "Definition",
    "Draft",
    "Likelihood",
    "Prediction",
    "Predictor",
    "Rates",
    "Statement",
    "UnusedPriorError",
    "Variables",
    "align_covariates",
    "coarsen",
    "draft_model",
    "in_family_codes",
    "label_table",
    "labelled",
    "labelled_draws",
    "labelled_members",
    "parse_statement",
    "plain_table",
    "stack_labels",
    "unlabelled",
    "with_zeros",
]
