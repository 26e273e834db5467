"""A prior on the probability scale, for the mean of rates that vary at random."""

import numpy as np
import pytest
from birds import cjs_birds
from scipy import stats
from scipy.special import expit

import bayesdemog as bd
from bayesdemog.model import definition_of
from bayesdemog.model.priors import draw_priors, log_priors

BETA = {"dist": "Beta", "alpha": 91, "beta": 9}
BY_AGE = {"age < 1": "1", "age >= 1": "(1|time)"}


def birds(n=60):
    releases = [{"numbers": {1: n, 2: n}, "covariates": {"sex": ["f", "m"]}}]
    values = {"survival": 0.7, "detection": 0.6}
    return bd.simulate("cjs", releases, values, n_occasions=5, seed=1)[0]


def model(formula, priors, **options):
    return bd.Model("cjs", birds(), {"survival": formula}, priors={"survival": priors}, **options)


def drawn_rates(stated):
    """Give prior draws of the inverse logit of each fixed coefficient of survival."""
    definition = definition_of(stated)
    terms = definition.likelihood.terms
    draws = draw_priors(terms, [], definition.sharing, 4000, np.random.default_rng(1))[0]
    fixed = [x for x in terms if x.parameter == "survival" and not x.is_random]
    return {x.qualified(x.name): expit(draws[:, x.index]).ravel() for x in fixed}


def follows(draws, distribution):
    return stats.kstest(draws, distribution.cdf).pvalue > 1e-3


@pytest.mark.parametrize("key", ["age >= 1/probability", "age>=1/Intercept", "Intercept"])
def test_the_adults_get_their_prior(key):
    formulas = BY_AGE | {"age < 1": "sex"}
    rates = drawn_rates(model(formulas, {key: BETA}))
    assert follows(rates["age >= 1/Intercept"], stats.beta(91, 9))
    if "/" in key:
        assert follows(rates["age < 1/probability"], stats.uniform())


@pytest.mark.parametrize("formula", ["(1|time)", "0 + sex + (1|time)"])
@pytest.mark.parametrize(
    ("prior", "distribution"),
    [
        (BETA, stats.beta(91, 9)),
        ({"dist": "Uniform", "lower": 0.5, "upper": 0.9}, stats.uniform(0.5, 0.4)),
        ({"dist": "Normal", "mu": 0.9, "sigma": 0.1}, stats.truncnorm(-9, 1, 0.9, 0.1)),
    ],
)
def test_any_prior_for_a_probability_serves(formula, prior, distribution):
    stated = model(formula, {"probability": prior})
    (rates,) = drawn_rates(stated).values()
    assert follows(rates, distribution)
    definition = definition_of(stated)
    point = np.full(definition.likelihood.n_coefficients, 1.2)
    density = log_priors(definition.likelihood.terms, definition.sharing, point, np.ones(1))[0]
    assert density[0] == pytest.approx(distribution.logpdf(expit(1.2)))


def test_a_key_that_misses_the_mean_warns():
    with pytest.warns(bd.BayesdemogWarning, match="age < 1 alone.*'age >= 1/probability'"):
        model(BY_AGE, {"probability": BETA})


def test_advice_stays_with_the_class_that_was_named():
    formulas = BY_AGE | {"age >= 1": "sex + (1|time)"}
    for key in ("age >= 1/probability", "age >= 1/sex", "age >= 1/1|time"):
        with pytest.raises(bd.BayesdemogError) as caught:
            model(formulas, {key: BETA})
        assert "age < 1" not in str(caught.value)
        assert "'probability'" not in str(caught.value)


def test_a_coefficient_that_is_no_logit_of_a_rate_is_refused():
    with pytest.raises(bd.BayesdemogError, match="logit link"):
        model("(1|time)", {"Intercept": BETA}, links={"survival": "cloglog"})
    with pytest.raises(bd.BayesdemogError, match="shares its row"):
        bd.Model(
            {"name": "cjs", "entry": "popan"},
            cjs_birds(),
            {"entry": "(1|time)"},
            priors={"entry": {"probability": BETA}},
        )


@pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")
def test_nuts_gives_the_posterior_of_a_grid(tmp_path):
    """With a tiny sd and a known detection, the posterior has one dimension."""
    fixed = [{"parameter": "detection", "value": 0.6}]
    tiny = {"dist": "HalfNormal", "sigma": 1e-3}
    grid = np.linspace(0.5, 0.99, 300)
    constant = bd.Model("cjs", birds(), fixed=fixed)
    logs = np.array([constant.log_likelihood({"survival": x}) for x in grid])
    weights = np.exp(logs - logs.max()) * stats.beta(91, 9).pdf(grid)
    stated = model("(1|time)", {"probability": BETA, "1|time": tiny}, fixed=fixed)
    stated.sample(draws=500, tune=300, chains=2, seed=1, progress=False).save(tmp_path / "fit.nc")
    rates = bd.load_fit(tmp_path / "fit.nc").rates("survival")
    assert float(rates.mean()) == pytest.approx(np.average(grid, weights=weights), abs=0.005)


@pytest.mark.slow
def test_the_graph_draws_from_the_same_prior():
    import pymc as pm

    graph = model("(1|time)", {"probability": BETA}).to_pymc()
    draws = pm.draw(graph["coefficient"], 2000, random_seed=1, mode="FAST_COMPILE")
    assert follows(expit(draws[:, 0]), stats.beta(91, 9))
