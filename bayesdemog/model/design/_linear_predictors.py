"""Give every estimated cell a linear predictor, and every term its place and prior."""

from collections.abc import Mapping
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from bayesdemog.base import BayesdemogError, Flags, Integers, distinct, label_text, within
from bayesdemog.model.design._statement import Parameter, Part
from bayesdemog.model.design._variables import Variables
from bayesdemog.model.formulas import (
    CELLS,
    Columns,
    all_random_columns,
    fixed_columns,
    gap_columns,
    term_name,
)
from bayesdemog.model.priors import USUAL_LINK, StatedPriors, Term


class _FormulaColumns(NamedTuple):
    """One formula's part of the design matrix."""

    predictor: Integers  # by use, its row of the columns
    fixed: list[Columns]
    random: list[Columns]  # with those of imputed values
    to_user: Any  # from the coefficients of the fixed columns to the user's units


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
        not_imputed = [component for component in formula.components if component.function != "mi"]
        complete = [name for component in not_imputed for name in component.argument.variables]
        self._variables.require(list(dict.fromkeys(complete)), uses, part.place)
        predictor, fixed, random, to_user = self._columns(parameter, part, uses, priors)
        all_columns = fixed + random

        self.predictor[uses.index] = predictor + sum(block.shape[0] for block in self._blocks)
        start = sum(block.shape[1] for block in self._blocks)
        self._blocks.append(sparse.hstack([x.matrix for x in all_columns], format="csr"))
        self._changes += [to_user, sparse.eye_array(sum(len(x.labels) for x in random))]
        terms = _terms(parameter, part, all_columns, priors, start)
        self.terms += terms
        _check_beta_hierarchy(part, terms)
        if terms[0].name == CELLS:  # naming one of the formula's own terms is allowed too
            priors.allow(part.key, [term_name(term) for term in formula.terms])

    def _columns(
        self, parameter: Parameter, part: Part, uses: pd.DataFrame, priors: StatedPriors
    ) -> _FormulaColumns:
        """Evaluate a formula, with one row for all the uses that it cannot tell apart."""
        formula = part.formula
        variables = self._variables
        frame = variables.at(formula.variables, uses)

        def has_prior(term: str) -> bool:
            return priors.key_for(part.key, term) is not None

        with within(part.place):
            values = {c: c.evaluate(frame, variables.levels) for c in formula.components}
            predictor, firsts = distinct(values.values(), len(uses))
            n_rows = len(firsts)
            rows = {}
            for component, column in values.items():
                is_factor = isinstance(column, pd.Categorical)
                rows[component] = column[firsts] if is_factor else component.basis(column[firsts])
            is_usual_link = parameter.link is USUAL_LINK
            fixed, to_user = fixed_columns(formula, rows, n_rows, has_prior, is_usual_link)
            missing = {c: np.isnan(values[c][firsts]) for c, _ in formula.gaps}
            random = all_random_columns(formula, rows, n_rows, variables.elapsed, n_rows)
            random += gap_columns(formula, fixed, rows, missing)
            if not fixed and not random:
                raise BayesdemogError("all its terms are zero. Give it an intercept.")
        return _FormulaColumns(predictor, fixed, random, to_user)


def _terms(
    parameter: Parameter, part: Part, all_columns: list[Columns], priors: StatedPriors, start: int
) -> list[Term]:
    """Give each of a formula's terms its prior, and its coefficients from `start` on."""
    terms = []
    for columns in all_columns:
        index = np.arange(start, start + len(columns.labels))
        start += len(index)
        term = Term(
            parameter=parameter.name,
            part=part.key,
            name=columns.name,
            labels=columns.labels,
            index=index,
            spread=columns.spread,
            prior=priors.prior_of(part.key, columns, all_columns),
            is_numeric=columns.is_numeric,
            is_random=columns.is_random,
            variables=columns.variables,
            link=parameter.link,
            structure=columns.structure,
        )
        terms.append(term)
    return terms


def _check_beta_hierarchy(part: Part, terms: list[Term]) -> None:
    if not any(term.prior.is_beta for term in terms):
        return
    if len(terms) != 2 or terms[0].name != "Intercept" or not terms[1].name.startswith("1|"):
        raise BayesdemogError(
            f"{part.place}: a Beta hierarchy takes one random intercept and no other term, as "
            'in "(1|id)". Give each class a formula of its own, or use the logit-normal one.'
        )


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
    for part in parameter.parts:
        if part.condition:
            variables.require(part.condition.variables, uses, part.place)
    served = [part.serves(variables, uses) for part in parameter.parts]
    n_formulas = sum(served, np.zeros(len(uses), int))
    if (n_formulas == 1).all():
        return served
    row = np.flatnonzero(n_formulas != 1)[0]
    rate = _describe_rate(parameter, variables, uses.iloc[[row]])
    if n_formulas[row]:
        raise BayesdemogError(
            f"Two formulas for {parameter.name} hold for {rate}. Make them exclude each other."
        )
    raise BayesdemogError(
        f"The formulas for {parameter.name} leave out {rate}. Add one for it, if only "
        'the constant "1", or fix its value.'
    )


def _describe_rate(parameter: Parameter, variables: Variables, use: pd.DataFrame) -> str:
    """Spell the variables that choose among a parameter's formulas, for one row of uses."""
    names = ["state"] if any(part.states for part in parameter.parts) else []
    for part in parameter.parts:
        if part.condition:
            names += part.condition.variables
    values = variables.at(list(dict.fromkeys(names or ["state"])), use).iloc[0]
    return " and ".join(f"the {name} '{label_text(value)}'" for name, value in values.items())
