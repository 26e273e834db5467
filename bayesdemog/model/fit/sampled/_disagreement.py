"""Tell chains that sit in different modes from chains that are merely slow."""

from collections.abc import Mapping
from enum import Enum, auto
from functools import cached_property

import numpy as np
import pandas as pd

from bayesdemog.base import Flags, Floats, listing
from bayesdemog.model.fit.sampled._diagnostics import summarise_draws

LOG_DENSITY = "log density"
# A chain of this ESS knows its own centre to a quarter of its spread. Drift lowers the ESS too.
_STEADY_ESS = 20
# Two such chains of one distribution are then hardly ever this many spreads apart.
_APART = 2.0
_FEWEST_MOVES = 0.05  # a share of the draws
_LOWER_BY = 2.0  # in the mean log density
_STANDARD_ERRORS = 4.0


class Cause(Enum):
    """Why chains disagree."""

    MODES = auto()
    SLOW = auto()
    STUCK = auto()


class Disagreement:
    """The draws (chain, draw) of the worst quantities by name, and of the log density.

    Chains are numbered from 0, as in the coordinate `chain`.
    """

    def __init__(self, traces: Mapping[str, Floats], log_density: Floats | None) -> None:
        self._log_density = log_density
        self.traces = list(traces.items())
        if log_density is not None:
            self.traces.append((LOG_DENSITY, log_density))

    @cached_property
    def stuck_chains(self) -> list[int]:
        """Those that hardly ever move."""
        moves = np.any([np.diff(draws, axis=1) != 0 for _, draws in self.traces], axis=0)
        return [int(chain) for chain in np.flatnonzero(moves.mean(axis=1) < _FEWEST_MOVES)]

    @cached_property
    def _apart(self) -> Flags:
        """For each pair of chains, whether both are steady in something in which they differ."""
        return np.asarray(np.any([_steady_but_apart(draws) for _, draws in self.traces], axis=0))

    @property
    def cause(self) -> Cause:
        """What the traces point to."""
        if self.stuck_chains:
            return Cause.STUCK
        return Cause.MODES if self._apart.any() else Cause.SLOW

    @cached_property
    def lower_chains(self) -> dict[int, float]:
        """For each chain in another mode than the best, any clear shortfall in log density."""
        if self._log_density is None:
            return {}
        figures = _by_chain(self._log_density)
        means = figures["estimate"].to_numpy()
        variances = (figures["sd"] ** 2 / figures["ess_bulk"]).to_numpy()
        best = int(means.argmax())
        gaps = means[best] - means
        noise = _STANDARD_ERRORS * np.sqrt(variances[best] + variances)
        is_lower = self._apart[best] & (gaps > np.maximum(noise, _LOWER_BY))
        return {int(chain): float(gaps[chain]) for chain in np.flatnonzero(is_lower)}

    @property
    def explanation(self) -> str:
        """The cause, in words."""
        if self.cause is Cause.STUCK:
            return f"The sampler is stuck in {_chains(self.stuck_chains)}."
        if self.cause is Cause.SLOW:
            return "They seem merely slow: no two have settled in different modes."
        lead = "They are in different modes: steady, but apart."
        if self.lower_chains:
            return (
                f"{lead} The log density is lower in {_chains(list(self.lower_chains))}, by up to "
                f"{max(self.lower_chains.values()):,.1f}."
            )
        if self._log_density is None:
            return lead
        return f"{lead} The log density does not clearly favour one."

    def means(self) -> pd.DataFrame:
        """Give a row for each quantity, with its mean in each chain."""
        table = pd.DataFrame([draws.mean(axis=1) for _, draws in self.traces]).add_prefix("chain ")
        table.insert(0, "quantity", [name for name, _ in self.traces])
        return table


def _by_chain(draws: Floats) -> pd.DataFrame:
    """Summarise each chain as if it were the only one."""
    return summarise_draws(draws.T[None])


def _steady_but_apart(draws: Floats) -> Flags:
    """Compare each pair of chains by quantiles, which a long tail does not sway."""
    is_steady = _by_chain(draws)["ess_bulk"].to_numpy() >= _STEADY_ESS
    low, centre, high = np.quantile(draws, [0.16, 0.5, 0.84], axis=1)
    spread = (high - low) / 2
    is_apart = np.abs(centre[:, None] - centre) > _APART * (spread[:, None] + spread) / 2
    return np.asarray(is_apart & is_steady[:, None] & is_steady)


def _chains(numbers: list[int]) -> str:
    noun = "chain" if len(numbers) == 1 else "chains"
    return f"{noun} {listing(numbers, 8)}"
