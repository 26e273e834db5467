"""What an integrated fit says, at made-up draws, against the same worked out by hand."""

import numpy as np
import pandas as pd
import pytest
from integrated_cases import data, small, with_broods
from scipy.special import expit, logit
from unsampled import unsampled

import bayesdemog as bd
from bayesdemog.population.integrated import posterior_of
from bayesdemog.population.integrated.rates import NewYears
from bayesdemog.population.integrated.results import by_draw

DRAWS = "chain", "draw"


@pytest.fixture(scope="module")
def fit():
    broods = pd.concat([data()[1].assign(age=age) for age in (1, 2)])
    arrivals = {"into": "alive", "age": 1, "as": "rate", "formula": "(1|time)"}
    model = small(fecundity=with_broods("C(age) + (1|time)", broods), immigration=arrivals)
    return unsampled(model, {"HalfNormal population values": [2.5, 0.2, 0.15, 0.3, 5]}, spread=0.3)


def first(array):
    return array.isel(chain=0, draw=0).values


def test_numbers_growth_and_rates_are_labelled(fit):
    assert fit.numbers.dims == (*DRAWS, "year", "stage")
    total = first(fit.numbers).sum(axis=1)
    assert first(fit.growth) == pytest.approx(total[1:] / total[:-1])
    assert (
        list(fit.growth["year"]) == list(fit.rates("immigration")["time"]) == [*range(2009, 2014)]
    )
    assert fit.rates("fecundity").sizes == {"chain": 2, "draw": 20, "age": 2, "time": 6}
    row = fit.summary().query("parameter == 'fecundity' and age == 2 and time == 2011")
    expected = fit.rates("fecundity").sel(age=2, time=2011).mean().item()
    assert row["estimate"].item() == pytest.approx(expected)
    terms = fit.coefficients().groupby("parameter")["term"].agg(list)
    assert terms["fecundity"] == ["mean", "C(age)[2]", "sd(1|time)", "Intercept"]
    assert len(fit.abundance())  # it is a Fit of the histories in every other way
    assert "only what the other data leave over" in fit.notes[0]


def test_the_transient_ltre_is_the_gradient_times_the_covariance(fit):
    rates, n = first(fit.idata["posterior"]["vital_rates"]), first(fit.numbers)
    names, total = list(fit.idata["posterior"]["vital_rate"].values), n.sum(axis=1)

    def growth(x):
        young, old, juvenile, adult, arrivals, *shares = x
        daughters = (young * (shares[0] + shares[2]) + old * shares[1]) / sum(shares) / 2
        return daughters * juvenile + adult + arrivals

    table = np.column_stack([rates, n[1:, 2] / total[:-1], n[:-1] / total[:-1, None]])[1:]
    means = table.mean(axis=0)
    gradient = np.array([growth(means + h) - growth(means - h) for h in 1e-6 * np.eye(8)]) / 2e-6
    parts = gradient * (np.cov(table.T) @ gradient)
    expected = dict(zip(names[:3], parts, strict=False))
    expected |= {"immigration": parts[4], "structure": parts[5:].sum()}
    expected["unexplained"] = np.var(first(fit.growth)[1:], ddof=1) - parts.sum()
    found = fit.transient_ltre((2010, 2013))
    assert dict(zip(found["rate"].values, first(found), strict=True)) == pytest.approx(expected)
    assert found.equals(fit.transient_ltre(range(2010, 2014)))
    with pytest.raises(bd.BayesdemogError, match="no interval starts in '2014'"):
        fit.transient_ltre((2010, 2014))


def test_the_population_has_no_immigrants(fit):
    young, old, juvenile, adult = first(fit.idata["posterior"]["vital_rates"]).mean(axis=0)
    matrix = [[young * juvenile / 2, old * juvenile / 2], [adult, adult]]
    assert fit.population.stages == ("alive 1", "alive 2+")
    assert fit.population.growth_rate[0] == pytest.approx(np.linalg.eigvals(matrix).real.max())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")
@pytest.mark.parametrize(
    ("family", "formulas", "at"),
    [
        ({"name": "cjs", "trap_dependence": True}, {"detection": "previous"}, {}),
        (
            {"name": "cjs", "mixture": 2},
            {"survival": "mixture + trend", "detection": "mixture"},
            {},
        ),
        ("cjs", {"survival": "age + age_at_marking"}, {"age_at_marking": 0.5}),
        ("multistate", {"survival": "state + trend", "transition": "state:to + trend"}, {}),
    ],
)
def test_the_life_cycle_is_that_of_population_from_fit(family, formulas, at):
    birds, state = data()[0], "alive"
    if family == "multistate":
        codes = np.random.default_rng(0).choice(list("0ABC"), (80, 5))
        birds = bd.read_histories(
            pd.DataFrame({"ch": ["A" + "".join(x) for x in codes]}), start=2009
        )
        state = "B"
    given = {"fecundity": {state: 0.7}, "newborn": state, "at": at}
    counts = {"values": data()[1].set_index("time")["count"], "of": state}
    fit = unsampled(bd.Integrated(bd.Model(family, birds, formulas), counts=counts, **given))
    alone, draws = bd.Population.from_fit(fit, **given), posterior_of(fit).draws
    assert alone.stages == fit.model.stages
    assert fit.population.growth_rate.values == pytest.approx(alone.growth_rate.values)
    start = by_draw(fit.numbers).isel(year=2, drop=True)
    expected = alone.project([2011, 2012], structure=start).numbers[:, 1]
    assert draws.moments[0][:, 2] == pytest.approx(expected.values)


def test_a_forecast_is_of_whole_animals_with_new_year_effects():
    model = small(
        "1",
        fecundity=with_broods(),
        immigration={"into": "alive", "as": "number"},
        count={"sd": 3},
    )
    fit = unsampled(model, {"HalfNormal population values": [2.0, 0.4, 20]}, spread=0)
    run = fit.project(2, replicates=40_000)
    assert list(run.numbers["time"]) == [2014, 2015, 2016]
    assert (run.numbers % 1 == 0).all()
    total, residents = run.total.values, run.numbers.sel(stage="alive").values
    assert total[:, 0].mean() == pytest.approx(first(fit.numbers)[-1].sum(), abs=0.02)
    # Half survive, and each has a daughter: in the last year exactly, and then on the log scale.
    chance = residents[:, 1] - total[:, 0]
    assert chance.var() == pytest.approx((0.5 + 0.25) * total[:, 0].mean(), rel=0.03)
    daughters = run.births[:, 1] / total[:, 1]
    assert daughters.mean() == pytest.approx(np.exp(0.4**2 / 2), rel=0.01)
    assert np.log(daughters).var() == pytest.approx(0.4**2 + (1.08 / total[:, 1]).mean(), rel=0.04)
    arrivals = run.numbers.sel(stage="immigrants")[:, 1:]
    assert [arrivals.mean(), arrivals.var()] == pytest.approx([20, 20], rel=0.03)
    assert not fit.project(2, immigration=False).numbers.sel(stage="immigrants")[:, 1:].any()
    risk = run.quasi_extinction(threshold := np.median(total[:, 2]))
    assert risk.iloc[-1] == (total.min(axis=1) <= threshold).mean()


@pytest.mark.slow
def test_density_acts_on_the_forecast_numbers():
    fit = unsampled(small("density", fecundity={"alive": 2}), {"Normal slopes": -0.01}, spread=0)
    intercept, slope = fit.coefficients()["estimate"][:2]
    capacity = (logit(1 / 3) - intercept) / slope
    assert capacity > 1.3 * data()[1]["count"].max()
    assert fit.project(25, replicates=400).total[:, -1].mean() == pytest.approx(capacity, rel=0.03)


@pytest.mark.slow
def test_new_years_follow_series_correlations_and_betas():
    formulas = {"age < 1": "ar1(time) + (1|a|time)", "age >= 1": "(1|a|time) + rw(time)"}
    birds, years = data()
    priors = {"detection": {"1|time": {"hierarchy": "beta"}}}
    model = bd.Model("cjs", birds, {"survival": formulas, "detection": "(1|time)"}, priors=priors)
    counts = {"values": years.set_index("time")["count"], "of": "alive", "sd": 3}
    centres = {"partial correlations of a": 0.85, "survival: age < 1 ar1(time) persistence": 0.9}
    fit = unsampled(
        bd.Integrated(model, fecundity={"alive": 1}, counts=counts), centres, spread=0.01
    )
    draws, runs = posterior_of(fit).draws, np.zeros(20_000, int)
    terms = {x.full_name(x.name): x for x in draws.joint.definition.likelihood.terms}
    scales = {name: x[runs] for name, x in draws.scales.items()}
    years = NewYears(
        [*terms.values()],
        draws.joint.unknowns,
        draws.vector[runs],
        scales,
        np.random.default_rng(0),
    )
    vectors = [draws.vector[runs], years.draw().copy(), years.draw()]
    last, one, two = ({name: x[:, t.index[-1]] for name, t in terms.items()} for x in vectors)
    sd = {name: x[0] for name, x in scales.items()}
    ar1, walk = "survival: age < 1/ar1(time)", "survival: age >= 1/rw(time)"
    rho = sd["survival: age < 1/rho(ar1(time))"]
    assert (two[ar1] - rho * one[ar1]).std() == pytest.approx(sd[ar1] * (1 - rho**2) ** 0.5, 0.02)
    assert (two[walk] - last[walk]).std() == pytest.approx(sd[walk] * 2**0.5, rel=0.02)
    pair = [one[f"survival: {part}/1|time"] for part in formulas]
    (correlation,) = (x for name, x in sd.items() if "cor(" in name)
    assert np.corrcoef(pair)[0, 1] == pytest.approx(correlation, abs=0.02)
    seen = expit(one["detection: Intercept"] + one["detection: 1|time"])
    mean = expit(last["detection: Intercept"][0])
    assert seen.var() == pytest.approx(
        mean * (1 - mean) / (1 + sd["detection: 1|time"] ** -2), 0.03
    )


def test_the_figure_has_the_counts_and_the_forecast(fit):
    from matplotlib.figure import Figure

    points, _, ahead, _ = bd.plots.numbers(fit, fit.project(3), figure=Figure()).axes[0].lines
    assert list(points.get_ydata()) == list(data()[1]["count"])
    assert list(ahead.get_xdata()) == [2014, 2015, 2016, 2017]


def test_checks_cover_each_data_set(fit):
    table = bd.check_predictions(fit, draws=20).table
    assert {"m_array", "counts", "broods", "agreement"} <= set(table.index)
    assert list(fit.check().index) == list(table.index[-5:])
    # The simulated broods have 2.6 young, and the population does not shrink by 40% a year.
    wrong = unsampled(
        small("1", fecundity=with_broods("1"), count={"sd": 3}),
        {"HalfNormal population values": 0.3},
        spread=0.02,
    )
    flags = wrong.check()["flag"]
    assert "vary more than the fecundity allows" in flags["broods"]
    assert "faster than the rates allow" in flags["agreement"]


@pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")
@pytest.mark.slow
def test_it_is_not_compared_with_a_fit_to_other_data(fit):
    alone = bd.Model("cjs", data()[0]).sample(draws=20, tune=50, seed=1, progress=False)
    with pytest.raises(bd.BayesdemogError, match="only one has counts"):
        bd.compare({"joint": fit, "alone": alone})
    assert len(bd.compare({"joint": fit, "again": fit})) == 2
    assert "histories alone" in fit.loo().conditional_on


@pytest.mark.slow
def test_it_reopens_alone(fit, tmp_path):
    known = {"alive": np.random.default_rng(0).gamma(50, 0.03, 500)}
    crowded = unsampled(
        small("log(density)", fecundity=known, start={"alive": {"value": 9, "se": 4}})
    )
    assert "enter by their means and sds" in repr(crowded)
    for original in (fit, crowded):
        original.save(tmp_path / "fit.nc", overwrite=True)
        again = bd.load_fit(tmp_path / "fit.nc")
        assert repr(again) == repr(original)
        assert repr(again.model) == repr(original.model)
        assert again.project(3, replicates=1).numbers.equals(
            original.project(3, replicates=1).numbers
        )
    content = (tmp_path / "fit.nc").read_bytes()
    (tmp_path / "fit.nc").write_bytes(
        content.replace(b'"single_young":false', b'"single_young": true')
    )
    with pytest.raises(bd.BayesdemogError, match="damaged"):
        bd.load_fit(tmp_path / "fit.nc")
