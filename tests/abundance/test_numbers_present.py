"""Numbers are of the animals that were there, say whom they count, and keep their caveats."""

import numpy as np
import pandas as pd
import pytest

import bayesdemog as bd
from bayesdemog.model import results_of
from bayesdemog.model.abundance import Abundance, CountingInputs
from bayesdemog.report.findings._numbers import number_findings

pytestmark = pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")
POPAN = {"name": "cjs", "entry": "popan"}
STEADY = [0.4, 0.15, 0.15, 0.15, 0.15]
YEARS = [f"y{t}" for t in range(1, 6)]
QUICK = {"draws": 200, "tune": 200, "chains": 1, "seed": 1, "progress": False}


def population(n, detection, joining=STEADY, losses=0.0, seed=0):
    """Simulate animals one by one. Give the table of those seen, and who was there when."""
    rng = np.random.default_rng(seed)
    joined = rng.choice(5, n, p=joining)
    site = rng.choice(["east", "west"], n)
    is_there = np.zeros((n, 5), bool)
    is_seen = np.zeros((n, 5), bool)
    is_lost = np.zeros(n, bool)
    for t in range(5):
        survives = is_there[:, t - 1] & ~is_lost & (rng.random(n) < 0.75)
        is_there[:, t] = survives | (joined == t)
        is_seen[:, t] = is_there[:, t] & (rng.random(n) < detection)
        is_lost |= is_seen[:, t] & (rng.random(n) < losses)
    table = pd.DataFrame(is_seen.astype(int).astype(str), columns=YEARS)
    table = table.assign(site=site, lost=is_lost.astype(int))
    return table[is_seen.any(axis=1)], is_there, site


def fitted(family, table, formulas=None, **options):
    data = bd.read_histories(table) if isinstance(table, pd.DataFrame) else table
    return bd.Model(family, data, formulas, **options).maximize(starts=1)


def notes_of(fit):
    return " ".join(fit.abundance().attrs.get("notes", []))


@pytest.fixture(scope="module")
def table():
    return population(1500, 0.5)[0]


@pytest.mark.parametrize("likelihood", ["conditional", "full"])
def test_a_wrong_model_gives_no_number_below_the_catch_of_any_state_or_group(likelihood):
    table, _, _ = population(900, 0.7, joining=[0.3, 0, 0, 0.7, 0], losses=0.05)
    states = np.random.default_rng(1).choice(["A", "B"], (len(table), 5), p=[0.8, 0.2])
    states[:, 2] = "B"
    table[YEARS] = np.where(table[YEARS] == "1", states, "0")
    model = bd.Model({"name": "multistate", "entry": "popan"}, bd.read_histories(table))
    fit = model.maximize(starts=1, likelihood=likelihood)
    expected = fit.abundance("site", expected=True)
    numbers = fit.abundance("site").assign(expected=expected["upper"]).dropna(subset="time")
    caught = []
    for row in numbers.itertuples():
        events = table[YEARS[row.time - 1]][(table["site"] == row.site) | (row.site == "all")]
        caught.append((events != "0" if row.state == "all" else events == row.state).sum())
    assert (numbers["lower"] >= caught).all()
    assert (numbers["expected"] < caught).any()


@pytest.mark.slow
def test_at_known_rates_the_estimate_and_sd_are_those_of_drawn_lives():
    table, _, _ = population(150, 0.6, losses=0.1)
    results = results_of(fitted(POPAN, table))
    point = results.coefficients
    none = np.zeros((0, len(point)))
    exact, drawn = (
        Abundance(CountingInputs(results.definition, x, none, none, lambda: None, 1), ["site"])
        for x in (point, np.tile(point, (1, 1500, 1)))
    )
    draws = drawn.draws().values
    error = exact.table["sd"] / np.sqrt(len(draws))
    assert (np.abs(draws.mean(axis=0) - exact.table["estimate"]) < 4 * error).all()
    assert draws.std(axis=0) == pytest.approx(list(exact.table["sd"]), rel=0.1)


def test_where_every_animal_is_caught_by_design_the_number_is_the_catch(table):
    fixed = [{"parameter": "detection", "where": "time == 5", "value": 1}]
    last = fitted(POPAN, table, {"survival": "time"}, fixed=fixed).abundance().iloc[-1]
    caught = (table["y5"] == "1").sum()
    assert list(last[["estimate", "lower", "upper"]]) == pytest.approx([caught] * 3)


@pytest.mark.slow
@pytest.mark.parametrize(("detection", "losses"), [(0.5, 0), (0.85, 0), (0.85, 0.1)])
def test_intervals_hold_the_number_that_was_there(detection, losses):
    hits = []
    for seed in range(100):
        table, is_there, _ = population(600, detection, losses=losses, seed=seed)
        numbers = fitted(POPAN, table).abundance()
        truth = np.append(600, is_there.sum(axis=0))
        hits.append((numbers["lower"] <= truth) & (truth <= numbers["upper"]))
    print(np.mean(hits, axis=0), np.mean(hits))
    assert np.mean(hits) == pytest.approx(0.95, abs=0.03)
    assert np.mean(hits, axis=0).min() > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 100)


@pytest.mark.parametrize("formulas", [{}, {"detection": "site"}])
@pytest.mark.parametrize("family", ["cjs", POPAN])
def test_censoring_counts_as_dots_do(family, formulas):
    table, is_there, site = population(6000, 0.5)
    table.loc[table["site"] == "west", ["y4", "y5"]] = "0"
    table = table[(table[YEARS] == "1").any(axis=1)]
    is_west = table["site"] == "west"
    dots = table.copy()
    dots.loc[is_west, ["y4", "y5"]] = "."
    censored = table.assign(censored=np.where(is_west, "3", ""))
    numbers, same = (fitted(family, x, formulas).abundance("site") for x in (censored, dots))
    pd.testing.assert_frame_equal(numbers, same, rtol=1e-4)
    if family == POPAN and formulas:
        east = numbers.query("site == 'east' and quantity == 'present'")
        assert (np.abs(east["estimate"] - is_there[site == "east"].sum(0)) < 3 * east["sd"]).all()
        assert set(numbers["note"]) == {""}
    else:
        assert numbers["note"].iloc[-1] == "some were not surveyed"


@pytest.mark.parametrize("family", ["cjs", POPAN])
def test_a_selection_by_history_is_warned_of_and_one_by_site_is_not(table, family):
    birds = bd.read_histories(table)
    assert "left out some" in notes_of(fitted(family, birds.select(where="cohort <= 2")))
    assert "left out some" not in notes_of(fitted(family, birds.select(where="site == 'east'")))


def test_numbers_say_that_they_end_at_an_exit(table):
    table = table.assign(y3=table["y3"].mask((table["y3"] == "1") & (table.index % 4 == 0), "2"))
    birds = bd.read_histories(table).select(exit_events=["2"])
    fit = fitted("multistate", birds, {"transition": "1"})
    assert "Histories end at the event 2" in notes_of(fit)
    assert "until they have the event 2" in fit.abundance().attrs["subject"]


@pytest.mark.parametrize("detection", ["I(since_marking > 1)", "cohort"])
def test_the_unmarked_lack_what_begins_with_marking(table, detection):
    fit = fitted("cjs", table, {"detection": detection})
    with pytest.warns(bd.BayesdemogWarning, match="which unmarked animals do not have"):
        fit.abundance()
    assert notes_of(fitted("cjs", table, {"survival": detection})) == ""


def test_an_age_that_all_have_at_marking_counts_the_marked_only(table):
    fit = fitted("cjs", table.assign(age_at_marking=2), {"detection": "age"})
    assert fit.abundance().attrs["subject"] == "marked animals"


def test_classes_that_differ_in_detection_need_shares_by_time():
    detection = np.where(np.arange(4000) % 2, 0.8, 0.2)
    table = population(4000, detection)[0].drop(columns="site")
    family = {"name": "cjs", "mixture": 2}
    assert 'share_1 = "time"' in notes_of(fitted(family, table, {"detection": "mixture"}))
    by_time = fitted(family, table, {"detection": "mixture", "share_1": "time"})
    by_survival = family | {"mixture": {"classes": 2, "ordered_by": "survival"}}
    seen_alike = fitted(by_survival, table, {"survival": "mixture"})
    assert "drift" not in notes_of(by_time) + notes_of(seen_alike)


@pytest.mark.parametrize("name", ["burn", "quantity", "removals", "name", "abundance"])
def test_users_labels_are_not_taken_for_ours(table, name):
    plain = fitted(POPAN, table, {"detection": "site"})
    renamed = table.replace({"site": {"east": "all", "west": "all groups"}})
    fit = fitted(POPAN, renamed.rename(columns={"site": name}), {"detection": name})
    numbers = fit.abundance()
    column = numbers.columns[3]
    assert column.rstrip("_") == name
    assert numbers[column].nunique() == fit.turnover()[column].nunique() == 3
    assert list(numbers["estimate"]) == pytest.approx(list(plain.abundance()["estimate"]))
    findings, same = (number_findings(results_of(x).census()) for x in (fit, plain))
    assert findings == same
    assert f"{fit.statistics['abundance']:,.0f}" in findings[0]
    total = bd.plots.abundance(fit).axes[0].lines[0].get_ydata()
    assert list(total) == pytest.approx(list(fit.abundance([])["estimate"][1:]))


@pytest.mark.parametrize("name", ["time", "state", "estimate", "note", "draw"])
def test_a_covariate_with_the_name_of_a_column_keeps_its_labels(table, name):
    numbers = fitted(POPAN, table.rename(columns={"site": name})).abundance(name)
    assert list(numbers[f"{name}_"].unique()) == ["east", "west", "all"]


def test_a_state_called_all_is_not_the_total(table):
    states = np.random.default_rng(1).choice(["all", "part"], (len(table), 5))
    table = table.copy()
    table[YEARS] = np.where(table[YEARS] == "1", states, "0")
    fit = fitted({"name": "multistate", "entry": "popan"}, table)
    by_state = fit.abundance().query("time == 1").set_index("state")["estimate"]
    assert f"from {by_state['all'] + by_state['part']:.0f} " in " ".join(
        number_findings(results_of(fit).census())
    )


def test_c_hat_widens_numbers_and_turnover(table):
    results = results_of(fitted(POPAN, table))
    plain = results.census()
    wide = results.widened(4).census()
    assert list(wide.table["sd"]) == pytest.approx(list(2 * plain.table["sd"]), rel=1e-4)
    assert list(wide.turnover["sd"]) == pytest.approx(list(2 * plain.turnover["sd"]), rel=1e-4)


def test_turnover_gives_quantities_for_one_unit_of_time(table):
    short, long = (
        results_of(fitted(POPAN, bd.read_histories(table, intervals=[x] * 4))).census()
        for x in (1, 2)
    )
    growth, slower = (x.turnover_rates("growth").table() for x in (short, long))
    assert list(slower["estimate"] ** 2) == pytest.approx(list(growth["estimate"]), rel=1e-4)
    assert "time_unit" in growth.attrs
    assert long.turnover_rates("entry").unit is None
    assert "growth are for 1 unit of time" in long.turnover.attrs["subject"]


def test_a_rate_on_the_boundary_reaches_the_numbers_of_its_own_group_alone():
    table = population(1500, 0.5)[0]
    # In the east every animal that is marked on occasion 1 is known to survive to occasion 2.
    is_early = (table["site"] == "east") & (table["y1"] == "1")
    table = table[~is_early | (table[YEARS[1:]] == "1").any(axis=1)]
    formulas = {"survival": "site * I(time == 1)", "detection": "site", "entry": "site"}
    fit = fitted(POPAN, table, formulas)
    assert (fit.summary()["note"] == "on the boundary").sum() == 1
    for numbers in (fit.abundance(), fit.turnover()):
        notes = numbers.groupby("site")["note"].agg(set)
        assert notes["west"] == {""}
        assert "a rate is on the boundary" in notes["east"] & notes["all"]


def test_numbers_take_the_probability_of_their_intervals(table):
    fit = fitted(POPAN, table)
    for method in (fit.abundance, fit.turnover):
        usual = method()
        narrow = method(ci_prob=0.5)
        ratio = (narrow["upper"] - narrow["lower"]) / (usual["upper"] - usual["lower"])
        assert list(ratio) == pytest.approx([0.6745 / 1.96] * len(ratio), rel=0.03)


@pytest.mark.parametrize("family", ["closed", "cjs", POPAN])
def test_without_a_recapture_nuts_warns_as_maximum_likelihood_does(family):
    once = bd.read_histories(pd.DataFrame({"ch": ["100", "010", "001"], "freq": 25}))
    model = bd.Model(family, once)
    fit = model.sample(**QUICK)
    for each in (fit, model.maximize(starts=1)):
        assert any("No animal was met twice" in text for text in each.warnings)
    assert "No animal was met twice" in notes_of(fit)
    assert set(fit.abundance()["note"]) == {"follows its prior"}


def test_a_group_without_a_recapture_is_named_and_the_other_is_spared():
    rows = {"ch": ["110", "101", "011", *["100", "010", "001"] * 2], "freq": 15}
    mice = bd.read_histories(pd.DataFrame(rows).assign(sex=["f"] * 6 + ["m"] * 3))
    fit = bd.Model("closed", mice, {"detection": "sex"}).sample(**QUICK)
    assert any("No animal with sex m was met twice" in text for text in fit.warnings)
    assert any("only the priors set an upper limit" in text for text in fit.warnings)
    assert list(fit.abundance()["note"]) == ["", "follows its prior", "follows its prior"]


def test_rings_that_never_come_back_are_warned_of():
    pairs = pd.DataFrame({"ch": ["100000", "001000", "000010"], "freq": 40})
    rings = bd.read_histories(pairs, format="live-dead")
    fit = bd.Model("recovery", rings).sample(**QUICK)
    assert any("No animal was met twice" in text for text in fit.warnings)
