"""Fits that an earlier release got wrong, arrays that were changed, and the words for results."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest

import bayesdemog as bd
from bayesdemog.model import results_of
from bayesdemog.model.fit.sampled import save_tree
from bayesdemog.population.integrated import inner_of
from bayesdemog.report.findings._wording import figure

HISTORIES = {
    "ch": ["1100", "1000", "0110", "1011", "0101", "0011", "0010", "0001", "0111"],
    "freq": 20,
}


def as_format_2(fit, path, notes=(), censored=None):
    """Save a fit with what the second format held."""
    tree = results_of(fit).tree.copy(deep=True)
    tree.attrs["format_version"] = 2
    specification = json.loads(tree.attrs["specification"])
    specification["family"].pop("nests")
    tree.attrs["specification"] = json.dumps(specification)
    attrs = tree["observed_data"]["events"].attrs
    attrs["description"] = json.dumps(json.loads(attrs["description"]) | {"notes": list(notes)})
    if censored is not None:
        tree["constant_data"]["censored"].values[0] = censored
    save_tree(tree, path, True)
    return path


@pytest.fixture(scope="module")
def monthly():
    ends = pd.date_range("2020-02-10", periods=60, freq="9D")
    fates = ["dead", "alive", "alive"] * 20
    table = pd.DataFrame({"entered": "2020-01-01", "last_alive": ends, "fate": fates})
    return bd.Model("known_fate", bd.read_known_fates(table, step="month")).maximize(starts=1)


def test_an_old_fit_with_entry_warns_only_if_it_was_censored(tmp_path):
    histories = bd.read_histories(pd.DataFrame(HISTORIES))
    fit = bd.Model({"name": "cjs", "entry": "popan"}, histories).maximize(starts=1)
    assert bd.load_fit(as_format_2(fit, tmp_path / "whole.nc")).warnings == fit.warnings
    with pytest.warns(bd.BayesdemogWarning, match="ignored censoring"):
        old = bd.load_fit(as_format_2(fit, tmp_path / "censored.nc", censored=1))
    old.save(tmp_path / "again.nc")
    with pytest.warns(bd.BayesdemogWarning, match="ignored censoring"):
        bd.load_fit(tmp_path / "again.nc")
    with warnings.catch_warnings(action="ignore"):
        assert any("ignored censoring" in text for text in old.abundance().attrs["notes"])


def test_old_known_fates_warn_if_their_step_was_longer_than_a_day(monthly, tmp_path):
    note = "Occasion 1 is 2020-01-01, and survival is over a {}; step= overrides that."
    daily = as_format_2(monthly, tmp_path / "day.nc", [note.format("day")])
    assert not bd.load_fit(daily).warnings
    with pytest.warns(bd.BayesdemogWarning, match="whole steps of 1 month"):
        old = bd.load_fit(as_format_2(monthly, tmp_path / "month.nc", [note.format("month")]))
    with pytest.warns(bd.BayesdemogWarning, match="read the table again"):
        bd.Population.from_fit(old, {"alive": 0.4}, step="year")


def test_old_nests_give_no_life_cycle(tmp_path):
    days = {"found": 1, "last_alive": [20, 8, 20], "last_checked": [20, 11, 20]}
    nests = bd.read_nests(pd.DataFrame(days | {"fate": ["hatched", "failed", "hatched"]}))
    old = bd.load_fit(as_format_2(bd.Model("nest", nests).maximize(starts=1), tmp_path / "a.nc"))
    with pytest.raises(bd.BayesdemogError, match="no life cycle"):
        bd.Population.from_fit(old, {"alive": 0.4}, step="year")


def test_an_array_that_was_changed_is_not_converted_in_silence(monthly):
    def growth(survival):
        population = bd.Population({"a": {"a": "S"}}, {"a": 0.5}, {"S": survival}, step="year")
        return population.growth_rate.item()

    rates = monthly.rates("survival")
    squared = (rates**2).assign_attrs(rates.attrs)
    with pytest.warns(bd.BayesdemogWarning, match="has been changed"):
        growth(squared)
    with warnings.catch_warnings(action="error"):
        assert growth(rates) == pytest.approx(1.5 * rates.item() ** 12)
        assert growth(squared.assign_attrs(time_unit="year")) == pytest.approx(1.5 * squared.item())


def test_an_integrated_model_of_males_does_not_call_them_females():
    table = pd.concat(pd.DataFrame(HISTORIES).assign(sex=sex) for sex in "fm")
    model = bd.Model("cjs", bd.read_histories(table), {"survival": "sex"})
    counts = {"values": {1: 50, 2: 48, 3: 52, 4: 47}, "of": "alive"}
    males = bd.Integrated(model, fecundity={"alive": 0.5}, counts=counts, at={"sex": "m"})
    assert inner_of(males).subject == "animals of all stages where sex is m"


def test_an_error_of_arithmetic_is_no_interval():
    row = {"estimate": 3.5, "lower": np.nextafter(3.5, 0), "upper": np.nextafter(3.5, 4)}
    assert figure(row) == "3.500"


def test_a_constant_run_does_not_blank_the_correlation(tmp_path):
    path = tmp_path / "few.toml"
    path.write_text(
        'kind = "population"\n'
        "population = { transitions = { a = { a = 0.7 } }, fecundity = { a = 0.4 } }\n"
        "projection = { years = [2001, 2003], total = 10, demography = true }\n"
        'counts = { values = { 2001 = 10, 2002 = 9, 2003 = 7 }, of = "total" }\n'
    )
    bd.load_analysis(path).run(tmp_path / "out")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert -1 < summary["projections"]["stated"]["correlation"] < 1
    assert any("correlation leaves out" in note for note in summary["notes"])
