"""A second implementation of the likelihood, from a family's declaration, for tests to trust.

It shares no code with the package: dense matrices, and a sum over every path of states.
"""

import warnings
from dataclasses import dataclass, field
from itertools import product

import numpy as np
import pandas as pd

import bayesdemog as bd


@dataclass
class Animal:
    events: list
    count: int = 1
    lost: bool = False
    censored: int | None = None
    age: float = 0.0
    traits: dict = field(default_factory=dict)  # a list is a covariate that varies in time

    @property
    def sightings(self):
        return [t for t, event in enumerate(self.events) if event not in ("0", ".")]

    @property
    def first(self):
        return self.sightings[0]

    @property
    def last(self):
        if self.lost:
            return self.sightings[-1]
        return len(self.events) - 1 if self.censored is None else self.censored


def read(animals, intervals=None):
    """Give the animals to the package, on occasions labelled 0, 1, and so on."""
    n = len(animals[0].events)
    rows = []
    for animal in animals:
        row = {"ch": ",".join(animal.events), "freq": animal.count, "lost": animal.lost}
        row |= {"censored": animal.censored, "age_at_marking": animal.age}
        for name, value in animal.traits.items():
            is_varying = isinstance(value, list)
            row |= {f"{name}_{t}": x for t, x in enumerate(value)} if is_varying else {name: value}
        rows.append(row)
    with warnings.catch_warnings(action="ignore", category=bd.BayesdemogWarning):  # random events
        return bd.read_histories(pd.DataFrame(rows), occasions=list(range(n)), intervals=intervals)


@dataclass
class Oracle:
    """`rate(parameter, variables)` gives a probability, for one unit of time."""

    family: dict
    rate: object
    intervals: list

    def row(self, cells, state, variables, interval=1.0):
        out = {}
        for to, cell in cells.items():
            if not isinstance(cell, str):
                out[to] = cell
            elif cell != "*":
                out[to] = self.rate(cell, {**variables, "state": state or to, "to": to})
                if cell in self.family.get("per_unit_time", ()):
                    out[to] **= interval
        rest = max(0.0, 1 - sum(out.values()))
        return out | {to: rest for to, cell in cells.items() if cell == "*"}

    def matrix(self, kind, animal, t):
        ends = self.family["states" if kind == "transition" else "events"]
        interval = self.intervals[t] if kind == "transition" else 1.0
        matrix = []
        for state in self.family["states"]:
            spread = {state: 1.0}
            for number, step in enumerate(self.family[kind]):
                ahead = {}
                for label, weight in spread.items():
                    default = ends[0] if kind == "observation" and number == 0 else label
                    cells = step.get(label, {default: 1.0})
                    row = self.row(cells, label, self.variables(animal, t), interval)
                    for to, chance in row.items():
                        ahead[to] = ahead.get(to, 0.0) + weight * chance
                spread = ahead
            matrix.append([spread.get(label, 0.0) for label in ends])
        return np.array(matrix)

    def variables(self, animal, t):
        traits = {k: x[t] if isinstance(x, list) else x for k, x in animal.traits.items()}
        age = animal.age + sum(self.intervals[animal.first : t])
        trend = sum(self.intervals[:t])
        return {"time": t, "trend": trend, "age": age, "cohort": animal.first, **traits}

    def start(self, animal):
        states, event = self.family["states"], animal.events[animal.first]
        if "first_state" in self.family:
            return np.array([float(self.family["first_state"].get(event) == s) for s in states])
        shares = self.row(self.family["initial"], None, self.variables(animal, animal.first))
        seen = self.matrix("observation", animal, animal.first)[:, 1:]
        if any(
            shares.get(state) and not row.any() for state, row in zip(states, seen, strict=True)
        ):
            raise ZeroDivisionError("P(event | state, seen) is not defined")
        given_seen = seen[:, self.family["events"].index(event) - 1] / seen.sum(axis=1).clip(1e-300)
        return np.array([shares.get(state, 0.0) for state in states]) * given_seen

    def likelihood(self, animal):
        start, later = self.start(animal), range(animal.first + 1, animal.last + 1)
        factors = []
        for t in later:
            factor = self.matrix("transition", animal, t - 1)
            if animal.events[t] != ".":
                event = self.family["events"].index(animal.events[t])
                factor = factor * self.matrix("observation", animal, t)[:, event]
            factors.append(factor)
        paths = np.array(list(product(range(len(start)), repeat=len(later) + 1)))
        chances = start[paths[:, 0]]
        for k, factor in enumerate(factors):
            chances = chances * factor[paths[:, k], paths[:, k + 1]]
        return chances.sum()

    def dense(self, animals):
        """Give the arguments of `forward_scan`."""
        n = len(animals[0].events)
        code = {event: i for i, event in enumerate(self.family["events"])} | {".": -1}
        return (
            np.array([self.start(a) for a in animals]),
            np.array([[self.matrix("transition", a, t) for t in range(n - 1)] for a in animals]),
            np.array([[self.matrix("observation", a, t) for t in range(n)] for a in animals]),
            np.array([[code[event] for event in a.events] for a in animals]),
            np.array([a.last for a in animals]),
        )


def labelled_rates(model, values, is_fixed=lambda parameter, variables: None):
    """Look rates up by the labels that `model.design` gives them, as a reader of results would."""
    tables = {name: model.design(name).to_dict("records") or [{}] for name in values}

    def matches(label, value):
        if isinstance(label, str) and label.startswith("["):
            low, high = map(float, label[1:-1].split(","))
            return low <= value < high
        if pd.isna(label):
            return True
        try:
            return abs(float(label) - float(value)) < 1e-9
        except ValueError:
            return label == value

    def rate(parameter, variables):
        if (fixed := is_fixed(parameter, variables)) is not None:
            return fixed
        found = [
            value
            for row, value in zip(tables[parameter], values[parameter], strict=False)
            if all(matches(label, variables[k]) for k, label in row.items() if k in variables)
        ]
        assert len(found) <= 1, f"the labels of {parameter} are ambiguous"
        return found[0] if found else 0.123  # out of reach, so any value must do

    return rate


def gradient_by_differences(function, point, h=1e-5):
    steps = h * np.eye(len(point))
    return np.array([function(point + step) - function(point - step) for step in steps]) / (2 * h)
