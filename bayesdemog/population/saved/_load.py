"""Reopen a saved fit of any kind."""

import os
from pathlib import Path

import xarray as xr

from bayesdemog.base import BayesdemogError, read_tree, within
from bayesdemog.model import Fit, fit_in
from bayesdemog.model.fit import FORMAT_VERSION
from bayesdemog.population.integrated import CountsFit, IntegratedFit, integrated_fit_in
from bayesdemog.population.integrated.results import STATEMENT
from bayesdemog.population.two_sex import TWO_SEX_FORMAT, TwoSexFit, two_sex_fit_in

_OF_DAMAGE = (OSError, LookupError, ValueError, RuntimeError, TypeError, AttributeError)


def load_fit(path: str | os.PathLike[str]) -> Fit | IntegratedFit | CountsFit | TwoSexFit:
    """Reopen a fit that its ``save`` or ``bayesdemog run`` wrote.

    The file holds the data and the model too, so nothing else is needed.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Fit, IntegratedFit, CountsFit or TwoSexFit
        The kind that was saved: a fit of capture histories, of an integrated model, of counts
        alone or of the two-sex model. ``isinstance`` tells a type checker which.
    """
    with within(path):
        if not Path(path).is_file():
            raise BayesdemogError("there is no such file. Give the path of a fit.nc.")
        try:
            return _fit_in(read_tree(Path(path)))
        except BayesdemogError:
            raise
        except _OF_DAMAGE as error:
            raise BayesdemogError(
                f"it is damaged, or is not a saved fit ({error!s:.100}). Copy it again, or fit "
                "again."
            ) from None


def load_fit_of_histories(path: str | os.PathLike[str]) -> Fit:
    """Reopen a fit for a use that needs marked animals, and refuse any other kind by name."""
    fit = load_fit(path)
    if isinstance(fit, Fit):
        return fit
    kind = "counts alone" if isinstance(fit, CountsFit) else "the two-sex model"
    with within(path):
        raise BayesdemogError(
            f"this is a fit of {kind}, which has no capture histories. Give a fit of histories, or "
            "open this one in Python with bayesdemog.load_fit."
        )


def _fit_in(tree: xr.DataTree) -> Fit | IntegratedFit | CountsFit | TwoSexFit:
    is_ours = str(tree.attrs.get("format")).startswith("bayesdemog")
    if is_ours and tree.attrs["format_version"] > FORMAT_VERSION:
        raise BayesdemogError(
            f"it has format version {tree.attrs['format_version']}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade bayesdemog."
        )
    if tree.attrs.get("format") == TWO_SEX_FORMAT:
        return two_sex_fit_in(tree)
    if STATEMENT in tree.attrs:
        return integrated_fit_in(tree)
    return fit_in(tree)
