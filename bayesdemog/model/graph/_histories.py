"""The histories as an observed variable: its density at the named rates, and draws of it."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numba import objmode
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.link.numba.dispatch.basic import numba_funcify, numba_njit
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.math import Sum
from pytensor.tensor.rewriting.basic import register_canonicalize

from bayesdemog.base import BayesdemogError, Floats
from bayesdemog.hmm.chain import IDENTITY
from bayesdemog.hmm.symbolic import log_likelihood
from bayesdemog.model.definition import Definition, Likelihood
from bayesdemog.model.design import Rates
from bayesdemog.model.graph._rates import coefficients_behind, unwrapped
from bayesdemog.model.graph._tensors import product
from bayesdemog.model.simulation import simulate_again

HISTORIES = "histories"
_ROUNDING = 1e-9


class _ByAnimal(Op):
    """From the whole log-likelihood and its coefficients, to each animal's part.

    A sampler needs only the sum, which is the first input, so it never runs this.
    """

    def __init__(self, definition: Definition) -> None:
        self._likelihood = definition.likelihood
        self._history_of = np.repeat(definition.likelihood.history_of, definition.records.frequency)

    def parts(self, total: Any, coefficients: Floats) -> Floats:
        """Rates that are no probabilities are marked by a total of NaN."""
        if np.isnan(total):
            return np.full(len(self._history_of), -np.inf)
        with np.errstate(invalid="ignore"):
            pieces = self._likelihood.pieces_at(coefficients)
            return (self._likelihood.plan.uses @ pieces)[self._history_of]

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, list(inputs), [pt.dvector()])

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: Any) -> None:
        output_storage[0][0] = self.parts(*inputs)

    def infer_shape(self, *arguments: Any) -> list[Any]:
        return [(len(self._history_of),)]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True], [False]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        weights = cotangents[0]
        check = CheckAndRaise(ValueError, "The histories have a gradient only as one sum.")
        return [check(weights[0], pt.eq(weights, weights[0]).all()), DisconnectedType()()]

    if not hasattr(Op, "pullback"):
        L_op = pullback


@numba_funcify.register(_ByAnimal)
def _funcify(op: _ByAnimal, **_: Any) -> Any:
    in_python = op.parts

    @numba_njit
    def by_animal(total: Any, coefficients: Any) -> Any:
        with objmode(parts="float64[:]"):
            parts = in_python(total, coefficients)
        return parts

    return by_animal


@register_canonicalize
@node_rewriter([Sum])
def _sum_at_once(fgraph: Any, node: Apply) -> list[Any] | None:
    inner = node.inputs[0].owner
    if inner and isinstance(inner.op, _ByAnimal) and node.outputs[0].ndim == 0:
        return [pt.switch(pt.isnan(inner.inputs[0]), -np.inf, inner.inputs[0])]
    return None


def estimated(definition: Definition) -> list[Rates]:
    """List the parameters that the histories take, in order."""
    return [rates for rates in definition.likelihood.rates.values() if len(rates.table)]


def wrong_length(rates: Rates) -> str:
    """Say how many rates a parameter needs."""
    return (
        f"{rates.name} needs {len(rates.table)} rates, one for each row of "
        f"model.design('{rates.name}'), in that order. Give what replaces it that shape."
    )


def split_inputs(
    definition: Definition, inputs: Sequence[Any]
) -> tuple[Definition, Any, list[Any]]:
    """Give the model on any replaced rates, the coefficients of the others, and those rates."""
    parameters = {rates.name: rates for rates in estimated(definition)}
    variables = dict(zip(parameters, inputs, strict=True))
    behind = {
        name: coefficients_behind(variables[name], rates) for name, rates in parameters.items()
    }
    coefficients = next((x for x in behind.values() if x is not None), None)
    changed = definition.on_rates(
        [name for name, x in behind.items() if x is None or x is not coefficients]
    )
    replaced = [_checked_vector(variables[name], parameters[name]) for name in changed.replaced]
    if coefficients is None:
        coefficients = pt.zeros(definition.likelihood.n_coefficients)
    return changed, coefficients, replaced


def _checked_vector(variable: Any, rates: Rates) -> Any:
    """Give what replaces some rates as a vector, whose length is checked now and when it runs."""
    vector = pt.atleast_1d(variable)
    if vector.ndim != 1 or vector.type.shape[0] not in (None, len(rates.table)):
        raise BayesdemogError(wrong_length(rates))
    check = CheckAndRaise(BayesdemogError, wrong_length(rates).replace("'", ""))
    return check(vector, pt.eq(vector.shape[0], len(rates.table)))


def _are_probabilities(likelihood: Likelihood, point: Any, replaced: Any) -> Any:
    """Say whether the replaced rates lie in 0 to 1, and leave no row's rest below zero."""
    link = likelihood.link
    widths = np.diff(likelihood.link.group_bounds)
    row = np.repeat(np.arange(len(widths)), widths)
    cells = np.flatnonzero(((link.kind == IDENTITY) & ((widths > 1) | (link.mass < 1)))[row])
    most = [np.full(len(x.table), np.inf if x.is_ratio else 1.0) for x in likelihood.given]
    is_valid = (replaced >= 0).all() & (replaced <= np.concatenate(most)).all()
    if not len(cells):
        return is_valid
    values = product(likelihood.matrix[link.predictor[cells]], point) ** link.cell_power[cells]
    sums = pt.zeros(len(widths))[row[cells]].inc(values)
    return is_valid & (sums <= link.mass + _ROUNDING).all()


def _log_density(definition: Definition, value: Any, events: Any, *rates: Any) -> Any:
    value = unwrapped(value)
    if not isinstance(value, Constant) or not np.array_equal(value.data, events.data):
        raise BayesdemogError(
            "The likelihood is planned for the model's own histories. For others, make a new Model."
        )
    changed, point, replaced = split_inputs(definition, rates)
    point = pt.concatenate([point, *replaced]) if replaced else point
    total = log_likelihood(point, changed.likelihood.packed)
    if replaced:
        is_valid = _are_probabilities(changed.likelihood, point, pt.concatenate(replaced))
        total = pt.switch(is_valid, total, np.nan)
    return _ByAnimal(changed)(total, point)


def _draw(
    definition: Definition, events: Any, *values: Any, rng: np.random.Generator, size: Any
) -> Any:
    stated = dict(zip((x.name for x in estimated(definition)), values, strict=True))
    for rates in estimated(definition):
        if np.size(stated[rates.name]) != len(rates.table):
            raise BayesdemogError(wrong_length(rates))
    return simulate_again(definition.on_rates(stated), stated, rng).events.reshape(np.shape(events))


def add_histories(graph: pm.Model, definition: Definition, rates: Sequence[Any]) -> Any:
    """Observe the events, with a row for each animal."""
    animals = definition.records.one_by_one()
    dims = f"{HISTORIES}_animal", f"{HISTORIES}_occasion"
    graph.add_coord(dims[0], length=animals.n_animals)
    graph.add_coord(dims[1], animals.occasions)
    cores = ",".join(f"(r{k})" if x.ndim else "()" for k, x in enumerate(rates))
    return pm.CustomDist(
        HISTORIES,
        animals.events,
        *rates,
        logp=partial(_log_density, definition),
        random=partial(_draw, definition),
        signature=f"(a,t),{cores}->(a,t)",
        dtype="int16",
        observed=animals.events,
        dims=dims,
        class_name="Histories",
    )
