"""Real data, against the results of MARK, E-SURGE and the Marion authors' Stan programs."""

import marion
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import bayesdemog as bd

MULTIEVENT = {"name": "multievent", "unknown": "3"}
BY_STATE = dict.fromkeys(["survival", "transition", "detection", "assignment"], "state")


@pytest.fixture(scope="module")
def dipper(real_data):
    birds = bd.read_histories(
        real_data / "dipper/dipper.inp", groups={"sex": ["male", "female"]}, start=1981
    )
    flood = pd.Series([0, 1, 1, 0, 0, 0], range(1981, 1987))
    return lambda **formulas: bd.Model("cjs", birds, formulas, covariates={"flood": flood})


@pytest.mark.parametrize(
    ("formulas", "minus2loglik", "n_parameters", "estimates"),
    [
        ({}, 666.8377, 2, [0.560243, 0.902584]),
        (
            {"survival": "time"},
            659.7301,
            7,
            [0.625835, 0.454191, 0.478377, 0.624404, 0.607944, 0.583298, 0.902066],
        ),
        ({"detection": "time"}, 664.4802, 7, [0.553090]),
        ({"survival": "flood"}, 660.1028, 3, [0.607096, 0.468827, 0.468827, 0.607096]),
    ],
)
def test_dippers_agree_with_mark(dipper, formulas, minus2loglik, n_parameters, estimates):
    fit = dipper(**formulas).maximize()
    assert fit.statistics["minus2loglik"] == pytest.approx(minus2loglik, abs=0.001)
    assert fit.statistics["aic"] == pytest.approx(minus2loglik + 2 * n_parameters, abs=0.001)
    assert list(fit.summary()["estimate"][: len(estimates)]) == pytest.approx(estimates, abs=1e-5)


def test_dipper_standard_errors_agree_with_mark(dipper):
    assert list(dipper().maximize().summary()["sd"]) == pytest.approx(
        [0.025133, 0.028586], rel=1e-3
    )


def test_the_full_dipper_model_has_two_confounded_rates(dipper):
    with pytest.warns(
        bd.BayesdemogWarning, match=r"survival \(time 1986\), detection \(time 1987\)\."
    ):
        fit = dipper(survival="time", detection="time").maximize()
    assert fit.statistics["minus2loglik"] == pytest.approx(656.9502, abs=0.001)
    assert fit.statistics["n_parameters"] == 11
    assert list(np.flatnonzero(fit.summary()["sd"].isna())) == [5, 11]


@pytest.mark.parametrize(("survival", "minus2loglik"), [("state", 73743.06), ("1", 73762.35)])
def test_geese_agree_with_mark(real_data, survival, minus2loglik):
    geese = bd.read_histories(real_data / "geese/geese.inp")
    fit = bd.Model("multistate", geese, {"survival": survival, "transition": "state:to"}).maximize()
    assert fit.statistics["minus2loglik"] == pytest.approx(minus2loglik, abs=0.05)


def test_shearwaters_agree_with_e_surge(real_data):
    birds = bd.read_histories(real_data / "shearwater/titis_with_uncertainty.csv")
    fit = bd.Model(MULTIEVENT, birds, BY_STATE).maximize()
    estimates = [
        0.704218,
        0.814037,
        0.837490,
        0.219402,
        0.226472,
        0.564644,
        0.597719,
        0.187797,
        0.737576,
    ]
    errors = [
        0.028149,
        0.016414,
        0.019139,
        0.025255,
        0.048899,
        0.028396,
        0.032414,
        0.013832,
        0.055237,
    ]
    assert list(fit.summary()["estimate"]) == pytest.approx(estimates, abs=1e-4)
    assert list(fit.summary()["sd"]) == pytest.approx(errors, rel=0.02)
    assert fit.statistics["minus2loglik"] == pytest.approx(7064.6691, abs=0.001)


@pytest.mark.slow
def test_finches_have_several_optima(real_data):
    model = bd.Model(MULTIEVENT, bd.read_histories(real_data / "finch/hofi_2000.txt"), BY_STATE)
    with pytest.warns(bd.BayesdemogWarning) as caught:
        fit = model.maximize()
    assert any("several optima" in str(warning.message) for warning in caught)
    assert fit.statistics["minus2loglik"] == pytest.approx(2221.1, abs=0.1)


@pytest.mark.parametrize(
    ("number", "expected"),
    [
        ("01", [-40729.276779, -40701.069321, -40708.750735]),
        ("02", [-40716.214245, -40728.883741, -40721.351280]),
    ],
)
def test_marion_log_likelihoods(real_data, number, expected):
    model = bd.load_analysis(marion.FILES[number]).model
    draws = marion.authors_draws(real_data, number)
    rates = [marion.rates_of(model, draws.iloc[i]) for i in range(3)]
    assert [model.log_likelihood(x) for x in rates] == pytest.approx(expected, abs=1e-4)
    if number == "01":  # where the coefficients are the rates' logits
        points = [logit(np.concatenate(list(x.values()))) for x in rates]
        found = [model._definition.likelihood.value_and_gradient(point)[0] for point in points]
        assert found == pytest.approx(expected, abs=1e-4)


def prior_mean(fit, name):
    """The mean of a rate that no seal can reach, and that therefore follows its prior."""
    parameter = {theirs: ours for ours, theirs in marion.YEARLY.items()}[name.partition("[")[0]]
    posterior = fit.idata["posterior"]
    if "sd" not in posterior or parameter.startswith("detection"):
        return 0.5
    mean = posterior["coefficient"].sel(term=f"{parameter}: Intercept").values
    sd = posterior["sd"].sel(random_term=f"{parameter}: 1|time").values
    return expit(np.random.default_rng(0).normal(mean, sd)).mean()


@pytest.mark.parametrize("number", ["01", pytest.param("02", marks=pytest.mark.slow)])
def test_marion_posterior_agrees_with_the_authors(real_data, number):
    fit = bd.load_analysis(marion.FILES[number]).run(progress=False)
    assert fit.statistics["max_r_hat"] <= 1.01
    assert fit.statistics["min_ess_bulk"] >= 400
    assert fit.statistics["divergences"] == 0

    theirs = marion.authors_draws(real_data, number)
    names = [
        x
        for parameter in fit.model.family.parameters
        for x in marion.authors_names(fit.model, parameter)
    ]
    ours = pd.Series(fit.summary()["estimate"].to_numpy(), names)
    unreached = pd.Series({name: prior_mean(fit, name) for name in theirs if name not in names})
    distance = (pd.concat([ours, unreached]) - theirs.mean()).abs() / theirs.std()
    print(
        fit.statistics, f"within 0.35 sd: {(distance < 0.35).sum()}; largest {distance.max():.2f}"
    )
    assert (len(ours), len(distance)) == (399, 425)
    assert (distance < 0.35).mean() >= 0.95
    assert (distance[names] < 0.35).mean() >= 0.95
    assert (fit.summary()["sd"] / theirs.std()[names].to_numpy()).median() == pytest.approx(
        1, abs=0.05
    )


def test_marks_robust_design_example(real_data):
    intervals = [0, 1, 0, 1, 0, 0, 0, 1, 0, 0, 0, 0, 1, 0]
    fit = bd.Model(
        "robust", bd.read_histories(real_data / "robust/robust.inp", intervals=intervals)
    ).maximize()
    assert fit.statistics["minus2loglik"] == pytest.approx(15425.1543, abs=1e-4)
    assert list(fit.summary()["estimate"]) == pytest.approx(
        [0.831270, 0.133354, 0.605742], abs=2e-6
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")
@pytest.mark.parametrize(
    ("survival", "breeding", "minus2loglik", "estimates"),
    [
        ("state:time", "state:time", 19258.1, {}),
        ("state", "state:time", 19304.2, {"survival": [0.753, 0.784]}),
        ("time", "state:time", 19288.8, {}),
        ("1", "state:time", 19306.8, {"survival": [0.758]}),
        ("1", "state", 19582.2, {"breeding": [0.862, 0.680]}),
        ("1", "time", 19382.6, {}),
        ("1", "1", 19629.1, {}),
    ],
)
def test_oosthuizens_seven_models(real_data, survival, breeding, minus2loglik, estimates):
    shipped = bd.load_analysis(marion.MODELS / "marion_breeding.toml").model
    assert shipped.histories.n_animals == 1727
    formulas = {"survival": survival, "breeding": breeding, "detection": "state:period:time"}
    fit = bd.Model(shipped.family, shipped.histories, formulas).maximize()
    print(fit.statistics, {name: fit.rates(name).values for name in estimates})
    assert minus2loglik - 5 < fit.statistics["minus2loglik"] < minus2loglik + 0.5
    for name, expected in estimates.items():
        assert list(fit.rates(name).values.ravel()) == pytest.approx(expected, abs=0.001)
