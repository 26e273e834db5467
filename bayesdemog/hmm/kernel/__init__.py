"""The compiled likelihood and its gradient, one kernel for all models.

Read in this order: `_likelihood`, `_probabilities`, `_run`, `_rescaled`, `_blocks`, `_in_c`,
`_compile`, `_arithmetic`, `_other_links`.
"""

from bayesdemog.hmm.kernel._arithmetic import add_log
from bayesdemog.hmm.kernel._blocks import pack_in_blocks
from bayesdemog.hmm.kernel._compile import LANES, VERSION, as_c_function, compiled, inner
from bayesdemog.hmm.kernel._in_c import (
    OUT_OF_MEMORY,
    call_likelihood,
    is_compiled,
    likelihood_address,
    pointer,
    read_only,
    value_and_gradient,
)
from bayesdemog.hmm.kernel._likelihood import Packed, Values, pack, run_blocks
from bayesdemog.hmm.kernel._probabilities import arrange, logistic

__all__ = [
    "LANES",
    "OUT_OF_MEMORY",
    "VERSION",
    "Packed",
    "Values",
    "add_log",
    "arrange",
    "as_c_function",
    "call_likelihood",
    "compiled",
    "inner",
    "is_compiled",
    "likelihood_address",
    "logistic",
    "pack",
    "pack_in_blocks",
    "pointer",
    "read_only",
    "run_blocks",
    "value_and_gradient",
]
