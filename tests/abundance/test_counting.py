"""Numbers of animals with the rest of the package: groups, warnings, files, reports and plots."""

import json

import numpy as np
import pandas as pd
import pytest

import bayesdemog as bd
from bayesdemog.model import definition_of
from bayesdemog.model.abundance import Abundance, CountingInputs

POPAN = {"name": "cjs", "entry": "popan"}
VALUES = {"survival": 0.75, "detection": 0.5}
SEXES = {"covariates": {"sex": ["f", "m"], "mass": [10, 11, 13]}}
STUDY = """
method = "ml"
[data]
path = "birds.csv"
[model]
family = { name = "cjs", entry = "growth" }
formulas = { detection = "sex" }
[optimizer]
starts = 1
[simulation]
n_occasions = 5
seed = 1
releases = [{ population = 500, covariates = { sex = ["f", "<b>m"] } }]
values = { survival = 0.75, detection = 0.5, growth = 1.1 }
"""


@pytest.fixture(scope="module")
def birds():
    releases, values = [{"population": 600, **SEXES}], VALUES | {"entry": 0.15}
    return bd.simulate(POPAN, releases, values, n_occasions=5, seed=1).histories


def seen_by_occasion(histories):
    frame = histories.to_frame()
    return frame.filter(like="occasion") == "1", frame


def test_two_occasions_give_the_lincoln_petersen_estimate_and_its_variance():
    mice = bd.read_histories(pd.DataFrame({"ch": ["11", "10", "01"], "freq": [20, 30, 60]}))
    row = bd.Model("closed", mice, {"detection": "time"}).maximize(starts=1).abundance().iloc[0]
    assert [row["estimate"], row["sd"] ** 2] == pytest.approx(
        [50 * 80 / 20, 50 * 80 * 30 * 60 / 20**3]
    )


def test_groups_sum_to_the_total_whichever_they_are(birds):
    fit = bd.Model(POPAN, birds, {"detection": "sex"}).maximize(starts=1)
    whole = fit.abundance([])
    for name in ("sex", "mass"):
        table = fit.abundance(None if name == "sex" else name)
        parts = table[table[name] != "all"].groupby(table["time"].fillna(0))["estimate"].sum()
        assert list(parts) == pytest.approx(list(whole["estimate"]))
        assert list(table["sd"][table[name] == "all"]) == pytest.approx(list(whole["sd"]))
    with pytest.raises(bd.BayesdemogError, match=r"no covariate 'sx'.*sex"):
        fit.abundance("sx")


@pytest.mark.slow
def test_each_state_of_newcomers_has_its_own_share_and_losses_are_replicated():
    family = {"name": "multistate", "states": ["A", "B", "C"], "entry": "popan"}
    shares = {"by": "state", "value": {"A": 0.1, "B": 0.6}}
    values = VALUES | {"entry": 0.2, "transition": 0.1, "initial": shares}
    geese, _ = bd.simulate(family, [{"population": 3000}], values, n_occasions=3, seed=1)
    frame = geese.to_frame()
    frame["lost"] = (frame["occasion_3"] != "0") & (frame.index % 9 == 0)
    fit = bd.Model(family, bd.read_histories(frame)).maximize(starts=1)
    first = fit.abundance().query("time == 1")
    assert (np.abs(first["estimate"] - [180, 1080, 540, 1800]) < 3 * first["sd"]).all()
    assert bd.check_predictions(fit, draws=40).table["p"].between(0.01, 0.99).all()


def test_without_entry_each_animal_seen_is_divided_by_its_own_chance(birds, tmp_path):
    bd.Model("cjs", birds, {"detection": "time + mass"}).maximize(starts=1).save(
        tmp_path / "fit.nc"
    )
    fit = bd.load_fit(tmp_path / "fit.nc")
    seen, frame = seen_by_occasion(birds)
    rates = fit.summary().query("parameter == 'detection'").set_index(["time", "mass"])["estimate"]
    expected = [(1 / rates[t][frame["mass"][seen[f"occasion_{t}"]]]).sum() for t in range(2, 6)]
    table = fit.abundance()
    assert list(table["estimate"][1:]) == pytest.approx(expected)
    assert np.isnan(table["estimate"][0])
    assert table["note"][0] == "no estimate of detection"
    assert "abundance" not in fit.statistics


@pytest.mark.slow
def test_draws_without_entry_have_the_mean_and_variance_of_the_estimate():
    family = {"name": "multievent", "states": ["1", "2"], "unknown": "3"}
    values = VALUES | {"initial": 0.5, "transition": 0.3, "assignment": 0.4}
    birds, _ = bd.simulate(family, [{"numbers": {1: 60, 2: 60}}], values, n_occasions=3, seed=1)
    model = definition_of(bd.Model(family, birds, {"detection": "state"}))
    point, n = np.random.default_rng(0).normal(size=model.likelihood.n_coefficients), 1500
    none = np.zeros((0, len(point)))
    at, around = (
        Abundance(CountingInputs(model, x, none, none, lambda: None, 1), None)
        for x in (point, np.tile(point, (1, n, 1)))
    )
    draws = around.draws().values
    assert (np.abs(draws.mean(axis=0) - at.table["estimate"]) < 4 * at.table["sd"] / n**0.5).all()
    assert draws.std(axis=0) == pytest.approx(list(at.table["sd"]), rel=0.1)


def test_if_only_young_are_marked_it_says_so_and_they_count_as_themselves(birds):
    fit = bd.Model("cjs", birds, {"detection": "bins(age, [1, 2])"}).maximize(starts=1)
    with pytest.warns(bd.BayesdemogWarning, match="count marked animals only"):
        row = fit.abundance().iloc[1]
    seen, _ = seen_by_occasion(birds)
    old, new = (seen["occasion_2"] & (seen["occasion_1"] == x) for x in (True, False))
    assert row["estimate"] == pytest.approx(
        new.sum() + old.sum() / fit.rates("detection").values[0]
    )
    assert row["note"] == "marked animals only"


def test_a_fit_that_gives_no_chance_of_being_seen_is_refused(birds):
    values = {"survival": 0.6, "reporting": 0.3}
    rings, _ = bd.simulate("recovery", [{"numbers": {1: 300}}], values, n_occasions=4, seed=1)
    with pytest.raises(bd.BayesdemogError, match="Recoveries alone say nothing"):
        bd.Model("recovery", rings).maximize(starts=1).abundance()
    fit = bd.Model("cjs", birds).maximize(starts=1)
    with pytest.raises(bd.BayesdemogError, match="need a model that animals join"):
        fit.turnover()
    with pytest.raises(bd.BayesdemogError, match="need a posterior"):
        fit.abundance_draws()


@pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")
@pytest.mark.parametrize(
    ("family", "formulas", "message", "has_estimate"),
    [
        ("closed", {"detection": "time * marked"}, "only first captures tell", False),
        (POPAN, {"detection": "marked", "entry": "time"}, "entry by time explains", False),
        (POPAN, {"detection": "marked + time"}, "rests on the form of the formulas", None),
        (POPAN | {"mixture": 2}, {"detection": "mixture"}, "Link 2003", None),
    ],
)
def test_fragile_numbers_are_warned_of(birds, family, formulas, message, has_estimate):
    fit = bd.Model(family, birds, formulas).maximize(starts=1)
    assert any(message in text for text in fit.warnings)
    if has_estimate is False:
        assert fit.statistics["abundance"] is None
        assert fit.abundance()["estimate"].isna().all()


def test_the_full_likelihood_has_a_number_for_each_group_and_is_saved(birds, tmp_path):
    model = bd.Model(POPAN, birds)
    pooled, apart = (model.maximize(starts=1, likelihood="full", groups=x) for x in ([], ["sex"]))
    assert [x.statistics["n_parameters"] for x in (pooled, apart)] == [4, 5]
    apart.save(tmp_path / "fit.nc")
    again = bd.load_fit(tmp_path / "fit.nc")
    assert again.statistics == apart.statistics
    pd.testing.assert_frame_equal(again.abundance(), apart.abundance("sex"))
    by_sex = bd.Model(POPAN, birds, {"detection": "sex"}).maximize(starts=1, likelihood="full")
    assert bd.compare({"apart": apart, "by sex": by_sex})["minus2loglik"].idxmin() == "by sex"

    conditional, plain = model.maximize(starts=1), bd.Model("cjs", birds).maximize(starts=1)
    assert 0 < conditional.statistics["abundance"] - pooled.statistics["abundance"] < 3
    for one, other in ((pooled, apart), (pooled, conditional), (conditional, plain)):
        with pytest.raises(bd.BayesdemogError, match="same kind of likelihood"):
            bd.compare({"one": one, "other": other})


@pytest.mark.parametrize(
    ("family", "detection", "message"),
    [
        ("closed", "mass", "individual covariate 'mass'"),
        ("closed", "(1|time)", r"random effect \(1\|time\)"),
        ("cjs", "1", "Add entry"),
    ],
)
def test_the_full_likelihood_refuses(birds, family, detection, message):
    with pytest.raises(bd.BayesdemogError, match=message):
        bd.Model(family, birds, {"detection": detection}).maximize(likelihood="full")


def test_growth_is_no_probability_in_profiles_averages_and_predictions(birds):
    family, flow = POPAN | {"entry": "growth"}, {"flow": {1: 0.0, 2: 1.0, 3: 3.0, 4: 2.0}}
    fits = {
        x: bd.Model(family, birds, {"growth": x}, covariates=flow).maximize(starts=1)
        for x in ("1", "flow")
    }
    wald = fits["1"].summary().iloc[-1]
    assert wald["upper"] > 1
    for table in (bd.profile(fits["1"], "growth"), bd.average_rates({"1": fits["1"]}, "growth")):
        assert list(table.iloc[0][["lower", "upper"]]) == pytest.approx(
            list(wald[["lower", "upper"]]), abs=0.003
        )
    fitted = fits["flow"].rates("growth").values
    assert float(fits["flow"].rates("growth", at={"flow": 0.5})) == pytest.approx(
        fitted[:2].prod() ** 0.5
    )


def test_random_years_by_maximum_likelihood_lie_between_constant_and_free_ones():
    family, recruits = POPAN | {"entry": "recruits"}, {"value": 0.4, "sd": {"time": 0.7}}
    values = VALUES | {"recruits": recruits}
    birds, _ = bd.simulate(family, [{"population": 900}], values, n_occasions=7, seed=2)
    constant, random, free = (
        bd.Model(family, birds, {"recruits": x}).maximize(starts=1).statistics["minus2loglik"]
        for x in ("1", "(1|time)", "time")
    )
    assert free < random < constant


@pytest.mark.parametrize(
    ("family", "release", "values", "message"),
    [
        (POPAN, {"numbers": {1: 9}}, {"entry": 0.1}, "Write population = 500"),
        ("cjs", {"population": 9}, {}, "population needs a closed family"),
        (POPAN, {"population": 9, "age": 2}, {"entry": 0.1}, "takes no event, age or censored"),
        (POPAN, {"population": 9}, {"entry": 0.6}, "sum to more than 1"),
        (POPAN | {"entry": "growth"}, {"population": 9}, {"growth": 0.5}, "below survival"),
    ],
)
def test_a_population_that_cannot_be_simulated_is_refused(family, release, values, message):
    with pytest.raises(bd.BayesdemogError, match=message):
        bd.simulate(family, [release], VALUES | values, n_occasions=3, seed=1)


def test_the_plot_shows_the_table(birds):
    fit = bd.Model(POPAN, birds).maximize(starts=1)
    present, ever = bd.plots.abundance(fit).axes
    table = fit.abundance()
    assert list(present.lines[0].get_ydata()) == pytest.approx(list(table["estimate"][1:]))
    assert list(ever.lines[0].get_xdata()) == pytest.approx([table["estimate"][0]])


def test_a_study_is_simulated_fitted_and_reported_from_one_file(cli, write, tmp_path):
    write("study.toml", STUDY)
    assert cli("simulate", "study.toml", "--out", "birds.csv")[0] == 0
    truth = pd.read_csv(tmp_path / "birds_truth.csv").query("parameter == 'abundance'")["truth"]
    status, printed, _ = cli("run", "--verbose", "study.toml", "--out", "out")
    assert status == 0
    assert "Numbers of animals" in printed
    (folder,) = {x.parent for x in (tmp_path / "out").rglob("abundance.csv")}
    summary = json.loads((folder / "summary.json").read_text())
    totals = pd.read_csv(folder / "abundance.csv").query("sex == 'all'")
    expected = [summary["abundance"], *summary["abundance_interval"]]
    assert list(totals.iloc[0][["estimate", "lower", "upper"]]) == pytest.approx(expected, rel=1e-5)
    assert (np.abs(totals["estimate"].to_numpy() - truth) < 3 * totals["sd"].to_numpy()).all()
    assert set(pd.read_csv(folder / "turnover.csv")["parameter"]) >= {"entry", "seniority"}
    page = (folder / "report.html").read_text("utf-8")
    assert "conditional on an animal being seen at least once" in page
    assert "Animals ever present" in page
    assert "<b>m" not in page


def test_mistakes_in_counting_show_before_the_fit(birds, write, tmp_path):
    bd.write_histories(birds, tmp_path / "birds.csv")
    with pytest.raises(bd.BayesdemogError, match=r"abundance: .*no covariate 'site'"):
        bd.load_analysis(write("a.toml", STUDY + '[abundance]\nby = ["site"]'))
    text = STUDY.replace('"sex" }', '"mass" }').replace("starts = 1", 'likelihood = "full"')
    with pytest.raises(bd.BayesdemogError, match=r"optimizer: .*individual covariate 'mass'"):
        bd.load_analysis(write("b.toml", text))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")
def test_a_posterior_with_entry_is_saved_checked_decoded_and_changed_in_pymc(birds, tmp_path):
    import pymc as pm

    model = bd.Model(POPAN | {"entry": "growth"}, birds)
    fit = model.sample(seed=1, progress=False)
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(bd.load_fit(tmp_path / "fit.nc").abundance(), fit.abundance())
    assert fit.abundance()["estimate"][0] == fit.statistics["abundance"]
    assert (fit.abundance_draws().values[:, 1:] >= seen_by_occasion(birds)[0].sum().values).all()
    assert fit.loo().elpd == pytest.approx(-model.maximize().statistics["aic"] / 2, abs=0.5)
    assert bd.check_predictions(fit, draws=100).table["p"].between(0.01, 0.99).all()
    assert float(bd.decode(fit).probabilities.sum("state").max()) == pytest.approx(1)

    with model.to_pymc() as graph:
        own = pm.math.exp(pm.Normal("own", 0, 1))  # the same prior, as a rate of one's own
    other = model.sample(graph=pm.do(graph, {"growth": own}), seed=1, progress=False)
    assert float((other.rates("growth") > 1).mean()) > 0.1
    assert list(other.summary()["estimate"]) == pytest.approx(
        list(fit.summary()["estimate"]), abs=0.005
    )
    assert other.statistics["abundance"] == pytest.approx(fit.statistics["abundance"], abs=4)
