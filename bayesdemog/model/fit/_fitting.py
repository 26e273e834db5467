"""Fit a model, and put its inputs beside what was found."""

from collections.abc import Callable
from typing import Any

import xarray as xr

from bayesdemog.model.definition import Definition, with_full_likelihood
from bayesdemog.model.fit._archive import write_inputs
from bayesdemog.model.fit._maximum import Maximum
from bayesdemog.model.fit._posterior import Posterior
from bayesdemog.model.inference import (
    OpenSamplerSettings,
    OptimizerSettings,
    SamplerSettings,
    graph_sampler,
    is_tabulated,
    maximize,
    table_sampler,
)

_MARGIN = 1.5


def sample_posterior(
    model: Definition, settings: OpenSamplerSettings, progress: bool, graph: Any = None
) -> Posterior:
    """See `Model.sample`."""
    model.require_unknowns()
    draw: Callable[[SamplerSettings, bool], xr.DataTree]
    if graph is None and all(map(is_tabulated, model.likelihood.terms)):
        draw = table_sampler(model.likelihood, model.sharing)
    else:
        draw = graph_sampler(model, graph)
    limit = settings.most_draws
    spent = dict.fromkeys(("compile_seconds", "sampling_seconds"), 0.0)
    while True:
        tree = draw(settings, progress)
        spent = {key: x + tree.attrs[key] for key, x in spent.items()}
        tree.attrs.update(spent)
        write_inputs(tree, model, Posterior.method, settings.model_dump())
        posterior = Posterior(model, tree)
        if settings.draws >= limit or not posterior.shortfall > 1:
            return posterior
        # nutpie cannot resume, but the same seed repeats the draws so far, and goes on from them.
        wanted = settings.draws * max(_MARGIN * posterior.shortfall, 2)
        settings = settings.model_copy(update={"draws": int(min(wanted, limit))})


def find_maximum(model: Definition, settings: OptimizerSettings) -> Maximum:
    """See `Model.maximize`."""
    model.require_unknowns()
    counted = (
        with_full_likelihood(model, settings.groups) if settings.likelihood == "full" else model
    )
    tree = maximize(counted.likelihood, settings)
    write_inputs(tree, model, Maximum.method, settings.model_dump())
    return Maximum(model, tree)
