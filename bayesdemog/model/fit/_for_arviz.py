"""A posterior with the further groups that ArviZ's criteria and plots look for."""

import warnings
from collections.abc import Mapping
from typing import Annotated

import numpy as np
import xarray as xr
from pydantic import Field

from bayesdemog.base import (
    BayesdemogError,
    BayesdemogWarning,
    Floats,
    Integers,
    Seed,
    Settings,
    Whole,
)
from bayesdemog.hmm.paths import Evaluator, simulate
from bayesdemog.model.definition import DIMENSIONS, Definition, labelled_draws, labelled_members
from bayesdemog.model.fit._criteria import correlations_in, pointwise_chunks
from bayesdemog.model.fit._posterior import Posterior
from bayesdemog.model.fit._results import Results
from bayesdemog.model.inference import draw_prior
from bayesdemog.model.priors import log_priors

_MOST_BYTES = 10**9
_CONSTANT = 1e-10
_DRAWS = "chain", "draw"


class Export(Settings):
    """See `Fit.to_arviz`."""

    predictions: bool = False
    prior: bool = False
    draws: Annotated[Whole, Field(ge=4)] | None = None
    seed: Seed | None = 0


def arviz_tree(results: Results, wanted: Export) -> xr.DataTree:
    """See `Fit.to_arviz`."""
    groups = {name: results.group(name) for name in results.tree.children}
    if not isinstance(results, Posterior):
        if wanted != Export():
            raise BayesdemogError(
                "The options of to_arviz need a posterior. Use sample(), or leave them out."
            )
        return results.tree.copy()
    n_chains, n_draws = results.coefficients.shape[:2]
    kept = np.linspace(0, n_draws - 1, min(wanted.draws or n_draws, n_draws)).astype(int)
    prior = groups.pop("prior", None)
    user_priors = groups.pop("log_prior", xr.Dataset())
    for name in ("posterior", "sample_stats"):
        groups[name] = groups[name].isel(draw=kept)
    added = groups.pop("added_data", xr.Dataset())
    groups["observed_data"] = groups["observed_data"].assign(
        {k: x for k, x in added.items() if k != "events"}
    )
    coefficients = results.coefficients[:, kept]
    whole = results.whole("posterior").isel(draw=kept)
    sds = whole["sd"].values if "sd" in whole else coefficients[..., :0]
    coords = {dim: whole[dim].values for dim in _DRAWS}
    rng = np.random.default_rng(wanted.seed)

    if _has_room(results.definition.records.n_animals, n_chains, len(kept), wanted.predictions):
        animals, values = _by_animal(results.definition, coefficients, sds, correlations_in(whole))
        names = results.definition.records.one_by_one().names()[animals]
        labels = coords | {"animal": np.array(names.tolist())}
        # ArviZ pairs a log-likelihood with predictions by their name.
        name = "recaptures" if wanted.predictions else "histories"
        dims = (*_DRAWS, "animal")
        groups["log_likelihood"] = xr.Dataset({name: (dims, values)}, labels)
        if wanted.predictions:
            real, replicated = _recaptures(results.definition, coefficients, rng)
            groups["posterior_predictive"] = xr.Dataset(
                {name: (dims, replicated[..., animals])}, labels
            )
            groups["observed_data"] = xr.Dataset(
                {name: ("animal", real[animals])}, {"animal": labels["animal"]}
            )

    if wanted.prior:
        groups["prior"] = (
            _drawn_prior(results, n_chains * len(kept), rng) if prior is None else prior
        )
        user_priors = user_priors.isel(draw=kept, missing_dims="ignore")
        groups["log_prior"] = (
            _log_prior(results, coefficients, sds).assign(user_priors).assign_coords(coords)
        )
    tree = xr.DataTree.from_dict(groups)
    tree.attrs.update(results.tree.attrs)
    return tree


def _has_room(n_animals: int, n_chains: int, n_draws: int, for_predictions: bool) -> bool:
    """Say whether the log-likelihood is small enough. If not, warn, or refuse predictions."""
    most = _MOST_BYTES // (8 * n_chains * n_animals)
    if n_draws <= most:
        return True
    cause = (
        f"The log-likelihood of {n_animals:,} animals in {n_chains * n_draws:,} draws would "
        "pass 1 GB"
    )
    remedy = "Use fit.loo()."
    if most >= 4:
        remedy = f"Thin them with fit.to_arviz(draws={most}), or use fit.loo()."
    if for_predictions:
        raise BayesdemogError(f"{cause}, so there are no predictions. {remedy}")
    text = f"{cause}, so it is left out, and az.loo cannot run. {remedy}"
    warnings.warn(text, BayesdemogWarning, stacklevel=4)
    return False


def _drawn_prior(results: Posterior, n: int, rng: np.random.Generator) -> xr.Dataset:
    """Draw from the declared priors, for a fit that kept no draws of its prior."""
    if "graph" in results.tree.attrs:
        raise BayesdemogError(
            "A prior in your graph cannot be drawn from. Give it a proper distribution."
        )
    drawn = draw_prior(results.definition, n, rng)
    return labelled_draws(results.definition.likelihood, *(x[None] for x in drawn))


def _by_animal(
    definition: Definition, coefficients: Floats, sds: Floats, correlations: Mapping[str, Floats]
) -> tuple[Integers, Floats]:
    """Give the animals that say anything, and their log-likelihoods (chain, draw, animal)."""
    likelihood = definition.likelihood
    n = coefficients[..., 0].size
    chunks = pointwise_chunks(
        likelihood, coefficients.reshape(n, -1), sds.reshape(n, -1), correlations
    )
    values = np.concatenate([x for _, x in chunks])
    is_constant = np.ptp(values, axis=1) < _CONSTANT
    is_silent = is_constant & (np.abs(values[:, 0]) < _CONSTANT)
    # ArviZ's smoothing raises on a constant. One that fixed rates give must still be counted.
    values[is_constant] += np.random.default_rng(0).normal(0, _CONSTANT, n)
    history_of = np.repeat(likelihood.history_of, definition.records.frequency)
    animals = np.flatnonzero(~is_silent[history_of])
    return animals, values[history_of[animals]].T.reshape(*coefficients.shape[:2], -1)


def _recaptures(
    definition: Definition, coefficients: Floats, rng: np.random.Generator
) -> tuple[Integers, Integers]:
    """Count each animal's sightings after its first: in the data, and under each draw."""
    likelihood = definition.likelihood
    records = definition.records
    classes = np.repeat(likelihood.class_of, records.frequency)
    first_events = np.repeat(likelihood.first_events, records.frequency)
    evaluator = Evaluator(likelihood.chain, likelihood.link)
    counts = np.empty((*coefficients.shape[:2], len(classes)), np.int32)
    for at in np.ndindex(counts.shape[:2]):
        probabilities = evaluator.probabilities(coefficients[at])
        events = simulate(
            likelihood.chain.for_simulating, probabilities, classes, first_events, rng
        )
        counts[at] = (events > 0).sum(axis=1) - 1
    return np.repeat((records.events > 0).sum(axis=1) - 1, records.frequency), counts


def _log_prior(results: Posterior, coefficients: Floats, sds: Floats) -> xr.Dataset:
    """Give the densities of the coefficients and sds that keep their declared priors."""
    likelihood = results.definition.likelihood
    posterior = results.group("posterior")
    arrays = {}
    with np.errstate(all="ignore"):
        fixed, scales = log_priors(likelihood.terms, results.definition.sharing, coefficients, sds)
    for name, members in labelled_members(likelihood).items():
        if name != "effect" and name in posterior and name not in results.changes.undeclared:
            dim = DIMENSIONS[name]
            values = (scales if name == "sd" else fixed)[..., members.to_numpy()]
            array = xr.DataArray(values, {dim: list(members.index)}, (*_DRAWS, dim))
            arrays[name] = array.sel({dim: posterior[dim].values})
    return xr.Dataset(arrays)
