"""The summary, tables and text of a population analysis."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr

from bayesdemog.analysis.kinds._population_file import CellSums, PopulationFile
from bayesdemog.analysis.runner import Outputs
from bayesdemog.base import BayesdemogError, suggestion, table_text, within
from bayesdemog.model.fit import Results
from bayesdemog.population.matrix import (
    SCALARS,
    Population,
    Projection,
    census_growth,
    matrix_model_of,
)
from bayesdemog.quantities import summarise
from bayesdemog.report.pages import population_contents

STATED = "stated"


def population_outputs(
    file: PopulationFile,
    scenarios: Mapping[str, Population],
    fits: Mapping[str, Results],
    failed_checks: Mapping[str, int],
    counts: pd.Series | None,
    taken: xr.Dataset | None,
) -> Outputs:
    """Describe the population under `STATED`, and all that the file asks for besides."""
    population = scenarios[STATED]
    rates, stages = population.summary("rates"), population.summary("stages")
    summary = figures_of(population.summary())
    for name in ("elasticity", "sensitivity"):
        table = rates.loc[name] if len(rates) else rates
        summary |= {name: table["estimate"].to_dict(), f"{name}_interval": _intervals(table)}
    summary |= {
        "stable_structure": stages.loc["stable_structure", "estimate"].to_dict(),
        "notes": list(population.notes),
    }
    arrays = [
        getattr(population, name)
        for name in (*SCALARS, "rates", "stable_structure", "reproductive_value")
    ]
    files: dict[str, Any] = {
        "draws.nc": xr.Dataset({x.name: x for x in (*arrays, population.elasticity())}),
        "rates.csv": rates.reset_index(),
        "stages.csv": stages.reset_index(),
    }
    shown: dict[str, pd.DataFrame] = {}
    projected: dict[str, pd.DataFrame] = {}
    with suppress(BayesdemogError):  # a ready matrix may have no life table
        files["life_table.csv"] = _stacked(population.life_table()).reset_index()
        files["first_breeding.csv"] = _stacked(population.first_breeding()).reset_index()
    with suppress(BayesdemogError):  # the rates may not vary between years
        growth = summarise(population.stochastic_growth_rate())
        summary |= figures_of(growth) | {
            "ltre": population.ltre().mean("draw").to_series().to_dict()
        }

    for name, other in scenarios.items():
        own = [x.text for x in matrix_model_of(other).doubts if x.text not in population.notes]
        summary["notes"] += [f"{name}: {text}" for text in own]
    if len(scenarios) > 1:
        tables = {name: x.summary() for name, x in scenarios.items()}
        summary["scenarios"] = {name: figures_of(x) for name, x in tables.items() if name != STATED}
        by_rate = {name: x.summary("rates") for name, x in scenarios.items()}
        files["scenarios.csv"] = pd.concat(by_rate, names=["scenario"]).reset_index()
        shown["Growth rates"] = pd.concat(tables, names=["scenario"]).xs(
            "growth_rate", level="quantity"
        )
    if file.projection:
        with within("projection"):
            projected, ends = _projections(file, scenarios, counts, summary["notes"])
        files["projections.csv"] = pd.concat(projected, names=["scenario"]).reset_index()
        summary["projections"] = {name: figures_of(table) for name, table in ends.items()}
        shown["Projections"] = pd.concat(ends, names=["scenario"])
    if file.counts and counts is not None:
        try:
            census = census_growth(counts, cv=file.counts.cv, against=population.growth_rate)
            summary["census"] = census.to_dict("index")
            shown["Growth of the counts"] = census
        except BayesdemogError as error:
            summary["notes"].append(f"The counts have no growth rate: {error}")
    if taken is not None:
        table = predation_table(taken)
        summary["predation"] = figures_of(table)
        shown["Predation"] = table
    if file.sensitivities:
        with within("sensitivities"):
            sums = {name: _cell_sums(x, file.sensitivities) for name, x in scenarios.items()}
        shown["Sensitivities to cells, summed"] = table = pd.concat(sums, names=["scenario"])
        files["sensitivities.csv"] = table.reset_index()
        summary["sensitivities"] = {name: figures_of(x) for name, x in sums.items()}
    if file.derived:
        shown["Derived"] = table = pd.concat(_derived(population, *x) for x in file.derived.items())
        files["derived.csv"], summary["derived"] = table.reset_index(), figures_of(table)
    blocks = [repr(population), *(f"{k}\n{table_text(x.reset_index())}" for k, x in shown.items())]
    blocks += [f"Note: {note}" for note in summary["notes"][len(population.notes) :]]
    counted = file.counts.of if file.counts else ""
    report = partial(
        population_contents, scenarios, summary["notes"], shown, projected, counts, counted, fits,
        failed_checks,
    )  # fmt: skip
    return Outputs(summary, files, "\n\n".join(blocks), report)


def predation_table(taken: xr.Dataset) -> pd.DataFrame:
    """Summarise the result of `predation`."""
    each = {
        f"predators ({x})": taken["predators"].sel(predator=x) for x in taken["predator"].values
    }
    named = {str(k): x for k, x in taken.drop_vars("predators").items()} | each
    return pd.concat([summarise(x.rename(name)) for name, x in named.items()])


def _cell_sums(population: Population, groups: CellSums) -> pd.DataFrame:
    long_run, tables = matrix_model_of(population).long_run, []
    slopes = long_run.sensitivity("cells")
    for kind, cells in zip(("survival", "births"), long_run.filled_cells, strict=True):
        by_stage = (slopes * cells).sum("to")
        for name, stages in getattr(groups, kind).items():
            for stage in (x for x in stages if x not in population.stages):
                raise BayesdemogError(
                    f"there is no stage '{stage}'. {suggestion(stage, population.stages)}"
                )
            total = by_stage.sel(stage=list(dict.fromkeys(stages))).sum("stage")
            tables.append(summarise(total.rename(f"{kind} {name}")))
    if not tables:
        raise BayesdemogError("give groups of stages under survival or births.")
    return pd.concat(tables)


def _derived(population: Population, name: str, arithmetic: str) -> pd.DataFrame:
    with within(f"derived.{name}"):
        return summarise(population.derived(arithmetic).rename(name))


def _intervals(table: pd.DataFrame) -> dict[Any, list[float]]:
    return {name: [row["lower"], row["upper"]] for name, row in table.iterrows()}


def figures_of(table: pd.DataFrame) -> dict[str, Any]:
    """Give each estimate as a plain number, and its interval under a key of its own."""
    figures: dict[str, Any] = {}
    for name, limits in _intervals(table).items():
        figures |= {name: table["estimate"][name], f"{name}_interval": limits}
    return figures


def _stacked(dataset: xr.Dataset) -> pd.DataFrame:
    return pd.concat({name: summarise(x) for name, x in dataset.items()}, names=["quantity"])


def _start(population: Population, years: Any, options: Mapping[str, Any]) -> xr.DataArray:
    """Give the numbers that every scenario begins with, so that only their rates differ."""
    expected = {**options, "environment": False, "demography": False}
    return population.project(years, **expected).numbers.isel(time=0, drop=True)


def _in_period(
    run: Projection, period: tuple[int, int], counts: pd.Series | None, of: str
) -> list[xr.DataArray]:
    """Give the mean yearly change within a period, and the correlation with its counts."""
    inside = getattr(run, of).sel(time=slice(*period))
    change = (inside / inside.shift(time=1) - 1).mean("time").rename("yearly_change_in_period")
    if counts is None:
        return [change]
    within_period = counts.loc[period[0] : period[1]]
    return [change, run.correlation(within_period, of).rename("correlation_in_period")]


def _projections(
    file: PopulationFile,
    scenarios: Mapping[str, Population],
    counts: pd.Series | None,
    notes: list[str],
) -> tuple[dict[str, pd.DataFrame], dict[str, pd.DataFrame]]:
    """Give the numbers by scenario and time, and each one's figures at the end. Add to `notes`."""
    assert file.projection
    options = file.projection.model_dump()
    years, names, threshold, period = map(
        options.pop, ("years", "scenarios", "threshold", "period")
    )
    years = range(years[0], years[1] + 1) if isinstance(years, tuple) else years
    if isinstance(options["structure"], str):
        options["structure"] = scenarios[options["structure"]].stable_structure
    tables, ends, start = {}, {}, None
    if set(names or scenarios) != {STATED}:
        start = _start(scenarios[STATED], years, options)
    for name in names or scenarios:
        population, own = scenarios[name], options
        if start is not None and set(start["stage"].values) == set(population.stages):
            is_matched = population.rates.sizes["draw"] % start.sizes["draw"] == 0
            numbers = start if is_matched else start.mean("draw")
            own = options | {"structure": numbers, "total": None, "births": None}
        elif start is not None:
            notes.append(
                f"{name}: its stages are not those of the stated population, so its projection "
                "has a start of its own."
            )
        run = population.project(years, **own, seed=matrix_model_of(population).options.seed)
        tables[name] = run.summary()
        figures = [x.isel(time=-1).rename(f"final_{x.name}") for x in (run.total, run.births)]
        if file.counts and counts is not None and not isinstance(years, int):
            figures.append(run.correlation(counts, file.counts.of))
        if period:
            figures += _in_period(run, period, counts, file.counts.of if file.counts else "total")
        ends[name] = pd.concat(map(summarise, figures))
        if threshold is not None:
            ends[name].loc["quasi_extinction", "estimate"] = run.quasi_extinction(threshold).iloc[
                -1
            ]
    return tables, ends
