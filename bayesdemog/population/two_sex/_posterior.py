"""Fit the two-sex model to counts by NUTS."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemog.base import Floats
from bayesdemog.model.fit.sampled import (
    Monitored,
    Sampled,
    named_draws,
    sample_until,
    summarise_draws,
)
from bayesdemog.model.inference import (
    OpenSamplerSettings,
    group,
    light_compiling,
    pymc_sampler,
    sampled_tree,
)
from bayesdemog.population.two_sex._archive import read_inputs, write_inputs
from bayesdemog.population.two_sex._counts_likelihood import VARIANCES, memory, residuals
from bayesdemog.population.two_sex._mating import (
    TwoSexParameters,
    TwoSexValues,
    equilibrium,
    natality_for,
)
from bayesdemog.quantities import MEDIAN, check_ci_prob


def _implied(
    parameters: TwoSexParameters, counts: Floats, free: Any, xp: Any = np
) -> tuple[TwoSexValues, list[Any]]:
    """Give the values and each count's sum of squares, from the unknowns that NUTS moves."""
    growth = free["growth"]
    top = xp.minimum(growth, 1)
    exponent = -1 / free["inverse"] if parameters.mating == "mean" else None
    values = TwoSexValues(None, top * free["female"], top * free["male"], exponent)
    # Natality follows from the growth rate directly; the other way needs a search.
    values = values._replace(natality=natality_for(parameters, values, growth, xp))
    errors = residuals(parameters, values, free["expansion"], growth, counts, xp)
    return values, [(x**2).sum(axis=-1) for x in errors]


def _graph(parameters: TwoSexParameters, counts: Floats) -> Any:
    import pymc as pm
    import pytensor.tensor as pt

    with pm.Model(model=None, check_bounds=False) as model:
        growth = pm.LogNormal("growth", 0, 0.2)
        pm.LogNormal("expansion", 1, 1)
        pm.Uniform("female")
        pm.Uniform("male")
        if parameters.mating == "mean":
            pm.Uniform("inverse")
        pm.Potential("uniform survival", 2 * pt.log(pt.minimum(growth, 1)))
        # Each variance has Jeffreys's prior, and is integrated out.
        squares = _implied(parameters, counts, model, pt)[1]
        pm.Potential("counts", -(len(counts) - memory(parameters)) / 2 * sum(map(pt.log, squares)))
    return model


def _reported(
    parameters: TwoSexParameters, counts: Floats, free: xr.Dataset, seed: int | None
) -> xr.Dataset:
    """Give draws of the parameters, the variances and the equilibrium."""
    # The last axis is for the years.
    values, squares = _implied(
        parameters, counts, {name: x.values[..., None] for name, x in free.items()}
    )
    values = TwoSexValues(*(None if x is None else x[..., 0] for x in values))
    n_predicted = len(counts) - memory(parameters)
    chi_squares = np.random.default_rng(seed).chisquare(n_predicted, np.shape(squares))
    draws = {name: x for name, x in values._asdict().items() if x is not None}
    draws["expansion"] = free["expansion"].values
    draws |= dict(zip(VARIANCES, np.array(squares) / chi_squares, strict=True))
    draws |= equilibrium(parameters, values)
    dims = ("chain", "draw")
    coords = {dim: free[dim].values for dim in dims}
    return xr.Dataset({name: (dims, x) for name, x in draws.items()}, coords)


def sample(
    stated: TwoSexParameters, counts: pd.DataFrame, settings: OpenSamplerSettings, progress: bool
) -> "TwoSexPosterior":
    """See `TwoSex.sample`."""
    with light_compiling():
        graph = _graph(stated.tied(), counts.to_numpy())
    sampler = pymc_sampler(graph, [x.name for x in graph.free_RVs], steady=[graph["growth"]])

    def draw(current: OpenSamplerSettings) -> TwoSexPosterior:
        free, statistics, times = sampler(current, progress)
        posterior = _reported(stated.tied(), counts.to_numpy(), free, current.seed)
        tree = sampled_tree(posterior, statistics, times)
        write_inputs(tree, stated, counts, TwoSexPosterior.method, current.model_dump())
        return TwoSexPosterior(tree)

    return sample_until(draw, settings)


class TwoSexPosterior(Sampled):
    """Draws of the parameters, the variances and the equilibrium."""

    estimate = MEDIAN

    def __init__(self, tree: xr.DataTree) -> None:
        self.tree = tree
        self.stated, self.counts = read_inputs(tree)
        self.seed: int = self.settings["seed"]
        self.draws = group(tree, "posterior")

    def monitored(self) -> Monitored:
        """Give all but the figures of an equilibrium that some draws lack."""
        named = named_draws(self.draws)
        return Monitored.of({name: x for name, x in named.items() if np.isfinite(x).all()})

    def table(self, ci_prob: float) -> pd.DataFrame:
        """Give the medians, since the exponent has no mean, with equal-tailed intervals."""
        named = named_draws(self.draws)
        stacked = np.stack(list(named.values()), axis=-1)
        table = summarise_draws(stacked, check_ci_prob(ci_prob)).drop(columns="sd")
        table["estimate"] = np.median(stacked, axis=(0, 1))
        return table.set_axis(pd.Index(named, name="quantity"))
