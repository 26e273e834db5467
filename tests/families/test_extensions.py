"""Tag loss, mixtures and trap dependence on any family, against sums written out here."""

from collections import Counter
from itertools import product

import numpy as np
import oracle
import pandas as pd
import pytest
from birds import histories
from oracle import Animal, Oracle, gradient_by_differences
from random_models import draw_case
from scipy import stats

import bayesdemog as bd

G, G_LAST, RETAG, SINGLE = 0.2, 0.35, 0.4, 0.3
SHARES = [0.2, 0.5, 0.3]
FORMS = ["independent", "stepwise", "dependent"]


def rate(name, variables):
    """Give a rate that depends on the hidden class and on the last occasion's sighting."""
    own = {"tag_loss": G, "last_tag_loss": G_LAST, "retagging": RETAG, "single_tagged": SINGLE}
    own |= {"share_1": SHARES[0], "share_2": SHARES[1]}
    if name in own:
        return own[name]
    level = int(variables.get("mixture", 1)) * (name in ("survival", "p"))
    is_aware = name == "p" and variables.get("previous") == "seen"
    return 0.1 + 0.03 * len(name) % 0.1 + 0.03 * level + 0.06 * is_aware


def tag_matrix(form, interval):
    """From two, one and no tags to the same."""
    g, last = (1 - (1 - x) ** interval for x in (G, G_LAST if form == "dependent" else G))
    two = [1 - g, g, 0] if form == "stepwise" else [(1 - g) ** 2, 2 * g * (1 - g), g**2]
    return np.array([two, [0, 1 - last, last], [0, 0, 1]])


def written_out(case, events, form, has_classes, has_traps):
    """Run a dense filter over (tags, state), for each class in turn."""
    family, plain = case.family, Animal([x.rstrip("sr") for x in events])
    total = 0.0
    for level, share in enumerate(SHARES if has_classes else [1], 1):
        before = ["missed"] + ["missed" if x in "0." else "seen" for x in events[:-1]]
        plain.traits = {"mixture": level, "previous": before if has_traps else "missed"}
        base = Oracle(family, rate, case.intervals)

        def marks(code):
            return np.array([1, 0, 0] if "s" not in code else [0, 1, 0], float)

        def retagging(code):
            return RETAG if code.endswith("r") else 1 - RETAG if "s" in code else 1

        weights = np.outer(marks(events[0]), base.start(plain))
        if form and "initial" in family:
            weights *= retagging(events[0]) * (SINGLE if "s" in events[0] else 1 - SINGLE)
        for t, code in enumerate(events[1:], 1):
            if events[t - 1].endswith("r"):
                weights = weights[[1, 0, 2]]
            tags = tag_matrix(form, case.intervals[t - 1]) if form else np.eye(3)
            weights = tags.T @ weights @ base.matrix("transition", plain, t - 1)
            if code != ".":
                seen = base.matrix("observation", plain, t)[:, family["events"].index(code[0])]
                if code == "0":
                    weights[:2] *= seen
                else:
                    weights *= np.outer(marks(code), seen) * retagging(code)
        total += share * weights.sum()
    return total


def extended(seed):
    """Give a model of all possible histories under a random family, and their probabilities."""
    case, base, rng = draw_case(seed, complete=True)
    while "p" not in base.family.parameters or len(case.intervals) > 2 + (seed % 4 == 0):
        seed += 1000
        case, base, rng = draw_case(seed, complete=True)
    form = [*FORMS, None][seed % 4 - 1]
    has_classes, has_traps = (bool(x) for x in rng.integers(2, size=2))
    has_classes |= not (form or has_traps)

    def variants(code):
        return [code, f"{code}s", f"{code}sr"] if form and code not in "0." else [code]

    rows = [row for x in case.animals for row in product(*map(variants, x.events))]
    chances = np.array([written_out(case, row, form, has_classes, has_traps) for row in rows])
    rows = [row for row, chance in zip(rows, chances, strict=True) if chance > 0]
    family = case.family | {"trap_dependence": has_traps}
    if form:
        family["tag_loss"] = {"form": form, "retagging": True, "single_tagged": True}
    if has_classes:
        family["mixture"] = {"classes": 3, "ordered_by": "survival"}
    terms = ["mixture"] * has_classes + ["previous"] * has_traps
    formulas = {"survival": "mixture" if has_classes else "1", "p": ":".join(terms) or "1"}
    model = bd.Model(family, oracle.read([Animal(list(x)) for x in rows], case.intervals), formulas)
    rates = {
        name: [rate(name, row) for row in model.design(name).to_dict("records") or [{}]]
        for name in model.family.parameters
    }
    return model, rates, chances[chances > 0]


@pytest.mark.parametrize("seed", range(32))
def test_extensions_of_random_families_equal_a_filter_written_out(seed):
    model, rates, expected = extended(seed)
    assert np.exp(model.log_likelihood(rates, pointwise=True)) == pytest.approx(expected, rel=1e-9)
    evaluate = model._definition.likelihood.value_and_gradient
    point = np.random.default_rng(seed).normal(size=model._definition.likelihood.n_coefficients)
    differences = gradient_by_differences(lambda x: evaluate(x)[0], point)
    assert evaluate(point)[1] == pytest.approx(differences, rel=1e-5, abs=1e-5)


def test_simulation_follows_the_likelihood_with_all_three_extensions():
    family = {"name": "cjs", "mixture": 2, "trap_dependence": True}
    family |= {"tag_loss": {"form": "dependent", "retagging": True}}
    detection = [
        {"by": "mixture", "value": {1: 0.3, 2: 0.7}},
        {"where": "previous == 'seen'", "add": 1},
    ]
    values = {"survival": 0.9, "detection": detection, "share_1": 0.4, "tag_loss": G}
    values |= {"last_tag_loss": G_LAST, "retagging": RETAG}
    formulas = {"detection": "mixture + previous"}
    n = 40_000
    birds, truth = bd.simulate(
        family, [{"numbers": {1: n}}], values, n_occasions=5, intervals=[1, 2, 1, 1],
        no_survey=[4], formulas=formulas, seed=1,
    )  # fmt: skip
    counts = Counter(map(",".join, birds.to_frame().filter(like="occasion").to_numpy()))
    model = bd.Model(family, histories(*counts, intervals=[1, 2, 1, 1]), formulas)
    rates = dict(list(truth.groupby("parameter")["truth"]))
    expected = n * np.exp(model.log_likelihood(rates, pointwise=True))
    assert expected.sum() == pytest.approx(n, rel=1e-3)
    assert stats.chisquare(list(counts.values()), expected * n / expected.sum()).pvalue > 0.001


def test_a_multistate_family_finds_its_states_behind_the_codes_for_tags():
    tags = {"one_tag": {"A": "a"}, "retagging": True}
    model = bd.Model({"name": "multistate", "tag_loss": tags}, histories("A,ar,B", "Bs,Bsr,A"))
    assert model.family.events == ("0", "A", "B", "a", "Bs", "ar", "Bsr")


def mixed(classes=(0.2, 0.8), n=1500, seed=1):
    values = {
        "survival": 0.85,
        "detection": {"by": "mixture", "value": dict(enumerate(classes, 1))},
    }
    values |= {f"share_{k}": 1 / (len(classes) + 1) for k in range(1, len(classes))}
    family = {"name": "cjs", "mixture": len(classes)}
    releases = [{"numbers": {1: n}, "covariates": {"sex": ["f", "m"]}}]
    return family, bd.simulate(family, releases, values, n_occasions=12, seed=seed).histories


@pytest.mark.parametrize(
    "formula", ["mixture", "mixture + time", "mixture * sex", "0 + mixture + sex"]
)
@pytest.mark.parametrize("seed", [0, 1])
def test_maximum_likelihood_puts_the_classes_in_order(formula, seed):
    family, birds = mixed(classes=(0.8, 0.2))  # the wrong way round, so the first share is 2/3
    fit = bd.Model(family, birds, {"detection": formula}).maximize(starts=2, seed=seed)
    detection = fit.rates("detection")
    assert (detection.diff("mixture") > 0).all()
    assert [float(x.mean()) for _, x in detection.groupby("mixture")] == pytest.approx(
        [0.2, 0.8], abs=0.04
    )
    assert float(fit.rates("share_1")) == pytest.approx(2 / 3, abs=0.05)


def test_an_order_that_binds_is_reported():
    # Males are all alike, and more regular than chance, so their classes would cross if free.
    family, birds = mixed()
    table = birds.to_frame().drop(columns="id")
    males = table["sex"] == "m"
    table.loc[males, table.filter(like="occasion").columns] = ["1", "0"] * 6
    model = bd.Model(family, bd.read_histories(table), {"detection": "mixture * sex"})
    with pytest.warns(bd.BayesdemogWarning, match="ordered classes have the same rate"):
        fit = model.maximize(starts=1)
    assert len(fit.warnings) == 1
    assert float(fit.rates("detection").sel(sex="m").diff("mixture")[0]) == pytest.approx(
        0, abs=1e-9
    )


@pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")
def test_nuts_draws_ordered_priors_as_order_statistics():
    # One interval says next to nothing of rates that follow it, so the posterior is the prior.
    family = {"name": "cjs", "mixture": 3}
    birds = bd.read_histories(pd.DataFrame({"ch": ["10", "10"], "sex": ["f", "m"]}))
    model = bd.Model(
        family,
        birds,
        {"detection": {"sex == 'f'": "mixture", "sex == 'm'": "1 + mixture"}},
        fixed=[{"parameter": "survival", "value": 1e-9}],
        priors={"detection": {"sex == 'm'/mixture": {"dist": "Normal", "sigma": 1}}},
    )
    assert "ordered" in repr(model)
    fit = model.sample(seed=1, progress=False)
    draws = fit.rates("detection").stack(sample=("chain", "draw"))
    assert (draws.diff("mixture") > 0).all()
    assert list(draws.sel(when="sex == 'f'").mean("sample")) == pytest.approx(
        [0.25, 0.5, 0.75], abs=0.02
    )
    contrasts = fit.coefficients().query("term.str.contains(\"'m'/mixture\")")["estimate"]
    sizes = np.sort(abs(np.random.default_rng(0).normal(size=(10**5, 2)))).mean(axis=0)
    assert list(contrasts) == pytest.approx(sizes, abs=0.05)


@pytest.mark.parametrize(
    ("options", "formulas", "message"),
    [
        ({"mixture": 2}, {"survival": "mixture"}, "ordered by detection.*set ordered_by"),
        ({"mixture": {"ordered_by": "survivl"}}, {}, "Did you mean 'survival'"),
        ({"mixture": 1}, {}, "family.mixture: .*2"),
        ({"trap_dependence": True}, {}, 'detection = "previous"'),
        ({"tag_loss": "linked"}, {}, "family.tag_loss.form"),
        ({"tag_loss": {"one_tag": {"2": "3"}}}, {}, "one_tag: '2' is not an event"),
        ({"tag_loss": {"one_tag": {"1": "1"}}}, {}, "would stand for two events"),
        ({"tag_loss": {"retagged": {"1": "3"}}}, {}, "set retagging = true"),
        ({}, {"survival": "tags"}, "there is no variable 'tags'"),
    ],
)
def test_mistakes_are_explained(options, formulas, message):
    with pytest.raises(bd.BayesdemogError, match=message):
        bd.Model({"name": "cjs"} | options, histories("110", "101"), formulas)


def test_a_second_tag_cannot_come_back_without_retagging():
    with pytest.raises(bd.BayesdemogError, match=r"impossible on occasion 3.*'1' after 1 1s"):
        bd.Model({"name": "cjs", "tag_loss": True}, histories("1,1s,1"))


def test_an_extended_fit_reopens(tmp_path):
    family, birds = mixed()
    fit = bd.Model(family | {"trap_dependence": True}, birds, {"detection": "mixture + previous"})
    fit = fit.maximize(starts=1)
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(bd.load_fit(tmp_path / "fit.nc").summary(), fit.summary())
