"""ArviZ's own functions on fits, and what a posterior warns of."""

import warnings

import arviz as az
import numpy as np
import pytest
from birds import cjs_birds, histories
from scipy import stats
from scipy.special import expit

import bayesdemog as bd
from bayesdemog.model.fit import _for_arviz

IS_OLD = az.__version__.startswith("0.")
BIRDS = histories(
    *["1101", "1011", "1000", "0110", "0100", "0011", "0010", "0001", "1110", "1100"] * 8
)


def sample(model, **options):
    with warnings.catch_warnings(action="ignore", category=bd.BayesdemogWarning):
        return model.sample(**{"draws": 300, "tune": 200, "seed": 1, "progress": False} | options)


def elpd(idata):
    found = az.loo(idata)
    return found.elpd_loo if IS_OLD else found.elpd


@pytest.fixture(scope="module")
def fit():
    priors = {"survival": {"probability": {"dist": "Beta", "alpha": 3, "beta": 2}}}
    return sample(bd.Model("cjs", BIRDS, {"detection": "(1|time)"}, priors=priors))


def test_the_constant_dippers_have_one_loo_pooled_or_not(real_data):
    for name in ("dipper.csv", "dipper.inp"):
        birds = bd.read_histories(real_data / "dipper" / name)
        fit = sample(bd.Model("cjs", birds), draws=1000)
        assert elpd(fit.idata) == pytest.approx(fit.loo().elpd, abs=0.005)
        assert fit.loo().elpd == pytest.approx(-335.5, abs=0.15)


def test_each_animal_that_says_anything_has_a_log_likelihood(fit):
    values = fit.idata["log_likelihood"]["histories"]
    rates = {name: fit.rates(name).values[1, 7].ravel() for name in ("survival", "detection")}
    expected = fit.model.log_likelihood(rates, pointwise=True)
    assert values.values[1, 7] == pytest.approx(expected[expected != 0])
    assert values.sizes["animal"] == 72


def test_an_animal_that_only_fixed_rates_touch_still_counts():
    fixed = [
        {"parameter": x, "where": "time >= 3", "value": 0.6} for x in ("survival", "detection")
    ]
    fit = sample(bd.Model("cjs", BIRDS, fixed=fixed))
    with warnings.catch_warnings(action="ignore"):
        assert elpd(fit.idata) == pytest.approx(fit.loo().elpd, abs=0.005)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_arviz_compares_summarises_and_plots(fit):
    other = sample(bd.Model("cjs", BIRDS))
    ranked = az.compare({"years": fit.idata, "constant": other.idata})
    assert list(ranked.index) == list(bd.compare({"years": fit, "constant": other}).index)
    assert "survival" in az.summary(fit.idata).index
    assert az.plot_trace(other.idata) is not None
    assert az.plot_forest(other.idata) is not None
    predicted = fit.to_arviz(predictions=True, draws=25)
    assert (az.plot_ppc if IS_OLD else az.plot_ppc_dist)(predicted) is not None


def test_predictions_and_priors_are_those_of_the_model(fit):
    whole = fit.to_arviz(predictions=True, prior=True, draws=100)
    assert whole["observed_data"]["recaptures"].sum() == 8 * 9
    assert whole["posterior_predictive"]["recaptures"].sum("animal").mean() == pytest.approx(
        72, abs=4
    )
    assert (
        stats.kstest(whole["prior"]["survival"].values.ravel(), stats.beta(3, 2).cdf).pvalue > 1e-3
    )
    drawn, densities = whole["posterior"], whole["log_prior"]
    logits = drawn["coefficient"].values[..., 0]
    assert densities["coefficient"].values[..., 0] == pytest.approx(
        stats.beta(3, 2).logpdf(expit(logits))
    )
    assert densities["sd"].values == pytest.approx(stats.norm.logpdf(drawn["sd"].values))


def test_past_the_limit_the_log_likelihood_is_left_out_until_thinned(fit, monkeypatch):
    monkeypatch.setattr(_for_arviz, "_MOST_BYTES", 8 * 80 * 4 * 50)
    with pytest.warns(bd.BayesdemogWarning, match=r"to_arviz\(draws=50\)"):
        assert "log_likelihood" not in fit.to_arviz()
    assert fit.to_arviz(draws=50)["log_likelihood"].sizes["draw"] == 50


def test_a_maximum_has_no_predictions():
    with pytest.raises(bd.BayesdemogError, match="need a posterior"):
        bd.Model("cjs", BIRDS).maximize().to_arviz(predictions=True)


def test_nuts_flags_the_last_survival_and_detection():
    fit = sample(bd.Model("cjs", cjs_birds(), {"survival": "time", "detection": "time"}))
    flagged = fit.summary().query("note == 'confounded'")
    assert flagged[["parameter", "time"]].values.tolist() == [
        ["survival", 2005],
        ["detection", 2006],
    ]
    assert "survival (time 2005), detection (time 2006)" in fit.warnings[-1]


def test_the_warning_on_ess_names_what_has_the_least():
    priors = {"survival": {"1|id": {"dist": "Uniform", "lower": 0, "upper": 10}}}
    fit = sample(bd.Model("cjs", cjs_birds(n=80), {"survival": "(1|id)"}, priors=priors), chains=2)
    least = fit.coefficients().sort_values("ess_bulk").iloc[0]
    assert least["ess_bulk"] == fit.statistics["min_ess_bulk"]
    (text,) = (x for x in fit.warnings if "ESS" in x)
    assert (
        f"as low as {np.floor(least['ess_bulk']):.0f}, and below 400 for survival ({least['term']})"
        in text
    )
