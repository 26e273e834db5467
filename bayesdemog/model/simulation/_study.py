"""Simulate a study from its family, its schedule of releases and true values."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field

from bayesdemog.base import BayesdemogError, Floats, Seed, distinct, listing, suggestion, validate
from bayesdemog.data.fates import (
    DEATH_CODE,
    LIVE_SURVEY,
    RECOVERIES,
    as_recoveries,
    with_flags,
)
from bayesdemog.data.histories import NO_SURVEY, Histories, Records
from bayesdemog.families import resolve_family
from bayesdemog.families.builtin import Data
from bayesdemog.families.grammar import SURVEYED, Family, Grammar
from bayesdemog.hmm.chain import over_interval
from bayesdemog.hmm.paths import simulate as draw_events
from bayesdemog.model.design import (
    Draft,
    Parameter,
    Rates,
    align_covariates,
    draft_model,
    in_family_codes,
    parse_statement,
    stack_labels,
)
from bayesdemog.model.priors import RATIO_LINKS
from bayesdemog.model.simulation._population import ABUNDANCE, draw_population
from bayesdemog.model.simulation._releases import Schedule, release
from bayesdemog.model.simulation._truth import Value, parse_values, true_rates


class Study(Schedule):
    """The `[simulation]` table; see `simulate`."""

    values: dict[str, Any] = Field(default_factory=dict)
    seed: Seed | None = None


class Simulation(NamedTuple):
    """Simulated histories, and a table of the true rates behind them, as `simulate` gives."""

    histories: Histories
    truth: pd.DataFrame


def simulate(
    family: str | Mapping[str, Any] | Family,
    releases: Sequence[Mapping[str, Any]],
    values: Mapping[str, Any],
    *,
    n_occasions: int,
    start: str | float | None = None,
    intervals: Sequence[float] | None = None,
    no_survey: Sequence[str | float] = (),
    formulas: Mapping[str, str | Mapping[str, str]] | None = None,
    covariates: Mapping[str, pd.Series | Mapping[Any, Any]] | pd.DataFrame | None = None,
    fixed: Sequence[Mapping[str, Any]] | None = None,
    links: Mapping[str, str] | None = None,
    seed: int | None = None,
) -> Simulation:
    """Simulate a study, as when planning one or checking that a model finds the truth.

    Parameters
    ----------
    family : str, dict or Family
        A built-in family's name, such as "cjs"; a table with a name and options; or a family
        of one's own.
    releases : list of dict
        Each has ``numbers``, a table from occasions to animals marked, and optionally
        their first ``event``, their ``age``, the occasion on which they are
        ``censored``, and ``covariates``. Of a list, each animal draws one at random.
        A closed family, or one with entry, takes ``population``, the number ever present,
        and ``covariates``.
    values : dict
        For each parameter, a probability or a list of tables. A table applies ``where``
        a condition holds. It may give a ``value``, or a table of values ``by`` a
        variable; an expression to ``add`` on the logit; and for a variable, the ``sd``
        of normal effects on the logit or the ``dispersion`` of a Beta. Beside an ``sd``,
        ``rho`` makes an autoregression, or at 1 a random walk, and ``correlation`` is a
        table from an earlier parameter to the correlation with its effects.
    n_occasions : int
        How many occasions the study has.
    start : str or float, optional
        The label of the first occasion, such as a year.
    intervals : list of float, optional
        The time from each occasion to the next.
    no_survey : list, optional
        The occasions on which nobody looked.
    formulas : dict, optional
        The formulas of the model to be fitted. They label the truth, and do not change the data.
    covariates : dict or pandas.DataFrame, optional
        Covariates of the occasions, each a Series or dict indexed by occasion.
    fixed : list of dict, optional
        Each has a ``parameter``, a ``value``, and optionally a condition ``where``. A fixed
        rate needs no entry in `values`.
    links : dict, optional
        For a parameter, "hazard", "cloglog" or "probit" in place of the logit.
    seed : int, optional
        The same seed gives the same histories.

    Returns
    -------
    histories : Histories
        A record for each animal.
    truth : pandas.DataFrame
        The labels of `Fit.summary`, and the rate under ``truth``. Where the formulas
        leave out a variable that the truth depends on, it is a further label. With entry
        the last rows are the ``abundance``: ever, and then at each ``time``.

    Examples
    --------
    >>> survival = {"by": "age", "value": {0: 0.5, 1: 0.8}}
    >>> birds, truth = simulate(
    ...     "cjs",
    ...     [{"numbers": {2021: 100, 2022: 100}}],
    ...     {"survival": survival, "detection": 0.6},
    ...     start=2021,
    ...     n_occasions=5,
    ...     formulas={"survival": "bins(age, [0, 1])"},
    ... )
    >>> truth
       parameter       age  truth
    0   survival    [0, 1)    0.5
    1   survival  [1, inf)    0.8
    2  detection       NaN    0.6
    """
    table = {"n_occasions": n_occasions, "start": start, "intervals": intervals, "seed": seed}
    study = validate(
        Study, table | {"no_survey": no_survey, "releases": releases, "values": values}
    )
    return simulate_study(
        study, family, {"formulas": formulas, "fixed": fixed, "links": links}, covariates
    )


def study_family(study: Study, stated: Any) -> Grammar:
    """Give the family for animals that are marked as `study` says."""
    varying = [LIVE_SURVEY] if study.no_survey else []
    return resolve_family(stated, Data(study.first_events() or ["1"], varying=varying))


def marked_animals(study: Study, grammar: Grammar, rng: np.random.Generator) -> Records:
    """Give the animals, with their first captures alone."""
    has_entry = bool(grammar.declaration.joining)
    if any((group.population is not None) != has_entry for group in study.releases):
        raise BayesdemogError(
            "releases: with entry, or in a closed population, the model decides who is caught. "
            "Write population = 500, the number ever present, in place of numbers."
            if has_entry
            else "releases: population needs a closed family, or one with entry. Add entry to the "
            "family, or give the numbers that are marked."
        )
    usual_event = next(iter(grammar.declaration.first_state or grammar.events[1:]))
    animals = in_family_codes(release(study, usual_event, rng), grammar)
    if SURVEYED in grammar.switches:  # the dead are found all the same
        is_surveyed = (animals.events != NO_SURVEY).all(axis=0)
        animals = with_flags(
            replace(animals, events=animals.events.clip(min=0)), LIVE_SURVEY, is_surveyed
        )
    if DEATH_CODE not in (grammar.declaration.deaths or ()):
        return animals
    animals = replace(animals, kind=grammar.data_kind)
    return as_recoveries(animals) if animals.kind == RECOVERIES else animals


def simulate_study(
    study: Study, stated: Any, statement: Mapping[str, Any], covariates: Any
) -> Simulation:
    """Simulate under a family, and the formulas and fixed values in `statement`."""
    grammar = study_family(study, stated)
    # Each has a stream of its own, so that changing one parameter leaves the others' effects.
    for_animals, for_events, *for_rates = np.random.default_rng(study.seed).spawn(
        2 + len(grammar.parameters)
    )
    animals = marked_animals(study, grammar, for_animals)
    values = _parsed_values(study, grammar)
    parameters = {}
    for name, parameter in parse_statement(grammar, statement)[1].items():
        further = [(v, value.place) for value in values[name] for v in value.variables]
        parameters[name] = replace(parameter, further=tuple(further))
    aligned = align_covariates(covariates, animals.occasions)
    draft = draft_model(grammar, animals, aligned, parameters)

    true = _all_true_rates(draft, parameters, values, for_rates)
    probabilities = _probabilities(draft, true)
    tables = {name: _truth(rates, values[name], draft, true) for name, rates in draft.rates.items()}
    if grammar.declaration.joining:
        seen, tables[ABUNDANCE] = draw_population(
            grammar, animals, draft, probabilities, for_events
        )
        return Simulation(Histories(seen), stack_labels(tables, "truth"))
    chain = draft.layout.chain(np.arange(len(probabilities)), len(probabilities))
    events = draw_events(
        chain, probabilities, draft.variables.class_of, draft.first_events, for_events
    )
    return Simulation(Histories(replace(animals, events=events)), stack_labels(tables, "truth"))


def _parsed_values(study: Study, grammar: Grammar) -> dict[str, list[Value]]:
    """Give the statements about the true rates of each of the family's parameters."""
    for name in study.values:
        if name not in grammar.parameters:
            raise BayesdemogError(
                f"values: the {grammar.name} family has no parameter '{name}'. "
                + suggestion(name, grammar.parameters)
            )
    ratios = set(RATIO_LINKS) & {grammar.declaration.joining}
    return {
        name: parse_values(name, study.values.get(name, []), name in ratios)
        for name in grammar.parameters
    }


def _all_true_rates(
    draft: Draft,
    parameters: Mapping[str, Parameter],
    values: Mapping[str, list[Value]],
    streams: Sequence[np.random.Generator],
) -> Floats:
    """Give the rate in each row of `Layout.uses`, or NaN where it is fixed."""
    uses = draft.layout.uses
    true = np.full(len(uses), np.nan)
    drawn: dict[tuple[str, str], pd.Series] = {}
    for (name, rates), rng in zip(draft.rates.items(), streams, strict=True):
        estimated = uses.loc[rates.uses]
        true[estimated.index] = true_rates(
            parameters[name], values[name], draft.variables, estimated, rng, drawn
        )
    return true


def _probabilities(draft: Draft, true: Floats) -> Floats:
    """Give the number in every entry of the layout."""
    free = draft.layout.uses[np.isfinite(true)]
    cells = over_interval(true[free.index], free["power"].to_numpy())
    rests = free["mass"] - pd.Series(cells, free.index).groupby(free["rest"]).transform("sum")
    ratios = [name for name, rates in draft.rates.items() if rates.is_ratio]
    is_over = (rests < -1e-9) & ~free["parameter"].isin(ratios)
    if is_over.any():
        raise BayesdemogError(
            f"values: the rates of {listing(free['parameter'][is_over].unique())} in one row sum "
            "to more than 1. Lower them."
        )
    probabilities = draft.layout.values.copy()
    probabilities[free["entry"]] = cells
    probabilities[free["rest"]] = rests.clip(lower=0)
    return probabilities


def _truth(rates: Rates, values: list[Value], draft: Draft, true: Floats) -> pd.DataFrame:
    """Label the true rates as the model does, and further if it would pool some that differ."""
    row = rates.slots[0]
    truth = true[rates.uses]
    labels = rates.table.iloc[row].set_axis(rates.uses)
    if len(distinct([row, truth], len(row))[1]) > len(rates.table):
        names = [v for value in values for v in value.variables]
        if any(map(draft.variables.follows_time, names)):
            names.insert(0, "time")
        further = draft.variables.at(list(dict.fromkeys(names)), draft.layout.uses.loc[rates.uses])
        labels = labels.assign(**further)
    table = labels.assign(truth=truth).iloc[np.argsort(row, kind="stable")]
    return table.drop_duplicates()
