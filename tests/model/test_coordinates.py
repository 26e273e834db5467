"""The coordinates that NUTS moves in must leave the posterior as it is."""

import numpy as np
import pandas as pd
import pytest
from birds import RAIN, cjs_birds
from oracle import gradient_by_differences
from scipy import stats

import bayesdemog as bd
from bayesdemog.model.inference.nuts import _through_tables
from bayesdemog.model.inference.nuts._coordinates import SLOPE, Coordinates, values_at
from bayesdemog.model.inference.nuts._native import Density
from bayesdemog.model.inference.nuts._pilot import reshaped
from bayesdemog.model.inference.nuts._prior_tables import tabulate
from bayesdemog.model.inference.nuts._table_density import INFORMATION

BIRDS = cjs_birds(n=60)


def plain_density(priors=None):
    formulas = {"survival": "rain + (1|time)", "detection": "sex"}
    model = bd.Model("cjs", BIRDS, formulas, covariates={"rain": RAIN}, priors=priors)._definition
    unknowns = tabulate(model.likelihood, model.sharing)
    return Density(Coordinates.plain(unknowns), model.likelihood.packed)


def log_volume(coordinates, position):
    rows = [
        gradient_by_differences(lambda x, j=j: values_at(coordinates, x)[j], position)
        for j in range(len(position))
    ]
    return np.linalg.slogdet(rows)[1]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "sd", [{"dist": "HalfNormal", "sigma": 1}, {"dist": "Uniform", "lower": 0.1, "upper": 2}]
)
def test_any_coordinates_give_the_same_density_of_the_coefficients(seed, sd):
    plain, rng = plain_density({"survival": {"1|time": sd}}), np.random.default_rng(seed)
    unknowns, n = plain.coordinates.unknowns, plain.n
    numbers = unknowns.numbers.copy()
    low, high, *_ = unknowns.terms[0]
    numbers[low:high, INFORMATION] = rng.uniform(0, 30, high - low)
    bends = rng.uniform([-0.5, 0.1, 0, 0], [0.5, 0.6, 0.3, 0.3], (n, 4)).T
    axes = np.c_[np.linalg.qr(rng.normal(size=(n, 3)))[0].T, [-0.7, 0.4, 2.0]]
    coordinates = Coordinates(unknowns._replace(numbers=numbers), bends.copy(), axes)
    density = Density(coordinates, plain.packed)

    point = rng.normal(0, 0.5, n)
    position = coordinates.position_of(point)
    assert values_at(coordinates, position) == pytest.approx(
        values_at(plain.coordinates, point), abs=1e-6
    )
    constant = np.log1p(axes[:, -1]).sum()  # which the density leaves out
    assert density(position)[0] + constant - log_volume(coordinates, position) == pytest.approx(
        plain(point)[0] - log_volume(plain.coordinates, point), abs=1e-4
    )
    slopes = gradient_by_differences(lambda x: density(x)[0], position)
    assert density(position)[1] == pytest.approx(slopes, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("spread", [0, 1e-9, 1, 40])
def test_the_worst_pilot_still_gives_coordinates_that_reach_every_point(spread):
    plain = plain_density()
    points = np.random.default_rng(0).normal(0, spread, (2, 30, plain.n))
    _, bends, axes = reshaped(plain, points).coordinates
    assert np.isfinite(bends).all()
    assert (bends[SLOPE] > 0).all()
    assert (bends[SLOPE:] >= 0).all()
    assert (axes[:, -1] > -1).all()
    assert axes[:, :-1] @ axes[:, :-1].T == pytest.approx(np.eye(len(axes)))


def test_rates_near_one_have_their_exact_posterior_far_into_both_tails():
    """With known fates and a Beta prior, each group's survival has a Beta posterior."""
    deaths = {"a": 0, "b": 1, "c": 30}
    rows = [("11" if k < d else "10", x) for x, d in deaths.items() for k in range(60)]
    nests = bd.read_histories(pd.DataFrame(rows, columns=["ch", "site"]), format="known-fate")
    prior = {"survival": {"probability": {"dist": "Beta", "alpha": 0.5, "beta": 0.5}}}
    model = bd.Model("known_fate", nests, {"survival": "site"}, priors=prior)
    fit = model.sample(draws=10_000, seed=1, progress=False)
    levels = np.array([0.005, 0.025, 0.25, 0.5, 0.75, 0.975, 0.995])
    for site, d in deaths.items():
        draws = fit.rates("survival").sel(site=site).values.ravel()
        shares = (draws[:, None] < stats.beta(60.5 - d, d + 0.5).ppf(levels)).mean(axis=0)
        assert (abs(shares - levels) < 4 * np.sqrt(levels * (1 - levels) / 10_000)).all(), site


@pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")
def test_the_pilot_takes_its_steps_from_the_tuning_and_runs_once(monkeypatch):
    runs, run = [], _through_tables.run_nuts
    monkeypatch.setattr(
        _through_tables,
        "run_nuts",
        lambda build, x, shown: runs.append((x.tune, x.draws)) or run(build, x, shown),
    )
    model = bd.Model("cjs", BIRDS)
    model.sample(draws=20, tune=400, until="converged", max_draws=40, seed=1, progress=False)
    assert runs == [(100, 60), (240, 20), (240, 40)]
