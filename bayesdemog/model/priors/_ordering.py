"""Find the coefficients that must increase along a trait, so that its levels cannot swap."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bayesdemog.base import BayesdemogError, Integers
from bayesdemog.model.formulas import CELLS
from bayesdemog.model.priors._term import Term


@dataclass(frozen=True)
class Ordering:
    """Coefficients of one term that increase along each row of `index`."""

    term: Term
    index: Integers  # (chains, levels)
    from_zero: bool  # they are contrasts with a first level that has no coefficient


def find_orderings(
    ordered: Mapping[str, str],
    all_terms: Sequence[Term],
    matrix: sparse.csr_array,
    sharing_a_row: Collection[str],
) -> list[Ordering]:
    """Give the chains for each parameter that the family orders."""
    orderings = []
    for parameter, trait in ordered.items():
        of_parameter = [term for term in all_terms if term.parameter == parameter]
        terms = [
            t
            for t in of_parameter
            if t.name in (trait, CELLS) and _level(trait).search(t.labels[0])
        ]
        if not terms:
            raise BayesdemogError(
                f"The levels of {trait} are ordered by {parameter}, so its formula needs the term "
                f'{trait}, as in {parameter} = "{trait} + time". Add it, or set ordered_by to '
                "another parameter."
            )
        if parameter in sharing_a_row:
            raise BayesdemogError(
                f"{parameter} shares its row with other rates, so it cannot order {trait}. Set "
                "ordered_by to another parameter."
            )
        for term in terms:
            part = np.concatenate([t.index for t in of_parameter if t.part == term.part])
            from_zero = _n_rows(matrix, term.index) < _n_rows(matrix, part)
            orderings += [
                Ordering(term, index, from_zero) for index in _chains(term, trait, from_zero)
            ]
    return orderings


def _level(trait: str) -> re.Pattern[str]:
    return re.compile(rf"(^|:){trait}\[[^]]*\]")


def _n_rows(matrix: sparse.csr_array, columns: Integers) -> int:
    return len(np.unique(matrix[:, columns].tocoo().row))


def _chains(term: Term, trait: str, from_zero: bool) -> list[Integers]:
    """Group coefficients that differ in the trait alone, and stack groups of equal length."""
    groups = defaultdict(list)
    by_length = defaultdict(list)
    for label, j in zip(term.labels, term.index, strict=True):
        groups[_level(trait).sub("", label)].append(j)
    for chain in groups.values():
        by_length[len(chain)].append(chain)
    return [np.array(chains) for n, chains in by_length.items() if n > 1 or from_zero]


def from_increments(orderings: list[Ordering], n: int) -> tuple[sparse.csr_array, Integers]:
    """Give the matrix that sums increments into coefficients, and those that must be positive."""
    matrix = sparse.eye_array(n, format="lil")
    positive = []
    for ordering in orderings:
        for chain in ordering.index:
            matrix[np.ix_(chain, chain)] = np.tri(len(chain))
            positive += list(chain if ordering.from_zero else chain[1:])
    return matrix.tocsr(), np.array(positive, int)
