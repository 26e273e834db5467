"""Free a study's design of its outcome, so that simulated histories can be set beside the data.

A history may stop because the animal died or was removed. Replicates that kept such ends would
hold the outcome that they are meant to draw.
"""

from dataclasses import replace

import numpy as np

from bayesdemog.base import Flags, Floats, Integers
from bayesdemog.data.fates import deaths
from bayesdemog.data.histories import (
    NEST,
    NO_SURVEY,
    SECONDARIES,
    Records,
    Varying,
    shares_of,
    with_shares_of_follow_up,
)
from bayesdemog.data.tables import column_name
from bayesdemog.families.grammar import Grammar

_FEWEST_REMOVED = 5  # fewer censored animals may all be seen at the end by chance


def with_follow_up(grammar: Grammar, data: Records, rng: np.random.Generator) -> Records:
    """Draw the day of each known death, and how long the animal would have been followed."""
    death_codes = grammar.declaration.deaths or ()
    if data.facts.get("counts") or not _ends_in_death(data, deaths(data, death_codes)).any():
        return data
    data = data.one_by_one()
    if shares := shares_of(data):
        return with_shares_of_follow_up(data, shares, rng)
    died = deaths(data, death_codes)
    t = np.arange(data.n_occasions)
    alive_until = np.where((data.events > 0) & ~died, t, 0).max(axis=1)
    # A nest leaves the study when it hatches, and an animal on some date.
    origin = data.first if data.kind == NEST else np.zeros_like(data.first)
    is_censored = died.sum(axis=1) == 0
    kept = _chance_still_followed(alive_until - origin, is_censored, len(t))
    is_watched = ((t >= data.first[:, None]) & (t < data.last[:, None])).any(axis=0)
    walls = np.flatnonzero(~is_watched)  # no rate is known beyond these

    # An animal that is found alive was alive on the unchecked days before.
    was_alive = (t > data.first[:, None]) & (t < alive_until[:, None]) & (data.events <= 0)
    events = np.where(was_alive, data.first_events[:, None], data.events)
    censored = data.censored.copy()
    # An occasion on which nobody was checked stays unchecked, in the replicates too.
    is_skipped = (data.events == NO_SURVEY).any(axis=0) & ~(data.events > 0).any(axis=0)
    checked = np.flatnonzero(~is_skipped)
    survival = _crude_survival(data, alive_until, is_censored)
    for record in np.flatnonzero(~is_censored):
        last_alive = alive_until[record]
        found_dead = data.last_seen[record]
        weights = survival ** np.arange(found_dead - last_alive)
        day = last_alive + 1 + rng.choice(len(weights), p=weights / weights.sum())
        day = checked[checked.searchsorted(day)]
        events[record, last_alive + 1 :] = 0
        events[record, last_alive + 1 : day] = data.events[record, last_alive]
        events[record, day] = data.events[record, found_dead]
        if found_dead < data.last[record]:
            continue  # the data say how long it would have been followed
        chance = rng.random() * kept[day - origin[record]]
        end = origin[record] + (kept > chance).sum() - 1
        censored[record] = np.clip(end, day, walls[walls.searchsorted(day)])
    events[is_skipped & (t > data.first[:, None]) & (t <= censored[:, None])] = NO_SURVEY
    lost = data.lost & is_censored
    varying = _carried_forward(data, data.last, censored)
    return replace(data, events=events, censored=censored, lost=lost, varying=varying)


def _crude_survival(data: Records, alive_until: Integers, is_censored: Flags) -> float:
    """Give Mayfield's survival for one interval, with each death half way between its checks."""
    unknown = (data.last_seen - alive_until)[~is_censored]
    at_risk = (alive_until - data.first).sum() + ((unknown + 1) / 2).sum()
    return float(1 - len(unknown) / at_risk)


def _ends_in_death(data: Records, died: Flags) -> Flags:
    return died[np.arange(len(died)), data.last]


def _chance_still_followed(ends: Integers, is_censored: Flags, n: int) -> Floats:
    """Give the chance of being followed to each time, by Kaplan-Meier with the roles reversed."""
    leaving = np.bincount(ends, is_censored, n)
    present = np.bincount(ends, minlength=n)[::-1].cumsum()[::-1]
    return np.append(1.0, np.cumprod(1 - leaving / present.clip(1))[:-1])


def with_removals_as_losses(grammar: Grammar, data: Records) -> Records:
    """Take for losses the histories that are censored because of their last event.

    So they are if every one of the dead, of the lost, or of the others that are censored, has an
    event on its last occasion. Dots after a removal give that.
    """
    t = np.arange(data.n_occasions)
    is_open = (data.events != NO_SURVEY) & (t <= data.censored[:, None])
    last_chance = np.where(is_open, t, 0).max(axis=1)
    ends_early = last_chance < last_chance.max()
    is_dead = deaths(data, grammar.declaration.deaths or ()).any(axis=1)
    is_censored = ends_early & ~is_dead & ~data.lost
    kinds = [is_dead, data.lost & ~is_dead]
    if data.frequency[is_censored].sum() >= _FEWEST_REMOVED:
        kinds.append(is_censored)
    is_removed = np.zeros_like(is_dead)
    for is_of_kind in kinds:
        if (last_chance == data.last_seen)[is_of_kind].all():
            is_removed |= is_of_kind & ends_early
    if not is_removed.any():
        return data
    events = np.where(is_removed[:, None] & (t > last_chance[:, None]), np.int16(0), data.events)
    censored = np.where(is_removed, t[-1], data.censored)
    return replace(data, events=events, lost=data.lost | is_removed, censored=censored)


def as_if_released(data: Records, is_freed: Flags, groups: Integers) -> Records:
    """Follow some lost animals on, through the surveys that the rest of their group had."""
    if not is_freed.any():
        return data
    t = np.arange(data.n_occasions)
    is_followed = (t >= data.first[:, None]) & (t <= data.last[:, None])
    was_followed = np.zeros((groups.max() + 1, len(t)), bool)
    was_surveyed = np.zeros_like(was_followed)
    np.logical_or.at(was_followed, groups, is_followed)
    np.logical_or.at(was_surveyed, groups, is_followed & (data.events != NO_SURVEY))
    group_end = np.where(was_followed, t, 0).max(axis=1)
    censored = np.where(is_freed, np.minimum(data.censored, group_end[groups]), data.censored)

    is_added = is_freed[:, None] & (t > data.last[:, None])
    events = data.events.copy()
    events[is_added & ~was_surveyed[groups]] = NO_SURVEY

    varying = _carried_forward(data, data.last, censored)
    if SECONDARIES in varying:  # a lost animal missed the rest of its occasion
        numbers = varying[SECONDARIES].numbers
        whole = np.where(is_freed[:, None], np.nanmax(numbers, axis=0), numbers)
        varying[SECONDARIES] = Varying(whole)
    lost = data.lost & ~is_freed
    return replace(data, events=events, censored=censored, lost=lost, varying=varying)


def _carried_forward(data: Records, old_last: Integers, new_last: Integers) -> dict[str, Varying]:
    """Give the added occasions each animal's last known value of the covariates that they lack."""
    t = np.arange(data.n_occasions)
    is_added = (t >= old_last[:, None]) & (t <= new_last[:, None]) & (new_last > old_last)[:, None]
    varying = {}
    for name, values in data.varying.items():
        latest = np.maximum.accumulate(np.where(np.isnan(values.numbers), 0, t), axis=1)
        filled = np.take_along_axis(values.numbers, latest, axis=1)
        varying[name] = Varying(np.where(is_added, filled, values.numbers), values.levels)
    return varying


def within_known_ages(design: Records, data: Records) -> Records:
    """End the added follow-up at the greatest age, and time since marking, that the data reach."""
    if design is data:
        return design
    elapsed = np.append(0.0, np.cumsum(data.intervals))
    followed = elapsed[data.last] - elapsed[data.first]
    longest = np.fmin(followed.max(), np.nanmax(data.age + followed, initial=0) - design.age)
    latest = np.searchsorted(elapsed, elapsed[design.first] + longest + 1e-9, "right") - 1
    return replace(design, censored=np.minimum(design.censored, latest))


def with_traits_unknown(grammar: Grammar, data: Records) -> Records:
    """Forget the traits that are known for some animals only, so that replicates draw them.

    Whether a sex is known often depends on how often the animal was seen.
    """
    if not grammar.partly_known:
        return data
    unknown = {column_name(name): np.nan for name in grammar.partly_known}
    return replace(data, covariates=data.covariates.assign(**unknown))
