"""What the readers of recoveries, known fates and nests ask, and where each answer leads."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesdemog as bd
from bayesdemog.data.tables import questions_of

SPELLS = "id,entered,last_alive,fate"
NESTS = "nest,found,last_alive,last_checked,fate"
VISITS = "nest,date,status"


def table(*lines):
    return pd.read_csv(io.StringIO("\n".join(lines)), dtype=str)


def spelt(histories):
    cells = histories.to_frame().filter(like="occasion_")
    return cells.sum(axis=1).str.replace("dead", "d").tolist()


def asked(read, rows, **options):
    with pytest.raises(bd.BayesdemogError) as error:
        read(rows, **options)
    return questions_of(error.value)


# The reader, the table, and the histories that each choice of the one question gives.
CASES = {
    "finds alive": (
        bd.read_recoveries,
        table("ringed,found,condition", "2001,,", "2001,2002,dead", "2001,2001,controlled alive"),
        [None, ["100", "10d", "1d0"]],
    ),
    "finds alive, by a flag": (
        bd.read_recoveries,
        table("ringed,found,is dead", "2001,,", "2001,2002,yes", "2001,2001,no"),
        [["100", "10d", "100"], ["100", "10d", "1d0"]],
    ),
    "a censored death": (
        bd.read_known_fates,
        table(f"{SPELLS},Censor", "a,1,2,dead,1", "b,1,3,dead,0"),
        [["1100", "111d"], ["11d0", "111d"]],
    ),
    "a censored failure": (
        bd.read_nests,
        table(f"{NESTS},censored", "a,1,2,3,failed,y", "b,1,2,3,failed,n"),
        [["110", "11d"], ["11d", "11d"]],
    ),
    "a censored visit": (
        bd.read_nests,
        table(f"{VISITS},censored", "a,1,active,", "a,2,active,", "a,3,failed,y"),
        [["11"], ["11d"]],
    ),
    "a date of death": (
        bd.read_known_fates,
        table(
            f"{SPELLS},carcass",
            "a,2020-01-01,2020-01-02,dead,2020-01-04",
            "b,2020-01-01,2020-01-03,alive,",
        ),
        [["11.d", "1110"], ["11d", "111"]],
    ),
    "no usual heading": (
        bd.read_known_fates,
        table("start,end,fate", "1,3,alive", "2,2,dead"),
        [["111", "01d"]],
    ),
    "a reused collar": (
        bd.read_known_fates,
        table(SPELLS, "a,1,1,dead", "a,2,3,alive", "b,1,3,alive"),
        [["1d0", "011", "111"], ["111"]],
    ),
    "alive, and dead": (
        bd.read_known_fates,
        table(f"{SPELLS},died", "a,1,2,alive,3", "b,1,2,censored,3", "c,1,2,dead,3"),
        [["110", "11d"]],
    ),
    "numbers by site": (
        bd.read_nests,
        table(f"site,{VISITS}", "A,1,1,active", "A,1,2,active", "B,1,2,active", "B,1,3,failed"),
        [["110", "01d"], ["11d"]],
    ),
    "numbers by year, with no such column": (
        bd.read_nests,
        table(
            VISITS,
            *("1,2019-05-01,active", "1,2019-05-02,failed"),
            *("1,2020-05-01,active", "1,2020-05-03,fledged"),
            *("2,2020-05-01,active", "2,2020-05-02,fledged"),
        ),
        [["1d0", "111", "110"], ["11"]],
    ),
    "a southern summer": (
        bd.read_nests,
        table(VISITS, "a,2019-12-31,active", "a,2020-01-02,failed"),
        [["1.d"]],
    ),
    "a late start": (
        lambda rows, start="2020-01-20", **more: bd.read_known_fates(
            rows, step="week", start=start, **more
        ),
        table(SPELLS, "a,2020-01-06,2020-01-20,alive"),
        [["111"]],
    ),
    "1 for a success": (
        bd.read_nests,
        table(NESTS, "a,1,3,3,1", "b,1,1,3,0"),
        [["111", "1.d"]],
    ),
    "pairs": (
        lambda rows, **more: bd.read_histories(rows, format="known-fate", **more),
        table("ch", "1010", "1001", "1110", "1011"),
        [["111", "11d"]],
    ),
}


@pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")
@pytest.mark.parametrize("name", CASES)
def test_each_choice_gives_what_it_says_or_a_further_question(name):
    read, rows, outcomes = CASES[name]
    (question,) = asked(read, rows)
    for choice, expected in zip(question.choices, outcomes, strict=True):
        if expected is None:
            assert asked(read, rows, **choice.options)[0].code != question.code
        else:
            assert spelt(read(rows, **choice.options)) == expected


def test_all_questions_and_bad_rows_come_in_one_pass():
    rows = table(
        f"{SPELLS},censored",
        *("a,1,3,WOLF,", "b,4,2,alive,", "c,1,3,BATT,", "d,1,3,dead,yes", "e,5,2,alive,"),
        *("unknown,1,2,alive,", "unknown,1,2,alive,"),
    )
    questions = asked(bd.read_known_fates, rows)
    assert len(questions) == 5
    assert "rows 2, 5: the animal is last alive before" in questions[-1].text
    options = {}
    for question in questions:
        options = question.choices[0].added_to(options)
    assert spelt(bd.read_known_fates(rows, **options)) == ["111d", "111d", "1110"]


def test_leaving_out_a_failure_is_a_warning(write):
    path = write("a.inp", "Nest Survival Group=1;\n1 3 3 1 1;\n1 2 4 0 1;\n3 2 4 0 1;\n1 1 2 1 1;")
    (question,) = asked(bd.read_histories, path)
    assert "Line 2: the nest fails" in question.text and "line 4" in question.text
    with pytest.warns(bd.BayesdemogWarning, match="2 nests .* loses 1 death"):
        assert spelt(bd.read_histories(path, drop=["impossible"])) == ["1100", "1d00"]


@pytest.mark.parametrize(
    ("statuses", "options", "expected"),
    [
        ("active fledged fledged", {}, "11"),
        ("active hatched hatched", {}, "11"),
        ("hatched hatched fledged", {}, "111"),
        ("active hatched failed", {}, "11d"),
        ("A F F", {"fates": {"A": "alive", "F": "fledged"}}, "11"),
    ],
)
def test_a_nest_is_at_risk_until_its_young_leave(statuses, options, expected):
    rows = pd.DataFrame({"box": "a", "when": [1, 2, 3], "seen": statuses.split()})
    nests = bd.read_nests(rows, nest="box", date="when", status="seen", **options)
    assert spelt(nests) == [expected]
    assert nests.time_unit == "day"


@pytest.mark.parametrize(
    ("ringed", "recovered", "end", "labels"),
    [
        (["99", "00"], "00", "01", [1999, 2000, 2001, 2002]),
        (
            ["1999/00", "2000/01"],
            "2000/01",
            "2001/02",
            ["1999/00", "2000/01", "2001/02", "2002/03"],
        ),
    ],
)
def test_short_years_and_seasons_of_recoveries(ringed, recovered, end, labels):
    rows = pd.DataFrame({"ringed": ringed, "recovered": [recovered, None]})
    rings = bd.read_recoveries(rows, end=end)
    assert spelt(rings) == ["10d0", "0100"]
    assert list(rings.occasions) == labels
    assert rings.time_unit == "year"


def test_a_mistyped_year_has_its_row():
    rows = table("ringed,found", "2001,2002", "2002,9003", "2002,")
    assert "row 2" in asked(bd.read_recoveries, rows)[0].text


def test_a_ring_may_be_read_alive_before_its_recovery():
    rows = table("ring,ringed,found,how", "a,2001,2001,alive", "b,2001,,", "a,2001,2002,shot")
    assert spelt(bd.read_recoveries(rows, status="how")) == ["10d", "100"]


def test_columns_that_vary_are_kept_by_their_rules():
    rows = table(f"{VISITS},eggs,host", "a,3,active,4,wren", "a,1,active,2,?", "a,4,failed,0,wren")
    nests = bd.read_nests(rows, covariates={"eggs": "by occasion", "host": "known"}).to_frame()
    assert nests.filter(like="eggs").iloc[0].tolist() == [2, 2, 4, 0]
    assert nests["host"].tolist() == ["wren"]
    rows = table(f"{SPELLS},mass", "b,5,6,alive,9", "a,1,2,alive,5", "b,1,2,alive,7")
    animals = bd.read_known_fates(rows, covariates={"mass": "first"}).to_frame()
    assert dict(zip(animals["id"], animals["mass"], strict=True)) == {"a": 5, "b": 7}


def test_a_covariate_that_is_lost_to_a_slip_is_a_warning():
    rows = pd.DataFrame({"nest": list("aabbcc"), "date": [1, 2] * 3, "status": "active"})
    rows["habitat"] = ["wood", "Wood", "field", "field", "wood", "wood"]
    with pytest.warns(bd.BayesdemogWarning, match="row 2, column 'habitat'"):
        bd.read_nests(rows)


def test_a_clean_table_raises_no_alarm():
    rows = table(
        f"{SPELLS},censored,cause,remarks,birth date",
        "a,2020-01-01,2020-03-02,dead,no,predated,released at the lake,2018-05-01",
        "b,2020-01-05,2020-04-03,alive,yes,,collar dead,2017-05-01",
    )
    rings = table("ringed,found,condition at ringing", "2001,2002,alive", "2001,,alive")
    with warnings.catch_warnings(action="error"):
        assert bd.read_known_fates(rows, step="month").n_animals == 2
        assert bd.read_recoveries(rings).n_animals == 2


def test_an_analysis_file_takes_the_same_options(write):
    write("a.csv", f"year,{VISITS},eggs\n1,1,1,active,2\n1,1,3,failed,0\n2,1,1,active,3\n")
    text = (
        '[data]\npath = "a.csv"\nlayout = "nests"\nid = ["nest", "year"]\ndrop = ["impossible"]\n'
        'covariates = { eggs = "first" }\n[model]\nfamily = "nest"\n'
    )
    nests = bd.load_analysis(write("a.toml", text)).model.histories
    assert nests.covariates["eggs"].tolist() == [2, 3]


@pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")
@given(st.sampled_from(list(CASES)), st.data())
@settings(max_examples=150, derandomize=True)
def test_following_the_choices_for_a_damaged_table_never_crashes(name, data):
    read, rows, _ = CASES[name]
    rows = rows.copy()
    cells = st.sampled_from([None, "0", "9003", "dead", "x", *rows.to_numpy().ravel()])
    for _ in range(data.draw(st.integers(1, 2))):
        place = np.unravel_index(data.draw(st.integers(0, rows.size - 1)), rows.shape)
        rows.iloc[place] = data.draw(cells)
    options = {}
    for _ in range(3):
        try:
            histories = read(rows, **options)
        except bd.BayesdemogError as error:
            for question in questions_of(error):
                if question.choices:
                    options = data.draw(st.sampled_from(question.choices)).added_to(options)
        else:
            assert all(history.count("d") <= 1 for history in spelt(histories))
            break
