"""The true values of a simulation: what is stated, and what that makes each rate."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field
from scipy.special import logit

from bayesdemog.base import (
    BayesdemogError,
    Expression,
    Flags,
    Floats,
    Label,
    Number,
    Settings,
    label_text,
    listing,
    numbers,
    suggestion,
    validate,
    within,
)
from bayesdemog.model.design import Parameter, Variables
from bayesdemog.model.priors import USUAL_LINK, LinkFunction, rates_under

_WIDEST = 40.0
_Probability = Annotated[Number, Field(ge=0, le=1)]
_Ratio = Annotated[Number, Field(ge=0)]


class _StatedTruth(Settings):
    where: str | None = None
    value: _Probability | Annotated[dict[Label, _Probability], Field(min_length=1)] | None = None
    by: str | None = None
    add: Number | str | None = None
    sd: dict[str, Annotated[Number, Field(ge=0)]] = Field(default_factory=dict)
    dispersion: dict[str, Annotated[Number, Field(gt=0)]] = Field(default_factory=dict)
    rho: Annotated[Number, Field(gt=-1, le=1)] | None = None
    correlation: dict[str, Annotated[Number, Field(ge=-1, le=1)]] = Field(default_factory=dict)


class _StatedRatio(_StatedTruth):
    value: _Ratio | Annotated[dict[Label, _Ratio], Field(min_length=1)] | None = None


@dataclass(frozen=True)
class Value:
    """One statement about a parameter's true rates."""

    place: str
    stated: _StatedTruth
    condition: Expression
    added: Expression

    @property
    def variables(self) -> list[str]:
        """The names that need values."""
        stated = self.stated
        names = [*self.condition.variables, stated.by, *self.added.variables]
        return list(dict.fromkeys(filter(None, [*names, *stated.sd, *stated.dispersion])))


def parse_values(parameter: str, stated: Any, is_ratio: bool = False) -> list[Value]:
    """Parse a probability, a table, or a list of tables."""
    values = []
    kind = _StatedRatio if is_ratio else _StatedTruth
    is_list = isinstance(stated, list | tuple)
    for number, table in enumerate(stated if is_list else [stated], 1):
        place = f"values.{parameter} (entry {number})" if is_list else f"values.{parameter}"
        entry = validate(kind, table if isinstance(table, dict) else {"value": table}, place)
        with within(place):
            _check_keys(entry)
            condition = Expression.parse(str(entry.where or True))
            added = Expression.parse(str(entry.add or 0))
        values.append(Value(place, entry, condition, added))
    return values


def _check_keys(entry: _StatedTruth) -> None:
    """Refuse keys that do not go together."""
    if isinstance(entry.value, dict) != bool(entry.by):
        raise BayesdemogError(
            'by and a table go together, as in by = "age", value = { 0 = 0.5, 1 = 0.8 }.'
        )
    if entry.dispersion and (entry.value is None or len(entry.dispersion) > 1):
        raise BayesdemogError("dispersion takes one variable, and a value as its mean.")
    needs_one_sd = entry.rho is not None or entry.correlation
    if needs_one_sd and (len(entry.sd) != 1 or len(entry.correlation) > 1):
        raise BayesdemogError(
            "rho and correlation are for one sd, as in sd = { time = 0.4 }, rho = 0.7 or "
            "correlation = { survival = 0.5 }."
        )


def true_rates(
    parameter: Parameter,
    values: Sequence[Value],
    variables: Variables,
    uses: pd.DataFrame,
    rng: np.random.Generator,
    drawn: dict[tuple[str, str], pd.Series],
) -> Floats:
    """Give the rate for each of a parameter's estimated rows of `Layout.uses`.

    `drawn` keeps the standard effects by parameter and variable, for others to be correlated with.
    """
    rates = np.full(len(uses), np.nan)
    shifts = np.zeros(len(uses))
    for value in values:
        stated = value.stated
        here = _rows_taking(value, variables, uses, rates)
        variables.require(value.variables, uses[here], value.place)
        frame = variables.at(value.variables, uses[here])
        with within(value.place):
            if stated.value is not None:
                rates[here] = _base(stated, frame, variables, rng)
            shifts[here] += numbers(value.added.evaluate(frame, variables.levels), "add")
            if not np.isfinite(shifts).all():
                raise BayesdemogError("add is not always a finite number. Change it.")
            for name, sd in stated.sd.items():
                level, levels = pd.factorize(frame[name], sort=True)
                effects = pd.Series(rng.standard_normal(len(levels)), list(levels))
                effects = _correlated(effects, name, stated, drawn)
                drawn.setdefault((parameter.name, name), effects)
                shifts[here] += sd * _in_series(effects, name, stated.rho, variables)[level]

    _check_complete(parameter.name, values, variables, uses[np.isnan(rates)])
    link = parameter.link
    return np.where(shifts == 0, rates, rates_under(link, _predictors(link, rates) + shifts))


def _rows_taking(value: Value, variables: Variables, uses: pd.DataFrame, rates: Floats) -> Flags:
    """Say to which rows a statement applies. `rates` has those that earlier ones gave."""
    with within(value.place):
        frame = variables.at(value.condition.variables, uses)
        here = value.condition.holds(frame, variables.levels)
        if not here.any():
            raise BayesdemogError("no estimated rate takes this value. Correct it or remove it.")
        if value.stated.value is not None and np.isfinite(rates[here]).any():
            raise BayesdemogError(
                "some of its rates have a value already. Make the conditions exclude each other."
            )
    return here


def _check_complete(
    parameter: str, values: Sequence[Value], variables: Variables, lacking: pd.DataFrame
) -> None:
    """Refuse statements that leave some rates without a value, and name the first."""
    if not len(lacking):
        return
    in_conditions = [name for value in values for name in value.condition.variables]
    names = list(dict.fromkeys(["state", *in_conditions]))
    at = variables.at(names, lacking.iloc[[0]]).iloc[0]
    raise BayesdemogError(
        f"values: {parameter} has no value where "
        f"{listing(f'{name} is {label_text(x)}' for name, x in at.items())}. Add one."
    )


def _predictors(link: LinkFunction, rates: Floats) -> Floats:
    """Invert a link, by bisection unless it is the logit."""
    if link is USUAL_LINK:
        return logit(rates)
    low = np.full(len(rates), -_WIDEST)
    high = np.full(len(rates), _WIDEST)
    for _ in range(60):
        middle = (low + high) / 2
        is_above = rates_under(link, middle) > rates
        low = np.where(is_above, low, middle)
        high = np.where(is_above, middle, high)
    return low


def _correlated(
    effects: pd.Series, name: str, stated: _StatedTruth, drawn: dict[tuple[str, str], pd.Series]
) -> pd.Series:
    """Mix standard effects with those of an earlier parameter, if a correlation is stated."""
    if not stated.correlation:
        return effects
    ((other, r),) = stated.correlation.items()
    if (other, name) not in drawn:
        raise BayesdemogError(
            f"correlation: no earlier entry gives {other} an sd by {name}. Put the correlation "
            "on whichever comes later in the family's parameters."
        )
    earlier = drawn[other, name].reindex(effects.index)
    return (r * earlier + np.sqrt(1 - r**2) * effects).fillna(effects)


def _in_series(shocks: pd.Series, name: str, rho: float | None, variables: Variables) -> Floats:
    """Make an autoregression of variance 1, or with a rho of 1 a walk with steps of variance 1."""
    values = shocks.to_numpy(copy=True)
    if rho is None:
        return values
    if name in variables.levels and name not in ("time", "cohort"):
        raise BayesdemogError(
            f"rho needs to know how far apart the levels of {name} are. Use time."
        )
    steps = np.diff([variables.elapsed[x] if name in variables.levels else x for x in shocks.index])
    if rho < 0 and (steps % 1).any():
        raise BayesdemogError("a negative rho needs intervals of whole units. Raise it.")
    values[0] *= rho < 1
    for k, step in enumerate(steps, 1):
        fresh = step if rho == 1 else 1 - rho ** (2 * step)
        values[k] = rho**step * values[k - 1] + np.sqrt(fresh) * values[k]
    return values


def _base(
    stated: _StatedTruth, frame: pd.DataFrame, variables: Variables, rng: np.random.Generator
) -> Floats:
    rates = (
        _looked_up(stated.value, frame[str(stated.by)], variables)
        if isinstance(stated.value, dict)
        else np.full(len(frame), stated.value)
    )
    for name, dispersion in stated.dispersion.items():
        if ((rates == 0) | (rates == 1)).any():
            raise BayesdemogError("the mean of a Beta lies between 0 and 1. Move the value.")
        keys = np.column_stack([pd.factorize(frame[name], sort=True)[0], rates])
        distinct_keys, level = np.unique(keys, axis=0, return_inverse=True)
        size = dispersion**-2
        means = distinct_keys[:, 1]
        rates = rng.beta(size * means, size * (1 - means))[level.ravel()]
    return rates


def _looked_up(table: dict[str, float], column: pd.Series, variables: Variables) -> Floats:
    """Find each level of a factor in the table; for a number, its keys are classes' lower edges."""
    name = str(column.name)
    if name in variables.levels:
        known = [label_text(level) for level in variables.levels[name]]
        for key in table:
            if key not in known:
                raise BayesdemogError(f"{name} is never '{key}'. {suggestion(key, known)}")
        rates = np.array([table.get(level, np.nan) for level in known])[column.cat.codes]
    else:
        try:
            edges, steps = zip(*sorted((float(key), x) for key, x in table.items()), strict=True)
        except ValueError:
            raise BayesdemogError(
                f"{name} is a number, so the keys are the lower edges of its classes. Correct them."
            ) from None
        rates = np.array([np.nan, *steps])[np.searchsorted(edges, column, side="right")]
    if np.isnan(rates).any():
        lacking = label_text(column.iloc[int(np.isnan(rates).argmax())])
        raise BayesdemogError(f"there is no value where {name} is {lacking}. Add one.")
    return rates
