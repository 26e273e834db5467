"""The report of the two-sex model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from bayesdemog.population.two_sex import (
    TwoSex,
    TwoSexFit,
    TwoSexPosterior,
    parameters_of,
    two_sex_results_of,
)
from bayesdemog.quantities import CI_PROB, percent
from bayesdemog.report.findings import sampled, two_sex_findings
from bayesdemog.report.pages._chains import chain_blocks
from bayesdemog.report.pages._methods import SOFTWARE
from bayesdemog.report.pages._page import Block, Contents, ReportTable
from bayesdemog.report.panels import lines_panel

_PRIORS = (
    "Priors: growth rate LogNormal(0, 0.2); survivals uniform below it; any -1 / exponent "
    "Uniform(0, 1); expansion LogNormal(1, 1); Jeffreys's for the variances."
)
_UNCHECKED = "The fit was not checked against the counts."


def two_sex_contents(
    models: Mapping[str, TwoSex],
    projections: Mapping[str, pd.DataFrame],
    fit: TwoSexFit | None,
    ci_prob: float = CI_PROB,
) -> Contents:
    """Report the equilibrium of the first of `models`, the others, and any fit."""
    stated = parameters_of(next(iter(models.values())))
    estimates = None if fit is None else fit.summary(ci_prob=ci_prob)
    methods = (
        "We used a stage-structured model of both sexes, in which births follow the "
        f"'{stated.mating}' mating function of the adult females and of the males times their "
        "harem size."
    )
    contents = Contents(
        findings=two_sex_findings(models, estimates, ci_prob),
        results=_at_stated_values(models, projections),
        data=["The parameters are stated in the file, and no data were read."],
        model=[_flat(stated.model_dump())],
        methods=f"{methods} {SOFTWARE}",
        ci_prob=ci_prob,
    )
    if fit is None or estimates is None:
        return contents

    results = two_sex_results_of(fit)
    counts = results.counts
    methods += f" We fitted it to {len(counts)} years of counts, each predicted from earlier ones,"
    caption = "The counts that the model was fitted to."
    shown = estimates.drop(columns=["r_hat", "ess_bulk"], errors="ignore").reset_index()
    contents = replace(
        contents,
        results=[*contents.results, ReportTable("Fitted to the counts", shown)],
        data=[
            [lines_panel("Counts", caption, counts, "animals")],
            ReportTable("Counts", counts.reset_index(), folded=True),
        ],
    )
    if not isinstance(results, TwoSexPosterior):
        methods += f" by maximum likelihood, and report {percent(ci_prob)} profile intervals."
        return replace(contents, assurances=[_UNCHECKED], methods=f"{methods} {SOFTWARE}")
    methods += (
        f" by NUTS, and report posterior medians and equal-tailed {percent(ci_prob)} intervals."
    )
    figures = {
        "Largest R-hat": results.statistics["max_r_hat"],
        "Smallest bulk ESS": round(results.statistics["min_ess_bulk"], 0),
        "Divergences": results.statistics["divergences"],
    }
    return replace(
        contents,
        assurances=[sampled(results.statistics), _UNCHECKED],
        model=[*contents.model, _PRIORS],
        checks=[figures, *chain_blocks(results)],
        methods=f"{methods} {SOFTWARE}",
    )


def _at_stated_values(
    models: Mapping[str, TwoSex], projections: Mapping[str, pd.DataFrame]
) -> list[Block]:
    rows = [
        (name, f"{model.growth_rate:.4f}", model.critical_harem_size, model.sex_ratio)
        for name, model in models.items()
    ]
    columns = ["scenario", "growth rate", "critical harem size", "adult sex ratio"]
    blocks: list[Block] = [
        ReportTable("At the stated parameters", pd.DataFrame(rows, columns=columns))
    ]
    if projections:
        pups = pd.DataFrame({name: table["pups"] for name, table in projections.items()})
        caption = "The pups born each year under each scenario, at the stated parameters."
        blocks.append([lines_panel("Projected pups", caption, pups, "pups")])
    return blocks


def _flat(table: Mapping[str, Any]) -> dict[str, Any]:
    """Spell the parameters of each sex as "females: survival"."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, Mapping):
            flat |= {f"{key}: {name}": x for name, x in value.items()}
        else:
            flat[key] = value
    return flat
