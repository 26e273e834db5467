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
    Integers,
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
    """U-CARE's tests of goodness of fit, as `gof` returns them.

    ``components`` has a row for each contingency table, and ``notes`` says what was pooled or
    left out.
    """

    components: pd.DataFrame
    notes: tuple[str, ...]
    names: tuple[str, ...] = TESTS  # of the tests that were made

    @property
    def tests(self) -> pd.DataFrame:
        """Each test summed over occasions and groups, and their sum as ``overall``."""
        return _summed(self.components, self.names)

    @property
    def groups(self) -> pd.DataFrame:
        """Each test summed over the occasions, and their sum as ``overall``, for each group."""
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
        unknown = [name for name in names if str(name).casefold() not in known]
        if unknown:
            name = unknown[0]
            why = " in an m-array, which has lost the past" if self.names == TESTS[2:] else ""
            raise BayesdemogError(f"There is no test '{name}'{why}. {suggestion(name, self.names)}")
        chosen = self.tests.loc[list({known[name.casefold()] for name in names})]
        if not chosen["df"].any():
            return np.nan
        return float(chosen["statistic"].sum() / chosen["df"].sum())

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
    records: Records, by: Sequence[str] = (), drop_first: bool = False, multistate: bool = False
) -> GoodnessOfFit:
    """Run U-CARE's tests on each group of records. The arguments are those of `gof`."""
    names, notes = _tests_for(records, by, drop_first, multistate)
    records = _live_sightings(records)
    states, events = _numbered_states(records)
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
    if drop_first:
        events[np.arange(len(events)), records.first] = 0

    rows: list[tuple[Any, ...]] = []
    for group, members in _groups(records, by):
        strata = list(_followed_alike(records, members))
        if len(strata) > 1:
            notes.append(
                "Animals that were censored on different occasions, or had different gaps in the "
                "survey, are tested apart and summed. That costs power."
            )
        for stratum, surveyed in strata:
            last = (surveyed.cumsum() - 1)[records.last[stratum]]
            labels = records.occasions[surveyed]
            sightings = events[stratum][:, surveyed]
            counts = records.frequency[stratum]
            if multistate:
                components = multistate_components(sightings, last, counts, len(states))
                for test, t, k, result in components:
                    rows.append((group, test, labels[t], "" if k is None else states[k], *result))
            else:
                for test, t, table in tables(sightings > 0, last, counts):
                    if test in names:
                        rows.append((group, test, labels[t], *independence(table)))

    by_component = _component_table(rows, names, multistate)
    if not by_component["df"].any():
        notes.append("No table has enough animals for a test, which is no evidence of fit.")
    factors = list(records.covariates.select_dtypes("category"))
    if factors and not by:
        notes.append(f"The groups of {listing(factors)} are pooled; by= or --by tests them apart.")
    return GoodnessOfFit(by_component, tuple(dict.fromkeys(notes)), names)


def _numbered_states(records: Records) -> tuple[list[str], Integers]:
    """Give the codes of the events that occur, and the events numbered by them from 1."""
    occurring = np.flatnonzero(np.bincount(records.events.clip(min=0).ravel())[1:]) + 1
    events = occurring.searchsorted(records.events, side="right").astype(np.int16)
    return [records.codes[k] for k in occurring], events


def _component_table(
    rows: Sequence[tuple[Any, ...]], names: tuple[str, ...], multistate: bool
) -> pd.DataFrame:
    """Label the components, and sort them by group and then by test."""
    keys = ["group", "test", "occasion"]
    if multistate:
        keys.append("state")
    components = pd.DataFrame(rows, columns=[*keys, *Result._fields])
    components["signed"] = components["signed"].where(components["test"].isin(SIGNED))
    order = np.lexsort([components["test"].map(names.index), pd.factorize(components["group"])[0]])
    return components.iloc[order].reset_index(drop=True)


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
        notes = []
        if records.kind == LIVE_DEAD:
            notes.append("The deaths are left out, so this tests the live sightings alone.")
        return MULTISTATE_TESTS if multistate else TESTS, notes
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


def _followed_alike(records: Records, members: Any) -> Iterator[tuple[Any, Flags]]:
    """Give sets of records with the same chances to be seen, and the occasions of those."""
    t = np.arange(records.n_occasions)
    is_gap = (records.events[members] == NO_SURVEY) | (t > records.censored[members, None])
    is_marked = t > records.first[members, None]
    # Before its marking, an animal shares the gaps that everyone marked by then has.
    is_common = (is_gap | ~is_marked).all(axis=0) & is_marked.any(axis=0)
    is_common &= ~(records.events[members] > 0).any(axis=0)
    gaps = np.where(is_marked, is_gap, is_common)
    stratum, firsts = distinct([gaps], len(members))
    for k, first in enumerate(firsts):
        yield members[stratum == k], ~gaps[first]


def _summed(components: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    rows = {}
    for name in (*names, "overall"):
        part = components if name == "overall" else components[components["test"] == name]
        statistic = float(part["statistic"].sum())
        df = int(part["df"].sum())
        signed = part["signed"].sum() / np.sqrt(len(part)) if name in SIGNED and df else np.nan
        rows[name] = statistic, df, chdtrc(df, statistic) if df else 1.0, signed
    index = pd.Index(rows, name="test")
    return pd.DataFrame(rows.values(), index, ["statistic", "df", "p", "signed"])
