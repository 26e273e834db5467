"""U-CARE's tests of the fit of the Cormack-Jolly-Seber model, and of the multistate one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from bayesdemog.assess.checking._contingency import SIGNED, TESTS, Result, independence, tables
from bayesdemog.assess.checking._multistate import MULTISTATE_TESTS, multistate_components
from bayesdemog.base import (
    BayesdemogError,
    Flags,
    distinct,
    label_text,
    listing,
    notebook_html,
    suggestion,
    table_text,
)
from bayesdemog.data.fates import KINDS_WITH_DEATHS, LIVE_DEAD, LIVE_SURVEY, M_ARRAY, deaths
from bayesdemog.data.histories import NO_SURVEY, Histories, Records, records_of
from bayesdemog.data.tables import column_name

_MOST_STATES = 20


@dataclass(frozen=True, repr=False)
class GoodnessOfFit:
    """See `gof`."""

    components: pd.DataFrame
    notes: tuple[str, ...]
    names: tuple[str, ...] = TESTS  # of the tests that were made

    @property
    def tests(self) -> pd.DataFrame:
        """Each test summed over occasions and groups, and their sum as ``overall``."""
        return _summed(self.components, self.names)

    @property
    def groups(self) -> pd.DataFrame:
        """The same for each group."""
        parts = self.components.groupby("group", sort=False)
        return pd.concat({name: _summed(part, self.names) for name, part in parts}, names=["group"])

    def c_hat(self, tests: str | Sequence[str] | None = None) -> float:
        """Estimate the variance inflation factor, as the sum of statistics over the sum of df.

        Parameters
        ----------
        tests : list of str, optional
            Leave out a test whose departure the model allows for: "3.SR" if it has
            transience or age classes, "2.CT" if it has trap dependence. With states,
            those are "3G.SR" and "M.ITEC", and "WBWA" is for memory. By default, all count.

        Returns
        -------
        float
            NaN if these tests have no degrees of freedom.
        """
        known = {name.casefold(): name for name in self.names}
        names = [tests] if isinstance(tests, str) else list(self.names if tests is None else tests)
        for name in (name for name in names if str(name).casefold() not in known):
            why = " in an m-array, which has lost the past" * (self.names == TESTS[2:])
            raise BayesdemogError(f"There is no test '{name}'{why}. {suggestion(name, self.names)}")
        chosen = self.tests.loc[list({known[name.casefold()] for name in names})]
        return (
            float(chosen["statistic"].sum() / chosen["df"].sum()) if chosen["df"].any() else np.nan
        )

    def __repr__(self) -> str:
        lines = [table_text(self.tests.reset_index()), f"c_hat: {self.c_hat():.3f}"]
        return "\n".join(lines + [f"Note: {note}" for note in self.notes])

    def _repr_html_(self) -> str:
        notes = (f"Note: {note}" for note in self.notes)
        return notebook_html(
            f"Goodness of fit: c-hat is {self.c_hat():.3f}", self.tests.reset_index(), *notes
        )


def gof(
    histories: Histories,
    *,
    by: str | Sequence[str] | None = None,
    drop_first: bool = False,
    multistate: bool = False,
) -> GoodnessOfFit:
    """Test whether the CJS model fits, or the multistate model, with all rates by time.

    The tests, the pooling of sparse tables and the signed statistics are those of
    U-CARE, as R2ucare has them.

    Parameters
    ----------
    histories : Histories
    by : str or list of str, optional
        Columns of the data, or ``cohort``, whose groups are tested apart and summed.
    drop_first : bool
        Whether to remove each animal's first capture, as when young are marked.
    multistate : bool
        Whether each event is a known state. Otherwise all events are pooled as "seen".

    Returns
    -------
    GoodnessOfFit
        ``tests`` has the ``statistic``, ``df`` and ``p`` of 3.SR, 3.Sm, 2.CT, 2.CL and
        overall. ``signed`` is positive for transience in 3.SR, and negative for
        trap-happiness in 2.CT. ``groups`` and ``components`` give the parts, and
        ``c_hat(tests)`` the variance inflation factor. With `multistate`, the tests are
        3G.SR, 3G.Sm, WBWA, M.ITEC and M.LTEC. An m-array has only 2.CT and 2.CL.

    References
    ----------
    Pradel, Wintrebert and Gimenez (2003), for the multistate tests.

    Examples
    --------
    >>> import bayesdemog as bd
    >>> values = {"survival": {"by": "age", "value": {0: 0.4, 1: 0.9}}, "detection": 0.7}
    >>> releases = [{"numbers": {1: 200, 2: 200, 3: 200}}]
    >>> birds, _ = bd.simulate("cjs", releases, values, n_occasions=6, seed=1)
    >>> bool(gof(birds).tests.loc["3.SR", "signed"] > 2)
    True
    """
    if not isinstance(histories, Histories):
        raise BayesdemogError("gof tests data, not a model. Pass histories, or model.histories.")
    return classical_tests(
        records_of(histories),
        [by] if isinstance(by, str) else list(by or ()),
        drop_first,
        multistate,
    )


def classical_tests(
    data: Records, by: Sequence[str] = (), drop_first: bool = False, multistate: bool = False
) -> GoodnessOfFit:
    """See `gof`."""
    names, notes = _tests_for(data, by, drop_first, multistate)
    data = _live_sightings(data)
    found = np.flatnonzero(np.bincount(data.events.clip(min=0).ravel())[1:]) + 1
    states = [data.codes[k] for k in found]
    if multistate and not 2 <= len(states) <= _MOST_STATES:
        raise BayesdemogError(
            f"The multistate tests take 2 to {_MOST_STATES} states, but the events are "
            f"{listing(states)}. Merge them with recode, or use the tests of one state."
        )
    if len(states) > 1 and not multistate:
        notes.append(
            f"The events {listing(states)} are pooled as seen. If they are states, "
            "multistate=True or --multistate tests them."
        )
    events = found.searchsorted(data.events, side="right").astype(np.int16)
    if drop_first:
        events[np.arange(len(events)), data.first] = 0
    rows: list[tuple[Any, ...]] = []
    for group, members in _groups(data, by):
        strata = list(_followed_alike(data, members))
        if len(strata) > 1:
            notes.append(
                "Animals that were censored on different occasions, or had different gaps in the "
                "survey, are tested apart and summed. That costs power."
            )
        for records, surveyed in strata:
            last = (surveyed.cumsum() - 1)[data.last[records]]
            labels = data.occasions[surveyed]
            own = events[records][:, surveyed]
            counts = data.frequency[records]
            if multistate:
                for test, t, k, result in multistate_components(own, last, counts, len(states)):
                    rows.append((group, test, labels[t], "" if k is None else states[k], *result))
            else:
                chosen = (x for x in tables(own > 0, last, counts) if x[0] in names)
                rows += [(group, test, labels[t], *independence(x)) for test, t, x in chosen]
    keys = ["group", "test", "occasion", *["state"] * multistate]
    components = pd.DataFrame(rows, columns=[*keys, *Result._fields])
    if not components["df"].any():
        notes.append("No table has enough animals for a test, which is no evidence of fit.")
    if not by and (factors := list(data.covariates.select_dtypes("category"))):
        notes.append(f"The groups of {listing(factors)} are pooled; by= or --by tests them apart.")
    components["signed"] = components["signed"].where(components["test"].isin(SIGNED))
    order = np.lexsort([components["test"].map(names.index), pd.factorize(components["group"])[0]])
    return GoodnessOfFit(
        components.iloc[order].reset_index(drop=True), tuple(dict.fromkeys(notes)), names
    )


def _tests_for(
    records: Records, by: Sequence[str], drop_first: bool, multistate: bool
) -> tuple[tuple[str, ...], list[str]]:
    """Give the tests that these data allow, and a note on any that they do not."""
    if records.kind in KINDS_WITH_DEATHS and records.kind != LIVE_DEAD:
        raise BayesdemogError(
            f"These tests are of live recaptures, which {records.kind} data lack. Fit a model, "
            "and use check_predictions."
        )
    if records.n_occasions < 3:
        raise BayesdemogError("The tests need three occasions or more.")
    if records.kind != M_ARRAY:
        note = "The deaths are left out, so this tests the live sightings alone."
        return MULTISTATE_TESTS if multistate else TESTS, [note] * (records.kind == LIVE_DEAD)
    if drop_first or multistate or "cohort" in map(column_name, by) or records.facts.get("pooled"):
        raise BayesdemogError(
            "An m-array has no first captures, cohorts or states, and a pooled one no occasions. "
            "Test the full histories."
        )
    return TESTS[2:], ["Test 3 needs each animal's past, which an m-array has lost."]


def _live_sightings(records: Records) -> Records:
    """Erase the deaths, and put dots where only the dead were looked for."""
    if records.kind != LIVE_DEAD:
        return records
    events = np.where(deaths(records), np.int16(0), records.events)
    if LIVE_SURVEY in records.varying:
        events[records.varying[LIVE_SURVEY].numbers == 0] = NO_SURVEY
    return replace(records, events=events)


def _groups(records: Records, names: Sequence[str]) -> Iterator[tuple[str, Any]]:
    table = records.covariates.assign(cohort=records.occasions[records.first])
    for name in names:
        if column_name(name) not in table:
            raise BayesdemogError(
                f"by: the data have no column '{name}'. {suggestion(name, table)}"
            )
        if (missing := table[column_name(name)].isna().to_numpy()).any():
            raise BayesdemogError(
                f"by: {name} is missing for {records.describe(int(missing.argmax()))}. Fill it in."
            )
    if not names:
        yield "all", table.index.to_numpy()
        return
    for levels, part in table.groupby([column_name(name) for name in names], observed=True):
        yield ", ".join(map(label_text, levels)), part.index.to_numpy()


def _followed_alike(data: Records, records: Any) -> Iterator[tuple[Any, Flags]]:
    """Give sets of records with the same chances to be seen, and the occasions of those."""
    t = np.arange(data.n_occasions)
    is_gap = (data.events[records] == NO_SURVEY) | (t > data.censored[records, None])
    is_marked = t > data.first[records, None]
    # Before its marking, an animal shares the gaps that everyone marked by then has.
    is_common = (is_gap | ~is_marked).all(axis=0) & is_marked.any(axis=0)
    is_common &= ~(data.events[records] > 0).any(axis=0)
    gaps = np.where(is_marked, is_gap, is_common)
    stratum, firsts = distinct([gaps], len(records))
    for k, first in enumerate(firsts):
        yield records[stratum == k], ~gaps[first]


def _summed(components: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    rows = {}
    for name in (*names, "overall"):
        part = components if name == "overall" else components[components["test"] == name]
        statistic = float(part["statistic"].sum())
        df = int(part["df"].sum())
        signed = part["signed"].sum() / np.sqrt(len(part)) if name in SIGNED and df else np.nan
        rows[name] = statistic, df, chdtrc(df, statistic) if df else 1.0, signed
    table = pd.DataFrame(
        rows.values(), pd.Index(rows, name="test"), ["statistic", "df", "p", "signed"]
    )
    return table
