"""Simulated histories: of a planned study, or of a model's own animals.

Read in this order: `_study`, `_releases`, `_truth`, `_population`, `_repeat`.
"""

from bayesdemog.model.simulation._population import ABUNDANCE
from bayesdemog.model.simulation._repeat import simulate_again
from bayesdemog.model.simulation._study import (
    Simulation,
    Study,
    marked_animals,
    simulate,
    simulate_study,
    study_family,
)

__all__ = [
    "ABUNDANCE",
    "Simulation",
    "Study",
    "marked_animals",
    "simulate",
    "simulate_again",
    "simulate_study",
    "study_family",
]
