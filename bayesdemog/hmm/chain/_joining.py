"""How unmarked animals join a population, as tables of indices."""

from dataclasses import dataclass

from bayesdemog.base import Flags, Integers

CLOSED = "closed"
POPAN = "popan"
RECRUITS = "recruits"
SENIORITY = "seniority"
GROWTH = "growth"


@dataclass(frozen=True, eq=False)
class Joining:
    """The part of a chain that follows animals from before their first capture.

    The classes of a group share all matrices, whenever they were first and last seen. The
    chain's `entry` steps then give the states of those who join, from a single row.
    """

    form: str
    group: Integers  # (classes,)
    is_alive: Flags  # (states,)
    # Variants by (groups, occasions), or -1.
    started: Integers
    moved: Integers
    observed: Integers
    # Indices of probabilities by (groups, intervals).
    rate: Integers
    rest: Integers  # one less the rate; under POPAN, the share of the first occasion
    length: Integers  # of the interval
    inverse: Integers  # one over its length
    minus_one: int
