"""Histories from dated sightings, by season and by day of age."""

import datetime

import pandas as pd
import pytest
from workbooks import workbook

import bayesdemog as bd

# A few rows leave most occasions empty.
pytestmark = pytest.mark.filterwarnings("ignore:.*No (animal|mother) is seen on")


def sightings(*rows, columns=("id", "date", "event"), **options):
    return bd.read_sightings(pd.DataFrame(rows, columns=columns[: len(rows[0])]), **options)


def events(histories):
    table = histories.to_frame().set_index("id").filter(like="occasion_")
    return table.agg(" ".join, axis=1).to_dict()


def test_a_season_may_span_new_year():
    rows = [("b", "1997-09-01"), ("b", "1998-08-31"), ("a", "1998-09-01"), ("b", "2000-02-29")]
    seals = sightings(*rows, season="September to August")
    assert list(seals.occasions) == ["1997/98", "1998/99", "1999/00"]
    assert events(seals) == {"a": "0 1 0", "b": "1 0 1"}
    assert events(sightings(*rows, no_survey=[1999], end=2001)) == {
        "a": "0 1 . 0 0",
        "b": "1 1 . 1 0",
    }


DAYS = [datetime.date(1997, 10, 25), datetime.date(1999, 3, 4), datetime.date(1999, 4, 3)]


@pytest.mark.parametrize(
    "spelling",
    [
        *(
            "%Y-%m-%d",
            "%Y/%m/%d",
            "%Y%m%d",
            "%d/%m/%Y",
            "%m/%d/%Y",
            "%d.%m.%Y",
            "%d/%m/%y",
            "%d-%b-%y",
        ),
        *(
            "%d %B %Y",
            "%b %d, %Y",
            "%d%b%Y",
            "%A, %B %dth %Y",
            "%Y-%m-%dT23:30:00+11:00",
            "%m/%d/%Y 1:05 PM",
        ),
        *("serial", "workbook", "timestamp"),
    ],
)
def test_dates_in_their_usual_spellings(write, spelling):
    if spelling == "workbook":
        source = write("a.xlsx", workbook([["ID", "Date"], *(["a", day] for day in DAYS)]))
    elif spelling == "timestamp":
        source = pd.DataFrame({"id": "a", "date": pd.to_datetime(DAYS).tz_localize("Etc/GMT-11")})
    else:
        cells = (
            [35728, 36223, 36253] if spelling == "serial" else [x.strftime(spelling) for x in DAYS]
        )
        source = write("a.csv", "Sightings\nID;Date\n" + "".join(f"a;{cell}\n" for cell in cells))
    periods = {"X": {"dates": "25 Oct"}, "Y": {"dates": "4 Mar"}, "Z": {"dates": "3 Apr"}}
    assert events(bd.read_sightings(source, periods=periods)) == {"a": "X 0 YZ"}


def test_dates_in_an_r_file(write):
    def text(*items):
        return f"16 {len(items)} " + " ".join(f"262153 {len(x)} {x}" for x in items)

    def attribute(name, value):
        return f"1026 1 262153 {len(name)} {name} {value}"

    # R's text serialisation of data.frame(id = "a", date = as.Date(DAYS)).
    days = " ".join(str((day - datetime.date(1970, 1, 1)).days) for day in DAYS)
    parts = [
        f"A 2 263168 131840 787 2 {text('a', 'a', 'a')}",
        f"782 3 {days} {attribute('class', text('Date'))} 254",
        attribute("names", text("id", "date")),
        f"1026 511 {text('data.frame')}",
        attribute("row.names", "13 3 1 2 3 254"),
    ]
    source = write("a.rds", "\n".join(" ".join(parts).split()) + "\n")
    periods = {"X": {"dates": "25 Oct"}, "Y": {"dates": "4 Mar"}, "Z": {"dates": "3 Apr"}}
    assert events(bd.read_sightings(source, periods=periods)) == {"a": "X 0 YZ"}


def test_a_day_and_month_that_could_be_swapped_need_an_order():
    rows = [("a", "01/02/2001"), ("a", "03/10/2002")]
    with pytest.raises(
        bd.BayesdemogError,
        match=r"row 1.*day and month of '01/02/2001' could be swapped.*date_order",
    ):
        sightings(*rows)
    assert events(sightings(*rows, season="Sep-Aug", date_order="dmy")) == {"a": "1 0 1"}
    assert events(sightings(*rows, season="Sep-Aug", date_order="mdy")) == {"a": "1 1"}


def test_several_sightings_make_one_event_by_priority():
    rows = [("a", "2001-05-01", "seen"), ("a", "2001-06-01", "bred"), ("a", "2002-06-01", "seen")]
    assert events(sightings(*rows, priority=["bred", "seen"])) == {"a": "bred seen"}
    assert events(sightings(*rows, priority=["seen", "bred"])) == {"a": "seen seen"}
    assert events(sightings(*rows, event=False, covariates=[])) == {"a": "1 1"}


MARION = {
    "M": {},
    **{k: {"dates": "15 Sep-20 Nov", "weeks": x} for k, x in (("U", "odd"), ("E", "even"))},
}


def test_several_sightings_make_one_event_by_capture_period():
    dates = ["2001-09-21", "2001-09-22", "2002-01-10", "2002-09-29", "2003-09-14", "2003-11-20"]
    rows = [("a", date) for date in dates]
    assert events(sightings(*rows, season="Sep-Aug", periods=MARION)) == {"a": "MUE U ME"}
    recoded = sightings(
        *rows, season="Sep-Aug", periods=MARION, recode={"MUE": 1, "ME": 3, "U": 6, "E": 7}
    )
    assert events(recoded) == {"a": "1 6 3"}


def test_periods_and_weeks_may_come_from_columns():
    rows = [("a", "2001-09-21", "2", 2), ("a", "2001-09-22", "1", 3), ("a", "2002-09-21", "1", 4)]
    options = {"columns": ("id", "date", "event", "w"), "priority": [1, 2]}
    assert events(sightings(*rows, periods=MARION, week="w", **options)) == {"a": "UE:1 E:1"}
    assert events(sightings(*rows, periods="w", **options)) == {"a": "23:1 4:1"}


@pytest.mark.parametrize(
    ("age", "day", "pup", "state"),
    [
        (2, "10-15", 0, "juvenile"),
        (3, "10-15", 0, "unknown"),
        (3, "10-15", 1, "adult"),
        (3, "12-12", 0, "juvenile"),
        (3, "12-13", 0, "unknown"),
        (4, "09-10", 0, "unknown"),
        (4, "09-11", 0, "adult"),
        (4, "11-06", 0, "adult"),
        (4, "11-07", 0, "juvenile"),
        (4, "12-15", 0, "juvenile"),
        (4, "12-16", 0, "unknown"),
        (7, "12-01", 0, "juvenile"),
        (8, "12-01", 0, "unknown"),
        (9, "12-01", 0, "adult"),
        (15, "10-01", 0, "adult"),
    ],
)
def test_states_from_age_and_haul_out_dates(age, day, pup, state):
    rows = [
        ("a", "1993-11-01", 0),
        ("a", f"{1993 + age}-{day}", pup),
        ("a", f"{1995 + age}-02-01", 0),
    ]
    seals = sightings(*rows, columns=("id", "date", "pup"), season="Sep-Aug", haul_out="macquarie")
    later = "adult" if state == "adult" else "unknown"
    assert events(seals)["a"].split() == ["juvenile", *["0"] * (age - 1), state, later]


def test_the_macquarie_juvenile_windows_follow_from_the_breeding_seasons():
    from bayesdemog.data.sightings._haul_out import MACQUARIE

    for age in range(4, 8):
        (start, end), (first, last) = (
            [pd.Timestamp(f"{day} 2001") for day in table[age].split("-")]
            for table in (MACQUARIE.adult, MACQUARIE.juvenile)
        )
        assert ((first - end).days, (last - start).days) == (1, 95)


COLUMNS = ("id", "date", "marked", "lost", "sex", "age_at_marking")
LIFE = [
    ("a", "2002-06-01", "2001-06-01", 0, "f", 2),
    ("a", "2003-06-01", None, 1, None, None),
    ("b", "2001-07-01", None, 0, "m", 0),
    ("b", "2004-07-01", None, 0, "m", 0),
]


def test_marking_loss_and_covariates():
    seals = sightings(*LIFE, columns=COLUMNS)
    assert events(seals) == {"a": "1 1 1 0", "b": "1 0 0 1"}
    assert seals.to_frame()[["lost", "age_at_marking", "sex"]].to_numpy().tolist() == [
        [True, 2, "f"],
        [False, 0, "m"],
    ]
    later = sightings(*LIFE, columns=COLUMNS, start=2002, drop=["outside_season"])
    assert later.to_frame()["age_at_marking"].tolist() == [3, 3]
    assert any("2 rows were left out" in note for note in later.notes)


@pytest.mark.parametrize(
    ("row", "options", "message"),
    [
        (("a", "2001-05-31"), {}, 'before its marking on 2001-06-01.*drop=\\["before_marking"\\]'),
        (("a", "2003-06-02"), {}, 'after its loss on 2003-06-01.*drop=\\["after_loss"\\]'),
        (
            ("b", "2002-09-02"),
            {"season": "May-Aug"},
            'outside the season.*drop=\\["outside_season"\\]',
        ),
        (
            ("b", "2002-06-01", None, 0, "f"),
            {},
            "'b' has conflicting rows: 'f' here, and 'm' on row 3.*covariates=",
        ),
        (("b", "2002-06-31"), {}, "'2002-06-31' is not a date"),
        (("b", None), {}, "date is missing"),
        ((None, "2002-06-01"), {}, "id is missing"),
    ],
)
def test_a_faulty_row_is_explained(row, options, message):
    rows = [*LIFE, row + (None,) * (6 - len(row))]
    with pytest.raises(bd.BayesdemogError, match=f"row 5, .*{message}"):
        sightings(*rows, columns=COLUMNS, **options)
    if "drop" in message:
        kept = sightings(*rows, columns=COLUMNS, drop=[message.split('"')[1]], **options)
        assert events(kept) == events(sightings(*LIFE, columns=COLUMNS))
        assert any("1 row was left out" in note and "row 5" in note for note in kept.notes)


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (
            [("a", "2001-05-01", "x"), ("a", "2001-06-01", "y"), ("a", "2002-06-01", "y")],
            {},
            "conflicting rows in one season.*priority=",
        ),
        (
            [("a", "2001-05-01", "x"), ("a", "2002-06-01", "y")],
            {"priority": ["x"]},
            "'y' is not in priority",
        ),
        ([("a", "2001-05-01", "x"), ("a", "2002-06-01", "0")], {}, "a row is a sighting"),
        (
            [("a", "25/05/2001"), ("a", "26/05/2002"), ("a", "05/27/2003")],
            {},
            "row 3.*not a date in the order dmy",
        ),
        (
            [("a", f"200{k}-03-04") for k in range(5)] + [("a", "25/05/2001")],
            {},
            "may have swapped them",
        ),
        ([("a", "2001-05-01")], {}, "fewer than two seasons"),
        ([("a", "2001-05-01")], {"season": "spring"}, "not a part of the year"),
        (
            [("a", "2001-05-01")],
            {"periods": {"A": {"dates": "Jan-May"}, "B": {"dates": "May-Jun"}}},
            "both the periods",
        ),
        ([("a", "2001-05-01")], {"seasons": "Sep-Aug"}, "Did you mean 'season'"),
    ],
)
def test_other_mistakes_are_explained(rows, options, message):
    with pytest.raises(bd.BayesdemogError, match=message):
        sightings(*rows, **options)


MOTHERS = """mother,date,pup,birth
a,2004-11-30,no,2004-12-01
a,2004-12-01,yes,
a,2004-12-02,no,
a,2004-12-02,yes,
a,2004-12-04,no,
a,2004-12-06,yes,
b,2004-12-04,yes,2004-12-03
b,2004-12-06,no,
"""


def test_daily_records_are_aligned_on_the_birth(write):
    pups = bd.read_daily_sightings(write("a.csv", MOTHERS), days=4, no_survey=["2004-12-05"])
    assert events(pups) == {"a": "1 1 0 2 .", "b": "0 1 . 2 0"}
    assert pups.to_frame()["censored"].fillna("").tolist() == ["", "3"]
    assert pups.to_frame()["age_at_marking"].tolist() == [0, 1]
    notes = "\n".join(pups.notes)
    assert all(
        words in notes
        for words in (
            "(after day 4): line 7",
            "first seen): line 2",
            "No mother is seen on 2004-12-03.",
        )
    )
    first_seen = bd.read_daily_sightings(
        write("a.csv", MOTHERS), days=4, birth=False, covariates=[], end="2004-12-31"
    )
    assert events(first_seen) == {"a": "1 1 0 2 0", "b": "1 0 2 0 0"}


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("b,2004-12-02,yes,", 'born on 2004-12-03.*drop=\\["before_birth"\\]'),
        ("c,2004-12-02,no,", 'never with a pup.*drop=\\["no_pup"\\]'),
        ("b,2004-12-05,yes,2004-12-04", "conflicting rows"),
        ("b,2004-12-05,maybe,", "neither yes nor no"),
        ("b,2006-12-05,yes,", "one season at a time"),
    ],
)
def test_a_faulty_daily_record_is_explained(write, row, message):
    with pytest.raises(bd.BayesdemogError, match=message):
        bd.read_daily_sightings(write("a.csv", MOTHERS + row), days=4)
