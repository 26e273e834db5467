"""Integrated models: the woodchats against the discrete model in JAGS, and the wait for Marion.

python benchmarks/integrated.py [woodchats] [marion]
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import nutpie
import pandas as pd
from cases import MODELS, real_data
from measure import describe, process
from peers.in_jags import _as_r

import bayesdemog as bd
from bayesdemog.model.fit import summarise_draws

SHARED = ("survival", "survival_sd", "detection", "fecundity", "fecundity_sd", "count_sd", "total")
CHAINS, BURN_IN, DRAWS = 4, 2000, 20_000


def uniform(lower: float, upper: float) -> dict:
    return {"dist": "Uniform", "lower": lower, "upper": upper}


def ours(years: pd.DataFrame) -> tuple[np.ndarray, float, float]:
    """Give the draws of what both programs have, and the processor's seconds: sampling, and all."""
    birds = bd.read_histories(
        real_data("integrated/woodchat_simulated_histories.csv"), age="age_at_marking"
    )
    survival, wide = {"age < 1": "(1|time)", "age >= 1": "(1|time)"}, uniform(0, 10)
    model = bd.Integrated(
        bd.Model("cjs", birds, {"survival": survival}, priors={"survival": {"1|time": wide}}),
        fecundity={"alive": {"formula": "(1|time)", "broods": years}},
        counts={"values": years.set_index("time")["count"], "of": "alive", "sd": uniform(0.5, 50)},
        priors={"fecundity": {"mean": wide, "1|time": wide}},
    )
    sample, spent = nutpie.sample, []

    def timed(*arguments: object, **options: object) -> object:
        began = time.process_time()
        trace = sample(*arguments, **options)
        spent.append(time.process_time() - began)
        return trace

    nutpie.sample, began = timed, time.process_time()
    fit = model.sample(seed=1, cores=1, progress=False)
    nutpie.sample, whole = sample, time.process_time() - began
    drawn = fit.idata["posterior"]
    means = 1 / (1 + np.exp(-drawn["coefficient"].values))
    parts = [means[..., :2], drawn["sd"], means[..., 2:], drawn["population_coefficient"]]
    return np.concatenate([*parts, fit.numbers.sum("stage")], axis=-1), spent[0], whole


def in_jags(years: pd.DataFrame) -> tuple[np.ndarray, float]:
    """Give the same draws, and the processor's seconds."""
    cells, n = pd.read_csv(real_data("integrated/woodchat_simulated_marray.csv")), len(years)
    next_seen = np.zeros((2, n - 1, n))
    column = cells["recaptured"].replace("never", str(n + 1)).astype(int) - 2
    next_seen[cells["age"], cells["released"] - 1, column] = cells["number"]
    data = {"years": n, "next_seen": next_seen, "released": next_seen.sum(axis=-1)}
    data |= {"flat": np.ones(50)} | {x: years[x].to_numpy() for x in ("count", "broods", "young")}
    start = {"recruits": np.full(n, 6), "survivors": np.full(n, 6), "fecundity": 1.5}
    start |= {"survival_sd": [0.3, 0.3], "fecundity_sd": 0.3}
    script = [
        f'model in "{Path(__file__).with_name("peers") / "woodchats.jags"}"',
        'data in "data.R"',
        f"compile, nchains({CHAINS})",
        'parameters in "start.R"',
        "initialize",
        f"update {BURN_IN}",
        *(f"monitor {name}, thin(5)" for name in SHARED),
        f"update {DRAWS}",
        "coda *\n",
    ]
    with tempfile.TemporaryDirectory() as folder:
        texts = {"data.R": _as_r(data), "start.R": _as_r(start), "run": "\n".join(script)}
        for name, text in texts.items():
            Path(folder, name).write_text(text)
        began = os.times().children_user
        subprocess.run(["jags", "run"], cwd=folder, check=True, capture_output=True)
        seconds = os.times().children_user - began
        found = [np.loadtxt(Path(folder, f"CODAchain{k + 1}.txt"))[:, 1] for k in range(CHAINS)]
    return np.reshape(found, (CHAINS, -1, DRAWS // 5)).swapaxes(1, 2), seconds


def woodchats() -> None:
    years = pd.read_csv(real_data("integrated/woodchat_simulated_years.csv"))
    (own, sampling, whole), (peer, seconds) = ours(years), in_jags(years)
    own, peer = summarise_draws(own), summarise_draws(peer)
    gap = ((own["estimate"] - peer["estimate"]).abs() / peer["sd"]).max()
    print(f"The means of {len(own)} unknowns differ by {gap:.2f} sd at most")
    rate = peer["ess_bulk"].min() / seconds
    print(f"{'':32}{'least ESS':>10}{'seconds':>9}{'ESS / s':>9}{'ratio':>7}")
    rows = {
        "JAGS": (peer, seconds),
        "ours, sampling": (own, sampling),
        "ours, with compiling": (own, whole),
    }
    for name, (table, spent) in rows.items():
        size = table["ess_bulk"].min()
        print(f"{name:32}{size:10.0f}{spent:9.1f}{size / spent:9.1f}{size / spent / rate:7.1f}")


def marion() -> None:
    real_data("marion/marion_histories.csv")
    waits = []
    for name in ("marion_random_effects", "marion_integrated"):
        with tempfile.TemporaryDirectory() as folder:
            began, out = os.times().children_user, Path(folder, name)
            wait, megabytes, _ = process(
                "-m", "bayesdemog", "run", MODELS / f"{name}.toml", "--out", out
            )
            found = json.loads((out / "summary.json").read_text())
        waits.append(wait)
        spent = os.times().children_user - began
        print(
            f"{name:24}{wait:5.0f} s{wait / waits[0]:5.1f} times; {spent:.0f} s of processor, "
            f"{megabytes:.0f} MB; compiling {found['compile_seconds']:.0f} s, sampling "
            f"{found['sampling_seconds']:.0f} s; least ESS {found['min_ess_bulk']:.0f}",
            flush=True,
        )


if __name__ == "__main__":
    describe("pymc", "nutpie", "numba")
    for part in sys.argv[1:] or ("woodchats", "marion"):
        {"woodchats": woodchats, "marion": marion}[part]()
