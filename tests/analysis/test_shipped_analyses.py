"""The analysis files in models/: convergence, recovery, and what simpler models get wrong."""

import numpy as np
import pandas as pd
import pytest
import shipped
from shipped import parts

import bayesdemog as bd

SLOPES = {
    "cape_shirreff_annual": {"survival": 0.37, "reproduction": 0.29},
    "macquarie_breeding": {"recruitment": 0.57, "breeding": 0.57},
}


def assert_converged(fit):
    assert fit.statistics["max_r_hat"] <= 1.01
    assert fit.statistics["min_ess_bulk"] >= 400
    assert fit.statistics["divergences"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("name", shipped.SIMULATED)
def test_the_true_values_make_the_data_as_likely_as_they_should_be(name):
    model = bd.load_analysis(shipped.model_file(name)).model
    truth = shipped.true_rates(name)
    rates = {}
    for parameter in model.family.parameters:
        rows = model.design(parameter).assign(parameter=parameter)
        rates[parameter] = shipped.with_truth(rows, truth[truth["parameter"] == parameter])["truth"]
    replicates = [
        bd.Model(
            model.family,
            model.simulate(rates, seed=seed),
            covariates=model._definition.covariates.set_axis(model.histories.occasions),
            **model._definition.statement.model_dump(),
        ).log_likelihood(rates)
        for seed in range(6)
    ]
    assert abs(model.log_likelihood(rates) - np.mean(replicates)) < 5 * np.std(replicates)


@pytest.mark.slow
@pytest.mark.parametrize("name", shipped.SIMULATED[1:])
def test_the_defaults_converge_and_find_the_truth(name):
    fit = bd.load_analysis(shipped.model_file(name)).run(progress=False)
    assert_converged(fit)
    covered = shipped.beside_truth(fit.summary(), shipped.true_rates(name))["covered"]
    print(f"{name}: {covered.sum()} of {len(covered)} covered; {fit.statistics}")
    assert covered.mean() > 0.9
    slopes = fit.coefficients().query("term.str.contains('aao|sam')").set_index("parameter")
    assert list(fit.variance_explained()["parameter"]) == list(SLOPES.get(name, {}))
    for parameter, true in SLOPES.get(name, {}).items():
        assert slopes["lower"][parameter] < true < slopes["upper"][parameter]


@pytest.mark.slow
def test_the_marion_breeding_model_converges(real_data):
    fit = bd.load_analysis(shipped.model_file("marion_breeding")).run(progress=False)
    assert_converged(fit)
    assert float(fit.rates("survival").mean()) == pytest.approx(0.758, abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("hierarchy", ["beta", "logit-normal"])
def test_survival_by_day_samples_under_either_hierarchy(hierarchy):
    pups, table, _ = parts("cape_shirreff_pups")
    table["formulas"]["survival"] = "(1|time)"
    terms = {"survival": "1|time", "mother_detection": "1|id", "bereaved_detection": "1|id"}
    table["priors"] = {name: {term: {"hierarchy": hierarchy}} for name, term in terms.items()}
    model = bd.Model(histories=pups.select(where="season == '2004/05'"), **table)
    fit = model.sample(seed=1, draws=2000, target_accept=0.95, progress=False)
    assert_converged(fit)
    lower, upper = fit.rates("survival").prod("time").quantile([0.025, 0.975])
    assert lower < 0.998**20 * 0.992**76 < upper


@pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")
def test_leaving_tag_loss_out_biases_survival_low():
    seals, table, _ = parts("cape_shirreff_annual")
    formulas = {"survival": "bins(age, [0, 1, 4])", "reproduction": "bins(age, [2, 4])"}
    formulas |= {"emigration": "bred", "returning": "bred", "detection": "bins(age, [0, 5])"}
    untagged = {
        f"{k + 4}{x}": k for k in (1, 2, 3) for x in ("", "r") if f"{k + 4}{x}" in seals.codes
    }
    models = [
        ("colony", seals, formulas | {"tag_loss": "bins(age, [0, 4])"}),
        ({"name": "colony", "tag_loss": False}, seals.select(recode=untagged), formulas),
    ]
    right, naive = (
        bd.Model(*x, fixed=table["fixed"]).maximize(starts=1).rates("survival") for x in models
    )
    print(f"survival with tag loss {right.values}, and without {naive.values}")
    assert (naive < right).all()
    assert (right - naive).sel(age="[1, 4)") > 0.01


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")
def test_dropping_histories_with_unknown_events_costs_accuracy():
    seals, table, _ = parts("macquarie_recruitment")
    formulas = table["formulas"] | {
        "survival": {"juvenile": "bins(age, [0, 1, 2, 3, 4])", "adult": "1"}
    }
    full = bd.Model("recruitment", seals, formulas, fixed=table["fixed"])
    frame = seals.to_frame()
    known = bd.read_histories(frame[~frame.filter(like="occasion").eq("2").any(axis=1)])
    del formulas["assignment"]
    fixed = [table["fixed"][0], {"parameter": "assignment", "value": 1}]
    reduced = bd.Model("recruitment", known, formulas, fixed=fixed)
    all_, some = (
        x.maximize(starts=1).summary().query("parameter in ['survival', 'recruitment']")
        for x in (full, reduced)
    )
    both = pd.merge(all_, some, on=["parameter", "state", "age"], suffixes=("", "_known"))
    print(
        known.n_animals,
        both.filter(regex="^(parameter|state|age|estimate|sd)").to_string(),
        sep="\n",
    )
    pups, at_four = (
        both.query(x).iloc[0]
        for x in ("age == '[0, 1)'", "parameter == 'recruitment' and age == '[3, 4)'")
    )
    assert pups["upper_known"] < pups["lower"] < 0.7718 < pups["upper"]
    assert at_four["lower"] < 0.2942 < at_four["upper"] < at_four["lower_known"]
    assert (both["sd_known"] / both["sd"]).median() > 1.2
