"""Project a population through time."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from bayesdemog.base import (
    BayesdemogError,
    BayesdemogWarning,
    Floats,
    Label,
    Number,
    Seed,
    Settings,
    Whole,
    label_text,
    limits,
    listing,
    notebook_html,
    suggestion,
    table_text,
)
from bayesdemog.data.series import counts_at
from bayesdemog.data.tables import index_of_labels, position
from bayesdemog.population.matrix._cycle import Cycle
from bayesdemog.population.matrix._environment import Environment, year_key
from bayesdemog.population.vital_rates import Future
from bayesdemog.quantities import CI_PROB, described, notes_in, summarise, texts, unit_in

_Size = Annotated[Number, Field(gt=0)]
_MOST_ANIMALS = 1e15


class ProjectionSettings(Settings):
    """See `Population.project`."""

    years: Annotated[Whole, Field(ge=1, le=10**5)] | Annotated[list[Label], Field(min_length=2)]
    total: _Size | None = None
    births: _Size | None = None
    environment: bool = False
    demography: bool = False
    single_young: bool = False
    replicates: Annotated[Whole, Field(ge=1, le=10**6)] = 1000
    seed: Seed | None = None


@dataclass(frozen=True, repr=False)
class Projection:
    """Projected numbers, as `Population.project` returns them.

    Attributes
    ----------
    numbers : xarray.DataArray
        By ``draw``, ``time`` and ``stage``.
    births : xarray.DataArray
        The young born at each pulse, by ``draw`` and ``time``.
    """

    numbers: xr.DataArray
    births: xr.DataArray

    @property
    def total(self) -> xr.DataArray:
        """The animals that the census counts."""
        return self.numbers.sum("stage", keep_attrs=True).rename("total")

    @property
    def notes(self) -> tuple[str, ...]:
        """What to know of the rates that were projected."""
        return tuple(texts(notes_in(self.numbers)))

    def summary(self, *, ci_prob: float = CI_PROB) -> pd.DataFrame:
        """Summarise the total and the births, by time.

        Parameters
        ----------
        ci_prob : float
            The share of the runs that lie between ``lower`` and ``upper``.

        Returns
        -------
        pandas.DataFrame
            The mean (``estimate``), ``median``, ``sd``, ``lower`` and ``upper`` of the runs.
            The median is the typical future; a few runs that grow much can lift the mean far
            above it.
        """
        tables = {x.name: with_median(x, ci_prob) for x in (self.total, self.births)}
        table = pd.concat(tables, names=["quantity"])
        table.attrs = tables["total"].attrs
        return table

    def quasi_extinction(self, threshold: float) -> pd.Series:
        """Give the chance that the total of all stages has fallen to `threshold` or below.

        Parameters
        ----------
        threshold : float

        Returns
        -------
        pandas.Series
            By time, the share of the runs that have been so low by then.
        """
        has_fallen = (self.total <= threshold).cumsum("time") > 0
        chances = has_fallen.mean("draw").to_series().rename("quasi_extinction")
        chances.attrs = {**self.numbers.attrs, "threshold": threshold}
        return chances

    def correlation(
        self, counts: pd.Series | Mapping[Any, float], of: str = "births"
    ) -> xr.DataArray:
        """Correlate each draw with counts, over the years that have both.

        Parameters
        ----------
        counts : pandas.Series or dict
            By year. A season such as "1997/98" goes with the year 1997.
        of : {"births", "total"}

        Returns
        -------
        xarray.DataArray
        """
        if of not in ("births", "total"):
            raise BayesdemogError(f"of should be 'births' or 'total', not {of!r}.")
        projected = getattr(self, of)
        observed = xr.DataArray(counts_at(counts, projected["time"].values), dims="time")
        correlation = xr.corr(projected, observed, "time").rename("correlation")
        return described(correlation, notes=notes_in(projected))

    def _shown(self) -> tuple[str, pd.DataFrame, list[str]]:
        heading = f"Projected total of {self.numbers.attrs.get('subject', 'all stages')}"
        unit = unit_in(self.numbers)
        if unit:
            heading += f", in steps of {unit.duration(1)}"
        table = with_median(self.total).reset_index()
        return heading, table, [f"Note: {note}" for note in self.notes]

    def __repr__(self) -> str:
        heading, table, notes = self._shown()
        return "\n".join([heading, table_text(table, 30), *notes])

    def _repr_html_(self) -> str:
        heading, table, notes = self._shown()
        return notebook_html(heading, table, *notes)


def with_median(draws: xr.DataArray, ci_prob: float = CI_PROB) -> pd.DataFrame:
    """Summarise draws, with their median beside their mean."""
    table = summarise(draws, ci_prob=ci_prob)
    table.insert(1, "median", draws.median("draw", skipna=False).values.ravel())
    return table


def project(
    cycle: Cycle, under: Callable[[Mapping[str, Any]], Environment], structure: Any,
    covariates: Mapping[str, Any], settings: ProjectionSettings,
) -> Projection:  # fmt: skip
    """See `Population.project`. `under` gives the rates at values of the covariates."""
    is_dated = isinstance(settings.years, list)
    labels = _census_labels(settings.years)
    _check_steps(labels)
    scenarios = _scenarios(covariates, labels[:-1])
    environment = under(scenarios[0])
    rng = np.random.default_rng(settings.seed)
    is_random = settings.environment or settings.demography
    runs_per_draw = math.ceil(settings.replicates / environment.n) if is_random else 1
    n = environment.n * runs_per_draw
    size = n * len(cycle.nodes) * max(len(labels), len(cycle.nodes))
    limits.check(
        size, limits.MODEL_CELLS // 2, "numbers to project", "Lower years, draws or replicates."
    )
    future = Future(n, rng)
    step = Chance(rng, settings.single_young) if settings.demography else _WithoutChance()

    numbers = np.zeros((len(labels), n, len(cycle.nodes)))
    births = np.zeros((len(labels), n))
    for t, label in enumerate(labels):
        if 0 < t < len(scenarios) and scenarios[t] != scenarios[t - 1]:
            environment = under(scenarios[t])
        future.step = t
        future.label = label if is_dated else ""
        values = _year(environment, future, n, rng if settings.environment else None)
        survival, fecundity = cycle.matrices(values, n)
        if t == 0:
            start, births[0] = _start(cycle, structure, survival, fecundity, settings, n)
            numbers[0] = step.whole(start)
        now = numbers[t]
        if cycle.census != "post":
            young = step.breed(fecundity, now)
            births[t] = young.sum(axis=1)
        if t + 1 == len(labels):
            break
        if cycle.census == "pre":
            numbers[t + 1] = step.survive(survival, now + young)
        elif cycle.census == "ready":
            numbers[t + 1] = step.survive(survival, now) + young
        else:
            alive = step.survive(survival, now)
            young = step.breed(fecundity, alive)
            numbers[t + 1] = alive + young
            births[t + 1] = young.sum(axis=1)

    coords: dict[str, Any] = {"draw": np.arange(n), "time": index_of_labels(labels).to_numpy()}
    stages = {"stage": [cycle.nodes[k] for k in cycle.counted]}
    return Projection(
        xr.DataArray(numbers[..., cycle.counted].swapaxes(0, 1), coords | stages, name="numbers"),
        xr.DataArray(births.T, coords, name="births"),
    )


def _census_labels(years: int | list[str]) -> list[str]:
    """Give the label of each census; if the steps are only counted, its number from 0."""
    if not isinstance(years, list):
        return [str(t) for t in range(years + 1)]
    if len(set(years)) < len(years):
        raise BayesdemogError("years repeat. List each once.")
    return years


def _check_steps(labels: list[str]) -> None:
    places = np.array([position(label) for label in labels], float)
    is_uneven = np.abs(np.diff(places) - 1) > 0.25
    if is_uneven.any():
        k = is_uneven.argmax()
        warnings.warn(
            f"years goes from {labels[k]} to {labels[k + 1]}, but the projection takes one step "
            "of the matrix from each label to the next. List every year, as in range(2001, 2011).",
            BayesdemogWarning,
            stacklevel=4,
        )


def _scenarios(covariates: Mapping[str, Any], labels: list[str]) -> list[dict[str, Any]]:
    """Give the covariates' values for each interval."""
    columns = {}
    for name, values in covariates.items():
        if not isinstance(values, Mapping | pd.Series):
            if np.ndim(values) and len(values) != len(labels):
                raise BayesdemogError(
                    f"covariates: {name} needs {len(labels)} values, one for each interval."
                )
            columns[name] = list(np.broadcast_to(values, len(labels)))
            continue
        by_year = {year_key(label_text(year)): x for year, x in values.items() if not pd.isna(x)}
        if missing := [label for label in labels if year_key(label) not in by_year]:
            raise BayesdemogError(
                f"covariates: {name} has no value for {listing(missing)}. Add it."
            )
        columns[name] = [by_year[year_key(label)] for label in labels]
    return [{name: column[t] for name, column in columns.items()} for t in range(len(labels))]


def _year(
    environment: Environment, future: Future, n: int, rng: np.random.Generator | None
) -> dict[str, Floats]:
    """Give one year's rates for each run. With `rng`, those it lacks come from a known year."""
    draw = np.arange(n) % environment.n
    label = future.label
    values = {name: x[draw] for name, x in environment.in_year(label).items()}
    lacking = [name for name in environment.yearly if environment.rate_in(name, label) is None]
    if rng is not None and lacking:
        years = environment.common_years(lacking)
        weights = environment.weights(years, lacking)
        if np.ptp(weights):
            chosen = rng.choice(len(years), n, p=weights / weights.sum())
        else:
            chosen = rng.integers(len(years), size=n)
        by_run = environment.carried_on(lacking, future)
        for name in lacking:
            if name in by_run:
                known = by_run[name]
                column = np.arange(n)
            else:
                known = environment.yearly[name]
                column = draw
            values[name] = np.array([known[year] for year in years])[chosen, column]
    return values


def _start(
    cycle: Cycle,
    structure: Any,
    survival: Floats,
    fecundity: Floats,
    settings: ProjectionSettings,
    n: int,
) -> tuple[Floats, Floats]:
    """Give the first numbers (runs, nodes), and the young born then."""
    stages = [cycle.nodes[k] for k in cycle.counted]
    values = _structure_by_stage(structure, stages, n)
    is_shares = isinstance(structure, xr.DataArray) and structure.name == "stable_structure"
    has_size = settings.total or settings.births
    if (settings.total and settings.births) or (is_shares and not has_size):
        raise BayesdemogError(
            "Say how large the population is at the start: give either total or births."
        )

    start = np.zeros((n, len(cycle.nodes)))
    start[:, cycle.counted] = values[np.arange(n) % len(values)]
    young = _first_births(cycle, start, survival, fecundity)
    if settings.births:
        if not young.all():
            raise BayesdemogError("structure has no births to scale to. Give total instead.")
        scale = settings.births / young
    elif settings.total:
        scale = settings.total / start.sum(axis=1)
    else:
        scale = np.ones(n)
    return start * scale[:, None], young * scale


def _structure_by_stage(structure: Any, stages: list[str], n_runs: int) -> Floats:
    """Give the stated numbers or shares (draws or 1, stages)."""
    if isinstance(structure, xr.DataArray):
        rows = np.atleast_2d(structure.transpose(..., "stage"))
        table = pd.DataFrame(rows, columns=structure["stage"].values)
    else:
        table = pd.DataFrame([dict(structure)])
    for name in table:
        if name not in stages:
            hint = suggestion(name, stages)
            raise BayesdemogError(f"structure: there is no stage '{name}'. {hint}")
    table = table.reindex(columns=stages, fill_value=0)
    values = table.apply(pd.to_numeric, errors="coerce").to_numpy(float)
    if not ((values >= 0).all() and values.any(axis=1).all()) or n_runs % len(values):
        raise BayesdemogError(
            "structure needs numbers from 0 up, and one set of them or one for each draw."
        )
    return values


def _first_births(cycle: Cycle, start: Floats, survival: Floats, fecundity: Floats) -> Floats:
    """Give the young of the first pulse in each run. After breeding, `start` includes them."""
    if cycle.census != "post":
        return np.einsum("nij,nj->n", fecundity, start)
    is_newborn = fecundity.any(axis=(0, 2))
    if not survival[:, is_newborn].any():
        return start[:, is_newborn].sum(axis=1)
    # They share a stage with older animals.
    older = np.linalg.solve(np.eye(len(cycle.nodes)) + fecundity, start[..., None])[..., 0]
    return (start - older).sum(axis=1).clip(min=0)


class _WithoutChance:
    """Fractions of animals, that survive and breed exactly as expected."""

    def whole(self, numbers: Floats) -> Floats:
        return numbers

    def survive(self, matrix: Floats, numbers: Floats) -> Floats:
        return np.einsum("nij,nj->ni", matrix, numbers)

    breed = survive


@dataclass(frozen=True)
class Chance:
    """Whole animals, that survive and breed at random."""

    rng: np.random.Generator
    single_young: bool

    def whole(self, numbers: Floats) -> Floats:
        """Round at random, so that each mean is kept."""
        return np.floor(numbers + self.rng.random(numbers.shape))

    def survive(self, matrix: Floats, numbers: Floats) -> Floats:
        totals = matrix.sum(axis=1, keepdims=True)
        if totals.max() > 1.01:
            raise BayesdemogError(
                "An animal cannot have a chance above 1 to survive, or to have a single young. "
                "Check which cells are births, and single_young."
            )
        self._check_size(numbers)
        chances = np.append(matrix / totals.clip(min=1), (1 - totals).clip(min=0), axis=1)
        fates = self.rng.multinomial(numbers.astype(np.int64), chances.swapaxes(1, 2) * (1 - 1e-12))
        survivors = fates[..., :-1]  # the last fate is death
        return survivors.sum(axis=1).astype(float)

    def breed(self, matrix: Floats, numbers: Floats) -> Floats:
        if self.single_young:
            return self.survive(matrix, numbers)
        self._check_size(numbers)
        return self.rng.poisson(np.einsum("nij,nj->ni", matrix, numbers)).astype(float)

    def _check_size(self, numbers: Floats) -> None:
        if numbers.max() > _MOST_ANIMALS:
            raise BayesdemogError(
                "The population grows too large to follow each animal. Set demography=False."
            )
