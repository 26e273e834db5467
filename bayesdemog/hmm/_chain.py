"""A hidden Markov model as tables of indices into one vector of probabilities."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.integer]
Flags = NDArray[np.bool_]

# Every vector of probabilities begins with 0 and 1, so these indices mark structure.
ZERO = 0
ONE = 1

NOT_SEEN = 0
NO_SURVEY = -1


class Step(NamedTuple):
    """Sparse matrices that share one pattern of cells."""

    shape: tuple[int, int]
    rows: Integers  # (cells,)
    columns: Integers  # (cells,)
    entries: Integers  # (variants, cells), indices of probabilities


class Process(NamedTuple):
    """Steps that apply in order, and the variant of them that applies where."""

    steps: tuple[Step, ...]
    variant: Integers  # (classes, occasions); -1 where the process does not apply


@dataclass(frozen=True)
class Chain:
    """The matrices of every class of animal.

    The animals of a class share all matrices, their first and last occasions, and
    the occasions with no survey, which are those where `observation` does not apply.

    `start` applies on the first occasion. If `conditional`, it is one step from the
    first event to the state. Otherwise its first step is the single row of initial
    shares, and the rest lead from state to event, to be conditioned on being seen.
    """

    n_probabilities: int
    first: Integers  # (classes,)
    last: Integers  # (classes,)
    conditional: bool
    start: Process
    transition: Process  # indexed by the occasion left
    observation: Process


class Link(NamedTuple):
    """The way from coefficients to the vector of probabilities.

    A sparse matrix gives the linear predictors. Each group of cells then shares
    `mass` by a multinomial logit, with one more cell as reference. A group whose
    `power` is not 1 has a single cell, which is raised to it. The vector of
    probabilities is the constants, then all groups' cells, then their references.
    """

    row_bounds: NDArray[np.uint32]  # (predictors + 1,), compressed sparse rows
    coefficient: NDArray[np.uint32]
    multiplier: Floats
    constants: Floats
    group_bounds: NDArray[np.uint32]  # (groups + 1,)
    predictor: NDArray[np.uint32]  # (cells,)
    mass: Floats  # (groups,)
    power: Floats  # (groups,)

    @property
    def n_probabilities(self) -> int:
        """The length of the vector of probabilities."""
        return len(self.constants) + len(self.predictor) + len(self.mass)
