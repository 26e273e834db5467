"""Predation by season, and the sums and derived figures of a population file."""

import json

import numpy as np
import pandas as pd
import pytest

import bayesdemog as bd

PUPS = """
method = "ml"
data = { path = "pups.csv", select = { where = "season == 'a'" } }
model = { family = "cjs", formulas = { survival = "bins(age, [0, 4])" } }
optimizer.starts = 1
"""
SEASONS = """
kind = "predation"
predation = { safe = [0, 4], days = 6, rations = { seal = [0.5, 0] } }

[analyses]
a = "pups.toml"
b = { file = "pups.toml", where = "season == 'b'" }
finer = "finer.toml"

[seasons]
first = { fit = "a", by_day = "finer", young = 300, counted = 13 }
second = { fit = "b", young = 600 }
"""
LESLIE = """
kind = "population"
population.transitions = { young = { old = "S" }, old = { old = "A" } }
population.fecundity = { old = "f" }
population.newborn = "young"
population.census = "post"
population.rates = { S = 0.5, A = 0.8, f = 0.4 }
sensitivities = { survival = { all = ["young", "old"] }, births = { old = ["old"] } }
derived = { ratio = "A / S" }
"""


@pytest.fixture
def pups(write, tmp_path):
    releases = [{"numbers": {0: 400}, "covariates": {"season": x}} for x in "ab"]
    survival = [
        {"where": f"season == '{name}'", "by": "age", "value": {0: 0.99, 4: late}}
        for name, late in (("a", 0.95), ("b", 0.85))
    ]
    values = {"survival": survival, "detection": 0.9}
    data = bd.simulate("cjs", releases, values, n_occasions=11, start=0, seed=1)[0]
    bd.write_histories(data, tmp_path / "pups.csv")
    write("pups.toml", PUPS)
    write("finer.toml", PUPS.replace("[0, 4]", "[0, 4, 7]"))


def test_each_season_has_its_own_fit_and_the_last_rate_may_come_from_another(
    cli, write, pups, tmp_path
):
    path = write("seasons.toml", SEASONS)
    assert cli("run", path, "--out", "out", "--jobs", 1)[::2] == (0, "")
    first, second = json.loads((tmp_path / "out/summary.json").read_text())["seasons"].values()
    a, b, finer = (
        bd.load_fit(tmp_path / "out" / x / "fit.nc").rates("survival").values
        for x in ("pups", "pups_b", "finer")
    )
    for found, (safe, late), young in ((first, a, 300), (second, b, 600)):
        share = safe**10 - safe**4 * late**6
        assert found["share_taken"] == pytest.approx(share, abs=0.003)
        assert found["predators (seal)"] == pytest.approx(young * share / 3, rel=0.02)
    assert (first["predators counted"], "predators counted" in second) == (13, False)
    assert len(pd.read_csv(tmp_path / "out/predation.csv")["season"].unique()) == 2

    fits = {x: bd.load_fit(tmp_path / "out" / x / "fit.nc") for x in ("pups", "pups_b", "finer")}
    options = {"safe": (0, 4), "young": 1, "days": 1, "rations": {"seal": (1, 0)}}
    one, two = (bd.predation(fits["pups"], by_day=x, **options) for x in (None, fits["finer"]))
    assert two["share_taken"].equals(one["share_taken"])
    last = (two["first_year_low"] / two["survival"]) ** (1 / 355)
    assert np.median(last) == pytest.approx(finer[-1], abs=0.001) != a[-1]
    late = bd.predation(fits["pups"], marked_at=10, **options)["low_from_marking"]
    assert late.values == pytest.approx((one["first_year_low"] / one["survival"]).values)
    with pytest.raises(bd.BayesdemogError, match="other young"):
        bd.predation(fits["pups"], by_day=fits["pups_b"], **options)

    (tmp_path / "out/pups_b/fit.nc").unlink()
    assert cli("run", path, "--out", "out", "--jobs", 1)[0] == 0
    assert (tmp_path / "out/pups_b/fit.nc").exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('by_day = "finer"', 'by_day = "finner"', "Did you mean 'finer'"),
        (", young = 600", "", "seasons.second"),
        ("season == 'b'", "seeson == 'b'", "seeson"),
        ("counted = 13", "counted = -1", "counted"),
        ("[seasons]", "[season]", "season"),
    ],
)
def test_mistakes_show_before_any_fit(cli, write, pups, tmp_path, old, new, message):
    status, _, err = cli("run", write("s.toml", SEASONS.replace(old, new)), "--out", "out")
    assert (status, message in err, (tmp_path / "out").exists()) == (2, True, False)


def test_sensitivities_to_cells_are_summed_by_group(cli, write, tmp_path):
    assert cli("run", write("l.toml", LESLIE), "--out", "out")[::2] == (0, "")
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    matrix = np.array([[0.5 * 0.4, 0.8 * 0.4], [0.5, 0.8]])

    def slope(change):
        up, down = (np.linalg.eigvals(matrix + x * np.array(change)).max() for x in (1e-6, -1e-6))
        return (up - down) / 2e-6

    sums = summary["sensitivities"]["stated"]
    assert sums["survival all"] == pytest.approx(slope([[0, 0], [1, 1]]))
    assert sums["births old"] == pytest.approx(slope([[0, 1], [0, 0]]))
    assert summary["derived"]["ratio"] == pytest.approx(1.6)
    err = cli("run", write("m.toml", LESLIE.replace('["old"]', '["olde"]')), "--out", "other")[2]
    assert "Did you mean 'old'" in err


def test_a_period_has_its_own_change_and_correlation(cli, write, tmp_path):
    text = (
        LESLIE.replace("f = 0.4", "f = 0.3")
        + """
    projection = { years = [2000, 2005], births = 100, period = [2003, 2005] }
    counts.values = { 2000 = 1, 2001 = 2, 2002 = 3, 2003 = 90, 2004 = 80, 2005 = 70 }
    """
    )
    assert cli("run", write("l.toml", text), "--out", "out")[::2] == (0, "")
    found = json.loads((tmp_path / "out/summary.json").read_text())["projections"]["stated"]
    assert found["yearly_change_in_period"] == pytest.approx(-0.05)  # 0.15 + 0.8 is the one root
    assert found["correlation"] < 0 < 0.99 < found["correlation_in_period"]
    err = cli("run", write("m.toml", text.replace("[2003,", "[2004,")), "--out", "other")[2]
    assert "three years or more" in err
