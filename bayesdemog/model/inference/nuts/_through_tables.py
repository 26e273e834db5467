"""Sample the table density: a short pilot, and then the chains in coordinates that suit it."""

import time
from collections.abc import Callable
from functools import cache, partial

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from bayesdemog.base import Floats
from bayesdemog.model.definition import Likelihood, labelled_draws
from bayesdemog.model.inference.nuts._coordinates import Coordinates, values_at
from bayesdemog.model.inference.nuts._native import POSITION, Density, for_nutpie
from bayesdemog.model.inference.nuts._pilot import reshaped
from bayesdemog.model.inference.nuts._prior_tables import starting_point, tabulate
from bayesdemog.model.inference.nuts._sampling import SamplerSettings, run_nuts, sampled_tree
from bayesdemog.model.priors import Sharing

_FEWEST_FOR_PILOT = 200  # tuning steps
_PILOT_TUNES = 0.25  # the share of the tuning steps in which the pilot tunes
_PILOT_KEEPS = 0.15  # the share in which it draws
_PILOT_ACCEPTS = 0.8


def table_sampler(
    likelihood: Likelihood, sharing: Sharing
) -> Callable[[SamplerSettings, bool], xr.DataTree]:
    """Give a function of the settings and `progress`. More draws need no second pilot."""
    began = time.perf_counter()
    unknowns = tabulate(likelihood, sharing)
    centre, is_jittered = starting_point(likelihood, unknowns)
    plain = Density(Coordinates.plain(unknowns), likelihood.packed)
    spent = {"compile_seconds": time.perf_counter() - began, "sampling_seconds": 0.0}

    def run(
        density: Density, settings: SamplerSettings, progress: bool
    ) -> tuple[Floats, xr.Dataset]:
        # The chains start as far apart as the pilot's did, so R-hat can still find a second mode.
        def start(seed: int) -> Floats:
            jitter = np.random.default_rng(seed).uniform(-1, 1, len(centre))
            return density.coordinates.position_of(centre + is_jittered * jitter)

        draws, statistics, times = run_nuts(partial(for_nutpie, density, start), settings, progress)
        spent.update({key: x + spent[key] for key, x in times.items()})
        return draws[POSITION].values, statistics

    @cache
    def after_pilot(settings: SamplerSettings, progress: bool) -> Density:
        points, _ = run(plain, settings, progress and likelihood.is_large)
        ended = time.perf_counter()
        density = reshaped(plain, points)
        spent["sampling_seconds"] += time.perf_counter() - ended
        return density

    def draw(settings: SamplerSettings, progress: bool) -> xr.DataTree:
        density = plain
        with threadpool_limits(1):  # more would change the last digits, and so the draws
            if settings.tune >= _FEWEST_FOR_PILOT:
                pilot = _pilot_settings(settings)
                density = after_pilot(pilot, progress)
                rest = settings.tune - pilot.tune - pilot.draws
                settings = settings.model_copy(update={"tune": rest})
            positions, statistics = run(density, settings, progress)
        values = values_at(density.coordinates, positions)
        coefficients, sds = np.split(values, [likelihood.n_coefficients], axis=-1)
        times = spent.copy()
        spent.update(dict.fromkeys(spent, 0.0))
        return sampled_tree(labelled_draws(likelihood, coefficients, sds), statistics, times)

    return draw


def _pilot_settings(settings: SamplerSettings) -> SamplerSettings:
    changes = {
        "tune": int(_PILOT_TUNES * settings.tune),
        "draws": int(_PILOT_KEEPS * settings.tune),
        "target_accept": _PILOT_ACCEPTS,
        "seed": None if settings.seed is None else settings.seed ^ 1 << 31,
    }
    return settings.model_copy(update=changes)
