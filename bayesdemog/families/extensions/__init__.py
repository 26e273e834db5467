"""Tag loss, mixtures and trap dependence, for any family.

Read in this order: `_split`, `_heterogeneity`, `_tag_loss`.
"""

from bayesdemog.families.extensions._heterogeneity import (
    PREVIOUS,
    Mixture,
    with_mixture,
    with_trap_dependence,
)
from bayesdemog.families.extensions._tag_loss import TagLoss, two_tag_codes, with_tag_loss

__all__ = [
    "PREVIOUS",
    "Mixture",
    "TagLoss",
    "two_tag_codes",
    "with_mixture",
    "with_tag_loss",
    "with_trap_dependence",
]
