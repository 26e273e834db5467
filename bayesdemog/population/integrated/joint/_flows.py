"""The flows between stages from one count to the next, as a few products of matrices.

A flow is the survivors of one stage in another, or the young of one stage that live to be
counted in another. Its chance is a sum of paths, and a path is a product of factors such as
`survival` or `1 - breeding`.
"""

import ast
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesdemog.base import Floats, literal
from bayesdemog.population.matrix import Cycle

_Factor = Floats  # a weight for each rate, and then a constant
_Paths = list[list[_Factor]]


class StageFlows:
    """The methods take arrays whose last axis is of rates or of stages, or tensors like them.

    Attributes
    ----------
    origin, to : array
        The stages of each flow, among those that the census sees.
    is_birth, is_binomial : array
    """

    def __init__(self, cycle: Cycle, single_young: bool) -> None:
        n_stages = len(cycle.counted)
        flows = _flow_paths(cycle)
        self.origin, self.to, self.is_birth = map(np.array, zip(*flows, strict=True))
        self.is_binomial = ~self.is_birth | single_young
        paths = [path for of_flow in flows.values() for path in of_flow]
        self._factors = _stacked_factors(paths, len(cycle.rates))
        n_paths = [len(of_flow) for of_flow in flows.values()]
        self._sums = np.repeat(np.eye(len(flows)), n_paths, axis=0)
        self._leaving = np.eye(n_stages)[:, self.origin]
        self._arriving = np.eye(n_stages)[self.to]

    def chances(self, rates: Any) -> Any:
        """Give each flow's expected size for one animal."""
        first, *others = (rates @ x[:-1] + x[-1] for x in self._factors)
        for factor in others:
            first = first * factor
        return first if self._sums.shape[0] == self._sums.shape[1] else first @ self._sums

    def moments(self, rates: Any, numbers: Any) -> tuple[Any, Any]:
        """Give the mean and the variance of next year's residents."""
        chances = self.chances(rates)
        sizes = (numbers @ self._leaving) * chances
        return sizes @ self._arriving, (sizes * (1 - self.is_binomial * chances)) @ self._arriving

    def per_head(self, rates: Any) -> Any:
        """Give the animals next year for one of each stage now."""
        return self.chances(rates) @ self._leaving.T


def _flow_paths(cycle: Cycle) -> dict[tuple[int, int, bool], _Paths]:
    """Give the paths of each flow, by its origin, its destination and whether it is of births."""
    names = list(cycle.rates)
    stages = {node: k for k, node in enumerate(cycle.counted)}
    cells = []
    for entry in cycle.entries:
        places = {variable: names.index(rate) for variable, rate in entry.rates.items()}
        cells.append((entry, _paths(entry.expression.tree, places, len(names))))
    flows: defaultdict[tuple[int, int, bool], _Paths] = defaultdict(list)
    for entry, paths in cells:
        if entry.origin not in stages:
            continue
        if not entry.is_birth:
            flows[stages[entry.origin], stages[entry.to], False] += paths
            continue
        for later, onward in cells:
            if not later.is_birth and later.origin == entry.to:
                flows[stages[entry.origin], stages[later.to], True] += _times(paths, onward)
    return flows


def _stacked_factors(paths: _Paths, n_rates: int) -> Floats:
    """Give the factors (depth, rates + 1, paths), with the shorter paths padded by ones."""
    one = np.eye(n_rates + 1)[-1]
    paths = [[factor for factor in path if (factor != one).any()] for path in paths]
    depth = max(1, *map(len, paths))
    padded = [path + [one] * (depth - len(path)) for path in paths]
    return np.array(padded).transpose(1, 2, 0)


def _times(first: _Paths, second: _Paths) -> _Paths:
    return [a + b for a in first for b in second]


def _paths(node: ast.expr, places: Mapping[str, int], n_rates: int) -> _Paths:
    """Spell out the sums, products and differences that a family's steps give."""
    unit = np.eye(n_rates + 1)
    if isinstance(node, ast.Name):
        return [[unit[places[node.id]]]]
    if not isinstance(node, ast.BinOp):
        return [[literal(node) * unit[-1]]]
    left, right = (_paths(x, places, n_rates) for x in (node.left, node.right))
    if isinstance(node.op, ast.Mult):
        return _times(left, right)
    if isinstance(node.op, ast.Add):
        return left + right
    ((whole,),) = left
    ((part,),) = right
    return [[whole - part]]
