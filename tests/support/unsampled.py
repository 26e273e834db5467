"""Fits whose draws are scattered about a point, for tests that need no sampler."""

import warnings

import numpy as np
import pymc as pm
import pytensor
import pytest
import xarray as xr

from bayesdemog.model.inference import light_compiling
from bayesdemog.model.inference.nuts import _through_graph


def evaluator(graph, outputs):
    """Give a function from the sampler's coordinates, by name, to the outputs."""
    outputs = graph.replace_rvs_by_values(outputs)
    function = pytensor.function(
        graph.value_vars, outputs, "FAST_COMPILE", on_unused_input="ignore"
    )
    return lambda point: function(*(point[x.name] for x in graph.value_vars))


def scattered(graph, rng, spread=0.2):
    """Give a point near the start. A slope may be on numbers in the hundreds."""
    return {
        name: x + rng.normal(0, spread * (0.01 if "slopes" in name else 1), x.shape)
        for name, x in graph.initial_point(0).items()
    }


def scatter(patch, centres=None, spread=0.1, n=20):
    """Put such draws in the sampler's place. `centres` moves some variables, by name."""
    graphs, reading = [], _through_graph._reading

    def remember(model, graph):
        graphs.append(graph)
        return reading(model, graph)

    def run(settings, progress):
        graph, rng, arrays = graphs[-1], np.random.default_rng(0), {}
        for variable in graph.free_RVs:
            centre = pm.distributions.distribution.support_point(variable).eval()
            centre = centre * 0 + (centres or {}).get(variable.name, centre)
            noise = rng.normal(0, spread, (2, n, *centre.shape))
            noise *= 0.01 if "slopes" in variable.name else 1
            is_free = graph.rvs_to_transforms[variable] is None
            dims = "chain", "draw", *(f"{variable.name} {k}" for k in range(centre.ndim))
            arrays[variable.name] = dims, centre + noise if is_free else centre * np.exp(noise)
        no = ("chain", "draw"), np.zeros((2, n), bool)
        times = {"compile_seconds": 0.0, "sampling_seconds": 0.0}
        return xr.Dataset(arrays), xr.Dataset({"diverging": no, "maxdepth_reached": no}), times

    patch.setattr(_through_graph, "_reading", remember)
    patch.setattr(_through_graph, "pymc_sampler", lambda *_: run)


def unsampled(model, centres=None, graph=None, **options):
    with pytest.MonkeyPatch.context() as patch, light_compiling():
        scatter(patch, centres, **options)
        with warnings.catch_warnings(action="ignore"):
            return model.sample(seed=1, graph=graph)
