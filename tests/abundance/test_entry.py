"""The likelihood with entry and its numbers, against a sum over every whole life."""

import numpy as np
import pandas as pd
import pytest
from entry_oracle import FAMILY, World
from oracle import gradient_by_differences

import bayesdemog as bd
from bayesdemog.model import definition_of
from bayesdemog.model.abundance import Abundance, CountingInputs
from bayesdemog.model.definition import with_full_likelihood

FORMS = {"popan": (0.1, 0.3), "recruits": (0.1, 1.5), "seniority": (0.3, 0.9), "growth": (1, 1.6)}
RECORDS = pd.DataFrame(
    [
        ("a0ub", 3, False, None),
        ("0u0a", 2, False, None),
        ("000b", 4, False, None),
        ("ub00", 2, True, None),
        ("0a00", 1, True, None),
        ("b.0a", 1, False, None),
        ("uu00", 2, False, 3),
        ("00ab", 5, False, None),
    ],
    columns=["ch", "freq", "lost", "censored"],
)
ENDS = {"ub00": "ub..", "0a00": "0a..", "uu00": "uu0."}


def declare(form, intervals, records=RECORDS):
    name = "entry" if form == "popan" else form
    formulas = {name: "time", "initial": "time", "survival": "state", "detection": "state:marked"}
    histories = bd.read_histories(records, occasions=[1, 2, 3, 4], intervals=intervals)
    return bd.Model(FAMILY | {"entry": form}, histories, formulas), name


def random_world(form, intervals, seed):
    rng = np.random.default_rng(seed)
    draw = lambda *shape: rng.uniform(0.2, 0.8, shape)  # noqa: E731
    return World(
        form, rng.uniform(*FORMS[form], 3), draw(3), draw(2, 2), draw(4), *draw(2), intervals
    )


def rates_of(world, name):
    others = {x: getattr(world, x) for x in ("survival", "initial", "moving", "leaving")}
    return others | {name: world.rate, "detection": world.detection.ravel()}


def world_at(model, form, name, coefficients):
    own = {k: x.values(coefficients) for k, x in definition_of(model).likelihood.rates.items()}
    return World(
        form, own[name], own["survival"], own["detection"].reshape(2, 2), own["initial"],
        own["moving"][0], own["leaving"][0], list(model.histories.intervals),
    )  # fmt: skip


def some_point(likelihood, seed):
    point = np.random.default_rng(seed).normal(0, 0.4, (1, likelihood.n_coefficients))
    return likelihood.with_room_to_grow(point, np.eye(point.size))[0]


def census_at(model, coefficients):
    none = np.zeros((0, coefficients.shape[-1]))
    return Abundance(
        CountingInputs(definition_of(model), coefficients, none, none, lambda: None, 1), None
    )


@pytest.mark.parametrize("intervals", [[1, 1, 1], [0.5, 2, 1]])
@pytest.mark.parametrize("form", FORMS)
def test_the_likelihood_is_the_sum_over_whole_lives(form, intervals):
    model, name = declare(form, intervals)
    for seed in range(3):
        world = random_world(form, intervals, seed)
        expected = [np.log(world.lives(ENDS.get(x, x))[0] / world.seen()) for x in RECORDS["ch"]]
        found = model.log_likelihood(rates_of(world, name), pointwise=True)
        assert found == pytest.approx(expected, abs=1e-11)

    likelihood = definition_of(model).likelihood
    for each in (likelihood, with_full_likelihood(definition_of(model), None).likelihood):
        point = some_point(likelihood, 1)
        slopes = gradient_by_differences(lambda x, f=each: f.value_and_gradient(x)[0], point)
        assert each.value_and_gradient(point)[1] == pytest.approx(slopes, abs=1e-6)


def test_an_occasion_with_no_survey_catches_no_unmarked_animal():
    records = pd.DataFrame({"ch": ["a.ub", "0.0a", "0.b0"]})
    model, name = declare("recruits", [1, 1, 1], records)
    world = random_world("recruits", [1, 1, 1], 0)
    world.unsurveyed = (1,)
    expected = sum(np.log(world.lives(x)[0] / world.seen()) for x in records["ch"])
    assert model.log_likelihood(rates_of(world, name)) == pytest.approx(expected, abs=1e-11)


def test_growth_below_survival_is_impossible():
    model, name = declare("growth", [1, 1, 1])
    assert (
        model.log_likelihood(rates_of(random_world("growth", [], 0), name) | {name: 0.1}) == -np.inf
    )


@pytest.mark.parametrize("form", FORMS)
def test_expected_numbers_are_the_total_times_the_chance_of_being_there_less_losses(form):
    model, name = declare(form, [0.5, 2, 1])
    point = some_point(definition_of(model).likelihood, 2)
    world, census = world_at(model, form, name, point), census_at(model, point)
    total = RECORDS["freq"].sum() / world.seen()
    whole = total * world.lives("....")[1]
    left = whole.copy()
    left[2:] -= 2 * world.lives("ub..")[1][2:] + world.lives("0a..")[1][2:]
    expected = np.column_stack([left[:, :3], left[:, :3].sum(axis=1)])
    assert list(census.table["state"][:5]) == ["all", "A", "B", "away", "all"]
    assert list(census.expected["estimate"]) == pytest.approx([total, *expected.ravel()])

    rates = census.turnover.set_index(["removals", "parameter"])["estimate"].sort_index()
    assert list(rates["none", name]) == pytest.approx(world.rate)
    assert list(rates["none", "entry"]) == pytest.approx(world.joiners()[1:])
    growth = (expected[1:, -1] / expected[:-1, -1]) ** (1 / np.array(world.intervals))
    assert list(rates["subtracted", "growth"]) == pytest.approx(growth)
    for other in set(FORMS) - {"popan"}:  # each form's rates give the same population
        world.form, world.rate = other, rates["none", other].to_numpy()
        assert world.joiners()[1:] == pytest.approx(list(rates["none", "entry"]))


@pytest.mark.slow
def test_drawn_numbers_follow_the_seen_and_a_negative_binomial_number_unseen():
    model, name = declare("popan", [1, 1, 1])
    point, n = some_point(definition_of(model).likelihood, 3), 3000
    world, m = world_at(model, "popan", name, point), RECORDS["freq"].sum()
    odds = (1 - world.seen()) / world.seen()
    expected = m * odds * world.lives("0000")[1]
    for x in RECORDS.itertuples():
        own = x.freq * world.lives(ENDS.get(x.ch, x.ch))[1]
        own[2:] *= not x.lost
        expected += own
    expected = [m * (1 + odds), *np.column_stack([expected[:, :3], expected[:, :3].sum(1)]).ravel()]
    draws = census_at(model, np.tile(point, (1, n, 1))).draws().values
    assert (np.abs(draws.mean(axis=0) - expected) <= 4 * draws.std(axis=0) / n**0.5).all()
    assert draws[:, 0].var() == pytest.approx(m * odds / world.seen(), rel=0.12)


@pytest.mark.slow
def test_simulated_histories_come_as_often_as_their_lives_say():
    world, n = random_world("seniority", [0.5, 2, 1], 4), 40_000
    by = lambda key, labels, x: {"by": key, "value": dict(zip(labels, x, strict=True))}  # noqa: E731
    values = {
        "seniority": by("time", [1, 1.5, 3.5], world.rate),
        "initial": by("time", [1, 1.5, 3.5, 4.5], world.initial),
        "survival": by("state", ["A", "B", "away"], world.survival),
        "detection": [
            by("marked", ["no", "yes"], x) | {"where": f"state == '{state}'"}
            for state, x in zip("AB", world.detection, strict=True)
        ],
        "moving": world.moving,
        "leaving": world.leaving,
    }
    animals, truth = bd.simulate(
        FAMILY | {"entry": "seniority"}, [{"population": n}], values,
        n_occasions=4, intervals=world.intervals, seed=1,
    )  # fmt: skip
    counts = animals.to_frame().filter(like="occasion").sum(axis=1).value_counts()[:25]
    expected = np.array([n * world.lives(x)[0] for x in counts.index])
    assert (np.abs(counts - expected) < 4 * expected**0.5).all()
    numbers = truth[(truth["parameter"] == "abundance") & truth["state"].notna()]["truth"]
    expected = n * world.lives("....")[1][:, :3].ravel()
    assert (np.abs(numbers - expected) <= 4 * expected**0.5).all()


@pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")
def test_growth_at_its_lower_limit_has_the_maximum_and_errors_of_popan():
    entry = {"by": "time", "value": {1: 0.3, 2: 0, 3: 0.2}}
    values = {"survival": 0.7, "detection": 0.5, "entry": entry}
    family = {"name": "cjs", "entry": "popan"}
    birds, _ = bd.simulate(family, [{"population": 400}], values, n_occasions=4, seed=3)
    popan = bd.Model(family, birds, {"entry": "time"}).maximize(starts=2)
    assert "on the boundary" in set(popan.summary()["note"]), "these data do not test the limit"
    growth = bd.Model(family | {"entry": "growth"}, birds, {"growth": "time"}).maximize(starts=1)
    assert growth.statistics["aic"] == pytest.approx(popan.statistics["aic"], abs=1e-5)
    figures = ["estimate", "sd"]
    assert growth.summary()[figures][2:].values == pytest.approx(
        popan.turnover().query("parameter == 'growth'")[figures].values, rel=1e-3
    )
    assert any("lower limit" in x for x in growth.warnings)
    assert not any("converge" in x for x in growth.warnings)


@pytest.mark.parametrize(
    ("family", "formulas", "message"),
    [
        ({}, {"survival": "age"}, "their 'age' is not known"),
        ({}, {"survival": "cohort"}, "their 'cohort' is not known"),
        ({}, {"survival": "since_marking"}, "their 'since_marking' is not known"),
        ({}, {"detection": "(1|id)"}, "their 'id' is not known.*use mixture"),
        ({}, {"detection": "mass"}, "their 'mass' is not known"),
        ({}, {"detection": "mi(sex)"}, r"cannot be combined with mi\(sex\)"),
        ({"tag_loss": True}, {}, "cannot be combined with tag loss"),
        ({"recovery": True}, {}, "reports of the dead"),
        ({"name": "offspring"}, {}, "the dead have events too"),
        ({"name": "closed"}, {}, "nobody enters a closed population"),
        ({"entry": "pradel"}, {}, "'popan', 'recruits', 'seniority' or 'growth'"),
    ],
)
def test_what_the_unmarked_cannot_have_is_refused(family, formulas, message):
    table = pd.DataFrame({"ch": ["110", "011", "101"], "sex": ["f", "m", None]})
    birds = bd.read_histories(table.assign(mass_1=1.0, mass_2=2.0, mass_3=[1.0, 2, 3]))
    with pytest.raises(bd.BayesdemogError, match=message):
        bd.Model({"name": "cjs", "entry": "popan"} | family, birds, formulas)


def test_late_entry_is_refused():
    with pytest.raises(bd.BayesdemogError, match="late entry"):
        bd.Model("closed", bd.read_histories(pd.DataFrame({"ch": ["110", ".11"]})))
    birds = bd.read_histories(pd.DataFrame({"ch": ["120", "022", "201"]})).select(
        entry_events=["2"]
    )
    with pytest.raises(bd.BayesdemogError, match="late entry"):
        bd.Model({"name": "multistate", "entry": "popan"}, birds)
