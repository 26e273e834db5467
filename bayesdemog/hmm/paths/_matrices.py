"""A chain's matrices as numbers, for the work that needs them whole."""

from typing import NamedTuple

import numpy as np

from bayesdemog.base import Floats, Integers
from bayesdemog.hmm.chain import Chain, Link
from bayesdemog.hmm.kernel import Values
from bayesdemog.hmm.planner import lookup, plan_matrices


class Matrices(NamedTuple):
    """Values by (variant, cell), with the variants and spans of `Chain`."""

    first: Integers
    last: Integers
    after: Integers
    start: Floats
    start_cell: Integers  # (states, first events); -1 where there is none
    started: Integers
    transition: Floats
    rows: Integers
    columns: Integers
    moved: Integers
    observation: Floats
    observation_cell: Integers  # (states, events)
    observed: Integers


class Evaluator:
    """Gives a chain's probabilities and matrices at any coefficients."""

    def __init__(self, chain: Chain, link: Link) -> None:
        self.chain = chain
        program, self._steps, started = plan_matrices(chain)
        self._values = Values(link, program)
        start, transition, observation = self._steps
        tables = {
            "first": chain.first,
            "last": chain.last,
            "after": chain.after,
            "start_cell": lookup(start)[1],
            "started": started,
            "rows": transition.rows,
            "columns": transition.columns,
            "moved": chain.transition.variant,
            "observation_cell": lookup(observation)[1],
            "observed": chain.observation.variant,
        }
        # One type and layout for every model means one compiled, cached kernel.
        self._tables = {name: np.array(x, np.int32, order="C") for name, x in tables.items()}

    def probabilities(self, coefficients: Floats) -> Floats:
        """Give the vector that the chain's steps index."""
        return self._values.probabilities(coefficients)

    def matrices(self, coefficients: Floats) -> Matrices:
        """Give the products of the steps."""
        values = self._values.pieces(self.probabilities(coefficients), as_logs=False)
        start, transition, observation = (
            np.ascontiguousarray(values[x.entries]) for x in self._steps
        )
        return Matrices(start=start, transition=transition, observation=observation, **self._tables)
