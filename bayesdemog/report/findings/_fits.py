"""The findings of a fit, of a set of models, and of a simulation study."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from bayesdemog.base import counted
from bayesdemog.model.abundance import Abundance
from bayesdemog.model.fit import Results
from bayesdemog.model.simulation import ABUNDANCE
from bayesdemog.quantities import percent
from bayesdemog.report.findings._effects import effect_sentences
from bayesdemog.report.findings._numbers import number_findings
from bayesdemog.report.findings._rates import rate_sentence
from bayesdemog.report.findings._spans import span_findings

_CLOSE = 2  # in standard errors after NUTS, and in units of an Akaike criterion
_UNIFORM_ABOVE = 0.01


def fit_findings(
    results: Results, abundance: Abundance | None, spans: pd.DataFrame | None
) -> list[str]:
    """Give numbers first, then the rates of the life cycle, then those of observation."""
    grammar = results.definition.grammar
    shares = results.variance_explained()
    steps = (*grammar.transition, *grammar.joining, *grammar.observation, *grammar.entry)
    order = dict.fromkeys(cell.parameter for step in steps for cell in step.cells)
    findings = number_findings(abundance) if abundance else []
    if spans is not None:
        findings += span_findings(spans)
    for name in order:
        if not name or not len(results.definition.rates_of(name).table):
            continue
        if name == "entry" and results.has_entry:  # its shares add up to a constant
            continue
        findings.append(rate_sentence(results, name))
        findings += effect_sentences(results, name, shares)
    return findings


def comparison_findings(table: pd.DataFrame, varied: Sequence[str]) -> list[str]:
    """Name the best model, and say whether it is clearly so."""

    def named(row: pd.Series) -> str:
        formulas = zip(varied, row.iloc[1:], strict=False)
        return "; ".join(f"{name} ~ {formula}" for name, formula in formulas)

    findings = [f"Of {counted(len(table), 'model')}, the best has {named(table.iloc[0])}."]
    if len(table) > 1:
        second = table.iloc[1]
        is_akaike = "minus2loglik" in table
        close = table["difference"] < _CLOSE * (1 if is_akaike else table["difference_se"])
        n_close = int(close.iloc[1:].sum())
        reach = "2 units" if is_akaike else "two standard errors"
        if n_close:
            others = counted(n_close, "other")
            choice = f"With {others} within {reach} of the best, the choice is open."
        else:
            choice = f"No other is within {reach} of the best."
        findings.append(
            f"The next has {named(second)}, and is worse by {second['difference']:.1f} "
            f"(se {second['difference_se']:.1f}). {choice}"
        )
    return [*findings, "What follows is about the best model."]


def study_findings(figures: Mapping[str, Any], rates: pd.DataFrame) -> list[str]:
    """Say how often the truth was found, and how precisely."""
    findings = [
        f"In {counted(figures['n_replicates'], 'simulated data set')}, {figures['coverage']:.1%} "
        f"of the {percent(figures['ci_prob'])} intervals held the true rate."
    ]
    for name, rows in rates[rates["parameter"] != ABUNDANCE].groupby("parameter", sort=False):
        worst = rows["bias"].iloc[rows["bias"].abs().fillna(0).argmax()]
        bias = "largest bias" if len(rows) > 1 else "bias"
        findings.append(
            f"The intervals of {name} were {rows['width'].mean():.3f} wide on average, and its "
            f"{bias} was {worst:+.3f}."
        )
    if (p := figures.get("uniformity_p")) is not None:
        findings.append(
            f"The truths' ranks among the draws are uniform, as they should be (p = {p:.2g})."
            if p > _UNIFORM_ABOVE
            else f"The truths' ranks among the draws are not uniform (p = {p:.1g}), so the "
            "intervals cannot be trusted. Raise draws and target_accept, and run it again."
        )
    return findings
