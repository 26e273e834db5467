"""Tables of captures as field databases keep them, and the questions that they raise."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from workbooks import workbook

import bayesdemog as bd
from bayesdemog.data.histories import records_of
from bayesdemog.data.tables import QuestionsError, RoleNote, doubts_in


def table(columns, *rows):
    return pd.DataFrame(rows, columns=columns.split())


def events(histories):
    frame = histories.to_frame().set_index("id").filter(like="occasion_")
    return frame.agg(" ".join, axis=1).to_dict()


def questions(source, **options):
    with pytest.raises(QuestionsError) as caught:
        bd.read_sightings(source, **options)
    return caught.value.questions


def simulated_database(seed=1):
    """Give shuffled captures, of which some fall in one year."""
    rng = np.random.default_rng(seed)
    rows = []
    for bird in range(25):
        days = np.sort(rng.choice(4 * 365, rng.integers(1, 6), replace=False))
        for k, day in enumerate(days):
            date = np.datetime64("2015-01-01") + np.timedelta64(day, "D")
            age = "chick" if k == 0 and bird % 3 else "adult"
            sex = rng.choice(["U", "?", "unknown"]) if k == 0 else "FM"[bird % 2]
            rows.append(
                (f"X{bird}", date, age, sex, rng.integers(200, 400), rng.choice(["JB", "AK"]))
            )
    return table("BirdID Date Age Sex Mass Observer", *rows).sample(frac=1, random_state=seed)


def test_each_rule_keeps_what_a_separate_calculation_does():
    captures = simulated_database()
    by_bird = captures.sort_values("Date").groupby("BirdID")
    for rule in ("first", "last", "mean"):
        birds = bd.read_sightings(captures, covariates={"Mass": rule}).to_frame().set_index("id")
        assert birds["mass"].to_dict() == pytest.approx(by_bird["Mass"].agg(rule).to_dict())
        assert {"age", "sex", "observer"}.isdisjoint(birds)

    rules = {"Age": "first", "Sex": "known", "Mass": "by occasion"}
    birds = bd.read_sightings(captures, covariates=rules).to_frame().set_index("id")
    assert birds["age"].to_dict() == by_bird["Age"].first().to_dict()
    known = captures[captures["Sex"].isin(["F", "M"])].groupby("BirdID")["Sex"].first()
    assert birds["sex"].dropna().to_dict() == known.to_dict()
    masses = captures.pivot_table("Mass", "BirdID", captures["Date"].dt.year).loc[birds.index]
    np.testing.assert_allclose(birds.filter(like="mass_"), masses)


def test_one_answer_settles_all_the_columns_that_vary_and_the_result_can_be_fitted():
    captures = simulated_database()
    (question,) = questions(captures)
    answer = question.choices[0].options
    assert answer == {"covariates": {"age": "first", "sex": "known", "mass": "by occasion"}}
    birds = bd.read_sightings(captures, **answer)
    with warnings.catch_warnings(action="ignore"):  # so few birds put survival on the boundary
        fit = bd.Model("cjs", birds, {"survival": "~ Age"}).maximize()
    assert set(fit.summary()["Age"].dropna()) == {"adult", "chick"}


def test_a_later_age_is_not_taken_for_the_first():
    rows = table("id year age", ("a", 2001, None), ("a", 2002, 1), ("b", 2001, 2), ("b", 2002, 3))
    birds = bd.read_sightings(rows, age="age", covariates={"age": "first"})
    np.testing.assert_array_equal(records_of(birds).age, [np.nan, 2])


def test_the_new_options_work_in_an_analysis_file(write):
    captures = simulated_database().assign(Site="north")
    write("birds.csv", captures.to_csv(index=False))
    path = write(
        "birds.toml",
        '[model]\nfamily = "cjs"\n[data]\npath = "birds.csv"\nlayout = "sightings"\n'
        'id = ["BirdID", "Site"]\ncovariates = { Age = "first", Mass = "by occasion" }\n',
    )
    options = {"id": ["BirdID", "Site"], "covariates": {"Age": "first", "Mass": "by occasion"}}
    expected = bd.read_sightings(captures, **options).to_frame()
    pd.testing.assert_frame_equal(bd.load_analysis(path).model.histories.to_frame(), expected)


COUNTS = [3, 1, 4, 2]
NIGHTS = {
    "numbers": lambda session, k: k + 1,
    "from zero": lambda session, k: k,
    "labels": lambda session, k: f"N{k + 1}",
    "running on": lambda session, k: sum(COUNTS[:session]) + k + 1,
    "dates": lambda session, k: f"{2011 + session}-05-{k + 10}",
}


@pytest.mark.parametrize("spelling", NIGHTS)
def test_sessions_and_visits_give_the_robust_design_of_their_columns(spelling):
    rng = np.random.default_rng(3)
    caught = rng.random((30, sum(COUNTS))) < 0.4
    caught = caught[caught.any(axis=1)]
    died = rng.random(len(caught)) < 0.2
    visits = [(session, k) for session, n in enumerate(COUNTS) for k in range(n)]
    rows = []
    for mouse, column in np.argwhere(caught):
        session, k = visits[column]
        is_loss = died[mouse] and not caught[mouse, column + 1 :].any()
        rows.append((mouse + 101, session + 1, NIGHTS[spelling](session, k), int(is_loss)))
    captures = table("id session night lost", *rows).sample(frac=1, random_state=1)
    wide = {
        "id": np.arange(len(caught)) + 101,
        "ch": ["".join(map(str, row)) for row in caught.astype(int)],
        "lost": died,
    }
    expected = bd.read_histories(pd.DataFrame(wide), secondaries=COUNTS)
    mice = bd.read_sightings(captures, occasion="session", secondary="night")
    pd.testing.assert_frame_equal(mice.to_frame(), expected.to_frame())


def test_visits_that_caught_nothing_can_be_stated_and_a_loss_ends_the_session():
    rows = [("a", 1, 1, 0), ("a", 2, 1, 1), ("b", 1, 3, 0), ("b", 2, 2, 0)]
    captures = table("id session night lost", *rows)
    mice = bd.read_sightings(captures, secondary="night", secondaries=3)
    assert mice.to_frame().filter(like="secondaries").to_numpy().tolist() == [[3, 1], [3, 3]]
    with pytest.raises(bd.BayesdemogError, match="2 sessions of 3, 2 visits"):
        bd.read_sightings(captures, secondary="night", secondaries=2)
    later = table("id session night lost", *rows, ("a", 2, 2, 0))
    assert [x.code for x in questions(later, secondary="night")] == ["after loss"]


def test_nights_are_not_taken_for_occasions():
    rows = [("a", 1, 1), ("a", 1, 2), ("a", 2, 2), ("b", 2, 1), ("b", 3, 2)]
    for columns in ("id session occasion", "id year session"):
        captures = table(columns, *rows)
        robust, pooled = questions(captures)[0].choices
        assert events(bd.read_sightings(captures, **robust.options)) == {
            "a": "12 2 0",
            "b": "0 1 2",
        }
        assert events(bd.read_sightings(captures, **pooled.options)) == {"a": "1 1 0", "b": "0 1 1"}
    with pytest.warns(bd.BayesdemogWarning, match="begin again in each 'session'"):
        bd.read_sightings(table("id session occasion", *rows), occasion="occasion", covariates=[])


@pytest.mark.parametrize(
    ("heading", "alive", "dead"),
    [("died", 0, 1), ("Alive?", "yes", "no"), ("removed", "", "x"), ("fate", "alive", "dead")],
)
def test_a_death_in_the_trap_is_offered_as_a_loss(heading, alive, dead):
    rows = [("a", 1, alive), ("a", 2, dead), ("b", 1, dead), ("c", 1, alive), ("c", 3, alive)]
    captures = table(f"id session {heading}", *rows)
    with warnings.catch_warnings(action="ignore"):
        kept = bd.read_sightings(captures, covariates=[])
    (question,) = doubts_in(records_of(kept).notes)
    (choice,) = (x for x in question.choices if "lost" in x.options)
    voles = bd.read_sightings(captures, **choice.options)
    assert events(voles) == {"a": "1 1 0", "b": "1 0 0", "c": "1 0 1"}
    assert voles.to_frame()["lost"].tolist() == [True, True, False]


def test_a_remark_is_doubted_only_if_it_is_about_the_animal():
    def read(remark):
        rows = [("a", 2001, ""), ("a", 2002, remark), ("b", 2001, "thin"), ("b", 2002, "fat")]
        return bd.read_sightings(table("ring year remarks", *rows))

    for remark in ("beside a dead chick", "mate dead", "not dead", "in dead tree"):
        assert doubts_in(records_of(read(remark)).notes) == []
    for remark in ("dead", "killed by a cat", "Found dead on road"):
        with pytest.warns(bd.BayesdemogWarning, match="live animal"):
            read(remark)


def test_one_pass_finds_every_question_and_bad_row():
    rows = [(name, f"{year}-06-01", "f", 0) for name in "abcd" for year in (2001, 2002)]
    rows += [
        ("unknown", "2001-06-01", "f", 0),
        ("a", "2002-06-31", "f", 0),
        ("b", "9999-12-31", "f", 0),
        ("c", "2001-07-01", "m", 0),
        ("d", "2001-07-01", "f", 1),
    ]
    with pytest.raises(QuestionsError) as caught:
        bd.read_sightings(table("id date sex lost", *rows))
    asked = caught.value.questions
    assert [x.code for x in asked] == ["unidentified", "bad cell", "after loss", "changing column"]
    assert "row 10, column 'date' (also row 11)" in asked[1].text
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (str(copy), copy.questions) == (str(caught.value), asked)


def test_the_month_under_a_season_falls_in_its_own_year():
    rows = [("a", "1997/98", 12, 5), ("a", "1997/98", "Jan", 5), ("b", "1997/98", 2, 5)]
    captures = table("id year month day", *rows)
    by_month = bd.read_sightings(captures, season="Sep-Aug", occasion="month")
    assert list(by_month.occasions) == ["1997-12", "1998-01", "1998-02"]
    assert [x.code for x in questions(captures, occasion="month")] == ["season"]


@pytest.mark.parametrize(
    ("times", "options", "unit"),
    [
        ({"date": ["2001-05-01", "2002-05-01", "2003-05-01"]}, {}, "year"),
        ({"date": ["2001-05-01", "2002-05-01", "2003-05-01"]}, {"intervals": 12}, "month"),
        ({"date": ["2001-05-01", "2001-06-01", "2001-07-01"]}, {"occasion": "month"}, "month"),
        (
            {"date": ["2001-05-01", "2001-06-01", "2001-07-01"]},
            {"occasion": "month", "intervals": 1 / 12},
            "year",
        ),
        ({"date": ["2001-05-01", "2001-05-08", "2001-05-15"]}, {"occasion": "week"}, "week"),
        ({"season": ["2001/02", "2002/03", "2003/04"]}, {}, "year"),
        (
            {"year": [2001, 2002, 2004]},
            {"occasions": [2001, 2002, 2004], "intervals": [1, 2]},
            "year",
        ),
        (
            {"year": [2001, 2002, 2004]},
            {"occasions": [2001, 2002, 2004], "intervals": 1},
            "interval",
        ),
        ({"session": [1, 2, 3]}, {}, "interval"),
    ],
)
def test_the_unit_of_time_is_kept_where_the_data_give_it(times, options, unit):
    birds = bd.read_sightings(pd.DataFrame({"id": "a", **times}), **options)
    assert records_of(birds).time_unit.name == unit


def test_the_note_on_roles_is_plain_only_for_the_plain_names():
    for heading, is_plain in (("id", True), ("BirdID", False)):
        birds = bd.read_sightings(table(f"{heading} year", ("a", 2001), ("a", 2002)))
        (note,) = (x for x in records_of(birds).notes if isinstance(x, RoleNote))
        assert note.is_plain == is_plain


def test_a_commented_header_is_the_header(write):
    text = "# Captures\n# Tue Jun 02 2015\n# Session ID Occasion Detector\n"
    text += "wood 7 1 B2\nwood 8 1 C4\nwood 7 2 B3\n"
    assert events(bd.read_sightings(write("a.txt", text))) == {"7": "1 1", "8": "1 0"}


def test_a_repeated_heading_is_refused_only_if_it_is_used(write):
    beside = write("a.csv", "tag,year,total,,year,Total\na,2001,2,,2001,1\na,2002,2,,,\n")
    assert events(bd.read_sightings(beside)) == {"a": "1 1"}
    twice = write("b.csv", "tag,year,sex,sex\na,2001,f,m\na,2002,f,m\n")
    assert events(bd.read_sightings(twice, covariates=[])) == {"a": "1 1"}
    for options in ({}, {"covariates": ["sex"]}):
        with pytest.raises(bd.BayesdemogError, match="columns are called 'sex'"):
            bd.read_sightings(twice, **options)


def test_tags_that_a_workbook_holds_rounded_are_refused(write):
    def read(tags):
        rows = [[tag, year] for tag in tags for year in (2001, 2002)]
        return bd.read_sightings(write("a.xlsx", workbook([["tag", "year"], *rows])))

    with pytest.raises(bd.BayesdemogError, match="has rounded ids"):
        read([9.82e14, 9.85e14])
    assert read([982000123456780, 982000123456791]).n_animals == 2


def test_numbers_that_begin_again_each_year_are_doubted():
    rows = [(k + 1, year) for year, n in ((2001, 6), (2002, 4), (2003, 7)) for k in range(n)]
    with pytest.warns(bd.BayesdemogWarning, match="run from 1 with none left out"):
        bd.read_sightings(table("id year", *rows))
    assert bd.read_sightings(table("id year", *rows), id=["id"]).n_animals == 7
    assert bd.read_sightings(table("id year", *rows[:1], *rows[2:])).n_animals == 7
