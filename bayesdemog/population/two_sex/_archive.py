"""How the inputs of a two-sex fit go into the tree that is saved, and come back."""

import json
from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from bayesdemog.base import library_versions, validate
from bayesdemog.model.fit import FORMAT_VERSION
from bayesdemog.model.inference import group
from bayesdemog.population.two_sex._counts_likelihood import COUNTS
from bayesdemog.population.two_sex._mating import TwoSexParameters

TWO_SEX_FORMAT = "bayesdemog fit of the two-sex model"


def write_inputs(
    tree: xr.DataTree,
    stated: TwoSexParameters,
    counts: pd.DataFrame,
    method: str,
    settings: Mapping[str, Any],
) -> None:
    """Add the model, the counts and the settings."""
    columns = {name: ("year", counts[name].to_numpy()) for name in COUNTS}
    tree["observed_data"] = xr.DataTree(xr.Dataset(columns, {"year": counts.index.tolist()}))
    tree.attrs.update(
        format=TWO_SEX_FORMAT,
        format_version=FORMAT_VERSION,
        method=method,
        settings=json.dumps(settings),
        specification=stated.model_dump_json(),
        versions=json.dumps(library_versions()),
    )


def read_inputs(tree: xr.DataTree) -> tuple[TwoSexParameters, pd.DataFrame]:
    """Give the model as it was stated, and the counts by year."""
    stated = validate(TwoSexParameters, json.loads(tree.attrs["specification"]))
    return stated, group(tree, "observed_data").to_dataframe()[list(COUNTS)]
