"""One sentence for each parameter: its rates, averaged over the occasions."""

import numpy as np
import pandas as pd
from scipy import sparse

from bayesdemog.base import Floats, Integers, distinct, label_text
from bayesdemog.families.grammar import descriptions_of
from bayesdemog.model.design import plain_table
from bayesdemog.model.fit import Results
from bayesdemog.model.prediction import estimates, picking
from bayesdemog.quantities import BOUNDARY
from bayesdemog.report.findings._wording import capital, counted, figure, joined, place

_AVERAGED = {"time": "occasions", "cohort": "cohorts", "id": "animals"}
_FAMILIAR = ("survival", "detection")
_MOST_AVERAGED, _MOST_LISTED = 2000, 3


def subject(fit: Results, parameter: str) -> str:
    """Name a parameter by its description, unless every reader knows the name."""
    text = descriptions_of(fit.model.family)["parameters"].get(parameter)
    return f"{text} ({parameter})" if text and parameter not in _FAMILIAR else parameter


def rate_sentence(fit: Results, parameter: str) -> str:
    """List a few rates, or the two ends of many. Rates that the data do not settle stay out."""
    rates, own = fit.model.rates_of(parameter), fit.rows_of(parameter).reset_index(drop=True)
    name, states = capital(subject(fit, parameter)), descriptions_of(fit.model.family)["states"]
    kept = np.flatnonzero(own["note"].isin(["", BOUNDARY]))
    if not len(kept):
        return f"The data do not settle {parameter}, so do not report its estimates."
    over = [key for key in rates.keys if key in _AVERAGED and len(kept) <= _MOST_AVERAGED]
    keys = [key for key in rates.keys if key not in over]
    if over:
        group, firsts = distinct((rates.table[key].iloc[kept] for key in keys), len(kept))
        weights = sparse.diags_array(1 / np.bincount(group)) @ picking(group, len(firsts)).T
        weights = sparse.csr_array(weights @ picking(kept, len(own)))
        found, rows = _sums(fit, parameter, weights, not rates.is_ratio), kept[firsts]
    else:
        found, rows = own.iloc[kept] if len(kept) < len(own) else own, kept

    def where(k: int) -> str:
        labels = plain_table(rates.table[keys].iloc[[rows[k]]]).to_dict("records") or [{}]
        return place(labels[0], states)

    values = found["estimate"].to_numpy()
    mean = f", averaged over the {joined(_AVERAGED[x] for x in over)}," if over else ""
    if len(rows) > _MOST_LISTED:
        low, high = (
            f"{where(k)}, at {figure(found.iloc[k])}" for k in (values.argmin(), values.argmax())
        )
        text = f"{name}{mean} was lowest {low}, and highest {high}."
    else:
        each = (f"{figure(found.iloc[k])} {where(k)}".strip() for k in range(len(rows)))
        text = f"{name}{mean} was {joined(each)}."
    if len(rows) == 2:
        pair = weights if over else picking(rows, len(own))
        signs = np.where(np.arange(2) == values.argmax(), 1.0, -1.0)
        gap = _sums(fit, parameter, sparse.csr_array(signs[None] @ pair), False).iloc[0]
        text += f" The difference is {figure(gap)}." * bool(np.isfinite(gap["lower"]))
    if len(rows) == 1 and over == ["time"]:
        text += _by_occasion(own, kept)
    if left := len(own) - len(kept):
        text += f" That leaves out {counted(left, 'rate')} that the data do not settle."
    return text


def _sums(fit: Results, parameter: str, weights: sparse.csr_array, is_share: bool) -> pd.DataFrame:
    def sums(coefficients: Floats, _: Floats) -> Floats:
        return np.asarray(fit.model.rates_of(parameter).values(coefficients) @ weights.T)

    return estimates(fit, sums, is_share=is_share)


def _by_occasion(own: pd.DataFrame, kept: Integers) -> str:
    values = own["estimate"].iloc[kept]
    digits = 2 if np.ptp(values) > 0.05 else 4
    ends = [
        f"{values[k]:.{digits}f} (occasion {label_text(own['time'][k])})"
        for k in (values.idxmin(), values.idxmax())
    ]
    return f" It ran from {ends[0]} to {ends[1]}." * (len(kept) > 1)
