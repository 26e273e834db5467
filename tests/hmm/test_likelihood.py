"""The scan and the Op against a sum over all paths, and gradients against finite differences."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace

import numpy as np
import oracle
import pytensor
import pytensor.tensor as pt
import pytest
from oracle import Animal, Oracle, gradient_by_differences
from random_models import draw_case, rates_at
from scipy import stats
from scipy.special import expit, logsumexp

import bayesdemog as bd
from bayesdemog.hmm.paths import Evaluator, add_sightings, first_captures
from bayesdemog.hmm.symbolic._op import log_likelihood
from bayesdemog.hmm.symbolic._scan import forward_scan


def compile_op(model, mode="FAST_COMPILE"):
    x = pt.dvector()
    value = log_likelihood(x, model._definition.likelihood.packed)
    # The factor shows whether the gradient follows the chain rule.
    return pytensor.function([x], [value, pt.grad(3 * value, x) / 3], mode=mode)


def by_paths(case, model, values):
    reference = case.oracle(model, values)
    with np.errstate(divide="ignore"):
        return np.log([reference.likelihood(animal) for animal in case.animals])


@pytest.mark.parametrize("seed", range(60))
def test_op_equals_the_sum_over_paths_and_its_gradient_equals_differences(seed):
    case, model, rng = draw_case(seed)
    point = rng.normal(size=model._definition.likelihood.n_coefficients)
    values = rates_at(model, point)
    expected = by_paths(case, model, values)

    op = compile_op(model)
    value, gradient = op(point)
    assert value == pytest.approx(expected @ [a.count for a in case.animals], abs=1e-9)
    assert gradient == pytest.approx(gradient_by_differences(lambda x: op(x)[0], point), abs=1e-6)
    assert model.log_likelihood(values, pointwise=True) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("seed", range(100, 115))
def test_scan_equals_the_sum_over_paths(seed):
    case, model, rng = draw_case(seed)
    reference = case.oracle(
        model, rates_at(model, rng.normal(size=model._definition.likelihood.n_coefficients))
    )
    animals = case.animals + case.impossible[:3]
    found = forward_scan(*reference.dense(animals)).eval(mode="FAST_COMPILE")
    assert np.exp(found) == pytest.approx([reference.likelihood(a) for a in animals], abs=1e-14)


@pytest.mark.parametrize("seed", range(200, 230))
def test_rates_of_exactly_zero_and_one(seed):
    case, model, rng = draw_case(seed)
    expected = None
    while expected is None:
        point = rng.normal(size=model._definition.likelihood.n_coefficients)
        point[rng.integers(len(point))] = rng.choice([-1e5, 1e5])
        values = rates_at(model, point)
        with suppress(ZeroDivisionError):
            expected = np.exp(by_paths(case, model, values))
    assert np.exp(model.log_likelihood(values, pointwise=True)) == pytest.approx(
        expected, abs=1e-12
    )

    value, gradient = model._definition.likelihood.value_and_gradient(point)
    if expected.min() > 1e-12:
        assert value == pytest.approx(np.log(expected) @ [a.count for a in case.animals])
        differences = gradient_by_differences(
            lambda x: model._definition.likelihood.value_and_gradient(x)[0], point
        )
        assert gradient == pytest.approx(differences, abs=1e-4)
    else:  # never a clamped number
        assert value < -1e3 or expected.min() > 0


@pytest.mark.parametrize("seed", range(300, 330))
def test_all_possible_histories_sum_to_one(seed):
    _, model, rng = draw_case(seed, complete=True)
    values = rates_at(model, rng.normal(size=model._definition.likelihood.n_coefficients))
    assert np.exp(model.log_likelihood(values, pointwise=True)).sum() == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("seed", range(400, 420))
def test_simulated_histories_follow_the_likelihood(seed):
    case, model, rng = draw_case(seed, complete=True)
    values = rates_at(model, rng.normal(size=model._definition.likelihood.n_coefficients))
    chances = np.exp(by_paths(case, model, values))
    many = replace(case, animals=[replace(a, count=20_000 // len(chances)) for a in case.animals])
    simulated = many.model().simulate(values, seed=seed).to_frame().filter(like="occasion_")
    counts = Counter(map(tuple, simulated.to_numpy()))
    observed = np.array([counts[tuple(animal.events)] for animal in case.animals])
    assert observed.sum() == len(simulated)
    below, above = (
        f(observed - k, len(simulated), chances)
        for f, k in ((stats.binom.cdf, 0), (stats.binom.sf, 1))
    )
    assert min(below.min(), above.min()) > 1e-6


@pytest.mark.parametrize("seed", range(400, 412))
def test_the_replicates_of_checks_follow_the_likelihood(seed):
    case, model, rng = draw_case(seed, complete=True)
    likelihood, n = model._definition.likelihood, 200_000
    point = rng.normal(size=likelihood.n_coefficients)
    chances = np.exp(by_paths(case, model, rates_at(model, point)))
    evaluator = Evaluator(likelihood.chain, likelihood.link)
    classes, firsts = (np.full(n, x[0]) for x in (likelihood.class_of, likelihood.first_events))
    events, states = first_captures(
        likelihood.chain, evaluator.probabilities(point), classes, firsts, rng
    )
    add_sightings(evaluator.matrices(point), classes, states, events, rng)
    places = 10 ** np.arange(events.shape[1])
    observed = np.bincount(events @ places, minlength=10**4)[
        model._definition.records.events.clip(min=0) @ places
    ]
    assert observed.sum() == n
    assert (
        np.minimum(
            stats.binom.cdf(observed, n, chances), stats.binom.sf(observed - 1, n, chances)
        ).min()
        > 1e-6
    )


@pytest.mark.parametrize("seed", range(500, 530))
def test_an_impossible_history_is_named_with_its_occasion(seed):
    case, _, _ = draw_case(seed)
    for animal in case.impossible[:2]:
        prefixes = (
            replace(animal, events=animal.events[: t + 1], lost=False, censored=None)
            for t in range(animal.first, animal.last + 1)
        )
        occasion = next(len(a.events) - 1 for a in prefixes if not case.is_possible(a))
        place = (
            f"row {len(case.animals) + 1} of the data frame is impossible on occasion {occasion}:"
        )
        with pytest.raises(bd.BayesdemogError, match=place):
            replace(case, animals=[*case.animals, animal]).model()


MIXTURE = {
    "states": ["a", "b", "dead"],
    "events": ["0", "1", "2"],
    "initial": {"a": "share", "b": "*"},
    "transition": [{s: {s: "survival", "dead": "*"} for s in "ab"}],
    "observation": [{s: {"1": "p", "2": "q", "0": "*"} for s in "ab"}],
}


def mixture_by_paths(events, rates):
    """Sum over the only paths that there are: a class, and a last occasion alive."""
    n, terms = len(events), []
    for k, share in enumerate([rates["share"][0], 1 - rates["share"][0]]):
        s, p, q = (rates[name][k] for name in ("survival", "p", "q"))
        logs = np.log([1 - p - q, p, q])[events]
        alive = np.log(share / (p + q)) + logs.cumsum() + np.arange(n) * np.log(s)
        alive[:-1] += np.log1p(-s)
        terms += list(alive[np.flatnonzero(events)[-1] :])
    return logsumexp(terms)


def long_case(events, point):
    animal = Animal([str(event) for event in events])
    model = bd.Model(MIXTURE, oracle.read([animal]), dict.fromkeys(["survival", "p", "q"], "state"))
    return animal, model, np.array(point, float)


@pytest.mark.parametrize("seed", range(3))
def test_histories_of_2000_steps(seed):
    rng = np.random.default_rng(seed)
    events = np.concatenate([[1], rng.integers(3, size=1799), np.zeros(200, int)])
    animal, model, point = long_case(events, [0.3, 5, 6, *rng.normal(0, 0.05, 4)])
    rates = rates_at(model, point)
    expected = mixture_by_paths(events, rates)
    assert expected < -1500  # far below what a float can hold

    value, gradient = compile_op(model)(point)
    assert value == pytest.approx(expected, abs=1e-8)
    differences = gradient_by_differences(
        lambda x: mixture_by_paths(events, rates_at(model, x)), point
    )
    assert gradient == pytest.approx(differences, abs=1e-5)
    assert model.log_likelihood(rates) == pytest.approx(expected, abs=1e-8)

    reference = Oracle(MIXTURE, oracle.labelled_rates(model, rates), [1] * 2000)
    matrices = [reference.matrix(kind, animal, 0) for kind in ("transition", "observation")]
    scanned = forward_scan(reference.start(animal), *matrices, events[None])
    assert scanned.eval(mode="FAST_COMPILE")[0] == pytest.approx(expected, abs=1e-8)


def test_a_state_that_falls_far_behind_and_then_wins_is_not_lost():
    events = np.array([1] * 900 + [2] * 1100)
    _, model, point = long_case(events, [0, 5, 5, 3, 0, 0, 3])
    value, gradient = model._definition.likelihood.value_and_gradient(point)
    assert value == pytest.approx(mixture_by_paths(events, rates_at(model, point)), abs=1e-8)
    assert gradient[0] == pytest.approx(-0.5)  # all weight is on the second class


def test_scan_has_a_gradient():
    events = np.array([[1, 0, 1, 0], [0, 1, 1, -1], [1, 0, 0, 0]])
    x = pt.dvector()
    s, p = pt.sigmoid(x[0]), pt.sigmoid(x[1])
    moves, looks = pt.stacklists([[s, 1 - s], [0.0, 1.0]]), pt.stacklists([[1 - p, p], [1.0, 0.0]])
    total = forward_scan([1, 0], moves, looks, events).sum()
    gradient = pt.grad(total, x).eval({x: [0.4, -0.2]}, mode="FAST_COMPILE")

    def by_hand(point):
        s, p = expit(point)
        once = 1 - s * p
        never = 1 - s + s * (1 - p) * (1 - s + s * (1 - p) * once)
        return np.log(s * (1 - p) * s * p * once * s * p * never)

    assert gradient == pytest.approx(gradient_by_differences(by_hand, np.array([0.4, -0.2])))


def test_op_gives_the_same_under_numba():
    _, model, rng = draw_case(7)
    point = rng.normal(size=model._definition.likelihood.n_coefficients)
    for found, expected in zip(
        compile_op(model, "NUMBA")(point), compile_op(model)(point), strict=True
    ):
        assert found == pytest.approx(expected, rel=1e-12)


def test_cohorts_share_their_arithmetic_once_age_stops_mattering():
    def size(n, formula):
        animals = [Animal(["0"] * t + ["1"] + ["0"] * (n - t - 1)) for t in range(n)]
        model = bd.Model("cjs", oracle.read(animals), {"survival": formula})
        return len(model._definition.likelihood.plan.program.a)

    assert size(80, "bins(age, [0, 1]) + time") < 2.2 * size(40, "bins(age, [0, 1]) + time")
    assert size(80, "age + time") > 3.5 * size(40, "age + time")
