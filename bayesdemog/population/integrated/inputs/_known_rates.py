"""A rate that is known from elsewhere, as means and errors."""

from typing import Any, Literal

import numpy as np
from pydantic import Field

from bayesdemog.base import BayesdemogError, Floats, Settings, within
from bayesdemog.population.matrix import sources_of
from bayesdemog.population.vital_rates import OTHER_UNIT, RateSource, Sampling, StatedRate
from bayesdemog.quantities import YEAR

_DRAWS = Sampling(4000, 0)
_EXACT = 1e-12


class Known(Settings):
    """Tables by (class of age, year). A mean of None is not known."""

    edges: list[int]
    years: list[str]
    mean: list[list[float | None]]
    se: list[list[float]]
    distribution: Literal["beta", "gamma"]
    is_approximate: bool  # whether it stands for draws
    notes: list[tuple[str, str, bool]] = Field(default_factory=list)  # code, text, and if it warns


def known_rate(name: str, value: Any, is_chance: bool) -> Known:
    """Take a rate in any form that a `Population` does."""
    source = sources_of({name: value})[name].in_step(YEAR)
    with within(name):
        if isinstance(source, StatedRate):
            mean, se, distribution = source.moments
        elif source.refusal:
            raise BayesdemogError(source.refusal)
        else:
            draws = source.values(_DRAWS, {})
            mean = draws.mean(axis=0)
            se = np.nan_to_num(draws.std(axis=0))
            se[se < _EXACT] = 0
            distribution = "gamma" if (draws >= 1).any() and not is_chance else "beta"
        _check(mean, se, distribution, is_chance)
    return Known.model_validate(
        {
            "edges": source.edges,
            "years": source.years,
            "mean": np.where(np.isnan(mean), None, mean.astype(object)).tolist(),  # type: ignore[call-overload]
            "se": se.tolist(),
            "distribution": distribution if se.any() else "beta",
            "is_approximate": not isinstance(source, StatedRate) and bool(se.any()),
            "notes": _notes_of(source),
        }
    )


def _notes_of(source: RateSource) -> list[tuple[str, str, bool]]:
    """Give the warnings of the fit that it came from, and any note on its unit of time."""
    inherited = [(note.code, str(note), True) for note in source.notes]
    of_unit = [x for x in source.caveats({}) if x.code == OTHER_UNIT]
    return inherited + [(caveat.code, str(caveat), caveat.warns) for caveat in of_unit]


def _check(mean: Floats, se: Floats, distribution: str, is_chance: bool) -> None:
    if (mean < 0).any() or np.isinf(mean).any():
        raise BayesdemogError("a rate cannot be negative or infinite. Correct it.")
    is_beyond = ((se > 0) & (se**2 >= mean * (1 - mean))).any()
    if (is_chance and (mean > 1).any()) or (distribution == "beta" and is_beyond):
        raise BayesdemogError(
            f"the largest value is {np.nanmax(mean):g}, but a probability must lie between "
            "0 and 1, with an se that allows that. With single_young=True a fecundity is a "
            "probability too. Correct it."
        )
    if se.any() and distribution not in ("beta", "beta" if is_chance else "gamma"):
        raise BayesdemogError(
            f"a {distribution} distribution would give it values that it cannot have. Write "
            f'distribution = "{"beta" if is_chance else "gamma"}".'
        )
