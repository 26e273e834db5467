"""What to know of an integrated model before its results are used."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesdemog.base import listing
from bayesdemog.model.definition import DENSITY
from bayesdemog.model.formulas import parse_formula
from bayesdemog.population.integrated.inputs import Known
from bayesdemog.population.integrated.joint._joint import FIDELITY, Joint
from bayesdemog.population.integrated.rates import IMMIGRATION
from bayesdemog.population.vital_rates import Caveat

_FEWEST = 5
_SAME = 0.9999  # a correlation


def cautions(joint: Joint) -> list[Caveat]:
    """Give the warnings, and the notes."""
    return [*joint.remarks, *_of_given_rates(joint), *_warnings(joint), *_notes(joint)]


def _given_rates(joint: Joint) -> dict[str, Known]:
    stated = joint.statement.fecundity | joint.statement.rates
    return {name: rate for name, rate in stated.items() if isinstance(rate, Known)}


def _of_given_rates(joint: Joint) -> Iterator[Caveat]:
    """Repeat what was said of the rates that came from other fits."""
    for rate in _given_rates(joint).values():
        for code, text, warns in rate.notes:
            yield Caveat(code, text, warns=warns)


def _warnings(joint: Joint) -> Iterator[Caveat]:
    mean = np.nanmean(joint.census.values)
    if mean < _FEWEST:
        yield Caveat(
            "small counts",
            f"The mean count is only {mean:.1f}. Numbers are taken as continuous, which below "
            f"{_FEWEST} may overstate recruitment by up to half an sd.",
            "Count more stages or a larger area, or read the results with that in mind.",
        )
    for name in (x for x in joint.formulas if x not in (*joint.broods, IMMIGRATION)):
        text = (
            f"The {name} has neither data nor a stated value, so it is only what the counts leave "
            "over"
        )
        if joint.immigration:
            text += ", and the counts can hardly tell it from immigration"
        yield Caveat("fecundity without data", f"{text}.", "Give it broods, or a value with an se.")
    for name in _counts_as_covariates(joint):
        yield Caveat(
            "count as a covariate",
            f"The covariate '{name}' is the count itself, whose error mimics regulation by "
            "density.",
            f"Remove it, and write {DENSITY} in the formula for the true number.",
        )
    if joint.has_fidelity and not joint.is_local:
        yield Caveat(
            FIDELITY,
            "This fit kept the animals that left the study area in the population, so the rates "
            "that only the counts inform, such as immigration, are too low.",
            "Fit it again.",
        )


def _variables(joint: Joint) -> set[str]:
    """Name those in the formulas of the population's rates."""
    parameters = (joint.definition.parameters.get(row.variable) for row in joint.rows.values())
    used = {name for x in parameters if x for name in x.variables}
    for text in (text for x in joint.formulas.values() for text in x.formulas.values()):
        used |= set(parse_formula(text).variables if isinstance(text, str) else ())
    return used


def _counts_as_covariates(joint: Joint) -> Iterator[str]:
    definition = joint.definition
    census = joint.census
    used = _variables(joint)
    covariates = definition.covariates
    if joint.statement.awaits_density:
        covariates = covariates.drop(columns=DENSITY)
    of_broods = [table.groupby("time").first().iloc[:, 2:] for table in joint.broods.values()]
    counts = pd.Series(census.values, census.first + np.arange(len(census.years)))
    for table in (covariates, *of_broods):
        for name, column in table.select_dtypes("number").items():
            if name in used and _is_the_count(column, counts):
                yield str(name)


def _is_the_count(covariate: pd.Series, counts: pd.Series) -> bool:
    """Say whether a covariate is the counts or their logarithms, on any scale."""
    table = pd.DataFrame(
        {"covariate": covariate, "count": counts, "log": np.log(counts[counts > 0])}
    )
    correlations = table.corr(min_periods=4)["covariate"].iloc[1:]
    return bool((correlations.abs() > _SAME).any())


def _notes(joint: Joint) -> Iterator[Caveat]:
    for code, text in _remarks(joint):
        yield Caveat(code, text, warns=False)


def _remarks(joint: Joint) -> Iterator[tuple[str, str]]:
    """Give the code and the text of each note."""
    loses_emigrants = joint.has_fidelity and joint.is_local
    if loses_emigrants:
        yield (
            FIDELITY,
            "The counts are taken as local, so an animal stays in the population with the chance "
            "survival * fidelity. If they cover the whole range, give fidelity as 1 in rates.",
        )
    if joint.immigration:
        others = "undetected tag loss and a wrong share counted"
        if not loses_emigrants:
            others = f"emigration, {others}"
        yield (
            IMMIGRATION,
            f"Immigration is only what the other data leave over. It also absorbs {others}.",
        )
    effects = [effect.label for effect in joint.unknowns.effects]
    if added := [label for label in effects if label.split(": ")[0] in joint.definition.parameters]:
        yield (
            "years without marked animals",
            f"No marked animal informs {listing(added, 6)}. Each has a random effect of its own, "
            "which only the counts inform.",
        )
    timed = {"trend", *joint.definition.covariates}
    if joint.statement.awaits_density:
        timed.discard(DENSITY)
    if past := sorted(_variables(joint) & timed):
        yield (
            "no trend",
            f"A forecast takes {listing(past)} from past years at random, so it carries on no "
            "trend.",
        )
    if drawn := [name for name, rate in _given_rates(joint).items() if rate.is_approximate]:
        yield (
            "draws by their moments",
            f"The draws given for {listing(drawn)} enter by their means and sds, independently for "
            "each age and year.",
        )
    if not any(name.casefold() == "sex" for name in joint.statement.at):
        yield (
            "one sex",
            "The numbers are called females, as fecundity is taken to be daughters per female. If "
            "the counts and the fecundity are of both sexes, so are the numbers.",
        )
    yield (
        "independent data",
        "The data sets are taken as independent. If the same animals are in several, the intervals "
        "may be somewhat too narrow.",
    )
