"""A factor with gaps, summed out as a hidden class. All birds here are simulated."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit

import bayesdemog as bd

SURVIVAL = {"female": 0.8, "male": 0.55}


def study(n=1500, n_occasions=6, seed=0):
    """Sex is learnt at captures, so the unsexed are mostly males, which die sooner."""
    rng = np.random.default_rng(seed)
    sex = np.where(rng.random(n) < 0.4, "female", "male")
    first, t = np.arange(n)[:, None] % (n_occasions - 1), np.arange(n_occasions)
    dies = (rng.random((n, n_occasions)) > pd.Series(sex).map(SURVIVAL).values[:, None]) & (
        t > first
    )
    seen = (t == first) | (
        (t > first) & (dies.cumsum(axis=1) == 0) & (rng.random(dies.shape) < 0.6)
    )
    is_known = rng.random(n) < 1 - 0.6 ** seen.sum(axis=1)
    histories = ["".join(x) for x in seen.astype(int).astype(str)]
    return pd.DataFrame({"id": range(n), "ch": histories, "sex": np.where(is_known, sex, None)})


def chance(history, survival, detection):
    alive, dead = 1.0, 0.0
    for event in history[history.index("1") + 1 :]:
        alive, dead = alive * survival, dead + alive * (1 - survival)
        alive, dead = (alive * detection, 0) if event == "1" else (alive * (1 - detection), dead)
    return alive + dead


def weights(history, sex, female, male, detection, share):
    return np.array(
        [
            (sex != "male") * share * chance(history, female, detection),
            (sex != "female") * (1 - share) * chance(history, male, detection),
        ]
    )


TABLE = study()


@pytest.fixture(scope="module")
def fit():
    return bd.Model("cjs", bd.read_histories(TABLE), {"survival": "mi(sex)"}).maximize(seed=1)


def estimates(fit):
    names = ("survival", "detection", "share_female")
    return np.concatenate([np.ravel(fit.rates(name)) for name in names])


def test_the_maximum_is_that_of_a_separate_likelihood_and_near_the_truth(fit):
    counts = TABLE.fillna("").groupby(["ch", "sex"]).size()

    def deviance(x):
        return -2 * sum(n * np.log(weights(*key, *expit(x)).sum()) for key, n in counts.items())

    best = minimize(deviance, np.zeros(4))
    assert fit.statistics["minus2loglik"] == pytest.approx(best.fun, abs=1e-4)
    assert estimates(fit) == pytest.approx(expit(best.x), abs=1e-4)
    errors = fit.summary().set_index("parameter")["sd"][["survival", "detection", "share_female"]]
    assert (abs(estimates(fit) - [0.8, 0.55, 0.6, 0.4]) < 3 * errors).all()
    # Leaving out the unsexed would flatter survival.
    sexed = bd.Model("cjs", bd.read_histories(TABLE.dropna()), {"survival": "sex"}).maximize()
    assert sexed.rates("survival").sel(sex="male") > 0.6


def test_imputed_levels_follow_bayes_rule_and_are_saved(fit, tmp_path):
    table, unknown = fit.imputed(), TABLE[TABLE["sex"].isna()]
    expected = np.array([weights(x, "", *estimates(fit)) for x in unknown["ch"]])
    assert list(table["id"][::2].astype(int)) == list(unknown["id"])
    assert list(table["level"][:2]) == ["female", "male"]
    assert table["estimate"].values == pytest.approx((expected.T / expected.sum(axis=1)).T.ravel())
    assert (table["lower"] < table["estimate"]).all() and (table["estimate"] < table["upper"]).all()
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(bd.load_fit(tmp_path / "fit.nc").imputed(), table)


def test_simulated_animals_keep_their_known_level(fit):
    rates = {"survival": [1, 0], "detection": 1, "share_female": 0.3}
    again = fit.model.simulate(rates, seed=1)
    is_female = pd.Series((again._records.events > 0).sum(axis=1) > 1)
    shares = is_female.groupby(TABLE["sex"].fillna("unknown")).mean()
    assert list(shares) == [1, 0, pytest.approx(0.3, abs=0.05)]


def test_a_population_takes_one_level(fit):
    with pytest.raises(bd.BayesdemogError, match="Choose one of female, male"):
        bd.Population.from_fit(fit, {"alive": 0.5})
    for sex, survival in zip(SURVIVAL, estimates(fit), strict=False):
        population = bd.Population.from_fit(fit, {"alive": 0.5}, at={"sex": sex})
        assert population.summary()["estimate"].iloc[0] == pytest.approx(1.5 * survival)


@pytest.mark.parametrize("family", ["cjs", {"name": "cjs", "trap_dependence": True}])
def test_two_factors_and_codes_of_0_and_1(family):
    site = np.where(np.arange(1500) % 7 == 0, np.nan, np.arange(1500) % 2)
    birds = bd.read_histories(TABLE.assign(site=site))
    formulas = {"survival": "mi(sex)", "detection": "mi(site)" + " + previous" * (family != "cjs")}
    model = bd.Model(family, birds, formulas)
    rates = {"survival": [0.8, 0.5], "detection": 0.6, "share_female": 0.4, "share_0": 0.3}
    expected = sum(
        np.log(weights(*x, 0.8, 0.5, 0.6, 0.4).sum()) for x in TABLE[["ch", "sex"]].values
    )
    expected += np.log(0.3) * (site == 0).sum() + np.log(0.7) * (site == 1).sum()
    assert model.log_likelihood(rates) == pytest.approx(expected)


def test_an_analysis_file_gives_imputed_values_checks_and_methods(tmp_path):
    TABLE[:400].to_csv(tmp_path / "simulated.csv", index=False)
    (tmp_path / "sexes.toml").write_text(
        """
        data.path = "simulated.csv"
        model.family = "cjs"
        model.formulas.survival = "mi(sex)"
        model.links.survival = "hazard"
        sampler.seed = 1
        """
    )
    bd.load_analysis(tmp_path / "sexes.toml").run(tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text()
    assert "summed out as a hidden class" in page and "negative log of its hazard" in page
    assert "A predictive check fails" not in page
    assert len(pd.read_csv(tmp_path / "out" / "imputed.csv")) == 2 * TABLE[:400]["sex"].isna().sum()
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["warnings"] == []


def test_what_cannot_be_summed_out_is_refused():
    birds = bd.read_histories(TABLE)
    with pytest.raises(bd.BayesdemogError, match=r"Or write mi\(sex\)"):
        bd.Model("cjs", birds, {"survival": "sex"})
    with pytest.raises(bd.BayesdemogError, match="factor that changes with time"):
        bd.Model("cjs", birds, {"survival": "mi(flood)"}, covariates={"flood": {1: "no", 2: "yes"}})


@pytest.mark.parametrize("method", ["maximize", "sample"])
def test_a_fit_without_the_factor_scores_as_one_in_which_it_does_nothing(fit, method):
    birds = bd.read_histories(TABLE[:300])
    models = {"plain": bd.Model("cjs", birds), "idle": bd.Model(fit.model.family, birds)}
    table = bd.compare({name: getattr(x, method)(seed=1) for name, x in models.items()})
    assert table["difference"].max() < (1e-4 if method == "maximize" else 0.3)
    assert table["difference_se"].max() < 0.1
    with pytest.raises(bd.BayesdemogError, match="other values or none"):
        bd.compare(
            {"a": fit, "b": bd.Model("cjs", bd.read_histories(TABLE[["id", "ch"]])).maximize()}
        )
