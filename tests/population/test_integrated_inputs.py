"""What an integrated model takes, and what it refuses."""

import numpy as np
import pandas as pd
import pytest
import warblers
from hypothesis import given, settings
from hypothesis import strategies as st
from integrated_cases import YEARS, data, seals, small, with_broods

import bayesdemog as bd
from bayesdemog.population.integrated import inner_of
from bayesdemog.population.integrated.joint import cautions

STEADY = dict.fromkeys(YEARS, 40)
ARRIVALS = {"into": "alive", "as": "rate"}
BY_AGE = {"alive": {"by": "age", "value": {0: 0, 1: 0.5, 2: 1}}}
NORMAL = {"dist": "Normal", "sigma": 1}


def warned(model):
    return " ".join(str(x) for x in cautions(inner_of(model)) if x.warns)


@pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")
def test_the_stages_are_those_of_the_population_of_a_fit():
    model = bd.Model("cjs", data()[0], {"survival": "bins(age, [0, 1, 3])"})
    counts = {"values": STEADY, "of": "alive 2, alive 3+"}
    joint = bd.Integrated(model, fecundity=BY_AGE, counts=counts, immigration=ARRIVALS | {"age": 7})
    alone = bd.Population.from_fit(model.maximize(starts=1), BY_AGE)
    assert joint.stages == (*alone.stages, "immigrants")
    assert "of alive 2, alive 3+, immigrants" in repr(joint)
    assert "into alive 3+" in joint._repr_html_()


def test_seasons_line_up_with_years_and_the_population_begins_with_the_counts():
    histories = warblers.read(warblers.simulate(n_years=6, ringed=(9, 9))[0], "2009/10")
    counts = {"values": {2011: 40, "2012/13": 42, 2013: 38}, "of": "alive"}
    model = bd.Integrated(bd.Model("cjs", histories), fecundity={"alive": 1}, counts=counts)
    assert "from 2011/12 to 2014/15, with 3 counts" in repr(model)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"count": {"values": {1: 4, 2: 5, 3: 6}}}, "do not line up .* 2009 to 2014: .* 1, 2, 3"),
        ({"count": {"values": STEADY | {2015: 3}}}, "no occasion 2015"),
        ({"count": {"values": [40] * 6}}, "Series or a dict, by year"),
        ({"count": {"values": STEADY | {2010: -1}}}, "'2010' .* from 0 up"),
        ({"count": {"values": {2009: 3}}}, "3 years or more"),
        ({"count": {"values": STEADY | {2010: 0}, "error": "lognormal"}}, "count of 0, as in 2010"),
        ({"count": {"values": STEADY | {2010: 0.5}, "error": "poisson"}}, "whole numbers"),
        ({"count": {"error": "poisson", "sd": 1}}, "has no sd"),
        ({"count": {"sd": NORMAL}}, "counts: sd: 'Normal' is not"),
        ({"count": {"sd": 0}}, "counts.sd"),
        ({"count": {"of": "alvie"}}, "no stage 'alvie'. Did you mean 'alive'"),
        ({"count": {"of": "dead"}}, "no stage 'dead'"),
        ({"count": {"of": []}}, "say which stages"),
        ({"start": {"adult": {"value": 3, "se": 1}}}, "start: there is no stage 'adult'"),
        ({"start": {"alive": 30}}, "a value and an se"),
        ({"start": {"alive": 0}}, "No animal can be in the counted stages in 2009"),
        ({"immigration": ARRIVALS | {"into": "B"}}, "immigration.into: there is no stage 'B'"),
        ({"immigration": ARRIVALS, "fecundity": BY_AGE}, "alive 1, alive 2.. Add age"),
        ({"immigration": {"into": "alive"}}, "immigration.as: this key is missing"),
        ({"immigration": ARRIVALS | {"formula": "rain"}}, "no variable 'rain'"),
        ({"immigration": ARRIVALS | {"formula": "ar1(time)"}}, "histories only"),
        ({"immigration": ARRIVALS | {"formula": "density:trend"}}, "plain term"),
        ({"fecundity": {"adult": 1}}, "no state 'adult'"),
        ({"fecundity": None}, "Give fecundity by state"),
        ({"fecundity": {"alive": -1}}, "cannot be negative"),
        ({"single_young": True}, "With single_young"),
        ({"fecundity": {"alive": pd.Series({2009: 1.0})}}, "no value for 2010, 2011"),
        ({"fecundity": {"alive": {"value": 2, "se": 1, "distribution": "normal"}}}, '"gamma"'),
        ({"fecundity": {"alive": {"formula": "residents"}}}, "no variable 'residents'"),
        ({"fecundity": {"alive": {"formula": "age"}}}, "a column age"),
        ({"priors": {"survival": {"Intercept": NORMAL}}}, "histories keeps its own"),
        ({"immigration": ARRIVALS, "priors": {"immigration": {"men": NORMAL}}}, "mean 'mean'"),
        ({"immigration": ARRIVALS, "priors": {"immigration": {"mean": NORMAL}}}, "above 0"),
        ({"survival": "I(density ** 2)"}, "plain term"),
        ({"survival": "density * bins(age, [0, 1])"}, "plain term"),
        ({"survival": {"density > 2": "1", "density <= 2": "1"}}, "no condition"),
        (
            {"survival": "density", "count": {"values": {2011: 30, 2012: 35, 2013: 41}}},
            "density in 2009, 2010, before the first count",
        ),
        ({"survival": "age_at_marking"}, "Choose one of 0.0, 1.0 with at"),
        ({"survival": "trend", "at": {"trend": 1}}, "cannot be chosen"),
        ({"rates": {"survival": 1.2}}, "is 1.2, but a probability"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(bd.BayesdemogError, match=message):
        small(**changes)


def test_uneven_intervals_fits_and_density_without_counts_are_refused():
    frame = pd.DataFrame({"ch": ["1011", "1101"]})
    model = bd.Model("cjs", bd.read_histories(frame, start=2009, intervals=[1, 2, 1]))
    counts = {"values": {2009: 5, 2010: 6, 2012: 7}, "of": "alive"}
    with pytest.raises(bd.BayesdemogError, match="intervals of the histories are unequal"):
        bd.Integrated(model, fecundity={"alive": 1}, counts=counts)
    with pytest.raises(bd.BayesdemogError, match="takes a Model"):
        bd.Integrated(frame, fecundity={"alive": 1}, counts=counts)
    with_entry = bd.Model({"name": "cjs", "entry": "popan"}, data()[0])
    with pytest.raises(bd.BayesdemogError, match="one with entry"):
        bd.Integrated(with_entry, fecundity={"alive": 1}, counts=counts)
    waiting = bd.Model("cjs", data()[0], {"survival": "density"})
    for fit in (waiting.sample, waiting.maximize, waiting.sample_prior):
        with pytest.raises(bd.BayesdemogError, match="pass this model to Integrated"):
            fit()


def test_a_year_that_no_animal_informs_needs_a_plain_random_effect():
    model = seals({"survival": {"juvenile": "1", "adult": "(1|time)"}})
    assert any("survival: adult/1|time[2001]" in x.text for x in cautions(inner_of(model)))
    for formula in ("time", "time + bins(age, [1, 3])", "ar1(time)"):
        with pytest.raises(bd.BayesdemogError, match="needs survival in 2001, where no marked"):
            seals({"survival": {"juvenile": "1", "adult": formula}})
    seals({"survival": "time + state"})  # the juveniles inform that year


def test_the_traps_are_warned_of():
    assert not warned(small(fecundity=with_broods(), immigration=ARRIVALS))
    assert "mean count is only 4.0" in warned(small(count={"values": dict.fromkeys(YEARS, 4)}))
    hidden = small(fecundity={"alive": {"formula": "1"}}, immigration=ARRIVALS)
    assert "neither data nor a stated value" in warned(hidden)
    assert any("absorbs emigration" in x.text for x in cautions(inner_of(hidden)))
    years = data()[1]
    logs = {"covariates": {"crowd": np.log(years.set_index("time")["count"])}}
    assert "'crowd' is the count itself" in warned(small("crowd", logs))
    assert not warned(small("1", logs))
    assert "'count' is the count itself" in warned(small(fecundity=with_broods("count")))


@pytest.mark.parametrize(
    ("formula", "change", "message"),
    [
        ("1", lambda x: x.drop(columns="young"), "lacks young"),
        ("1", lambda x: x.assign(time=x["time"] + 1), "row 6, column 'time': '2015' is not among"),
        ("1", lambda x: x.assign(young=x["young"] + 0.5), "row 1, column 'young'"),
        ("1", lambda x: x.assign(broods=x["broods"].shift()), "row 1, column 'broods'"),
        ("age", lambda x: x.assign(age=0), "from 1 up"),
        ("time", lambda x: x[1:], "no broods. Write"),
        ("site", lambda x: pd.concat([x.assign(site="a"), x.assign(site="b")]), "at = { site"),
        ("rain", lambda x: x.assign(rain=x["count"] % 7)[1:], "rain has no value for 2009"),
        ({"age == 1": "1"}, lambda x: x.assign(age=x.index + 1), "leave out the broods of"),
        ({"age >= 1": "1", "age > 1": "1"}, lambda x: x.assign(age=2), "Two formulas"),
    ],
)
def test_mistakes_in_broods_are_named(formula, change, message):
    with pytest.raises(bd.BayesdemogError, match=message):
        small(fecundity=with_broods(formula, change(data()[1])))


@settings(max_examples=25)
@given(st.data())
def test_a_damaged_file_of_broods_is_read_or_refused(write, choose):
    text = bytearray(data()[1].assign(age=[1, 2] * 3).to_csv(index=False).encode())
    for _ in range(choose.draw(st.integers(1, 3))):
        at = choose.draw(st.integers(0, len(text) - 1))
        text[at : at + choose.draw(st.integers(0, 4))] = choose.draw(
            st.sampled_from([b"", b",", b"\n", b"-", b"NA", b'"', b"e99", b".5", b"\xff", b"0"])
        )
    path = write("broods.csv", bytes(text))
    try:
        table = inner_of(small("1", fecundity=with_broods("C(age)", path))).broods["fecundity"]
    except bd.BayesdemogError as error:
        assert "fecundity" in str(error)
    else:
        assert (table["broods"] > 0).all()
        assert (table["young"] % 1 == 0).all()
        assert table["time"].between(0, 5).all()
