"""How much a data set holds: the sample size of AICc, and when animals were sought."""

from typing import NamedTuple

import numpy as np

from bayesdemog.base import Flags, Integers
from bayesdemog.data.fates import deaths, intervals_at_risk, live_releases
from bayesdemog.data.histories import Records, pattern_bits
from bayesdemog.families.grammar import Grammar
from bayesdemog.hmm.chain import CLOSED


class Looks(NamedTuple):
    """When an animal could have had another event than the one that it had."""

    last: Integers  # by record
    occasions: Flags


def find_looks(grammar: Grammar, data: Records) -> Looks:
    """Give the looks. Known fates need care, as their histories fill in the days between checks."""
    if not grammar.has_known_fates:
        return Looks(data.last, np.ones(data.n_occasions, bool))
    t = np.arange(data.n_occasions)
    is_death = deaths(data, grammar.declaration.deaths or ())
    last_alive = np.where((data.events > 0) & ~is_death, t, 0).max(axis=1)
    hides_a_death = ((t > last_alive[:, None]) & (t < data.last_seen[:, None])).any(axis=0)
    is_a_check = np.isin(t, [data.first, last_alive, data.last_seen])
    return Looks(data.last_seen, is_a_check | ~hides_a_death)


def sample_size(grammar: Grammar, data: Records) -> int:
    """Give the sample size of AICc, which MARK counts differently for each kind of model."""
    death_codes = grammar.declaration.deaths or ()
    if grammar.declaration.joining == CLOSED:
        return data.n_animals * data.n_occasions
    if grammar.has_known_fates:
        return intervals_at_risk(data)
    if grammar.declaration.joining or grammar.periods:
        return int(_live_captures(grammar, data) @ data.frequency)
    return live_releases(data, death_codes)


def encounters(grammar: Grammar, data: Records) -> Integers:
    """Count the times that each record was met, alive or dead."""
    is_death = deaths(data, grammar.declaration.deaths or ())
    return np.asarray(_live_captures(grammar, data) + is_death.sum(axis=1))


def _live_captures(grammar: Grammar, data: Records) -> Integers:
    """Count each record's captures, on the last occasion and on secondary ones too."""
    periods = grammar.periods
    patterns = [pattern_bits(code, periods) if periods else None for code in data.codes]
    in_event = np.array([(bits or 1).bit_count() for bits in patterns])
    is_caught = (data.events > 0) & ~deaths(data, grammar.declaration.deaths or ())
    return np.asarray((in_event[data.events] * is_caught).sum(axis=1))
