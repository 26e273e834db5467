"""Counts alone, against a Kalman filter and the normal distribution of all the years at once."""

import numpy as np
import pymc as pm
import pytest
from integrated_cases import martins
from scipy import stats

import bayesdemog as bd
from bayesdemog.model.inference import light_compiling
from bayesdemog.population.integrated import inner_of
from bayesdemog.population.integrated.results._counts_model import draw_paths

COUNTS = {2001: 50, 2002: 61, 2005: 48, 2006: 70, 2007: 66, 2009: 90}
LOGS = np.log([COUNTS.get(year, np.nan) for year in range(2001, 2010)])


def kalman(r, process_sd, count_sd):
    mean, variance, total = LOGS[0], count_sd**2, 0
    for count in LOGS[1:]:
        mean, variance = mean + r, variance + process_sd**2
        if np.isfinite(count):
            total += stats.norm.logpdf(count, mean, np.sqrt(variance + count_sd**2))
            gain = variance / (variance + count_sd**2)
            mean, variance = mean + gain * (count - mean), variance * (1 - gain)
    return total


def test_the_likelihood_is_the_kalman_filters():
    with light_compiling():
        graph = bd.Integrated(counts={"values": COUNTS}).to_pymc()
        density = graph.compile_logp(vars=graph.observed_RVs)
    gaps = [
        density({"r": r, "process_sd_log__": a, "count_sd_log__": b}) - kalman(r, *np.exp([a, b]))
        for r, a, b in np.random.default_rng(0).normal([0, -2, -2], [0.1, 1, 1], (5, 3))
    ]
    assert np.ptp(gaps) < 1e-9


def test_paths_are_drawn_from_the_smoother():
    census, ones = inner_of(bd.Integrated(counts={"values": COUNTS})).census, np.ones(40_000)
    paths = draw_paths(census, 0.05 * ones, 0.1 * ones, 0.2 * ones, np.random.default_rng(0))
    steps = np.diff(np.eye(9), axis=0)
    covariance = np.linalg.inv(steps.T @ steps / 0.1**2 + np.diag(np.isfinite(LOGS)) / 0.2**2)
    mean = covariance @ (steps.sum(axis=0) * 0.05 / 0.1**2 + np.nan_to_num(LOGS) / 0.2**2)
    assert paths.mean(axis=0) == pytest.approx(mean, abs=0.003)
    assert np.cov(paths.T) == pytest.approx(covariance, abs=0.0005)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"counts": COUNTS}, "a table with values"),
        ({"counts": {"values": COUNTS | {2003: 0}}}, "count of 0, as in 2003"),
        ({"counts": {"values": COUNTS | {2003.5: 9}}}, "intervals are unequal"),
        ({"counts": {"values": COUNTS, "error": "normal"}}, "a lognormal error"),
        ({"counts": {"values": COUNTS}, "fecundity": {"alive": 1}}, "Remove fecundity"),
        ({"counts": {"values": COUNTS}, "priors": {"growth": {"R": {}}}}, "Did you mean 'r'"),
    ],
)
def test_mistakes_are_named(given, message):
    with pytest.raises(bd.BayesdemogError, match=message):
        bd.Integrated(**given)


def test_a_graph_of_other_counts_or_without_its_unknowns_is_refused():
    model, other = (bd.Integrated(counts={"values": COUNTS | {2001: x}}) for x in (50, 51))
    with pytest.raises(bd.BayesdemogError, match="observes these counts"):
        model.sample(graph=other.to_pymc())
    with pytest.raises(bd.BayesdemogError, match="r must stay"):
        model.sample(graph=pm.do(model.to_pymc(), {"r": 0.0}))


@pytest.mark.slow
def test_the_house_martins_match_the_quadrature(real_data, tmp_path):
    martins(real_data / "integrated").sample(seed=1, progress=False).save(tmp_path / "fit.nc")
    fit = bd.load_fit(tmp_path / "fit.nc")
    drawn = fit.idata["posterior"]
    assert drawn["r"].mean() == pytest.approx(-0.0222, abs=0.3 * 0.025)
    assert (drawn["process_sd"] ** 2).mean() == pytest.approx(0.0120, abs=0.3 * 0.009)
    assert (drawn["count_sd"] ** 2).mean() == pytest.approx(0.0060, abs=0.3 * 0.006)
    assert fit.numbers.sel(year=2009).mean() == pytest.approx(179.6, abs=0.3 * 12)
    ahead = fit.project(6, replicates=40_000).summary().loc["total", 2015]
    assert list(ahead[["median", "lower", "upper"]]) == pytest.approx([159, 79, 296], rel=0.05)
    assert not fit.check()["flag"].any()
