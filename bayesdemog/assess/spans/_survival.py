"""Multiply a fit's survival over the intervals of a span."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field
from scipy.special import expit, logit, ndtri

from bayesdemog.base import (
    BayesdemogError,
    Floats,
    Label,
    Number,
    Settings,
    label_text,
    limits,
    listing,
    suggestion,
    validate,
    within,
)
from bayesdemog.data.tables import column_name, locate
from bayesdemog.families.grammar import Cell, Step
from bayesdemog.model import Fit, results_of
from bayesdemog.model.definition import Definition, Predictor
from bayesdemog.model.design import plain_table
from bayesdemog.model.fit import Maximum, Results
from bayesdemog.quantities import CONFOUNDED

SURVIVAL = "survival"

_Length = Annotated[Number, Field(gt=0, le=limits.OCCASIONS)]
_AGES = ("age", "since_marking")
_MOST_LEVELS, _MOST_GROUPS = 4, 200  # a number with so few values makes groups
_STEP = 1e-4  # of the differences, in standard errors
_SLIDES = 1e-3  # a change of log survival along a flat axis, more than a boundary makes
_Z = float(ndtri(0.975))


class Span(Settings):
    """See `survival_over`."""

    span: _Length | Annotated[list[_Length], Field(min_length=1)] | None = None
    start: Label | None = None
    at: dict[str, Number | str] = Field(default_factory=dict)


def survival_over(
    fit: Fit,
    span: float | Sequence[float] | None = None,
    *,
    start: str | float | None = None,
    at: Mapping[str, str | float] | None = None,
) -> pd.DataFrame:
    """Give the chance to survive a span of time, with its 95% interval.

    It is the product of ``survival`` over the span, as an animal grows older. After maximum
    likelihood the interval is by the delta method, on the logit.

    Parameters
    ----------
    fit : Fit
    span : float or list of float, optional
        In units of time, such as the 35 days from laying to hatching. By default it runs to the
        end of the study, or for nests as long as any was followed.
    start : label, optional
        The occasion on which it begins; by default the first.
    at : dict, optional
        Values of the formula's variables; ``age`` is that at the start. A factor that is left
        out gives a row for each level, and a covariate is held at its mean. Age begins at the
        youngest that was marked, and for nests at 0. Each animal's own random effect is 0.

    Returns
    -------
    pandas.DataFrame
        The variables as they were held, ``start``, ``span``, ``estimate``, ``sd``, ``lower``,
        ``upper`` and ``note``. Where survival depends on the state, the animal keeps its state.

    Examples
    --------
    >>> import bayesdemog as bd, pandas as pd
    >>> table = pd.DataFrame({"ch": ["1010", "1011", "1100"], "freq": [6, 2, 2]})
    >>> ducks = bd.read_histories(table, format="known-fate")
    >>> fit = bd.Model("known_fate", ducks, {"survival": "time"}).maximize()
    >>> survival_over(fit)[["span", "estimate", "sd"]].round(3)
       span  estimate     sd
    0   2.0       0.6  0.155
    """
    if not isinstance(fit, Fit):
        raise BayesdemogError("survival_over takes a Fit. Use model.sample() or model.maximize().")
    lengths = np.asarray(span).tolist()
    return span_table(
        results_of(fit), validate(Span, {"span": lengths, "start": start, "at": at or {}})
    )


def span_table(fit: Results, stated: Span, every_step: bool = False) -> pd.DataFrame:
    """See `survival_over`. With `every_step`, each occasion on the way has a row too."""
    model, predictor = fit.model, Predictor(fit.model)
    first, ends, spans = _calendar(model, stated, every_step)
    check_span(model, stated)
    tables = []
    for step, cell, of_cell in _cells(predictor, stated.at):
        needs = [x for x in predictor.needs(step, cell) if not predictor.variables.follows_cell(x)]
        course = _course(predictor, needs, first, ends, stated.at)
        for held in _groups(predictor, needs, course, stated.at):
            rows = course.assign(**held)
            rows = rows.assign(**{x: rows[x] + np.append(0, ends[:-1]) for x in _AGES if x in held})
            prediction = predictor.predict(step, cell, rows)

            def logs(coefficients: Floats, rates: Any = prediction.values) -> Floats:
                values = rates((model.likelihood.to_user @ coefficients.T).T).clip(1e-300)
                total = (np.log(values) * np.diff(ends, prepend=0)).cumsum(axis=1)
                return np.asarray(total[:, ends.searchsorted(spans)])

            labels = of_cell | {key: x for key, x in held.items() if key != "id"}
            figures = _figures(fit, logs)
            start = {"start": model.histories.occasions[first], "span": spans}
            tables.append(pd.DataFrame(labels | start, figures.index).join(figures))
    return plain_table(pd.concat(tables, ignore_index=True))


def check_span(model: Definition, stated: Span) -> None:
    """Refuse what can be seen to be wrong before a fit."""
    model.rates_of(SURVIVAL)
    known = list(dict.fromkeys(["state", *model.parameters[SURVIVAL].variables]))
    for name in (name for name in stated.at if name not in known or name in ("time", "trend")):
        choices = [x for x in known if x not in ("time", "trend")]
        raise BayesdemogError(
            f"at: survival has no variable '{name}' to hold; start sets the time. "
            + suggestion(name, choices)
        )
    _calendar(model, stated, False)


def _calendar(model: Definition, stated: Span, every_step: bool) -> tuple[int, Floats, Floats]:
    """Give the first occasion, the time from it to each step's end, and the spans to report."""
    data = model.histories
    with within("start"):
        first = locate(data.occasions, stated.start) if stated.start else 0
        if first == data.n_occasions - 1:
            raise BayesdemogError("no interval follows the last occasion. Choose an earlier one.")
    ends = data.intervals[first:].cumsum().round(9)
    longest = ends[-1]
    if model.family.name == "nest":
        elapsed = np.append(0, data.intervals.cumsum())
        longest = min(longest, (elapsed[data.last] - elapsed[data.first]).max())
    spans = np.unique(np.round(stated.span or longest, 9)).astype(float)
    timed = {"time", "trend", *model.covariates} - set(stated.at)
    if spans[-1] > ends[-1] and timed & set(model.parameters[SURVIVAL].variables):
        raise BayesdemogError(
            f"span: survival depends on time, and the study ends {label_text(ends[-1])} after "
            f"{label_text(data.occasions[first])}. Shorten the span, or start earlier."
        )
    ends = np.union1d(np.append(ends, np.arange(ends[-1] + 1, spans[-1]).round(9)), spans)
    ends = ends[ends <= spans[-1]]
    return first, ends, ends if every_step else spans


def _cells(predictor: Predictor, at: Mapping[str, Any]) -> list[tuple[Step, Cell, dict[str, Any]]]:
    """Give a cell of survival for each state and trait that the formula tells apart."""
    variables = predictor.variables
    found: dict[Any, tuple[Step, Cell, dict[str, Any]]] = {}
    reached = predictor.uses.loc[predictor.uses["parameter"] == SURVIVAL, ["state", "to"]]
    places = set(reached.drop_duplicates().itertuples(index=False, name=None))
    for step in predictor.model.family.transition:
        for cell in (cell for cell in step.cells if cell.parameter == SURVIVAL):
            place = tuple(variables.labels.get_loc(x) for x in (cell.state, cell.to))
            names = list(filter(variables.follows_cell, [*predictor.needs(step, cell), *at]))
            frame = variables.frame(names, np.zeros(1, int), np.zeros(1, int), *place)
            labels = {name: frame[name].iloc[0] for name in names}
            is_chosen = all(label_text(at.get(k, x)) == label_text(x) for k, x in labels.items())
            if is_chosen and place in places:
                found.setdefault(tuple(labels.values()), (step, cell, labels))
    if not found:
        raise BayesdemogError("No survival of this fit has these labels. See fit.summary().")
    return list(found.values())


def _course(
    predictor: Predictor, needs: list[str], first: int, ends: Floats, at: Mapping[str, Any]
) -> pd.DataFrame:
    """Give the variables of the calendar for each step."""
    data, variables = predictor.model.histories, predictor.variables
    begun = np.append(0, ends[:-1])
    within_study = data.intervals[first:].cumsum().round(9).searchsorted(begun, side="right")
    t = (first + within_study).clip(max=data.n_occasions - 2)
    timed = [x for x in needs if (x == "time" or variables.follows_time(x)) and x not in at]
    course = variables.frame(timed, np.zeros(len(t), int), t)
    for name in (name for name in timed if course[name].isna().any()):
        raise BayesdemogError(f"The covariate '{name}' lacks a value within this span. Add it.")
    if "cohort" in needs and "cohort" not in at:
        course["cohort"] = data.occasions[first]
    return course


def _groups(
    predictor: Predictor, needs: list[str], course: pd.DataFrame, at: Mapping[str, Any]
) -> Iterator[dict[str, Any]]:
    """Give the values of the other variables, for each kind of animal."""
    model, data = predictor.model, predictor.model.histories
    names = [name for name in needs if name not in course]
    fitted = predictor.fitted(SURVIVAL, names)
    youngest = 0.0 if model.family.name == "nest" else float(np.nanmin(data.age, initial=np.inf))
    own = {"age": youngest, "age_at_marking": at.get("age", youngest), "since_marking": 0.0}
    held: dict[str, Any] = {}
    for name in names:
        column = data.covariates.get(column_name(name))
        if name in at:
            if name in _AGES and isinstance(at[name], str):
                raise BayesdemogError(f"at: {name} needs a number; give one.")
            held[name] = at[name]
        elif name in own and column is None:
            held[name] = own[name]
        elif name == "id":
            held[name] = fitted[name].iloc[0]
        elif fitted[name].dtype != "category" and fitted[name].nunique() > _MOST_LEVELS:
            values, weights = (fitted[name], None) if column is None else (column, data.frequency)
            held[name] = float(np.ma.average(np.ma.masked_invalid(values), weights=weights))
    free = [name for name in names if name not in held]
    kinds = fitted[free].dropna().drop_duplicates().sort_values(free) if free else fitted[[]][:1]
    if len(kinds) > _MOST_GROUPS:
        raise BayesdemogError(
            f"There are {len(kinds):,} kinds of animal. Give {listing(free)} in at."
        )
    for row in kinds.to_dict("records") or [{}]:
        yield {name: (held | row)[name] for name in names}


def _figures(fit: Results, logs: Callable[[Floats], Floats]) -> pd.DataFrame:
    """Summarise a function from coefficients (draws, n) to log survival (draws, spans)."""
    is_loose: Any = False
    if isinstance(fit, Maximum):
        estimate = np.exp(logs(fit.coefficients[None])[0])
        up, down = (logs(fit.coefficients + sign * _STEP * fit.axes) for sign in (1, -1))
        slopes = (up - down) / (2 * _STEP)
        is_edge = (estimate < 1e-5) & (np.abs(slopes[fit.is_flat]) > _SLIDES).any(axis=0)
        is_edge |= estimate > 1 - 1e-5
        is_loose = (np.abs(slopes[fit.is_flat]) > _SLIDES).any(axis=0) & ~is_edge
        error = np.where(is_edge | is_loose, np.nan, np.linalg.norm(slopes[~fit.is_flat], axis=0))
        sd, margin = estimate * error, _Z * error / (1 - estimate).clip(1e-300)
        lower, upper = (expit(logit(estimate) + x) for x in (-margin, margin))
    else:
        draws, is_edge = np.exp(logs(fit.some_draws(10**6))), False
        estimate, sd = draws.mean(axis=0), draws.std(axis=0, ddof=len(draws) > 1)
        lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    causes = np.broadcast_arrays(np.isnan(estimate), is_loose, is_edge)
    note = np.select(causes, ["a rate has no data", CONFOUNDED, "on the boundary"], "")
    figures = {"estimate": estimate, "sd": sd, "lower": lower, "upper": upper, "note": note}
    return pd.DataFrame(figures)
