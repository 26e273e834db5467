"""Find the rows of a chain's matrices that some animal can come to."""

import numpy as np

from bayesdemog.base import Flags, Integers
from bayesdemog.hmm.chain._chain import NOT_SEEN, ZERO, Chain, ChainStep
from bayesdemog.hmm.chain._joining import Joining


def reachable_rows(chain: Chain, first_events: Integers) -> list[list[Flags]]:
    """Mark rows by (variant, row), for each step of start, transition and observation.

    Only each class's first event counts, not what was seen later, so the marked rows
    also serve for simulation.
    """
    processes = (chain.start, chain.transition, chain.observation)
    used = [[np.zeros((len(s.entries), s.shape[0]), bool) for s in p.steps] for p in processes]
    at_start, in_transition, in_observation = used

    if chain.joining:
        _mark_from_joining(chain, chain.joining, used)
        return used

    classes = np.arange(len(chain.first))
    variants = chain.start.variant[classes, chain.first]
    states = np.zeros((len(classes), chain.entry[0].shape[0]), bool)
    states[classes, 0 if chain.first_sighting else first_events] = True
    states = _walk(chain.entry, variants, states, at_start[: chain.n_entry_steps])
    if chain.first_sighting:
        sightings = at_start[chain.n_entry_steps :]
        states = _observe(chain.first_sighting, chain.after, variants, states, sightings, 1)
    else:
        states = _moved(states, chain.after[:, first_events].T)

    for t in range(1, chain.transition.variant.shape[1]):
        variants = chain.transition.variant[:, t - 1]
        active = variants >= 0
        states[active] = _walk(
            chain.transition.steps, variants[active], states[active], in_transition
        )
        variants = chain.observation.variant[:, t]
        seen = variants >= 0
        skipped = active & (variants < 0)
        states[seen] = _observe(
            chain.observation.steps, chain.after, variants[seen], states[seen], in_observation, 0
        )
        states[skipped] = _moved(states[skipped], chain.after[:, NOT_SEEN])
    return used


def _mark_from_joining(chain: Chain, joining: Joining, used: list[list[Flags]]) -> None:
    at_start, in_transition, in_observation = used
    n_groups, n_occasions = joining.started.shape
    states = np.zeros((n_groups, len(chain.after)), bool)
    for t in range(n_occasions):
        joins = np.ones(n_groups, bool)
        if t:
            states = _walk(chain.transition.steps, joining.moved[:, t - 1], states, in_transition)
            joins = joining.started[:, t] >= 0
        source = np.ones((joins.sum(), 1), bool)
        states[joins] |= _walk(chain.entry, joining.started[joins, t], source, at_start)
        variants = joining.observed[:, t]
        seen = variants >= 0
        states[seen] = _observe(
            chain.observation.steps, chain.after, variants[seen], states[seen], in_observation, 0
        )
        states[~seen] = _moved(states[~seen], chain.after[:, NOT_SEEN])


def _observe(
    steps: tuple[ChainStep, ...], after: Integers, variants: Integers, states: Flags,
    used: list[Flags], lowest_event: int,
) -> Flags:  # fmt: skip
    """Mark the rows of an observation, and give the states that its events can leave."""
    changes = (after != np.arange(len(after))[:, None]).any(axis=1)
    released = states & ~changes
    _walk(steps, variants, released, used)
    for state in np.flatnonzero(changes):
        events = _walk(steps, variants, states & (np.arange(len(after)) == state), used)
        classes, event = events[:, lowest_event:].nonzero()
        released[classes, after[state, lowest_event + event]] = True
    return released


def _moved(states: Flags, destination: Integers) -> Flags:
    moved = np.zeros_like(states)
    moved[states.nonzero()[0], np.broadcast_to(destination, states.shape)[states]] = True
    return moved


def _walk(
    steps: tuple[ChainStep, ...], variants: Integers, labels: Flags, used: list[Flags]
) -> Flags:
    for step, rows in zip(steps, used, strict=True):
        labels = _advance(step, variants, labels, rows)
    return labels


def _advance(step: ChainStep, variants: Integers, labels: Flags, used: Flags) -> Flags:
    classes, rows = labels.nonzero()
    used[variants[classes], rows] = True
    classes, cells = (labels[:, step.rows] & (step.entries[variants] != ZERO)).nonzero()
    ahead = np.zeros((len(labels), step.shape[1]), bool)
    ahead[classes, step.columns[cells]] = True
    return ahead
