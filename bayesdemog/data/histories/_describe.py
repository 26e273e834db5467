"""Describe how histories were understood."""

from typing import Any

import pandas as pd

from bayesdemog.base import label_text, listing
from bayesdemog.data.histories._checks import OWN_COVARIATES, checks
from bayesdemog.data.histories._kinds import (
    KIND_TITLES,
    KNOWN_FATE,
    LIVE,
    M_ARRAY,
    NEST,
)
from bayesdemog.data.histories._records import NO_SURVEY_CODE, Records
from bayesdemog.data.tables import CHECK

_MOST_GROUPS = 50
_COUNTED = {M_ARRAY: "Releases", NEST: "Nests"}


def describe(records: Records) -> dict[str, Any]:
    """Give the facts as plain data, ready for JSON. Counts are of animals, not records."""
    frequency = records.frequency
    by_occasion = records.event_counts
    unsurveyed, *totals = by_occasion.sum(axis=0).tolist()
    counts = dict(zip(records.codes, totals, strict=True))
    groups = {}
    covariates = {}
    for name, column in records.covariates.items():
        n_missing = int(frequency[column.isna()].sum())
        if not isinstance(column.dtype, pd.CategoricalDtype):
            low, high = (None if pd.isna(x) else float(x) for x in (column.min(), column.max()))
            covariates[name] = {"min": low, "max": high, "missing": n_missing}
        elif len(column.cat.categories) > _MOST_GROUPS:
            covariates[name] = {"levels": len(column.cat.categories), "missing": n_missing}
        else:
            sizes = pd.Series(frequency).groupby(column, observed=False).sum()
            groups[name] = {label_text(level): int(n) for level, n in sizes.items()}
    releases = {}
    if records.kind not in (KNOWN_FATE, NEST):  # where no animal is missed, it shows nothing
        m_array = records.m_array()
        releases = {
            "released": m_array["released"].tolist(),
            "m_array": m_array.drop(columns="released").to_numpy().tolist(),
        }
    return {
        "kind": records.kind,
        "n_animals": records.n_animals,
        "n_occasions": records.n_occasions,
        "n_losses": records.n_losses,
        "n_censored": int(frequency[records.censored < records.n_occasions - 1].sum()),
        "occasions": records.occasions.tolist(),
        "intervals": records.intervals.tolist(),
        "no_survey": records.occasions[by_occasion[:, 0] == records.n_animals].tolist(),
        "events": counts | ({NO_SURVEY_CODE: unsurveyed} if unsurveyed else {}),
        "groups": groups,
        "covariates": covariates,
        "varying": list(records.varying),
        **releases,
        "notes": [note for note in records.notes if not note.startswith(CHECK)],
        "suspicious": [check.text for check in checks(records)],
    }


def facts_by_name(facts: dict[str, Any]) -> dict[str, str]:
    """Spell the main facts of `describe`."""

    def counts(table: dict[str, Any]) -> str:
        return listing((f"{key}: {value}" for key, value in table.items()), 50)

    occasions = facts["occasions"]
    varying = [name for name in facts["varying"] if name not in OWN_COVARIATES]
    rows = {
        "Kind": KIND_TITLES[facts["kind"]] if facts["kind"] != LIVE else "",
        _COUNTED.get(facts["kind"], "Animals"): str(facts["n_animals"]),
        "Lost on capture": str(facts["n_losses"]),
        "Censored": str(facts["n_censored"] or ""),
        "Occasions": f"{facts['n_occasions']} ({occasions[0]} to {occasions[-1]})",
        "Intervals": listing(facts["intervals"], 50) if set(facts["intervals"]) != {1} else "",
        "No survey": listing(facts["no_survey"], 50) if facts["no_survey"] else "",
        "Events": counts(facts["events"]),
        **{f"Group {name}": counts(sizes) for name, sizes in facts["groups"].items()},
        **{f"Covariate {name}": counts(figures) for name, figures in facts["covariates"].items()},
        **{f"Covariate {name}": "varies in time" for name in varying},
    }
    # A recapture ends a cell of an m-array, and the last check a known fate: neither is news.
    if facts["kind"] in (M_ARRAY, KNOWN_FATE, NEST):
        del rows["Lost on capture"], rows["Censored"]
    return {name: text for name, text in rows.items() if text}
