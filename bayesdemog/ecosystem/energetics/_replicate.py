"""Run one replicate of the energy-budget model, or many at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bayesdemog.base import BayesdemogError, Failure, Floats, Integers, Workers
from bayesdemog.ecosystem.energetics._budget import (
    DAYS,
    HERD,
    OLDEST,
    SEAL,
    TRACE,
    YEAR,
    make_founders,
    run_year,
)
from bayesdemog.ecosystem.energetics._parameters import BudgetParameters

NOBODY = -1


@dataclass(frozen=True)
class Task:
    """One replicate. It records the days of seal `followed`, or looks for the one `wanted`."""

    parameters: BudgetParameters
    forcing: Floats  # by year
    seed: int
    followed: int = NOBODY
    wanted: tuple[int, int] = (0, -1)  # the first cohort, and an age in days that she reaches


class Replicate(NamedTuple):
    """What a replicate counted."""

    years: Any  # of `YEAR`
    reached: Integers
    young: Integers
    outcome: str
    followed: int
    trace: Floats


def as_record(parameters: BudgetParameters) -> Any:
    """Give the parameters as the kernel takes them."""
    numbers = parameters.model_dump(exclude={"conception_failure"})
    failure = np.ones(OLDEST + 1)
    for age, chance in sorted(parameters.conception_failure.items()):
        failure[age:] = chance
    layout = [*((name, "f8") for name in numbers), ("conception_failure", "f8", failure.shape)]
    return np.array([(*numbers.values(), failure)], np.dtype(layout, align=True))


def replicate_seeds(seed: int, n: int) -> list[int]:
    """Give each replicate a seed that does not depend on how many there are."""
    return [int(x.generate_state(1)[0]) for x in np.random.SeedSequence(seed).spawn(n)]


def run_one(task: Task) -> Replicate:
    """Run a replicate to its end, or to the year in which its population leaves the limits."""
    parameters = task.parameters
    n_years = len(task.forcing)
    record = as_record(parameters)
    herd = np.zeros(1, HERD)
    seals = np.zeros(parameters.founders, SEAL)
    herd["followed"] = task.followed
    herd["wanted_cohort"], herd["wanted_age"] = task.wanted
    years = np.zeros(n_years, YEAR)
    reached = np.zeros((n_years, OLDEST + 1), np.int32)
    young = np.zeros((n_years, OLDEST + 1), np.int32)
    traces = [np.zeros((0, len(TRACE)))]
    outcome = "persisted"
    make_founders(seals, record, herd, task.seed)
    for y, forcing in enumerate(task.forcing):
        # In a year a mother may wean one pup, and leave one more an orphan.
        room = 3 * int(herd["size"][0])
        if room > len(seals):
            seals = np.concatenate([seals, np.zeros(room + room // 8 - len(seals), SEAL)])
        trace = np.zeros((DAYS, len(TRACE)))
        run_year(seals, record, herd, forcing, y, years, reached, young, trace)
        traces.append(trace[trace[:, 0] > 0])
        if not parameters.fewest <= herd["size"][0] <= parameters.most:
            outcome = "exploded" if herd["size"][0] > parameters.most else "extinct"
            break
    return Replicate(
        years, reached, young, outcome, int(herd["followed"][0]), np.concatenate(traces)
    )


def run_many(tasks: Sequence[Task], workers: Workers, progress: bool) -> list[Replicate]:
    """Run replicates; if one fails, the others are of no use."""
    done = {}
    calls = [partial(run_one, task) for task in tasks]
    for k, result in workers.run(calls, "Replicates" if progress else ""):
        if isinstance(result, Failure):
            raise BayesdemogError(f"Replicate {k + 1} failed. {result.message}")
        done[k] = result
    return [done[k] for k in range(len(tasks))]
