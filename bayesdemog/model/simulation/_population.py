"""Simulate a whole population that animals join, and keep the histories of those that are seen."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesdemog.base import BayesdemogError, Floats
from bayesdemog.data.histories import Records
from bayesdemog.families.grammar import Grammar
from bayesdemog.hmm.chain import CLOSED, ONE, ZERO
from bayesdemog.hmm.paths import simulate_population
from bayesdemog.model.design import Draft

ABUNDANCE = "abundance"  # in the column `parameter` of the truth


def draw_population(
    grammar: Grammar, animals: Records, draft: Draft, values: Floats, rng: np.random.Generator
) -> tuple[Records, pd.DataFrame]:
    """Give the animals seen, and the true numbers. `values` has each entry of the layout."""
    entries = np.select([values == 0, values == 1], [ZERO, ONE], 2 + np.arange(len(values)))
    chain = draft.layout.chain(entries, 2 + len(values))
    assert chain.joining
    events, states = simulate_population(
        chain, chain.joining, np.append([0.0, 1.0], values), draft.variables.class_of, rng
    )
    seen = np.flatnonzero((events > 0).any(axis=1))
    if not len(seen):
        raise BayesdemogError("No simulated animal was seen. Raise the population or detection.")

    names = np.array([grammar.state_name(state) for state in grammar.states], object)
    living = list(dict.fromkeys(names[chain.joining.is_alive]))
    by_state = {x: np.append(names == x, False)[states].sum(axis=0) for x in living}
    truth = [{"truth": len(events)}]
    if chain.joining.form != CLOSED or len(living) > 1:
        for t, time in enumerate(animals.occasions):
            truth.append({"time": time, "truth": sum(x[t] for x in by_state.values())})
            if len(living) > 1:
                truth += [{"time": time, "state": x, "truth": by_state[x][t]} for x in living]
    table = pd.DataFrame(truth, dtype=object).astype({"truth": float})
    kept = replace(animals, events=events).take(seen)
    return replace(kept, lines=np.arange(1, len(seen) + 1)), table
