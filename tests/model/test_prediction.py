"""Predictions, means and differences, against the same sums made by hand from the coefficients."""

import numpy as np
import pytest
from birds import RAIN, cjs_birds, cjs_table, histories
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats
from scipy.special import expit
from varied_birds import birds_of, simulate_seen

import bayesdemog as bd
from bayesdemog.model import results_of

BIRDS = cjs_birds(n=500)
FIGURES = ["estimate", "sd", "lower", "upper"]


def model_of(survival, detection="1", **more):
    formulas = {"survival": survival, "detection": detection}
    return bd.Model("cjs", BIRDS, formulas, covariates={"rain": RAIN}, **more)


def maximum(*formulas, **more):
    return model_of(*formulas, **more).maximize(starts=1)


def coefficients(fit):
    return fit.coefficients().query("parameter == 'survival'")["estimate"].to_numpy()


@pytest.fixture(scope="module")
def additive():
    return maximum("sex + rain")


@pytest.fixture(scope="module")
def posterior():
    return model_of("sex + rain + (1|time)").sample(seed=1, target_accept=0.97, progress=False)


@pytest.fixture(scope="module")
def moving():
    rng = np.random.default_rng(0)
    rows = ["".join([rng.choice([*"ABC"]), *rng.choice([*"AABC00"], 3)]) for _ in range(300)]
    data = histories(*rows, *["A000", "B000", "C000"] * 20)
    return bd.Model("multistate", data, {"transition": "state:to + age"}).maximize(starts=1)


def test_rates_at_new_values_follow_the_coefficients(additive):
    a, male, slope = coefficients(additive)
    found = additive.rates("survival", at={"rain": [500, 300]})
    assert found.dims == ("sex", "rain")
    assert list(found["rain"]) == [500, 300]
    assert found.values == pytest.approx(expit(a + np.c_[[0, male]] + slope * np.array([500, 300])))
    one = additive.rates("survival", at={"sex": "m", "time": 2002})
    assert float(one) == pytest.approx(expit(a + male + slope * 450))
    with pytest.warns(
        bd.BayesdemogWarning, match="rain from 280 to 520.*at 900 is an extrapolation"
    ):
        additive.rates("survival", at={"rain": [400, 900]})


@pytest.mark.parametrize(
    ("formula", "at", "more"),
    [
        ("sex * rain", {"sex": ["f", "m"]}, {}),
        ("bins(age, [0, 2]) + sex + time", {"sex": ["f", "m"]}, {}),
        ("poly(age, 2) + sex", {"age": range(5)}, {}),
        ("mass + sex + trend", {"sex": ["f", "m"]}, {}),
        ("age + sex", {"sex": ["f", "m"]}, {"links": {"survival": "hazard"}}),
        ({"time < 2003": "sex", "time >= 2003": "rain"}, {"sex": ["f", "m"]}, {}),
    ],
)
def test_at_the_datas_own_values_a_prediction_is_the_summary(formula, at, more):
    fit = maximum(formula, **more)
    summary = fit.summary().query("parameter == 'survival'")
    for found in (fit.predict("survival"), fit.predict("survival", at)):
        distance = np.abs(summary[FIGURES].to_numpy()[:, None] - found[FIGURES].to_numpy())
        assert distance.max(axis=2).min(axis=1).max() < 1e-6


def test_a_difference_of_means_has_the_error_of_the_delta_method(additive):
    rain = np.array(list(RAIN.values()))

    def by_hand(x):
        return (expit(x[0] + x[1] + x[2] * rain) - expit(x[0] + x[2] * rain)).mean()

    x, axes = coefficients(additive), results_of(additive).group("optimizer")["axes"].values[:, :3]
    sd = np.linalg.norm([(by_hand(x + 1e-6 * axis) - by_hand(x)) / 1e-6 for axis in axes])
    (row,) = additive.predict("survival", mean="time", difference="sex").to_dict("records")
    assert row["sex"] == "m - f"
    expected = [by_hand(x), sd, by_hand(x) - 1.96 * sd, by_hand(x) + 1.96 * sd]
    assert [row[name] for name in FIGURES] == pytest.approx(expected, abs=1e-5)
    turned = additive.predict("survival", {"sex": ["m", "f"]}, mean="time", difference="sex")
    assert (turned["sex"][0], turned["estimate"][0]) == ("f - m", pytest.approx(-by_hand(x)))


@pytest.mark.filterwarnings("ignore:The (draws|chains)|There were")
def test_after_nuts_a_difference_is_taken_in_each_draw(posterior):
    means = posterior.rates("survival").mean("time")
    draws = (means.sel(sex="m") - means.sel(sex="f")).values.ravel()
    row = posterior.predict("survival", mean="time", difference="sex").iloc[0]
    expected = [draws.mean(), draws.std(ddof=1), *np.quantile(draws, [0.025, 0.975])]
    assert list(row[FIGURES]) == pytest.approx(expected)
    found = posterior.rates("survival", at={"rain": 450})
    assert found.dims == ("chain", "draw", "sex", "time")
    assert found.sel(time=2002).values == pytest.approx(
        posterior.rates("survival").sel(time=2002).values
    )


def test_a_mean_counts_fixed_rates_and_says_when_it_holds_a_confounded_one():
    rule = {"parameter": "survival", "where": "time == 2002", "value": 0.5}
    with pytest.warns(bd.BayesdemogWarning, match="cannot identify"):
        fit = maximum("time", "time", fixed=[rule])
    with pytest.warns(bd.BayesdemogWarning, match="holds a confounded rate"):
        row = fit.predict("survival", mean="time").iloc[0]
    assert (row["note"], np.isnan(row["sd"])) == ("confounded", True)
    years = [2001, 2002, 2003]
    row = fit.predict("survival", {"time": years}, mean="time").iloc[0]
    assert row["estimate"] == pytest.approx(float(fit.rates("survival").sel(time=years).mean()))
    assert row["lower"] < row["estimate"] < row["upper"]


def test_what_the_data_lack_is_said():
    fit = maximum("bins(age, [0, 1]) * bins(trend, [0, 1, 3])")
    with pytest.warns(bd.BayesdemogWarning, match="says nothing of survival .age 2, time 2001"):
        assert np.isnan(fit.rates("survival", at={"age": 2, "time": 2001}))
    with pytest.warns(bd.BayesdemogWarning, match="at different values of time"):
        fit.predict("survival", mean="time", difference="age")


def test_the_rest_of_each_row_fills_the_matrix(moving):
    plain, whole = moving.rates("transition"), moving.rates("transition", rest=True)
    whole = whole.transpose(*plain.dims)
    assert whole.sum("to").values == pytest.approx(1)
    assert whole.where(plain.notnull()).values == pytest.approx(plain.values, nan_ok=True)
    at = moving.rates("transition", at={"age": [0, 1, 2]}, rest=True)
    assert at.transpose(*plain.dims).values == pytest.approx(whole.values)
    stay = moving.predict("transition", {"state": "A", "to": "A", "age": 1}, rest=True).iloc[0]
    leave = moving.predict("transition", {"state": "A", "age": 1}, mean="to").iloc[0]
    assert (stay["estimate"], stay["sd"]) == pytest.approx(
        (1 - 2 * leave["estimate"], 2 * leave["sd"])
    )


def test_the_rest_takes_account_of_fixed_cells():
    rule = {"parameter": "transition", "where": "age == 0 and to == 'B'", "value": 0.25}
    data = histories("AABB", "AAAB", "ABBA", "BBAA", "AAAA", "BAAB")
    with pytest.warns(bd.BayesdemogWarning):
        fit = bd.Model("multistate", data, fixed=[rule]).maximize(starts=1)
    stay = fit.rates("transition", rest=True).sel(state="A", to="A")
    assert list(stay.values) == pytest.approx([0.75, *[1 - fit.summary()["estimate"][1]] * 2])


def test_the_variation_of_a_random_effect_is_that_of_the_logit_normal():
    birds = birds_of(simulate_seen(600, 8, yearly=0.7, seed=2))
    fit = bd.Model("cjs", birds, {"survival": "(1|time)"}).maximize(starts=1)
    effect = stats.norm(*coefficients(fit))
    mean, square = (
        integrate.quad(lambda x, k=k: expit(x) ** k * effect.pdf(x), -20, 20)[0] for k in (1, 2)
    )
    table = fit.variation("survival").set_index("quantity")
    variance = square - mean**2
    assert list(table["estimate"]) == pytest.approx([mean, variance, variance**0.5], rel=1e-5)
    assert ((table["lower"] < table["estimate"]) & (table["estimate"] < table["upper"])).all()
    with pytest.raises(bd.BayesdemogError, match="detection has no random effect by 'time'"):
        fit.variation("detection")


@pytest.mark.filterwarnings("ignore:The (draws|chains)|There were")
def test_the_variation_includes_that_of_covariates(posterior):
    draws = results_of(posterior).group("posterior").stack(both=["chain", "draw"])
    draws = draws.isel(both=np.linspace(0, 3999, 1000).astype(int)).transpose("both", ...)
    a, _, slope = draws["coefficient"].values.T[:3, :, None, None]
    z = stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
    rates = expit(a + slope * np.c_[list(RAIN.values())] + draws["sd"].values.reshape(-1, 1, 1) * z)
    found = posterior.variation("survival").query("sex == 'f'")["estimate"][:2]
    assert list(found) == pytest.approx([rates.mean(), rates.var(axis=(1, 2)).mean()], rel=2e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")
def test_the_variation_of_a_beta_hierarchy_is_the_betas():
    priors = {"survival": {"1|time": {"hierarchy": "beta"}}}
    fit = model_of("(1|time)", priors=priors).sample(draws=100, tune=100, chains=1, seed=1)
    draws = results_of(fit).group("posterior")
    mean, size = expit(draws["coefficient"].values[0, :, 0]), draws["sd"].values[0, :, 0] ** -2
    beta = stats.beta(mean * size, (1 - mean) * size)
    found = fit.variation("survival")["estimate"][:2]
    assert list(found) == pytest.approx([beta.mean().mean(), beta.var().mean()])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"at": {"rian": 3}}, "'rian' is not a variable of survival. Did you mean 'rain'"),
        ({"at": {"sex": "male"}}, "sex is never 'male'"),
        ({"at": {"rain": "wet"}}, "rain takes numbers, not 'wet'"),
        ({"at": {"rain": []}}, "one value, or a list"),
        ({"at": [400]}, "values by variable"),
        ({"at": {"rain": np.linspace(300, 400, 150_000)}}, "more than 200,000 rates"),
        ({"mean": "age"}, "not labelled by 'age'"),
        ({"mean": "rain"}, "Use 'time'"),
        ({"mean": "sex", "difference": "sex"}, "in both"),
        ({"at": {"sex": "f"}, "difference": "sex"}, "no two levels of sex"),
    ],
)
def test_a_faulty_request_is_explained(additive, arguments, message):
    with pytest.raises(bd.BayesdemogError, match=message):
        additive.predict("survival", **arguments)


NAMES = st.sampled_from(["state", "to", "age", "time", "id"])
VALUES = st.sampled_from(["A", "B", 0, 1.5, None, ["C", "A"], [1, 1], [[1]], np.nan, True])


@pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")
@settings(max_examples=60)
@given(
    st.dictionaries(NAMES, VALUES, max_size=2),
    st.lists(NAMES, max_size=2),
    st.none() | NAMES,
    st.booleans(),
)
def test_any_request_gives_numbers_or_the_packages_own_error(moving, at, mean, difference, rest):
    try:
        table = moving.predict("transition", at, mean=mean, difference=difference, rest=rest)
    except bd.BayesdemogError:
        return
    assert table["estimate"].between(-1 if difference else 0, 1).all()


@pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")
def test_a_prediction_from_many_rates_needs_only_some_unless_one_animal_holds_the_key(monkeypatch):
    from bayesdemog.model.definition import _predictor

    table = cjs_table(n=300)
    table = table.assign(size=np.linspace(-1, 1, len(table)), rare=0.0)
    table.loc[table.index[0], "rare"] = 0.5
    fit = bd.Model("cjs", bd.read_histories(table), {"survival": "size + rare + time"}).maximize()
    places = [{"size": [0.2], "rare": [x]} for x in (0, 0.4)]
    expected = [fit.rates("survival", at=x) for x in places]
    monkeypatch.setattr(_predictor, "_ROWS_AT_ONCE", 3)
    for at, rates in zip(places, expected, strict=True):
        assert np.isfinite(rates).all()
        assert fit.rates("survival", at=at).equals(rates)
