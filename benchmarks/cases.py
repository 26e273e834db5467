"""The models that are timed, and their data in the form that the peers take.

A peer gets the logit of each rate, so it is spared the linear predictors and hierarchies that
our time includes. Only the model with a covariate for each animal is in coefficients.
"""

import os
import sys
from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

import bayesdemog as bd

MODELS = Path(__file__).parents[1] / "models"
ONE, ZERO = -2, -1  # the last two factors, after the rates and their complements


class Case(NamedTuple):
    model: bd.Model
    form: str  # which of the peers' programs it takes
    data: dict
    point: np.ndarray
    log_likelihood: float  # ours, at that point


def shipped(name: str) -> bd.Model:
    return bd.load_analysis(MODELS / f"{name}.toml").model


def real_data(name: str) -> Path:
    if "BAYESDEMOG_DATA" not in os.environ:
        sys.exit(f"Set BAYESDEMOG_DATA to the folder that has {name}; see docs/validation.md.")
    return Path(os.environ["BAYESDEMOG_DATA"], name)


def events_of(model: bd.Model) -> np.ndarray:
    """Give the codes as numbers, and -1 once an animal is censored."""
    table = model.histories.to_frame()
    events = table.filter(like="occasion_").to_numpy(int)
    ends = pd.to_numeric(table["censored"]).to_numpy() if "censored" in table else [np.nan]
    return np.where(np.arange(events.shape[1]) > np.c_[ends], -1, events)


def span(events: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the first and last sighting."""
    return (events > 0).argmax(axis=1), (np.arange(events.shape[1]) * (events > 0)).max(axis=1)


def random_rates(model: bd.Model) -> tuple[np.ndarray, dict]:
    """Give a logit for each row of the designs, and those rows of each parameter."""
    rng = np.random.default_rng(0)
    rates = {
        name: rng.normal(0.5, 0.5, len(model.design(name))) for name in model.family.parameters
    }
    for (
        name,
        own,
    ) in model._definition.likelihood.rates.items():  # rates that a formula ties must be equal
        _, first, tied = np.unique(own.predictors[:, 0], return_index=True, return_inverse=True)
        rates[name] = rates[name][first][tied]
    return np.concatenate(list(rates.values())), {name: expit(x) for name, x in rates.items()}


def rate_finder(model: bd.Model) -> Callable:
    """Give a function from a rate's labels to its place among the factors, and its complement's."""
    tables, n = {}, 0
    for name in model.family.parameters:
        tables[name] = list(enumerate(model.design(name).to_dict("records"), n))
        n += len(tables[name])

    def fits(label: object, value: object) -> bool:
        if str(label).startswith("["):
            low, high = map(float, label[1:-1].split(","))
            return low <= value < high
        return pd.isna(label) or label == value

    def find(name: str, **labels: object) -> tuple[int, int]:
        for place, row in tables[name]:
            if all(fits(row.get(key), value) for key, value in labels.items()):
                return place, n + place
        return ZERO, ONE  # no animal can reach it, or it is fixed at zero

    return find


def multistate(
    model: bd.Model, classes: np.ndarray, states: np.ndarray, moves: dict, looks: dict
) -> dict:
    """Pool the histories. A cell, by (class, occasion, row, column), is a product."""
    table = np.column_stack([classes, states, events_of(model)])
    rows, counts = np.unique(table, axis=0, return_counts=True)

    def dense(cells: dict) -> np.ndarray:
        factors = np.full((*np.max(list(cells), axis=0) + 1, 3), ONE)
        factors[..., 0] = ZERO
        for key, own in cells.items():
            factors[key][: len(own)] = own
        return factors

    first, last = span(rows[:, 2:])
    return {
        "classes": rows[:, 0], "states": rows[:, 1], "events": rows[:, 2:], "counts": counts,
        "first": first, "last": last, "moves": dense(moves), "looks": dense(looks),
    }  # fmt: skip


def marion() -> Case:
    """The state is 7 * (tags - 1) + stage: ages 0 to 4, breeder, nonbreeder."""
    model = shipped("marion_fixed_effects")
    rate, moves, looks = rate_finder(model), {}, {}
    for place, t in product(range(3), range(39)):
        year = {name: rate(name, time=1983 + t, tagloc=place) for name in model.family.parameters}
        lost, kept = year["tag_loss"]
        never, older = (ZERO, ONE), year["survival_nonbreeder"][0]
        stages = [
            (year["survival_pup"][0], never, 1),
            (older, never, 2),
            (older, year["recruitment_at_3"], 3),
            (older, year["recruitment_at_4"], 4),
            (older, (ONE, ZERO), 6),
            (year["survival_breeder"][0], year["breeding_after_breeding"], 6),
            (older, year["breeding_after_skipping"], 6),
        ]
        for stage, (survival, (breeds, waits), otherwise) in enumerate(stages):
            for before, after, tags in [(0, 0, kept), (7, 0, lost), (7, 7, kept)]:
                moves[place, t, before + stage, after + 5] = survival, breeds, tags
                moves[place, t, before + stage, after + otherwise] = survival, waits, tags
        periods = [year[f"detection_{x}"] for x in ("breeder", "odd_weeks", "even_weeks")]
        for tags in (0, 1):
            codes = [0, *range(1 + tags, 15, 2)]
            for code, seen in zip(codes, ["", "MUE", "MU", "ME", "M", "UE", "U", "E"], strict=True):
                chances = [p[name not in seen] for p, name in zip(periods, "MUE", strict=True)]
                looks[place, t, code, 7 * tags + 5] = chances
                for stage in (0, 1, 2, 3, 4, 6) * (seen in ("", "M")):
                    looks[place, t, code, 7 * tags + stage] = [
                        year["detection_nonbreeder"][not seen]
                    ]
    events = events_of(model)
    states = 7 * (events[np.arange(len(events)), span(events)[0]] - 7)
    places = model.histories.covariates["tagloc"].to_numpy(int)
    point, rates = random_rates(model)
    data = multistate(model, places, states, moves, looks)
    return Case(model, "multistate", data, point, model.log_likelihood(rates))


def macquarie() -> Case:
    """Simulated seals. A class is a cohort at a location."""
    model = shipped("macquarie_breeding")
    rate, moves, looks = rate_finder(model), {}, {}
    where, locations = pd.factorize(model.histories.covariates["location"])
    for cohort, place, t in product(range(7), range(3), range(18)):
        for i, state in enumerate(["PB", "B1", "EB", "ENB"]):
            key = 3 * cohort + place, t
            labels = {"state": state, "age": t - cohort, "time": 1993 + t}
            lives, _ = rate("survival", **labels)
            breeds, waits = rate("breeding" if i else "recruitment", **labels)
            moves[*key, i, 2 if i else 1], moves[*key, i, 3 if i else 0] = (
                (lives, breeds),
                (lives, waits),
            )
            seen, missed = rate("detection", location=locations[place], **labels)
            known, unknown = rate("assignment", **labels)
            if state == "PB" and not 3 <= t - cohort < 7:
                known, unknown = (ONE, ZERO) if t - cohort < 3 else (ZERO, ONE)
            partly, not_at_all = (
                rate("partial_assignment", age=t - cohort) if i in (1, 2) else (ZERO, ONE)
            )
            looks[*key, 0, i], looks[*key, 2, i] = [missed], [seen, unknown, not_at_all]
            looks[*key, 4, i] = seen, unknown, partly
            looks[*key, (1, 3, 3, 4)[i], i] = seen, known
    point, rates = random_rates(model)
    for row, age in enumerate((3, 4)):  # the peers' is a share of what assignment leaves
        rates["partial_assignment"][row] *= expit(
            -point[rate("assignment", state="B1", age=age)[0]]
        )
    classes = 3 * span(events_of(model))[0] + where
    data = multistate(model, classes, 0 * classes, moves, looks)
    return Case(model, "multistate", data, point, model.log_likelihood(rates))


def pups() -> Case:
    """Simulated pups, of which no two share a rate of their mothers'."""
    model = shipped("cape_shirreff_pups")
    events = events_of(model)
    point, rates = random_rates(model)
    data = {"events": events, "period": np.digitize(np.arange(96), [7, 20])}
    return Case(model, "pups", data, point, model.log_likelihood(rates))


def simulated_birds(n: int, slope: float, n_occasions: int = 20) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    mass, first = rng.normal(size=n), rng.integers(n_occasions - 1, size=n)
    events, alive = np.zeros((n, n_occasions), np.uint8), np.zeros(n, bool)
    for t in range(n_occasions):
        alive = alive & (rng.random(n) < expit(1.4 + slope * mass)) | (first == t)
        events[:, t] = alive & (rng.random(n) < 0.6) | (first == t)
    table = pd.DataFrame({"ch": (events + ord("0")).view(f"S{n_occasions}")[:, 0].astype(str)})
    return table.assign(mass=mass) if slope else table


def own_covariates(n: int) -> bd.Model:
    birds = bd.read_histories(simulated_birds(n, 0.5), start=0)
    return bd.Model("cjs", birds, {"survival": "mass + time", "detection": "time"})


def birds() -> Case:
    model = own_covariates(10_000)
    point = np.random.default_rng(0).normal(0.5, 0.5, 39)
    rows = model.design("survival")
    survival = expit(point[rows["time"]] + point[-1] * rows["mass"])
    ours = model.log_likelihood({"survival": survival, "detection": expit(point[19:38])})
    events = events_of(model)
    first, last = span(events)
    between = (np.arange(20) > first[:, None]) & (np.arange(20) <= last[:, None])
    data = {
        "mass": model.histories.covariates["mass"].to_numpy(), "first": first, "last": last,
        "seen": (between & (events > 0)).sum(axis=0)[1:],
        "missed": (between & (events == 0)).sum(axis=0)[1:],
    }  # fmt: skip
    return Case(model, "birds", data, point, ours)


CASES = {"marion": marion, "macquarie": macquarie, "birds": birds, "pups": pups}
