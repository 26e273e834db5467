"""Paths of states and events: simulated, decoded and expected.

Read in this order: `_matrices`, `_replicate`, `_lives`, `_simulate`, `_decode`, `_expect`.
"""

from bayesdemog.hmm.paths._decode import add_drawn, add_smoothed, choose_paths, path_probabilities
from bayesdemog.hmm.paths._expect import expected_counts
from bayesdemog.hmm.paths._lives import Lives, filled
from bayesdemog.hmm.paths._matrices import Evaluator, Matrices
from bayesdemog.hmm.paths._replicate import add_sightings
from bayesdemog.hmm.paths._simulate import first_captures, simulate, simulate_population

__all__ = [
    "Evaluator",
    "Lives",
    "Matrices",
    "add_drawn",
    "add_sightings",
    "add_smoothed",
    "choose_paths",
    "expected_counts",
    "filled",
    "first_captures",
    "path_probabilities",
    "simulate",
    "simulate_population",
]
