"""Gather the estimated cells into the rows of a multinomial logit, sharing equal ones."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesdemog.base import Integers, distinct
from bayesdemog.hmm.chain import Chain, Link
from bayesdemog.model.design._cell_layout import Layout
from bayesdemog.model.design._linear_predictors import LinearPredictors


@dataclass(frozen=True)
class Wiring:
    """The engine's tables, and where each of `Layout.uses` ended up in them."""

    chain: Chain
    link: Link
    members: Integers  # (groups, width), each group's predictors, padded with -1
    group: Integers  # by use; -1 if it is fixed
    position: Integers  # by use, within its group


def wire(layout: Layout, design: LinearPredictors) -> Wiring:
    """Give every entry of the layout the index of its probability."""
    uses = layout.uses.assign(predictor=design.predictor)
    free = uses[uses["predictor"] >= 0].sort_values(["rest", "predictor"])
    row, firsts = distinct([free["rest"]], len(free))
    position = np.arange(len(free)) - firsts[row]
    padded = np.full((len(firsts), position.max(initial=0) + 1), -1)
    padded[row, position] = free["predictor"]
    mass, power = (free[column].to_numpy()[firsts] for column in ("mass", "power"))
    group_of_row, kept = distinct([*padded.T, mass, power], len(firsts))
    members, group = padded[kept], group_of_row[row]
    bounds = np.append(0, (members >= 0).sum(axis=1).cumsum())

    known = np.nan_to_num(layout.values)
    entries, constants = pd.factorize(np.append([0.0, 1.0], known))
    entries = entries[2:]
    entries[free["entry"]] = len(constants) + bounds[group] + position
    entries[free["rest"]] = len(constants) + bounds[-1] + group

    matrix = design.matrix
    link = Link(
        row_bounds=matrix.indptr.astype(np.uint32),
        coefficient=matrix.indices.astype(np.uint32),
        multiplier=matrix.data.astype(float),
        constants=np.array(constants),
        group_bounds=bounds.astype(np.uint32),
        predictor=members[members >= 0].astype(np.uint32),
        mass=mass[kept],
        power=power[kept],
    )
    by_use = np.full((2, len(uses)), -1)
    by_use[:, free.index] = group, position
    return Wiring(layout.chain(entries, link.n_probabilities), link, members, by_use[0], by_use[1])
