"""Simulated studies: their schedule, their values, and the files that the command writes."""

import numpy as np
import pandas as pd
import pytest
import shipped
from scipy import stats
from scipy.special import expit, logit

import bayesdemog as bd

ONE_COHORT = [{"numbers": {1: 10}}]
PLAN = """
[model]
family = "cjs"

[simulation]
n_occasions = 4
releases = [{ numbers = { 1 = 30 } }]
values = { survival = 0.8, detection = 0.5 }
"""


def simulate(survival=0.8, releases=ONE_COHORT, **options):
    values = {"survival": survival, "detection": 1}
    return bd.simulate("cjs", releases, values, **{"n_occasions": 4, "seed": 1} | options)


def test_the_schedule_is_kept():
    releases = [
        {"numbers": {"2001/02": 3, "2003/04": 2}, "age": 2, "covariates": {"Sex": "f"}},
        {
            "numbers": {"2001/02": 40},
            "censored": ["2002/03", "2004/05"],
            "covariates": {"Sex": "m"},
        },
    ]
    table = simulate(1, releases, start="2001/02", no_survey=["2002/03"]).histories.to_frame()
    table["ch"] = table.filter(like="occasion").sum(axis=1)
    assert list(table["ch"][:5]) == ["1.11"] * 3 + ["0011"] * 2
    assert set(table["ch"][5:]) == {"1.00", "1.11"}
    assert list(table["censored"].notna()) == list(table["ch"] == "1.00")
    assert list(table["age_at_marking"] == 2) == list(table["sex"] == "f") == [1] * 5 + [0] * 40
    assert table["id"].str.startswith("simulated").all()


def test_values_add_up_on_the_logit_and_the_data_follow_them():
    rain = {1: -1.0, 2: 0.5, 3: 2.0}
    survival = [
        {"where": "sex == 'f'", "by": "age", "value": {0: 0.5, 2: 0.9}},
        {"where": "sex == 'm'", "value": 0.7},
        {"add": "0.3 * rain"},
    ]
    releases = [{"numbers": {1: 40_000}, "covariates": {"sex": ["f", "m"]}}]
    birds, truth = simulate(survival, releases, covariates={"rain": rain}, intervals=[1, 1, 1])
    expected = expit(logit([[0.5, 0.5, 0.9], [0.7] * 3]) + 0.3 * np.array([*rain.values()]))
    stated = truth.query("parameter == 'survival'").pivot(
        index="sex", columns="time", values="truth"
    )
    assert stated.to_numpy() == pytest.approx(expected)
    table = birds.to_frame()
    alive = (
        table.filter(like="occasion").eq("1").groupby(table["sex"], observed=True).sum().to_numpy()
    )
    assert alive[:, 1:] / alive[:, :-1] == pytest.approx(expected, abs=0.015)


@pytest.mark.parametrize(
    ("spread", "distribution"),
    [
        ({"sd": {"id": 0.5}}, lambda p: stats.norm(logit(0.8), 0.5).cdf(logit(p))),
        ({"dispersion": {"id": 0.2}}, stats.beta(20, 5).cdf),
    ],
)
def test_random_values_have_the_stated_distribution(spread, distribution):
    _, truth = simulate({"value": 0.8} | spread, [{"numbers": {1: 3000}}])
    assert len(truth) == 3001  # one for each animal, whatever the occasion
    assert stats.kstest(truth["truth"][:-1], distribution).pvalue > 0.001


def test_formulas_label_the_truth_and_leave_the_data_alone():
    survival = {"value": 0.8, "sd": {"time": 1}}
    plain, labelled = (simulate(survival, formulas=x) for x in ({}, {"survival": "(1|time) + age"}))
    pd.testing.assert_frame_equal(plain.histories.to_frame(), labelled.histories.to_frame())
    assert list(plain.truth["truth"]) == list(labelled.truth["truth"])


def test_a_family_with_an_initial_row_draws_its_first_events():
    family = {"name": "multievent", "states": [1, 2], "unknown": 3}
    values = dict.fromkeys(["survival", "transition", "detection"], 0.5)
    values |= {"initial": 0.25, "assignment": 0.6}
    birds, _ = bd.simulate(family, [{"numbers": {1: 20_000}}], values, n_occasions=2, seed=1)
    shares = birds.to_frame()["occasion_1"].value_counts(normalize=True).sort_index()
    assert list(shares) == pytest.approx([0.15, 0.45, 0.4], abs=0.012)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"survival": 1.2}, "values.survival.value"),
        ({"survival": []}, "survival has no value"),
        ({"survival": {"where": "age < 1", "value": 0.5}}, "no value where .*age is 1"),
        ({"survival": [0.5, 0.6]}, r"entry 2\): some of its rates have a value already"),
        ({"survival": [0.5, {"where": "age > 9", "add": 1}]}, "no estimated rate takes"),
        ({"survival": {"value": {0: 0.5}}}, "by and a table go together"),
        ({"survival": {"by": "age", "value": {1: 0.5}}}, "no value where age is 0"),
        ({"survival": {"by": "time", "value": {9: 0.5}}}, "time is never '9'"),
        ({"survival": {"value": 0.5, "add": "rain"}}, "there is no variable 'rain'"),
        ({"survival": {"value": 0.5, "add": "log(age)"}}, "not always a finite number"),
        ({"survival": {"valeu": 0.5}}, "Did you mean 'value'"),
        ({"releases": [{"numbers": {7: 1}}]}, r"entry 1\): there is no occasion '7'"),
        ({"releases": [{"numbers": {1: 0}}]}, "no animal is released"),
        ({"releases": [{"numbers": {1: 10**9}}]}, "which is the limit"),
        ({"releases": [{"numbers": {1: 1}, "event": 2}]}, "has no event '2'"),
        ({"releases": [{"numbers": {3: 1}, "censored": 2}]}, "after they are censored"),
        ({"releases": [*ONE_COHORT, {"numbers": {1: 1}, "covariates": {"a": 1}}]}, "only some"),
        ({"no_survey": [1]}, "occasion with no survey"),
    ],
)
def test_mistakes_are_explained(arguments, message):
    with pytest.raises(bd.BayesdemogError, match=message):
        simulate(**arguments)


def test_the_command_needs_no_data_and_overwrites_nothing_unasked(cli, write, tmp_path):
    plan = write("plan.toml", PLAN)
    assert "give a seed" in cli("simulate", plan, "--out", "a.csv")[2]
    assert [cli("simulate", plan, "--out", "a.csv", "--seed", 1)[0] for _ in range(2)] == [0, 0]
    before = (tmp_path / "a.csv").read_text()
    status, _, err = cli("simulate", plan, "--out", "a.csv", "--seed", 2)
    assert (status, (tmp_path / "a.csv").read_text()) == (2, before)
    assert "--overwrite" in err
    assert cli("simulate", plan, "--out", "a.csv", "--seed", 2, "--overwrite")[0] == 0
    assert (tmp_path / "a.csv").read_text() != before
    assert bd.read_histories(tmp_path / "a.csv").n_animals == 30
    assert list(pd.read_csv(tmp_path / "a_truth.csv")["truth"]) == [0.8, 0.5]


@pytest.mark.parametrize("name", [*shipped.SIMULATED, "valdes_two_sex"])
def test_the_shipped_data_are_rebuilt_exactly(name, cli, tmp_path):
    assert cli("simulate", shipped.model_file(name), "--out", f"{name}_simulated.csv")[0] == 0
    assert len(list(tmp_path.iterdir())) == 2
    for path in tmp_path.iterdir():
        assert path.read_text() == (shipped.ROOT / "data" / path.name).read_text()
