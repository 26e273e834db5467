"""The energy-budget model: each sub-model against its equation, and whole runs."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
import shipped
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesdemog as bd
from bayesdemog.ecosystem.energetics import _budget as budget
from bayesdemog.ecosystem.energetics._replicate import as_record

V, G, KAPPA, K_M, K_J, L_M, F_A = 0.065, 0.7138, 0.74, 0.0014, 0.002, 280 * 0.235, 0.935
U_X, U_P, MU = 6.5e7 / 968.2785, 1.45e8 / 968.2785, (1 - 0.6596) / 360
UNFORCED = np.array([1000.0, 1, 0, 0, 0, 0])
SMALL = {"capacity": 150, "founders": 100}
QUICK = {"years": 30, "burn_in": 10, "replicates": 3, "seed": 1, "progress": False}


def parameters(**changes):
    return as_record(bd.Energetics(changes).parameters)[0]


P = parameters()


def record(dtype, **fields):
    found = np.zeros(1, dtype)[0]
    for name, value in fields.items():
        found[name] = value
    return found


def seal(**fields):
    usual = {"factor": 1, "length": 44, "reserve": 1e6, "maturity": U_P, "age": 3000, "clock": -1}
    return record(budget.SEAL, **usual | {"intake": 1, "caution": 1, "young_intake": 1} | fields)


def tally():
    return record(budget.YEAR)


def test_food_falls_with_the_population():
    levels = [budget.food_level(P, n, 1000.0) for n in (0, 1000, 1500, 2000, 3000)]
    assert levels == pytest.approx([1, F_A, F_A - 2 * (1 - F_A), 0, 0])


def test_the_breeding_threshold():
    assert budget.breeding_threshold(seal(), P) == pytest.approx(115_250 * 44 / L_M, rel=1e-4)
    assert budget.breeding_threshold(seal(caution=1.8), P) == pytest.approx(
        1.8 * 115_250 * 44 / L_M, rel=1e-4
    )


@given(st.floats(25, 70), st.floats(0.1, 4), st.floats(0.85, 1.15), st.booleans())
def test_fluxes(length, e, i, fasting):
    g, relative, maturity = G * i, length / L_M, 90_000
    resting = KAPPA * K_M * g * length**3 / V
    s = resting if fasting else length**2 * g * e / (g + e) * (1 + K_M * length / V)
    growth = (V * s / (g * length**2) - K_M * length) / 3
    expected = s, min(growth, 0) if length >= L_M else growth, (1 - KAPPA) * s - K_J * maturity
    if e < relative:
        expected = (
            resting,
            0,
            (1 - KAPPA) * resting - K_J * U_P - KAPPA * length**2 * (relative - e),
        )
    found = budget.fluxes(seal(length=length, factor=i, maturity=maturity), P, e, fasting)
    assert found == pytest.approx(expected, rel=1e-9, abs=1e-12)


def test_assimilation():
    assert budget.assimilation(seal(), P, 0.8) == pytest.approx(0.8 * 44**2)
    assert budget.assimilation(seal(young=budget.FOETUS, young_length=9), P, 0.8) == pytest.approx(
        0.8 * (44**2 + 81)
    )
    days = (
        np.array([budget.assimilation(seal(age=359, intake=0.5), P, 1.0) for _ in range(2000)])
        / 44**2
    )
    assert set(days.round(9)) == {0.1, 0.5}
    assert (days < 0.2).mean() == pytest.approx(0.8, abs=0.05)


def test_ageing():
    s, (q, h, e, growth) = seal(damage=2e-9, hazard=3e-6), (2e-9, 3e-6, 0.9, 0.01)
    budget.age(s, P, e, growth)
    r = 3 * growth / 44
    assert s["damage"] == pytest.approx(
        q + (q * (44 / L_M) ** 3 * 0.1 + 6e-10) * e * V / 44 - r * q, rel=1e-12, abs=0
    )
    assert s["hazard"] == pytest.approx(h + q - r * h, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("before", "spare", "after"),
    [
        ((U_P, 1), -50, (U_P, -50, 1)),
        ((1e5, 0), -50, (1e5 - 20, -30, 0)),
        ((U_P - 10, 0), 100, (U_P, 90, 1)),
    ],
)
def test_allocation(before, spare, after):
    s = seal(maturity=before[0], adult=before[1])
    budget.allocate(s, P, float(spare), tally())
    assert (s["maturity"], s["buffer"], s["adult"]) == pytest.approx(after)


@pytest.mark.parametrize(
    ("fields", "dies"),
    [
        ({"reserve": 0}, True),
        ({"maturity": 0}, True),
        ({"age": 359, "maturity": 0.839 * U_X}, True),
        ({"age": 359, "maturity": 0.841 * U_X}, False),
        ({"age": 360, "maturity": 0.5 * U_X}, False),
        ({"adult": 1, "buffer": -1}, True),
        ({"buffer": -1}, False),
    ],
)
def test_starvation(fields, dies):
    assert budget.has_starved(seal(**fields), P) == dies


def test_the_second_reading_spares_a_lone_adult_and_halves_the_cost_of_a_foetus():
    second = parameters(empty_buffer_kills=False, foetal_cost=0.725**2)
    lone, mother = (seal(adult=1, buffer=-1, young=x) for x in (budget.NONE, budget.FOETUS))
    assert [budget.has_starved(x, second) for x in (lone, mother)] == [False, True]
    s = seal(young_length=10)
    budget.grow_foetus(s, second, 0.9)
    w = 0.9 * (10 + V / 0.545) ** 2
    assert (s["buffer"], s["young_reserve"]) == pytest.approx((-(0.725**2) * w, w / 0.725))


def test_chance_takes_the_accident_and_the_hazard_in_turn():
    for age, risk in ((100, MU), (400, 0)):
        s = seal(age=age, hazard=1e-4, factor=1.1, luck=1.004)
        assert budget.dies_by_chance(s, P)
        assert s["luck"] == pytest.approx(1.004 * (1 - risk) * (1 - 1e-4 / (0.02 * 1.1)))


@pytest.mark.parametrize("cut", [0, 0.5])
def test_a_foetus_and_a_pup(cut):
    s = seal(young_length=10, young_intake=1 - cut)
    budget.grow_foetus(s, P, 0.9)
    length = 10 + V / 0.545 * (1 - cut / 2)
    w = 0.9 * length**2 * (1 - cut)
    names = ["young_length", "young_reserve", "young_maturity", "buffer"]
    assert [s[x] for x in names] == pytest.approx([length, w / 0.725, w / 0.725, -w])

    s = seal(
        young_length=26,
        young_reserve=4e5,
        young_maturity=6e4,
        young_factor=1.05,
        young_intake=1 - cut,
    )
    budget.nurse(s, P)
    e, g, w = V * 4e5 / 26**3, G * 1.05, 2 * F_A * 26**2 * (1 - cut)
    used = 3 * 26**2 * g * e / (g + e) * (1 + K_M * 26 / V)
    assert [s[x] for x in names] == pytest.approx(
        [
            26 + V * used / (g * 26**2) - K_M * 26,
            4e5 + w / 0.02 - used,
            6e4 + (1 - KAPPA) * used - K_J * 6e4,
            -w,
        ]
    )


def test_the_calendar_of_haul_outs():
    def days_ashore(**fields):
        s, ashore = seal(**fields), []
        for day in range(1, 361):
            budget.haul_out(s, P, day)
            ashore += [day] * int(budget.is_fasting(s, P))
        return ashore

    assert days_ashore(adult=1) == [99, 199, 299, *range(331, 361)]
    assert days_ashore(adult=1, factor=0.9)[:4] == [89, 179, 269, 331]
    rests = [day + k for day in (46, 94, 142) for k in (0, 1)]
    assert days_ashore() == [*rests, *range(181, 196), 242, 243, 290, 291, *range(331, 357)]
    assert 331 not in days_ashore(age=200)


def test_a_pregnancy_runs_by_its_clock():
    sure = parameters(conception_failure={3: 0})

    def changes(buffer_at_implantation, age=1080):
        s, seen = seal(age=age, buffer=1e6), {}
        for t in range(340):
            s["buffer"] = buffer_at_implantation if t == 120 else 1e6
            budget.breed(s, sure, (240 + t) % 360 + 1, UNFORCED, tally())
            seen.setdefault((int(s["young"]), bool(budget.is_fasting(s, sure))), t)
        return seen

    assert changes(1e6) == {(0, False): 0, (1, False): 120, (1, True): 329, (2, True): 337}
    assert changes(7e4) == changes(1e6, age=1079) == {(0, False): 0}
    assert list(P["conception_failure"][[2, 3, 4, 5, 6, 30]]) == [1, 0.98, 0.21, 0.15, 0.75, 0.75]


def test_a_weaned_pup_keeps_its_body_and_fasts():
    mother = seal(
        young=2, young_factor=1.1, young_length=30, young_reserve=9, young_maturity=7, young_age=23
    )
    pup, marked = seal(buffer=5, hazard=1, adult=1), np.array([1000, 1, 0, 0, 1, 0.8])
    budget.wean(mother, pup, P, marked, record(budget.HERD), 4)
    names = [
        "factor",
        "length",
        "reserve",
        "maturity",
        "age",
        "buffer",
        "hazard",
        "adult",
        "ashore",
        "caution",
    ]
    assert [pup[x] for x in names] == pytest.approx([1.1, 30, 9, 7, 23, 0, 0, 0, 56, 1.8])
    assert mother["young"] == budget.NONE


def test_the_forcing_of_combined_scenarios():
    scenario = {
        "climate": {"amplitude": 0.5, "period": 4},
        "capacity": {},
        "fecundity": {"share": 0.8, "change": 0.7},
    }
    scenario["food"] = {"values": pd.Series([2.0, -1.0], [1939, 1940]), "effect": 0.1}
    forcing = bd.Energetics(scenario=scenario).scenario.forcing(1000, 150)
    assert forcing[[0, 71, 72, 149], 0] == pytest.approx([1600, 1600, 1600 - 2200 / 70, 500])
    assert forcing[68:74, 1] == pytest.approx([1, 1.2, 0.9, 0.5, 1, 1.5])
    assert forcing[69:71, 4].tolist() == [0, 0.8]


@pytest.fixture(scope="module")
def baseline():
    return bd.Energetics().run(replicates=2, seed=1, progress=False).summary()["mean"]


def test_the_fitted_constants_still_give_the_figures_that_they_were_fitted_to(baseline):
    """This guards against a change of the code. It is no evidence that the model is right."""
    fitted_to = {"yearling_survival": 0.658, "lifespan": 11.73}
    assert baseline[list(fitted_to)].to_dict() == pytest.approx(fitted_to, rel=0.05)


def test_the_baseline_gives_the_thesis_figures_that_nothing_was_fitted_to(baseline):
    assert baseline["population"] == pytest.approx(1464, rel=0.05)
    checks = {
        "birth_length": 110,
        "weaning_length": 128,
        "birth_maturity": 59_000,
        "weaning_maturity": 67_000,
    }
    checks |= {"weaning_reserve_density": 3.95, "pup_survival": (1 - MU) ** 23}
    assert baseline[list(checks)].to_dict() == pytest.approx(checks, rel=0.01)


@pytest.fixture(scope="module")
def runs():
    return bd.Energetics(SMALL).run(**QUICK, jobs=2)


def test_a_seed_gives_the_same_replicates_whatever_the_workers(runs):
    alone = bd.Energetics(SMALL).run(**QUICK | {"replicates": 2}, jobs=1)
    xr.testing.assert_identical(alone.data, runs.data.isel(replicate=[0, 1]))
    assert len(set(runs.life_history.sel(quantity="population").values)) == 3
    swept = bd.Energetics(SMALL).sweep({"capacity": [100, 150], "food": [0.935]}, **QUICK)
    assert (
        swept["population"]
        .sel(capacity=150, food=0.935)
        .equals(runs.data["population"].assign_coords(capacity=150, food=0.935))
    )
    changed = bd.Energetics(SMALL).sensitivity(["capacity"], 0.2, **QUICK)["life_history"]
    sizes = changed.sel(quantity="population").mean("replicate").to_series()
    assert sizes["capacity -20%"] < sizes["baseline"] < sizes["capacity +20%"]


def test_the_life_tables_account_for_every_birth_and_every_seal():
    runs = bd.Energetics(SMALL).run(**QUICK | {"years": 60, "replicates": 1})
    table, data = runs.life_table().isel(replicate=0), runs.data.isel(replicate=0)
    assert table["alive"].sel(age=0).values.tolist() == data["births"].values.tolist()
    assert (table["alive"].diff("age").fillna(0) <= 0).all()
    # By the last year the founders are dead, so every mother is in some cohort.
    ages = table["age"].values
    last = table.sel(age=xr.Variable("k", ages), cohort=xr.Variable("k", 1929 - ages))
    assert (last["alive"] * last["fecundity"]).sum() == pytest.approx(data["births"].values[-1])
    assert last["alive"][1:].sum() == pytest.approx(data["population"].values[-1], rel=0.1)


def test_trends_and_comparisons_with_counts(runs):
    own = runs.data["population"][0].to_series()
    smooth = own.rolling(5, center=True).mean().loc[1880:1895]
    assert runs.trend(1880, 1895)[0] == pytest.approx(
        100 * np.polyfit(smooth.index, np.log(smooth), 1)[0]
    )
    found = runs.compare(7 * own.loc[1880:1890]).isel(replicate=0)
    assert (found["correlation"], found["rmse"], found["trend"]) == pytest.approx(
        (1, 0, found["observed_trend"].item()), abs=1e-9
    )
    assert runs.compare(own + 5, scale=False)["rmse"][0] == pytest.approx(5)
    doubled = [runs.compare(2 * own, scale=x)["log_rmse"][0] for x in (False, True)]
    assert doubled == pytest.approx([np.log(2), 0], abs=1e-9)


def test_cases_are_compared_by_welchs_test(runs):
    other = bd.Energetics(SMALL | {"food": 0.8}).run(**QUICK | {"replicates": 2, "jobs": 1})
    ends = [x.data["population"].values[:, -5:].mean(axis=1) for x in (other, runs)]
    expected = stats.ttest_ind(*ends, equal_var=False)
    found = other.test_against(runs).loc["final_population", ["t", "df", "p"]]
    assert list(found) == pytest.approx([expected.statistic, expected.df, expected.pvalue])
    # None tries before 3, and implantation falls 0.4 years after a birthday.
    lowest = runs.life_history.sel(quantity="lowest_age_at_first_implantation").values
    assert set(lowest.round(1)) <= {3.4, 4.4}


def test_extinction_and_explosion_are_outcomes():
    starved = bd.Energetics(
        SMALL,
        {"first_year": 2000, "food": {"values": dict.fromkeys(range(2012, 2030), -1), "effect": 1}},
    )
    found = starved.run(**QUICK).data
    assert set(found["outcome"].values) == {"extinct"}
    assert found["last_year"].isin(range(2012, 2020)).all()
    assert found["population"].sel(year=2020).isnull().all()
    crowded = bd.Energetics({"most": 300}).run(**QUICK | {"burn_in": 25})
    assert "3 exploded" in repr(crowded)
    assert crowded.summary()["n"]["population"] == 0


def test_one_seal_is_followed_from_weaning_to_death():
    days = bd.Energetics(SMALL).follow(born_after=10, reaching=12, seed=1)
    assert (days["age"][0], days["age"][-1] > 12) == (24 / 360, True)
    assert np.diff(days["age"]) == pytest.approx(1 / 360)
    ashore = days["fasting"].values[1:] & days["fasting"].values[:-1]
    assert (days["reserve"].diff("age")[ashore] < 0).all()
    nursing = (days["young"] == 2).values[1:]
    assert nursing.any()
    assert (days["buffer"].diff("age")[nursing] < 0).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bd.Energetics({"capcity": 5}), "Did you mean 'capacity'"),
        (lambda: bd.Energetics({"weaning_maturity": 1e6}), "must be below puberty_maturity"),
        (lambda: bd.Energetics({"food": 1.2}), "parameters.food"),
        (lambda: bd.Energetics(scenario={"climate": {"period": 4}}), "climate.amplitude"),
        (lambda: bd.Energetics().run(years=20), "burn_in of 50"),
        (
            lambda: bd.Energetics(
                scenario={"food": {"values": {1950: 1, 1952: 1}, "effect": 1}}
            ).run(),
            "no value for 1951",
        ),
        (
            lambda: bd.Energetics(scenario={"food": {"values": {1: 1}, "effect": 1}}).run(),
            "Set first_year",
        ),
        (lambda: bd.Energetics().sweep({"food": 0.5}), "needs a list"),
        (lambda: bd.Energetics(SMALL).follow(born_after=1, reaching=60), "No seal"),
    ],
)
def test_mistakes_are_explained(call, message):
    with pytest.raises(bd.BayesdemogError, match=message):
        call()


def test_a_file_with_a_monthly_index_and_counts(cli, write, tmp_path):
    write(
        "index.txt",
        "".join(f"{y} {m} {-(y - 1980) / 10}\n" for y in range(1980, 2000) for m in range(1, 13)),
    )
    text = """
    kind = "energetics"
    parameters = { capacity = 150, founders = 100 }
    scenario.first_year = 1960
    run = { years = 40, burn_in = 10, replicates = 2, seed = 1 }
    covariates.index = { path = "index.txt", months = "Feb-Apr" }
    counts.values = { 1988 = 900, 1993 = 700, 1998 = 400 }
    survivorship = { 1 = 0.7, 5 = 0.3 }
    scenarios.poorer.food = { covariate = "index", years = [1980, 1999], effect = 0.25 }
    scenarios."a/b".parameters = { capacity = 300 }
    """
    assert cli("run", write("e.toml", text), "--out", "e")[::2] == (0, "")
    summary = json.loads((tmp_path / "e/summary.json").read_text())
    poorer, larger = summary["scenarios"].values()
    assert poorer["population"] < summary["population"] < larger["population"]
    assert poorer["counts_correlation"] > 0.9
    assert (larger["welch_p"]["population"] < 0.05, summary["warnings"]) == (True, [])
    ages = pd.read_csv(tmp_path / "e/life_table.csv").dropna(subset="field_survivorship")
    assert set(zip(ages["age"], ages["field_survivorship"], strict=True)) == {(1, 0.7), (5, 0.3)}
    assert xr.load_dataset(tmp_path / "e/runs.nc")["numbers"].shape == (3, 2, 40, 5)


@pytest.mark.slow
def test_ten_replicates_lie_within_five_percent_of_the_thesis(tmp_path):
    bd.load_analysis(shipped.model_file("macquarie_energetics")).run(tmp_path, progress=False)
    summary = json.loads((tmp_path / "summary.json").read_text())
    found = [summary[x] for x in ("population", "yearling_survival", "lifespan", "n_persisted")]
    assert found == pytest.approx([1464, 0.658, 11.73, 10], rel=0.05)


@pytest.mark.slow
def test_the_second_reading_declines_under_the_published_cycle():
    file = tomllib.loads(shipped.model_file("macquarie_energetics_second").read_text("utf-8"))
    seals = bd.Energetics(file["parameters"], file["scenarios"]["4-year cycle"])
    runs = seals.run(replicates=2, seed=1, progress=False)
    assert runs.trend().mean() == pytest.approx(-1.53, abs=1)


@pytest.mark.slow
def test_two_thousand_years_stay_stable():
    runs = bd.Energetics().run(years=2000, replicates=1, seed=1, progress=False)
    numbers = runs.data["population"][0, 50:].values
    print(numbers.min(), numbers.max())
    assert 1250 < numbers.min() < numbers.max() < 1600


@pytest.mark.slow
def test_the_scenarios_move_as_listed():
    runs = bd.load_analysis(shipped.model_file("macquarie_energetics_scenarios")).run(
        progress=False
    )
    trend = {name: float(x.trend().mean()) for name, x in runs.items()}
    for name, x in runs.items():
        ends = x.data["population"].sel(year=[1939, 2019]).mean("replicate").values
        print(
            name,
            trend[name],
            x.data["outcome"].values,
            ends,
            x.summary()["mean"]["yearling_survival"],
        )
    for name in (
        "4-year cycle, published",
        "7-year cycle, published",
        "intake of 80% of yearlings halved",
    ):
        assert set(runs[name].data["outcome"].values) == {"extinct"}
    for name in (
        "4-year cycle, refitted",
        "7-year cycle, refitted",
        "intake of 50% of yearlings halved",
        "falling capacity",
    ):
        assert -2.3 < trend[name] < -0.8
    for name in ("baseline", "intake of 20% of yearlings halved", "higher breeding threshold"):
        assert abs(trend[name]) < 0.2
    assert runs["higher breeding threshold"].data["population"][:, 100:].mean() == pytest.approx(
        1220, rel=0.05
    )


@pytest.mark.slow
def test_the_sensitivities_move_as_listed():
    options = {"replicates": 3, "seed": 1, "progress": False}
    shown = {"quantity": ["population", "juvenile_share", "yearling_survival"]}
    by_food = (
        bd.Energetics()
        .sweep({"food": [0.55, 0.95]}, **options)["life_history"]
        .sel(shown)
        .mean("replicate")
    )
    changed = bd.Energetics().sensitivity(["weaning_maturity", "puberty_maturity"], **options)
    table = changed["life_history"].sel(shown).mean("replicate").to_pandas()
    print(by_food.to_pandas(), table, sep="\n")
    assert by_food.sel(quantity="population").values == pytest.approx([425, 1501], rel=0.1)
    moves = np.sign(table.iloc[1:, 1:] - table.iloc[0, 1:]).to_numpy().tolist()
    assert moves == [[1, 1], [-1, -1], [-1, -1], [1, 1]]
