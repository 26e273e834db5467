"""The whole wait, each time in a new process, beside a peer or an earlier commit.

    python benchmarks/waiting.py COMMIT [ROW...]

The rows are birds, marion, macquarie, first, graph, shearwaters and gradient. The two sides take
turns, and each row gives their medians. Marion and the shearwaters need the real data.
"""

import json
import re
import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from measure import HERE, checkout, describe, in_turn, process

ROUNDS = 3
SHEARWATERS = """
data.path = "titis_with_uncertainty.csv"
sampler.seed = 1
[model]
family = { name = "multievent", unknown = "3" }
formulas = { survival = "state", transition = "state", detection = "state", assignment = "state" }
"""
# A child's peak memory starts at its parent's, so this process imports little, and makes no data.
MAKE_BIRDS = """
import sys, cases, growth
cases.simulated_birds(100_000, 0.5).to_csv(sys.argv[1] + "/birds.csv", index=False)
open(sys.argv[1] + "/birds.toml", "w").write(growth.BIRDS.format("mass + "))
"""


def scratch() -> Path:
    return Path(tempfile.mkdtemp(dir=SCRATCH))


def run(code: Path, file: Path, *options: object, **variables: str) -> dict:
    """Go from a file to its report; give its summary, with the seconds and megabytes."""
    command = "-P", "-m", "bayesdemog", "run", file, "--out", (out := scratch()), *options
    time, megabytes, _ = process(*command, PYTHONPATH=str(code), **variables)
    summary = json.loads((out / "summary.json").read_text("utf-8"))
    return summary | {"seconds": time, "megabytes": megabytes, "folder": out}


def by_turns(sides: list[Callable[[int], dict]]) -> list[pd.Series]:
    found = [[side(seed) for side in sides] for seed in range(1, ROUNDS + 1)]
    return [pd.DataFrame(x).median(numeric_only=True) for x in zip(*found, strict=True)]


def show(work: str, peer: float, own: float, aim: float, unit: str = "s") -> None:
    verdict = "met" if peer / own >= aim else "MISSED"
    print(
        f"{work:52}{peer:9.2f}{own:9.2f} {unit:3}{peer / own:6.1f} of {aim:2}: {verdict}",
        flush=True,
    )


def shearwaters(earlier: Path) -> None:
    """NIMBLE's MCMC is scaled to an ESS of 500, after a burn-in of 1,000 that is not."""
    from cases import events_of, real_data
    from peers import in_nimble

    import bayesdemog as bd
    from bayesdemog.model.fit import summarise_draws

    shutil.copy(real_data("shearwater/titis_with_uncertainty.csv"), folder := scratch())
    (file := folder / "shearwaters.toml").write_text(SHEARWATERS)
    model = bd.load_analysis(file).model
    events = np.repeat(events_of(model), model.histories.to_frame()["freq"], axis=0)
    before = [run(HERE, file) for _ in range(ROUNDS)]
    draws, whole, mcmc = in_nimble.sample(events, 1000, 20_000)
    runs = before + [run(HERE, file) for _ in range(ROUNDS)]
    peer, own = summarise_draws(draws), pd.read_csv(runs[0]["folder"] / "rates.csv")
    error = np.hypot(*(x["sd"] / np.sqrt(x["ess_bulk"]) for x in (own, peer)))
    assert (abs(own["estimate"] - peer["estimate"]) < 5 * error).all(), "the posteriors differ"
    needed = mcmc * (1000 + 20_000 * 500 / peer["ess_bulk"].min()) / 21_000
    seconds = np.median([x["seconds"] for x in runs])
    show("Shearwaters, beside NIMBLE", whole - mcmc + needed, seconds, 15)
    print(f"  NIMBLE samples for {needed:.1f} s; our least ESS is {runs[0]['min_ess_bulk']:.0f}")


def marion(earlier: Path) -> None:
    name = "models/marion_fixed_effects.toml"
    shorter = scratch() / "marion.toml"
    shorter.write_text(re.sub(r"(?m)^draws = 2000", "draws = 1000", (HERE / name).read_text()))
    sides = (earlier, earlier / name), (HERE, HERE / name), (HERE, shorter)
    then, now, half = by_turns([lambda k, x=x: run(*x, "--seed", k) for x in sides])
    show("marion_fixed_effects", then["seconds"], now["seconds"], 3)
    for key in ("sampling_seconds", "min_ess_bulk"):
        print(f"  {key}: {then[key]:.1f}, now {now[key]:.1f}")
    print(f"  with half the draws: {half['seconds']:.1f} s, least ESS {half['min_ess_bulk']:.0f}")


def macquarie(earlier: Path) -> None:
    """Ours starts with 1,000 draws, and goes on until R-hat passes too. The earlier commit runs its
    file, and the time of its kept draws is then scaled to an ESS of 400, up or down."""
    name = "models/macquarie_breeding.toml"

    def scaled(seed: int) -> dict:
        found = run(earlier, earlier / name, "--seed", seed)
        draws = int(re.search(r"^draws = (\d+)", (earlier / name).read_text(), re.M)[1])
        kept = found["sampling_seconds"] * draws / (draws + 1000)
        return found | {"needed": found["seconds"] + kept * (400 / found["min_ess_bulk"] - 1)}

    then, now = by_turns([scaled, lambda seed: run(HERE, HERE / name, "--seed", seed)])
    show("macquarie_breeding, to a least ESS of 400", then["needed"], now["seconds"], 4)
    for key in ("seconds", "sampling_seconds", "min_ess_bulk"):
        print(f"  as run, {key}: {then[key]:.1f}, now {now[key]:.1f}")


def first(earlier: Path) -> None:
    def cold(code: Path) -> dict:
        return run(code, code / "models/demo.toml", NUMBA_CACHE_DIR=str(scratch()))

    then, now = by_turns([lambda _, x=x: cold(x) for x in (earlier, HERE)])
    show("The first fit after installing", then["seconds"], now["seconds"], 2)


def graph(earlier: Path) -> None:
    from terms import MODELS, write_study

    (file := scratch() / "model.toml").write_text(f"{write_study(file.parent)}\n{MODELS['ar1']}\n")
    cache = f"base_compiledir={scratch()}"
    once, again = (run(HERE, file, PYTENSOR_FLAGS=cache) for _ in range(2))
    show("Compiling ar1(time) again", once["compile_seconds"], again["compile_seconds"], 5)
    print(f"  the whole wait: {once['seconds']:.1f} s, then {again['seconds']:.1f}")


def gradient(earlier: Path) -> None:
    from cases import birds as case_of_birds
    from gradients import OURS, ours
    from measure import stopwatch
    from peers.arrays import jax_gradient

    case = case_of_birds()
    peer = jax_gradient(case.form, case.data)
    np.testing.assert_allclose(peer(case.point)[0], case.log_likelihood, rtol=1e-11)
    times = in_turn({"JAX": stopwatch(lambda: peer(case.point))} | ours(case.model), 15)
    show("A gradient of 10,000 birds, beside JAX", 1e3 * times["JAX"], 1e3 * times[OURS], 6, "ms")
    for way in (x for x in times if x not in ("JAX", OURS)):
        print(f"  {way}: {1e3 * times[way]:.2f} ms, {times['JAX'] / times[way]:.1f} times")


def birds(earlier: Path) -> None:
    process("-c", MAKE_BIRDS, folder := scratch(), PYTHONPATH=str(HERE / "benchmarks"))
    file = folder / "birds.toml"
    then, now = by_turns([lambda _, x=x: run(x, file, "--method", "ml") for x in (earlier, HERE)])
    assert abs(then["minus2loglik"] - now["minus2loglik"]) < 1e-3
    show("100,000 birds by maximum likelihood", then["seconds"], now["seconds"], 2)
    show("  their memory", then["megabytes"], now["megabytes"], 2, "MB")


if __name__ == "__main__":
    describe("pymc", "nutpie", "numba")
    parts = {x.__name__: x for x in (birds, marion, macquarie, first, graph, shearwaters, gradient)}
    with checkout(sys.argv[1]) as earlier, tempfile.TemporaryDirectory() as SCRATCH:
        for code in (earlier, HERE):  # this fills the caches
            run(code, code / "models/demo.toml")
        print(f"{'':52}{'peer':>9}{'ours':>9}")
        for name in sys.argv[2:] or parts:
            parts[name](earlier)
