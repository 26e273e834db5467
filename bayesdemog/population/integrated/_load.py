"""Reopen a saved fit of any kind."""

import json
import os
from typing import Any

import xarray as xr

from bayesdemog.base import validate
from bayesdemog.model import fit_in, reopen
from bayesdemog.model.fit import read_inputs
from bayesdemog.population.integrated._fits import CountsFit, IntegratedFit
from bayesdemog.population.integrated._integrated import integrated_of
from bayesdemog.population.integrated.inputs import Statement
from bayesdemog.population.integrated.joint import Joint
from bayesdemog.population.integrated.results import (
    STATEMENT,
    WALK_FORMAT,
    JointPosterior,
    Walk,
    WalkPosterior,
)


def load_fit(path: str | os.PathLike[str]) -> Any:
    """Reopen a fit that `Fit.save` or ``bayesdemog run`` wrote.

    The file holds the data and the model too, so nothing else is needed.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Fit
        Or, of an integrated model, what `Integrated.sample` gave.
    """
    return reopen(path, _any_fit)


def _any_fit(tree: xr.DataTree) -> Any:
    if STATEMENT not in tree.attrs:
        return fit_in(tree)
    model = None if tree.attrs["format"] == WALK_FORMAT else read_inputs(tree)
    statement = validate(Statement, json.loads(tree.attrs[STATEMENT]))
    if model is None:
        walk = Walk(statement)
        return CountsFit(integrated_of(walk), WalkPosterior(walk, tree))
    results = JointPosterior(joint := Joint(model, statement), tree)
    results.draws.vector  # noqa: B018 - a mismatch should show now, with the file's name
    return IntegratedFit(integrated_of(joint), results)
