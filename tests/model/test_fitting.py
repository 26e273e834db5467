"""NUTS and maximum likelihood on simulated data, and the warnings that they give."""

from dataclasses import replace

import arviz as az
import numpy as np
import pandas as pd
import pytest
from birds import RAIN, cjs_birds, histories
from random_models import draw_case
from scipy import stats
from scipy.special import expit

import bayesdemog as bd

SEEN = [{"parameter": "detection", "value": 1}]


@pytest.fixture(scope="module")
def conjugate():
    """With certain detection, survival is binomial and movement multinomial."""
    counts = {"AA": 20, "AB": 7, "AC": 2, "A0": 11}
    data = bd.read_histories(pd.DataFrame({"ch": list(counts), "freq": counts.values()}))
    return bd.Model("multistate", data, {"transition": "to"}, fixed=SEEN)


@pytest.fixture(scope="module")
def fit(conjugate):
    return conjugate.sample(seed=3, draws=2000, progress=False)


def test_nuts_gives_the_exact_posterior(fit):
    exact = [stats.beta(30, 12), stats.beta(8, 24), stats.beta(3, 29)]
    for (_, row), posterior in zip(fit.summary().iterrows(), exact, strict=True):
        assert row["estimate"] == pytest.approx(posterior.mean(), abs=0.06 * posterior.std())
        assert row["sd"] == pytest.approx(posterior.std(), rel=0.05)
        assert posterior.cdf([row["lower"], row["upper"]]) == pytest.approx(
            [0.025, 0.975], abs=0.01
        )
    assert fit.rates("transition").sizes == {"chain": 4, "draw": 2000, "to": 2}
    assert (fit.rates("detection") == 1).all()


def test_maximum_likelihood_gives_the_exact_estimates(conjugate):
    table = conjugate.maximize().summary()
    p, n = np.array([29 / 40, 7 / 29, 2 / 29]), np.array([40, 29, 29])
    assert list(table["estimate"]) == pytest.approx(p, abs=1e-7)
    assert list(table["sd"]) == pytest.approx(np.sqrt(p * (1 - p) / n), rel=1e-5)


def test_the_same_seed_gives_the_same_draws_on_any_number_of_cores(conjugate, fit):
    again = conjugate.sample(seed=3, draws=2000, cores=1, progress=False)
    assert again.rates("transition").equals(fit.rates("transition"))
    assert not np.array_equal(*fit.rates("survival")[:2])


def test_arviz_takes_the_fit_and_agrees_on_the_diagnostics(fit):
    ours = fit.summary().query("parameter == 'transition'")
    assert az.rhat(fit.idata, var_names=["transition"])["transition"].values == pytest.approx(
        ours["r_hat"]
    )
    assert az.ess(fit.idata, var_names=["transition"])["transition"].values == pytest.approx(
        ours["ess_bulk"]
    )
    assert "transition[B]" in az.summary(fit.idata).index


def test_a_poor_run_is_warned_about_in_plain_words():
    priors = {"survival": {"1|time": {"centered": True}}}
    model = bd.Model("cjs", cjs_birds(n=60), {"survival": "(1|time)"}, priors=priors)
    with pytest.warns(bd.BayesdemogWarning) as caught:
        fit = model.sample(draws=60, tune=60, target_accept=0.3, seed=1, progress=False)
    texts = [str(warning.message) for warning in caught if warning.category is bd.BayesdemogWarning]
    assert texts == fit.warnings
    for text, words in zip(texts, ["chains disagree: R-hat", "(ESS)", "divergences"], strict=True):
        assert words in text
    assert "survival (time 200" in texts[0]


@pytest.mark.slow
def test_nuts_recovers_covariates_in_awkward_units_and_a_year_effect():
    years = np.random.default_rng(1).normal(0, 0.5, 19)
    birds = cjs_birds(
        n=3000,
        n_occasions=20,
        survival=lambda t, bird: expit(1 + years[t] + 0.01 * (bird["mass"] - 500)),
    )
    model = bd.Model(
        "cjs", birds, {"survival": "bins(mass, [0, 500]) + (1|time)", "detection": "mass"}
    )
    table = model.sample(seed=1, progress=False).coefficients().set_index(["parameter", "term"])
    for key, true in {("survival", "sd(1|time)"): years.std(), ("detection", "mass"): 0}.items():
        assert table.loc[key, "lower"] < true < table.loc[key, "upper"]


def test_an_estimate_on_the_boundary_is_flagged_and_still_counted():
    model = bd.Model("cjs", histories("111", "110", "100", "011"))
    with pytest.warns(bd.BayesdemogWarning, match="on the boundary.*: detection"):
        fit = model.maximize()
    survival, detection = fit.summary().to_dict("records")
    assert (survival["estimate"], detection["estimate"]) == pytest.approx((4 / 6, 1), abs=1e-4)
    assert np.isnan(detection["sd"])
    assert survival["sd"] == pytest.approx(np.sqrt(4 / 6 * 2 / 6 / 6), rel=1e-3)
    assert fit.statistics["n_parameters"] == 2


def test_a_row_whose_rest_is_empty_is_flagged():
    model = bd.Model(
        "multistate", histories("AB", "AC", "AC", "A0"), {"transition": "to"}, fixed=SEEN
    )
    with pytest.warns(bd.BayesdemogWarning, match="fill their row"):
        assert list(model.maximize().summary()["estimate"]) == pytest.approx(
            [3 / 4, 1 / 3, 2 / 3], abs=1e-5
        )


@pytest.mark.slow
def test_wald_intervals_cover_the_truth():
    def survival(t, bird):
        return expit(0.9 - 0.004 * (RAIN[2001 + t] - 400))

    def covers(seed):
        model = bd.Model(
            "cjs",
            cjs_birds(survival=survival, seed=seed),
            {"survival": "rain"},
            covariates={"rain": RAIN},
        )
        slope = model.maximize(starts=1).coefficients().iloc[1]
        return slope["lower"] < -0.004 < slope["upper"]

    assert 52 <= sum(map(covers, range(60))) < 60


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bd.Model("cjs", cjs_birds(), {"survival": "rw(time)"}).maximize(), "Use NUTS"),
        (lambda: bd.Model("cjs", histories("01")).maximize(), "nothing to estimate"),
        (lambda: bd.Model("cjs", histories("11")).sample(chains=0), "chains"),
        (lambda: bd.Model("cjs", histories("11")).sample(seed=-1), "seed"),
        (lambda: bd.Model("cjs", histories("11")).design("phi"), "survival, detection"),
        (
            lambda: bd.Model("cjs", histories("11")).log_likelihood({"survival": 0.5}),
            "Give detection",
        ),
        (lambda: bd.Model("cjs", "birds.inp"), "read_histories"),
    ],
)
def test_misuse_is_explained(call, message):
    with pytest.raises(bd.BayesdemogError, match=message):
        call()


@pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")
@pytest.mark.parametrize("seed", range(600, 625))
def test_a_random_model_fits_reopens_and_labels_its_rates_alike_everywhere(seed, tmp_path):
    case, _, _ = draw_case(seed)
    formulas = {name: text.replace("(1|time)", "time") for name, text in case.formulas.items()}
    replace(case, formulas=formulas).model().maximize(starts=1).save(tmp_path / "fit.nc")
    fit = bd.load_fit(tmp_path / "fit.nc")
    summary = fit.summary()
    estimates = {name: summary["estimate"][summary["parameter"] == name] for name in formulas}
    deviance = -2 * fit.model.log_likelihood(estimates)
    assert deviance == pytest.approx(fit.statistics["minus2loglik"], abs=1e-4)
    for name, expected in estimates.items():
        rates = fit.rates(name)
        if "row" not in rates.dims:
            rows = fit.model.design(name).to_dict("index").values()
            rates = [rates.sel({dim: row[dim] for dim in rates.dims}) for row in rows]
        assert list(map(float, rates)) == pytest.approx(list(expected), abs=1e-9)
