"""A hidden Markov model as tables of indices into one vector of probabilities."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayesdemog.base import Floats, Integers
from bayesdemog.hmm.chain._joining import Joining

# Every vector of probabilities begins with 0 and 1, so these indices mark structure.
ZERO = 0
ONE = 1

NOT_SEEN = 0
NO_SURVEY = -1

# From a predictor to a rate. Under IDENTITY the predictor is the rate itself.
LOGIT, IDENTITY, HAZARD, CLOGLOG, PROBIT, APART, LOG = range(7)
WALL = 20.0  # see `Link`


class ChainStep(NamedTuple):
    """Sparse matrices that share one pattern of cells."""

    shape: tuple[int, int]
    rows: Integers  # (cells,)
    columns: Integers  # (cells,)
    entries: Integers  # (variants, cells), indices of probabilities


class Process(NamedTuple):
    """Steps that apply in order, and the variant of them that applies where."""

    steps: tuple[ChainStep, ...]
    variant: Integers  # (classes, occasions); -1 where the process does not apply


@dataclass(frozen=True)
class Chain:
    """The matrices of every class of animal.

    The animals of a class share all matrices, their first and last occasions, and
    the occasions with no survey, which are those where `observation` does not apply.

    `start` applies on the first occasion, and its first `n_entry_steps` lead to the state.
    If there are no others, they lead from the first event. Otherwise they lead from a
    single row, and the others go on to the event, to be conditioned on being seen. With
    `joining` there are no others either, but they give the states of the unmarked.

    An animal may be known to have lived through the first part of an interval. The step for that
    part then lacks the cells of death, and `free_transition` is the same process with them.
    """

    n_probabilities: int
    first: Integers  # (classes,)
    last: Integers  # (classes,)
    n_entry_steps: int
    after: Integers  # (states, events), the state in which an event leaves the animal
    start: Process
    transition: Process  # indexed by the occasion left
    observation: Process
    joining: Joining | None = None
    free_transition: Process | None = None

    @property
    def for_simulating(self) -> "Chain":
        """The chain in which an animal may die at any time at which it is at risk."""
        if self.free_transition is None:
            return self
        return replace(self, transition=self.free_transition, free_transition=None)

    @property
    def entry(self) -> tuple[ChainStep, ...]:
        """The steps that lead to the state on the first occasion."""
        return self.start.steps[: self.n_entry_steps]

    @property
    def first_sighting(self) -> tuple[ChainStep, ...]:
        """The steps from that state to the first event; none if it is conditioned on."""
        return self.start.steps[self.n_entry_steps :]


def over_interval(rates: Floats, power: Floats) -> Floats:
    """Turn rates for one unit of time into those for an interval, as `Link.power` says."""
    return np.where(power < 0, 1 - (1 - rates) ** np.abs(power), rates ** np.abs(power))


class Link(NamedTuple):
    """The way from coefficients to the vector of probabilities.

    A sparse matrix gives the linear predictors. Each group of cells then shares
    `mass` by a multinomial logit, with one more cell as reference. A group whose
    `power` is not 1 has a single cell, which is raised to it; a negative power raises
    the reference to its size instead. The vector of probabilities is the constants, then all
    groups' cells, then their references.

    That is the `kind` LOGIT. Under HAZARD, CLOGLOG and PROBIT a group has one cell. Under
    IDENTITY and APART each cell has a rate of its own, only the first is raised, and the
    reference is what they leave of `mass`. If cells that are APART exceed it, the reference is 0
    and they are multiplied by (sum / mass) ** -WALL: the likelihood falls steeply, but it exists,
    so an optimiser or a sampler that starts there finds its way in. Under LOG a lone cell is any
    positive number, and its reference means nothing.
    """

    row_bounds: NDArray[np.uint32]  # (predictors + 1,), compressed sparse rows
    coefficient: NDArray[np.uint32]
    multiplier: Floats
    constants: Floats
    group_bounds: NDArray[np.uint32]  # (groups + 1,)
    predictor: NDArray[np.uint32]  # (cells,)
    mass: Floats  # (groups,)
    power: Floats  # (groups,)
    kind: NDArray[np.uint32]  # (groups,)

    @property
    def cell_power(self) -> Floats:
        """The power of each cell."""
        powers = np.ones(len(self.predictor))
        powers[self.group_bounds[:-1]] = self.power
        return powers

    @property
    def n_probabilities(self) -> int:
        """The length of the vector of probabilities."""
        return len(self.constants) + len(self.predictor) + len(self.mass)
