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
        return Prior(
            "HalfNormal",
            {"sigma": sigma * (1 + isinstance(structure, Gaps))},
            correlation=correlation,
        )
    if columns.name == "Intercept":
        return Prior(*link.uniform)
    return Prior("Normal", {"mu": 0.0, "sigma": _EFFECT_SIZE / columns.spread})


def needs_probability(table: Mapping[str, Any]) -> bool:
    """Say whether a user's prior names a distribution that only a probability can have."""
    return table.get("dist") in _ONLY_ON_PROBABILITY


def rate_prior(table: Mapping[str, Any]) -> Prior:
    """Check a user's prior for a probability."""
    given = dict(table)
    if given.get("dist") == "Normal":  # on a probability it can only be cut to 0-1
        given["dist"] = "TruncatedNormal"
    return replace(_stated(given, "a probability", _ON_PROBABILITY, (0, 1)), is_on_rate=True)


def parse_prior(table: Mapping[str, Any], columns: Columns) -> Prior:
    """Check a user's prior against the term that it is for."""
    given = dict(table)
    if columns.name == CELLS:
        return rate_prior(table)
    if not columns.is_random:
        allowed = _ON_COEFFICIENT + (HORSESHOE,) * columns.is_numeric
        return _stated(given, "a coefficient on the logit scale", allowed, (-np.inf, np.inf))

    centered = given.pop("centered", False)
    hierarchy = given.pop("hierarchy", _HIERARCHIES[0])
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
    if correlation and "correlation" in given:
        if not isinstance(stated := given.pop("correlation"), Mapping):
            raise BayesdemogError(
                f'correlation takes a table, as in {{ dist = "{correlation.dist}", ... }}.'
            )
        allowed = ("LKJ",) if correlation.dist == "LKJ" else ("Beta",)
        correlation = _stated(dict(stated), "this correlation", allowed, (-1, 1))
    prior = (
        usual
        if table and not given
        else _stated(given, "a standard deviation", _ON_SD, (0, np.inf))
    )
    return replace(prior, centered=centered, is_beta=is_beta, correlation=correlation)


def positive_prior(table: Mapping[str, Any], what: str) -> Prior:
    """Check a user's prior for a number above 0."""
    return _stated(dict(table), what, _ON_SD, (0, np.inf))


def real_prior(table: Mapping[str, Any], what: str) -> Prior:
    """Check a user's prior for a number of either sign."""
    return _stated(dict(table), what, _ON_COEFFICIENT, (-np.inf, np.inf))


def _stated(
    given: dict[str, Any], what: str, allowed: tuple[str, ...], ends: tuple[float, float]
) -> Prior:
    if "dist" not in given:
        raise BayesdemogError(f'name its distribution, as in dist = "{allowed[0]}".')
    dist = str(given.pop("dist"))
    if dist not in allowed:
        hint = (
            f"Choose from: {listing(allowed, 20)}."
            if dist in _ARGUMENTS
            else suggestion(dist, allowed)
        )
        raise BayesdemogError(f"'{dist}' is not a distribution for {what}. {hint}")
    by_moments = dist == "Beta" and bool({"mu", "sigma"} & set(given))
    known = {"mu": None, "sigma": None} if by_moments else _ARGUMENTS[dist]
    for key in (key for key in given if key not in known):
        raise BayesdemogError(f"{dist} has no argument '{key}'. {suggestion(key, known)}")
    arguments = {}
    for key, fallback in known.items():
        value = given.get(key, fallback)
        if isinstance(value, bool) or not isinstance(value, Real) or not np.isfinite(float(value)):
            raise BayesdemogError(f"{dist} needs a number for '{key}'; give one.")
        arguments[key] = float(value)
        if fallback != 0 and dist != "Uniform" and arguments[key] <= 0:
            raise BayesdemogError(f"'{key}' of {dist} must be above 0; raise it.")
    if dist == "Uniform" and not ends[0] <= arguments["lower"] < arguments["upper"] <= ends[1]:
        raise BayesdemogError(
            f"Uniform needs {ends[0]} <= lower < upper <= {ends[1]}; correct the limits."
        )
    if by_moments:
        mean = arguments["mu"]
        variance = arguments["sigma"] ** 2
        if variance >= mean * (1 - mean):
            raise BayesdemogError(
                "a Beta needs mu below 1, and sigma below the root of mu (1 - mu). Lower them."
            )
        size = mean * (1 - mean) / variance - 1
        arguments = {"alpha": mean * size, "beta": (1 - mean) * size}
    if dist == "TruncatedNormal":
        arguments |= {"lower": 0.0, "upper": 1.0}
    return Prior(dist, arguments, is_default=False)
