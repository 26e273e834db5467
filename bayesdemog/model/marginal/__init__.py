"""The likelihood with random effects integrated out.

Read in this order: `_groups`, `_quadrature`, `_laplace`, `_own_effects`.
"""

from bayesdemog.model.marginal._groups import (
    MOST_DIMENSIONS,
    EffectGroups,
    animals_by_effect,
    random_terms,
    reach,
    separate,
)
from bayesdemog.model.marginal._laplace import IMPOSSIBLE, Laplace, Objective
from bayesdemog.model.marginal._own_effects import OwnEffects, affordable_draws, own_groups
from bayesdemog.model.marginal._quadrature import Quadrature, normal_rule

__all__ = [
    "IMPOSSIBLE",
    "MOST_DIMENSIONS",
    "EffectGroups",
    "Laplace",
    "Objective",
    "OwnEffects",
    "Quadrature",
    "affordable_draws",
    "animals_by_effect",
    "normal_rule",
    "own_groups",
    "random_terms",
    "reach",
    "separate",
]
