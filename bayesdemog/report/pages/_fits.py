"""The reports of a fit, of a set of models, and of a simulation study."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from bayesdemog.assess.checking import classical_tests, predictive_checks
from bayesdemog.assess.spans import Span, span_table
from bayesdemog.base import BayesdemogError, Draws, label_text, listing
from bayesdemog.data.fates import KNOWN_FATE, NEST
from bayesdemog.data.histories import Records, describe, facts_by_name
from bayesdemog.families.builtin import KNOWN_FATE_FAMILIES
from bayesdemog.families.grammar import descriptions_of, glossary
from bayesdemog.model.abundance import Counting
from bayesdemog.model.definition import Definition
from bayesdemog.model.fit import Results
from bayesdemog.report.findings import (
    INTERVALS,
    checked,
    comparison_findings,
    converged,
    failed_check,
    fit_findings,
    rejection,
    study_findings,
)
from bayesdemog.report.pages._abundance import abundance_blocks, abundance_sentences
from bayesdemog.report.pages._methods import SOFTWARE, data_words, fit_sentences, model_sentences
from bayesdemog.report.pages._page import Block, Contents, Table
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

_MOST_IN_ONE_TABLE, _MOST_CURVES, _WIDEST_M_ARRAY = 30, 6, 40
_CHECK_DRAWS, _REJECTED_BELOW = 200, 0.01
_MOST_CHECKED = 500_000  # animals x occasions; beyond it the checks take longer than the fit
_NAMES = {
    "minus2loglik": "-2 ln L",
    "n_parameters": "Estimable parameters",
    "aic": "AIC",
    "max_r_hat": "Largest R-hat (1.01 or less is good)",
    "min_ess_bulk": "Smallest bulk ESS (400 or more is good)",
    "divergences": "Divergences (none is good)",
    "sampling_seconds": "Seconds of sampling",
}


class _Checked(NamedTuple):
    shown: list[Block]
    failed: Sequence[str] = ()
    n_checks: int = 0


def _data(histories: Records, remarks: Sequence[str]) -> list[Block]:
    blocks: list[Block] = [facts_by_name(describe(histories)), *remarks]
    if histories.n_occasions <= _WIDEST_M_ARRAY and histories.kind not in (KNOWN_FATE, NEST):
        table = histories.m_array().rename(columns=label_text).astype("Int64")
        caption = "Releases, by the occasion on which they were next seen"
        blocks.append(Table(caption, table.where(table > 0).reset_index(), folded=True))
    return blocks


def _scale(model: Definition) -> str:
    ratios = [name for name, rates in model.likelihood.rates.items() if rates.is_ratio]
    return scale_of(model) + "".join(f", and for {name} on the logarithm" for name in ratios)


def _model(model: Definition, with_priors: bool) -> list[Block]:
    formulas, priors = model.described()
    labels = glossary(model.family)
    return [
        *(
            Table(kind.capitalize(), table)
            for kind, table in labels.items()
            if table["meaning"].any()
        ),
        Table(f"Formulas, on {_scale(model)}", formulas),
        Table("Priors", priors) if with_priors else "",
        [state_panel(model.family)],
    ]


def _rates(fit: Results) -> list[Block]:
    summary = fit.summary
    parameters = list(summary["parameter"].unique())
    declared = [name for name in parameters if name not in fit.model.replaced]
    curves = [(name, x) for name in declared for x in curved_along(fit, name)][:_MOST_CURVES]
    flagged = summary["note"][summary["note"] != ""].value_counts()
    notes = listing(f"{n:,} marked '{note}'" for note, n in flagged.items())
    tables = [Table("Rates", summary)]
    if len(summary) > _MOST_IN_ONE_TABLE:
        parts = {x: fit.rows_of(x).drop(columns="parameter") for x in parameters}
        tables = [Table(name, x, folded=True) for name, x in parts.items()]
    coefficients = fit.coefficient_table()
    has_slopes = any(x.is_numeric or x.is_random for x in fit.model.likelihood.terms)
    return [
        f"{len(summary):,} rates were estimated. A transition goes by the occasion that it leaves."
        + f" The data do not settle some of them ({notes})." * bool(len(flagged)),
        rate_panels(fit, parameters) + [curve_panel(fit, *pair) for pair in curves],
        Table("Share of the yearly variance that covariates explain", fit.variance_explained()),
        *tables,
        Table(
            f"Coefficients, on {_scale(fit.model)}",
            coefficients,
            folded=not has_slopes or len(coefficients) > 15,
        ),
        Table("Missing covariates, as estimated", fit.imputed(), folded=True),
    ]


def _figures(fit: Results) -> list[Block]:
    facts = {_NAMES[key]: x for key, x in fit.headline.items() if key in _NAMES}
    if fit.method == "ml":
        return [facts | {"AICc": fit.aic().aicc}]
    loo, _, dic = fit.criteria
    facts["elpd by LOO"] = f"{loo.elpd:.1f} (se {loo.se:.1f}; {loo.p:.1f} effective parameters)"
    facts["DIC"] = f"{dic.dic:.1f} (pD {dic.p_d:.1f})"
    return [facts, loo.conditional_on, *loo.warnings, *dic.warnings]


def _classical_tests(model: Definition, multistate: bool) -> _Checked:
    try:
        found = classical_tests(model.histories, multistate=multistate)
    except BayesdemogError as error:
        return _Checked([f"There are no classical tests. {error}"])
    tested, allowed = (
        ("multistate model with all rates by state and time", "3G.SR")
        if multistate
        else ("CJS model with both rates by time", "3.SR")
    )
    blocks: list[Block] = [
        Table("U-CARE's tests", found.tests.reset_index().dropna(axis=1, how="all")),
        f"They test the {tested}, on all groups pooled, and give c-hat = {found.c_hat():.2f}."
        + f" A model with age classes allows for what {allowed} finds." * (allowed in found.names)
        + " WBWA finds memory of an earlier state, and M.ITEC trap dependence." * multistate,
    ]
    used = {name for x in model.parameters.values() for name in x.variables}
    # A model with groups or ages may well explain what the tests find.
    is_covered = used <= {"time", "trend", "state", "to", *model.covariates}
    p = found.tests["p"]["overall"]
    failed = [rejection(p)] * bool(is_covered and p < _REJECTED_BELOW)
    return _Checked(blocks, failed, int(is_covered and pd.notna(p)))


def _predictive_checks(fit: Results) -> _Checked:
    if fit.model.histories.n_animals * fit.model.histories.n_occasions > _MOST_CHECKED:
        return _Checked(["These data are large, so run bayesdemog.check_predictions yourself."])
    try:
        checks = predictive_checks(fit, Draws(draws=_CHECK_DRAWS, seed=0))
    except BayesdemogError as error:
        return _Checked([f"There are no predictive checks. {error}"])
    flags = checks.table[checks.table["flag"] != ""]
    blocks: list[Block] = [
        f"The data are set beside {_CHECK_DRAWS} sets that were simulated from the fit. p is the "
        "share of those that lie above the data. A p near 0 or 1 means a lot, and any other less.",
        check_panels(checks, descriptions_of(fit.model.family)["events"]),
    ]
    return _Checked(blocks, list(map(failed_check, flags["flag"])), len(checks.table))


def _checks(fit: Results) -> _Checked:
    """After maximum likelihood, the plain CJS model has the tests that its users know."""
    family = fit.model.family
    is_cjs = family.name == "cjs" and len(family.states) == 2
    is_multistate = family.name == "multistate" and len(family.states) == len(family.events) > 2
    is_multistate &= not family.declaration.deaths
    found = [_classical_tests(fit.model, is_multistate)] if is_cjs or is_multistate else []
    found += [] if is_cjs and fit.method == "ml" else [_predictive_checks(fit)]
    return _Checked(
        [*_figures(fit), *(block for x in found for block in x.shown)],
        [text for x in found for text in x.failed],
        sum(x.n_checks for x in found),
    )


def _survivorship(fit: Results, stated: Span | None) -> tuple[list[Block], pd.DataFrame | None]:
    """Give the curve and its end: as asked for, or else for known fates and nests."""
    if stated is None and fit.model.family.name not in KNOWN_FATE_FAMILIES:
        return [], None
    try:
        curve, ends = (span_table(fit, stated or Span(), x) for x in (True, False))
    except BayesdemogError as error:
        return [f"There is no survivorship curve. {error}"], None
    return [[survivorship_panel(curve)], Table("Survival over a span", ends)], ends


def fit_contents(
    fit: Results,
    remarks: Sequence[str],
    data_hash: str,
    span: Span | None = None,
    counting: Counting | None = None,
) -> Contents:
    """Report one fit."""
    checks, (survivorship, spans) = _checks(fit), _survivorship(fit, span)
    counting = counting or (Counting() if fit.has_entry else None)
    census = fit.census(counting.by) if counting else None
    priors = "The priors were as listed above. " * (fit.method == "nuts")
    return Contents(
        findings=[
            f"The data are {data_words(fit.model)}. {INTERVALS}",
            *fit_findings(fit, census, spans),
        ],
        assurances=[converged(fit), checked(checks.n_checks, len(checks.failed))],
        failed_checks=checks.failed,
        results=[*_rates(fit), *survivorship],
        abundance=abundance_blocks(fit, census) if census else [],
        data=_data(fit.model.histories, remarks),
        model=_model(fit.model, fit.method == "nuts"),
        checks=checks.shown,
        methods=f"{model_sentences(fit.model)} {priors}{fit_sentences(fit)} "
        f"{abundance_sentences(fit, counting)}{SOFTWARE}",
        inputs={"SHA-256 of the data as read": data_hash},
    )


def comparison_contents(
    table: pd.DataFrame, varied: Sequence[str], search: str, failures: Sequence[str], best: Results,
    remarks: Sequence[str], data_hash: str,
) -> Contents:  # fmt: skip
    """Report a ranking, and then its best model."""
    own = fit_contents(best, remarks, data_hash)
    labels = [" | ".join(row) for row in table.iloc[:, 1 : 1 + len(varied)].to_numpy()]
    way = "all combinations" if search == "all" else "the best for each parameter in turn"
    results: list[Block] = [
        f"{len(table)} models were compared. Each is labelled {' | '.join(varied)}.",
        [comparison_panel(table, labels)],
        Table("Ranking", table),
        "The rest of this page is about the first. Its intervals leave out the uncertainty in "
        "choosing it; bayesdemog compare --average includes that.",
    ]
    return replace(
        own,
        findings=[*comparison_findings(table, varied), *own.findings],
        warnings=failures,
        results=[*results, *own.results],
        methods=f"We compared {len(table)} models, taking {way} of alternative formulas for "
        f"{listing(varied)}, and describe the best. {own.methods}",
    )


def study_contents(
    model: Definition, method: str, figures: Mapping[str, Any], rates: pd.DataFrame,
    replicates: pd.DataFrame, failures: Sequence[str],
) -> Contents:  # fmt: skip
    """Report how well simulated truths were found."""
    facts = {
        "Simulated data sets": figures["n_replicates"],
        "95% intervals that hold the truth": f"{figures['coverage']:.1%}",
        "p for uniform ranks, over all rates": figures.get("uniformity_p"),
    }
    is_calibration = "uniformity_p" in figures
    ranks = [rank_panel(replicates, x) for x in rates["parameter"].unique() if is_calibration]
    truth = "drawn from the priors" if is_calibration else "as stated"
    way = "NUTS" if method == "nuts" else "maximum likelihood"
    return Contents(
        findings=study_findings(figures, rates),
        warnings=failures,
        results=[facts, recovery_panels(rates) + ranks, Table("Rates", rates)],
        data=["All data are simulated. This is one set.", *_data(model.histories, [])],
        model=_model(model, method == "nuts"),
        methods=f"We simulated {figures['n_replicates']} data sets, with true rates {truth}, and "
        f"fitted each by {way} as follows. {model_sentences(model)} {SOFTWARE}",
    )
