"""A term of a linear predictor: its coefficients, and the prior that they share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bayesdemog.base import Floats, Integers
from bayesdemog.model.formulas import CELLS
from bayesdemog.model.priors._distributions import Prior
from bayesdemog.model.priors._links import USUAL_LINK, LinkFunction

MOVED_BY_MU = ("Normal", "StudentT", "Logistic", "Laplace", "Gumbel", "LeftGumbel")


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
    dist, arguments = term.prior.dist, term.prior.arguments
    if term.name != CELLS:
        return "slopes" if term.is_numeric else "logits", dist, arguments
    if term.prior.is_default:  # uniform on the probability
        return "logits", "Logistic", {"mu": 0.0, "s": 1.0}
    if dist == "Dirichlet":
        dist, arguments = "Beta", {"alpha": arguments["a"], "beta": arguments["a"]}
    return "probabilities", dist, arguments


def intercept_of(terms: Sequence[Term], term: Term) -> Term | None:
    """Give the intercept that a random intercept varies around."""
    key = term.parameter, term.part, "Intercept"
    found = (x for x in terms if (x.parameter, x.part, x.name) == key)
    return next(found, None) if term.name.startswith("1|") else None
