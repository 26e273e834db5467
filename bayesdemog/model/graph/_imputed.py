"""Models for numeric covariates with gaps, and the effects that the missing values have."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from bayesdemog.base import Flags, Floats, Integers, distinct, label_text
from bayesdemog.data.histories import Varying
from bayesdemog.model.definition import FURTHER, IMPUTED, Definition, labelled_members
from bayesdemog.model.design import covariate_values
from bayesdemog.model.formulas import Gaps
from bayesdemog.model.priors import Term


def gap_effects(
    graph: pm.Model, definition: Definition, sds: Mapping[Term, Any], slopes: Any
) -> list[tuple[Integers, Any]]:
    """Give the effects' places and values, and name the imputed values.

    `slopes` is the variable `coefficient`. The design has each gap filled with one number, so an
    effect is its slope times the distance from that number.
    """
    gapped = [(term, term.structure) for term in sds if isinstance(term.structure, Gaps)]
    pieces = []
    labels = []
    values = []
    for name in dict.fromkeys(gaps.variable for _, gaps in gapped):
        uses = [(term, gaps) for term, gaps in gapped if gaps.variable == name]
        cells = pd.concat([gaps.cells for _, gaps in uses], ignore_index=True)
        gap, firsts = distinct((cells[key] for key in cells), len(cells))
        imputed = _impute(name, definition, cells.iloc[firsts], sds[uses[0][0]])
        places = (", ".join(map(label_text, x)) for x in cells.iloc[firsts].itertuples(index=False))
        labels += [f"{name}[{place}]" for place in places]
        values.append(imputed)
        for term, gaps in uses:
            known = labelled_members(definition.likelihood)["coefficient"].index
            slope = known.get_indexer(pd.Index(map(term.full_name, gaps.slopes)))
            here, gap = np.split(gap, [len(slope)])
            pieces.append((term.index, slopes[slope] * (imputed[here] - gaps.filled)))
    if values:
        graph.add_coord(FURTHER[IMPUTED], labels)
        pm.Deterministic(IMPUTED, pt.concatenate(values), dims=FURTHER[IMPUTED])
    return pieces


def _impute(name: str, definition: Definition, cells: pd.DataFrame, sd: Any) -> Any:
    records = definition.records
    prefix = name.replace("/", " ")
    covariate, keys = covariate_values(name, records, definition.covariates)
    table = covariate.numbers if isinstance(covariate, Varying) else covariate.to_numpy(float)
    centre = np.nanmean(table)
    spread = np.nanstd(table) or 1.0
    if "time" not in keys:
        mean = centre + spread * pm.Normal(f"{prefix} mean")
        pm.Normal(f"{prefix} known", mean, sd, observed=table[~np.isnan(table)])
        return mean + sd * pm.Normal(f"{prefix} effects", shape=len(cells))
    rows = np.zeros(len(cells), int)
    if "id" in keys:
        rows = pd.Index(records.names()).get_indexer(pd.Index(cells["id"].astype(object)))
    t = records.occasions.get_indexer(pd.Index(cells["time"].astype(object)))
    times = np.append(0.0, np.cumsum(records.intervals))
    return _random_walk(prefix, np.atleast_2d(table), times, rows, t, sd)


def _random_walk(
    name: str, table: Floats, times: Floats, rows: Integers, t: Integers, sd: Any
) -> Any:
    """Give the values at some cells of `table`, whose rows are random walks with one drift.

    Each is drawn given its known neighbours: a Brownian bridge between two, and a free walk from
    one. What is sampled is then standard normal. A row with no value starts as others do.
    """
    is_known = ~np.isnan(table)
    n = table.shape[1]
    drift = (np.nanstd(table) or 1.0) * pm.Normal(f"{name} drift")
    row, at = is_known.nonzero()
    follows = np.flatnonzero(np.diff(row) == 0)
    if follows.size:
        length = np.diff(times[at])[follows]
        change = np.diff(table[row, at])[follows]
        pm.Normal(f"{name} known", drift * length, sd * np.sqrt(length), observed=change)

    before, after = _known_neighbours(is_known, rows, t)
    is_bridge = (before >= 0) & (after < n)
    is_blank = (before < 0) & (after == n)
    earliest = pd.Series(t).groupby(rows).transform("min").to_numpy()
    anchor = np.select([before >= 0, after < n], [before, after], earliest)
    end = np.where(is_bridge, after, anchor)
    since = times[t] - times[anchor]
    share = np.where(is_bridge, since / np.where(is_bridge, times[end] - times[anchor], 1), 0)

    # One running sum serves all rows, as only differences within a row are taken.
    low = np.minimum(t, anchor)
    high = np.maximum(t, np.maximum(anchor, end))
    is_step = _steps_between(table.shape, rows, low, high)
    place = is_step.ravel().cumsum().reshape(is_step.shape)
    lengths = np.diff(times)[is_step.nonzero()[1] - 1]
    noise: Any = 0.0
    if len(lengths):
        steps = np.sqrt(lengths) * pm.Normal(f"{name} effects", shape=len(lengths))
        path = pt.concatenate([[0.0], pt.cumsum(steps)])
        start = path[place[rows, anchor]]
        noise = path[place[rows, t]] - start - share * (path[place[rows, end]] - start)
    line = np.nan_to_num((1 - share) * table[rows, anchor] + share * table[rows, end])
    values = line + drift * np.where(is_bridge, 0, since) + sd * noise
    if is_blank.any():
        firsts = table[np.arange(len(table)), is_known.argmax(axis=1)][is_known.any(axis=1)]
        animal, blanks = pd.factorize(rows[is_blank])
        standard = pm.Normal(f"{name} first effects", shape=len(blanks))
        values = values[np.flatnonzero(is_blank)].inc(
            firsts.mean() + firsts.std() * standard[animal]
        )
    return values


def _known_neighbours(is_known: Flags, rows: Integers, t: Integers) -> tuple[Integers, Integers]:
    """Give the nearest occasion with a known value before each cell, and the nearest after it.

    Where there is none, they are -1 and the number of occasions.
    """
    n = is_known.shape[1]
    occasions = np.arange(n)
    before = np.maximum.accumulate(np.where(is_known, occasions, -1), axis=1)
    backwards = np.where(is_known, occasions, n)[:, ::-1]
    after = np.minimum.accumulate(backwards, axis=1)[:, ::-1]
    return before[rows, t], after[rows, t]


def _steps_between(shape: tuple[int, ...], rows: Integers, low: Integers, high: Integers) -> Flags:
    """Mark, in each of `rows`, the occasions after `low` and up to `high`."""
    n_rows, n_occasions = shape
    marks = np.zeros((n_rows, n_occasions + 1), int)
    np.add.at(marks, (rows, low + 1), 1)
    np.add.at(marks, (rows, high + 1), -1)
    return marks.cumsum(axis=1)[:, :n_occasions] > 0
