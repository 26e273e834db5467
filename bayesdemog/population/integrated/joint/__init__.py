"""Histories, broods and counts in one model. Its graph is in a folder of its own.

Read in this order: `_joint`, `_stages`, `_flows`, `_sampled_numbers`, `_warnings`.
"""

from bayesdemog.population.integrated.joint._joint import (
    COEFFICIENTS,
    COORDINATES,
    COUNT_SD,
    EFFECTS,
    FIDELITY,
    NUMBERS,
    VITAL_RATES,
    Joint,
)
from bayesdemog.population.integrated.joint._warnings import cautions

__all__ = [
    "COEFFICIENTS",
    "COORDINATES",
    "COUNT_SD",
    "EFFECTS",
    "FIDELITY",
    "NUMBERS",
    "VITAL_RATES",
    "Joint",
    "cautions",
]
