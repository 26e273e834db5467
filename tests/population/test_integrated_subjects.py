"""Which animals the results of an integrated model are of, and which caveats they keep."""

import json
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from integrated_cases import data, small, with_broods
from unsampled import scatter, unsampled

import bayesdemog as bd
from bayesdemog.data.histories import records_of
from bayesdemog.population.integrated import inner_of
from bayesdemog.quantities import WEEK
from bayesdemog.report.findings import driver_findings
from bayesdemog.report.panels import yearly_panel

FIXTURES = Path(__file__).parents[1] / "fixtures"
COUNTS = dict(zip(range(1, 7), [510, 490, 505, 480, 515, 500], strict=True))


@pytest.fixture(scope="module")
def saved():
    return bd.load_fit(FIXTURES / "format2_integrated.nc")


RESULTS = {
    "numbers": lambda fit: fit.numbers,
    "growth": lambda fit: fit.growth,
    "ltre": lambda fit: fit.transient_ltre(),
    "population": lambda fit: fit.population.growth_rate,
    "forecast": lambda fit: fit.project(2, replicates=20).summary(),
    "risk": lambda fit: fit.project(2, replicates=20).quasi_extinction(5, of="counted"),
}


@pytest.mark.parametrize(
    ("kind", "result"),
    [("format2_integrated", name) for name in RESULTS]
    + [("format3_counts", name) for name in ("numbers", "growth", "forecast", "risk")],
)
def test_a_result_has_its_subject_and_repeats_the_warnings(kind, result):
    fit = bd.load_fit(FIXTURES / f"{kind}.nc")
    with warnings.catch_warnings(record=True, action="always") as caught:
        attrs = RESULTS[result](fit).attrs
    assert ("females" if "integrated" in kind else "counted") in attrs["subject"]
    assert fit.warnings
    for text in fit.warnings:
        assert any(str(warning.message).endswith(text) for warning in caught)
        assert any(note.endswith(text) for note in attrs["notes"])


@pytest.mark.parametrize("kind", ["format2_integrated", "format3_counts", "format3_two_sex"])
def test_the_summary_keeps_the_warnings(kind):
    fit = bd.load_fit(FIXTURES / f"{kind}.nc")
    assert fit.summary().attrs["notes"][0].endswith(fit.warnings[0])


def test_tables_take_the_probability_of_their_intervals(saved):
    run = saved.project(3, replicates=500)
    limits = run.summary(ci_prob=0.5).loc["total"].iloc[-1][["lower", "median", "upper"]]
    assert list(limits) == pytest.approx(np.quantile(run.total[:, -1], [0.25, 0.5, 0.75]), abs=1)
    draws = saved.rates("immigration").values.ravel()
    predicted = saved.predict("immigration", ci_prob=0.5).iloc[0]
    expected = [draws.mean(), *np.quantile(draws, [0.25, 0.75])]
    assert list(predicted[["estimate", "lower", "upper"]]) == pytest.approx(expected)


def with_fidelity(**given):
    rows = ["1 1 0 1 0 0", "1 0 dead 0 0 0", "0 1 1 0 0 dead", "0 0 1 1 1 1", "0 0 0 1 0 1"]
    birds = bd.read_histories(
        pd.DataFrame([x.split() for x in rows], columns=[f"y{t}" for t in COUNTS])
    )
    model = bd.Model({"name": "cjs", "recovery": True, "fidelity": True}, birds)
    counts = {"values": COUNTS, "of": "alive"}
    return inner_of(bd.Integrated(model, fecundity={"alive": 0.3}, counts=counts, **given))


def test_animals_that_leave_are_lost_to_local_counts():
    values = {"survival": 0.8, "fidelity": 0.85, "fecundity": 0.3}
    joint = with_fidelity()
    growth = joint.flows.per_head(np.array([values[name] for name in joint.rows]))
    assert growth == pytest.approx([0.8 * 0.85 * 1.3])
    assert not with_fidelity(rates={"fidelity": 1}).has_fidelity


def test_weekly_histories_are_refused_and_a_weekly_survival_is_converted():
    birds, years = data()
    weekly = bd.Model("cjs", bd.Histories(replace(records_of(birds), time_unit=WEEK)))
    counts = {"values": years.set_index("time")["count"], "of": "alive"}
    with pytest.raises(bd.BayesdemogError, match="weekly survival"):
        bd.Integrated(weekly, fecundity={"alive": 1}, counts=counts)

    draws = pd.Series([0.99, 0.99]).rename_axis("draw").to_xarray().rename("survival")
    model = small("1", rates={"survival": draws.assign_attrs(time_unit="week")})
    ((mean,),) = inner_of(model).statement.rates["survival"].mean
    assert mean == pytest.approx(0.99 ** (365.25 / 7))


def test_constant_counts_are_named_as_the_cause():
    flat, varied = (
        inner_of(bd.Integrated(counts={"values": x})) for x in (dict.fromkeys(COUNTS, 50), COUNTS)
    )
    assert "constant" in str(flat.warning_notes[0])
    assert varied.warning_notes == []


def test_what_is_left_out_is_said():
    tables = {f"age {k}": pd.DataFrame({"estimate": [k]}) for k in range(10)}
    panel = yearly_panel("Numbers by stage", tables, "females")
    assert "8 largest of 10" in panel.title
    assert "Not drawn: age 0, age 1." in panel.caption
    assert driver_findings(pd.Series(), 1.0)[0].startswith("No rate explains")


@pytest.fixture
def breeders(write):
    """Give a function that writes a file in which only the oldest simulated birds are counted."""
    truth = {"survival": 0.8, "detection": 0.7}
    marked = [{"numbers": dict.fromkeys(range(1, 6), 40), "age": [0, 3]}]
    path = write("b.toml", 'data.path = "b.csv"\nmodel.family = "cjs"')
    bd.write_histories(
        bd.simulate("cjs", marked, truth, n_occasions=6, seed=1)[0], path.with_suffix(".csv")
    )
    values = ", ".join(f"{year} = {n}" for year, n in COUNTS.items())
    text = f"""kind = "integrated"
        ci_prob = 0.8
        analyses.b = "b.toml"
        counts = {{ values = {{ {values} }}, of = "alive 3+", sd = 25 }}
        population.fit = "b"
        population.fecundity.alive = {{ by = "age", value = {{ 0 = 0, 3 = 0.6 }} }}
    """
    return lambda projection: write("a.toml", f"{text}\nprojection = {{ {projection} }}")


def test_a_forecast_that_is_too_large_is_refused_before_sampling(breeders):
    with pytest.raises(bd.BayesdemogError, match=r"projection: .*Lower years or replicates"):
        bd.load_analysis(breeders("years = 1000, replicates = 1000000"))


@pytest.mark.slow
def test_each_forecast_stands_beside_the_risk_of_the_same_animals(
    breeders, cli, tmp_path, monkeypatch
):
    scatter(monkeypatch)
    assert cli("run", breeders("years = 1, threshold = 600"), "--out", "out")[0] == 0
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    page = (tmp_path / "out" / "report.html").read_text()
    assert not [text for text in summary["warnings"] if "could not be made" in text]
    numbers = bd.load_fit(tmp_path / "out" / "fit.nc").project(1).numbers
    subjects = {
        "females in the counted stage (alive 3+)": numbers.sel(stage="alive 3+"),
        "females of all stages": numbers.sum("stage"),
    }
    risks = {name: float((x.min("time") <= 600).mean()) for name, x in subjects.items()}
    assert np.ptp(list(risks.values())) > 0.5
    assert summary["projection"]["quasi_extinction_by_subject"] == pytest.approx(risks)
    assert summary["projection"]["quasi_extinction"] == pytest.approx(
        risks["females of all stages"]
    )
    for name, risk in risks.items():
        assert f"{name}. Chance of falling to 600 or fewer by then, for {name}: {risk:.1%}" in page
    assert "We changed the model" not in page
    assert "95%" not in page
    assert set(summary["checks"]) >= {"counts", "agreement"}


@pytest.mark.slow
def test_a_single_young_stays_single_in_a_forecast():
    table = data()[1].assign(young=lambda x: x["broods"] // 2)
    model = small("1", fecundity=with_broods(table=table), single_young=True)
    fit = unsampled(model, {"HalfNormal population values": [0.7, 1.0, 5]})
    with pytest.warns(bd.BayesdemogWarning, match="held at 1"):
        run = fit.project(10, replicates=400)
    assert (run.births <= run.total).all()
    assert run.births[:, 1:].sum() / run.total[:, 1:].sum() < 0.5
