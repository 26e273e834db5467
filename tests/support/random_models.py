"""Randomly drawn families, formulas and data."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import oracle
from oracle import Animal, Oracle

import bayesdemog as bd

FORMULAS = [
    "1",
    "time",
    "state",
    "state:to",
    "sex + state",
    "bins(age, [0, 1, 2.5])",
    "cohort",
    "mass",
    "fat + sex",
    "(1|time)",
]


def _row(rng, targets, names):
    """Draw a row with structural zeros, numbers, and often several parameters."""
    chosen = [str(x) for x in rng.permutation(targets)[: rng.integers(1, 4)]]
    if len(chosen) == 1:
        return {chosen[0]: 1.0}
    row = {chosen[0]: "*"}
    for to in chosen[1:]:
        row[to] = str(rng.choice(names)) if rng.random() < 0.8 else float(rng.choice([0, 0.25]))
    return row


def _steps(rng, sources, ends, names, leave_out):
    steps = []
    if rng.random() < 0.5:
        middle = ["m1", "m2", *ends[:1]]
        steps.append({s: _row(rng, middle, names) for s in sources})
        sources = sorted({to for row in steps[0].values() for to in row} - set(ends))
        leave_out = 0
    return [*steps, {s: _row(rng, ends, names) for s in sources if rng.random() >= leave_out}]


def draw_family(rng):
    living = ["a", "b", "c"][: rng.integers(1, 4)]
    states, events = [*living, "dead"], ["0", "1", "2", "x"][: rng.integers(2, 5)]
    survive = {s: {s: "survival", "dead": "*"} for s in living}
    family = {
        "states": states,
        "events": events,
        "transition": [survive, *_steps(rng, living, states, ["move", "swap"], 0.2)],
        "observation": _steps(
            rng, states[: len(living) + rng.integers(2)], events, ["p", "q"], 0.1
        ),
        "per_unit_time": ["survival"],
    }
    if rng.random() < 0.5:
        return family | {"first_state": {e: str(rng.choice(living)) for e in events[1:]}}
    return family | {"initial": _row(rng, living, ["share"])}


@dataclass
class Case:
    family: dict
    animals: list
    intervals: list
    formulas: dict
    fixed: list  # (parameter, time, value)

    def model(self):
        rules = [{"parameter": p, "where": f"time == {t}", "value": x} for p, t, x in self.fixed]
        histories = oracle.read(self.animals, self.intervals)
        return bd.Model(self.family, histories, self.formulas, fixed=rules)

    def fixed_value(self, parameter, variables):
        return next((x for p, t, x in self.fixed if (p, t) == (parameter, variables["time"])), None)

    def oracle(self, model, values):
        rate = oracle.labelled_rates(model, values, self.fixed_value)
        return Oracle(self.family, rate, self.intervals)

    def is_possible(self, animal):
        def rate(parameter, variables):
            fixed = self.fixed_value(parameter, variables)
            return 0.2 if fixed is None else fixed

        return Oracle(self.family, rate, self.intervals).likelihood(animal) > 1e-14


def _draw_animal(rng, events, n):
    first = rng.integers(n)
    later = rng.choice([*events, "0", "."], n - first - 1).tolist()
    animal = Animal(["0"] * first + [str(rng.choice(events[1:])), *later], int(rng.integers(1, 4)))
    animal.age = float(rng.integers(3))
    animal.traits = {
        "sex": str(rng.choice(["f", "m"])),
        "mass": round(rng.normal(), 2),
        "fat": rng.normal(size=n).round(2).tolist(),
    }
    animal.lost = bool(rng.random() < 0.15)
    if rng.random() < 0.2:
        animal.censored = int(rng.integers(animal.sightings[-1], n))
    return animal


def draw_case(seed, complete=False):
    """Draw a valid model. If `complete`, its data are all possible histories of one release."""
    rng = np.random.default_rng(seed)
    while True:
        family, n = draw_family(rng), int(rng.integers(3, 5 if complete else 6))
        try:
            parameters = bd.Family(**family).parameters
        except bd.BayesdemogError:  # such as an initial state that is never seen
            continue
        choices = FORMULAS[:4] if complete else FORMULAS
        formulas = {name: str(rng.choice(choices)) for name in parameters}
        fixed = [("survival", 1, float(rng.choice([0, 0.5, 1])))] * (rng.random() < 0.4)
        fixed += [("move", 0, float(rng.choice([0, 0.3])))] * ("move" in parameters and seed % 2)
        intervals = rng.choice([1, 1, 0.5, 2], n - 1).tolist()
        case = Case(family, [], intervals, formulas, fixed)
        if complete:
            firsts = family["events"][1:] if "initial" in family else ["1"]
            later = [family["events"]] * (n - 1)
            later[1] = ["."] if rng.random() < 0.3 else later[1]
            animals = [Animal(list(events)) for events in product(firsts, *later)]
        else:
            animals = [_draw_animal(rng, family["events"], n) for _ in range(25)]
        case.animals = [animal for animal in animals if case.is_possible(animal)]
        case.impossible = [animal for animal in animals if not case.is_possible(animal)]
        if len(case.animals) < 3:
            continue
        try:
            model = case.model()
        except bd.BayesdemogError as error:
            if "no row meets" in str(error) or "is constant or is determined" in str(error):
                continue
            raise
        if model._definition.likelihood.n_coefficients:
            return case, model, rng


def rates_at(model, coefficients):
    return {
        name: rates.values(coefficients)
        for name, rates in model._definition.likelihood.rates.items()
    }
