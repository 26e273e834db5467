"""Priors on the probability scale, for formulas with one coefficient for each cell."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bayesdemog.base import BayesdemogError, Floats, Integers, distinct
from bayesdemog.model.formulas import CELLS, Gaps, Series, Tagged
from bayesdemog.model.priors._links import USUAL_LINK
from bayesdemog.model.priors._term import Term

_PADDING = -1
_NOT_A_CELL = -2  # a predictor that is not one cell's coefficient


@dataclass(frozen=True)
class Simplex:
    """Multinomial rows of equal length that each have a Dirichlet prior."""

    terms: tuple[Term, ...]
    concentration: float
    index: Integers  # (rows, coefficients)
    repeats: Floats  # how many cells of its row each coefficient fills


@dataclass(frozen=True)
class Sharing:
    """How the coefficients of cells share rows."""

    simplexes: list[Simplex]
    entangled: set[int]  # in multinomial rows that no Dirichlet can describe


def find_sharing(
    all_terms: Sequence[Term], matrix: sparse.csr_array, groups: Integers, alone: Collection[str]
) -> Sharing:
    """Find the sets of coefficients that always, and alone, make up a multinomial row.

    `groups` has the predictors in each row. The parameters in `alone` have only "*" beside them.
    """
    _check_alone(all_terms, alone)
    term_of = {int(j): term for term in all_terms if term.name == CELLS for j in term.index}
    rows_of = _rows_by_coefficient(matrix, groups, list(term_of))
    shared_rows = {row for rows in rows_of.values() for row in rows if len(row) > 1}

    # Rows of the same terms, and with as many coefficients, make one simplex.
    alike: defaultdict[tuple[tuple[int, ...], int], list[Counter[int]]] = defaultdict(list)
    entangled: set[int] = set()
    for row in sorted(shared_rows):
        if _NOT_A_CELL in row or any(len(rows_of[j]) > 1 for j in row):
            entangled.update(j for j in row if j >= 0)
        else:
            owners = tuple(dict.fromkeys(int(term_of[j].index[0]) for j in row))
            alike[owners, len(set(row))].append(Counter(row))

    for j in entangled:
        if not term_of[j].prior.is_default:
            raise BayesdemogError(
                f"the prior for '{CELLS}' of {term_of[j].parameter}: its cells are shared between "
                "multinomial rows that differ, so it has no prior on the probability scale. Give "
                "priors for its terms, or a formula with a cell for each row, such as state:to."
            )
    simplexes = []
    for (owners, _), rows in alike.items():
        simplexes.append(_simplex(tuple(term_of[j] for j in owners), rows))
    return Sharing(simplexes, entangled)


def _check_alone(all_terms: Sequence[Term], alone: Collection[str]) -> None:
    """Refuse a prior that needs a rate to be alone in its row, where it is not."""
    for term in all_terms:
        if term.prior.is_beta and (term.parameter not in alone or term.link is not USUAL_LINK):
            raise BayesdemogError(
                f"the prior for '{term.name}' of {term.parameter}: a Beta hierarchy needs a rate "
                "that is alone in its row with '*', and the logit link. Use the logit-normal one."
            )
    for term in all_terms:
        if term.prior.is_on_rate and term.name != CELLS and term.parameter not in alone:
            raise BayesdemogError(
                f"the prior for '{term.qualified(term.name)}' of {term.parameter}: this rate "
                "shares its row with others, so the coefficient is not its logit. Give a prior "
                "on the multinomial logit, such as a Normal."
            )


def _rows_by_coefficient(
    matrix: sparse.csr_array, groups: Integers, of_cells: list[int]
) -> defaultdict[int, set[tuple[int, ...]]]:
    """Give the multinomial rows that each coefficient is in, each as its sorted coefficients."""
    leading = np.append(matrix.indices, _PADDING)[matrix.indptr[:-1]]
    is_cell = np.isin(leading, of_cells) & (np.diff(matrix.indptr) == 1)
    members = np.append(np.where(is_cell, leading, _NOT_A_CELL), _PADDING)[groups]
    members = np.sort(members, axis=1)
    _, firsts = distinct(members.T, len(members))
    rows_of: defaultdict[int, set[tuple[int, ...]]] = defaultdict(set)
    for padded in members[firsts].tolist():
        row = tuple(j for j in padded if j != _PADDING)
        for j in row:
            rows_of[j].add(row)
    return rows_of


def _simplex(terms: tuple[Term, ...], rows: list[Counter[int]]) -> Simplex:
    """Give some rows the one Dirichlet that their terms state, or else a uniform one."""
    stated = {(t.prior.dist, t.prior.arguments.get("a")) for t in terms if not t.prior.is_default}
    if len(stated) > 1 or any(dist != "Dirichlet" for dist, _ in stated):
        raise BayesdemogError(
            f"the prior for '{CELLS}' of {terms[0].parameter}: its cells share a multinomial "
            'row, which takes one Dirichlet. Write { dist = "Dirichlet", a = 2 }.'
        )
    concentration = float(stated.pop()[1] or 1) if stated else 1.0
    index = np.array([list(row) for row in rows])
    repeats = np.array([list(row.values()) for row in rows], float)
    return Simplex(terms, concentration, index, repeats)


def describe_prior(term: Term, sharing: Sharing, is_centred: bool) -> str:
    """Say what a term's prior is, and on which scale."""
    scale = term.link.scale
    structure = term.structure
    correlation = term.prior.correlation
    if isinstance(structure, Gaps):
        kind = "a random walk with drift" if "time" in structure.cells else "normal"
        return f"{structure.variable} is {kind}; sd ~ {term.prior}"
    if isinstance(structure, Tagged):
        effects = f"Normal(0, sd) on the {scale}; sd ~ {term.prior}"
        return f"{effects}; correlations of '{structure.tag}' ~ {correlation}"
    if isinstance(structure, Series) and correlation:
        ends = "-1" if structure.may_alternate else "0"
        effects = f"an autoregression on the {scale}; sd ~ {term.prior}"
        return f"{effects}; rho ~ {correlation} on {ends} to 1"
    if isinstance(structure, Series):
        return f"a random walk on the {scale}; sd of a step of one unit ~ {term.prior}"
    if term.is_random:
        form = "centred" if term.prior.centered else "non-centred"
        if term.prior.is_beta:
            return f"Beta on the probability, {form}; 1 / sqrt(alpha + beta) ~ {term.prior}"
        return f"Normal(0, sd) on the {scale}, {form}; sd ~ {term.prior}"
    if term.prior.is_on_rate and term.name != CELLS:
        return f"{term.prior} on the probability, with all other terms at zero"
    if term.name != CELLS:
        return f"{term.prior} on the {scale}" + (", at the covariates' means" if is_centred else "")
    return _describe_cells(term, sharing)


def _describe_cells(term: Term, sharing: Sharing) -> str:
    """Say which priors a term has whose coefficients are each the logit of one cell."""
    rows = [simplex for simplex in sharing.simplexes if term in simplex.terms]
    in_rows = {int(j) for simplex in rows for j in simplex.index.ravel()}
    kinds = [f"Dirichlet({simplex.concentration:g}) across each row" for simplex in rows]
    if sharing.entangled.intersection(term.index):
        kinds.append("Logistic(mu=0, s=1) on the multinomial logit")
    if set(term.index.tolist()) - in_rows - sharing.entangled:
        kinds.append(
            f"{'Uniform(0, 1)' if term.prior.is_default else term.prior} on the probability"
        )
    return "; ".join(dict.fromkeys(kinds))
