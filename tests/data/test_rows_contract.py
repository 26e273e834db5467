"""What every reader of dated rows does with the same doubtful table."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Literal, get_args, get_origin

import numpy as np
import pandas as pd
import pytest

import bayesdemog as bd
from bayesdemog.data.histories import records_of
from bayesdemog.data.readers import LAYOUTS
from bayesdemog.data.tables import QuestionsError, doubts_in

N_ANIMALS = 12
N_DAMAGED = 60


def sightings(k):
    return [{"date": f"{year}-05-{k + 13}"} for year in (2001, 2002 + k % 2)]


def mothers(k):
    return [{"date": f"2001-05-{day}", "pup": 1} for day in (13 + k % 2, 15 + k % 2)]


def spells(k):
    last = "dead" if k % 3 == 0 else "alive"
    return [
        {"entered": "2001-05-13", "last_alive": "2001-05-15", "fate": "alive"},
        {"entered": "2001-05-17", "last_alive": f"2001-05-{k + 18}", "fate": last},
    ]


def visits(k):
    last = "failed" if k % 3 == 0 else "fledged"
    return [
        {"date": "2001-05-13", "status": "active"},
        {"date": f"2001-05-{k + 15}", "status": last},
    ]


def rings(k):
    return [{"released": f"{2001 + k % 2}-05-13", "found_dead": "2002-06-14" if k % 3 else ""}]


@dataclass(frozen=True)
class Reader:
    layout: str
    rows_of: Callable  # the rows of animal k, in the order of time
    unit: str
    needs: dict = field(default_factory=dict)
    own: str = "id"

    def table(self, ids=None, **columns):
        """Give a clean table, with further columns as functions of the animal and its row."""
        ids = ids or [f"A{k + 101}" for k in range(N_ANIMALS)]
        rows = [
            {self.own: name, **row, **{key: value(k, j) for key, value in columns.items()}}
            for k, name in enumerate(ids)
            for j, row in enumerate(self.rows_of(k))
        ]
        return pd.DataFrame(rows)

    def read(self, source, **options):
        return LAYOUTS[self.layout][0](source, **(self.needs | options))

    def questions(self, source, **options):
        """Give what is asked, whether by an error or by a warning."""
        try:
            with warnings.catch_warnings(action="ignore"):
                return doubts_in(records_of(self.read(source, **options)).notes)
        except QuestionsError as error:
            return list(error.questions)


READERS = [
    Reader("sightings", sightings, "year"),
    Reader("daily", mothers, "day", {"days": 4}),
    Reader("known-fates", spells, "day"),
    Reader("nests", visits, "day", own="nest"),
    Reader("recoveries", rings, "year"),
]


@pytest.fixture(params=READERS, ids=lambda reader: reader.layout)
def reader(request):
    return request.param


def events(histories):
    return sorted(histories.to_frame().filter(like="occasion_").agg(" ".join, axis=1))


def test_a_clean_table_raises_no_alarm_and_keeps_its_unit_of_time(reader):
    table = reader.table(sex=lambda k, j: "fm"[k % 2], remarks=lambda k, j: "beside a dead chick")
    histories = reader.read(table)
    assert histories.n_animals == N_ANIMALS
    assert records_of(histories).time_unit.name == reader.unit


@pytest.mark.parametrize("heading", ["BirdID", "Ring no.", "animal_id", "PIT tag"])
def test_the_usual_headings_of_ids(reader, heading):
    table = reader.table()
    renamed = reader.read(table.rename(columns={reader.own: heading}))
    pd.testing.assert_frame_equal(renamed.to_frame(), reader.read(table).to_frame())


@pytest.mark.parametrize("name", ["Unknown ID", "unknown", "no tag", "?", "adult, not ringed", ""])
def test_unknown_ids_are_not_one_animal(reader, name):
    named = [f"A{k + 101}" for k in range(N_ANIMALS - 2)]
    table = reader.table([*named, name, name])
    question = reader.questions(table)[0]
    assert question.code == "unidentified"
    kept = reader.read(table, **question.choices[0].options)
    assert events(kept) == events(reader.read(reader.table(named)))


def test_names_and_colour_codes_are_not_taken_for_unknown(reader):
    names = ["Missing Tip", "red/none", "Unicorn", "Notch", "Nora", "none-blue"]
    assert reader.read(reader.table(names)).n_animals == len(names)


@pytest.mark.parametrize("spelling", ["9.8{}E+14", "9,8{}E+14", "98{}000000000000"])
def test_rounded_tags_are_refused(reader, spelling):
    table = reader.table([spelling.format(k % 5) for k in range(N_ANIMALS)])
    with pytest.raises(bd.BayesdemogError, match="a spreadsheet has rounded ids"):
        reader.read(table)


def test_numbers_that_begin_again_at_each_site(reader):
    table = reader.table([k % 6 + 1 for k in range(N_ANIMALS)], site=lambda k, j: "NS"[k // 6])
    question = reader.questions(table)[0]
    assert question.choices[0].options == {"id": [reader.own, "site"]}
    histories = reader.read(table, **question.choices[0].options)
    assert events(histories) == events(reader.read(reader.table()))
    assert sorted(histories.to_frame()["site"]) == ["N"] * 6 + ["S"] * 6


def test_a_species_that_is_found_later_does_not_split_an_id(reader):
    last = len(reader.rows_of(0)) - 1
    table = reader.table(species=lambda k, j: "wren" if j == last else "?")
    assert set(reader.read(table, covariates={"species": "known"}).to_frame()["species"]) == {
        "wren"
    }


def test_the_parts_of_an_id_do_not_run_together(reader):
    ids = ["a1/b", "a1", *(f"x{k}" for k in range(N_ANIMALS - 2))]
    table = reader.table(ids, site=lambda k, j: "b/c" if k == 1 else "c")
    assert reader.read(table, id=[reader.own, "site"]).n_animals == N_ANIMALS


@pytest.mark.parametrize("slip", ["9003-05-13", "9999-12-31", "2001-02-30", "2001-05-\x0713"])
def test_a_bad_date_is_named_by_its_line(reader, write, slip):
    table = reader.table()
    table.iloc[[2, 6], 1] = slip
    with pytest.raises(bd.BayesdemogError, match=r"line 4\b.*\b8\b"):
        reader.read(write("a.csv", table.to_csv(index=False)))


def test_a_row_of_totals_is_no_animal(reader):
    table = reader.table()
    table.iloc[-1, 0] = "Total"
    with pytest.raises(bd.BayesdemogError, match="seems to hold totals"):
        reader.read(table)


def test_dates_may_be_written_day_first_with_short_years(reader):
    table = reader.table()
    short = table.replace(r"^20(\d\d)-(\d\d)-(\d\d)$", r"\3/\2/\1", regex=True)
    pd.testing.assert_frame_equal(reader.read(short).to_frame(), reader.read(table).to_frame())


@pytest.mark.parametrize(
    "years",
    [
        ("98", "99", "00"),
        (98, 99, 0),
        ("1998/99", "1999/00", "2000/01"),
        ("98/99", "99/00", "00/01"),
    ],
)
def test_short_years_and_seasons(years):
    first, second, third = years
    seen = pd.DataFrame({"id": ["a", "b", "a"], "year": [third, second, first]})
    assert events(bd.read_sightings(seen)) == ["0 1 0", "1 0 1"]
    ringed = pd.DataFrame({"ringed": [first, second], "recovered": [third, None]})
    assert events(bd.read_recoveries(ringed)) == ["0 1 0 0", "1 0 0 dead"]


@pytest.mark.parametrize("slip", [9003, 203, 9999])
def test_a_mistyped_year_is_named_by_its_row(slip):
    years = [2001, 2002, slip, 2003]
    tables = {
        bd.read_sightings: {"id": list("aabb"), "year": years},
        bd.read_recoveries: {"ringed": 2001, "recovered": years},
        bd.read_known_fates: {"entered": 2001, "last_alive": years, "fate": "alive"},
    }
    for read, columns in tables.items():
        with pytest.raises(bd.BayesdemogError, match=f"row 3.*'{slip}' is not a year"):
            read(pd.DataFrame(columns))


@pytest.mark.parametrize("spelling", ["1,2{:02d}.5", "1.2{:02d},5", "1 2{:02d}.5"])
def test_thousands_separators(reader, spelling):
    histories = reader.read(reader.table(mass=lambda k, j: spelling.format(k)))
    assert histories.to_frame()["mass"].tolist() == [1200.5 + k for k in range(N_ANIMALS)]


@pytest.mark.parametrize(("rule", "share"), [("first", 0), ("mean", 0.5), ("last", 1)])
def test_columns_that_vary_within_an_animal(reader, rule, share):
    last = len(reader.rows_of(0)) - 1
    table = reader.table(
        Mass=lambda k, j: 100 + k + 10 * j, Sex=lambda k, j: "fm"[k % 2] if j == last else "U"
    )
    frame = reader.read(table[::-1], covariates={"Mass": rule, "Sex": "known"}).to_frame()
    frame = frame.sort_values("id")
    assert frame["mass"].tolist() == [100 + k + 10 * last * share for k in range(N_ANIMALS)]
    assert "".join(frame["sex"]) == "fm" * 6
    assert "mass" not in reader.read(table[::-1], covariates=[]).to_frame()


def test_a_status_that_contradicts_the_rows_is_not_ignored(reader):
    last = len(reader.rows_of(0)) - 1
    word = "alive" if reader.layout == "recoveries" else "dead"
    table = reader.table(condition=lambda k, j: word if (k, j) == (1, last) else "")
    assert any("condition" in question.text for question in reader.questions(table))


def test_all_questions_come_in_one_pass_and_each_choice_answers_its_own(reader):
    ids = [*(f"A{k + 101}" for k in range(N_ANIMALS - 2)), "unknown", "unknown"]
    table = reader.table(ids).replace(r"^(\d{4})-(\d\d)-(\d\d)$", r"\2/\2/\1", regex=True)
    table.iloc[1, 1] = "06/05/2001"
    asked = reader.questions(table)
    assert {"unidentified", "date order"} <= {question.code for question in asked}
    for question in asked:
        for choice in question.choices:
            assert question not in reader.questions(table, **choice.options)


DAMAGE = [
    "",
    "NA",
    "?",
    "0",
    "-1",
    "9999",
    "1e400",
    "1,2",
    "2001/02",
    "98",
    "dead",
    "x y",
    "\u0663",
]


@pytest.mark.slow
def test_damaged_tables_are_read_or_refused_by_the_package(reader):
    rng = np.random.default_rng(5)
    clean = reader.table(
        site=lambda k, j: "NS"[k % 2], mass=lambda k, j: 9 + j, night=lambda k, j: j + 1
    )
    settings = [
        {"id": [reader.own, "site"], "covariates": {"mass": "mean"}},
        {"covariates": {"mass": "by occasion", "site": "known"}},
        {"secondary": "night"} if reader.layout == "sightings" else {},
    ]
    for attempt in range(N_DAMAGED):
        table = clean.astype(object)
        for _ in range(rng.integers(1, 4)):
            rows = slice(None) if rng.random() < 0.15 else rng.integers(len(table))
            table.iloc[rows, rng.integers(table.shape[1])] = str(rng.choice(DAMAGE))
        with warnings.catch_warnings(), suppress(bd.BayesdemogError):
            warnings.simplefilter("ignore", bd.BayesdemogWarning)
            assert reader.read(table, **settings[attempt % 3]).n_animals > 0


# Values to try, beside those that an option's type lists.
VALUES = {
    "encoding": ["utf-8", "cp1252"],
    "separator": [",", ";"],
    "sheet": ["data"],
    "id": ["sex", ["id"], ["nest"], ["id", "sex"], ["nest", "sex"]],
    "unidentified": [[], [""], ["A101"]],
    "covariates": [
        [],
        ["sex"],
        {},
        *({"mass": rule} for rule in ("first", "last", "known", "mean", "by occasion")),
        *({"sex": rule} for rule in ("first", "last", "known", "mean", "by occasion")),
    ],
    "factors": [{"sex": ["m", "f"]}],
    "recode": [{"1": "seen"}],
    "season": ["Sep-Aug", "1 May-30 Jun"],
    "occasion": ["year", "season", "month", "week", "day", "date"],
    "occasions": [[2001, 2002, 2003]],
    "intervals": [0.5, [1, 2]],
    "secondary": ["date"],
    "secondaries": [2],
    "start": [2000, "2001-05-01"],
    "end": [2004, "2001-06-30"],
    "no_survey": [[], ["2001-05-20"]],
    "statuses": [{"f": "seen"}],
    "fates": [{"dead": "alive"}],
    "priority": [["1"]],
    "periods": ["sex", {"A": {"dates": "May"}, "B": {}}],
    "age": [2, "mass"],
    "days": [1, 30],
    "step": [3],
}
ANY_COLUMN = ["sex", "mass"]


def listed_values(annotation):
    """Give the values that a type spells out, as Literal["day", "week"] does."""
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    if get_origin(annotation) is dict:
        return []
    values = [value for part in get_args(annotation) for value in listed_values(part)]
    return [[value] for value in values] if get_origin(annotation) is list else values


def test_each_value_of_each_option_reads_or_is_refused_by_the_package(reader, write):
    table = reader.table(sex=lambda k, j: "fm"[k % 2], mass=lambda k, j: 100 + k)
    path = write("a.csv", table.to_csv(index=False))
    for key, option in LAYOUTS[reader.layout][1].model_fields.items():
        listed = listed_values(option.annotation)
        for value in [*listed, *VALUES.get(key, ANY_COLUMN)]:
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", bd.BayesdemogWarning)
                    assert reader.read(path, **{key: value}).n_animals > 0
            except bd.BayesdemogError:
                # These spell out values that suit any table with dates.
                assert key not in ("step", "drop", "decimal", "date_order") or value not in listed
