"""Predictive checks pass true models and flag false ones."""

import numpy as np
import pytest
from random_models import draw_case, rates_at

import bayesdemog as bd
from bayesdemog.hmm.paths._expect import expected_counts
from bayesdemog.hmm.paths._matrices import Evaluator

RELEASES = [{"numbers": dict.fromkeys(range(1, 9), 250)}]


def simulated(family="cjs", seed=1, **values):
    values = {"survival": 0.85, "detection": 0.5} | values
    return bd.simulate(family, RELEASES, values, n_occasions=12, seed=seed).histories


def checked(birds, draws=200):
    return bd.check_predictions(bd.Model("cjs", birds).maximize(starts=1), draws=draws).table


@pytest.mark.parametrize("seed", range(12))
def test_expected_counts_equal_those_of_all_possible_histories(seed):
    case, model, rng = draw_case(seed, complete=True)
    point = rng.normal(size=model._definition.likelihood.n_coefficients)
    chances = np.exp(model.log_likelihood(rates_at(model, point), pointwise=True))
    structure, n = model._definition.likelihood, model.histories.n_occasions
    m_array, events = np.zeros((n, n + 1)), np.zeros((n, len(model.family.events)))
    for animal, chance in zip(case.animals, chances, strict=True):
        for t, following in zip(animal.sightings, [*animal.sightings[1:], n], strict=True):
            m_array[t, following] += chance
            events[t, model.family.events.index(animal.events[t])] += chance * (t > 0)

    n_classes, is_drawn = len(structure.chain.first), "initial" in case.family
    expected, expected_events = expected_counts(
        Evaluator(structure.chain, structure.link).matrices(point),
        np.full(n_classes, 1 / n_classes),  # they differ only in the first event
        np.full(n_classes, -1 if is_drawn else 1),
        np.zeros(n_classes, int),
        np.ones((1, 2, *events.shape)),
        np.arange(n),
        np.zeros(0, int),
    )
    assert expected[:-1, [*range(n), -1]] == pytest.approx(m_array[:-1], abs=1e-12)
    assert expected_events[0] == pytest.approx(events, abs=1e-12)


def test_a_multievent_posterior_passes_on_its_own_data():
    seals = simulated("recruitment", recruitment=0.3, assignment=0.7)
    checks = bd.check_predictions(bd.Model("recruitment", seals).sample(seed=1, progress=False))
    assert (checks.table["flag"] == "").all()
    events = checks.events
    assert events["observed"].between(events["lower"], events["upper"]).mean() > 0.9
    assert (
        events["observed"].sum()
        == seals.to_frame().filter(like="occ").ne("0").sum(axis=None) - 2000
    )


def test_transients_are_flagged():
    table = checked(simulated(survival={"by": "age", "value": {0: 0.6, 1: 0.85}}))
    assert "transients" in table["flag"]["transience"]
    assert table["flag"]["trap_dependence"] == ""


@pytest.mark.parametrize(("seen", "flag"), [(0.65, "trap-happiness"), (0.35, "trap-shyness")])
def test_trap_dependence_is_flagged_until_it_is_modelled(seen, flag):
    family = {"name": "cjs", "trap_dependence": True}
    birds = simulated(family, detection={"by": "previous", "value": {"missed": 0.5, "seen": seen}})
    assert flag in checked(birds)["flag"]["trap_dependence"]
    fit = bd.Model(family, birds, {"detection": "previous"}).maximize(starts=1)
    assert (bd.check_predictions(fit, draws=200).table["flag"] == "").all()


def test_tag_loss_is_flagged_until_it_is_modelled():
    family = {"name": "cjs", "tag_loss": True}
    birds = simulated(family, tag_loss=0.2)
    assert "tag loss" in checked(birds.select(recode={"1s": "1"}))["flag"]["time_since_marking"]
    fit = bd.Model(family, birds).maximize(starts=1)
    assert (bd.check_predictions(fit, draws=200).table["flag"] == "").all()


def test_unmodelled_years_are_flagged():
    table = checked(simulated(detection={"value": 0.5, "sd": {"time": 0.4}}))
    assert (table["p"][["m_array", "events"]] == 0).all()


def test_prior_predictions_span_the_data_unless_the_prior_is_wrong():
    birds = simulated()
    rare = {"detection": {"probability": {"dist": "Beta", "alpha": 5, "beta": 95}}}
    wide, narrow = (
        bd.check_predictions(bd.Model("cjs", birds, priors=x), draws=200).events for x in ({}, rare)
    )
    assert wide["observed"].between(wide["lower"], wide["upper"]).all()
    assert (narrow["observed"] > narrow["upper"]).all()


@pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")
def test_replicates_end_at_the_exit_events_too():
    releases = [{"numbers": dict.fromkeys((1, 3, 5, 7), 2000), "event": "1"}]
    values = {"survival": 0.85, "recruitment": 0.3, "detection": 0.7, "assignment": 1}
    whole, _ = bd.simulate("recruitment", releases, values, n_occasions=9, seed=1)
    fixed = [{"parameter": "assignment", "value": 1}]
    fit = bd.Model("recruitment", whole.select(exit_events=["3"]), fixed=fixed).maximize(starts=1)
    checks = bd.check_predictions(fit, draws=100, seed=1)
    assert not checks.table["flag"].any()
    # Freeman and Tukey's distance is about a quarter for each cell, if the expectation is right.
    assert checks.table["replicated"]["events"] == pytest.approx(16 / 4, rel=0.3)
    totals = checks.events.groupby("event").sum()
    assert totals["predicted"].to_numpy() == pytest.approx(totals["observed"], rel=0.02)
