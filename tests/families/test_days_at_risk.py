"""Known fates keep every day at risk, whatever the step in which survival is reported."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.optimize import minimize

import bayesdemog as bd
from bayesdemog.data.histories import records_of, shares_of, with_shares_of_follow_up

START = pd.Timestamp("2019-03-01")
YEARS = pd.date_range(START, periods=4, freq=pd.DateOffset(years=1))


def simulated_collars(n=80, yearly=0.6, seed=3, gaps=True):
    """Staggered entry, censoring, deaths found some time later, and animals that return."""
    rng = np.random.default_rng(seed)
    rows = []
    for animal in range(n):
        entry = int(rng.integers(0, 700)) if animal else 0
        end = int(rng.integers(entry + 1, 1000))
        death = entry + int(rng.geometric(1 - yearly ** (1 / 365.25)))
        if gaps and animal % 4 == 0 and min(end, death) - entry > 200:
            rows.append((animal, entry, entry + 30, None, "alive"))
            entry += int(rng.integers(31, 190))
        if death > end:
            rows.append((animal, entry, end, None, "alive"))
        elif animal % 2 or not gaps:
            rows.append((animal, entry, death - 1, None, "dead"))
        else:
            rows.append((animal, entry, max(entry, death - 40), death + 50, "dead"))
    table = pd.DataFrame(rows, columns=["id", "entered", "last_alive", "last_checked", "fate"])
    for name in ("entered", "last_alive", "last_checked"):
        table[name] = START + pd.to_timedelta(table[name].astype(float), unit="D")
    return table


def deviance_by_day(table, edges, rates):
    """Multiply daily survival, day by day."""
    lengths = np.diff(edges).astype("timedelta64[D]").astype(int)
    daily = np.repeat(np.asarray(rates) ** (1 / lengths), lengths)
    total = 0.0
    for row in table.itertuples():
        entry = (row.entered - START).days
        alive = (row.last_alive - START).days
        total += np.log(daily[entry:alive]).sum()
        if row.fate == "dead":
            checked = alive + 1 if pd.isna(row.last_checked) else (row.last_checked - START).days
            total += np.log(1 - daily[alive:checked].prod())
    return -2 * total


def fitted(histories, formula="1", **options):
    return bd.Model("known_fate", histories, {"survival": formula}, **options).maximize()


def estimates(fit):
    return fit.summary()["estimate"].to_numpy()


def deviance(fit):
    return fit.statistics["minus2loglik"]


@pytest.fixture(scope="module")
def collars():
    return simulated_collars()


@pytest.fixture(scope="module")
def by_year(collars):
    return bd.read_known_fates(collars, step="year")


def test_yearly_rates_are_those_of_a_likelihood_of_days(collars, by_year):
    fit = fitted(by_year, "time")
    best = minimize(
        lambda rates: deviance_by_day(collars, YEARS, rates),
        [0.5] * 3,
        bounds=[(0.01, 0.99)] * 3,
        tol=1e-12,
    )
    assert estimates(fit) == pytest.approx(best.x, abs=1e-4)
    assert deviance(fit) == pytest.approx(best.fun, abs=1e-5)
    assert bd.survival_over(fit, 2, start=2)["estimate"][0] == pytest.approx(
        best.x[1:].prod(), abs=1e-4
    )


def test_a_death_between_two_checks_may_span_several_months(collars):
    fit = fitted(bd.read_known_fates(collars, step="month"))
    months = pd.date_range(START, periods=40, freq="MS")
    expected = deviance_by_day(collars, months, np.repeat(estimates(fit), 39))
    assert deviance(fit) == pytest.approx(expected)


@pytest.mark.parametrize(("step", "days"), [("week", 7), (45, 45), (2000, 2000)])
def test_the_step_changes_neither_the_fit_nor_aicc(collars, step, days):
    daily = fitted(bd.read_known_fates(collars))
    longer = fitted(bd.read_known_fates(collars, step=step))
    assert estimates(longer) ** (1 / days) == pytest.approx(estimates(daily), abs=1e-7)
    assert longer.aic().aicc == pytest.approx(daily.aic().aicc, abs=1e-6)


def test_dates_on_the_grid_are_whole_intervals():
    table = {"entered": "2020-01-31", "last_alive": ["2020-02-29", "2020-04-30", "2020-05-31"]}
    table["fate"] = ["dead", "alive", "alive"]
    histories = bd.read_known_fates(pd.DataFrame(table), step="month")
    assert histories.time_unit == "month"
    assert shares_of(records_of(histories)) is None
    assert estimates(fitted(histories)) == pytest.approx((1 + 3 + 4) / (1 + 3 + 4 + 1))


def test_covariates_and_fixed_values_go_by_the_step(collars, by_year):
    snow = {1: 0.0, 2: 1.0, 3: 1.0}
    fixed = [{"parameter": "survival", "where": "time == 3", "value": 0.7}]
    fit = fitted(by_year, "snow", covariates={"snow": snow}, fixed=fixed)
    expected = deviance_by_day(collars, YEARS, [*estimates(fit)[:2], 0.7])
    assert deviance(fit) == pytest.approx(expected)


def test_a_selected_year_has_the_days_and_the_animals_of_that_year():
    table = simulated_collars(gaps=False)
    histories = bd.read_known_fates(table, step="year")
    second = histories.select(entry=2, end=3)
    stop = table["last_alive"] + pd.to_timedelta((table["fate"] == "dead").astype(int), unit="D")
    assert second.n_animals == ((table["entered"] < YEARS[2]) & (stop > YEARS[1])).sum()
    in_all = estimates(fitted(histories, "time"))[1]
    assert estimates(fitted(second)) == pytest.approx(in_all, abs=1e-5)


def test_written_histories_and_saved_fits_keep_the_days(by_year, tmp_path):
    fit = fitted(by_year, "time")
    bd.write_histories(by_year, tmp_path / "collars.csv")
    again = bd.read_histories(tmp_path / "collars.csv")
    fit.save(tmp_path / "fit.nc")
    loaded = bd.load_fit(tmp_path / "fit.nc")
    assert again.time_unit == loaded.model.histories.time_unit == "year"
    for other in (fitted(again, "time"), loaded.model.maximize()):
        assert other.aic().aicc == pytest.approx(fit.aic().aicc, abs=1e-8)


def test_damaged_shares_are_refused(by_year):
    table = by_year.to_frame()
    table.loc[3, "share_at_risk_2"] = 1.5
    with pytest.raises(bd.BayesdemogError, match=r"row 4 .* between 0 and 1"):
        fitted(bd.read_histories(table))


def test_simulated_fates_give_back_their_survival():
    # Most of these die, so most of the time at risk ends in a death.
    histories = bd.read_known_fates(simulated_collars(2000, yearly=0.2), step="year")
    simulated = bd.Model("known_fate", histories).simulate({"survival": 0.5}, seed=1)
    row = fitted(simulated).summary().iloc[0]
    assert abs(row["estimate"] - 0.5) < 3 * row["sd"]


def test_the_follow_up_of_the_dead_is_that_of_animals_that_cannot_die():
    def mean_time(records):
        return shares_of(records).at_risk.sum(axis=1).mean()

    mortal, immortal = (
        records_of(bd.read_known_fates(simulated_collars(2000, yearly, gaps=False), step="year"))
        for yearly in (0.5, 1 - 1e-9)
    )
    followed = with_shares_of_follow_up(mortal, shares_of(mortal), np.random.default_rng(0))
    assert mean_time(mortal) < 0.8 * mean_time(immortal)
    assert mean_time(followed) == pytest.approx(mean_time(immortal), rel=0.06)


def test_predictive_checks_expect_the_deaths_that_there_are():
    fit = fitted(bd.read_known_fates(simulated_collars(600, yearly=0.4), step="year"))
    events = bd.check_predictions(fit, draws=100).events.xs("dead", level="event")
    observed = events["observed"].sum()
    assert abs(events["predicted"].sum() - observed) < np.sqrt(observed)


@pytest.mark.filterwarnings("ignore:The release that made this fit rounded")
@pytest.mark.parametrize(
    ("step", "unit"), [("a week", "week"), ("30 days", "30 days"), ("a moon", "interval")]
)
def test_a_fit_of_format_2_gets_its_unit_from_its_note(by_year, step, unit, tmp_path):
    fitted(by_year).save(tmp_path / "new.nc")
    tree = xr.load_datatree(tmp_path / "new.nc")
    attributes = tree["observed_data"]["events"].attrs
    described = json.loads(attributes["description"])
    del described["time_unit"]
    note = f"Occasion 1 is 2019-03-01, and survival is over {step}; step= overrides that."
    attributes["description"] = json.dumps(described | {"notes": [note]})
    tree.attrs["format_version"] = 2
    tree.to_netcdf(tmp_path / "old.nc")
    assert bd.load_fit(tmp_path / "old.nc").model.histories.time_unit == unit
