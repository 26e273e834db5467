"""Tag loss, mixtures, trap dependence, recoveries and entry, for any family.

Read in this order: `_split`, `_heterogeneity`, `_tag_loss`, `_recoveries`, `_entry`.
"""

from bayesdemog.families.extensions._entry import MARKED, with_entry
from bayesdemog.families.extensions._heterogeneity import (
    MIXTURE,
    PREVIOUS,
    Mixture,
    with_mixture,
    with_partly_known,
    with_trap_dependence,
)
from bayesdemog.families.extensions._recoveries import (
    FOUND,
    Recovery,
    dead_state,
    with_fidelity,
    with_recovery,
)
from bayesdemog.families.extensions._split import gone_states
from bayesdemog.families.extensions._tag_loss import TagLoss, two_tag_codes, with_tag_loss

__all__ = [
    "FOUND",
    "MARKED",
    "MIXTURE",
    "PREVIOUS",
    "Mixture",
    "Recovery",
    "TagLoss",
    "dead_state",
    "gone_states",
    "two_tag_codes",
    "with_entry",
    "with_fidelity",
    "with_mixture",
    "with_partly_known",
    "with_recovery",
    "with_tag_loss",
    "with_trap_dependence",
]
