"""The expansion of formulas into terms, against R and against the algebra of sets."""

from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesdemog as bd
from bayesdemog.model.formulas import parse_formula, term_name
from bayesdemog.model.formulas._formula import formulas_as_fitted

DEMO = Path(__file__).parents[2] / "data" / "demo_simulated.csv"

# What terms() gives in R 4.6.1.
IN_R = {
    "a*b - b:a": "1 a b",
    "a*b*c - c:a - b:c:a": "1 a b c a:b b:c",
    "(a+b)*(a+b)": "1 a b a:b",
    "(a+b)*(b+a)": "1 a b a:b",
    "(a-1)+b": "a b",
    "(a+0)*b": "a b a:b",
    "b/d+a+c-d*b": "1 a c",
    "(a+b)/c": "1 a b a:b:c",
    "a/(b:c)": "1 a a:b:c",
    "a/(b+c)": "1 a a:b a:c",
    "a/b/c": "1 a a:b a:b:c",
    "(a+b+c)^2 - c:a": "1 a b c a:b b:c",
    "(a*b+c)**3 - b:a:c": "1 a b c a:b a:c b:c",
    "a + b %in% a": "1 a a:b",
    "(a+b):(b+c) - b": "1 a:b a:c b:c",
    "0 + a + 1": "1 a",
    "a - 0": "1 a",
    "a - 1 - (b - 1)": "1 a",
    "-a + b": "1 b",
    "-1 + a*b - a": "b a:b",
    "a:b:a + b:a": "1 a:b",
    "(a+b)*(c+d) - (c+d):a": "1 a b c d b:c b:d",
}


def sets_of(text):
    return {frozenset(c.name for c in term) for term in parse_formula(text).terms}


def names_of(text):
    formula = parse_formula(text)
    return [*map(term_name, formula.terms), *(x.name for x in formula.random + formula.structured)]


@pytest.mark.parametrize(("text", "terms"), IN_R.items())
def test_the_terms_are_those_of_r(text, terms):
    assert sets_of(text) == {frozenset(term.split(":")) - {"1"} for term in terms.split()}
    assert len(parse_formula(text).terms) == len(terms.split())


def combined(parts):
    (left, a), sign, (right, b) = parts
    products = {x | y for x in a for y in b}
    nested = {frozenset().union(*a) | y for y in b}
    terms = {"+": a | b, "-": a - b, ":": products, "*": a | b | products, "/": a | nested}[sign]
    return f"({left}){sign}({right})", terms


SUMS = st.recursive(
    st.sampled_from("abcd").map(lambda name: (name, {frozenset(name)})),
    lambda inner: (
        st.tuples(inner, st.sampled_from("+-:*/"), inner).map(combined).filter(lambda x: x[1])
    ),
    max_leaves=8,
)


@settings(max_examples=150)
@given(SUMS)
def test_terms_combine_as_sets(case):
    text, terms = case
    assert sets_of(text) == terms | {frozenset()}
    assert sets_of(f"({text} + d)**2") == sets_of(f"({text} + d) * (d + {text})")


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("b:a + a*c", ["Intercept", "a", "c", "b:a", "a:c"]),
        ("(c+a+b)**2", ["Intercept", "c", "a", "b", "c:a", "c:b", "a:b"]),
        ("(a+b)**99999999", ["Intercept", "a", "b", "a:b"]),
        ("(x-1|g)", ["Intercept", "(x|g)"]),
        ("(x+1|g) - 1", ["(1|g)", "(x|g)"]),
        ("(x+y+1||g)", ["Intercept", "(x|g)", "(y|g)", "(1|g)"]),
        ("(x||g)", ["Intercept", "(1|g)", "(x|g)"]),
        ("(1|g/h) - (1|h:g)", ["Intercept", "(1|g)"]),
        ("(1|a|g) + (0 + x|2|g)", ["Intercept", "(1|a|g)", "(x|2|g)"]),
        ("ar1(t) + rw(t, by=g) - ar1(t)", ["Intercept", "rw(t, by=g)"]),
        ("0 + mi(x):g", ["mi(x):g"]),
    ],
)
def test_terms_keep_their_order_and_spelling(text, names):
    assert names_of(text) == names


def test_structured_terms_need_their_variables_and_tags_do_not():
    formula = parse_formula("mi(mass) + (1|a|time) + s(log(age), by=sex, k=5)")
    assert sorted(formula.variables) == ["age", "mass", "sex", "time"]
    (smooth,) = formula.structured
    assert (smooth.function, smooth.by.name, smooth.options.k) == ("s", "sex", 5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sex * ar1(time)", r"ar1\(time\) can only be added as a whole term.*by=sex"),
        ("(s(age)|id)", "whole term"),
        ("(s(age) + sex)**2", "whole term"),
        ("sex * (age + (1|time))", r"\(1\|time\) can only be added"),
        ("s(age, 5)", r"should read as s\(age, by=sex, k=8\)"),
        ("rw(time, k=5)", "should read as"),
        ("s(age, by='sex')", "no quotes"),
        ("s(age, k=1)", "k"),
        ("s(age, k=4) + s(age, k=5)", "twice"),
        ("(1|a|time) + (1|time)", "twice"),
        ("(1||a|time)", "a tag is one word"),
        ("mi(log(mass))", "one variable"),
        ("1:sex", "a variable on each side"),
        ("(0|time)", "no term before"),
        ("ns(age, 3)", r"write bs\(x, df=4\)"),
        ("scale(mass)", "None is needed"),
        ("(" + "+".join(f"x{k}" for k in range(40)) + ")**99999999", "more than 200 terms"),
        ("(" * 900 + "a" + ")" * 900, "cannot be read"),
    ],
    ids=lambda x: x[:30],
)
def test_what_cannot_be_meant_is_refused(text, message):
    with pytest.raises(bd.BayesdemogError, match=message):
        parse_formula(text)


PIECES = [*"ab01()()+-*:/|^,", "**", "||", "%in%", "s(", "ar1(", "mi(", "by=", "k=", "2", "`"]


@settings(max_examples=400)
@given(st.lists(st.sampled_from(PIECES), max_size=10).map(" ".join))
def test_any_text_has_terms_or_gets_the_packages_own_error(text):
    try:
        assert names_of(text)
    except bd.BayesdemogError as error:
        assert str(error).endswith(".")


def test_a_formula_that_an_old_fit_misread_is_written_out_as_it_was_fitted():
    given = {
        "a": "sex*time - time:sex",
        "b": {"A": "(`x y`+b)*(b+`x y`) - 1 + (0+b|g)", "B": "a*b"},
    }
    with pytest.warns(bd.BayesdemogWarning, match="misread the formula"):
        found = formulas_as_fitted(given)
    assert found == {
        "a": "1 + sex + time + sex:time",
        "b": {"A": "0 + `x y` + b + (0 + b|g)", "B": "a*b"},
    }


def test_an_interaction_is_removed_whichever_way_it_is_written():
    model = bd.Model("cjs", bd.read_histories(DEMO), {"survival": "sex*time - time:sex"})
    found = model.maximize(starts=1).statistics
    assert (found["n_parameters"], round(found["minus2loglik"], 2)) == (13, 3807.74)


@pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")
def test_nearly_collinear_columns_reach_the_optimum_of_one_rate_for_each_cell():
    birds = bd.read_histories(DEMO)
    tangled, cells = (
        bd.Model("cjs", birds, {"survival": text}).maximize(starts=1).statistics["minus2loglik"]
        for text in ("time*age*cohort", "time:C(age):cohort")
    )
    assert tangled == pytest.approx(cells, abs=0.01)
