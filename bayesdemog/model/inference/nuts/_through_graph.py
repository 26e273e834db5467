"""Sample through the PyMC graph: a user's, or a model's whose priors the tables do not know."""

import json
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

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

if TYPE_CHECKING:
    from bayesdemog.model.graph import UserGraph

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
        """Give the changes that a fit records; none if it is of the model as declared."""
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
    """Give a function of the settings and `progress` that fits a model of histories by NUTS."""
    with light_compiling():
        user_graph = _reading(definition, graph)
        if graph is not None:
            user_graph.check_shapes()
    names = [x.name for x in user_graph.graph.free_RVs]
    return partial(
        _draw, user_graph, graph, pymc_sampler(user_graph.graph, names, user_graph.steady_starts)
    )


def _draw(
    user_graph: "UserGraph",
    graph: Any,
    sampler: FreeDraws,
    settings: SamplerSettings,
    progress: bool,
) -> xr.DataTree:
    """Give `posterior`, `sample_stats`, and what only the graph can say of the priors."""
    with light_compiling():
        free, statistics, times = sampler(settings, progress)
        changes = GraphChanges() if graph is None else _changes(user_graph, free)
        tree = sampled_tree(
            _results(user_graph, user_graph.posterior(free), changes), statistics, times
        )
        prior = user_graph.prior(_PRIOR_DRAWS, settings.seed)
        if prior is not None:
            tree["prior"] = xr.DataTree(_results(user_graph, prior, changes))
        if graph is not None:
            tree.attrs["graph"] = json.dumps(changes._asdict())
            groups = {"log_prior": user_graph.log_prior(free), "added_data": user_graph.observed()}
            for name, group in groups.items():
                if group:
                    tree[name] = xr.DataTree(group)
    return tree


def _reading(definition: Definition, graph: Any) -> "UserGraph":
    """Read a user's graph, or with None build and read the model's own. This imports PyMC."""
    from bayesdemog.model.graph import UserGraph, build_graph

    if graph is None:
        graph = build_graph(definition)
        graph.check_bounds = False  # ours always hold, and checks take long to compile
    return UserGraph(graph, definition)


def _changes(user_graph: "UserGraph", free: xr.Dataset) -> GraphChanges:
    definition = user_graph.definition
    reached = user_graph.reached(free)
    terms = definition.likelihood.terms
    absent = []
    for term in terms:
        is_idle = ~reached[term.index] & (term.parameter in definition.replaced)
        variable = "effect" if term.is_random else "coefficient"
        absent += [f"{variable} {term.full_name(x)}" for x in np.array(term.labels)[is_idle]]
        if term.is_random and (is_idle.all() or not user_graph.reaches_histories("sd")):
            absent.append(f"sd {term.full_name(term.name)}")
    informed = list(dict.fromkeys(term.parameter for term in terms if reached[term.index].any()))
    return GraphChanges(
        definition.replaced, user_graph.added, informed, absent, user_graph.undeclared
    )


def _results(user_graph: "UserGraph", draws: xr.Dataset, changes: GraphChanges) -> xr.Dataset:
    """Add the rates that the coefficients give, and take out what reaches no data."""
    likelihood = user_graph.definition.likelihood
    absent = set(changes.absent)
    sds = draws["sd"].values if "sd" in draws else np.zeros(0)
    results = labelled_draws(likelihood, unlabelled(likelihood, draws), sds)
    results = results.assign({name: x for name, x in draws.items() if name not in results})
    for name, dim in DIMENSIONS.items():
        if name in results:
            kept = [f"{name} {label}" not in absent for label in results[dim].values]
            results = _keep(results, dim, kept)
    dim = FURTHER[CORRELATION]
    if CORRELATION in results.data_vars and dim in results.dims:
        spellings = _spellings_of_idle_terms(absent)
        kept = [not any(x in label for x in spellings) for label in results[dim].values]
        results = _keep(results, dim, kept)
    return results


def _keep(results: xr.Dataset, dim: str, kept: list[bool]) -> xr.Dataset:
    """Keep some labels of a dimension. If there are none, drop it with its variables."""
    return results.isel({dim: kept}) if any(kept) else results.drop_dims(dim)


def _spellings_of_idle_terms(absent: set[str]) -> list[str]:
    """List how the labels of correlations spell the random terms whose sds reach no data."""
    spellings = []
    for label in absent:
        if label.startswith("sd "):
            full_name = label.removeprefix("sd ")
            parameter, _, term = full_name.partition(": ")
            spellings += [full_name, f"{parameter}: rho({term})"]
    return spellings


def draw_prior(
    definition: Definition, n: int, seed: int | np.random.Generator | None
) -> tuple[Floats, Floats]:
    """Draw the engine's coefficients (n, coefficients) and the sds from their priors."""
    definition.require_unknowns()
    likelihood = definition.likelihood
    rng = np.random.default_rng(seed)
    if any(term.is_in_graph_only for term in likelihood.terms):
        with light_compiling():
            prior = _reading(definition, None).prior(n, rng)
        assert prior is not None  # only a user's graph can have a flat prior
        draws = prior.isel(chain=0)
        sds = draws["sd"].values if "sd" in draws else np.zeros((n, 0))
        return unlabelled(likelihood, draws), sds
    return draw_priors(likelihood.terms, likelihood.orderings, definition.sharing, n, rng)
