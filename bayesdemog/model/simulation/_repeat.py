"""Simulate new histories for the animals of a model."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from bayesdemog.data.histories import Records, without_dates_of_death
from bayesdemog.hmm.paths import simulate
from bayesdemog.model.definition import Definition


def simulate_again(
    definition: Definition, rates: Mapping[str, ArrayLike], seed: int | np.random.Generator | None
) -> Records:
    """See `Model.simulate`."""
    likelihood = definition.likelihood
    frequency = definition.records.frequency
    classes = np.repeat(likelihood.class_of, frequency)
    first_events = np.repeat(likelihood.first_events, frequency)
    probabilities = likelihood.probabilities(rates)
    events = simulate(
        likelihood.chain.for_simulating,
        probabilities,
        classes,
        first_events,
        np.random.default_rng(seed),
    )
    animals = without_dates_of_death(definition.records).one_by_one()
    return replace(
        animals,
        notes=("These histories are simulated.",),
        events=events,
        lost=np.zeros(len(events), bool),
        censored=animals.last,
        source="the simulated data",
        lines=np.arange(1, len(events) + 1),
        unit="row",
    )
