"""Derived numbers and sentences keep the caveats, the unit and the subject of their rates."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.special import expit

import bayesdemog as bd
from bayesdemog.model import definition_of, results_of
from bayesdemog.report.findings import fit_findings
from bayesdemog.report.pages._methods import model_sentences

pytestmark = pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")


def simulated(survival, n=1500, n_occasions=6, seed=0):
    """Simulate a table of sightings at a detection of 0.6, with cohorts of equal size."""
    rng = np.random.default_rng(seed)
    cohort = rng.integers(n_occasions - 1, size=n)
    is_alive = np.zeros(n, bool)
    seen = np.zeros((n, n_occasions), int)
    for t in range(n_occasions):
        is_alive &= rng.random(n) < survival(t - 1)
        seen[:, t] = (is_alive & (rng.random(n) < 0.6)) | (cohort == t)
        is_alive |= cohort == t
    histories = ["".join(map(str, row)) for row in seen]
    return pd.DataFrame({"ch": histories, "sex": rng.choice(["f", "m"], n)}), cohort


def findings(fit, spans=None):
    return " ".join(fit_findings(results_of(fit), None, spans))


def test_groups_are_compared_over_the_years_that_they_share():
    table, cohort = simulated(lambda t: expit(2 - 0.5 * t), n=4000)
    birds = bd.read_histories(table[(table["sex"] == "f") | (cohort >= 3)])
    fit = bd.Model("cjs", birds, {"survival": "sex + time"}).maximize(starts=1)
    text = findings(fit)
    assert "over the 2 occasions that all groups share" in text
    gap, lower, upper = map(
        float, re.search(r"difference is (\S+) \((\S+) to (\S+)\)", text).groups()
    )
    rates = fit.rates("survival").sel(time=[4, 5]).mean("time")
    assert gap == pytest.approx(abs(float(rates.diff("sex")[0])), abs=0.001)
    assert lower < 0 < upper


def test_groups_that_share_no_year_get_no_difference():
    table, cohort = simulated(lambda t: 0.9 - 0.1 * t)
    table["sex"] = np.where(cohort < 2, "f", "m")
    is_early = table["sex"] == "f"
    table.loc[is_early, "ch"] = table["ch"][is_early].str[:3] + "..."
    fit = bd.Model("cjs", bd.read_histories(table), {"survival": "sex:time"}).maximize(starts=1)
    text = findings(fit)
    assert ("difference is" in text, "may differ for that reason alone" in text) == (False, True)


@pytest.fixture(scope="module")
def one_male():
    fates = {
        "entered": 1,
        "last_alive": [20, 5, 12, 20],
        "fate": ["alive", "dead", "dead", "alive"],
        "freq": [15, 4, 3, 1],
        "sex": list("fffm"),
    }
    data = bd.read_known_fates(pd.DataFrame(fates))
    return bd.Model("known_fate", data, {"survival": "sex"}).maximize(starts=1)


@pytest.mark.parametrize(
    "asked",
    [{"difference": "sex"}, {"mean": "sex"}, {"at": {"sex": ["m", "f"]}, "difference": "sex"}],
)
def test_what_is_made_of_a_rate_on_the_boundary_has_no_interval(one_male, asked):
    with pytest.warns(bd.BayesdemogWarning, match="on the boundary"):
        row = one_male.predict("survival", **asked).iloc[0]
    assert (row["note"], np.isnan(row[["sd", "lower", "upper"]].astype(float)).all()) == (
        "on the boundary",
        True,
    )


def test_the_other_group_keeps_its_interval_and_the_findings_claim_no_difference(one_male):
    female = one_male.predict("survival", {"sex": "f"}).iloc[0]
    assert female["sd"] == pytest.approx(one_male.summary()["sd"][0], rel=1e-4)
    assert "difference" not in findings(one_male)
    assert bd.survival_over(one_male, 10)["note"].tolist() == ["", "on the boundary"]


@pytest.mark.parametrize("method", ["ml", "nuts"])
def test_a_confounded_rate_marks_the_spans_and_averages_that_hold_it(method):
    birds = bd.read_histories(simulated(lambda _: 0.8, n=500)[0])
    model = bd.Model("cjs", birds, {"survival": "time", "detection": "time"})
    fit = model.maximize(starts=1) if method == "ml" else model.sample(draws=200, chains=2, seed=1)
    with pytest.warns(bd.BayesdemogWarning, match="confounded"):
        spans = bd.survival_over(fit, [4, 5])
    assert spans["note"].tolist() == ["", "confounded"]
    assert "do not settle the chance of surviving 5" in findings(fit, spans)
    averages = bd.average_rates({"only": fit}, "survival")
    assert averages["note"].tolist() == ["", "", "", "", "confounded"]


def test_a_span_says_what_it_holds_fixed():
    values = {"survival": {"by": "state", "value": {"A": 0.5, "B": 0.9}}}
    values |= {"transition": 0.3, "detection": 0.7}
    releases = [{"numbers": {1: 200}, "event": ["A", "B"]}]
    table = bd.simulate("multistate", releases, values, n_occasions=4, seed=1)[0].to_frame()
    table["mass"] = np.random.default_rng(0).normal(50, 5, len(table)).round()
    model = bd.Model("multistate", bd.read_histories(table), {"survival": "state + mass"})
    fit = model.maximize(starts=1)
    mean = np.average(table["mass"], weights=table["freq"])
    text = findings(fit, bd.survival_over(fit))
    assert f"an animal whose state never changes and whose mass is {mean:.4g}" in text
    with pytest.warns(bd.BayesdemogWarning, match="extrapolation"):
        heavy = bd.survival_over(fit, at={"mass": 500})
    assert set(heavy["note"]) == {"extrapolated"}


@pytest.mark.parametrize("name", ["span", "start"])
def test_a_covariate_with_the_name_of_a_column_keeps_its_labels(name):
    table = simulated(lambda _: 0.8, n=300)[0]
    plain = bd.Model("cjs", bd.read_histories(table), {"survival": "sex"}).maximize(starts=1)
    birds = bd.read_histories(table.rename(columns={"sex": name}))
    fit = bd.Model("cjs", birds, {"survival": name}).maximize(starts=1)
    spans = bd.survival_over(fit, 3)
    assert spans[f"{name}_"].tolist() == ["f", "m"]
    assert spans["estimate"].tolist() == pytest.approx(
        bd.survival_over(plain, 3)["estimate"].tolist()
    )
    assert fit.summary()["estimate"].tolist() == pytest.approx(plain.summary()["estimate"].tolist())
    assert findings(fit, spans).replace(f"{name}_ is", "sex is").replace(
        f"{name} is", "sex is"
    ) == (findings(plain, bd.survival_over(plain, 3)))


def test_rates_of_different_intervals_are_not_averaged():
    table = simulated(lambda _: 0.8, n=200)[0]
    fits = {
        name: bd.Model("cjs", bd.read_histories(table, intervals=[gap] * 5)).maximize(starts=1)
        for name, gap in {"years": 1, "months": 12}.items()
    }
    with pytest.raises(bd.BayesdemogError, match="different units of time"):
        bd.average_rates(fits, "survival")
    assert "Survival per unit of time was" in findings(fits["months"])


@pytest.mark.parametrize("link", ["logit", "hazard", "cloglog", "probit"])
def test_a_profile_is_the_binomial_one_under_every_link(link):
    pairs = bd.read_histories(
        pd.DataFrame({"ch": ["10", "11"], "freq": [60, 40]}), format="known-fate"
    )
    fit = bd.Model("known_fate", pairs, links={"survival": link}).maximize(starts=1)

    def excess(s):
        return 2 * (60 * np.log(0.6 / s) + 40 * np.log(0.4 / (1 - s))) - 2.705543

    row = bd.profile(fit, "survival", ci_prob=0.9).iloc[0]
    expected = brentq(excess, 0.1, 0.6), brentq(excess, 0.6, 0.99)
    assert (row["lower"], row["upper"]) == pytest.approx(expected, abs=1e-4)


def test_states_that_share_a_rate_are_named_together():
    values = {"survival": {"by": "state", "value": {"A": 0.5, "B": 0.9, "C": 0.9, "D": 0.9}}}
    values |= {"transition": 0.1, "detection": 0.7}
    releases = [{"numbers": {1: 200}, "event": list("ABCD")}]
    birds, _ = bd.simulate("multistate", releases, values, n_occasions=4, seed=1)
    fit = bd.Model("multistate", birds, {"survival": {"A": "1", "B, C, D": "1"}}).maximize(starts=1)
    text = findings(fit)
    assert ("in states B, C and D" in text, "highest" in text) == (True, False)


def test_a_fixed_year_is_named_in_the_methods_and_the_findings():
    birds = bd.read_histories(simulated(lambda _: 0.8, n=200)[0])
    fixed = [{"parameter": "survival", "where": "time == 2", "value": 0.9}]
    model = bd.Model("cjs", birds, fixed=fixed)
    methods = model_sentences(definition_of(model))
    assert "survival was fixed at 0.9 where time == 2, and constant elsewhere" in methods
    assert "leaves out the values that you fixed" in findings(model.maximize(starts=1))


def test_the_findings_name_the_unit_of_dated_data():
    visits = {
        "found": "2020-05-01",
        "last_active": ["2020-05-21", "2020-05-06"],
        "last_checked": ["2020-05-21", "2020-05-11"],
        "fate": ["successful", "failed"],
        "freq": [20, 10],
    }
    fit = bd.Model("nest", bd.read_nests(pd.DataFrame(visits))).maximize(starts=1)
    text = findings(fit, bd.survival_over(fit))
    assert ("Daily survival was" in text, "surviving 20 days" in text) == (True, True)
    assert fit.predict("survival").attrs["time_unit"] == "day"


@pytest.mark.slow
def test_a_curve_is_not_split_by_a_time_that_its_formula_lacks():
    releases = [{"numbers": {1: 40, 2: 40}, "covariates": {"sex": ["f", "m"]}}]
    values = {"survival": 0.8, "detection": 0.6}
    table = bd.simulate("cjs", releases, values, n_occasions=4, seed=1)[0].to_frame()
    rng = np.random.default_rng(1)
    for t in range(1, 5):
        is_caught = table[f"occasion_{t}"] == "1"
        table[f"mass_{t}"] = np.where(is_caught, rng.normal(10, 1, len(table)).round(1), np.nan)
    model = bd.Model("cjs", bd.read_histories(table), {"survival": "sex * mi(mass)"})
    fit = model.sample(draws=100, tune=100, chains=2, seed=1)
    assert fit.predict("survival", {"mass": 10})["sex"].tolist() == ["f", "m"]
    axes = bd.plots.covariate(fit, "survival", "mass").axes[0]
    assert (len(axes.lines), axes.get_title("left")) == (2, "survival along mass")
