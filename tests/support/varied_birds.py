"""Simulated birds with random effects, and their likelihood, both without the package."""

import numpy as np
import pandas as pd
from scipy.special import expit
from scipy.stats import norm

import bayesdemog as bd

# The trapezoid rule for a standard normal.
GRID = np.linspace(-6, 6, 61)
WEIGHTS = norm.pdf(GRID) * (GRID[1] - GRID[0])


def simulate_seen(n, n_occasions, own=0.0, frailty=0.0, yearly=0.0, brood=1, seed=0):
    """Give who was seen when; `own` is the sd of detection, the others of survival."""
    rng = np.random.default_rng(seed)
    years = yearly * rng.normal(size=n_occasions - 1)
    survival = expit(1.2 + years + frailty * rng.normal(size=(n, 1)))
    detection = expit(0.3 + own * rng.normal(size=(n // brood, 1)).repeat(brood, axis=0))
    first, t = rng.integers(n_occasions - 1, size=(n, 1)), np.arange(n_occasions)
    lives = (rng.random(survival.shape) < survival) | (t[:-1] < first)
    alive = np.column_stack([np.ones(n, bool), lives.cumprod(axis=1)]) & (t > first)
    return (t == first) | (alive > 0) & (rng.random(alive.shape) < detection)


def birds_of(seen, **columns):
    rows = ["".join("01"[int(x)] for x in row) for row in seen]
    names = [f"b{k:04}" for k in range(len(seen))]
    return bd.read_histories(pd.DataFrame({"id": names, "ch": rows, **columns}))


def log_likelihoods(seen, survival, detection):
    """Give CJS's (..., animals), for rates that broadcast to (..., animals, intervals)."""
    n, n_intervals = len(seen), seen.shape[1] - 1
    s, p, _ = np.broadcast_arrays(survival, detection, np.zeros((n, n_intervals)))
    first, last = seen.argmax(axis=1), n_intervals - seen[:, ::-1].argmax(axis=1)
    t = np.arange(n_intervals)
    known = (t >= first[:, None]) & (t < last[:, None])
    total = np.log(np.where(known, s * np.where(seen[:, 1:], p, 1 - p), 1)).sum(axis=-1)
    never = np.ones(s.shape[:-1])
    for k in t[::-1]:
        never = np.where(k >= last, 1 - s[..., k] + s[..., k] * (1 - p[..., k]) * never, never)
    return total + np.log(never)
