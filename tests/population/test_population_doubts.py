"""Ways in which a population's numbers could be wrong in silence. All animals are simulated."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bayesdemog as bd

pytestmark = pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")
BY_TIME = {"survival": "time", "detection": "time"}
ASSIGNED = [{"parameter": "assignment", "value": 1}]


def birds(each, occasions, survival=0.8, detection=0.5, **options):
    releases = [{"numbers": dict.fromkeys(range(1, occasions), each)}]
    values = {"survival": survival, "detection": detection}
    return bd.simulate("cjs", releases, values, n_occasions=occasions, seed=1, **options)[0]


def surveyed(histories, kept, unit=1.0):
    """Keep some occasions, and the animals that were marked on them."""
    frame = histories.to_frame().filter(like="occasion").astype(int)
    first = frame.to_numpy().astype(bool).argmax(axis=1) + 1
    frame = frame[np.isin(first, kept)].iloc[:, np.array(kept) - 1]
    return bd.read_histories(frame, intervals=list(np.diff(kept) * unit))


def growth(population):
    return population.summary()["estimate"]["growth_rate"]


def noted(population, text):
    return any(text in note for note in population.notes)


@pytest.fixture(scope="module")
def recruits():
    releases = [{"numbers": dict.fromkeys((1, 3, 5, 7), 2000), "event": "1"}]
    values = {"survival": 0.85, "recruitment": 0.3, "detection": 0.7, "assignment": 1}
    return bd.simulate("recruitment", releases, values, n_occasions=9, seed=1)[0]


@pytest.mark.parametrize("method", ["maximize", "sample"])
def test_a_confounded_last_survival_stays_out_of_growth(method):
    options = {"seed": 1, "progress": False, "draws": 300} if method == "sample" else {}
    fit = getattr(bd.Model("cjs", birds(2000, 6, 0.9, 0.3), BY_TIME), method)(**options)
    population = bd.Population.from_fit(fit, {"alive": 0.12})
    identified = fit.rates("survival").sel(time=[1, 2, 3, 4])
    assert growth(population) == pytest.approx(1.12 * float(identified.mean()))
    assert growth(population) == pytest.approx(1.008, abs=0.025)
    assert noted(population, "cannot identify survival (5)")

    marked = fit.rates("survival").assign_attrs(confounded_times=[5])
    as_array = bd.Population({"a": {"a": "S"}}, {"a": 0.12}, {"S": marked})
    assert growth(as_array) == pytest.approx(growth(population))


def test_a_rate_that_no_year_identifies_is_refused_or_rests_on_its_prior():
    model = bd.Model("cjs", birds(500, 2))
    with pytest.raises(bd.BayesdemogError, match="cannot identify survival"):
        bd.Population.from_fit(model.maximize(), {"alive": 0.2})
    fit = model.sample(seed=1, draws=200, progress=False)
    with pytest.warns(bd.BayesdemogWarning, match="rest on the priors"):
        bd.Population.from_fit(fit, {"alive": 0.2})


def test_recruitment_over_two_years_becomes_a_yearly_chance(recruits):
    fit = bd.Model("recruitment", surveyed(recruits, [1, 3, 5, 7, 9]), fixed=ASSIGNED).maximize()
    population = bd.Population.from_fit(fit, {"adult": 0.4})
    true = np.linalg.eigvals(0.85 * np.array([[0.7, 0.4 * 0.7], [0.3, 1 + 0.4 * 0.3]])).max()
    assert growth(population) == pytest.approx(true, abs=0.005)
    assert noted(population, "converted")


@pytest.mark.parametrize(
    ("kept", "formulas"), [([1, 2, 3, 5, 9], {}), ([1, 3, 5, 7, 9], {"survival": "state"})]
)
def test_a_chance_that_cannot_be_made_yearly_is_refused(recruits, kept, formulas):
    fit = bd.Model("recruitment", surveyed(recruits, kept), formulas, fixed=ASSIGNED).maximize()
    with pytest.raises(bd.BayesdemogError, match="recruitment is the chance in a whole interval"):
        bd.Population.from_fit(fit, {"adult": 0.4})
    stated = bd.Population.from_fit(fit, {"adult": 0.4}, rates={"recruitment": 0.3})
    assert growth(stated) == pytest.approx(1.078, abs=0.015)


def test_a_long_interval_counts_for_each_of_its_years():
    survival = {"by": "time", "value": {1: 0.5, 2: 0.9, 3: 0.9, 4: 0.9}}
    data = surveyed(birds(4000, 5, survival, 0.9), [1, 2, 5])
    fixed = [{"parameter": "detection", "value": 0.9}]
    fit = bd.Model("cjs", data, {"survival": "time"}, fixed=fixed).maximize()
    population = bd.Population.from_fit(fit, {"alive": 0.25}, draws=50)
    assert growth(population) == pytest.approx(1.25 * 0.8, abs=0.01)
    with pytest.warns(bd.BayesdemogWarning, match="understated"):
        stochastic = float(population.stochastic_growth_rate().mean())
    assert stochastic == pytest.approx(1.25 * (0.5 * 0.9**3) ** 0.25, abs=0.01)
    end = population.project(range(1, 6), total=1).total[:, -1].mean()
    assert end == pytest.approx(1.25**4 * 0.5 * 0.9**3, rel=0.04)


def test_seasons_and_ages_that_are_not_years_are_named():
    whole = birds(500, 7, {"by": "age", "value": {0: 0.5, 1: 0.9}})
    seasons, sparse = surveyed(whole, range(1, 8), 0.5), surveyed(whole, [1, 3, 5, 7])
    with pytest.raises(bd.BayesdemogError, match="one rate for each year"):
        bd.Population.from_fit(
            bd.Model("cjs", seasons, {"survival": "time"}).maximize(), {"alive": 1}
        )
    for data, edge, message in ((seasons, 0.5, "within a year"), (sparse, 1, "between two")):
        fit = bd.Model("cjs", data, {"survival": f"bins(age, [0, {edge}])"}).maximize()
        with pytest.warns(bd.BayesdemogWarning, match=message):
            bd.Population.from_fit(fit, {"alive": 1})


def test_sampling_error_is_told_from_variation_between_years():
    noisy = bd.Model("cjs", birds(60, 9), {"survival": "time"}).maximize()
    population = bd.Population.from_fit(noisy, {"alive": 0.25}, draws=300)
    for use in (
        population.ltre,
        population.stochastic_growth_rate,
        lambda: population.project(3, total=1, environment=True),
    ):
        with pytest.warns(bd.BayesdemogWarning, match="Sampling error in survival"):
            use()
    varied = {"by": "time", "value": {1: 0.5, 2: 0.9, 3: 0.6, 4: 0.8}}
    clear = bd.Model("cjs", birds(2000, 5, varied, 0.8), {"survival": "time"}).maximize()
    with warnings.catch_warnings(action="error", category=bd.BayesdemogWarning):
        variance = bd.Population.from_fit(clear, {"alive": 0.25}).ltre().sum("rate").mean()
    assert variance == pytest.approx(np.var([0.5, 0.9, 0.6, 0.8], ddof=1) * 1.25**2, rel=0.15)


def test_boundaries_and_fixed_years_are_named():
    data = birds(40, 4, {"by": "time", "value": {1: 0.7, 2: 1, 3: 0.7}}, 1)
    seen = [{"parameter": "detection", "value": 1}]
    fit = bd.Model("cjs", data, {"survival": "time"}, fixed=seen).maximize()
    with pytest.warns(bd.BayesdemogWarning, match=r"survival \(2\) is on the boundary"):
        bd.Population.from_fit(fit, {"alive": 0.2})
    fixed = [*seen, {"parameter": "survival", "where": "time == 2", "value": 1}]
    fit = bd.Model("cjs", data, {"survival": "time"}, fixed=fixed).maximize()
    assert noted(bd.Population.from_fit(fit, {"alive": 0.2}), "fixes survival (2)")


@pytest.mark.parametrize(("switching", "is_doubted"), [(0.42, True), (0.1, False)])
def test_breeding_that_trades_off_against_detection_is_named(switching, is_doubted):
    # Only the memory of last year's state tells an absent animal from one that was missed.
    family = {"name": "multistate", "states": ["1", "2"]}
    values = {"survival": 0.85, "transition": switching}
    values["detection"] = {"by": "state", "value": {"1": 0.8, "2": 0.2}}
    releases = [{"numbers": dict.fromkeys(range(1, 5), 800), "event": "1"}]
    data = bd.simulate(family, releases, values, n_occasions=6, seed=1)[0]
    formulas = {"survival": "1", "detection": "state", "transition": "state"}
    fit = bd.Model(family, data, formulas).maximize(starts=1)
    population = bd.Population.from_fit(fit, {"1": 0.5}, newborn="2", draws=50)
    assert noted(population, "hardly tell") == is_doubted


def test_a_product_over_ages_follows_a_single_cohort_through_time():
    values = {"survival": {"by": "time", "value": {1: 0.9, 2: 0.5, 3: 0.8}}, "detection": 1}
    data = bd.simulate("cjs", [{"numbers": {1: 500}}], values, n_occasions=4, seed=1)[0]
    seen = [{"parameter": "detection", "value": 1}]
    fit = bd.Model("cjs", data, {"survival": "time"}, fixed=seen).maximize()
    rate = {"fit": fit, "parameter": "survival", "over": [0, 2]}
    found = growth(bd.Population({"a": {"a": "S"}}, {"a": 1}, {"S": rate})) / 2
    assert found == pytest.approx(
        data.to_frame().filter(like="occasion").astype(int).iloc[:, 2].mean()
    )


@pytest.mark.parametrize("census", ["pre", "post"])
def test_a_life_table_sums_to_the_net_reproductive_rate(census):
    table = bd.Population({"a": {"a": 0.8}}, {"a": 0.25}, census=census).life_table(200)
    assert table["fecundity"].values[0, :2] == pytest.approx([0, 0.25])
    assert (table["survivorship"] * table["fecundity"]).sum() == pytest.approx(1)


def yearly(survival, fecundity):
    rates = {"S": pd.Series(survival), "F": pd.Series(fecundity)}
    return bd.Population({"a": {"a": "S"}}, {"a": "F"}, rates)


def test_rates_of_different_years_are_noted_with_the_growth_over_shared_ones():
    population = yearly({1: 0.6, 2: 0.8, 3: 0.82, 4: 0.78}, {2: 0.25, 3: 0.26, 4: 0.24})
    assert noted(population, "growth rate is 1.0000, against 0.9375")


def test_a_season_is_the_year_that_it_begins_in():
    population = yearly({"1997/98": 0.5, "1998/99": 0.9}, {1997: 1.0, 1998: 0.2})
    assert not population.notes
    totals = population.project([1997, 1998, 1999], total=100).total[0]
    assert totals.values == pytest.approx([100, 100, 108])
    with pytest.warns(bd.BayesdemogWarning, match="one step"):
        population.project([1997, 2007], total=100)


@pytest.mark.parametrize("size", ["births = 1000", "total = 1000"])
def test_scenarios_start_from_the_same_animals(write, tmp_path, size):
    text = f"""
    kind = "population"
    scenarios.poor = {{ F = 0.2 }}
    projection = {{ years = 3, {size} }}
    [population]
    transitions = {{ young = {{ adult = 0.25, young = 0.6 }}, adult = {{ adult = 0.85 }} }}
    fecundity = {{ adult = "F" }}
    rates = {{ F = 0.4 }}
    """
    bd.load_analysis(write("starts.toml", text)).run(tmp_path / "out")
    table = pd.read_csv(tmp_path / "out/projections.csv")
    table = table.set_index(["quantity", "scenario", "time"])["estimate"].sort_index()
    assert table["total", "poor", 0] == pytest.approx(table["total", "stated", 0])
    assert table["births", "poor", 0] == pytest.approx(table["births", "stated", 0] / 2)
    assert (table["total", "poor"] < table["total", "stated"])[1:].all()
