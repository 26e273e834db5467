"""Analysis files of integrated models, and their reports."""

import json
import pickle
import shutil
from pathlib import Path

import pandas as pd
import pytest
import warblers
from unsampled import scatter

import bayesdemog as bd

ROOT = Path(__file__).parents[2]
DEMO = (ROOT / "models" / "demo_integrated.toml").read_text("utf-8")
ALONE = (
    'kind = "integrated"\ncounts = { values = { 2001 = 50, 2002 = 61, 2004 = 48, 2005 = 70 } }\n'
)


@pytest.fixture
def demo(tmp_path):
    """Write the shipped file with some changes, beside its data."""
    for name in ("data", "models"):
        (tmp_path / name).mkdir()
        for path in (ROOT / name).glob("demo_integrated*"):
            shutil.copy(path, tmp_path / name)

    def demo(old="", new=""):
        assert old in DEMO
        (path := tmp_path / "models" / "demo_integrated.toml").write_text(DEMO.replace(old, new))
        return path

    return demo


def test_the_shipped_data_are_what_their_simulation_gives():
    for name, text in warblers.files().items():
        assert (ROOT / "data" / name).read_text("utf-8") == text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('fit = "warblers"', 'fit = "birds"', "analyses: list one"),
        ('of = "alive"', 'of = "adult"', "counts.of: there is no stage 'adult'"),
        ('broods = "../data/demo', 'broods = "../data/memo', "memo_integrated"),
        (
            "threshold = 50",
            "[ltre]\nyears = [2001, 2020]",
            "ltre: years: no interval starts in '2001'",
        ),
        ("threshold = 50", '[population.rates]\nsurvival = { fit = "a" }', "another fit"),
        ("[immigration]", "[imigration]", "Did you mean 'immigration'"),
    ],
)
def test_mistakes_show_on_loading(demo, old, new, message):
    with pytest.raises(bd.BayesdemogError, match=f"demo_integrated.toml: .*{message}"):
        bd.load_analysis(demo(old, new))


@pytest.mark.slow
def test_it_writes_its_results_and_knows_when_they_are_stale(demo, cli, tmp_path, monkeypatch):
    scatter(monkeypatch, {"HalfNormal population values": [2.5, 0.2, 0.15, 5]})
    histories = tmp_path / "models" / "demo_integrated_histories.toml"
    histories.write_text(histories.read_text().replace('>= 1" = "1"', '>= 1" = "density"'))
    path, out = demo(), tmp_path / "out"
    assert cli("run", path, "--out", out)[0] == 0
    summary, page = (
        json.loads((out / "summary.json").read_text()),
        (out / "report.html").read_text(),
    )
    assert not [x for x in summary["warnings"] if "report could not" in x]
    assert page.index("Counts, numbers and forecast") < page.index("What drove the change")
    assert "only what the other data leave over" in page
    fit = bd.load_fit(out / "fit.nc")
    last = pd.read_csv(out / "numbers.csv").query("year == 2024")["estimate"].sum()
    assert last == pytest.approx(summary["last_total"])
    assert summary["projection"]["quasi_extinction"] == fit.project().quasi_extinction(50).iloc[-1]
    assert set(pd.read_csv(out / "ltre.csv")["rate"]) == set(fit.transient_ltre()["rate"].values)

    assert "up to date" in cli("run", path, "--out", out)[1]
    assert "NUTS only" in cli("run", path, "--out", tmp_path / "ml", "--method", "ml")[2]
    assert "pass this model to Integrated" in cli("run", histories, "--out", tmp_path / "own")[2]
    years = tmp_path / "data" / "demo_integrated_simulated_years.csv"
    pd.read_csv(years).assign(young=lambda x: x["young"] + 1).to_csv(years, index=False)
    assert "--overwrite" in cli("run", path, "--out", out)[2]


def test_a_worker_can_take_it(demo):
    work = bd.load_analysis(demo())._work
    assert repr(pickle.loads(pickle.dumps(work))) == repr(work)


@pytest.mark.slow
def test_counts_alone_have_a_file_and_a_report_too(write, cli, tmp_path):
    sampler = 'sampler = { draws = 100, until = "converged", max_draws = 5000 }'
    assert cli("run", write("alone.toml", ALONE + sampler), "--out", "out")[0] == 0
    assert bd.load_fit("out/fit.nc").statistics["min_ess_bulk"] >= 400
    assert "Counts, numbers and forecast" in (tmp_path / "out" / "report.html").read_text()
    assert list(bd.load_fit("out/fit.nc").numbers["year"]) == [*range(2001, 2006)]
