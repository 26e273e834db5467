"""The probability of each level of a factor, for the animals that lack it."""

import numpy as np
import pandas as pd

from bayesdemog.base import Floats, Integers
from bayesdemog.hmm.paths import Evaluator, add_smoothed
from bayesdemog.model.definition import Definition
from bayesdemog.model.design import known_levels
from bayesdemog.quantities import equal_tails


def hidden_levels(
    definition: Definition, draws: Floats, best: Floats | None, ci_prob: float
) -> list[pd.DataFrame]:
    """Give a table for each partly known factor: estimates at `best`, or means over `draws`."""
    grammar = definition.grammar
    records = definition.records
    likelihood = definition.likelihood
    tables = []
    for trait in grammar.partly_known:
        lacking = np.flatnonzero(known_levels(trait, grammar, records).isna())
        _, firsts, back = np.unique(
            likelihood.history_of[lacking], return_index=True, return_inverse=True
        )
        of_state = np.array([grammar.traits[trait].get(state, "") for state in grammar.states])
        levels = list(dict.fromkeys(filter(None, of_state)))
        points = draws if best is None else np.vstack([best, draws])
        chances = _at_marking(definition, lacking[firsts], points) @ (of_state[:, None] == levels)
        estimate = chances.mean(axis=0) if best is None else chances[0]
        spread = chances[-len(draws) :]
        lower, upper = equal_tails(spread, ci_prob)
        figures = {"estimate": estimate, "sd": spread.std(axis=0), "lower": lower, "upper": upper}
        labels = {
            "variable": trait,
            "id": np.repeat(np.asarray(records.names())[lacking], len(levels)),
            "level": np.tile(levels, len(lacking)),
        }
        tables.append(pd.DataFrame(labels | {k: x[back].ravel() for k, x in figures.items()}))
    return tables


def _at_marking(definition: Definition, lacking: Integers, points: Floats) -> Floats:
    """Give the probabilities (points, records, states) at first capture, given the histories."""
    records = definition.records
    likelihood = definition.likelihood
    n_states = len(definition.grammar.states)
    evaluator = Evaluator(likelihood.chain, likelihood.link)
    classes = likelihood.class_of[lacking].astype(np.int64)
    events = np.ascontiguousarray(records.events[lacking], np.int16)
    probabilities = np.empty((len(points), len(lacking), n_states))
    for k, point in enumerate(points):
        smoothed = np.zeros((*events.shape, n_states))
        add_smoothed(evaluator.matrices(point), classes, events, np.zeros(n_states, bool), smoothed)
        probabilities[k] = smoothed[np.arange(len(lacking)), records.first[lacking]]
    return probabilities
