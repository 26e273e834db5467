"""The step of a matrix, and rates in other units of time. All animals are simulated."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayesdemog as bd
from bayesdemog.data.histories import records_of
from bayesdemog.quantities import TimeUnit

WEEKS = 365.25 / 7


def fitted(unit, values, formulas=None, family="cjs", occasions=8, interval=1.0, **release):
    releases = [{"numbers": dict.fromkeys(range(1, occasions - 1), 400), **release}]
    values = {"detection": 0.8} | values
    histories, _ = bd.simulate(family, releases, values, n_occasions=occasions, seed=1)
    records = records_of(histories)
    records = replace(
        records, time_unit=TimeUnit.named(unit), intervals=interval * records.intervals
    )
    return bd.Model(family, bd.Histories(records), formulas).maximize()


def one_stage(survival, cell="S", **options):
    return bd.Population({"a": {"a": cell}}, {"a": 0.5}, {"S": survival}, **options)


def growth(population):
    return population.summary().loc["growth_rate", "estimate"]


@pytest.fixture(scope="module")
def weekly():
    return fitted("week", {"survival": 0.985})


def test_weekly_fates_give_a_yearly_growth_rate():
    days = np.random.default_rng(1).exponential(365.25 / -np.log(0.6), 3000)
    start = pd.Timestamp("2020-01-06")
    last = start + pd.to_timedelta(np.minimum(days // 7 * 7, 364), "D")
    fates = np.where(days < 364, "dead", "alive")
    table = pd.DataFrame({"entered": start, "last_alive": last, "fate": fates})
    fit = bd.Model("known_fate", bd.read_known_fates(table, step="week")).maximize()
    with pytest.warns(bd.BayesdemogWarning, match='per week.*step = "year"'):
        assert bd.Population.from_fit(fit, {"alive": 0.5}).step == "week"
    population = bd.Population.from_fit(fit, {"alive": 0.5}, step="year")
    assert growth(population) == pytest.approx(1.5 * 0.6, abs=0.03)
    assert population.step == population.summary().attrs["time_unit"] == "year"


@pytest.mark.parametrize(("step", "power"), [("year", WEEKS), ("week", 1), ("2 days", 2 / 7)])
def test_each_spelling_of_a_survival_is_converted(weekly, step, power):
    rates = weekly.rates("survival")
    populations = [
        bd.Population.from_fit(weekly, {"alive": 0.5}, step=step, draws=20),
        one_stage({"fit": weekly, "parameter": "survival"}, step=step, draws=20),
        one_stage(rates, step=step),
        one_stage(0.1, step=step).given({"S": rates}),
    ]
    for population in populations:
        assert growth(population) == pytest.approx(1.5 * rates.item() ** power)


def test_the_interval_is_converted_with_the_estimate(weekly):
    limits = weekly.summary().set_index("parameter").loc["survival", ["lower", "upper"]]
    row = bd.Population.from_fit(weekly, {"alive": 0.5}, step="year").summary().loc["growth_rate"]
    expected = 1.5 * limits.to_numpy(float) ** WEEKS
    assert row[["lower", "upper"]].to_numpy(float) == pytest.approx(expected, rel=0.05)


def test_ages_are_converted_with_survival():
    survival = {"by": "age", "value": {0: 0.8, 3: 0.97}}
    fit = fitted("month", {"survival": survival}, {"survival": "bins(age, [0, 3])"})
    young, old = fit.rates("survival").values
    population = bd.Population.from_fit(fit, {"alive": 0.5}, step="year", draws=20)
    values = population.summary("rates").loc["value", "estimate"]
    assert values["survival at age 0"] == pytest.approx(young**3 * old**9)
    assert values["survival at ages 1+"] == pytest.approx(old**12)


def test_a_span_of_ages_has_no_unit(weekly):
    population = one_stage({"fit": weekly, "parameter": "survival", "over": [0, 4]}, draws=20)
    assert population.step == "year"
    assert growth(population) == pytest.approx(1.5 * weekly.rates("survival").item() ** 4)


def test_rates_of_different_units_are_not_mixed(weekly):
    yearly = fitted("year", {"survival": 0.7})
    rates = {"J": weekly.rates("survival"), "S": {"fit": yearly, "parameter": "survival"}}
    cycle = {"j": {"a": "J"}, "a": {"a": "S"}}, {"a": 0.5}, rates
    with pytest.raises(bd.BayesdemogError, match="J per week; S per year"):
        bd.Population(*cycle)
    expected = 0.5 * rates["J"].item() ** WEEKS + yearly.rates("survival").item()
    assert growth(bd.Population(*cycle, step="year", draws=20)) == pytest.approx(expected)
    with pytest.raises(bd.BayesdemogError, match="step per year; S per week"):
        one_stage(0.7).given({"S": rates["J"]})
    by_week = one_stage(rates["J"], step="week")
    with pytest.raises(bd.BayesdemogError, match="per week and per year"):
        by_week.ltre(one_stage(0.7))
    with pytest.raises(bd.BayesdemogError, match="per week, and that of the counts per year"):
        bd.census_growth({2001: 10, 2002: 12}, cv=0.1, against=by_week.growth_rate)
    with pytest.raises(bd.BayesdemogError, match=r"needs daily survival.*per week"):
        bd.predation(weekly, safe=(1, 3), young=10, days=5, rations={"fox": (1, 0.1)})


def test_a_survival_that_is_converted_twice_warns(weekly):
    rates = weekly.rates("survival")
    with pytest.warns(bd.BayesdemogWarning, match="raises S to a power"):
        one_stage(rates, "S ** 2", step="year")
    by_hand = (rates**WEEKS).assign_attrs(rates.attrs)
    with (
        pytest.warns(bd.BayesdemogWarning, match="has been changed"),
        pytest.warns(bd.BayesdemogWarning, match="fewer than 1% survive"),
    ):
        one_stage(by_hand, step="year")
    mended = one_stage(by_hand.assign_attrs(time_unit="year"), step="year")
    assert growth(mended) == pytest.approx(1.5 * by_hand.item())


def test_what_cannot_be_converted_is_refused_by_name():
    family = {"name": "multistate", "states": ["A", "B"]}
    values = {"survival": 0.98, "transition": 0.2}
    formulas = {"survival": "1"}
    moving = fitted("week", values, formulas, family, event="A")
    arguments = {"fecundity": {"A, B": 0.5}, "newborn": "A", "step": "year", "draws": 20}
    with pytest.raises(bd.BayesdemogError, match=r"1 week apart, and transition .* not in a year"):
        bd.Population.from_fit(moving, **arguments)
    stated = bd.Population.from_fit(moving, rates={"transition": 0.3}, **arguments)
    assert growth(stated) == pytest.approx(1.5 * moving.rates("survival").item() ** WEEKS)

    varying = fitted("week", {"survival": 0.9}, {"survival": "time"})
    with pytest.raises(bd.BayesdemogError, match=r"survival differs .* one rate for each year"):
        bd.Population.from_fit(varying, {"alive": 0.5}, step="year")
    with pytest.raises(bd.BayesdemogError, match=r"survival .* varies by time"):
        one_stage(varying.rates("survival"), step="year")


def test_yearly_surveys_that_are_counted_in_months_give_the_same_population():
    family = {"name": "multistate", "states": ["A", "B"]}
    values = {"survival": 0.7, "transition": 0.2}
    matrices = []
    for unit, interval in (("year", 1), ("month", 12)):
        fit = fitted(unit, values, {"survival": "time"}, family, 5, interval, event="A")
        population = bd.Population.from_fit(fit, {"B": 0.5}, step="year", draws=20)
        matrices.append(population.summary("rates").loc["value", "estimate"])
    assert matrices[1].to_dict() == pytest.approx(matrices[0].to_dict(), abs=1e-4)


def test_a_unit_that_the_data_do_not_give_is_taken_as_the_step():
    fit = fitted("interval", {"survival": 0.9})
    population = bd.Population.from_fit(fit, {"alive": 0.5}, step="month", draws=20)
    assert growth(population) == pytest.approx(1.5 * fit.rates("survival").item())
    assert "taken as per month, and not converted" in population.notes[0]


@pytest.mark.parametrize("step", ["fortnight", "interval", "0 days", 7])
def test_a_step_is_a_unit_of_time(step):
    with pytest.raises(bd.BayesdemogError, match="step"):
        one_stage(0.5, step=step)
