"""Say what a model's links, structured effects and missing covariates assume."""

from bayesdemog.base import listing
from bayesdemog.model.definition import Definition
from bayesdemog.model.fit import Results
from bayesdemog.model.fit.sampled import Sampled
from bayesdemog.model.formulas import Gaps, Series
from bayesdemog.model.priors import HORSESHOE, Term, tagged_sets

_LINKS = {
    "hazard": "the negative log of its hazard, -log(-log(rate))",
    "cloglog": "the complementary log-log scale",
    "probit": "the probit scale",
}
_SERIES = {"ar1": "a stationary first-order autoregression", "rw": "a random walk"}
_GAPS = {
    ("id",): "a normal distribution over animals",
    ("time",): "a random walk with drift",
    ("id", "time"): "a random walk with drift for each animal",
}


def scale_of(definition: Definition) -> str:
    """Name the scale of the coefficients."""
    return (
        "the logit"
        if set(definition.statement.links.values()) <= {"logit"}
        else "each link's scale"
    )


def term_sentences(definition: Definition) -> list[str]:
    """Give a sentence for each assumption that a formula does not spell out."""
    terms = definition.likelihood.terms
    sentences = [
        f"The formula for {name} was on {_LINKS[link]}, and not on the logit."
        for name, link in definition.statement.links.items()
        if link in _LINKS
    ]
    sentences += filter(None, map(_of_term, terms))
    for members in tagged_sets(terms).values():
        names = " and ".join(_name(term) for term, _ in members)
        sentences.append(f"The effects {names} were jointly normal, with estimated correlations.")
    sentences += [
        f"Where {name} was unknown it was summed out as a hidden class, whose shares the known "
        "animals also informed; we assumed that it was missing at random."
        for name in definition.grammar.partly_known
    ]
    return list(dict.fromkeys(sentences))


def graph_sentences(fit: Results | Sampled) -> list[str]:
    """Say what the user changed in PyMC, which the formulas and priors do not show."""
    changes = fit.user_changes if isinstance(fit, Sampled) else None
    if changes is None:
        return []
    sentences = ["We changed the model in PyMC, so the formulas and priors above may not hold."]
    if changes.replaced:
        sentences.append(f"The rates of {listing(changes.replaced)} came from our own expressions.")
    if changes.added:
        sentences.append(f"We added {listing(changes.added)}.")
    return sentences


def _name(term: Term) -> str:
    return f"({term.qualified(term.name)}) of {term.parameter}"


def _of_term(term: Term) -> str:
    structure = term.structure
    if isinstance(structure, Series):
        return f"The effects {_name(term)} followed {_SERIES[structure.kind]}."
    if isinstance(structure, Gaps):
        return (
            f"Missing values of {structure.variable} were estimated with the rest, from "
            f"{_GAPS[tuple(structure.cells.columns)]}; we assumed that they were missing at random."
        )
    if term.is_smooth:
        return (
            f"The term {_name(term)} was a penalised spline, whose smoothness was estimated as "
            "the sd of its coefficients."
        )
    if term.prior.dist == HORSESHOE:
        return f"Slopes of {term.parameter} were shrunk by a regularised horseshoe prior."
    return ""
