"""The rates at which animals join, in all four forms, whichever has the formula."""

import numpy as np
import pandas as pd

from bayesdemog.base import Flags, Floats
from bayesdemog.model.abundance._counter import with_total
from bayesdemog.model.abundance._with_entry import WithEntry

TURNOVER = ("entry", "recruits", "seniority", "growth")
_RATIOS = ("recruits", "growth")


class Turnover:
    """Gives rows by (removals, form, group, interval). An interval goes by the occasion left."""

    def __init__(self, counter: WithEntry) -> None:
        self._counter, self._data = counter, counter.model.histories
        n = len(counter.groups.labels)
        is_removed = self._data.lost & (self._data.last < self._data.n_occasions - 1)
        self.shape = (
            1 + int(is_removed.any()),
            len(TURNOVER),
            n + (n > 1),
            len(self._data.intervals),
        )

    @property
    def is_ratio(self) -> Flags:
        """The rows that may pass 1."""
        return np.isin(TURNOVER, _RATIOS)[np.indices(self.shape)[1].ravel()]

    def labels(self) -> pd.DataFrame:
        """Label the rows."""
        removals, form, group, t = np.indices(self.shape).reshape(4, -1)
        table = pd.DataFrame({"parameter": np.array(TURNOVER, object)[form]})
        if self.shape[0] > 1:
            table["removals"] = np.array(["none", "subtracted"], object)[removals]
        return table.assign(time=self._data.occasions[t]).join(self._counter.group_labels(group))

    def values(self, coefficients: Floats) -> Floats:
        """Give the rows' rates. All but entry are for one unit of time."""
        present, arrivals, removed = (
            with_total(x)[: self.shape[2]] for x in self._counter.flows(coefficients)
        )
        root, found = 1 / self._data.intervals, []
        for there in (present, (present - removed).clip(min=0))[: self.shape[0]]:
            before, after = there[:, :-1], there[:, 1:]
            survivors = (after - arrivals[:, 1:]).clip(min=0)
            with np.errstate(divide="ignore", invalid="ignore"):
                growth = (after / before) ** root
                recruits = growth - (survivors / before) ** root
                entry = arrivals[:, 1:] / arrivals.sum(axis=1, keepdims=True)
                found.append([entry, recruits, (survivors / after) ** root, growth])
        return np.ravel(found)
