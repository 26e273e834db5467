"""Fit a model, and put its inputs beside what was found."""

from typing import Any

from bayesdemog.model.definition import Definition, with_full_likelihood
from bayesdemog.model.fit._archive import write_inputs
from bayesdemog.model.fit._maximum import Maximum
from bayesdemog.model.fit._posterior import Posterior
from bayesdemog.model.inference import (
    OptimizerSettings,
    SamplerSettings,
    draw_posterior,
    draw_through_graph,
    is_tabulated,
    maximize,
)


def sample_posterior(
    model: Definition, settings: SamplerSettings, progress: bool, graph: Any = None
) -> Posterior:
    """See `Model.sample`."""
    model.require_unknowns()
    if graph is None and all(map(is_tabulated, model.likelihood.terms)):
        tree = draw_posterior(model.likelihood, model.sharing, settings, progress)
    else:
        tree = draw_through_graph(model, graph, settings, progress)
    write_inputs(tree, model, Posterior.method, settings.model_dump())
    return Posterior(model, tree)


def find_maximum(model: Definition, settings: OptimizerSettings) -> Maximum:
    """See `Model.maximize`."""
    model.require_unknowns()
    counted = (
        with_full_likelihood(model, settings.groups) if settings.likelihood == "full" else model
    )
    tree = maximize(counted.likelihood, settings)
    write_inputs(tree, model, Maximum.method, settings.model_dump())
    return Maximum(model, tree)
