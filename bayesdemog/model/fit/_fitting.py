"""Fit a model, and put its inputs beside its results."""

from collections.abc import Callable
from typing import Any

import xarray as xr

from bayesdemog.model.definition import Definition, with_full_likelihood
from bayesdemog.model.fit._archive import write_inputs
from bayesdemog.model.fit._maximum import Maximum
from bayesdemog.model.fit._posterior import Posterior
from bayesdemog.model.fit.sampled import sample_until
from bayesdemog.model.inference import (
    OpenSamplerSettings,
    OptimizerSettings,
    SamplerSettings,
    graph_sampler,
    is_tabulated,
    maximize,
    table_sampler,
)


def tree_sampler(
    definition: Definition, progress: bool, graph: Any = None
) -> Callable[[OpenSamplerSettings], xr.DataTree]:
    """Give a function that samples a model of histories, and returns the tree that is saved."""
    definition.require_unknowns()
    sampler: Callable[[SamplerSettings, bool], xr.DataTree]
    if graph is None and all(map(is_tabulated, definition.likelihood.terms)):
        sampler = table_sampler(definition.likelihood, definition.sharing)
    else:
        sampler = graph_sampler(definition, graph)

    def draw(settings: OpenSamplerSettings) -> xr.DataTree:
        tree = sampler(settings, progress)
        write_inputs(tree, definition, Posterior.method, settings.model_dump())
        return tree

    return draw


def sample_posterior(
    definition: Definition, settings: OpenSamplerSettings, progress: bool, graph: Any = None
) -> Posterior:
    """See `Model.sample`."""
    draw = tree_sampler(definition, progress, graph)
    return sample_until(lambda current: Posterior(definition, draw(current)), settings)


def find_maximum(definition: Definition, settings: OptimizerSettings) -> Maximum:
    """See `Model.maximize`."""
    definition.require_unknowns()
    counted = (
        with_full_likelihood(definition, settings.groups)
        if settings.likelihood == "full"
        else definition
    )
    tree = maximize(counted.likelihood, settings)
    write_inputs(tree, definition, Maximum.method, settings.model_dump())
    return Maximum(definition, tree)
