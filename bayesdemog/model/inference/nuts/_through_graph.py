"""Sample through the PyMC graph: a user's, or a model's whose priors the tables do not know."""

import json
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesdemog.base import Floats
from bayesdemog.model.definition import (
    CORRELATION,
    DIMENSIONS,
    FURTHER,
    Definition,
    labelled_draws,
    unlabelled,
)
from bayesdemog.model.inference.nuts._native import POSITION, for_nutpie
from bayesdemog.model.inference.nuts._sampling import (
    SamplerSettings,
    light_compiling,
    run_nuts,
    sampled_tree,
)
from bayesdemog.model.priors import draw_priors

_PRIOR_DRAWS = 1000


class GraphChanges(NamedTuple):
    """What a user's graph does, as a saved fit keeps it."""

    replaced: Sequence[str] = ()  # parameters whose rates are not their formulas'
    added: Sequence[str] = ()  # variables
    informed: Sequence[str] = ()  # parameters whose coefficients act on more than their own rates
    absent: Sequence[str] = ()  # coefficients, effects and sds that reach no data
    undeclared: Sequence[str] = ()  # of coefficient, effect and sd, those that were replaced

    @classmethod
    def of(cls, tree: xr.DataTree) -> "GraphChanges":
        """Give those of a fit; none if it is of the model as declared."""
        return cls(**json.loads(tree.attrs.get("graph", "{}")))


FreeDraws = Callable[[SamplerSettings, bool], tuple[xr.Dataset, xr.Dataset, dict[str, float]]]


def pymc_sampler(
    graph: Any, names: Sequence[str], starts: Callable[[], Mapping[Any, Any]] = dict,
    steady: Sequence[Any] = (),
) -> FreeDraws:  # fmt: skip
    """Give a function of the settings and `progress`, for any PyMC model.

    It compiles on its first call only, and gives the named variables, the statistics and the times.
    The variables in `starts` or `steady` begin with no jitter.
    """

    @cache
    def compiled() -> Any:
        from bayesdemog.model.inference.nuts._compiled_graph import CompiledGraph

        stated = starts()
        return CompiledGraph(graph, stated, [*steady, *stated])

    def build(nutpie: Any) -> Any:
        return for_nutpie(compiled().density, compiled().start, nutpie)

    def draw(
        settings: SamplerSettings, progress: bool
    ) -> tuple[xr.Dataset, xr.Dataset, dict[str, float]]:
        with light_compiling():
            draws, statistics, times = run_nuts(build, settings, progress)
            return compiled().variables(names, draws[POSITION].values), statistics, times

    return draw


def graph_sampler(
    definition: Definition, graph: Any
) -> Callable[[SamplerSettings, bool], xr.DataTree]:
    """Give the same for a model of histories, with the tree of a fit as its result."""
    with light_compiling():
        reading = _reading(definition, graph)
        if graph is not None:
            reading.check_shapes()
    names = [x.name for x in reading.graph.free_RVs]
    return partial(_draw, reading, graph, pymc_sampler(reading.graph, names, reading.steady_starts))


def _draw(
    reading: Any, graph: Any, sampler: FreeDraws, settings: SamplerSettings, progress: bool
) -> xr.DataTree:
    """Give `posterior`, `sample_stats`, and what only the graph can say of the priors."""
    with light_compiling():
        free, statistics, times = sampler(settings, progress)
        changes = GraphChanges() if graph is None else _changes(reading, free)
        tree = sampled_tree(_results(reading, reading.posterior(free), changes), statistics, times)
        if (prior := reading.prior(_PRIOR_DRAWS, settings.seed)) is not None:
            tree["prior"] = xr.DataTree(_results(reading, prior, changes))
        if graph is not None:
            tree.attrs["graph"] = json.dumps(changes._asdict())
            for name, found in {
                "log_prior": reading.log_prior(free),
                "added_data": reading.observed(),
            }.items():
                if found:
                    tree[name] = xr.DataTree(found)
    return tree


def _reading(definition: Definition, graph: Any) -> Any:
    from bayesdemog.model.graph import UserGraph, build_graph

    if graph is None:
        graph = build_graph(definition)
        graph.check_bounds = False  # ours always hold, and checks take long to compile
    return UserGraph(graph, definition)


def _changes(reading: Any, free: xr.Dataset) -> GraphChanges:
    model = reading.model
    reached = reading.reached(free)
    terms = model.likelihood.terms
    absent = []
    for term in terms:
        is_idle = ~reached[term.index] & (term.parameter in model.replaced)
        variable = "effect" if term.is_random else "coefficient"
        absent += [f"{variable} {term.full_name(x)}" for x in np.array(term.labels)[is_idle]]
        if term.is_random and (is_idle.all() or not reading.reaches_histories("sd")):
            absent.append(f"sd {term.full_name(term.name)}")
    informed = list(dict.fromkeys(term.parameter for term in terms if reached[term.index].any()))
    return GraphChanges(model.replaced, reading.added, informed, absent, reading.undeclared)


def _results(reading: Any, found: xr.Dataset, changes: GraphChanges) -> xr.Dataset:
    """Add the rates that the coefficients give, and take out what reaches no data."""
    likelihood = reading.model.likelihood
    absent = set(changes.absent)
    sds = found["sd"].values if "sd" in found else np.zeros(0)
    results = labelled_draws(likelihood, unlabelled(likelihood, found), sds)
    results = results.assign({name: x for name, x in found.items() if name not in results})
    for name, dim in ((k, x) for k, x in DIMENSIONS.items() if k in results):
        kept = [f"{name} {label}" not in absent for label in results[dim].values]
        results = results.isel({dim: kept}) if any(kept) else results.drop_dims(dim)
    if CORRELATION in results.data_vars and FURTHER[CORRELATION] in results.dims:
        idle = [x.removeprefix("sd ") for x in absent if x.startswith("sd ")]
        spellings = [y for x in idle for y in (x, "{0}: rho({2})".format(*x.partition(": ")))]
        kept = [not any(y in x for y in spellings) for x in results[FURTHER[CORRELATION]].values]
        results = (
            results.isel({FURTHER[CORRELATION]: kept})
            if any(kept)
            else results.drop_dims(FURTHER[CORRELATION])
        )
    return results


def draw_prior(
    definition: Definition, n: int, seed: int | np.random.Generator | None
) -> tuple[Floats, Floats]:
    """Draw the engine's coefficients (n, coefficients) and the sds from their priors."""
    definition.require_unknowns()
    likelihood = definition.likelihood
    rng = np.random.default_rng(seed)
    if any(term.is_in_graph_only for term in likelihood.terms):
        with light_compiling():
            found = _reading(definition, None).prior(n, rng).isel(chain=0)
        return unlabelled(likelihood, found), found["sd"].values if "sd" in found else np.zeros(
            (n, 0)
        )
    return draw_priors(likelihood.terms, likelihood.orderings, definition.sharing, n, rng)
