"""The chances of what could have been seen, whether or not any animal did so."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from bayesdemog.base import Flags, Floats, Integers, distinct
from bayesdemog.hmm.chain import NO_SURVEY, NOT_SEEN
from bayesdemog.hmm.paths import Evaluator, Matrices
from bayesdemog.model.definition import Likelihood

_FEWEST_ANIMALS = 400
_MOST_ANIMALS = 5000


class PossibleHistories:
    """Imagined animals, released and looked for as the real ones were, that live on if they can.

    On each occasion every event has a chance, given the animal's past. Those chances stand for
    the whole distribution of histories: a change of coefficients that moves one can be estimated.
    """

    def __init__(self, likelihood: Likelihood, point: Floats, rng: np.random.Generator) -> None:
        self._likelihood = likelihood
        self._evaluator = Evaluator(likelihood.chain, likelihood.link)
        keys = [likelihood.class_of, likelihood.first_events, likelihood.looks.last]
        _, records = distinct(keys, len(likelihood.class_of))
        n_animals = np.clip(len(records), _FEWEST_ANIMALS, _MOST_ANIMALS)
        records = np.resize(rng.permutation(records), n_animals)
        self._classes = likelihood.class_of[records]
        self._first = likelihood.chain.first[self._classes]
        self._last = likelihood.looks.last[records]

        matrices = self._evaluator.matrices(point)
        self._events = np.full((n_animals, matrices.observed.shape[1]), NO_SURVEY)
        self._events[np.arange(n_animals), self._first] = likelihood.first_events[records]
        self._draw_events(matrices, rng)

    def log_chances(self, coefficients: Floats) -> Floats:
        """Give random sums of the logarithms of those chances; the same sums at every call."""
        rng = np.random.default_rng(0)
        matrices = self._evaluator.matrices(coefficients)
        tables = [chances for _, _, chances in self._next_events(matrices)]
        sums = []
        for chances in (*self._first_captures(matrices, coefficients), *tables):
            logs = np.log(np.where(chances > 0, chances, 1.0))
            sums.append((logs * rng.normal(size=logs.shape)).sum(axis=1))
        return np.concatenate([np.zeros(0), *sums])

    def _draw_events(self, matrices: Matrices, rng: np.random.Generator) -> None:
        """Give each animal any event that it could have, but no death if there is another."""
        is_living = _may_be_seen_later(matrices)
        state, event = (matrices.observation_cell >= 0).nonzero()
        is_harmless = np.zeros(matrices.observation_cell.shape[1], bool)
        is_harmless[event[is_living[matrices.after[state, event]]]] = True
        for t, animals, chances in self._next_events(matrices):
            weights = (chances > 0) * np.where(is_harmless, 1.0, 1e-9)
            # Half of the animals are missed, however many ways there are to be seen.
            weights[:, NOT_SEEN] *= weights[:, NOT_SEEN + 1 :].sum(axis=1).clip(min=1)
            below = weights.cumsum(axis=1)
            chosen = rng.random((len(animals), 1)) * below[:, -1:]
            self._events[animals, t] = (below > chosen).argmax(axis=1)

    def _next_events(self, matrices: Matrices) -> Iterator[tuple[int, Integers, Floats]]:
        """Give each occasion, the animals looked for, and the chances (animals, events).

        This is the forward algorithm. It reads an occasion's events only after giving its chances.
        """
        n_states, n_events = matrices.observation_cell.shape
        onward = _adder(matrices.columns, n_states)
        state, event = (matrices.observation_cell >= 0).nonzero()
        into_events = _adder(event, n_events)
        states = np.zeros((len(self._classes), n_states))
        for t in range(self._events.shape[1]):
            old = np.flatnonzero((self._first < t) & (t <= self._last))
            moves = matrices.transition[matrices.moved[self._classes[old], t - 1]]
            states[old] = (states[old][:, matrices.rows] * moves) @ onward

            is_sought = matrices.observed[self._classes[old], t] >= 0
            sought = old[is_sought & self._likelihood.looks.occasions[t]]
            looks = matrices.observation[matrices.observed[self._classes[sought], t]]
            joint = states[sought][:, state] * looks[:, matrices.observation_cell[state, event]]
            yield t, sought, joint @ into_events
            states[sought] *= _at_events(looks, matrices.observation_cell, self._events[sought, t])

            new = np.flatnonzero(self._first == t)
            starts = matrices.start[matrices.started[self._classes[new], t]]
            states[new] = _at_events(starts, matrices.start_cell, self._events[new, t])

            released = np.zeros_like(states)
            after = matrices.after.T[self._events[:, t].clip(min=NOT_SEEN)]
            np.add.at(released, (np.arange(len(states))[:, None], after), states)
            states = released / released.sum(axis=1, keepdims=True).clip(min=1e-300)

    def _first_captures(self, matrices: Matrices, coefficients: Floats) -> Iterator[Floats]:
        """Give the chances (animals, first captures), unless the likelihood takes them as given."""
        chain = self._likelihood.chain
        n_events = matrices.start_cell.shape[1]
        if chain.joining:
            lives = self._likelihood.lives
            pieces = lives.at_coefficients(coefficients)
            groups = np.unique(chain.joining.group[self._classes])
            row, t = (chain.joining.observed[groups] >= 0).nonzero()
            chances = np.zeros((len(row), n_events))
            for code in range(NOT_SEEN + 1, n_events):
                events = np.full(len(row), code)
                chances[:, code] = lives.waiting(pieces, groups[row], t, events).sum(axis=1)
            yield chances / np.bincount(row, chances.sum(axis=1))[row, None]
        elif chain.first_sighting:
            state, event = (matrices.start_cell >= 0).nonzero()
            starts = matrices.start[matrices.started[self._classes, self._first]]
            yield starts[:, matrices.start_cell[state, event]] @ _adder(event, n_events)


def _adder(targets: Integers, n: int) -> sparse.csr_array:
    """Give the matrix (cells, n) that sums cells into their targets."""
    cells = np.arange(len(targets))
    return sparse.csr_array((np.ones(len(targets)), (cells, targets)), (len(targets), n))


def _at_events(values: Floats, cell_of: Integers, events: Integers) -> Floats:
    """Give the chance (animals, states) of each animal's event, from values (animals, cells)."""
    cells = cell_of.T[events]
    return np.where(cells >= 0, np.take_along_axis(values, cells, axis=1), 0.0)


def _may_be_seen_later(matrices: Matrices) -> Flags:
    """Mark the states from which an animal can be met again."""
    is_visible = (matrices.observation_cell[:, NOT_SEEN + 1 :] >= 0).any(axis=1)
    is_living = np.zeros_like(is_visible)
    for _ in range(len(matrices.after)):
        is_living[matrices.rows[(is_visible | is_living)[matrices.columns]]] = True
    return is_living
