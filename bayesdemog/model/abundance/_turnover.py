"""The rates at which animals join, in all four forms, whichever has the formula."""

import numpy as np
import pandas as pd

from bayesdemog.base import Flags, Floats
from bayesdemog.model.abundance._counter import with_total
from bayesdemog.model.abundance._with_entry import WithEntry

TURNOVER = ("entry", "recruits", "seniority", "growth")
PER_UNIT_TIME = ("recruits", "seniority", "growth")
RATIOS = ("recruits", "growth")


class Turnover:
    """Gives entry, recruits, seniority and growth. The rate for 2005 is from 2005 to 2006.

    Attributes
    ----------
    rows : array (removals, form, group, interval)
        The number of each row. The last group is the total, if there are several.
    """

    def __init__(self, counter: WithEntry) -> None:
        self._counter = counter
        self._data = counter.definition.records
        is_removed = self._data.lost & (self._data.last < self._data.n_occasions - 1)
        n_removals = 2 if is_removed.any() else 1
        shape = (n_removals, len(TURNOVER), counter.n_groups_with_total, len(self._data.intervals))
        self.rows = np.arange(np.prod(shape)).reshape(shape)

    @property
    def is_ratio(self) -> Flags:
        """The rows that may pass 1."""
        return np.isin(TURNOVER, RATIOS)[np.indices(self.rows.shape)[1].ravel()]

    def labels(self) -> pd.DataFrame:
        """Label the rows."""
        removals, form, group, t = np.indices(self.rows.shape).reshape(4, -1)
        table = pd.DataFrame({"parameter": np.array(TURNOVER, object)[form]})
        if len(self.rows) > 1:
            table["removals"] = np.array(["none", "subtracted"], object)[removals]
        return table.assign(time=self._data.occasions[t]).join(self._counter.group_labels(group))

    def values(self, coefficients: Floats) -> Floats:
        """Give the rows' rates. All but entry are for one unit of time."""
        n_groups = self._counter.n_groups_with_total
        flows = self._counter.flows(coefficients)
        present, arrivals, removed = (with_total(x)[:n_groups] for x in flows)
        populations = [present]
        if len(self.rows) > 1:
            populations.append((present - removed).clip(min=0))
        rates = [self._forms(population, arrivals) for population in populations]
        return np.ravel(rates)

    def _forms(self, present: Floats, arrivals: Floats) -> list[Floats]:
        """Give the rates (group, interval) in the order of `TURNOVER`."""
        root = 1 / self._data.intervals
        before = present[:, :-1]
        after = present[:, 1:]
        survivors = (after - arrivals[:, 1:]).clip(min=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            entry = arrivals[:, 1:] / arrivals.sum(axis=1, keepdims=True)
            growth = (after / before) ** root
            recruits = growth - (survivors / before) ** root
            seniority = (survivors / after) ** root
        return [entry, recruits, seniority, growth]
