"""Follow the unmarked on symbols: who joins, who is first caught, and who is ever seen."""

from functools import cached_property

import numpy as np

from bayesdemog.base import Integers
from bayesdemog.hmm.chain import (
    CLOSED,
    GROWTH,
    NOT_SEEN,
    ONE,
    POPAN,
    SENIORITY,
    ZERO,
    Chain,
    ChainStep,
    Joining,
)
from bayesdemog.hmm.planner import _trace
from bayesdemog.hmm.planner._products import int32, multiply, sum_products


class Unmarked:
    """Symbols for the expected numbers in each group, up to a factor of that group's.

    Attributes
    ----------
    weight : array (groups, occasions)
        Those who join just before each occasion.
    arrivals : array (groups, occasions, states)
    walls : list of (above, below)
        Where growth is less than survival, nobody joins and `above` is the smaller. They are
        otherwise equal, so their quotient can turn a search back.
    growth : array (2, groups x intervals)
        Under that form, the number that it asks for, and the survivors among them.
    """

    def __init__(self, tape: _trace.Tape, chain: Chain, joining: Joining) -> None:
        self._tape = tape
        self._after = chain.after
        self._joining = joining
        self.transition = multiply(tape, chain.transition.steps)
        self.observation = multiply(tape, chain.observation.steps)
        head = multiply(tape, chain.entry)
        self._shares = np.zeros((len(head.entries) + 1, len(chain.after)), np.int32)
        self._shares[:-1, head.columns] = head.entries
        self.walls: list[tuple[Integers, Integers]] = []
        self.growth = np.zeros((2, 0), int)
        self._set_releases()

        first = np.full(len(joining.rate), ONE)
        if joining.form in (CLOSED, POPAN):
            first = joining.rest[:, 0] if joining.form == POPAN else first
            self.weight = np.column_stack([first, joining.rate])
        else:
            self.weight = np.column_stack([first, 0 * joining.rate])
            _ = self.present
        self.arrivals = self._times(self.weight[..., None], self._shares[joining.started])

    def _set_releases(self) -> None:
        """Tabulate, by variant and state, being missed and being seen; the last is no survey."""
        look = self.observation
        n = len(self._after)
        is_missed = look.columns == NOT_SEEN
        self._missed = np.zeros((len(look.entries) + 1, n), np.int32)
        self._missed[:-1, look.rows[is_missed]] = look.entries[:, is_missed]
        self._missed[-1] = ONE
        # By the state found and the state left. The sum keeps the digits that 1 - missed loses.
        rows = look.rows[~is_missed]
        columns = look.columns[~is_missed]
        pairs, pair = np.unique(rows * n + self._after[rows, columns], return_inverse=True)
        seen = self._gather(look.entries[:, ~is_missed], pair, len(pairs))
        self._caught = ChainStep((n, n), pairs // n, pairs % n, np.vstack([seen, 0 * seen[:1]]))

    def _gather(self, values: Integers, target: Integers, n: int) -> Integers:
        cells = np.arange(values.shape[1])
        ones = np.full((len(values), 1), ONE)
        return sum_products(self._tape, values, ones, (cells, 0 * cells, target), n)

    def _sum(self, values: Integers) -> Integers:
        return self._gather(values, np.zeros(values.shape[1], int), 1)[:, 0]

    def _times(self, a: Integers, b: Integers, plus: Integers | int = ZERO) -> Integers:
        a, b, c = np.broadcast_arrays(a, b, plus)
        left = np.column_stack([c.ravel(), a.ravel()])
        right = np.column_stack([np.full(b.size, ONE), b.ravel()])
        both = np.arange(2)
        return sum_products(self._tape, left, right, (both, both, 0 * both), 1).reshape(a.shape)

    def _over(self, a: Integers, b: Integers) -> Integers:
        a, b = np.broadcast_arrays(a, b)
        return self._tape.run(_trace.quotients, int32(a).ravel(), int32(b).ravel()).reshape(a.shape)

    def _raised(self, a: Integers, power: Integers) -> Integers:
        return a if (power == ONE).all() else self._tape.run(_trace.powers, int32(a), int32(power))

    def _excess(self, a: Integers, b: Integers) -> Integers:
        """Give a - b, or 0 if that is more."""
        difference = self._times(b, np.array(self._joining.minus_one), a)
        return self._tape.run(_trace.powers, int32(difference), int32(np.full(len(a), ONE)))

    def _through(self, numbers: Integers, step: ChainStep, variants: Integers) -> Integers:
        terms = step.rows, np.arange(len(step.rows)), step.columns
        return sum_products(self._tape, numbers, step.entries[variants], terms, step.shape[1])

    def _unseen(self, numbers: Integers, t: int) -> Integers:
        states = np.arange(len(self._after))
        terms = states, states, self._after[:, NOT_SEEN]
        missed = self._missed[self._joining.observed[:, t]]
        return sum_products(self._tape, numbers, missed, terms, len(self._after))

    @cached_property
    def present(self) -> Integers:
        """All animals, marked or not, by (group, occasion, state). None is removed."""
        joining = self._joining
        by_occasion = [self._times(self.weight[:, :1], self._shares[joining.started[:, 0]])]
        for t in range(joining.rate.shape[1]):
            caught = self._through(by_occasion[t], self._caught, joining.observed[:, t])
            released = self._times(caught, np.array(ONE), self._unseen(by_occasion[t], t))
            moved = self._through(released, self.transition, joining.moved[:, t])
            moved[:, ~joining.is_alive] = ZERO
            if joining.form not in (CLOSED, POPAN):
                before = self._sum(by_occasion[t])
                self.weight[:, t + 1] = self._joiners(before, self._sum(moved), t)
            shares = self._shares[joining.started[:, t + 1]]
            by_occasion.append(self._times(self.weight[:, t + 1, None], shares, moved))
        return np.stack(by_occasion, axis=1)

    def _joiners(self, before: Integers, survivors: Integers, t: int) -> Integers:
        joining = self._joining
        rate = joining.rate[:, t]
        length = joining.length[:, t]
        is_unit = (length == ONE).all()
        if joining.form == SENIORITY:
            raised = self._raised(rate, length)
            rest = joining.rest[:, t] if is_unit else self._excess(0 * rate + ONE, raised)
            return self._times(survivors, self._over(rest, raised))
        if joining.form == GROWTH:
            wanted = self._times(before, self._raised(rate, length))
            joiners = self._excess(wanted, survivors)
            self.walls.append((wanted, self._times(joiners, np.array(ONE), survivors)))
            self.growth = np.hstack([self.growth, [wanted, survivors]])
            return joiners
        if is_unit:
            return self._times(before, rate)
        survival = self._raised(self._over(survivors, before), joining.inverse[:, t])
        growth = self._raised(self._times(rate, np.array(ONE), survival), length)
        return np.where(rate == ZERO, ZERO, self._excess(self._times(before, growth), survivors))

    @cached_property
    def waiting(self) -> Integers:
        """Those not yet seen as each occasion begins, by (group, occasion, state)."""
        joining = self._joining
        by_occasion = [self.arrivals[:, 0]]
        for t in range(joining.rate.shape[1]):
            unseen = self._unseen(by_occasion[t], t)
            moved = self._through(unseen, self.transition, joining.moved[:, t])
            moved[:, ~joining.is_alive] = ZERO
            by_occasion.append(self._times(self.arrivals[:, t + 1], np.array(ONE), moved))
        return np.stack(by_occasion, axis=1)

    @cached_property
    def ever_seen(self) -> Integers:
        """By group, the sum of all first captures."""
        seen = self._gather(self._caught.entries, self._caught.rows, len(self._after))
        waiting, caught = (
            x.reshape(len(self.weight), -1) for x in (self.waiting, seen[self._joining.observed])
        )
        cells = np.arange(self.waiting[0].size)
        return sum_products(self._tape, waiting, caught, (cells, cells, 0 * cells), 1)[:, 0]

    @cached_property
    def ever_present(self) -> Integers:
        """By group, the sum of all who join."""
        return self._sum(self.weight)

    def start(self, first: Integers, given_event: bool) -> tuple[ChainStep, Integers]:
        """Give the weights by (state, first event), and their variants by (class, occasion)."""
        joining = self._joining
        look = self.observation
        n = self.weight.shape[1]
        places, variant = np.unique(joining.group * n + first, return_inverse=True)
        group = places // n
        t = places % n
        kept = look.columns != NOT_SEEN
        states = look.rows[kept]
        events = look.columns[kept]
        emitted = look.entries[joining.observed[group, t]][:, kept]
        weights = self._times(self.waiting[group, t][:, states], emitted)
        if given_event:
            weights = self._over(weights, self._gather(weights, events, look.shape[1])[:, events])
        started = np.where(np.arange(n) == first[:, None], variant[:, None], -1)
        return ChainStep(look.shape, states, events, weights), started
