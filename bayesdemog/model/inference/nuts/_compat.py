"""Where ArviZ 0.x (Python 3.11) and ArviZ 1 differ. Inside, everything is a DataTree."""

import warnings
from importlib.metadata import version
from typing import Any

import xarray as xr


def group(trace: Any, name: str) -> xr.Dataset:
    """Give one group of what the sampler returned."""
    node = trace[name]
    return node.to_dataset() if isinstance(node, xr.DataTree) else node


def for_arviz(tree: xr.DataTree) -> Any:
    """Give the tree in the form that the installed ArviZ takes."""
    if not version("arviz").startswith("0."):
        return tree
    with warnings.catch_warnings(action="ignore"):
        import arviz

        groups = {name: node.to_dataset() for name, node in tree.children.items()}
        return arviz.InferenceData(attrs=dict(tree.attrs), **groups)
