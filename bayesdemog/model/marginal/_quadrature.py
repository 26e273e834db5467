"""Integrate out the effects that separate between groups, by adaptive Gauss-Hermite quadrature.

One pass of the kernel takes every group at one of its nodes. The nodes follow each group's
posterior mean and variance, as in Naylor and Smith (1982), which needs no derivatives.
"""

from functools import cached_property
from itertools import product

import numpy as np
from scipy import sparse
from scipy.special import logsumexp, roots_hermitenorm

from bayesdemog.base import Floats
from bayesdemog.hmm.kernel import Packed, arrange, pack, value_and_gradient
from bayesdemog.hmm.planner import DIVIDE, QUOTIENT, schedule
from bayesdemog.model.definition import Likelihood
from bayesdemog.model.marginal._groups import EffectGroups

# By the dimensions of an integral, the nodes along each in ever finer rules.
NODES = {1: (9, 17, 33, 65), 2: (7, 13, 25), 3: (5, 8, 12), 4: (4, 6)}
_SETTLED = 0.02  # a move of the nodes, in their own standard deviations


def normal_rule(n_nodes: int, n_dimensions: int) -> tuple[Floats, Floats]:
    """Give nodes (nodes, dimensions) and weights for the mean over independent standard normals."""
    nodes, axis_weights = roots_hermitenorm(n_nodes)
    chosen = np.array(list(product(range(n_nodes), repeat=n_dimensions)))
    weights = (axis_weights / axis_weights.sum())[chosen].prod(axis=1)
    kept = weights > 1e-14 * weights.max()
    return nodes[chosen][kept], weights[kept]


class Quadrature:
    """The log-likelihood with some effects, each its sd times a standard normal, integrated out.

    Attributes
    ----------
    centre : array (groups, dimensions)
    root : array (groups, dimensions, dimensions)
        Where the nodes of the standard normals lie, and the Cholesky factor of their spread.
    """

    def __init__(self, likelihood: Likelihood, groups: EffectGroups, fineness: int = 0) -> None:
        self.likelihood = likelihood
        self.groups = groups
        n_groups, self._n_dimensions = groups.index.shape
        self._is_real = groups.index >= 0
        self._index = groups.index[self._is_real]
        self._term = groups.term[self._is_real]
        n = len(likelihood.counts)
        members = sparse.csr_array(
            (likelihood.counts, (groups.of_history, np.arange(n))), shape=(n_groups, n)
        )
        self._uses = sparse.csr_array(members @ likelihood.plan.uses)
        self._used_by = sparse.csr_array(self._uses.T)
        self.centre = np.zeros(groups.index.shape)
        self.root = np.tile(np.eye(self._n_dimensions), (n_groups, 1, 1))
        self.refine(fineness)

    def refine(self, fineness: int) -> None:
        """Take another of the rules in `NODES`."""
        self.fineness = fineness
        self._rule = normal_rule(NODES[self._n_dimensions][fineness], self._n_dimensions)
        self.place(self.centre, self.root)

    @property
    def is_finest(self) -> bool:
        """Whether there is no finer rule."""
        return self.fineness == len(NODES[self._n_dimensions]) - 1

    def place(self, centre: Floats, root: Floats) -> None:
        """Move the nodes."""
        standard, weights = self._rule
        self.centre = centre
        self.root = root
        self.nodes = centre + np.einsum("gab,jb->jga", root, standard)
        volume = np.log(np.einsum("gaa->ga", root)).sum(axis=1)
        rule_logs = np.log(weights) + (standard**2).sum(axis=1) / 2
        self._log_weights = rule_logs[:, None] + volume - (self.nodes**2).sum(axis=2) / 2

    def adapt(self, coefficients: Floats, sds: Floats) -> None:
        """Put each group's nodes where its integrand is."""
        for _ in range(12):
            centre, covariance = self.moments(coefficients, sds)
            # If one node takes all the weight, the nodes must close in on it gradually.
            old = self.root @ self.root.swapaxes(1, 2)
            shrunk = np.linalg.det(covariance) < 0.1 * np.linalg.det(old)
            root = np.linalg.cholesky(covariance + 0.1 * shrunk[:, None, None] * old)
            change = np.concatenate([root - self.root, (centre - self.centre)[..., None]], axis=2)
            self.place(centre, root)
            if np.abs(np.linalg.solve(root, change)).max() < _SETTLED:
                break

    def moments(self, coefficients: Floats, sds: Floats) -> tuple[Floats, Floats]:
        """Give the mean and the covariance of each group's standard normals, given its data."""
        shares = self._shares(self._logs(self.effects(sds), coefficients))[1]
        mean = np.einsum("jg,jga->ga", shares, self.nodes)
        apart = self.nodes - mean
        return mean, np.einsum("jg,jga,jgb->gab", shares, apart, apart)

    def effects(self, sds: Floats) -> Floats:
        """Give the effects (nodes, groups, dimensions) at the nodes."""
        return self.nodes * sds[self.groups.term]

    def by_group(self, coefficients: Floats, effects: Floats) -> Floats:
        """Give each group's log-likelihood, from the effects that the nodes stand for."""
        return self._shares(self._logs(effects, coefficients))[0]

    def value_and_gradient(self, coefficients: Floats, sds: Floats) -> tuple[float, Floats, Floats]:
        """Give the log-likelihood, and its gradients in the other coefficients and in the sds."""
        effects = self.effects(sds)
        totals, shares = self._shares(self._logs(effects, coefficients))
        gradient = np.zeros(len(coefficients))
        by_effect = np.zeros(len(self._index))
        for node, at, share in zip(self.nodes, effects, shares, strict=True):
            part = value_and_gradient(self._at(at, coefficients), *self._weighted(share))[1]
            gradient += part
            by_effect += part[self._index] * node[self._is_real]
        gradient[self._index] = 0
        return (
            float(totals.sum()),
            gradient,
            np.bincount(self._term, by_effect, len(sds)).astype(float),
        )

    def _at(self, effects: Floats, coefficients: Floats) -> Floats:
        point = np.array(coefficients, float)
        point[self._index] = effects[self._is_real]
        return point

    def _logs(self, effects: Floats, coefficients: Floats) -> Floats:
        pieces_at = self.likelihood.pieces_at
        logs = [self._uses @ pieces_at(self._at(at, coefficients)) for at in effects]
        return np.array(logs) + self._log_weights

    @staticmethod
    def _shares(logs: Floats) -> tuple[Floats, Floats]:
        with np.errstate(all="ignore"):
            totals = logsumexp(logs, axis=0)
            return totals, np.exp(logs - totals)

    @cached_property
    def _packed(self) -> Packed:
        """The whole program in one block, with its pieces in order and each weighted apart."""
        link = self.likelihood.link
        program = self.likelihood.plan.program
        cells, made = arrange(link, np.arange(len(link.mass)))
        # The plan numbers the probabilities as the link does, and the kernel as it makes them.
        renamed = np.append(np.argsort(made), len(made) + np.arange(len(program.a)))
        code = renamed[np.column_stack([program.c, program.a, program.b])].astype(np.int32)
        code[np.repeat(program.run_kind, np.diff(program.run_bounds)) == DIVIDE, 0] = QUOTIENT
        rising = np.arange(len(program.piece), dtype=float)
        return pack([(cells, schedule(code, len(made), renamed[program.piece], rising)[0])])

    def _weighted(self, shares: Floats) -> Packed:
        """Give the kernel's tables with each group weighted; the weights are the last of them."""
        integers, reals = self._packed
        weights = self._used_by @ shares
        reals = np.concatenate([reals[: len(reals) - len(weights)], weights])
        reals.flags.writeable = False
        return integers, reals
