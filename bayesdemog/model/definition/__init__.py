"""A whole model, made of its design: its likelihood, its coefficients and its predictions.

Read in this order: `_definition`, `_suitability`, `_sample_size`, `_likelihood`, `_coefficients`,
`_predictor`, `_groups`, `_sparse_data`, `_full_likelihood`.
"""

from bayesdemog.model.definition._coefficients import (
    CORRELATION,
    DIMENSIONS,
    FURTHER,
    IMPUTED,
    label_table,
    labelled,
    labelled_draws,
    labelled_members,
    unlabelled,
    with_zeros,
)
from bayesdemog.model.definition._definition import DENSITY, Definition
from bayesdemog.model.definition._full_likelihood import FullLikelihood, with_full_likelihood
from bayesdemog.model.definition._groups import CountingGroups, find_groups
from bayesdemog.model.definition._likelihood import Likelihood
from bayesdemog.model.definition._predictor import Prediction, Predictor
from bayesdemog.model.definition._sparse_data import sparse_notes

__all__ = [
    "CORRELATION",
    "DENSITY",
    "DIMENSIONS",
    "FURTHER",
    "IMPUTED",
    "CountingGroups",
    "Definition",
    "FullLikelihood",
    "Likelihood",
    "Prediction",
    "Predictor",
    "find_groups",
    "label_table",
    "labelled",
    "labelled_draws",
    "labelled_members",
    "sparse_notes",
    "unlabelled",
    "with_full_likelihood",
    "with_zeros",
]
