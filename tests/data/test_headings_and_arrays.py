"""Dated headings, numbered covariates, the forms of m-arrays, and what written files keep."""

import datetime
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesdemog as bd
from bayesdemog.data.histories import records_of
from bayesdemog.data.tables import questions_of

pytestmark = pytest.mark.filterwarnings("error::bayesdemog.BayesdemogWarning")

ROWS = ["110101", "011010", "101100", "001011", "111001"]
ARRAY = [[100, 22, 6, 2, 70], [130, 0, 31, 9, 90], [110, 0, 0, 35, 75]]


def wide(headings):
    return pd.DataFrame([list(row) for row in ROWS], columns=headings)


def dated(days):
    return wide([str(datetime.date(2015, 4, 1) + datetime.timedelta(day)) for day in days])


def question_of(read, source, **options):
    with pytest.raises(bd.BayesdemogError) as caught:
        read(source, **options)
    (question,) = questions_of(caught.value)
    return question


@pytest.mark.parametrize("options", [{}, {"secondaries": 2}, {"secondaries": 2, "start": 2015}])
def test_uneven_primary_occasions_get_their_intervals_from_the_dates(options):
    table = dated([0, 2, 100, 102, 830, 832])
    answer = question_of(bd.read_histories, table, **options).choices[0]
    birds = bd.read_histories(table, **answer.added_to(options))
    assert birds.intervals == pytest.approx([100 / 365.25, 730 / 365.25], rel=1e-3)
    assert birds.time_unit == "year"


def test_uneven_years_of_secondary_occasions_are_asked_about():
    names = ["a2011x", "b2011x", "a2012x", "b2012x", "a2015x", "b2015x"]
    question = question_of(bd.read_histories, wide(names), history=names, secondaries=2)
    assert question.choices[0].options == {"intervals": [1, 3]}


def test_primary_occasions_whose_dates_only_wander_are_one_step_apart():
    birds = bd.read_histories(dated([0, 1, 358, 359, 731, 732]), secondaries=2)
    assert birds.intervals.tolist() == [1, 1]
    assert birds.time_unit == "year"


def test_secondaries_that_the_dates_contradict_are_doubted():
    with pytest.warns(bd.BayesdemogWarning, match="are in one primary occasion"):
        bd.read_histories(dated([0, 1, 365, 366, 730, 731]), secondaries=3, intervals=1)


@pytest.mark.parametrize(
    ("table", "options", "unit"),
    [
        (wide([f"y{year}" for year in range(2011, 2017)]), {}, "year"),
        (wide([f"y{year}" for year in range(2011, 2017)]), {"intervals": 12}, "month"),
        (wide([f"visit{k}" for k in range(1, 7)]), {}, "interval"),
        (dated(range(0, 42, 7)), {"intervals": 1}, "week"),
        (dated(range(0, 18, 3)), {"intervals": 1}, "3 days"),
        (dated([0, 2, 9, 10, 30, 34]), {"intervals": [2, 7, 1, 20, 4]}, "day"),
        (dated([0, 2, 9, 10, 30, 34]), {"intervals": 1}, "interval"),
    ],
)
@pytest.mark.parametrize("ending", ["csv", "inp"])
def test_the_unit_of_time_is_read_and_survives_writing(table, options, unit, ending, tmp_path):
    birds = bd.read_histories(table, **options)
    assert birds.time_unit == unit
    bd.write_histories(birds, tmp_path / f"a.{ending}")
    assert bd.read_histories(tmp_path / f"a.{ending}").time_unit == unit


@pytest.mark.parametrize("ending", ["csv", "inp"])
def test_late_entry_is_still_refused_for_abundance_after_writing(ending, tmp_path):
    table = pd.DataFrame({"ch": ["11011", "10110", "01101", "00111", "11100"], "freq": 20})
    late = bd.read_histories(table, start=2001).select(entry=2003)
    bd.write_histories(late, tmp_path / f"a.{ending}")
    again = bd.read_histories(tmp_path / f"a.{ending}")
    assert records_of(again).has_late_entry
    assert records_of(again).has_partial_catch == records_of(late).has_partial_catch
    with pytest.raises(bd.BayesdemogError, match="entry"):
        bd.Model({"name": "cjs", "entry": "popan"}, again)


@pytest.mark.parametrize(
    "options", [{"intervals": [0.5, 2, 1]}, {"intervals": [2, 1, 1]}, {"start": 1990}]
)
def test_numbered_covariates_count_the_occasions_whatever_their_labels(options):
    masses = {f"mass_{t + 1}": [10.5 + t, 12.5 + t] for t in range(4)}
    birds = bd.read_histories(pd.DataFrame({"ch": ["1101", "0111"], **masses}), **options)
    by_occasion = records_of(birds).varying["mass"].numbers
    assert by_occasion.T.tolist() == list(masses.values())


def test_rows_of_zeros_are_all_listed_and_occupancy_is_ruled_out():
    question = question_of(bd.read_histories, pd.DataFrame({"ch": ["101", "000", "011", "000"]}))
    assert "2, 4" in question.text
    assert "occupancy" in question.text


def test_removal_sampling_raises_no_alarm_but_animals_never_seen_again_do():
    table = pd.DataFrame({"ch": ["100", "010", "001"], "freq": [-50, -22, -9]})
    assert bd.read_histories(table).n_losses == 81
    with pytest.warns(bd.BayesdemogWarning, match="ever seen again"):
        bd.read_histories(table.assign(freq=[50, 22, 9]))


def test_a_death_without_a_live_survey_is_read_as_in_pairs():
    table = pd.DataFrame([["1", "0", "dead", "0"], list("1101"), list("1100"), list("0101")])
    table.columns = ["y1", "y2", "y3", "y4"]
    family = {"name": "cjs", "recovery": True}
    rates = {"survival": 0.7, "detection": 0.6, "reporting": 0.3}
    model = bd.Model(family, bd.read_histories(table.iloc[:2], no_survey=[3]))
    found_dead = 0.7 * 0.4 * 0.3 * 0.3
    seen_last = 0.7 * 0.6 * 0.7 * 0.7 * 0.6
    assert model.log_likelihood(rates) == pytest.approx(np.log(found_dead * seen_last))


LONG = "released,recaptured,number\n" + "".join(
    f"{2001 + i},{heading},{row[j + 1]}\n"
    for i, row in enumerate(ARRAY)
    for j, heading in enumerate([2002, 2003, 2004, "never"])
    if row[j + 1]
)
FORMS = {
    "a footnote": "release,released,2002,2003,2004*\n2001,100,22,6,2\n2002,130,,31,9\n"
    "2003,110,,,35\n",
    "a remark": "release,released,2002,2003 (wet),2004\n2001,100,22,6,2\n2002,130,,31,9\n"
    "2003,110,,,35\n",
    "R's matrix": '"","2002","2003","2004","never"\n"2001",22,6,2,70\n"2002",NA,31,9,90\n'
    '"2003",NA,NA,35,75\n',
    "R's labels": '"","Y2","Y3","Y4","never"\n"Y1",22,6,2,70\n"Y2",0,31,9,90\n"Y3",0,0,35,75\n',
    "R's numbers": '"","2","3","4","never.seen"\n"1",22,6,2,70\n"2",0,31,9,90\n"3",0,0,35,75\n',
    "R's subset": '"","release","X2002","X2003","X2004.","never"\n"4",2001,22,6,2,70\n'
    '"5",2002,0,31,9,90\n"6",2003,0,0,35,75\n',
    "R's seasons": '"","X2002.03","X2003.04","X2004.05","never"\n"2001/02",22,6,2,70\n'
    '"2002/03",0,31,9,90\n"2003/04",0,0,35,75\n',
    "short years": "release,99,00,01,never\n98,22,6,2,70\n99,0,31,9,90\n00,0,0,35,75\n",
    "a row for each cell": LONG,
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_an_m_array_gives_the_same_counts(form, write):
    assert bd.read_histories(write("a.csv", FORMS[form])).m_array().to_numpy().tolist() == ARRAY


def test_a_matrix_of_r_without_names_asks_only_for_its_total(write):
    text = '"","V1","V2","V3","V4"\n"1",22,6,2,70\n"2",0,31,9,90\n"3",0,0,35,75\n'
    path = write("a.csv", text)
    assert question_of(bd.read_m_array, path).code == "total"
    assert bd.read_m_array(path, total="never").m_array().to_numpy().tolist() == ARRAY


@pytest.mark.parametrize("heading", ["2004b", "seen in 2004", "2oo4"])
def test_an_odd_heading_beside_the_occasions_is_no_group_in_silence(heading, write):
    text = f"release,released,2002,2003,{heading}\n2001,100,22,6,2\n2002,130,,31,19\n"
    assert question_of(bd.read_m_array, write("a.csv", text)).code == "occasion"


def test_a_missing_count_is_asked_about_and_an_empty_occasion_may_have_had_no_survey(write):
    text = "release,2002,2003,2004,never\n2001,22,NA,2,70\n2002,,NA,9,90\n"
    path = write("a.csv", text)
    nobody_looked, none_met = question_of(bd.read_m_array, path).choices
    skipped = bd.read_m_array(path, **nobody_looked.options).to_frame()
    assert set(skipped["occasion_2003"]) == {"."}
    with pytest.warns(bd.BayesdemogWarning, match="No animal is seen on 2003"):
        assert bd.read_m_array(path, **none_met.options).n_animals == 193
    with pytest.warns(bd.BayesdemogWarning) as caught:
        bd.read_m_array(pd.read_csv(path))
    assert "Empty cells after the release" in str(caught[0].message)


def test_remarks_do_not_shift_rows_that_are_in_order(write):
    text = "2,3,4,never,remark\n22,6,2,70,\n0,31,9,90,wet\n0,0,35,75,\n"
    with pytest.raises(bd.BayesdemogError, match="the group is missing"):
        bd.read_m_array(write("a.csv", text))


@settings(max_examples=150)
@given(
    st.sampled_from(list(FORMS.values())),
    st.integers(0, 200),
    st.sampled_from(["", "NA", "-1", "x", "1.5", "*", "99999999", "never", ",", "\n", "0"]),
)
def test_a_damaged_m_array_is_read_or_refused(tmp_path, text, place, damage):
    cells = text.split(",")
    cells[place % len(cells)] = damage
    path = tmp_path / "a.csv"
    path.write_text(",".join(cells))
    with warnings.catch_warnings(action="ignore", category=bd.BayesdemogWarning):
        try:
            array = bd.read_m_array(path).m_array()
        except bd.BayesdemogError as error:
            assert str(path) in str(error)
        else:
            assert (array.to_numpy() >= 0).all()
