"""The grammar, and the families that are declared in it."""

import numpy as np
import pytest
from birds import histories

import bayesdemog as bd

AGES = {
    "states": ["juvenile", "adult", "dead"],
    "events": [0, 1, 2],
    "first_state": {1: "juvenile", 2: "adult"},
    "transition": [
        {
            "juvenile": {"juvenile": "survival", "dead": "*"},
            "adult": {"adult": "survival", "dead": "*"},
        },
        {"juvenile": {"adult": "recruitment", "juvenile": "*"}},
    ],
    "observation": [{"juvenile": {1: "detection", 0: "*"}, "adult": {2: "detection", 0: "*"}}],
}
S, R, P = 0.8, 0.3, 0.6


def test_steps_apply_in_order():
    model = bd.Model(bd.Family(**AGES), histories("102"))
    found = model.log_likelihood({"survival": S, "recruitment": R, "detection": P})
    assert np.exp(found) == pytest.approx(S * (1 - P) * S * (R + (1 - R) * R) * P)


def test_a_key_may_list_several_labels():
    family = AGES | {"events": [0, 1], "first_state": {1: "juvenile"}}
    family["observation"] = [{"juvenile, adult": {1: "detection", 0: "*"}}]
    found = bd.Model(family, histories("11")).log_likelihood(
        {"survival": S, "recruitment": R, "detection": P}
    )
    assert np.exp(found) == pytest.approx(S * P)


def test_the_first_event_may_have_any_name():
    family = AGES | {"events": ["N", 1, 2]}
    family["observation"] = [
        {"juvenile": {1: "detection", "N": "*"}, "adult": {2: "detection", "N": "*"}}
    ]
    found = bd.Model(family, histories("N2N")).log_likelihood({"survival": S, "detection": P})
    assert np.exp(found) == pytest.approx(1 - S * P)


def test_a_detection_that_cancels_from_the_first_capture_is_no_parameter_there():
    family = {"name": "multievent", "unknown": "U"}
    model = bd.Model(family, histories("AUB", "U0A"), {"detection": "time", "assignment": "time"})
    assert list(model.design("detection")["time"]) == [2, 3]
    assert list(model.design("assignment")["time"]) == [1, 2, 3]


def test_multistate_states_can_be_named_and_include_one_never_observed():
    family = {"name": "multistate", "states": {"A": "north", "B": "south", "C": "east"}}
    model = bd.Model(family, histories("AB0", "B0A"), {"survival": "state"})
    assert list(model.design("survival")["state"]) == ["north", "south", "east"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"transition": [{"juvenil": {"adult": 1}}]},
            "step 1, row 'juvenil'.*Did you mean 'juvenile'",
        ),
        ({"transition": [{"adult": {"adlt": 1}}]}, "ends at 'adlt'.*Did you mean 'adult'"),
        ({"transition": [{"adult": {"adult": "s"}}]}, "exactly one cell as '\\*'"),
        ({"transition": [{"adult": {"adult": "*", "dead": "*"}}]}, "exactly one cell as '\\*'"),
        ({"transition": [{"adult": {"adult": 0.5, "dead": 0.4}}]}, "sum to 0.9"),
        ({"transition": [{"adult": {"adult": 1.5, "dead": "*"}}]}, "not a probability"),
        ({"transition": [{"adult": {"adult": "1 - s", "dead": "*"}}]}, "cannot name a parameter"),
        ({"transition": [{"adult": {"dead": 1}, "juvenile, adult": {"dead": 1}}]}, "two rows"),
        ({"transition": []}, "no step"),
        ({"observation": [{"adult": {"seen": "p", 0: "*"}}]}, "'seen', which is not an event"),
        ({"states": ["adult", "adult"]}, "repeated"),
        ({"states": [f"s{i}" for i in range(201)]}, "more than 200 states"),
        ({"first_state": {0: "adult"}}, "not an event of being seen"),
        ({"first_state": None}, "either first_state"),
        ({"initial": {"adult": "*"}}, "either first_state"),
        ({"first_state": None, "initial": {"adult": "share", "dead": "*"}}, "'dead' is never seen"),
        ({"per_unit_time": ["detection"]}, "only in transition rows"),
        ({"transitions": []}, "unknown key 'transitions'. Did you mean 'transition'"),
    ],
)
def test_a_faulty_declaration_is_explained(change, message):
    with pytest.raises(bd.BayesdemogError, match=message):
        bd.Model(AGES | change, histories("12"))


@pytest.mark.parametrize(
    ("family", "data", "message"),
    [
        ("CJS ", histories("11"), "Did you mean 'cjs'"),
        ("multievent", histories("123"), 'unknown = "3"'),
        ("cjs", histories("110", "1X0", start=1981), "no event 'X'.* row 2 .* occasion 1982"),
        (AGES, histories("122", "121"), "row 2 .* impossible on occasion 3: .* '1' after 1 2"),
        (
            AGES | {"first_state": {1: "juvenile"}},
            histories("02"),
            "occasion 2: it begins with '2'",
        ),
        (AGES, histories("122", intervals=[1, 2]), "per_unit_time"),
    ],
)
def test_a_family_that_does_not_suit_the_data_is_explained(family, data, message):
    with pytest.raises(bd.BayesdemogError, match=message):
        bd.Model(family, data)
