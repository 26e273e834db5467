"""The kernel as a PyTensor Op, for both PyTensor 2 and PyTensor 3."""

from collections.abc import Callable, Sequence
from itertools import count
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayesdemog.hmm.kernel import VERSION, Packed, run_blocks, value_and_gradient

_SERIAL = count()


class _LogLikelihood(Op):
    """From coefficients and the packed tables, to value and gradient."""

    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply:
        coefficients, *tables = map(pt.as_tensor_variable, inputs)
        return Apply(self, [coefficients, *tables], [pt.dscalar(), coefficients.type()])

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: Any) -> None:
        value, output_storage[1][0] = value_and_gradient(*inputs)
        output_storage[0][0] = np.asarray(value)

    def infer_shape(self, *arguments: Any) -> list[Any]:
        # The input shapes come last; PyTensor 2 passes one more argument before them.
        return [(), arguments[-1][0]]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True, True]] + [[False, False]] * (len(node.inputs) - 1)

    def pullback(
        self, inputs: Sequence[Variable], outputs: Sequence[Any], cotangents: Sequence[Variable]
    ) -> list[Variable]:
        if isinstance(cotangents[1].type, DisconnectedType):
            gradient = cotangents[0] * outputs[1]
        else:
            gradient = grad_not_implemented(self, 0, inputs[0], "It has no second derivative.")
        return [gradient] + [DisconnectedType()() for _ in inputs[1:]]

    if not hasattr(Op, "pullback"):
        L_op = pullback


@register_funcify_default_op_cache_key(_LogLikelihood)
def _funcify(op: Op, **_: Any) -> tuple[Callable[..., Any], int]:
    @numba_njit
    def log_likelihood(coefficients: Any, integers: Any, reals: Any) -> tuple[Any, Any]:
        # A copy has the one array type that the kernel is already compiled for.
        gradient = np.empty(len(coefficients))
        return np.array(run_blocks(coefficients.copy(), integers, reals, gradient)), gradient

    # PyTensor's cache cannot see into the kernel, so its source is the version.
    return log_likelihood, int(VERSION, 16)


def log_likelihood(coefficients: pt.TensorVariable, packed: Packed) -> Any:
    """Give the symbolic log-likelihood of a vector of coefficients."""
    # As shared variables, the tables stay out of the compiled code, which can then be cached.
    # nutpie wants their names to differ, even between two likelihoods in one model.
    tables = [pytensor.shared(table, f"table {next(_SERIAL)}", borrow=True) for table in packed]
    return _LogLikelihood().make_node(pt.cast(coefficients, "float64"), *tables).outputs[0]
