"""The reports of a fit, of a set of models, and of a simulation study."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from bayesdemog.assess.checking import (
    FALSE_ALARMS,
    VERDICT_DRAWS,
    Remedies,
    Verdict,
    classical_tests,
    judge_fit,
)
from bayesdemog.assess.spans import Span, span_table
from bayesdemog.base import BayesdemogError, counted, label_text, listing
from bayesdemog.data.fates import KNOWN_FATE, NEST
from bayesdemog.data.histories import Records, describe, facts_by_name
from bayesdemog.families.grammar import descriptions_of, glossary
from bayesdemog.model.abundance import Counting
from bayesdemog.model.definition import Definition
from bayesdemog.model.fit import Results
from bayesdemog.quantities import percent
from bayesdemog.report.findings import (
    comparison_findings,
    converged,
    fit_findings,
    intervals,
    study_findings,
)
from bayesdemog.report.pages._abundance import abundance_blocks, abundance_sentences
from bayesdemog.report.pages._chains import chain_blocks
from bayesdemog.report.pages._methods import SOFTWARE, data_words, fit_sentences, model_sentences
from bayesdemog.report.pages._page import Block, Contents, ReportTable
from bayesdemog.report.pages._terms import scale_of
from bayesdemog.report.panels import (
    check_panels,
    comparison_panel,
    curve_panel,
    curved_along,
    rank_panel,
    rate_panels,
    recovery_panels,
    state_panel,
    survivorship_panel,
)

_MOST_IN_ONE_TABLE = 30
_MOST_CURVES = 6
_WIDEST_M_ARRAY = 40
_CRITERIA = {
    "aic": "AIC",
    "aicc": "AICc",
    "qaic": "QAIC",
    "qaicc": "QAICc",
    "elpd_loo": "leave-one-out cross-validation (PSIS-LOO)",
    "elpd_waic": "WAIC",
    "dic": "DIC",
}
_SEARCHES = {
    "all": "all combinations of alternative formulas for {}",
    "stepwise": "the best of the alternative formulas for {} in turn",
    "together": "stated combinations of alternative formulas for {}",
}
_NAMES = {
    "minus2loglik": "-2 ln L",
    "n_parameters": "Estimable parameters",
    "aic": "AIC",
    "max_r_hat": "Largest R-hat (1.01 or less is good)",
    "min_ess_bulk": "Smallest bulk ESS (400 or more is good)",
    "divergences": "Divergences (none is good)",
    "sampling_seconds": "Seconds of sampling",
}


def _data(records: Records, remarks: Sequence[str]) -> list[Block]:
    blocks: list[Block] = [facts_by_name(describe(records)), *remarks]
    if records.n_occasions <= _WIDEST_M_ARRAY and records.kind not in (KNOWN_FATE, NEST):
        table = records.m_array().rename(columns=label_text).astype("Int64")
        caption = "Releases, by the occasion on which they were next seen"
        blocks.append(ReportTable(caption, table.where(table > 0).reset_index(), folded=True))
    return blocks


def _scale(definition: Definition) -> str:
    ratios = [name for name, rates in definition.likelihood.rates.items() if rates.is_ratio]
    return scale_of(definition) + "".join(f", and for {name} on the logarithm" for name in ratios)


def _model(definition: Definition, with_priors: bool) -> list[Block]:
    formulas, priors = definition.described()
    labels = glossary(definition.grammar)
    return [
        *(
            ReportTable(kind.capitalize(), table)
            for kind, table in labels.items()
            if table["meaning"].any()
        ),
        ReportTable(f"Formulas, on {_scale(definition)}", formulas),
        ReportTable("Priors", priors) if with_priors else "",
        [state_panel(definition.grammar)],
    ]


def _rates(results: Results) -> list[Block]:
    summary = results.summary
    parameters = list(summary["parameter"].unique())
    declared = [name for name in parameters if name not in results.definition.replaced]
    curves = [(name, x) for name in declared for x in curved_along(results, name)][:_MOST_CURVES]
    flagged = summary["note"][summary["note"] != ""].value_counts()
    notes = listing(f"{n:,} marked '{note}'" for note, n in flagged.items())
    tables = [ReportTable("Rates", summary)]
    if len(summary) > _MOST_IN_ONE_TABLE:
        parts = {x: results.rows_of(x).drop(columns="parameter") for x in parameters}
        tables = [ReportTable(name, x, folded=True) for name, x in parts.items()]
    coefficients = results.coefficient_table()
    has_slopes = any(x.is_numeric or x.is_random for x in results.definition.likelihood.terms)
    opening = (
        f"The model has {counted(len(summary), 'estimated rate')}. A rate such as survival is "
        "labelled by the occasion on which its interval starts."
    )
    if len(flagged):
        opening += f" The data do not settle some rates ({notes})."
    return [
        opening,
        rate_panels(results, parameters) + [curve_panel(results, *pair) for pair in curves],
        ReportTable(
            "Share of the yearly variance that covariates explain", results.variance_explained()
        ),
        *tables,
        ReportTable(
            f"Coefficients, on {_scale(results.definition)}",
            coefficients,
            folded=not has_slopes or len(coefficients) > 15,
        ),
        ReportTable("Missing covariates, as estimated", results.imputed(), folded=True),
    ]


def _figures(results: Results) -> list[Block]:
    facts = {_NAMES[key]: x for key, x in results.headline.items() if key in _NAMES}
    if results.method == "ml":
        return [facts | {"AICc": results.aic().aicc}]
    loo, _, dic = results.criteria
    facts["elpd by LOO"] = f"{loo.elpd:.1f} (se {loo.se:.1f}; {loo.p:.1f} effective parameters)"
    facts["DIC"] = f"{dic.dic:.1f} (pD {dic.p_d:.1f})"
    return [facts, loo.conditional_on, *loo.warnings, *dic.warnings]


def _classical_tests(definition: Definition) -> list[Block]:
    """Give U-CARE's tests of the plain models, for information. They judge no fitted model."""
    grammar = definition.grammar
    if grammar.is_plain_cjs:
        tested = "CJS model with both rates by time"
    elif grammar.is_plain_multistate:
        tested = "multistate model with all rates by state and time"
    else:
        return []
    try:
        result = classical_tests(definition.records, multistate=grammar.is_plain_multistate)
    except BayesdemogError as error:
        return [f"There are no classical tests. {error}"]
    sentences = [
        f"They test the {tested}, on all groups pooled, and give c-hat = {result.c_hat():.2f}.",
        "They do not use the fit, and are no part of the verdict on it.",
    ]
    for name in ("3.SR", "3G.SR"):
        if name in result.names:
            sentences.append(f"A model with age classes allows for what {name} finds.")
    if grammar.is_plain_multistate:
        sentences.append("WBWA finds memory of an earlier state, and M.ITEC trap dependence.")
    table = result.tests.reset_index().dropna(axis=1, how="all")
    return [ReportTable("U-CARE's tests", table), " ".join(sentences)]


def _predictive_checks(results: Results, remedies: Remedies | None) -> tuple[Verdict, list[Block]]:
    try:
        judgement, checks = judge_fit(results, remedies)
    except BayesdemogError as error:
        return Verdict(), [f"There are no predictive checks. {error}"]
    blocks: list[Block] = [
        f"The checks set {judgement.scope} beside {VERDICT_DRAWS} sets that were simulated from "
        "the fit. p is the share of those that lie above the data. The flags allow for the number "
        f"of checks, so that at most {percent(FALSE_ALARMS)} of true models get any.",
        ReportTable("Predictive checks", judgement.table.reset_index()),
        check_panels(checks, descriptions_of(results.definition.grammar)["events"]),
    ]
    return judgement, blocks


def _widening(results: Results) -> str:
    if results.c_hat == 1:
        return ""
    return (
        f"The intervals are widened by c-hat = {results.c_hat:g}, which multiplies each variance."
    )


def _survivorship(results: Results, stated: Span | None) -> tuple[list[Block], pd.DataFrame | None]:
    """Give the curve and its end: as asked for, or else for known fates and nests."""
    if stated is None and not results.definition.grammar.has_known_fates:
        return [], None
    try:
        curve = span_table(results, stated or Span(), every_step=True)
        ends = span_table(results, stated or Span())
    except BayesdemogError as error:
        return [f"There is no survivorship curve. {error}"], None
    return [[survivorship_panel(curve)], ReportTable("Survival over a span", ends)], ends


def fit_contents(
    results: Results,
    remarks: Sequence[str],
    data_hash: str,
    span: Span | None = None,
    counting: Counting | None = None,
    remedies: Remedies | None = None,
) -> Contents:
    """Report one fit. `remedies` are for the checks of any data besides the histories."""
    judgement, checks = _predictive_checks(results, remedies)
    survivorship, spans = _survivorship(results, span)
    counting = counting or (Counting() if results.has_entry else None)
    numbers = results.census(counting.by) if counting else None
    opening = (
        f"The data are {data_words(results.definition)}. {intervals(results.ci_prob)} "
        f"{_widening(results)}"
    )
    methods = [
        model_sentences(results.definition),
        "The priors were as listed above." if results.method == "nuts" else "",
        fit_sentences(results),
        f"{abundance_sentences(results, counting)}{SOFTWARE}",
    ]
    return Contents(
        findings=[
            opening.strip(),
            *fit_findings(results, numbers, spans),
        ],
        assurances=[converged(results)],
        judgement=judgement,
        results=[*_rates(results), *survivorship],
        abundance=abundance_blocks(results, numbers) if numbers else [],
        data=_data(results.definition.records, remarks),
        model=_model(results.definition, results.method == "nuts"),
        checks=[
            *_figures(results),
            *chain_blocks(results),
            *checks,
            *_classical_tests(results.definition),
        ],
        methods=" ".join(filter(None, methods)),
        inputs={"SHA-256 of the data as read": data_hash},
        ci_prob=results.ci_prob,
    )


def comparison_contents(
    table: pd.DataFrame, varied: Sequence[str], search: str, failures: Sequence[str], best: Results,
    remarks: Sequence[str], data_hash: str, span: Span | None, counting: Counting | None,
) -> Contents:  # fmt: skip
    """Report a ranking, and then its best model."""
    of_best = fit_contents(best, remarks, data_hash, span, counting)
    labels = [" | ".join(row) for row in table.iloc[:, 1 : 1 + len(varied)].to_numpy()]
    criterion = next(words for column, words in _CRITERIA.items() if column in table)
    results: list[Block] = [
        f"The ranking has {counted(len(table), 'model')}. Each is labelled {' | '.join(varied)}.",
        [comparison_panel(table, labels)],
        ReportTable("Ranking", table),
        "The rest of this page is about the first. Its intervals leave out the uncertainty in "
        "choosing it; bayesdemog compare --average includes that.",
    ]
    return replace(
        of_best,
        findings=[*comparison_findings(table, varied), *of_best.findings],
        warnings=failures,
        results=[*results, *of_best.results],
        methods=f"We compared {counted(len(table), 'model')} by {criterion}, taking "
        f"{_SEARCHES[search].format(listing(varied))}, and describe the best. {of_best.methods}",
    )


def study_contents(
    definition: Definition, method: str, figures: Mapping[str, Any], rates: pd.DataFrame,
    replicates: pd.DataFrame, failures: Sequence[str],
) -> Contents:  # fmt: skip
    """Report how well simulated truths were found."""
    ci_prob = figures["ci_prob"]
    facts = {
        "Simulated data sets": figures["n_replicates"],
        f"{percent(ci_prob)} intervals that hold the truth": f"{figures['coverage']:.1%}",
        "p for uniform ranks, over all rates": figures.get("uniformity_p"),
    }
    is_calibration = "uniformity_p" in figures
    ranks = []
    if is_calibration:
        ranks = [rank_panel(replicates, name) for name in rates["parameter"].unique()]
    n_sets = counted(figures["n_replicates"], "data set")
    truth = "drawn from the priors" if is_calibration else "as stated"
    way = "NUTS" if method == "nuts" else "maximum likelihood"
    return Contents(
        findings=study_findings(figures, rates),
        warnings=failures,
        results=[facts, recovery_panels(rates, ci_prob) + ranks, ReportTable("Rates", rates)],
        data=["All data are simulated. This is one set.", *_data(definition.records, [])],
        model=_model(definition, method == "nuts"),
        methods=f"We simulated {n_sets}, with true rates {truth}, and "
        f"fitted each by {way} as follows. {model_sentences(definition)} {SOFTWARE}",
        ci_prob=ci_prob,
    )
