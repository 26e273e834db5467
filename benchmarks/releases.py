"""This checkout beside an earlier commit, through the public interface and in new processes.

    python benchmarks/releases.py COMMIT [help] [gradient]

COMMIT may also be the folder of another checkout, whose caches are then kept.
"""

import subprocess
import sys
from pathlib import Path

import numpy as np
from measure import HERE, checkout, describe, in_turn, process

# It answers each line that it is sent with two times, so that the releases can take turns.
GRADIENTS = """
import sys, timeit, warnings, numpy as np, bayesdemog as bd
warnings.simplefilter("ignore")
model = bd.load_analysis("models/marion_fixed_effects.toml").model
graph = model.to_pymc()
compiled = graph.logp_dlogp_function(ravel_inputs=True, mode="NUMBA")
compiled.set_extra_values({})
size = sum(x.size for x in graph.initial_point().values())
point = np.random.default_rng(0).normal(0, 0.3, size)
assert np.isfinite(compiled(point)[0])
for _ in sys.stdin:
    fit = model.sample(draws=50, tune=150, chains=1, seed=1, progress=False)
    print(timeit.timeit(lambda: compiled(point), number=2000) / 2000,
          fit.statistics["sampling_seconds"], flush=True)
"""


def show(work: str, then: float, now: float, unit: str) -> None:
    print(f"{work:44}{then:8.3f} {unit}, now{now:8.3f}: {now / then:.2f} times", flush=True)


def start_up(folders: list[Path]) -> None:
    clocks = {
        str(x): lambda x=x: process("-P", "-m", "bayesdemog", "--help", PYTHONPATH=str(x))[0]
        for x in folders
    }
    show("bayesdemog --help", *in_turn(clocks, 15).values(), "s")


def gradient(folders: list[Path]) -> None:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    children = [
        subprocess.Popen([sys.executable, "-c", GRADIENTS], cwd=x, **pipes) for x in folders
    ]

    def ask(child: subprocess.Popen) -> list[float]:
        print(file=child.stdin, flush=True)
        return [float(x) for x in child.stdout.readline().split()]

    # A shared host doubles a time now and then, and the least is the steadiest figure.
    graph, table = np.min([[ask(x) for x in children] for _ in range(20)], axis=0).T
    show("Marion, a gradient of the PyMC graph", *1000 * graph, "ms")
    show("Marion, 200 steps of NUTS on the table density", *table, "s")
    for child in children:
        child.communicate()


if __name__ == "__main__":
    describe("pymc", "nutpie", "numba")
    parts = {"help": start_up, "gradient": gradient}
    with checkout(sys.argv[1]) as earlier:
        for name in sys.argv[2:] or parts:
            parts[name]([earlier, HERE])
