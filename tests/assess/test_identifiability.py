"""The rank test, profile intervals, and the overlap of prior and posterior."""

import numpy as np
import pandas as pd
import pytest
from birds import RAIN, cjs_birds, histories
from scipy import optimize, stats
from scipy.special import expit, xlogy

import bayesdemog as bd

pytestmark = pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")
BY_TIME = {"survival": "time", "detection": "time"}
DROP = stats.chi2(1).ppf(0.95) / 2


def flagged(found):
    table = found.rates.query("note != 'estimable'")
    return [tuple(x for x in row if not pd.isna(x)) for row in table.itertuples(index=False)]


def test_the_dippers_have_eleven_estimable_parameters(real_data):
    birds = bd.read_histories(real_data / "dipper/dipper.inp", start=1981)
    model = bd.Model("cjs", birds, BY_TIME)
    for subject in (model, model.maximize()):
        found = bd.identifiability(subject)
        assert (found.rank, found.n_coefficients) == (11, 12)
        assert flagged(found) == [
            ("survival", 1986, "confounded", 1),
            ("detection", 1987, "confounded", 1),
        ]


def test_each_group_has_a_ridge_of_its_own():
    model = bd.Model("cjs", cjs_birds(n=900), dict.fromkeys(BY_TIME, "sex * time"))
    table = bd.identifiability(model).rates.dropna(subset="ridge")
    assert sorted(zip(table["sex"], table["ridge"], strict=True)) == [("f", 1)] * 2 + [("m", 2)] * 2
    additive = bd.Model("cjs", cjs_birds(n=900), {"survival": "sex + time", "detection": "time"})
    assert flagged(bd.identifiability(additive)) == []


def test_a_boundary_is_told_from_a_ridge():
    fit = bd.Model("cjs", histories("1111", "1100", "1110", "1000", "0110")).maximize()
    assert flagged(bd.identifiability(fit)) == [("detection", "on the boundary")]
    assert fit.statistics["n_parameters"] == 2

    # Everyone is seen in the end, so the ridge of the last two rates lies wholly on the boundary.
    fit = bd.Model("cjs", histories("111", "101", "111", "101", "011"), BY_TIME).maximize()
    assert list(fit.summary()["note"]) == ["on the boundary", "confounded", "", "confounded"]
    assert fit.statistics["n_parameters"] == bd.identifiability(fit).rank == 3


def test_survival_of_a_state_that_is_never_seen_is_confounded_with_emigration():
    family = {"name": "robust", "secondaries": 3, "emigration": "markovian"}
    values = {"survival": 0.8, "emigration": 0.2, "staying_away": 0.5, "detection": 0.5}
    mice, _ = bd.simulate(family, [{"numbers": {1: 900}}], values, n_occasions=7, seed=1)
    assert flagged(bd.identifiability(bd.Model(family, mice))) == []
    found = bd.identifiability(bd.Model(family, mice, {"survival": "state"}))
    assert (found.rank, found.n_coefficients) == (4, 5)
    assert "detection" not in [row[0] for row in flagged(found)]


@pytest.mark.parametrize(("alive", "c_hat"), [(17, 1), (20, 1), (0, 1), (17, 2)])
def test_a_profile_of_a_binomial(alive, c_hat):
    table = pd.DataFrame({"ch": ["11", "10"], "freq": [alive, 20 - alive]})
    model = bd.Model(
        "cjs", bd.read_histories(table), fixed=[{"parameter": "detection", "value": 1}]
    )

    def excess(p):
        return (
            stats.binom.logpmf(alive, 20, p)
            - stats.binom.logpmf(alive, 20, alive / 20)
            + c_hat * DROP
        )

    lower = optimize.brentq(excess, 1e-9, alive / 20) if alive else 0
    upper = optimize.brentq(excess, alive / 20, 1 - 1e-9) if alive < 20 else 1
    found = bd.profile(model.maximize(), "survival", c_hat=c_hat).iloc[0]
    assert (found["lower"], found["upper"]) == pytest.approx((lower, upper), abs=1e-5)


def test_a_profile_in_a_multinomial_row_is_that_of_its_own_cell():
    table = pd.DataFrame({"ch": ["AA", "AB", "AC"], "freq": [10, 3, 7]})
    fixed = [{"parameter": name, "value": 1} for name in ("survival", "detection")]
    fit = bd.Model(
        "multistate", bd.read_histories(table), {"transition": "to"}, fixed=fixed
    ).maximize()
    for count, row in zip([3, 7], bd.profile(fit, "transition").itertuples(), strict=True):
        limits = np.array([row.lower, row.upper, count / 20])
        heights = xlogy(count, limits) + xlogy(20 - count, 1 - limits)
        assert heights[2] - heights[:2] == pytest.approx([DROP] * 2, abs=1e-4)


def test_a_profile_of_coefficients_maximises_over_the_rest():
    model = bd.Model("cjs", cjs_birds(n=80), {"survival": "rain"}, covariates={"rain": RAIN})
    fit, rain = model.maximize(), np.array(list(RAIN.values()))
    intercept, slope = bd.profile(fit, "survival", coefficients=True).itertuples()

    def height(logits):
        def loss(x):
            return -model.log_likelihood(
                {"survival": expit(logits(x[0])), "detection": expit(x[1])}
            )

        return optimize.minimize(loss, [0, 0], method="Nelder-Mead", tol=1e-9).fun

    heights = [height(lambda x, b=b: x + b * (rain - 400)) for b in (slope.lower, slope.upper)]
    heights += [
        height(lambda x, a=a: a + (x - a) * rain / 400) for a in (intercept.lower, intercept.upper)
    ]
    assert heights == pytest.approx([fit.statistics["minus2loglik"] / 2 + DROP] * 4, abs=1e-3)


def test_a_profile_along_a_ridge_reaches_the_boundary():
    fit = bd.Model("cjs", cjs_birds(), BY_TIME).maximize()
    last = bd.profile(fit, "survival").iloc[-1]
    product = float(fit.rates("survival")[-1] * fit.rates("detection")[-1])
    assert last["upper"] == 1
    assert product - 0.12 < last["lower"] < product


def test_a_rate_with_no_data_is_flagged_as_following_its_prior():
    # The two birds at site b are as good as undetectable.
    rows = ["1100"] * 40 + ["1000"] * 10 + ["1000"] * 2
    table = pd.DataFrame({"ch": rows, "site": ["a"] * 50 + ["b"] * 2})
    fixed = [
        {"parameter": "detection", "where": f"site == '{site}'", "value": p}
        for site, p in (("a", 1), ("b", 1e-6))
    ]
    fit = bd.Model("cjs", bd.read_histories(table), {"survival": "site"}, fixed=fixed).sample(
        seed=1, progress=False
    )
    assert list(fit.summary()["note"]) == ["", "follows its prior"]
    grid = np.linspace(0, 1, 10_001)
    exact = np.minimum(stats.beta(41, 51).pdf(grid), 1).mean()
    assert list(bd.identifiability(fit).rates["prior_overlap"]) == pytest.approx(
        [exact, 1], abs=0.07
    )
