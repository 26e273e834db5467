"""What a population's results say of themselves. All animals are simulated."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bayesdemog as bd
from bayesdemog.quantities import BOUNDARY, FOLLOWS_PRIOR, NOT_CONVERGED

RELEASES = [{"numbers": {1: 200, 2: 200, 3: 200}}]


def quietly(function, *arguments, **options):
    with warnings.catch_warnings(action="ignore", category=bd.BayesdemogWarning):
        return function(*arguments, **options)


def birds(**values):
    values = {"survival": 0.8, "detection": 0.6} | values
    return bd.simulate("cjs", RELEASES, values, n_occasions=5, seed=1)[0]


def every_result(population):
    scenario = population.given({})
    run = scenario.project(3, total=100)
    return [
        *(population.summary(of) for of in ("population", "rates", "stages")),
        population.growth_rate,
        population.matrix,
        population.generation_time,
        population.elasticity(),
        population.life_table(),
        population.life_table()["mortality"],
        population.first_breeding(),
        population.derived("1"),
        population.ltre(scenario),
        scenario.growth_rate,
        run.total,
        run.births,
        run.summary(),
        run.quasi_extinction(10),
        bd.census_growth({1: 10, 2: 11}, cv=0.1, against=population.growth_rate),
    ]


def assert_all_have(population, code):
    for k, result in enumerate(every_result(population)):
        assert code in result.attrs["note_codes"], k


@pytest.fixture(scope="module")
def brief():
    model = bd.Model("cjs", birds(), {"survival": "time"})
    return quietly(model.sample, draws=30, tune=30, seed=1, cores=1, progress=False)


def test_every_result_repeats_that_its_fit_has_not_converged(brief):
    makers = [
        lambda: bd.Population.from_fit(brief, {"alive": 0.25}),
        lambda: bd.Population({"a": {"a": "S"}}, {"a": 0.25}, {"S": brief.rates("survival")}),
        lambda: bd.Population({"a": {"a": "S"}}, {"a": 0.25}, {"S": 0.8}).given(
            {"S": {"fit": brief, "parameter": "survival"}}
        ),
    ]
    for make in makers:
        with pytest.warns(bd.BayesdemogWarning, match="rests on a fit with a warning"):
            population = make()
        assert any("effective sample size" in note for note in population.notes)
        assert_all_have(population, NOT_CONVERGED)
        assert NOT_CONVERGED in quietly(population.ltre).attrs["note_codes"]
        assert population.project(2, total=9).notes
    replaced = population.given({"S": 0.8})
    assert "notes" not in replaced.growth_rate.attrs


def test_predation_repeats_its_fit():
    frame = birds(survival=0.95).to_frame().filter(like="occasion")
    days = bd.read_histories(frame, occasions=list(range(5)))
    fit = quietly(bd.Model("cjs", days).sample, draws=30, tune=30, seed=1, cores=1, progress=False)
    with pytest.warns(bd.BayesdemogWarning, match="rests on a fit with a warning"):
        taken = bd.predation(fit, safe=(0, 2), young=100, days=9, rations={"fox": (1, 0.1)})
    assert NOT_CONVERGED in taken.attrs["note_codes"]
    assert NOT_CONVERGED in taken["share_taken"].attrs["note_codes"]


def test_a_rate_on_the_boundary_reaches_every_result():
    survival = {"by": "time", "value": {1: 0.8, 2: 1, 3: 0.8, 4: 0.8}}
    fixed = [{"parameter": "detection", "value": 1}]
    model = bd.Model(
        "cjs", birds(survival=survival, detection=1), {"survival": "time"}, fixed=fixed
    )
    with pytest.warns(bd.BayesdemogWarning, match="leave its uncertainty out"):
        population = bd.Population.from_fit(quietly(model.maximize), {"alive": 0.25}, draws=20)
    assert_all_have(population, BOUNDARY)


def test_a_rate_that_follows_its_prior_reaches_every_result():
    priors = {"survival": {"probability": {"dist": "Beta", "alpha": 40000, "beta": 10000}}}
    model = bd.Model("cjs", birds(), priors=priors)
    fit = quietly(model.sample, draws=300, tune=200, seed=1, cores=1, progress=False)
    assert FOLLOWS_PRIOR in list(fit.summary()["note"])
    assert_all_have(quietly(bd.Population.from_fit, fit, {"alive": 0.25}), FOLLOWS_PRIOR)


def test_a_note_names_fidelity_and_its_remedy_gives_local_growth():
    family = {"name": "cjs", "recovery": True, "fidelity": True}
    values = {"survival": 0.8, "reporting": 0.3, "fidelity": 0.85, "detection": 0.6}
    releases = [{"numbers": {1: 2000, 2: 2000}}]
    data, _ = bd.simulate(family, releases, values, n_occasions=6, seed=1)
    fit = bd.Model(family, data).maximize()
    population = bd.Population.from_fit(fit, {"alive": 0.3}, draws=20)
    assert "fidelity" in population.growth_rate.attrs["note_codes"]
    rates = {name: {"fit": fit, "parameter": name} for name in ("survival", "fidelity")}
    local = bd.Population({"a": {"a": "survival * fidelity"}}, {"a": 0.3}, rates)
    assert float(local.growth_rate.mean()) == pytest.approx(0.8 * 0.85 * 1.3, abs=0.03)


def test_intervals_hold_the_stated_share():
    rates = {"S": {"value": 0.7, "se": 0.05}}
    population = bd.Population({"a": {"a": "S"}}, {"a": 0.5}, rates)
    run = population.project(10, total=100)
    pairs = [
        (population.growth_rate, population.summary(ci_prob=0.5).loc["growth_rate"]),
        (run.total[:, -1], run.summary(ci_prob=0.5).loc["total"].iloc[-1]),
    ]
    for draws, row in pairs:
        assert [row["lower"], row["upper"]] == pytest.approx(np.quantile(draws, [0.25, 0.75]), 2e-3)
    assert row["median"] == pytest.approx(100 * np.median(population.growth_rate) ** 10)
    counts = bd.census_growth({1: 100, 2: 100}, cv=0.01, ci_prob=0.6827).iloc[0]
    assert counts["upper"] - counts["lower"] == pytest.approx(2 * counts["sd"], rel=0.03)
    assert run.summary().attrs["subject"] == "females of all stages"
    with pytest.raises(bd.BayesdemogError, match="ci_prob"):
        population.summary(ci_prob=95)


def test_a_scenario_may_fix_the_one_rate_that_varied():
    fecundity = pd.Series([0.1, 0.4, 0.2], [2001, 2002, 2003])
    population = bd.Population({"a": {"a": 0.8}}, {"a": "f"}, {"f": fecundity})
    run = population.given({"f": 0.4}).project(5, total=10, environment=True)
    assert run.total[:, -1].values == pytest.approx(10 * (0.8 * 1.4) ** 5)
    assert "no good or bad years" in run.notes[0]
    with pytest.raises(bd.BayesdemogError, match="none varies by time"):
        bd.Population({"a": {"a": 0.8}}, {"a": 0.4}).project(5, total=10, environment=True)


def test_a_name_that_we_would_make_is_refused():
    by_age = {"S": {"by": "age", "value": {0: 0.5, 1: 0.8}}}
    with pytest.raises(bd.BayesdemogError, match="Two stages would be called 'a 0'"):
        bd.Population({"a": {"a": "S", "a 0": 0.1}, "a 0": {}}, {"a": 1}, by_age)
    with pytest.raises(bd.BayesdemogError, match="Two rates would be called 'S at age 0'"):
        bd.Population({"a": {"a": "S"}}, {"a": "`S at age 0`"}, by_age | {"S at age 0": 2})


def test_a_model_without_the_survival_of_animals_gives_no_life_cycle():
    mice, _ = bd.simulate(
        "closed", [{"population": 150}], {"detection": 0.3}, n_occasions=5, seed=1
    )
    with pytest.raises(bd.BayesdemogError, match="closed model assumes that no animal dies"):
        bd.Population.from_fit(bd.Model("closed", mice).maximize(), {"alive": 0.5})
    visits = {"FirstFound": 1, "LastPresent": [5, 9, 20, 20], "LastChecked": [8, 12, 20, 20]}
    nests = bd.read_nests(pd.DataFrame({**visits, "Fate": [1, 1, 0, 0]}))
    fit = bd.Model("nest", nests).maximize()
    with pytest.raises(bd.BayesdemogError, match="survival is that of nests"):
        bd.Population.from_fit(fit, {"alive": 0.5})
    rates = {"success": {"fit": fit, "parameter": "survival", "over": [0, 28]}}
    population = bd.Population({"a": {"a": 0.5}}, {"a": "2 * success"}, rates, draws=20)
    expected = 0.5 * (1 + 2 * fit.rates("survival").item() ** 28)
    assert population.summary()["estimate"]["growth_rate"] == pytest.approx(expected)
