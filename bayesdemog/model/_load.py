"""Reopen a saved fit."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import xarray as xr

from bayesdemog.base import BayesdemogError, read_tree, within
from bayesdemog.model._fit import Fit
from bayesdemog.model._model import Model, model_of
from bayesdemog.model.fit import Maximum, Posterior, read_inputs

_Opened = TypeVar("_Opened")


def load_fit(path: str | os.PathLike[str]) -> Fit[Model]:
    """Reopen the fit of the histories in a file. `bayesdemog.load_fit` knows counts too."""
    return reopen(path, fit_in)


def fit_in(tree: xr.DataTree) -> Fit[Model]:
    """Give the fit of the histories that a saved tree holds."""
    model = read_inputs(tree)
    results = {"nuts": Posterior, "ml": Maximum}[tree.attrs["method"]](model, tree)
    results.coefficients  # noqa: B018 - a mismatch should show now, with the file's name
    return Fit(model_of(model), results)


def reopen(path: str | os.PathLike[str], build: Callable[[xr.DataTree], _Opened]) -> _Opened:
    """Build something of a saved tree, and explain any damage."""
    with within(path):
        if not Path(path).is_file():
            raise BayesdemogError("there is no such file. Give the path of a fit.nc.")
        try:
            return build(read_tree(Path(path)))
        except BayesdemogError:
            raise
        except (OSError, LookupError, ValueError, RuntimeError, TypeError, AttributeError) as error:
            raise BayesdemogError(
                f"it is damaged, or is not a saved fit ({error!s:.100}). Copy it again, or fit "
                "again."
            ) from None
