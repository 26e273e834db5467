"""What NUTS moves: one number for each coefficient and each sd, with its prior, as tables."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from bayesdemog.base import Flags, Floats, Integers
from bayesdemog.model.definition import Likelihood
from bayesdemog.model.inference.nuts._table_density import (
    ANYWHERE,
    BELOW,
    BETA,
    BETWEEN,
    CENTRED,
    CENTRED_BETA,
    FLAT,
    GAMMA,
    GUMBEL,
    INFORMATION,
    INVERSE_GAMMA,
    LAPLACE,
    LAST_STICK,
    LAW,
    LOG_NORMAL,
    LOG_REPEATS,
    LOGIT_BETA,
    NO_STICK,
    NORMAL,
    POSITIVE,
    RATE,
    STANDARD,
    STICK,
    STUDENT,
    SUPPORT,
)
from bayesdemog.model.priors import MOVED_BY_MU, Sharing, Term, intercept_of, stated_prior

# From PyMC's arguments to the law, support, location, scale and two shapes.
_LAWS: dict[str, Callable[..., tuple[Any, ...]]] = {
    "Normal": lambda mu, sigma: (NORMAL, ANYWHERE, mu, sigma, 1, 1),
    "StudentT": lambda nu, mu, sigma: (STUDENT, ANYWHERE, mu, sigma, nu, 1),
    "Logistic": lambda mu, s: (LOGIT_BETA, ANYWHERE, mu, s, 1, 1),
    "Laplace": lambda mu, b: (LAPLACE, ANYWHERE, mu, b, 1, 1),
    "Gumbel": lambda mu, beta: (GUMBEL, ANYWHERE, mu, beta, 1, 1),
    "LeftGumbel": lambda mu, beta: (GUMBEL, ANYWHERE, mu, -beta, 1, 1),
    "Cauchy": lambda alpha, beta: (STUDENT, ANYWHERE, alpha, beta, 1, 1),
    "Uniform": lambda lower, upper: (FLAT, BETWEEN, lower, upper - lower, 1, 1),
    "HalfNormal": lambda sigma: (NORMAL, POSITIVE, 0, sigma, 1, 1),
    "HalfStudentT": lambda nu, sigma: (STUDENT, POSITIVE, 0, sigma, nu, 1),
    "HalfCauchy": lambda beta: (STUDENT, POSITIVE, 0, beta, 1, 1),
    "Exponential": lambda lam: (GAMMA, POSITIVE, 0, 1 / lam, 1, 1),
    "Gamma": lambda alpha, beta: (GAMMA, POSITIVE, 0, 1 / beta, alpha, 1),
    "InverseGamma": lambda alpha, beta: (INVERSE_GAMMA, POSITIVE, 0, beta, alpha, 1),
    "LogNormal": lambda mu, sigma: (LOG_NORMAL, POSITIVE, 0, math.exp(mu), sigma, 1),
    "Beta": lambda alpha, beta: (LOGIT_BETA, ANYWHERE, 0, 1, alpha, beta),
}


class SamplerUnknowns(NamedTuple):
    """A row for each coefficient, then one for each sd, with the columns of `_table_density`.

    BELOW is the one that it must exceed, or -1. STICK is the next in its Dirichlet row. A row
    of `terms` has a random term's bounds, its form, and the intercept that goes with it, or -1.
    An effect with INFORMATION in its data is partly centred, as in `graph/_partly_centred`.
    """

    kinds: Integers
    numbers: Floats
    terms: Integers

    def sds(self, points: Floats) -> Floats:
        """Give the sd of each random term at points (..., n)."""
        rows = slice(len(self.kinds) - len(self.terms), None)
        free = points[..., rows]
        low, width, *_ = self.numbers[rows].T
        is_positive = self.kinds[rows, SUPPORT] == POSITIVE
        return np.where(is_positive, np.exp(free), low + width * expit(free))

    def stretches(self, points: Floats) -> Floats:
        """Give what is moved in place of each standard effect, over that effect; elsewhere 1."""
        sds = self.sds(points)
        each = np.zeros(points.shape)
        for k, (low, high, *_) in enumerate(self.terms):
            each[..., low:high] = sds[..., k, None]
        return np.sqrt(1 + self.numbers[:, INFORMATION] * each**2)


def is_tabulated(term: Term) -> bool:
    """Say whether the tables know a term's prior."""
    if term.is_in_graph_only or term.is_partly_centred:
        return False
    return term.is_random or stated_prior(term)[1] in _LAWS


def tabulate(likelihood: Likelihood, sharing: Sharing) -> SamplerUnknowns:
    """Put the priors of a model in tables."""
    random = [term for term in likelihood.terms if term.is_random]
    n = likelihood.n_coefficients + len(random)
    kinds = np.tile([FLAT, ANYWHERE, -1, NO_STICK], (n, 1))
    numbers = np.tile([0.0, 1.0, 1.0, 1.0, 0.0, 0.0], (n, 1))

    def put(rows: Any, dist: str, arguments: Mapping[str, Any]) -> None:
        kinds[rows, LAW], kinds[rows, SUPPORT], *values = _LAWS[dist](**arguments)
        for column, value in enumerate(values):
            numbers[rows, column] = value

    for term in (term for term in likelihood.terms if not term.is_random):
        kind, dist, arguments = stated_prior(term)
        put(term.index, dist, arguments)
        if (kind, dist) == ("probabilities", "Uniform"):
            kinds[term.index, SUPPORT] = RATE
    for simplex in sharing.simplexes:
        rows = simplex.index
        a = simplex.concentration
        put(rows, "Beta", {"alpha": a, "beta": a * np.arange(rows.shape[1], 0, -1)})
        kinds[rows[:, :-1], STICK] = rows[:, 1:]
        kinds[rows[:, -1], STICK] = LAST_STICK
        numbers[rows, LOG_REPEATS] = np.log(simplex.repeats)
    for ordering in likelihood.orderings:
        rows = ordering.index
        prior = ordering.term.prior
        kinds[rows[:, 1:], BELOW] = rows[:, :-1]
        if ordering.from_zero and prior.dist == "Uniform":
            put(rows, "Uniform", {**prior.arguments, "lower": max(prior.arguments["lower"], 0)})
        elif ordering.from_zero:
            kinds[rows, SUPPORT] = POSITIVE

    terms = []
    for row, term in enumerate(random, likelihood.n_coefficients):
        put(row, term.prior.dist, term.prior.arguments)
        intercept = intercept_of(likelihood.terms, term)
        goes_along = intercept and (term.prior.is_beta or intercept.prior.dist in MOVED_BY_MU)
        if term.prior.is_beta:
            form = CENTRED_BETA if term.prior.centered else BETA
        else:
            form = CENTRED if term.prior.centered else STANDARD
        partner = intercept.index[0] if intercept and goes_along else -1
        terms.append((term.index[0], term.index[-1] + 1, form, partner))
    return SamplerUnknowns(kinds, numbers, np.array(terms, np.int64).reshape(-1, 4))


def starting_point(likelihood: Likelihood, unknowns: SamplerUnknowns) -> tuple[Floats, Flags]:
    """Give the centre of the priors, and the unknowns that may start away from it.

    A slope may not: a jitter in the user's units could be any size.
    """
    law, support, below, _ = unknowns.kinds.T
    location, scale, shape, second_shape, *_ = unknowns.numbers.T
    typical = scale * np.select([law == GAMMA, law == INVERSE_GAMMA], [shape, 1 / shape], 1)
    centre = np.select(
        [below >= 0, support == POSITIVE, support == ANYWHERE],
        [
            -1.0,
            np.log(np.abs(typical)),
            location + (law == LOGIT_BETA) * np.log(shape / second_shape),
        ],
    )
    is_jittered = np.ones(len(centre), bool)
    for term in likelihood.terms:
        is_standard = term.is_random and not term.prior.centered
        is_jittered[term.index] = is_standard or not term.is_numeric
    return centre, is_jittered
