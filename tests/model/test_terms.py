"""Links, series, smooths, correlated effects, missing numbers and further priors.

All birds here are simulated.
"""

import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from birds import RAIN, cjs_birds, cjs_table, histories
from oracle import gradient_by_differences
from scipy import stats
from scipy.interpolate import BSpline
from scipy.special import expit, logit

import bayesdemog as bd
from bayesdemog.model.graph._evaluation import from_priors

BIRDS = cjs_birds(n=60)
UNEVEN = bd.read_histories(cjs_table(n=60), intervals=[1, 0.5, 2, 1.5, 1])
TIMES = np.array([0, 1, 1.5, 3.5, 5])
INVERSES = {
    "hazard": lambda x: np.exp(-np.exp(-x)),
    "cloglog": lambda x: 1 - np.exp(-np.exp(x)),
    "probit": stats.norm.cdf,
}
NEAR_ONE = {"dist": "Uniform", "lower": 1, "upper": 1.0001}


def draw(graph, *names, n=1500):
    return [x[0] for x in from_priors(graph, [graph[name] for name in names], n, 1)]


def follows(draws, distribution):
    return stats.kstest(np.ravel(draws), distribution.cdf).pvalue > 1e-4


@pytest.mark.parametrize(
    ("formula", "link", "expected"),
    [
        ("flow", "logit", 663.7149),
        ("flow", "hazard", 663.7088),
        ("flow", "cloglog", 663.7207),
        ("age", "hazard", 666.819),
    ],
)
def test_links_on_the_dippers(real_data, formula, link, expected):
    flow = dict(zip(range(1981, 1987), (443, 1114, 529, 434, 627, 466), strict=True))
    birds = bd.read_histories(real_data / "dipper" / "dipper.csv")
    model = bd.Model(
        "cjs", birds, {"survival": formula}, covariates={"flow": flow}, links={"survival": link}
    )
    assert model.maximize().statistics["minus2loglik"] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("link", INVERSES)
def test_a_link_has_its_rates_gradient_and_uniform_prior(link):
    family = {"name": "cjs", "tag_loss": "stepwise"}  # whose complement is raised to the interval
    links = dict.fromkeys(("survival", "tag_loss", "detection"), link)
    model = bd.Model(family, UNEVEN, links=links)
    likelihood, point = model._definition.likelihood, np.array([-0.7, 0.4, 0.2])

    def expected(x):
        return model.log_likelihood(
            dict(zip(model.family.parameters, INVERSES[link](x), strict=True))
        )

    value, gradient = likelihood.value_and_gradient(point)
    assert value == pytest.approx(expected(point))
    assert gradient == pytest.approx(gradient_by_differences(expected, point), rel=1e-5)
    assert follows(model.sample_prior(seed=1)["survival"], stats.uniform())
    assert follows(draw(model.to_pymc(), "survival", n=500), stats.uniform())


@pytest.mark.parametrize("link", INVERSES)
def test_a_link_changes_no_estimate_of_a_rate_for_each_class(link):
    usual, other = (
        bd.Model("cjs", cjs_birds(), {"survival": "sex"}, links=x) for x in ({}, {"survival": link})
    )
    figures = ["estimate", "sd", "lower", "upper"]
    fit = other.maximize()
    assert fit.summary()[figures].values == pytest.approx(
        usual.maximize().summary()[figures].values, abs=1e-4
    )
    assert INVERSES[link](fit.coefficients()["estimate"][0]) == pytest.approx(
        fit.summary()["estimate"][0]
    )
    growth = [
        bd.Population.from_fit(x, {"alive": 0.5}, at={"sex": "m"}).summary()
        for x in (fit, usual.maximize())
    ]
    assert growth[0]["estimate"].values == pytest.approx(growth[1]["estimate"].values, rel=1e-3)


def test_since_marking_counts_time_and_a_column_of_that_name_wins():
    table = cjs_table(n=60).assign(age_at_marking=lambda x: x.index % 2 * 3)
    birds = bd.read_histories(table, intervals=2)
    design = bd.Model(
        "cjs", birds, {"survival": "since_marking + age_at_marking + I(age**2)"}
    ).design("survival")
    assert (design["age"] == design["since_marking"] + design["age_at_marking"]).all()
    assert set(design["since_marking"]) == {0, 2, 4, 6, 8}
    own = bd.read_histories(table.assign(since_marking=table["site"] + 10))
    design = bd.Model("cjs", own, {"survival": "since_marking"}).design("survival")
    assert set(design["since_marking"]) == {11, 12, 13}


@pytest.mark.parametrize(
    ("birds", "times", "rho"), [(UNEVEN, TIMES, 0.2), (BIRDS, np.arange(5), -0.6)]
)
def test_an_autoregression_has_its_covariance(birds, times, rho):
    prior = NEAR_ONE | {"correlation": {"dist": "Beta", "mu": 0.2, "sigma": 1e-4}}
    model = bd.Model(
        "cjs", birds, {"survival": "ar1(time)"}, priors={"survival": {"ar1(time)": prior}}
    )
    effects, correlation = draw(model.to_pymc(), "effect", "correlation", n=3000)
    assert correlation.mean() == pytest.approx(rho, abs=1e-3)
    assert np.cov(effects.T) == pytest.approx(rho ** np.abs(times[:, None] - times), abs=0.08)


def test_a_walk_has_independent_steps_that_grow_with_the_interval():
    model = bd.Model(
        "cjs", UNEVEN, {"survival": "rw(time, by=sex)"}, priors={"survival": {"rw(time)": NEAR_ONE}}
    )
    (effects,) = draw(model.to_pymc(), "effect", n=3000)
    steps = np.diff(effects.reshape(-1, 2, 5)) / np.sqrt(np.diff(TIMES))
    assert np.cov(steps.reshape(-1, 8).T) == pytest.approx(np.eye(8), abs=0.08)


def test_tagged_effects_have_an_lkj_prior_and_are_paired_by_level():
    prior = NEAR_ONE | {"correlation": {"dist": "LKJ", "eta": 3}}
    model = bd.Model(
        "cjs",
        BIRDS,
        {"survival": "(0 + sex|a|time)", "detection": "(1|a|time)"},
        priors={"detection": {"1|time": prior}},
    )
    graph = model.to_pymc()
    effects, sds, correlations = draw(graph, "effect", "sd", "correlation", n=2000)
    # Each correlation of a 3 x 3 LKJ(eta) matrix is a Beta(eta + 1/2, eta + 1/2) on -1 to 1.
    assert all(follows(x, stats.beta(3.5, 3.5, -1, 2)) for x in correlations.T)
    table = pd.DataFrame(effects, columns=graph.coords["level"])
    males = table["survival: sex[m]|time[2003]"] / sds[:, 1]
    pair = graph.coords["pair"].index("survival: cor(survival: sex[m]|time, detection: 1|time)")
    for year, slope in {2003: 1, 2004: 0}.items():
        product = males * table[f"detection: 1|time[{year}]"]
        assert np.polyfit(correlations[:, pair], product, 1)[0] == pytest.approx(slope, abs=0.2)


def test_a_smooth_is_a_line_and_the_bends_of_a_penalised_spline():
    birds = cjs_birds(n=40, n_occasions=9)
    likelihood = bd.Model("cjs", birds, {"survival": "s(trend, k=6)"})._definition.likelihood
    assert [term.name for term in likelihood.terms][:3] == ["Intercept", "trend", "s(trend)"]
    bends = likelihood.matrix[likelihood.rates["survival"].predictors[:, 0]].toarray()[
        :, likelihood.terms[2].index
    ]
    splines = BSpline.design_matrix(np.arange(8) / 7, np.arange(-3, 7) / 3, 3).toarray()
    # Independent unit weights must be independent second differences of the splines' own.
    second = np.diff(np.linalg.lstsq(splines, bends)[0], 2, axis=0)
    assert second @ second.T / (second[0] @ second[0]) == pytest.approx(np.eye(4), abs=1e-8)
    assert bends.T @ np.column_stack([np.ones(8), np.arange(8)]) == pytest.approx(0, abs=1e-8)


@pytest.mark.slow
def test_a_smooth_recovers_a_curve_and_predicts_it():
    def survival(t, bird):
        return expit(0.8 + np.sin(t / 2))

    birds = cjs_birds(n=2500, n_occasions=14, survival=survival)
    with warnings.catch_warnings(action="ignore", category=bd.BayesdemogWarning):
        fit = bd.Model("cjs", birds, {"survival": "s(trend)"}).sample(
            draws=200, tune=300, chains=2, seed=1, progress=False
        )
    own = fit.summary().query("parameter == 'survival'")
    assert (abs(own["estimate"] - survival(np.arange(13), None)) < 3 * own["sd"]).all()
    rates = bd.Population.from_fit(fit, {"alive": 0.5}, at={"time": 2004}).rates
    assert np.isclose(rates.mean("draw"), own["estimate"][3]).any()


def test_the_further_priors_on_a_probability():
    def drawn(prior):
        model = bd.Model("cjs", BIRDS, priors={"survival": {"probability": prior}})
        return draw(model.to_pymc(), "survival", n=600)

    assert follows(drawn({"dist": "Beta", "mu": 0.8, "sigma": 0.1}), stats.beta(12, 3))
    assert follows(
        drawn({"dist": "Normal", "mu": 0.9, "sigma": 0.2}), stats.truncnorm(-4.5, 0.5, 0.9, 0.2)
    )


def test_the_horseshoe_is_piironen_and_vehtaris():
    priors = {"survival": {"slopes": {"dist": "Horseshoe", "scale": 0.3, "slab": 1.5}}}
    model = bd.Model(
        "cjs", BIRDS, {"survival": "rain + trend"}, covariates={"rain": RAIN}, priors=priors
    )
    (drawn,) = draw(model.to_pymc(), "coefficient")
    rng = np.random.default_rng(0)
    scale = np.abs(0.3 * rng.standard_t(3, 5000) * rng.standard_t(3, 5000))
    slab = 1.5**2 * 4 / rng.chisquare(4, 5000)
    expected = rng.normal(0, np.sqrt(slab * scale**2 / (slab + scale**2)))
    assert stats.ks_2samp(drawn[:, 1] * np.std(list(RAIN.values())), expected).pvalue > 1e-3


def gappy_birds():
    table = cjs_table(n=12, n_occasions=5)
    table.loc[[2, 7], "mass"] = np.nan
    fat = np.random.default_rng(0).normal(5, 1, (12, 5))
    fat[np.random.default_rng(1).random((12, 5)) < 0.5], fat[3] = np.nan, np.nan
    return table.assign(**{f"fat_{t + 1}": fat[:, t] for t in range(5)}), fat


def test_rates_follow_the_imputed_values():
    table, fat = gappy_birds()
    rain = {1: 3.0, 3: 5.0, 4: 2.0}
    formulas = {"survival": "sex * mi(mass) + mi(fat) + mi(rain)", "detection": "mi(mass)"}
    model = bd.Model("cjs", bd.read_histories(table), formulas, covariates={"rain": rain})
    graph = model.to_pymc()
    names = "coefficient", "imputed", "survival", "detection"
    slopes, imputed, survival, detection = (x[0] for x in draw(graph, *names, n=2))
    b, imputed = (
        dict(zip(graph.coords["term"], slopes, strict=True)),
        dict(zip(graph.coords["gap"], imputed, strict=True)),
    )
    masses = [imputed.get(f"mass[{x.id}]", x.mass) for x in table.itertuples()]
    for row in model.design("survival").itertuples():
        k = int(row.id[1:])
        eta = b["survival: Intercept"] + b["survival: mi(mass)"] * masses[k]
        eta += (row.sex == "m") * (
            b["survival: sex[m]"] + b["survival: sex[m]:mi(mass)"] * masses[k]
        )
        eta += b["survival: mi(fat)"] * imputed.get(
            f"fat[{row.id}, {row.time}]", fat[k, row.time - 1]
        )
        eta += b["survival: mi(rain)"] * imputed.get(f"rain[{row.time}]", rain.get(row.time))
        assert survival[row.Index] == pytest.approx(expit(eta))
    order = [int(x[1:]) for x in model.design("detection")["id"]]
    expected = b["detection: Intercept"] + b["detection: mi(mass)"] * np.array(masses)[order]
    assert logit(detection) == pytest.approx(expected)


def test_gaps_in_time_have_the_conditional_law_of_a_random_walk():
    birds = histories("1111111", "1010101", occasions=range(1, 8), intervals=[1, 0.5, 2, 1.5, 1, 1])
    model = bd.Model("cjs", birds, {"survival": "mi(rain)"}, covariates={"rain": {2: 3.0, 5: 7.0}})
    graph = pm.do(model.to_pymc(), {"sd": np.array([0.5]), "rain drift": 0.25})
    (imputed,) = draw(graph, "imputed", n=3000)
    times, known, gaps = np.append(TIMES, 6), [1, 4], [0, 2, 3, 5]
    mean, covariance = 0.25 * 2 * times, 1e6 + 0.25 * np.minimum.outer(times, times)
    weights = covariance[gaps][:, known] @ np.linalg.inv(covariance[known][:, known])
    expected = mean[gaps] + weights @ ([3, 7] - mean[known])
    assert imputed.mean(axis=0) == pytest.approx(expected, abs=0.04)
    assert np.cov(imputed.T) == pytest.approx(
        covariance[gaps][:, gaps] - weights @ covariance[known][:, gaps], abs=0.025
    )


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("mass", {}, r"write mi\(mass\)"),
        ("(0 + mi(mass)|sex)", {}, "cannot be part of a random effect"),
        ("mi(mass):mi(fat)", {}, "only one mi"),
        ("mi(age)", {}, "mi is for covariates"),
        ("(1|a|time)", {}, "correlates nothing"),
        ("(1|a|time) + (1|a|sex)", {}, "different groupings"),
        ("ar1(sex)", {}, "how far apart"),
        ("s(time)", {}, r"s\(trend\)"),
        ("rw(time, by=site)", {}, "by needs a factor"),
        ("ar1(time)", {"priors": {"survival": {"ar1(time)": {"centered": True}}}}, "independent"),
        ("1", {"links": {"survival": "hazzard"}}, "Did you mean 'hazard'"),
        (
            "1",
            {"priors": {"survival": {"probability": {"dist": "Beta", "mu": 0.5, "sigma": 0.6}}}},
            "sigma below",
        ),
    ],
)
def test_what_cannot_work_is_refused_by_name(formula, options, message):
    with pytest.raises(bd.BayesdemogError, match=message):
        bd.Model("cjs", bd.read_histories(gappy_birds()[0]), {"survival": formula}, **options)


def test_a_rate_that_shares_its_row_takes_no_other_link():
    with pytest.raises(bd.BayesdemogError, match="transition shares its row"):
        bd.Model("multistate", histories("ABC", "BCA", "CAB"), links={"transition": "probit"})
