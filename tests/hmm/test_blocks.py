"""Animals with covariates of their own: blocks and vector loops against a plain forward pass."""

import numpy as np
import pandas as pd
import pytest
from birds import cjs_birds
from hypothesis import given
from hypothesis import strategies as st
from oracle import gradient_by_differences
from random_models import rates_at

import bayesdemog as bd
from bayesdemog.hmm.kernel import _blocks
from bayesdemog.hmm.kernel._likelihood import _unpack
from bayesdemog.hmm.kernel._probabilities import logistic
from bayesdemog.hmm.planner import _trace
from bayesdemog.hmm.planner._schedule import REGULAR


def simulated(n, n_occasions, codes, seed):
    rng = np.random.default_rng(seed)
    first = rng.integers(min(n_occasions - 1, 4), size=(n, 1))
    t = np.arange(n_occasions)
    is_seen = (t == first) | (t > first) & (t < first + rng.geometric(0.4, (n, 1)))
    events = rng.integers(t == first, codes + 1) * is_seen
    table = pd.DataFrame({"ch": ["".join(map(str, x)) for x in events], "mass": rng.normal(size=n)})
    return events, table["mass"].to_numpy(), bd.read_histories(table, start=0, no_survey=[])


def by_animal(model, rates, name, mass, t):
    table = model.design(name).assign(rate=rates[name])
    table = table[table["time"] == t] if "time" in table else table
    if "mass" not in table:
        return np.resize(table["rate"].to_numpy(), len(mass))
    return table.set_index("mass")["rate"].reindex(mass).to_numpy()


def forward(model, rates, events, mass):
    """Two living states that are swapped at one rate; with one code, the second stays empty."""
    first = (events > 0).argmax(axis=1)
    alpha = np.eye(3)[events[np.arange(len(events)), first] - 1]
    total = np.zeros(len(events))
    for t in range(1, events.shape[1]):
        s = by_animal(model, rates, "survival", mass, t - 1)
        p = by_animal(model, rates, "detection", mass, t)
        m = by_animal(model, rates, "transition", mass, t - 1) if "transition" in rates else 0
        a, b, dead = alpha.T
        ahead = [s * (a * (1 - m) + b * m), s * (a * m + b * (1 - m)), dead + (1 - s) * (a + b)]
        e = events[:, t]
        seen = [(e == k) * p + (e == 0) * (1 - p) for k in (1, 2)] + [e == 0]
        alpha = np.where((t > first)[:, None], np.multiply(ahead, seen).T, alpha)
        total += np.log(alpha.sum(axis=1))
        alpha /= alpha.sum(axis=1, keepdims=True)
    return total


@pytest.mark.parametrize("size", [700, 16_000])
@pytest.mark.parametrize(
    ("family", "formulas"),
    [
        ("cjs", {"survival": "mass"}),
        ("cjs", {"detection": "mass"}),
        ("cjs", {"survival": "mass + time", "detection": "time"}),
        ("cjs", {"survival": "mass * time", "detection": "mass + time"}),
        ("multistate", {"survival": "mass", "transition": "mass + time", "detection": "mass"}),
    ],
)
def test_value_and_gradient(family, formulas, size, monkeypatch):
    monkeypatch.setattr(_blocks, "BLOCK_SIZE", size)
    events, mass, birds = simulated(1200, 7, 1 + (family != "cjs"), seed=size)
    model = bd.Model(family, birds, formulas)
    likelihood = model._definition.likelihood
    n_blocks = likelihood.packed[0][0]
    assert n_blocks > 5 or size > 700
    assert any(
        REGULAR in _unpack.py_func(*likelihood.packed, k)[1].run_kind for k in range(n_blocks)
    )

    point = np.random.default_rng(1).normal(size=likelihood.n_coefficients)
    rates = rates_at(model, point)
    expected = forward(model, rates, events, mass)
    value, gradient = likelihood.value_and_gradient(point)
    assert value == pytest.approx(expected.sum(), rel=1e-12)
    assert model.log_likelihood(rates, pointwise=True) == pytest.approx(expected, rel=1e-10)
    differences = gradient_by_differences(lambda x: likelihood.value_and_gradient(x)[0], point)
    assert gradient == pytest.approx(differences, abs=1e-4)


def test_a_block_that_underflows_is_rescaled():
    events, mass, birds = simulated(100, 120, 1, seed=0)
    model = bd.Model("cjs", birds, {"survival": "mass"})
    likelihood = model._definition.likelihood
    # All but certain to live and be seen, and yet never seen again.
    point = np.array([620.0, 0.5, 8.0])
    logits = 620 + 0.5 * (mass - mass.mean())
    t = np.arange(120)
    first, last = (events > 0).argmax(axis=1), (t * (events > 0)).max(axis=1)
    seen = (events > 0).sum(axis=1) - 1
    log_p, log_q = -np.logaddexp(0, [-8, 8])
    tail = np.logaddexp(-logits - log_p, (119 - last) * log_q)
    expected = (seen * log_p + (last - first - seen) * log_q + tail).sum()
    value, gradient = likelihood.value_and_gradient(point)
    assert tail.max() < np.log(1e-250)
    assert value == pytest.approx(expected, rel=1e-12)
    differences = gradient_by_differences(lambda x: likelihood.value_and_gradient(x)[0], point)
    assert gradient == pytest.approx(differences, abs=1e-3)


@given(st.lists(st.floats(allow_nan=False) | st.floats(-750, 750), min_size=1, max_size=80))
def test_the_vector_logistic_has_all_its_digits(logits):
    x = np.array(logits)
    found = np.empty((2, len(x)))
    logistic(x, *found)
    odds = np.exp(-np.abs(x))
    expected = np.where([x > 0, x <= 0], 1, odds) / (1 + odds)
    assert found == pytest.approx(expected, rel=1e-15, abs=1e-322)


def test_a_tape_that_fills_up_gives_the_same_program(monkeypatch):
    def program():
        model = bd.Model("cjs", cjs_birds(n=200), {"survival": "time", "detection": "time"})
        return model._definition.likelihood.plan.program

    expected, sizes, empty = program(), [], _trace._empty
    monkeypatch.setattr(
        _trace, "_empty", lambda n, base: sizes.append(n) or empty(n if sizes[1:] else 2, base)
    )
    assert all(map(np.array_equal, program(), expected))
    assert len(sizes) > 2
