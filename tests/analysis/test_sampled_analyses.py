"""The files and reports of two-sex fits and of counts alone, from saved draws of simulated data."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesdemog as bd
from bayesdemog.analysis.runner import AnalysisKind

ROOT = Path(__file__).parents[2]
FIXTURES = ROOT / "tests" / "fixtures"
TWO_SEX = (ROOT / "models" / "valdes_two_sex.toml").read_text("utf-8")
FILES = {
    "two_sex": TWO_SEX.replace("../data", (ROOT / "data").as_posix()),
    "counts": 'kind = "integrated"\ncounts.values = { 2001 = 50, 2002 = 61, 2003 = 48 }',
}
MODELS = {"two_sex": bd.TwoSex, "counts": bd.Integrated}


@pytest.mark.filterwarnings("ignore:The chains disagree|The draws hold too little")
@pytest.mark.parametrize(
    ("kind", "variable", "table"),
    [("two_sex", "natality", "estimates.csv"), ("counts", "r", "coefficients.csv")],
)
def test_a_poor_fit_outlives_a_stop_and_shows_its_chains(
    kind, variable, table, write, tmp_path, monkeypatch
):
    saved = bd.load_fit(FIXTURES / f"format3_{kind}.nc")
    analysis = bd.load_analysis(write("a.toml", f"ci_prob = 0.5\n{FILES[kind]}"))
    out = tmp_path / "out"

    def stop(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(MODELS[kind], "sample", lambda *_, **__: saved)
        patch.setattr(AnalysisKind, "finish", stop)
        with pytest.raises(KeyboardInterrupt):
            analysis.run(out, progress=False)
    monkeypatch.delattr(MODELS[kind], "sample")
    analysis.run(out, progress=False)

    summary = json.loads((out / "summary.json").read_text())
    assert summary["warnings"] == list(saved.warnings)
    assert summary["divergences"] == saved.statistics["divergences"]
    draws = bd.load_fit(out / "fit.nc").idata["posterior"][variable].values
    limits = pd.read_csv(out / table).loc[0, ["lower", "upper"]]
    assert list(limits) == pytest.approx(np.quantile(draws, [0.25, 0.75]))
    page = (out / "report.html").read_text()
    for words in ("have not converged", "Trace of log density", "The mean of each chain", "50%"):
        assert words in page
    if kind == "two_sex":
        assert (xr.load_dataset(out / "draws.nc")[variable] == draws).all()
