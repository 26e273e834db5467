"""The two-sex model: the paper's figures and remarks, and fits to simulated counts."""

import json
from decimal import Decimal, getcontext
from itertools import product

import numpy as np
import pandas as pd
import pytest
import shipped
from hypothesis import assume, given
from hypothesis import strategies as st

import bayesdemog as bd
from bayesdemog.population.two_sex._mating import matings

FILE = shipped.model_file("valdes_two_sex")
SURVEY = {"pups": 14_000, "expansion": 4.646, "variances": [0.00009, 0.00072, 0.02939, 0.00102]}
TRUE = {
    "natality": 0.943,
    "female_survival": 0.783,
    "male_survival": 0.556,
    "expansion": 4.646,
    "exponent": -4.03,
}
SEX = st.fixed_dictionaries(
    {
        "delay": st.integers(1, 6),
        "recruitment": st.floats(0.3, 0.9),
        "stasis": st.floats(0, 0.4),
        "maturation": st.floats(0.3, 0.6),
        "survival": st.floats(0.1, 0.5),
    }
)
POPULATION = st.fixed_dictionaries(
    {"natality": st.floats(0.7, 3), "harem_size": st.floats(0.5, 10), "females": SEX, "males": SEX}
)


@pytest.fixture(scope="module")
def valdes():
    return bd.load_analysis(FILE).model


def test_valdes(valdes):
    assert (valdes.growth_rate, valdes.critical_harem_size) == pytest.approx(
        (1.0012, 10.936), abs=1e-4
    )
    assert valdes.sex_ratio == pytest.approx(11.40, abs=0.005)
    growths = [valdes.given(harem_size=h).growth_rate for h in (32, 15)]
    assert growths == pytest.approx([1.0018, 0.9945], abs=5e-5)
    tied = valdes.given(males={"stasis": None, "maturation": None})
    assert tied._p.males.subadults(tied.growth_rate) == pytest.approx((0.627, 0.110), abs=5e-4)
    assert tied.growth_rate == pytest.approx(1.0012, abs=5e-5)


@pytest.mark.parametrize("exponent", [-1e5, -300, -4, -1, -1e-9, 1e-12, 2, 900])
@pytest.mark.parametrize(("x", "y"), [(14_000, 31_000), (5, 5), (1e-3, 1e6)])
def test_the_mean_is_accurate_at_any_exponent(exponent, x, y):
    getcontext().prec = 60
    a = Decimal(exponent)
    exact = ((Decimal(x) ** a + Decimal(y) ** a) / 2) ** (1 / a)
    assert matings("mean", x, y, exponent) == pytest.approx(float(exact), rel=1e-12)


def test_the_mean_at_its_limits():
    assert [matings("mean", 4, 9, a) for a in (-np.inf, 0, np.inf)] == pytest.approx([4, 6, 9])
    assert [matings("mean", 0, y, -2) for y in (0, 9)] == [0, 0]


def solved(table, mating, exponent=None):
    try:
        return bd.TwoSex(**table, mating=mating, exponent=exponent)
    except bd.BayesdemogError:  # no equilibrium
        assume(False)


@given(POPULATION, st.floats(-50, 50))
def test_the_papers_three_remarks(table, exponent):
    female, male, low, high, mean = (
        solved(table, x, exponent).growth_rate
        for x in ("female", "male", "minimum", "maximum", "mean")
    )
    assert (low, high) == pytest.approx(sorted([female, male]))
    critical = solved(table, "female").critical_harem_size
    assume(abs(critical - table["harem_size"]) > 1e-6 and 0 < critical < np.inf)
    assert (table["harem_size"] > critical) == (female < male)
    assert solved(table | {"harem_size": critical}, "male").growth_rate == pytest.approx(female)
    assert low - 1e-12 <= mean <= high + 1e-12


@pytest.mark.parametrize("mating", ["female", "male", "minimum", "maximum", "mean"])
def test_a_projection_settles_at_the_equilibrium(valdes, mating):
    model = valdes.given(mating=mating)
    end = model.project(400, dict.fromkeys(model.structure.index, 100)).iloc[-2:]
    assert list(end.iloc[1] / end.iloc[0]) == pytest.approx([model.growth_rate] * 5)
    assert list(end.iloc[1] / end["pups"].iloc[1]) == pytest.approx(list(model.structure))
    assert end["adult_females"].iloc[1] / end["adult_males"].iloc[1] == pytest.approx(
        model.sex_ratio
    )
    steady = model.project(10, 500)["pups"]
    assert list(steady) == pytest.approx(500 * model.growth_rate ** np.arange(11))


def test_counts_without_error_follow_the_projection(valdes):
    counts = valdes.simulate(20, pups=1e6, expansion=4, variances=[0] * 4)
    expected = valdes.project(19, 1e6)[list(counts)] / [1, 1, 4, 1]
    assert counts.to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-4)


def test_a_long_series_gives_the_true_values_and_a_closed_interval(valdes):
    table = valdes.maximize(valdes.simulate(300, **SURVEY, seed=1)).table
    for name, true in TRUE.items():
        assert table["lower"][name] < true < table["upper"][name]
    assert set(table["open"]) == {""}
    assert list(table["estimate"].filter(like="variance")) == pytest.approx(
        SURVEY["variances"], rel=0.25
    )


def test_eleven_years_leave_the_exponent_open_below(cli, tmp_path):
    status, _, err = cli("run", FILE, "--method", "ml", "--out", "v")
    summary = json.loads((tmp_path / "v" / "summary.json").read_text())
    assert (status, "Only 5 years are predicted" in err) == (0, True)
    assert (summary["growth_rate"], summary["critical_harem_size"]) == pytest.approx(
        (1.0012, 10.936), abs=1e-4
    )
    assert (summary["fit"]["exponent"]["lower"], summary["fit"]["exponent"]["open"]) == (
        None,
        "below",
    )
    assert (
        pd.read_csv(tmp_path / "v" / "estimates.csv", index_col=0)["lower"]["exponent"] == -np.inf
    )


@pytest.mark.slow
def test_nuts_converges_on_the_shipped_counts_and_holds_the_truth():
    fit = bd.load_analysis(FILE).run(progress=False)
    assert fit.warnings == ()
    for name, true in (TRUE | {"growth_rate": 1.0012, "critical_harem_size": 10.936}).items():
        assert fit.table["lower"][name] < true < fit.table["upper"][name]


@pytest.mark.slow
def test_nuts_agrees_with_the_profiles_on_a_long_series_with_no_exponent(valdes):
    model = valdes.given(mating="female", exponent=None)
    counts = model.simulate(150, **SURVEY, seed=1)
    profiles, posterior = model.maximize(counts), model.sample(counts, seed=1, progress=False)
    names, columns = ["natality", "female_survival"], ["estimate", "lower", "upper"]
    expected, found = (x.table.loc[names, columns].to_numpy(float) for x in (profiles, posterior))
    assert (abs(found - expected) < 0.15 * (expected[:, 2:] - expected[:, 1:2])).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Only 5 years")
@pytest.mark.parametrize(("years", "least"), [(11, 0.5), (40, 0.88)])
def test_the_coverage_of_profile_intervals(valdes, years, least):
    tables = [
        valdes.maximize(valdes.simulate(years, **SURVEY, seed=seed)).table.loc[list(TRUE)]
        for seed in range(30)
    ]
    covered = np.mean([pd.Series(TRUE).between(x["lower"], x["upper"]) for x in tables])
    print(years, covered, np.mean(["below" in x["open"]["exponent"] for x in tables]))
    assert covered > least


def test_counts_with_points_for_thousands_are_not_taken_for_decimals(write):
    counts = pd.read_csv(FILE.parents[1] / "data" / "valdes_two_sex_simulated.csv", index_col=0)
    grouped = counts.drop(columns="source").map(lambda x: f"{x:,}".replace(",", "."))
    write("counts.csv", grouped.to_csv(sep=";"))
    text = FILE.read_text("utf-8").replace("../data/valdes_two_sex_simulated", "counts")
    with pytest.raises(bd.BayesdemogError, match=r"counts.csv: line 2.* decimals or thousands"):
        bd.load_analysis(write("a.toml", text))
    stated = bd.load_analysis(write("b.toml", text.replace("[data]", '[data]\ndecimal = ","')))
    assert list(stated._work._counts["adult_males"]) == list(counts["adult_males"])


def test_mistakes_are_explained(valdes):
    counts = valdes.simulate(12, **SURVEY, seed=1)
    mistakes = {
        "needs its exponent": lambda: valdes.given(exponent=None),
        "or stasis and maturation": lambda: valdes.given(males={"stasis": None}),
        "Did you mean 'harem_size'": lambda: valdes.given(haremsize=3),
        "10 years or more": lambda: valdes.maximize(counts[:9]),
        "no gap": lambda: valdes.maximize(counts.drop(index=5)),
        "pups in 3 should be": lambda: valdes.maximize(
            counts.assign(pups=counts["pups"].where(counts.index != 3))
        ),
        "mature in one year": lambda: valdes.given(
            females={"stasis": 0.1, "maturation": 0.8}
        ).maximize(counts),
    }
    for message, call in mistakes.items():
        with pytest.raises(bd.BayesdemogError, match=message):
            call()


def test_growth_spans_the_papers_range_over_the_limits_of_its_table_1(valdes):
    corners = [
        valdes.given(natality=natality, females={"survival": female}, males={"survival": male})
        for natality, female, male in product((0.857, 1.117), (0.752, 0.807), (0.383, 0.673))
    ]
    growths, harems = (
        [getattr(x, k) for x in corners] for k in ("growth_rate", "critical_harem_size")
    )
    assert (min(growths), max(growths)) == pytest.approx((0.973, 1.034), abs=0.001)
    assert (min(harems), max(harems)) == pytest.approx((6.2, 18.1), abs=0.05)
