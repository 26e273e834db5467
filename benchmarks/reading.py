"""Time the readers on simulated files of two sizes, against pandas.read_csv on the same file.

    python benchmarks/reading.py

Each measurement is a fresh process. Memory is its peak, above that after the imports.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

SIZES = (100_000, 1_000_000)
N_OCCASIONS = 20
FILES = ("columns.csv", "strings.csv", "mark.inp", "sightings.csv")


def write_simulated(folder: Path, n: int) -> None:
    rng = np.random.default_rng(0)
    seen = (rng.random((n, N_OCCASIONS)) < 0.2).astype(np.uint8)
    seen[np.arange(n), rng.integers(N_OCCASIONS, size=n)] = 1
    animals = pd.DataFrame({"id": np.arange(n), "sex": rng.choice(["f", "m"], n)})
    years = [f"y{2000 + t}" for t in range(N_OCCASIONS)]
    animals.join(pd.DataFrame(seen, columns=years)).to_csv(folder / "columns.csv", index=False)
    strings = (seen + ord("0")).view(f"S{N_OCCASIONS}").ravel().astype(str)
    animals.assign(ch=strings).to_csv(folder / "strings.csv", index=False)
    (folder / "mark.inp").write_text("".join(f"/* {i} */ {x} 1;\n" for i, x in enumerate(strings)))
    dates = np.datetime64("2000-01-01") + rng.integers(365 * N_OCCASIONS, size=n)
    sightings = pd.DataFrame({"id": rng.integers(n // 5, size=n), "date": dates})
    sightings.to_csv(folder / "sightings.csv", index=False)


def peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage starts from the parent's peak
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def measure(reader: str, path: str) -> None:
    import bayesdemog as bd

    ours = bd.read_sightings if "sightings" in path else bd.read_histories
    before, began = peak_megabytes(), time.perf_counter()
    (pd.read_csv if reader == "pandas" else ours)(path)
    print(json.dumps([time.perf_counter() - began, peak_megabytes() - before]))


def in_new_process(*arguments: object) -> list[float]:
    command = [sys.executable, __file__, *map(str, arguments)]
    return json.loads(subprocess.run(command, check=True, capture_output=True).stdout)


def main() -> None:
    results = {}
    for n in SIZES:
        with tempfile.TemporaryDirectory() as folder:
            write_simulated(Path(folder), n)
            for name in FILES:
                results[name, n] = [
                    in_new_process(x, Path(folder, name)) for x in ("ours", "pandas")
                ]
    for name in FILES:
        (small, _), (large, peer) = (results[name, n] for n in SIZES)
        print(
            f"{name:14} {SIZES[1]:,} rows: {large[0]:.1f} s, {large[1]:.0f} MB, "
            f"{large[0] / peer[0]:.1f} x pandas' time. Against {SIZES[0]:,} rows: "
            f"{large[0] / small[0]:.1f} x the time, {large[1] / small[1]:.1f} x the memory"
        )


if __name__ == "__main__":
    measure(*sys.argv[1:]) if sys.argv[1:] else main()
