"""Give every estimated cell a linear predictor, and every term its place and prior."""

import re
from collections.abc import Mapping
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayesdemog.base import BayesdemogError, Flags, distinct, label_text, suggestion, within
from bayesdemog.model.design._statement import Parameter, Part
from bayesdemog.model.design._variables import Variables
from bayesdemog.model.formulas import (
    CELLS,
    all_random_columns,
    fixed_columns,
    gap_columns,
    term_name,
)
from bayesdemog.model.priors import USUAL_LINK, Term, default_prior, parse_prior

_SLOPES = "slopes"  # the key of a prior for all slopes that have none of their own


class UnusedPriorError(BayesdemogError):
    """A prior is for a term that the formula lacks."""

    parameter: str
    key: str


class LinearPredictors:
    """The linear predictors of all parameters.

    Attributes
    ----------
    terms : list of Term
    matrix : sparse array (predictors, coefficients)
    to_user : sparse array
        From the coefficients of centred columns to those in the user's units.
    predictor : array
        For each row of `uses`, its predictor, or -1 if it is fixed.
    """

    def __init__(
        self, parameters: Mapping[str, Parameter], variables: Variables, uses: pd.DataFrame
    ) -> None:
        self._variables = variables
        self.given: list[Any] = []  # all rates come from the terms
        self.terms: list[Term] = []
        self.predictor = np.full(len(uses), -1)
        self._blocks = [sparse.csr_array((0, 0))]
        self._changes = [sparse.csr_array((0, 0))]
        for parameter in parameters.values():
            self._add_parameter(parameter, uses[uses["parameter"] == parameter.name])
        self.matrix = _along_diagonal(self._blocks)
        self.to_user = sparse.csr_array(sparse.block_diag(self._changes))

    def _add_parameter(self, parameter: Parameter, uses: pd.DataFrame) -> None:
        variables = self._variables
        for rule in parameter.rules:
            names = [v for v in rule.condition.variables if not variables.follows_cell(v)]
            variables.require(names, uses, rule.place)
        free = uses[uses["fixed"].isna()]
        priors = {_compact(key): key for key in parameter.priors}
        known: list[str] = []
        for part, served in zip(parameter.parts, _divide(parameter, variables, free), strict=True):
            if served.any():
                known += self._add_part(parameter, part, free[served], priors)
        for key in parameter.priors:
            if _compact(key) not in map(_compact, known):
                error = UnusedPriorError(
                    f"priors: {parameter.name} has no estimated term '{key}'. "
                    + suggestion(key, dict.fromkeys(known))
                )
                error.parameter, error.key = parameter.name, key
                raise error

    def _add_part(
        self, parameter: Parameter, part: Part, uses: pd.DataFrame, priors: dict[str, str]
    ) -> list[str]:
        """Add one formula's terms, and give the names under which they take priors."""
        formula, variables = part.formula, self._variables
        complete = (
            v for x in formula.components if x.function != "mi" for v in x.argument.variables
        )
        variables.require(list(dict.fromkeys(complete)), uses, part.place)
        frame = variables.at(formula.variables, uses)
        with within(part.place):
            values = {c: c.evaluate(frame, variables.levels) for c in formula.components}
            predictor, firsts = distinct(values.values(), len(uses))
            rows = {
                c: x[firsts] if isinstance(x, pd.Categorical) else c.basis(x[firsts])
                for c, x in values.items()
            }
            find = partial(_prior_key, priors, part.key)
            terms, to_user = fixed_columns(
                formula,
                rows,
                len(firsts),
                lambda name: find(name) is not None,
                parameter.link is USUAL_LINK,
            )
            missing = {x: np.isnan(values[x][firsts]) for x, _ in formula.gaps}
            random = all_random_columns(formula, rows, len(firsts), variables.elapsed, len(firsts))
            random += gap_columns(formula, terms, rows, missing)
            terms += random
            if not terms:
                raise BayesdemogError("all its terms are zero. Give it an intercept.")

        self.predictor[uses.index] = predictor + sum(block.shape[0] for block in self._blocks)
        start = sum(block.shape[1] for block in self._blocks)
        self._blocks.append(sparse.hstack([columns.matrix for columns in terms], format="csr"))
        self._changes += [to_user, sparse.eye_array(sum(len(x.labels) for x in random))]
        known = []
        for columns in terms:
            is_slope = columns.is_numeric and not columns.is_random
            names = [columns.name, *columns.aliases, *[_SLOPES] * is_slope]
            key = next(filter(None, map(find, names)), None)
            with within(f"the prior for '{key}' of {parameter.name}"):
                prior = (
                    default_prior(columns, parameter.link)
                    if key is None
                    else parse_prior(parameter.priors[key], columns)
                )
            index = np.arange(start, start + len(columns.labels))
            start += len(index)
            term = Term(
                parameter=parameter.name,
                part=part.key,
                name=columns.name,
                labels=columns.labels,
                index=index,
                spread=columns.spread,
                prior=prior,
                is_numeric=columns.is_numeric,
                is_random=columns.is_random,
                variables=columns.variables,
                link=parameter.link,
                structure=columns.structure,
            )
            self.terms.append(term)
            known += [*names, *map(term.qualified, names)]
        if any(term.prior.is_beta for term in self.terms[-len(terms) :]) and (
            len(terms) != 2 or terms[0].name != "Intercept" or not terms[1].name.startswith("1|")
        ):
            raise BayesdemogError(
                f"{part.place}: a Beta hierarchy takes one random intercept and no other term, as "
                'in "(1|id)". Give each class a formula of its own, or use the logit-normal one.'
            )
        if terms[0].name == CELLS:  # naming one of the formula's own terms is allowed too
            known += map(term_name, formula.terms)
        return known


def _along_diagonal(blocks: list[sparse.csr_array]) -> sparse.csr_array:
    """SciPy's `block_diag` takes several times the memory."""
    starts = list(accumulate((x.shape[1] for x in blocks), initial=0))
    moved = [
        sparse.csr_array((x.data, x.indices + start, x.indptr), (x.shape[0], starts[-1]))
        for x, start in zip(blocks, starts, strict=False)
    ]
    return sparse.csr_array(sparse.vstack(moved, format="csr"))


def _divide(parameter: Parameter, variables: Variables, uses: pd.DataFrame) -> list[Flags]:
    """Say which rates each formula serves, refusing a rate with none or with two."""
    names = ["state"] * any(part.states for part in parameter.parts)
    for part in parameter.parts:
        if part.condition:
            variables.require(part.condition.variables, uses, part.place)
            names += part.condition.variables
    served = [part.serves(variables, uses) for part in parameter.parts]
    count = sum(served, np.zeros(len(uses), int))
    for row in np.flatnonzero(count != 1)[:1]:
        values = variables.at(list(dict.fromkeys(names or ["state"])), uses.iloc[[row]]).iloc[0]
        rate = " and ".join(f"the {name} '{label_text(x)}'" for name, x in values.items())
        raise BayesdemogError(
            f"Two formulas for {parameter.name} hold for {rate}. Make them exclude each other."
            if count[row]
            else f"The formulas for {parameter.name} leave out {rate}. Add one for it, if only "
            'the constant "1", or fix its value.'
        )
    return served


def _compact(key: str) -> str:
    """Spell a prior's key so that spaces, and brackets around a random term, do not matter."""
    return re.sub(r"(^|/)\((.*\|.*)\)$", r"\1\2", "".join(key.split()).replace('"', "'"))


def _prior_key(priors: dict[str, str], part: str, name: str) -> str | None:
    return priors.get(_compact(f"{part}/{name}"), priors.get(_compact(name)))
