"""Saving a fit, and reopening it alone."""

import json
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from birds import RAIN, cjs_table

import bayesdemog as bd

FIXTURES = Path(__file__).parents[1] / "fixtures"


def rich_model(random):
    """A model of simulated birds that uses everything that a saved fit has to hold."""
    table = cjs_table(n=120).assign(
        age_at_marking=lambda t: t.index % 2, lost=lambda t: t.index % 17 == 0
    )
    table["sex"] = pd.Categorical(table["sex"].replace({"m": "mâle/♂"}), ["mâle/♂", "f"])
    table["censored"] = np.where((table.index % 7 == 0) & table["ch"].str.endswith("0"), 2005, None)
    table["ch"] = table["ch"].str.replace("100", "1.0")
    for k, year in enumerate(RAIN):
        table[f"fat_{year}"] = (table.index * (k + 3)) % 4 / 2
    return bd.Model(
        "cjs",
        bd.read_histories(table, occasions=range(2001, 2007), intervals=[1, 1, 0.5, 1, 2]),
        {"survival": "bins(age, [0, 1]) + rain + fat" + " + (1|time)" * random, "detection": "sex"},
        covariates={"rain": RAIN, "unused": {2001: "wet"}},
        fixed=[{"parameter": "survival", "where": "time == 2003", "value": 0.6}],
        priors={"survival": {"rain": {"dist": "Normal", "sigma": 0.01}}},
    )


@pytest.fixture(scope="module", params=["ml", "nuts"])
def fit(request):
    if request.param == "ml":
        return rich_model(False).maximize()
    with pytest.warns(bd.BayesdemogWarning):
        return rich_model(True).sample(draws=20, tune=200, chains=2, progress=False)


def test_a_fit_reopens_whole(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    again = bd.load_fit(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(again.summary(), fit.summary())
    pd.testing.assert_frame_equal(again.coefficients(), fit.coefficients())
    pd.testing.assert_frame_equal(again.model.histories.to_frame(), fit.model.histories.to_frame())
    xr.testing.assert_identical(again.rates("survival"), fit.rates("survival"))
    assert (again.statistics, again.warnings, again.seed) == (
        fit.statistics,
        fit.warnings,
        fit.seed,
    )
    assert repr(again.model) == repr(fit.model)
    again.save(tmp_path / "again.nc")
    assert repr(bd.load_fit(tmp_path / "again.nc")) == repr(fit)


def test_arviz_opens_the_file(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    opened = az.from_netcdf(tmp_path / "fit.nc")
    assert "coefficient" in opened["posterior" if fit.method == "nuts" else "estimates"]
    assert opened.attrs["format_version"] == 3
    assert json.loads(opened.attrs["versions"])["bayesdemog"] == bd.__version__


def test_a_file_is_not_overwritten_unasked(fit, write):
    path = write("fit.nc", "mine")
    with pytest.raises(bd.BayesdemogError, match="overwrite=True"):
        fit.save(path)
    assert path.read_text() == "mine"
    fit.save(path, overwrite=True)
    assert bd.load_fit(path).method == fit.method


@pytest.mark.parametrize("name", ["format1_nuts", "format1_ml", "format1_extended"])
def test_every_released_format_still_opens(name):
    """The fixtures, and the figures beside them, are never rewritten."""
    fit = bd.load_fit(FIXTURES / f"{name}.nc")
    saved = pd.read_csv(FIXTURES / f"{name}.csv")
    pd.testing.assert_frame_equal(fit.summary()[["estimate", "sd"]], saved[["estimate", "sd"]])
    if name == "format1_extended":  # tag loss, a mixture and a Beta hierarchy
        assert list(fit.summary()["parameter"]) == list(saved["parameter"])
    else:
        assert fit.summary()["sex"].dropna().tolist() == saved["sex"].dropna().tolist()
    assert fit.model.histories.n_animals == 120
    if fit.method == "ml":
        assert fit.model.maximize().statistics == pytest.approx(fit.statistics)


@pytest.mark.parametrize("name", ["ml", "entry", "recoveries", "graph", "integrated", "counts"])
def test_a_fit_of_format_2_opens(name):
    fit = bd.load_fit(FIXTURES / f"format2_{name}.nc")
    for table, saved in pd.read_csv(FIXTURES / f"format2_{name}.csv").groupby("table"):
        # With entry, the saved figures are the expected numbers.
        options = {"expected": True} if (table, name) == ("abundance", "entry") else {}
        rows = getattr(fit, "summary" if table == "rates" else table)(**options).iloc[saved["row"]]
        for column in ("estimate", "lower"):
            np.testing.assert_allclose(rows[column], saved[column], rtol=1e-5, atol=1e-9)
    if name in ("integrated", "counts"):
        total = float(fit.numbers.mean(("chain", "draw")).sum())
        assert total == pytest.approx({"integrated": 2175.2445, "counts": 2150.4663}[name])
    if name == "graph":
        assert {"a", "b", "correlation"} <= set(fit.idata["posterior"].data_vars)


def test_what_is_not_a_whole_fit_is_explained(write, tmp_path):
    content = (FIXTURES / "format1_ml.nc").read_bytes()
    with xr.open_datatree(FIXTURES / "format1_ml.nc") as tree:
        tree.attrs["format_version"] = 99
        tree.to_netcdf(tmp_path / "newer.nc", engine="h5netcdf")
    xr.Dataset({"x": 1}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    cases = {
        tmp_path / "absent.nc": "no such file",
        write("cut.nc", content[: len(content) // 2]): "damaged",
        write("text.nc", "ch\n101\n"): "not a saved fit",
        tmp_path / "other.nc": "not a fit that bayesdemog saved",
        tmp_path / "newer.nc": "Upgrade",
    }
    for path, message in cases.items():
        with pytest.raises(bd.BayesdemogError, match=f"{path.name}: .*{message}"):
            bd.load_fit(path)


def test_names_that_netcdf_would_refuse_are_kept_out_of_dimensions():
    birds = bd.read_histories(cjs_table(n=9).rename(columns={"sex": "m/f"}), no_survey=[])
    rates = bd.Model("cjs", birds, {"survival": "`m/f`"})._definition.rates_of("survival")
    assert rates.flat(np.zeros(2), ()).to_netcdf(engine="h5netcdf")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("sealed", [False, True])
def test_a_lost_block_neither_hangs_nor_prints_nor_changes_a_sealed_fit(sealed, tmp_path, capfd):
    path = tmp_path / "fit.nc"
    bd.load_fit(FIXTURES / "format1_ml.nc").save(path)
    content = path.read_bytes() if sealed else (FIXTURES / "format1_ml.nc").read_bytes()
    heap = content.index(b"GCOL")
    for start in [heap + 16, heap + 512, *range(0, len(content), 2048), len(content) - 300]:
        damaged = (
            content[:start] + bytes(len(content[start : start + 512])) + content[start + 512 :]
        )
        if damaged != content and (sealed or start in (0, heap + 16, heap + 512)):
            path.write_bytes(damaged)
            with pytest.raises(bd.BayesdemogError, match="damaged"):
                bd.load_fit(path)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    "change",
    [{"specification": "{}"}, {"format_version": "1"}, {"settings": "[]"}, {"specification": "3"}],
)
def test_spoilt_attributes_are_called_damaged(change, tmp_path):
    with xr.open_datatree(FIXTURES / "format1_ml.nc") as tree:
        tree.attrs.update(change)
        tree.to_netcdf(tmp_path / "fit.nc", engine="h5netcdf")
    with pytest.raises(bd.BayesdemogError, match="damaged"):
        bd.load_fit(tmp_path / "fit.nc")


@pytest.mark.parametrize("name", ["fates", "nuts"])
def test_a_fit_of_format_3_opens_with_its_unit_and_its_days_at_risk(name):
    fit = bd.load_fit(FIXTURES / f"format3_{name}.nc")
    saved = pd.read_csv(FIXTURES / f"format3_{name}.csv")
    np.testing.assert_allclose(fit.summary()[list(saved)], saved, rtol=1e-6)
    assert fit.model.histories.time_unit == "month"
    if fit.method == "ml":
        assert fit.model.maximize().statistics == pytest.approx(fit.statistics)
