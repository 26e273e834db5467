"""The readers of recoveries, known fates, nests and m-arrays."""

import io
import json
import re
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesdemog as bd

MATRIX = "/* two years of marking */\nrecovery matrix group=1;\n3 2 1;\n  4 0;\n20 30;\n"
NESTS = "Nest Survival Group=1 ;\n/*a*/ 1 3 3 0 1 0;\n/*b*/ 2 2 5 1 1 -1;\n"
COUNTS = "known fate group=1;\n10 1;\n12 0;\n"
ARRAY = "age,release,2002,2003,never\n0,2001,3,1,10\n0,2002,,4,12\n1,2001,5,0,2\n1,2002,0,6,3\n"
RINGS = "ring,date ringed,found_dead,sex\na,20/06/2001,02/03/2003,f\nb,01/07/2002,,m\n"
RADIOS = (
    "id,entered,last_alive,fate,sex\na,2020-11-02,2020-11-09,censored,f\n"
    "b,2020-11-02,2020-11-10,dead,m\na,2020-11-23,2020-11-30,alive,\n"
)
VISITS = (
    "nest,date,status,habitat,eggs\nx,2020-05-01,active,wood,2\nx,2020-05-03,fledged,wood,4\n"
    "y,2021-05-02,active,field,3\ny,2021-05-05,failed,field,0\n"
)
DEAD, KNOWN = {"format": "live-dead"}, {"format": "known-fate"}

# The file's name and text, its options, its kind, and its histories with their frequencies.
FILES = {
    "pairs": ("a.inp", "100100 2;\n001010 -1;\n", DEAD, "live-dead", {"10d0": 2, "0110": 1}),
    "known": ("a.inp", "10000010 2;\n00110000 1;\n", KNOWN, "known-fate", {"11.11": 2, "01d00": 1}),
    "matrix": ("a.inp", MATRIX, {}, "recoveries",
               {"1d00": 3, "10d0": 2, "100d": 1, "1000": 14, "01d0": 4, "0100": 26}),
    "nests": ("a.inp", NESTS, {}, "nest", {"11100": 1, "01..d": 1}),
    "counts": ("a.inp", COUNTS, {}, "known-fate", {"1d0": 1, "110": 9, "011": 12}),
    "array": ("a.csv", ARRAY, {}, "m-array", {"110": 8, "101": 1, "100": 12, "011": 10, "010": 15}),
    "dead array": ("a.csv", "year,2001,2002,ringed\n2001,3,2,20\n2002,-,4,30\n",
                   {"dead": True}, "recoveries",
                   {"1d0": 3, "10d": 2, "100": 15, "01d": 4, "010": 26}),
    "rings": ("a.csv", RINGS, {"season": "Jun-May"}, "recoveries", {"10d": 1, "010": 1}),
    "radios": ("a.csv", RADIOS, {"step": "week"}, "known-fate", {"11.11": 1, "11d00": 1}),
    "visits": ("a.csv", VISITS, {}, "nest", {"11100": 1, "01..d": 1}),
    "RMark's nests": ("a.csv",
                      "FirstFound,LastPresent,LastChecked,Fate,Freq\n1,3,3,0,2\n2,2,5,1,1\n",
                      {}, "nest", {"11100": 2, "01..d": 1}),
}  # fmt: skip


def spelt(histories):
    table = histories.to_frame()
    texts = table.filter(like="occasion_").sum(axis=1).str.replace("dead", "d")
    return table["freq"].groupby(texts).sum().to_dict()


@pytest.mark.parametrize("name", FILES)
def test_each_kind_is_read_inspected_started_and_written(name, write, cli, tmp_path):
    file, text, options, kind, expected = FILES[name]
    data = bd.read_histories(path := write(file, text), **options)
    assert spelt(data) == expected
    flags = [x for key, value in options.items() for x in ("--set", f"{key}={json.dumps(value)}")]
    assert json.loads(cli("inspect", path, "--json", *flags)[1])["kind"] == kind
    assert cli("new", path, *flags)[0] == 0
    model = bd.load_analysis(tmp_path / "a.toml").model
    families = {"recoveries": "recovery", "known-fate": "known_fate", "nest": "nest"}
    assert model.family.name == families.get(kind, "cjs")
    printed = cli("inspect", path, *flags)[1]
    assert printed.startswith("Kind") and "Check" not in printed
    assert ("m-array:" in printed) == (kind not in ("known-fate", "nest"))
    bd.write_histories(data, tmp_path / "again.csv")
    assert json.loads(cli("inspect", "again.csv", "--json")[1])["kind"] == kind
    again = bd.Model(model.family, bd.read_histories(tmp_path / "again.csv"))
    rates = dict.fromkeys(model.family.parameters, 0.4)
    assert again.log_likelihood(rates) == pytest.approx(model.log_likelihood(rates))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("1000 1;\n1101 1;\n", DEAD, "line 2: in pair 2, the animal is found dead a second time"),
        ("1110 1;\n", DEAD, "line 1: in pair 2, the animal is seen alive after its death"),
        ("1000 1;\n0110 1;\n", DEAD, "line 2: in pair 1, .* before it is marked"),
        ("1002 1;\n", DEAD, "line 1: in pair 2, the second of a pair is 1"),
        ("100 1;\n", DEAD, "3 columns, which do not make pairs"),
        ("1001 -1;\n", DEAD, "line 1: the animal is both lost on capture and found dead"),
        ("1.00 1;\n", DEAD, "line 1: a dot in the second of a pair"),
        ("1010 1;\n", DEAD | {"no_survey": [2]}, "line 1: the animal is seen on 2"),
        ("1010 1;\n1001 1;\n", KNOWN, "line 2: pair 2 is 01"),
        (MATRIX.replace("20 30", "5 30"), {}, "line 3: 6 of this cohort .* 5 were marked"),
        (MATRIX.replace("20 30;", ""), {}, "line 4: the last record of a matrix"),
        (MATRIX.replace("4 0", "4"), {}, "line 4: cohort 2 has 1 counts"),
        (MATRIX + MATRIX, {}, "line 7: each heading"),
        (MATRIX, KNOWN, "of another kind"),
        (NESTS.replace("2 2 5", "2 5 5"), {}, "line 3: the nest fails, but is alive"),
        (NESTS.replace("1 3 3", "4 3 3"), {}, "line 2: the nest is last alive before"),
        (NESTS.replace("5 1 1", "5 2 1"), {}, "line 3: the fate is 1"),
        (NESTS.replace("2 2 5", "2 2 99999999"), {}, "which is the limit"),
        (COUNTS.replace("10 1", "1 10"), {}, "line 2: a record has the number at risk"),
        (ARRAY.replace(",,4", ",1,4"), {}, "line 3: animals are met before they are released"),
        (ARRAY.replace("1,2002", "1,2001"), {}, "line 5: an earlier row has the same"),
        (ARRAY.replace("1,2002", "1,1900"), {}, "is not among the releases"),
        (ARRAY.replace("1,2001", "1,NA"), {}, "line 4, column 'release': 'NA' is not an occasion"),
        (ARRAY.replace("3,1,10", "3,-1,10"), {}, "line 2, column '2003': a count"),
        (RINGS + "a,20/06/2001,15/01/2004,f\n", {}, "line 4: an earlier row has this id"),
        (RINGS.replace("2003", "2001"), {}, "line 2: the animal is found dead before"),
        (RADIOS.replace("censored", "dead"), {}, "line 4: the animal has died in an earlier row"),
        ("nest,found,last_alive,fate\na,1,9,0\nTotal,1,9,0\n", {}, "line 3, .* hold totals"),
        (RADIOS.replace("11-23", "11-05"), {}, "line 4: this spell overlaps"),
        (RADIOS.replace("censored", "gone"), {}, "line 2, column 'fate': 'gone' could be a death"),
        (VISITS + "y,2021-05-09,active,field,1\n", {}, "line 6: the nest is active on or after"),
        (VISITS.replace("y,2021", "x,2021"), {}, "lines 4, 5: this nest is visited in two seasons"),
    ],
)
def test_an_impossible_record_is_refused_with_its_line(write, text, options, message):
    name = "a.inp" if ";" in text else "a.csv"
    with pytest.raises(bd.BayesdemogError, match=f"{name}: .*{message}"):
        bd.read_histories(write(name, text), **options)


def test_groups_ids_ages_and_covariates_come_along(write):
    text = MATRIX + MATRIX.replace("=1", "=2").replace("20 30", "25 35")
    ducks = bd.read_histories(write("a.inp", text), groups={"age_at_marking": [0, 1]}, start=1963)
    assert ducks.to_frame().groupby("age_at_marking")["freq"].sum().tolist() == [50, 60]
    assert list(ducks.occasions) == [1963, 1964, 1965, 1966]
    nests = bd.read_histories(
        write("b.inp", NESTS.replace("1 0;", "1 4;")), covariates=["x"], age="x"
    )
    assert nests.to_frame()[["id", "age_at_marking"]].to_numpy().tolist() == [["a", 4], ["b", 0]]
    visits = bd.read_nests(write("c.csv", VISITS))
    assert visits.covariates.to_dict("list") == {"habitat": ["wood", "field"], "year": [2020, 2021]}
    assert "eggs: left out" in " ".join(visits.notes)
    table = pd.DataFrame({"ch": ["1011", "0010"], "mass_1": [3.5, 4], "mass_2": [2, 1], "sex": "f"})
    model = bd.Model("known_fate", bd.read_histories(table, **KNOWN), {"survival": "mass"})
    assert model.design("survival")["mass"].tolist() == [1, 2, 3.5]


def test_the_total_of_an_m_array_is_asked_for_where_its_name_does_not_say(write):
    for text in ("3,1,10\n0,4,12\n", "release,2,3,total\n1,3,1,10\n2,0,4,12\n"):
        with pytest.raises(bd.BayesdemogError, match=r'total="released" .* or total="never"'):
            bd.read_m_array(write("a.csv", text))
        sizes = [
            bd.read_m_array(write("a.csv", text), total=x).n_animals for x in ("released", "never")
        ]
        assert sizes == [22, 30]


def test_an_array_pooled_by_years_since_marking_has_no_time(write):
    path = write("a.csv", "age,released,1,2,3,never\n0,1,9,4,2,80\n")
    with pytest.raises(bd.BayesdemogError, match="Set dead=True"):
        bd.read_m_array(path)
    with pytest.raises(bd.BayesdemogError, match="pools its cohorts"):
        bd.Model("recovery", bd.read_m_array(path, dead=True, pooled=True), {"survival": "trend"})


def changed(text, **columns):
    return pd.read_csv(io.StringIO(text), dtype=str).assign(**columns)


YEARS = pd.DataFrame({"Year ringed": [2001, 2002, 2003, 2004] * 3, "Year of death": None})
SPELLS = pd.DataFrame({"found": range(3, 7), "last_alive": range(23, 27), "fate": 0})
LATE = [2005, 2004, 2041, *[None] * 9]
PAIRS = pd.DataFrame({"ch": ["10001000", "10001010", "10010000", "10000011"], "freq": 5})


@pytest.mark.parametrize(
    ("table", "options", "message", "answer"),
    [
        (YEARS.assign(**{"Year of death": LATE}), {}, "Row 3 has 2041, .* future", None),
        (YEARS.assign(**{"Year ringed": [1902, *range(2001, 2012)]}), {},
         "Row 1 has 1902, .* far", None),
        (YEARS.assign(**{"Year of death": 2005}), {}, "Every animal is found dead", None),
        (SPELLS.replace({26: 391}), {}, "row 4 lasts 385 days", None),
        (changed(RADIOS, fate=[0, 1, 0]).rename(columns={"fate": "Status"}), {},
         "1 was read as a death", {"fates": {1: "dead", 0: "alive"}}),
        (changed(RADIOS, age=[3, 1, 3]), {}, 'age="age"', {"age": "age"}),
        (PAIRS, DEAD, "No animal is seen on 2,", {"no_survey": [2]}),
        (PAIRS, DEAD, "No animal is seen on 2,", {"no_survey": []}),
        (changed("release,2,3,4,never\n1,0,9,2,20\n3,0,0,9,9"), {}, "No animal is seen on 2,",
         {"no_survey": [2]}),
    ],
    ids=range(9),
)  # fmt: skip
def test_what_could_change_the_estimates_is_a_warning(table, options, message, answer):
    with pytest.warns(bd.BayesdemogWarning, match=message):
        assert re.search(message, repr(bd.read_histories(table, **options)))
    if answer:
        assert "check:" not in repr(bd.read_histories(table, **options, **answer))


def test_headings_in_any_spelling_and_columns_that_are_not_what_they_seem():
    names = ["Ring No.", "Date of ringing (d/m/y)", "Found dead on", "Sex"]
    rings = bd.read_histories(changed(RINGS).set_axis(names, axis=1), season="Jun-May")
    assert spelt(rings) == FILES["rings"][-1]
    assert "'ring no.' as id" in repr(rings) and "kind: dead recoveries" in repr(rings)
    with pytest.raises(bd.BayesdemogError, match="frequency=False if it is a transmitter"):
        bd.read_known_fates(changed(RADIOS, frequency=[150.25, 150.5, 150.25]))
    with pytest.raises(bd.BayesdemogError, match="1 could be a death or not"):
        bd.read_known_fates(changed(RADIOS, survived=[1, 0, 1]), fate="survived")
    live = changed("marked,died,y1,y2,y3\n1,3,1,,1\n1,,1,0,1")
    with pytest.raises(bd.BayesdemogError, match="the cell is empty"):
        bd.read_histories(live)

    array = changed("2002,2003,2004,No. released,Recaptured\n3,1,0,14,4\n0,4,1,16,5\n0,0,7,9,7")
    assert bd.read_m_array(array).m_array()["never"].tolist() == [10, 11, 2]
    assert bd.read_m_array(array.iloc[:, ::-1]).m_array()["never"].tolist() == [10, 11, 2]
    with pytest.warns(bd.BayesdemogWarning, match="counts of an m-array"):
        bd.read_histories(array.iloc[:, :3].replace("7", "17"))
    with pytest.raises(bd.BayesdemogError, match='release="let go"'):
        bd.read_m_array(array.assign(**{"Let go": [2001, 2002, 2003]}))


def test_a_written_file_keeps_what_its_kind_cannot_do(write, tmp_path):
    path = tmp_path / "again.csv"
    for text, options, formula, message in [
        (ARRAY, {}, "bins(age, [0, 1, 2])", "the oldest block"),
        ("1,2,never\n9,4,80\n", {"dead": True, "pooled": True}, "time", "pools its cohorts"),
    ]:
        bd.write_histories(bd.read_m_array(write("a.csv", text), **options), path, overwrite=True)
        with pytest.raises(bd.BayesdemogError, match=message):
            bd.Model(
                "recovery" if options else "cjs", bd.read_histories(path), {"survival": formula}
            )
    with pytest.raises(bd.BayesdemogError, match="holds dead recoveries"):
        bd.read_histories(path, **KNOWN)
    with pytest.raises(bd.BayesdemogError, match="not written as"):
        bd.write_histories(bd.read_histories(path), tmp_path / "a.inp")
    with pytest.raises(bd.BayesdemogError, match=r"line 1: .* damaged"):
        bd.read_histories(write("b.csv", path.read_text().replace("recoveries", "m-array")))
    uneven = bd.read_histories(PAIRS, intervals=[1, 2, 1, 3], no_survey=[], **DEAD)
    bd.write_histories(uneven, path, overwrite=True)
    assert list(bd.read_histories(path, **DEAD).intervals) == [1, 2, 1, 3]


def test_a_selection_begins_with_no_death_and_loses_none(write):
    later = bd.read_histories(write("a.inp", MATRIX)).select(entry=2)
    assert spelt(later) == {"1d0": 4, "100": 26}
    nests = bd.read_histories(write("b.inp", NESTS))
    assert spelt(nests.select(entry=2)) == {"1100": 1, "1..d": 1}
    for key in ("entry", "end"):
        with pytest.raises(bd.BayesdemogError, match=f"{key}: it is not known whether animal 'b'"):
            nests.select(**{key: 3})


@given(st.integers(0, 10**6))
@settings(max_examples=15)
def test_the_m_array_of_any_histories_reads_back(seed):
    seen = np.random.default_rng(seed).integers(2, size=(30, 5))
    table = pd.DataFrame({"ch": ["".join(map(str, row)) for row in seen if row.any()]})
    array = bd.read_histories(table, start=1990).m_array()
    pd.testing.assert_frame_equal(bd.read_m_array(array).m_array(), array)


@pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")
@given(st.sampled_from(list(FILES)), st.data())
@settings(max_examples=150)
def test_a_damaged_file_is_refused_or_gives_histories_with_one_death_at_most(write, name, data):
    file, text, options, *_ = FILES[name]
    junk = st.sampled_from(["", *'0129.,;-/* \n"x', "1e9", "9" * 25, "NA", "dead", "1.5"])
    for _ in range(data.draw(st.integers(1, 3))):
        at = data.draw(st.integers(0, len(text)))
        text = text[:at] + data.draw(junk) + text[at + data.draw(st.integers(0, 6)) :]
    with suppress(bd.BayesdemogError):
        for history in spelt(bd.read_histories(write(file, text), **options)):
            assert set(history.partition("d")[2]) <= {"0", "."}
