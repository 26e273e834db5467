"""The distributions that a prior may have, and the default for each kind of term."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from bayesdemog.base import BayesdemogError, listing, suggestion
from bayesdemog.model.formulas import CELLS, Columns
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
}
_ON_PROBABILITY = ("Beta", "Uniform", "Dirichlet")
_ON_SD = (
    "HalfNormal", "HalfStudentT", "HalfCauchy", "Exponential",
    "Gamma", "InverseGamma", "LogNormal", "Uniform",
)  # fmt: skip
_ON_COEFFICIENT = tuple(name for name in _ARGUMENTS if name not in ("Beta", "Dirichlet"))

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
        return Prior("HalfNormal", {"sigma": 1 / columns.spread[0]})
    if columns.name == "Intercept":
        return Prior(*link.uniform)
    return Prior("Normal", {"mu": 0.0, "sigma": _EFFECT_SIZE / columns.spread})


def parse_prior(table: Mapping[str, Any], columns: Columns) -> Prior:
    """Check a user's prior against the term that it is for."""
    given = dict(table)
    centered = given.pop("centered", False) if columns.is_random else False
    if not isinstance(centered, bool):
        raise BayesdemogError("centered should be true or false.")
    hierarchy = given.pop("hierarchy", _HIERARCHIES[0]) if columns.is_random else _HIERARCHIES[0]
    if hierarchy not in _HIERARCHIES:
        raise BayesdemogError(
            f"there is no hierarchy '{hierarchy}'. {suggestion(hierarchy, _HIERARCHIES)}"
        )
    is_beta = hierarchy == "beta"
    if table and not given:
        default = _DISPERSION if is_beta else default_prior(columns)
        return Prior(default.dist, default.arguments, centered=centered, is_beta=is_beta)

    allowed = (
        _ON_SD
        if columns.is_random
        else _ON_PROBABILITY
        if columns.name == CELLS
        else _ON_COEFFICIENT
    )
    if "dist" not in given:
        raise BayesdemogError(f'name its distribution, as in dist = "{allowed[0]}".')
    dist = str(given.pop("dist"))
    if dist not in allowed:
        what = (
            "a standard deviation"
            if columns.is_random
            else "a probability"
            if columns.name == CELLS
            else "a coefficient on the logit scale"
        )
        hint = f" For the rate itself, give the prior under '{CELLS}'." if dist == "Beta" else ""
        raise BayesdemogError(
            f"'{dist}' is not a distribution for {what}. {suggestion(dist, allowed)}{hint}"
        )
    for key in given:
        if key not in _ARGUMENTS[dist]:
            raise BayesdemogError(
                f"{dist} has no argument '{key}'. {suggestion(key, _ARGUMENTS[dist])}"
            )

    arguments = {}
    for key, fallback in _ARGUMENTS[dist].items():
        value = given.get(key, fallback)
        if isinstance(value, bool) or not isinstance(value, Real) or not np.isfinite(float(value)):
            raise BayesdemogError(f"{dist} needs a number for '{key}'; give one.")
        arguments[key] = float(value)
        if fallback is None and dist != "Uniform" and arguments[key] <= 0:
            raise BayesdemogError(f"'{key}' of {dist} must be above 0; raise it.")
    if dist == "Uniform":
        low, high = (
            (0, np.inf)
            if columns.is_random
            else (0, 1)
            if columns.name == CELLS
            else (-np.inf, np.inf)
        )
        if not low <= arguments["lower"] < arguments["upper"] <= high:
            raise BayesdemogError(
                f"Uniform needs {low} <= lower < upper <= {high}; correct the limits."
            )
    return Prior(dist, arguments, is_default=False, centered=centered, is_beta=is_beta)
