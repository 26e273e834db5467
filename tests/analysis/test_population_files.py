"""Population files: their step, intervals, projections and labels."""

import html
import json

import numpy as np
import pandas as pd
import pytest

import bayesdemog as bd

VARYING = """
kind = "population"
ci_prob = 0.8
scenarios = { managed = { f = 0.4 }, b = { s = 0.8 }, c = { s = 0.7 }, d = { s = 0.6 } }
projection = { years = 40, total = 1000, threshold = 50, environment = true }
[population]
transitions = { chick = { adult = 0.5 }, adult = { adult = "s" } }
fecundity = { adult = "f" }
rates.s = { value = 0.85, se = 0.05 }
rates.f = { by = "time", value = { 2001 = 0.1, 2002 = 0.4, 2003 = 0.2 } }
draws = 1000
"""


def run(write, tmp_path, text):
    out = tmp_path / "out"
    bd.load_analysis(write("a.toml", text)).run(out)
    summary = json.loads((out / "summary.json").read_text())
    return summary, html.unescape((out / "report.html").read_text()), out


def test_every_scenario_is_projected_and_worded_by_its_median(write, tmp_path):
    summary, report, out = run(write, tmp_path, VARYING)
    draws = bd.load_analysis(tmp_path / "a.toml").model.given({"f": 0.4}).growth_rate.values
    ends = 1000 * draws**40
    managed = summary["projections"]["managed"]
    assert managed["final_total_median"] == pytest.approx(np.median(ends))
    assert managed["final_total"] == pytest.approx(ends.mean())
    assert managed["final_total_interval"] == pytest.approx(np.quantile(ends, [0.1, 0.9]), 0.02)
    assert summary["scenarios"]["managed"]["chance_of_decline"] == (draws < 1).mean()
    table = pd.read_csv(out / "projections.csv").set_index(["scenario", "quantity", "time"])
    assert table["median"]["managed", "total", 40] == pytest.approx(np.median(ends))
    assert f"ends after 40 years with {np.median(ends):,.0f} (" in report
    for name in ("managed", "b", "c", "d"):
        assert f"Under '{name}' the growth rate" in report
        assert f"Under '{name}' the median projection" in report
    assert "females of all stages. The chance that these fall to 50 or fewer" in report
    assert "80% intervals" in report
    assert "95% interval" not in report
    assert "95% range" not in report


def test_a_file_gives_its_births_and_its_step(write, tmp_path):
    write("m.csv", ",a,b\na,0.35,0.9\nb,0.55,0.6\n")
    write("f.csv", ",a,b\na,0.35,0.9\nb,0,0\n")
    text = 'kind = "population"\n[population]\nmatrix = "m.csv"\nstep = "week"\n'
    summary, report, _ = run(write, tmp_path, text + 'births = "f.csv"\n')
    assert summary["net_reproductive_rate"] == pytest.approx(0.35 + 0.55 * 0.9 / 0.4)
    assert (summary["step"], summary["warnings"]) == ("week", [])
    assert "% a week" in report
    assert f"A generation lasts {summary['generation_time']:.3f} weeks" in report
    write("f.csv", ",a,b\na,0,0.9\nb,0,0\n")
    with pytest.raises(bd.BayesdemogError, match="overwrite"):
        bd.load_analysis(tmp_path / "a.toml").run(tmp_path / "out")
    with pytest.raises(bd.BayesdemogError, match="counts: these are by year"):
        bd.load_analysis(write("b.toml", text + "stasis = true\n[counts]\nvalues = {1=5, 2=6}"))


def test_labels_may_be_our_own_words(write, tmp_path):
    text = """
    kind = "population"
    scenarios = { quantity = { value = 0.7 }, scenario = { fit = 0.4 }, estimate = { draw = 0.6 } }
    projection = { years = 3, total = 100, threshold = 5 }
    derived = { draw = "draw", fit = "2 * fit", estimate = "value" }
    [population]
    transitions = { all = { fit = "draw" }, fit = { total = "value" }, total = { total = "value" } }
    fecundity = { fit = "fit", total = "fit" }
    rates = { draw = 0.5, value = 0.8, fit = 0.6 }
    """
    summary, _, _ = run(write, tmp_path, text)
    assert summary["warnings"] == []
    assert summary["growth_rate"] == pytest.approx(0.8 + 0.5 * 0.6)
    assert summary["scenarios"]["scenario"]["growth_rate"] == pytest.approx(0.8 + 0.5 * 0.4)
    assert summary["projections"]["quantity"]["final_total"] == pytest.approx(100)
    assert [summary["derived"][x] for x in ("draw", "fit", "estimate")] == [0.5, 1.2, 0.8]
    with pytest.raises(bd.BayesdemogError, match="'fit_interval' is the name of the interval"):
        bd.load_analysis(write("b.toml", text.replace('estimate = "v', 'fit_interval = "v')))


def test_a_network_may_be_called_node(write, tmp_path):
    text = """
    kind = "network"
    networks.node = ["food"]
    links.food = [{ from = "network", to = "positive", effect = "+" }]
    press = { change = "network", draws = 20 }
    """
    summary, _, _ = run(write, tmp_path, text)
    assert summary["networks"]["node"]["responses"]["positive"]["positive"] == 1
