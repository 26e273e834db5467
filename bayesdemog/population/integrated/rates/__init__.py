"""The vital rates of every year, as functions of one vector of unknowns.

Read in this order: `_unknowns`, `_linear`, `_yearly`, `_modelled`, `_log_linear`, `_designs`,
`_new_years`.
"""

from bayesdemog.population.integrated.rates._designs import (
    IMMIGRATION,
    fecundity_rate,
    immigration_rate,
)
from bayesdemog.population.integrated.rates._linear import (
    RESIDENTS,
    Linear,
    feedback_values,
    stack,
)
from bayesdemog.population.integrated.rates._log_linear import LogLinear, compact
from bayesdemog.population.integrated.rates._modelled import Modelled, density_terms, fed_back
from bayesdemog.population.integrated.rates._new_years import NewYears
from bayesdemog.population.integrated.rates._unknowns import Coefficient, Unknowns
from bayesdemog.population.integrated.rates._yearly import Given, Row, Yearly

__all__ = [
    "IMMIGRATION",
    "RESIDENTS",
    "Coefficient",
    "Given",
    "Linear",
    "LogLinear",
    "Modelled",
    "NewYears",
    "Row",
    "Unknowns",
    "Yearly",
    "compact",
    "density_terms",
    "fecundity_rate",
    "fed_back",
    "feedback_values",
    "immigration_rate",
    "stack",
]
