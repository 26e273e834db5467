"""Maximum likelihood with random effects, against integrals of a likelihood written by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit, logit, logsumexp
from scipy.stats import norm
from varied_birds import GRID, WEIGHTS, birds_of, log_likelihoods, simulate_seen

import bayesdemog as bd

BY_ANIMAL = simulate_seen(250, 7, own=1.2, seed=1)
BY_YEAR = simulate_seen(600, 8, yearly=0.7, seed=2)


def estimates(fit):
    return fit.coefficients()["estimate"].to_numpy()


def curvature(function, x, h=1e-2):
    steps = h * np.eye(len(x))
    signs = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    return np.array(
        [[sum(i * j * function(x + i * a + j * b) for i, j in signs) for a in steps] for b in steps]
    ) / (4 * h * h)


def over_animals(seen, survival, detection, sd, groups=None):
    """Integrate an effect on detection over a fine grid."""
    logs = log_likelihoods(seen, survival, expit(detection + sd * GRID)[:, None, None])
    logs = logs if groups is None else pd.DataFrame(logs.T).groupby(groups).sum().to_numpy().T
    return logsumexp(logs, b=WEIGHTS[:, None], axis=0).sum()


def over_years(loglik, n):
    """Give Laplace's approximation, and the mode, for a function of n standard normals."""
    found = minimize(lambda z: z @ z / 2 - loglik(z), np.zeros(n), jac="3-point", tol=1e-8)
    hessian = curvature(lambda z: z @ z / 2 - loglik(z), found.x)
    return -found.fun - np.linalg.slogdet(hessian)[1] / 2, found.x, hessian


@pytest.fixture(scope="module")
def by_animal():
    return bd.Model("cjs", birds_of(BY_ANIMAL), {"detection": "(1|id)"}).maximize(starts=1)


@pytest.fixture(scope="module")
def by_year():
    return bd.Model("cjs", birds_of(BY_YEAR), {"survival": "(1|time)"}).maximize(starts=1)


def test_an_animals_effect_is_integrated_as_on_a_fine_grid(by_animal):
    def loss(x):
        return -over_animals(BY_ANIMAL, expit(x[0]), x[1], x[2])

    best = minimize(loss, [1, 0, 1], method="BFGS")
    table = by_animal.coefficients()
    assert list(table["term"][1:]) == ["Intercept", "sd(1|id)"]
    assert estimates(by_animal) == pytest.approx(best.x, abs=2e-3)
    errors = np.sqrt(np.diag(np.linalg.inv(curvature(loss, best.x))))
    assert list(table["sd"]) == pytest.approx(errors, rel=0.01)
    assert by_animal.aic().aic == pytest.approx(2 * best.fun + 2 * 3, abs=0.01)


def test_an_animals_rate_is_that_of_its_expected_effect(by_animal):
    def moments(x):
        logs = log_likelihoods(BY_ANIMAL, expit(x[0]), expit(x[1] + x[2] * GRID)[:, None, None])
        shares = WEIGHTS[:, None] * np.exp(logs)
        mean, square = (GRID**k @ shares / shares.sum(axis=0) for k in (1, 2))
        return x[1] + x[2] * mean, x[2] ** 2 * (square - mean**2)

    best, rows = estimates(by_animal), by_animal.summary().query("parameter == 'detection'")
    mean, variance = moments(best)
    assert logit(rows["estimate"].to_numpy()) == pytest.approx(mean, abs=5e-3)
    # The errors of the coefficients and the sd add to that of the effect, by the delta method.
    slopes = (
        np.array([moments(best + h)[0] - moments(best - h)[0] for h in 1e-4 * np.eye(3)]) / 2e-4
    )
    hessian = curvature(lambda x: -over_animals(BY_ANIMAL, expit(x[0]), x[1], x[2]), best)
    variance += (slopes * np.linalg.solve(hessian, slopes)).sum(axis=0)
    half = logit(rows["upper"].to_numpy()) - logit(rows["estimate"].to_numpy())
    assert half == pytest.approx(1.96 * np.sqrt(variance), rel=0.01)


def test_yearly_effects_are_integrated_by_laplaces_method(by_year):
    def at(x):
        return over_years(
            lambda z: log_likelihoods(BY_YEAR, expit(x[0] + x[2] * z), expit(x[1])).sum(), 7
        )

    best, errors = estimates(by_year), by_year.coefficients()["sd"].to_numpy()
    value, mode, hessian = at(best)
    assert by_year.statistics["minus2loglik"] == pytest.approx(-2 * value, abs=1e-3)
    for step in np.diag(0.05 * errors):
        assert at(best + step)[0] == pytest.approx(at(best - step)[0], abs=3e-4)
    rates = by_year.rates("survival").values
    assert logit(rates) == pytest.approx(best[0] + best[2] * mode, abs=1e-4)

    # The approximation itself, against importance sampling. The manual gives this error.
    root = np.linalg.cholesky(np.linalg.inv(hessian)) * 1.1
    x = np.random.default_rng(0).normal(size=(1500, 7))
    z = mode + x @ root.T
    logs = [log_likelihoods(BY_YEAR, expit(best[0] + best[2] * y), expit(best[1])).sum() for y in z]
    ratios = logs + (norm.logpdf(z) - norm.logpdf(x)).sum(axis=1) + np.log(np.diag(root)).sum()
    assert logsumexp(ratios) - np.log(len(z)) == pytest.approx(value + 0.15, abs=0.05)


def test_two_effects_of_one_animal_are_integrated_together():
    seen = simulate_seen(150, 9, own=1.0, frailty=1.5, seed=3)
    formulas = dict.fromkeys(("survival", "detection"), "(1|id)")
    fit = bd.Model("cjs", birds_of(seen), formulas).maximize(starts=1)
    a, b, sd_a, sd_b = estimates(fit)
    detection = expit(b + sd_b * GRID)[:, None, None]
    logs = np.array([log_likelihoods(seen, expit(a + sd_a * z), detection) for z in GRID])
    total = logsumexp(logs, b=np.outer(WEIGHTS, WEIGHTS)[..., None], axis=(0, 1)).sum()
    assert fit.statistics["minus2loglik"] == pytest.approx(-2 * total, abs=0.02)


def test_the_effect_of_a_brood_is_integrated_once_for_all_its_animals():
    seen = simulate_seen(240, 6, own=1.2, brood=4, seed=4)
    broods = np.arange(240) // 4
    birds = birds_of(seen, brood=[f"b{k}" for k in broods])
    fit = bd.Model("cjs", birds, {"detection": "(1|brood)"}).maximize(starts=1)
    survival, detection, sd = estimates(fit)
    total = over_animals(seen, expit(survival), detection, sd, broods)
    assert fit.statistics["minus2loglik"] == pytest.approx(-2 * total, abs=0.01)


@pytest.mark.slow
def test_effects_of_years_and_of_animals_are_integrated_one_within_the_other():
    seen = simulate_seen(300, 6, own=1.2, yearly=1.0, seed=5)
    formulas = {"survival": "(1|time)", "detection": "(1|id)"}
    fit = bd.Model("cjs", birds_of(seen), formulas).maximize(starts=1)

    def at(x):
        return over_years(lambda z: over_animals(seen, expit(x[0] + x[2] * z), x[1], x[3]), 5)[0]

    best = estimates(fit)
    assert fit.statistics["minus2loglik"] == pytest.approx(-2 * at(best), abs=0.01)
    for step in np.diag(0.05 * fit.coefficients()["sd"]):
        assert at(best + step) == pytest.approx(at(best - step), abs=2e-3)


def test_an_sd_of_zero_is_said_and_gives_the_fit_without_it():
    birds = birds_of(simulate_seen(400, 6, seed=0))
    with pytest.warns(bd.BayesdemogWarning, match=r"boundary, at 0.*sd\(1\|time\) of survival"):
        fit = bd.Model("cjs", birds, {"survival": "(1|time)"}).maximize(starts=1)
    plain = bd.Model("cjs", birds).maximize(starts=1)
    assert fit.aic().aic == pytest.approx(plain.aic().aic + 2, abs=1e-4)
    assert fit.summary()["sd"][0] == pytest.approx(plain.summary()["sd"][0], rel=1e-2)


def test_a_ridge_among_the_fixed_effects_is_still_found():
    seen = simulate_seen(400, 4, own=1.0, brood=40, seed=6)
    birds = birds_of(seen, site=[f"s{k // 40}" for k in range(400)])
    formulas = {"survival": "time", "detection": {"time < 4": "time + (1|site)", "time == 4": "1"}}
    with pytest.warns(bd.BayesdemogWarning, match="cannot identify these rates"):
        fit = bd.Model("cjs", birds, formulas).maximize(starts=1)
    assert fit.statistics["n_parameters"] == 3 + 3 - 1 + 1


@pytest.mark.parametrize("name", ["by_animal", "by_year"])
def test_the_fit_works_with_the_rest(name, request, tmp_path):
    fit = request.getfixturevalue(name)
    fit.save(tmp_path / "fit.nc")
    again = bd.load_fit(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(again.summary(), fit.summary())
    pd.testing.assert_frame_equal(again.coefficients(), fit.coefficients())
    plain = bd.Model("cjs", fit.model.histories).maximize(starts=1)
    table = bd.compare({"random": again, "plain": plain})
    assert table.loc["plain", "difference"] == pytest.approx(plain.aic().aic - fit.aic().aic)
    assert (bd.check_predictions(again, draws=60, seed=1).table["p"] > 0.01).all()
    with pytest.raises(bd.BayesdemogError, match="no profile for a model with a random effect"):
        bd.profile(fit, "survival")


def test_a_covariates_share_of_the_yearly_variance():
    rain = dict(enumerate([0.3, -1.0, 0.8, 1.5, -0.2, 0.1, -1.2], 1))
    formulas = {"survival": "rain + (1|time)"}
    fit = bd.Model("cjs", birds_of(BY_YEAR), formulas, covariates={"rain": rain}).maximize(starts=1)
    _, slope, _, sd = estimates(fit)
    explained = slope**2 * np.var(list(rain.values()), ddof=1)
    row = fit.variance_explained().iloc[0]
    assert row["estimate"] == pytest.approx(explained / (explained + sd**2))
    assert 0 <= row["lower"] < row["estimate"] < row["upper"] <= 1


@pytest.mark.parametrize(
    ("formula", "priors", "message"),
    [
        ("ar1(time)", {}, r"ar1\(time\).*depend on each other"),
        ("(1|time)", {"1|time": {"hierarchy": "beta"}}, "Beta hierarchy"),
        ("(1|id:time)", {}, "more than 4 random effects of its own"),
    ],
)
def test_what_cannot_be_integrated_is_refused_by_name(formula, priors, message):
    model = bd.Model("cjs", birds_of(BY_ANIMAL), {"survival": formula}, priors={"survival": priors})
    with pytest.raises(bd.BayesdemogError, match=message):
        model.maximize()
