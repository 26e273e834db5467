"""95% intervals for abundance hold the truth of simulated populations that often."""

import numpy as np
import pytest

import bayesdemog as bd

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")]

STUDY = """
kind = "simulation-study"
method = "{method}"
[model]
family = {family}
formulas = {formulas}
[optimizer]
starts = 1
[sampler]
chains = 1
draws = 600
tune = 300
[study]
replicates = {replicates}
[simulation]
n_occasions = 6
seed = 1
releases = [{{ population = 300, covariates = {{ mass = [-1, -0.5, 0, 0.5, 1] }} }}]
values = {values}
"""
CLOSED = {
    "family": '"closed"',
    "formulas": '{ detection = "mass" }',
    "values": '{ detection = { value = 0.2, add = "0.5 * mass" } }',
}
OPEN = {
    "family": '{ name = "cjs", entry = "popan" }',
    "formulas": "{}",
    "values": "{ survival = 0.75, detection = 0.45, entry = 0.12 }",
}


@pytest.mark.parametrize("method", ["ml", "nuts"])
@pytest.mark.parametrize("design", [CLOSED, OPEN], ids=["closed", "open"])
def test_intervals_hold_the_true_numbers(write, design, method):
    n = 150 if method == "ml" else 100
    study = bd.load_analysis(
        write("study.toml", STUDY.format(method=method, replicates=n, **design))
    )
    numbers = study.run().query("parameter == 'abundance'")
    print(numbers)
    error = 2.5 * np.sqrt(0.95 * 0.05 / n)
    assert len(numbers) == (1 if design is CLOSED else 7)
    assert (numbers["n_intervals"] == n).all()
    assert numbers["coverage"].iloc[0] == pytest.approx(0.95, abs=error)
    assert (numbers["coverage"] > 0.95 - error).all()
    assert (numbers["bias"].abs() < 0.03 * numbers["truth"]).all()
