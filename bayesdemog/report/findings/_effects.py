"""What numeric covariates do to a parameter."""

import math

import numpy as np
import pandas as pd

from bayesdemog.model.fit import Results
from bayesdemog.model.formulas import Gaps
from bayesdemog.model.priors import USUAL_LINK, Term
from bayesdemog.report.findings._wording import capital, figure, joined


def effect_sentences(
    fit: Results, parameter: str, coefficients: pd.DataFrame, shares: pd.DataFrame
) -> list[str]:
    """Read a slope only where it is a variable's whole effect. Factors show in the rates."""
    if parameter in fit.model.replaced:
        return []
    terms = [x for x in fit.model.likelihood.terms if x.parameter == parameter]
    own = coefficients[coefficients["parameter"] == parameter]
    table = own.drop_duplicates("term").set_index("term")
    found: list[str] = []
    entwined: list[str] = []
    for term in (x for x in terms if x.is_numeric and not x.is_random):
        is_alone = len(term.labels) == 1 and not any(
            set(term.variables) & set(x.variables) and not isinstance(x.structure, Gaps)
            for x in terms
            if x is not term and x.part == term.part
        )
        if is_alone and (label := term.qualified(term.labels[0])) in table.index:
            found.append(_slope_sentence(fit, term, table.loc[label]))
        else:
            entwined += term.variables
    if entwined:
        names = joined(dict.fromkeys(entwined))
        found.append(
            f"{capital(parameter)} depends on {names} through several coefficients; read those "
            "effects from the plots."
        )
    return found + [
        f"Of the variation in {parameter} between occasions, {row['term']} explained "
        f"{figure(row, 100, '%')}."
        for _, row in shares[shares["parameter"] == parameter].iterrows()
    ]


def _slope_sentence(fit: Results, term: Term, row: pd.Series) -> str:
    rates, name = fit.model.rates_of(term.parameter), term.name.removeprefix("mi(")
    name = name[:-1] if name != term.name else name
    whose = term.parameter + f" for {term.part}" * bool(term.part)
    if not np.isfinite(row["lower"]):
        return f"The data cannot identify the effect of {name} on {whose}."
    step = 10.0 ** math.floor(math.log10(term.spread[0]) + 0.5)
    step = 1.0 if {"age", "trend", "since_marking"} & {name} else step
    change = row[["estimate", "lower", "upper"]].astype(float) * step
    each = f"each {'unit' if step == 1 else f'{step:,g}'} more"
    if rates.is_ratio:
        size = f"{each} multiplied it by {figure(np.exp(change))}"
    elif rates.link is USUAL_LINK:
        odds = "odds against the rest of its row" if rates.shares_a_row else "odds"
        size = f"{each} multiplied its {odds} by {figure(np.exp(change))}"
    else:
        size = f"{each} added {figure(change)} on the {rates.link.scale}"
    if row["lower"] <= 0 <= row["upper"]:
        return f"The data do not show whether {whose} rises or falls with {name}: {size}."
    if rates.shares_a_row:  # its neighbours may rise faster
        return f"{capital(whose)} changed with {name}: {size}."
    return f"{capital(whose)} {'rose' if row['lower'] > 0 else 'fell'} with {name}: {size}."
