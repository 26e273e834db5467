"""What entry costs, and POPAN's effective draws of N beside data augmentation in JAGS.

python benchmarks/abundance.py cost [ROUNDS]
python benchmarks/abundance.py jags [ANIMALS] [DRAWS]

All data are simulated. Everything runs on one core.
"""

import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from measure import describe, in_turn, seconds, stopwatch
from peers.in_jags import _as_r

import bayesdemog as bd
from bayesdemog.model import definition_of
from bayesdemog.model.fit import summarise_draws

YEARS = 10
VALUES = {"survival": 0.75, "detection": 0.4, "entry": 0.08}
STATES = {"name": "multistate", "states": ["A", "B", "C"]}
# The family, further true values, the formulas, and the population.
CASES = {
    "N = 500": ({"name": "cjs"}, {}, {"survival": "time"}, 500),
    "N = 500,000": ({"name": "cjs"}, {}, {"survival": "time"}, 500_000),
    "3 states, N = 5,000": (
        STATES,
        {"initial": 0.3, "transition": 0.1},
        {"survival": "state + time", "transition": "state:to"},
        5000,
    ),
    "covariate, N = 2,000": ({"name": "cjs"}, {}, {"detection": "mass"}, 2000),
}
AUGMENTED = 1.3  # rows for each true animal; the fewer, the better JAGS does


def population(family: dict, values: dict, n: int) -> bd.Histories:
    masses = list(np.random.default_rng(0).normal(size=5000))
    animals = [{"population": n, "covariates": {"mass": masses}}]
    family, values = family | {"entry": "popan"}, VALUES | values
    return bd.simulate(family, animals, values, n_occasions=YEARS, seed=1).histories


def fit(family: dict, data: bd.Histories, formulas: dict, method: str) -> None:
    """Do all that a user waits for: the model, the fit, and printing it with its N."""
    model = bd.Model(family, data, formulas)
    repr(model.maximize() if method == "ml" else model.sample(seed=1, cores=1, progress=False))


def gradient(family: dict, data: bd.Histories, formulas: dict):
    likelihood = definition_of(bd.Model(family, data, formulas)).likelihood
    return stopwatch(partial(likelihood.value_and_gradient, np.zeros(likelihood.n_coefficients)))


def cost(rounds: int = 3) -> None:
    print(f"{'':32}{'without':>12}{'POPAN':>12}  ratio")
    for number, (name, (family, values, formulas, n)) in enumerate(CASES.items()):
        data, both = population(family, values, n), (family, family | {"entry": "popan"})
        clocks = {"gradient": [gradient(x, data, formulas) for x in both]}
        for method in ("ml", "nuts"):
            clocks[method] = [
                partial(seconds, partial(fit, x, data, formulas, method)) for x in both
            ]
            if not number:
                clocks[method][1]()  # loads the kernels
        for what, pair in clocks.items():
            plain, entry = in_turn(dict(enumerate(pair)), rounds).values()
            print(
                f"{name:22}{what:10}{plain:10.3g} s{entry:10.3g} s{entry / plain:7.2f}", flush=True
            )


def processor_seconds(work: Callable[[], object]) -> float:
    """Count the time of this process and its children, which other work does not lengthen."""
    began = sum(os.times()[:4])
    work()
    return sum(os.times()[:4]) - began


def in_jags(seen: np.ndarray, rows: int, draws: int) -> tuple[np.ndarray, float]:
    """Give draws of N from two chains, and the seconds of the whole process."""
    seen = np.vstack([seen, np.zeros((rows - len(seen), YEARS))])
    is_known = (seen.cumsum(axis=1) > 0) & (seen[:, ::-1].cumsum(axis=1) > 0)[:, ::-1]
    data = {"rows": rows, "years": YEARS, "seen": seen, "alive": np.where(is_known, 1, np.nan)}
    data["real"] = np.where(seen.any(axis=1), 1, np.nan)
    alive = ~seen.any(axis=1, keepdims=True) & (
        np.arange(YEARS) == np.arange(rows)[:, None] % YEARS
    )
    start = {"alive": np.where(is_known, np.nan, alive), "included": 0.8}
    script = [
        f'model in "{Path(__file__).parent.resolve() / "peers" / "popan.jags"}"',
        'data in "data.R"',
        "compile, nchains(2)",
        'parameters in "start.R"',
        "initialize",
        f"update {draws // 5}",
        "monitor abundance",
        f"update {draws}",
        "coda *\n",
    ]
    with tempfile.TemporaryDirectory() as folder:
        texts = {"data.R": _as_r(data), "start.R": _as_r(start), "run": "\n".join(script)}
        for name, text in texts.items():
            Path(folder, name).write_text(text)
        time = processor_seconds(
            lambda: subprocess.run(["jags", "run"], cwd=folder, check=True, capture_output=True)
        )
        return np.array([np.loadtxt(Path(folder, f"CODAchain{k}.txt"))[:, 1] for k in (1, 2)]), time


def jags(n: int = 500, draws: int = 2500) -> None:
    data, found = population({"name": "cjs"}, {}, n), []

    def ours() -> None:
        model = bd.Model({"name": "cjs", "entry": "popan"}, data, {"entry": "time"})
        sampled = model.sample(
            draws=draws, tune=draws // 5, chains=2, cores=1, seed=1, progress=False
        )
        found.append(sampled.abundance_draws()[:, 0].values.reshape(2, -1))

    ours()  # loads the kernels
    time = processor_seconds(ours)
    seen = data.to_frame().filter(like="occasion").to_numpy() == "1"
    results = {"bayesdemog": (found[-1], time), "JAGS": in_jags(seen, int(AUGMENTED * n), draws)}
    print(f"{n:,} animals, of which {len(seen):,} were seen")
    speeds = []
    for name, (numbers, time) in results.items():
        size = summarise_draws(numbers[..., None])["ess_bulk"][0]
        speeds.append(size / time)
        print(
            f"{name:12}N {np.quantile(numbers, [0.025, 0.5, 0.975]).round()}, bulk ESS {size:,.0f} "
            f"in {time:.1f} s of processor time: {speeds[-1]:,.2f} a second"
        )
    print(f"ratio {speeds[0] / speeds[1]:,.0f}")


if __name__ == "__main__":
    describe("numba", "nutpie")
    warnings.simplefilter("ignore", bd.BayesdemogWarning)
    {"cost": cost, "jags": jags}[sys.argv[1]](*map(int, sys.argv[2:]))
