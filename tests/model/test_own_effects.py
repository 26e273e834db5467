"""LOO and WAIC with an animal's own effects integrated out."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logsumexp
from varied_birds import GRID, WEIGHTS, birds_of, log_likelihoods, simulate_seen

import bayesdemog as bd
from bayesdemog.model import definition_of, results_of
from bayesdemog.model.fit._criteria import pointwise_chunks

pytestmark = pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")

SEEN = simulate_seen(60, 12, own=1.5, seed=1)


def pointwise(formulas, fixed, sds, correlations=None, **more):
    """Give (animals, draws) for draws of the intercepts and sds; the effects are noise."""
    likelihood = definition_of(bd.Model("cjs", birds_of(SEEN), formulas, **more)).likelihood
    draws = np.random.default_rng(0).normal(size=(len(sds), likelihood.n_coefficients))
    draws[:, [x.index[0] for x in likelihood.terms if not x.is_random]] = fixed
    ((_, values),) = pointwise_chunks(likelihood, draws, np.array(sds), correlations)
    return values[likelihood.history_of]


def over_grid(seen, survival, detection, sd):
    logs = log_likelihoods(seen, expit(survival), expit(detection + sd * GRID)[:, None, None])
    return logsumexp(logs, b=WEIGHTS[:, None], axis=0)


def test_each_draw_is_integrated_however_far_its_sd_is_from_the_others():
    draws = np.array([[1.0, 0.3, 1.5], [1.4, -0.2, 0.01], [0.8, 0.9, 3.0], [1.1, 0.0, 0.6]])
    found = pointwise({"detection": "(1|id)"}, draws[:, :2], draws[:, 2:])
    assert pytest.approx(np.array([over_grid(SEEN, *x) for x in draws]), abs=3e-3) == found.T


def test_correlated_effects_are_integrated_together():
    formulas = dict.fromkeys(("survival", "detection"), "(1|a|id)")
    name = "survival: cor(survival: 1|id, detection: 1|id)"
    found = pointwise(formulas, [[1.0, 0.3]], [[0.8, 1.2]], {name: np.array([0.6])})
    logs = [over_grid(SEEN, 1 + 0.8 * z, 0.3 + 1.2 * 0.6 * z, 1.2 * 0.8) for z in GRID]
    assert found[:, 0] == pytest.approx(logsumexp(logs, b=WEIGHTS[:, None], axis=0), abs=3e-3)


def test_a_beta_hierarchy_is_integrated_over_its_beta():
    priors = {"detection": {"1|id": {"hierarchy": "beta"}}}
    found = pointwise({"detection": "(1|id)"}, [[1.0, 0.3]], [[0.5]], priors=priors)
    rates = stats.beta(4 * expit(0.3), 4 * expit(-0.3)).ppf((np.arange(4000) + 0.5) / 4000)
    expected = np.exp(log_likelihoods(SEEN, expit(1.0), rates[:, None, None])).mean(axis=0)
    assert found[:, 0] == pytest.approx(np.log(expected), abs=3e-3)


def fitted(seen, seed, draws=500):
    model = bd.Model("cjs", birds_of(seen), {"detection": "(1|id)"})
    fit = model.sample(draws=draws, tune=300, chains=2, seed=seed)
    found = results_of(fit).group("posterior")
    return fit, np.concatenate([found["coefficient"], found["sd"]], axis=-1).reshape(-1, 3)


def test_the_criteria_say_what_they_are_conditional_on():
    fit, draws = fitted(SEEN, 0, 60)
    values = np.array([over_grid(SEEN, *x) for x in draws])
    waic = logsumexp(values, axis=0) - np.log(len(values)) - values.var(axis=0, ddof=1)
    assert fit.waic().pointwise == pytest.approx(waic, abs=3e-3)
    assert fit.loo().conditional_on == ""
    assert "flatters" in fit.dic().conditional_on


@pytest.mark.slow
def test_loo_is_what_refitting_without_the_animal_gives():
    """Each refit is an exact posterior on a grid, so only the fit's own draws are noisy."""
    loo = fitted(SEEN, 0, 4000)[0].loo()
    assert not loo.warnings
    axes = np.linspace(-0.2, 2.2, 17), np.linspace(-2.5, 2, 19), (np.arange(22) + 0.5) / 5
    points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)
    priors = stats.logistic.logpdf(points[:, :2]).sum(axis=1) + stats.halfnorm.logpdf(points[:, 2])
    values = np.array([over_grid(SEEN, *x) for x in points])
    whole = priors + values.sum(axis=1)
    exact = logsumexp(whole) - logsumexp(whole[:, None] - values, axis=0)
    assert loo.pointwise == pytest.approx(exact, abs=0.05)
