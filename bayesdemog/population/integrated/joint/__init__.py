"""Histories, broods and counts in one model. Its graph is in a folder of its own.

Read in this order: `_joint`, `_stages`, `_flows`, `_cells`, `_cautions`.
"""

from bayesdemog.population.integrated.joint._cautions import cautions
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
