"""The distributions that a prior may have, and the default for each kind of term."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from bayesdemog.base import BayesdemogError, listing, suggestion
from bayesdemog.model.formulas import CELLS, Columns, Gaps, Series, Tagged
from bayesdemog.model.priors._links import USUAL_LINK, LinkFunction

# Names and arguments are PyMC's. None marks an argument that has no default.
_ARGUMENTS: dict[str, dict[str, float | None]] = {
    "Normal": {"mu": 0.0, "sigma": None},
    "StudentT": {"nu": None, "mu": 0.0, "sigma": None},
    "Logistic": {"mu": 0.0, "s": None},
    "Laplace": {"mu": 0.0, "b": None},
    "Cauchy": {"alpha": 0.0, "beta": None},
    "Uniform": {"lower": None, "upper": None},
    "HalfNormal": {"sigma": None},
    "HalfStudentT": {"nu": None, "sigma": None},
    "HalfCauchy": {"beta": None},
    "Exponential": {"lam": None},
    "Gamma": {"alpha": None, "beta": None},
    "InverseGamma": {"alpha": None, "beta": None},
    "LogNormal": {"mu": 0.0, "sigma": None},
    "Beta": {"alpha": None, "beta": None},
    "Dirichlet": {"a": None},
    "TruncatedNormal": {"mu": 0.0, "sigma": None},
    "Horseshoe": {"scale": 0.1, "slab": 2.0, "nu": 3.0},
    "LKJ": {"eta": None},
}
HORSESHOE = "Horseshoe"
_ON_PROBABILITY = ("Beta", "Uniform", "Dirichlet", "TruncatedNormal")
_ONLY_ON_PROBABILITY = ("Beta", "TruncatedNormal")
_ON_SD = (
    "HalfNormal", "HalfStudentT", "HalfCauchy", "Exponential",
    "Gamma", "InverseGamma", "LogNormal", "Uniform",
)  # fmt: skip
_ON_COEFFICIENT = ("Normal", "StudentT", "Logistic", "Laplace", "Cauchy", *_ON_SD)

_HIERARCHIES = ("logit-normal", "beta")
_EFFECT_SIZE = 2.5  # on the logit scale, for a contrast or for one sd of a covariate
LOGISTIC_PER_NORMAL = 1.6
# Such a Beta is as good as a point. Beyond it the density loses its digits, and traps a chain.
LARGEST_BETA = 1e8


@dataclass(frozen=True)
class Prior:
    """A distribution; for a random term, that of its standard deviation."""

    dist: str
    arguments: Mapping[str, Any]
    is_default: bool = True
    centered: bool = False
    is_beta: bool = False  # the rates are drawn from a Beta, and its dispersion stands for the sd
    correlation: "Prior | None" = None  # of tagged effects, or of an autoregression
    is_on_rate: bool = False  # it is for the probability of which the coefficient is the logit

    def __str__(self) -> str:
        def show(value: Any) -> str:
            distinct = dict.fromkeys(f"{x:.3g}" for x in np.ravel(value))
            return listing(distinct) if len(distinct) == 1 else f"[{listing(distinct, 5)}]"

        return f"{self.dist}({', '.join(f'{key}={show(x)}' for key, x in self.arguments.items())})"


# With a uniform mean, this is the density (alpha + beta)^(-5/2) of Gelman et al. (2004). It is
# cut off at alpha + beta = 1, because with hidden states the posterior is otherwise improper.
_DISPERSION = Prior("Uniform", {"lower": 0.0, "upper": 1.0})


def default_prior(columns: Columns, link: LinkFunction = USUAL_LINK) -> Prior:
    """Give the prior of a term that the user said nothing about."""
    if columns.name == CELLS:
        return Prior("Dirichlet", {"a": 1.0})
    if columns.is_random:
        sigma = 1 / columns.spread[0]
        structure = columns.structure
        correlation = Prior("LKJ", {"eta": 2.0}) if isinstance(structure, Tagged) else None
        if isinstance(structure, Series) and structure.kind == "ar1":
            correlation = Prior("Beta", {"alpha": 2.0, "beta": 2.0})
        elif isinstance(structure, Series):  # so that the whole walk strays by about 2
            sigma = 2 / np.sqrt(np.ptp(structure.places))
        elif isinstance(structure, Gaps):
            sigma = 2 * sigma
        return Prior("HalfNormal", {"sigma": sigma}, correlation=correlation)
    if columns.name == "Intercept":
        return Prior(*link.uniform)
    return Prior("Normal", {"mu": 0.0, "sigma": _EFFECT_SIZE / columns.spread})


def needs_probability(table: Mapping[str, Any]) -> bool:
    """Say whether a user's prior names a distribution that only a probability can have."""
    return table.get("dist") in _ONLY_ON_PROBABILITY


def rate_prior(table: Mapping[str, Any]) -> Prior:
    """Check a user's prior for a probability."""
    entries = dict(table)
    if entries.get("dist") == "Normal":  # on a probability it can only be cut to 0-1
        entries["dist"] = "TruncatedNormal"
    return replace(_stated(entries, "a probability", _ON_PROBABILITY, (0, 1)), is_on_rate=True)


def parse_prior(table: Mapping[str, Any], columns: Columns) -> Prior:
    """Check a user's prior against the term that it is for."""
    if columns.name == CELLS:
        return rate_prior(table)
    if not columns.is_random:
        allowed = (*_ON_COEFFICIENT, HORSESHOE) if columns.is_numeric else _ON_COEFFICIENT
        return _stated(dict(table), "a coefficient on the logit scale", allowed, (-np.inf, np.inf))
    return _random_prior(table, columns)


def _random_prior(table: Mapping[str, Any], columns: Columns) -> Prior:
    """Check a user's prior for a random term: for its sd, its form and any correlation."""
    entries = dict(table)
    centered = entries.pop("centered", False)
    hierarchy = entries.pop("hierarchy", _HIERARCHIES[0])
    if not isinstance(centered, bool):
        raise BayesdemogError("centered should be true or false.")
    if hierarchy not in _HIERARCHIES:
        raise BayesdemogError(
            f"there is no hierarchy '{hierarchy}'. {suggestion(hierarchy, _HIERARCHIES)}"
        )
    is_beta = hierarchy == "beta"
    if columns.structure and (centered or is_beta):
        raise BayesdemogError(
            "centered and hierarchy are for independent effects, such as (1|time). Remove them."
        )
    usual = _DISPERSION if is_beta else default_prior(columns)
    correlation = usual.correlation
    if correlation and "correlation" in entries:
        correlation = _correlation_prior(entries.pop("correlation"), correlation)
    if table and not entries:  # it says nothing of the sd
        prior = usual
    else:
        prior = _stated(entries, "a standard deviation", _ON_SD, (0, np.inf))
    return replace(prior, centered=centered, is_beta=is_beta, correlation=correlation)


def _correlation_prior(table: object, default: Prior) -> Prior:
    if not isinstance(table, Mapping):
        raise BayesdemogError(
            f'correlation takes a table, as in {{ dist = "{default.dist}", ... }}.'
        )
    allowed = ("LKJ",) if default.dist == "LKJ" else ("Beta",)
    return _stated(dict(table), "this correlation", allowed, (-1, 1))


def positive_prior(table: Mapping[str, Any], what: str) -> Prior:
    """Check a user's prior for a number above 0."""
    return _stated(dict(table), what, _ON_SD, (0, np.inf))


def real_prior(table: Mapping[str, Any], what: str) -> Prior:
    """Check a user's prior for a number of either sign."""
    return _stated(dict(table), what, _ON_COEFFICIENT, (-np.inf, np.inf))


def _stated(
    entries: dict[str, Any], what: str, allowed: tuple[str, ...], ends: tuple[float, float]
) -> Prior:
    """Check a prior for `what`, which lies between `ends` and has a distribution in `allowed`."""
    if "dist" not in entries:
        raise BayesdemogError(f'name its distribution, as in dist = "{allowed[0]}".')
    dist = str(entries.pop("dist"))
    if dist not in allowed:
        hint = (
            f"Choose from: {listing(allowed, 20)}."
            if dist in _ARGUMENTS
            else suggestion(dist, allowed)
        )
        raise BayesdemogError(f"'{dist}' is not a distribution for {what}. {hint}")
    by_moments = dist == "Beta" and bool({"mu", "sigma"} & set(entries))
    known = {"mu": None, "sigma": None} if by_moments else _ARGUMENTS[dist]
    arguments = _checked_arguments(dist, entries, known)
    if dist == "Uniform" and not ends[0] <= arguments["lower"] < arguments["upper"] <= ends[1]:
        raise BayesdemogError(
            f"Uniform needs {ends[0]} <= lower < upper <= {ends[1]}; correct the limits."
        )
    if by_moments:
        arguments = _beta_from_moments(arguments["mu"], arguments["sigma"])
    if dist == "TruncatedNormal":
        arguments |= {"lower": 0.0, "upper": 1.0}
    return Prior(dist, arguments, is_default=False)


def _checked_arguments(
    dist: str, entries: Mapping[str, Any], defaults: Mapping[str, float | None]
) -> dict[str, float]:
    """Give a number for each of a distribution's arguments, from the user or by default."""
    for key in entries:
        if key not in defaults:
            raise BayesdemogError(f"{dist} has no argument '{key}'. {suggestion(key, defaults)}")
    arguments = {}
    for key, default in defaults.items():
        value = entries.get(key, default)
        if isinstance(value, bool) or not isinstance(value, Real) or not np.isfinite(float(value)):
            raise BayesdemogError(f"{dist} needs a number for '{key}'; give one.")
        arguments[key] = float(value)
        is_location = default == 0 or dist == "Uniform"
        if not is_location and arguments[key] <= 0:
            raise BayesdemogError(f"'{key}' of {dist} must be above 0; raise it.")
    return arguments


def _beta_from_moments(mean: float, sd: float) -> dict[str, float]:
    variance = sd**2
    if variance >= mean * (1 - mean):
        raise BayesdemogError(
            "a Beta needs mu below 1, and sigma below the root of mu (1 - mu). Lower them."
        )
    size = mean * (1 - mean) / variance - 1
    return {"alpha": mean * size, "beta": (1 - mean) * size}
