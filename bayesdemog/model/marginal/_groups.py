"""Find the groups of animals between which random effects separate."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bayesdemog.base import Integers
from bayesdemog.model.definition import Likelihood
from bayesdemog.model.priors import Term

MOST_DIMENSIONS = 4  # of one group's integral; the nodes multiply with each


@dataclass(frozen=True)
class EffectGroups:
    """Histories that share no effect of some terms with any outside their group.

    A history that has none of these effects is a group too, with nothing to integrate.
    """

    terms: list[Term]
    of_history: Integers
    index: Integers  # (groups, dimensions), each effect among the coefficients; -1 pads
    term: Integers  # likewise, its term among all the random ones


def random_terms(likelihood: Likelihood) -> list[Term]:
    """Give the random terms, in the order of their standard deviations."""
    return [term for term in likelihood.terms if term.is_random]


def reach(likelihood: Likelihood) -> sparse.csc_array:
    """Say which coefficients (histories, coefficients) each distinct history may depend on."""
    chain = likelihood.chain
    link = likelihood.link
    groups = np.arange(len(link.mass))
    of_cell = np.repeat(groups, np.diff(link.group_bounds))
    group_of = np.concatenate([np.full(len(link.constants), -1), of_cell, groups])
    by_class = sparse.csr_array((len(chain.first), len(groups)))
    processes = chain.start, chain.transition, chain.observation
    applied = [process.variant for process in processes]
    if joining := chain.joining:  # the chance of ever being seen takes in every occasion
        applied = [x[joining.group] for x in (joining.started, joining.moved, joining.observed)]
        by_class += _marks(group_of[joining.rate[joining.group]], len(groups))
    for process, variant in zip(processes, applied, strict=True):
        for step in process.steps:
            variants = _marks(variant, len(step.entries))
            by_class += variants @ _marks(group_of[step.entries], len(groups))
    by_group = _marks(likelihood.members, likelihood.matrix.shape[0]) @ abs(likelihood.matrix)
    classes = np.zeros(len(likelihood.counts), int)
    classes[likelihood.history_of] = likelihood.class_of
    return sparse.csc_array((by_class @ by_group)[classes] > 0)


def _marks(columns: Integers, n_columns: int) -> sparse.csr_array:
    """Give the matrix with ones in the columns that each row lists; -1 is padding."""
    rows, places = (columns >= 0).nonzero()
    entries = np.ones(len(rows)), (rows, columns[rows, places])
    return sparse.csr_array(entries, shape=(len(columns), n_columns))


def separate(
    likelihood: Likelihood, reached: sparse.csc_array, terms: Sequence[Term]
) -> EffectGroups | None:
    """Give the groups that these terms make, unless one has too many effects to integrate."""
    index = np.concatenate([term.index for term in terms])
    places = [random_terms(likelihood).index(term) for term in terms]
    owner = np.repeat(places, [len(term.index) for term in terms])
    links = reached[:, index]
    n = reached.shape[0]
    graph = sparse.block_array([[None, links], [links.T, None]])
    n_groups, group = connected_components(graph, directed=False)
    sizes = np.bincount(group[n:], minlength=n_groups)
    if sizes.max() > MOST_DIMENSIONS:
        return None
    order = np.argsort(group[n:], kind="stable")
    rows = group[n:][order]
    columns = np.arange(len(rows)) - (sizes.cumsum() - sizes)[rows]
    effect_table = np.full((n_groups, sizes.max()), -1)
    effect_table[rows, columns] = index[order]
    term_table = np.full((n_groups, sizes.max()), -1)
    term_table[rows, columns] = owner[order]
    return EffectGroups(list(terms), group[:n], effect_table, term_table)


def animals_by_effect(likelihood: Likelihood, reached: sparse.csc_array, term: Term) -> Integers:
    """Count the animals that each effect of a term acts on."""
    return np.asarray(likelihood.counts @ reached[:, term.index], int)
