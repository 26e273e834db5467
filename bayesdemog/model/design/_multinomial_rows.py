"""Gather the estimated cells into the rows of a multinomial logit, sharing equal ones."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from bayesdemog.base import BayesdemogError, Flags, Integers, distinct
from bayesdemog.hmm.chain import APART, IDENTITY, LOGIT, Chain, Link
from bayesdemog.model.design._cell_layout import Layout
from bayesdemog.model.priors import LinkFunction


@dataclass(frozen=True)
class Wiring:
    """The engine's tables, and where each of `Layout.uses` ended up in them."""

    chain: Chain
    link: Link
    members: Integers  # (groups, width), each group's predictors, padded with -1
    group: Integers  # by use; -1 if it is fixed
    position: Integers  # by use, within its group


def wire(
    layout: Layout, predictor: Integers, matrix: sparse.csr_array, links: Mapping[str, LinkFunction]
) -> Wiring:
    """Give every entry of the layout the index of its probability.

    `predictor` has, for each of its uses, the row of `matrix`, or -1 if it is fixed.
    """
    uses = layout.uses[["parameter", "entry", "rest", "mass", "power", "apart"]]
    uses = uses.assign(predictor=predictor)
    free = uses[uses["predictor"] >= 0].sort_values(["rest", "predictor"])
    row, firsts = distinct([free["rest"]], len(free))
    position = np.arange(len(free)) - firsts[row]
    padded = np.full((len(firsts), position.max(initial=0) + 1), -1)
    padded[row, position] = free["predictor"]
    mass = free["mass"].to_numpy()[firsts]
    power = free["power"].to_numpy()[firsts]
    has_neighbours = ((padded >= 0).sum(axis=1) > 1)[row]
    kind = _link_kinds(free, links, has_neighbours)[firsts]

    # Equal rows make one group, whose probabilities are computed once.
    group_of_row, kept = distinct([*padded.T, mass, power, kind], len(firsts))
    members = padded[kept]
    group = group_of_row[row]
    bounds = np.append(0, (members >= 0).sum(axis=1).cumsum())

    # The probabilities are the constants (0 and 1 first), the estimated cells, and the rests.
    known = np.nan_to_num(layout.values)
    entries, constants = pd.factorize(np.append([0.0, 1.0], known))
    entries = entries[2:]
    entries[free["entry"]] = len(constants) + bounds[group] + position
    entries[free["rest"]] = len(constants) + bounds[-1] + group

    link = Link(
        row_bounds=matrix.indptr.astype(np.uint32),
        coefficient=matrix.indices.astype(np.uint32),
        multiplier=matrix.data.astype(float),
        constants=np.array(constants),
        group_bounds=bounds.astype(np.uint32),
        predictor=members[members >= 0].astype(np.uint32),
        mass=mass[kept],
        power=power[kept],
        kind=kind[kept],
    )
    by_use = np.full((2, len(uses)), -1)
    by_use[:, free.index] = group, position
    return Wiring(layout.chain(entries, link.n_probabilities), link, members, by_use[0], by_use[1])


def _link_kinds(
    free: pd.DataFrame, links: Mapping[str, LinkFunction], has_neighbours: Flags
) -> NDArray[np.uint32]:
    """Give the kernel's kind of link for each estimated use, refusing one that its row forbids."""
    parameter = free["parameter"]
    by_parameter = np.array([links[name].kind for name in parameter.cat.categories], np.uint32)
    kind = by_parameter[parameter.cat.codes]
    is_apart = free["apart"].to_numpy()
    is_crowded = (kind != LOGIT) & (kind != IDENTITY) & (has_neighbours | is_apart)
    if is_crowded.any():
        raise BayesdemogError(
            f"links: {parameter[is_crowded].iloc[0]} shares its row with other estimated rates, "
            "and only the logit keeps their sum below 1. Remove its link."
        )
    kind[(kind == LOGIT) & is_apart] = APART
    return np.asarray(kind)
