"""The likelihood of a model's fixed coefficients and sds, with its random effects integrated out.

Effects that each act on a few animals, and separate, are integrated by quadrature. Those that many
animals share are then integrated by Laplace's method, which is accurate for just that reason.
"""

import numpy as np
from scipy import sparse

from bayesdemog.base import BayesdemogError, Floats, limits
from bayesdemog.model.definition import Likelihood
from bayesdemog.model.marginal import (
    IMPOSSIBLE,
    MOST_DIMENSIONS,
    EffectGroups,
    Laplace,
    Quadrature,
    animals_by_effect,
    random_terms,
    reach,
    separate,
)
from bayesdemog.model.priors import Term

_FEW = 10  # animals for each effect, on average
_MOST_SHARED = {False: 600, True: 100}  # effects, without and with quadrature inside
_PATTERNS = 32


class MarginalLikelihood:
    """Minus the log-likelihood at a point: weights on the columns of `basis`, then scaled sds."""

    def __init__(self, likelihood: Likelihood, basis: sparse.csc_array) -> None:
        self.likelihood = likelihood
        self.basis = basis
        self._back = sparse.csr_array(basis.T)
        random = random_terms(likelihood)
        groups = _small_groups(likelihood, random)
        self.quadrature = Quadrature(likelihood, groups) if groups else None
        self.shared = [term for term in random if not groups or term not in groups.terms]
        self._index = np.concatenate([np.zeros(0, int), *(term.index for term in self.shared)])
        self._term = np.repeat(
            np.array([random.index(x) for x in self.shared], int),
            [len(x.index) for x in self.shared],
        )
        limits.check(
            len(self._index),
            _MOST_SHARED[bool(groups)],
            "random effects that maximum likelihood must integrate together",
            "Use NUTS, or fewer levels.",
        )
        self.scale = np.array([1 / term.spread[0] for term in random])
        self.n_outer = basis.shape[1] + len(random)
        self.laplace = Laplace(self.joint, self.n_outer, len(self._index))

    def unpack(self, point: Floats) -> tuple[Floats, Floats]:
        """Give coefficients and sds from a point, followed by the shared standard normals.

        An sd may be negative here: the likelihood is the same, and 0 is then no edge.
        """
        weights, sds, z = np.split(point, [self.basis.shape[1], self.n_outer])
        coefficients = self.basis @ weights
        sds = sds * self.scale
        coefficients[self._index] = sds[self._term] * z
        return coefficients, sds

    def joint(self, point: Floats) -> tuple[float, Floats]:
        """Give the value and gradient with the shared effects held."""
        coefficients, sds = self.unpack(point)
        if self.quadrature:
            value, gradient, of_sds = self.quadrature.value_and_gradient(coefficients, sds)
        else:
            value, gradient = self.likelihood.value_and_gradient(coefficients)
            of_sds = 0 * sds
        of_shared = gradient[self._index]
        z = point[self.n_outer :]
        of_sds = of_sds + np.bincount(self._term, of_shared * z, len(sds))
        whole = np.concatenate(
            [self._back @ gradient, of_sds * self.scale, of_shared * sds[self._term]]
        )
        if not (np.isfinite(value) and np.isfinite(whole).all()):
            return IMPOSSIBLE, np.zeros(len(point))
        return -value, -whole

    def adapt(self, point: Floats) -> None:
        """Put the nodes of the quadrature where they belong at this point."""
        if self.quadrature:
            self.quadrature.adapt(*self.unpack(np.append(point, self.laplace.mode)))

    def error(self, point: Floats) -> float:
        """Give how much the quadrature's next rule, or else its last, changes -2 ln L."""
        if not (quadrature := self.quadrature):
            return 0.0
        fineness = quadrature.fineness
        both = np.append(point, self.laplace.mode)
        value = self.joint(both)[0]
        quadrature.refine(fineness + (-1 if quadrature.is_finest else 1))
        other = self.joint(both)[0]
        quadrature.refine(fineness)
        return 2 * abs(value - other)

    def predicted(self, point: Floats, axes: Floats) -> tuple[Floats, Floats, Floats]:
        """Give the coefficients with the effects that the data suggest, and two sets of axes.

        The first are the changes of all these along `axes` (axes, point). The second are
        independent errors that the effects have even if the point is known.
        """
        laplace = self.laplace
        laplace.settle(point)
        both = np.append(point, laplace.mode)
        step = 1e-4

        def along(directions: Floats) -> Floats:
            changes = [
                self._means(both + step * x) - self._means(both - step * x) for x in directions
            ]
            return np.reshape(changes, (-1, self.likelihood.n_coefficients)) / (2 * step)

        held = np.zeros((len(laplace.mode), len(point)))
        errors = [along(np.hstack([held, laplace.axes.T])), *self._own_errors(both)]
        return (
            self._means(both),
            along(np.hstack([axes, axes @ laplace.drift.T])),
            np.vstack(errors),
        )

    def _means(self, both: Floats) -> Floats:
        coefficients, sds = self.unpack(both)
        if self.quadrature:
            groups = self.quadrature.groups
            effects = self.quadrature.moments(coefficients, sds)[0] * sds[groups.term]
            coefficients[groups.index[groups.index >= 0]] = effects[groups.index >= 0]
        return coefficients

    def _own_errors(self, both: Floats) -> list[Floats]:
        """Give axes that all groups share, with random signs that keep them nearly independent.

        An axis for each effect would take the square of their number. These give the variance
        of any one rate exactly.
        """
        if not self.quadrature:
            return []
        coefficients, sds = self.unpack(both)
        groups = self.quadrature.groups
        sizes, turn = np.linalg.eigh(self.quadrature.moments(coefficients, sds)[1])
        root = turn * np.sqrt(sizes.clip(min=0))[:, None] * sds[groups.term][:, :, None]
        signs = np.random.default_rng(0).choice([-1, 1], (_PATTERNS, *root.shape[::-2], 1))
        spread = signs * root.transpose(2, 0, 1) / np.sqrt(_PATTERNS)
        axes = np.zeros((*spread.shape[:2], len(coefficients)))
        axes[..., groups.index[groups.index >= 0]] = spread[..., groups.index >= 0]
        return list(axes)


def _small_groups(likelihood: Likelihood, random: list[Term]) -> EffectGroups | None:
    """Choose the terms for quadrature, beginning with those whose effects act on fewest animals."""
    reached = reach(likelihood)
    sizes = {term: animals_by_effect(likelihood, reached, term).mean() for term in random}
    groups = None
    for term in sorted((x for x in random if sizes[x] <= _FEW), key=sizes.__getitem__):
        with_term = separate(likelihood, reached, [*(groups.terms if groups else ()), term])
        if with_term is None and "id" in term.variables:
            raise BayesdemogError(
                f"With ({term.name}) of {term.parameter}, an animal has more than "
                f"{MOST_DIMENSIONS} random effects of its own, which maximum likelihood cannot "
                "integrate out. Use NUTS."
            )
        groups = with_term or groups
    return groups
