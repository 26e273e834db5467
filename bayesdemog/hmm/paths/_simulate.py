"""Draw histories from the tables that the likelihood uses."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from bayesdemog.base import BayesdemogError, Floats, Integers
from bayesdemog.hmm.chain import NO_SURVEY, NOT_SEEN, Chain, ChainStep, Joining
from bayesdemog.hmm.kernel import compiled
from bayesdemog.hmm.paths._lives import Lives

# Planning costs more than a draw, and a chain is drawn from many times.
_PLANNED: WeakKeyDictionary[Joining, Lives] = WeakKeyDictionary()


def simulate(
    chain: Chain,
    probabilities: Floats,
    classes: Integers,
    first_events: Integers,
    rng: np.random.Generator,
) -> NDArray[np.int16]:
    """Give the events (animals, occasions) of one animal for each entry of `classes`.

    A chain that is conditional on `first_events` keeps them; any other draws them.
    """
    first = chain.first[classes]
    last = chain.last[classes]
    events, states = first_captures(chain, probabilities, classes, first_events, rng)
    animals = np.arange(len(classes))

    def walk(steps: tuple[ChainStep, ...], variants: Integers, labels: Integers) -> Integers:
        for step in steps:
            labels = _draw(step, probabilities, variants, labels, rng)
        return labels

    for t in range(1, events.shape[1]):
        active = animals[(first < t) & (t <= last)]
        variants = chain.transition.variant[classes[active], t - 1]
        released = chain.after[states[active], events[active, t - 1].clip(min=NOT_SEEN)]
        states[active] = walk(chain.transition.steps, variants, released)
        variants = chain.observation.variant[classes[active], t]
        surveyed = active[variants >= 0]
        events[active, t] = NO_SURVEY
        events[surveyed, t] = walk(
            chain.observation.steps, variants[variants >= 0], states[surveyed]
        )
    return events


def first_captures(
    chain: Chain,
    probabilities: Floats,
    classes: Integers,
    first_events: Integers,
    rng: np.random.Generator,
) -> tuple[NDArray[np.int16], Integers]:
    """Give the events up to each animal's first capture, and its state then."""
    first = chain.first[classes]
    animals = np.arange(len(classes))
    events = np.full((len(classes), chain.observation.variant.shape[1]), NOT_SEEN, np.int16)
    variants = chain.start.variant[classes, first]
    if joining := chain.joining:
        if joining not in _PLANNED:
            # It holds copies, or the key would never be freed.
            _PLANNED[joining] = Lives(replace(chain, joining=None), replace(joining))
        lives = _PLANNED[joining]
        groups = joining.group[classes]
        pieces = lives.at_probabilities(probabilities)
        states = _pick(lives.waiting(pieces, groups, first, first_events), rng)
        events[joining.observed[groups] < 0] = NO_SURVEY
    else:
        states = np.zeros(len(classes), int) if chain.first_sighting else first_events
        # A step of entry has an empty row where the animal is known to have another trait.
        states = _draw_given(chain.entry, probabilities, variants, states, rng)
    if chain.first_sighting:
        first_events = _draw_given(
            chain.first_sighting, probabilities, variants, states, rng, NOT_SEEN
        )
    events[animals, first] = first_events
    return events, states


def simulate_population(
    chain: Chain,
    joining: Joining,
    probabilities: Floats,
    classes: Integers,
    rng: np.random.Generator,
) -> tuple[NDArray[np.int16], NDArray[np.int16]]:
    """Give events and states of an animal for each entry of `classes`; -1 until it has joined."""
    lives = Lives(chain, joining)
    groups = joining.group[classes]
    pieces = lives.at_probabilities(probabilities)
    if not lives.can_grow_so(pieces):
        raise BayesdemogError(
            "values: growth is below survival in some interval, which would need a negative "
            "number of recruits. Raise growth, or lower survival."
        )
    arrivals = lives.expected(pieces).arrivals
    joined = _pick(arrivals.sum(axis=2)[groups], rng)
    states = _pick(arrivals[groups, joined], rng)
    events = np.where(joining.observed[groups] < 0, NO_SURVEY, NOT_SEEN).astype(np.int16)
    paths = np.empty_like(events)
    for t in range(events.shape[1]):
        old = np.flatnonzero(joined < t)
        labels = chain.after[states[old], events[old, t - 1].clip(min=NOT_SEEN)]
        for step in chain.transition.steps:
            labels = _draw(step, probabilities, joining.moved[groups[old], t - 1], labels, rng)
        states[old] = labels
        here = np.flatnonzero((joined <= t) & (events[:, t] != NO_SURVEY))
        labels = states[here]
        for step in chain.observation.steps:
            labels = _draw(step, probabilities, joining.observed[groups[here], t], labels, rng)
        events[here, t] = labels
        paths[:, t] = np.where(joined <= t, states, -1)
    return events, paths


def _pick(weights: Floats, rng: np.random.Generator) -> Integers:
    """Choose a column in each row."""
    sums = weights.cumsum(axis=1)
    if not (sums[:, -1] > 0).all():
        raise BayesdemogError(
            "At these rates some animals could not have been first caught when they were. Raise "
            "entry or detection."
        )
    return np.asarray((sums > rng.random((len(sums), 1)) * sums[:, -1:]).argmax(axis=1))


def _draw(
    step: ChainStep,
    probabilities: Floats,
    variants: Integers,
    labels: Integers,
    rng: np.random.Generator,
    favour: Floats | None = None,
) -> Integers:
    """Take one step from each label, with columns weighted by `favour` (variants, columns)."""
    by_row = np.argsort(step.rows, kind="stable")
    bounds = np.searchsorted(step.rows[by_row], np.arange(step.shape[0] + 1))
    weights = probabilities[step.entries[:, by_row]]
    if favour is not None:
        weights *= favour[:, step.columns[by_row]]
    indices = (np.asarray(x, np.int64) for x in (variants, labels))
    cells = _choose(np.ascontiguousarray(weights), bounds, *indices, rng.random(len(labels)))
    if (cells < 0).any():
        raise BayesdemogError(
            "At these rates a new animal can be in a state that is never seen. Raise its detection."
        )
    return step.columns[by_row][cells]


@compiled()
def _choose(
    weights: Floats, bounds: Integers, variants: Integers, labels: Integers, uniforms: Floats
) -> Integers:
    """Choose a cell in each label's row, or -1. The uniforms are dealt out label by label."""
    dealt = np.zeros(len(bounds), np.int64)
    cells = np.full(len(labels), -1)
    for label in labels:
        dealt[label + 1] += 1
    for label in range(1, len(dealt)):
        dealt[label] += dealt[label - 1]
    for k, label in enumerate(labels):
        total = below = 0.0
        for cell in range(bounds[label], bounds[label + 1]):
            total += weights[variants[k], cell]
        for cell in range(bounds[label], bounds[label + 1]):
            below += weights[variants[k], cell]
            if below > uniforms[dealt[label]] * total:
                cells[k] = cell
                break
        dealt[label] += 1
    return cells


def _draw_given(
    steps: tuple[ChainStep, ...],
    probabilities: Floats,
    variants: Integers,
    labels: Integers,
    rng: np.random.Generator,
    barred: int | None = None,
) -> Integers:
    """Take the steps, favouring each label by its chance to get through, and not to `barred`."""
    seen = np.ones((len(steps[-1].entries), steps[-1].shape[1]))
    if barred is not None:
        seen[:, barred] = 0
    chances = [seen]
    for step in steps[:0:-1]:
        chance = np.zeros((len(seen), step.shape[0]))
        np.add.at(
            chance.T, step.rows, (probabilities[step.entries] * chances[0][:, step.columns]).T
        )
        chances.insert(0, chance)
    for step, chance in zip(steps, chances, strict=True):
        labels = _draw(step, probabilities, variants, labels, rng, chance)
    return labels
