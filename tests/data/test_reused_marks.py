"""A collar that goes on to another animal does not make one animal of the two."""

import pandas as pd
import pytest

import bayesdemog as bd

SPELLS = {"entered": [1, 6, 1], "last_alive": [4, 9, 9], "fate": ["alive", "dead", "alive"]}


def test_a_collar_on_two_deer_is_asked_about_and_the_answer_parts_them():
    table = pd.DataFrame({"collar": [7, 7, 8], "deer": list("abc"), **SPELLS})
    with pytest.raises(bd.BayesdemogError, match='id="deer" if a collar went on'):
        bd.read_known_fates(table)
    assert bd.read_known_fates(table, id="deer").n_animals == 3
    assert bd.read_known_fates(table, id="collar").n_animals == 2


def test_a_collar_that_stays_on_its_deer_is_not():
    table = pd.DataFrame({"collar": [7, 7, 8], "deer": list("aac"), **SPELLS})
    assert bd.read_known_fates(table).n_animals == 2
