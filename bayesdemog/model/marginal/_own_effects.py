"""An animal's log-likelihood in each draw of a posterior, with its own effects integrated out."""

from collections.abc import Mapping
from itertools import permutations

import numpy as np
from scipy.special import betaincinv, expit, logit, ndtr

from bayesdemog.base import Floats
from bayesdemog.model.definition import Likelihood
from bayesdemog.model.formulas import Tagged
from bayesdemog.model.marginal._groups import (
    EffectGroups,
    animals_by_effect,
    random_terms,
    reach,
    separate,
)
from bayesdemog.model.marginal._quadrature import NODES, Quadrature
from bayesdemog.model.priors import LARGEST_BETA, Term, intercept_of

_ACCURATE = 2e-3  # the error allowed in any animal's log-likelihood, at the highest sds drawn
_WORK = 10**8
_FEWEST_DRAWS = 400


def own_groups(likelihood: Likelihood, correlations: Mapping[str, Floats]) -> EffectGroups | None:
    """Give the animals' own effects, if they have any and these can be integrated out."""
    replaced = [rates.name for rates in likelihood.given]
    terms = [
        term
        for term in random_terms(likelihood)
        if term.parameter not in replaced
        and (term.structure is None or (isinstance(term.structure, Tagged) and correlations))
    ]
    if not terms:
        return None
    reached = reach(likelihood)
    individual = [term for term in terms if animals_by_effect(likelihood, reached, term).max() <= 1]
    groups = separate(likelihood, reached, individual) if individual else None
    if groups is not None and any(term.structure for term in individual):
        # Correlations pair effects by their level, so each term must have one for an animal.
        ordered = np.sort(groups.term, axis=1)
        if ((np.diff(ordered, axis=1) == 0) & (ordered[:, 1:] >= 0)).any():
            return None
    return groups


def affordable_draws(likelihood: Likelihood, groups: EffectGroups) -> int:
    """Give the number of draws in which the integrals take some seconds, or the fewest that do."""
    dimensions = groups.index.shape[1]
    work = NODES[dimensions][1] ** dimensions * (likelihood.plan.uses.nnz + likelihood.matrix.nnz)
    return max(_WORK // work, _FEWEST_DRAWS)


class OwnEffects:
    """Gives the log-likelihood of each distinct history in a draw, by its number."""

    def __init__(
        self, likelihood: Likelihood, groups: EffectGroups,
        draws: Floats, sds: Floats, correlations: Mapping[str, Floats],
    ) -> None:  # fmt: skip
        self._likelihood = likelihood
        self._groups = groups
        self._draws = draws
        self._sds = sds
        self._random = random_terms(likelihood)
        self._correlations = []
        for (i, first), (j, second) in permutations(enumerate(self._random), 2):
            name = _pair(first, second)
            if name in correlations:
                self._correlations.append((i, j, correlations[name]))
        self._animals = np.bincount(groups.of_history, likelihood.counts, len(groups.index))
        self._quadrature = Quadrature(likelihood, groups)
        self._betas = [term for term in groups.terms if term.prior.is_beta]
        if self._betas:  # their quantiles are dear, so all animals keep the same nodes
            self._quadrature.refine(1)
        else:
            self._learn_shapes(draws.mean(axis=0), np.quantile(sds, 0.9, axis=0))
        self._choose_rule()

    def _choose_rule(self) -> None:
        """Refine the quadrature until it is accurate in the draw with the highest sds."""
        quadrature = self._quadrature
        terms = np.unique(self._groups.term[self._groups.term >= 0])
        relative_sds = self._sds / self._sds.mean(axis=0).clip(1e-300)
        hardest = int(relative_sds[:, terms].sum(axis=1).argmax())
        while not quadrature.is_finest:
            rough = self.at(hardest)
            quadrature.refine(quadrature.fineness + 1)
            if np.abs(self.at(hardest) - rough).max() < _ACCURATE:
                quadrature.refine(quadrature.fineness - 1)
                break

    def _learn_shapes(self, coefficients: Floats, sds: Floats) -> None:
        """Sum up each animal's likelihood as a normal curve, to place the nodes of any draw."""
        quadrature = self._quadrature
        quadrature.refine(1)
        quadrature.adapt(coefficients, sds)
        mean, covariance = quadrature.moments(coefficients, sds)
        quadrature.refine(0)
        sizes, axes = np.linalg.eigh(covariance)
        gained = axes * (1 / sizes - 1).clip(min=0)[:, None] @ axes.swapaxes(1, 2)
        scale = sds[self._groups.term].clip(1e-300)
        self._precision = gained / scale[:, :, None] / scale[:, None]
        self._pull = (mean + np.einsum("gab,gb->ga", gained, mean)) / scale

    def at(self, draw: int) -> Floats:
        """Give the log-likelihoods in one draw."""
        quadrature = self._quadrature
        groups = self._groups
        coefficients = self._draws[draw]
        root = self._root(draw)
        if not self._betas:
            turned = root.swapaxes(1, 2)
            covariance = _inverse(np.eye(root.shape[1]) + turned @ self._precision @ root)
            centre = np.einsum("gab,gb->ga", covariance @ turned, self._pull)
            quadrature.place(centre, _cholesky(covariance))
        effects = np.einsum("gab,jgb->jga", root, quadrature.nodes)
        for term in self._betas:
            is_term = groups.term == self._random.index(term)
            effects = np.where(is_term, self._beta_effects(term, draw), effects)
        by_animal = quadrature.by_group(coefficients, effects) / self._animals.clip(min=1)
        return by_animal[groups.of_history]

    def _beta_effects(self, term: Term, draw: int) -> Floats:
        """Give a Beta hierarchy's effects at the nodes: its quantiles' logits, less the mean's."""
        intercept = intercept_of(self._likelihood.terms, term)
        assert intercept is not None
        mean = self._draws[draw][intercept.index[0]]
        size = 1 / (self._sds[draw, self._random.index(term)] ** 2 + 1 / LARGEST_BETA)
        below = ndtr(self._quadrature.nodes[:, 0])
        rates = betaincinv(size * expit(mean), size * expit(-mean), below)
        logits = logit(rates.clip(1e-15, 1 - 1e-15))[:, None]
        return np.asarray(logits - mean)

    def _root(self, draw: int) -> Floats:
        """Give, for each animal, the matrix that turns standard normals to its effects."""
        term = self._groups.term
        sds = self._sds[draw]
        matrix = np.eye(term.shape[1])
        if self._correlations:
            between = np.zeros((len(sds) + 1, len(sds) + 1))  # the last is for the padding
            for i, j, values in self._correlations:
                between[i, j] = between[j, i] = values[draw]
            matrix = _cholesky(matrix + between[term[:, :, None], term[:, None]])
        return (sds[term] * (term >= 0))[:, :, None] * matrix


def _pair(first: Term, second: Term) -> str:
    """Name a correlation as a posterior does."""
    return f"{first.parameter}: cor({first.full_name(first.name)}, {second.full_name(second.name)})"


# LAPACK takes a microsecond for each matrix, which is long for the usual 1 by 1.
def _inverse(matrices: Floats) -> Floats:
    return np.asarray(1 / matrices if matrices.shape[-1] == 1 else np.linalg.inv(matrices), float)


def _cholesky(matrices: Floats) -> Floats:
    root = np.sqrt(matrices) if matrices.shape[-1] == 1 else np.linalg.cholesky(matrices)
    return np.asarray(root, float)
