"""The columns of a formula's design matrix, over the rows that are estimated.

They are built here, sparse, rather than by formulae: its matrices are dense, which a
random effect for each animal cannot afford, and its contrasts assume that every
combination of levels exists, which ages, years and states never do.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from bayesdemog.base import BayesdemogError, Flags, Floats, Integers, distinct, label_text, limits
from bayesdemog.model.formulas._component import Component
from bayesdemog.model.formulas._formula import Formula
from bayesdemog.model.formulas._structures import Gaps, Series, Tagged
from bayesdemog.model.formulas._terms import Term, term_name

CELLS = "probability"  # the name of the one term that has a coefficient for each cell

Values = Mapping[Component, Any]  # a Categorical, or an array (rows, k)


@dataclass(frozen=True)
class Columns:
    """The columns of one term."""

    name: str
    labels: list[str]
    matrix: sparse.csc_array
    spread: Floats  # the typical size of each column's non-zero values
    is_reference: Flags  # whether treatment coding would leave the column out
    is_numeric: bool
    variables: tuple[str, ...]
    is_random: bool = False
    structure: Series | Tagged | Gaps | None = None  # if its effects are not independent
    aliases: tuple[str, ...] = ()  # further names under which it takes a prior

    def take(self, keep: Any) -> "Columns":
        """Keep the columns with these indices."""
        labels = [self.labels[j] for j in keep]
        kept = {"spread": self.spread[keep], "is_reference": self.is_reference[keep]}
        return replace(self, labels=labels, matrix=self.matrix[:, keep], **kept)


def fixed_columns(
    formula: Formula, values: Values, n_rows: int, has_prior: Callable[[str], bool], by_cell: bool
) -> tuple[list[Columns], sparse.csr_array]:
    """Give each fixed term's columns, and the matrix that turns coefficients to the user's units.

    Numeric components are centred where that changes neither the model nor the meaning
    of a prior that the user gave. `by_cell` allows a coefficient for each cell, as its logit.
    """
    numeric = {c for c in formula.components if not isinstance(values[c], pd.Categorical)}
    terms = sorted(formula.terms, key=lambda term: len(numeric.intersection(term)))
    cells = term_columns(formula.components, values, n_rows) if not numeric else None
    may_pool = (
        by_cell
        and cells is not None
        and not (formula.random or formula.structured)
        and not any(has_prior(term_name(t)) for t in terms)
    )
    if may_pool and any(len(term) == len(formula.components) for term in terms):
        return _as_cells(cells)

    centred = dict(values)
    for component in numeric:
        if _may_centre(component, terms, numeric, has_prior):
            centred[component] = values[component] - values[component].mean(axis=0)
    full = [term_columns(term, centred, n_rows) for term in terms]
    kept = _independent(full)
    _check_slopes(terms, kept, numeric)
    fixed = [columns.take(keep) for columns, keep in zip(full, kept, strict=True) if len(keep)]
    n_fixed = sum(len(keep) for keep in kept)
    if may_pool and n_fixed == n_rows:
        return _as_cells(cells)

    to_user = sparse.eye_array(n_fixed)
    if fixed and any(centred[component] is not values[component] for component in numeric):
        raw = [
            term_columns(t, values, n_rows).take(keep) for t, keep in zip(terms, kept, strict=True)
        ]
        to_user = _change_of_basis(fixed, raw)
    return fixed, sparse.csr_array(to_user)


def _as_cells(cells: Any) -> tuple[list[Columns], sparse.csr_array]:
    return [replace(cells, name=CELLS)], sparse.eye_array(len(cells.labels), format="csr")


def term_columns(term: Term, values: Values, n_rows: int) -> Columns:
    """Give a column for every combination of levels that occurs, times every numeric column."""
    factors = [c for c in term if isinstance(values[c], pd.Categorical)]
    numeric = [c for c in term if c not in factors]
    cell, levels = _combinations(factors, values, n_rows)

    width = int(np.prod([float(values[c].shape[1]) for c in numeric]))
    if numeric:
        _check_width(width * len(levels))
        limits.check(
            width * n_rows, limits.MODEL_CELLS, "values in one term", "Use a simpler formula."
        )
    amounts = np.ones((n_rows, 1))
    spread = np.ones(1)
    for component in numeric:
        x = values[component]
        amounts = (amounts[:, :, None] * x[:, None, :]).reshape(n_rows, -1)
        spread = np.outer(spread, np.sqrt((x**2).mean(axis=0))).ravel()
    index = cell[:, None] * width + np.arange(width)
    bounds = np.arange(n_rows + 1, dtype=np.int32) * width
    matrix = sparse.csr_array(
        (amounts.ravel(), index.ravel().astype(np.int32), bounds),
        shape=(n_rows, len(levels) * width),
    )

    labels = _column_labels(term, factors, numeric, levels, values)
    is_reference = np.repeat((levels == 0).any(axis=1), width)
    spreads = np.tile(np.where(spread > 0, spread, 1.0), len(levels))
    variables = tuple(dict.fromkeys(v for c in term for v in c.argument.variables))
    return Columns(
        term_name(term), labels, matrix.tocsc(), spreads, is_reference, bool(numeric), variables
    )


def _combinations(
    factors: list[Component], values: Values, n_rows: int
) -> tuple[Integers, Integers]:
    """Give each row's combination of levels, and the codes (combinations, factors), sorted."""
    codes = np.column_stack([np.zeros(n_rows, np.int8), *(values[c].codes for c in factors)])
    cell, firsts = distinct(codes.T, n_rows)
    order = np.lexsort(codes[firsts].T[::-1])
    return np.argsort(order)[cell], codes[firsts[order], 1:]


def _column_labels(
    term: Term, factors: list[Component], numeric: list[Component], levels: Integers, values: Values
) -> list[str]:
    """Name a term's columns, as in "sex[F]:mass"."""
    names = {c: [f"{c.name}[{label_text(x)}]" for x in values[c].categories] for c in factors}
    for c in numeric:
        k = values[c].shape[1]
        names[c] = [c.name] if k == 1 else [f"{c.name}[{j + 1}]" for j in range(k)]
    numeric_columns = product(*(range(len(names[c])) for c in numeric))
    labels = []
    for level, columns in product(levels, numeric_columns):
        chosen = dict(zip([*factors, *numeric], [*level, *columns], strict=True))
        labels.append(":".join(names[c][chosen[c]] for c in term) or "Intercept")
    return labels


def _check_width(n_columns: int) -> None:
    remedy = "Use fewer interactions, or a random effect such as (1|id)."
    limits.check(n_columns, limits.FORMULA_COLUMNS, "columns in its design", remedy)


def _may_centre(
    component: Component,
    terms: list[Term],
    numeric: set[Component],
    has_prior: Callable[[str], bool],
) -> bool:
    """Say whether other terms, none with a user's prior, can absorb a shift of the component."""
    for term in (term for term in terms if component in term):
        rest = set(term) - {component}
        alike = [other for other in terms if numeric.intersection(other) == numeric & rest]
        can_absorb = any(rest <= set(other) for other in alike)
        if not can_absorb or any(has_prior(term_name(other)) for other in alike):
            return False
    return True


def _scaled(terms: list[Columns]) -> sparse.csc_array:
    spread = np.concatenate([columns.spread for columns in terms])
    return _divided(terms, spread)


def _divided(terms: list[Columns], spread: Floats) -> sparse.csc_array:
    matrix = sparse.csc_array(sparse.hstack([columns.matrix for columns in terms], format="csc"))
    values = matrix.data * np.repeat(1 / spread, np.diff(matrix.indptr))
    return sparse.csc_array((values, matrix.indices, matrix.indptr), matrix.shape)


def _independent(terms: list[Columns]) -> list[Any]:
    """Choose, term by term, the columns that the earlier ones do not already span.

    Reference levels are offered last, so a complete design gets treatment coding.
    """
    if not terms:
        return []
    _check_width(sum(len(columns.labels) for columns in terms))
    matrix = _scaled(terms)
    gram = (matrix.T @ matrix).toarray()
    factor = np.zeros_like(gram)
    rank = 0
    offset = 0
    kept = []
    for columns in terms:
        keep = []
        for local in np.argsort(columns.is_reference, kind="stable"):
            j = offset + local
            residual = gram[j] - factor[:rank, j] @ factor[:rank]
            if residual[j] > 1e-10 * gram[j, j] + 1e-20:
                factor[rank] = residual / np.sqrt(residual[j])
                rank += 1
                keep.append(local)
        kept.append(np.sort(np.array(keep, int)))
        offset += len(columns.labels)
    return kept


def _check_slopes(terms: list[Term], kept: list[Any], numeric: set[Component]) -> None:
    estimated = {c for term, keep in zip(terms, kept, strict=True) if len(keep) for c in term}
    redundant = [c for term in terms for c in term if c in numeric and c not in estimated]
    if redundant:
        raise BayesdemogError(
            f"'{redundant[0].name}' is constant or is determined by the other terms, so its effect "
            "cannot be estimated. Remove one of them; for yearly variation around a covariate, "
            "write (1|time) in place of time."
        )


def _change_of_basis(centred: list[Columns], raw: list[Columns]) -> Any:
    """Give T such that raw @ T equals centred."""
    basis = _scaled(centred)
    spread = np.concatenate([columns.spread for columns in centred])
    target = _divided(raw, spread)
    # Solving in the centred basis keeps the digits when a covariate is, say, a year.
    raw_in_basis = linalg.solve(
        (basis.T @ basis).toarray(), (basis.T @ target).toarray(), assume_a="pos"
    )
    column_sizes = np.abs(raw_in_basis).max(axis=0).clip(1e-300)
    if np.linalg.matrix_rank(raw_in_basis / column_sizes, tol=1e-13) < len(spread):
        raise BayesdemogError(
            "a covariate hardly varies within some classes, so that its effect cannot be told from "
            "theirs. Remove the interaction, or centre the covariate."
        )
    return sparse.csr_array(np.linalg.inv(raw_in_basis) * spread / spread[:, None])
