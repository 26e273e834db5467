"""Tables with a row for each capture: by occasion, month, week or day, with misses and deaths."""

import datetime
import tomllib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesdemog as bd


def read(columns, *rows, **options):
    return bd.read_sightings(pd.DataFrame(rows, columns=columns.split()), **options)


def events(histories):
    table = histories.to_frame().set_index("id").filter(like="occasion_")
    return table.agg("".join, axis=1).to_dict()


def monday(t):
    return datetime.date(2020, 12, 14) + datetime.timedelta(7 * t)


# How a row spells occasion t, and the options that the table then needs.
LAYOUTS = {
    "number": (lambda t: {"Occasion": t + 1}, {}),
    "from zero": (lambda t: {"trip": float(t)}, {"occasion": "trip"}),
    "numbered label": (lambda t: {"session": f"S{t + 8}"}, {}),
    "word": (lambda t: {"session": "zyxwvu"[t]}, {"occasions": True}),
    "year": (lambda t: {"Year": 1998 + t}, {}),
    "short year": (lambda t: {"yr": f"{(99 + t) % 100:02d}"}, {}),
    "season": (lambda t: {"season": f"{1998 + t}/{(99 + t) % 100:02d}"}, {}),
    "parts": (lambda t: {"day": 3 + t, "month": "Feb", "year": 2001 + t}, {}),
    "year and month": (
        lambda t: {"year": 2011 + (10 + t) // 12, "month": (10 + t) % 12 + 1},
        {"occasion": "month"},
    ),
    "month": (
        lambda t: {"date": str(np.datetime64("2011-11") + np.timedelta64(t, "M"))},
        {"occasion": "month"},
    ),
    "week": (lambda t: {"date": monday(t) + datetime.timedelta(5 * (t % 2))}, {"occasion": "week"}),
    "day": (
        lambda t: {"date": np.datetime64("2020-02-27") + np.timedelta64(t, "D")},
        {"occasion": "day"},
    ),
    "session and date": (lambda t: {"session": t + 1, "date": monday(t)}, {"occasion": "session"}),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=8)
@given(seed=st.integers(0, 2**32), n=st.integers(2, 6), has_misses=st.booleans())
def test_every_layout_gives_back_the_histories_behind_it(layout, seed, n, has_misses):
    rng, (spell, options) = np.random.default_rng(seed), LAYOUTS[layout]
    seen = rng.random((6, n)) < 0.5
    seen[0], seen[np.arange(6), rng.integers(n, size=6)] = True, True
    rows = [
        {"id": f"b{i}", **spell(t), "sex": "fm"[i % 2]} | ({"seen": int(x)} if has_misses else {})
        for (i, t), x in np.ndenumerate(seen)
        if x or has_misses
    ]
    options = options | ({"status": "seen"} if has_misses else {})
    if "occasions" in options:
        options["occasions"] = list("zyxwvu"[:n])
    birds = bd.read_sightings(pd.DataFrame(rows).sample(frac=1, random_state=rng), **options)
    assert events(birds) == {f"b{i}": "".join(map(str, x * 1)) for i, x in enumerate(seen)}
    assert (list(birds.covariates), set(birds.intervals)) == (["sex"], {1})


def test_months_weeks_and_days_are_labelled_and_written(tmp_path):
    rows = [("a", "2020-12-27"), ("a", "2021-01-03"), ("b", "2021-01-05")]
    labels = {"month": ["2020-12", "2021-01"], "week": ["2020-W52", "2020-W53", "2021-W01"]}
    for unit, expected in labels.items():
        birds = read("id date", *rows, occasion=unit)
        assert list(birds.occasions) == expected
        assert any(f"survival is per {unit}" in note for note in birds.notes)
        bd.write_histories(birds, tmp_path / f"{unit}.csv")
        assert bd.read_histories(tmp_path / f"{unit}.csv").to_frame().equals(birds.to_frame())
    assert events(read("id date", *rows, occasion="day", no_survey="empty"))["a"] == "1......1.0"
    later = read("id date", *rows, occasion="week", start="2020-W53", drop=["outside_season"])
    assert events(later) == {"a": "10", "b": "01"}


def test_months_outside_the_season_have_no_survey():
    rows = [("a", "2011-06-03"), ("a", "2011-07-03"), ("a", "2012-06-03")]
    assert (
        events(read("id date", *rows, occasion="month", season="Jun-Jul"))["a"]
        == "11" + "." * 10 + "1"
    )


def test_ages_follow_the_intervals_and_losses_the_occasions():
    rows = [("a", 1, 1, 0), ("a", 3, 1, 1), ("b", 2, 0, 0), ("b", 4, 0, 0)]
    options = {"intervals": 0.5, "start": 2, "drop": ["outside_season"]}
    table = read("id session age_at_marking lost", *rows, **options).to_frame()
    assert table[["age_at_marking", "lost"]].to_numpy().tolist() == [[2, True], [0, False]]
    assert events(read("id session marked", ("a", 3, 1), ("b", 2, 2))) == {"a": "101", "b": "010"}
    with pytest.raises(bd.BayesdemogError, match="on occasion 4, after its loss on occasion 3"):
        read("id session age_at_marking lost", *rows, ("a", 4, 1, 0))


@pytest.mark.parametrize(
    ("heading", "codes", "options"),
    [
        ("status", ["Alive", "not seen", "Found dead"], {}),
        ("fate", ["L", "M", "D"], {"statuses": {"L": "seen", "M": "missed", "d": "dead"}}),
        ("state", ["1", "0", "dead"], {"event": "state"}),
    ],
)
def test_misses_and_carcasses_are_no_sightings(heading, codes, options):
    seen, missed, dead = codes
    rows = [("a", 1, seen), ("a", 2, dead), ("b", 1, missed), ("b", 2, seen), ("b", 3, missed)]
    birds = read(f"id session {heading}", *rows, status=heading, **options)
    assert events(birds) == {"a": "100", "b": "010"}
    with pytest.raises(bd.BayesdemogError, match=r"row 6.*after it is dead on occasion 2"):
        read(f"id session {heading}", *rows, ("a", 3, seen), status=heading, **options)


def test_yes_answers_the_question_in_the_heading():
    rows = [("a", 1, 0), ("a", 2, 1), ("b", 1, 0), ("b", 2, 0)]
    assert events(read("id session dead", *rows, status="dead")) == {"a": "10", "b": "11"}
    with pytest.warns(bd.BayesdemogWarning, match='status="dead"'):
        read("id session dead", *rows, covariates=[])
    assert events(read("id session dead", *rows, covariates=[], status=False))["a"] == "11"


YEARS = [(f"a{i}", f"{year}-06-01") for i in range(4) for year in (2011, 2012, 2013)]


@pytest.mark.parametrize(
    ("columns", "rows", "options", "message"),
    [
        ("id date", [*YEARS, ("a1", "1912-06-01")], {}, "Row 13 has 1912-06-01, which is far"),
        ("id date", [*YEARS, ("new", "2011-06-01"), ("new", "2012-06-01")], {}, '"new" are unlike'),
        ("id session", [("a", 1), ("a", 2), ("a", 4)], {}, "No animal is seen on 3"),
        ("id session state", [("a", 1, "A"), ("a", 2, "dead")], {}, "event 'dead' was read as"),
        (
            "id session date",
            [("a", 1, "2011-05-01"), ("a", 2, "2011-06-01"), ("a", 3, "2012-05-01")],
            {"occasion": "session"},
            "the gaps are 31, 335 days",
        ),
        (
            "id date",
            [("a", f"2011-{day}") for day in ("05-02", "05-03", "06-30", "07-01")],
            {"occasion": "month"},
            "2011-06-30 to 2011-07-01 fall in two months",
        ),
    ],
)
def test_what_could_change_the_estimates_is_a_warning(columns, rows, options, message):
    with pytest.warns(bd.BayesdemogWarning, match=message) as caught:
        read(columns, *rows, **options)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("columns", "rows", "options", "message"),
    [
        ("id session", [("a", "spring"), ("a", "autumn")], {}, "do not show their order"),
        ("id session", [("a", 1), ("a", 2), ("a", "3?")], {}, r"row 3.*'3\?' is not a number"),
        ("id session", [("a", 1), ("a", None)], {}, "row 2.*occasion is missing"),
        ("id session", [("a", 1), ("a", 3)], {"occasions": [1, 2]}, "not among occasions"),
        (
            "id session",
            [("a", "May 2011"), ("a", "Jun 2011"), ("a", "May 2012")],
            {},
            "1, 11 months",
        ),
        ("id session", [("a", 1), ("a", 2)], {"season": "Sep-Aug"}, "season needs whole dates"),
        ("id year month", [("a", 2011, 5)], {"occasion": "week"}, "needs whole dates"),
        ("id year month day", [("a", 2011, 2, 30)], {}, "row 1.*'2011-2-30' is not a date"),
        ("id year session", [("a", 2011, 1), ("a", 2012, 2)], {}, "could both be the occasion"),
        (
            "id year session",
            [("a", year, t) for year in (2011, 2012, 2013) for t in (1, 2)],
            {"occasion": "session"},
            "labels begin again",
        ),
        ("id session x", [("a", 1, "L"), ("a", 2, "D")], {"status": "x"}, 'statuses={"L"'),
        ("id date", [("a", "2011-05-01")], {"occasion": "months"}, "may also be month, week, day"),
    ],
)
def test_what_cannot_be_known_is_asked(columns, rows, options, message):
    with pytest.raises(bd.BayesdemogError, match=message):
        read(columns, *rows, **options)


def test_the_commands_take_such_a_table(cli, write, tmp_path):
    rows = (f"b{i},{t + 1}\n" for i in range(1, 16) for t in range(4) if i >> t & 1)
    path = write("voles.csv", "id,session\n" + "".join(rows))
    for more in ([], ["--set", "occasion=session"]):
        assert 'layout is "sightings"' in cli("inspect", path, *more)[1]
    options = ["--set", "layout=sightings", "--set", "occasion=session"]
    assert "4 (1 to 4)" in cli("inspect", path, *options)[1]
    assert cli("new", path, *options)[0] == 0
    assert tomllib.loads((tmp_path / "voles.toml").read_text())["data"]["occasion"] == "session"
    assert bd.load_analysis(tmp_path / "voles.toml").model.histories.n_animals == 15
