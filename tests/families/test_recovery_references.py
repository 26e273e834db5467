"""Recoveries, known fates, nests and m-arrays, on real data and against other programs."""

import numpy as np
import pytest

import bayesdemog as bd

pytestmark = pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")

BROWNIE = {"name": "recovery", "form": "brownie"}
BURNHAM = {"name": "cjs", "recovery": True, "fidelity": True}
AGE = "bins(age, [0, 1])"
DEAD = {"format": "live-dead"}
DUCKS = {"format": "known-fate", "covariates": ["adult", "weight", "wing", "condition"]}
NESTS = {"covariates": ["robel", "grass", "native", "planted", "wetland", "day_1"]}
KITES = {"dead": True, "pooled": True}
BY_TIME = {"survival": "time"}

# The file, its options, the family, formulas, -2 ln L, and the first estimates of parameters.
CASES = {
    "fish": ("fish_tags.inp", DEAD, BROWNIE, {}, 19524.043,
             {"survival": [0.349460], "recovery": [0.194450]}),
    "fish, f by time": ("fish_tags.inp", DEAD, BROWNIE, {"recovery": "time"}, 19490.354,
                        {"survival": [0.320041], "recovery": [0.178820, 0.216444]}),
    "Seber": ("brownadt.inp", {}, "recovery", {}, 8658.2386,
              {"survival": [0.634458], "reporting": [0.191055]}),
    "Brownie": ("brownadt.inp", {}, BROWNIE, {}, 8658.2386,
                {"survival": [0.634458], "recovery": [0.069839]}),
    "Seber by time": ("brownadt.inp", {}, "recovery", BY_TIME | {"reporting": "time"}, 8623.7404,
                      {"survival": [0.579062]}),
    "Brownie by time": ("brownadt.inp", {}, BROWNIE, BY_TIME | {"recovery": "time"}, 8623.7404,
                        {"survival": [0.579062]}),
    "r constant": ("brownadt.inp", {}, "recovery", BY_TIME, 8633.3631, {"reporting": [0.184310]}),
    "f constant": ("brownadt.inp", {}, BROWNIE, BY_TIME, 8647.2177, {"recovery": [0.070371]}),
    "mallards by age": (
        "brownie_ld.txt", DEAD, "recovery",
        dict.fromkeys(("survival", "reporting"), "I(releaseage == 'Adult' or age >= 1)"),
        20755.7279, {"survival": [], "reporting": []}),
    "ld1": ("ld1.inp", DEAD | {"groups": {"age_at_marking": [0, 1]}}, BURNHAM,
            {"survival": AGE, "fidelity": AGE}, 97644.8310,
            {"survival": [0.391557, 0.794907], "fidelity": [0.577311, 0.881186],
             "reporting": [0.597756], "detection": [0.513756]}),
    "kites": ("kites_recoveries.csv", KITES, "recovery",
              {"survival": "bins(age, [0, 1, 2])", "reporting": AGE}, 1213.5967,
              {"survival": [0.340997, 0.657707, 0.841242], "reporting": [0.043063, 0.104199]}),
    "ducks": ("blckduck.inp", DUCKS, "known_fate", {}, 134.1439, {"survival": [0.936620]}),
    "ducks by time": ("blckduck.inp", DUCKS, "known_fate", BY_TIME, 123.6950, {}),
    "staggered": ("staggered.inp", {"format": "known-fate"}, "known_fate", {"survival": AGE},
                  15133.6600, {"survival": [0.401733, 0.797232]}),
    "killdeer": ("killdeer.inp", {}, "nest", {}, 42.5103, {"survival": [0.972267]}),
    "nests": ("mallard_nests.inp", NESTS, "nest", {}, 1567.1159, {"survival": [0.952829]}),
    "nests by age": ("mallard_nests.inp", NESTS | {"age": "day_1"}, "nest",
                     {"survival": "age + grass"}, 1557.0056, {}),
    "bats": ("bats_marray.csv", {}, "cjs", {}, 851.7541,
             {"survival": [0.720442], "detection": [0.744092]}),
    "two ages": ("two_ages_marray.csv", {}, "cjs", {"survival": AGE}, 5627.4422,
                 {"survival": [0.287707, 0.662856], "detection": [0.481500]}),
}  # fmt: skip


@pytest.fixture
def model(real_data):
    def model(name, **more):
        file, options, family, formulas, *_ = CASES[name]
        data = bd.read_histories(real_data / "recoveries" / file, **options)
        return bd.Model(family, data, **{"formulas": formulas} | more)

    return model


def estimates(fit, parameter, column="estimate"):
    table = fit.summary()
    return table.loc[table["parameter"] == parameter, column].to_numpy()


@pytest.mark.parametrize("name", CASES)
def test_maximum_likelihood(model, name):
    *_, minus2loglik, expected = CASES[name]
    fit = model(name).maximize(starts=3)
    assert fit.statistics["minus2loglik"] == pytest.approx(minus2loglik, abs=0.001)
    assert not any("optima" in text or "converge" in text for text in fit.warnings)
    for parameter, values in expected.items():
        assert estimates(fit, parameter)[: len(values)] == pytest.approx(values, abs=2e-5)
    if name == "mallards by age":
        assert np.unique(estimates(fit, "survival")) == pytest.approx(
            [0.536576, 0.649363], abs=2e-5
        )
        assert np.unique(estimates(fit, "reporting")) == pytest.approx(
            [0.194156, 0.222179], abs=2e-5
        )


def test_standard_errors_counts_and_sample_sizes(model):
    for name, sd in {"fish": 0.015135, "ducks": 0.014458}.items():
        assert estimates(model(name).maximize(starts=1), "survival", "sd") == pytest.approx(
            [sd], abs=1e-5
        )
    whole = bd.survival_over(model("ducks by time").maximize(starts=1)).iloc[0]
    assert (whole["estimate"], whole["sd"]) == pytest.approx((0.583079, 0.0756), abs=1e-4)
    seber, brownie = (model(f"{x} by time").maximize(starts=1) for x in ("Seber", "Brownie"))
    assert seber.statistics["n_parameters"] == brownie.statistics["n_parameters"] == 17
    assert "survival (time 9), reporting (time 9)" in seber.warnings[-1]
    assert (len(estimates(brownie, "survival")), brownie.warnings) == (8, [])
    assert seber.aic().n_releases == 6835
    nests = model("nests by age").maximize(starts=1)
    assert nests.aic().n_releases == 6126
    assert nests.coefficients()["estimate"].tolist() == pytest.approx(
        [2.425537, 0.018775, 0.368937], abs=2e-5
    )


def test_burnhams_last_rates_are_confounded_in_pairs(model):
    by_time = dict.fromkeys(("survival", "reporting", "fidelity", "detection"), "time")
    table = model("ld1", formulas=by_time).maximize(starts=1).summary()
    confounded = table.loc[table["note"].str.contains("confounded"), ["parameter", "time"]]
    assert confounded.to_numpy().tolist() == [
        ["survival", 8],
        ["reporting", 8],
        ["fidelity", 7],
        ["detection", 8],
    ]


def test_a_first_capture_that_is_lost_is_divided_by_the_whole_occasions_chance(real_data):
    voles = bd.read_histories(real_data / "abundance" / "voles_daily.inp", secondaries=5)
    family = {"name": "robust", "emigration": "none"}
    fit = bd.Model(family, voles, {"detection": "time"}).maximize(starts=1)
    assert fit.statistics["minus2loglik"] == pytest.approx(2841.2974, abs=0.001)


@pytest.mark.slow
def test_the_kites_posterior_is_stans(model):
    formulas = {"survival": {"age < 1": "1", "age >= 1": "bins(age, [1, 2])"}, "reporting": AGE}
    priors = {"survival": {"age < 1/probability": {"dist": "Beta", "alpha": 4.2, "beta": 2.8}}}
    fit = model("kites", formulas=formulas, priors=priors).sample(
        draws=4000, seed=1, progress=False
    )
    assert estimates(fit, "survival") == pytest.approx([0.449, 0.657, 0.842], abs=0.01)
    assert estimates(fit, "reporting") == pytest.approx([0.056, 0.090], abs=0.003)


@pytest.mark.slow
def test_the_bats_posterior_is_stans(real_data):
    bats = bd.read_m_array(real_data / "recoveries" / "bats_marray.csv")
    priors = {
        "Intercept": {"dist": "Logistic", "mu": 0, "s": 1},
        "1|time": {"dist": "Uniform", "lower": 0, "upper": 5},
    }
    model = bd.Model("cjs", bats, {"survival": "(1|time)"}, priors={"survival": priors})
    fit = model.sample(draws=4000, seed=1, progress=False)
    draws = fit.idata["posterior"]
    mean = 1 / (1 + np.exp(-draws["coefficient"].values[..., 0]))
    assert mean.mean() == pytest.approx(0.739, abs=0.004)
    assert estimates(fit, "detection") == pytest.approx([0.747], abs=0.003)
    assert float((draws["sd"] ** 2).mean()) == pytest.approx(0.449, abs=0.035)
    assert estimates(fit, "survival")[6] == pytest.approx(0.537, abs=0.01)
