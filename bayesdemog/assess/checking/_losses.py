"""Losses on capture. A loss follows a capture, so a replicate draws its own at the data's rates."""

import numpy as np

from bayesdemog.assess.checking._discrepancies import Sightings
from bayesdemog.base import Flags, Floats, Integers
from bayesdemog.data.histories import SECONDARIES, Records, pattern_bits, pattern_name
from bayesdemog.families.builtin import OTHER
from bayesdemog.families.grammar import Grammar

_NO_CAPTURE = -1


def has_patterns_of_the_data(grammar: Grammar) -> bool:
    """Say whether the events spell out only those patterns of periods that the data hold.

    One more event then stands for all the others. Only replicates can have it.
    """
    return bool(grammar.periods) and OTHER in grammar.events


class Losses:
    """The chances of removal, by group, by new or old animal, by occasion and by event.

    Parameters
    ----------
    grammar : Grammar
    data : Records
    groups : array of int
        Each record's group.
    is_drawn : array of bool
        The records whose loss is one of chance. An event that ends every history is none.
    """

    def __init__(self, grammar: Grammar, data: Records, groups: Integers, is_drawn: Flags) -> None:
        is_death = np.isin(grammar.events, grammar.declaration.deaths or ())
        is_exit = np.isin(data.codes, data.exits)
        captures, self._cut_to = _captures(grammar, data)
        captures[is_death | is_exit] = _NO_CAPTURE
        hazard = _hazards(data, groups, is_drawn, captures)[..., captures]
        # By (group, is old, occasion, event, capture), the chance of getting past that capture.
        self._past = np.cumprod(1 - hazard, axis=-1)
        self._chances = -np.diff(self._past, axis=-1, prepend=1.0)
        self._is_exit = is_exit
        self._has_any = bool(self._chances.any() or is_exit.any())
        self.kept: Floats = np.ascontiguousarray(self._past[..., -1] * ~(is_death | is_exit))

    def applied(
        self, sightings: Sightings, groups: Integers, rng: np.random.Generator
    ) -> Sightings:
        """Remove animals on capture, and erase their later events."""
        if not self._has_any:
            return sightings
        record, t, event, is_released = sightings
        is_first = sightings.is_first
        past = self._past[groups[record], (~is_first).astype(int), t, event]
        is_past = rng.random(len(t))[:, None] < past
        is_lost = ~is_past[:, -1]
        is_end = is_lost | self._is_exit[event]
        event = np.where(is_lost, self._cut_to[event, is_past.argmin(axis=1)], event)

        ends_before = is_end.cumsum() - is_end
        stays = ends_before == ends_before[is_first][is_first.cumsum() - 1]
        return Sightings(record[stays], t[stays], event[stays], (is_released & ~is_end)[stays])

    def recorded(self, events: Floats) -> Floats:
        """Turn the events (groups, occasions, events) of old animals into those written down."""
        recorded = (events * self._past[:, 1, :, :, -1]).sum(axis=0)
        if self._has_any:
            lost = (events[..., None] * self._chances[:, 1]).sum(axis=0)
            np.add.at(recorded.T, self._cut_to, np.moveaxis(lost, 0, -1))
        return np.asarray(recorded)


def _captures(grammar: Grammar, data: Records) -> tuple[Integers, Integers]:
    """Give, by (event, capture within it), the kind of capture and the event if it is the last.

    An event is one capture of a kind of its own. In a robust design it has a capture in each of
    its periods, and a loss cuts the pattern short.
    """
    events = np.arange(len(grammar.events))[:, None]
    periods = grammar.periods
    if has_patterns_of_the_data(grammar):
        return np.zeros_like(events), events
    if not periods or SECONDARIES not in data.varying:
        return events.copy(), events
    kinds = np.full((len(events), len(periods)), _NO_CAPTURE)
    cut_to = np.repeat(events, len(periods), axis=1)
    number = {code: event for event, code in enumerate(grammar.events)}
    for event, code in enumerate(grammar.events):
        bits = pattern_bits(code, periods)
        if bits is None:  # an extension has added to the code
            kinds[event, 0] = len(periods) + event
            continue
        for k in range(len(periods)):
            if bits >> k & 1:
                kinds[event, k] = k
                cut_to[event, k] = number.get(pattern_name(bits % 2 ** (k + 1), periods), event)
    return kinds, cut_to


def _hazards(data: Records, groups: Integers, is_drawn: Flags, captures: Integers) -> Floats:
    """Give the share of captures that were losses, by (group, is old, occasion, kind).

    One more kind, the last, is no capture.
    """
    shape = (groups.max() + 1, 2, data.n_occasions, captures.max() + 2)
    caught = np.zeros(shape)
    lost = np.zeros(shape)
    if not is_drawn.any():
        return lost
    record, t = (data.events > 0).nonzero()
    kinds = captures[data.events[record, t]]
    is_old = (t > data.first[record]).astype(int)
    weight = data.frequency[record]
    for kind in kinds.T:
        np.add.at(caught, (groups[record], is_old, t, kind), weight)
    is_loss = is_drawn[record] & (t == data.last[record])
    np.add.at(lost, (groups[record], is_old, t, kinds.max(axis=1)), weight * is_loss)
    caught[..., _NO_CAPTURE] = 0
    lost[..., _NO_CAPTURE] = 0

    # A cell in which the data have no capture takes the share of a wider one.
    hazard = np.zeros(shape)
    for pooled in ((0, 2, 3), (0, 3), (0,), ()):
        n_caught = caught.sum(axis=pooled, keepdims=True)
        n_lost = lost.sum(axis=pooled, keepdims=True)
        hazard = np.where(n_caught > 0, n_lost / n_caught.clip(1), hazard)
    hazard[..., _NO_CAPTURE] = 0
    return hazard
