"""Rebuild a saved fit of an integrated model, or of counts alone."""

import json

import xarray as xr

from bayesdemog.base import validate
from bayesdemog.model.fit import read_inputs
from bayesdemog.population.integrated._fits import CountsFit, IntegratedFit
from bayesdemog.population.integrated._integrated import integrated_of
from bayesdemog.population.integrated.inputs import IntegratedStatement
from bayesdemog.population.integrated.joint import FIDELITY, Joint
from bayesdemog.population.integrated.results import (
    STATEMENT,
    WALK_FORMAT,
    CountsModel,
    CountsPosterior,
    JointPosterior,
)


def integrated_fit_in(tree: xr.DataTree) -> IntegratedFit | CountsFit:
    """Give the fit that a saved tree holds."""
    statement = validate(IntegratedStatement, json.loads(tree.attrs[STATEMENT]))
    if tree.attrs["format"] == WALK_FORMAT:
        model = CountsModel(statement)
        return CountsFit(integrated_of(model), CountsPosterior(model, tree))
    definition = read_inputs(tree)
    joint = Joint(definition, statement)
    as_fitted = joint
    if tree.attrs["format_version"] < 3 and FIDELITY in definition.parameters:
        as_fitted = Joint(definition, statement, is_local=False)
    results = JointPosterior(as_fitted, tree)
    results.draws.vector  # noqa: B018 - a mismatch should show now, with the file's name
    return IntegratedFit(integrated_of(joint), results)
