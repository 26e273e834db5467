"""Predictive checks: do histories simulated from the model look like the data?"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemog.assess.checking._discrepancies import MEASURES, freeman_tukey
from bayesdemog.assess.checking._losses import has_patterns_of_the_data
from bayesdemog.assess.checking._remedies import (
    FIRST_CAPTURES,
    meanings_for,
    remedies_for,
    topics_for,
)
from bayesdemog.assess.checking._replicates import Replicator
from bayesdemog.assess.checking._verdict import (
    VERDICT_DRAWS,
    Remedies,
    Verdict,
    check_rows,
    judge,
)
from bayesdemog.base import (
    BayesdemogError,
    DrawSettings,
    Floats,
    notebook_html,
    table_text,
    validate,
)
from bayesdemog.model import Fit, Model, definition_of, results_of
from bayesdemog.model.definition import Definition
from bayesdemog.model.fit import Discrepancy, Results
from bayesdemog.model.inference import draw_prior
from bayesdemog.quantities import CI_PROB, Note, attributes, check_ci_prob, equal_tails, warn

_MOST_CHECKED = 1_000_000  # animals x occasions; of more, a verdict takes a random part


@dataclass(frozen=True, repr=False)
class PredictiveChecks:
    """The data beside histories simulated from a model, as `check_predictions` returns them.

    ``draws`` holds each check's measure of the data and of every replicate.
    """

    draws: xr.Dataset
    meanings: Mapping[str, Sequence[str]]
    ci_prob: float = CI_PROB
    notes: tuple[Note, ...] = ()

    @property
    def table(self) -> pd.DataFrame:
        """For each check, the mean ``observed`` and ``replicated``, ``p``, and any ``flag``."""
        observed = self.draws["observed"].to_pandas()
        replicated = self.draws["replicated"].to_pandas()
        table = check_rows(observed, replicated, self.meanings)
        table.attrs = attributes(None, "", self.notes)
        return table

    @property
    def events(self) -> pd.DataFrame:
        """The count of each event on each occasion after marking, with its predicted range."""
        return counts_beside_replicates(self, "events")

    def __repr__(self) -> str:
        return table_text(self.table.reset_index())

    def _repr_html_(self) -> str:
        return notebook_html("Predictive checks", self.table.reset_index())


def counts_beside_replicates(checks: PredictiveChecks, name: str) -> pd.DataFrame:
    """Give the "events" or the "first_captures" as observed, and as predicted."""
    observed = checks.draws[f"observed_{name}"]
    replicated = checks.draws[f"replicated_{name}"]
    lower, upper = equal_tails(replicated.values, checks.ci_prob)
    figures = {
        "observed": observed,
        "predicted": replicated.mean("draw"),
        "lower": (observed.dims, lower),
        "upper": (observed.dims, upper),
    }
    table = xr.Dataset(figures).to_dataframe()
    table.attrs = {"ci_prob": checks.ci_prob, **attributes(None, "", checks.notes)}
    return table


def check_predictions(
    subject: Fit | Model, *, draws: int = 400, seed: int | None = 0, ci_prob: float = CI_PROB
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
    ci_prob : float
        The probability of the predicted ranges in ``events``. It does not change the flags.

    Returns
    -------
    PredictiveChecks
        ``table`` has a row for each check: the Freeman-Tukey distances of the
        ``m_array`` and of the ``events`` by occasion, and z-scores for ``transience``,
        ``trap_dependence`` and a trend with ``time_since_marking``. With entry it has the
        distance of the ``first_captures`` too. ``p`` is the share of replicates above the data,
        and ``flag`` says what an extreme one suggests. The flags allow for the number of checks,
        so at most 5% of true models get any. ``events`` has the counts, and ``draws`` all that
        the two tables come from.
    """
    if not isinstance(subject, Model | Fit):
        raise BayesdemogError("check_predictions takes a Fit, or a Model for its priors.")
    settings = validate(DrawSettings, {"draws": draws, "seed": seed})
    check_ci_prob(ci_prob)
    if isinstance(subject, Model):
        return predictive_checks(definition_of(subject), settings, ci_prob)
    results = results_of(subject)
    notes = results.passed_on()
    warn(notes)
    return replace(predictive_checks(results, settings, ci_prob), notes=notes)


def judge_fit(
    results: Results, remedies: Remedies | None = None
) -> tuple[Verdict, PredictiveChecks]:
    """Check a fit as its report does. `remedies` are for the checks of any further data."""
    data = results.definition.records
    share = _MOST_CHECKED / (data.n_animals * data.n_occasions)
    result = predictive_checks(
        results, DrawSettings(draws=VERDICT_DRAWS, seed=0), results.ci_prob, share
    )
    topics = topics_for(results.definition.grammar)
    checks = {}
    for name, (high, low) in result.meanings.items():
        if name in topics or name not in MEASURES:
            check = result.draws.sel(check=name)
            observed = check["observed"].values
            checks[name] = Discrepancy(observed, check["replicated"].values, high, low)
    remedies = {**remedies_for(results.definition), **(remedies or {})}
    scope = "the data"
    if share < 1:
        scope = f"a random {result.draws.attrs['n_animals']:,} of the animals"
    return judge(checks, remedies, _unchecked(results.definition), topics, scope), result


def _unchecked(definition: Definition) -> list[str]:
    """Name what the checks of the histories cannot show."""
    grammar = definition.grammar
    unchecked = ["differences between groups of animals"]
    if not (grammar.declaration.joining or grammar.has_known_fates or grammar.has_only_recoveries):
        unchecked.append("the first captures")
    if has_patterns_of_the_data(grammar):
        unchecked.append("the captures within an occasion")
    return unchecked


def predictive_checks(
    subject: Results | Definition,
    settings: DrawSettings,
    ci_prob: float = CI_PROB,
    share: float = 1.0,
) -> PredictiveChecks:
    """Measure the data and their replicates, from a fit or from a model's priors.

    With `share` below 1, that part of the animals is replicated.
    """
    rng = np.random.default_rng(settings.seed)
    if isinstance(subject, Results):
        definition = subject.definition
        coefficients = _coefficients(subject, settings.draws, rng)
    else:
        definition = subject
        coefficients = draw_prior(subject, settings.draws, rng)[0]

    replicator = Replicator(definition, rng, share)
    observed, replicated, events = _measure_histories(replicator, coefficients, settings.draws)
    variables: dict[str, Any] = {
        "observed_events": (("time", "event"), replicator.observed.events[1:, 1:]),
        "replicated_events": (("draw", "time", "event"), events),
    }
    occasions = definition.records.occasions.to_numpy()
    coords: dict[str, Any] = {"time": occasions[1:], "event": list(definition.records.codes[1:])}
    meanings = meanings_for(definition.grammar)
    checks = {
        name: Discrepancy(observed[:, k], replicated[:, k], *meanings[name])
        for k, name in enumerate(MEASURES)
    }
    if definition.grammar.declaration.joining:
        real, again, expected = _first_captures(definition, coefficients, settings.draws, rng)
        checks[FIRST_CAPTURES] = Discrepancy(
            np.array([freeman_tukey(real, x) for x in expected]),
            np.array(list(map(freeman_tukey, again, expected))),
            *meanings[FIRST_CAPTURES],
        )
        variables[f"observed_{FIRST_CAPTURES}"] = ("occasion", real)
        variables[f"replicated_{FIRST_CAPTURES}"] = (("draw", "occasion"), again)
        coords["occasion"] = occasions
    if isinstance(subject, Results):
        checks |= subject.further_checks(settings.draws, rng)

    dims = ("check", "draw")
    variables["observed"] = xr.Variable(dims, [x.observed for x in checks.values()]).T
    variables["replicated"] = xr.Variable(dims, [x.replicated for x in checks.values()]).T
    coords["check"] = list(checks)
    dataset = xr.Dataset(variables, coords, {"n_animals": replicator.n_animals})
    return PredictiveChecks(dataset, {name: (x.high, x.low) for name, x in checks.items()}, ci_prob)


def _coefficients(results: Results, n: int, rng: np.random.Generator) -> Floats:
    """Give up to `n` points at which to simulate."""
    terms = results.definition.likelihood.terms
    if any(term.is_random and "id" in term.variables for term in terms):
        # The most likely effects of animals are shrunk, so alone they would vary too little.
        return results.uncertain(n, rng)
    return results.some_draws(n)


def _measure_histories(
    replicator: Replicator, coefficients: Floats, n: int
) -> tuple[Floats, Floats, Floats]:
    """Measure the data and `n` replicates (draws, measures), and count the replicates' events."""
    tally = replicator.tally
    points = replicator.carried_over(coefficients)
    observed = np.empty((n, len(MEASURES)))
    replicated = np.empty_like(observed)
    events = np.empty((n, *replicator.observed.events[1:, 1:].shape))
    for k, point in enumerate(points):
        expected = replicator.expect(point)
        draws = range(k, n, len(points))
        observed[draws] = tally.measure(replicator.observed, expected.m_array, expected.events)
        for draw in draws:
            counts = replicator.replicate(expected)
            replicated[draw] = tally.measure(counts, expected.m_array, expected.events)
            events[draw] = counts.events[1:, 1:]
    return observed, replicated, events


def _first_captures(
    definition: Definition, coefficients: Floats, n: int, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """Count the first captures by occasion: in the data, in `n` replicates, and as expected.

    Each group keeps its number of animals seen, on which the likelihood is conditional.
    """
    data = definition.records
    likelihood = definition.likelihood
    joining = likelihood.chain.joining
    assert joining
    groups = joining.group[likelihood.class_of]
    sizes = np.bincount(groups, data.frequency, len(joining.observed)).astype(np.int64)
    replicated = np.empty((n, data.n_occasions))
    expected = np.empty_like(replicated)
    for k, point in enumerate(coefficients):
        shares = likelihood.lives.first_caught(likelihood.lives.at_coefficients(point))
        for draw in range(k, n, len(coefficients)):
            expected[draw] = sizes @ shares
            replicated[draw] = rng.multinomial(sizes, shares).sum(axis=0)
    observed = np.bincount(data.first, data.frequency, data.n_occasions).astype(float)
    return observed, replicated, expected
