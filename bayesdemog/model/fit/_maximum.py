"""A fit by maximum likelihood: standard errors, and what cannot be estimated."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit, logsumexp, softmax

from bayesdemog.base import Flags, Floats, listing
from bayesdemog.model.abundance import CountingInputs
from bayesdemog.model.definition import FullLikelihood, label_table, labelled_members, unlabelled
from bayesdemog.model.design import Rates
from bayesdemog.model.fit._criteria import Aic, akaike, check_c_hat, pointwise_chunks
from bayesdemog.model.fit._results import Results
from bayesdemog.model.fit._variance_explained import explained_shares
from bayesdemog.model.inference import AXES, OTHER_OPTIMUM, Rank, rank_test
from bayesdemog.model.marginal import random_terms
from bayesdemog.quantities import (
    BOUNDARY,
    CONFOUNDED,
    MAXIMUM_LIKELIHOOD,
    NOT_CONVERGED,
    Note,
    Scale,
    normal_reach,
    wald_limits,
)

_MOVES = 1e-2  # a change of logit, along a flat axis of length 1, that is more than rounding
_NO_SPREAD = 1e-3  # an sd, on the logit
_INEXACT = 0.1  # in -2 ln L
_INEXACT_INTEGRAL = "inexact integral"
_STEP = 1e-5
_WAYS = {True: "adaptive Gauss-Hermite quadrature", False: "Laplace's method"}
_EXTREME = 7.0  # a logit beyond this is a probability within 0.001 of 0 or 1


@dataclass(frozen=True)
class _NearOptimum:
    """How the logits of the rates behave near the optimum. Each field has them on its last axis."""

    logit: Floats
    error: Floats
    along_flat: Floats  # (flat axes, rates)
    rest_on_boundary: Flags  # the rest of its row is at 0


class Maximum(Results):
    """The maximum of the likelihood."""

    method = "ml"
    estimate_kind = MAXIMUM_LIKELIHOOD

    def widened(self, c_hat: float) -> "Maximum":
        """Give the same results with every variance multiplied by `c_hat`, as MARK does."""
        check_c_hat(c_hat)
        other = self._without_tables()
        other.c_hat = c_hat
        return other

    @cached_property
    def _optimizer(self) -> xr.Dataset:
        """What the optimiser saved, with `c_hat` in the standard errors."""
        optimizer = self.group("optimizer")
        if self.c_hat == 1:
            return optimizer
        factors = xr.where(optimizer["is_flat"], 1.0, np.sqrt(self.c_hat))
        axes = {name: optimizer[name] * factors for name in AXES.values() if name in optimizer}
        return optimizer.assign(axes)

    def coefficient_table(self) -> pd.DataFrame:
        return pd.concat(self._tables.values(), ignore_index=True)

    @cached_property
    def _tables(self) -> dict[str, pd.DataFrame]:
        """The rows of the fixed coefficients, and those of the sds."""
        likelihood = self.definition.likelihood
        reach = normal_reach(self.ci_prob)
        tables = {}
        for name, members in labelled_members(likelihood).items():
            if name == "effect":
                continue
            if name == "sd":
                figures = self._figures_of_sds(reach)
            else:
                estimate = self.group("estimates")[name].values
                error = self._standard_errors(name, likelihood.spread[members.to_numpy()])
                figures = {
                    "estimate": estimate,
                    "sd": error,
                    "lower": estimate - reach * error,
                    "upper": estimate + reach * error,
                }
            tables[name] = label_table(likelihood, name).assign(**figures)
        return tables

    def _figures_of_sds(self, reach: float) -> dict[str, Floats]:
        """Give the sds of the random terms, with Wald's intervals on the logarithm."""
        spread = np.array([term.spread[0] for term in random_terms(self.definition.likelihood)])
        estimate = self.group("estimates")["sd"].values
        is_zero = estimate * spread < _NO_SPREAD
        estimate = np.where(is_zero, 0, estimate)
        error = np.where(is_zero, np.nan, self._standard_errors("sd", spread))
        with np.errstate(over="ignore"):
            lower = estimate * np.exp(-reach * error / estimate)
            upper = estimate * np.exp(reach * error / estimate)
        return {"estimate": estimate, "sd": error, "lower": lower, "upper": upper}

    def _standard_errors(self, name: str, spread: Floats) -> Floats:
        """Give the errors of one kind of unknown; NaN for any that moves along a flat axis."""
        is_flat = self._optimizer["is_flat"].values.astype(bool)
        axes = self._optimizer[AXES[name]].values
        is_loose = np.linalg.norm(axes[is_flat] * spread, axis=0) > _MOVES
        return np.where(is_loose, np.nan, np.linalg.norm(axes[~is_flat], axis=0))

    def aic(self, c_hat: float = 1.0) -> Aic:
        check_c_hat(c_hat)
        minus2loglik = float(self.group("optimizer")["minus2loglik"])
        return akaike(minus2loglik, self._n_parameters, self.definition.sample_size, c_hat)

    @property
    def statistics(self) -> dict[str, Any]:
        minus2loglik = float(self.group("optimizer")["minus2loglik"])
        return {
            "n_animals": self.definition.records.n_animals,
            "minus2loglik": minus2loglik,
            "n_parameters": self._n_parameters,
            "aic": minus2loglik + 2 * self._n_parameters,
            **self._abundance,
        }

    @property
    def convergence_notes(self) -> list[Note]:
        if self._optimizer["converged"]:
            return []
        text = "The optimiser did not converge, so do not use these estimates."
        return [Note(NOT_CONVERGED, text, "Try more starts, or NUTS.")]

    @property
    def warning_notes(self) -> list[Note]:
        return [
            *self.outdated_notes,
            *self.convergence_notes,
            *self._about_optima(),
            *self._about_random_effects(),
            *self._about_rates(),
            *self._about_abundance,
        ]

    @property
    def general_notes(self) -> list[Note]:
        inexact = [note for note in self._about_random_effects() if note.code == _INEXACT_INTEGRAL]
        return [*super().general_notes, *self._about_optima(), *inexact]

    def _about_optima(self) -> list[Note]:
        ends = np.sort(self._optimizer["minus2loglik_by_start"].values)
        optima = ends[np.diff(ends, prepend=-np.inf) > OTHER_OPTIMUM]
        if len(optima) <= 1:
            return []
        text = (
            "The likelihood has several optima, with -2lnL "
            f"{listing((f'{x:.2f}' for x in optima), 5)}. The best was reached from "
            f"{(ends < optima[1]).sum()} of {len(ends)} starts."
        )
        return [Note("several optima", text, "Raise starts to look for a better one.")]

    def _about_rates(self) -> list[Note]:
        def names(chosen: Flags) -> str:
            return listing(self.rate_names(chosen), 6) if chosen.any() else ""

        notes = []
        is_held = self._optimizer.sizes["axis"] < sum(map(len, self._tables.values()))
        if is_held and self.definition.likelihood.orderings:
            text = (
                "Some ordered classes have the same rate, so the standard errors treat them as one."
            )
            remedy = "Use fewer classes, or a formula in which they differ by one amount."
            notes.append(Note("equal classes", text, remedy))
        at_edge = names(self._notes == BOUNDARY)
        if at_edge:
            text = (
                "These estimates are on the boundary, at 0 or 1, and have no standard error: "
                f"{at_edge}."
            )
            notes.append(Note(BOUNDARY, text, "Simplify the model, or use NUTS for intervals."))
        full = names(self._logits.rest_on_boundary)
        if full:
            text = (
                "These estimates fill their row, which leaves the rest of it on the boundary at "
                f"0: {full}. Their standard errors are too small."
            )
            notes.append(Note(BOUNDARY, text, "Use NUTS for intervals."))
        confounded = names(self._notes == CONFOUNDED)
        if confounded:
            text = f"The data cannot identify these rates on their own: {confounded}."
            notes.append(Note(CONFOUNDED, text, "Do not report them, or constrain the model."))
        return notes

    def _for_counting(self) -> CountingInputs:
        axes = self.axes[~self.is_flat]
        return CountingInputs(
            self.definition,
            self.coefficients,
            axes,
            self.ridges,
            lambda: self.rank,
            self.seed,
            self.c_hat,
        )

    def _about_random_effects(self) -> list[Note]:
        if "sd" not in self._tables:
            return []
        table = self._tables["sd"]
        names = table["term"] + " of " + table["parameter"]
        is_zero = table["estimate"] == 0
        notes = []
        if is_zero.any():
            text = (
                "These are on the boundary, at 0, and have no standard error: "
                f"{listing(names[is_zero])}. The rates vary no more than chance would make them."
            )
            remedy = "Remove the random effect, or use NUTS for an upper limit."
            notes.append(Note(BOUNDARY, text, remedy))
        is_loose = table["sd"].isna() & ~is_zero
        if is_loose.any():
            text = f"The data cannot identify {listing(names[is_loose])}."
            notes.append(Note(CONFOUNDED, text, "Remove the random effect."))
        error = float(self._optimizer["quadrature_error"])
        if error > _INEXACT:
            text = (
                f"The integral over the random effects is inexact: -2lnL may be wrong by "
                f"{error:.2g}. An sd is probably very large."
            )
            notes.append(Note(_INEXACT_INTEGRAL, text, "Use NUTS."))
        return notes

    @cached_property
    def coefficients(self) -> Floats:
        return unlabelled(self.definition.likelihood, self.group("estimates"))

    @cached_property
    def is_flat(self) -> Flags:
        is_flat = self.group("optimizer")["is_flat"].values.astype(bool)
        return np.append(is_flat, np.zeros(len(self._effect_errors), bool))

    @cached_property
    def axes(self) -> Floats:
        """Directions (axes, coefficients) that are flat, or else independent standard errors."""
        optimizer = self._optimizer
        axes = xr.Dataset({name: optimizer[x] for name, x in AXES.items() if x in optimizer})
        return np.vstack([unlabelled(self.definition.likelihood, axes), self._effect_errors])

    @cached_property
    def sd_axes(self) -> Floats:
        """The changes (axes, random terms) of the sds along `axes`."""
        optimizer = self._optimizer
        axes = np.zeros((len(self.is_flat), optimizer.sizes.get("random_term", 0)))
        if axes.size:
            axes[: optimizer.sizes["axis"]] = optimizer[AXES["sd"]].values
        return axes

    @cached_property
    def _effect_errors(self) -> Floats:
        """The axes along which random effects would be uncertain if all else were known."""
        likelihood = self.definition.likelihood
        optimizer = self.group("optimizer")
        axes = np.zeros((optimizer.sizes.get("effect_axis", 0), likelihood.n_coefficients))
        if len(axes):
            members = labelled_members(likelihood)["effect"]
            axes[:, members] = optimizer["effect_errors"].sel(level=list(members.index)).values
        return axes

    def some_draws(self, n: int) -> Floats:
        """Give the estimate; or `n` copies of it, with random effects drawn given the data."""
        errors = self._effect_errors
        if not len(errors):
            return super().some_draws(n)
        return self.coefficients + np.random.default_rng(0).normal(size=(n, len(errors))) @ errors

    def by_history(self) -> Floats:
        """Give each distinct history's log-likelihood, at the effects that it shares."""
        sds = self.group("estimates").get("sd", xr.DataArray([])).values
        chunks = pointwise_chunks(self.definition.likelihood, self.coefficients[None], sds[None])
        return np.concatenate([values[:, 0] for _, values in chunks])

    def integration_sentence(self) -> str:
        """Say how the random effects were integrated out, if there are any."""
        terms = random_terms(self.definition.likelihood)
        if not terms:
            return ""
        optimizer = self.group("optimizer")
        ways: dict[str, list[str]] = {}
        for k, term in enumerate(terms):
            way = _WAYS[bool(optimizer["by_quadrature"][k])]
            ways.setdefault(way, []).append(f"({term.qualified(term.name)}) of {term.parameter}")
        parts = (f"{' and '.join(names)} by {way}" for way, names in ways.items())
        return f"We integrated out the random effects {', and '.join(parts)}. "

    def _explained(self) -> list[dict[str, Any]]:
        if "sd" not in self._tables:
            return []
        likelihood = self.definition.likelihood
        timed = ["trend", *self.definition.covariates]
        steps = np.vstack([0 * self.is_flat, _STEP * np.eye(len(self.is_flat))])
        sds = self.group("estimates")["sd"].values + steps @ self.sd_axes
        rows = []
        for parameter, term, shares in explained_shares(
            likelihood, timed, self.coefficients + steps @ self.axes, sds
        ):
            share = shares[0]
            changes = (shares[1:] - shares[0]) / _STEP
            has_error = expit(-_EXTREME) < share < expit(_EXTREME)
            sd = np.linalg.norm(changes[~self.is_flat]) if has_error else np.nan
            lower, upper = map(float, wald_limits(share, sd, Scale.PROBABILITY, self.ci_prob))
            figures = {"estimate": share, "sd": sd, "lower": lower, "upper": upper}
            rows.append({"parameter": parameter, "term": term, **figures})
        return rows

    @property
    def ridges(self) -> Floats:
        return self.axes[self.is_flat]

    def uncertain(self, n: int, rng: np.random.Generator) -> Floats:
        axes = self.axes[~self.is_flat]
        return self.coefficients + rng.standard_normal((n, len(axes))) @ axes

    def _near_optimum(self, rates: Rates, rows: slice) -> _NearOptimum:
        logit, slopes = rates.slopes(self.coefficients, self.axes, rows)
        is_loose = np.linalg.norm(slopes[self.is_flat], axis=0) > _MOVES
        is_full = np.zeros_like(is_loose)
        if self.is_flat.any():
            logits = rates.logits(self.coefficients, rows)
            changes = np.nan_to_num(rates.logits(self.axes[self.is_flat], rows), neginf=0)
            of_rest = np.linalg.norm((changes * softmax(logits, axis=1)).sum(axis=-1), axis=0)
            is_full = (logsumexp(logits, axis=1) > _EXTREME) & (of_rest > _MOVES)
        error = np.where(is_loose, np.nan, np.linalg.norm(slopes[~self.is_flat], axis=0))
        return _NearOptimum(logit, error, slopes[self.is_flat], is_full & ~is_loose)

    @cached_property
    def _logits(self) -> _NearOptimum:
        parts = [self._near_optimum(rates, rows) for rates, rows in self._chunks()]
        return _NearOptimum(
            logit=np.concatenate([part.logit for part in parts]),
            error=np.concatenate([part.error for part in parts]),
            along_flat=np.concatenate([part.along_flat for part in parts], axis=-1),
            rest_on_boundary=np.concatenate([part.rest_on_boundary for part in parts]),
        )

    @cached_property
    def rank(self) -> Rank:
        likelihood = self.definition.likelihood
        if self.is_flat.any():
            return rank_test(likelihood, self.coefficients)
        n = self._n_fixed
        ridges = np.zeros((0, likelihood.n_coefficients))
        return Rank(n, n, np.zeros((0, len(self._logits.logit))), ridges)

    @cached_property
    def _notes(self) -> Any:
        """Say of each rate whether it is on a boundary, confounded, or neither."""
        is_loose = np.isnan(self._logits.error)
        is_extreme = np.abs(self._logits.logit) > _EXTREME
        # A ridge may end at a boundary, where only the rank test can tell.
        on_ridge = is_loose & (~is_extreme | self.rank.moves.any(axis=0))
        return np.array(["", BOUNDARY, CONFOUNDED], object)[is_loose.astype(int) + on_ridge]

    @cached_property
    def _n_parameters(self) -> int:
        """Count the coefficients, less the ridges. An estimate on a boundary still counts."""
        logits = self._logits
        ridges = logits.along_flat[:, np.isnan(logits.error) & (np.abs(logits.logit) <= _EXTREME)]
        n_ridges = np.linalg.matrix_rank(ridges, tol=_MOVES) if ridges.size else 0
        likelihood = self.definition.likelihood
        n_sds = len(random_terms(likelihood))
        n_unseen = len(likelihood.n_seen) if isinstance(likelihood, FullLikelihood) else 0
        return min(self._n_fixed - int(n_ridges), self.rank.rank) + n_sds + n_unseen

    @property
    def _n_fixed(self) -> int:
        return sum(len(x.index) for x in self.definition.likelihood.terms if not x.is_random)

    def _figures(self) -> pd.DataFrame:
        mass = np.concatenate([rates.mass[rows] for rates, rows in self._chunks()])
        is_ratio = np.concatenate([np.full(len(x.mass[k]), x.is_ratio) for x, k in self._chunks()])
        logit = self._logits.logit
        error = self._logits.error
        reach = normal_reach(self.ci_prob) * error

        def as_rates(predictor: Floats) -> Floats:
            return np.where(is_ratio, np.exp(predictor.clip(max=700)), mass * expit(predictor))

        estimate = as_rates(logit)
        return pd.DataFrame(
            {
                "estimate": estimate,
                "sd": estimate * np.where(is_ratio, 1, expit(-logit)) * error,
                "lower": as_rates(logit - reach),
                "upper": as_rates(logit + reach),
                "note": self._notes,
            }
        )
