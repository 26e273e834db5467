"""Analysis files and the command line."""

import errno
import json
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from birds import cjs_table
from scipy.special import logit
from studies import ANALYSIS, RAIN, listing

import bayesdemog as bd
from bayesdemog.analysis.commands._simulate import simulate_analysis

ROOT = Path(__file__).parents[1]
DEMO = ROOT / "models" / "demo.toml"


def test_a_run_writes_its_results(cli, study, tmp_path):
    status, out, err = cli("run", study, "--verbose")
    assert (status, err) == (0, "")
    assert "survival ~ rain" in out
    folder = tmp_path / "results" / "study"
    assert listing(folder) == [
        "coefficients.csv",
        "fit.nc",
        "rates.csv",
        "report.html",
        "summary.json",
    ]
    rates = pd.read_csv(folder / "rates.csv")
    assert list(rates) == [
        "parameter",
        "time",
        "rain",
        "sex",
        "estimate",
        "sd",
        "lower",
        "upper",
        "note",
    ]
    assert (folder / "rates.csv").read_text().splitlines()[1].startswith("survival,2001,310.0,,0.")

    expected = bd.load_analysis(study).model.maximize()
    assert list(rates["estimate"]) == pytest.approx(list(expected.summary()["estimate"]))
    summary = json.loads((folder / "summary.json").read_text())
    assert (summary["n_animals"], summary["n_parameters"]) == (300, 4)
    assert summary["aic"] == pytest.approx(expected.statistics["minus2loglik"] + 8)


def fit_demo(birds):
    formulas = {"survival": "bins(age, [0, 1]) + storms", "detection": "sex"}
    storms = tomllib.loads(DEMO.read_text())["covariates"]["storms"]["values"]
    model = bd.Model("cjs", birds, formulas, covariates={"storms": storms})
    return model.maximize(starts=1).coefficients()


@pytest.mark.slow
def test_the_demo_converges_and_agrees_with_maximum_likelihood(cli, tmp_path):
    status, _, err = cli("run", DEMO, "--out", "demo")
    assert (status, err) == (0, "")
    summary = json.loads((tmp_path / "demo" / "summary.json").read_text())
    assert summary["max_r_hat"] <= 1.01
    assert summary["min_ess_bulk"] >= 400
    assert summary["divergences"] == 0
    posterior = bd.load_fit(tmp_path / "demo" / "fit.nc").coefficients()[:5]
    likelihood = fit_demo(bd.load_analysis(DEMO).model.histories)
    assert (abs(posterior["estimate"] - likelihood["estimate"]) < 0.3 * likelihood["sd"]).all()


@pytest.mark.slow
def test_the_demos_true_values_are_recovered_over_many_simulations():
    fits = [fit_demo(simulate_analysis(DEMO, seed).histories) for seed in range(40)]
    true = [0.0, logit(0.83), -0.4, logit(0.55), logit(0.7)]
    errors = np.array([(fit["estimate"] - true) / fit["sd"] for fit in fits])
    assert np.abs(errors.mean(axis=0)).max() < 3 / np.sqrt(len(fits))
    assert errors.std() == pytest.approx(1, abs=0.15)


def test_several_files_get_a_folder_each(cli, study, write, tmp_path):
    other = write("other.toml", ANALYSIS.replace('"sex"', '"1"'))
    assert cli("run", study, other, "--out", "all", "--seed", 5, "--jobs", 1)[0] == 0
    for name, n_parameters in (("study", 4), ("other", 3)):
        summary = json.loads((tmp_path / "all" / name / "summary.json").read_text())
        assert (summary["n_parameters"], summary["seed"]) == (n_parameters, 5)


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        (
            "study.toml",
            '"rain"\n',
            '"rian"\n',
            ["study.toml", "survival", "'rian'", "Did you mean 'rain'"],
        ),
        (
            "study.toml",
            "[model.formulas]",
            "[model.formula]",
            ["study.toml", "model:", "Did you mean 'formulas'"],
        ),
        ("study.toml", "start =", "strat =", ["data:", "Did you mean 'start'"]),
        ("study.toml", 'family = "cjs"', "family = cjs", ["not valid TOML", "line 12"]),
        ("study.toml", 'family = "cjs"', "", ["model.family", "missing"]),
        ("study.toml", "birds.csv", "bird.csv", ["bird.csv", "no such file"]),
        ("study.toml", 'path = "birds.csv"', 'dataset = "marrion"', ["Did you mean 'marion'"]),
        ("study.toml", '"ml"', '"ml"\n[sampler]\ndraws = "many"', ["sampler.draws", "'many'"]),
        ("study.toml", '"rain"\n', '"rw(time)"\n', ["study.toml", "random effect", "Use NUTS"]),
        (
            "study.toml",
            "[model.formulas]",
            '[[model.fixed]]\nparameter = "detection"\nwhere = "time == 2004"\nvalue = '
            "0\n[model.formulas]",
            ["animal 'b", "birds.csv", "impossible on occasion 2004"],
        ),
        (
            "birds.csv",
            "\nb9,",
            "\nodd,01X000,f,500,1\nb9,",
            ["no event 'X'", "animal 'odd' on line 11", "2003"],
        ),
        ("rain.csv", "2003,280\n", "", ["'rain' has no value for 2003"]),
    ],
)
def test_a_mistake_gives_one_message_and_leaves_nothing(
    cli, study, tmp_path, name, old, new, words
):
    path = tmp_path / name
    path.write_text(path.read_text().replace(old, new, 1))
    before = listing(tmp_path)
    status, _, err = cli("run", "study.toml", "--out", "deep/out")
    assert (status, err.count("\n")) == (2, 1)
    assert [word for word in words if word not in err] == []
    assert listing(tmp_path) == before


def test_other_results_are_replaced_only_when_asked(cli, study, tmp_path):
    assert cli("run", study, "--out", "out")[0] == 0
    assert cli("run", study, "--out", "out")[0] == 0
    (tmp_path / "out" / "notes.txt").write_text("mine")
    before = (tmp_path / "out" / "rates.csv").read_text()
    (tmp_path / "rain.csv").write_text(RAIN.replace("310", "311"))
    status, _, err = cli("run", study, "--out", "out")
    assert (status, "--overwrite" in err) == (2, True)
    assert (tmp_path / "out" / "rates.csv").read_text() == before
    assert cli("run", study, "--out", "out", "--overwrite")[0] == 0
    assert (tmp_path / "out" / "rates.csv").read_text() != before
    assert (tmp_path / "out" / "notes.txt").read_text() == "mine"


def test_another_reference_level_is_other_work(cli, study):
    assert cli("run", study, "--out", "out")[0] == 0
    study.write_text(ANALYSIS.replace("start =", 'factors = { sex = ["m", "f"] }\nstart ='))
    assert "--overwrite" in cli("run", study, "--out", "out")[2]


@pytest.mark.parametrize("has_results", [False, True])
def test_a_failure_while_writing_leaves_the_folder_as_it_was(
    cli, study, tmp_path, monkeypatch, has_results
):
    def fail(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    if has_results:
        cli("run", study, "--out", "out", "--seed", 2)
    before = {name: (tmp_path / name).stat().st_ino for name in listing(tmp_path)}
    monkeypatch.setattr(os, "fsync", fail)
    status, _, err = cli("run", study, "--out", "out", "--overwrite")
    assert (status, "No space left" in err) == (2, True)
    assert {name: (tmp_path / name).stat().st_ino for name in listing(tmp_path)} == before


def test_a_label_is_not_written_as_a_spreadsheet_formula(cli, study, tmp_path):
    cjs_table().replace({"sex": {"f": "=1+1", "m": "<b>m</b>"}}).to_csv(tmp_path / "birds.csv")
    assert cli("run", study, "--out", "out")[0] == 0
    assert list(pd.read_csv(tmp_path / "out" / "rates.csv")["sex"].dropna()) == [
        "<b>m</b>",
        "'=1+1",
    ]


def test_inspect(cli, write):
    path = write("a.inp", "1101 2 1;\n0110 -1 3;\n1000 4 2;\n")
    assert "could be the frequencies of groups" in cli("inspect", path)[2]
    options = ["--set", 'groups={sex=["m","f"]}', "--set", "start=1981"]
    facts = json.loads(cli("inspect", path, "--json", *options)[1])
    assert (facts["n_animals"], facts["n_occasions"], facts["n_losses"]) == (13, 4, 1)
    assert facts["events"] == {"0": 29, "1": 23}
    assert facts["groups"] == {"sex": {"m": 7, "f": 6}}
    assert facts["released"] == [9, 7, 3]
    assert facts["m_array"] == [[3, 0, 0, 6], [0, 4, 3, 0], [0, 0, 0, 3]]
    assert "1982         7           4     3      0" in cli("inspect", path, *options)[1]


def test_inspect_takes_an_analysis_file(cli, study):
    assert json.loads(cli("inspect", study, "--json")[1])["occasions"][0] == 2001


@pytest.mark.parametrize(
    ("arguments", "absent"),
    [
        (["--help"], {"numpy", "pandas", "scipy", "numba", "matplotlib"}),
        (["run", "study.toml"], {"pymc", "pytensor"}),
    ],
)
def test_only_what_is_needed_is_imported(study, tmp_path, arguments, absent):
    command = [sys.executable, "-X", "importtime", "-m", "bayesdemog", *arguments]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & absent


def test_from_dated_sightings_and_a_climate_index_to_a_fit(cli, write, tmp_path):
    rows = [
        f"{bird.id};{15 + t}/{(10, 2)[t % 2]}/{2001 + t + t % 2}\n"
        for bird in cjs_table().itertuples()
        for t, event in enumerate(bird.ch)
        if event == "1"
    ]
    write("seen.csv", "Ring;Date\n" + "".join(rows))
    write(
        "index.txt",
        "".join(f"{y} {m} {(y * m) % 7}\n" for y in range(2001, 2007) for m in range(1, 13)),
    )
    study = write(
        "study.toml",
        '[data]\npath = "seen.csv"\nlayout = "sightings"\nseason = "Sep-Aug"\n'
        '[covariates.index]\npath = "index.txt"\nmonths = "Feb-Apr"\n'
        '[model]\nfamily = "cjs"\nformulas = { survival = "index" }\n',
    )
    assert "2001/02  2002-02 to 2002-04" in cli("inspect", study)[1]
    assert cli("run", study, "--method", "ml", "--out", "out")[0] == 0
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    means = {y: sum((y + 1) * m % 7 for m in (2, 3, 4)) / 3 for y in range(2001, 2006)}
    assert [window["mean"] for window in summary["climate"]["index"]] == list(means.values())
    birds = bd.read_histories(cjs_table(), start=2001)
    expected = bd.Model("cjs", birds, {"survival": "index"}, covariates={"index": means}).maximize()
    assert summary["minus2loglik"] == pytest.approx(expected.statistics["minus2loglik"])

    study.write_text(study.read_text().replace('months = "', 'lag = 2\nmonths = "'))
    assert "incomplete: the index has no value for 2000-02" in cli("run", study)[2]


@pytest.mark.slow
def test_the_draws_do_not_depend_on_which_method_first_compiled_the_kernel(study, tmp_path):
    for name, methods in (("a", ["nuts"]), ("b", ["ml", "nuts"])):
        caches = {
            "NUMBA_CACHE_DIR": str(tmp_path / name / "numba"),
            "PYTENSOR_FLAGS": f"base_compiledir={tmp_path / name / 'pytensor'}",
        }
        for method in methods:
            options = ["--method", method, "--seed", "1", "--out", tmp_path / name / method]
            command = [sys.executable, "-m", "bayesdemog", "run", study, *options]
            subprocess.run(command, env=os.environ | caches, capture_output=True, check=True)
    assert len({(tmp_path / name / "nuts" / "rates.csv").read_text() for name in "ab"}) == 1
