"""What a user waits for, each time in a new process.

python benchmarks/waiting.py [compiling] [small] [whole]
"""

import json
import shutil
import sys
import tempfile
import tomllib
from pathlib import Path

from cases import MODELS, real_data
from measure import describe, in_turn, process

NORMAL = """
import time, nutpie, pymc as pm
began = time.perf_counter()
with pm.Model() as model:
    pm.Normal("y", pm.Normal("mean"), pm.HalfNormal("sd"), observed=[1.0, 2.0, 4.0])
nutpie.compile_pymc_model(model)
print(time.perf_counter() - began)
"""
# All from reading the file to the first draws, with the libraries imported, as for the normal.
READY = """
import sys, time, nutpie, pymc, bayesdemog as bd, bayesdemog.analysis.kinds._load
began = time.perf_counter()
analysis = bd.load_analysis(sys.argv[1])
counts = [analysis._work._counts] if analysis.kind == "two-sex" else []
analysis.model.sample(*counts, draws=4, tune=10, chains=1, progress=False)
print(time.perf_counter() - began)
"""
DIPPERS = """
[data]
path = "dipper.inp"
groups = { sex = ["male", "female"] }
[model]
family = "cjs"
formulas = { survival = "time" }
"""
IMPORTS = "import pandas, scipy.optimize, numba, matplotlib.pyplot"
BARE_IMPORTS = "import pandas, scipy, numba, matplotlib"


def compiling() -> None:
    def second_run(*arguments: object) -> float:
        return float([process("-c", *arguments) for _ in range(2)][1][2].split()[-1])

    normal = second_run(NORMAL)
    print(f"{'nutpie, a normal model':28}{normal:6.1f} s")
    for path in sorted(MODELS.glob("*.toml")):
        if "sampler" in tomllib.loads(path.read_text("utf-8")):
            own = second_run(READY, path)
            print(f"{path.stem:28}{own:6.1f} s{own / normal:6.2f}", flush=True)


def small() -> None:
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(real_data("dipper/dipper.inp"), folder)
        (file := Path(folder, "dippers.toml")).write_text(DIPPERS)

        def run(method: str) -> float:
            out = tempfile.mkdtemp(dir=folder)
            return process("-m", "bayesdemog", "run", file, "--method", method, "--out", out)[0]

        clocks = {
            IMPORTS: lambda: process("-c", IMPORTS)[0],
            BARE_IMPORTS: lambda: process("-c", BARE_IMPORTS)[0],
            "bayesdemog --help": lambda: process("-m", "bayesdemog", "--help")[0],
            "dippers by maximum likelihood": lambda: run("ml"),
            "dippers by NUTS": lambda: run("nuts"),
        }
        run("nuts")
        times = in_turn(clocks, 5)
    for name, time in times.items():
        print(
            f"{name:58}{time:6.2f} s{time / times[IMPORTS]:6.2f}{time / times[BARE_IMPORTS]:6.2f}"
        )


def whole() -> None:
    """The first run has empty caches."""
    with tempfile.TemporaryDirectory() as folder:
        for k, name in enumerate(["marion_fixed_effects"] * 2 + ["macquarie_breeding"]):
            command = "-m", "bayesdemog", "run", MODELS / f"{name}.toml", "--out", f"{folder}/{k}"
            time, megabytes, _ = process(*command, NUMBA_CACHE_DIR=f"{folder}/numba")
            found = json.loads(Path(folder, str(k), "summary.json").read_text("utf-8"))
            print(f"{name}: {found['sampling_seconds']} s of {time:.0f} s; {megabytes:.0f} MB")


if __name__ == "__main__":
    describe("pymc", "nutpie", "numba")
    parts = {"compiling": compiling, "small": small, "whole": whole}
    for name in sys.argv[1:] or parts:
        parts[name]()
