"""Matrix models, against published figures, finite differences and closed forms."""

import numpy as np
import pandas as pd
import pytest
import shipped
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import bayesdemog as bd
from bayesdemog.population.matrix._census_growth import wald

TABLE_5_3 = {
    "S1": 0.088, "S2": 0.088, "S3": 0.088, "S4": 0.075, "S5": 0.043, "S6": 0.024, "S7": 0.014,
    "S7+": 0.039, "SFB4": 0.011, "SFB5": 0.025, "SFB6": 0.015, "SFB7": 0.007, "SFB8": 0.004,
    "SFB8+": 0.006, "SEB": 0.240, "SENB": 0.232, "a3": 0.006, "a4": 0.014, "a5": 0.009,
    "a6": 0.005, "a7": 0.002, "a8+": 0.002, "f": 0.088, "b": 0.007, "c": 0.024, "d": 0.016,
}  # fmt: skip
STAGES = {
    "young": {"young": "S0 * (1 - a)", "adult": "S0 * a"},
    "adult": {"adult": "logistic(x) * b", "resting": "logistic(x) * (1 - b)"},
    "resting": {"adult": "sqrt(S1)"},
}
RATES = {"S0": 0.6, "a": 0.3, "x": 1.5, "b": 0.7, "S1": 0.8, "f": 0.9}


def staged(census="pre", **rates):
    return bd.Population(
        STAGES, {"adult": "f**2", "resting": "f / 10"}, RATES | rates, census=census
    )


def by_age(survival, fecundity, **options):
    rates = {"S": survival, "F": fecundity}
    rates = {
        k: {"by": "age", "value": dict(enumerate(x))} if isinstance(x, list) else x
        for k, x in rates.items()
    }
    return bd.Population({"bird": {"bird": "S"}}, {"bird": "F"}, rates, **options)


def annual(fecundity, **options):
    """All breed once and die, so that each year's growth is its fecundity."""
    return bd.Population(
        {"seed": {"plant": 1}, "plant": {}}, {"plant": "F"}, {"F": fecundity}, **options
    )


def test_macquarie_agrees_with_the_thesis():
    population = bd.load_analysis(shipped.model_file("macquarie_population")).model
    estimates = population.summary()["estimate"]
    assert len(population.stages) == 15
    assert estimates["growth_rate"] == pytest.approx(0.9648, abs=5e-5)
    assert estimates["generation_time"] == pytest.approx(11.31, abs=0.005)
    elasticities = population.summary("rates").loc["elasticity", "estimate"]
    assert elasticities.to_dict() == pytest.approx(TABLE_5_3, abs=0.001)


def test_ages_are_spelt_out_as_the_thesis_does_by_hand():
    explicit = bd.load_analysis(shipped.model_file("macquarie_population")).model
    value = explicit.summary("rates").loc["value", "estimate"]
    rates = {
        name: {"by": "age", "value": dict(enumerate(value.filter(regex=pattern), first))}
        for name, pattern, first in (("S", r"^S\d", 0), ("SFB", "^SFB", 3), ("a", "^a", 2))
    }
    rates["a"]["value"][0] = 0
    transitions = {"PB": {"FB": "S * a", "PB": "S * (1 - a)"}}
    for stage, again in (("FB", "b"), ("EB", "c"), ("ENB", "d")):
        transitions[stage] = {"EB": f"S{stage} * {again}", "ENB": f"S{stage} * (1 - {again})"}
    compact = bd.Population(transitions, {"FB, EB": "f"}, value.to_dict() | rates)
    assert [x.replace(" ", "") for x in compact.stages] == list(explicit.stages)
    assert "a at ages 0-1" not in compact.sensitivity()["rate"]
    assert compact.matrix.values == pytest.approx(explicit._model.centre.matrix.values)
    assert compact.elasticity().sel(rate="S at ages 7+").item() == pytest.approx(0.039, abs=0.001)


@pytest.mark.parametrize(("name", "growth"), [("whale", 1.025441), ("tortoise_med.high", 0.958059)])
@pytest.mark.filterwarnings("ignore:The matrix does not say whether")
def test_published_matrices(real_data, name, growth):
    population = bd.Population.from_matrix(real_data / "matrices" / f"{name}.csv")
    assert population.growth_rate.item() == pytest.approx(growth, abs=1e-6)
    assert population.elasticity().sum() == pytest.approx(1)
    assert ("does not depend on the rates of postreprod" in population.notes[-1]) == (
        name == "whale"
    )


@pytest.mark.parametrize("census", ["pre", "post"])
def test_sensitivities_equal_finite_differences(census):
    population, h = staged(census), 1e-6
    for name, value in RATES.items():
        up, down = (staged(census, **{name: value + x}).growth_rate.item() for x in (h, -h))
        assert population.sensitivity().sel(rate=name).item() == pytest.approx(
            (up - down) / (2 * h), abs=1e-8
        )
    matrix = population.matrix.values[0]
    for cell in np.ndindex(matrix.shape):
        step = np.zeros_like(matrix)
        step[cell] = h
        up, down = (np.linalg.eigvals(matrix + x).real.max() for x in (step, -step))
        assert population.sensitivity("cells").values[0][cell] == pytest.approx(
            (up - down) / (2 * h), abs=1e-7
        )


@given(
    st.lists(st.floats(0.2, 0.9), min_size=1, max_size=6),
    st.lists(st.floats(0.1, 3), min_size=1, max_size=5),
    st.sampled_from(["pre", "post"]),
)
def test_a_leslie_model_obeys_euler_and_lotka(survival, fecundity, census):
    population, ages = by_age(survival, [0, *fecundity], census=census), np.arange(3000)
    s, m = (np.array(x)[ages.clip(max=len(x) - 1)] for x in (survival, [0, *fecundity]))
    log_alive = np.append(0, np.log(s).cumsum()[:-1])

    def discounted(growth):
        return np.exp(log_alive - ages * np.log(growth)) * m

    growth = optimize.brentq(
        lambda x: discounted(x).sum() - 1, survival[-1] + 1e-12, 10, xtol=1e-14
    )
    if growth > 1.01 * survival[-1]:  # or the sums would need more ages
        assert population.growth_rate.item() == pytest.approx(growth)
        assert population.generation_time.item() == pytest.approx(ages @ discounted(growth))
    assert population.net_reproductive_rate.item() == pytest.approx(discounted(1).sum())
    table = population.life_table(8).isel(draw=0)
    assert table["survivorship"].values == pytest.approx(np.exp(log_alive[:9]))
    assert table["fecundity"].values == pytest.approx(m[:9])
    assert table["mortality"].values == pytest.approx(1 - s[:9])
    assert table["life_expectancy"][0] == pytest.approx(np.exp(log_alive).sum() - 0.5)


def test_structure_value_and_damping_describe_a_projection():
    population = staged()
    runs = [population.project(60, structure={x: 1}).numbers[0] for x in population.stages]
    assert (runs[0][-1] / runs[0][-1].sum()).values == pytest.approx(
        population.stable_structure[0].values
    )
    ends = np.array([run[-1].sum() for run in runs])
    assert ends / ends[0] == pytest.approx(population.reproductive_value[0].values)
    sizes = np.sort(abs(np.linalg.eigvals(population.matrix[0])))
    assert population.damping_ratio.item() == pytest.approx(sizes[-1] / sizes[-2])


@pytest.mark.parametrize("census", ["pre", "post"])
def test_births_grow_at_the_growth_rate_from_a_stable_start(census):
    for population in (staged(census), by_age([0.5, 0.8], [0, 0, 0.7], census=census)):
        births = population.project(5, births=100).births[0].values
        assert births == pytest.approx(100 * population.growth_rate.item() ** np.arange(6))


def test_awkward_matrices_are_named():
    biennial = bd.Population.from_matrix([[0, 8], [0.5, 0]])
    assert (biennial.growth_rate.item(), biennial.damping_ratio.item()) == pytest.approx((2, 1))
    assert "cycle every 2 years" in biennial.notes[-1]
    with pytest.raises(bd.BayesdemogError, match="reducible, and two of its parts"):
        bd.Population.from_matrix(np.eye(2) * 0.9, stasis=True).summary()
    with pytest.raises(bd.BayesdemogError, match="dies out"):
        bd.Population.from_matrix([[0, 0], [0.5, 0]]).summary()


def test_a_ready_matrix_says_which_cells_are_births():
    leslie = [[0.6, 2], [0.5, 0]]  # 0.6 + 0.5 cannot both be survival
    assert bd.Population.from_matrix(leslie).net_reproductive_rate.item() == pytest.approx(1.6)
    staying = bd.Population.from_matrix([[0.2, 2], [0.5, 0]], stasis=True)
    assert staying.net_reproductive_rate.item() == pytest.approx(2 * 0.5 / 0.8)
    assert "as births: 2 to 1." in staying.notes[0]
    with pytest.warns(bd.BayesdemogWarning, match="more than 1 in the column of 1"):
        assert np.isnan(bd.Population.from_matrix(leslie, stasis=True).generation_time.item())


@pytest.mark.parametrize(
    ("text", "stages"),
    [
        (",a,B\na,0,1.5\nB,0.5,0.25\n", ("a", "B")),
        ("A title\nstage;a;B\na;0;1,500\nB;0,5;0,25\n", ("a", "B")),
        ("a,B\n0,1.5\n0.5,0.25\n", ("a", "B")),
        ("a,0,1.5\nB,0.5,0.25\n", ("a", "B")),
        ("0 1.5\n0.5 0.25\n", ("1", "2")),
        ('"","V1","V2"\n"1",0,1.5\n"2",0.5,0.25\n', ("V1", "V2")),
        (",0,1\n0,0,1.5\n1,0.5,0.25\n", ("0", "1")),
    ],
)
def test_matrix_files(write, text, stages):
    population = bd.Population.from_matrix(write("m.csv", text))
    assert (population.stages, population.matrix.values.tolist()) == (
        stages,
        [[[0, 1.5], [0.5, 0.25]]],
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",a,b\nb,0,1.5\na,0.5,0.25\n", "the rows are b, a, but the columns a, b"),
        ("0,1,2\n0.5,0,0\n", "Make it square"),
        ("0,1.5\n0.5,0\n0.1,0.2\n", "more rows than columns"),
        ("0,1\n0.5,0\n0.1,0.2\n", "Make it square"),
        (",a,b\na,0,1.5\nb,0.5,0\nc,0.1,0.2\n", "Make it square"),
        (",a,b\na,,1.5\nb,0.5,0.25\n", "line 2, column 'a': the cell is empty"),
        (",a,b\na,0,1.5\nb,-0.5,0.25\n", "from a to b is -0.5"),
    ],
)
def test_mistakes_in_matrix_files(write, text, message):
    with pytest.raises(bd.BayesdemogError, match=f"m.csv: .*{message}"):
        bd.Population.from_matrix(write("m.csv", text))


def test_estimates_are_drawn_with_their_errors_and_keep_them_in_a_scenario():
    population = staged(
        S0={"value": 0.6, "se": 0.1}, f={"value": 0.9, "se": 0.3, "distribution": "gamma"}
    )
    survival, fecundity = (population.rates.sel(rate=name) for name in ("S0", "f"))
    assert stats.kstest(survival, stats.beta(13.8, 9.2).cdf).pvalue > 0.001
    assert stats.kstest(fecundity, stats.gamma(9, scale=0.1).cdf).pvalue > 0.001
    assert abs(xr.corr(survival, fecundity)) < 0.05
    assert population.summary()["estimate"]["growth_rate"] == pytest.approx(
        staged().growth_rate.item()
    )
    xr.testing.assert_equal(population.given({"f": 1}).rates.sel(rate="S0"), survival)


def test_a_varying_environment_gives_the_geometric_mean():
    yearly = pd.Series([0.5, 1.0, 2.5], [2001, 2002, 2003])
    population = annual(yearly)
    assert population.growth_rate.item() == pytest.approx(4 / 3)
    assert annual(yearly, years=[2002, 2003]).growth_rate.item() == pytest.approx(1.75)
    assert population.stochastic_growth_rate().item() == pytest.approx(stats.gmean(yearly))
    ends = np.log(population.project(30, total=1, environment=True, seed=1).total[:, -1]) / 30
    assert float(ends.mean()) == pytest.approx(np.log(yearly).mean(), abs=0.012)
    assert float(ends.var()) * 30 == pytest.approx(np.log(yearly).var(ddof=0), rel=0.15)
    dated = population.project([2002, 2003, 2004, 2005], total=6).total[0]
    assert dated.values == pytest.approx([6, 6, 15, 20])


@pytest.mark.parametrize("census", ["pre", "post"])
def test_demographic_chance_is_a_branching_process(census):
    run = annual(1.5, census=census).project(
        12,
        structure={"plant" if census == "pre" else "seed": 1},
        demography=True,
        replicates=20_000,
        seed=1,
    )
    lost = 0.0
    for _ in range(12):
        lost = np.exp(1.5 * (lost - 1))
    assert (run.births[:, -1 - (census == "pre")] == 0).mean() == pytest.approx(lost, abs=0.01)
    assert run.quasi_extinction(0).is_monotonic_increasing
    assert run.quasi_extinction(0).iloc[-1] == pytest.approx(lost, abs=0.01)


def test_single_young_and_survival_are_binomial():
    population = by_age([0.5, 0.8], [0, 0.4], census="post")
    start = {"bird 1+": 100}
    run = population.project(
        1, structure=start, demography=True, single_young=True, replicates=20_000, seed=1
    )
    young, old = run.numbers[:, 1].T.values
    assert (old.mean(), old.var(), young.var()) == pytest.approx(
        (80, 16, 100 * 0.32 * 0.68), rel=0.03
    )


def test_the_ltre_adds_up_to_the_variation_in_growth():
    rng = np.random.default_rng(1)
    common = rng.normal(size=12)
    yearly = {"S0": 0.6 + 0.004 * common, "f": 0.9 - 0.003 * common + rng.normal(0, 0.002, 12)}
    population = staged(**{name: pd.Series(x) for name, x in yearly.items()})
    growths = [staged(S0=s, f=f).growth_rate.item() for s, f in zip(*yearly.values(), strict=True)]
    parts = population.ltre()[0].to_series()
    assert parts.sum() == pytest.approx(np.var(growths, ddof=1), rel=0.02)
    assert parts["f"] < 0
    assert parts["a"] == pytest.approx(0, abs=1e-20)
    other = staged().given({"S0": 0.63, "b": 0.6})
    difference = (other.growth_rate - staged().growth_rate).item()
    assert other.ltre(staged()).sum() == pytest.approx(difference, rel=0.01)


def test_census_growth_and_its_test():
    counts = {
        f"{year}/{year - 1999:02d}": 3000 * 0.99**k for k, year in enumerate(range(2000, 2019))
    }
    table = bd.census_growth(counts, cv=0.05, against=(0.9649, 0.0041))
    assert list(table["estimate"]) == pytest.approx([0.99, 0.99])
    # To first order only the first and last counts matter. The thesis has 0.0041 for 19 counts.
    assert list(table["sd"]) == pytest.approx([0.99 * 0.05 * 2**0.5 / 18] * 2, rel=0.08)
    assert table["simulated_mean"]["mean_ratio"] == pytest.approx(0.99 * 1.0025, abs=2e-4)
    assert (table["p"] < 0.01).all()
    assert wald(0.9649, 0.0041, 0.9950, 0.0041) == pytest.approx(-5.19, abs=0.005)
    with pytest.raises(bd.BayesdemogError, match="no gap"):
        bd.census_growth({2001: 5, 2003: 6})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: staged(S0=1.2), "transitions from young sum to as much as 1.2"),
        (lambda: staged(a=1.2), "chance from young to young is negative"),
        (lambda: staged(a=0), "No newborn ever reaches adult, resting"),
        (lambda: staged(f={"value": 2, "se": 0.1}), 'rates.f: .*distribution = "gamma"'),
        (lambda: by_age({"by": "age", "value": {1: 0.5}}, 1), "needs S at age 0"),
        (lambda: by_age({"by": "age", "value": {"young": 0.5}}, 1), "the lowest of each class"),
        (lambda: bd.Population({"a": {"a": "s"}}, {"a": 1}, {"S": 0.5}), "Did you mean 'S'"),
        (lambda: bd.Population({"a": {"b": 0.5}}, {"a": 1}), "'b' has no row"),
        (lambda: bd.Population({"a": {"a": "open(1)"}}, {"a": 1}), "is not allowed"),
        (lambda: staged(f=xr.DataArray([1, 2], dims="sex")), r"varies by sex.*\.sel\(sex="),
        (lambda: staged().given({"s0": 1}), "Did you mean 'S0'"),
        (lambda: staged().project(5), "give either total or births"),
        (lambda: staged().project(5, structure={"old": 1}), "no stage 'old'"),
        (lambda: staged().project(5, total=1, environment=True), "two years or more"),
        (lambda: staged().project(5, total=1, covariates={"sam": 1}), "No rate depends on"),
        (lambda: annual(pd.Series([1, 2], [1, 2]), years=[5, 6]), "no value in the years 5, 6"),
    ],
)
def test_mistakes_are_explained(call, message):
    with pytest.raises(bd.BayesdemogError, match=message):
        call()


def test_the_ages_of_first_breeding_follow_a_geometric_law():
    transitions = {"young": {"young": "S * (1 - a)", "adult": "S * a"}, "adult": {"adult": "B"}}
    rates = {"S": 0.8, "a": 0.25, "B": {"value": 0.6, "se": 0.05}}
    population, ages = bd.Population(transitions, {"adult": 1}, rates, draws=20), np.arange(1, 4)
    table = population.first_breeding(3).isel(draw=0)
    assert table["of_newborn"].values == pytest.approx([0, *(0.2 * 0.6 ** (ages - 1))])
    assert table["cumulative"].values == pytest.approx([0, *(1 - 0.6**ages)])
    cost = population.derived("B / S - 1")
    assert cost.values == pytest.approx(population.rates.sel(rate="B").values / 0.8 - 1)
    with pytest.raises(bd.BayesdemogError, match="no rate 'b'"):
        population.derived("b")
