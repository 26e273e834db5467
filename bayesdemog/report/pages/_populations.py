"""The reports of matrix and two-sex models."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from bayesdemog.base import listing
from bayesdemog.model.fit import Results
from bayesdemog.population.matrix import Population
from bayesdemog.population.two_sex import TwoSex, TwoSexFit, parameters_of
from bayesdemog.report.findings import (
    converged,
    of_fits,
    population_findings,
    sampled,
    two_sex_findings,
)
from bayesdemog.report.pages._methods import SOFTWARE, fit_sentences, model_sentences
from bayesdemog.report.pages._page import Block, Contents, Table
from bayesdemog.report.panels import (
    POINTS,
    elasticity_panel,
    growth_panel,
    intervals,
    lines_panel,
    projection_panel,
)


def _with_interval(row: pd.Series, digits: int) -> str:
    limits = f" ({row['lower']:.{digits}f} to {row['upper']:.{digits}f})"
    return f"{row['estimate']:.{digits}f}" + limits * bool(row["lower"] < row["upper"])


def population_contents(
    scenarios: Mapping[str, Population], notes: Sequence[str], tables: Mapping[str, pd.DataFrame],
    projected: Mapping[str, pd.DataFrame], counts: pd.Series | None, counted: str,
    fits: Mapping[str, Results], failed: Mapping[str, int],
) -> Contents:  # fmt: skip
    """Report the first of `scenarios`, beside the others. `tables` are further results."""
    population = next(iter(scenarios.values()))
    summary, rates, n = (
        population.summary(),
        population.summary("rates"),
        population.growth_rate.sizes["draw"],
    )
    panels = [growth_panel(population)] if n > 1 else []
    if len(scenarios) > 1:
        growths = pd.DataFrame([x.summary().loc["growth_rate"] for x in scenarios.values()])
        caption = f"The growth rate under each scenario; the upright line is no change. {POINTS}"
        panels.append(intervals("Scenarios", caption, list(scenarios), growths, "growth rate λ", 1))
    for of in ("total", "births") if projected else ():
        panels.append(projection_panel(projected, of, counts if of == counted else None))
    panels += [elasticity_panel(population)] if len(rates) else []
    facts = {
        "Growth rate λ": _with_interval(summary.loc["growth_rate"], 4),
        "Generation time": _with_interval(summary.loc["generation_time"], 1),
        "Net reproductive rate": _with_interval(summary.loc["net_reproductive_rate"], 3),
    }
    results: list[Block] = [facts, *notes, panels]
    results += [Table(caption, table.reset_index()) for caption, table in tables.items()]
    results.append(
        Table(
            "Stable structure and reproductive value",
            population.summary("stages").reset_index(),
            True,
        )
    )
    results.append(
        Table(
            "Sensitivities and elasticities",
            rates.drop("value", errors="ignore").reset_index(),
            True,
        )
    )

    data: list[Block] = [
        f"The fit '{name}' is of {x.model.histories.n_animals:,} animals on "
        f"{x.model.histories.n_occasions} occasions. Its own folder has its report, with its "
        "priors and checks."
        for name, x in fits.items()
    ]
    if counts is not None:
        data.append(
            Table(
                "Counts, times any share",
                counts.rename_axis("year").reset_index(name=counted),
                True,
            )
        )
    matrix = population.matrix.mean("draw").to_pandas()
    cells = matrix.T.stack().loc[lambda x: x != 0].rename_axis(["from", "to"])
    checks = [{"fit": name, **x.statistics} for name, x in fits.items()]
    shown = ["fit", "max_r_hat", "min_ess_bulk", "divergences", "minus2loglik", "n_parameters"]
    uncertainty = (
        f" We repeated this for {n:,} draws of the vital rates, keeping rates from one fit "
        "together, and report the value at the mean rates with the equal-tailed 95% interval of "
        "the draws."
    )
    return Contents(
        findings=population_findings(scenarios, tables),
        assurances=[
            *dict.fromkeys(map(converged, fits.values())),
            of_fits(failed),
        ],
        results=results,
        data=data or ["The rates are stated in the file, and no data were read."],
        model=[
            f"{len(population.stages)} stages: {listing(population.stages, 60)}.",
            Table("Vital rates", rates.loc["value"].reset_index() if len(rates) else rates),
            Table("The mean matrix", cells.reset_index(name="value"), folded=True),
        ],
        checks=[Table("The fits", pd.DataFrame(checks).filter(shown))],
        methods="".join(f"{model_sentences(x.model)} {fit_sentences(x)} " for x in fits.values())
        + f"We built a density-independent matrix model with {len(population.stages)} stages, and "
        "took its dominant eigenvalue as the growth rate, with the elasticity of that to each "
        f"vital rate.{uncertainty * (n > 1)} {SOFTWARE}",
    )


def _flat(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, x in table.items():
        flat |= _flat(x, f"{key}: ") if isinstance(x, Mapping) else {prefix + key: x}
    return flat


def two_sex_contents(
    models: Mapping[str, TwoSex], projections: Mapping[str, pd.DataFrame],
    counts: pd.DataFrame | None, fit: TwoSexFit | None,
) -> Contents:  # fmt: skip
    """Report the equilibrium of the first of `models`, the others, and any fit."""
    model = next(iter(models.values()))
    rows = [
        (name, f"{x.growth_rate:.4f}", x.critical_harem_size, x.sex_ratio)
        for name, x in models.items()
    ]
    columns = ["scenario", "growth rate", "critical harem size", "adult sex ratio"]
    results: list[Block] = [Table("At the stated parameters", pd.DataFrame(rows, columns=columns))]
    if projections:
        pups = pd.DataFrame({name: x["pups"] for name, x in projections.items()})
        caption = "The pups born each year under each scenario, at the stated parameters."
        results.append([lines_panel("Projected pups", caption, pups, "pups")])
    methods = (
        "We used a stage-structured model of both sexes, in which births follow the "
        f"'{parameters_of(model).mating}' mating function of the adult females and of the males "
        "times their harem size."
    )
    data: list[Block] = ["The parameters are stated in the file, and no data were read."]
    checks: list[Block] = []
    assurances = []
    if fit and counts is not None:
        table = fit.table.round({"ess_bulk": 0}).reset_index()
        results.append(
            Table(
                "Fitted to the counts", table.drop(columns=["r_hat", "ess_bulk"], errors="ignore")
            )
        )
        data = [
            [lines_panel("Counts", "The counts that the model was fitted to.", counts, "animals")],
            Table("Counts", counts.reset_index(), True),
        ]
        methods += (
            f" We fitted it to {len(counts)} years of counts, each predicted from earlier ones, by "
        )
        if fit.draws is None:
            methods += "maximum likelihood, and report 95% profile intervals."
        else:
            methods += "NUTS, and report posterior medians and equal-tailed 95% intervals."
            r_hat, ess = table["r_hat"].max(), table["ess_bulk"].min()
            checks = [{"Largest R-hat": r_hat, "Smallest bulk ESS": ess}]
            assurances = [sampled({"max_r_hat": r_hat if r_hat > 0 else None, "min_ess_bulk": ess})]
    priors = (
        "Priors: growth rate LogNormal(0, 0.2); survivals uniform below it; -1 / exponent "
        "Uniform(0, 1); expansion LogNormal(1, 1); Jeffreys's for the variances."
    )
    return Contents(
        findings=two_sex_findings(models, fit),
        assurances=assurances,
        results=results,
        data=data,
        model=[_flat(parameters_of(model).model_dump()), priors * bool(checks)],
        checks=checks,
        methods=f"{methods} {SOFTWARE}",
    )
