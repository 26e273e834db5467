"""Populations whose rates come from fits, and the analysis files that declare them."""

import json

import marion
import numpy as np
import pandas as pd
import pytest
import shipped
import xarray as xr
from random_models import draw_case
from scipy.special import expit
from shipped import parts

import bayesdemog as bd
from bayesdemog.model.definition._predictor import Predictor

SAM = dict(enumerate([0.4, -1.1, 0.9, 0.1, -0.6, 1.8, -1.4], 1))
VALUES = {
    "survival": {"by": "age", "value": {0: 0.6, 1: 0.85}, "add": "0.5 * sam"},
    "recruitment": 0.4, "detection": 0.7, "assignment": 0.8, "tag_loss": 0.2,
}  # fmt: skip
FAMILY = {"name": "recruitment", "tag_loss": True}
FIXED = [{"parameter": "recruitment", "where": "age < 2", "value": 0}]


def model(survival, marked=500):
    releases = [{"numbers": dict.fromkeys(range(1, 6), marked), "covariates": {"site": ["a", "b"]}}]
    options = {"covariates": {"sam": SAM}, "fixed": FIXED}
    seals, _ = bd.simulate(FAMILY, releases, VALUES, n_occasions=8, seed=1, **options)
    return bd.Model(FAMILY, seals, {"survival": survival}, **options)


@pytest.fixture(scope="module")
def fit():
    return model("bins(age, [0, 1]) + sam").sample(seed=1, progress=False)


def by_hand(young, old, recruitment):
    """Before breeding: juveniles of 1, juveniles of 2 or more, and adults."""
    matrix = [[0, 0, 0.5 * young], [old, old * (1 - recruitment), 0], [0, old * recruitment, old]]
    return np.linalg.eigvals(matrix).real.max()


@pytest.mark.parametrize("seed", range(20))
def test_predictions_in_the_data_equal_the_fitted_rates(seed):
    _, found, rng = draw_case(seed)
    structure, predictor, draft = (
        found._definition.likelihood,
        Predictor(found._definition),
        found._definition.draft(),
    )
    point = rng.normal(size=structure.n_coefficients)
    for step, cell in (
        (x, y) for x in found._definition.grammar.transition for y in x.cells if y.parameter
    ):
        rates, labels = structure.rates[cell.parameter], draft.variables.labels
        uses = draft.layout.uses.loc[rates.uses].assign(value=rates.values(point)[rates.slots[0]])
        uses = uses[(labels[uses["state"]] == cell.state) & (labels[uses["to"]] == cell.to)]
        places = [
            x
            for other in found._definition.grammar.transition
            for x in other.cells
            if x[2:] == cell[2:]
        ]
        if len(uses) and len(places) == 1:
            names = [x for x in predictor.needs(step, cell) if x not in ("state", "to")]
            prediction = predictor.predict(step, cell, draft.variables.at(names, uses))
            assert prediction.values((structure.to_user @ point)[None])[0] == pytest.approx(
                uses["value"].to_numpy()
            )


@pytest.mark.parametrize("formula", ["poly(sam, 2) + site", "bs(sam, df=4) + site"])
def test_a_curve_keeps_its_basis_at_other_values(formula):
    found = model(formula).maximize(starts=1)
    rates = {"S": {"fit": found, "parameter": "survival", "at": {"site": "b"}}}
    population = bd.Population({"a": {"a": "S"}}, {"a": 1}, rates).given({"sam": SAM[3]})
    expected = found.rates("survival").sel(site="b", time=3).item()
    assert population.summary("rates")["estimate"]["value", "S"] == pytest.approx(expected)


def test_a_derived_life_cycle_equals_one_by_hand_in_every_draw(fit):
    population = bd.Population.from_fit(fit, {"adult": 0.5})
    assert population.stages == ("juvenile/2 tags 1", "juvenile/2 tags 2+", "adult/2 tags")
    draws = fit.idata["posterior"]["coefficient"].to_series().unstack()
    intercept, older, slope = (
        draws.filter(regex=f"^survival: {x}").to_numpy() for x in ("Int", "bins", "sam")
    )
    recruitment = fit.rates("recruitment").values.ravel()

    def expected(sam):
        young, old = (expit(intercept + x + slope * np.array(sam)).mean(axis=1) for x in (0, older))
        return [by_hand(*x) for x in zip(young, old, recruitment, strict=True)]

    assert population.growth_rate.values == pytest.approx(expected(list(SAM.values())))
    assert population.given({"sam": 3}).growth_rate.values == pytest.approx(expected([3]))
    true = by_hand(
        *(expit(np.log(p / (1 - p)) + 0.5 * np.array([*SAM.values()])).mean() for p in (0.6, 0.85)),
        0.4,
    )
    lower, upper = population.summary().loc["growth_rate", ["lower", "upper"]]
    assert lower < true < upper
    kept = bd.Population.from_fit(fit, {"adult": 0.5}, rates={"tag_loss": 0.2})
    assert kept.growth_rate.mean() < lower - 0.05


def test_rates_by_name_and_as_arrays_stay_matched(fit):
    survival = {"fit": fit, "parameter": "survival"}
    transitions = {"a": {"a": "S"}}
    by_name = bd.Population(transitions, {"a": 0.3}, {"S": survival}, draws=500)
    rates = fit.rates("survival").sel(time=slice(2, 5))
    as_array = bd.Population(transitions, {"a": 0.3}, {"S": rates}, draws=500)
    later = bd.Population(transitions, {"a": 0.3}, {"S": survival}, draws=500, years=[2, 5])
    assert as_array.growth_rate.values == pytest.approx(later.growth_rate.values)
    assert by_name.growth_rate.size == 500


def test_a_projection_follows_a_series_of_the_covariate(fit):
    population = bd.Population.from_fit(fit, {"adult": 0.5}, draws=20)
    series = {2030: -2.0, 2031: 0.5, 2032: 2.0}
    run = population.project(range(2030, 2034), total=100, covariates={"sam": series})
    numbers = 100 * population.stable_structure.values[..., None]
    for value in series.values():
        numbers = population.given({"sam": value}).matrix.values @ numbers
    assert run.numbers.sel(time=2033).values == pytest.approx(numbers[..., 0])
    with pytest.raises(bd.BayesdemogError, match="sam has no value for 2033"):
        population.project(range(2030, 2035), total=100, covariates={"sam": series})


def test_maximum_likelihood_gives_about_the_same_interval():
    # They agree only in the limit: with 500 in a cohort, the lower ends differ by 0.3 sd.
    fit = model("bins(age, [0, 1]) + sam", marked=8000).sample(seed=1, progress=False)
    posterior, likelihood = (
        bd.Population.from_fit(x, {"adult": 0.5}).summary().loc["growth_rate"]
        for x in (fit, fit.model.maximize(starts=1))
    )
    assert list(likelihood) == pytest.approx(list(posterior), abs=0.3 * posterior["sd"])


@pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")
def test_a_confounded_year_is_left_out_of_the_mean():
    birds, _ = bd.simulate(
        "cjs", [{"numbers": {1: 3000}}], {"survival": 0.9, "detection": 0.4}, n_occasions=5, seed=1
    )
    found = bd.Model("cjs", birds, {"survival": "time", "detection": "time"}).maximize()
    value = bd.Population.from_fit(found, {"alive": 0.2}).summary("rates")["estimate"][
        "value", "survival"
    ]
    assert value == pytest.approx(float(found.rates("survival")[:-1].mean()))


def test_hidden_classes_share_the_newborn():
    family = {"name": "cjs", "mixture": {"ordered_by": "survival"}}
    values = {
        "survival": {"by": "mixture", "value": {1: 0.4, 2: 0.9}},
        "detection": 0.9,
        "share_1": 0.6,
    }
    birds, _ = bd.simulate(family, [{"numbers": {1: 3000}}], values, n_occasions=10, seed=1)
    found = bd.Model(family, birds, {"survival": "mixture"}).maximize(starts=1)
    survival, share = found.rates("survival").values, found.rates("share_1").item()
    estimates = bd.Population.from_fit(found, {"alive": 0.3}).summary()["estimate"]
    lifetimes = np.array([share, 1 - share]) @ (survival / (1 - survival))
    assert estimates["net_reproductive_rate"] == pytest.approx(0.3 * lifetimes)


def test_what_a_fit_cannot_give_is_explained(fit):
    by_site = model("site * state").maximize(starts=1)
    mistakes = {
        "depends on site. Choose one of a, b": lambda: bd.Population.from_fit(
            by_site, {"adult": 1}
        ),
        "site is never 'c'": lambda: bd.Population.from_fit(
            by_site, {"adult": 1}, at={"site": "c"}
        ),
        "no variable 'sit'": lambda: bd.Population.from_fit(by_site, {"adult": 1}, at={"sit": "a"}),
        "Did you mean 'adult'": lambda: bd.Population.from_fit(fit, {"adults": 1}),
        'Add one of: state = "juvenile"; state = "adult"': lambda: bd.Population(
            {"a": {"a": "S"}},
            {"a": 1},
            {"S": {"fit": by_site, "parameter": "survival", "at": {"site": "a"}}},
        ),
    }
    for message, call in mistakes.items():
        with pytest.raises(bd.BayesdemogError, match=message):
            call()


@pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")
def test_predation_follows_its_definitions():
    pups, table, _ = parts("cape_shirreff_pups")
    found = bd.Model("offspring", pups, {"survival": table["formulas"]["survival"]}).maximize(
        starts=1
    )
    rations = {"exact": (0.8, 0), "varied": (0.8, 0.15)}
    taken = bd.predation(
        found, safe=(7, 20), young=3000, days=90, rations=rations, at={"season": "2005/06"}
    )
    rates = {"S": {"fit": found, "parameter": "survival", "at": {"season": "2005/06"}}}
    early, safe, late = bd.Population({"a": {"a": "S"}}, {"a": 1}, rates).rates.values.T
    measured, spared = early**7 * safe**13 * late**76, early**7 * safe**89
    share = spared - measured
    assert taken["share_taken"].values == pytest.approx(share)
    assert taken["predators"][:, 0].values == pytest.approx((3000 * share / 0.8 / 90).clip(min=0))
    gap = spared * safe**269 - measured * late**269
    assert taken["extra_days"].values[share > 0] == pytest.approx(
        (90 * (gap - share) / share).clip(min=0)[share > 0]
    )
    assert taken["predators"][:, 1].std() > taken["predators"][:, 0].std()


BIRDS = """
method = "ml"
data.path = "birds.csv"
model = { family = "cjs", formulas = { survival = "bins(age, [0, 1])" } }
"""
GROWTH = """
kind = "population"
analyses.birds = "birds.toml"
population = { fit = "birds", fecundity = { alive = 0.4 } }
scenarios.poor = { fecundity = 0.1 }
projection = { years = 10, total = 50, demography = true, threshold = 20 }
counts.values = { 1 = 50, 2 = 53, 3 = 51, 4 = 56 }
"""


def test_a_needed_analysis_runs_first_and_is_reused_while_current(cli, write, tmp_path):
    data = write("birds.csv", (shipped.ROOT / "data" / "demo_simulated.csv").read_text())
    birds, growth = write("birds.toml", BIRDS), write("growth.toml", GROWTH)
    assert cli("run", growth, "--out", "a")[::2] == (0, "")
    summary = json.loads((tmp_path / "a" / "summary.json").read_text())
    expected = bd.Population.from_fit(bd.load_fit(tmp_path / "a/birds/fit.nc"), {"alive": 0.4})
    assert summary["growth_rate"] == expected.summary()["estimate"]["growth_rate"]
    assert summary["elasticity"]["fecundity"] == pytest.approx(1 / summary["generation_time"])
    assert [summary["projections"][x]["quasi_extinction"] > 0.5 for x in ("stated", "poor")] == [
        False,
        True,
    ]
    assert summary["census"]["ratio_of_sums"]["estimate"] == pytest.approx(160 / 154)
    assert xr.load_dataset(tmp_path / "a/draws.nc")["growth_rate"].size == 4000

    written = (tmp_path / "a/birds/fit.nc").stat().st_mtime_ns
    assert cli("run", growth, "--out", "a")[0] == 0
    assert (tmp_path / "a/birds/fit.nc").stat().st_mtime_ns == written
    assert cli("run", growth, birds, "--out", "both")[0] == 0
    assert not (tmp_path / "both/growth/birds").exists()

    data.write_text("".join(data.read_text().splitlines(keepends=True)[:500]))
    assert "--overwrite" in cli("run", growth, "--out", "a")[2]
    assert cli("run", growth, "--out", "a", "--overwrite")[0] == 0
    assert bd.load_fit(tmp_path / "a/birds/fit.nc").model.histories.n_animals == 499


def test_a_file_with_a_ready_matrix(cli, write, tmp_path):
    write("m.csv", ",young,adult\nyoung,0,0.4\nadult,0.5,0.8\n")
    assert (
        cli(
            "run", write("m.toml", 'kind = "population"\npopulation.matrix = "m.csv"'), "--out", "m"
        )[0]
        == 0
    )
    summary = json.loads((tmp_path / "m" / "summary.json").read_text())
    assert (summary["growth_rate"], summary["generation_time"]) == pytest.approx((1, 6))
    assert summary["elasticity"]["adult to young"] == pytest.approx(1 / 6)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('fit = "birds"', 'fit = "bird"', "'bird' is not among [analyses]"),
        ('fit = "birds"', 'matrix = "m.csv", fit = "birds"', "exactly one of matrix, fit"),
        ("threshold = 20", 'structure = "pore"', "Did you mean 'poor'"),
        ('"birds.toml"', '"absent.toml"', "absent.toml"),
        ('"population"', '"populations"', "Did you mean 'population'"),
    ],
)
def test_mistakes_in_a_file_show_before_any_fit(cli, write, tmp_path, old, new, message):
    status, _, err = cli("run", write("growth.toml", GROWTH.replace(old, new)), "--out", "a")
    assert (status, message in err, (tmp_path / "a").exists()) == (2, True, False)


def test_the_real_counts(real_data):
    pups, breeders = bd.datasets.cape_shirreff_pups(), bd.datasets.marion_counts()
    assert breeders.equals(
        pd.read_csv(real_data / "marion/marion_counts_15oct.csv", index_col=0)["count"]
    )
    quoted = bd.load_analysis(
        shipped.model_file("cape_shirreff_projection")
    )._work._file.counts.values
    assert pups["1997/98":"2009/10"].to_dict() == quoted


@pytest.mark.slow
@pytest.mark.parametrize(
    ("season", "survival", "share"),
    [
        ("2004/05", (0.43, 0.59), (0.12, 0.41)),
        ("2005/06", (0.40, 0.57), (0.25, 0.49)),
        ("2006/07", (0.33, 0.52), (0.27, 0.54)),
        ("2007/08", (0.27, 0.45), (0.18, 0.50)),
    ],
)
def test_simulated_pups_give_the_papers_predation(season, survival, share):
    pups, table, _ = parts("cape_shirreff_pups")
    found = bd.Model(histories=pups.select(where=f"season == '{season}'"), **table).sample(
        seed=1, draws=2000, progress=False
    )
    taken = bd.predation(found, safe=(7, 20), young=3000, days=96, rations={"seals": (0.8, 0.15)})
    for name, (low, high) in (("survival", survival), ("share_taken", share)):
        print(season, name, taken[name].mean().values, taken[name].quantile([0.025, 0.975]).values)
        assert low < taken[name].mean() < high


@pytest.mark.slow
def test_only_the_low_projection_follows_the_real_counts(tmp_path):
    bd.load_analysis(shipped.model_file("cape_shirreff_projection")).run(tmp_path, progress=False)
    found = json.loads((tmp_path / "summary.json").read_text())["projections"]
    assert found["stated"]["correlation"] == pytest.approx(0.75, abs=0.06)
    assert found["stated"]["correlation_in_period"] == pytest.approx(0.85, abs=0.06)
    assert found["high"]["correlation"] < 0


@pytest.mark.slow
def test_the_inferred_rates_give_the_sensitivities_that_they_were_fitted_to(tmp_path):
    table_3 = [  # of Schwarz et al. (2013), by scenario: survival, then reproduction
        [0.20, 0.34, 0.23, 0.28, 0.09, 0.08, 0.08, 0.10, 0.04],
        [0.22, 0.35, 0.25, 0.26, 0.04, 0.10, 0.10, 0.12, 0.03],
        [0.83, 0.09, 0.09, 0.20, 0.56, 0.00, 0.00, 0.02, 0.06],
        [0.60, 0.20, 0.18, 0.32, 0.19, 0.02, 0.02, 0.07, 0.07],
    ]
    bd.load_analysis(shipped.model_file("cape_shirreff_sensitivity")).run(tmp_path, progress=False)
    errors = pd.read_csv(tmp_path / "sensitivities.csv")["estimate"] - np.ravel(table_3)
    assert np.sqrt((errors**2).mean()) < 0.02


@pytest.mark.slow
def test_the_cost_of_first_breeding_is_recovered():
    population = bd.load_analysis(shipped.model_file("macquarie_first_breeding_costs")).model
    for age, true in ((3, -0.31), (4, -0.19), (5, -0.17)):
        cost = population.derived(f"`survival of B1 at age {age}` / `survival of PB at age {age}`")
        lower, upper = (cost - 1).quantile([0.025, 0.975])
        assert lower < true < upper < 0


@pytest.mark.slow
def test_the_macquarie_posterior_fills_the_thesiss_matrix_draw_by_draw():
    with pytest.warns(bd.BayesdemogWarning, match="hardly tell breeding"):
        population = bd.load_analysis(shipped.model_file("macquarie_posterior_growth")).model
    published = bd.load_analysis(shipped.model_file("macquarie_population")).model
    rates = population.rates.to_pandas()
    order = [
        "survival of PB",
        "survival of B1",
        "survival of E",
        "recruitment",
        "fecundity",
        "breeding",
    ]
    columns = [name for start in order for name in rates if name.startswith(start)]
    by_hand = published.given(
        dict(zip(published.rates["rate"].values, rates[columns].T.to_numpy(), strict=True))
    )
    assert len(population.stages) == 15
    assert population.growth_rate.values == pytest.approx(by_hand.growth_rate.values)


@pytest.mark.slow
def test_marions_growth_agrees_with_a_matrix_of_the_authors_draws(real_data, tmp_path):
    bd.load_analysis(shipped.model_file("marion_population")).run(tmp_path, progress=False)
    summary = json.loads((tmp_path / "summary.json").read_text())
    growths = []
    for _, draw in marion.authors_draws(real_data, "02").iterrows():
        s0, sn, sb, f3, f4, bb, nb = (
            np.mean([draw[f"{name}[{year - 1982}]"] for year in range(1987, 2021)])
            for name in ("s0", "sN", "sB", "f3", "f4", "bb", "nb")
        )
        matrix = [  # prebreeders of 1 to 4, breeders and nonbreeders
            [0, 0, 0, 0, s0 / 2, 0],
            [sn, 0, 0, 0, 0, 0],
            [0, sn * (1 - f3), 0, 0, 0, 0],
            [0, 0, sn * (1 - f4), 0, 0, 0],
            [0, sn * f3, sn * f4, sn, sb * bb, sn * nb],
            [0, 0, 0, 0, sb * (1 - bb), sn * (1 - nb)],
        ]
        growths.append(np.linalg.eigvals(matrix).real.max())
    print(summary["growth_rate"], np.mean(growths), np.std(growths))
    assert summary["growth_rate"] == pytest.approx(np.mean(growths), abs=0.35 * np.std(growths))
    assert summary["growth_rate_interval"][1] < summary["census"]["ratio_of_sums"]["lower"]
