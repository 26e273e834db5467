"""Give every estimated cell a linear predictor, and every term its place and prior."""

from collections.abc import Mapping
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayesdemog.base import BayesdemogError, Flags, distinct, label_text, within
from bayesdemog.model.design._statement import Parameter, Part
from bayesdemog.model.design._variables import Variables
from bayesdemog.model.formulas import (
    CELLS,
    all_random_columns,
    fixed_columns,
    gap_columns,
    term_name,
)
from bayesdemog.model.priors import USUAL_LINK, StatedPriors, Term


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
        parts = [part.key for part in parameter.parts]
        priors = StatedPriors(parameter.name, parameter.priors, parameter.link, parts)
        for part, served in zip(parameter.parts, _divide(parameter, variables, free), strict=True):
            if served.any():
                self._add_part(parameter, part, free[served], priors)
        priors.check_all_used()

    def _add_part(
        self, parameter: Parameter, part: Part, uses: pd.DataFrame, priors: StatedPriors
    ) -> None:
        """Add one formula's terms."""
        formula = part.formula
        variables = self._variables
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
            terms, to_user = fixed_columns(
                formula,
                rows,
                len(firsts),
                lambda name: priors.key_for(part.key, name) is not None,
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
        for columns in terms:
            prior = priors.prior_of(part.key, columns, terms)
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
        if any(term.prior.is_beta for term in self.terms[-len(terms) :]) and (
            len(terms) != 2 or terms[0].name != "Intercept" or not terms[1].name.startswith("1|")
        ):
            raise BayesdemogError(
                f"{part.place}: a Beta hierarchy takes one random intercept and no other term, as "
                'in "(1|id)". Give each class a formula of its own, or use the logit-normal one.'
            )
        if terms[0].name == CELLS:  # naming one of the formula's own terms is allowed too
            priors.allow(part.key, [term_name(term) for term in formula.terms])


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
