"""The Beta hierarchy against quadrature, and the share of variance that a covariate explains."""

import numpy as np
import pandas as pd
import pytest
from birds import RAIN, cjs_birds
from scipy import stats
from scipy.special import betaln, expit, softmax

import bayesdemog as bd

BETA = {"survival": {"1|time": {"hierarchy": "beta"}}}
ALWAYS_SEEN = [{"parameter": "detection", "value": 1}]


def known_fates(deaths, n):
    """Give one cohort that is always seen, so that each day is a binomial trial."""
    days = len(deaths)
    rows = ["1" * (t + 1) + "0" * (days - t) for t in range(days + 1)]
    table = pd.DataFrame({"ch": rows, "freq": [*deaths, n - sum(deaths)]})
    return bd.read_histories(table), n - np.cumsum([0, *deaths[:-1]])


@pytest.mark.parametrize(
    ("deaths", "n", "centered"),
    [
        ([0, 1, 0, 0, 5, 0, 0, 2, 1, 0, 0, 0, 7, 1, 0, 0, 3, 0, 1, 0], 180, False),  # near 1
        ([300, 50, 220, 30, 90, 100, 10, 60], 1000, True),
    ],
)
def test_the_beta_hierarchy_has_the_posterior_of_the_beta_binomial(deaths, n, centered):
    pups, at_risk = known_fates(deaths, n)
    priors = {"survival": {"1|time": {"hierarchy": "beta", "centered": centered}}}
    model = bd.Model("cjs", pups, {"survival": "(1|time)"}, fixed=ALWAYS_SEEN, priors=priors)
    fit = model.sample(seed=1, draws=2000, target_accept=0.95, progress=False)

    # The paper's density (a + b)^(-5/2), on a grid even in log(a) and log(b).
    a, b = np.exp(np.mgrid[-4:16:0.04, -5:12:0.04]).reshape(2, -1, 1)
    log_density = (betaln(a + at_risk - deaths, b + deaths) - betaln(a, b)).sum(1, keepdims=True)
    log_density += np.where(a + b >= 1, np.log(a * b * (a + b) ** -2.5), -np.inf)
    weights = softmax(log_density)
    rates, dispersion = fit.summary(), fit.coefficients().iloc[1]
    expected = (weights * (a + at_risk - deaths) / (a + b + at_risk)).sum(axis=0)
    assert (abs(rates["estimate"] - expected) < 0.07 * rates["sd"]).all()
    assert dispersion["term"] == "dispersion(1|time)"
    assert dispersion["estimate"] == pytest.approx(
        (weights * (a + b) ** -0.5).sum(), abs=0.1 * dispersion["sd"]
    )


@pytest.mark.parametrize(
    ("formula", "priors", "message"),
    [
        ("sex + (1|time)", BETA, "one random intercept and no other term"),
        ("(1|time)", {"survival": {"1|time": {"hierarchy": "Beta"}}}, "Did you mean 'beta'"),
    ],
)
def test_a_beta_hierarchy_that_cannot_be_is_refused(formula, priors, message):
    with pytest.raises(bd.BayesdemogError, match=message):
        bd.Model("cjs", cjs_birds(), {"survival": formula}, priors=priors)


@pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")
def test_the_share_explained_follows_from_the_slope_and_the_sd():
    birds = cjs_birds(survival=lambda t, _: expit(stats.zscore(list(RAIN.values()))[t]))
    formulas = {"survival": "sex + rain + (1|time)", "detection": "sex:trend + (1|time)"}
    fit = bd.Model("cjs", birds, formulas, covariates={"rain": RAIN}).sample(
        seed=1, draws=200, progress=False
    )
    draws = fit.idata["posterior"]
    explained = draws["coefficient"].sel(term="survival: rain") ** 2 * pd.Series(RAIN).var()
    shares = explained / (explained + draws["sd"].sel(random_term="survival: 1|time") ** 2)
    (found,) = fit.variance_explained().to_dict("records")  # none where slopes differ by sex
    assert (found["parameter"], found["term"]) == ("survival", "rain")
    assert [found["estimate"], found["lower"]] == pytest.approx(
        [float(shares.mean()), float(shares.quantile(0.025))]
    )
