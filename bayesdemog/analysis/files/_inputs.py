"""Read the data and the covariates that an analysis file points to."""

import hashlib
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import create_model

from bayesdemog import datasets
from bayesdemog.analysis.files._keys import AnalysisFile, Covariate, DataTables
from bayesdemog.base import BayesdemogError, BayesdemogWarning, suggestion, validate, within
from bayesdemog.data.histories import Histories, Records, Selection, doubts, records_of
from bayesdemog.data.readers import LAYOUTS, layout_named
from bayesdemog.data.series import (
    ClimateOptions,
    SeriesOptions,
    WindowOptions,
    climate_means,
    read_climate,
    read_covariate,
    stated_covariate,
)
from bayesdemog.data.sightings import SightingOptions
from bayesdemog.data.tables import MONTHS, Window
from bayesdemog.model.design import align_covariates

_COMMON_KEYS = ("path", "dataset", "layout", "select")  # of [data], whatever its layout


@dataclass(frozen=True)
class Inputs:
    """What a model is built of, and the months behind each climate covariate."""

    records: Records
    covariates: dict[str, Any]
    windows: dict[str, list[dict[str, Any]]]
    warnings: tuple[str, ...] = ()  # what in them could change the estimates

    @cached_property
    def digest(self) -> str:
        """A hash of the histories and covariates as they were read, whatever file held them."""
        records = self.records
        by_record = [records.frequency, records.lost, records.censored, records.age]
        arrays: list[Any] = [records.events, records.intervals, *by_record]
        described: list[Any] = [records.codes, records.occasions.tolist(), records.events.shape]
        if records.kind != "live" or records.facts or records.exits:
            described.append([records.kind, records.facts, records.exits])
        for name, values in records.varying.items():
            arrays.append(values.numbers)
            described.append([name, None if values.levels is None else values.levels.tolist()])
        ids = pd.DataFrame({"id": [] if records.ids is None else records.ids})
        by_occasion = align_covariates(self.covariates, records.occasions)
        for table in (ids, records.covariates, by_occasion):
            for name, column in table.items():
                # The order of a factor's levels sets its reference, and its values miss that.
                is_factor = isinstance(column.dtype, pd.CategoricalDtype)
                described.append([name, column.cat.categories.tolist() if is_factor else None])
                arrays.append(pd.util.hash_pandas_object(column, index=False).to_numpy())
        checksum = hashlib.sha256(repr(described).encode())
        for array in arrays:
            checksum.update(array.tobytes())
        return checksum.hexdigest()


def load_data(data: Mapping[str, Any], folder: Path) -> tuple[Records, str | None]:
    """Read what `[data]` describes; give the month in which its seasons begin, if it has any."""
    selection = validate(Selection, data.get("select", {}), "data.select")
    # The histories keep their doubts, and the selection may settle some.
    with warnings.catch_warnings(action="ignore", category=BayesdemogWarning):
        histories, season_start = _read_data(data, folder)
    return records_of(histories.select(**selection.model_dump())), season_start


def _read_data(data: Mapping[str, Any], folder: Path) -> tuple[Histories, str | None]:
    layout = layout_named(str(data.get("layout", "histories")))
    if layout not in LAYOUTS:
        raise BayesdemogError(f"data: there is no layout '{layout}'. {suggestion(layout, LAYOUTS)}")
    reader, schema = LAYOUTS[layout]
    if "layout" not in data:
        unknown = data.keys() - {*schema.model_fields, *_COMMON_KEYS}
        sighting_keys = unknown & SightingOptions.model_fields.keys()
        if sighting_keys:
            key = min(sighting_keys)
            raise BayesdemogError(
                f"data: unknown key '{key}' for a table of histories. If the table has a row for "
                f'each sighting, set layout = "sightings". {suggestion(key, schema.model_fields)}'
            )
    fields: dict[str, Any] = dict.fromkeys(_COMMON_KEYS, (str | None, None))
    fields["select"] = (Any, None)
    settings = validate(create_model("Data", __base__=schema, **fields), data, "data")
    options = {key: value for key, value in data.items() if key not in _COMMON_KEYS}
    if ("path" in data) == ("dataset" in data):
        raise BayesdemogError("data: give either path or dataset.")
    if "dataset" in data:
        return _dataset(data), None
    histories = reader(folder / data["path"], **options)
    if not isinstance(settings, SightingOptions):
        return histories, None
    first_month = Window.parse(settings.season).first // 100
    return histories, MONTHS[first_month - 1]


def _dataset(data: Mapping[str, Any]) -> Histories:
    """Give the histories that come with the package."""
    name = data["dataset"]
    if name != "marion":
        raise BayesdemogError(
            f"data: there is no dataset '{name}' of histories. {suggestion(name, ['marion'])}"
        )
    other_keys = data.keys() - {"dataset", "select"}
    if other_keys:
        raise BayesdemogError(
            f"data: a dataset takes no other key but select; remove '{min(other_keys)}'."
        )
    return datasets.marion()


def load_inputs(file: AnalysisFile | DataTables, folder: Path) -> Inputs:
    """Read `[data]` and `[covariates]`."""
    if file.data is None:
        raise BayesdemogError("data: this key is missing; add it.")
    records, season_start = load_data(file.data, folder)
    with warnings.catch_warnings(record=True, action="always") as caught:
        covariates, windows = load_covariates(
            file.covariates, folder, records.occasions, season_start
        )
    texts = [str(x.message) for x in caught or () if x.category is BayesdemogWarning]
    return Inputs(records, covariates, windows, (*doubts(records), *dict.fromkeys(texts)))


def load_covariates(
    entries: Mapping[str, Covariate],
    folder: Path,
    occasions: pd.Index,
    season_start: str | None = None,
) -> tuple[dict[str, Any], dict[str, list[dict[str, Any]]]]:
    """Read `[covariates]`; give their values, and the months behind each climate index."""
    covariates: dict[str, Any] = {}
    windows: dict[str, Any] = {}
    for name, entry in entries.items():
        with within(f"covariates.{name}"):
            stated = entry.model_fields_set
            if stated - {"missing"} == {"values"}:
                values = pd.Series(entry.values).infer_objects()
                covariates[name] = stated_covariate(name, values, entry.missing)
            elif entry.path is None or entry.values is not None:
                raise BayesdemogError("give either values alone, or path.")
            elif entry.months is not None:
                means = _means(entry, folder / entry.path, occasions, season_start)
                covariates[name] = means["mean"]
                windows[name] = means.reset_index().to_dict("records")
            elif extra := stated - {"path", "column", *SeriesOptions.model_fields}:
                raise BayesdemogError(
                    f"{min(extra)} is for a monthly index; add its window, as in months = "
                    '"Feb-Apr".'
                )
            else:
                covariates[name] = read_covariate(folder / entry.path, name, entry.column, entry)
    return covariates, windows


def _means(
    entry: Covariate, path: Path, occasions: pd.Index, season_start: str | None
) -> pd.DataFrame:
    index = read_climate(path, **entry.model_dump(include=set(ClimateOptions.model_fields)))
    window = entry.model_dump(include=set(WindowOptions.model_fields))
    window["season_start"] = entry.season_start or season_start
    # No interval leaves the last occasion. If a detection needs its value, the model says so.
    with suppress(BayesdemogError):
        return climate_means(index, occasions=occasions, **window)
    with within(path):
        return climate_means(index, occasions=occasions[:-1], **window)
