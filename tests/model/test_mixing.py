"""R-hat, ESS and PSIS beside ArviZ's, and drawing on until they pass. All draws are simulated."""

import json
import warnings

import numpy as np
import pytest
from arviz_stats.base import array_stats
from birds import cjs_birds
from scipy.signal import lfilter
from scipy.special import logsumexp

import bayesdemog as bd
from bayesdemog.model import results_of
from bayesdemog.model.fit._psis import left_out
from bayesdemog.model.fit.sampled import ess_of_means, summarise_draws


def chains(n_chains, n_draws, seed):
    """Slow, alternating, tied, stuck apart, heavy-tailed and constant, by (chain, draw, kind)."""
    noise = np.random.default_rng(seed).normal(size=(n_chains, n_draws))
    kinds = [lfilter([1], [1, -rho], noise) for rho in (0, 0.5, 0.99, -0.7)]
    apart = np.arange(n_chains)[:, None]
    kinds += [noise.round(), noise + apart, noise * 3**apart, 1 / noise, 0 * noise + 2]
    return np.stack(kinds, axis=-1)


@pytest.mark.parametrize("shape", [(4, 1000), (1, 501), (2, 4), (3, 7), (2, 33), (5, 12)])
def test_r_hat_and_ess_are_those_of_arviz(shape):
    draws = np.concatenate([chains(*shape, seed) for seed in range(4)], axis=-1)
    table, theirs = summarise_draws(draws), np.moveaxis(draws, -1, 0)
    with warnings.catch_warnings(action="ignore"):
        np.testing.assert_allclose(table["r_hat"], array_stats.rhat(theirs), rtol=1e-9)
        np.testing.assert_allclose(table["ess_bulk"], array_stats.ess(theirs), rtol=1e-8)
        np.testing.assert_allclose(
            ess_of_means(draws), array_stats.ess(theirs, method="mean"), 1e-8
        )


@pytest.mark.parametrize(("n", "r_eff"), [(4000, 1.0), (4000, 0.13), (100, 0.9), (30, 1.4)])
def test_smoothing_is_that_of_arviz(n, r_eff):
    rng = np.random.default_rng(n)
    values = -rng.gamma(2, np.geomspace(0.01, 30, 12)[:, None], (12, n)) - 700
    log_weights, k = array_stats.psislw(values, r_eff)
    found = left_out(values, r_eff)
    np.testing.assert_allclose(found[:, 0], logsumexp(values + log_weights, axis=1), atol=1e-8)
    np.testing.assert_allclose(found[:, 1], k, atol=1e-8)
    np.testing.assert_allclose(found[:, 2], logsumexp(values, axis=1) - np.log(n))


def test_a_constant_needs_no_smoothing_and_a_flat_tail_gets_none():
    loo, k, *_ = left_out(np.array([[-2.0] * 100, [-3.0] * 50 + [-1.0] * 50]), 1).T
    assert loo == pytest.approx([-2, -np.log((np.e + np.e**3) / 2)])
    assert np.isnan(k[0]) and k[1] == np.inf


def test_the_sampler_draws_on_until_it_has_converged():
    model, settings = bd.Model("cjs", cjs_birds()), {"draws": 20, "seed": 1, "progress": False}
    with pytest.warns(bd.BayesdemogWarning):
        short = model.sample(**settings)
    with pytest.warns(bd.BayesdemogWarning):
        limited = model.sample(**settings, until="converged", max_draws=30)
    assert limited.rates("survival").sizes["draw"] == 30
    fit = model.sample(**settings, until="converged", max_draws=5000)
    assert fit.statistics["min_ess_bulk"] >= 400 and fit.statistics["max_r_hat"] <= 1.01
    draws = fit.rates("survival")
    assert json.loads(results_of(fit).tree.attrs["settings"])["draws"] == len(draws["draw"]) < 5000
    assert (draws[:, :20] == short.rates("survival")).all()
    assert model.sample(seed=1, until="converged").rates("survival").sizes["draw"] == 1000
    with pytest.raises(bd.BayesdemogError, match="max_draws needs until"):
        model.sample(max_draws=2000)
