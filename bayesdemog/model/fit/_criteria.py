"""Information criteria, with the animal as the unit."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemog.base import (
    BayesdemogError,
    Flags,
    Floats,
    counted,
    in_threads,
    listing,
    notebook_html,
)
from bayesdemog.model.definition import CORRELATION, FURTHER, Likelihood
from bayesdemog.model.fit._psis import left_out
from bayesdemog.model.marginal import OwnEffects, affordable_draws, own_groups
from bayesdemog.model.priors import Term

_MOST_CELLS = 30_000_000  # of histories x draws, in memory at once
_CELLS_AT_ONCE = 200_000
_HIGHEST_VARIANCE = 0.4  # beyond it, WAIC is unreliable (Vehtari, Gelman and Gabry 2017)

FLATTERING = (
    "each animal is judged with its own effect, which flatters the model. Do not use this to "
    "decide on (1|id)."
)


class _Printed:
    def _shown(self) -> tuple[dict[str, Any], list[str]]:
        values = {x.name: getattr(self, x.name) for x in fields(self) if x.repr}  # type: ignore[arg-type]
        numbers = {k: x for kind in (float, int) for k, x in values.items() if isinstance(x, kind)}
        remarks = [values["conditional_on"]] if values.get("conditional_on") else []
        return numbers, remarks + [f"Warning: {text}" for text in values.get("warnings", ())]

    def __repr__(self) -> str:
        numbers, remarks = self._shown()
        texts = (f"{k} {x:.2f}" if isinstance(x, float) else f"{k} {x}" for k, x in numbers.items())
        return "\n".join([f"{type(self).__name__.upper()}: {', '.join(texts)}", *remarks])

    def _repr_html_(self) -> str:
        numbers, remarks = self._shown()
        return notebook_html(type(self).__name__.upper(), pd.DataFrame([numbers]), *remarks)


@dataclass(frozen=True, repr=False, eq=False)
class Loo(_Printed):
    """Leave-one-out cross-validation over the animals, by Pareto-smoothed importance sampling.

    Attributes
    ----------
    elpd, se : float
        The expected log predictive density, of which more is better, and its standard error.
    p : float
        The effective number of parameters.
    conditional_on : str
        A sentence that names any random effects that are not integrated out.
    warnings : tuple of str
    pointwise, pareto_k : numpy.ndarray
        For one animal of each record, its part of `elpd` and its Pareto k.
    """

    elpd: float
    se: float
    p: float
    conditional_on: str
    warnings: tuple[str, ...]
    pointwise: Floats = field(repr=False)
    pareto_k: Floats = field(repr=False)


@dataclass(frozen=True, repr=False, eq=False)
class Waic(_Printed):
    """The widely applicable information criterion, as an expected log predictive density.

    Attributes
    ----------
    elpd, se : float
        The expected log predictive density, of which more is better, and its standard error.
    p : float
        The effective number of parameters.
    conditional_on : str
        A sentence that names any random effects that are not integrated out.
    warnings : tuple of str
    pointwise : numpy.ndarray
        For one animal of each record, its part of `elpd`.
    """

    elpd: float
    se: float
    p: float
    conditional_on: str
    warnings: tuple[str, ...]
    pointwise: Floats = field(repr=False)


@dataclass(frozen=True, repr=False, eq=False)
class Dic(_Printed):
    """The deviance information criterion, of which less is better.

    Attributes
    ----------
    dic, p_d : float
        `mean_deviance` plus `p_d`, which is its excess over the deviance at the posterior mean.
    dic_v, p_v : float
        `mean_deviance` plus `p_v`, which is half the variance of the deviance.
    mean_deviance : float
    conditional_on : str
        A sentence that names any random effects that are not integrated out.
    warnings : tuple of str
    pointwise : numpy.ndarray
        For one animal of each record, its part of `dic`.
    """

    dic: float
    p_d: float
    dic_v: float
    p_v: float
    mean_deviance: float
    conditional_on: str
    warnings: tuple[str, ...]
    pointwise: Floats = field(repr=False)


@dataclass(frozen=True, repr=False)
class Aic(_Printed):
    """Akaike's information criterion and its corrections, of which less is better.

    Attributes
    ----------
    aic, aicc : float
        The criterion, without and with the correction for a small sample.
    qaic, qaicc : float
        Both criteria with -2 ln L divided by `c_hat`.
    c_hat : float
        The variance inflation factor.
    n_parameters : int
        How many parameters can be estimated.
    n_releases : int
        The sample size in the corrections.
    """

    aic: float
    aicc: float
    qaic: float
    qaicc: float
    c_hat: float
    n_parameters: int
    n_releases: int


def check_c_hat(c_hat: object) -> None:
    """Refuse a variance inflation factor that is not a number from 1 up."""
    if not isinstance(c_hat, Real) or not 1 <= float(c_hat) < np.inf:
        raise BayesdemogError(
            f"c_hat should be a number from 1 up, not {c_hat!r}. If its estimate is lower, use 1."
        )


def akaike(minus2loglik: float, k: int, sample_size: int, c_hat: float) -> Aic:
    """Give the four criteria; the corrected ones are infinite if the sample is too small."""
    correction = 2 * k * (k + 1) / (sample_size - k - 1) if sample_size > k + 1 else np.inf
    aic = minus2loglik + 2 * k
    qaic = minus2loglik / c_hat + 2 * k
    return Aic(aic, aic + correction, qaic, qaic + correction, float(c_hat), k, sample_size)


def standard_error(values: Floats, counts: Floats | None = None) -> float:
    """Give the standard error of a sum over animals."""
    counts = np.ones(len(values)) if counts is None else counts
    return float(np.sqrt(counts @ (values - np.average(values, weights=counts)) ** 2))


def correlations_in(posterior: xr.Dataset) -> dict[str, Floats]:
    """Give the draws of each correlation, by its name."""
    dim = FURTHER[CORRELATION]
    if dim not in posterior.dims:
        return {}
    return {
        str(x): posterior[CORRELATION].sel({dim: x}).values.ravel() for x in posterior[dim].values
    }


def pointwise_chunks(
    likelihood: Likelihood, draws: Floats, sds: Floats | None,
    correlations: Mapping[str, Floats] | None = None,
) -> Iterator[tuple[slice, Floats]]:  # fmt: skip
    """Give runs of the distinct histories, and their log-likelihoods (histories, draws).

    Given the draws of the `sds`, an animal's own effects are integrated out. If they are
    correlated, that needs the draws of the `correlations` too, by their names in a posterior.
    """
    own_effects = None
    if sds is not None:
        groups = own_groups(likelihood, correlations or {})
        if groups:
            own_effects = OwnEffects(likelihood, groups, draws, sds, correlations or {})
    size = max(_MOST_CELLS // len(draws), 1)
    for low in range(0, len(likelihood.counts), size):
        uses = likelihood.plan.uses[low : low + size]
        values = np.empty((uses.shape[0], len(draws)))
        if own_effects:
            for d in range(len(draws)):
                values[:, d] = own_effects.at(d)[low : low + size]
        else:
            step = max(_CELLS_AT_ONCE // max(*uses.shape, likelihood.link.n_probabilities), 1)
            runs = [slice(first, first + step) for first in range(0, len(draws), step)]
            in_threads(partial(_fill, likelihood, uses, draws, values), runs)
        yield slice(low, low + size), values


def _fill(likelihood: Likelihood, uses: Any, draws: Floats, values: Floats, some: slice) -> None:
    values[:, some] = uses @ likelihood.pieces_at(draws[some]).T


def posterior_criteria(
    likelihood: Likelihood, draws: Floats, r_eff: float,
    sds: Floats | None = None, correlations: Mapping[str, Floats] | None = None,
) -> tuple[Loo, Waic, Dic]:  # fmt: skip
    """Give LOO, WAIC and DIC from coefficients (draws, n). DIC keeps an animal's own effects."""
    groups = None if sds is None else own_groups(likelihood, correlations or {})
    counts = likelihood.counts
    deviance = np.zeros(len(draws))
    mean = np.zeros(len(counts))
    parts = []
    for some, values in pointwise_chunks(likelihood, draws, None):
        deviance -= 2 * counts[some] @ values
        mean[some] = values.mean(axis=1)
        if not groups:
            parts.append(left_out(values, r_eff))
    step = 1
    if groups and sds is not None:
        step = max(len(draws) // affordable_draws(likelihood, groups), 1)
        thinned = {name: x[::step] for name, x in (correlations or {}).items()}
        for _, values in pointwise_chunks(likelihood, draws[::step], sds[::step], thinned):
            parts.append(left_out(values, min(r_eff * step, max(r_eff, 1))))
    elpd, pareto_k, density, variance = np.concatenate(parts).T
    conditional_on = _conditions(likelihood, groups.terms if groups else [])
    return (
        _loo(likelihood, elpd, pareto_k, density, len(draws[::step]), conditional_on),
        _waic(likelihood, density, variance, conditional_on),
        _dic(likelihood, draws, deviance, mean),
    )


def _loo(
    likelihood: Likelihood,
    elpd: Floats,
    pareto_k: Floats,
    density: Floats,
    n_draws: int,
    conditional_on: str,
) -> Loo:
    """Sum LOO over the animals. Each array has a value for each distinct history."""
    counts = likelihood.counts
    highest_k = min(1 - 1 / np.log10(n_draws), 0.7)
    is_unreliable = pareto_k > highest_k
    warnings = []
    if is_unreliable.any():
        warnings.append(
            f"Pareto k is above {highest_k:.2f} for {_animals(counts, is_unreliable)}, up to "
            f"{np.nanmax(pareto_k, initial=0):.2f}, so their LOO is unreliable, and probably too "
            "high. Look at the records with a high pareto_k; a rate that few animals inform is the "
            "usual cause."
        )
    return Loo(
        elpd=float(counts @ elpd),
        se=standard_error(elpd, counts),
        p=float(counts @ (density - elpd)),
        conditional_on=conditional_on,
        warnings=tuple(warnings),
        pointwise=elpd[likelihood.history_of],
        pareto_k=pareto_k[likelihood.history_of],
    )


def _waic(likelihood: Likelihood, density: Floats, variance: Floats, conditional_on: str) -> Waic:
    """Sum WAIC over the animals. Each array has a value for each distinct history."""
    counts = likelihood.counts
    elpd = density - variance
    is_unreliable = variance > _HIGHEST_VARIANCE
    warnings = []
    if is_unreliable.any():
        warnings.append(
            f"The log-likelihood of {_animals(counts, is_unreliable)} has a variance above "
            f"{_HIGHEST_VARIANCE}, so WAIC is unreliable. Use LOO."
        )
    return Waic(
        elpd=float(counts @ elpd),
        se=standard_error(elpd, counts),
        p=float(counts @ variance),
        conditional_on=conditional_on,
        warnings=tuple(warnings),
        pointwise=elpd[likelihood.history_of],
    )


def _dic(likelihood: Likelihood, draws: Floats, deviance: Floats, mean: Floats) -> Dic:
    """Give DIC from each draw's deviance, and each distinct history's mean log-likelihood."""
    at_mean = likelihood.plan.uses @ likelihood.pieces_at(draws.mean(axis=0))
    p_d = float(2 * likelihood.counts @ (at_mean - mean))
    p_v = float(deviance.var(ddof=1) / 2)
    mean_deviance = float(deviance.mean())
    warnings = []
    if p_d < 0:
        warnings.append("pD is negative: the posterior mean is a poor estimate. Use LOO, or pV.")
    return Dic(
        dic=mean_deviance + p_d,
        p_d=p_d,
        dic_v=mean_deviance + p_v,
        p_v=p_v,
        mean_deviance=mean_deviance,
        conditional_on=_conditions(likelihood, []),
        warnings=tuple(warnings),
        pointwise=(2 * at_mean - 4 * mean)[likelihood.history_of],
    )


def _animals(counts: Floats, chosen: Flags) -> str:
    """Count the animals that have some histories, as in "3 of 250 animals"."""
    return f"{int(counts[chosen].sum()):,} of {counted(int(counts.sum()), 'animal')}"


def _conditions(likelihood: Likelihood, integrated: list[Term]) -> str:
    """Say what the likelihood of a history takes as given."""
    replaced = [rates.name for rates in likelihood.given]
    random = [x for x in likelihood.terms if x.is_random and x.parameter not in replaced]
    random = [term for term in random if term not in integrated]
    if not random:
        return ""
    names = listing(f"({term.qualified(term.name)}) of {term.parameter}" for term in random)
    text = f"Conditional on the random effects {names}: "
    if any("id" in term.variables for term in random):
        return text + FLATTERING
    return text + "it judges the prediction of another animal at these levels, not of a new level."
