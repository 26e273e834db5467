"""Arithmetic and conditions on variables, as in `where` and inside a formula's calls.

Text is parsed to a tree and interpreted here against a fixed list of operations.
It is never handed to `eval`, so a file from a colleague cannot run code.
"""

import ast
import operator
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdemog.base import _limits as limits
from bayesdemog.base._errors import BayesdemogError, suggestion
from bayesdemog.base._settings import label_text

NAME = r"`[^`]+`|[^\W\d][\w.]*"
STRING = r"'[^']*'|\"[^\"]*\""
_TOKEN = re.compile(rf"{STRING}|\d[\w.]*|(?P<name>{NAME})(?P<called>\s*(?:\(|=(?!=)))?")
_WORDS = {"and": "and", "or": "or", "not": "not", "in": "in"} | {
    spelling: word for word in ("True", "False") for spelling in (word, word.lower(), word.upper())
}
_DEEPEST = 100

FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "log": np.log,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
}
_ARITHMETIC: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
}
_LOGIC: dict[type, Callable[[Any, Any], Any]] = {
    ast.And: np.logical_and,
    ast.BitAnd: np.logical_and,
    ast.Or: np.logical_or,
    ast.BitOr: np.logical_or,
}
_ORDER: dict[type, Callable[[Any, Any], Any]] = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}


@dataclass(frozen=True)
class Expression:
    """A parsed expression; its `Name` nodes hold the user's own spelling."""

    tree: ast.expr

    @classmethod
    def parse(cls, text: str) -> "Expression":
        """Parse text in which a variable may have dots in its name, or be in backticks."""
        limits.check(len(text), limits.FORMULA_CHARACTERS, "characters", "Shorten it.")
        names: list[str] = []

        def disguise(match: re.Match[str]) -> str:
            name = match["name"]
            if name in _WORDS:
                return _WORDS[name] + (match["called"] or "")
            if name is None or match["called"]:
                return match[0]
            names.append(name.strip("`"))
            return f"_{len(names) - 1}"

        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(
                    " ".join(_TOKEN.sub(disguise, text).splitlines()).strip(), mode="eval"
                ).body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise BayesdemogError(
                "this cannot be read. Check the brackets and quotes, and write conditions "
                "as in: time == 1985 and state in ['a', 'b']."
            ) from None
        level: list[ast.AST] = [tree]
        for _ in range(_DEEPEST):
            for node in level:
                if isinstance(node, ast.Name) and re.fullmatch(r"_\d+", node.id):
                    node.id = names[int(node.id[1:])] if int(node.id[1:]) < len(names) else node.id
            level = [child for node in level for child in ast.iter_child_nodes(node)]
        if level:
            raise BayesdemogError(f"this is nested more than {_DEEPEST} deep. Simplify it.")
        return cls(tree)

    @property
    def variables(self) -> tuple[str, ...]:
        """The names that need values, in order of appearance."""
        nodes = list(ast.walk(self.tree))
        called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
        names = [node for node in nodes if isinstance(node, ast.Name) and id(node) not in called]
        return tuple(dict.fromkeys(node.id for node in sorted(names, key=lambda n: n.col_offset)))

    def evaluate(self, frame: pd.DataFrame, levels: Mapping[str, Sequence[Any]]) -> pd.Series:
        """Give the value in each row. A factor may be compared only with its `levels`."""
        with np.errstate(all="ignore"):
            value = _Interpreter(frame, levels).value(self.tree)
        return pd.Series(value, index=frame.index)

    def holds(self, frame: pd.DataFrame, levels: Mapping[str, Sequence[Any]]) -> NDArray[np.bool_]:
        """Say in which rows a condition holds."""
        result = self.evaluate(frame, levels)
        if result.dtype != bool:
            raise BayesdemogError(
                "this is not a condition. Write a comparison, as in time == 1985."
            )
        return result.to_numpy()


def literal(node: ast.expr) -> Any:
    """Give the value of a number, a string, or a list of them."""
    if isinstance(node, ast.List | ast.Tuple):
        return [literal(item) for item in node.elts]
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
        value = literal(node.operand)
        if isinstance(value, int | float):
            return -value
    if isinstance(node, ast.Constant) and isinstance(node.value, str | int | float):
        if isinstance(node.value, int) and node.value > 1e300:
            raise BayesdemogError("a number in it is too large. Correct it.")
        return node.value
    raise BayesdemogError(
        f"'{ast.unparse(node)}' should be a number, quoted text, or a list of them."
    )


def numbers(values: Any, name: str) -> Any:
    """Give values as floats, or say that they are labels."""
    if isinstance(values, pd.Series) and isinstance(values.dtype, pd.CategoricalDtype):
        if pd.api.types.is_numeric_dtype(values.cat.categories):
            return values.astype(float).to_numpy()
    elif np.asarray(values).dtype.kind in "biuf":
        return np.asarray(values, float)
    raise BayesdemogError(f"{name} holds labels, where numbers are needed. Use a numeric variable.")


@dataclass
class _Interpreter:
    frame: pd.DataFrame
    levels: Mapping[str, Sequence[Any]]

    def value(self, node: ast.expr) -> Any:
        match node:
            case ast.Name(id=name):
                return self.frame[name]
            case ast.Constant():
                return literal(node)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return -self.number(operand)
            case ast.UnaryOp(op=ast.Not() | ast.Invert(), operand=operand):
                return np.logical_not(self.condition(operand))
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _ARITHMETIC:
                return _ARITHMETIC[type(op)](self.number(left), self.number(right))
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _LOGIC:
                return _LOGIC[type(op)](self.condition(left), self.condition(right))
            case ast.BoolOp(op=word, values=parts):
                return reduce(_LOGIC[type(word)], map(self.condition, parts))
            case ast.Compare(left=left, ops=ops, comparators=rights):
                return reduce(np.logical_and, map(self.compare, [left, *rights], ops, rights))
            case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if (
                name in FUNCTIONS
            ):
                return FUNCTIONS[name](self.number(argument))
        raise BayesdemogError(
            f"'{ast.unparse(node)}' is not allowed. Use + - * / % **, comparisons, in, and, or, "
            f"not, and the functions {', '.join(FUNCTIONS)} of one argument."
        )

    def number(self, node: ast.expr) -> Any:
        return numbers(self.value(node), ast.unparse(node))

    def condition(self, node: ast.expr) -> Any:
        value = np.asarray(self.value(node))
        if value.dtype != bool:
            raise BayesdemogError(
                f"'{ast.unparse(node)}' is not a condition. Join comparisons with and, or, not."
            )
        return value

    def is_labels(self, node: ast.expr) -> bool:
        return isinstance(node, ast.Name) and node.id in self.levels

    def compare(self, left: ast.expr, op: ast.cmpop, right: ast.expr) -> Any:
        if isinstance(op, ast.In | ast.NotIn):
            if not isinstance(right, ast.List | ast.Tuple):
                raise BayesdemogError("'in' needs a list after it, as in time in [1985, 1986].")
            is_among = reduce(
                np.logical_or, (self.compare(left, ast.Eq(), x) for x in right.elts), np.False_
            )
            return is_among if isinstance(op, ast.In) else ~is_among
        if isinstance(op, ast.Eq | ast.NotEq):
            if self.is_labels(left) or self.is_labels(right):
                equal = self.text(left, right) == self.text(right, left)
            else:
                equal = np.isclose(self.number(left), self.number(right), rtol=1e-12, atol=1e-12)
            return equal if isinstance(op, ast.Eq) else np.logical_not(equal)
        if type(op) not in _ORDER:
            raise BayesdemogError("compare with == != < <= > >= or in.")
        match left, right:
            case ast.Name(id="time" | "cohort" as name), ast.Constant(value=str()):
                # Seasons such as '1997/98' have an order too.
                rank = {label_text(level): i for i, level in enumerate(self.levels[name])}
                ranks = pd.Series(self.text(left, right)).map(rank).to_numpy()
                return _ORDER[type(op)](ranks, rank[self.text(right, left)])
        return _ORDER[type(op)](self.number(left), self.number(right))

    def text(self, node: ast.expr, other: ast.expr) -> Any:
        """Give one side of a comparison as labels, refusing one that the other side lacks."""
        value = self.value(node)
        if np.ndim(value):
            codes, levels = pd.factorize(pd.Series(value), use_na_sentinel=False)
            return np.array([label_text(level) for level in levels], object)[codes]
        assert isinstance(other, ast.Name)
        label = label_text(np.asarray(value).item())
        known = [label_text(x) for x in self.levels[other.id]]
        if label not in known:
            raise BayesdemogError(f"{other.id} is never '{label}'. {suggestion(label, known)}")
        return label
