"""How well fits find the rates that their data were simulated at."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from bayesdemog.base import BayesdemogError, label_text
from bayesdemog.data.histories import records_of
from bayesdemog.model import Model, model_of
from bayesdemog.model.definition import Definition
from bayesdemog.model.design import stack_labels
from bayesdemog.model.fit import Results
from bayesdemog.model.inference import draw_prior
from bayesdemog.model.simulation import (
    ABUNDANCE,
    Study,
    marked_animals,
    simulate_again,
    simulate_study,
    study_family,
)

RANKS = 100  # a true value lies among this many draws less one, far enough apart to be independent
RANK_BINS = 10
_FIGURES = ["replicate", "truth", "estimate", "lower", "upper", "rank"]
_COLUMNS = (*_FIGURES, "n", "bias", "rmse", "n_intervals", "coverage", "width", "rank_p")


def simulated_model(
    study: Study, stated: Mapping[str, Any], covariates: Any, from_priors: bool
) -> tuple[Model, pd.DataFrame]:
    """Give the model of a simulated data set, and the true rates."""
    grammar = study_family(study, stated["family"])
    statement = {key: x for key, x in stated.items() if key != "family"}
    if from_priors and grammar.declaration.joining:
        raise BayesdemogError(
            'truth = "priors" cannot be combined with entry: the prior on abundance, 1/N, cannot '
            "be drawn from. State the true values."
        )
    if from_priors:
        rng = np.random.default_rng(study.seed)
        blank = Definition(grammar, marked_animals(study, grammar, rng), covariates, statement)
        drawn = draw_prior(blank, 1, rng)[0][0]
        estimated = {name: x for name, x in blank.likelihood.rates.items() if len(x.table)}
        values = {name: rates.values(drawn) for name, rates in estimated.items()}
        records = simulate_again(blank, values, int(rng.integers(2**31)))
        tables = {name: rates.table.assign(truth=values[name]) for name, rates in estimated.items()}
        truth = stack_labels(tables, "truth")
    else:
        drawn_study = simulate_study(study, grammar, statement | {"priors": {}}, covariates)
        records = records_of(drawn_study.histories)
        truth = drawn_study.truth
    taken = [name for name in truth.columns.drop("truth") if name in _COLUMNS]
    if taken:
        raise BayesdemogError(f"A study's results use the name '{taken[0]}'. Rename that variable.")
    return model_of(Definition(grammar, records, covariates, statement)), truth


def _keys(table: pd.DataFrame) -> pd.Series:
    cells = table.astype(object).map(lambda x: "" if pd.isna(x) else label_text(x))
    return cells.agg("\0".join, axis=1)


def beside_truth(results: Results, truth: pd.DataFrame) -> pd.DataFrame:
    """Give each true rate its estimate and interval; after NUTS, its rank among the draws too."""
    summary = results.summary
    parts = []
    draws = results.some_draws(RANKS - 1)
    for name, rates in results.definition.likelihood.rates.items():
        fitted = summary[summary["parameter"] == name]
        true = truth[truth["parameter"] == name]
        if len(fitted):
            labels = ["parameter", *rates.table]
            rows = pd.Index(_keys(fitted[labels])).get_indexer(pd.Index(_keys(true[labels])))
            true = true[rows >= 0]
            rows = rows[rows >= 0]
            figures = {key: fitted[key].to_numpy()[rows] for key in ("estimate", "lower", "upper")}
            if len(draws) == RANKS - 1:
                figures["rank"] = (rates.values(draws, rows) < true["truth"].to_numpy()).sum(axis=0)
            parts.append(true.assign(**figures))
    if results.has_entry:
        parts.append(_numbers_beside(results, truth[truth["parameter"] == ABUNDANCE]))
    return pd.concat(parts, ignore_index=True)


def _numbers_beside(results: Results, true: pd.DataFrame) -> pd.DataFrame:
    abundance = results.census([])
    table = abundance.table
    labels = ["time", "state"]
    is_total = abundance.counter.is_total
    keys = _keys(table[labels].assign(state=table["state"].mask(is_total)))
    rows = pd.Index(keys).get_indexer(pd.Index(_keys(true.reindex(columns=labels))))
    figures = {x: table[x].to_numpy()[rows[rows >= 0]] for x in ("estimate", "lower", "upper")}
    return true[rows >= 0].assign(**figures)


def recovery(replicates: pd.DataFrame, from_priors: bool) -> pd.DataFrame:
    """Sum up rows of `beside_truth` by rate. Only truths from the priors have uniform ranks."""

    def figures(rows: pd.DataFrame) -> dict[str, float]:
        true, estimate, lower, upper = rows[_FIGURES[1:5]].astype(float).to_numpy().T
        has_interval = np.isfinite(lower)
        measures = {
            "n": len(rows),
            "truth": true.mean(),
            "bias": (estimate - true).mean(),
            "rmse": np.sqrt(((estimate - true) ** 2).mean()),
            "n_intervals": int(has_interval.sum()),
            "coverage": pd.Series((lower <= true) & (true <= upper))[has_interval].mean(),
            "width": pd.Series(upper - lower).mean(),
        }
        if from_priors and "rank" in rows:
            bins = rows["rank"].to_numpy(int) * RANK_BINS // RANKS
            counts = np.bincount(bins, minlength=RANK_BINS)
            measures["rank_p"] = chdtrc(RANK_BINS - 1, RANK_BINS * counts.var() / counts.mean())
        return measures

    labels = replicates.drop(columns=_FIGURES, errors="ignore")
    keys = _keys(labels)
    table = pd.DataFrame([figures(rows) for _, rows in replicates.groupby(keys, sort=False)])
    return labels[~keys.duplicated()].reset_index(drop=True).join(table)
