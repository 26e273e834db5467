"""The named coefficients and rates, each made of the one before, so either can be replaced."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile.ops import ViewOp
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.scalar import Identity
from pytensor.tensor.rewriting.basic import register_specialize
from pytensor.tensor.shape import SpecifyShape
from scipy import sparse

from bayesdemog.base import Integers
from bayesdemog.model.definition import DIMENSIONS, Likelihood, labelled_members
from bayesdemog.model.design import Rates
from bayesdemog.model.graph._tensors import product


class _AsDeclared(Op):
    """Passes rates on, and says that the formulas made them of the coefficients beside them.

    Where the likelihood finds this mark, its kernel starts from those coefficients. That is
    faster, and keeps the digits of a rate near 1. The type has no length, so that rates of
    another length get past `pm.do`, to an error that can explain.
    """

    def __init__(self, rates: Rates) -> None:
        self.rates = rates

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, list(inputs), [pt.tensor(shape=(None,) * inputs[0].ndim)])

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: Any) -> None:
        output_storage[0][0] = np.array(inputs[0])

    def infer_shape(self, *arguments: Any) -> list[Any]:
        return [arguments[-1][0]]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True], [False]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [cotangents[0], DisconnectedType()()]

    if not hasattr(Op, "pullback"):
        L_op = pullback


@register_specialize
@node_rewriter([_AsDeclared])
def _drop_the_mark(fgraph: Any, node: Apply) -> list[Any]:
    return [node.inputs[0]]


def unwrapped(variable: Any) -> Any:
    """Look through the copies that naming a variable makes."""
    while variable.owner and (
        isinstance(op := variable.owner.op, ViewOp | SpecifyShape)
        or isinstance(getattr(op, "scalar_op", None), Identity)
    ):
        variable = variable.owner.inputs[0]
    return variable


def coefficients_behind(variable: Any, rates: Rates) -> Any:
    """Give the engine's coefficients if the formulas made this variable, and else None."""
    node = unwrapped(variable).owner
    is_declared = node and isinstance(node.op, _AsDeclared) and node.op.rates is rates
    return node.inputs[1] if is_declared else None


def add_coefficients(
    model: pm.Model,
    likelihood: Likelihood,
    drawn: Any,
    further: Callable[[Any], list[tuple[Integers, Any]]],
) -> Any:
    """Name the coefficients in the user's units; give the engine's again, made from those.

    `further` gives the effects that follow from the variable `coefficient`, and their places.
    """
    named: list[Any] = []
    places = []
    for name, members in labelled_members(likelihood).items():
        if name != "sd":
            places.append(members.to_numpy())
            model.add_coord(DIMENSIONS[name], members.index)
            in_units = product(likelihood.to_user[places[-1]], drawn)
            if name == "effect" and named:
                for index, values in further(named[0]):
                    in_units = in_units[np.searchsorted(places[-1], index)].set(values)
            named.append(pm.Deterministic(name, in_units, dims=DIMENSIONS[name]))
    return product(_from_user_units(likelihood)[:, np.concatenate(places)], pt.concatenate(named))


def _from_user_units(likelihood: Likelihood) -> sparse.csr_array:
    """Invert `likelihood.to_user`, most of which is the identity."""
    back = sparse.eye_array(likelihood.n_coefficients, format="lil")
    changed = np.unique((likelihood.to_user != back).nonzero())
    if len(changed):
        block = np.ix_(changed, changed)
        back[block] = np.linalg.inv(likelihood.to_user[block].toarray())
    return back.tocsr()


def add_rates(model: pm.Model, rates: Rates, coefficients: Any) -> Any:
    """Name a parameter's rates: a vector in the order of its design, or one number."""
    predictors = rates.predictors
    eta = product(rates.matrix[predictors.ravel()], coefficients).reshape(predictors.shape)
    if predictors.shape[1] == 1:
        values = rates.mass * rates.link.inverse(eta[:, 0], pt)
    else:
        cells = pt.where(predictors >= 0, eta, -np.inf)
        logits = pt.concatenate([cells, pt.zeros((len(predictors), 1))], axis=1)
        values = rates.mass * pt.special.softmax(logits, axis=1)[:, 0]
    labels = rates.flat(rates.mass, ())
    dims = tuple(map(str, labels.dims))
    model.add_coords({dim: labels[dim].values for dim in dims})
    marked = _AsDeclared(rates)(values if dims else values[0], coefficients)
    return pm.Deterministic(rates.name, marked, dims=dims or None)
