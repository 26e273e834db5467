"""The report of an integrated model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from bayesdemog.base import label_text, listing
from bayesdemog.population.integrated.joint import Joint
from bayesdemog.population.integrated.results import (
    UNEXPLAINED,
    JointPosterior,
    WalkPosterior,
    by_draw,
)
from bayesdemog.quantities import summarise
from bayesdemog.report.findings import checked, failed_check, integrated_findings, sampled
from bayesdemog.report.pages._fits import fit_contents
from bayesdemog.report.pages._methods import SOFTWARE, fit_sentences, model_sentences
from bayesdemog.report.pages._page import Block, Contents, Table
from bayesdemog.report.panels import Panel, ltre_panel, numbers_panel, yearly_panel


class IntegratedTables(NamedTuple):
    """The tables of an integrated analysis, each with `estimate`, `lower` and `upper`."""

    headline: pd.DataFrame
    numbers: pd.DataFrame
    growth: pd.DataFrame
    ltre: pd.DataFrame | None
    forecast: pd.DataFrame | None
    risk: pd.Series | None  # of having fallen to the threshold, which is its name
    checks: pd.DataFrame
    notes: Sequence[str]

    @property
    def facts(self) -> dict[str, str]:
        """The headline and the risk, in words."""
        facts = {}
        for name, (estimate, _, lower, upper) in self.headline.iterrows():
            digits = 0 if estimate > 20 else 1 if estimate > 3 else 3
            text = f"{estimate:,.{digits}f} ({lower:,.{digits}f} to {upper:,.{digits}f})"
            facts[str(name).replace("_", " ").capitalize()] = text
        if (risk := self.risk) is not None:
            event = f"falling to {risk.name:g} or fewer" if risk.name else "dying out"
            facts[f"Chance of {event} by {label_text(risk.index[-1])}"] = f"{risk.iloc[-1]:.1%}"
        return facts


def integrated_contents(
    fit: JointPosterior | WalkPosterior, found: IntegratedTables, remarks: Sequence[str],
    hashes: Mapping[str, str],
) -> Contents:  # fmt: skip
    """Open with the counts, the numbers and the forecast; then say what drove the change."""
    counts = pd.Series(fit.counts.values, fit.counts.years.rename("year"), name="count")
    panels = [numbers_panel(fit, found.forecast)]
    panels += [] if found.ltre is None else [ltre_panel(found.ltre)]
    results: list[Block] = [panels, found.facts, *found.notes]
    results += [_by_year(fit, found), *_tables(fit, found)]
    data: list[Block] = [Table("Counts", counts.dropna().reset_index(), folded=True)]
    parts, priors = (fit.joint if isinstance(fit, JointPosterior) else fit.walk).described()
    model: list[Block] = [Table("The population", parts), Table("Its priors", priors)]
    checks: list[Block] = [Table("Checks of the population", found.checks.reset_index())]
    failed = [failed_check(x) for x in found.checks["flag"] if x]
    findings = integrated_findings(found.headline, fit.counts.years[-1], found.forecast)
    findings += [f"{key}: {x}." for key, x in found.facts.items() if key.startswith("Chance")]
    findings += _drivers(found)
    if isinstance(fit, WalkPosterior):
        figures = {key.replace("_", " "): x for key, x in fit.statistics.items()}
        return Contents(
            findings=findings,
            assurances=[sampled(fit.statistics), checked(len(found.checks), len(failed))],
            failed_checks=failed,
            results=results,
            data=data,
            model=model,
            checks=[figures, *checks],
            methods=_walk_methods(fit),
            inputs=hashes,
        )
    own = fit_contents(fit, remarks, "")
    for name, table in fit.joint.broods.items():
        years = fit.model.histories.occasions[table["time"].astype(int)]
        data.append(Table(f"Broods for the {name}", table.assign(time=years), folded=True))
    failed = list(dict.fromkeys([*failed, *own.failed_checks]))
    misfit = f"The model fails {len(failed)} of its checks against the data."
    return replace(
        own,
        assurances=own.assurances
        if failed == list(own.failed_checks)
        else [own.assurances[0], misfit],
        findings=[*findings, *own.findings[1:]],
        failed_checks=failed,
        results=[*results, *own.results],
        data=[*own.data, *data],
        model=[*model, *own.model],
        checks=[*own.checks, *checks],
        methods=f"{model_sentences(fit.model)} {_joint_sentences(fit.joint)} The priors were as "
        f"listed above. {fit_sentences(fit)} {SOFTWARE}",
        inputs=hashes,
    )


def _drivers(found: IntegratedTables) -> list[str]:
    if found.ltre is None or not (whole := found.ltre["estimate"].sum()) > 0:
        return []
    shares = found.ltre["estimate"] / whole
    largest = shares.drop(UNEXPLAINED).nlargest(3).loc[lambda x: x >= 0.005]
    named = listing(f"{x:.0%} for {name}" for name, x in largest.items())
    return [
        f"The largest shares of the variance of growth between years are {named}. Another "
        f"{shares[UNEXPLAINED]:.0%} is unexplained, which is mostly the chance fates of animals."
    ]


def _by_year(fit: JointPosterior | WalkPosterior, found: IntegratedTables) -> list[Panel]:
    panels = [yearly_panel("Realised growth", {"": found.growth}, "next total / this total", 1)]
    stages = {str(k): x.droplevel("stage") for k, x in found.numbers.groupby("stage", sort=False)}
    panels += [yearly_panel("Numbers by stage", stages, "animals")] * (len(stages) > 1)
    for name in fit.joint.formulas if isinstance(fit, JointPosterior) else ():
        rates = by_draw(fit.labelled_rates(name))  # type: ignore[union-attr]
        if "time" in rates.dims:
            by_age = {
                f"from age {x}": rates.sel(age=x)
                for x in rates.coords.get("age", pd.Series()).values
            }
            tables = {key: summarise(x) for key, x in (by_age or {"": rates}).items()}
            panels.append(yearly_panel(name[0].upper() + name[1:], tables, "expected value"))
    return panels


def _tables(fit: JointPosterior | WalkPosterior, found: IntegratedTables) -> list[Block]:
    coefficients = fit.population_table
    blocks: list[Block] = [
        Table("Coefficients of the population; slopes are on the log scale", coefficients)
    ]
    tables = {
        "Parts of the variance of growth, times 10,000": None
        if found.ltre is None
        else 1e4 * found.ltre,
        "Numbers just before the young are born": found.numbers,
        "Realised growth, by the year that is left": found.growth,
        "Forecast": found.forecast,
    }
    return blocks + [Table(k, x.reset_index(), True) for k, x in tables.items() if x is not None]


def _joint_sentences(joint: Joint) -> str:
    parts = dict(joint.described()[0].to_numpy())
    rates = "; ".join(f"{k}: {x}" for k, x in parts.items() if k not in ("stages", "counts"))
    return (
        f"We joined this to {joint.census.is_counted.sum()} yearly counts {parts['counts']}, in an "
        f"integrated population model with a census before breeding and the stages "
        f"{parts['stages']} ({rates}). Each stage's number was a gamma variable with the mean and "
        "variance that binomial fates and "
        f"{'single young' if joint.statement.single_young else 'Poisson births'} give it, without "
        "the covariances between fates. Any young in broods and any immigrants were Poisson, and "
        "the data sets were taken as independent. We divided the variance of realised growth by a "
        "transient life table response experiment (Koons et al. 2016)."
    )


def _walk_methods(fit: WalkPosterior) -> str:
    return (
        f"We fitted a state-space model to {fit.counts.is_counted.sum()} yearly counts. The "
        "logarithm of the true number took a random walk with drift r, and the counts had a "
        "lognormal error. The true numbers were integrated out exactly, and drawn afterwards by "
        f"Kalman filtering and backward sampling. {fit_sentences(fit)} {SOFTWARE}"  # type: ignore[arg-type]
    )
