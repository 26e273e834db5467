"""Describe a capture-recapture model and its fit, for the methods of a paper."""

import json

from bayesdemog._version import __version__
from bayesdemog.base import label_text
from bayesdemog.data.fates import KNOWN_FATE, LIVE_DEAD, M_ARRAY, NEST, RECOVERIES
from bayesdemog.model.definition import Definition
from bayesdemog.model.fit import Maximum, Results
from bayesdemog.report.pages._abundance import entry_sentence, likelihood_clause
from bayesdemog.report.pages._terms import graph_sentences, term_sentences

SOFTWARE = f"All calculations used bayesdemog {__version__}."

_DATA = {
    "live": "the capture histories of {} animals",
    LIVE_DEAD: "the live sightings and dead recoveries of {} animals",
    RECOVERIES: "the dead recoveries of {} marked animals",
    KNOWN_FATE: "the known fates of {} animals",
    NEST: "the fates of {} nests",
    M_ARRAY: "an m-array of {} releases",
}


def data_words(model: Definition) -> str:
    """Say what the data are."""
    data = model.histories
    return (
        f"{_DATA[data.kind].format(f'{data.n_animals:,}')} on {data.n_occasions} occasions "
        f"({label_text(data.occasions[0])} to {label_text(data.occasions[-1])})"
    )


def model_sentences(model: Definition) -> str:
    """Say what was modelled, and how."""
    family, formulas = model.family, []
    for name, parameter in model.parameters.items():
        texts = [f"{x.formula.text}{f' for {x.key}' * bool(x.key)}" for x in parameter.parts]
        texts[-1] += " (on the log scale)" * (model.rates_of(name).is_ratio and texts != ["1"])
        if not len(model.rates_of(name).table):
            formulas.append(f"{name} was fixed")
        else:
            formulas.append(
                f"{name} was constant" if texts == ["1"] else f"{name} ~ {', '.join(texts)}"
            )
    return (
        f"We analysed {data_words(model)} with a "
        f"hidden Markov capture-recapture model of the {family.name} family, with "
        f"{len(family.states)} states and {len(family.events)} events. "
        f"{likelihood_clause(model)}, and the hidden states were summed out by the "
        f"forward algorithm. On the logit scale, {'; '.join(formulas)}.{entry_sentence(model)}"
        + "".join(f" {sentence}" for sentence in term_sentences(model))
    )


def fit_sentences(fit: Results) -> str:
    """Say how the model was fitted."""
    settings, figures = json.loads(fit.tree.attrs["settings"]), fit.statistics
    if isinstance(fit, Maximum):
        return fit.integration_sentence() + (
            f"We maximised the likelihood from {fit.group('optimizer').sizes['start']} starting "
            f"points; {figures['n_parameters']} parameters were estimable. We report 95% Wald "
            "intervals, formed on the logit scale."
        )
    r_hat = f"The largest R-hat was {figures['max_r_hat']:.3f}. " if figures["max_r_hat"] else ""
    return "".join(f"{sentence} " for sentence in graph_sentences(fit)) + (
        "We sampled the posterior with the No-U-Turn sampler of "
        f"nutpie: {settings['chains']} chains of {settings['draws']:,} draws, each after "
        f"{settings['tune']:,} tuning steps. {r_hat}The smallest bulk effective sample size was "
        f"{figures['min_ess_bulk']:,.0f}, and {figures['divergences']} transitions diverged. We "
        "report posterior means and equal-tailed 95% intervals."
    )
