"""A thousand and a million simulated ringed birds over 50 years: reading and fitting them.

python benchmarks/recoveries.py [YEARS] [ROUNDS]
"""

import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from measure import describe, in_turn, seconds

import bayesdemog as bd

SIZES = (1_000, 1_000_000)
SURVIVAL, REPORTING = 0.7, 0.15
MODELS = {
    "constant, ml": ({}, "ml"),
    "survival by year, ml": ({"survival": "time"}, "ml"),
    "constant, nuts": ({}, "nuts"),
    "random years, nuts": ({"survival": "(1|time)"}, "nuts"),
}


def write_files(folder: Path, n: int, years: int) -> dict[str, tuple[Path, dict[str, str]]]:
    """Write the same birds as a recovery matrix and as pooled histories."""
    rng, marked = np.random.default_rng(0), n // years
    survival = 1 / (1 + (1 / SURVIVAL - 1) * np.exp(rng.normal(0, 0.3, years)))
    matrix, histories = ["recovery matrix group=1;"], []
    for i in range(years):
        found = np.cumprod([1, *survival[i:-1]]) * (1 - survival[i:]) * REPORTING
        counts = rng.multinomial(marked, [*found, 1 - found.sum()])
        matrix.append(" ".join(map(str, counts[:-1])) + ";")
        for k in np.flatnonzero(counts):
            places = (2 * i, 2 * (i + k) + 1)
            history = "".join("01"[int(place in places)] for place in range(2 * years))
            histories.append(f"{history} {counts[k]};")
    matrix.append(f"{marked} " * years + ";")
    files = {}
    for name, lines in {"matrix": matrix, "histories": histories}.items():
        (path := folder / f"{name}_{n}.inp").write_text("\n".join(lines))
        files[name] = path, {"format": "live-dead"}
    return files


def fit(path: Path, options: dict[str, str], formulas: dict[str, str], method: str) -> None:
    model = bd.Model("recovery", bd.read_histories(path, **options), formulas)
    found = model.maximize() if method == "ml" else model.sample(seed=1, progress=False)
    found.summary()


def main(years: int = 50, rounds: int = 3) -> None:
    describe("numba", "nutpie")
    warnings.simplefilter("ignore", bd.BayesdemogWarning)
    print(f"{'':34}" + "".join(f"{n:>12,}" for n in SIZES) + "   ratio")
    with tempfile.TemporaryDirectory() as folder:
        files = {n: write_files(Path(folder), n, years) for n in SIZES}
        for name, model in MODELS.items():
            for layout in files[SIZES[0]]:
                work = {str(n): partial(fit, *files[n][layout], *model) for n in SIZES}
                work[str(SIZES[0])]()  # loads the kernels
                few, many = in_turn(
                    {k: partial(seconds, x) for k, x in work.items()}, rounds
                ).values()
                print(
                    f"{name:23}{layout:11}{few:10.2f} s{many:10.2f} s{many / few:8.1f}", flush=True
                )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
