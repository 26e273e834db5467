"""The layout of a saved fit: how a model's inputs go into a DataTree, and come back.

Every later release must open what this writes. To change the layout, raise
FORMAT_VERSION, convert older trees in `read_inputs`, and add a fixture to the tests.
"""

import json
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemog.base import BayesdemogError, library_versions
from bayesdemog.data.histories import KNOWN_FATE, NEST, RECOVERIES, Records, Varying
from bayesdemog.families.grammar import Grammar
from bayesdemog.model.definition import Definition
from bayesdemog.model.formulas import formulas_as_fitted
from bayesdemog.quantities import DAY, INTERVAL, YEAR, TimeUnit

FORMAT_VERSION = 3

_SINCE_FORMAT_2: dict[str, Any] = {"kind": "live", "facts": {}, "exits": []}
_OLD_STEP = re.compile(
    r"Occasion 1 is \S+, and survival is over (?:a (day|week|month|year)|([0-9]+ days)); step="
)
_BY_RECORD = ("frequency", "lost", "censored", "age", "lines")


def _json(value: Any) -> str:
    return json.dumps(value, default=lambda x: x.item() if isinstance(x, np.generic) else str(x))


def _variable(
    dims: tuple[str, ...], name: object, numbers: Any, levels: pd.Index | None
) -> xr.Variable:
    """Keep a user's name and labels in attributes, where netCDF puts no limits on them."""
    attrs = {"name": str(name), "levels": _json(None if levels is None else levels.tolist())}
    return xr.Variable(dims, numbers, attrs)


def _columns(prefix: str, dim: str, table: pd.DataFrame) -> dict[str, xr.Variable]:
    variables = {}
    for i, (name, column) in enumerate(table.items()):
        if isinstance(column.dtype, pd.CategoricalDtype):
            numbers = np.where(column.isna(), np.nan, column.cat.codes)
            variables[f"{prefix}_{i}"] = _variable((dim,), name, numbers, column.cat.categories)
        else:
            variables[f"{prefix}_{i}"] = _variable((dim,), name, column.to_numpy(float), None)
    return variables


def write_inputs(
    tree: xr.DataTree, definition: Definition, method: str, settings: Mapping[str, Any]
) -> None:
    """Add all that is needed to build the model again."""
    grammar = definition.grammar
    records = definition.records
    statement = definition.statement
    described = {
        "codes": records.codes,
        "occasions": records.occasions.tolist(),
        "source": records.source,
        "unit": records.unit,
        "notes": records.notes,
        "kind": records.kind,
        "facts": records.facts,
        "exits": records.exits,
        "time_unit": records.time_unit.name,
        "has_late_entry": records.has_late_entry,
        "has_partial_catch": records.has_partial_catch,
    }
    events = xr.Variable(
        ("record", "occasion"), records.events, {"description": _json(described)}, {"zlib": True}
    )
    constants: dict[str, Any] = {
        name: xr.Variable("record", getattr(records, name)) for name in _BY_RECORD
    }
    constants["intervals"] = xr.Variable("interval", records.intervals)
    if records.ids is not None:
        constants["ids"] = xr.Variable("record", records.ids)
    constants |= _columns("individual", "record", records.covariates)
    constants |= _columns("covariate", "occasion", definition.covariates)
    for i, (name, values) in enumerate(records.varying.items()):
        constants[f"varying_{i}"] = _variable(
            ("record", "occasion"), name, values.numbers, values.levels
        )
    tree["observed_data"] = xr.DataTree(xr.Dataset({"events": events}))
    tree["constant_data"] = xr.DataTree(xr.Dataset(constants))
    tree.attrs.update(
        format="bayesdemog fit",
        format_version=FORMAT_VERSION,
        method=method,
        settings=_json(settings),
        specification=_json({"family": grammar.declaration.model_dump(), **statement.model_dump()}),
        versions=_json(library_versions()),
    )


def _from_old_notes(notes: list[str], kind: str) -> dict[str, Any]:
    """Give the fields that formats 1 and 2 kept only in the fixed wording of their notes."""
    return {
        "time_unit": _old_time_unit(notes, kind).name,
        "has_late_entry": any("animals enter late;" in note for note in notes),
    }


def _old_time_unit(notes: list[str], kind: str) -> TimeUnit:
    """Give the unit of time, where a note that only one reader wrote leaves no doubt of it."""
    for note in notes:
        step = _OLD_STEP.match(note)
        if step and kind == KNOWN_FATE:
            return TimeUnit.named(step[1] or step[2])
        if note.startswith("A year is ") and kind == RECOVERIES:
            return YEAR
        if note == "An occasion is a day of the pup's life, not a date.":
            return DAY
    return DAY if kind == NEST else INTERVAL


def read_inputs(tree: xr.DataTree) -> Definition:
    """Give the model that the tree was fitted with."""
    if tree.attrs.get("format") != "bayesdemog fit":
        raise BayesdemogError("this is not a fit that bayesdemog saved. Check the file's name.")
    if tree.attrs["format_version"] > FORMAT_VERSION:
        raise BayesdemogError(
            f"it has format version {tree.attrs['format_version']}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade bayesdemog."
        )
    events = tree["observed_data"].to_dataset()["events"]
    constants = tree["constant_data"].to_dataset()
    described = _SINCE_FORMAT_2 | json.loads(events.attrs["description"])
    if tree.attrs["format_version"] < 3:
        described |= _from_old_notes(described["notes"], described["kind"])

    occasions = pd.Index(described["occasions"])
    by_record: dict[str, Any] = {name: constants[name].values for name in _BY_RECORD}
    records = Records(
        codes=tuple(described["codes"]),
        occasions=occasions,
        intervals=constants["intervals"].values,
        covariates=_read_columns(constants, "individual", pd.RangeIndex(len(events))),
        notes=tuple(described["notes"]),
        events=events.values,
        ids=constants["ids"].values.astype(object) if "ids" in constants else None,
        varying=_read_variables(constants, "varying"),
        source=described["source"],
        unit=described["unit"],
        kind=described["kind"],
        facts=described["facts"],
        exits=tuple(described["exits"]),
        time_unit=TimeUnit.named(described["time_unit"]),
        has_late_entry=described["has_late_entry"],
        has_partial_catch=described.get("has_partial_catch", False),
        **by_record,
    )
    specification = json.loads(tree.attrs["specification"])
    grammar = Grammar(**specification.pop("family"))
    if tree.attrs["format_version"] == 1:
        specification["formulas"] = formulas_as_fitted(specification["formulas"])
    covariates = _read_columns(constants, "covariate", occasions)
    return Definition(grammar, records, covariates, specification)


def _read_variables(constants: xr.Dataset, prefix: str) -> dict[str, Varying]:
    """Give the variables saved as `prefix_0`, `prefix_1` and so on, under the user's names."""
    variables: dict[str, Varying] = {}
    while f"{prefix}_{len(variables)}" in constants:
        saved = constants[f"{prefix}_{len(variables)}"]
        levels = json.loads(saved.attrs["levels"])
        numbers = saved.values.reshape(len(saved), -1)
        variables[saved.attrs["name"]] = Varying(
            numbers, None if levels is None else pd.Index(levels)
        )
    return variables


def _read_columns(constants: xr.Dataset, prefix: str, index: pd.Index) -> pd.DataFrame:
    """Give back a table that `_columns` saved."""
    variables = _read_variables(constants, prefix)
    return pd.DataFrame({name: x.at(slice(None), 0) for name, x in variables.items()}, index=index)
