"""Paths of states and events: simulated, decoded and expected.

Read in this order: `_simulate`, `_matrices`, `_decode`, `_expect`.
"""

from bayesdemog.hmm.paths._decode import add_smoothed, choose_paths, path_probabilities
from bayesdemog.hmm.paths._expect import expected_counts
from bayesdemog.hmm.paths._matrices import Evaluator, Matrices
from bayesdemog.hmm.paths._simulate import simulate

__all__ = [
    "Evaluator",
    "Matrices",
    "add_smoothed",
    "choose_paths",
    "expected_counts",
    "path_probabilities",
    "simulate",
]
