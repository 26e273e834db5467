"""A fit's rates by year, age or state, and along a covariate."""

import re
from collections.abc import Collection, Iterator, Sequence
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


class _RateSeries(NamedTuple):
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


def _series(table: pd.DataFrame, keys: list[str], along: str) -> list[_RateSeries]:
    """Split rows by their labels, and join those that the formula makes equal."""
    series: list[_RateSeries] = []
    groups: Any = table.groupby(keys, sort=False, dropna=False) if keys else [((), table)]
    for values, rows in groups:
        labels = {k: [label_text(v)] for k, v in zip(keys, values, strict=True) if pd.notna(v)}
        new = _RateSeries(labels, rows)
        for k, earlier in enumerate(series):
            joined = _joined(earlier, new, along)
            if joined is not None:
                series[k] = joined
                break
        else:
            series.append(new)
    return series


def _joined(earlier: _RateSeries, new: _RateSeries, along: str) -> _RateSeries | None:
    """Join two series if they differ in one label, and agree wherever both have an estimate."""
    differing = [key for key in new.labels if new.labels[key] != earlier.labels.get(key)]
    if len(differing) != 1 or differing[0] not in earlier.labels:
        return None
    both = new.rows.drop_duplicates(along).merge(earlier.rows.drop_duplicates(along), on=along)
    if not len(both) or not both["estimate_x"].equals(both["estimate_y"]):
        return None
    key = differing[0]
    labels = earlier.labels | {key: earlier.labels[key] + new.labels[key]}
    return _RateSeries(labels, pd.concat([earlier.rows, new.rows]).drop_duplicates(along))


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
    series: Sequence[_RateSeries], along: str, name: str, order: list[Any], scale: str, axes: Any
) -> None:
    place = _panel.positions(axes, order, name)
    gap = np.diff(sorted(place.values())).min() if len(place) > 1 else 1.0
    entries = []
    for k, each in enumerate(series):
        rows = each.rows.assign(place=each.rows[along].map(place)).sort_values("place")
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


def _x_axis(
    results: Results, table: pd.DataFrame, along: str
) -> tuple[pd.DataFrame, str, list[Any]]:
    """Give the rates as they are placed on the x axis, its name, and its labels in order."""
    name = "occasion" if along == "time" else along
    present = set(table[along])
    occasions = results.definition.records.occasions
    if along in ("time", "cohort") and present <= set(occasions):
        return table, name, [label for label in occasions if label in present]
    order = sorted(dict.fromkeys(table[along]), key=_lowest)
    are_classes = all(str(label).startswith("[") for label in order)
    if are_classes and len(set(map(_lowest, order))) < len(order):
        # Several formulas have classes that overlap, and so cannot stand in one row.
        table = table.assign(**{along: table[along].map(_lowest)})
        return table, f"{along} at which the class begins", sorted(set(table[along]))
    return table, name, order


def _shared_labels(series: Sequence[_RateSeries]) -> dict[str, list[str]]:
    shared = {}
    for key, values in series[0].labels.items():
        if all(each.labels.get(key) == values for each in series):
            shared[key] = values
    return shared


def _series_panels(
    results: Results, parameter: str, table: pd.DataFrame, keys: list[str], along: str
) -> list[Panel]:
    """Draw a parameter's rates along one variable, with a few series in each panel."""
    table, name, order = _x_axis(results, table, along)
    series = _series(table, keys, along)
    panels = []
    for chosen in np.array_split(np.arange(len(series)), -(-len(series) // _MOST_SERIES)):
        some = [series[k] for k in chosen]
        title = f"{parameter} by {name}"
        shared = _shared_labels(some)
        if shared:
            title += f": {_RateSeries(shared, table).name}"
        caption = _caption(results, parameter, some)
        if along == "time" and _is_transition(results, parameter):
            caption += " An interval goes by the occasion that it leaves."
        height = _panel.with_legend(len(some) if len(some) > 1 else 0)
        states = {state for each in some for state in each.labels.get("state", ())}
        draw = partial(_draw_series, some, along, name, order, _scale(results, parameter))
        panels.append(Panel(title, caption + _key(results, states), draw, height))
    return panels


def _is_transition(results: Results, parameter: str) -> bool:
    steps = results.definition.grammar.transition
    return any(cell.parameter == parameter for step in steps for cell in step.cells)


def _meaning(results: Results, parameter: str) -> str:
    """Give a sentence on what a parameter is, with a space after it; or nothing."""
    text = descriptions_of(results.definition.grammar)["parameters"].get(parameter, "").rstrip(".")
    return f"{capital(text)}. " if text else ""


def _caption(results: Results, parameter: str, series: Sequence[_RateSeries]) -> str:
    few = [x.rows for x in series if len(x.rows) <= _MOST_POINTS]
    of_line = (
        f"A line joins the estimates, and its band is the {percent(results.ci_prob)} interval."
    )
    shown = points_caption(results.ci_prob) if few else of_line
    if any((rows["note"] != "").any() for rows in few):
        shown += " The data do not settle the hollow ones."
    return f"{_meaning(results, parameter)}{shown}"


def _key(results: Results, states: Collection[str]) -> str:
    """Spell out the states that a panel names, with a space before; or nothing."""
    texts = descriptions_of(results.definition.grammar)["states"]
    known = [f"{x}: {texts[x]}" for x in texts if x in states]
    return f" {'; '.join(known)}." if known else ""


def _spread(results: Results, parameter: str, table: pd.DataFrame) -> Panel:
    counts, edges = np.histogram(table["estimate"].dropna(), 30)

    def draw(axes: Any) -> None:
        axes.hist(edges[:-1], edges, weights=counts, color=COLOURS[0])
        axes.set(xlabel="estimated probability", ylabel="number of rates")

    caption = "The rates are too many to label, so each bar counts the estimates that fall in it."
    return Panel(
        f"{parameter}: all {len(table):,} rates", _meaning(results, parameter) + caption, draw
    )


def _by_axis(table: pd.DataFrame, keys: list[str]) -> Iterator[tuple[str, pd.DataFrame]]:
    """Split rates by the first of `_AXES` that each has a label for; "" is for those with none."""
    has_key = table[keys].notna()
    axis = np.full(len(table), -1)
    for name in reversed(_AXES):
        if name in keys:
            axis[has_key[name]] = _AXES.index(name)
    for k in pd.unique(axis):
        along = _AXES[k] if k >= 0 else ""
        yield along, table if (axis == k).all() else table[axis == k]


def _are_too_many(table: pd.DataFrame, keys: list[str], along: str) -> bool:
    """Say whether the labels make more series, or more rows, than panels can show."""
    if not keys:
        return False
    _, firsts = distinct((table[key] for key in keys), len(table))
    return len(firsts) > (_MOST_PANELS * _MOST_SERIES if along else _MOST_ROWS)


def rate_panels(results: Results, parameters: Sequence[str]) -> list[Panel]:
    """Give the panels of some parameters. The few rates with no axis share the last."""
    panels = []
    loose = []
    for parameter in parameters:
        whole, keys = _estimates(results, parameter)
        for along, table in _by_axis(whole, keys):
            series_keys = [key for key in keys if key != along and table[key].notna().any()]
            if _are_too_many(table, series_keys, along):
                panels.append(_spread(results, parameter, table))
            elif not along or table[along].nunique() == 1 or len(table) <= 2:
                names = (_named(row) for row in table[keys].to_dict("records") or [{}])
                labels = [f"{parameter}: {name}" if name else parameter for name in names]
                loose.append(table.filter([*_FIGURES, "state"]).assign(label=labels))
            else:
                panels += _series_panels(results, parameter, table, series_keys, along)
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
    return bool(timed & set(results.definition.parameters[parameter].written_variables))


def curve_panel(results: Results, parameter: str, covariate: str) -> Panel:
    """Give the curve with all random effects at zero, over the estimates of the occasions."""
    results.definition.require_formula(parameter, "A curve")
    known = curved_along(results, parameter)
    if covariate not in known:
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
    grid = np.linspace(table[covariate].min(), table[covariate].max(), 40)
    means = table[numeric].mean().dropna()

    def draw(axes: Any) -> None:
        entries = []
        for k, (values, rows) in enumerate(groups[number] for number in chosen):
            curve = _curve(results, predictor, parameter, rows.index[0], covariate, grid, means)
            line = _panel.band(axes, grid, curve, k)
            entries.append((line, _named(dict(zip(keys, values, strict=True)))))
            if is_yearly and len(rows) <= 3 * _MOST_POINTS:
                _points(axes, rows[covariate].to_numpy(), rows, k)
        axes.set(xlabel=plain(covariate), ylabel=_scale(results, parameter))
        _panel.legend(axes, entries if keys else [])

    title = f"{parameter} along {covariate}"
    if len(chosen) < len(groups):
        title += f" ({len(chosen)} of {len(groups)} classes)"
    caption = (
        f"The curve is {parameter} at each value of {covariate}, and its band the "
        f"{percent(results.ci_prob)} interval. Any random effects are at zero, and other "
        "covariates at their means."
    )
    if is_yearly:
        caption += " The points are the estimates of single occasions."
    return Panel(title, caption, draw, _panel.with_legend(len(chosen) if keys else 0))


def _curve(
    results: Results,
    predictor: Predictor,
    parameter: str,
    row: int,
    covariate: str,
    grid: Floats,
    means: pd.Series,
) -> Floats:
    """Give the estimate, lower and upper (3, grid) of one rate as its covariate runs over `grid`.

    The other numeric covariates are at their `means`, and the random effects at zero.
    """
    grammar = results.definition.grammar
    likelihood = results.definition.likelihood
    rates = results.definition.rates_of(parameter)
    use = predictor.uses.loc[rates.uses[rates.slots[0] == row][:1]]
    place = parameter, *predictor.variables.labels[use[["state", "to"]].iloc[0]]
    steps = (*grammar.entry, *grammar.transition, *grammar.observation, *grammar.joining)
    step, cell = next((s, c) for s in steps for c in s.cells if (c.value, c.state, c.to) == place)
    at = predictor.variables.at(predictor.needs(step, cell), use).iloc[[0] * len(grid)]
    at = at.assign(**{covariate: grid}, **means)
    prediction = predictor.predict(step, cell, at.reset_index(drop=True))

    is_fixed = np.ones(likelihood.n_coefficients)
    for term in likelihood.terms:
        if term.is_random:
            is_fixed[term.index] = 0

    def values(coefficients: Floats) -> Floats:
        return prediction.values((likelihood.to_user @ coefficients.T).T * is_fixed)

    along = predicted_rows(rates, values, pd.DataFrame({covariate: grid}))
    figures = along.quantity(results, most=_CURVE_DRAWS).figures(results.ci_prob)
    return figures[["estimate", "lower", "upper"]].to_numpy().T
