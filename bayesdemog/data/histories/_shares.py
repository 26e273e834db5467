"""Known fates whose dates fall between the occasions, and the share of each interval at risk.

Such histories have two covariates by (record, interval). With survival S for a whole interval,
an animal lives through one with probability S ** SHARE_AT_RISK. In the interval in which it is
last alive before its death, SHARE_SURVIVED is the part of that which it is known to have lived.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesdemog.base import BayesdemogError, Floats, Integers
from bayesdemog.data.histories._kinds import DEATH_CODE, SHARE_AT_RISK, SHARE_SURVIVED
from bayesdemog.data.histories._records import Records, Varying


class Shares(NamedTuple):
    """Parts of each interval, by (record, occasion that the interval leaves)."""

    at_risk: Floats
    survived: Floats


def shares_of(records: Records) -> Shares | None:
    """Give the shares at risk, or None if every interval counts whole."""
    if SHARE_AT_RISK not in records.varying and SHARE_SURVIVED not in records.varying:
        return None
    at_risk = records.varying.get(SHARE_AT_RISK)
    survived = records.varying.get(SHARE_SURVIVED)
    if at_risk is None or survived is None or at_risk.levels is not None:
        raise BayesdemogError(
            f"'{SHARE_AT_RISK}' and '{SHARE_SURVIVED}' go together, each with a number for every "
            "occasion. Restore those columns, or read the dates again."
        )
    is_valid = (survived.numbers >= 0) & (survived.numbers <= at_risk.numbers)
    is_valid &= at_risk.numbers <= 1
    is_bad = ~is_valid[:, :-1].all(axis=1)
    if is_bad.any():
        raise BayesdemogError(
            f"For {records.describe(int(is_bad.argmax()))}, '{SHARE_AT_RISK}' must lie between 0 "
            f"and 1, and '{SHARE_SURVIVED}' between 0 and that. Correct them."
        )
    return Shares(at_risk.numbers, survived.numbers)


def with_shares(records: Records, shares: Shares) -> Records:
    """Give the records with these shares."""
    covariates = {SHARE_AT_RISK: Varying(shares.at_risk), SHARE_SURVIVED: Varying(shares.survived)}
    return replace(records, varying={**records.varying, **covariates})


def without_dates_of_death(records: Records) -> Records:
    """Let each death lie anywhere in its interval's time at risk, as a simulated one does."""
    shares = shares_of(records)
    if shares is None:
        return records
    return with_shares(records, Shares(shares.at_risk, np.zeros_like(shares.at_risk)))


def time_lived(records: Records, shares: Shares) -> Floats:
    """Give the number of intervals that each record is known to have lived through."""
    t = np.arange(records.n_occasions)
    last_alive = _last_alive(records)[:, None]
    whole = np.where(t < last_alive, shares.at_risk, 0)
    begun = np.where((t == last_alive) & (t < records.last[:, None]), shares.survived, 0)
    return np.asarray((whole + begun).sum(axis=1))


def with_shares_of_follow_up(records: Records, shares: Shares, rng: np.random.Generator) -> Records:
    """Draw when each dead animal died, and how long it would have been followed had it lived.

    It takes on the follow-up of another animal that was still at risk then, which is the
    Kaplan-Meier estimate of that time. Replicates can then be drawn for the same design.
    """
    events = records.events.copy()
    last = records.last.copy()
    at_risk = np.nan_to_num(shares.at_risk)
    last_alive = _last_alive(records)
    dead = np.flatnonzero(last_alive < records.last_seen)
    for record in dead:
        begin = last_alive[record]
        end = last[record]
        windows = at_risk[record, begin:end] - shares.survived[record, begin:end]
        step = begin + rng.choice(len(windows), p=windows / windows.sum())
        events[record, begin + 1 :] = 0
        events[record, begin + 1 : step + 1] = records.events[record, begin]
        events[record, step + 1] = records.events[record, end]
        at_risk[record, step + 1 :] = 0
        last[record] = step + 1

    _borrow_follow_up(records, dead, at_risk, last, rng)
    followed = replace(records, events=events, censored=last.astype(np.int64))
    return with_shares(followed, Shares(at_risk, np.zeros_like(at_risk)))


def _borrow_follow_up(
    records: Records, dead: Integers, at_risk: Floats, last: Integers, rng: np.random.Generator
) -> None:
    """Extend each dead animal's `at_risk` and `last`, in place, by those of another animal."""
    is_whole = np.ones(len(last), bool)
    is_whole[dead] = False
    # From the last death backwards, so that the other animal's follow-up is already whole.
    by_time_of_death = dead[np.lexsort((at_risk[dead, last[dead] - 1], last[dead]))]
    for record in by_time_of_death[::-1]:
        step = last[record] - 1
        is_alike = (records.first == step) == (records.first[record] == step)
        others = np.flatnonzero(is_whole & is_alike & (at_risk[:, step] >= at_risk[record, step]))
        if len(others):
            weights = records.frequency[others]
            other = rng.choice(others, p=weights / weights.sum())
            at_risk[record, step:] = at_risk[other, step:]
            last[record] = last[other]
        is_whole[record] = True


def _last_alive(records: Records) -> Integers:
    is_alive = records.events > 0
    if DEATH_CODE in records.codes:
        is_alive &= records.events != records.codes.index(DEATH_CODE)
    return np.where(is_alive, np.arange(records.n_occasions), 0).max(axis=1)
