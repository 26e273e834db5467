"""Draw coefficients from their priors without PyMC, and measure how far a posterior has moved."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.special import expit, logit

from bayesdemog.base import Floats
from bayesdemog.model.formulas import CELLS
from bayesdemog.model.priors._ordering import Ordering
from bayesdemog.model.priors._shared_rows import Sharing
from bayesdemog.model.priors._term import Term

_BINS = 20
_TINY = 1e-15

# From scipy.stats and PyMC's arguments to the distribution; a half one is cut off at zero.
_SCIPY: dict[str, Callable[..., Any]] = {
    "Normal": lambda stats, mu, sigma: stats.norm(mu, sigma),
    "StudentT": lambda stats, nu, mu, sigma: stats.t(nu, mu, sigma),
    "Logistic": lambda stats, mu, s: stats.logistic(mu, s),
    "Laplace": lambda stats, mu, b: stats.laplace(mu, b),
    "Cauchy": lambda stats, alpha, beta: stats.cauchy(alpha, beta),
    "Uniform": lambda stats, lower, upper: stats.uniform(lower, upper - lower),
    "HalfNormal": lambda stats, sigma: stats.norm(0, sigma),
    "HalfStudentT": lambda stats, nu, sigma: stats.t(nu, 0, sigma),
    "HalfCauchy": lambda stats, beta: stats.cauchy(0, beta),
    "Exponential": lambda stats, lam: stats.expon(scale=1 / lam),
    "Gamma": lambda stats, alpha, beta: stats.gamma(alpha, scale=1 / beta),
    "InverseGamma": lambda stats, alpha, beta: stats.invgamma(alpha, scale=beta),
    "LogNormal": lambda stats, mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
    "Beta": lambda stats, alpha, beta: stats.beta(alpha, beta),
    "Dirichlet": lambda stats, a: stats.beta(a, a),
}


def draw_priors(
    terms: Sequence[Term],
    orderings: Sequence[Ordering],
    sharing: Sharing,
    n: int,
    rng: np.random.Generator,
) -> Floats:
    """Give the engine's coefficients (n, coefficients)."""
    out = np.empty((n, sum(len(term.index) for term in terms)))
    from_zero = {ordering.term for ordering in orderings if ordering.from_zero}
    for term in terms:
        shape = n, len(term.index)
        if not term.is_random:
            values = _draw(term, shape, term in from_zero, rng)
            if term.name == CELLS:
                is_entangled = np.isin(term.index, list(sharing.entangled))
                values = _logit(np.where(is_entangled, rng.random(shape), values))
        elif term.prior.is_beta:
            mean = out[:, term.index[:1] - 1]  # the intercept, its formula's only other term
            size = _draw(term, (n, 1), True, rng) ** -2
            values = _logit(rng.beta(size * expit(mean), size * expit(-mean), shape)) - mean
        else:
            values = _draw(term, (n, 1), True, rng) * rng.standard_normal(shape)
        out[:, term.index] = values
    for simplex in sharing.simplexes:
        rows, width = simplex.index.shape
        shares = rng.dirichlet(np.full(width + 1, simplex.concentration), (n, rows)).clip(_TINY)
        out[:, simplex.index] = np.log(shares[..., :-1] / shares[..., -1:] / simplex.repeats)
    for ordering in orderings:
        out[:, ordering.index] = np.sort(out[:, ordering.index], axis=-1)
    return out


def _logit(probability: Floats) -> Floats:
    return logit(probability.clip(_TINY, 1 - _TINY))


def _draw(
    term: Term, shape: tuple[int, int], is_positive: bool, rng: np.random.Generator
) -> Floats:
    from scipy import stats  # slow to import, and maximum likelihood does without it

    distribution = _SCIPY[term.prior.dist](stats, **term.prior.arguments)
    if is_positive or term.prior.dist.startswith("Half"):
        return distribution.isf(distribution.sf(0) * (1 - rng.random(shape)))
    return distribution.rvs(shape, random_state=rng)


def overlap(prior: Floats, posterior: Floats) -> Floats:
    """Give the area that two densities share, for each column of their draws.

    It is measured on bins that are equally likely under the prior, so it is at least 1 / bins.
    """
    edges = np.quantile(prior, np.arange(1, _BINS) / _BINS, axis=0)
    below = [(posterior <= edge).mean(axis=0) for edge in edges]
    return np.minimum(np.diff(below, axis=0, prepend=0, append=1), 1 / _BINS).sum(axis=0)
