"""Predictive checks of counts and broods, and a test of whether the data sets agree."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesdemog.assess.checking import HIGH, LOW, check_rows
from bayesdemog.base import Floats, Integers
from bayesdemog.model.fit import Discrepancy
from bayesdemog.population.integrated.inputs import YearlyCounts
from bayesdemog.population.integrated.results._draws import PopulationDraws

FASTER = "the counts grow faster than the rates allow, as with immigrants that the model lacks"
SLOWER = "the counts grow more slowly than the rates give, as when fecundity is overstated"
# The information is a difference of two noisy terms, and near 0 where nothing can disagree.
_LEAST_INFORMATION = 0.05


def spaced(n: int, n_draws: int) -> Integers:
    """Choose `n` evenly spaced draws."""
    return np.linspace(0, n_draws - 1, n).round().astype(int)


def agreement(draws: PopulationDraws) -> float:
    """Give z for one more parameter: growth of the residents beyond what their rates give.

    It is the score test. The score of the marginal likelihood is the posterior mean of the whole
    model's, and its information is the whole model's less the variance of that score (Louis's
    identity), so no second fit is needed.
    """
    (mean, variance) = draws.moments
    is_resident = draws.joint.stages.is_resident
    is_random = np.isin(np.arange(draws.numbers[0].size), draws.joint.cells.free)
    is_random = is_random.reshape(draws.numbers.shape[1:])[1:] & is_resident
    if not is_random.any():
        return 0.0
    mean = mean[:, is_random]
    numbers = draws.numbers[:, 1:][:, is_random]
    rate = mean / variance[:, is_random]
    score = (rate * (numbers - mean)).sum(axis=1)
    whole = (rate * numbers).sum(axis=1).mean()
    return float(score.mean() / np.sqrt(max(whole - score.var(), _LEAST_INFORMATION * whole)))


def count_checks(
    census: YearlyCounts, totals: Floats, sd: Floats, changes: tuple[Floats, Floats],
    rng: np.random.Generator,
) -> dict[str, Discrepancy]:  # fmt: skip
    """Check the counts, and the true and the replicated changes (draws, years) in units of sd."""
    totals = totals[:, census.is_counted]
    counts = census.values[census.is_counted], census.replicate(totals, sd, rng)
    errors = [(census.residuals(x, totals, sd) ** 2).mean(axis=1) for x in counts]
    sizes = [(x**2).mean(axis=1) for x in changes]
    runs = [(x[:, 1:] * x[:, :-1]).sum(axis=1) / (x**2).sum(axis=1).clip(1e-300) for x in changes]
    return {
        "counts": Discrepancy(
            errors[0],
            errors[1],
            "the counts stray further from the numbers than their error allows",
            "the counts lie closer to the numbers than their error allows",
        ),
        "yearly_change": Discrepancy(
            sizes[0],
            sizes[1],
            "numbers change more than the model allows, so some rate may need (1|time)",
            "numbers change less than chance alone would make them",
        ),
        "runs_of_change": Discrepancy(
            runs[0],
            runs[1],
            "good and bad years come in runs, as with a trend or a missing covariate",
            "good and bad years alternate, as with regulation by density or a larger count error",
        ),
    }


def count_remedies(census: YearlyCounts) -> dict[tuple[str, str], str]:
    """Give what to do if the check of the counts' error fails, by its side."""
    if census.error == "poisson":
        remedy = 'Choose error = "normal" or "lognormal", whose sd is estimated.'
    elif isinstance(census.sd, float):
        remedy = "Leave out the sd of the counts, so that it is estimated."
    else:
        return {}
    return {("counts", side): remedy for side in (HIGH, LOW)}


def joint_checks(
    draws: PopulationDraws, n: int, rng: np.random.Generator
) -> dict[str, Discrepancy]:
    """Give the checks of all but the histories, at `n` draws."""
    joint = draws.joint
    some = spaced(n, len(draws.numbers))
    totals = joint.counted(draws.numbers[some])
    mean, variance = (joint.counted(x[some]).clip(1e-12) for x in draws.moments)
    again = rng.gamma(mean**2 / variance, variance / mean)
    real, replicated = ((x - mean) / np.sqrt(variance) for x in (totals[:, 1:], again))
    checks = count_checks(joint.census, totals, draws.count_sd[some], (real, replicated), rng)
    for name, table in joint.broods.items():
        rates = draws.of_formula(name)[some][:, joint.formulas[name].of_broods]
        expected = table["broods"].to_numpy() * rates
        real, replicated = (
            ((np.sqrt(x) - np.sqrt(expected)) ** 2).sum(axis=1)
            for x in (table["young"].to_numpy(), rng.poisson(expected))
        )
        checks[name.replace("fecundity", "broods", 1)] = Discrepancy(
            real,
            replicated,
            f"the young vary more than the {name} allows, so it may need (1|time)",
            "the young vary less than Poisson numbers, so the intervals are on the wide side",
        )
    z = np.full(n, agreement(draws))
    return checks | {"agreement": Discrepancy(z, rng.standard_normal(n), FASTER, SLOWER)}


def check_table(checks: Mapping[str, Discrepancy]) -> pd.DataFrame:
    """Give the rows that `check_predictions` would."""
    observed, replicated = (
        pd.DataFrame({name: x[k] for name, x in checks.items()}).rename_axis(columns="check")
        for k in range(2)
    )
    return check_rows(observed, replicated, {name: x[2:] for name, x in checks.items()})
