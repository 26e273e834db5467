"""Populations that animals join, by a sum over every whole life, with no code of the package."""

from dataclasses import dataclass
from itertools import product

import numpy as np

STATES, EVENTS = ["A", "B", "away", "dead"], ["0", "a", "b", "u"]
# Two states that may go unrecorded, and one that is never seen.
FAMILY = {
    "states": STATES,
    "events": EVENTS,
    "initial": {"A": "initial", "B": "*"},
    "transition": [
        {state: {state: "survival", "dead": "*"} for state in STATES[:3]},
        {
            "A": {"B": "moving", "A": "*"},
            "B": {"away": "leaving", "B": "*"},
            "away": {"A": 0.5, "away": "*"},
        },
    ],
    "observation": [
        {"A": {"A": "detection", "0": "*"}, "B": {"B": "detection", "0": "*"}},
        {"A": {"a": 0.7, "u": "*"}, "B": {"b": 0.6, "u": "*"}},
    ],
    "per_unit_time": ["survival"],
}


@dataclass
class World:
    form: str
    rate: np.ndarray  # by interval
    survival: np.ndarray  # of A, B and away
    detection: np.ndarray  # (A or B, unmarked or marked)
    initial: np.ndarray  # the share of A, by occasion
    moving: float
    leaving: float
    intervals: list
    unsurveyed: tuple = ()

    def moves(self, t):
        lives = self.survival ** self.intervals[t]
        table = np.zeros((4, 4))
        table[:3, :3] = lives[:, None] * np.array(
            [[1 - self.moving, self.moving, 0], [0, 1 - self.leaving, self.leaving], [0.5, 0, 0.5]]
        )
        table[:, 3] = 1 - table.sum(axis=1)
        return table

    def shares(self, t):
        return np.array([self.initial[t], 1 - self.initial[t], 0, 0])

    def joiners(self):
        """Give the share of all animals that join just before each occasion."""
        if self.form == "popan":
            return np.append(1 - self.rate.sum(), self.rate)
        weights, there = [1.0], self.shares(0)
        for t, (rate, length) in enumerate(zip(self.rate, self.intervals, strict=True)):
            before, there = there[:3].sum(), there @ self.moves(t)
            survivors = there[:3].sum()
            after = {
                "recruits": before * ((survivors / before) ** (1 / length) + rate) ** length,
                "seniority": survivors / rate**length,
                "growth": before * rate**length,
            }[self.form]
            weights.append(after - survivors)
            there = there + weights[-1] * self.shares(t + 1)
        return np.array(weights) / sum(weights)

    def chance_of(self, event, state, t, is_marked):
        if event == "." or t in self.unsurveyed:
            return 1.0
        seen = self.detection[state, int(is_marked)] if state < 2 else 0.0
        told = {("a", 0): 0.7, ("u", 0): 0.3, ("b", 1): 0.6, ("u", 1): 0.4}
        return 1 - seen if event == "0" else seen * told.get((event, state), 0.0)

    def lives(self, events):
        """Give the chance of some events, and given them that of each (occasion, state)."""
        n, total, where = len(events), 0.0, np.zeros((len(events), 4))
        moves = [self.moves(t) for t in range(n - 1)]
        for joined, weight in enumerate(self.joiners()):
            if set(events[:joined]) - {"0", "."}:
                break
            for path in product(range(4), repeat=n - joined):
                chance = weight * self.shares(joined)[path[0]]
                for t, state in enumerate(path, joined):
                    chance *= moves[t - 1][path[t - joined - 1], state] if t > joined else 1
                    chance *= self.chance_of(
                        events[t], state, t, set(events[:t]) - {"0", "."} != set()
                    )
                    if not chance:
                        break
                total += chance
                where[np.arange(joined, n), path] += chance
        return total, where / total

    def seen(self):
        return 1 - self.lives("0" * (len(self.intervals) + 1))[0]
