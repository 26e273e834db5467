"""The findings' sentences, against the numbers that the fit gives by other routes."""

import re

import numpy as np
import pytest
from birds import RAIN, cjs_birds, cjs_table
from hypothesis import given
from hypothesis import strategies as st
from random_models import draw_case
from scipy.special import expit
from studies import BY_NUTS, summary_of

import bayesdemog as bd
from bayesdemog.model import results_of
from bayesdemog.report.findings import fit_findings
from bayesdemog.report.findings._wording import figure

pytestmark = pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")
BOUNDS = ["estimate", "lower", "upper"]


def findings(fit):
    return fit_findings(results_of(fit), None, None)


def figures(text):
    found = re.findall(r"(-?[\d.,]+)%? \((\S+) to (\S+)\)", text)
    return np.array([[float(x.replace(",", "")) for x in each] for each in found])


@given(st.floats(-1e4, 1e4), st.floats(1e-3, 1e3), st.floats(1e-3, 1e3))
def test_rounding_moves_no_figure_by_more_than_a_twentieth_of_its_interval(x, below, above):
    row = dict(zip(BOUNDS, [x, x - below, x + above], strict=True))
    assert figures(figure(row))[0] == pytest.approx(list(row.values()), abs=(below + above) / 19.9)


def test_means_and_differences_are_those_of_the_draws():
    fit = bd.Model("cjs", cjs_birds(), {"detection": "sex + time"}).sample(
        draws=300, chains=2, seed=1
    )
    survival, detection = findings(fit)
    female, male = fit.rates("detection").mean("time").transpose("sex", ...).values
    gap = (male - female) * np.sign((male - female).mean())
    expected = [[x.mean(), *np.quantile(x, [0.025, 0.975])] for x in (female, male, gap)]
    assert detection.startswith("Detection, averaged over the occasions, was")
    assert figures(detection) == pytest.approx(np.array(expected), abs=0.0051)
    assert figures(survival) == pytest.approx(fit.summary()[BOUNDS][:1].to_numpy(), abs=0.0051)


@pytest.mark.parametrize(
    ("slope", "words"),
    [(0.008, "Survival rose with"), (-0.008, "Survival fell with"), (0, "The data do not show")],
)
def test_an_effect_has_its_simulated_sign_and_the_coefficients_size(slope, words):
    birds = cjs_birds(n=1500, survival=lambda t, _: expit(1 + slope * (RAIN[2001 + t] - 400)))
    fit = bd.Model("cjs", birds, {"survival": "rain"}, covariates={"rain": RAIN}).maximize(starts=1)
    (sentence,) = (x for x in findings(fit) if "odds" in x)
    assert sentence.startswith(words)
    assert "each 100 more" in sentence
    odds = np.exp(100 * fit.coefficients()[BOUNDS].iloc[1].to_numpy(float))
    assert figures(sentence)[0] == pytest.approx(odds, abs=0.051)


def test_no_slope_is_read_out_of_an_interaction():
    fit = bd.Model("cjs", cjs_birds(), {"survival": "sex * mass"}).maximize(starts=1)
    text = " ".join(findings(fit))
    assert ("odds" in text, "depends on mass" in text or "and mass" in text) == (False, True)


def test_confounded_rates_are_left_out_of_a_mean():
    fit = bd.Model("cjs", cjs_birds(), {"survival": "time", "detection": "time"}).maximize()
    survival, _ = findings(fit)
    assert "leaves out 1 rate" in survival
    assert figures(survival)[0, 0] == pytest.approx(
        fit.summary()["estimate"][:4].mean(), abs=0.0051
    )


@pytest.mark.parametrize("seed", range(12))
def test_any_family_has_findings_that_name_its_parameters(seed):
    fit = draw_case(seed)[1].maximize(starts=1)
    text = " ".join(findings(fit)).lower()
    assert [x for x in set(fit.summary()["parameter"]) if x.lower() not in text] == []
    assert not re.findall(r"\b(nan|inf|none)\b", text)


def test_a_run_fits_on_one_screen_and_verbose_changes_no_file(cli, study, tmp_path):
    _, out, err = cli("run", study, "--out", "short")
    assert len((out + err).splitlines()) < 20
    assert out.index("Findings") < out.index("Survival") < out.index("no warning")
    assert out.endswith("report.html\n")
    _, everything, _ = cli("run", study, "--out", "long", "--verbose")
    assert ("survival ~ rain" in out, "survival ~ rain" in everything) == (False, True)
    short, long = (summary_of(tmp_path / x) for x in ("short", "long"))
    assert short.keys() == long.keys()
    assert short["checksums"]["rates.csv"] == long["checksums"]["rates.csv"]


def test_short_chains_and_failed_checks_withhold_trust(cli, study):
    transients = cjs_table(n=900, survival=lambda *_: 0.9)
    transients.loc[::3, "ch"] = [
        re.sub("(?<=1).*", lambda x: "0" * len(x[0]), x) for x in transients["ch"][::3]
    ]
    transients.to_csv(study.with_name("birds.csv"), index=False)
    study.write_text(BY_NUTS)
    _, out, err = cli("run", study, "--seed", 1)
    assert "have not converged" in out
    assert "The model fails" in out
    assert "bins(since_marking" in err
