"""Check that fits can be compared, and find the same animal in each."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesdemog.base import BayesdemogError, Floats, Integers, distinct
from bayesdemog.data.histories import NO_SURVEY, Records, Shares, shares_of
from bayesdemog.hmm.chain import CLOSED
from bayesdemog.model import Fit, results_of
from bayesdemog.model.definition import FullLikelihood
from bayesdemog.model.fit import OTHER_DATA, Results


def all_results(fits: Mapping[str, Fit]) -> dict[str, Results]:
    """Give what lies behind some named fits."""
    if (
        not isinstance(fits, Mapping)
        or not all(isinstance(x, Fit) for x in fits.values())
        or not fits
    ):
        raise BayesdemogError('Give the fits by name, as in {"constant": fit, "by year": other}.')
    return {name: results_of(fit) for name, fit in fits.items()}


def pair_animals(fits: Mapping[str, Results]) -> list[Integers]:
    """Give, for each fit, the record of every animal, in an order that they all share."""
    (name, first), *others = fits.items()
    for other, results in others:
        _require_comparable(name, first, other, results)

    all_records = [results.definition.records for results in fits.values()]
    keys = _sorting_keys(all_records)
    orders: list[Integers] = []
    histories = []
    offset = 0
    for records in all_records:
        its_keys = keys[:, offset : offset + len(records.events)]
        offset += len(records.events)
        order = np.lexsort(its_keys[::-1])
        orders.append(np.repeat(order, records.frequency[order]))
        histories.append(its_keys[0, orders[-1]])

    expected = histories[0]
    for other, actual in zip(fits, histories, strict=True):
        if len(actual) != len(expected):
            sizes = f"{len(expected):,} and {len(actual):,}"
            raise _different(name, other, f"numbers of animals, {sizes}")
        if (actual != expected).any():
            raise _different(name, other, "histories")
    return orders


def _require_comparable(name: str, first: Results, other: str, results: Results) -> None:
    """Refuse two fits whose methods, likelihoods or further data differ."""
    if results.method != first.method:
        raise BayesdemogError(
            f"'{name}' was fitted by {first.method} and '{other}' by {results.method}, so they "
            "have no criterion in common. Fit them by one method."
        )
    if results.tree.attrs.get(OTHER_DATA) != first.tree.attrs.get(OTHER_DATA):
        raise BayesdemogError(
            f"'{name}' and '{other}' are fits of different data: only one has counts and "
            "broods, or they have different ones. Compare integrated models with each other, "
            "and on the same data."
        )
    if _kind(results) != _kind(first):
        raise BayesdemogError(
            f"'{name}' has {_kind(first)} and '{other}' has {_kind(results)}, so they cannot be "
            "compared. Fit both with the same kind of likelihood."
        )
    if not results.has_entry and _models_first_event(results) != _models_first_event(first):
        raise BayesdemogError(
            f"Only one of '{name}' and '{other}' counts the first capture in its likelihood, "
            "so they cannot be compared. Give both first_state, or both initial."
        )
    if results.definition.records.n_occasions != first.definition.records.n_occasions:
        raise _different(name, other, "numbers of occasions")


def _sorting_keys(all_records: list[Records]) -> Integers:
    """Give keys (keys, records) to the records of all fits. The first numbers the histories."""
    codes = pd.Index(dict.fromkeys(code for records in all_records for code in records.codes))
    events = np.concatenate([_followed(records, codes) for records in all_records])
    at_risk = np.concatenate([_at_risk(records) for records in all_records])
    keys = [distinct([events, *at_risk.T], len(events))[0]]
    # Animals with equal histories are paired by what else all the data know of them.
    tables = [records.covariates.assign(_age=records.age) for records in all_records]
    shared = pd.concat(tables, join="inner")
    keys += [pd.factorize(column.astype(object))[0] for _, column in shared.items()]
    return np.array(keys)


def _different(name: str, other: str, what: str) -> BayesdemogError:
    return BayesdemogError(
        f"'{name}' and '{other}' are fits of different data: they have different {what}. Fit every "
        "model to the same histories, with the same event codes."
    )


def _kind(results: Results) -> str:
    likelihood = results.definition.likelihood
    if not isinstance(likelihood, FullLikelihood):
        condition = "being seen, with entry" if results.has_entry else "first capture"
        return f"a likelihood that is conditional on {condition}"
    forms = {None: "the robust design", CLOSED: "a closed population"}
    labels = likelihood.groups.labels
    groups = f"groups = {sorted(labels)} ({len(labels)} in all)" if len(labels) > 1 else "no groups"
    form = forms.get(results.definition.grammar.declaration.joining, "an open population")
    return f"the full likelihood of {form} with {groups}"


def _models_first_event(results: Results) -> bool:
    grammar = results.definition.grammar
    return bool(grammar.declaration.initial) and len(grammar.events) > 2


def _at_risk(records: Records) -> Floats:
    """Sum up by record the shares of the intervals at risk and survived, where dates give them."""
    shares = shares_of(records)
    if shares is None:
        return np.zeros((len(records.events), len(Shares._fields)))
    return np.column_stack([np.nansum(share, axis=1).round(9) for share in shares])


def _followed(records: Records, codes: pd.Index) -> Integers:
    """Give the events in common numbers, with no survey wherever an animal is not followed."""
    t = np.arange(records.n_occasions)
    is_followed = (t >= records.first[:, None]) & (t <= records.last[:, None])
    numbers = np.append(codes.get_indexer(pd.Index(records.codes)), NO_SURVEY).astype(np.int16)
    return np.where(is_followed, numbers[records.events], np.int16(NO_SURVEY))
