"""Rebuild a saved fit of histories."""

import xarray as xr

from bayesdemog.model._fit import Fit
from bayesdemog.model._model import Model, model_of
from bayesdemog.model.fit import Maximum, Posterior, read_inputs
from bayesdemog.quantities import warn


def fit_in(tree: xr.DataTree) -> Fit[Model]:
    """Give the fit of the histories that a saved tree holds."""
    definition = read_inputs(tree)
    results = {"nuts": Posterior, "ml": Maximum}[tree.attrs["method"]](definition, tree)
    results.coefficients  # noqa: B018 - a mismatch should show now, with the file's name
    warn(results.outdated_notes, stacklevel=4)
    return Fit(model_of(definition), results)
