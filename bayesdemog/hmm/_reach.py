"""Find the rows of a chain's matrices that some animal can come to."""

import numpy as np

from bayesdemog.hmm._chain import ZERO, Chain, Flags, Integers, Process, Step


def reachable_rows(chain: Chain, first_events: Integers) -> list[list[Flags]]:
    """Mark rows by (variant, row), for each step of start, transition and observation.

    Only each class's first event counts, not what was seen later, so the marked rows
    also serve for simulation.
    """
    processes = (chain.start, chain.transition, chain.observation)
    used = [[np.zeros((len(s.entries), s.shape[0]), bool) for s in p.steps] for p in processes]
    at_start, in_transition, in_observation = used

    classes = np.arange(len(chain.first))
    variants = chain.start.variant[classes, chain.first]
    head, *rest = chain.start.steps
    labels = np.zeros((len(classes), head.shape[0]), bool)
    labels[classes, first_events if chain.conditional else 0] = True
    states = _advance(head, variants, labels, at_start[0])
    labels = states
    for step, rows in zip(rest, at_start[1:], strict=True):
        labels = _advance(step, variants, labels, rows)

    def walk(process: Process, t: int, used: list[Flags]) -> tuple[Flags, Flags]:
        active = process.variant[:, t] >= 0
        labels = states[active]
        for step, rows in zip(process.steps, used, strict=True):
            labels = _advance(step, process.variant[active, t], labels, rows)
        return active, labels

    for t in range(1, chain.transition.variant.shape[1]):
        active, moved = walk(chain.transition, t - 1, in_transition)
        states[active] = moved
        walk(chain.observation, t, in_observation)
    return used


def _advance(step: Step, variants: Integers, labels: Flags, used: Flags) -> Flags:
    classes, rows = labels.nonzero()
    used[variants[classes], rows] = True
    classes, cells = (labels[:, step.rows] & (step.entries[variants] != ZERO)).nonzero()
    ahead = np.zeros((len(labels), step.shape[1]), bool)
    ahead[classes, step.columns[cells]] = True
    return ahead
