"""Deaths, spans and the multistate tests in analysis files, reports and populations."""

import json

import pandas as pd
import pytest

import bayesdemog as bd

pytestmark = pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")

NESTS = """method = "ml"
[data]
path = "nests.inp"
[model]
family = "nest"
[survival_over]
span = 30
"""
SITES = """method = "ml"
[data]
path = "sites.csv"
[model]
family = { name = "multistate", states = [1, 2] }
[simulation]
n_occasions = 6
seed = 1
releases = [{ numbers = { 1 = 150, 2 = 150 }, event = [1, 2] }]
values = { survival = 0.8, transition = 0.3, detection = 0.6 }
"""


def test_a_file_gives_survival_over_its_span_and_the_report_a_curve(write, cli, tmp_path):
    write("nests.inp", "Nest survival group=1;\n1 20 20 0 5;\n3 7 8 1 5;\n")
    assert cli("run", write("nests.toml", NESTS), "--out", "out")[0] == 0
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["survival_over"][0]["estimate"] == pytest.approx((115 / 120) ** 30, rel=1e-4)
    assert pd.read_csv(tmp_path / "out/survival_over.csv")["span"].tolist() == [30]
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "Survivorship" in page
    assert "the fates of 10 nests" in page
    status, _, errors = cli("run", write("bad.toml", NESTS + "start = 99"))
    assert (status, "survival_over: start: there is no occasion '99'" in errors) == (2, True)


@pytest.mark.slow
def test_the_report_of_a_multistate_model_has_its_tests(write, cli, tmp_path):
    cli("simulate", write("sites.toml", SITES), "--out", "sites.csv")
    assert cli("run", "sites.toml", "--out", "out")[0] == 0
    assert "M.LTEC" in (tmp_path / "out/report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("family", "values"),
    [
        (
            {"name": "cjs", "recovery": True, "fidelity": True},
            ["reporting", "fidelity", "detection"],
        ),
        ({"name": "recovery", "form": "brownie"}, ["recovery"]),
        ("known_fate", []),
    ],
)
def test_a_population_takes_true_survival_and_has_no_stage_for_the_dead(family, values):
    values = dict.fromkeys(values, 0.3) | {"survival": 0.6}
    data, _ = bd.simulate(family, [{"numbers": {1: 900, 2: 900}}], values, n_occasions=5, seed=1)
    fit = bd.Model(family, data).maximize(starts=1)
    population = bd.Population.from_fit(fit, fecundity={"alive": 0.5})
    assert len(population.stages) == 1
    growth = population.summary().loc["growth_rate", "estimate"]
    assert growth == pytest.approx(1.5 * float(fit.rates("survival")))
