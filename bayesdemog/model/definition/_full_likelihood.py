"""MARK's full likelihood, in which the number never seen is a parameter too.

That number is profiled out, so the optimiser has the same coefficients as before.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from bayesdemog.base import BayesdemogError, Floats, Integers, distinct
from bayesdemog.data.histories import NO_SURVEY, Records
from bayesdemog.families.grammar import Grammar
from bayesdemog.hmm.chain import CLOSED
from bayesdemog.hmm.kernel import Packed, Values, pack_in_blocks, value_and_gradient
from bayesdemog.hmm.planner import Plan, plan_chances
from bayesdemog.model.definition._definition import Definition
from bayesdemog.model.definition._groups import CountingGroups, find_groups, own_covariates
from bayesdemog.model.definition._likelihood import Likelihood

_USE_CONDITIONAL = 'Use likelihood = "conditional", whose fit.abundance() needs no such term.'


@dataclass(frozen=True)
class FullLikelihood(Likelihood):
    """A likelihood with a term for each group; in the robust design, for each of its occasions."""

    groups: CountingGroups
    term_of: Integers  # (groups, occasions), or -1; with entry, one column
    chances: Plan  # of being seen, by term
    n_seen: Floats  # by term
    constant: float

    @cached_property
    def _each(self) -> list[Packed]:
        alone = np.eye(len(self.n_seen))
        return [pack_in_blocks(self.chain, self.link, self.chances, x) for x in alone]

    def value_and_gradient(self, coefficients: Floats) -> tuple[float, Floats]:
        total, gradient = super().value_and_gradient(coefficients)
        coefficients = np.array(coefficients, float)
        for n_seen, packed in zip(self.n_seen, self._each, strict=True):
            log_seen, slope = value_and_gradient(coefficients, *packed)
            unseen, log_missed = _most_likely(n_seen, log_seen)
            log_orderings = np.log(unseen + np.arange(1, n_seen + 1)).sum()
            total += log_orderings + n_seen * log_seen + unseen * log_missed
            # At the best number unseen, its own change adds nothing to the gradient.
            from_unseen = unseen * np.exp(log_seen - log_missed) if unseen else 0.0
            gradient += (n_seen - from_unseen) * slope
        return total + self.constant, gradient

    def unseen(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """Give each term's number unseen, and its variance if the coefficients were known."""
        numbers = []
        variances = []
        for n_seen, packed in zip(self.n_seen, self._each, strict=True):
            log_seen, _ = value_and_gradient(coefficients, *packed)
            unseen, _ = _most_likely(n_seen, log_seen)
            information = ((unseen + np.arange(1, n_seen + 1)) ** -2.0).sum()
            numbers.append(unseen)
            variances.append(1 / information if unseen else 0.0)
        return np.array(numbers), np.array(variances)


def _most_likely(n_seen: float, log_seen: float) -> tuple[float, float]:
    """Give the most likely number unseen, by Newton's method, and the log chance of a miss."""
    if not -200 < log_seen < 0:
        return (0.0, 0.0) if log_seen >= 0 else (np.nan, np.nan)
    log_missed = np.log1p(-np.exp(log_seen)) if log_seen < -1 else np.log(-np.expm1(log_seen))
    ranks = np.arange(1, n_seen + 1)
    unseen = max(n_seen / np.expm1(-log_missed) - 0.5, 0.0)
    for _ in range(50):
        terms = 1 / (unseen + ranks)
        before = unseen
        unseen = max(unseen + (terms.sum() + log_missed) / (terms @ terms), 0.0)
        if abs(unseen - before) <= 1e-12 * (1 + unseen):
            break
    return unseen, log_missed


def with_full_likelihood(definition: Definition, by: Sequence[str] | None) -> Definition:
    """Give the model with a number never seen for each group of the factors used and of `by`."""
    likelihood = definition.likelihood
    data = definition.records
    form = definition.grammar.declaration.joining
    _check(definition)
    groups = find_groups(definition, [*own_covariates(definition), *(by or ())])
    records, t = _one_term_each(data) if form else _sightings(definition)
    term, firsts = distinct([groups.of_record[records], t], len(t))
    term_of = np.full((len(groups.labels), 1 if form else data.n_occasions), -1)
    term_of[groups.of_record[records], t] = term

    classes = likelihood.class_of[records]
    chance = _chances_somewhere(likelihood, classes, t)
    _check_equal_chances(data, records, chance, leader=firsts[term])

    marked = np.bincount(groups.of_record * data.n_occasions + data.first, data.frequency)
    full = copy(definition)
    full.likelihood = FullLikelihood(
        **{x.name: getattr(likelihood, x.name) for x in fields(Likelihood)},
        groups=groups,
        term_of=term_of,
        chances=plan_chances(likelihood.chain, classes[firsts], t[firsts]),
        n_seen=np.bincount(term, data.frequency[records]).astype(float),
        constant=0.0 if form in (None, CLOSED) else -float(gammaln(marked + 1).sum()),
    )
    return full


def _chances_somewhere(likelihood: Likelihood, classes: Integers, t: Integers) -> Floats:
    """Give the chances of being seen at arbitrary coefficients, to show which are always equal."""
    kind, firsts = distinct([classes, t], len(t))
    plan = plan_chances(likelihood.chain, classes[firsts], t[firsts])
    values = Values(likelihood.link, plan.program)
    anywhere = np.random.default_rng(0).normal(0, 0.5, likelihood.n_coefficients)
    pieces = values.pieces(values.probabilities(anywhere / likelihood.spread), as_logs=False)
    return np.asarray((plan.uses @ pieces)[kind])


def _check_equal_chances(
    data: Records, records: Integers, chance: Floats, leader: Integers
) -> None:
    """Refuse a sighting whose chance differs from that of its `leader`, the first of its term."""
    differs = ~np.isclose(chance, chance[leader], rtol=1e-9, atol=0)
    if differs.any():
        odd = differs.argmax()
        raise BayesdemogError(
            f"The full likelihood needs one chance of being seen for a whole group, but "
            f"{data.describe(records[odd])} differs in that from "
            f"{data.describe(records[leader[odd]])}. {_USE_CONDITIONAL}"
        )


def _one_term_each(data: Records) -> tuple[Integers, Integers]:
    """Give every record once, on the first occasion: with entry, a group has a single term."""
    return np.arange(len(data.events)), np.zeros_like(data.first)


def _sightings(definition: Definition) -> tuple[Integers, Integers]:
    """Give the record and the occasion of each sighting in a robust design."""
    data = definition.records
    t = np.arange(data.n_occasions)
    records, when = ((data.events > 0) & (t <= data.last[:, None])).nonzero()
    is_missed = (data.events == NO_SURVEY) & (t > data.first[:, None]) & (t <= data.last[:, None])
    if is_missed[:, np.unique(when)].any():
        raise BayesdemogError(
            "The full likelihood needs all animals to be looked for on the same occasions, but "
            f"some have no survey when others are seen. {_USE_CONDITIONAL}"
        )
    return records, when


def _is_plain_robust(grammar: Grammar) -> bool:
    declared = grammar.declaration
    is_extended = len(grammar.sightings) > 1 or bool(declared.deaths)
    return grammar.is_robust_design and bool(declared.initial) and not is_extended


def _check(definition: Definition) -> None:
    grammar = definition.grammar
    has_secondaries = _is_plain_robust(grammar) and len(grammar.events) > 2
    if not grammar.declaration.joining and not has_secondaries:
        raise BayesdemogError(
            "The full likelihood is for a closed population, a family with entry, or the robust "
            f"design with huggins = true and no extension. Add entry, as in family = {{ name = "
            f'"{grammar.name}", entry = "popan" }}, or leave out likelihood = "full".'
        )
    for name, column in own_covariates(definition).items():
        if column.dtype != "category":
            raise BayesdemogError(
                f"The full likelihood cannot take the individual covariate '{name}', which the "
                f"animals never seen lack. Put it in classes with bins({name}, ...) or C({name}). "
                f"Or: {_USE_CONDITIONAL}"
            )
    random = [term for term in definition.likelihood.terms if term.is_random]
    if random:
        term = random[0]
        raise BayesdemogError(
            f"The full likelihood cannot take the random effect ({term.name}) of "
            f"{term.parameter}. {_USE_CONDITIONAL}"
        )
