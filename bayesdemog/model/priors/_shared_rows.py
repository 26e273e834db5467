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
    for term in (term for term in all_terms if term.prior.is_beta):
        if term.parameter not in alone or term.link is not USUAL_LINK:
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
    term_of = {int(j): term for term in all_terms if term.name == CELLS for j in term.index}
    leading = np.append(matrix.indices, -1)[matrix.indptr[:-1]]
    is_cell = np.isin(leading, list(term_of)) & (np.diff(matrix.indptr) == 1)
    # A predictor that is not one cell's coefficient becomes -2; padding stays -1.
    members = np.append(np.where(is_cell, leading, -2), -1)[groups]

    rows_of: defaultdict[int, set[tuple[int, ...]]] = defaultdict(set)
    members = np.sort(members, axis=1)
    for padded in members[distinct(members.T, len(members))[1]].tolist():
        row = tuple(j for j in padded if j != -1)
        for j in row:
            rows_of[j].add(row)

    found: defaultdict[tuple[tuple[int, ...], int], list[Counter[int]]] = defaultdict(list)
    entangled: set[int] = set()
    for row in sorted({row for rows in rows_of.values() for row in rows if len(row) > 1}):
        if -2 in row or any(len(rows_of[j]) > 1 for j in row):
            entangled.update(j for j in row if j >= 0)
        else:
            owners = tuple(dict.fromkeys(int(term_of[j].index[0]) for j in row))
            found[owners, len(set(row))].append(Counter(row))

    for j in entangled:
        if not term_of[j].prior.is_default:
            raise BayesdemogError(
                f"the prior for '{CELLS}' of {term_of[j].parameter}: its cells are shared between "
                "multinomial rows that differ, so it has no prior on the probability scale. Give "
                "priors for its terms, or a formula with a cell for each row, such as state:to."
            )
    simplexes = []
    for (owners, _), rows in found.items():
        terms = tuple(term_of[j] for j in owners)
        stated = {
            (t.prior.dist, t.prior.arguments.get("a")) for t in terms if not t.prior.is_default
        }
        if len(stated) > 1 or any(dist != "Dirichlet" for dist, _ in stated):
            raise BayesdemogError(
                f"the prior for '{CELLS}' of {terms[0].parameter}: its cells share a multinomial "
                'row, which takes one Dirichlet. Write { dist = "Dirichlet", a = 2 }.'
            )
        concentration = float(stated.pop()[1] or 1) if stated else 1.0
        index = np.array([list(row) for row in rows])
        repeats = np.array([list(row.values()) for row in rows], float)
        simplexes.append(Simplex(terms, concentration, index, repeats))
    return Sharing(simplexes, entangled)


def describe_prior(term: Term, sharing: Sharing, is_centred: bool) -> str:
    """Say what a term's prior is, and on which scale."""
    scale = term.link.scale
    structure = term.structure
    correlation = term.prior.correlation
    if isinstance(structure, Gaps):
        kind = "a random walk with drift" if "time" in structure.cells else "normal"
        return f"{structure.variable} is {kind}; sd ~ {term.prior}"
    if isinstance(structure, Tagged):
        own = f"Normal(0, sd) on the {scale}; sd ~ {term.prior}"
        return f"{own}; correlations of '{structure.tag}' ~ {correlation}"
    if isinstance(structure, Series) and correlation:
        ends = "-1" if structure.may_alternate else "0"
        own = f"an autoregression on the {scale}; sd ~ {term.prior}"
        return f"{own}; rho ~ {correlation} on {ends} to 1"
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
