"""The rules by which chains have converged, and what to do if they have not."""

from collections.abc import Callable, Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemog.base import Floats, label_text, listing
from bayesdemog.model.fit.sampled._diagnostics import summarise_draws
from bayesdemog.model.fit.sampled._disagreement import Cause, Disagreement
from bayesdemog.quantities import NOT_CONVERGED, Note

HIGHEST_R_HAT = 1.01
LOWEST_ESS = 400
_MOST_NAMED = 4
_STILL = 1e-13  # an sd
_MOST_AT_FULL_DEPTH = 0.05  # a share of the draws
_SMALL_STEPS = 0.99  # a target_accept


class Monitored(NamedTuple):
    """Some quantities. A model may have very many, so names and draws are fetched by row."""

    figures: pd.DataFrame  # with the columns r_hat and ess_bulk
    name: Callable[[int], str]
    draws: Callable[[int], Floats]  # (chain, draw)

    @classmethod
    def of(cls, draws: Mapping[str, Floats]) -> "Monitored":
        """Take the draws (chain, draw) of each quantity, by its name."""
        names = list(draws)
        figures = summarise_draws(np.stack(list(draws.values()), axis=-1))
        return cls(figures, lambda row: names[row], lambda row: draws[names[row]])

    def listed(self, rows: pd.Index) -> str:
        """Name the first few of some rows."""
        names = listing(map(self.name, rows[:_MOST_NAMED]))
        n_more = len(rows) - _MOST_NAMED
        return f"{names} and {n_more:,} more" if n_more > 0 else names


def named_draws(variables: xr.Dataset) -> dict[str, Floats]:
    """Give the draws (chain, draw) of each element, under a name such as "numbers[2005, adult]"."""
    named = {}
    for name, array in variables.items():
        flat = array.values.reshape(*array.shape[:2], -1).astype(float)
        places = product(*(map(label_text, array[dim].values) for dim in array.dims[2:]))
        for column, place in enumerate(places):
            label = f"{name}[{', '.join(place)}]" if place else str(name)
            named[label] = flat[..., column]
    return named


def without_fixed(figures: pd.DataFrame) -> pd.DataFrame:
    """Drop the rows of values that a graph holds fixed. If nothing moves, the sampler is stuck."""
    is_fixed = figures["sd"] < _STILL
    return figures if is_fixed.all() else figures[~is_fixed]


class Convergence:
    """The diagnostics of one run of the sampler.

    Attributes
    ----------
    disagreement : Disagreement or None
        The chains of the quantities with the worst R-hat, if any is too high.
    notes : tuple of Note
        One for each rule that is broken.
    """

    def __init__(
        self,
        monitored: Monitored,
        sample_stats: xr.Dataset,
        settings: Mapping[str, Any],
        against_divergences: str = "",
    ) -> None:
        self._r_hat = monitored.figures["r_hat"]
        self._ess = monitored.figures["ess_bulk"]
        self._settings = settings
        self.n_chains: int = sample_stats.sizes["chain"]
        self.n_divergences = int(sample_stats["diverging"].sum())
        self.disagreement = self._disagreement(monitored, sample_stats)
        notes = (
            self._on_chains(monitored),
            self._on_size(monitored),
            self._on_divergences(against_divergences),
            _on_depth(sample_stats),
        )
        self.notes = tuple(note for note in notes if note is not None)

    @property
    def statistics(self) -> dict[str, Any]:
        """The largest R-hat if there is one, the smallest ESS, and the divergences."""
        highest = self._r_hat.max()
        return {
            "max_r_hat": float(highest) if np.isfinite(highest) else None,
            "min_ess_bulk": float(self._ess.min()),
            "divergences": self.n_divergences,
        }

    @property
    def shortfall(self) -> float:
        """About how many times the draws R-hat and ESS need to pass; 1 or less if they do."""
        # R-hat's distance from 1 falls in proportion to the draws. One chain has none.
        apart = np.nan_to_num((self._r_hat.max() - 1) / (HIGHEST_R_HAT - 1))
        return float(max(apart, LOWEST_ESS / self._ess.min()))

    def _disagreement(self, monitored: Monitored, sample_stats: xr.Dataset) -> Disagreement | None:
        rows = self._by_r_hat()[:_MOST_NAMED]
        if self.n_chains == 1 or rows.empty:
            return None
        traces = {monitored.name(row): monitored.draws(row) for row in rows}
        return Disagreement(traces, sample_stats["lp"].values if "lp" in sample_stats else None)

    def _by_r_hat(self) -> pd.Index:
        """Give the rows whose R-hat is too high or cannot be worked out, the worst first."""
        high = self._r_hat[~(self._r_hat <= HIGHEST_R_HAT)]
        return high.sort_values(ascending=False, na_position="first", kind="stable").index

    @property
    def _more_draws(self) -> str:
        return "max_draws" if self._settings.get("until") else "draws"

    def _on_chains(self, monitored: Monitored) -> Note | None:
        if self.n_chains == 1:
            return Note(
                NOT_CONVERGED, "With one chain, convergence cannot be checked.", "Run four."
            )
        if self.disagreement is None:
            return None
        names = monitored.listed(self._by_r_hat())
        highest = np.ceil(self._r_hat.max() * 1000) / 1000  # so that it shows as above
        if HIGHEST_R_HAT < highest < np.inf:
            figure = f"R-hat is up to {highest:.3f}, and above {HIGHEST_R_HAT} for {names}"
        else:
            figure = f"R-hat has no finite value for {names}"
        text = (
            f"The chains disagree: {figure}. {self.disagreement.explanation} Do not report these "
            "estimates yet."
        )
        return Note(NOT_CONVERGED, text, self._for_disagreement(self.disagreement))

    def _for_disagreement(self, disagreement: Disagreement) -> str:
        if disagreement.cause is Cause.SLOW:
            return f"Raise tune and {self._more_draws}; if that does not help, simplify the model."
        if disagreement.cause is Cause.STUCK:
            return "More draws will not help. Raise tune, and tighten any prior that is very wide."
        if disagreement.lower_chains:
            return (
                "More draws will not help. Raise tune; if chains still settle in the lower mode, "
                "and it makes no biological sense, rule it out with a prior."
            )
        return (
            "More draws will not help. Choose between the modes with a prior or a fixed value, or "
            "report each of them."
        )

    def _on_size(self, monitored: Monitored) -> Note | None:
        low = self._ess[~(self._ess >= LOWEST_ESS)].sort_values(na_position="first", kind="stable")
        if low.empty:
            return None
        text = (
            "The draws hold too little information: the effective sample size (ESS) is as low as "
            f"{np.floor(low.fillna(0).min()):.0f}, and below {LOWEST_ESS} for "
            f"{monitored.listed(low.index)}. Their means and intervals are imprecise."
        )
        if self.disagreement is not None and self.disagreement.cause is not Cause.SLOW:
            return Note(NOT_CONVERGED, text, "Make the chains agree first.")
        return Note(NOT_CONVERGED, text, f"Raise {self._more_draws}.")

    def _on_divergences(self, change_of_model: str) -> Note | None:
        if not self.n_divergences:
            return None
        count = f"were {self.n_divergences} divergences"
        if self.n_divergences == 1:
            count = "was 1 divergence"
        text = (
            f"There {count}: the sampler could not explore part of the posterior, so the "
            "estimates may be biased."
        )
        target = _SMALL_STEPS if self._settings["target_accept"] < _SMALL_STEPS else 1
        remedy = f"Raise target_accept towards {target}"
        if change_of_model:
            remedy += f", or {change_of_model}"
        return Note(NOT_CONVERGED, text, f"{remedy}.")


def _on_depth(sample_stats: xr.Dataset) -> Note | None:
    if sample_stats["reached_max_treedepth"].mean() <= _MOST_AT_FULL_DEPTH:
        return None
    return Note(
        NOT_CONVERGED,
        "The sampler often hit its limit of steps, so it moved slowly.",
        "Look for parameters that the data cannot tell apart.",
    )
