"""Time a log-density and its gradient beside JAX, a PyTensor scan and Stan.

    python benchmarks/gradients.py [marion] [macquarie] [birds] [pups]

Each peer is first checked to give our log-likelihood, and the others' gradient.
"""

import sys

import numpy as np
from cases import CASES, Case
from measure import describe, in_turn, stopwatch
from peers.arrays import jax_gradient, pytensor_gradient
from peers.in_stan import Stan

import bayesdemog as bd
from bayesdemog.model.inference.nuts._coordinates import Coordinates
from bayesdemog.model.inference.nuts._native import Density
from bayesdemog.model.inference.nuts._prior_tables import tabulate

OURS = "bayesdemog, the whole PyMC model"


def ours(model: bd.Model) -> dict:
    graph, structure = model.to_pymc(), model._definition.likelihood
    compiled = graph.logp_dlogp_function(ravel_inputs=True, mode="NUMBA")
    compiled.set_extra_values({})
    unknowns = tabulate(structure, model._definition.sharing)
    density = Density(Coordinates.plain(unknowns), structure.packed)
    point = np.random.default_rng(0).normal(0, 0.3, density.n)
    own = point[: structure.n_coefficients]
    assert np.isfinite([compiled(point)[0], density(point)[0]]).all()
    return {
        OURS: stopwatch(lambda: compiled(point)),
        "bayesdemog, as `sample` runs it": stopwatch(lambda: density(point)),
        "bayesdemog, the likelihood alone": stopwatch(lambda: structure.value_and_gradient(own)),
    }


def peers(case: Case) -> dict:
    clocks, answers = {}, []
    for name, make in {"JAX": jax_gradient, "PyTensor scan": pytensor_gradient}.items():
        function = make(case.form, case.data)
        answers.append(function(case.point))
        clocks[name] = stopwatch(lambda function=function: function(case.point))
    ways = {"Stan": {"skips_zeros": 1}, "Stan, by matrix products": {"skips_zeros": 0}}
    for name, options in (ways if case.form == "multistate" else {"Stan": {}}).items():
        program = Stan(case.form, case.data, case.point, **options)
        answers.append((program.value, program.gradient))
        clocks[name] = program.seconds
    for value, gradient in answers:
        np.testing.assert_allclose(value, case.log_likelihood, rtol=1e-11)
        np.testing.assert_allclose(gradient, answers[0][1], rtol=1e-7, atol=1e-7)
    return clocks


if __name__ == "__main__":
    describe("pymc", "numba", "jax", "httpstan")
    for name in sys.argv[1:] or CASES:
        case = CASES[name]()
        times = in_turn(peers(case) | ours(case.model), 15)
        for label, time in times.items():
            print(f"{name:10}{label:34}{1000 * time:9.3f} ms{time / times[OURS]:8.1f}", flush=True)
