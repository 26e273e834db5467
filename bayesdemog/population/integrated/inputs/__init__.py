"""What a user says of an integrated model, as plain data that a saved fit can hold.

Read in this order: `_statement`, `_census`, `_broods`, `_known`.
"""

from bayesdemog.population.integrated.inputs._census import Census, Counts, take_census
from bayesdemog.population.integrated.inputs._known import Known
from bayesdemog.population.integrated.inputs._statement import (
    IMMIGRANTS,
    Breeding,
    Start,
    Statement,
    state_counts,
    state_joint,
)

__all__ = [
    "IMMIGRANTS",
    "Breeding",
    "Census",
    "Counts",
    "Known",
    "Start",
    "Statement",
    "state_counts",
    "state_joint",
    "take_census",
]
