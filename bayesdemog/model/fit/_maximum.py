"""A fit by maximum likelihood: standard errors, and what cannot be estimated."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit, logsumexp, ndtri, softmax

from bayesdemog.base import Flags, Floats, listing
from bayesdemog.model.definition import label_table, unlabelled
from bayesdemog.model.design import Rates
from bayesdemog.model.fit._criteria import Aic, akaike, check_c_hat
from bayesdemog.model.fit._results import CONFOUNDED, Results
from bayesdemog.model.inference import OTHER_OPTIMUM, Rank, rank_test

_Z = float(ndtri(0.975))
_MOVES = 1e-2  # a change of logit, along a flat axis of length 1, that is more than rounding
_EXTREME = 7.0  # a logit beyond this is a probability within 0.001 of 0 or 1


BOUNDARY = "on the boundary"


@dataclass(frozen=True)
class _Local:
    """How the logits of the rates behave near the optimum. Each field has them on its last axis."""

    logit: Floats
    error: Floats
    along_flat: Floats  # (flat axes, rates)
    rest_on_boundary: Flags  # the rest of its row is at 0


class Maximum(Results):
    """The maximum of the likelihood."""

    method = "ml"

    def coefficient_table(self) -> pd.DataFrame:
        likelihood, optimizer = self.model.likelihood, self.group("optimizer")
        estimate, axes = self.group("estimates")["coefficient"].values, optimizer["axes"].values
        spread = likelihood.spread
        is_loose = np.linalg.norm(axes[self.is_flat] * spread, axis=0) > _MOVES
        sd = np.where(is_loose, np.nan, np.linalg.norm(axes[~self.is_flat], axis=0))
        return label_table(likelihood, "coefficient").assign(
            estimate=estimate, sd=sd, lower=estimate - _Z * sd, upper=estimate + _Z * sd
        )

    def aic(self, c_hat: float = 1.0) -> Aic:
        check_c_hat(c_hat)
        n_releases = self.model.sample_size
        return akaike(self.statistics["minus2loglik"], self._n_parameters, n_releases, c_hat)

    @property
    def statistics(self) -> dict[str, Any]:
        minus2loglik = float(self.group("optimizer")["minus2loglik"])
        return {
            "n_animals": self.model.histories.n_animals,
            "minus2loglik": minus2loglik,
            "n_parameters": self._n_parameters,
            "aic": minus2loglik + 2 * self._n_parameters,
        }

    @property
    def warnings(self) -> list[str]:
        optimizer, found = self.group("optimizer"), []
        if not optimizer["converged"]:
            found.append(
                "The optimiser did not converge, so do not use these estimates. Try more starts, "
                "or NUTS."
            )
        ends = np.sort(optimizer["minus2loglik_by_start"].values)
        optima = ends[np.diff(ends, prepend=-np.inf) > OTHER_OPTIMUM]
        if len(optima) > 1:
            found.append(
                "The likelihood has several optima, with -2lnL "
                f"{listing((f'{x:.2f}' for x in optima), 5)}. The best was reached from "
                f"{(ends < optima[1]).sum()} of {len(ends)} starts. Raise starts to look for a "
                "better one."
            )
        if len(self.is_flat) < self.model.likelihood.n_coefficients:
            found.append(
                "Some ordered classes have the same rate, so the standard errors treat them as "
                "one. Use fewer classes, or a formula in which they differ by one amount."
            )

        def names(chosen: Flags) -> str:
            return listing(self.rate_names(chosen), 6) if chosen.any() else ""

        if at_edge := names(self._notes == BOUNDARY):
            found.append(
                "These estimates are on the boundary, at 0 or 1, and have no standard error: "
                f"{at_edge}. Simplify the model, or use NUTS for intervals."
            )
        if full := names(self._local.rest_on_boundary):
            found.append(
                "These estimates fill their row, which leaves the rest of it on the boundary at "
                f"0: {full}. Their standard errors are too small. Use NUTS for intervals."
            )
        if confounded := names(self._notes == CONFOUNDED):
            found.append(
                f"The data cannot identify these rates on their own: {confounded}. Do not report "
                "them, or constrain the model."
            )
        return found

    @cached_property
    def coefficients(self) -> Floats:
        return unlabelled(self.model.likelihood, self.group("estimates"))

    @cached_property
    def is_flat(self) -> Flags:
        return self.group("optimizer")["is_flat"].values.astype(bool)

    @cached_property
    def axes(self) -> Floats:
        axes = self.group("optimizer")["axes"]
        return unlabelled(self.model.likelihood, xr.Dataset({"coefficient": axes}))

    @property
    def ridges(self) -> Floats:
        return self.axes[self.is_flat]

    def uncertain(self, n: int, rng: np.random.Generator) -> Floats:
        axes = self.axes[~self.is_flat]
        return self.coefficients + rng.standard_normal((n, len(axes))) @ axes

    def _near_optimum(self, rates: Rates, rows: slice) -> _Local:
        logit, slopes = rates.slopes(self.coefficients, self.axes, rows)
        is_loose = np.linalg.norm(slopes[self.is_flat], axis=0) > _MOVES
        logits = rates.logits(self.coefficients, rows)
        changes = np.nan_to_num(rates.logits(self.axes[self.is_flat], rows), neginf=0)
        of_rest = np.linalg.norm((changes * softmax(logits, axis=1)).sum(axis=-1), axis=0)
        is_full = (logsumexp(logits, axis=1) > _EXTREME) & (of_rest > _MOVES)
        error = np.where(is_loose, np.nan, np.linalg.norm(slopes[~self.is_flat], axis=0))
        return _Local(logit, error, slopes[self.is_flat], is_full & ~is_loose)

    @cached_property
    def _local(self) -> _Local:
        parts = [vars(self._near_optimum(rates, rows)).values() for rates, rows in self._chunks()]
        return _Local(*(np.concatenate(x, axis=-1) for x in zip(*parts, strict=True)))

    @cached_property
    def rank(self) -> Rank:
        likelihood = self.model.likelihood
        if self.is_flat.any():
            return rank_test(likelihood, self.coefficients)
        n = likelihood.n_coefficients
        return Rank(n, n, np.zeros((0, len(self._local.logit))), np.zeros((0, n)))

    @cached_property
    def _notes(self) -> Any:
        """Say of each rate whether it is on a boundary, confounded, or neither."""
        is_loose, is_extreme = np.isnan(self._local.error), np.abs(self._local.logit) > _EXTREME
        # A ridge may end at a boundary, where only the rank test can tell.
        on_ridge = is_loose & (~is_extreme | self.rank.moves.any(axis=0))
        return np.select([on_ridge, is_loose], [CONFOUNDED, BOUNDARY], "")

    @cached_property
    def _n_parameters(self) -> int:
        """Count the coefficients, less the ridges. An estimate on a boundary still counts."""
        local = self._local
        ridges = local.along_flat[:, np.isnan(local.error) & (np.abs(local.logit) <= _EXTREME)]
        n_ridges = np.linalg.matrix_rank(ridges, tol=_MOVES) if ridges.size else 0
        return min(self.model.likelihood.n_coefficients - int(n_ridges), self.rank.rank)

    def _figures(self) -> pd.DataFrame:
        mass = np.concatenate([rates.mass[rows] for rates, rows in self._chunks()])
        logit, error = self._local.logit, self._local.error
        return pd.DataFrame(
            {
                "estimate": mass * expit(logit),
                "sd": mass * expit(logit) * expit(-logit) * error,
                "lower": mass * expit(logit - _Z * error),
                "upper": mass * expit(logit + _Z * error),
                "note": self._notes,
            }
        )
