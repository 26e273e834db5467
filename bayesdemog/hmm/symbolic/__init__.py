"""The likelihood in PyTensor. That is slow to import, so this door is opened late.

Read in this order: `_scan`, `_op`.
"""

from bayesdemog.hmm.symbolic._op import log_likelihood
from bayesdemog.hmm.symbolic._scan import forward_scan

__all__ = ["forward_scan", "log_likelihood"]
