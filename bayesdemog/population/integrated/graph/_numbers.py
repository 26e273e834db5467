"""The numbers by year and stage: their coordinates, their density, and the counts of them."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesdemog.base import Integers, label_text
from bayesdemog.model.graph import product
from bayesdemog.population.integrated.graph._priors import dimension
from bayesdemog.population.integrated.joint import (
    COEFFICIENTS,
    COORDINATES,
    COUNT_SD,
    NUMBERS,
    Joint,
)


def _count_sd(graph: pm.Model, joint: Joint) -> Any:
    labels = [x.label for x in joint.unknowns.coefficients]
    return graph[COEFFICIENTS][labels.index(COUNT_SD)] if COUNT_SD in labels else joint.census.sd


def _logs(graph: pm.Model, joint: Joint) -> tuple[Any, Any]:
    """Give the logarithms of the free numbers, and the scale of each group's total."""
    cells = joint.cells
    sd = _count_sd(graph, joint)
    coordinates = graph[COORDINATES]
    precision = np.where(cells.is_total, cells.size, 1.0)
    if joint.census.error == "poisson":
        precision = precision + cells.is_tied * cells.size
    else:
        squares = cells.size**2 if joint.census.error == "normal" else 1.0
        precision = precision + cells.is_tied * squares / sd**2
    scale = precision**-0.5
    totals = np.log(cells.size) + scale * coordinates[cells.reference]
    if len(cells.reference) == len(cells.free):
        return totals[cells.group], scale
    ratios = cells.offset + coordinates * ~np.isin(np.arange(len(cells.free)), cells.reference)
    sums = pt.zeros(len(cells.reference))[cells.group].inc(pt.exp(ratios))
    return ratios + (totals - pt.log(sums))[cells.group], scale


def add_numbers(graph: pm.Model, joint: Joint) -> None:
    """Name the numbers. They have no density until `add_process` gives them one."""
    years = joint.census.years
    stages = joint.stages.names
    places = zip(*np.divmod(joint.cells.free, len(stages)), strict=True)
    labels = (f"{label_text(years[t])}, {stages[k]}" for t, k in places)
    pm.Flat(COORDINATES, dims=dimension(graph, COORDINATES, labels))
    graph.add_coords({"year": years.tolist(), "stage": stages})
    numbers = product(joint.cells.spread, pt.exp(_logs(graph, joint)[0]))
    pm.Deterministic(NUMBERS, numbers.reshape((len(years), len(stages))), dims=("year", "stage"))


def add_process(graph: pm.Model, joint: Joint, rates: Any, arrivals: Any) -> None:
    """Make each free number a gamma, with the mean and variance that whole animals would have.

    `arrivals` are the expected immigrants, in the last so many years.
    """
    stages = joint.stages
    cells = joint.cells
    numbers = graph[NUMBERS]
    leaving = numbers[:-1] if arrivals is None else numbers[:-1] @ stages.joining
    of_arrivals = [] if arrivals is None else [arrivals]  # a Poisson's variance is its mean
    moments = [
        pt.concatenate([first, later.ravel(), *of_arrivals])
        for first, later in zip(joint.start(), joint.flows.moments(rates, leaving), strict=True)
    ]
    places = _places_in_moments(joint, has_arrivals=arrivals is not None)

    logs, scale = _logs(graph, joint)
    is_stated = np.isin(cells.free, list(stages.start))
    mean, variance = (x[places.ravel()[cells.free[~is_stated]]] for x in moments)
    rate = mean / variance
    unstated = logs[np.flatnonzero(~is_stated)] if is_stated.any() else logs
    # These are densities of the logarithms, so the Jacobian lacks only the scales.
    shape = mean * rate
    density = (
        shape * (pt.log(rate) + unstated) - rate * pt.exp(unstated) - pt.gammaln(shape)
    ).sum()
    if is_stated.any():
        stated = [stages.start[cell] for cell in cells.free[is_stated]]
        value, se = np.array([(start.value, start.se) for start in stated]).T
        first = logs[np.flatnonzero(is_stated)]
        density += (first - ((pt.exp(first) - value) / se) ** 2 / 2).sum()
    pm.Potential("process", density + pt.log(scale).sum())


def _places_in_moments(joint: Joint, has_arrivals: bool) -> Integers:
    """Place each cell (years, stages) in a list of the first year, later residents and arrivals."""
    is_resident = joint.stages.is_resident
    n_years = len(joint.census.years)
    n_stages = len(joint.stages.names)
    places = np.tile(np.arange(n_stages), (n_years, 1))
    n_later = (n_years - 1) * is_resident.sum()
    places[1:, is_resident] = n_stages + np.arange(n_later).reshape(n_years - 1, -1)
    if has_arrivals:
        first_year = 1 if joint.statement.arrive_as == "rate" else 0
        years = np.arange(first_year, n_years)
        places[years, -1] = n_stages + n_later + np.arange(len(years))
    return places


def add_counts(graph: pm.Model, joint: Joint) -> None:
    """Observe the counted stages in the years that have a count."""
    census = joint.census
    sd = _count_sd(graph, joint)
    years = np.flatnonzero(census.is_counted)
    graph.add_coord("year_counted", census.years[years].tolist())
    totals = joint.counted(graph[NUMBERS])[years]
    data = {"observed": census.values[years], "dims": "year_counted"}
    if census.error == "poisson":
        pm.Poisson("counts", totals, **data)
    elif census.error == "normal":
        pm.Normal("counts", totals, sd, **data)
    else:
        pm.LogNormal("counts", pt.log(totals), sd, **data)
