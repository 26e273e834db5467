"""The smallest bulk ESS per second of one chain. A peer's tuning and compilation are not timed.

    python benchmarks/sampling.py [marion] [shearwaters]

Both need the real data. The posteriors are first checked to agree.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from cases import events_of, marion, real_data
from measure import describe
from peers import in_jags
from peers.arrays import in_jax
from scipy.special import expit

import bayesdemog as bd
from bayesdemog.model.fit import summarise_draws


def report(name: str, model: bd.Model, peer: pd.DataFrame, peer_seconds: float, draws: int) -> None:
    """Run one chain as long as the peer's. The least of many ESS is noisy, so nine seeds are."""
    sizes, whole, tuning = [], [], []
    for seed in range(9):
        options = {"chains": 1, "seed": seed, "progress": False}
        short, fit = (model.sample(draws=n, **options) for n in (4, draws))
        own = fit.summary()
        sizes.append(own["ess_bulk"].min())
        whole.append(fit._results.tree.attrs["sampling_seconds"])
        tuning.append(short._results.tree.attrs["sampling_seconds"])
    error = np.hypot(*(x["sd"] / np.sqrt(x["ess_bulk"]) for x in (own, peer)))
    distance = (abs(own["estimate"] - peer["estimate"]) / error).max()
    assert distance < 5, f"the posteriors differ by {distance:.1f} Monte Carlo errors"
    size, peer_size = np.median(sizes), peer["ess_bulk"].min()
    print(
        f"{name}: ESS {peer_size:.0f} in {peer_seconds:.1f} s; means within {distance:.1f} errors"
    )
    for label, times in {"after tuning": np.subtract(whole, tuning), "with tuning": whole}.items():
        seconds = np.median(times)
        ratio = size / seconds / (peer_size / peer_seconds)
        print(f"bayesdemog {label}: ESS {size:.0f} in {seconds:.2f} s; ratio {ratio:.0f}")


def against_numpyro(draws: int = 400) -> None:
    """A short run of one chain. NumPyro is spared its tuning, which is long.

    It starts inside our posterior, with its variances, and only its kept draws are timed.
    """
    import jax
    from numpyro.infer.hmc import hmc

    case = marion()
    logits = case.model.sample(seed=2, progress=False)._results.some_draws(4000)
    likelihood = in_jax(case.form, case.data)
    begin, advance = hmc(lambda x: -likelihood(x) - jax.scipy.stats.logistic.logpdf(x).sum())
    tuned = {"inverse_mass_matrix": logits.var(axis=0), "adapt_mass_matrix": False}
    state = begin(logits[0], num_warmup=60, step_size=0.2, rng_key=jax.random.PRNGKey(1), **tuned)
    advance = jax.jit(advance)
    for _ in range(60):
        state = jax.block_until_ready(advance(state))
    began, points = time.perf_counter(), []
    for _ in range(draws):
        state = advance(state)
        points.append(np.asarray(state.z))
    seconds = time.perf_counter() - began
    peer = summarise_draws(expit(np.array([points])))
    report("NumPyro", case.model, peer, seconds, draws)


def against_jags() -> None:
    birds = bd.read_histories(real_data("shearwater/titis_with_uncertainty.csv"))
    family = {"name": "multievent", "unknown": "3"}
    model = bd.Model(family, birds, dict.fromkeys(in_jags.NAMES[1:], "state"))
    events = np.repeat(events_of(model), birds.to_frame()["freq"], axis=0)
    _, starting = in_jags.sample(events, 1, 1, 2)
    draws, seconds = in_jags.sample(events, 1, 200, 2000)
    print(f"JAGS starts and compiles in {starting:.1f} s, which is not timed")
    report("JAGS", model, summarise_draws(draws), (seconds - starting) * 2000 / 2200, 2000)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bd.BayesdemogWarning)  # short runs have little ESS
    describe("nutpie", "numpyro")
    parts = {"shearwaters": against_jags, "marion": against_numpyro}
    for name in sys.argv[1:] or parts:
        parts[name]()
