"""Real data, against MARK, VGAM and openCR; other values are from a second likelihood."""

import numpy as np
import pytest
from scipy.special import betaln, gammaln, softmax

import bayesdemog as bd

pytestmark = pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")
TWO_CLASSES = {"name": "closed", "mixture": 2}
POPAN = {"name": "cjs", "entry": "popan"}
BY_TIME = dict.fromkeys(["survival", "detection", "entry"], "time")


@pytest.fixture(scope="module")
def read(real_data):
    return lambda name, **options: bd.read_histories(real_data / name, **options)


@pytest.fixture(scope="module")
def dippers(read):
    return read("dipper/dipper.inp", groups={"sex": ["male", "female"]}, start=1981)


@pytest.mark.parametrize(
    ("name", "family", "detection", "likelihood", "minus2loglik", "figures"),
    [
        (
            "rabbits.inp",
            "closed",
            "1",
            "full",
            375.5941,
            {"estimate": 96.2588, "lower": 86.603, "upper": 114.707},
        ),
        (
            "rabbits.inp",
            TWO_CLASSES,
            "mixture",
            "full",
            361.6155,
            {"estimate": 135.477, "lower": 95.586, "upper": 256.61},
        ),
        ("rabbits.inp", "closed", "1", "conditional", 883.4004, {"estimate": 97.159, "sd": 6.968}),
        ("rabbits.inp", "closed", "marked * trend", "full", 354.0074, {"estimate": 78.422}),
        ("deermice.csv", "closed", "marked", "full", 97.9875, {"estimate": 40.8295, "sd": 3.0855}),
        (
            "deermice.csv",
            "closed",
            "time",
            "full",
            99.6750,
            {"estimate": 38, "note": "on the boundary"},
        ),
        (
            "deermice.csv",
            "closed",
            "marked + sex + stage + weight",
            "conditional",
            279.089,
            {"estimate": 47.144, "sd": 7.176},
        ),
    ],
)
def test_closed_populations(read, name, family, detection, likelihood, minus2loglik, figures):
    model = bd.Model(family, read(f"abundance/{name}"), {"detection": detection})
    fit = model.maximize(starts=2, likelihood=likelihood)
    assert fit.statistics["minus2loglik"] == pytest.approx(minus2loglik, abs=0.001)
    assert fit.abundance().iloc[-1][list(figures)].to_dict() == pytest.approx(figures, abs=0.005)


@pytest.mark.parametrize("likelihood", ["conditional", "full"])
def test_a_maximum_at_infinity_has_no_finite_number(read, likelihood):
    model = bd.Model("closed", read("abundance/rabbits.inp"), {"detection": "trend + marked"})
    with pytest.warns(bd.BayesdemogWarning, match="highest at an infinite population"):
        fit = model.maximize(starts=2, likelihood=likelihood)
    assert list(fit.abundance().iloc[0][["estimate", "note"]]) == [np.inf, "infinite"]
    assert fit.statistics["abundance"] is None
    assert "Animals ever present: no estimate (infinite)" in repr(fit)


def test_popan_agrees_with_mark(dippers):
    formulas = {"survival": "sex * time", "entry": "sex * time", "detection": "sex"}
    fit = bd.Model(POPAN, dippers, formulas).maximize(starts=1, likelihood="full")
    assert fit.statistics["minus2loglik"] == pytest.approx(719.8523, abs=0.001)
    table, actual = (
        x.fillna({"time": 0}).set_index(["sex", "time"])[["estimate", "sd"]]
        for x in (fit.abundance(expected=True), fit.abundance())
    )
    # MARK's error is of the expected number. Of the number that was there, the catch is known.
    assert list(actual.loc["female", 0]) == pytest.approx([162.197, 5.303], abs=0.001)
    assert actual["estimate"]["female", 1983] == pytest.approx(46.047, abs=0.001)
    assert list(table.loc["female", 0]) == pytest.approx([162.197, 5.303], abs=0.001)
    assert list(table.loc["female", 1983]) == pytest.approx([46.047, 6.389], abs=0.001)
    assert table["estimate"]["male", 0] == pytest.approx(145.973, abs=0.001)
    assert fit.statistics["abundance"] == pytest.approx(162.197 + 145.973, abs=0.002)


@pytest.mark.parametrize("form", ["popan", "recruits", "seniority", "growth"])
def test_growth_by_time_agrees_with_opencr_in_any_form(dippers, form):
    formulas = {"survival": "time", "entry" if form == "popan" else form: "time"}
    fit = bd.Model(POPAN | {"entry": form}, dippers, formulas).maximize(starts=1)
    assert fit.statistics["minus2loglik"] == pytest.approx(1788.2360, abs=0.001)
    assert fit.statistics["abundance"] == pytest.approx(310.6, abs=0.05)
    expected = [2.792, 1.265, 1.026, 1.104, 1.103, 0.958]
    assert list(fit.rates("growth").values) == pytest.approx(expected, abs=0.0005)


@pytest.mark.parametrize("form", ["recruits", "seniority", "growth"])
def test_the_constant_pradel_model_is_the_same_in_any_form(dippers, form):
    fit = bd.Model(POPAN | {"entry": form}, dippers).maximize(starts=1)
    assert fit.statistics["minus2loglik"] == pytest.approx(1837.6123, abs=0.001)
    rates = fit.turnover().query("time == 1983").set_index("parameter")
    assert list(rates["estimate"][1:]) == pytest.approx([0.58284, 0.48066, 1.12228], abs=1e-5)
    figures = ["estimate", "sd", "lower", "upper"]
    assert list(fit.summary().iloc[-1][figures]) == pytest.approx(list(rates.loc[form, figures]))


@pytest.mark.parametrize("form", ["popan", "growth"])
def test_with_everything_by_time_the_ends_and_the_total_have_no_estimate(dippers, form):
    formulas = {
        k.replace("entry", "entry" if form == "popan" else form): x for k, x in BY_TIME.items()
    }
    with pytest.warns(bd.BayesdemogWarning, match="ever present.*1981, 1987.*first detection"):
        fit = bd.Model(POPAN | {"entry": form}, dippers, formulas).maximize(starts=1)
    assert fit.statistics["n_parameters"] == 17
    assert list(np.flatnonzero(fit.abundance()["estimate"].isna())) == [0, 1, 7]
    growth = fit.turnover().query("parameter == 'growth' and note == 'confounded'")
    assert list(growth["time"]) == [1981, 1986]


def test_seniority_with_losses_agrees_with_williams(read):
    fixed = [{"parameter": "detection", "where": "time in [1, 6]", "value": 1}]
    fit = bd.Model(POPAN, read("abundance/voles_monthly.inp"), BY_TIME, fixed=fixed).maximize(
        starts=1
    )
    assert fit.statistics["minus2loglik"] == pytest.approx(974.2338, abs=0.001)
    rows = fit.turnover().query("parameter == 'seniority' and time == 2").set_index("removals")
    assert rows["estimate"].to_dict() == pytest.approx(
        {"none": 0.7205, "subtracted": 0.7052}, abs=1e-4
    )
    assert rows["sd"]["subtracted"] == pytest.approx(0.068, abs=0.0005)


def test_marks_robust_design_example(read):
    intervals = [0, 1, 0, 1, 0, 0, 0, 1, 0, 0, 0, 0, 1, 0]
    model = bd.Model("robust", read("robust/robust.inp", intervals=intervals))
    table = model.maximize(starts=1).abundance()
    expected = [1058.54, 811.07, 686.59, 507.84, 344.56, 15.13]
    assert [*table["estimate"], table["sd"][0]] == pytest.approx(expected, abs=0.005)
    full = model.maximize(starts=1, likelihood="full")
    assert list(full.summary()["estimate"][[0, 2]]) == pytest.approx([0.83125, 0.60641], abs=1e-5)
    assert full.abundance()["estimate"][0] == pytest.approx(1057.38, abs=0.005)
    assert full.statistics["n_parameters"] == 3 + 5


def test_a_lost_vole_is_divided_by_the_whole_occasions_chance(read):
    voles = read("abundance/voles_daily.inp", secondaries=5)
    family = {"name": "robust", "emigration": "none"}
    fit = bd.Model(family, voles, {"detection": "time"}).maximize(starts=1)
    assert fit.statistics["minus2loglik"] == pytest.approx(2841.2974, abs=0.001)
    expected = [56.32, 75.93, 51.96, 58.68, 46.71, 78.71]
    assert list(fit.abundance()["estimate"]) == pytest.approx(expected, abs=0.006)


def test_shearwaters_by_uncertain_state(read):
    formulas = dict.fromkeys(["survival", "transition", "detection", "assignment"], "state")
    birds = read("shearwater/titis_with_uncertainty.csv")
    fit = bd.Model({"name": "multievent", "unknown": "3"}, birds, formulas).maximize(starts=1)
    with pytest.warns(bd.BayesdemogWarning, match="can bias the split between states"):
        table = fit.abundance().query("time == 4")
    assert list(table["estimate"]) == pytest.approx([300.37, 244.93, 545.30], abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "detection", "quantiles"),
    [
        ("closed", "1", [86, 97, 113]),
        ("closed", "marked", [82, 97, 149]),
        (TWO_CLASSES, "mixture", [96, 129, 299]),
    ],
)
def test_posteriors_of_the_rabbits(read, family, detection, quantiles):
    rabbits = read("abundance/rabbits.inp")
    fit = bd.Model(family, rabbits, {"detection": detection}).sample(
        draws=10_000, seed=1, progress=False
    )
    draws = fit.abundance_draws().values[:, 0]
    print(np.quantile(draws, [0.025, 0.5, 0.975]), fit.statistics)
    for level, x in zip([0.025, 0.5, 0.975], quantiles, strict=True):
        error = 4 * np.sqrt(level * (1 - level) / fit.statistics["min_ess_bulk"])
        assert (draws < x).mean() - error < level < (draws <= x).mean() + error
    if family == "closed":  # with detection integrated out, the posterior under 1/N is a formula
        seen = rabbits.to_frame().filter(like="occasion").to_numpy() == "1"
        m, n = len(seen), np.arange(len(seen), 200_000)
        caught, tries = (
            (seen.sum(), 18 * m) if detection == "1" else (m, (seen.argmax(1) + 1).sum())
        )
        logs = (
            gammaln(n) - gammaln(n - m + 1) + betaln(caught + 1, tries + 18 * (n - m) - caught + 1)
        )
        below = np.searchsorted(np.sort(draws), n, "right") / len(draws)
        assert np.abs(below - softmax(logs).cumsum()).max() < 0.015
