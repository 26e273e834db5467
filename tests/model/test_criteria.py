"""LOO, WAIC, DIC and AIC, and the comparison and averaging of models."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from birds import cjs_table
from scipy.special import expit, logit, logsumexp, softmax

import bayesdemog as bd
from bayesdemog.model.fit import _criteria
from bayesdemog.model.inference.nuts._compat import for_arviz

CLIMATE = dict(enumerate([0.4, -1.1, 0.9, 0.1, -0.6, 1.8, -1.4], 1))


def pooled(birds):
    table = birds.to_frame().filter(like="occasion")
    return bd.read_histories(table.value_counts().rename("freq").reset_index())


@pytest.fixture(scope="module")
def birds():
    """Some are marked on the last occasion, so their likelihood is constant."""
    values = {"survival": {"value": 0.7, "add": "0.8 * climate"}, "detection": 0.6}
    releases = [{"numbers": dict.fromkeys(range(1, 9), 60)}]
    return bd.simulate(
        "cjs", releases, values, n_occasions=8, covariates={"climate": CLIMATE}, seed=1
    ).histories


def cjs(birds, survival, **formulas):
    return bd.Model(
        "cjs", birds, {"survival": survival, **formulas}, covariates={"climate": CLIMATE}
    )


@pytest.fixture(scope="module")
def posteriors(birds):
    """One model has a row for each animal, and the others have equal histories pooled."""
    models = {
        "constant": cjs(birds, "1"),
        "climate": cjs(pooled(birds), "climate"),
        "time": cjs(pooled(birds), "time"),
    }
    return {name: model.sample(seed=1, progress=False) for name, model in models.items()}


@pytest.fixture(scope="module")
def maxima(birds):
    return {x: cjs(birds, x).maximize() for x in ("1", "climate", "time")}


def by_animal(fit):
    """Give log-likelihoods (chain, draw, animal), from the rates by the public route."""
    survival, detection = (fit.rates(name).values for name in ("survival", "detection"))
    rows = [
        fit.model.log_likelihood(
            {"survival": survival[i], "detection": detection[i]}, pointwise=True
        )
        for i in np.ndindex(detection.shape)
    ]
    repeated = np.repeat(rows, fit.model.histories.to_frame()["freq"], axis=1)
    return repeated.reshape(*detection.shape, -1)


def test_loo_of_pooled_histories_equals_arvizs_on_one_row_for_each_animal(posteriors):
    fit = posteriors["climate"]
    assert len(fit.model.histories.to_frame()) < 480 / 3
    values = by_animal(fit)
    varies = np.ptp(values, axis=(0, 1)) > 0  # ArviZ cannot take the others
    assert (~varies).sum() == 60
    likelihood = xr.Dataset({"y": (("chain", "draw", "animal"), values[..., varies])})
    tree = xr.DataTree.from_dict(
        {"posterior": fit._results.group("posterior"), "log_likelihood": likelihood}
    )
    with warnings.catch_warnings(action="ignore"):
        import arviz

        options, is_tied = {}, np.zeros(varies.sum(), bool)
        if arviz.__version__.startswith("0."):  # it rounds the tail's length up, and 1.x down
            sizes = arviz.ess(for_arviz(tree), method="mean").values()
            n = values.shape[0] * values.shape[1]
            tail = int(3 * n / np.sqrt(np.hstack([x.values.ravel() for x in sizes]).mean()))
            options["reff"] = 9 * n / (tail - 0.5) ** 2
            # Where draws tie at the edge of the tail, it also leaves them all out.
            edge = np.sort(values[..., varies].reshape(n, -1), axis=0)[tail - 1 : tail + 1]
            is_tied = edge[0] == edge[1]
        expected = arviz.loo(for_arviz(tree), pointwise=True, **options)
    if "elpd_loo" in dir(expected):  # ArviZ 0.x
        expected = {
            "elpd": expected.elpd_loo,
            "p": expected.p_loo,
            "elpd_i": expected.loo_i,
            "pareto_k": expected.pareto_k,
        }

    loo, counts = fit.loo(), fit.model.histories.to_frame()["freq"]
    gaps = np.repeat(loo.pointwise, counts)[varies] - expected["elpd_i"].values
    assert is_tied.mean() < 0.5
    assert abs(gaps[~is_tied]).sum() < 1e-6
    of_ties = gaps[is_tied].sum()
    assert (loo.elpd - of_ties, loo.p + of_ties) == pytest.approx(
        (expected["elpd"], expected["p"]), abs=1e-6
    )
    shapes = np.repeat(loo.pareto_k, counts)
    assert np.isnan(shapes[~varies]).all()
    assert shapes[varies] == pytest.approx(expected["pareto_k"].values, abs=0.03)
    everyone = np.append(expected["elpd_i"].values, np.zeros(60))
    assert loo.se == pytest.approx(np.sqrt(480 * everyone.var()))
    assert loo.conditional_on == ""


@pytest.mark.slow
def test_loo_agrees_with_exact_refits():
    table = cjs_table(n=30, n_occasions=5)
    fit = bd.Model("cjs", bd.read_histories(table)).sample(seed=1, draws=10_000, progress=False)
    grid = (np.arange(60) + 0.5) / 60
    surface = np.array(
        [
            fit.model.log_likelihood({"survival": s, "detection": p}, pointwise=True)
            for s in grid
            for p in grid
        ]
    )
    whole = surface.sum(axis=1, keepdims=True)
    refitted = logsumexp(whole) - logsumexp(whole - surface, axis=0)
    assert fit.loo().pointwise == pytest.approx(refitted, abs=0.05)
    assert fit.loo().elpd == pytest.approx(refitted.sum(), abs=0.15)


def test_waic_and_dic_follow_their_definitions(posteriors):
    fit = posteriors["constant"]
    values = by_animal(fit).reshape(4000, -1)
    penalty = values.var(axis=0, ddof=1).sum()
    assert (fit.waic().elpd, fit.waic().p) == pytest.approx(
        (np.log(np.exp(values).mean(axis=0)).sum() - penalty, penalty)
    )
    deviance, dic = -2 * values.sum(axis=1), fit.dic()
    centre = {x: expit(logit(fit.rates(x).values).mean()) for x in ("survival", "detection")}
    p_d = deviance.mean() + 2 * fit.model.log_likelihood(centre)
    assert (dic.dic, dic.p_d, dic.p_v) == pytest.approx(
        (deviance.mean() + p_d, p_d, deviance.var(ddof=1) / 2)
    )
    assert (dic.p_d, dic.p_v) == pytest.approx((2, 2), abs=0.3)
    assert dic.pointwise.sum() == pytest.approx(dic.dic)


def test_a_reopened_fit_gives_the_same_in_less_memory(posteriors, tmp_path, monkeypatch):
    posteriors["time"].save(tmp_path / "fit.nc")
    expected = posteriors["time"].loo(), posteriors["time"].dic()
    monkeypatch.setattr(_criteria, "_MOST_CELLS", 50 * 4000)
    again = bd.load_fit(tmp_path / "fit.nc")
    assert again.loo().pointwise == pytest.approx(expected[0].pointwise, abs=1e-10)
    assert again.dic().p_v == pytest.approx(expected[1].p_v)


@pytest.mark.parametrize("criterion", ["loo", "waic", "dic"])
def test_the_generating_model_is_preferred(posteriors, criterion):
    table = bd.compare(posteriors, criterion=criterion)
    assert list(table.index) == ["climate", "time", "constant"]
    assert table["difference"]["constant"] > 2 * table["difference_se"]["constant"]
    assert table["weight"].sum() == pytest.approx(1)
    assert table["weight"]["climate"] > 0.8


def test_differences_and_stacking_pair_each_animal_with_itself(posteriors):
    fits = {name: posteriors[name] for name in ("constant", "climate")}
    columns = []
    for fit in fits.values():
        frame = fit.model.histories.to_frame()
        columns.append(pd.Series(fit.loo().pointwise, frame.filter(like="occasion").sum(axis=1)))
    constant, climate = columns[0], columns[1][columns[0].index]
    table = bd.compare(fits)
    assert table["difference_se"]["constant"] == pytest.approx(
        np.sqrt(480 * np.var(climate - constant))
    )
    grid = np.linspace(0, 1, 2001)[:, None]
    scores = np.log(grid * np.exp(climate.values) + (1 - grid) * np.exp(constant.values)).sum(
        axis=1
    )
    assert table["weight"]["climate"] == pytest.approx(grid[scores.argmax(), 0], abs=1e-3)


@pytest.mark.filterwarnings("ignore:The (chains|draws):bayesdemog.BayesdemogWarning")
def test_an_effect_for_each_animal_does_not_flatter_its_loo():
    values = {"survival": 1, "detection": {"value": 0.5, "sd": {"id": 1.5}}}
    birds, _ = bd.simulate("cjs", [{"numbers": {1: 30}}], values, n_occasions=25, seed=1)
    fit = bd.Model("cjs", birds, {"detection": "(1|id)"}).sample(seed=1, draws=300, progress=False)
    loo = fit.loo()
    assert (loo.conditional_on, loo.warnings) == ("", ())
    assert loo.p == pytest.approx(2, abs=1)  # an intercept and an sd, not 30 effects
    apart = bd.Model("cjs", birds, {"detection": "id"}).sample(seed=1, draws=300, progress=False)
    with pytest.warns(bd.BayesdemogWarning, match=r"Pareto k is above 0\.68 for \d+ of 30 animals"):
        apart.loo()


def test_oosthuizens_column_of_qaic_follows_from_a_c_hat_of_1_25():
    rows = [
        (214, 23754.06, 56.70), (167, 23801.41, 0.58), (190, 23785.53, 33.87), (166, 23803.19, 0),
        (115, 24151.12, 176.34), (140, 23878.31, 8.09), (114, 24205.87, 218.14),
    ]  # fmt: skip

    def misfit(c_hat):
        qaic = np.array([_criteria.akaike(d, k, 10**4, c_hat).qaic for k, d, _ in rows])
        return np.abs(qaic - qaic.min() - [row[2] for row in rows]).max()

    assert misfit(1.25) < 0.011
    assert misfit(1.33) > 15  # the value in the paper's text


def test_akaikes_criteria_and_their_ranking_over_c_hat(maxima, birds):
    found, deviance = maxima["time"].aic(2), maxima["time"].statistics["minus2loglik"]
    releases = birds.to_frame().filter(like="occasion").iloc[:, :-1].eq("1").sum(axis=None)
    assert (found.n_parameters, found.n_releases) == (8, releases)
    assert found.qaicc == pytest.approx(deviance / 2 + 16 + 2 * 8 * 9 / (releases - 9))
    table = bd.compare(maxima, c_hat=[1, 40])
    assert (table.loc[1].index[0], table.loc[40].index[0]) == ("climate", "1")
    assert list(table.loc[40, "weight"]) == pytest.approx(softmax(-table.loc[40, "qaic"] / 2))


def test_the_analysis_of_deviance(maxima):
    d = [fit.statistics["minus2loglik"] for fit in maxima.values()]
    found = bd.anodev(*maxima.values())
    assert found.df == (1, 5)
    assert (found.r_squared, found.f) == pytest.approx(
        ((d[0] - d[1]) / (d[0] - d[2]), (d[0] - d[1]) / ((d[1] - d[2]) / 5))
    )
    assert found.p < 0.01
    with pytest.raises(bd.BayesdemogError, match="in the order constant, covariate, time"):
        bd.anodev(*list(maxima.values())[::-1])


def test_averages_line_up_different_classes_and_fixed_values(birds):
    fixed = [{"parameter": "survival", "where": "time == 2", "value": 0.5}]
    fits = {
        "young": cjs(birds, "bins(age, [0, 1])").maximize(),
        "old": cjs(birds, "bins(age, [0, 3])").maximize(),
    }
    weights = bd.compare(fits)["weight"]
    young, old = (fit.summary()[:2] for fit in fits.values())
    table = bd.average_rates(fits, "survival", c_hat=1)
    assert list(table["age"]) == ["[0, 1)", "[1, 3)", "[3, inf)"]
    both = pd.concat([young.iloc[[1]], old.iloc[[0]]]).set_axis(list(fits))
    mean = weights @ both["estimate"]
    sd = np.sqrt(weights @ (both["sd"] ** 2 + (both["estimate"] - mean) ** 2))
    assert list(table.iloc[1][["estimate", "sd"]]) == pytest.approx([mean, sd])

    fits["old"] = bd.Model("cjs", birds, fixed=fixed).maximize()
    weights, table = bd.compare(fits)["weight"], bd.average_rates(fits, "survival")
    assert table.query("time == 2 and age == '[0, 1)'")["estimate"].item() == pytest.approx(
        weights["young"] * young["estimate"][0] + weights["old"] * 0.5
    )


def test_an_average_of_posteriors_is_their_mixture(posteriors):
    weights = bd.compare(posteriors, criterion="dic")["weight"]
    table = bd.average_rates(posteriors, "survival", criterion="dic")
    draws = {name: fit.rates("survival") for name, fit in posteriors.items()}
    means = sum(weights[name] * x.mean(("chain", "draw")) for name, x in draws.items())
    assert list(table["estimate"]) == pytest.approx(means.values)
    upper = table.set_index("time")["upper"].to_xarray()
    below = sum(weights[name] * (x <= upper).mean(("chain", "draw")) for name, x in draws.items())
    assert below.values == pytest.approx([0.975] * 7, abs=1e-3)


def test_what_cannot_be_compared_is_refused(maxima, posteriors, birds):
    table = birds.to_frame()
    changed = table.copy()
    changed.loc[0, "occasion_8"] = "10"[table["occasion_8"][0] == "1"]
    others = {
        "numbers of animals, 480 and 479": table[1:],
        "different histories": changed,
        "different histories.": table.assign(lost=table.index == 0),
        "numbers of occasions": table.assign(occasion_9="0"),
    }
    for message, other in others.items():
        with pytest.raises(bd.BayesdemogError, match=message):
            bd.compare(
                {
                    "a": maxima["1"],
                    "b": bd.Model("cjs", bd.read_histories(other, no_survey=[])).maximize(),
                }
            )
    mistakes = {
        "by one method": lambda: bd.compare({"a": maxima["1"], "b": posteriors["time"]}),
        "Give the fits by name": lambda: bd.compare(list(maxima.values())),
        "no criterion 'loo'": lambda: bd.compare(maxima, criterion="loo"),
        "from 1 up": lambda: bd.compare(maxima, c_hat=0.8),
        "c_hat is for fits by maximum": lambda: bd.compare(posteriors, c_hat=2),
        "need a posterior": maxima["1"].loo,
        "needs the maximum": posteriors["time"].aic,
    }
    for message, call in mistakes.items():
        with pytest.raises(bd.BayesdemogError, match=message):
            call()


def test_a_family_that_models_the_first_event_is_not_compared_with_one_that_does_not():
    values = {"survival": 0.8, "detection": 0.6, "recruitment": 0.3, "assignment": 0.7}
    seals, _ = bd.simulate(
        "recruitment", [{"numbers": {1: 300}, "event": [1, 3]}], values, n_occasions=5, seed=1
    )
    families = ["recruitment", {"name": "multievent", "unknown": 2}]
    with pytest.raises(bd.BayesdemogError, match="counts the first capture"):
        bd.compare({str(x): bd.Model(x, seals).maximize(starts=1) for x in families})


def test_the_command_ranks_result_folders(cli, maxima, tmp_path):
    for name, fit in maxima.items():
        fit.save(tmp_path / name / "fit.nc")
    status, out, err = cli("compare", *maxima, "--json", "--c-hat", 1.5, "--average", "detection")
    found = json.loads(out)
    assert (status, err) == (0, "")
    assert [row["qaic"] for row in found["models"]] == list(bd.compare(maxima, c_hat=1.5)["qaic"])
    assert found["averages"]["detection"][0]["estimate"] == pytest.approx(0.6, abs=0.05)
    assert cli("compare", *maxima)[1].splitlines()[1].split()[:2] == ["climate", "1"]
    assert cli("compare", "time", "absent")[0] == cli("compare", "time", "time")[0] == 2
