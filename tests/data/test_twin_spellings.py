"""Each spelling of a kind of data works as a family, a format and a layout, if one does."""

import pandas as pd
import pytest

import bayesdemog as bd
from bayesdemog.analysis.commands import inspect
from bayesdemog.analysis.files import load_data
from bayesdemog.families import resolve_family
from bayesdemog.families.builtin import Data

KNOWN_FATE = ("known_fate", "known-fate", "known_fates", "known-fates")
NEST = ("nest", "nests")
RECOVERY = ("recovery", "recoveries")
M_ARRAY = ("m-array", "m_array")
LIVE_DEAD = ("live-dead", "live_dead")

SPELLS = "entered,last_alive,fate\n1,2,dead\n1,3,alive\n"
VISITS = "nest,date,status\na,1,active\na,4,failed\nb,1,active\nb,4,active\n"
RINGS = "released,found_dead\n2001,2002\n2001,\n2002,\n"
ARRAY = "release,2002,2003,never\n2001,11,2,9\n2002,0,24,36\n"


@pytest.mark.parametrize("twins", [KNOWN_FATE, NEST, RECOVERY])
def test_as_a_family(twins):
    for name in twins:
        assert resolve_family(name, Data(["1"])).name == twins[0]
        assert resolve_family({"name": name}, Data(["1"])).name == twins[0]


@pytest.mark.parametrize(("twins", "kind"), [(KNOWN_FATE, "known-fate"), (LIVE_DEAD, "live-dead")])
def test_as_a_format(twins, kind, tmp_path):
    pd.DataFrame({"ch": ["101010", "101100"]}).to_csv(tmp_path / "pairs.csv", index=False)
    for name in twins:
        records, _ = load_data({"path": "pairs.csv", "format": name}, tmp_path)
        assert records.kind == kind


@pytest.mark.parametrize("name", KNOWN_FATE)
def test_as_the_format_of_a_table_of_that_kind(name, tmp_path):
    (tmp_path / "spells.csv").write_text(SPELLS)
    assert bd.read_histories(tmp_path / "spells.csv", format=name).n_animals == 2


@pytest.mark.parametrize(
    ("twins", "text", "layout", "kind"),
    [
        (KNOWN_FATE, SPELLS, "known-fates", "known-fate"),
        (NEST, VISITS, "nests", "nest"),
        (RECOVERY, RINGS, "recoveries", "recoveries"),
        (M_ARRAY, ARRAY, "m-array", "m-array"),
    ],
)
def test_as_a_layout_in_a_file_and_on_the_command_line(twins, text, layout, kind, tmp_path):
    (tmp_path / "data.csv").write_text(text)
    for name in twins:
        records, _ = load_data({"path": "data.csv", "layout": name}, tmp_path)
        assert records.kind == kind
        assert inspect(tmp_path / "data.csv", [f"layout={name}"])["layout"] == layout


def test_a_name_that_is_no_twin_is_refused_as_it_was_written():
    with pytest.raises(bd.BayesdemogError, match="no family 'm_array'"):
        resolve_family("m_array", Data(["1"]))
    with pytest.raises(bd.BayesdemogError, match="not 'nests'"):
        bd.read_histories(pd.DataFrame({"ch": ["1010"]}), format="nests")
