"""A fit by NUTS, of histories, of counts or of both."""

import json
import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from functools import cached_property
from typing import Any, Self, TypeVar

import xarray as xr

from bayesdemog.base import netcdf_bytes, whole_file
from bayesdemog.model.fit.sampled._convergence import Convergence, Monitored
from bayesdemog.model.inference import GraphChanges, OpenSamplerSettings, for_arviz, group
from bayesdemog.quantities import CI_PROB, Note, check_ci_prob, texts

_MARGIN = 1.5
_TIMES = ("compile_seconds", "sampling_seconds")


class Sampled(ABC):
    """A tree of draws, and what can be said of it without knowing its model."""

    method = "nuts"
    ci_prob: float = CI_PROB
    tree: xr.DataTree

    @abstractmethod
    def monitored(self) -> Monitored:
        """Give the quantities by which convergence is judged."""

    @property
    def against_divergences(self) -> str:
        """A change to the model that would remove divergences, as a clause; or nothing."""
        return ""

    @property
    def user_changes(self) -> GraphChanges | None:
        """What the user changed in PyMC, or None if the model was sampled as declared."""
        return GraphChanges.of(self.tree) if "graph" in self.tree.attrs else None

    @property
    def settings(self) -> dict[str, Any]:
        """The sampler's settings."""
        return dict(json.loads(self.tree.attrs["settings"]))

    @cached_property
    def convergence(self) -> Convergence:
        """The diagnostics of the chains."""
        sample_stats = group(self.tree, "sample_stats")
        return Convergence(self.monitored(), sample_stats, self.settings, self.against_divergences)

    @property
    def statistics(self) -> dict[str, Any]:
        """The figures that describe the whole fit, as ``summary.json`` holds them."""
        times = {key: round(float(self.tree.attrs[key]), 2) for key in _TIMES}
        return self.convergence.statistics | times

    @property
    def convergence_notes(self) -> list[Note]:
        """The notes on the sampler, which concern every number of the fit."""
        return list(self.convergence.notes)

    @property
    def warning_notes(self) -> list[Note]:
        """What should be looked at before the results are used."""
        return self.convergence_notes

    @property
    def warnings(self) -> list[str]:
        """The notes, as users read them."""
        return texts(self.warning_notes)

    def with_ci_prob(self, ci_prob: float) -> Self:
        """Give the same fit, with intervals of another probability in its tables."""
        other = copy(self)
        other.ci_prob = check_ci_prob(ci_prob)
        return other

    def idata(self) -> Any:
        """Give the draws as the installed ArviZ takes them."""
        return for_arviz(self.tree.copy())


_Fit = TypeVar("_Fit", bound=Sampled)


def sample_until(
    draw: Callable[[OpenSamplerSettings], _Fit], settings: OpenSamplerSettings
) -> _Fit:
    """Draw once, or with `until` ever more, until R-hat and ESS pass or the limit is reached."""
    limit = settings.most_draws
    spent = dict.fromkeys(_TIMES, 0.0)
    while True:
        fit = draw(settings)
        for key in _TIMES:
            spent[key] += fit.tree.attrs[key]
        fit.tree.attrs.update(spent)
        if settings.draws >= limit or not fit.convergence.shortfall > 1:
            return fit
        # nutpie cannot resume, but the same seed repeats the draws so far, and goes on from them.
        wanted = settings.draws * max(_MARGIN * fit.convergence.shortfall, 2)
        settings = settings.model_copy(update={"draws": int(min(wanted, limit))})


def save_tree(tree: xr.DataTree, path: str | os.PathLike[str], overwrite: bool) -> None:
    """Write a fit as a netCDF file, whole or not at all."""
    content = netcdf_bytes(tree)
    with whole_file(path, overwrite) as temporary:
        temporary.write_bytes(content)
