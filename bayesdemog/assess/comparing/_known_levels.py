"""Put fits with and without `mi` of a factor on one footing.

The likelihood of `mi(sex)` includes the known sexes. A model without it is one in which sex does
nothing, so it lacks only a separate multinomial, whose criteria are known in closed form.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesdemog.base import BayesdemogError, Floats
from bayesdemog.data.histories import Records
from bayesdemog.families.grammar import Grammar
from bayesdemog.model.design import known_levels
from bayesdemog.model.fit import Results


class Lacking(NamedTuple):
    """What the known levels add to a fit that leaves them out."""

    by_record: Floats  # one animal's log-likelihood: at the maximum, or left out after NUTS
    total: float
    n_parameters: int


def lacking(name: str, fits: Mapping[str, Results]) -> Lacking:
    """Give what one fit lacks of the factors that any of them sums out."""
    results = fits[name]
    data = results.definition.records
    owners = {
        trait: other for other, x in fits.items() for trait in x.definition.grammar.partly_known
    }
    by_record = np.zeros(len(data.events))
    n_parameters = 0
    for trait, other in owners.items():
        theirs = fits[other].definition
        known, counts = _counted(trait, theirs.grammar, data)
        if counts != _counted(trait, theirs.grammar, theirs.records)[1]:
            raise BayesdemogError(
                f"'{other}' has mi({trait}), so the known values of {trait} are part of its data, "
                f"but '{name}' has other values or none. Fit both to the same table."
            )
        if trait not in results.definition.grammar.partly_known:
            sizes = np.array([counts[level] for level in known.categories], float)
            n_free = len(sizes) - 1
            # With a uniform prior, an animal that is left out has (its level's others + 1) chances.
            total = sizes.sum() + n_free if results.method == "nuts" else sizes.sum()
            by_record += np.append(np.log(sizes / total), 0.0)[known.codes]
            n_parameters += n_free
    return Lacking(by_record, float(by_record @ data.frequency), n_parameters)


def _counted(trait: str, grammar: Grammar, data: Records) -> tuple[pd.Categorical, dict[str, int]]:
    known = known_levels(trait, grammar, data)
    return known, {x: int(data.frequency[known == x].sum()) for x in known.categories}
