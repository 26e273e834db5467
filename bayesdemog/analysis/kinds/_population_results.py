"""The summary, tables and text of a population analysis."""

from collections.abc import Collection, Mapping
from contextlib import nullcontext, suppress
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr

from bayesdemog.analysis.kinds._population_file import CellSums, PopulationFile, Projections
from bayesdemog.analysis.runner import Outputs
from bayesdemog.base import BayesdemogError, suggestion, table_text, within
from bayesdemog.model.fit import Results
from bayesdemog.population.matrix import (
    SCALARS,
    Population,
    Projection,
    census_growth,
    matrix_model_of,
    population_text,
    with_median,
)
from bayesdemog.quantities import notes_in, summarise, texts
from bayesdemog.report.findings import PopulationTables
from bayesdemog.report.pages import population_contents

STATED = "stated"


def population_outputs(
    file: PopulationFile,
    scenarios: Mapping[str, Population],
    fits: Mapping[str, Results],
    failed_checks: Mapping[str, int],
    counts: pd.Series | None,
    predation: xr.Dataset | None,
) -> Outputs:
    """Describe the population under `STATED`, and all that the file asks for besides."""
    collector = _OutputCollector(scenarios, file.ci_prob)
    collector.add_life_tables()
    collector.add_variation()
    collector.add_scenarios()
    if file.projection:
        with within("projection"):
            collector.add_projections(file, counts)
    if file.counts and counts is not None:
        collector.add_census(counts, file.counts.cv)
    if predation is not None:
        collector.add_predation(predation)
    if file.sensitivities:
        with within("sensitivities"):
            collector.add_cell_sums(file.sensitivities)
    if file.derived:
        collector.add_derived(file.derived)
    report = partial(
        population_contents,
        collector.population,
        collector.tables,
        collector.notes,
        collector.shown,
        collector.projected,
        counts,
        file.counts.of if file.counts else "",
        fits,
        failed_checks,
    )
    return Outputs(collector.summary, collector.files, collector.text(), report)


class _OutputCollector:
    """Collects the figures of `summary.json`, the files, and the tables to show and to word."""

    def __init__(self, scenarios: Mapping[str, Population], ci_prob: float) -> None:
        self._scenarios = scenarios
        self._ci_prob = ci_prob
        population = scenarios[STATED]
        self.population = population
        self.notes = list(population.notes)
        self.shown: dict[str, pd.DataFrame] = {}
        self.projected: dict[str, pd.DataFrame] = {}
        model = matrix_model_of(population)
        self.tables = PopulationTables(
            step=model.step,
            subject=model.statement.subject,
            ci_prob=ci_prob,
            summary=population.summary(ci_prob=ci_prob),
            rates=population.summary("rates", ci_prob=ci_prob),
            growth=pd.DataFrame({k: _growth(x, ci_prob) for k, x in scenarios.items()}).T,
        )
        rates = self.tables.rates
        stages = population.summary("stages", ci_prob=ci_prob)
        self.summary = figures_of(self.tables.summary) | self._chance_of_decline(STATED)
        for name in ("elasticity", "sensitivity"):
            table = rates.loc[name] if len(rates) else rates
            self.summary[name] = table["estimate"].to_dict()
            self.summary[f"{name}_interval"] = _intervals(table)
        self.summary |= {
            "stable_structure": stages.loc["stable_structure", "estimate"].to_dict(),
            "step": population.step,
            "subject": self.tables.subject,
            "ci_prob": ci_prob,
            "notes": self.notes,
        }
        names = (*SCALARS, "rates", "stable_structure", "reproductive_value")
        arrays = [*(getattr(population, name) for name in names), population.elasticity()]
        self.files: dict[str, Any] = {
            "draws.nc": xr.Dataset({x.name: x for x in arrays}),
            "rates.csv": rates.reset_index(),
            "stages.csv": stages.reset_index(),
        }

    def _chance_of_decline(self, scenario: str) -> dict[str, Any]:
        chance = self.tables.growth["chance_of_decline"][scenario]
        return {} if pd.isna(chance) else {"chance_of_decline": chance}

    def _summarised(self, draws: xr.DataArray) -> pd.DataFrame:
        return summarise(draws, ci_prob=self._ci_prob)

    def add_life_tables(self) -> None:
        with suppress(BayesdemogError):  # a ready matrix may have none
            by_file = {
                "life_table.csv": self.population.life_table(),
                "first_breeding.csv": self.population.first_breeding(),
            }
            for file, dataset in by_file.items():
                tables = {name: self._summarised(x) for name, x in dataset.items()}
                self.files[file] = pd.concat(tables, names=["quantity"]).reset_index()

    def add_variation(self) -> None:
        with suppress(BayesdemogError):  # the rates may not vary between years
            self.summary |= figures_of(self._summarised(self.population.stochastic_growth_rate()))
            self.summary["ltre"] = self.population.ltre().mean("draw").to_series().to_dict()

    def add_scenarios(self) -> None:
        others = {name: x for name, x in self._scenarios.items() if name != STATED}
        if not others:
            return
        self.summary["scenarios"] = {}
        for name, other in others.items():
            for text in texts(matrix_model_of(other).caveats):
                if text not in self.population.notes:
                    self.notes.append(f"{name}: {text}")
            figures = figures_of(other.summary(ci_prob=self._ci_prob))
            self.summary["scenarios"][name] = figures | self._chance_of_decline(name)
        by_rate = {k: x.summary("rates", ci_prob=self._ci_prob) for k, x in self._scenarios.items()}
        self.files["scenarios.csv"] = pd.concat(by_rate, names=["scenario"]).reset_index()
        growth = self.tables.growth.dropna(axis=1, how="all")
        self.shown["Growth rates"] = growth.rename_axis("scenario")

    def add_projections(self, file: PopulationFile, counts: pd.Series | None) -> None:
        assert file.projection
        stated = file.projection
        ends = {}
        for name, run in _runs(stated, self._scenarios, self.notes).items():
            self.projected[name] = run.summary(ci_prob=self._ci_prob)
            figures = [self._where_defined(x, name) for x in _final_figures(run, file, counts)]
            ends[name] = pd.concat(with_median(x, self._ci_prob) for x in figures)
            if stated.threshold is not None:
                risk = run.quasi_extinction(stated.threshold).iloc[-1]
                ends[name].loc["quasi_extinction", "estimate"] = risk
        self.files["projections.csv"] = pd.concat(self.projected, names=["scenario"]).reset_index()
        self.summary["projections"] = {}
        for name, table in ends.items():
            medians = table["median"].dropna().add_suffix("_median").to_dict()
            self.summary["projections"][name] = figures_of(table) | medians
        if stated.threshold is not None:
            self.summary["threshold"] = stated.threshold
        self.shown["Projections"] = pd.concat(ends, names=["scenario"])
        self.tables.ends = ends
        self.tables.threshold = stated.threshold
        self.tables.years = stated.years

    def _where_defined(self, draws: xr.DataArray, scenario: str) -> xr.DataArray:
        """Leave out the runs that have no such figure, unless none has it."""
        is_missing = draws.isnull()
        if is_missing.all() or not is_missing.any():
            return draws
        self.notes.append(
            f"{scenario}: {draws.name} leaves out {int(is_missing.sum()):,} of {draws.size:,} "
            "runs, which have none because their numbers are constant or reach 0."
        )
        return draws.dropna("draw")

    def add_census(self, counts: pd.Series, cv: float) -> None:
        growth = self.population.growth_rate
        try:
            census = census_growth(counts, cv=cv, against=growth, ci_prob=self._ci_prob)
        except BayesdemogError as error:
            self.notes.append(f"The counts have no growth rate: {error}")
            return
        self.summary["census"] = census.to_dict("index")
        self.shown["Growth of the counts"] = census

    def add_predation(self, predation: xr.Dataset) -> None:
        table = predation_table(predation, self._ci_prob)
        self.summary["predation"] = figures_of(table)
        self.shown["Predation"] = table
        self.tables.predation = table
        notes = texts(notes_in(predation["share_taken"]))
        self.notes += [f"Predation: {text}" for text in notes if text not in self.notes]

    def add_cell_sums(self, groups: CellSums) -> None:
        sums = {
            name: pd.concat(map(self._summarised, _cell_sums(population, groups)))
            for name, population in self._scenarios.items()
        }
        table = pd.concat(sums, names=["scenario"])
        self.shown["Sensitivities to cells, summed"] = table
        self.files["sensitivities.csv"] = table.reset_index()
        self.summary["sensitivities"] = {name: figures_of(x) for name, x in sums.items()}

    def add_derived(self, derived: Mapping[str, str]) -> None:
        rows = []
        for name, arithmetic in derived.items():
            with within(f"derived.{name}"):
                rows.append(self._summarised(self.population.derived(arithmetic).rename(name)))
        table = pd.concat(rows)
        self.shown["Derived"] = table
        self.files["derived.csv"] = table.reset_index()
        self.summary["derived"] = figures_of(table)

    def text(self) -> str:
        """Give what the terminal shows."""
        blocks = [population_text(self.population, self._ci_prob)]
        blocks += [f"{name}\n{table_text(x.reset_index())}" for name, x in self.shown.items()]
        blocks += [f"Note: {note}" for note in self.notes[len(self.population.notes) :]]
        return "\n\n".join(blocks)


def _growth(population: Population, ci_prob: float) -> pd.Series:
    """Give the growth rate, and the share of its draws that are below 1 if it has several."""
    row = population.summary(ci_prob=ci_prob).loc["growth_rate"]
    draws = population.growth_rate.values
    chance = (draws < 1).mean() if len(draws) > 1 else float("nan")
    return pd.Series({**row.to_dict(), "chance_of_decline": chance})


def predation_table(predation: xr.Dataset, ci_prob: float) -> pd.DataFrame:
    """Summarise the result of `predation`."""
    named = {str(name): draws for name, draws in predation.drop_vars("predators").items()}
    for predator in predation["predator"].values:
        named[f"predators ({predator})"] = predation["predators"].sel(predator=predator)
    return pd.concat([summarise(x.rename(name), ci_prob=ci_prob) for name, x in named.items()])


def _cell_sums(population: Population, groups: CellSums) -> list[xr.DataArray]:
    long_run = matrix_model_of(population).long_run
    slopes = long_run.sensitivity("cells")
    sums = []
    for kind, cells in zip(("survival", "births"), long_run.filled_cells, strict=True):
        by_stage = (slopes * cells).sum("to")
        for name, stages in getattr(groups, kind).items():
            unknown = [stage for stage in stages if stage not in population.stages]
            if unknown:
                raise BayesdemogError(
                    f"there is no stage '{unknown[0]}'. {suggestion(unknown[0], population.stages)}"
                )
            total = by_stage.sel(stage=list(dict.fromkeys(stages))).sum("stage")
            sums.append(total.rename(f"{kind} {name}"))
    if not sums:
        raise BayesdemogError("give groups of stages under survival or births.")
    return sums


def check_figure_names(names: Collection[str]) -> None:
    """Refuse a name that `figures_of` gives to the interval of another."""
    for name in names:
        if f"{name}_interval" in names:
            raise BayesdemogError(
                f"'{name}_interval' is the name of the interval of '{name}'. Rename one."
            )


def _intervals(table: pd.DataFrame) -> dict[Any, list[float]]:
    return {name: [row["lower"], row["upper"]] for name, row in table.iterrows()}


def figures_of(table: pd.DataFrame) -> dict[str, Any]:
    """Give each estimate as a plain number, and its interval under a key of its own."""
    figures: dict[str, Any] = {}
    for name, limits in _intervals(table).items():
        figures |= {name: table["estimate"][name], f"{name}_interval": limits}
    return figures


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


def _final_figures(
    run: Projection, file: PopulationFile, counts: pd.Series | None
) -> list[xr.DataArray]:
    """Give the draws of the last numbers, and of what compares the run with counts."""
    assert file.projection
    figures = [x.isel(time=-1).rename(f"final_{x.name}") for x in (run.total, run.births)]
    if file.counts and counts is not None and isinstance(file.projection.years, tuple):
        figures.append(run.correlation(counts, file.counts.of))
    if file.projection.period:
        of = file.counts.of if file.counts else "total"
        figures += _in_period(run, file.projection.period, counts, of)
    return figures


def _runs(
    stated: Projections, scenarios: Mapping[str, Population], notes: list[str]
) -> dict[str, Projection]:
    """Project the chosen scenarios from one start. Add what to know of each to `notes`."""
    options = stated.model_dump(exclude={"years", "scenarios", "threshold", "period"})
    years: Any = stated.years
    if isinstance(years, tuple):
        years = range(years[0], years[1] + 1)
    if isinstance(stated.structure, str):
        options["structure"] = scenarios[stated.structure].stable_structure
    names = stated.scenarios or list(scenarios)
    start = None if set(names) == {STATED} else _start(scenarios[STATED], years, options)
    varying = [k for k, x in scenarios.items() if matrix_model_of(x).environment.yearly]
    runs = {}
    for name in names:
        population = scenarios[name]
        arguments: dict[str, Any] = options | {"seed": matrix_model_of(population).options.seed}
        if stated.environment and varying and name not in varying:
            arguments["environment"] = False
            notes.append(f"{name}: no rate varies by time, so it has no good or bad years.")
        if start is not None and set(start["stage"].values) == set(population.stages):
            is_matched = population.rates.sizes["draw"] % start.sizes["draw"] == 0
            numbers = start if is_matched else start.mean("draw")
            arguments |= {"structure": numbers, "total": None, "births": None}
        elif start is not None:
            notes.append(
                f"{name}: its stages are not those of the stated population, so its projection "
                "has a start of its own."
            )
        with nullcontext() if name == STATED else within(f"scenario '{name}'"):
            runs[name] = population.project(years, **arguments)
    return runs
