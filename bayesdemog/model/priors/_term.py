"""A term of a linear predictor: its coefficients, and the prior that they share."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bayesdemog.base import BayesdemogError, Floats, Integers, limits, listing
from bayesdemog.model.formulas import CELLS, Gaps, Series, Tagged
from bayesdemog.model.priors._distributions import HORSESHOE, Prior
from bayesdemog.model.priors._links import USUAL_LINK, LinkFunction

MOVED_BY_MU = ("Normal", "StudentT", "Logistic", "Laplace", "Gumbel", "LeftGumbel")
_MOST_CORRELATED = 30


@dataclass(frozen=True, eq=False)
class Term:
    """Neighbouring coefficients that share a prior."""

    parameter: str
    part: str  # the key of its formula, where a parameter has several
    name: str
    labels: list[str]
    index: Integers
    spread: Floats
    prior: Prior
    is_numeric: bool
    is_random: bool
    variables: tuple[str, ...]
    link: LinkFunction = USUAL_LINK
    structure: Series | Tagged | Gaps | None = None

    @property
    def is_plain_normal(self) -> bool:
        """Whether it is a random term whose effects are independent normals."""
        return self.is_random and not self.prior.is_beta and self.structure is None

    @property
    def is_on_probability(self) -> bool:
        """Whether its prior is for the probabilities of which its coefficients are the logits."""
        return self.name == CELLS or self.prior.is_on_rate

    @property
    def is_smooth(self) -> bool:
        """Whether it holds the bends of a penalised spline."""
        return self.is_random and self.name.startswith("s(") and "|" not in self.name

    @property
    def is_partly_centred(self) -> bool:
        """Whether its effects are known so unequally that only the graph's scaling suits them."""
        is_usual = self.is_plain_normal and not self.prior.centered
        return isinstance(self.structure, Series) or (self.is_smooth and is_usual)

    @property
    def is_in_graph_only(self) -> bool:
        """Whether nothing but the PyMC graph can draw from its prior."""
        return self.structure is not None or self.prior.dist == HORSESHOE

    @property
    def scale_name(self) -> str:
        """What a random term's spread is called."""
        return f"{'dispersion' if self.prior.is_beta else 'sd'}({self.name})"

    def qualified(self, label: str) -> str:
        """Put the formula's key in front of a name, where a parameter has several."""
        return f"{self.part}/{label}" if self.part else label

    def full_name(self, label: str) -> str:
        """Name a coefficient among those of all parameters."""
        return f"{self.parameter}: {self.qualified(label)}"


def stated_prior(term: Term) -> tuple[str, str, Mapping[str, Any]]:
    """Give what a fixed term's prior is for, and its distribution and arguments in PyMC."""
    dist = term.prior.dist
    arguments = term.prior.arguments
    if not term.is_on_probability:
        return "slopes" if term.is_numeric else "logits", dist, arguments
    if term.prior.is_default:  # uniform on the probability
        return "logits", "Logistic", {"mu": 0.0, "s": 1.0}
    if dist == "Dirichlet":
        dist = "Beta"
        arguments = {"alpha": arguments["a"], "beta": arguments["a"]}
    return "probabilities", dist, arguments


def intercept_of(terms: Sequence[Term], term: Term) -> Term | None:
    """Give the intercept that a random intercept varies around."""
    key = term.parameter, term.part, "Intercept"
    is_intercept = term.name.startswith("1|") or re.fullmatch(r"ar1\([^:]*\)", term.name)
    intercepts = (x for x in terms if (x.parameter, x.part, x.name) == key)
    return next(intercepts, None) if is_intercept else None


def tagged_sets(terms: Sequence[Term]) -> dict[str, list[tuple[Term, Tagged]]]:
    """Gather the terms that are correlated, by their tag."""
    by_tag: dict[str, list[tuple[Term, Tagged]]] = {}
    for term in terms:
        if isinstance(term.structure, Tagged):
            by_tag.setdefault(term.structure.tag, []).append((term, term.structure))
    return by_tag


def check_tags(terms: Sequence[Term]) -> None:
    """Refuse a tag whose terms cannot be correlated."""
    for tag, members in tagged_sets(terms).items():
        names = listing(f"({term.name}) of {term.parameter}" for term, _ in members)
        if len(members) == 1:
            raise BayesdemogError(
                f"The tag '{tag}' is on one effect only, {names}, so it correlates nothing. Put it "
                "on another too, or remove it."
            )
        if len({tagged.grouping for _, tagged in members}) > 1:
            raise BayesdemogError(
                f"The tag '{tag}' is on effects with different groupings: {names}. Give each "
                "grouping a tag of its own."
            )
        priors = [term.prior.correlation for term, _ in members]
        stated = {str(prior) for prior in priors if prior and not prior.is_default}
        if len(stated) > 1:
            raise BayesdemogError(f"priors: the correlations of {names} have two priors; keep one.")
        limits.check(len(members), _MOST_CORRELATED, f"effects with the tag '{tag}'", "Use fewer.")
