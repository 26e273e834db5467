"""The hidden Markov engine. It knows arrays only: no labels, formulas or files.

`chain` describes a model, `planner` turns it into a program, and `kernel` runs that. `paths`
simulates and decodes, and `symbolic` has the forms for PyTensor. Only `forward_scan` is public.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bayesdemog.hmm.symbolic import forward_scan

__all__ = ["forward_scan"]


def __getattr__(name: str) -> Any:
    # PyTensor is slow to import, and maximum likelihood does without it.
    if name == "forward_scan":
        from bayesdemog.hmm.symbolic import forward_scan

        return forward_scan
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
