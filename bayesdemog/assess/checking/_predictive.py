"""Predictive checks: do histories simulated from the model look like the data?"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemog.assess.checking._discrepancies import (
    CHECKS,
    CHECKS_OF_DEATHS,
    Counts,
    count,
    measure,
)
from bayesdemog.assess.checking._follow_up import with_follow_up
from bayesdemog.base import (
    BayesdemogError,
    Draws,
    Floats,
    Integers,
    notebook_html,
    table_text,
    validate,
    within,
)
from bayesdemog.data.histories import Records
from bayesdemog.families import PLAIN_FAMILY
from bayesdemog.hmm.paths import Evaluator, Matrices, add_sightings, expected_counts, first_captures
from bayesdemog.model import Fit, Model, definition_of, results_of
from bayesdemog.model.definition import Definition, labelled, unlabelled
from bayesdemog.model.design import Draft
from bayesdemog.model.fit import Results
from bayesdemog.model.inference import draw_prior

_FLAG_BELOW = 0.025


def check_rows(
    observed: pd.DataFrame, replicated: pd.DataFrame, meanings: Mapping[str, Sequence[str]]
) -> pd.DataFrame:
    """Summarise measures (draws, checks). `meanings` say what a high and a low one suggest."""
    # A tie counts half, so that a check with nothing to measure has p = 0.5.
    p = (replicated > observed).mean() + (replicated == observed).mean() / 2
    flags = [
        high if p[name] < _FLAG_BELOW else low if p[name] > 1 - _FLAG_BELOW else ""
        for name, (high, low) in meanings.items()
    ]
    return pd.DataFrame(
        {"observed": observed.mean(), "replicated": replicated.mean(), "p": p, "flag": flags}
    )


@dataclass(frozen=True, repr=False)
class PredictiveChecks:
    """See `check_predictions`."""

    draws: xr.Dataset
    meanings: Mapping[str, Sequence[str]]

    @property
    def table(self) -> pd.DataFrame:
        """For each check, the mean ``observed`` and ``replicated``, ``p``, and any ``flag``."""
        observed, replicated = (self.draws[name].to_pandas() for name in ("observed", "replicated"))
        return check_rows(observed, replicated, self.meanings)

    @property
    def events(self) -> pd.DataFrame:
        """The count of each event on each occasion after marking, with its 95% predicted range."""
        replicated = self.draws["replicated_events"]
        lower, upper = replicated.quantile([0.025, 0.975], "draw").drop_vars("quantile")
        figures = {"predicted": replicated.mean("draw"), "lower": lower, "upper": upper}
        return xr.Dataset({"observed": self.draws["observed_events"], **figures}).to_dataframe()

    def __repr__(self) -> str:
        return table_text(self.table.reset_index())

    def _repr_html_(self) -> str:
        return notebook_html("Predictive checks", self.table.reset_index())


def check_predictions(
    subject: Fit | Model, *, draws: int = 400, seed: int | None = 0
) -> PredictiveChecks:
    """Compare the data with histories simulated for the same animals.

    Parameters
    ----------
    subject : Fit or Model
        A fit by NUTS gives posterior predictive checks, and one by maximum likelihood
        simulates at its estimates. A model gives prior predictive checks.
    draws : int
        The number of simulated data sets.
    seed : int, optional

    Returns
    -------
    PredictiveChecks
        ``table`` has a row for each check: the Freeman-Tukey distances of the
        ``m_array`` and of the ``events`` by occasion, and z-scores for ``transience``,
        ``trap_dependence`` and a trend with ``time_since_marking``. ``p`` is the share of
        replicates above the data, and ``flag`` says what an extreme one suggests.
        ``events`` has the counts, and ``draws`` all that the two tables come from.
    """
    if not isinstance(subject, Model | Fit):
        raise BayesdemogError("check_predictions takes a Fit, or a Model for its priors.")
    found = results_of(subject) if isinstance(subject, Fit) else definition_of(subject)
    return predictive_checks(found, validate(Draws, {"draws": draws, "seed": seed}))


def predictive_checks(subject: Results | Definition, settings: Draws) -> PredictiveChecks:
    """See `check_predictions`."""
    rng = np.random.default_rng(settings.seed)
    if isinstance(subject, Results):
        model, some = subject.model, subject.some_draws(settings.draws)
        coefficients = some[np.arange(settings.draws) % len(some)]
    else:
        model, coefficients = subject, draw_prior(subject, settings.draws, rng)[0]

    data = with_follow_up(model.histories, rng)
    real = count(data.events, data.last, data.frequency, len(data.codes))
    observed, replicated, events = [], [], []
    for counts, expected in _replicates(model, data, coefficients, rng):
        observed.append(measure(real, *expected))
        replicated.append(measure(counts, *expected))
        events.append(counts.events[1:, 1:])
    further = subject.further_checks(settings.draws, rng) if isinstance(subject, Results) else {}
    usual = CHECKS_OF_DEATHS if model.family.name in PLAIN_FAMILY.values() else CHECKS
    meanings = usual | {name: (x.high, x.low) for name, x in further.items()}
    dims = "draw", "check"
    variables: dict[str, Any] = {
        "observed": (dims, np.column_stack([observed, *(x.observed for x in further.values())])),
        "replicated": (
            dims,
            np.column_stack([replicated, *(x.replicated for x in further.values())]),
        ),
        "observed_events": (("time", "event"), real.events[1:, 1:]),
        "replicated_events": (("draw", "time", "event"), events),
    }
    coords = {
        "check": list(meanings),
        "time": data.occasions[1:].to_numpy(),
        "event": list(data.codes[1:]),
    }
    return PredictiveChecks(xr.Dataset(variables, coords), meanings)


def _replicates(
    model: Definition, data: Records, coefficients: Floats, rng: np.random.Generator
) -> Iterator[tuple[Counts, tuple[Floats, Floats]]]:
    """Give, for each draw, the counts of a simulated data set and those that the draw expects."""
    likelihood = model.likelihood
    chain, link, classes = likelihood.chain, likelihood.link, likelihood.class_of
    if data.lost.any() or data is not model.histories:
        # A loss follows a capture, so a replicate cannot keep it in place. It draws its own.
        with within("To replicate losses or deaths, the model must follow those animals further"):
            draft = model.draft(replace(data, lost=np.zeros_like(data.lost)))
            coefficients = _carried_over(model, draft, coefficients)
        chain, link, classes = draft.wiring.chain, draft.wiring.link, draft.variables.class_of
    evaluator, kept = Evaluator(chain, link), _shares_released(data)
    exits = _exit_events(data)
    class_events = np.full(len(chain.first), -1)
    if not chain.first_sighting:
        class_events[classes] = data.first_events
    sizes = np.bincount(classes, data.frequency).astype(float)
    classes, first_events = (np.repeat(x, data.frequency) for x in (classes, data.first_events))
    for draw in coefficients:
        events, states = first_captures(
            chain, evaluator.probabilities(draw), classes, first_events, rng
        )
        add_sightings(matrices := evaluator.matrices(draw), classes, states, events, rng)
        last = (
            _lose(events, chain.last[classes], kept, exits, rng)
            if data.lost.any()
            else chain.last[classes]
        )
        counts = count(events, last, np.ones(len(events), np.int64), len(data.codes))
        matrices = _ending_at(matrices, exits)
        yield counts, expected_counts(matrices, sizes, class_events, kept)


def _exit_events(data: Records) -> Integers:
    return np.flatnonzero([code in data.exits for code in data.codes])


def _ending_at(matrices: Matrices, exits: Integers) -> Matrices:
    """Send the animals that have these events to one more state, from which nothing follows."""
    if not len(exits):
        return matrices
    after, start, observation = (
        np.pad(x, ((0, 1), (0, 0)), constant_values=filler)
        for x, filler in (
            (matrices.after, len(matrices.after)),
            (matrices.start_cell, -1),
            (matrices.observation_cell, -1),
        )
    )
    after[:, exits] = len(matrices.after)
    return matrices._replace(after=after, start_cell=start, observation_cell=observation)


def _carried_over(model: Definition, draft: Draft, coefficients: Floats) -> Floats:
    likelihood = model.likelihood
    for name, parameter in model.parameters.items():
        has_basis = any(x.formula.structured or x.formula.gaps for x in parameter.parts) or any(
            c.function in ("poly", "bs") for x in parameter.parts for c in x.formula.components
        )
        old, new = (
            [x.labels for x in y.terms if x.parameter == name] for y in (likelihood, draft.design)
        )
        if old != new or (
            has_basis and len(likelihood.rates[name].table) != len(draft.rates[name].table)
        ):
            raise BayesdemogError(
                f"they would reach rates of {name} that the fit does not define. Use wider "
                "classes, or powers in place of poly and bs."
            )
    sds = np.zeros((len(coefficients), sum(term.is_random for term in likelihood.terms)))
    return unlabelled(draft.design, labelled(likelihood, coefficients, sds, ("draw",)))


def _shares_released(data: Records) -> Floats:
    """Give the share of new and of marked animals that were released, by occasion of capture.

    An event that ends every history is no loss by chance, and does not count.
    """
    record, t = ((data.events > 0) & ~np.isin(data.events, _exit_events(data))).nonzero()
    cell = (t > data.first[record]) * data.n_occasions + t
    is_lost = data.lost[record] & (t == data.last[record])
    caught, lost = (
        np.bincount(cell, data.frequency[record] * x, 2 * data.n_occasions) for x in (1, is_lost)
    )
    return (1 - lost / caught.clip(1)).reshape(2, -1)


def _lose(
    events: Integers,
    last: Integers,
    kept: Floats,
    exits: Integers,
    rng: np.random.Generator,
) -> Integers:
    """Remove animals on capture, erasing their later events; give each one's last occasion."""
    seen = events > 0
    is_lost = seen & (
        rng.random(events.shape) >= np.where(seen.cumsum(axis=1) > 1, kept[1], kept[0])
    )
    is_lost |= np.isin(events, exits)
    events[is_lost.cumsum(axis=1) > is_lost] = 0
    return np.where(is_lost.any(axis=1), is_lost.argmax(axis=1), last)
