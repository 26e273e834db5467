"""Tables that could be misread in silence: each is read rightly, asked about or warned of.

The files in faults/ are made up. Most hold the twelve animals of 00_reference.csv, and the
expected estimates come from a separate calculation of the likelihood.
"""

import io
import json
import re
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import rdata
from hypothesis import given
from hypothesis import strategies as st
from workbooks import workbook

import bayesdemog as bd
from bayesdemog.base import limits
from bayesdemog.data.series import SeriesOptions, read_covariate
from bayesdemog.data.tables import far_values, read_matrix, spelt_alike

FAULTS = Path(__file__).with_name("faults")
CLEAN = (0.8442, 0.5200)
H, S = bd.read_histories, bd.read_sightings
REFERENCE = pd.read_csv(FAULTS / "00_reference.csv", dtype=str)


def estimates(histories, formulas=None):
    return bd.Model("cjs", histories, formulas).maximize().summary()["estimate"].tolist()


def strings(histories):
    return histories.to_frame().filter(like="occasion_").agg("".join, axis=1).tolist()


def wide(*headings, **more):
    table = pd.DataFrame([list(x) for x in REFERENCE["ch"]], columns=headings)
    return table.assign(**more)


def warned(match, read, *arguments, **options):
    """Read, and check that one doubt is a warning, a note and a line of the printout."""
    with pytest.warns(bd.BayesdemogWarning, match=match) as caught:
        histories = read(*arguments, **options)
    assert caught[0].filename == __file__
    assert any(re.search(match, note) and note.startswith("Check:") for note in histories.notes)
    assert re.search(match, repr(histories))
    return histories


@pytest.mark.parametrize(
    ("read", "name", "message", "options", "expected"),
    [
        (
            H,
            "22e_month_year_headers.csv",
            "3, 9, 12 months",
            {"intervals": [0.25, 0.75, 1]},
            (0.8515, 0.4990),
        ),
        (
            H,
            "22f_one_header_mistyped.csv",
            "'wek3'",
            {"history": ["week1", "week2", "wek3", "week4"]},
            (0.8381, 0.5546),
        ),
        (
            S,
            "01_record_number_called_id.csv",
            "'id'.*'individual_id'",
            {"id": "individual_id"},
            CLEAN,
        ),
        (H, "16_radio_frequency.csv", "frequency=False", {"frequency": False}, CLEAN),
        (H, "04_dash_for_not_seen.csv", '"-": "0"', {"recode": {"-": "0"}}, CLEAN),
        (
            H,
            "04b_dash_for_no_survey.csv",
            r'"-": "0".*"-": "\."',
            {"recode": {"-": "."}},
            (0.8950, 0.5054),
        ),
        (S, "18_status_dead.csv", 'event="status".*status="status"', {"status": "status"}, CLEAN),
        (H, "22h_repeated_year_from_r.csv", r"2012 seems to be there twice(?!.*0\.1)", None, None),
        (H, "22c_r_dated_headers.csv", "7, 113, 7 days", {"intervals": 1}, CLEAN),
        (
            H,
            "24b_two_tags.csv",
            "left_tag, right_tag",
            {"history": ["spring", "summer", "autumn", "winter"]},
            CLEAN,
        ),
        (
            H,
            "24c_two_tags_one_history.csv",
            "left_tag, right_tag, seen",
            {"history": "seen"},
            CLEAN,
        ),
        (S, "06c_monthly_sessions.csv", 'occasion="month"', {"occasion": "month"}, CLEAN),
        (
            S,
            "15b_placeholder_ids.csv",
            r'\["unknown", "untagged", "\?", "0"\]',
            {"unidentified": ["unknown", "untagged", "?", 0]},
            CLEAN,
        ),
        (
            S,
            "23_date_typo.csv",
            "line 24.*future",
            {"end": 2014, "drop": ["outside_season"]},
            CLEAN,
        ),
        (H, "number_header.csv", 'frequency="number"', {"frequency": "Number"}, (0.685,)),
        (H, "dash_not_seen.csv", '"-": "0"', None, None),
        (H, "odd_events.csv", "line 2.*units", None, None),
    ],
)
def test_a_question_and_its_answer(read, name, message, options, expected):
    with pytest.raises(bd.BayesdemogError, match=message):
        read(FAULTS / name)
    if options:
        found = estimates(read(FAULTS / name, **options))
        assert found[: len(expected)] == pytest.approx(expected, abs=6e-4)


@pytest.mark.parametrize(
    ("read", "name", "options"),
    [
        (H, "07_suffix_headers.csv", {}),
        (H, "09b_table_named_inp.inp", {}),
        (S, "26_occasion_numbers.csv", {}),
        (S, "26_occasion_numbers.csv", {"date": "session"}),
        (S, "06_year_month_day.csv", {}),
        (S, "06_year_month_day.csv", {"date": ["day", "month", "year"]}),
        (S, "06_year_month_day.csv", {"date": "year", "covariates": []}),
        (S, "06_year_month_day.csv", {"occasion": "year"}),
    ],
)
def test_a_table_that_needs_no_question(read, name, options):
    assert strings(read(FAULTS / name, **options)) == REFERENCE["ch"].tolist()


def test_headings_match_in_any_spelling_and_every_role_is_said():
    birds = H(FAULTS / "age_header.csv")
    assert estimates(birds, {"survival": "bins(age, [0, 1])"})[0] == pytest.approx(0.428, abs=1e-3)
    table = {"Capture-History": ["110", "011"], "Animal ID": ["a", "b"], "Lost?": [1, 0]}
    birds = H(pd.DataFrame(table | {"Initial age (years)": [2, 0]}))
    assert birds.to_frame().iloc[0].tolist() == ["a", "1", "1", "0", 1, True, 2]
    for role in ("'animal id' as id", "'lost?' as lost", "'initial age (years)' as age"):
        assert role in birds.notes[0] and role in repr(birds)


@pytest.mark.parametrize("order", [[0, 1, 2, 3, 4], [2, 3, 4, 0, 1], [4, 3, 2, 1, 0]])
def test_years_of_two_digits_cross_the_century(order):
    birds = H(pd.read_csv(FAULTS / "two_digit_years.csv").iloc[:, [*order, 5]])
    assert list(birds.occasions) == [1998, 1999, 2000, 2001, 2002]
    assert estimates(birds)[0] == pytest.approx(0.706, abs=1e-3)


@pytest.mark.parametrize(
    ("headings", "is_named", "message"),
    [
        (["X2011.05.03", "X2011.05.10", "X2011.08.31", "X2011.09.07"], True, "7, 113, 7 days"),
        (["May2011", "Aug2011", "May2012", "Aug2012"], True, "3, 9, 3 months"),
        (["May-11", "Aug-11", "May-12", "Aug-12"], True, "3, 9, 3 months"),
        (["3 May 2011", "10 May 2011", "1 June 2011", "8 June 2011"], False, "7, 22, 7 days"),
        (["s_2011_05", "s_2011_06", "s_2011_09", "s_2011_10"], False, "1, 3, 1 months"),
        (["Nov", "Dec", "Mar", "Apr"], True, "1, 3, 1 months"),
        (["y2011_w", "y2012_w", "y2014_w", "y2015_w"], True, r"intervals=\[1, 2, 1\]"),
        (["May2011", "Aug2011", "May2012", "Aug2012"], False, "3, 9, 3 months"),
        (["20110503", "20110510", "20110831", "20110907"], True, "7, 113, 7 days"),
        (["201111", "201112", "201203", "201204"], True, "1, 3, 1 months"),
        (["first", "occ2", "occ3", "occ4"], False, "'first' .* the only sightings of some"),
        (["2011", "2012...3", "2012...4", "2013"], False, "could be one more"),
        (["m11", "m12", "m1", "m2"], False, "begin again"),
        (["y2011", "y2012", "y2012b", "y2013"], False, "'y2012b' could be one more"),
        (["t1", "t2", "t4", "tt3"], False, "'tt3' could be one more"),
    ],
)
def test_headings_that_show_uneven_or_missing_occasions(headings, is_named, message):
    with pytest.raises(bd.BayesdemogError, match=message):
        H(wide(*headings), **({"history": headings} if is_named else {}))


def test_evenly_dated_headings_and_interleaved_covariates_raise_nothing():
    headings = ["May2011", "Jun2011", "Jul2011", "Aug2011"]
    assert list(H(wide(*headings), history=headings).intervals) == [1, 1, 1]
    table = wide("y1", "y2", "y3", "y4", **{f"bred{t}": [0, 1] * 6 for t in (1, 2, 3, 4)})
    table = table[[f"{stem}{t}" for t in (1, 2, 3, 4) for stem in ("y", "bred")]]
    assert strings(H(table, history="y")) == REFERENCE["ch"].tolist()


@pytest.mark.parametrize(
    ("table", "match", "answer"),
    [
        (
            wide("y1", "y2", "extra", "y3"),
            "'extra' could be one more",
            {"history": ["y1", "y2", "y3"], "drop": ["never_seen"]},
        ),
        (REFERENCE.assign(freq=[1, 2, 7] * 4), "one animal's name", {"frequency": "freq"}),
        (REFERENCE.assign(**{"Age at ringing": [0, 1] * 6}), 'age="age at ringing"', {"age": 0}),
        (
            REFERENCE.assign(**{"Died in trap": [0, 0, 1] * 4}),
            'lost="died in trap"',
            {"lost": False},
        ),
        (
            REFERENCE.drop(columns="id").assign(No=[1, 2, 2] * 4),
            'frequency="no"',
            {"frequency": False},
        ),
        (
            REFERENCE.assign(ch=REFERENCE["ch"].str.replace("01", "0?")),
            r'"\?": "\?"',
            {"recode": {"?": "?"}},
        ),
        (wide("a1", "a2", "a3", "a4", a5=0), "No animal is seen on 5", {"no_survey": []}),
        (REFERENCE.assign(mass=[*range(20, 31), -999]), "holds -999", None),
        (REFERENCE.assign(mass=[*np.linspace(20, 23, 11), 2150]), "holds 2150.*'A12'", None),
        (REFERENCE.assign(sex=["f", "m", "\uff46"] * 4), "differ only in spelling", None),
        (REFERENCE.replace({"A02": "a-01"}), "A01, a-01 are spelt almost alike", None),
    ],
    ids=range(11),
)
def test_a_doubt_is_a_warning_until_it_is_answered(table, match, answer):
    warned(match, H, table, drop=["never_seen"])
    if answer:
        assert not any("Check" in note for note in H(table, **answer).notes)


YEARS = wide("y1", "y2", "y3", "y4")
NAMES = REFERENCE["id"]


@pytest.mark.parametrize(
    ("table", "message", "answer"),
    [
        (
            YEARS.assign(n=REFERENCE["ch"].str.count("1")),
            "number of sightings",
            {"frequency": False},
        ),
        (
            YEARS.assign(ring=NAMES, freq=range(150100, 150220, 10)),
            "transmitter",
            {"frequency": False},
        ),
        (YEARS.assign(bird=NAMES, n=[3, 4, 2] * 4), "one animal's name", {"frequency": False}),
        (YEARS.assign(N=range(1, 13)), "number the rows", {"frequency": False}),
        (YEARS.replace("0", "x"), 'one of 1, x means "not seen"', {"recode": {"x": "0"}}),
        (
            wide("201105", "201106", "201109", "201110").assign(id=NAMES),
            "1, 3, 1 months",
            {"intervals": 1},
        ),
    ],
    ids=range(6),
)
def test_evidence_beats_a_name(table, message, answer, write):
    path = write("a.csv", table.to_csv(index=False))
    with pytest.raises((bd.BayesdemogError, bd.BayesdemogWarning), match=message):
        H(path)
    birds = H(path, **answer)
    assert (birds.n_animals, strings(birds)) == (12, REFERENCE["ch"].tolist())


@pytest.mark.parametrize(
    "headings",
    [
        ["3-May", "10-May", "31-Aug", "7-Sep"],
        ["2011Q1", "2011Q2", "2011Q4", "2012Q1"],
        ["mai2011", "juin2011", "sept2011", "oct2011"],
        ["2011", "2012", "2012_1", "2013"],
    ],
)
def test_labels_that_may_be_times_are_doubted(headings):
    warned("may be times", H, wide(*headings), history=headings)
    assert not H(wide(*headings), history=headings, intervals=1).notes


def test_a_code_that_acts_as_a_gap_or_a_death_is_doubted_for_any_family():
    gap = wide("y1", "y2", "y4", "y5", y3="9").sort_index(axis=1)
    warned(r'\'9\' fills an occasion.*"9": "\."', H, gap)
    assert H(gap, recode={9: "."}).codes == ("0", "1")
    table = pd.DataFrame({"ch": ["1110", "1200", "1120", "0111"], "freq": [20, 6, 5, 20]})
    warned("after the event '2'", H, table)
    assert H(table, recode={2: 2}).codes == H(table.replace("1120", "1210")).codes

    rows = [(f"a{i}", t, "A") for i in range(4) for t in (1, 2, 3)] + [
        ("a0", 4, "D"),
        ("a1", 4, "D"),
    ]
    table = pd.DataFrame(rows, columns=["id", "session", "fate"])
    warned("'fate' is 'D' on row 13", S, table, covariates=[])
    table = table.drop(columns="fate").rename(columns={"id": "individual_code"})
    warned("hardly repeats", S, table.assign(ID=[0, *range(13)]))


def test_warnings_of_the_fault_files():
    warned('format="live-dead"', H, FAULTS / "02_live_dead_pairs.inp")
    warned("No animal is seen on 2013", S, FAULTS / "25_year_without_survey.csv")
    warned("'status' is 'dead' on line 24", S, FAULTS / "18_status_dead.csv", covariates=[])
    with pytest.warns(bd.BayesdemogWarning, match="#DIV/0!"):
        warned(r"FEMALE, female, female\. of", H, FAULTS / "level_spellings.csv")
    for answer in ([2013], "empty"):
        found = estimates(S(FAULTS / "25_year_without_survey.csv", no_survey=answer))
        assert found == pytest.approx((0.8950, 0.5054), abs=1e-4)


def test_the_live_digits_of_pairs_and_the_remaining_fault_files():
    birds = H(FAULTS / "02_live_dead_pairs.inp", format="live-dead")
    live = birds.select(recode={"dead": 0}, end=4).to_frame().filter(regex="^occasion|freq")
    assert estimates(H(live)) == pytest.approx(CLEAN, abs=1e-4)
    assert estimates(H(FAULTS / "00_reference.csv")) == pytest.approx(CLEAN, abs=1e-4)
    months = ["May2011", "Aug2011", "May2012", "Aug2012", "May2013"]
    with pytest.raises(bd.BayesdemogError, match="3, 9, 3, 9 months"):
        H(FAULTS / "22d_month_year_headers.csv", history=months)
    dashes = H(FAULTS / "dash_not_seen.csv", recode={"-": "0"})
    with pytest.warns(bd.BayesdemogWarning, match="boundary"):
        assert float(bd.Model("multistate", dashes).maximize().rates("detection")) == (
            pytest.approx(0.6, abs=1e-3)
        )


def test_a_doubt_reaches_the_command_line(cli):
    path = FAULTS / "25_year_without_survey.csv"
    status, out, err = cli("inspect", path, "--set", "layout=sightings")
    assert (status, err, "Check: No animal is seen on 2013" in out) == (0, "", True)
    facts = json.loads(cli("inspect", path, "--set", "layout=sightings", "--json")[1])
    assert "2013" in facts["warnings"][0]


def test_an_unknown_event_is_given_each_meaning():
    path = FAULTS / "05_found_dead_code.inp"
    meanings = r'"1"} makes it a sighting of the live.*"0"}.*"\."}.*found dead.*recovery'
    with pytest.raises(bd.BayesdemogError, match=meanings):
        bd.Model("cjs", warned("after the event '2'", H, path))
    assert estimates(H(path, recode={2: 0})) == pytest.approx((0.6299, 0.6314), abs=1e-4)
    with pytest.raises(bd.BayesdemogError, match=r'makes it "no survey"\.$'):
        bd.Model("cjs", H(pd.DataFrame({"ch": ["121", "101"]})))


def test_events_that_a_spreadsheet_changed(write):
    header, _, *rows = (FAULTS / "odd_events.csv").read_text("utf-8").splitlines()
    with pytest.raises(bd.BayesdemogError, match=r"line 5, occasion 2002: #DIV/0! is"):
        H(write("a.csv", "\n".join([header, *rows])))
    assert strings(H(write("a.csv", "\n".join([header, *rows[:3]])))) == ["1011", "1010", "0110"]


def test_statements_and_headings_of_other_programs(write):
    table = H(FAULTS / "group_labels.inp").to_frame()
    assert table.groupby("group", observed=True)["freq"].sum().to_dict() == {
        "Males": 4,
        "Females": 6,
    }
    for name, content, message in [
        ("a.inp", "glabel(1)=a;\n101 1 2;\n", "labels the groups 1, and .* 2 numbers"),
        ("a.inp", "time interval 1 2;\n101 1;\n", "line 1: 'time interval 1 2' is a statement"),
        ("a.txt", "H: S: LC:\n101 1 0\n", "the heading 'LC:'"),
        ("a.txt", "H: S: RC:\n101 1 3\n", "line 2, column 'RC:'"),
    ]:
        with pytest.raises(bd.BayesdemogError, match=message):
            H(write(name, content))


def test_two_r_columns_with_one_name(tmp_path):
    frame = pd.DataFrame({"y2001": [1.0], "y2002": [0.0], "y2003": [1.0], "y2004": [0.0]})
    rdata.write_rds(path := tmp_path / "a.rds", frame, compression=None)
    path.write_bytes(path.read_bytes().replace(b"y2004", b"y2003"))
    with pytest.raises(bd.BayesdemogError, match="2 columns are called 'y2003'"):
        H(path)


def edited(rows, change):
    book, out = openpyxl.load_workbook(io.BytesIO(workbook(rows))), io.BytesIO()
    change(book)
    book.save(out)
    return out.getvalue()


def rewritten(content, old, new):
    out = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(out, "w") as target:
        for name in source.namelist():
            target.writestr(name, re.sub(old, new, source.read(name)))
    return out.getvalue()


def test_a_workbook_is_read_as_it_shows(write):
    rows = [["Petrels"], ["ch", "lost"], ["110", 1], ["101"], ["011"], ["111", 0]]
    merged = edited(rows, lambda book: [book.active.merge_cells(x) for x in ("A1:B1", "B3:B5")])
    assert H(write("a.xlsx", merged)).n_losses == 3
    hidden = edited(rows, lambda book: setattr(book.active.row_dimensions[4], "hidden", True))
    warned("rows 4 are hidden", H, write("a.xlsx", hidden))

    formulas = workbook([["ch", "lost"], ["110", "=1"], ["101", "=1"]])
    for content in (formulas, rewritten(formulas, rb"<v ?/>|<v></v>", b"<v>0</v>")):
        with pytest.raises(bd.BayesdemogError, match="cell B2 holds a formula"):
            H(write("a.xlsx", content))
    assert H(write("a.xlsx", rewritten(formulas, rb"<v ?/>|<v></v>", b"<v>1</v>"))).n_losses == 2

    mac = openpyxl.utils.datetime.CALENDAR_MAC_1904
    rows = [["id", "date"], ["a", 35727], ["a", 36092], ["a", 36457]]
    seals = S(write("a.xlsx", edited(rows, lambda book: setattr(book, "epoch", mac))))
    assert list(seals.occasions) == [2001, 2002, 2003]


def test_the_limits_on_animals_and_on_a_sheet(write, monkeypatch):
    monkeypatch.setattr(limits, "ANIMALS", 5)
    monkeypatch.setattr(limits, "SHEET_CELLS", 12)
    assert H(write("a.csv", "ch\n" + "11\n" * 5)).n_animals == 5
    with pytest.raises(bd.BayesdemogError, match="more than 5 animals"):
        H(write("a.csv", "ch\n" + "11\n" * 6))
    rows = [["t1", "t2", "t3"], *[[1, 1, 1]] * 3]
    assert H(write("a.xlsx", workbook(rows))).n_animals == 3
    path = write("a.xlsx", workbook([*rows, [1]]))
    monkeypatch.delattr(openpyxl, "load_workbook")  # the refusal needs no parsing
    with pytest.raises(bd.BayesdemogError, match="more than 12 cells in the sheet"):
        H(path)


def test_months_and_codes_of_a_climate_index(write):
    for name in ("climate_july_first.csv", "climate_spanish.csv"):
        with pytest.raises(bd.BayesdemogError, match="do not run from January to December"):
            bd.read_climate(FAULTS / name)
        ordered = pd.read_csv(FAULTS / name).iloc[:, [0, *range(7, 13), *range(1, 7)]]
        assert bd.read_climate(ordered)["2001-01"] == 0.1
    with pytest.warns(bd.BayesdemogWarning, match="taken as January to December"):
        bd.read_climate(ordered.set_axis(["year", *(f"site {x}" for x in "abcdefghijkl")], axis=1))
    assert bd.read_climate(FAULTS / "climate_month_point.csv")["2001-01"] == 0.5
    with pytest.raises(bd.BayesdemogError, match=r"line 3.*missing=\[-32768") as caught:
        bd.read_climate(FAULTS / "climate_codes.csv")
    codes = json.loads(re.search(r"missing=(\[.*?\])", str(caught.value))[1])
    assert set(bd.read_climate(FAULTS / "climate_codes.csv", missing=codes).dropna()) == {0.5}


def test_codes_and_quotes_among_covariates(cli, write):
    status, _, err = cli("inspect", FAULTS / "missing_code.toml")
    assert (status, "line 3" in err, "missing=[-999]" in err) == (2, True, True)
    empty = write("a.csv", "year,rain\n2001,\n2002,\n")
    assert read_covariate(empty, "rain", None, SeriesOptions()).isna().all()
    assert "numbers in quotes" in cli("inspect", FAULTS / "quoted_numbers.toml")[1]

    def model(*values):
        storms = {"storms": dict(zip(range(2001, 2005), values, strict=True))}
        return bd.Model("cjs", H(FAULTS / "birds.csv"), {"survival": "storms"}, covariates=storms)

    with pytest.warns(bd.BayesdemogWarning, match="numbers in quotes, which were read as numbers"):
        quoted = model("0.4", "-1.1", "0.9", "-0.6")
    assert len(quoted.maximize().coefficients()) == 3
    with pytest.warns(bd.BayesdemogWarning, match="2002: -999 is far"):
        model(0.4, -999, 0.9, -0.6)
    assert len(model("1", "1", "2", "2").maximize().coefficients()) == 3


def test_remarks_beside_links_and_matrices(write):
    web = bd.Network(FAULTS / "network_remarks.csv")
    assert web.nodes == ("krill", "seal")
    assert "was skipped" in web.notes[0] and web.notes[0] in repr(web)
    with pytest.raises(bd.BayesdemogError, match="Did you mean 'uncertain'"):
        bd.Network(write("a.csv", "from,to,effect,uncertian\na,b,+,1\n"))
    with pytest.warns(bd.BayesdemogWarning, match="'maybe' was skipped"):
        bd.Network(write("a.csv", "From,To,Effect,maybe\na,b,+,yes\n"))
    for content in (",a,b,remarks\na,0,2,x\nb,0.5,0.8,y\n", "a,b,stage\n0,2,a\n0.5,0.8,b\n"):
        with pytest.raises(bd.BayesdemogError, match=r"column \d holds text"):
            read_matrix(write("a.csv", content))


@given(seed=st.integers(0, 2**32), scale=st.sampled_from([0.01, 1, 5]), n=st.integers(8, 500))
def test_only_a_value_that_does_not_belong_is_far(seed, scale, n):
    values = np.random.default_rng(seed).normal(3 * scale, scale, n)
    assert far_values(values) == []
    assert far_values(np.append(values, -999)) == [-999]
    assert far_values(np.append(values, 1234.5 * scale)) == [1234.5 * scale]


def test_labels_that_differ_in_meaning_are_not_alike():
    assert spelt_alike(["1.5", "15", "1-11", "11-1", "A+", "A-", "A", "-1", "1", "<5", ">5"]) == []
    assert spelt_alike(["007", "7", "North bay", "north_bay", "x"]) == [
        "007",
        "7",
        "North bay",
        "north_bay",
    ]
