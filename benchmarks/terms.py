"""The whole wait for each newer term, beside that for `(1|time)`, on a simulated study.

    python benchmarks/terms.py [--once] [NAME...]

Each model goes from its file to its report in a new process, at default settings. The first run
fills the caches, and the second is timed; `--once` is for caches that are full already.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measure import describe, process
from scipy.special import expit

N_ANIMALS, N_YEARS = 2000, 25
PEER = "(1|time)"
MODELS = {
    PEER: 'formulas.survival = "(1|time)"',
    "correlated": 'formulas = { survival = "(1|a|time)", detection = "(1|a|time)" }',
    "ar1": 'formulas.survival = "ar1(time)"',
    "rw": 'formulas.survival = "rw(time)"',
    "smooth": 'formulas.survival = "s(age)"',
    "mi-sex": 'formulas.survival = "mi(sex)"',
    "mi-size": 'formulas.survival = "mi(size)"',
    "mi-rain": 'formulas.survival = "mi(rain)"',
    "mi-mass": 'formulas.survival = "mi(mass)"',
    "hazard": 'formulas.survival = "age"\nlinks.survival = "hazard"',
    "horseshoe": 'formulas.survival = "w0 + w1 + w2 + w3 + w4 + w5"\n'
    'priors.survival.slopes = { dist = "Horseshoe" }',
    "cut-normal": 'priors.survival.probability = { dist = "Normal", mu = 0.8, sigma = 0.1 }',
}


def write_study(folder: Path) -> str:
    """Write histories in which every term has something to find; give the files' common part."""
    rng, t = np.random.default_rng(1), np.arange(N_YEARS)
    first = np.arange(N_ANIMALS)[:, None] % (N_YEARS - 1)
    yearly = rng.multivariate_normal(0 * t, 0.4**2 * 0.6 ** abs(t[:, None] - t))
    size, is_female = rng.normal(size=(N_ANIMALS, 1)), rng.random((N_ANIMALS, 1)) < 0.5
    mass = (
        rng.normal(size=(N_ANIMALS, N_YEARS)) * np.where(t == first, 1, 0.3) * (t >= first)
    ).cumsum(axis=1)
    own = 0.3 * (size + mass + is_female) - 0.01 * (t - first - 4) ** 2
    dies = (rng.random(mass.shape) > expit(1.4 + yearly + own)) & (t >= first)
    detection = expit(0.4 + 0.5 * yearly + rng.normal(0, 0.35, N_YEARS))
    is_alive = (dies.cumsum(axis=1) == dies) & (t > first)
    seen = (t == first) | (is_alive & (rng.random(mass.shape) < detection))
    is_known = rng.random((2, N_ANIMALS)) > 0.2
    table = {
        "id": np.arange(N_ANIMALS),
        "ch": ["".join(x) for x in seen.astype(int).astype(str)],
        "size": np.where(is_known[0], size[:, 0], np.nan),
        "sex": np.where(is_known[1], np.where(is_female[:, 0], "female", "male"), None),
        **{f"mass_{k + 1}": np.where(seen[:, k], mass[:, k], np.nan) for k in t},
    }
    pd.DataFrame(table).round(3).to_csv(folder / "simulated.csv", index=False)
    series = {f"w{k}": rng.normal(size=N_YEARS) + 3 * yearly * (k == 0) for k in range(6)}
    series["rain"] = np.where(t % 6 == 3, np.nan, 3 * yearly + rng.normal(0, 0.5, N_YEARS))
    lines = ['data = { path = "simulated.csv" }', "sampler.seed = 1"]
    for name, values in series.items():
        pairs = (f"{k + 1} = {x:.3f}" for k, x in enumerate(values) if np.isfinite(x))
        lines.append(f"covariates.{name}.values = {{ {', '.join(pairs)} }}")
    return "\n".join([*lines, "[model]", 'family = "cjs"'])


if __name__ == "__main__":
    describe("pymc", "nutpie", "numba")
    names = [x for x in sys.argv[1:] if x != "--once"] or list(MODELS)
    with tempfile.TemporaryDirectory() as place:
        folder, times = Path(place), {}
        common = write_study(folder)
        for name in dict.fromkeys([PEER, *names]):
            (folder / "model.toml").write_text(f"{common}\n{MODELS[name]}\n")
            for _ in range(1 if "--once" in sys.argv else 2):
                out = Path(tempfile.mkdtemp(dir=folder))
                times[name] = process(
                    "-m", "bayesdemog", "run", folder / "model.toml", "--out", out
                )[0]
            found = json.loads((out / "summary.json").read_text("utf-8"))
            print(
                f"{name:12}{times[name]:6.1f} s{times[name] / times[PEER]:6.1f}   compiling "
                f"{found['compile_seconds']} s, sampling "
                f"{found['sampling_seconds']} s, R-hat {found['max_r_hat']:.3f}, ESS "
                f"{found['min_ess_bulk']:.0f}, {found['divergences']} divergences",
                *found["warnings"],
                flush=True,
            )
