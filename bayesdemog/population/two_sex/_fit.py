"""A fit of the two-sex model, as users see it."""

import os
from functools import cached_property
from typing import Any, Generic, TypeVar

import pandas as pd
import xarray as xr

from bayesdemog.base import notebook_html, table_text
from bayesdemog.model.fit.sampled import save_tree
from bayesdemog.population.two_sex._maximum import TwoSexMaximum
from bayesdemog.population.two_sex._posterior import TwoSexPosterior
from bayesdemog.quantities import CI_PROB, YEAR, attributes, described, inherited, texts

# A model makes its fits, so this module cannot name that class.
_Model = TypeVar("_Model")
_SUBJECT = "females and males"


class TwoSexFit(Generic[_Model]):
    """A fit of the two-sex model to yearly counts.

    `TwoSex.maximize`, `TwoSex.sample` and `load_fit` return it.

    Attributes
    ----------
    model : TwoSex
        The model that was fitted, with its stated values and not the estimates.
    method : str
        "nuts" or "ml".
    seed : int or None
        After NUTS, the seed that repeats this fit.
    table : pandas.DataFrame
        The `summary` with 95% intervals.
    statistics : dict
        After NUTS, the largest R-hat, the smallest ESS, the divergences and the times.
    warnings : tuple of str
        What should be looked at before the results are used.
    """

    def __init__(self, model: _Model, results: TwoSexMaximum | TwoSexPosterior) -> None:
        self._results = results
        self.model = model
        self.method = results.method
        self.seed = results.seed
        self.statistics = results.statistics
        self.warnings = tuple(texts(results.warning_notes))
        self.table = self.summary()

    def summary(self, *, ci_prob: float = CI_PROB) -> pd.DataFrame:
        """Give the parameters, the variances and the equilibrium.

        Parameters
        ----------
        ci_prob : float
            The probability of the intervals.

        Returns
        -------
        pandas.DataFrame
            ``estimate``, ``lower`` and ``upper`` by ``quantity``. After NUTS these are the
            posterior median and equal tails, and ``r_hat`` and ``ess_bulk`` follow. By maximum
            likelihood only the parameters have limits, from their profiles, and ``open`` names a
            side on which the likelihood never falls far enough. ``attrs["estimate"]`` is "median"
            or "maximum likelihood".
        """
        table = self._results.table(ci_prob)
        notes = inherited(self._results.warning_notes)
        table.attrs = {"ci_prob": ci_prob, "estimate": self._results.estimate}
        table.attrs |= attributes(YEAR, _SUBJECT, notes)
        return table

    @cached_property
    def draws(self) -> xr.Dataset | None:
        """After NUTS, each quantity of the `summary` by ``chain`` and ``draw``."""
        if self._results.draws is None:
            return None
        notes = inherited(self._results.warning_notes)
        draws = self._results.draws.copy(deep=True)
        return draws.assign(
            {name: described(x, None, _SUBJECT, notes) for name, x in draws.items()}
        )

    @cached_property
    def idata(self) -> Any:
        """The fit as the installed ArviZ takes it."""
        return self._results.idata()

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a netCDF file that `load_fit` reopens with no other file.

        Parameters
        ----------
        path : str or path
        overwrite : bool
            Whether to replace a file that is already there.
        """
        save_tree(self._results.tree, path, overwrite)

    def __repr__(self) -> str:
        warnings = [f"Warning: {text}" for text in self.warnings]
        return "\n".join([table_text(self.table.reset_index()), *warnings])

    def _repr_html_(self) -> str:
        warnings = [f"Warning: {text}" for text in self.warnings]
        return notebook_html("Fit of the two-sex model", self.table.reset_index(), *warnings)


def two_sex_results_of(fit: TwoSexFit) -> TwoSexMaximum | TwoSexPosterior:
    """Give what lies behind the public object."""
    return fit._results  # noqa: SLF001
