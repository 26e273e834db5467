"""The compiled likelihood and its gradient, one kernel for all models.

Read in this order: `_likelihood`, `_probabilities`, `_run`, `_rescaled`, `_blocks`, `_compile`,
`_other_links`.
"""

from bayesdemog.hmm.kernel._blocks import pack_in_blocks
from bayesdemog.hmm.kernel._compile import VERSION, compiled
from bayesdemog.hmm.kernel._likelihood import Packed, Values, pack, value_and_gradient
from bayesdemog.hmm.kernel._probabilities import arrange

__all__ = [
    "VERSION",
    "Packed",
    "Values",
    "arrange",
    "compiled",
    "pack",
    "pack_in_blocks",
    "value_and_gradient",
]
