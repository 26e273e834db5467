"""Notes on data that hold too little for any method, although a posterior would hide it."""

import numpy as np
import pandas as pd

from bayesdemog.base import Flags, counted, label_text, listing
from bayesdemog.model.definition._definition import Definition
from bayesdemog.model.definition._groups import own_covariates
from bayesdemog.model.definition._sample_size import encounters
from bayesdemog.quantities import Note

NEVER_MET_AGAIN = "no animal was met again"


def sparse_notes(definition: Definition) -> list[Note]:
    """Say if no released animal was met again: in all, or in a group with rates of its own."""
    data = definition.records
    is_released = data.first < data.last
    is_met_again = encounters(definition.grammar, data) > 1
    if not is_released.any():
        return []
    if not is_met_again.any():
        n_released = counted(int(data.frequency[is_released].sum()), "animal")
        text = (
            f"No animal was met twice: of {n_released} released, none was caught again or "
            "reported. The data then say only that the chance of that is small. They cannot "
            "estimate survival, detection or a number of animals, and a posterior of those rests "
            "on its priors."
        )
        return [Note(NEVER_MET_AGAIN, text, "Check that the ids match between occasions.")]
    groups = _groups_never_met(definition, is_released, is_met_again)
    if not groups:
        return []
    text = (
        f"No animal with {listing(groups, 6)} was met twice. The data cannot estimate such a "
        "group's own rates or number, and a posterior of those rests on its priors."
    )
    return [Note(NEVER_MET_AGAIN, text, "Pool it with another group, or leave it out.")]


def _groups_never_met(definition: Definition, is_released: Flags, is_met_again: Flags) -> list[str]:
    """Name the levels of factors without a recapture. Random effects borrow from the others."""
    terms = definition.likelihood.terms
    fixed = {name for term in terms if not term.is_random for name in term.variables}
    groups = []
    for column in own_covariates(definition).values():
        if column.name in fixed and isinstance(column.dtype, pd.CategoricalDtype):
            codes = column.cat.codes.to_numpy()
            never = np.setdiff1d(codes[is_released & (codes >= 0)], codes[is_met_again])
            groups += [f"{column.name} {label_text(x)}" for x in column.cat.categories[never]]
    return groups
