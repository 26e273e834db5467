"""Which numbers, by year and stage, are sampled, and along which coordinates.

The counted stages of a year are sampled as their total and their log-ratios. The total is
y exp(s u), where y is the count and s about the error that is left in its logarithm, so that u
keeps its scale however small the error of the counts turns out. Any other stage is a group of
its own, with s = 1.
"""

import numpy as np
from scipy import sparse

from bayesdemog.base import BayesdemogError, Floats, listing
from bayesdemog.population.integrated.inputs import YearlyCounts
from bayesdemog.population.integrated.joint._flows import StageFlows
from bayesdemog.population.integrated.joint._stages import Stages

_ROUNDING = 1e-13
_NEWCOMERS = 0.25  # of a typical count, where the sampler begins


class SampledNumbers:
    """A cell is empty, free, or the sum of cells that all lived through the year before.

    Attributes
    ----------
    free : array
        The free cells' places in the table (years, stages).
    spread : sparse array (cells, free cells)
        Gives the whole table from those.
    group, offset : array
        For each free cell, its group, and its log-ratio at the origin.
    reference : array
        For each group, the free cell whose coordinate is u.
    size, is_total, is_tied : array
        For each group: y; whether it is a year's counted total; and whether that was counted.
    """

    def __init__(
        self, stages: Stages, flows: StageFlows, chances: Floats, census: YearlyCounts
    ) -> None:
        shape = len(census.years), len(stages.names)
        sources = _sources(stages, flows, chances, shape)
        self.free = np.array([k for k, x in enumerate(sources) if x == [k]], int)
        rows = [k for k, some in enumerate(sources) for _ in some]
        columns = np.searchsorted(self.free, [x for some in sources for x in some])
        self.spread = sparse.csr_array(
            (np.ones(len(rows)), (rows, columns)), (len(sources), len(self.free))
        )
        is_filled = np.array(list(map(bool, sources))).reshape(shape)
        is_empty = ~is_filled[:, stages.is_counted].any(axis=1)
        if is_empty.any():
            raise BayesdemogError(
                f"No animal can be in the counted stages in {listing(census.years[is_empty], 6)}. "
                "Check start, and the rates that are fixed at 0."
            )

        year, stage = np.divmod(self.free, shape[1])
        guess = census.typical[year] * np.where(stages.is_resident, 1, _NEWCOMERS)[stage]
        for k, first in stages.start.items():
            guess[stage == k] = first.value or guess[stage == k]
        keys = np.where(stages.is_counted[stage], -1 - year, self.free)
        _, self.group = np.unique(keys, return_inverse=True)
        # The oldest residents are usually the most, which makes them the steadiest reference.
        self.reference = np.zeros(self.group.max() + 1, int)
        for k in np.argsort(stages.is_resident[stage], kind="stable"):
            self.reference[self.group[k]] = k
        self.offset = np.log(guess / guess[self.reference][self.group])
        self.is_total = keys[self.reference] < 0
        group_year = year[self.reference]
        self.size = np.where(self.is_total, census.typical[group_year], guess[self.reference])
        is_free = np.isin(np.arange(len(sources)), self.free).reshape(shape)
        is_whole = (is_free | ~is_filled)[:, stages.is_counted].all(axis=1)
        self.is_tied = self.is_total & (census.is_counted & is_whole)[group_year]


def _sources(
    stages: Stages, flows: StageFlows, chances: Floats, shape: tuple[int, int]
) -> list[list[int]]:
    """Give for each cell the free cells whose sum it is. `chances` are by (year, flow)."""
    n_years, n = shape
    sources = [[] if k in stages.start and not stages.start[k].value else [k] for k in range(n)]
    is_certain = flows.is_binomial & (np.abs(chances - 1) < _ROUNDING)
    for t in range(1, n_years):
        before = sources[-n:]
        leaving = [
            [x for k in np.flatnonzero(members) for x in before[k]] for members in stages.joining.T
        ]
        is_open = (chances[t - 1] > _ROUNDING) & [bool(leaving[k]) for k in flows.origin]
        for stage in range(n):
            arriving = is_open & (flows.to == stage)
            if stages.is_resident[stage] and is_certain[t - 1, arriving].all():
                sources.append([x for k in flows.origin[arriving] for x in leaving[k]])
            else:
                sources.append([t * n + stage])
    return sources
