"""Multiply a fit's survival over the intervals of a span."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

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
from bayesdemog.data.histories import NEST
from bayesdemog.data.tables import column_name, locate
from bayesdemog.families.grammar import Cell, Step
from bayesdemog.model import Fit, results_of
from bayesdemog.model.definition import Definition, Predictor
from bayesdemog.model.design import plain_table
from bayesdemog.model.fit import Results
from bayesdemog.model.prediction import extrapolation, is_product_identified, predicted_rows
from bayesdemog.quantities import (
    BOUNDARY,
    CI_PROB,
    CONFOUNDED,
    EXTRAPOLATED,
    NO_DATA,
    Note,
    Quantity,
    beside,
    notes_in,
    stacked,
    warn,
)

SURVIVAL = "survival"

_Length = Annotated[Number, Field(gt=0, le=limits.OCCASIONS)]
_AGES = ("age", "since_marking")
_MOST_LEVELS = 4  # a number with so few values makes groups
_MOST_GROUPS = 200
_NO_DEATH = "holds a rate on the boundary"
_CERTAIN = 1e-5  # a chance this near to 0 or 1 is on the boundary itself


class Span(Settings):
    """A span of time, its first occasion and the variables to hold, as in `survival_over`."""

    span: _Length | Annotated[list[_Length], Field(min_length=1)] | None = None
    start: Label | None = None
    at: dict[str, Number | str] = Field(default_factory=dict)


def survival_over(
    fit: Fit,
    span: float | Sequence[float] | None = None,
    *,
    start: str | float | None = None,
    at: Mapping[str, str | float] | None = None,
    ci_prob: float = CI_PROB,
) -> pd.DataFrame:
    """Give the chance to survive a span of time, with its interval.

    It is the product of ``survival`` over the span, as an animal grows older. After maximum
    likelihood the interval is by the delta method, on the logit. A span that holds a rate on the
    boundary has none, except for known fates, where it is Greenwood's.

    Parameters
    ----------
    fit : Fit
    span : float or list of float, optional
        In units of time, such as the 35 days from laying to hatching. By default it runs to the
        end of the study, or for nests as long as any was followed.
    start : label, optional
        The occasion on which it begins; by default the first, or that of a ``cohort`` in `at`.
    at : dict, optional
        Values of the formula's variables; ``age`` is that at the start. A factor that is left
        out gives a row for each level, and a covariate is held at its mean. Age begins at the
        youngest that was marked, and for nests at 0. Each animal's own random effect is 0.
    ci_prob : float
        The probability of the intervals.

    Returns
    -------
    pandas.DataFrame
        The variables as they were held, ``start``, ``span``, ``estimate``, ``sd``, ``lower``,
        ``upper`` and ``note``. Where survival depends on the state, the animal keeps its state.
        ``estimate`` is the posterior mean after NUTS, and otherwise the value at the maximum of
        the likelihood; ``attrs["estimate"]`` says which.

    Warns
    -----
    BayesdemogWarning
        If the data cannot identify a span, or it has no interval; if a value in `at` lies outside
        the data; or if the fit has not converged.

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
    stated = validate(Span, {"span": lengths, "start": start, "at": at or {}})
    table = span_table(results_of(fit).with_ci_prob(ci_prob), stated)
    warn(notes_in(table))
    return table


def span_table(results: Results, stated: Span, every_step: bool = False) -> pd.DataFrame:
    """Give survival over each span. With `every_step`, each occasion on the way has a row too."""
    definition = results.definition
    predictor = Predictor(definition)
    first, ends, spans = _calendar(definition, stated, every_step)
    check_span(definition, stated)
    span_labels = pd.DataFrame({"start": definition.records.occasions[first], "span": spans})
    kinds = []
    for step, cell, of_cell in _cells(predictor, stated.at):
        needs = [x for x in predictor.needs(step, cell) if not predictor.variables.follows_cell(x)]
        course = _course(predictor, needs, first, ends, stated.at)
        for held in _groups(predictor, needs, course, stated.at):
            steps = course.assign(**held)
            for age in set(_AGES) & set(held):
                steps[age] += np.append(0, ends[:-1])
            products = _survival_to(results, predictor, step, cell, steps, ends)
            chances = products.take(ends.searchsorted(spans))
            shown = of_cell | {name: value for name, value in held.items() if name != "id"}
            labels = beside(pd.DataFrame(shown, span_labels.index), span_labels)
            kinds.append(replace(chances, labels=labels))
    chances = stacked(kinds)
    subject = _subject(predictor, chances.labels, [*of_cell], [*held])
    return _table(results, replace(chances, labels=plain_table(chances.labels), subject=subject))


def _survival_to(
    results: Results,
    predictor: Predictor,
    step: Step,
    cell: Cell,
    steps: pd.DataFrame,
    ends: Floats,
) -> Quantity:
    """Give one animal's survival to the end of each step, with the notes of each."""
    prediction = predictor.predict(step, cell, steps)
    to_user = results.definition.likelihood.to_user

    def values(coefficients: Floats) -> Floats:
        return prediction.values((to_user @ coefficients.T).T)

    rows = predicted_rows(results.definition.rates_of(SURVIVAL), values, steps[[]])
    rates = rows.quantity(results)
    rates = rates.flagged(NO_DATA, ~prediction.is_known & np.isnan(prediction.fixed[:, 0]))
    rates = _with_extrapolations(rates, predictor, steps)
    lengths = np.diff(ends, prepend=0)
    products = rates.running_product(lengths)
    if not products.has(CONFOUNDED).any():
        return products
    is_confounded = products.has(CONFOUNDED) & ~is_product_identified(results, values, lengths)
    return replace(products, flags={**products.flags, CONFOUNDED: is_confounded})


def _with_extrapolations(rates: Quantity, predictor: Predictor, steps: pd.DataFrame) -> Quantity:
    """Flag the steps at which a variable with a slope lies outside the range of the data."""
    terms = [term for term in predictor.definition.likelihood.terms if term.parameter == SURVIVAL]
    sloped = {name for term in terms if term.is_numeric for name in term.variables}
    for name in steps.columns.intersection(sorted(sloped)):
        seen = predictor.fitted(SURVIVAL, [name])[name]
        if not pd.api.types.is_numeric_dtype(seen):
            continue
        held = pd.to_numeric(steps[name])
        is_outside = ((held < seen.min()) | (held > seen.max())).to_numpy()
        if is_outside.any():
            note = extrapolation(SURVIVAL, name, seen, held[is_outside].unique())
            rates = rates.flagged(EXTRAPOLATED, is_outside).noted(note)
    return rates


def _subject(
    predictor: Predictor, labels: pd.DataFrame, of_cell: list[str], held: list[str]
) -> str:
    """Say what is held fixed, where the labels that tell the rows apart do not show it."""
    clauses = []
    moving = [name for name in of_cell if name in labels and _can_change(predictor, name)]
    if moving:
        clauses.append(f"whose {' and '.join(moving)} never changes")
    for name in held:
        column = labels.get(f"{name}_", labels.get(name))
        if name == "id":
            clauses.append("whose own random effect is zero")
        elif column is not None and column.nunique() == 1 and name != "since_marking":
            value = column.iloc[0]
            text = f"{value:.4g}" if isinstance(value, float) else label_text(value)
            clauses.append(f"whose {name} is {text}" + (" at the start" if name == "age" else ""))
    return f"an animal {' and '.join(clauses)}" if clauses else ""


def _can_change(predictor: Predictor, name: str) -> bool:
    """Say whether a living animal can change its state, or a trait of it."""
    grammar = predictor.definition.grammar
    cells = [cell for step in grammar.transition for cell in step.cells if cell.value != 0]
    label_of = grammar.state_name if name == "state" else grammar.traits.get(name, {}).get
    alive = {cell.state for cell in cells if cell.parameter == SURVIVAL}
    moves = {(cell.state, cell.to) for cell in cells if {cell.state, cell.to} <= alive}
    has_moves = any(label_of(state) != label_of(to) for state, to in moves)
    return has_moves or bool(grammar.declaration.after_event and name != "state")


def _table(results: Results, chances: Quantity) -> pd.DataFrame:
    """Give the table, with a note on the spans that are confounded or have no interval."""
    estimate = chances.figures()["estimate"].to_numpy()
    if results.definition.grammar.has_known_fates:
        # An interval without a death adds nothing to Greenwood's variance.
        is_certain = np.minimum(estimate, 1 - estimate) < _CERTAIN
        is_certain &= chances.has(BOUNDARY)
        chances = chances.flagged(_NO_DEATH, chances.has(BOUNDARY) & ~is_certain)
        chances = replace(chances, flags={**chances.flags, BOUNDARY: is_certain})
    if chances.has(CONFOUNDED).any():
        text = "The data cannot identify survival over a span that holds a confounded rate."
        remedy = "Do not report the rows with that note; shorten the span, or constrain the model."
        chances = chances.noted(Note(CONFOUNDED, text, remedy))
    if (chances.has(BOUNDARY) & ~chances.has(NO_DATA)).any():
        text = "A span that holds a survival on the boundary has no standard error."
        chances = chances.noted(Note(BOUNDARY, text, "Use NUTS for an interval."))
    return chances.table(results.ci_prob)


def check_span(definition: Definition, stated: Span) -> None:
    """Refuse what can be seen to be wrong before a fit."""
    cells = (cell for step in definition.grammar.transition for cell in step.cells)
    if not any(cell.parameter == SURVIVAL for cell in cells):
        raise BayesdemogError(
            "A span multiplies the parameter 'survival', and this family has none in its "
            "transitions. In a family of your own, give the chance of living that name."
        )
    known = list(dict.fromkeys(["state", *definition.parameters[SURVIVAL].variables]))
    choices = [name for name in known if name not in ("time", "trend")]
    unknown = [name for name in stated.at if name not in choices]
    if unknown:
        name = unknown[0]
        raise BayesdemogError(
            f"at: survival has no variable '{name}' to hold; start sets the time. "
            + suggestion(name, choices)
        )
    _calendar(definition, stated, False)


def _calendar(definition: Definition, stated: Span, every_step: bool) -> tuple[int, Floats, Floats]:
    """Give the first occasion, the time from it to each step's end, and the spans to report."""
    data = definition.records
    with within("at: cohort"):
        marked = locate(data.occasions, label_text(stated.at.get("cohort", data.occasions[0])))
    with within("start"):
        first = locate(data.occasions, stated.start) if stated.start else marked
        if first < marked:
            cohort = label_text(data.occasions[marked])
            raise BayesdemogError(
                f"the cohort {cohort} was not yet marked then. Start on {cohort}, or later."
            )
        if first == data.n_occasions - 1:
            raise BayesdemogError("no interval follows the last occasion. Choose an earlier one.")
    ends = data.intervals[first:].cumsum().round(9)
    longest = ends[-1]
    if _is_of_nests(definition):
        elapsed = np.append(0, data.intervals.cumsum())
        longest = min(longest, (elapsed[data.last] - elapsed[data.first]).max())
    spans = np.unique(np.round(stated.span or longest, 9)).astype(float)
    timed = {"time", "trend", *definition.covariates} - set(stated.at)
    if spans[-1] > ends[-1] and timed & set(definition.parameters[SURVIVAL].variables):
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
    by_labels: dict[Any, tuple[Step, Cell, dict[str, Any]]] = {}
    reached = predictor.uses.loc[predictor.uses["parameter"] == SURVIVAL, ["state", "to"]]
    places = set(reached.drop_duplicates().itertuples(index=False, name=None))
    for step in predictor.definition.grammar.transition:
        for cell in (cell for cell in step.cells if cell.parameter == SURVIVAL):
            place = tuple(variables.labels.get_loc(x) for x in (cell.state, cell.to))
            names = list(filter(variables.follows_cell, [*predictor.needs(step, cell), *at]))
            frame = variables.frame(names, np.zeros(1, int), np.zeros(1, int), *place)
            labels = {name: frame[name].iloc[0] for name in names}
            is_chosen = all(label_text(at.get(k, x)) == label_text(x) for k, x in labels.items())
            if is_chosen and place in places:
                by_labels.setdefault(tuple(labels.values()), (step, cell, labels))
    if not by_labels:
        raise BayesdemogError("No survival of this fit has these labels. See fit.summary().")
    return list(by_labels.values())


def _course(
    predictor: Predictor, needs: list[str], first: int, ends: Floats, at: Mapping[str, Any]
) -> pd.DataFrame:
    """Give the variables of the calendar for each step."""
    data = predictor.definition.records
    variables = predictor.variables
    begun = np.append(0, ends[:-1])
    within_study = data.intervals[first:].cumsum().round(9).searchsorted(begun, side="right")
    t = (first + within_study).clip(max=data.n_occasions - 2)
    timed = [x for x in needs if (x == "time" or variables.follows_time(x)) and x not in at]
    course = variables.frame(timed, np.zeros(len(t), int), t)
    gaps = [name for name in timed if course[name].isna().any()]
    if gaps:
        raise BayesdemogError(f"The covariate '{gaps[0]}' lacks a value within this span. Add it.")
    if "cohort" in needs and "cohort" not in at:
        course["cohort"] = data.occasions[first]
    return course


def _groups(
    predictor: Predictor, needs: list[str], course: pd.DataFrame, at: Mapping[str, Any]
) -> Iterator[dict[str, Any]]:
    """Give the values of the other variables, for each kind of animal."""
    definition = predictor.definition
    data = predictor.definition.records
    names = [name for name in needs if name not in course]
    fitted = predictor.fitted(SURVIVAL, names)
    youngest = 0.0 if _is_of_nests(definition) else float(np.nanmin(data.age, initial=np.inf))
    defaults = {"age": youngest, "age_at_marking": at.get("age", youngest), "since_marking": 0.0}
    held: dict[str, Any] = {}
    for name in names:
        column = data.covariates.get(column_name(name))
        if name in at:
            if name in _AGES and isinstance(at[name], str):
                raise BayesdemogError(f"at: {name} needs a number; give one.")
            held[name] = at[name]
        elif name in defaults and column is None:
            held[name] = defaults[name]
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


def _is_of_nests(definition: Definition) -> bool:
    return NEST in (definition.grammar.data_kind, definition.records.kind)
