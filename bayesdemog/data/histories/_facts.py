"""Describe how histories were understood, and what in them looks suspicious."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayesdemog.base import distinct, label_text, listing
from bayesdemog.data.histories._records import NO_SURVEY, NO_SURVEY_CODE, Records

_MOST_GROUPS = 50
_MISSING_CODES = (-9, -99, -999, -9999, 999, 9999)


def describe(histories: Records) -> dict[str, Any]:
    """Give the facts as plain data, ready for JSON. Counts are of animals, not records."""
    frequency = histories.frequency
    by_occasion = _count_events(histories)
    unsurveyed, *totals = by_occasion.sum(axis=0).tolist()
    counts = dict(zip(histories.codes, totals, strict=True))
    groups, covariates = {}, {}
    for name, column in histories.covariates.items():
        n_missing = int(frequency[column.isna()].sum())
        if not isinstance(column.dtype, pd.CategoricalDtype):
            low, high = (None if pd.isna(x) else float(x) for x in (column.min(), column.max()))
            covariates[name] = {"min": low, "max": high, "missing": n_missing}
        elif len(column.cat.categories) > _MOST_GROUPS:
            covariates[name] = {"levels": len(column.cat.categories), "missing": n_missing}
        else:
            sizes = pd.Series(frequency).groupby(column, observed=False).sum()
            groups[name] = {label_text(level): int(n) for level, n in sizes.items()}
    m_array = histories.m_array()
    return {
        "n_animals": histories.n_animals,
        "n_occasions": histories.n_occasions,
        "n_losses": histories.n_losses,
        "n_censored": int(frequency[histories.censored < histories.n_occasions - 1].sum()),
        "occasions": histories.occasions.tolist(),
        "intervals": histories.intervals.tolist(),
        "no_survey": histories.occasions[by_occasion[:, 0] == histories.n_animals].tolist(),
        "events": counts | ({NO_SURVEY_CODE: unsurveyed} if unsurveyed else {}),
        "groups": groups,
        "covariates": covariates,
        "varying": list(histories.varying),
        "released": m_array["released"].tolist(),
        "m_array": m_array.drop(columns="released").to_numpy().tolist(),
        "notes": list(histories.notes),
        "suspicious": list(_suspicions(histories, by_occasion)),
    }


def facts_by_name(facts: dict[str, Any]) -> dict[str, str]:
    """Spell the main facts of `describe`."""

    def counts(table: dict[str, Any]) -> str:
        return listing((f"{key}: {value}" for key, value in table.items()), 50)

    occasions = facts["occasions"]
    rows = {
        "Animals": str(facts["n_animals"]),
        "Lost on capture": str(facts["n_losses"]),
        "Censored": str(facts["n_censored"] or ""),
        "Occasions": f"{facts['n_occasions']} ({occasions[0]} to {occasions[-1]})",
        "Intervals": listing(facts["intervals"], 50) if set(facts["intervals"]) != {1} else "",
        "No survey": listing(facts["no_survey"], 50) if facts["no_survey"] else "",
        "Events": counts(facts["events"]),
        **{f"Group {name}": counts(sizes) for name, sizes in facts["groups"].items()},
        **{f"Covariate {name}": counts(figures) for name, figures in facts["covariates"].items()},
        **{f"Covariate {name}": "varies in time" for name in facts["varying"]},
    }
    return {name: text for name, text in rows.items() if text}


def remarks(histories: Records) -> list[str]:
    """Give the reader's notes and all that looks suspicious, a line for each."""
    suspicions = _suspicions(histories, _count_events(histories))
    return [f"Note: {note}" for note in histories.notes] + [f"Check: {text}" for text in suspicions]


def _count_events(histories: Records) -> Any:
    """Count animals by (occasion, event), with "no survey" as the first event."""
    n = len(histories.codes) + 1
    columns = histories.events.T
    return np.array([np.bincount(x - NO_SURVEY, histories.frequency, n) for x in columns], np.int64)


def mixed_levels(levels: Any) -> list[str]:
    """Give the few levels that are text, of a factor whose other levels are all numbers."""
    texts = pd.Series([level for level in levels if isinstance(level, str)], dtype=object)
    is_number = pd.to_numeric(texts.str.replace(",", "."), errors="coerce").notna()
    return texts[~is_number].tolist() if is_number.sum() > max(2, len(texts) / 2) else []


def _alike(labels: Any) -> list[str]:
    texts = pd.Series([label_text(label) for label in labels], dtype=object)
    return texts[texts.str.casefold().duplicated(keep=False)].tolist()


def _suspicions(histories: Records, by_occasion: Any) -> Iterator[str]:
    counts = dict(zip(histories.codes, by_occasion.sum(axis=0)[1:].tolist(), strict=True))
    if histories.ids is not None and (alike := _alike(histories.ids)):
        yield f"The ids {listing(alike)} differ only in case, and were taken as different animals."
    empty = (by_occasion[:, 2:].sum(axis=1) == 0) & (by_occasion[:, 1] > 0)
    if empty.any():
        yield (
            f"No animal is seen on {listing(histories.occasions[empty])}. If nobody looked, "
            "list the occasion in no_survey."
        )
    if not (histories.last_seen > histories.first).any():
        yield "No animal is ever seen again, so survival cannot be estimated."
    n_sightings = sum(counts.values()) - counts[histories.codes[0]]
    for number, code in enumerate(histories.codes[1:], 1):
        if 0 < counts[code] <= 2 and n_sightings >= 100:
            record = int((histories.events == number).any(axis=1).argmax())
            yield (
                f"The event '{code}' is rare ({counts[code]} of {n_sightings:,} sightings); see "
                f"{histories.describe(record)}."
            )
        if counts[code] > 0.4 * histories.n_animals * histories.n_occasions and len(counts) > 4:
            yield (
                f"The event '{code}' is very common. If it means \"not seen\", set "
                f'recode={{"{code}": "0"}}.'
            )
    if alike := _alike(histories.codes):
        yield f"The events {listing(alike)} differ only in case; recode can merge them."

    n = histories.n_animals
    may_be_pooled = histories.ids is None and 10 <= n == len(histories.events)
    may_be_pooled = may_be_pooled and len(distinct([histories.events], n)[1]) == n

    for name, column in histories.covariates.items():
        if column.isna().any():
            first = histories.describe(int(column.isna().to_numpy().argmax()))
            yield (
                f"'{name}' is missing in {column.isna().sum()} records, first for {first}. A "
                "formula cannot use it so."
            )
        if not isinstance(column.dtype, pd.CategoricalDtype):
            for value in (x for x in (column.min(), column.max()) if x in _MISSING_CODES):
                yield (
                    f"'{name}' holds {value:g}. If that stands for a missing value, empty those "
                    "cells."
                )
            if (
                may_be_pooled
                and (column % 1 == 0).all()
                and column.abs().min() == 1
                and column.max() > 5
            ):
                yield (
                    f"No history occurs twice, and '{name}' holds counts. If it is the number of "
                    f'animals, set frequency="{name}".'
                )
            continue
        if alike := _alike(column.cat.categories):
            yield f"The levels {listing(alike)} of '{name}' differ only in case."
        if texts := mixed_levels(column.cat.categories):
            yield f"'{name}' holds numbers, but also {listing(texts)}, so it was read as labels."
