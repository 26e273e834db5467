"""All that a model is: its family, data and formulas, and the likelihood that they make."""

from collections.abc import Collection, Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesdemog.base import BayesdemogError, counted, suggestion
from bayesdemog.data.histories import NO_SURVEY, Records
from bayesdemog.families import describe_data, resolve_family
from bayesdemog.families.extensions import PREVIOUS
from bayesdemog.hmm.chain import APART
from bayesdemog.model.definition._likelihood import Likelihood, plan_likelihood
from bayesdemog.model.definition._sample_size import sample_size
from bayesdemog.model.definition._suitability import check_ages, check_family, check_variables
from bayesdemog.model.design import (
    Draft,
    Parameter,
    Rates,
    align_covariates,
    draft_model,
    in_family_codes,
    on_rates,
    parse_statement,
    with_gaps,
    with_hidden_factors,
)
from bayesdemog.model.priors import Sharing, check_tags, describe_prior, find_sharing

DENSITY = "density"  # the size of the population, which an integrated model supplies
_FOR_PREDICTIONS = ["parameter", "rest", "class", "t", "state", "to", "fixed"]


class Definition:
    """What lies behind a `Model`. `stated` has its formulas, fixed values and priors."""

    def __init__(
        self, family: Any, records: Records, covariates: Any, stated: Mapping[str, Any]
    ) -> None:
        named = resolve_family(family, describe_data(records))
        self.covariates = align_covariates(covariates, records.occasions)
        self.grammar = with_hidden_factors(named, stated.get("formulas"), records, self.covariates)
        self.statement, parameters = parse_statement(self.grammar, stated)
        supplied = {*self.covariates, *records.covariates, *records.varying, *self.grammar.traits}
        self.awaits_density = DENSITY not in supplied and DENSITY in _variables_of(parameters)
        if self.awaits_density:  # any values that no other term can match will lay the rates out
            self.covariates[DENSITY] = 2 + np.sin(np.arange(records.n_occasions) ** 2)
        self.parameters = with_gaps(parameters, self.grammar, records, self.covariates)
        check_family(self.grammar, records)
        self.records = in_family_codes(records, self.grammar)
        if self.grammar.declaration.joining:
            self.records = _censoring_as_dots(self.records)
        used = _variables_of(self.parameters)
        _check_trap_dependence(family, used)
        check_variables(self.parameters, records, self.covariates.columns)
        if "id" in used:
            self.records = self.records.one_by_one()
        self.replaced: tuple[str, ...] = ()  # see `on_rates`
        self._on_rates: dict[tuple[str, ...], Definition] = {}
        draft = self.draft()
        self.variables = draft.variables
        self.uses = draft.layout.uses[_FOR_PREDICTIONS]
        check_ages(self.grammar, self.parameters, records, draft)
        self.likelihood = plan_likelihood(self.grammar, draft, self.records)
        check_tags(self.likelihood.terms)
        self.sharing = _sharing(self.likelihood)

    @property
    def heading(self) -> str:
        """The line that introduces the model: its family, animals and occasions."""
        animals = counted(self.records.n_animals, "animal")
        occasions = counted(self.records.n_occasions, "occasion")
        return f"Model of the {self.grammar.name} family, for {animals} on {occasions}"

    @property
    def sample_size(self) -> int:
        """The effective sample size of AICc, counted as MARK does."""
        return sample_size(self.grammar, self.records)

    def described(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Give a row for each parameter, and one for each term's prior."""
        return self._formula_table(), self._prior_table()

    def _formula_table(self) -> pd.DataFrame:
        rows = []
        for name, parameter in self.parameters.items():
            formula = "; ".join(
                f"{part.key}: {part.formula.text}" if part.key else part.formula.text
                for part in parameter.parts
            )
            if name in self.statement.links:
                formula += f" ({self.statement.links[name]} link)"
            fixed_at = "; ".join(
                f"{rule.value:g}" if rule.where == "True" else f"{rule.value:g} where {rule.where}"
                for rule in parameter.rules
            )
            rows.append((name, formula, len(self.likelihood.rates[name].table), fixed_at))
        return pd.DataFrame(rows, columns=["parameter", "formula", "rates", "fixed at"])

    def _prior_table(self) -> pd.DataFrame:
        likelihood = self.likelihood
        is_centred = np.diff((abs(likelihood.to_user) > 1e-12).indptr) > 1
        rows = []
        for term in likelihood.terms:
            prior = describe_prior(term, self.sharing, bool(is_centred[term.index].any()))
            if any(ordering.term is term for ordering in likelihood.orderings):
                prior += ", ordered"
            rows.append((term.parameter, term.qualified(term.name), prior))
        return pd.DataFrame(rows, columns=["parameter", "term", "prior"])

    def draft(
        self, records: Records | None = None, further: Mapping[str, Sequence[str]] | None = None
    ) -> Draft:
        """Lay the model out again: over other fates, or finely enough for further variables."""
        further = further or {}
        parameters = {}
        for name, parameter in self.parameters.items():
            demands = tuple((variable, name) for variable in further.get(name, ()))
            parameters[name] = replace(parameter, further=demands)
        draft = draft_model(self.grammar, records or self.records, self.covariates, parameters)
        return on_rates(draft, self.replaced) if self.replaced else draft

    def on_rates(self, names: Collection[str]) -> "Definition":
        """Give the model in which these rates, and any in their rows, are coefficients too."""
        replaced = self._with_neighbours(names)
        if not replaced:
            return self
        if replaced not in self._on_rates:
            other = copy(self)
            self._on_rates[replaced] = other
            other.replaced = replaced
            other.likelihood = plan_likelihood(self.grammar, other.draft(), self.records)
        return self._on_rates[replaced]

    def _with_neighbours(self, names: Collection[str]) -> tuple[str, ...]:
        """Add the parameters that share a multinomial row with these, even through others."""
        bounds = self.likelihood.link.group_bounds
        rows = {
            name: set(np.searchsorted(bounds, rates.slots[1], "right"))
            for name, rates in self.likelihood.rates.items()
        }
        wanted = set(names)
        for _ in rows:
            wanted |= {name for name in rows if any(rows[name] & rows[other] for other in wanted)}
        return tuple(name for name in rows if name in wanted)

    def require_formula(self, parameter: str, purpose: str) -> None:
        """Refuse a parameter whose rates do not come from its coefficients."""
        if parameter not in self.replaced:
            return
        if DENSITY in self.parameters[parameter].variables:
            raise BayesdemogError(
                f"{purpose} is not offered for {parameter}, which depends on {DENSITY}. Use its "
                "slope in fit.coefficients(), or its yearly values in fit.rates."
            )
        raise BayesdemogError(
            f"{purpose} needs the coefficients of {parameter}, but its rates come from your "
            "own PyMC graph. Work it out from your variables in fit.idata, or from fit.rates."
        )

    def rates_of(self, parameter: str) -> Rates:
        """Give a parameter's rates, refusing a name that the family lacks."""
        if parameter not in self.likelihood.rates:
            raise BayesdemogError(
                f"There is no parameter '{parameter}'. {suggestion(parameter, self.parameters)}"
            )
        return self.likelihood.rates[parameter]

    def require_unknowns(self) -> None:
        """Refuse a model that has nothing to estimate, or cannot be fitted on its own."""
        if self.awaits_density:
            raise BayesdemogError(
                f"There is no variable '{DENSITY}' in these data. For the true size of the "
                "population, pass this model to Integrated. Otherwise give it as a covariate."
            )
        if not self.likelihood.n_coefficients:
            raise BayesdemogError(
                "There is nothing to estimate: every rate is fixed, or no animal is released "
                "before the last occasion. Free a parameter, or check the data."
            )


def _variables_of(parameters: Mapping[str, Parameter]) -> set[str]:
    return {name for parameter in parameters.values() for name in parameter.variables}


def _check_trap_dependence(family: Any, used: set[str]) -> None:
    if isinstance(family, Mapping) and family.get("trap_dependence") and PREVIOUS not in used:
        raise BayesdemogError(
            f'Trap dependence acts through a formula; add one, as in detection = "{PREVIOUS}".'
        )


def _sharing(likelihood: Likelihood) -> Sharing:
    """Find the coefficients whose rates share multinomial rows, which their priors depend on."""
    alone = [
        name
        for name, rates in likelihood.rates.items()
        if not rates.shares_a_row and (rates.mass == 1).all()
    ]
    members = likelihood.members[likelihood.link.kind != APART]
    return find_sharing(likelihood.terms, likelihood.matrix, members, alone)


def _censoring_as_dots(data: Records) -> Records:
    """Spell censoring as occasions without a survey, which can hold for the unmarked too."""
    is_past = np.arange(data.n_occasions) > data.censored[:, None]
    if not is_past.any():
        return data
    events = np.where(is_past, NO_SURVEY, data.events).astype(data.events.dtype)
    return replace(data, events=events, censored=np.full_like(data.censored, data.n_occasions - 1))
