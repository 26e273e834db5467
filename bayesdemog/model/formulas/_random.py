"""The columns of a formula's random terms: effects by level, series, smooths, and gaps."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayesdemog.base import BayesdemogError, Flags, Floats, distinct, label_text, limits
from bayesdemog.model.formulas._columns import Columns, Values, term_columns
from bayesdemog.model.formulas._component import Component
from bayesdemog.model.formulas._formula import Formula
from bayesdemog.model.formulas._structures import Gaps, Series, Tagged
from bayesdemog.model.formulas._terms import Structured, Term

_USUAL_BASIS = 10


def all_random_columns(
    formula: Formula, values: Values, n_rows: int, elapsed: Mapping[Any, float], n_fitted: int
) -> list[Columns]:
    """Give the columns of every random term but the gaps. `elapsed` has each occasion's time.

    The first `n_fitted` rows settle a smooth's basis, so that others can be predicted.
    """
    all_columns = []
    for term in formula.random:
        for columns in random_columns(term.effect, term.grouping, values, n_rows):
            front, _, grouping = columns.name.rpartition("|")
            levels = [label.removeprefix(f"{front}|") for label in columns.labels]
            tagged = Tagged(term.tag, grouping, levels) if term.tag else None
            alias = f"{front}|{term.tag or ''}|{grouping}"
            all_columns.append(replace(columns, structure=tagged, aliases=(alias,)))
    for structured in formula.structured:
        all_columns += _structured(structured, values, n_rows, elapsed, n_fitted)
    return all_columns


def random_columns(effect: Term, grouping: Term, values: Values, n_rows: int) -> list[Columns]:
    """Give one set of columns, with its own standard deviation, for each column of `effect`."""
    levels = {}
    for component in grouping:
        value = values[component]
        if not isinstance(value, pd.Categorical):
            if component.function in ("poly", "bs"):
                raise BayesdemogError(f"{component.name} cannot group a random effect; use bins.")
            value = pd.Categorical(value[:, 0])
        levels[component] = value
    groups = term_columns(grouping, levels, n_rows)
    slopes = term_columns(effect, values, n_rows)
    by_slope = []
    for j, label in enumerate(slopes.labels):
        matrix = _times_column(groups.matrix, slopes, j)
        name = f"{label if effect else '1'}|{groups.name}"
        labels = [f"{name.rpartition('|')[0]}|{level}" for level in groups.labels]
        spread = np.full(len(labels), slopes.spread[j])
        variables = (*slopes.variables, *groups.variables)
        columns = Columns(
            name, labels, matrix, spread, groups.is_reference, slopes.is_numeric, variables, True
        )
        if matrix.nnz:
            by_slope.append(columns.take(np.flatnonzero(np.diff(matrix.indptr))))
    return by_slope


def _times_column(matrix: sparse.csc_array, columns: Columns, j: int) -> sparse.csc_array:
    """Multiply each row of a matrix by its entry in column `j`, and drop the zeros."""
    product = sparse.csc_array(
        sparse.diags_array(columns.matrix[:, [j]].toarray().ravel()) @ matrix
    )
    product.eliminate_zeros()
    return product


def _levels_and_places(
    term: Structured, variable: Any, elapsed: Mapping[Any, float]
) -> tuple[pd.Categorical, Floats]:
    """Give each row's level of a series or a smooth, and where the levels lie along a line."""
    if isinstance(variable, pd.Categorical):
        is_timed = term.variable.name in ("time", "cohort")
        if term.function == "s" or not is_timed:
            advice = "Write s(trend)." if is_timed else "Give it a number, such as age."
            raise BayesdemogError(
                f"{term.name} needs to know how far apart its levels are. {advice}"
            )
        return variable, np.array([elapsed[level] for level in variable.categories])
    if term.variable.function not in ("", "I"):
        raise BayesdemogError(f"{term.name} takes a variable, or arithmetic on one. Simplify it.")
    levels = pd.Categorical(variable[:, 0])
    return levels, levels.categories.to_numpy(float)


def _structured(
    term: Structured, values: Values, n_rows: int, elapsed: Mapping[Any, float], n_fitted: int
) -> Iterator[Columns]:
    """Give the columns of a series or a smooth, one set for each level of its `by`."""
    variable = values[term.variable]
    plain = f"{term.function}({term.variable.name})"
    if term.by and not isinstance(values[term.by], pd.Categorical):
        raise BayesdemogError(f"by needs a factor in {term.name}. Write by=C({term.by.name}).")
    levels, places = _levels_and_places(term, variable, elapsed)
    if term.function == "s":
        basis = _smooth_basis(term, variable[:, 0], n_fitted)
        matrix = sparse.csc_array(basis)
        labels = [f"[{j + 1}]" for j in range(basis.shape[1])]
    else:
        limits.check(len(places), limits.OCCASIONS // 5, f"levels in {term.name}", "Write s(...).")
        matrix = term_columns((term.variable,), {term.variable: levels}, n_rows).matrix
        labels = [f"[{label_text(level)}]" for level in levels.categories]

    classes = term_columns((term.by,) if term.by else (), values, n_rows)
    variables = (*term.variable.argument.variables, *classes.variables)
    for j, level in enumerate(classes.labels):
        name = f"{plain}:{level}" if term.by else plain
        in_class = _times_column(matrix, classes, j)
        used = np.flatnonzero(np.diff(in_class.indptr))
        if len(used) < 2 and term.function != "s" and n_fitted == n_rows:
            raise BayesdemogError(f"{name} has only one level. Remove it.")
        series = None if term.function == "s" else Series(term.function, places[used])
        names = [name + x for x in labels]
        spread = np.ones(len(labels))
        columns = Columns(name, names, in_class, spread, spread == 0, False, variables, True)
        yield replace(columns.take(used), structure=series, aliases=(term.name, plain))


def _smooth_basis(term: Structured, x: Floats, n_fitted: int) -> Floats:
    """Give the bends of a P-spline, such that independent normal weights are its penalty.

    They hold no straight line, which is a fixed term, and unit weights give a curve whose mean
    square is 1. Beyond the fitted range they stay as at its end.
    """
    from scipy.interpolate import BSpline  # few models need it

    known = np.unique(x[:n_fitted])
    if len(known) < 3:
        raise BayesdemogError(f"{term.name} needs three distinct values or more. Use a slope.")
    k = getattr(term.options, "k", None) or min(_USUAL_BASIS, len(known))
    degree = min(3, k - 1)
    low = known[0]
    high = known[-1]
    knots = np.arange(-degree, k + 1) / (k - degree)
    differences = np.diff(np.eye(k), 2, axis=0)

    def bends(at: Floats) -> tuple[Floats, Floats]:
        place = (at.clip(low, high) - low) / (high - low)
        splines = BSpline.design_matrix(place, knots, degree).toarray()
        return splines @ np.linalg.pinv(differences), np.column_stack([np.ones(len(at)), place])

    whole, line = bends(known)
    straight = np.linalg.lstsq(line, whole)[0]
    _, sizes, directions = np.linalg.svd(whole - line @ straight, full_matrices=False)
    directions = directions[sizes > 1e-8 * sizes[0]]
    # A saved fit is matched by name, so a sign must not depend on the machine.
    directions *= np.sign(directions @ np.sqrt(np.arange(1, k - 1)))[:, None]
    whole, line = bends(x)
    return (whole - line @ straight) @ directions.T / np.sqrt((sizes**2).sum() / len(known))


def gap_columns(
    formula: Formula, fixed: list[Columns], values: Values, missing: Mapping[Component, Flags]
) -> Iterator[Columns]:
    """Give, for each covariate with gaps, an effect for each missing value and slope."""
    kept = {label for columns in fixed for label in columns.labels}
    for component, keys in formula.gaps:
        is_missing = missing[component]
        rows = np.flatnonzero(is_missing)
        if not len(rows):
            continue
        ones = {**values, component: is_missing[:, None].astype(float)}
        parts = [term_columns(x, ones, len(is_missing)) for x in formula.terms if component in x]
        slopes = np.array([label for x in parts for label in x.labels], object)
        entries = sparse.hstack([x.matrix for x in parts], format="coo")
        is_used = (entries.data != 0) & np.isin(slopes, list(kept))[entries.col]
        row = entries.row[is_used]
        slope = entries.col[is_used]
        cells = pd.DataFrame({key.name: values[key][row] for key in keys})
        effect, firsts = distinct([slope, *(cells[key] for key in cells)], len(row))
        cells = cells.iloc[firsts].reset_index(drop=True)
        slope = slopes[slope[firsts]]
        places = (", ".join(map(label_text, x)) for x in cells.itertuples(index=False))
        variable = component.argument.variables[0]
        yield Columns(
            f"{variable} model",
            [f"{x} at {place}" for x, place in zip(slope, places, strict=True)],
            sparse.csc_array((entries.data[is_used], (row, effect)), (len(is_missing), len(cells))),
            np.full(len(cells), 1 / (values[component].std() or 1)),
            np.zeros(len(cells), bool),
            True,
            (variable, *cells),
            True,
            Gaps(variable, float(values[component][rows[0], 0]), list(slope), cells),
        )
