"""The newer terms in simulations, fits, saved fits, reports and projections.

All birds here are simulated.
"""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from birds import cjs_birds
from pytensor.compile import SharedVariable
from pytensor.graph.traversal import graph_inputs
from scipy import stats
from scipy.special import expit, logit

import bayesdemog as bd
from bayesdemog.model import Fit
from bayesdemog.model.definition import labelled_draws
from bayesdemog.model.fit import Posterior


def true_logits(values, n_occasions=400, **options):
    formulas = dict.fromkeys(("survival", "detection"), "time")
    _, truth = bd.simulate(
        "cjs",
        [{"numbers": {1: 2}}],
        values,
        n_occasions=n_occasions,
        formulas=formulas,
        seed=1,
        **options,
    )
    return logit(truth.pivot(index="time", columns="parameter", values="truth")).dropna()


def test_simulated_effects_have_their_autocorrelation_and_correlation():
    usual = {"value": 0.5, "sd": {"time": 0.5}}
    logits = true_logits({"survival": usual | {"rho": 0.7}, "detection": usual | {"rho": 1}})
    assert logits["survival"].autocorr() == pytest.approx(0.7, abs=0.1)
    assert logits.assign(detection=logits["detection"].diff()).std().values == pytest.approx(
        0.5, abs=0.08
    )
    logits = true_logits(
        {"survival": usual, "detection": usual | {"correlation": {"survival": -0.6}}}
    )
    assert logits.corr().iloc[0, 1] == pytest.approx(-0.6, abs=0.1)


def test_a_simulation_adds_on_the_scale_of_the_link():
    values = {"survival": {"value": 0.8, "add": "-0.3 * trend"}, "detection": 0.5}
    logits = true_logits(values, 5, links={"survival": "hazard"})["survival"]
    assert expit(logits.values) == pytest.approx(0.8 ** np.exp(0.3 * (logits.index.values - 1)))


def test_a_projection_carries_an_autoregression_on():
    """The posterior is a stand-in: the last year was bad, and rho is 0.8."""
    model = bd.Model("cjs", cjs_birds(n=60), {"survival": "ar1(time)"})
    point = np.tile([0.5, 0, 0.3, -0.2, 0, -1.5, 0], (1, 1000, 1))
    draws = labelled_draws(model._definition.likelihood, point, np.full((1, 1000, 1), 0.4))
    draws["correlation"] = xr.DataArray(
        np.full((1, 1000, 1), 0.8),
        {"pair": ["survival: rho(ar1(time))"]},
        ("chain", "draw", "pair"),
    )
    tree = xr.DataTree.from_dict({"posterior": draws})
    tree.attrs["settings"] = '{"seed": 1}'

    class Unsampled(Posterior):
        general_notes = ()

    fit = Fit(model, Unsampled(model._definition, tree))
    population = bd.Population.from_fit(fit, {"alive": 0.5})
    run = population.project(range(2005, 2010), total=100, environment=True, seed=1)
    growth = run.total.values[:, 1:] / run.total.values[:, :-1]
    effects = logit(growth / 1.5) - 0.5
    ahead = np.arange(4)
    assert effects.mean(axis=0) == pytest.approx(-1.5 * 0.8**ahead, abs=0.04)
    assert effects.std(axis=0) == pytest.approx(0.4 * np.sqrt(1 - 0.64**ahead), abs=0.03)


N_YEARS, N_BIRDS = 12, 400
SD = {"dist": "HalfNormal", "sigma": 0.6}
USUAL = {"Intercept": {"dist": "Normal", "mu": 0.7, "sigma": 0.3}}


def study_from_the_priors(term, rng):
    """Draw true values and birds without the package; give the model, and those values."""
    survival, detection = np.zeros((2, N_BIRDS, N_YEARS)) + rng.normal(0.7, 0.3, (2, 1, 1))
    truth, mass = {"Intercept": survival[0, 0]}, np.random.default_rng(0).normal(0, 1, N_BIRDS)
    sds, r, lags = np.abs(rng.normal(0, 0.6, 2)), 2 * rng.beta(2, 2) - 1, np.arange(N_YEARS)
    if term == "ar1(time)":
        effects = rng.multivariate_normal(0 * lags, sds[0] ** 2 * r ** np.abs(lags[:, None] - lags))
        survival, truth = survival + effects, truth | {"sd(ar1(time))": sds[0], "rho(ar1(time))": r}
        formulas, priors = {"survival": term}, {"survival": USUAL | {term: SD}, "detection": USUAL}
    elif term == "(1|a|time)":
        effects = sds * rng.multivariate_normal([0, 0], [[1, r], [r, 1]], N_YEARS)
        survival, detection = survival + effects[:, 0], detection + effects[:, 1]
        truth |= {"sd(1|time)": sds[0], "cor(survival: 1|time, detection: 1|time)": r}
        formulas = dict.fromkeys(("survival", "detection"), term)
        priors = dict.fromkeys(formulas, USUAL | {"1|time": SD})
    else:
        # The known masses stay, and the others are drawn given those.
        known = mass[1::2]
        sd = known.std() * np.sqrt(len(known) / rng.chisquare(len(known) - 2))
        mass[::2] = rng.normal(rng.normal(known.mean(), sd / np.sqrt(len(known))), sd, len(known))
        truth |= {term: rng.normal(0, 0.7), "mass[0]": mass[0]}
        survival = survival + truth[term] * mass[:, None]
        slope = {term: {"dist": "Normal", "sigma": 0.7}}
        formulas, priors = {"survival": term}, {"survival": USUAL | slope, "detection": USUAL}
        mass[::2] = np.nan
    first = np.arange(N_BIRDS)[:, None] % (N_YEARS - 1)
    dies = (rng.random(survival.shape) > expit(survival)) & (lags >= first)
    is_alive = (dies.cumsum(axis=1) == dies) & (lags > first)
    seen = (lags == first) | (is_alive & (rng.random(detection.shape) < expit(detection)))
    table = pd.DataFrame(
        {
            "id": range(N_BIRDS),
            "ch": ["".join(x) for x in seen.astype(int).astype(str)],
            "mass": mass,
        }
    )
    return bd.Model("cjs", bd.read_histories(table), formulas, priors=priors), truth


@pytest.fixture
def compiled_once(monkeypatch):
    """Compile the first graph only. The others differ in the tables of their likelihoods alone."""
    from bayesdemog.model.inference.nuts import _compiled_graph, _native

    in_c, kept = _compiled_graph._in_c, []

    def reused(position, outputs, n):
        if not kept:
            kept.append(in_c(position, outputs, n))
        shared = [x for x in graph_inputs(outputs) if isinstance(x, SharedVariable)]
        tables = {x.dtype: x.get_value() for x in shared}
        return _native.CFunction(
            kept[0].compiled, n, [tables[x.dtype.name] for x in kept[0].tables]
        )

    monkeypatch.setattr(_compiled_graph, "_in_c", reused)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")
@pytest.mark.parametrize("term", ["ar1(time)", "(1|a|time)", "mi(mass)"])
def test_true_values_have_uniform_ranks_among_the_draws(term, compiled_once, tmp_path):
    rng, ranks, pairs = np.random.default_rng(1), [], []
    for seed in range(60):
        model, truth = study_from_the_priors(term, rng)
        fit = model.sample(draws=297, tune=250, chains=1, seed=seed, progress=False)
        posterior = fit._results.group("posterior").isel(chain=0, draw=slice(None, None, 3))
        labels = {
            "Intercept": ("coefficient", "survival: Intercept"),
            "mi(mass)": ("coefficient", "survival: mi(mass)"),
            "mass[0]": ("imputed", "mass[0]"),
            "sd(ar1(time))": ("sd", "survival: ar1(time)"),
            "sd(1|time)": ("sd", "survival: 1|time"),
        }
        places = {name: labels.get(name, ("correlation", f"survival: {name}")) for name in truth}
        draws = {name: posterior[x].to_pandas()[label] for name, (x, label) in places.items()}
        ranks.append({name: (draws[name] < truth[name]).sum() for name in truth})
        pairs.append([list(truth.values())[1], list(draws.values())[1].mean()])
    for name, column in pd.DataFrame(ranks).items():
        p = stats.chisquare(np.bincount(column // 20, minlength=5)).pvalue
        print(f"{term}: p for {name} is {p:.3f}")
        assert p > 0.005, name
    # A sampler that ignored the data would have uniform ranks too.
    assert np.corrcoef(np.transpose(pairs))[0, 1] > 0.6

    fit.save(tmp_path / "fit.nc")
    again = bd.load_fit(tmp_path / "fit.nc")
    assert again.coefficients().equals(fit.coefficients())
    assert set(truth) - {"mass[0]"} <= set(again.coefficients()["term"])
    assert len(again.imputed()) == N_BIRDS // 2 * (term == "mi(mass)")
