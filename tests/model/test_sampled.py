"""The rules of convergence, on chains that are made to order, and on every kind of fit."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

import bayesdemog as bd
from bayesdemog.base import read_tree
from bayesdemog.model.fit.sampled import Cause, Monitored, Sampled, sample_until, save_tree
from bayesdemog.model.inference import OpenSamplerSettings, group, sampled_tree
from bayesdemog.population.saved import load_fit_of_histories
from bayesdemog.population.two_sex import two_sex_results_of
from bayesdemog.report.pages import Contents, Origin, render
from bayesdemog.report.pages._chains import chain_blocks

FIXTURES = Path(__file__).parents[1] / "fixtures"
# Each kind of sampled fit, with a variable of its posterior and the name that a warning gives it.
KINDS = {
    "format1_nuts": ("coefficient", ""),
    "format2_integrated": ("numbers", "numbers["),
    "format3_counts": ("r", "growth (r)"),
    "format3_two_sex": ("natality", "natality"),
}


class Made(Sampled):
    def __init__(self, draws, log_density=None, divergences=0, **settings):
        dims = ("chain", "draw")
        diverging = np.arange(draws.size).reshape(draws.shape) < divergences
        stats = {"diverging": diverging, "maxdepth_reached": np.zeros(draws.shape, bool)}
        if log_density is not None:
            stats["logp"] = log_density
        self.tree = sampled_tree(
            xr.Dataset({"x": (dims, draws)}),
            xr.Dataset({name: (dims, x) for name, x in stats.items()}),
            {"compile_seconds": 1.0, "sampling_seconds": 2.0},
        )
        self.tree.attrs["settings"] = OpenSamplerSettings(**settings).model_dump_json()

    def monitored(self):
        return Monitored.of({"x": self.tree["posterior"]["x"].values})


def chains(seed, correlation=0.0, n=1000):
    """Give four stationary autoregressions of unit variance."""
    noise = np.random.default_rng(seed).standard_normal((4, n))
    noise[:, 1:] *= np.sqrt(1 - correlation**2)
    return lfilter([1], [1, -correlation], noise)


def test_good_chains_have_no_warning_and_no_traces():
    fit = Made(chains(0))
    assert fit.warnings == []
    assert chain_blocks(fit) == []


@pytest.mark.parametrize("correlation", [0.97, 0.99, 0.999])
def test_slow_chains_are_hardly_ever_taken_for_modes(correlation):
    fits = [Made(chains(seed, correlation), chains(99 + seed, 0.5)) for seed in range(30)]
    causes = [
        fit.convergence.disagreement.cause for fit in fits if fit.statistics["max_r_hat"] > 1.01
    ]
    assert len(causes) > 20
    assert causes.count(Cause.SLOW) >= 0.95 * len(causes)


def test_modes_are_told_by_the_log_density_too():
    apart = np.array([[0], [0], [6], [0]])
    level = Made(chains(1, 0.7) + apart, chains(2))
    assert "does not clearly favour" in level.warnings[0]
    assert "More draws will not help" in level.warnings[0]
    assert "Raise draws" not in " ".join(level.warnings)

    lower = Made(chains(1, 0.7) + apart, chains(2) - 2 * apart)
    assert lower.convergence.disagreement.lower_chains == pytest.approx({2: 12}, abs=0.3)
    assert "lower in chain 2" in lower.warnings[0]

    # The quantity alone would pass for slow.
    assert Made(chains(1, 0.999)).convergence.disagreement.cause is Cause.SLOW
    assert Made(chains(1, 0.999), chains(2) - apart).convergence.disagreement.cause is Cause.MODES


def test_chains_that_never_move_are_stuck_and_not_one_chain():
    fit = Made(np.ones((4, 100)))
    assert "stuck in chains 0, 1, 2, 3" in fit.warnings[0]
    assert "one chain" not in fit.warnings[0]
    assert "nan" not in " ".join(fit.warnings)


def test_a_remedy_suits_the_settings():
    slow = chains(3, 0.99)
    assert Made(slow).warnings[1].endswith("Raise draws.")
    assert Made(slow, until="converged").warnings[1].endswith("Raise max_draws.")
    (warning,) = Made(chains(0), divergences=1, target_accept=0.995).warnings
    assert "was 1 divergence:" in warning
    assert "0.99" not in warning


def test_until_draws_on_and_adds_up_the_time():
    sizes = []

    def draw(settings):
        sizes.append(settings.draws)
        return Made(chains(0, 0.8, settings.draws))

    fit = sample_until(draw, OpenSamplerSettings(draws=100, until="converged", max_draws=10**4))
    assert fit.warnings == []
    assert len(sizes) > 1
    assert fit.statistics["sampling_seconds"] == 2 * len(sizes)
    sizes.clear()
    assert sample_until(draw, OpenSamplerSettings(draws=20, until="converged")).warnings
    assert sizes[-1] == 200


def reshuffled(draws, rng):
    """Give two chains that agree, of 200 draws each."""
    places = {
        dim: xr.DataArray(rng.integers(draws.sizes[dim], size=(2, 200)), dims=("c", "d"))
        for dim in ("chain", "draw")
    }
    drawn = draws.drop_vars(["chain", "draw"]).isel(places).rename(c="chain", d="draw")
    return drawn.assign_coords(chain=[0, 1], draw=np.arange(200))


def changed(name, tmp_path, change):
    """Reopen a saved fit after a change to its posterior and its sampler's statistics."""
    tree = read_tree(FIXTURES / f"{name}.nc")
    groups = change(
        group(tree, "posterior").copy(deep=True), group(tree, "sample_stats").copy(deep=True)
    )
    tree["posterior"], tree["sample_stats"] = map(xr.DataTree, groups)
    save_tree(tree, tmp_path / "fit.nc", overwrite=True)
    return bd.load_fit(tmp_path / "fit.nc")


@pytest.mark.parametrize("name", KINDS)
def test_every_kind_warns_of_one_chain_and_of_a_divergence(name, tmp_path):
    def first_chain(posterior, stats):
        stats["diverging"][:] = False
        stats["diverging"][0, 0] = True
        return posterior.isel(chain=[0]), stats.isel(chain=[0])

    fit = changed(name, tmp_path, first_chain)
    assert fit.warnings[0].startswith("With one chain")
    assert any("was 1 divergence:" in text for text in fit.warnings)
    assert (fit.statistics["max_r_hat"], fit.statistics["divergences"]) == (None, 1)


@pytest.mark.parametrize("name", KINDS)
def test_every_kind_shows_the_chain_that_is_elsewhere(name, tmp_path):
    variable, label = KINDS[name]

    def move_a_chain(posterior, stats):
        rng = np.random.default_rng(0)
        posterior, stats = (reshuffled(x, rng) for x in (posterior, stats))
        posterior[variable][1] += 8 * posterior[variable].std(("chain", "draw"))
        return posterior, stats

    fit = changed(name, tmp_path, move_a_chain)
    assert "different modes" in fit.warnings[0]
    assert label in fit.warnings[0]
    behind = fit._results
    _, panels, table = blocks = chain_blocks(behind)
    worst, draws = behind.convergence.disagreement.traces[0]
    assert worst in fit.warnings[0]
    assert table.rows["chain 1"][0] == pytest.approx(draws[1].mean())
    assert draws[1].min() > draws[0].max() or draws[1].max() < draws[0].min()
    assert panels[-1].title == "Trace of log density"
    if name == "format3_counts":
        page = render(Contents(checks=blocks), Origin("", "", "", "", 0), [])
        assert "Trace of growth (r)" in page
        assert pickle.loads(pickle.dumps(fit)).warnings == fit.warnings


@pytest.mark.parametrize("name", ["counts", "two_sex", "two_sex_ml"])
def test_a_fit_of_format_3_opens_and_saves_again(name, tmp_path):
    bd.load_fit(FIXTURES / f"format3_{name}.nc").save(tmp_path / "again.nc")
    fit = bd.load_fit(tmp_path / "again.nc")
    saved = pd.read_csv(FIXTURES / f"format3_{name}.csv")
    for column in ("estimate", "lower", "upper"):
        np.testing.assert_allclose(fit.summary()[column], saved[column], rtol=1e-3)
    assert "year" in fit.idata["observed_data"].coords
    narrow = fit.summary(ci_prob=0.5).iloc[0]
    assert saved["lower"][0] < narrow["lower"] < narrow["upper"] < saved["upper"][0]
    with pytest.raises(bd.BayesdemogError, match=r"again\.nc: .*(counts alone|two-sex model)"):
        load_fit_of_histories(tmp_path / "again.nc")


@pytest.mark.parametrize("name", ["counts", "two_sex"])
def test_a_later_format_is_refused(name, tmp_path):
    tree = read_tree(FIXTURES / f"format3_{name}.nc")
    tree.attrs["format_version"] += 1
    save_tree(tree, tmp_path / "later.nc", overwrite=False)
    with pytest.raises(bd.BayesdemogError, match="Upgrade"):
        bd.load_fit(tmp_path / "later.nc")


@pytest.mark.slow
def test_the_two_sex_model_draws_until_it_has_converged():
    saved = bd.load_fit(FIXTURES / "format3_two_sex.nc")
    counts = two_sex_results_of(saved).counts
    fit = saved.model.sample(
        counts, draws=30, until="converged", max_draws=10**4, seed=2, progress=False
    )
    assert fit.draws.sizes["draw"] == json.loads(fit.idata.attrs["settings"])["draws"] > 30
    assert fit.statistics["min_ess_bulk"] >= 400
