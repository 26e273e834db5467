"""The families of the published studies, against likelihoods written out from their papers."""

import zlib
from itertools import product

import numpy as np
import pandas as pd
import papers
import pytest
from birds import histories

import bayesdemog as bd

MARION = {"M": ["breeder", "nonbreeder"], "U": ["breeder"], "E": ["breeder"]}


def read(rows, **options):
    return histories(*(",".join(row) for row in rows), start=0, **options)


def arbitrary(name, **labels):
    """Give a probability that differs with every label, and is small enough to share a row."""
    key = repr((name, sorted((k, str(x)) for k, x in labels.items())))
    return 0.05 + 0.4 * zlib.crc32(key.encode()) / 2**32


def likelihoods(model, rate):
    rates = {
        name: [rate(name, **row) for row in model.design(name).to_dict("records") or [{}]]
        for name in model.family.parameters
    }
    return np.exp(model.log_likelihood(rates, pointwise=True))


def possible(rows, reference):
    chances = np.array([reference(row) for row in rows])
    return [row for row, x in zip(rows, chances, strict=True) if x > 0], chances[chances > 0]


def test_the_worked_histories_of_schwarzs_table_s3():
    s, g, r, m, d, retagging = 0.9, 0.1, 0.7, 0.2, 0.4, 0.6
    p = papers.table_s2(s, g, g, r, m, m, d, d)
    assert p[1, 1] == pytest.approx(s * (1 - g) ** 2 * (1 - m) * r)
    unseen = [4, 8, 9, 10]

    def vanishes(state):
        return (p[state, unseen] @ np.linalg.matrix_power(p[np.ix_(unseen, unseen)], 2)).sum()

    model = bd.Model("colony", histories("1,2,5r,2,1", "1,2,0,2,1", "1,1,0,0,0", "1,6,0,0,0"))
    rates = {"survival": s, "tag_loss": g, "reproduction": r, "detection": d}
    rates |= {"emigration": m, "returning": m, "retagging": retagging}
    assert np.exp(model.log_likelihood(rates, pointwise=True)) == pytest.approx(
        [
            p[1, 2] * p[2, 5] * p[1, 2] * p[2, 1] * retagging,
            p[1, 2] * p[2, 4] * p[4, 2] * p[2, 1],
            p[1, 1] * vanishes(1),
            p[1, 6] * vanishes(6) * (1 - retagging),
        ],
        rel=1e-12,
    )


@pytest.mark.parametrize("form", ["independent", "dependent"])
def test_every_short_colony_history_follows_table_s2(form):
    seen = ["1", "2", "3", "5", "6", "7", "5r", "6r", "7r"]

    def matrix(t, has_bred):
        bred = "yes" if has_bred else "no"
        last = "last_tag_loss" if form == "dependent" else "tag_loss"
        return papers.table_s2(
            *(arbitrary(x, time=t) for x in ("survival", "tag_loss", last, "reproduction")),
            *(arbitrary(x, bred=bred) for x in ("emigration", "returning")),
            *(arbitrary("detection", tags=n) for n in (2, 1)),
        )

    rows = list(product(["1", "2", "3", "6", "7r"], *[["0", *seen]] * 3))
    rows, expected = possible(rows, lambda row: papers.schwarz_annual(row, matrix))
    formulas = {"emigration": "bred", "returning": "bred", "detection": "tags"}
    formulas |= dict.fromkeys(["survival", "tag_loss", "reproduction"], "time")
    formulas |= {"last_tag_loss": "time"} if form == "dependent" else {}
    model = bd.Model({"name": "colony", "tag_loss": form}, read(rows), formulas)
    k = arbitrary("retagging")
    factors = [
        np.prod([k if x.endswith("r") else 1 - k for x in row[1:] if x[0] in "567"]) for row in rows
    ]
    assert len(rows) > 2000
    assert likelihoods(model, arbitrary) == pytest.approx(expected * factors, rel=1e-10)


def test_offspring_follow_the_daily_model():
    rows = list(product("1", *["012"] * 5))
    s, q = ([arbitrary(name, time=t) for t in range(6)] for name in ("survival", "detection"))
    expected = [
        papers.schwarz_daily(
            row, s, q, *(arbitrary(f"{x}_detection", id=i) for x in ("mother", "bereaved"))
        )
        for i, row in enumerate(rows, 1)
    ]
    formulas = {"survival": "time", "detection": "time"}
    formulas |= dict.fromkeys(["mother_detection", "bereaved_detection"], "(1|id)")
    found = likelihoods(bd.Model("offspring", read(rows), formulas), arbitrary)
    assert found == pytest.approx(expected, rel=1e-10)


def test_the_history_1123_of_desprezs_chapter_2():
    sj, sa, psi, pj, pa, bj, ba = 0.8, 0.9, 0.3, 0.5, 0.7, 0.6, 0.85
    second = sj * (1 - psi) * pj * bj
    still_juvenile = second * sj * (1 - psi) * pj * (1 - bj) * sj * psi * pa * ba
    already_adult = second * sj * psi * pa * (1 - ba) * sa * pa * ba
    rates = {"survival": [sj, sa], "detection": [pj, pa], "assignment": [bj, ba]}
    model = bd.Model("recruitment", histories("1123"), dict.fromkeys(rates, "state"))
    assert np.exp(model.log_likelihood(rates | {"recruitment": psi})) == pytest.approx(
        still_juvenile + already_adult, rel=1e-12
    )


@pytest.mark.parametrize(
    ("chapter", "family"), [(2, "recruitment"), (3, "first_breeding"), (4, "intermittent_breeding")]
)
def test_every_short_history_follows_desprezs_matrices(chapter, family):
    rows = list(product("1", *["01234"[: 4 + (chapter == 4)]] * 4))
    rows, expected = possible(rows, lambda row: papers.desprez(chapter, row, arbitrary))
    names = bd.Model(family, histories("10")).family.parameters
    formulas = dict.fromkeys(names, "state:C(age)") | {"recruitment": "C(age)"}
    found = likelihoods(bd.Model(family, read(rows), formulas), arbitrary)
    assert found == pytest.approx(expected, rel=1e-10)
    assert found.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("periods", "first", "event"),
    [
        (MARION, "breeder", "U"),
        (MARION | {"M": ["prebreeder", "breeder", "nonbreeder"]}, "prebreeder", "M"),
        ({"A": ["breeder"]}, "breeder", "A"),
        (
            {"A": ["nonbreeder", "prebreeder"], "B": ["breeder"], "C": ["prebreeder"]},
            "prebreeder",
            "C",
        ),
        ({k: MARION["MU"[i % 2]] for i, k in enumerate("ABCDEFGHIJKLMN")}, "breeder", "B"),
    ],
)
def test_the_multievent_robust_design_with_any_periods(periods, first, event):
    rng = np.random.default_rng(0)

    def pattern():
        state = rng.choice(["prebreeder", "breeder", "nonbreeder"])
        return "".join(k for k in periods if state in periods[k] and rng.random() < 0.5) or "0"

    def rate(name, state="prebreeder", **labels):
        return arbitrary(name, state=state, **labels)

    rows = [(event, pattern(), pattern(), pattern()) for _ in range(100)]
    rows, expected = possible(rows, lambda row: papers.oosthuizen(row, first, periods, rate))
    family = {"name": "multievent_robust", "periods": periods, "prebreeders": first == "prebreeder"}
    formulas = {
        "survival": "state:time",
        "breeding": "state:time",
        "detection": "state:period:time",
    }
    formulas |= {"recruitment": "time"} if first == "prebreeder" else {}
    found = likelihoods(bd.Model(family, read(rows), formulas), rate)
    assert found == pytest.approx(expected, rel=1e-10)


def test_a_history_without_prebreeders_must_begin_with_a_breeder():
    with pytest.raises(bd.BayesdemogError, match="begins with 'M'"):
        bd.Model({"name": "multievent_robust", "periods": MARION}, histories("M,U"))


@pytest.mark.parametrize("sizes", [[2, 3, 2], [3, 3, 3, 3], [12, 4, 11]])
@pytest.mark.parametrize("emigration", ["random", "markovian", "none"])
def test_the_classic_robust_design(sizes, emigration):
    rng = np.random.default_rng(1)
    rows = [
        ["".join(rng.choice(["0", "1"], n) if rng.random() < 0.7 else "0" * n) for n in sizes]
        for _ in range(60)
    ]
    rows = [row for row in rows if "1" in "".join(row)]
    table = pd.DataFrame({"ch": ["".join(row) for row in rows]})
    model = bd.Model(
        {"name": "robust", "emigration": emigration},
        bd.read_histories(table, secondaries=sizes),
        {"detection": {"earlier == 'missed'": "period", "earlier == 'seen'": "1"}},
    )

    def rate(name, period=np.nan, when=None):
        return arbitrary(name, period=0 if pd.isna(period) else int(period))

    leave = 0 if emigration == "none" else rate("emigration")
    away = rate("staying_away") if emigration == "markovian" else leave
    p = [rate("detection", k + 1) for k in range(max(sizes))]
    begun = [row[next(t for t, x in enumerate(row) if "1" in x) :] for row in rows]
    expected = [
        papers.kendall(x, rate("survival"), leave, away, p, rate("detection")) for x in begun
    ]
    assert likelihoods(model, rate) == pytest.approx(expected, rel=1e-10)


def test_an_animal_lost_on_capture_has_no_later_secondary_occasions():
    table = pd.DataFrame({"ch": ["100010"], "freq": [-1]})
    model = bd.Model({"name": "robust", "huggins": False}, bd.read_histories(table, secondaries=3))
    rates = {"survival": 0.8, "emigration": 0.1, "detection": 0.3}
    assert np.exp(model.log_likelihood(rates)) == pytest.approx(0.8 * 0.9 * 0.7 * 0.3)


@pytest.mark.parametrize(
    ("family", "message"),
    [
        ("robust", "how many secondary occasions"),
        ({"name": "robust", "emigration": "markov"}, "family.emigration"),
        ("multievent_robust", "family.periods: this key is missing"),
        ({"name": "multievent_robust", "periods": {"M": ["breder"]}}, "Did you mean 'breeder'"),
        ({"name": "multievent_robust", "periods": {"a+b": ["breeder"]}}, "rename this period"),
        ({"name": "colony", "tagloss": False}, "Did you mean 'tag_loss'"),
    ],
)
def test_mistakes_in_options_are_explained(family, message):
    with pytest.raises(bd.BayesdemogError, match=message):
        bd.Model(family, histories("11"))
