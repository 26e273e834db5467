"""Ages and covariates of tables with several rows for an animal."""

import pandas as pd
import pytest

import bayesdemog as bd

pytestmark = pytest.mark.filterwarnings("error::bayesdemog.BayesdemogWarning")

COLLARS = pd.DataFrame(
    {
        "id": ["a", "a", "b"],
        "entered": ["2020-01-01", "2020-07-01", "2020-02-01"],
        "last_alive": ["2020-07-01", "2022-06-01", "2021-09-01"],
        "fate": ["alive", "dead", "alive"],
    }
)
CAUGHT = pd.DataFrame(
    {
        "id": list("aaabbb"),
        "date": [f"{year}-06-{day}" for year in (2019, 2020) for day in (13, 14, 15)],
    }
)
NESTS = pd.DataFrame({"found": [1, 2], "last_alive": [4, 5], "last_checked": [4, 6]}).assign(
    fate=["hatched", "failed"]
)
RINGS = pd.DataFrame({"ringed": [2001, 2002], "found": [2002, None]})
WIDE = pd.DataFrame({"2001": [1, 1], "2002": [1, 0], "2003": [0, 1]})


def test_the_latest_value_is_carried_to_later_steps():
    table = COLLARS.assign(stage=["fawn", "adult", "adult"], mass=[10, 20, 30])
    rules = {"stage": "by occasion", "mass": "by occasion"}
    deer = bd.read_known_fates(table.iloc[::-1], step="year", covariates=rules)
    first = deer.to_frame().set_index("id").loc["a"]
    assert first[["stage_1", "stage_2", "stage_3"]].tolist() == ["fawn", "adult", "adult"]
    assert first[["mass_1", "mass_2", "mass_3"]].tolist() == [15, 20, 20]


@pytest.mark.parametrize(
    ("read", "table", "options", "right", "wrong", "factor"),
    [
        (bd.read_known_fates, COLLARS, {"step": "month"}, "months", "years", "12"),
        (bd.read_sightings, CAUGHT, {"occasion": "month", "no_survey": []}, "months", "yr", "12"),
        (bd.read_nests, NESTS, {}, "days", "weeks", "7"),
        (bd.read_recoveries, RINGS, {}, "years", "months", "0.08333"),
        (bd.read_histories, WIDE, {}, "years", "months", "0.08333"),
    ],
)
def test_the_unit_of_ages_is_held_against_the_intervals(read, table, options, right, wrong, factor):
    read(table.assign(**{f"Age at marking ({right})": 2}), **options)
    for heading, stated in [("Age at marking", {}), ("Age", {"age": f"Age ({wrong})"})]:
        with pytest.warns(bd.BayesdemogWarning, match=f"Multiply them by {factor},"):
            read(table.assign(**{f"{heading} ({wrong})": 2}), **options, **stated)


@pytest.mark.parametrize("rule", ["mean", "by occasion"])
def test_a_mean_does_not_hide_a_code_for_missing(rule):
    bd.read_sightings(CAUGHT.assign(mass=[30, 33, 31, 29, 32, 28]), covariates={"mass": rule})
    with pytest.warns(bd.BayesdemogWarning, match="row 2, column 'mass'.*-999"):
        bd.read_sightings(CAUGHT.assign(mass=[30, -999, 31, 29, 32, 28]), covariates={"mass": rule})


def test_pooled_visits_still_say_which_row_is_first():
    mice = pd.DataFrame({"id": "a", "session": [1, 1, 2, 2], "night": [3, 1, 2, 1]})
    mice["mass"] = [13, 11, 22, 21]
    for rule, mass in {"first": 11, "last": 22}.items():
        read = bd.read_sightings(
            mice, occasion="session", secondary=False, covariates={"mass": rule}
        )
        assert read.covariates["mass"].tolist() == [mass]


def test_a_year_that_repeats_the_date_is_no_conflict():
    table = CAUGHT.assign(id=list("abcabc"), Year=[2019] * 3 + [2020] * 3)
    plain = bd.read_sightings(table.drop(columns="Year"))
    pd.testing.assert_frame_equal(bd.read_sightings(table).to_frame(), plain.to_frame())
    table.loc[5, "Year"] = 2021
    with pytest.raises(bd.BayesdemogError, match="column 'year'"):
        bd.read_sightings(table)
