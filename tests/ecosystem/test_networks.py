"""Qualitative networks, against the algebra of small ones and the shipped reconstruction."""

import json

import numpy as np
import pandas as pd
import pytest
import shipped
from hypothesis import given
from hypothesis import strategies as st

import bayesdemog as bd


def links(*rows, **options):
    return [dict(zip(("from", "effect", "to"), row.split(), strict=True)) | options for row in rows]


def signs(table):
    """Give each response, if it is certain."""
    return "".join("+-0"[row.argmax()] if row.max() == 1 else "?" for row in table.to_numpy())


@given(st.integers(2, 6), st.data())
def test_a_change_rises_through_a_food_chain_and_alternates_below(n, data):
    chain, k = (
        bd.Network(links(*(f"{i} feeds {i + 1}" for i in range(n - 1)))),
        data.draw(st.integers(0, n - 1)),
    )
    expected = "".join("+" if i >= k or (k - i) % 2 == 0 else "-" for i in range(n))
    assert signs(chain.press(str(k), draws=50, seed=1)) == expected


def test_a_predator_that_does_not_limit_itself_takes_the_whole_gain():
    assert (
        signs(
            bd.Network(links("prey feeds predator"), unlimited=["predator"]).press("prey", seed=1)
        )
        == "0+"
    )


def test_competitors_are_stable_half_the_time():
    network = bd.Network(links("a - b", "b - a"))
    table = network.press("a", seed=1)
    assert signs(table) == "+-"
    assert table.attrs["stable"] == pytest.approx(0.5, abs=0.015)
    matrices = network.sample(seed=1).values
    assert (matrices[:, 0, 0] * matrices[:, 1, 1] > matrices[:, 0, 1] * matrices[:, 1, 0]).all()


def test_opposed_paths_have_the_odds_of_their_products():
    # c rises if w(c, a) w(b, b) > w(c, b) w(b, a), and the two sides are alike.
    network = bd.Network(links("a + b", "b - c", "a + c"))
    assert network.press("a", draws=10_000, seed=1)["positive"]["c"] == pytest.approx(0.5, abs=0.02)
    known = bd.Network(links("a + b", "b - c", "a + c", "c + d")).press(
        "a", observed={"c": -1}, seed=1
    )
    assert signs(known) == "++--"
    assert known.attrs["consistent"] == pytest.approx(0.5, abs=0.02)


def test_an_uncertain_link_is_there_half_the_time_with_all_that_it_brings():
    network = bd.Network(links("prey feeds predator", uncertain=True, strengthened_by="ice"))
    matrices = network.sample(4000, seed=1)
    present = [
        matrices.sel({"from": a, "to": b}).values != 0
        for a, b in (("prey", "predator"), ("predator", "prey"), ("ice", "prey"))
    ]
    assert (present == present[0]).all()
    assert present[0].mean() == pytest.approx(0.5, abs=0.03)


def test_a_modifier_acts_on_both_ends_once():
    rows = [{"from": ["krill", "fish"], "to": "seals", "effect": "feeds", "weakened_by": "ice"}]
    effects = bd.Network(rows).effects().query("`from` == 'ice'")
    assert dict(zip(effects["to"], effects["sign"], strict=True)) == {
        "seals": -1,
        "krill": 1,
        "fish": 1,
        "ice": -1,
    }
    assert len(effects) == 4


def test_the_reconstructed_webs(cli, tmp_path):
    status, out, _ = cli("run", shipped.model_file("southern_ocean_network"), "--out", "n")
    assert (status, "Reconstructed" in out) == (0, True)
    found = {
        k: x["responses"]
        for k, x in json.loads((tmp_path / "n/summary.json").read_text())["networks"].items()
    }
    expected = {
        "pelagic fish": {"2": 7, "3a": 5, "3b": 79, "4a": 13, "4b": 75},
        "top predators": {"3a": 48, "3b": 26},
        "colony breeders": {"4a": 58, "4b": 22},
        "pelagic predators": {"4a": 12, "4b": 73},
    }
    for node, row in expected.items():
        for name, percent in row.items():
            error = np.sqrt(2 * percent * (100 - percent) / 1000)  # both are from 1,000 matrices
            assert 100 * found[name][node]["positive"] == pytest.approx(percent, abs=3 * error)
    assert found["1"]["nutrients"]["zero"] == found["2"]["nutrients"]["zero"] == 1


def test_a_file_a_frame_and_a_list_are_the_same_network(write):
    text = "A food web\nFrom;To;Effect;Uncertain;strengthened_by\n"
    text += "krill;seals;feeds;;ice\nice;krill;+;yes;\nseals;ice;-1;;\n"
    rows = (
        links("krill feeds seals", strengthened_by="ice")
        + links("ice + krill", uncertain=True)
        + links("seals - ice")
    )
    expected = bd.Network(rows).effects()
    for source in (write("web.csv", text), pd.DataFrame(rows)):
        pd.testing.assert_frame_equal(bd.Network(source).effects(), expected)
    with pytest.raises(bd.BayesdemogError, match=r"web\.csv, line 4: the effect is 'up'"):
        bd.Network(write("web.csv", text.replace("+", "up")))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: bd.Network(links("a + a", "a + b")).press("a"),
            "almost never stable: 0 of 20,000",
        ),
        (
            lambda: bd.Network(links("a + b")).press("a", observed={"b": -1}),
            "almost never gives the observed",
        ),
        (
            lambda: bd.Network(links("a + b", "a feeds b")),
            "link 2: the effect of a on b is in link 1",
        ),
        (lambda: bd.Network(links("a + b", "B + c")), "differ only in case"),
        (lambda: bd.Network(links("a + b", uncertian=True)), "Did you mean 'uncertain'"),
        (lambda: bd.Network(links("krill + b")).press("kril"), "Did you mean 'krill'"),
        (lambda: bd.Network([{"from": "a", "effect": "+"}]), "from or to is missing"),
    ],
)
def test_mistakes_are_explained(call, message):
    with pytest.raises(bd.BayesdemogError, match=message):
        call()
