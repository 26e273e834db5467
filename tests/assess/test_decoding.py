"""Decoding against an enumeration of all paths, and lifetime summaries."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from birds import histories
from random_models import draw_case, rates_at
from scipy import stats

import bayesdemog as bd
from bayesdemog.model._fit import Fit
from bayesdemog.model.fit._posterior import Posterior


class AtDraws(Posterior):
    """A stand-in for a posterior, with the coefficients that a test chooses."""

    general_notes = ()
    summary = pd.DataFrame({"note": []})

    def __init__(self, model, draws):
        self.definition, self.seed, self.coefficients = model._definition, 0, np.array([draws])


def all_paths(reference, animal):
    """Give every path of states, and its probability given the history."""
    start, later = reference.start(animal), range(animal.first + 1, animal.last + 1)
    paths = np.array(list(product(range(len(start)), repeat=len(later) + 1)))
    chances = start[paths[:, 0]]
    for k, t in enumerate(later):
        chances = (
            chances * reference.matrix("transition", animal, t - 1)[paths[:, k], paths[:, k + 1]]
        )
        if animal.events[t] != ".":
            event = reference.family["events"].index(animal.events[t])
            chances = chances * reference.matrix("observation", animal, t)[paths[:, k + 1], event]
    return paths, chances / chances.sum()


@pytest.mark.parametrize("seed", range(25))
def test_decoding_equals_a_sum_over_all_paths(seed):
    case, model, rng = draw_case(seed)
    draws = rng.normal(size=(2, model._definition.likelihood.n_coefficients))
    *references, at_mean = (
        case.oracle(model, rates_at(model, x)) for x in (*draws, draws.mean(axis=0))
    )
    decoded = bd.decode(Fit(model, AtDraws(model, draws)))
    lives = decoded.lifetime("a", "dead")
    row = 0
    for animal in case.animals:
        paths, chances = all_paths(references[0], animal)
        chances = (chances + all_paths(references[1], animal)[1]) / 2
        span, states = slice(animal.first, animal.last + 1), decoded.states
        smoothed = np.einsum("p,pts->ts", chances, np.eye(len(states))[paths])
        assert decoded.probabilities.values[row, span] == pytest.approx(smoothed, abs=1e-12)
        assert decoded.probabilities[row].count() == smoothed.size

        chosen = (paths == [states.index(x) for x in decoded.path.values[row, span]]).all(axis=1)
        central = all_paths(at_mean, animal)[1]
        assert central[chosen] == pytest.approx(central.max())
        assert decoded.path["probability"].values[row] == pytest.approx(chances[chosen][0])

        breeds, life = paths == 0, lives.iloc[row]
        skips = (paths == len(states) - 1) & (breeds.cumsum(axis=1) > 0)
        bred = chances * breeds.any(axis=1)
        assert list(life[["output", "skipped", "has_bred"]]) == pytest.approx(
            [chances @ breeds.sum(axis=1), chances @ skips.sum(axis=1), bred.sum()], abs=1e-12
        )
        ages = animal.age + np.cumsum([0, *case.intervals[animal.first :]])[breeds.argmax(axis=1)]
        expected = bred @ ages / bred.sum() if bred.any() else np.nan
        assert life["age_at_first_breeding"] == pytest.approx(expected, nan_ok=True)
        row += animal.count


@pytest.mark.parametrize("seed", [1, 7])
def test_drawn_paths_have_the_probabilities_of_whole_paths(seed):
    case, model, rng = draw_case(seed)
    point = rng.normal(size=model._definition.likelihood.n_coefficients)
    drawn = bd.decode(Fit(model, AtDraws(model, [point]))).sample_paths(3000, seed=1).values
    reference, tested = case.oracle(model, rates_at(model, point)), 0
    for row, animal in zip(
        np.cumsum([x.count for x in case.animals]) - 1, case.animals, strict=True
    ):
        paths, chances = all_paths(reference, animal)
        own = drawn[:, row, animal.first : animal.last + 1]
        counts = (own[:, None] == paths).all(axis=2).sum(axis=0)
        assert counts[chances > 0].sum() == 3000
        assert all(
            stats.binomtest(k, 3000, min(p, 1)).pvalue > 1e-5
            for k, p in zip(counts, chances, strict=True)
            if p
        )
        tested += (chances > 0.01).sum() > 2
    assert tested >= 3


def test_an_event_that_changes_the_state_is_followed():
    family = {"name": "cjs", "tag_loss": {"retagging": True}}
    model = bd.Model(family, histories("1,1sr,0,1s"))
    decoded = bd.decode(Fit(model, AtDraws(model, [np.zeros(4)])))
    assert list(decoded.path.values[0, :2]) == ["alive/2 tags", "alive/1 tag"]
    # From two tags, at g = 1/2: keep both and then lose one, or lose one and then keep it.
    both, one = 0.25 * 0.5, 0.5 * 0.5
    by_tags = decoded.probabilities.sel(time=3).groupby("tags").sum()
    assert by_tags.sel(tags="2").item() == pytest.approx(both / (both + one))


def test_long_histories_do_not_underflow():
    model = bd.Model("cjs", histories("1" + "0" * 2500 + "1" + "0" * 500))
    alive = (
        bd.decode(Fit(model, AtDraws(model, [np.zeros(2)])))
        .probabilities.sel(state="alive")
        .values[0]
    )
    assert alive[:2502] == pytest.approx(1)
    assert alive[2502] == pytest.approx(0.25)


def test_lifetime_output_recovers_the_simulated_rate_of_breeding():
    values = {"survival": 0.9, "recruitment": 0.5, "breeding": 0.7, "detection": 0.5}
    values |= {"assignment": 0.6, "partial_assignment": 0.2}
    seals, _ = bd.simulate(
        "intermittent_breeding", [{"numbers": {1: 1500, 2: 1500}}], values, n_occasions=12, seed=1
    )
    known = [{"parameter": x, "value": values[x]} for x in ("assignment", "partial_assignment")]
    decoded = bd.decode(bd.Model("intermittent_breeding", seals, fixed=known).maximize(starts=1))
    lives = decoded.lifetime(["B1", "EB"], "ENB")
    again = (lives["output"] - lives["has_bred"]).sum()
    assert again / (again + lives["skipped"].sum()) == pytest.approx(0.7, abs=0.02)
    seen_breeding = seals.to_frame().eq("3").sum(axis=1).to_numpy()
    assert (lives["output_lower"] >= seen_breeding).all()
    assert (lives["output_upper"] > seen_breeding).any()
    with pytest.raises(bd.BayesdemogError, match="breeding: there is no state 'B'"):
        decoded.lifetime("B")


def test_quantile_regression_finds_a_ricker_curve_and_counts_the_zeros():
    rng = np.random.default_rng(1)
    skipped = rng.uniform(0.1, 8, 1500)
    output = 2 * skipped**0.9 * np.exp(-0.3 * skipped + rng.normal(0, 0.2, 1500))
    skipped[:50] = 0
    lives = pd.DataFrame(
        {"cohort": [1993] * 1498 + [1994] * 2, "output": output, "skipped": skipped}
    )
    with pytest.warns(bd.BayesdemogWarning, match="cohorts 1994 have too few"):
        table = bd.regress_output(lives, quantiles=[0.1, 0.9]).query("cohort == 1993")
    assert list(table["intercept"]) == pytest.approx(
        np.log(2) + stats.norm(0, 0.2).ppf([0.1, 0.9]), abs=0.05
    )
    assert list(table["peak"]) == pytest.approx([3, 3], abs=0.15)
    assert set(zip(table["n"], table["n_left_out"], strict=True)) == {(1448, 50)}
