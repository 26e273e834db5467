"""Quantities, against arithmetic done by hand."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import bayesdemog as bd
from bayesdemog.quantities import (
    BOUNDARY,
    CONFOUNDED,
    DAY,
    WEEK,
    YEAR,
    Estimate,
    Note,
    Quantity,
    Sample,
    Scale,
    TimeUnit,
    described,
    mixed,
    notes_in,
    stacked,
    summarise,
)

LABELS = pd.DataFrame({"time": [1, 2, 3]})
VALUES = np.array([0.5, 0.8, 0.9])
ERRORS = np.array([[0.02, 0.01, 0.0], [0.0, 0.03, 0.01]])


def estimated(**more):
    return Quantity(LABELS, Estimate(VALUES, ERRORS), Scale.PROBABILITY, **more)


@given(st.lists(st.sampled_from([0.0, -1.0, 0.5, 2.0]), min_size=3, max_size=3), st.integers(0, 2))
def test_a_sum_has_the_delta_methods_variance_and_the_notes_of_what_it_holds(weights, flagged):
    weights = np.array([weights])
    labels = pd.DataFrame(index=[0])
    plain = estimated().summed(sparse.csr_array(weights), labels, Scale.REAL).table().iloc[0]
    assert plain["estimate"] == pytest.approx((weights @ VALUES).item())
    assert plain["sd"] ** 2 == pytest.approx((weights @ ERRORS.T @ ERRORS @ weights.T).item())
    marked = estimated().flagged(BOUNDARY, np.arange(3) == flagged)
    row = marked.summed(sparse.csr_array(weights), labels).table().iloc[0]
    holds_it = weights[0, flagged] != 0
    assert (row["note"] == BOUNDARY, np.isnan(row["sd"])) == (holds_it, holds_it)


def test_a_running_product_has_the_gradients_variance_and_keeps_a_note_from_then_on():
    powers = np.array([1.0, 2.0, 0.5])
    table = estimated().running_product(powers).table()
    product = np.prod(VALUES**powers)
    assert table["estimate"].iloc[-1] == pytest.approx(product)
    assert table["sd"].iloc[-1] == pytest.approx(
        np.linalg.norm(ERRORS @ (product * powers / VALUES))
    )
    marked = estimated().flagged(CONFOUNDED, np.array([False, True, False]))
    assert marked.running_product(powers).table()["note"].tolist() == ["", CONFOUNDED, CONFOUNDED]


def test_a_mixture_has_bucklands_variance_and_the_notes_of_models_with_weight():
    other = Quantity(LABELS, Estimate(VALUES - 0.1, 2 * ERRORS), Scale.PROBABILITY)
    table = mixed([estimated(), other], np.array([0.75, 0.25])).table()
    own = (ERRORS**2).sum(axis=0)
    variance = 0.75 * (own + 0.025**2) + 0.25 * (4 * own + 0.075**2)
    assert table["sd"].to_numpy() ** 2 == pytest.approx(variance)
    marked = other.flagged(CONFOUNDED, np.array([False, False, True]))
    weighty = mixed([estimated(), marked], np.array([0.75, 0.25])).table().iloc[-1]
    weightless = mixed([estimated(), marked], np.array([1.0, 0.0])).table().iloc[-1]
    assert (weighty["note"], np.isnan(weighty["sd"])) == (CONFOUNDED, True)
    assert (CONFOUNDED in weightless["note"], np.isnan(weightless["sd"])) == (True, False)


@pytest.mark.parametrize("ci_prob", [0.5, 0.89])
def test_an_interval_holds_its_share_of_the_draws(ci_prob):
    draws = np.random.default_rng(0).normal(size=(2000, 3))
    table = Quantity(LABELS, Sample(draws)).table(ci_prob)
    is_inside = (draws >= table["lower"].to_numpy()) & (draws <= table["upper"].to_numpy())
    assert is_inside.mean(axis=0) == pytest.approx(ci_prob, abs=0.001)


@pytest.mark.parametrize("ci_prob", [95, 0, 1, 1.0, "0.9", None, True, float("nan")])
def test_what_is_no_probability_is_refused(ci_prob):
    with pytest.raises(bd.BayesdemogError, match="ci_prob"):
        estimated().table(ci_prob)


def test_rates_of_two_units_are_never_put_together():
    both = [estimated(unit=WEEK), estimated(unit=YEAR)]
    with pytest.raises(bd.BayesdemogError, match="different units of time: week, year"):
        stacked(both)
    with pytest.raises(bd.BayesdemogError, match="different units of time"):
        mixed(both, np.array([0.5, 0.5]))


@given(st.integers(1, 400), st.sampled_from(["day", "week", "month", "year"]))
def test_a_unit_reads_its_own_name_and_keeps_its_length(count, period):
    unit = TimeUnit.named(f"{count} {period}s")
    assert TimeUnit.named(unit.name) == unit
    assert unit.days == pytest.approx(count * TimeUnit(period).days)


def test_a_label_with_the_name_of_one_of_our_columns_keeps_its_values():
    labels = pd.DataFrame({"note": list("abc"), "note_": list("xyz")})
    table = Quantity(labels, Estimate(VALUES, ERRORS)).table()
    assert table[["note__", "note_", "note"]].iloc[0].tolist() == ["a", "x", ""]


def test_an_array_hands_its_unit_subject_and_notes_to_its_table():
    draws = xr.DataArray(np.ones((4, 2)), {"stage": ["a", "b"]}, ("draw", "stage"))
    table = summarise(described(draws, DAY, "females", [Note("thin", "Few data.", "Get more.")]))
    assert (table.attrs["time_unit"], table.attrs["subject"]) == ("day", "females")
    assert notes_in(table) == (Note("thin", "Few data. Get more."),)
