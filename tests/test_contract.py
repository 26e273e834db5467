"""What every result promises, on every kind of fit."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from birds import cjs_table
from kinds_of_fit import KINDS, RESULTS, WITH_INTERVALS, fit_of

import bayesdemog as bd
from bayesdemog.base import netcdf_bytes, read_tree
from bayesdemog.model import results_of
from bayesdemog.report.findings import fit_findings

pytestmark = pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")

# The results that only some kinds give, and those that some kinds refuse.
ONLY = {
    "variation": {"random years"},
    "growth": {"popan"},
    "turnover": {"popan"},
    "fecundity": {"integrated"},
    "forecast": {"integrated", "counts alone"},
}
REFUSED = {
    "abundance": {"recoveries", "known fates", "nests"},
    "span": {"closed", "integrated"},
    "profile": {"random years"},
    "population": {"closed", "nests", "integrated"},
}
WITHOUT_HISTORIES = {
    "counts alone": {"summary", "coefficients", "forecast"},
    "two sexes": {"summary"},
}
# These are the fit itself, which lists its warnings; their attributes hold them too.
NOT_WARNED = {"summary", "coefficients", "rates"}
ESTIMATES = {
    "ml": {"maximum likelihood", "value at the mean rates"},
    "nuts": {"mean", "median", "value at the mean rates"},
}


def is_given(result, name, method):
    if name in WITHOUT_HISTORIES:
        return result in WITHOUT_HISTORIES[name]
    if result == "profile" and method == "nuts":
        return False
    return name in ONLY.get(result, {name}) and name not in REFUSED.get(result, ())


def given_by(name, method, results=RESULTS):
    return {key: result for key, result in results.items() if is_given(key, name, method)}


def numbers(result):
    if isinstance(result, xr.DataArray):
        return result.values
    for column in ("estimate", "output", "weight", "observed"):
        if column in result:
            return result[column].to_numpy(float)
    raise AssertionError(f"no figures among {list(result)}")


@pytest.mark.parametrize(("name", "method"), KINDS)
def test_each_result_is_a_number_or_a_refusal(name, method):
    fit = fit_of(name, method)
    for key, result in RESULTS.items():
        if is_given(key, name, method):
            assert np.isfinite(numbers(result(fit))).any(), key
        else:
            with pytest.raises((bd.BayesdemogError, AttributeError)) as refusal:
                result(fit)
            # A kind of fit may lack a method, and nothing inside may break.
            assert getattr(refusal.value, "obj", fit) is fit, key


@pytest.mark.parametrize(("name", "method"), KINDS)
def test_a_lower_ci_prob_narrows_each_interval_about_the_same_estimate(name, method):
    fit = fit_of(name, method)
    for key, result in given_by(name, method, WITH_INTERVALS).items():
        if (name, key) == ("confounded", "profile"):
            continue  # ten profiles twice over take longer than all the rest
        usual = result(fit)
        half = result(fit, ci_prob=0.5)
        assert usual.attrs["estimate"] in ESTIMATES[method], key
        if key != "forecast":
            assert numbers(half) == pytest.approx(numbers(usual), nan_ok=True), key
        ratio = ((half["upper"] - half["lower"]) / (usual["upper"] - usual["lower"])).dropna()
        assert len(ratio) or name == "confounded", key
        assert not len(ratio) or 0.05 < ratio.median() < 0.6, key
        with pytest.raises(bd.BayesdemogError, match="ci_prob"):
            result(fit, ci_prob=95)


def spoiled(fit, path):
    """Reopen a fit as if its sampler had diverged, or its optimiser had stopped short."""
    fit.save(path)
    tree = read_tree(path)
    if "optimizer" in tree:
        tree["optimizer"]["converged"] = False
    else:
        tree["sample_stats"]["diverging"] = xr.ones_like(tree["sample_stats"]["diverging"])
    path.write_bytes(netcdf_bytes(tree))
    return bd.load_fit(path)


@pytest.mark.parametrize(("name", "method"), KINDS)
def test_whatever_is_made_of_a_reopened_fit_repeats_its_warning(name, method, tmp_path):
    fit = spoiled(fit_of(name, method), tmp_path / "fit.nc")
    cause = "did not converge" if method == "ml" else "divergences"
    assert cause in " ".join(fit.warnings)
    for key, result in given_by(name, method).items():
        if (name, key) == ("confounded", "profile"):
            continue
        with warnings.catch_warnings(record=True, action="always") as caught:
            made = result(fit)
        assert cause in " ".join(made.attrs.get("notes", ())), key
        assert key in NOT_WARNED or any(cause in str(x.message) for x in caught), key


@pytest.mark.parametrize("method", ["ml", "nuts"])
def test_a_note_on_a_rate_reaches_all_that_depends_on_it(method):
    fit = fit_of("confounded", method)
    last = {"time": 2005}
    holding = [
        fit.predict("survival", last),
        fit.predict("survival", mean="time"),
        fit.predict("survival", {"time": [2001, 2005]}, difference="time"),
        fit.predict("survival", last, rest=True),
        bd.survival_over(fit),
        bd.average_rates({"only": fit}, "survival").tail(1),
        fit.abundance().tail(1),
    ]
    assert [set(table["note"]) for table in holding] == [{"confounded"}] * len(holding)
    free = [fit.predict("survival", {"time": [2001, 2004]}, mean="time"), bd.survival_over(fit, 4)]
    assert [set(table["note"]) for table in free] == [{""}] * len(free)
    assert "confounded" in fit.rates("survival").attrs["note_codes"]
    assert "confounded" in bd.decode(fit, draws=5).probabilities.attrs["note_codes"]
    assert "2005" in " ".join(bd.Population.from_fit(fit, {"alive": 0.3}).notes)


def spelled(table=None, family="cjs", **options):
    histories = bd.read_histories(cjs_table(n=200) if table is None else table)
    return bd.Model(family, histories, {"detection": "sex"}, **options)


def pooled():
    return spelled(cjs_table(n=200)[["ch", "sex"]].value_counts().rename("freq").reset_index())


def renamed_level():
    return spelled(cjs_table(n=200).replace({"sex": {"f": "all"}}))


def renamed_family():
    specification = json.loads(results_of(fit_of("cjs", "ml")).tree.attrs["specification"])
    return spelled(family=bd.Family(**specification["family"] | {"name": "mine"}))


def cut_short(how):
    """Stop following a third of the animals after occasion 5, by dots or by a column."""
    table = cjs_table(n=200)
    is_cut = table.index % 3 == 0
    table.loc[is_cut, "ch"] = table["ch"][is_cut].str[:5] + ("." if how == "dots" else "0")
    return spelled(table if how == "dots" else table.assign(censored=np.where(is_cut, 5, None)))


SPELLINGS = {
    "links for a constant": (spelled, lambda: spelled(links={"survival": "cloglog"})),
    "pooled and not": (spelled, pooled),
    "a renamed level": (spelled, renamed_level),
    "a renamed family": (spelled, renamed_family),
    "censoring and dots": (lambda: cut_short("dots"), lambda: cut_short("column")),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_two_spellings_of_one_model_give_the_same_results(spelling):
    first, second = (model().maximize(starts=1) for model in SPELLINGS[spelling])
    for key in ("summary", "predict", "abundance", "span", "profile", "average"):
        one, other = (RESULTS[key](fit) for fit in (first, second))
        figures = ["estimate", "lower", "upper", "note"]
        pd.testing.assert_frame_equal(one[figures], other[figures], rtol=1e-3, obj=key)
    growth = [numbers(RESULTS["population"](fit)) for fit in (first, second)]
    assert growth[0] == pytest.approx(growth[1], abs=1e-4)
    survival = [fit_findings(results_of(fit), None, None)[0] for fit in (first, second)]
    assert survival[0] == survival[1]
