"""Describe a capture-recapture model and its fit, for the methods of a paper."""

import json

from bayesdemog._version import __version__
from bayesdemog.base import counted, label_text
from bayesdemog.data.fates import KNOWN_FATE, LIVE_DEAD, M_ARRAY, NEST, RECOVERIES
from bayesdemog.data.histories import shares_of
from bayesdemog.model.definition import Definition
from bayesdemog.model.fit import Maximum, Results
from bayesdemog.model.fit.sampled import Sampled
from bayesdemog.quantities import percent
from bayesdemog.report.pages._abundance import entry_sentence, likelihood_clause
from bayesdemog.report.pages._terms import graph_sentences, term_sentences

SOFTWARE = f"All calculations used bayesdemog {__version__}."

# The words before the number, and what is counted.
_DATA = {
    "live": ("the capture histories of", "animal"),
    LIVE_DEAD: ("the live sightings and dead recoveries of", "animal"),
    RECOVERIES: ("the dead recoveries of", "marked animal"),
    KNOWN_FATE: ("the known fates of", "animal"),
    NEST: ("the fates of", "nest"),
    M_ARRAY: ("an m-array of", "release"),
}


def data_words(definition: Definition) -> str:
    """Say what the data are."""
    data = definition.records
    lead, noun = _DATA[data.kind]
    return (
        f"{lead} {counted(data.n_animals, noun)} on {data.n_occasions} occasions "
        f"({label_text(data.occasions[0])} to {label_text(data.occasions[-1])})"
    )


def model_sentences(definition: Definition) -> str:
    """Say what was modelled, and how."""
    grammar = definition.grammar
    formulas = "; ".join(_formula_words(definition, name) for name in definition.parameters)
    sentences = [
        f"We analysed {data_words(definition)} with a hidden Markov capture-recapture model of the "
        f"{grammar.name} family, with {counted(len(grammar.states), 'state')} and "
        f"{len(grammar.events)} events.",
        f"{likelihood_clause(definition)}, and the hidden states were summed out by the forward "
        "algorithm.",
    ]
    if shares_of(definition.records):
        sentences.append("Each animal counted for the days on which it was at risk.")
    if definition.records.time_unit.is_known and "survival" in definition.parameters:
        sentences.append(f"Survival was per {definition.records.time_unit.name}.")
    has_links = set(definition.statement.links.values()) - {"logit"}
    scale = "each link's scale" if has_links else "the logit scale"
    sentences.append(f"On {scale}, {formulas}.{entry_sentence(definition)}")
    return " ".join([*sentences, *term_sentences(definition)])


def _formula_words(definition: Definition, name: str) -> str:
    """Give one parameter's formulas, and the values that the user fixed."""
    rates = definition.rates_of(name)
    rules = [rule for rule in definition.statement.fixed if rule.parameter == name]
    values = ", and ".join(
        f"at {rule.value:g} where {rule.where}" if rule.where else f"at {rule.value:g}"
        for rule in rules
    )
    if not len(rates.table):
        return f"{name} was fixed {values}".strip()
    formulas = ", ".join(
        f"{part.formula.text} for {part.key}" if part.key else part.formula.text
        for part in definition.parameters[name].parts
    )
    if formulas == "1":
        return (
            f"{name} was fixed {values}, and constant elsewhere"
            if rules
            else f"{name} was constant"
        )
    words = f"{name} ~ {formulas}"
    if rates.is_ratio:
        words += " (on the log scale)"
    return f"{words}, but was fixed {values}" if rules else words


def fit_sentences(fit: Results | Sampled, *, with_intervals: bool = True) -> str:
    """Say how the model was fitted and, `with_intervals`, which figures of it the page reports."""
    if isinstance(fit, Maximum):
        return fit.integration_sentence() + _maximum_sentences(fit, with_intervals)
    settings = json.loads(fit.tree.attrs["settings"])
    figures = fit.statistics
    sentences = [
        *graph_sentences(fit),
        "We sampled the posterior with the No-U-Turn sampler of nutpie: "
        f"{counted(settings['chains'], 'chain')} of {settings['draws']:,} draws, each after "
        f"{settings['tune']:,} tuning steps.",
    ]
    if figures["max_r_hat"]:
        sentences.append(f"The largest R-hat was {figures['max_r_hat']:.3f}.")
    sentences.append(
        f"The smallest bulk effective sample size was {figures['min_ess_bulk']:,.0f}, and "
        f"{counted(figures['divergences'], 'transition')} diverged."
    )
    if with_intervals:
        share = percent(fit.ci_prob)
        sentences.append(f"We report posterior means and equal-tailed {share} intervals.")
    return " ".join(sentences)


def _maximum_sentences(results: Maximum, with_intervals: bool) -> str:
    starts = counted(results.group("optimizer").sizes["start"], "starting point")
    parameters = counted(results.statistics["n_parameters"], "estimable parameter")
    has_ratios = any(rates.is_ratio for rates in results.definition.likelihood.rates.values())
    scale = "logit scale, or for ratios the log scale" if has_ratios else "logit scale"
    sentences = [f"We maximised the likelihood from {starts}, and counted {parameters}."]
    if with_intervals:
        share = percent(results.ci_prob)
        sentences.append(f"We report {share} Wald intervals, formed on the {scale}.")
    if results.c_hat != 1:
        sentences.append(f"We multiplied all variances by c-hat = {results.c_hat:g}.")
    return " ".join(sentences)
