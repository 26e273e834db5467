"""Part of the histories, late entry, and the secondary occasions of a robust design."""

import numpy as np
import pandas as pd
import pytest
from birds import histories
from hypothesis import assume, given
from hypothesis import strategies as st

import bayesdemog as bd

SEALS = pd.DataFrame(
    {
        "id": list("abcde"),
        "ch": ["11201", "01002", "12000", "00110", "10200"],
        "freq": [1, 2, -1, 1, -1],
        "aged": [2003, None, 2003, None, 2002],
        "site": ["x", "y", "x", "y", "x"],
    }
)


def seals():
    return bd.read_histories(SEALS, start=2001, frequency="freq")


def spelt(found):
    return dict(
        zip(found._records.ids, found.to_frame().filter(like="occasion").sum(axis=1), strict=True)
    )


def test_each_animal_enters_at_its_first_sighting_from_its_own_occasion():
    late = seals().select(entry="Aged")
    assert spelt(late) == {"a": "00201", "b": "01002", "d": "00110", "e": "00200"}
    assert list(late.to_frame()["age_at_marking"]) == [2, 0, 0, 2]
    assert late.n_losses == 1
    assert late.notes[1:3] == (
        "2 animals enter late; their earlier sightings were left out.",
        "1 animals that have no sighting between their entry and the end were left out.",
    )


def test_a_span_of_occasions_some_animals_and_a_first_event():
    part = seals().select(
        where="site == 'x'", recode={2: "B"}, entry_events=["B"], entry=2002, end=2004
    )
    assert spelt(part) == {"a": "0B0", "c": "B00", "e": "0B0"}
    assert (list(part.occasions), part.codes) == ([2002, 2003, 2004], ("0", "B"))
    assert spelt(seals().select(where="cohort >= 2002")).keys() == {"b", "d"}


def test_a_loss_on_capture_whose_sighting_is_erased_becomes_censoring():
    table = seals().select(recode={2: 0}).to_frame().set_index("id")
    assert "lost" not in table
    assert list(table["censored"][["c", "e"]]) == ["2002", "2003"]


@pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")
@given(
    st.lists(st.tuples(st.text("01", min_size=6, max_size=6), st.booleans()), min_size=1),
    st.integers(1, 5),
    st.integers(2, 6),
)
def test_a_span_equals_reading_those_columns_alone(rows, entry, end):
    kept = [(ch, lost) for ch, lost in rows if "1" in ch[entry - 1 : end]]
    assume(kept and entry < end)
    whole = pd.DataFrame([row for row in rows if "1" in row[0]], columns=["ch", "lost"])
    part = pd.DataFrame(
        [(ch[entry - 1 : end], lost and "1" not in ch[end:]) for ch, lost in kept],
        columns=["ch", "lost"],
    )
    found = bd.read_histories(whole).select(entry=entry, end=end).to_frame()
    expected = bd.read_histories(part, start=entry).to_frame()
    pd.testing.assert_frame_equal(found.drop(columns="age_at_marking", errors="ignore"), expected)


def test_late_entry_removes_the_bias_of_knowing_only_the_survivors():
    values = {"survival": 0.75, "detection": 0.8}
    birds = bd.simulate("cjs", [{"numbers": {1: 6000}}], values, n_occasions=8, seed=1).histories
    table = birds.to_frame()
    aged = bd.read_histories(table[table["occasion_4"] == "1"])  # caught again to be aged
    naive, late = (
        bd.Model("cjs", x).maximize().summary().iloc[0] for x in (aged, aged.select(entry=4))
    )
    assert naive["lower"] > 0.85
    assert late["lower"] < 0.75 < late["upper"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": "sit == 'x'"}, "Did you mean 'site'"),
        ({"where": "site"}, "not a condition"),
        ({"where": "aged > 2002"}, "aged is missing for animal 'b'"),
        ({"where": "cohort > 2004"}, "none is left"),
        ({"entry": "age"}, "no occasion 'age'.*one of the columns: aged, site"),
        ({"entry": "site"}, "animal 'a'.*no occasion 'x'"),
        ({"entry": 2004, "end": 2004}, "fewer than two occasions"),
        ({"entry_events": [3]}, "no history has the event '3'"),
        ({"recode": {3: 1}}, "'3' cannot become '1'"),
    ],
)
def test_mistakes_in_a_selection_are_explained(options, message):
    with pytest.raises(bd.BayesdemogError, match=f"select: .*{message}"):
        seals().select(**options)


def test_secondary_occasions_are_joined_and_read_back(tmp_path):
    rows = "1011100", "00...01"
    mice = histories(*rows, secondaries=[2, 3, 2], start=2001, intervals=[1, 2])
    table = mice.to_frame()
    assert table.filter(like="occasion").to_dict("list") == {
        "occasion_2001": ["1", "0"],
        "occasion_2002": ["123", "."],
        "occasion_2004": ["0", "2"],
    }
    assert np.array_equal(table.filter(like="secondaries"), [[2, 3, 2]] * 2)
    as_in_mark = histories(*rows, intervals=[0, 1, 0, 0, 2, 0], start=2001)
    bd.write_histories(mice, tmp_path / "mice.csv")
    for other in (as_in_mark, bd.read_histories(tmp_path / "mice.csv")):
        pd.testing.assert_frame_equal(other.to_frame(), table)


@pytest.mark.parametrize(
    ("row", "options", "message"),
    [
        ("1011", {"secondaries": 3}, "must divide the 4 columns"),
        ("1011", {"secondaries": [4]}, "two primary occasions or more"),
        ("1011", {"intervals": [0, 1]}, "needs 3 values"),
        ("1012", {"secondaries": 2}, "Merge them with recode"),
        ("10.1", {"secondaries": 2}, "row 1: primary occasion 2 has a dot for only some"),
    ],
)
def test_mistakes_in_secondary_occasions_are_explained(row, options, message):
    with pytest.raises(bd.BayesdemogError, match=message):
        histories(row, **options)
