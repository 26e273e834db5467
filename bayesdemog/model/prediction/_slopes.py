"""The size of a numeric covariate's effect on a parameter."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesdemog.model.fit import Results
from bayesdemog.model.formulas import Gaps
from bayesdemog.model.priors import USUAL_LINK, Term

_IN_UNITS_OF_TIME = ("age", "trend", "since_marking")
_MOVES = 1e-5  # a change of a coefficient, along a ridge of length 1, that is not rounding


@dataclass(frozen=True)
class Slope:
    """What `step` more of a variable does: it multiplies the rate or its odds, or else adds."""

    variable: str
    part: str  # the states or the condition whose formula has it, if not all do
    step: float
    change: pd.Series | None  # None if the data cannot identify it
    is_factor: bool
    sign: int  # 0 if the interval allows both a rise and a fall


def slopes(results: Results, parameter: str) -> tuple[list[Slope], list[str]]:
    """Give each slope that is a variable's whole effect, and the variables that have none such."""
    terms = [term for term in results.definition.likelihood.terms if term.parameter == parameter]
    table = results.coefficient_table()
    table = table[table["parameter"] == parameter].drop_duplicates("term").set_index("term")
    whole = []
    entwined: list[str] = []
    for term in terms:
        if term.is_random or not term.is_numeric:
            continue
        label = term.qualified(term.labels[0]) if _is_alone(term, terms) else None
        if label in table.index:
            whole.append(_slope(results, term, table.loc[label]))
        else:
            entwined += term.variables
    return whole, list(dict.fromkeys(entwined))


def _is_alone(term: Term, terms: list[Term]) -> bool:
    """Say whether a term has one coefficient, and no other term has its variables."""
    others = [x for x in terms if x is not term and x.part == term.part]
    shared = [x for x in others if set(term.variables) & set(x.variables)]
    return len(term.labels) == 1 and all(isinstance(x.structure, Gaps) for x in shared)


def _slope(results: Results, term: Term, coefficient: pd.Series) -> Slope:
    rates = results.definition.rates_of(term.parameter)
    variable = term.name[len("mi(") : -1] if term.name.startswith("mi(") else term.name
    step = 1.0
    if variable not in _IN_UNITS_OF_TIME:
        step = 10.0 ** math.floor(math.log10(term.spread[0]) + 0.5)
    is_factor = rates.is_ratio or rates.link is USUAL_LINK
    change = coefficient[["estimate", "lower", "upper"]].astype(float) * step
    if not np.isfinite(change["lower"]) or _is_on_ridge(results, term):
        return Slope(variable, term.part, step, None, is_factor, 0)
    sign = int(change["lower"] > 0) - int(change["upper"] < 0)
    if is_factor:
        with np.errstate(over="ignore"):
            change = change.apply(np.exp)
    return Slope(variable, term.part, step, change, is_factor, sign)


def _is_on_ridge(results: Results, term: Term) -> bool:
    """After NUTS a slope that the data cannot identify has an interval, which is its prior's."""
    if results.method == "ml":
        return False
    return bool((np.abs(results.ridges[:, term.index]) * term.spread > _MOVES).any())
