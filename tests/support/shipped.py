"""The shipped analyses of simulated data, and their true values."""

import tomllib
from pathlib import Path

import pandas as pd

import bayesdemog as bd

ROOT = Path(__file__).parents[2]
SIMULATED = [
    "demo",
    "cape_shirreff_annual",
    "cape_shirreff_pups",
    "macquarie_recruitment",
    "macquarie_first_breeding",
    "macquarie_breeding",
]


def model_file(name):
    return ROOT / "models" / f"{name}.toml"


def parts(name):
    """Give a file's data, its [model] table and its covariates."""
    file = tomllib.loads(model_file(name).read_text("utf-8"))
    covariates = {key: x["values"] for key, x in file.get("covariates", {}).items()}
    data = bd.read_histories(ROOT / "data" / f"{name}_simulated.csv")
    return data, file["model"], covariates


def true_rates(name):
    return pd.read_csv(ROOT / "data" / f"{name}_simulated_truth.csv")


def with_truth(table, truth):
    """Add the true value to each row of labels."""
    labels = [name for name in truth if name in table and name not in ("sam", "aao", "storms")]

    def keyed(rows):
        cells = rows[labels].astype(object).map(lambda x: "" if pd.isna(x) else str(x))
        return rows.set_axis(cells.replace(r"\.0$", "", regex=True).agg("|".join, axis=1))

    if not len(table):  # a constant has no labels
        return truth
    table = keyed(table).assign(truth=keyed(truth)["truth"])
    assert table["truth"].notna().all()
    return table


def beside_truth(summary, truth):
    """Give a row for each distinct estimate, and say whether its interval holds the truth."""
    table = with_truth(summary, truth).drop_duplicates(["parameter", "estimate"])
    return table.assign(covered=table["truth"].between(table["lower"], table["upper"]))
