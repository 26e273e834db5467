"""What to know of an integrated model before its results are used."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesdemog.base import listing
from bayesdemog.model.definition import DENSITY
from bayesdemog.model.formulas import parse_formula
from bayesdemog.population.integrated.inputs import Known
from bayesdemog.population.integrated.joint._joint import Joint
from bayesdemog.population.integrated.rates import IMMIGRATION
from bayesdemog.population.vital_rates import Doubt

_FEWEST = 5
_SAME = 0.9999  # a correlation


def cautions(joint: Joint) -> list[Doubt]:
    """Give the warnings, and the notes."""
    found = [*joint.remarks, *map(Doubt, _warnings(joint))]
    return found + [Doubt(text, warns=False) for text in _notes(joint)]


def _warnings(joint: Joint) -> Iterator[str]:
    if (mean := np.nanmean(joint.census.values)) < _FEWEST:
        yield (
            f"The mean count is only {mean:.1f}. Numbers are taken as continuous, which below "
            f"{_FEWEST} may overstate recruitment by up to half an sd. Count more stages or a "
            "larger area, or read the results with that in mind."
        )
    for name in (x for x in joint.formulas if x not in (*joint.broods, IMMIGRATION)):
        rival = ", and the counts can hardly tell it from immigration" * bool(joint.immigration)
        yield (
            f"The {name} has neither data nor a stated value, so it is only what the counts leave "
            f"over{rival}. Give it broods, or a value with an se."
        )
    for name in _counts_as_covariates(joint):
        yield (
            f"The covariate '{name}' is the count itself, whose error mimics regulation by "
            f"density. Remove it, and write {DENSITY} in the formula for the true number."
        )


def _variables(joint: Joint) -> set[str]:
    """Name those in the formulas of the population's rates."""
    parameters = (joint.model.parameters.get(row.variable) for row in joint.rows.values())
    used = {name for x in parameters if x for name in x.variables}
    for text in (text for x in joint.formulas.values() for text in x.formulas.values()):
        used |= set(parse_formula(text).variables if isinstance(text, str) else ())
    return used


def _counts_as_covariates(joint: Joint) -> Iterator[str]:
    model, census, used = joint.model, joint.census, _variables(joint)
    own = model.covariates.drop(columns=[DENSITY] * joint.statement.awaits_density)
    tables = [own, *(x.groupby("time").first().iloc[:, 2:] for x in joint.broods.values())]
    counts = pd.Series(census.values, census.first + np.arange(len(census.years)))
    for name, column in (x for table in tables for x in table.select_dtypes("number").items()):
        both = pd.DataFrame({"own": column, "count": counts, "log": np.log(counts[counts > 0])})
        if name in used and (both.corr(min_periods=4)["own"].iloc[1:].abs() > _SAME).any():
            yield str(name)


def _notes(joint: Joint) -> Iterator[str]:
    if joint.immigration:
        yield (
            "Immigration is only what the other data leave over. It also absorbs emigration, "
            "undetected tag loss and a wrong share counted."
        )
    if added := [
        x.label for x in joint.unknowns.effects if x.label.split(": ")[0] in joint.model.parameters
    ]:
        yield (
            f"No marked animal informs {listing(added, 6)}. Each has a random effect of its own, "
            "which only the counts inform."
        )
    timed = {"trend", *joint.model.covariates} - (
        {DENSITY} if joint.statement.awaits_density else set()
    )
    if past := sorted(_variables(joint) & timed):
        yield (
            f"A forecast takes {listing(past)} from past years at random, so it carries on no "
            "trend."
        )
    stated = joint.statement.fecundity | joint.statement.rates
    if drawn := [name for name, x in stated.items() if isinstance(x, Known) and x.is_approximate]:
        yield (
            f"The draws given for {listing(drawn)} enter by their means and sds, independently for "
            "each age and year."
        )
    yield (
        "The data sets are taken as independent. If the same animals are in several, the intervals "
        "may be somewhat too narrow."
    )
