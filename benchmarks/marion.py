"""Time the Marion model against a JAX scan, and measure a whole fit.

    python benchmarks/marion.py [gradient] [fit]

Run it on an idle machine. It needs the `bench` extra, and the data (see docs/data.md).
"""

import json
import os
import platform
import resource
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

import numpy as np

import bayesdemog as bd

MODELS = Path(__file__).parents[1] / "models"
FIRST_YEAR, N_YEARS = 1983, 39
AGE_0, AGE_1, AGE_2, AGE_3, AGE_4, BREEDER, NONBREEDER = range(7)


def jax_peer(model: bd.Model) -> Callable:
    """Write the same log-density as a JAX user would: one scan over the distinct histories.

    Histories are pooled, each step is one matrix product for each kind of tag, and the
    result is jitted with its gradient. State 7 * (tags - 1) + stage; 14 is dead.
    """
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    table = model.histories.to_frame()
    events = table.filter(like="occasion_").to_numpy(int)
    groups = []
    for place in model.design("tag_loss")["tagloc"]:
        rows, counts = np.unique(events[table["tagloc"] == place], axis=0, return_counts=True)
        first = (rows > 0).argmax(axis=1)
        start = np.eye(15)[7 * (rows[np.arange(len(rows)), first] - 7)]
        groups.append((rows, counts, first, start))
    print(f"JAX scans {sum(len(group[0]) for group in groups):,} distinct histories")
    designs = {name: model.design(name) for name in model.family.parameters}

    def matrices(x):
        rates, offset = {}, 0
        for name, design in designs.items():
            rates[name] = jax.nn.sigmoid(x[offset : offset + len(design)])
            offset += len(design)
            if name != "tag_loss":
                years = design["time"].to_numpy() - FIRST_YEAR
                rates[name] = jnp.full(N_YEARS, 0.5).at[years].set(rates[name])
        stages = jnp.zeros((N_YEARS, 7, 7))
        older = rates["survival_nonbreeder"]
        for stage, survival, breeding, otherwise in [
            (AGE_0, rates["survival_pup"], 0, AGE_1),
            (AGE_1, older, 0, AGE_2),
            (AGE_2, older, rates["recruitment_at_3"], AGE_3),
            (AGE_3, older, rates["recruitment_at_4"], AGE_4),
            (AGE_4, older, 1, NONBREEDER),
            (BREEDER, rates["survival_breeder"], rates["breeding_after_breeding"], NONBREEDER),
            (NONBREEDER, older, rates["breeding_after_skipping"], NONBREEDER),
        ]:
            stages = stages.at[:, stage, BREEDER].set(survival * breeding)
            stages = stages.at[:, stage, otherwise].set(survival * (1 - breeding))
        moves = []
        for loss in rates["tag_loss"]:
            living = jnp.kron(jnp.array([[[1 - loss, 0], [loss, 1 - loss]]]), stages)
            living = jnp.pad(living, ((0, 0), (0, 1), (0, 0)))
            moves.append(jnp.concatenate([living, 1 - living.sum(axis=2, keepdims=True)], axis=2))

        periods = [rates[f"detection_{x}"] for x in ("breeder", "odd_weeks", "even_weeks")]
        patterns = np.array(
            [
                [int(k in seen) for k in "MUE"]
                for seen in ["", "MUE", "MU", "ME", "M", "UE", "U", "E"]
            ]
        )
        p = jnp.stack(periods, axis=1)[:, None]
        breeder = jnp.where(patterns, p, 1 - p).prod(axis=2)
        q = rates["detection_nonbreeder"]
        other = jnp.zeros((N_YEARS, 8)).at[:, 0].set(1 - q).at[:, 4].set(q)
        by_stage = jnp.stack([other] * 5 + [breeder, other], axis=2)
        looks = jnp.zeros((N_YEARS, 15, 15)).at[:, 0, 14].set(1)  # (year, event, state)
        for tags in (0, 1):
            codes = np.array([0, *range(1 + tags, 15, 2)])
            looks = looks.at[:, codes, 7 * tags : 7 * tags + 7].set(by_stage)
        return moves, looks

    def log_density(x):
        moves, looks = matrices(x)
        total = jax.scipy.stats.logistic.logpdf(x).sum()
        for move, (rows, counts, first, start) in zip(moves, groups, strict=True):

            def step(alpha, year):
                move, look, seen, active = year
                ahead = jnp.where(active[:, None], (alpha @ move) * look[seen], alpha)
                scale = ahead.sum(axis=1)
                return ahead / scale[:, None], jnp.log(scale)

            t = np.arange(first.min() + 1, N_YEARS)
            years = move[t - 1], looks[t], rows.T[t], t[:, None] > first
            total += jax.lax.scan(step, start, years)[1].sum(axis=0) @ counts
        return total

    compiled = jax.jit(jax.value_and_grad(log_density))
    return lambda x: jax.block_until_ready(compiled(x))


def compare_gradients() -> None:
    model = bd.load_analysis(MODELS / "marion_fixed_effects.toml").model
    graph = model.to_pymc()
    compiled = graph.logp_dlogp_function(ravel_inputs=True, mode="NUMBA")
    compiled.set_extra_values({})
    functions = {"bayesdemog (whole PyMC model)": compiled, "JAX scan": jax_peer(model)}

    point = np.random.default_rng(0).normal(0.5, 0.5, graph.initial_point()["Logistic logits"].size)
    (value, gradient), (peer_value, peer_gradient) = (f(point) for f in functions.values())
    np.testing.assert_allclose(value, peer_value, rtol=1e-12)
    np.testing.assert_allclose(gradient, peer_gradient, rtol=1e-8, atol=1e-8)

    rounds = {name: [] for name in functions}
    for _ in range(15):  # in turn, so that a change in the machine's load hits both
        for (name, function), number in zip(functions.items(), (2000, 15), strict=True):
            rounds[name].append(timeit.timeit(lambda f=function: f(point), number=number) / number)
    ours, theirs = (np.median(times) for times in rounds.values())
    for name, times in rounds.items():
        print(f"{name:32}{1000 * np.median(times):9.4f} ms for a log-density and gradient")
    print(f"{'ratio':32}{theirs / ours:9.0f}")


def measure_fits() -> None:
    """Run each model in a fresh process: with empty caches, then again with what it left."""
    for name in ("marion_fixed_effects", "marion_random_effects"):
        with tempfile.TemporaryDirectory() as folder:
            caches = {
                "NUMBA_CACHE_DIR": f"{folder}/numba",
                "PYTENSOR_FLAGS": f"base_compiledir={folder}/pytensor",
            }
            for run in ("first run", "second run"):
                command = [
                    sys.executable,
                    "-m",
                    "bayesdemog",
                    "run",
                    MODELS / f"{name}.toml",
                    "--out",
                    f"{folder}/out",
                ]
                began = time.perf_counter()
                subprocess.run(command, env=os.environ | caches, check=True, capture_output=True)
                seconds = time.perf_counter() - began
                summary = json.loads(Path(folder, "out", "summary.json").read_text())
                print(
                    f"{name}, {run}: compile {summary['compile_seconds']:.0f} s, "
                    f"sampling {summary['sampling_seconds']:.0f} s, whole process {seconds:.0f} s; "
                    f"R-hat {summary['max_r_hat']:.4f}, ESS {summary['min_ess_bulk']:.0f}, "
                    f"{summary['divergences']} divergences"
                )
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    print(
        f"Peak memory of any fit: {peak * (1 if sys.platform == 'darwin' else 1024) / 1e9:.2f} GB"
    )


if __name__ == "__main__":
    parts = sys.argv[1:] or ["fit", "gradient"]
    libraries = ", ".join(f"{name} {version(name)}" for name in ("pymc", "nutpie", "numba", "jax"))
    print(f"Python {platform.python_version()}, {libraries}; {os.cpu_count()} cores")
    for part in parts:
        {"fit": measure_fits, "gradient": compare_gradients}[part]()
