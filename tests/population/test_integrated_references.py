"""Integrated models against other programs' results, and against simulated truths.

The birds' values are JAGS's for the models in whole animals, as Schaub and Kéry (2022) print them.
Marion's are those that Christian, Oosthuizen, Bester and de Bruyn stored, from Stan.
"""

import integrated_cases as cases
import numpy as np
import pytest
import shipped
import warblers
from scipy.special import expit

import bayesdemog as bd

pytestmark = pytest.mark.slow
SAMPLER_WARNS = "ignore:There were . divergences|The draws hold too little|The chains disagree"


def assert_precise_enough(fit):
    """These short runs may warn. They must still give each mean to about a tenth of its sd."""
    figures = fit.statistics
    print(figures)
    assert figures["max_r_hat"] < 1.05
    assert figures["min_ess_bulk"] > 80
    assert figures["divergences"] < 0.01 * fit.numbers.sizes["chain"] * fit.numbers.sizes["draw"]


def assert_near(fit, references):
    """Each reference is a mean and an sd, under a coefficient's label or some draws' name."""
    assert_precise_enough(fit)
    posterior, totals = fit.idata["posterior"], fit.numbers.sum("stage")
    found = {"first total": totals[..., 0], "last total": totals[..., -1]}
    found["last stage"] = fit.numbers[..., -1, -1]
    for array in (posterior["coefficient"], posterior["population_coefficient"]):
        for k, label in enumerate(array[array.dims[-1]].values):
            found[label] = expit(array[..., k]) if "Intercept" in label else array[..., k]
    gaps = {k: (found[k].mean().item() - mean) / sd for k, (mean, sd) in references.items()}
    print({name: round(x, 2) for name, x in gaps.items()})
    assert max(map(abs, gaps.values())) < 0.3


def test_the_woodchats_with_no_warning(real_data):
    fit = cases.woodchats(real_data / "integrated").sample(seed=1, progress=False)
    references = {
        "survival: age < 1/Intercept": (0.284, 0.029),
        "survival: age >= 1/Intercept": (0.542, 0.027),
        "detection: Intercept": (0.633, 0.033),
        "fecundity: mean": (1.529, 0.093),
        "counts: sd": (2.342, 0.847),
        "first total": (11.23, 2.05),
    }
    assert_near(fit, references)
    ahead = fit.project(15, replicates=20_000)
    print(ahead.quasi_extinction(0).iloc[-1], np.median(ahead.total[:, -1]))
    assert ahead.quasi_extinction(0).iloc[-1] == pytest.approx(0.229, abs=0.03)
    assert np.median(ahead.total[:, -1]) == pytest.approx(7, abs=1)


@pytest.mark.filterwarnings(SAMPLER_WARNS)
def test_the_hoopoes(real_data):
    references = {
        "survival: age < 1/Intercept": (0.123, 0.012),
        "survival: age >= 1/Intercept": (0.364, 0.020),
        "fecundity: age < 2/mean": (5.463, 0.286),
        "fecundity: age >= 2/mean": (6.137, 0.381),
        "immigration: mean": (0.281, 0.047),
        "immigration: sd(1|time)": (0.236, 0.190),
        "counts: sd": (3.871, 2.636),
        "last total": (48.09, 3.86),
    }
    assert_near(cases.hoopoes(real_data / "integrated").sample(seed=1, progress=False), references)


@pytest.mark.filterwarnings(SAMPLER_WARNS)
def test_density_in_the_red_backed_shrikes(real_data):
    fit = cases.shrikes(real_data / "integrated").sample(seed=1, progress=False)
    references = {
        "survival: age < 1/density": (0.006, 0.013),
        "survival: age >= 1/density": (0.002, 0.007),
        "fecundity: density": (-0.003, 0.004),
        "last total": (62.20, 2.84),
        "last stage": (30.14, 4.56),
    }
    assert_near(fit, references)

    # A known miss, which docs/validation.md reports: this only notices if it changes.
    slope = fit.coefficients().set_index("term").loc["log(residents)", "estimate"]
    assert slope == pytest.approx(0.18, abs=0.3 * 0.197)


@pytest.mark.filterwarnings(SAMPLER_WARNS)
def test_immigration_at_marion(real_data):
    model = bd.load_analysis(shipped.model_file("marion_integrated")).model
    fit = model.sample(seed=1, chains=2, tune=400, draws=700, progress=False)
    assert_precise_enough(fit)
    parts = 1e4 * fit.transient_ltre((1990, 2020)).median(("chain", "draw")).to_series()
    names = ["survival_pup", "survival_nonbreeder", "survival_breeder", "immigration", "structure"]
    print(parts)
    assert list(parts[names]) == pytest.approx([1.96, 2.41, 6.53, 14.12, 3.2], rel=0.15)
    assert fit.population.growth_rate.mean().item() == pytest.approx(0.929, abs=0.002)


@pytest.mark.filterwarnings(SAMPLER_WARNS)
def test_immigrants_that_the_model_lacks_make_the_data_disagree():
    histories, years, _ = warblers.simulate()
    model = bd.Model("cjs", warblers.read(histories), {"survival": warblers.SURVIVAL})
    given = {
        "fecundity": {"alive": {"formula": "(1|time)", "broods": years, "share": 0.5}},
        "counts": {"values": years.set_index("time")["count"], "of": "alive"},
    }
    with pytest.warns(bd.BayesdemogWarning, match="disagree .* faster than the rates allow"):
        fit = bd.Integrated(model, **given).sample(seed=1, progress=False)
    assert_precise_enough(fit)
