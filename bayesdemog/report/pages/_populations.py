"""The report of a matrix model."""

from collections.abc import Mapping, Sequence

import pandas as pd

from bayesdemog.base import counted, listing
from bayesdemog.model.fit import Results
from bayesdemog.population.matrix import Population
from bayesdemog.quantities import percent
from bayesdemog.report.findings import (
    PopulationTables,
    converged,
    of_fits,
    population_findings,
)
from bayesdemog.report.pages._methods import SOFTWARE, fit_sentences, model_sentences
from bayesdemog.report.pages._page import Block, Contents, ReportTable
from bayesdemog.report.panels import (
    Panel,
    elasticity_panel,
    growth_panel,
    intervals,
    points_caption,
    projection_panel,
)


def _with_interval(row: pd.Series, digits: int) -> str:
    if pd.isna(row["estimate"]):
        return "none"
    text = f"{row['estimate']:.{digits}f}"
    if row["lower"] < row["upper"]:
        text += f" ({row['lower']:.{digits}f} to {row['upper']:.{digits}f})"
    return text


def population_contents(
    population: Population, tables: PopulationTables, notes: Sequence[str],
    further: Mapping[str, pd.DataFrame], projected: Mapping[str, pd.DataFrame],
    counts: pd.Series | None, of: str, fits: Mapping[str, Results], failed: Mapping[str, int],
) -> Contents:  # fmt: skip
    """Report a population, beside its scenarios. The counts are `of` births or of the total."""
    rates = tables.rates
    panels = _growth_panels(population, tables)
    if projected:
        panels += [
            projection_panel(projected, kind, counts if kind == of else None)
            for kind in ("total", "births")
        ]
    if len(rates):
        panels.append(elasticity_panel(population, tables.ci_prob))
    stages = population.summary("stages", ci_prob=tables.ci_prob)
    slopes = rates.drop("value", errors="ignore")
    results: list[Block] = [
        _facts(tables),
        *notes,
        panels,
        *(ReportTable(caption, table.reset_index()) for caption, table in further.items()),
        ReportTable("Stable structure and reproductive value", stages.reset_index(), folded=True),
        ReportTable("Sensitivities and elasticities", slopes.reset_index(), folded=True),
    ]
    matrix = population.matrix.mean("draw").to_pandas()
    cells = matrix.T.stack().loc[lambda x: x != 0].rename_axis(["from", "to"])
    checks = [{"fit": name, **x.statistics} for name, x in fits.items()]
    shown = ["fit", "max_r_hat", "min_ess_bulk", "divergences", "minus2loglik", "n_parameters"]
    return Contents(
        findings=population_findings(tables),
        assurances=[*dict.fromkeys(map(converged, fits.values())), of_fits(failed)],
        results=results,
        data=_data(fits, counts, of),
        model=[
            f"{counted(len(population.stages), 'stage')}: {listing(population.stages, 60)}.",
            ReportTable("Vital rates", rates.loc["value"].reset_index() if len(rates) else rates),
            ReportTable("The mean matrix", cells.reset_index(name="value"), folded=True),
        ],
        checks=[ReportTable("The fits", pd.DataFrame(checks).filter(shown))],
        methods=_methods(population, tables, fits),
        ci_prob=tables.ci_prob,
    )


def _facts(tables: PopulationTables) -> dict[str, str]:
    summary = tables.summary
    step = tables.step
    length = f"{step.period}s" if step.count == 1 else f"steps of {step.name}"
    return {
        f"Growth rate λ per {step.name}": _with_interval(summary.loc["growth_rate"], 4),
        f"Generation time in {length}": _with_interval(summary.loc["generation_time"], 1),
        "Net reproductive rate": _with_interval(summary.loc["net_reproductive_rate"], 3),
    }


def _growth_panels(population: Population, tables: PopulationTables) -> list[Panel]:
    panels = []
    if population.growth_rate.sizes["draw"] > 1:
        panels.append(growth_panel(population))
    if len(tables.growth) > 1:
        caption = (
            "The growth rate under each scenario; the upright line is no change. "
            f"{points_caption(tables.ci_prob)}"
        )
        names = list(tables.growth.index)
        axis = f"growth rate λ per {tables.step.name}"
        panels.append(intervals("Scenarios", caption, names, tables.growth, axis, 1))
    return panels


def _data(fits: Mapping[str, Results], counts: pd.Series | None, of: str) -> list[Block]:
    blocks: list[Block] = [
        f"The fit '{name}' is of {counted(x.definition.records.n_animals, 'animal')} on "
        f"{x.definition.records.n_occasions} occasions. Its own folder has its report, with its "
        "priors and checks."
        for name, x in fits.items()
    ]
    if counts is not None:
        rows = counts.rename_axis("year").reset_index(name=of)
        blocks.append(ReportTable("Counts, times any share", rows, folded=True))
    return blocks or ["The rates are stated in the file, and no data were read."]


def _methods(population: Population, tables: PopulationTables, fits: Mapping[str, Results]) -> str:
    sentences = []
    for results in fits.values():
        sentences.append(model_sentences(results.definition))
        # This page has the population's intervals. A fit's own are in its own report.
        sentences.append(fit_sentences(results, with_intervals=False))
    sentences.append(
        "We built a density-independent matrix model with "
        f"{counted(len(population.stages), 'stage')} and steps of {tables.step.duration(1)}, and "
        "took its dominant eigenvalue as the growth rate, with the elasticity of that to each "
        "vital rate."
    )
    n_draws = population.growth_rate.sizes["draw"]
    if n_draws > 1:
        sentences.append(
            f"We repeated this for {n_draws:,} draws of the vital rates, keeping rates from one "
            "fit together, and report the value at the mean rates with the equal-tailed "
            f"{percent(tables.ci_prob)} interval of the draws."
        )
    if tables.ends:
        sentences.append("Of the projections we report the median.")
    return " ".join([*sentences, SOFTWARE])
