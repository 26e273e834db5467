"""The report of an integrated model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesdemog.assess.checking import VERDICT_DRAWS, judge
from bayesdemog.population.integrated.joint import Joint
from bayesdemog.population.integrated.results import (
    UNEXPLAINED,
    CountsPosterior,
    JointPosterior,
    by_draw,
)
from bayesdemog.quantities import summarise
from bayesdemog.report.findings import (
    Outlook,
    driver_findings,
    integrated_findings,
    outlook_finding,
    sampled,
)
from bayesdemog.report.pages._chains import chain_blocks
from bayesdemog.report.pages._fits import fit_contents
from bayesdemog.report.pages._methods import SOFTWARE, fit_sentences, model_sentences
from bayesdemog.report.pages._page import Block, Contents, ReportTable
from bayesdemog.report.panels import Panel, ltre_panel, numbers_panel, yearly_panel

_Fit = JointPosterior | CountsPosterior
_MOST_DRIVERS = 3
_LEAST_SHARE = 0.005


class IntegratedTables(NamedTuple):
    """The tables of an integrated analysis, each with `estimate`, `lower` and `upper`."""

    headline: pd.DataFrame
    numbers: pd.DataFrame
    growth: pd.DataFrame
    ltre: pd.DataFrame | None
    forecast: pd.DataFrame | None
    outlooks: Sequence[Outlook]
    notes: Sequence[str]

    @property
    def facts(self) -> dict[str, str]:
        """The headline, in words."""
        facts = {}
        for name, (estimate, _, lower, upper) in self.headline.iterrows():
            digits = 0 if estimate > 20 else 1 if estimate > 3 else 3
            text = f"{estimate:,.{digits}f} ({lower:,.{digits}f} to {upper:,.{digits}f})"
            facts[str(name).replace("_", " ").capitalize()] = text
        return facts


def integrated_contents(
    fit: _Fit, tables: IntegratedTables, remarks: Sequence[str], hashes: Mapping[str, str]
) -> Contents:
    """Open with the counts, the numbers and the forecast; then say what drove the change."""
    counts = pd.Series(fit.counts.values, fit.counts.years.rename("year"), name="count")
    panels = [numbers_panel(fit, tables.forecast)]
    if tables.ltre is not None:
        panels.append(ltre_panel(tables.ltre, fit.ci_prob))
    parts, priors = (fit.joint if isinstance(fit, JointPosterior) else fit.walk).described()
    population = Contents(
        findings=[
            *integrated_findings(tables.headline, fit.subject, fit.counts.years[-1], fit.ci_prob),
            *map(outlook_finding, tables.outlooks),
            *_drivers(tables.ltre),
        ],
        results=[panels, tables.facts, *tables.notes, _by_year(fit, tables), *_tables(fit, tables)],
        data=[ReportTable("Counts", counts.dropna().reset_index(), folded=True)],
        model=[ReportTable("The population", parts), ReportTable("Its priors", priors)],
        inputs=hashes,
        ci_prob=fit.ci_prob,
    )
    if isinstance(fit, CountsPosterior):
        return _of_counts_alone(fit, population)
    return _with_histories(fit, population, tables, remarks)


def _of_counts_alone(fit: CountsPosterior, population: Contents) -> Contents:
    checks = fit.further_checks(VERDICT_DRAWS, np.random.default_rng(0))
    judgement = judge(checks, fit.remedies)
    figures = {key.replace("_", " "): x for key, x in fit.statistics.items()}
    table = ReportTable("Checks of the population", judgement.table.reset_index())
    return replace(
        population,
        assurances=[sampled(fit.statistics)],
        judgement=judgement,
        checks=[figures, *chain_blocks(fit), table],
        methods=_counts_methods(fit),
    )


def _with_histories(
    results: JointPosterior, population: Contents, tables: IntegratedTables, remarks: Sequence[str]
) -> Contents:
    """Put the population before the report of the histories, whose checks judge all the data."""
    histories = fit_contents(results, remarks, "", remedies=results.remedies)
    broods = []
    for name, table in results.joint.broods.items():
        years = results.definition.records.occasions[table["time"].astype(int)]
        broods.append(ReportTable(f"Broods for the {name}", table.assign(time=years), folded=True))
    methods = [
        model_sentences(results.definition),
        _joint_sentences(results.joint),
        "The priors were as listed above.",
        fit_sentences(results),
        *_derived_sentences(tables),
        SOFTWARE,
    ]
    return replace(
        histories,
        findings=[*population.findings, *histories.findings[1:]],
        results=[*population.results, *histories.results],
        data=[*histories.data, *population.data, *broods],
        model=[*population.model, *histories.model],
        methods=" ".join(methods),
        inputs=population.inputs,
    )


def _drivers(ltre: pd.DataFrame | None) -> list[str]:
    if ltre is None or ltre["share"].isna().any():
        return []
    largest = ltre["share"].drop(UNEXPLAINED).nlargest(_MOST_DRIVERS)
    return driver_findings(largest[largest >= _LEAST_SHARE], ltre["share"][UNEXPLAINED])


def _by_year(fit: _Fit, tables: IntegratedTables) -> list[Panel]:
    axis = "next total / this total"
    panels = [yearly_panel("Realised growth", {"": tables.growth}, axis, 1, fit.ci_prob)]
    if isinstance(fit, CountsPosterior):
        return panels
    stages = {str(k): x.droplevel("stage") for k, x in tables.numbers.groupby("stage", sort=False)}
    if len(stages) > 1:
        panels.append(yearly_panel("Numbers by stage", stages, "animals", ci_prob=fit.ci_prob))
    for name in fit.joint.formulas:
        rates = by_draw(fit.labelled_rates(name))
        if "time" not in rates.dims:
            continue
        by_age = {"": rates}
        if "age" in rates.dims:
            by_age = {f"from age {age}": rates.sel(age=age) for age in rates["age"].values}
        figures = {key: summarise(x, ci_prob=fit.ci_prob) for key, x in by_age.items()}
        title = name[0].upper() + name[1:]
        panels.append(yearly_panel(title, figures, "expected value", ci_prob=fit.ci_prob))
    return panels


def _tables(fit: _Fit, tables: IntegratedTables) -> list[Block]:
    folded = {}
    if tables.ltre is not None:
        parts = 1e4 * tables.ltre.drop(columns="share")
        folded["Parts of the variance of growth, times 10,000"] = parts
    folded[f"Numbers of {fit.subject}"] = tables.numbers
    folded["Realised growth, by the year that is left"] = tables.growth
    if tables.forecast is not None:
        caption = f"Forecast: total is of {fit.subject}"
        if fit.counted_subject != fit.subject:
            caption += f", and counted of {fit.counted_subject}"
        forecast = tables.forecast.rename(columns={"estimate": "mean"})
        folded[caption] = forecast[["median", "lower", "upper", "mean", "sd"]]
    return [
        ReportTable(
            "Coefficients of the population; slopes are on the log scale", fit.population_table
        ),
        *(ReportTable(caption, table.reset_index(), True) for caption, table in folded.items()),
    ]


def _joint_sentences(joint: Joint) -> str:
    parts = dict(joint.described()[0].to_numpy())
    rates = "; ".join(f"{k}: {x}" for k, x in parts.items() if k not in ("stages", "counts"))
    births = "single young" if joint.statement.single_young else "Poisson births"
    sentences = [
        f"We joined this to {joint.census.is_counted.sum()} yearly counts {parts['counts']}, in an "
        "integrated population model with a census before breeding and the stages "
        f"{parts['stages']} ({rates}). Each stage's number was a gamma variable with the mean and "
        f"variance that binomial fates and {births} give it, without the covariances between fates."
    ]
    if joint.has_fidelity and joint.is_local:
        sentences.append("Survivors that left the study area for good were lost to the population.")
    if joint.fed_back:
        sentences.append("Density was the true total of the counted stages.")
    if joint.broods:
        sentences.append("The young in broods were Poisson.")
    if joint.immigration:
        sentences.append("Immigrants had the mean and variance of a Poisson number.")
    return " ".join([*sentences, "The data sets were taken as independent."])


def _derived_sentences(tables: IntegratedTables) -> list[str]:
    sentences = []
    if tables.ltre is not None:
        sentences.append(
            "We divided the variance of realised growth by a transient life table response "
            "experiment (Koons et al. 2016)."
        )
    if tables.forecast is not None:
        sentences.append(
            "We forecast whole animals from each draw's last numbers, and report the median."
        )
    return sentences


def _counts_methods(fit: CountsPosterior) -> str:
    return (
        f"We fitted a state-space model to {fit.counts.is_counted.sum()} yearly counts. The "
        "logarithm of the true number took a random walk with drift r, and the counts had a "
        "lognormal error. The true numbers were integrated out exactly, and drawn afterwards by "
        f"Kalman filtering and backward sampling. {fit_sentences(fit)} {SOFTWARE}"
    )
