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
    """See `Fit.loo`."""

    elpd: float
    se: float
    p: float
    conditional_on: str
    warnings: tuple[str, ...]
    pointwise: Floats = field(repr=False)
    pareto_k: Floats = field(repr=False)


@dataclass(frozen=True, repr=False, eq=False)
class Waic(_Printed):
    """See `Fit.waic`."""

    elpd: float
    se: float
    p: float
    conditional_on: str
    warnings: tuple[str, ...]
    pointwise: Floats = field(repr=False)


@dataclass(frozen=True, repr=False, eq=False)
class Dic(_Printed):
    """See `Fit.dic`."""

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
    """See `Fit.aic`."""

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
    if (dim := FURTHER[CORRELATION]) not in posterior.dims:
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
    own = None
    if sds is not None and (groups := own_groups(likelihood, correlations or {})):
        own = OwnEffects(likelihood, groups, draws, sds, correlations or {})
    size = max(_MOST_CELLS // len(draws), 1)
    for low in range(0, len(likelihood.counts), size):
        uses = likelihood.plan.uses[low : low + size]
        values = np.empty((uses.shape[0], len(draws)))
        if own:
            for d in range(len(draws)):
                values[:, d] = own.at(d)[low : low + size]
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
    """Give all three from coefficients (draws, n). DIC keeps an animal's own effects."""
    own = None if sds is None else own_groups(likelihood, correlations or {})
    counts = likelihood.counts
    by_record = likelihood.history_of
    deviance = np.zeros(len(draws))
    mean = np.zeros(len(counts))
    parts = []
    for some, values in pointwise_chunks(likelihood, draws, None):
        deviance -= 2 * counts[some] @ values
        mean[some] = values.mean(axis=1)
        parts += [] if own else [left_out(values, r_eff)]
    step = 1
    if own and sds is not None:
        step = max(len(draws) // affordable_draws(likelihood, own), 1)
        thinned = {name: x[::step] for name, x in (correlations or {}).items()}
        for _, values in pointwise_chunks(likelihood, draws[::step], sds[::step], thinned):
            parts.append(left_out(values, min(r_eff * step, max(r_eff, 1))))
    loo, k, density, variance = np.concatenate(parts).T

    def animals(chosen: Flags) -> str:
        return f"{int(counts[chosen].sum()):,} of {counted(int(counts.sum()), 'animal')}"

    given = _conditions(likelihood, own.terms if own else [])
    highest_k = min(1 - 1 / np.log10(len(draws[::step])), 0.7)
    bad_k = (
        f"Pareto k is above {highest_k:.2f} for {animals(k > highest_k)}, up to "
        f"{np.nanmax(k, initial=0):.2f}, so their LOO is unreliable, and probably too high. Look "
        "at the records with a high pareto_k; a rate that few animals inform is the usual cause.",
    )
    bad_variance = (
        f"The log-likelihood of {animals(variance > _HIGHEST_VARIANCE)} has a variance above "
        f"{_HIGHEST_VARIANCE}, so WAIC is unreliable. Use LOO.",
    )
    waic = density - variance
    at_mean = likelihood.plan.uses @ likelihood.pieces_at(draws.mean(axis=0))
    p_d = float(2 * counts @ (at_mean - mean))
    p_v = float(deviance.var(ddof=1) / 2)
    bad_p_d = ("pD is negative: the posterior mean is a poor estimate. Use LOO, or pV.",)
    average = float(deviance.mean())
    return (
        Loo(
            float(counts @ loo), standard_error(loo, counts), float(counts @ (density - loo)),
            given, bad_k * bool((k > highest_k).any()), loo[by_record], k[by_record],
        ),
        Waic(
            float(counts @ waic), standard_error(waic, counts), float(counts @ variance), given,
            bad_variance * bool((variance > _HIGHEST_VARIANCE).any()), waic[by_record],
        ),
        Dic(
            average + p_d, p_d, average + p_v, p_v, average, _conditions(likelihood, []),
            bad_p_d * (p_d < 0), (2 * at_mean - 4 * mean)[by_record],
        ),
    )  # fmt: skip


def _conditions(likelihood: Likelihood, integrated: list[Term]) -> str:
    """Say what the likelihood of a history takes as given."""
    given = [rates.name for rates in likelihood.given]
    random = [x for x in likelihood.terms if x.is_random and x.parameter not in given]
    random = [term for term in random if term not in integrated]
    if not random:
        return ""
    names = listing(f"({term.qualified(term.name)}) of {term.parameter}" for term in random)
    text = f"Conditional on the random effects {names}: "
    if any("id" in term.variables for term in random):
        return text + FLATTERING
    return text + "it judges the prediction of another animal at these levels, not of a new level."
