"""Sample the posterior with nutpie."""

import os
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated, Any, Literal, Self

import numpy as np
import xarray as xr
from pydantic import Field, model_serializer, model_validator

from bayesdemog.base import BayesdemogError, Number, Seed, Settings, Whole, limits, usable_cores
from bayesdemog.model.inference.nuts._compat import group

_USUAL_LIMIT = 10  # times the draws
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "maxdepth_reached": "reached_max_treedepth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


def _check_total(chains: int, each: int, names: str) -> None:
    if chains * each > limits.DRAWS:
        raise ValueError(
            f"the chains would make {chains * each:,} draws in all, and the limit is "
            f"{limits.DRAWS:,}. Lower chains, or {names}"
        )


class SamplerSettings(Settings):
    """The settings of NUTS; see `Model.sample`."""

    draws: Annotated[Whole, Field(ge=4, le=10**7)] = 1000
    tune: Annotated[Whole, Field(ge=10, le=10**7)] = 1000
    chains: Annotated[Whole, Field(ge=1, le=1000)] = 4
    cores: Annotated[Whole, Field(ge=1)] | None = None
    seed: Seed | None = None
    target_accept: Annotated[Number, Field(gt=0, lt=1)] = 0.9

    @model_validator(mode="after")
    def _within_limit(self) -> Self:
        _check_total(self.chains, self.draws + self.tune, "draws and tune")
        return self


class OpenSamplerSettings(SamplerSettings):
    """The settings of NUTS, with the choice to draw on until the chains have converged."""

    until: Literal["converged"] | None = None
    max_draws: Annotated[Whole, Field(ge=4, le=10**7)] | None = None

    @property
    def most_draws(self) -> int:
        """The draws at which a chain stops, converged or not."""
        return (self.max_draws or _USUAL_LIMIT * self.draws) if self.until else self.draws

    @model_validator(mode="after")
    def _limit_suits(self) -> Self:
        if self.max_draws and (not self.until or self.max_draws < self.draws):
            raise ValueError('max_draws needs until = "converged", and must be at least draws')
        _check_total(self.chains, self.max_draws or 0, "max_draws")
        return self

    @model_serializer(mode="wrap")
    def _without_idle_keys(self, dump: Any) -> dict[str, Any]:
        """A job is known by its settings, so those without these keys must not spell them."""
        return {k: x for k, x in dump(self).items() if x or k in SamplerSettings.model_fields}


def run_nuts(
    build: Callable[[Any], Any], settings: SamplerSettings, progress: bool
) -> tuple[xr.Dataset, xr.Dataset, dict[str, float]]:
    """Sample what `build` makes with nutpie; give the draws, the statistics and the times."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing")
        import nutpie  # it takes a second, and nothing but sampling needs it

    began = time.perf_counter()
    compiled = build(nutpie)
    compiled_at = time.perf_counter()
    _check_memory(settings, compiled.n_dim)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "More chains")  # of the few draws after an interrupt
            trace = nutpie.sample(
                compiled,
                **settings.model_dump(include=set(SamplerSettings.model_fields) - {"cores"}),
                cores=settings.cores or min(settings.chains, usable_cores()),
                progress_bar=progress,
                save_warmup=False,
            )
    except RuntimeError as error:
        raise BayesdemogError(
            f"NUTS could not run: {str(error).splitlines()[0]}. Check for priors that put a rate "
            "at 0 or 1, and in a graph of your own for rates outside 0 to 1."
        ) from error
    draws = group(trace, "posterior")
    first = next(iter(draws.values())).values
    if first.shape[1] < settings.draws or np.isnan(first).any():
        raise KeyboardInterrupt  # nutpie swallows it, and returns the draws so far
    times = {
        "compile_seconds": compiled_at - began,
        "sampling_seconds": time.perf_counter() - compiled_at,
    }
    return draws, group(trace, "sample_stats"), times


def _check_memory(settings: SamplerSettings, n_unknowns: int) -> None:
    """Refuse draws that cannot be held, as the sampler's allocator would end the process."""
    if not hasattr(os, "sysconf"):
        return
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    needed = 8 * settings.chains * settings.draws * (n_unknowns + len(_STATISTICS))
    if needed > memory:
        raise BayesdemogError(
            f"These draws of {n_unknowns:,} unknowns need {needed / 1e9:,.0f} GB or more, and "
            f"this machine has {memory / 1e9:,.0f} GB. Lower draws or chains."
        )


def sampled_tree(
    posterior: xr.Dataset, statistics: xr.Dataset, times: dict[str, float]
) -> xr.DataTree:
    """Put draws beside the sampler's statistics, under the names that ArviZ knows."""
    dims = "chain", "draw"
    kept = {
        new: (dims, statistics[old].values) for old, new in _STATISTICS.items() if old in statistics
    }
    stats = xr.Dataset(kept, {dim: posterior[dim].values for dim in dims})
    tree = xr.DataTree.from_dict({"posterior": posterior, "sample_stats": stats})
    tree.attrs.update(times)
    return tree


@contextmanager
def light_compiling() -> Iterator[None]:
    """Keep PyTensor from compiling what runs once, and from needing a C compiler.

    nutpie compiles the density with numba in any case.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")  # none is used
        warnings.filterwarnings("ignore", "Loop fusion failed")  # it only skips a small saving
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing")
        import pytensor

        with pytensor.config.change_flags(mode="FAST_COMPILE", cxx="", blas__ldflags=""):
            yield
