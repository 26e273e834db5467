"""The choice of a reader for a file. All of it is in `_histories`."""

from bayesdemog.data.readers._histories import (
    LAYOUTS,
    holds_histories,
    layout_named,
    read_histories,
)

__all__ = ["LAYOUTS", "holds_histories", "layout_named", "read_histories"]
