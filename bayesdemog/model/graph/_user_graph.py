"""Find what a user has added to a model's graph or replaced in it, and get the results from it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.distributions.distribution import support_point
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors

from bayesdemog.base import BayesdemogError, Flags, Integers
from bayesdemog.model.definition import (
    DIMENSIONS,
    FURTHER,
    Definition,
    Likelihood,
    labelled_members,
)
from bayesdemog.model.graph._evaluation import (
    IN_PYTHON,
    at_draws,
    from_priors,
    labelled_array,
    plain_function,
    sources,
)
from bayesdemog.model.graph._histories import split_inputs
from bayesdemog.model.graph._rates import unwrapped

_OFF_CENTRE = 1e-9
_DRAWS = "chain", "draw"


class UserGraph:
    """A graph that began as a model's.

    Attributes
    ----------
    definition : Definition
        The model's definition, on any rates that were replaced.
    added : list of str
        The user's free and deterministic variables.
    undeclared : list of str
        The package's named variables, such as `coefficient`, whose sources the user has changed.
    """

    def __init__(self, graph: Any, definition: Definition) -> None:
        observed, self._built_sources = _histories_of(graph, definition)
        inputs = observed.owner.op.dist_params(observed.owner)[1:]
        self.graph = graph
        self.definition, _, self._replaced_rates = split_inputs(definition, inputs)
        self._named = {
            name: graph[name]
            for name in (*DIMENSIONS, *FURTHER)
            if name in self._built_sources and name not in definition.parameters
        }
        unobserved = (*graph.free_RVs, *graph.deterministics)
        self.added = [x.name for x in unobserved if x.name not in self._built_sources]
        self.undeclared = [
            name for name, x in self._named.items()
            if sources(graph, x) != self._built_sources[name]
        ]  # fmt: skip
        _check_variables(graph)

    def check_shapes(self) -> None:
        """Refuse replacements of the wrong length, before anything is compiled."""
        graph = self.graph
        point = self.graph.initial_point(0)

        def at_start(variables: list[Any]) -> list[Any]:
            evaluate = plain_function(
                graph, graph.value_vars, graph.replace_rvs_by_values(variables)
            )
            return list(evaluate(*(point[x.name] for x in graph.value_vars)))

        for name, members in labelled_members(self.definition.likelihood).items():
            if np.shape(at_start([self._named[name]])[0]) != (len(members),):
                raise BayesdemogError(
                    f"graph: {name} needs {len(members)} values, as its coordinate "
                    f"'{DIMENSIONS[name]}' has. Give what replaces it that shape."
                )
        try:
            at_start(self._replaced_rates)
        except BayesdemogError as error:  # PyTensor adds pages about the node
            raise BayesdemogError(str(error).partition("\n")[0]) from None

    def steady_starts(self) -> dict[Any, Any]:
        """Give starts for the slopes, as a jitter in the units of a covariate could be any size.

        They lie just off centre, since nutpie refuses a start at which a gradient is zero.
        """
        slopes = (x for x in self.graph.free_RVs if x.name.endswith(" slopes"))
        starts = {}
        for variable in slopes:
            start = support_point(variable) + _OFF_CENTRE
            # A slope that follows some effects starts where they are zero.
            if parents := [x for x in ancestors([start]) if x in self.graph.free_RVs]:
                zeros = {x: np.zeros(x.shape.eval(mode=IN_PYTHON)) for x in parents}
                start = start.eval(zeros, mode=IN_PYTHON, on_unused_input="ignore")
            starts[variable] = start
        return starts

    def posterior(self, free: xr.Dataset) -> xr.Dataset:
        """Give the coefficients, the replaced rates and the added variables."""
        return self._labelled(at_draws(self.graph, self._outputs(), free))

    def prior(self, n: int, seed: Any) -> xr.Dataset | None:
        """Draw what `posterior` gives from the priors; None if one cannot be drawn from."""
        try:
            values = from_priors(self.graph, self._outputs(), n, seed)
        except NotImplementedError:
            return None
        return self._labelled(values)

    def log_prior(self, free: xr.Dataset) -> xr.Dataset:
        """Give the log-density of each free variable that the user added."""
        added = [x for x in self.graph.free_RVs if x.name in self.added]
        densities = [pm.logp(x, x, warn_rvs=False).sum() for x in added]
        values = at_draws(self.graph, densities, free) if added else []
        return xr.Dataset({x.name: (_DRAWS, y) for x, y in zip(added, values, strict=True)})

    def observed(self) -> xr.Dataset:
        """Give the data that the user added."""
        values = {
            x.name: self.graph.rvs_to_values[x].eval(mode=IN_PYTHON)
            for x in self.graph.observed_RVs
            if x.name not in self._built_sources
        }
        return xr.Dataset(
            {name: labelled_array(self.graph, name, x, ()) for name, x in values.items()}
        )

    def reached(self, free: xr.Dataset) -> Flags:
        """Mark the coefficients that act through replaced rates, or on what the user added."""
        graph = self.graph
        likelihood = self.definition.likelihood
        ends = self._user_inputs()
        reached = np.zeros(likelihood.n_coefficients, bool)
        upstream = set(ancestors(ends))
        places = {k: x.to_numpy() for k, x in labelled_members(likelihood).items() if k != "sd"}
        first = free.isel(chain=[0], draw=[0])
        for name in (x for x in places if unwrapped(self._named[x]) in upstream):
            cut = unwrapped(self._named[name])
            shift = pt.dvector()
            moved = graph_replace(ends, {cut: cut + shift}, strict=False)
            evaluate = plain_function(graph, [shift, *graph.free_RVs], moved)
            point = [first[x.name].values[0, 0] for x in graph.free_RVs]
            usual = evaluate(np.zeros(len(places[name])), *point)
            for index in _moved_together(likelihood, is_random=name == "effect"):
                step = np.isin(places[name], index) / likelihood.spread[places[name]]
                shifted = evaluate(step, *point)
                reached[index] = not all(map(np.array_equal, usual, shifted))
        return reached

    def _user_inputs(self) -> list[Any]:
        """List the replaced rates, the added potentials, and the parameters of added variables."""
        inputs = list(self._replaced_rates)
        inputs += [x for x in self.graph.potentials if x.name not in self._built_sources]
        for variable in self.graph.basic_RVs:
            if variable.name not in self._built_sources:
                inputs += [
                    x for x in variable.owner.inputs if getattr(x, "dtype", "").startswith("float")
                ]
        return inputs

    def reaches_histories(self, name: str) -> bool:
        """Say whether one of our named variables still acts on any data."""
        ends = [*self.graph.observed_RVs, *self.graph.potentials]
        return unwrapped(self._named[name]) in set(ancestors(ends))

    def _outputs(self) -> list[Any]:
        return [*self._named.values(), *self._replaced_rates, *(self.graph[x] for x in self.added)]

    def _labelled(self, values: Sequence[Any]) -> xr.Dataset:
        """Label the values of `_outputs`, which come in that order."""
        remaining = iter(values)
        arrays = {}
        for name in self._named:
            arrays[name] = labelled_array(self.graph, name, next(remaining), _DRAWS)
        for rates in self.definition.likelihood.given:
            arrays[rates.name] = rates.flat(next(remaining), _DRAWS)
        for name in self.added:
            arrays[name] = labelled_array(self.graph, name, next(remaining), _DRAWS)
        return xr.Dataset(arrays)


def _check_variables(graph: pm.Model) -> None:
    """Refuse variables that cannot be saved, or cannot be sampled."""
    with_slash = [name for name in graph.named_vars if "/" in name]
    if with_slash:
        raise BayesdemogError(
            f"graph: a saved fit cannot hold the name '{with_slash[0]}'. Drop its '/'."
        )
    discrete = [x.name for x in graph.free_RVs if not x.dtype.startswith("float")]
    if discrete:
        raise BayesdemogError(
            f"graph: NUTS cannot move the discrete variable '{discrete[0]}'. Sum it out, or give "
            "it a continuous distribution."
        )


def _moved_together(likelihood: Likelihood, is_random: bool) -> list[Integers]:
    """List the places of each random term's effects, or else of each fixed coefficient alone."""
    terms = [term for term in likelihood.terms if term.is_random == is_random]
    if is_random:
        return [term.index for term in terms]
    return [place for term in terms for place in term.index[:, None]]


def _histories_of(graph: Any, definition: Definition) -> tuple[Any, dict[str, set[str]]]:
    """Give the observed histories, and the `sources` of each variable as it was built."""
    for variable in graph.observed_RVs if isinstance(graph, pm.Model) else ():
        made_of, names = getattr(variable.owner.op, "made_of", (None, {}))
        if made_of is definition:
            return variable, names
    raise BayesdemogError(
        "graph: this is not a PyMC model that observes this model's histories. Start from this "
        "model's own to_pymc(), and add to it or replace its parts with pm.do."
    )
