"""Matrix models, with the uncertainty of their vital rates.

Read in this order: `_population`, `_matrix_model`, `_cycle`, `_arithmetic`, `_from_matrix`,
`_environment`, `_long_run`, `_warnings`, `_eigen`, `_life_table`, `_variation`, `_projection`,
`_census_growth`.
"""

from bayesdemog.population.matrix._census_growth import census_growth
from bayesdemog.population.matrix._cycle import Cycle, Declared, expand
from bayesdemog.population.matrix._matrix_model import Options, described_all, sources_of
from bayesdemog.population.matrix._population import (
    SCALARS,
    Population,
    matrix_model_of,
    population_text,
    subject_at,
    with_subject,
)
from bayesdemog.population.matrix._projection import Chance, Projection, with_median

__all__ = [
    "SCALARS",
    "Chance",
    "Cycle",
    "Declared",
    "Options",
    "Population",
    "Projection",
    "census_growth",
    "described_all",
    "expand",
    "matrix_model_of",
    "population_text",
    "sources_of",
    "subject_at",
    "with_median",
    "with_subject",
]
