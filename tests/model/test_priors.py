"""Priors, checked on draws from the PyMC model."""

import numpy as np
import pymc as pm
import pytest
from birds import RAIN, cjs_birds, histories
from scipy import stats
from scipy.special import logit

import bayesdemog as bd

BIRDS = cjs_birds(n=60)
SITES = histories("ABC", "BCA", "CAB")


def draw(model, *names):
    graph = model.to_pymc()
    return pm.draw([graph[name] for name in names], 1500, random_seed=1, mode="FAST_COMPILE")


def follows(draws, distribution):
    return all(
        stats.kstest(x, distribution.cdf).pvalue > 1e-4 for x in draws.reshape(len(draws), -1).T
    )


def cjs(formula, **priors):
    return bd.Model(
        "cjs", BIRDS, {"survival": formula}, covariates={"rain": RAIN}, priors={"survival": priors}
    )


@pytest.mark.parametrize("formula", ["1", "time", "0 + sex", "sex * C(site)", "sex + sex:time"])
def test_one_coefficient_for_each_cell_is_uniform_whatever_the_coding(formula):
    assert follows(draw(cjs(formula), "survival")[0], stats.uniform())


def test_a_multinomial_row_is_dirichlet():
    (moves,) = draw(bd.Model("multistate", SITES, {"transition": "state * to"}), "transition")
    assert follows(moves, stats.beta(1, 2))
    assert follows(1 - moves[:, 0] - moves[:, 1], stats.beta(1, 2))


def test_cells_that_are_tied_are_uniform_together():
    assert follows(2 * draw(bd.Model("multistate", SITES), "transition")[0], stats.uniform())


def test_a_dirichlet_spans_the_parameters_of_one_row():
    family = {
        "states": ["alive"],
        "events": ["0", "A", "B", "C"],
        "first_state": dict.fromkeys("ABC", "alive"),
        "transition": [{}],
        "observation": [{"alive": {"A": "a", "B": "b", "C": "c", "0": "*"}}],
    }
    model = bd.Model(family, SITES, priors={"b": {"probability": {"dist": "Dirichlet", "a": 3}}})
    assert follows(np.column_stack(draw(model, "a", "b", "c")), stats.beta(3, 9))
    assert "Dirichlet(3) across each row" in repr(model)


def test_default_priors_do_not_depend_on_a_covariates_units():
    other = bd.Model(
        "cjs",
        BIRDS,
        {"survival": "sex * rain"},
        covariates={"rain": {t: x / 1000 - 7 for t, x in RAIN.items()}},
    )
    assert draw(cjs("sex * rain"), "survival")[0] == pytest.approx(
        draw(other, "survival")[0], abs=1e-9
    )


def test_a_users_priors_are_on_the_coefficients_as_reported():
    model = cjs(
        "rain",
        Intercept={"dist": "Normal", "mu": 1, "sigma": 2},
        rain={"dist": "StudentT", "nu": 4, "sigma": 0.001},
    )
    coefficients, rates = draw(model, "coefficient", "survival")
    assert follows(coefficients[:, 0], stats.norm(1, 2))
    assert follows(coefficients[:, 1], stats.t(4, scale=0.001))
    assert logit(rates[:, 0]) == pytest.approx(coefficients[:, 0] + 310 * coefficients[:, 1])
    assert "rain: StudentT(nu=4, mu=0, sigma=0.001) on the logit" in repr(model)


def test_a_prior_on_a_term_keeps_the_formulas_own_coding():
    coefficients, rates = draw(
        cjs("sex", sex={"dist": "Normal", "sigma": 0.1}), "coefficient", "survival"
    )
    assert follows(logit(rates[:, 1]) - logit(rates[:, 0]), stats.norm(0, 0.1))
    assert follows(coefficients[:, 0], stats.logistic())


def test_a_prior_may_be_on_the_probability():
    model = cjs("sex", probability={"dist": "Beta", "alpha": 8, "beta": 2})
    assert follows(draw(model, "survival")[0], stats.beta(8, 2))


def test_a_prior_may_be_for_one_states_formula():
    priors = {"survival": {"A/probability": {"dist": "Uniform", "lower": 0.5, "upper": 0.7}}}
    model = bd.Model("multistate", SITES, {"survival": {"A": "1", "B, C": "1"}}, priors=priors)
    (rates,) = draw(model, "survival")
    assert follows(rates[:, 0], stats.uniform(0.5, 0.2))
    assert follows(rates[:, 1], stats.uniform())


@pytest.mark.parametrize("centered", [False, True])
def test_random_effects(centered):
    model = cjs(
        "(1|time) + (0 + age|sex)",
        **{"(1 | time)": {"dist": "Exponential", "lam": 4, "centered": centered}},
    )
    sd, effects, coefficients, rates = draw(model, "sd", "effect", "coefficient", "survival")
    assert follows(coefficients[:, 0], stats.logistic())
    assert abs(np.corrcoef(coefficients[:, 0], effects[:, :5].mean(axis=1))[0, 1]) < 0.08
    assert follows(sd[:, 0], stats.expon(scale=0.25))
    assert follows(effects / sd[:, [0] * 5 + [1] * 2], stats.norm())
    row = model.design("survival").query("time == 2004 and age == 2 and sex == 'm'").index[0]
    assert logit(rates[:, row]) == pytest.approx(
        coefficients[:, 0] + effects[:, 3] + 2 * effects[:, 6], abs=1e-6
    )
    assert ("centred effects" in model.to_pymc().named_vars) == centered


@pytest.mark.parametrize(
    ("formula", "term", "prior", "message"),
    [
        (
            "rain",
            "rian",
            {"dist": "Normal", "sigma": 1},
            "no estimated term 'rian'. Did you mean 'rain'",
        ),
        ("rain", "probability", {"dist": "Beta", "alpha": 1, "beta": 1}, "no estimated term"),
        ("rain", "rain", {"dist": "normal", "sigma": 1}, "Did you mean 'Normal'"),
        ("rain", "rain", {"dist": "Normal", "sd": 1}, "no argument 'sd'"),
        ("rain", "rain", {"dist": "Normal"}, "needs a number for 'sigma'"),
        ("rain", "rain", {"dist": "Normal", "sigma": -1}, "above 0"),
        ("rain", "rain", {"sigma": 1}, "name its distribution"),
        ("time", "time", {"dist": "Beta", "alpha": 1, "beta": 1}, "under 'probability'"),
        ("1", "probability", {"dist": "Uniform", "lower": 0, "upper": 2}, "upper <= 1"),
        ("(1|time)", "1|time", {"dist": "Normal", "sigma": 1}, "for a standard deviation"),
    ],
)
def test_a_faulty_prior_is_explained(formula, term, prior, message):
    with pytest.raises(bd.BayesdemogError, match=message):
        cjs(formula, **{term: prior})


def test_the_pymc_model_has_the_likelihood_and_can_be_extended():
    model = cjs("time")
    with model.to_pymc() as graph:
        pm.Binomial("radio-tracked", 10, graph["survival"][0], observed=7)
    logits = np.random.default_rng(0).normal(size=6)
    rates = stats.logistic.cdf(logits)
    expected = model.log_likelihood({"survival": rates[:5], "detection": rates[5]})
    expected += stats.logistic.logpdf(logits).sum() + stats.binom.logpmf(7, 10, rates[0])
    assert graph.compile_logp(mode="FAST_COMPILE")({"Logistic logits": logits}) == pytest.approx(
        expected
    )


@pytest.mark.parametrize(
    ("formula", "term", "prior"),
    [
        ("sex + rain + (1|time)", "1|time", {"dist": "HalfStudentT", "nu": 3, "sigma": 2}),
        ("(1|time)", "1|time", {"dist": "InverseGamma", "alpha": 3, "beta": 6}),
        ("(1|time)", "1|time", {"dist": "LogNormal", "mu": 1, "sigma": 0.3}),
        ("(1|time)", "1|time", {"dist": "HalfCauchy", "beta": 4}),
        ("0 + I(trend + 1)", "I(trend + 1)", {"dist": "Gamma", "alpha": 2, "beta": 5}),
        ("0 + I(trend + 1)", "I(trend + 1)", {"dist": "Laplace", "mu": 1, "b": 0.2}),
        ("0 + I(trend + 1)", "I(trend + 1)", {"dist": "Cauchy", "alpha": 1, "beta": 0.2}),
        ("0 + I(trend + 1)", "I(trend + 1)", {"dist": "Exponential", "lam": 5}),
        ("0 + I(trend + 1)", "I(trend + 1)", {"dist": "StudentT", "nu": 2, "mu": 1, "sigma": 0.2}),
        ("sex", "probability", {"dist": "Beta", "alpha": 8, "beta": 2}),
        ("sex", "probability", {"dist": "Uniform", "lower": 0.2, "upper": 0.5}),
    ],
)
def test_draws_without_pymc_follow_the_same_priors(formula, term, prior):
    model = cjs(formula, **{term: prior})
    own = model.sample_prior(draws=1500, seed=1)["survival"].values.reshape(1500, -1)[:, 0]
    assert stats.ks_2samp(own, draw(model, "survival")[0][:, 0]).pvalue > 1e-3


def test_draws_without_pymc_of_rows_orders_and_beta_hierarchies():
    def drawn(name, *arguments, **options):
        return bd.Model(*arguments, **options).sample_prior(draws=1500, seed=1)[name].values

    moves = drawn("transition", "multistate", SITES, {"transition": "state * to"})
    assert follows(moves[:, 0, 1:], stats.beta(1, 2))
    assert follows(2 * drawn("transition", "multistate", SITES), stats.uniform())
    classes = drawn("detection", {"name": "cjs", "mixture": 2}, BIRDS, {"detection": "mixture"})
    assert follows(classes[:, 0], stats.beta(1, 2))
    near = {"dist": "Normal", "mu": logit(0.8), "sigma": 1e-6}
    spread = {"hierarchy": "beta", "dist": "Uniform", "lower": 0.2, "upper": 0.2001}
    priors = {"survival": {"Intercept": near, "1|time": spread}}
    assert follows(
        drawn("survival", "cjs", BIRDS, {"survival": "(1|time)"}, priors=priors), stats.beta(20, 5)
    )
