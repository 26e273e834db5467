"""What a user says of an integrated model, as plain data that a saved fit can hold.

Read in this order: `_statement`, `_yearly_counts`, `_broods`, `_known_rates`.
"""

from bayesdemog.population.integrated.inputs._known_rates import Known
from bayesdemog.population.integrated.inputs._statement import (
    IMMIGRANTS,
    Breeding,
    InitialNumbers,
    IntegratedStatement,
    state_counts,
    state_joint,
)
from bayesdemog.population.integrated.inputs._yearly_counts import (
    CountsStatement,
    YearlyCounts,
    take_census,
)

__all__ = [
    "IMMIGRANTS",
    "Breeding",
    "CountsStatement",
    "InitialNumbers",
    "IntegratedStatement",
    "Known",
    "YearlyCounts",
    "state_counts",
    "state_joint",
    "take_census",
]
