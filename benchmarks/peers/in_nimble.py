"""Run the shearwaters' model with `Rscript`, which needs the package nimble and a C++ compiler."""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from peers.in_jags import NAMES


def sample(events: np.ndarray, burn_in: int, draws: int) -> tuple[np.ndarray, float, float]:
    """Give the draws (1, draw, rate), the seconds of the whole process, and those of its MCMC."""
    rows, counts = np.unique(events, axis=0, return_counts=True)
    script = Path(__file__).with_name("shearwaters.R")
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "birds.csv"), np.c_[counts, rows], "%d", ",")
        command = ["Rscript", script, "birds.csv", str(burn_in + draws), str(burn_in), "draws.csv"]
        began = time.perf_counter()
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        whole = time.perf_counter() - began
        if done.returncode:
            raise RuntimeError(done.stderr)
        found = pd.read_csv(Path(folder, "draws.csv"))
    columns = [x for name in NAMES for x in found if x.partition("[")[0] == name]
    return found[columns].to_numpy()[None], whole, float(done.stdout.split()[-1])
