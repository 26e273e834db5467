"""Formulas, fixed values and the features of real studies, against sums written by hand."""

import numpy as np
import pandas as pd
import pytest
from birds import RAIN, cjs_birds, cjs_table, histories
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.special import expit, logit

import bayesdemog as bd

BIRDS = cjs_birds(n=500)


def model_of(survival, birds=BIRDS, **more):
    return bd.Model("cjs", birds, {"survival": survival}, covariates={"rain": RAIN}, **more)


def fit_by_hand(columns):
    """Fit a CJS model whose logit survival has these columns; give -2lnL and coefficients."""
    table = cjs_table(n=500)
    seen = np.array([[c == "1" for c in ch] for ch in table["ch"]])
    first, last = seen.argmax(axis=1)[:, None], 5 - seen[:, ::-1].argmax(axis=1)
    t = np.tile(np.arange(5), (len(table), 1))
    v = {"t": t, "age": t - first, "first": first, "rain": np.array(list(RAIN.values()))[t]}
    v |= {"male": (table[["sex"]] == "m").to_numpy(), "mass": table[["mass"]].to_numpy()}
    x = np.stack([np.broadcast_to(c, t.shape) for c in columns(**v)], axis=-1).astype(float)
    scale = np.abs(x).max(axis=(0, 1))

    def deviance(point):
        s, p = expit(x @ (point[1:] / scale)), expit(point[0])
        known = (t >= first) & (t < last[:, None])
        total = np.log(s * np.where(seen[:, 1:], p, 1 - p))[known].sum()
        never = np.ones((len(table), 6))
        for k in range(4, -1, -1):
            never[:, k] = 1 - s[:, k] + s[:, k] * (1 - p) * never[:, k + 1]
        return -2 * (total + np.log(never[np.arange(len(table)), last]).sum())

    result = minimize(deviance, np.zeros(x.shape[-1] + 1), method="BFGS", jac="3-point", tol=1e-7)
    return result.fun, result.x[1:] / scale


@pytest.mark.parametrize(
    ("formula", "columns", "terms"),
    [
        ("rain", lambda rain, **_: [1, rain], ["Intercept", "rain"]),
        (
            "sex * mass",
            lambda male, mass, **_: [1, male, mass, male * mass],
            ["Intercept", "sex[m]", "mass", "sex[m]:mass"],
        ),
        (
            "sex:rain",
            lambda male, rain, **_: [1, ~male * rain, male * rain],
            ["Intercept", "sex[f]:rain", "sex[m]:rain"],
        ),
        ("0 + Sex + trend", lambda male, t, **_: [~male, male, t], ["Sex[f]", "Sex[m]", "trend"]),
        (
            "~ age + I(age**2)",
            lambda age, **_: [1, age, age**2],
            ["Intercept", "age", "I(age ** 2)"],
        ),
        ("log(mass) - 1", lambda mass, **_: [np.log(mass)], ["log(mass)"]),
        (
            "sex + bins(age, [0, 2])",
            lambda male, age, **_: [1, male, age >= 2],
            ["Intercept", "sex[m]", "bins(age, [0, 2])[[2, inf)]"],
        ),
        ("sex + time", lambda male, t, **_: [1, male, *(t == k for k in range(1, 5))], None),
        ("I(cohort >= 2003)", lambda first, **_: [first < 2, first >= 2], None),
        ("poly(age, 2)", lambda age, **_: [1, age, age**2], []),
        ("bs(trend, df=3)", lambda t, **_: [1, t, t**2, t**3], []),
        (
            "sex * bins(age, [0, 1])",
            lambda male, age, **_: [1, male, age > 0, male * (age > 0)],
            [],
        ),
    ],
)
def test_a_formula_fits_as_its_columns_written_out(formula, columns, terms):
    fit = model_of(formula).maximize(starts=1)
    deviance, coefficients = fit_by_hand(columns)
    assert fit.statistics["minus2loglik"] == pytest.approx(deviance, abs=1e-5)
    assert fit.statistics["n_parameters"] == len(coefficients) + 1
    found = fit.coefficients().query("parameter == 'survival'")
    if terms != []:  # an empty list marks another basis for the same model
        assert list(found["estimate"]) == pytest.approx(coefficients, rel=2e-3, abs=1e-5)
    if terms:
        assert list(found["term"]) == terms


def test_a_slope_is_recovered_in_the_users_units():
    birds = cjs_birds(n=4000, survival=lambda t, bird: expit(0.8 + 0.02 * (bird["mass"] - 500)))
    slope = model_of("mass", birds).maximize(starts=1).coefficients().set_index("term").loc["mass"]
    assert slope["estimate"] == pytest.approx(0.02, abs=3 * slope["sd"])
    assert slope["sd"] < 0.002


def test_rates_are_labelled_by_what_they_depend_on():
    fit = model_of("bins(age, [0, 2]) + rain").maximize(starts=1)
    rates, (intercept, older, slope, _) = fit.rates("survival"), fit.coefficients()["estimate"]
    assert rates.dims == ("age", "time")
    assert list(rates["rain"]) == list(RAIN.values())
    assert rates.sel(age="[2, inf)", time=2004) == pytest.approx(
        expit(intercept + older + slope * 520)
    )
    assert rates.sel(age="[2, inf)").isnull().values.tolist() == [True, True, False, False, False]
    assert len(fit.model.design("survival")) == 8
    assert fit.rates("detection").dims == ()


def test_rates_by_animal_do_not_make_a_grid():
    fit = model_of("mass + sex + trend").maximize(starts=1)
    rates, (a, b, c, d, _) = fit.rates("survival"), fit.coefficients()["estimate"]
    assert rates.dims == ("row",)
    expected = a + b * (rates["sex"] == "m") + c * rates["mass"] + d * rates["trend"]
    assert logit(rates.values) == pytest.approx(expected.values)


def test_each_state_may_have_its_own_formula():
    data = histories("AABC", "BAC0", "0CCA", "AB0B")
    formulas = {"survival": {"A": "bins(age, [0, 1])", "B, C": "1"}}
    model = bd.Model("multistate", data, formulas)
    rows = model.design("survival").fillna("").to_numpy().tolist()
    assert rows == [["A", "[0, 1)"], ["A", "[1, inf)"], ["B", ""], ["C", ""]]
    assert model._definition.likelihood.n_coefficients == 3 + 1 + 1
    rates = {"survival": [0.5, 0.6, 0.7, 0.7], "transition": 0.1, "detection": 0.9}
    found = np.exp(model.log_likelihood(rates, pointwise=True)[0])
    assert found == pytest.approx(0.5 * 0.8 * 0.6 * 0.1 * 0.7 * 0.1 * 0.9**3)
    grid = model._definition.likelihood.rates["survival"].labelled(np.array(rates["survival"]), {})
    assert grid.values.tolist() == [[0.5, 0.6], [0.7, 0.7], [0.7, 0.7]]
    with pytest.raises(bd.BayesdemogError, match="equal"):
        model.log_likelihood(rates | {"survival": [0.5, 0.6, 0.7, 0.8]})
    with pytest.raises(bd.BayesdemogError, match="leave out the state 'C'"):
        bd.Model("multistate", data, {"survival": {"A, B": "1"}})


def test_fixed_values_leave_the_design_and_stand_among_the_rates():
    rule = {"parameter": "survival", "where": "time in [2002, 2004]", "value": 0.75}
    fit = model_of("time", fixed=[rule]).maximize(starts=1)
    assert list(fit.model.design("survival")["time"]) == [2001, 2003, 2005]
    assert fit.model.design("survival", fixed=True)["fixed"].dropna().tolist() == [0.75, 0.75]
    assert fit.rates("survival").sel(time=[2002, 2004]).values.tolist() == [0.75, 0.75]
    assert fit.statistics["n_parameters"] == 4


def test_a_fixed_zero_puts_later_rows_out_of_reach():
    rules = [{"parameter": "transition", "where": "age < 2 or state == 'B'", "value": 0}]
    formulas = {"survival": "state:C(age)", "transition": "bins(age, [2, 3])"}
    model = bd.Model("multistate", histories("AAABB", "A0AAB"), formulas, fixed=rules)
    assert model.design("survival").query("state == 'B'")["age"].tolist() == [3]
    assert len(model.design("transition")) == 2


def test_a_fixed_cell_leaves_the_rest_of_its_row_to_the_others():
    rules = [{"parameter": "transition", "where": "to == 'C'", "value": 0.2}]
    model = bd.Model("multistate", histories("AB", "AC"), {"transition": "to"}, fixed=rules)
    assert model._definition.likelihood.rates["transition"].values(np.zeros(3)) == pytest.approx(
        [0.4]
    )


S, P = 0.8, 0.6


@pytest.mark.parametrize(
    ("table", "options", "expected"),
    [
        ({"ch": ["1010"]}, {}, S * (1 - P) * S * P * (1 - S * P)),
        ({"ch": ["1010"], "freq": [3]}, {}, (S * (1 - P) * S * P * (1 - S * P)) ** 3),
        ({"ch": ["0011"]}, {}, S * P),
        ({"ch": ["1010"], "freq": [-1]}, {}, S * (1 - P) * S * P),
        ({"ch": ["1000"], "censored": [2]}, {}, 1 - S * P),
        ({"ch": ["1.10"]}, {}, S * S * P * (1 - S * P)),
        ({"ch": ["1010"]}, {"no_survey": [2, 4]}, S * S * P),
        ({"ch": ["1100"]}, {"no_survey": [3]}, S * P * (1 - S * S * P)),
        ({"ch": ["110"]}, {"intervals": [0.5, 3]}, S**0.5 * P * (1 - S**3 * P)),
    ],
)
def test_what_real_studies_have(table, options, expected):
    model = bd.Model("cjs", bd.read_histories(pd.DataFrame(table), **options))
    assert np.exp(model.log_likelihood({"survival": S, "detection": P})) == pytest.approx(expected)


def test_an_occasion_with_no_survey_has_no_detection():
    model = bd.Model("cjs", histories("1001", no_survey=[3]), {"detection": "time"})
    assert list(model.design("detection")["time"]) == [2, 4]


def test_age_starts_at_marking_and_follows_the_intervals():
    model = bd.Model(
        "cjs",
        histories("0111", age=2, intervals=[1, 0.5, 2]),
        {"survival": "age", "detection": "age"},
    )
    assert list(model.design("survival")["age"]) == [2, 2.5]
    assert list(model.design("detection")["age"]) == [2.5, 4.5]


def test_animals_that_share_a_record_get_effects_of_their_own():
    table = pd.DataFrame({"ch": ["110", "101"], "freq": [2, 1], "id": ["a", "b"]})
    data = bd.read_histories(table, frequency="freq")
    model = bd.Model("cjs", data, {"detection": "(1|id)"})
    assert list(model.design("detection")["id"]) == ["a#1", "a#2", "b"]


def test_seasons_can_be_compared():
    rule = {"parameter": "survival", "where": "time >= '1999/00'", "value": 0.5}
    model = bd.Model("cjs", histories("11111", start="1997/98"), {"survival": "time"}, fixed=[rule])
    assert list(model.design("survival")["time"]) == ["1997/98", "1998/99"]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("tiem", "formula for survival, 'tiem': there is no variable 'tiem'. Did you mean 'time'"),
        ("bin(age, [0, 1])", "no function 'bin'. Did you mean 'bins'"),
        ("sex time", "cannot be read"),
        ("sex +", "cannot be read"),
        ("", "cannot be read"),
        ("2", "cannot be read"),
        ("0", "no term"),
        ("y ~ sex", "cannot be read"),
        ("1|time", "in brackets"),
        ("mass**2", r"I\(x\*\*2\)"),
        ("mass^2", "cannot be read"),
        ("bins(age, [1, 2])", "below the first edge"),
        ("bins(age, [2, 1])", "must increase"),
        ("bins(sex, [0])", "labels"),
        ("log(age)", "not a finite number where age is 0"),
        ("poly(trend, 5)", "too few distinct values"),
        ("time + rain", r"determined by the other terms.*\(1\|time\)"),
        ("*".join(f"I(age > {k})" for k in range(30)), "more than 200 terms"),
        ("id:time + sex:mass", "columns in its design"),
        ("__import__('os').system('true')", "no function"),
        ("I(open('x'))", "not allowed"),
        ("I(mass.__class__)", "no variable"),
        ("I([x for x in mass])", "cannot be read"),
        ("I(9**9**9**9)", "not a finite number"),
    ],
)
def test_a_faulty_formula_is_explained(formula, message):
    with pytest.raises(bd.BayesdemogError, match=message):
        model_of(formula, cjs_birds(n=1500) if "id" in formula else BIRDS)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("time == 1985", "time is never '1985'"),
        ("sex == 'male'", "sex is never 'male'"),
        ("sex == m", "no variable 'm'.*quotes"),
        ("time = 2002", "cannot be read"),
        ("time == 2002 & age == 1", "not a condition"),
        ("age", "not a condition"),
        ("time == 2006", "no row meets"),
        ("time > 2001", "impossible on occasion"),
        ("(lambda: 1)()", "cannot be read|not allowed"),
    ],
)
def test_a_faulty_fixed_value_is_explained(where, message):
    with pytest.raises(bd.BayesdemogError, match=message):
        model_of("1", fixed=[{"parameter": "survival", "where": where, "value": 0}])


def test_fixed_values_may_not_contradict_each_other():
    rules = [
        {"parameter": "survival", "where": w, "value": x}
        for w, x in (("age == 0", 0.5), ("time == 2002", 0.6))
    ]
    with pytest.raises(bd.BayesdemogError, match="already fixed where 'age == 0'"):
        model_of("1", fixed=rules)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"formulas": {"surival": "time"}}, "no parameter 'surival'. Did you mean 'survival'"),
        (
            {"formulas": {"detection": "rain"}, "covariates": {"rain": RAIN}},
            "'rain' has no value for 2006",
        ),
        (
            {"formulas": {"survival": "rain"}, "covariates": {"rain": RAIN | {2003: None}}},
            "no value for 2003",
        ),
        ({"covariates": {"rain": [1, 2, 3]}}, "indexed by occasion"),
        ({"covariates": {"rain": RAIN | {2003: "n/a"}}}, "mixes numbers and text"),
        ({"formulas": {"survival": "sex"}, "covariates": {"sex": RAIN}}, "both a column"),
        ({"fixed": [{"parameter": "survival", "value": 2}]}, r"fixed \(entry 1\).value"),
    ],
)
def test_other_mistakes_are_explained(arguments, message):
    with pytest.raises(bd.BayesdemogError, match=message):
        bd.Model("cjs", BIRDS, **arguments)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("mass", None, "'mass' is missing for animal 'b7' on row 8"),
        ("mass", "51O", "numbers, but also 51O"),
        ("age", 3, 'age="age"'),
    ],
)
def test_a_faulty_individual_covariate_is_explained(column, value, message):
    table = cjs_table(n=20).astype(object)
    table.loc[7, column] = value
    with pytest.raises(bd.BayesdemogError, match=message):
        bd.Model("cjs", bd.read_histories(table, age=0), {"survival": column})


PIECES = [
    *("sex", "time", "age", "mass", "rain", "state", "id", "1", "0", "2", "'f'", "in", "not"),
    *("I(", "C(", "bins(", "poly(", "bs(", "log(", "**", "==", *"+++-*:/()|[],"),
]
FEW = cjs_birds(n=12)


@settings(max_examples=400)
@given(
    st.lists(st.sampled_from(PIECES), max_size=7).map(" ".join) | st.text(max_size=12),
    st.booleans(),
)
def test_any_text_is_a_model_or_the_packages_own_error(text, is_formula):
    rules = [] if is_formula else [{"parameter": "survival", "where": text, "value": 0.5}]
    try:
        model = model_of(text if is_formula else "1", FEW, fixed=rules)
    except bd.BayesdemogError:
        return
    assert np.isfinite(
        model._definition.likelihood.value_and_gradient(
            np.zeros(model._definition.likelihood.n_coefficients)
        )[0]
    )
