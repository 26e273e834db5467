"""Find and count the deaths in histories, and the releases and intervals that go with them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesdemog.base import BayesdemogError, Flags
from bayesdemog.data.histories import AT_RISK, DEATH_CODE, Records, Varying, shares_of, time_lived


def with_flags(records: Records, name: str, flags: Flags) -> Records:
    """Add a covariate of 0 and 1 that a family reads, by occasion or by (record, occasion)."""
    if name in (*records.covariates, *records.varying):
        raise BayesdemogError(f"the name '{name}' is needed. Rename that column.")
    numbers = np.broadcast_to(flags.astype(float), records.events.shape)
    return replace(records, varying={**records.varying, name: Varying(numbers)})


def deaths(records: Records, codes: Sequence[str] = (DEATH_CODE,)) -> Flags:
    """Mark the events (record, occasion) that report a death."""
    return np.isin(records.events, [k for k, code in enumerate(records.codes) if code in codes])


def intervals_at_risk(records: Records) -> int:
    """Count the intervals that animals of known fate lived through, and one for each death.

    Where dates fall between the occasions the likelihood is one of days, and so days are counted.
    """
    died = deaths(records)
    if shares := shares_of(records):
        days = records.time_unit.days if records.time_unit.is_known else 1.0
        by_record = days * time_lived(records, shares) + died.any(axis=1)
        return round(float(by_record @ records.frequency))
    t = np.arange(records.n_occasions)
    last_alive = np.where((records.events > 0) & ~died, t, 0).max(axis=1)
    lived = (t >= records.first[:, None]) & (t < last_alive[:, None])
    if AT_RISK in records.varying:
        lived &= records.varying[AT_RISK].numbers != 0
    return int((lived.sum(axis=1) + died.any(axis=1)) @ records.frequency)


def live_releases(records: Records, death_codes: Sequence[str]) -> int:
    """Count the times that an animal was released alive, and followed further."""
    is_followed = np.arange(records.n_occasions) < records.last[:, None]
    released = (records.events > 0) & is_followed & ~deaths(records, death_codes)
    return int(released.sum(axis=1) @ records.frequency)
