"""The priors that terms may have, and draws from them.

Read in this order: `_links`, `_distributions`, `_term`, `_keys`, `_shared_rows`, `_ordering`,
`_draws`.
"""

from bayesdemog.model.priors._distributions import (
    HORSESHOE,
    LARGEST_BETA,
    LOGISTIC_PER_NORMAL,
    Prior,
    default_prior,
    parse_prior,
    positive_prior,
    real_prior,
)
from bayesdemog.model.priors._draws import draw_priors, draw_term, log_priors, overlap
from bayesdemog.model.priors._keys import StatedPriors, UnusedPriorError, means_left_out
from bayesdemog.model.priors._links import (
    AS_GIVEN,
    LINKS,
    RATIO_LINKS,
    USUAL_LINK,
    Arrays,
    LinkFunction,
    rates_under,
)
from bayesdemog.model.priors._ordering import Ordering, find_orderings, from_increments
from bayesdemog.model.priors._shared_rows import Sharing, Simplex, describe_prior, find_sharing
from bayesdemog.model.priors._term import (
    MOVED_BY_MU,
    Term,
    check_tags,
    intercept_of,
    stated_prior,
    tagged_sets,
)

__all__ = [
    "AS_GIVEN",
    "HORSESHOE",
    "LARGEST_BETA",
    "LINKS",
    "LOGISTIC_PER_NORMAL",
    "MOVED_BY_MU",
    "RATIO_LINKS",
    "USUAL_LINK",
    "Arrays",
    "LinkFunction",
    "Ordering",
    "Prior",
    "Sharing",
    "Simplex",
    "StatedPriors",
    "Term",
    "UnusedPriorError",
    "check_tags",
    "default_prior",
    "describe_prior",
    "draw_priors",
    "draw_term",
    "find_orderings",
    "find_sharing",
    "from_increments",
    "intercept_of",
    "log_priors",
    "means_left_out",
    "overlap",
    "parse_prior",
    "positive_prior",
    "rates_under",
    "real_prior",
    "stated_prior",
    "tagged_sets",
]
