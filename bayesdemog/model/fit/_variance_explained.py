"""The share of the variation between occasions that covariates explain."""

from collections.abc import Collection, Iterator

import numpy as np

from bayesdemog.base import Floats
from bayesdemog.model.definition import Likelihood


def explained_shares(
    likelihood: Likelihood, timed: Collection[str], coefficients: Floats, sds: Floats
) -> Iterator[tuple[str, str, Floats]]:
    """Give parameter, terms and draws of v / (v + sd^2), for each formula that has both.

    v is the variance over the occasions of the terms in `timed` variables, on the logit, and
    sd^2 that of the random intercepts by time. There is no one share, and none is given, if a
    slope differs between classes or if time is a fixed effect too.
    """
    random = [term for term in likelihood.terms if term.is_random]
    for key in dict.fromkeys((term.parameter, term.part) for term in random):
        terms = [term for term in likelihood.terms if (term.parameter, term.part) == key]
        yearly = [t for t in terms if t.name.startswith("1|") and "time" in t.variables]
        driven = [t for t in terms if {*timed, "time"} & set(t.variables) and t not in yearly]
        has_no_one_share = any(t.is_random or set(t.variables) - set(timed) for t in driven)
        if not yearly or not driven or has_no_one_share:
            continue
        rates = likelihood.rates[key[0]]
        rows = likelihood.matrix[rates.predictors[:, 0]]
        has_effect = np.diff(rows[:, yearly[0].index].indptr) > 0
        each_occasion = rates.table["time"][has_effect].drop_duplicates().index.to_numpy()
        index = np.concatenate([term.index for term in driven])
        effects = coefficients[..., index] @ rows[each_occasion][:, index].toarray().T
        explained = effects.var(axis=-1, ddof=1)
        yearly_sds = sds[..., [term in yearly for term in random]]
        name = driven[0].qualified(" + ".join(term.name for term in driven))
        yield key[0], name, explained / (explained + (yearly_sds**2).sum(axis=-1))
