"""A fit's rates by year, age or state, and along a covariate."""

import re
from collections.abc import Collection, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesdemog.base import BayesdemogError, Floats, distinct, label_text, suggestion
from bayesdemog.families.grammar import descriptions_of
from bayesdemog.hmm.chain import POPAN
from bayesdemog.model.definition import Predictor
from bayesdemog.model.design import plain_table
from bayesdemog.model.fit import Results
from bayesdemog.model.prediction import predicted_rows
from bayesdemog.quantities import FIGURES, Scale, percent
from bayesdemog.report.findings import capital
from bayesdemog.report.panels import _panel
from bayesdemog.report.panels._panel import COLOURS, MARKERS, Panel, plain, points_caption

# The first that a rate has is its x axis.
_AXES = ("time", "age", "cohort", "trend", "since_marking")
_FIGURES = ["estimate", "lower", "upper", "note"]
_MOST_SERIES = 4
_MOST_PANELS = 8
_MOST_ROWS = 24
_MOST_POINTS = 40
_CURVE_DRAWS = 1000


class _Series(NamedTuple):
    labels: dict[str, list[str]]
    rows: pd.DataFrame

    @property
    def name(self) -> str:
        return _named({key: "/".join(values) for key, values in self.labels.items()})


def _named(labels: Any) -> str:
    """Name a rate by its labels. A condition is left out if the class beside it says more."""
    texts = {key: label_text(x) for key, x in labels.items() if pd.notna(x)}
    if set(re.findall(r"\w+", texts.get("when", ""))) & set(texts):
        del texts["when"]
    return ", ".join(x if key in ("state", "when") else f"{key} {x}" for key, x in texts.items())


def _estimates(results: Results, parameter: str) -> tuple[pd.DataFrame, list[str]]:
    """Give one parameter's rates, numbered as in its design, and the names of their labels."""
    derived = results.derived_rates(parameter)
    if derived is not None:
        table = derived.table(results.ci_prob)
        return table, list(table.columns.drop(list(FIGURES)))
    rates = results.definition.rates_of(parameter)
    labels = plain_table(rates.table).reset_index(drop=True)
    return labels.join(results.rows_of(parameter)[_FIGURES].reset_index(drop=True)), rates.keys


def _is_ratio(results: Results, parameter: str) -> bool:
    derived = results.derived_rates(parameter)
    if derived is not None:
        return derived.scale is not Scale.PROBABILITY
    return results.definition.rates_of(parameter).is_ratio


def _series(table: pd.DataFrame, keys: list[str], x: str) -> list[_Series]:
    """Split rows by their labels, and join those that the formula makes equal."""
    found: list[_Series] = []
    groups: Any = table.groupby(keys, sort=False, dropna=False) if keys else [((), table)]
    for values, rows in groups:
        labels = {k: [label_text(v)] for k, v in zip(keys, values, strict=True) if pd.notna(v)}
        for k, other in enumerate(found):
            both = rows.drop_duplicates(x).merge(other.rows.drop_duplicates(x), on=x)
            differ = [key for key in labels if labels[key] != other.labels.get(key)]
            if (
                len(differ) == 1
                and differ[0] in other.labels
                and len(both)
                and both["estimate_x"].equals(both["estimate_y"])
            ):
                joined = other.labels | {differ[0]: other.labels[differ[0]] + labels[differ[0]]}
                found[k] = _Series(joined, pd.concat([other.rows, rows]).drop_duplicates(x))
                break
        else:
            found.append(_Series(labels, rows))
    return found


def _points(axes: Any, x: Any, rows: pd.DataFrame, number: int) -> Any:
    """Draw estimates with their intervals; one that the data do not settle is hollow."""
    colour = COLOURS[number]
    marker = MARKERS[number]
    is_flagged = (rows["note"] != "").to_numpy()
    axes.vlines(x, rows["lower"], rows["upper"], color=colour, linewidth=1, alpha=0.7)
    style = {"color": colour, "marker": marker, "markersize": 3.5, "linestyle": ""}
    axes.plot(x[is_flagged], rows["estimate"][is_flagged], markerfacecolor="white", **style)
    return axes.plot(x[~is_flagged], rows["estimate"][~is_flagged], **style)[0]


def _scale(results: Results, parameter: str) -> str:
    scale = "rate for each animal" if _is_ratio(results, parameter) else "probability"
    unit = results.unit_of(parameter)
    return f"{scale} per {unit.name}" if unit is not None and unit.is_known else scale


def _draw_series(
    series: Sequence[_Series], x: str, name: str, order: list[Any], scale: str, axes: Any
) -> None:
    place = _panel.positions(axes, order, name)
    gap = np.diff(sorted(place.values())).min() if len(place) > 1 else 1.0
    entries = []
    for k, each in enumerate(series):
        rows = each.rows.assign(place=each.rows[x].map(place)).sort_values("place")
        at = rows["place"].to_numpy() + gap * 0.5 * ((k + 0.5) / len(series) - 0.5)
        if len(rows) > _MOST_POINTS:
            handle = _panel.band(axes, at, rows[_FIGURES[:3]].to_numpy().T, k)
        else:
            axes.plot(at, rows["estimate"], color=COLOURS[k], linewidth=0.6, alpha=0.5)
            handle = _points(axes, at, rows, k)
        entries.append((handle, each.name))
    axes.set_ylabel(scale)
    axes.ticklabel_format(axis="y", useOffset=False)
    _panel.legend(axes, entries if len(series) > 1 else [])


def _lowest(label: Any) -> float:
    number = re.match(r"\[?(-?(inf|[\d.]+(e[-+]?\d+)?))", str(label))
    return float(number[1]) if number else 0.0


def _series_panels(
    results: Results, parameter: str, table: pd.DataFrame, keys: list[str], x: str
) -> list[Panel]:
    present = set(table[x])
    name = "occasion" if x == "time" else x
    order = sorted(dict.fromkeys(table[x]), key=_lowest)
    if x in ("time", "cohort") and present <= set(
        occasions := results.definition.records.occasions
    ):
        order = [label for label in occasions if label in present]
    elif all(str(label).startswith("[") for label in order) and len(set(map(_lowest, order))) < len(
        order
    ):
        # Several formulas have classes that overlap, and so cannot stand in one row.
        table = table.assign(**{x: table[x].map(_lowest)})
        name = f"{x} at which the class begins"
        order = sorted(set(table[x]))
    series = _series(table, keys, x)
    panels = []
    for chosen in np.array_split(np.arange(len(series)), -(-len(series) // _MOST_SERIES)):
        some = [series[k] for k in chosen]
        shared = {
            k: v for k, v in some[0].labels.items() if all(y.labels.get(k) == v for y in some)
        }
        title = f"{parameter} by {name}" + f": {_Series(shared, table).name}" * bool(shared)
        caption = _caption(results, parameter, some) + (
            " An interval goes by the occasion that it leaves."
            * (x == "time" and _is_transition(results, parameter))
        )
        height = _panel.with_legend(len(some) * (len(some) > 1))
        states = {state for y in some for state in y.labels.get("state", ())}
        draw = partial(_draw_series, some, x, name, order, _scale(results, parameter))
        panels.append(Panel(title, caption + _key(results, states), draw, height))
    return panels


def _is_transition(results: Results, parameter: str) -> bool:
    return any(
        c.parameter == parameter for x in results.definition.grammar.transition for c in x.cells
    )


def _meaning(results: Results, parameter: str) -> str:
    """Give a sentence on what a parameter is, with a space after it; or nothing."""
    text = descriptions_of(results.definition.grammar)["parameters"].get(parameter, "").rstrip(".")
    return f"{capital(text)}. " * bool(text)


def _caption(results: Results, parameter: str, series: Sequence[_Series]) -> str:
    few = [x.rows for x in series if len(x.rows) <= _MOST_POINTS]
    of_line = (
        f"A line joins the estimates, and its band is the {percent(results.ci_prob)} interval."
    )
    shown = points_caption(results.ci_prob) if few else of_line
    hollow = " The data do not settle the hollow ones." * any((x["note"] != "").any() for x in few)
    return f"{_meaning(results, parameter)}{shown}{hollow}"


def _key(results: Results, states: Collection[str]) -> str:
    """Spell out the states that a panel names, with a space before; or nothing."""
    texts = descriptions_of(results.definition.grammar)["states"]
    known = [f"{x}: {texts[x]}" for x in texts if x in states]
    return f" {'; '.join(known)}." * bool(known)


def _spread(results: Results, parameter: str, table: pd.DataFrame) -> Panel:
    counts, edges = np.histogram(table["estimate"].dropna(), 30)

    def draw(axes: Any) -> None:
        axes.hist(edges[:-1], edges, weights=counts, color=COLOURS[0])
        axes.set(xlabel="estimated probability", ylabel="number of rates")

    caption = "The rates are too many to label, so each bar counts the estimates that fall in it."
    return Panel(
        f"{parameter}: all {len(table):,} rates", _meaning(results, parameter) + caption, draw
    )


def rate_panels(results: Results, parameters: Sequence[str]) -> list[Panel]:
    """Give the panels of some parameters. The few rates with no axis share the first."""
    panels = []
    loose = []
    for parameter in parameters:
        whole, keys = _estimates(results, parameter)
        has_key = whole[keys].notna()
        axis = np.full(len(whole), -1)
        for name in (name for name in reversed(_AXES) if name in keys):
            axis[has_key[name]] = _AXES.index(name)
        for k in pd.unique(axis):
            x = (*_AXES, "")[k]
            table = whole if (axis == k).all() else whole[axis == k]
            own = [key for key in keys if key != x and table[key].notna().any()]
            if (
                len(distinct((table[key] for key in own), len(table))[1])
                > (_MOST_PANELS * _MOST_SERIES if x else _MOST_ROWS)
                and own
            ):
                panels.append(_spread(results, parameter, table))
            elif not x or table[x].nunique() == 1 or len(table) <= 2:
                names = (_named(row) for row in table[keys].to_dict("records") or [{}])
                labels = [f"{parameter}: {name}" if name else parameter for name in names]
                loose.append(table.filter([*_FIGURES, "state"]).assign(label=labels))
            else:
                panels += _series_panels(results, parameter, table, own, str(x))
    rows = pd.concat(loose) if loose else pd.DataFrame()
    title = parameters[0] if len(parameters) == 1 else "Other rates" if panels else "Rates"
    parts = (rows.iloc[k : k + _MOST_ROWS] for k in range(0, len(rows), _MOST_ROWS))
    has_ratios = any(_is_ratio(results, x) for x in parameters)
    words = f"{'rate' if has_ratios else 'probability'}, with {percent(results.ci_prob)} interval"

    def by_row(rows: pd.DataFrame) -> Panel:
        states = set(rows["state"].dropna()) if "state" in rows else set()
        caption = f"Each row is a rate. {points_caption(results.ci_prob)}{_key(results, states)}"
        return _panel.intervals(title, caption, list(rows["label"]), rows, words)

    return panels + list(map(by_row, parts))


def curved_along(results: Results, parameter: str) -> list[str]:
    """List the numeric covariates along which a parameter has a curve."""
    definition = results.definition
    table = results.definition.rates_of(parameter).table
    if parameter == "entry" and definition.grammar.declaration.joining == POPAN:
        return []  # each share depends on those of all other occasions
    terms = [x for x in definition.likelihood.terms if x.parameter == parameter and not x.is_random]
    of_animal = [*definition.records.covariates, *definition.records.varying]
    by_year = any("time" in term.variables for term in terms)
    known = of_animal if by_year else [*of_animal, *definition.covariates]
    sloped = {name for term in terms if term.is_numeric for name in term.variables}
    return [
        name
        for name in known
        if name in sloped and name in table and pd.api.types.is_numeric_dtype(table[name])
    ]


def _changes_with_time(results: Results, parameter: str, held: Collection[str]) -> bool:
    """Say whether a rate differs between occasions when the covariates in `held` do not."""
    timed = {"time", "trend", *results.definition.covariates} - set(held)
    return bool(timed & set(results.definition.parameters[parameter].variables))


def curve_panel(results: Results, parameter: str, covariate: str) -> Panel:
    """Give the curve with all random effects at zero, over the estimates of the occasions."""
    results.definition.require_formula(parameter, "A curve")
    if covariate not in (known := curved_along(results, parameter)):
        raise BayesdemogError(
            f"{parameter} has no curve along '{covariate}'. {suggestion(covariate, known)}"
        )
    definition = results.definition
    rates = results.definition.rates_of(parameter)
    predictor = Predictor(definition)
    table = _estimates(results, parameter)[0].dropna(subset=covariate)
    is_yearly = covariate in definition.covariates
    numeric = [x for x in known if x != covariate]
    pooled = [covariate, *numeric, "id"]
    if is_yearly or not _changes_with_time(results, parameter, known):
        pooled.append("time")
    keys = [key for key in rates.keys if key not in pooled and table[key].notna().any()]
    groups = list(table.groupby(keys, sort=False, dropna=False)) if keys else [((), table)]
    chosen = np.unique(np.linspace(0, len(groups) - 1, _MOST_SERIES).round().astype(int))
    is_fixed = np.ones(definition.likelihood.n_coefficients)
    for term in definition.likelihood.terms:
        if term.is_random:
            is_fixed[term.index] = 0
    grid = np.linspace(table[covariate].min(), table[covariate].max(), 40)
    steps = (
        *definition.grammar.entry,
        *definition.grammar.transition,
        *definition.grammar.observation,
    )
    steps += definition.grammar.joining

    def curve(rows: pd.DataFrame) -> Any:
        use = predictor.uses.loc[rates.uses[rates.slots[0] == rows.index[0]][:1]]
        place = parameter, *predictor.variables.labels[use[["state", "to"]].iloc[0]]
        step, cell = next(
            (s, c) for s in steps for c in s.cells if (c.value, c.state, c.to) == place
        )
        at = predictor.variables.at(predictor.needs(step, cell), use).iloc[[0] * len(grid)]
        at = at.assign(**{covariate: grid}, **table[numeric].mean().dropna())
        prediction = predictor.predict(step, cell, at.reset_index(drop=True))

        def values(coefficients: Floats) -> Floats:
            return prediction.values((definition.likelihood.to_user @ coefficients.T).T * is_fixed)

        along = predicted_rows(rates, values, pd.DataFrame({covariate: grid}))
        figures = along.quantity(results, most=_CURVE_DRAWS).figures(results.ci_prob)
        return figures[["estimate", "lower", "upper"]].to_numpy().T

    def draw(axes: Any) -> None:
        entries = []
        for k, (values, rows) in enumerate(groups[number] for number in chosen):
            line = _panel.band(axes, grid, curve(rows), k)
            entries.append((line, _named(dict(zip(keys, values, strict=True)))))
            if is_yearly and len(rows) <= 3 * _MOST_POINTS:
                _points(axes, rows[covariate].to_numpy(), rows, k)
        axes.set(xlabel=plain(covariate), ylabel=_scale(results, parameter))
        _panel.legend(axes, entries if keys else [])

    some = f" ({len(chosen)} of {len(groups)} classes)" * (len(chosen) < len(groups))
    height = _panel.with_legend(len(chosen) * bool(keys))
    caption = (
        f"The curve is {parameter} at each value of {covariate}, and its band the "
        f"{percent(results.ci_prob)} interval. Any random effects are at zero, and other covariates at "
        "their means."
    ) + " The points are the estimates of single occasions." * is_yearly
    return Panel(f"{parameter} along {covariate}{some}", caption, draw, height)
