"""Reopen a saved fit."""

import os
from pathlib import Path

import xarray as xr

from bayesdemog.base._errors import BayesdemogError
from bayesdemog.base._settings import within
from bayesdemog.model._model import Model
from bayesdemog.model.fit._archive import read_inputs
from bayesdemog.model.fit._maximum import LikelihoodFit
from bayesdemog.model.fit._posterior import PosteriorFit
from bayesdemog.model.fit._results import Fit


def load_fit(path: str | os.PathLike[str]) -> Fit:
    """Reopen a fit that `Fit.save` or ``bayesdemog run`` wrote.

    The file holds the data and the model too, so nothing else is needed.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Fit
    """
    with within(path):
        if not Path(path).is_file():
            raise BayesdemogError("there is no such file. Give the path of a fit.nc.")
        try:
            with xr.open_datatree(Path(path), engine="h5netcdf", phony_dims="sort") as opened:
                tree = opened.load()
            inputs = read_inputs(tree)
            fit = {"nuts": PosteriorFit, "ml": LikelihoodFit}[tree.attrs["method"]](
                Model(**inputs), tree
            )
            fit._coefficients  # noqa: B018 - a mismatch should show now, with the file's name
        except BayesdemogError:
            raise
        except (OSError, KeyError, ValueError, RuntimeError) as error:
            raise BayesdemogError(
                f"it is damaged, or is not a saved fit ({error!s:.100}). Copy it again, or fit "
                "again."
            ) from None
    return fit
