"""An analysis file's `ci_prob` and `c_hat` reach its tables, and a set warns of what matters."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import logit
from scipy.stats import norm
from studies import ANALYSIS, PLANNED, summary_of

import bayesdemog as bd
from bayesdemog.analysis.runner import _analysis_kind, without_echoes
from bayesdemog.model.fit import Maximum
from bayesdemog.quantities import NOT_CONVERGED, Note, inherited, texts

pytestmark = [
    pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning"),
    pytest.mark.usefixtures("study"),
]
SET = ANALYSIS.replace('"sex"', '["sex", "1"]')


def widths(table):
    return (logit(table["upper"]) - logit(table["lower"])).to_numpy()


@pytest.fixture
def no_reports(monkeypatch):
    monkeypatch.setattr(_analysis_kind, "_report", lambda *_: ("", []))


@pytest.mark.usefixtures("no_reports")
def test_ci_prob_is_another_job_with_the_same_fit(write, tmp_path, monkeypatch):
    out = tmp_path / "out"
    usual = bd.load_analysis(write("a.toml", ANALYSIS)).run(out).summary()
    narrow = bd.load_analysis(write("a.toml", f"ci_prob = 0.5\n{ANALYSIS}"))
    with pytest.raises(bd.BayesdemogError, match="--overwrite"):
        narrow.run(out)
    monkeypatch.setattr(bd.Model, "maximize", lambda *_, **__: pytest.fail("It was fitted again."))
    narrow.run(out, overwrite=True)
    ratio = widths(pd.read_csv(out / "rates.csv")) / widths(usual)
    np.testing.assert_allclose(ratio, norm.ppf(0.75) / norm.ppf(0.975), rtol=1e-4)
    assert summary_of(out)["ci_prob"] == 0.5


@pytest.mark.slow
def test_c_hat_widens_the_tables_of_a_set_and_not_its_fits(write, tmp_path):
    out = tmp_path / "out"
    path = write("set.toml", f"ci_prob = 0.8\n{SET}\n[comparison]\nc_hat = 4")
    bd.load_analysis(path).run(out, jobs=1)
    best = out / "models" / summary_of(out)["best"]
    plain = bd.load_fit(best / "fit.nc").summary(ci_prob=0.8)
    ratio = widths(pd.read_csv(best / "rates.csv")) / widths(plain)
    np.testing.assert_allclose(ratio, 2, rtol=1e-4)
    assert summary_of(out)["c_hat"] == summary_of(best)["c_hat"] == 4
    for folder in (out, best):
        assert "c-hat = 4" in (folder / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_a_study_counts_the_intervals_that_it_is_asked_for(write):
    tables = [
        bd.load_analysis(write("planned.toml", f"ci_prob = {ci_prob}\n{PLANNED}")).run(jobs=1)
        for ci_prob in (0.95, 0.5)
    ]
    ratio = tables[1]["width"] / tables[0]["width"]
    np.testing.assert_allclose(ratio, norm.ppf(0.75) / norm.ppf(0.975), rtol=0.1)


@pytest.mark.usefixtures("no_reports")
def test_a_set_warns_of_losers_only_where_the_ranking_is_in_doubt(write, tmp_path, monkeypatch):
    notes = [Note(NOT_CONVERGED, "It stopped short."), Note("confounded", "Two rates are one.")]
    monkeypatch.setattr(Maximum, "convergence_notes", notes[:1])
    monkeypatch.setattr(Maximum, "warning_notes", notes)
    table = bd.load_analysis(write("set.toml", SET)).run(tmp_path / "out", jobs=1)
    parameter = table.columns[1]
    best, loser = (f"Model ({parameter}: {formula})" for formula in table[parameter])
    assert summary_of(tmp_path / "out")["warnings"] == [
        f"{best}: It stopped short.",
        f"{best}: Two rates are one.",
        f"{loser}: It stopped short.",
    ]


def test_what_only_passes_a_warning_on_is_not_shown_beside_it():
    own = [Note(NOT_CONVERGED, "The chains disagree.", "Draw more.")]
    echoes = texts([*inherited(own), *inherited(own, "birds")])
    assert without_echoes([*texts(own), *echoes, "Another."]) == [*texts(own), "Another."]
    assert without_echoes(echoes) == echoes
