"""Draw coefficients from their priors without PyMC, and measure how far a posterior has moved."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.special import expit, gammaln, logit, logsumexp

from bayesdemog.base import Floats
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
    "Gumbel": lambda stats, mu, beta: stats.gumbel_r(mu, beta),
    "LeftGumbel": lambda stats, mu, beta: stats.gumbel_l(mu, beta),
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
    "TruncatedNormal": lambda stats, mu, sigma, lower, upper: stats.truncnorm(
        (lower - mu) / sigma, (upper - mu) / sigma, mu, sigma
    ),
    "Dirichlet": lambda stats, a: stats.beta(a, a),
}


def draw_priors(
    terms: Sequence[Term],
    orderings: Sequence[Ordering],
    sharing: Sharing,
    n: int,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Give the engine's coefficients (n, coefficients) and the sds (n, random terms)."""
    sds = [np.zeros((n, 0))]
    coefficients = np.empty((n, sum(len(term.index) for term in terms)))
    from_zero = {ordering.term for ordering in orderings if ordering.from_zero}
    for term in terms:
        shape = n, len(term.index)
        if not term.is_random:
            values = draw_term(term, shape, term in from_zero, rng)
            if term.is_on_probability:
                is_entangled = np.isin(term.index, list(sharing.entangled))
                values = _logit(np.where(is_entangled, rng.random(shape), values))
        elif term.prior.is_beta:
            mean = coefficients[
                :, term.index[:1] - 1
            ]  # the intercept, its formula's only other term
            sds.append(draw_term(term, (n, 1), True, rng))
            size = sds[-1] ** -2
            values = _logit(rng.beta(size * expit(mean), size * expit(-mean), shape)) - mean
        else:
            sds.append(draw_term(term, (n, 1), True, rng))
            values = sds[-1] * rng.standard_normal(shape)
        coefficients[:, term.index] = values
    for simplex in sharing.simplexes:
        rows, width = simplex.index.shape
        shares = rng.dirichlet(np.full(width + 1, simplex.concentration), (n, rows)).clip(_TINY)
        coefficients[:, simplex.index] = np.log(
            shares[..., :-1] / shares[..., -1:] / simplex.repeats
        )
    for ordering in orderings:
        coefficients[:, ordering.index] = np.sort(coefficients[:, ordering.index], axis=-1)
    return coefficients, np.hstack(sds)


def _logit(probability: Floats) -> Floats:
    return logit(probability.clip(_TINY, 1 - _TINY))


def draw_term(
    term: Term, shape: tuple[int, int], is_positive: bool, rng: np.random.Generator
) -> Floats:
    """Draw from the distribution that a term's prior names."""
    distribution = _distribution(term)
    if is_positive or term.prior.dist.startswith("Half"):
        return distribution.isf(distribution.sf(0) * (1 - rng.random(shape)))
    return distribution.rvs(shape, random_state=rng)


def _distribution(term: Term) -> Any:
    from scipy import stats  # slow to import, and maximum likelihood does without it

    return _SCIPY[term.prior.dist](stats, **term.prior.arguments)


def log_priors(
    terms: Sequence[Term], sharing: Sharing, coefficients: Floats, sds: Floats
) -> tuple[Floats, Floats]:
    """Give the log-densities of fixed coefficients and of sds, on the scales of their priors.

    Random effects and a horseshoe get zeros. A prior that an order cuts off is not rescaled.
    """
    fixed = np.zeros(coefficients.shape)
    scales = np.zeros(sds.shape)
    for k, term in enumerate(term for term in terms if term.is_random):
        scales[..., k] = _distribution(term).logpdf(sds[..., k])
    for term in (x for x in terms if not x.is_random and not x.is_in_graph_only):
        values = coefficients[..., term.index]
        fixed[..., term.index] = _distribution(term).logpdf(
            expit(values) if term.is_on_probability else values
        )
    for simplex in sharing.simplexes:
        a = simplex.concentration
        width = simplex.index.shape[1]
        logits = coefficients[..., simplex.index] + np.log(simplex.repeats)
        rest = -np.logaddexp(0, logsumexp(logits, axis=-1, keepdims=True))
        whole_row = (a - 1) * rest + gammaln((width + 1) * a) - (width + 1) * gammaln(a)
        fixed[..., simplex.index] = (a - 1) * (logits + rest) + whole_row / width
    return fixed, scales


def overlap(prior: Floats, posterior: Floats) -> Floats:
    """Give the area that two densities share, for each column of their draws.

    It is measured on bins that are equally likely under the prior, so it is at least 1 / bins.
    """
    edges = np.quantile(prior, np.arange(1, _BINS) / _BINS, axis=0)
    below = [(posterior <= edge).mean(axis=0) for edge in edges]
    return np.minimum(np.diff(below, axis=0, prepend=0, append=1), 1 / _BINS).sum(axis=0)
