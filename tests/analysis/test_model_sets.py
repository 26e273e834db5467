"""Files with alternative formulas, and simulation studies."""

import shutil
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from birds import RAIN
from studies import ANALYSIS, BY_NUTS, PLANNED, stamps, summary_of

import bayesdemog as bd
from bayesdemog.assess.checking._parameter_recovery import recovery

ROOT = Path(__file__).parents[2]
SURVIVAL, DETECTION = ["time", "rain", "1"], ["sex", "1"]
SET = ANALYSIS.replace('"rain"\n', f"{SURVIVAL}\n").replace('"sex"', str(DETECTION))


@pytest.fixture
def aic(study):
    alone = bd.load_analysis(study).model
    return {
        (s, d): bd.Model(
            "cjs", alone.histories, {"survival": s, "detection": d}, covariates={"rain": RAIN}
        )
        .maximize()
        .statistics["aic"]
        for s, d in product(SURVIVAL, DETECTION)
    }


def test_all_combinations_are_ranked(cli, write, aic, tmp_path):
    assert cli("run", write("set.toml", SET), "--out", "out", "--jobs", 1)[::2] == (0, "")
    table = pd.read_csv(tmp_path / "out/comparison.csv", dtype={"survival": str, "detection": str})
    assert table.set_index(["survival", "detection"])["aic"].to_dict() == pytest.approx(aic)
    assert table["aic"].is_monotonic_increasing
    best = bd.load_fit(tmp_path / "out/models" / summary_of(tmp_path / "out")["best"] / "fit.nc")
    assert best.statistics["aic"] == pytest.approx(min(aic.values()))


def test_step_by_step_keeps_the_best_of_each_parameter(write, aic):
    path = write("set.toml", SET + '[comparison]\nsearch = "stepwise"')
    table = bd.load_analysis(path).run(jobs=1, progress=False)
    kept = min(SURVIVAL, key=lambda s: aic[s, "sex"])
    steps = {(s, "sex", "survival") for s in SURVIVAL} | {(kept, "1", "detection")}
    assert set(map(tuple, table[["survival", "detection", "step"]].to_numpy())) == steps


@pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")
def test_lists_go_together_with_an_analysis_of_deviance_and_several_c_hats(study, write):
    text = ANALYSIS.replace('"rain"\n', '["1", "rain", "time"]\n')
    text = text.replace('"sex"', '["1", "sex", "sex + time"]')
    text += '[comparison]\nsearch = "together"\nanodev = true\nc_hat = [1, 3]'
    table = bd.load_analysis(write("set.toml", text)).run(jobs=1, progress=False)
    table = table.set_index("survival").loc[["1", "rain", "time"]]
    assert list(table["detection"]) == ["1", "sex", "sex + time"]
    constant, covariate, time = table["minus2loglik"]
    assert table["r_squared"]["rain"] == pytest.approx((constant - covariate) / (constant - time))
    qaic = table["minus2loglik"] / 3 + 2 * table["n_parameters"]
    assert list(table["difference at c_hat 3"]) == pytest.approx(list(qaic - qaic.min()))


@pytest.mark.slow
def test_a_further_alternative_fits_only_what_is_new(cli, study, write, tmp_path):
    path = write("set.toml", BY_NUTS.replace('"sex"', '["sex", "1"]'))
    cli("run", path, "--out", "out", "--jobs", 1)
    before = stamps(tmp_path / "out/models")
    path.write_text(BY_NUTS.replace('"sex"', '["time", "1", "sex"]'))
    assert cli("run", path, "--out", "out", "--jobs", 1, "--overwrite")[0] == 0
    assert before.items() < stamps(tmp_path / "out/models").items()
    assert len({summary_of(x)["seed"] for x in (tmp_path / "out/models").iterdir()}) == 3


@pytest.mark.slow
def test_each_member_has_a_report_and_is_made_again_if_removed(cli, study, write, tmp_path):
    path = write("set.toml", ANALYSIS.replace('"sex"', '["sex", "1"]'))
    cli("run", path, "--out", "out", "--jobs", 1)
    kept, removed = sorted((tmp_path / "out/models").iterdir())
    page = (kept / "report.html").read_text("utf-8")
    assert ("bayesdemog run set.toml" in page, "--seed" in page) == (True, False)
    before = stamps(kept)
    shutil.rmtree(removed)
    assert "up to date" not in cli("run", path, "--out", "out", "--jobs", 1)[1]
    assert ((removed / "fit.nc").exists(), stamps(kept)) == (True, before)
    assert "up to date" in cli("run", path, "--out", "out", "--jobs", 1)[1]


@pytest.mark.slow
def test_a_model_that_fails_is_left_out_and_tried_again(cli, study, write, tmp_path):
    path = write("set.toml", ANALYSIS.replace('"sex"', '["rw(time)", "sex", "1"]'))
    for _ in range(2):
        status, _, err = cli("run", path, "--out", "out", "--jobs", 1)
        assert (status, err.count("random effect")) == (2, 1)
    assert len(summary_of(tmp_path / "out")["models"]) == 2
    assert "random effect" in (tmp_path / "out/report.html").read_text("utf-8")


def test_a_prior_goes_to_the_models_that_have_its_term(study, write):
    prior = '[model.priors.survival]\nrain = { dist = "Normal", sigma = 0.003 }'
    analysis = bd.load_analysis(write("set.toml", SET + prior))
    assert ["0.003" in repr(analysis._work._member((k, 1)).model) for k in range(3)] == [
        False,
        True,
        False,
    ]
    with pytest.raises(bd.BayesdemogError, match="no estimated term 'rian'"):
        bd.load_analysis(write("set.toml", SET + prior.replace("rain", "rian")))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SET.replace("'rain'", "'rian'"), "Did you mean 'rain'"),
        (SET.replace("'rain'", "'time'"), "none twice"),
        (SET.replace("'rain'", "5"), "model.formulas.survival"),
        (SET + '[comparison]\ncriterion = "loo"', "no criterion 'loo'"),
        (SET + '[comparison]\nserach = "all"', "Did you mean 'search'"),
        (ANALYSIS + "[comparison]", "list alternatives"),
        (PLANNED + "[data]\npath = 'birds.csv'", "makes its own"),
        (PLANNED.replace("study.", 'study.truth = "priors"\nstudy.'), "draws them"),
        (PLANNED.replace("survival = 0.8, ", ""), "survival"),
    ],
)
def test_mistakes_show_before_any_fit(cli, study, write, tmp_path, text, message):
    status, _, err = cli("run", write("set.toml", text), "--out", "out")
    assert (status, message in err, "set.toml" in err) == (2, True, True)
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_study_recovers_its_values_and_grows_without_refitting(cli, write, tmp_path):
    path = write("planned.toml", PLANNED)
    assert cli("run", path, "--out", "out", "--jobs", 1)[::2] == (0, "")
    before = stamps(tmp_path / "out/replicates")
    path.write_text(PLANNED.replace("replicates = 6", "replicates = 40"))
    assert cli("run", path, "--out", "out", "--jobs", 1, "--overwrite")[0] == 0
    assert before.items() < stamps(tmp_path / "out/replicates").items()

    rates, each = (pd.read_csv(tmp_path / "out" / x) for x in ("rates.csv", "replicates.csv"))
    assert list(rates["truth"]) == pytest.approx([0.8, 0.4, 0.7])
    assert (rates["bias"].abs() < 3.5 * rates["rmse"] / np.sqrt(40)).all()
    assert rates["coverage"].between(0.85, 1).all()
    males = each[each["sex"] == "m"]
    assert males["estimate"].nunique() == 40
    assert rates["bias"][2] == pytest.approx(males["estimate"].mean() - 0.7)


def test_a_truth_that_the_model_pools_is_set_beside_the_pooled_estimate(write):
    path = write("planned.toml", PLANNED.replace('detection = "sex"', 'detection = "1"'))
    rates = bd.load_analysis(path).run(jobs=1, progress=False).dropna(subset="sex")
    assert dict(zip(rates["sex"], np.sign(rates["bias"]), strict=True)) == {"f": 1, "m": -1}


def test_the_rank_test_tells_uniform_ranks_from_others():
    rng = np.random.default_rng(0)
    ranks = {"uniform": rng.integers(100, size=200), "too sure": 99 * rng.beta(0.5, 0.5, 200) // 1}
    rows = pd.concat(pd.DataFrame({"parameter": k, "rank": x}) for k, x in ranks.items())
    rows = rows.reset_index(drop=True).assign(truth=0.5, estimate=0.5, lower=0.4, upper=0.6)
    assert list(recovery(rows, from_priors=True)["rank_p"] > 0.01) == [True, False]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["year_effects", "multievent", "tag_loss"])
def test_simulation_based_calibration(name, tmp_path, write):
    """With half the chains and tuning of the files."""
    text = (ROOT / "benchmarks" / "calibration" / f"{name}.toml").read_text("utf-8")
    path = write(f"{name}.toml", text + "[sampler]\nchains = 2\ntune = 500\n")
    assert bd.run_analyses([path], tmp_path, progress=False)["status"].item() == "finished"
    summary = summary_of(tmp_path / name)
    assert summary["n_replicates"] == 200
    assert summary["uniformity_p"] > 0.01
    assert summary["coverage"] == pytest.approx(0.95, abs=0.02)
