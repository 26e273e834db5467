"""The arithmetic in a life cycle's cells, on arrays of draws, and its exact derivatives."""

import ast
import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bayesdemog.base import BayesdemogError, Expression, literal

# All are analytic, so a complex step gives their derivatives with no loss of digits.
_STEP = 1e-30
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}
_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "logit": lambda p: np.log(p / (1 - p)),
    "logistic": lambda x: 1 / (1 + np.exp(-x)),
}


def evaluate(expression: Expression, values: Mapping[str, Any]) -> Any:
    """Give an expression's value."""
    with np.errstate(all="ignore"):
        return _value(expression.tree, values)


def derivative(expression: Expression, values: Mapping[str, Any], name: str) -> Any:
    """Give its derivative in one variable."""
    return np.imag(evaluate(expression, {**values, name: values[name] + _STEP * 1j})) / _STEP


def _value(node: ast.expr, values: Mapping[str, Any]) -> Any:
    match node:
        case ast.Name(id=name):
            return values[name]
        case ast.Constant(value=int() | float()):
            return np.float64(literal(node))
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return -_value(operand, values)
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_value(left, values), _value(right, values))
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in _FUNCTIONS:
            return _FUNCTIONS[name](_value(argument, values))
    raise BayesdemogError(
        f"'{ast.unparse(node)}' is not allowed. Use rates, numbers, + - * / **, and the functions "
        f"{', '.join(_FUNCTIONS)}. Put a name with other signs in backticks."
    )
