"""What fits by either method have in common."""

import json
import os
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemog.base._errors import BayesdemogError, BayesdemogWarning
from bayesdemog.base._files import netcdf_bytes, whole_file
from bayesdemog.base._printing import notebook_html, table_text
from bayesdemog.hmm.chain._chain import Floats
from bayesdemog.model.design._rates import Rates, stack_labels
from bayesdemog.model.fit._criteria import Aic, Dic, Loo, Waic
from bayesdemog.model.inference._compat import for_arviz, group

if TYPE_CHECKING:
    from bayesdemog.model._model import Model


_Criterion = TypeVar("_Criterion", Loo, Waic, Dic)


def _warned(criterion: _Criterion) -> _Criterion:
    for text in criterion.warnings:
        warnings.warn(text, BayesdemogWarning, stacklevel=3)
    return criterion


class Fit(ABC):
    """A fitted model, as `Model.sample`, `Model.maximize` and `load_fit` return it.

    Attributes
    ----------
    model : Model
    method : str
        "nuts" or "ml".
    seed : int
        The seed that repeats this fit.
    """

    method: str

    def __init__(self, model: "Model", tree: xr.DataTree) -> None:
        self.model = model
        self._tree = tree
        self.seed: int = json.loads(tree.attrs["settings"])["seed"]

    def rates(self, parameter: str) -> xr.DataArray:
        """Give a parameter's rates on the probability scale.

        Parameters
        ----------
        parameter : str

        Returns
        -------
        xarray.DataArray
            Dimensions ``chain`` and ``draw`` (after NUTS), then one for each variable
            that the rate depends on. Fixed values stand in their places, and
            combinations that no animal can reach are NaN. If ``id`` or a continuous
            individual covariate is among several variables, they label one
            dimension, ``row``, instead.
        """
        rates = self.model._rates(parameter)
        coords = dict(
            zip(("chain", "draw"), map(np.arange, self._coefficients.shape[:-1]), strict=False)
        )
        values = np.concatenate(
            [rates.values(self._coefficients, rows) for rows in rates.chunks()], axis=-1
        )
        return rates.labelled(values, coords)

    def summary(self) -> pd.DataFrame:
        """Give a row for each estimated rate.

        Returns
        -------
        pandas.DataFrame
            ``parameter``, the variables that label the rates, ``estimate``, ``sd``, and
            the 95% interval ``lower`` and ``upper``. After NUTS the estimate is the
            posterior mean, the interval is equal-tailed, and ``r_hat`` and ``ess_bulk``
            follow. After maximum likelihood the interval is Wald's on the logit, and
            a rate on a boundary or without an estimate of its own has none. Last,
            ``note`` flags those rates, and any that only follows its prior.
        """
        return self._summary.copy()

    @abstractmethod
    def coefficients(self) -> pd.DataFrame:
        """Give the coefficients on the logit scale, and the sd of each random effect.

        Returns
        -------
        pandas.DataFrame
            ``parameter`` and ``term``, then the columns of `summary`. Slopes are per
            unit of the covariate as it was given.
        """

    def variance_explained(self) -> pd.DataFrame:
        """Give the share of the variation between occasions that covariates explain.

        For a formula such as ``sam + (1|time)`` it is v / (v + sd²) in each draw, where
        v is the variance of the covariates' effect over the occasions, on the logit.

        Returns
        -------
        pandas.DataFrame
            ``parameter``, ``term``, ``estimate``, ``sd``, ``lower`` and ``upper``, for
            each formula of that kind. It has no rows after maximum likelihood.
        """
        return pd.DataFrame(
            self._explained(), columns=["parameter", "term", "estimate", "sd", "lower", "upper"]
        )

    def loo(self) -> Loo:
        """Estimate by PSIS how well the model predicts an animal that was left out.

        Returns
        -------
        Loo
            ``elpd``, its standard error ``se``, the effective parameters ``p``, the
            random effects that it is ``conditional_on``, and ``warnings``. For one
            animal of each record there are ``pointwise`` and ``pareto_k``, which is NaN
            where the likelihood is constant.

        Warns
        -----
        BayesdemogWarning
            If a Pareto k is too high.

        References
        ----------
        Vehtari, Gelman and Gabry (2017). Practical Bayesian model evaluation using
        leave-one-out cross-validation and WAIC.
        """
        return _warned(self._criteria[0])

    def waic(self) -> Waic:
        """Give the widely applicable information criterion, on the scale of `loo`.

        Returns
        -------
        Waic
            As `loo`, without ``pareto_k``.
        """
        return _warned(self._criteria[1])

    def dic(self) -> Dic:
        """Give the deviance information criterion, with the hidden states summed out.

        Returns
        -------
        Dic
            ``dic`` is ``mean_deviance`` plus ``p_d``, which is taken at the posterior
            mean on the logit. ``dic_v`` has ``p_v``, half the deviance's variance,
            instead. ``pointwise`` gives one animal's part of ``dic``, by record.
        """
        return _warned(self._criteria[2])

    def aic(self, c_hat: float = 1.0) -> Aic:
        """Give Akaike's criteria for a fit by maximum likelihood.

        Parameters
        ----------
        c_hat : float
            The variance inflation factor, as from `gof`.

        Returns
        -------
        Aic
            ``aic``, ``aicc``, ``qaic`` and ``qaicc``. ``n_parameters`` counts what can
            be estimated, and ``n_releases`` is the sample size of the corrections.
        """
        raise BayesdemogError("AIC needs the maximum likelihood. Use maximize(), or use loo().")

    def _explained(self) -> list[dict[str, Any]]:
        return []

    @property
    @abstractmethod
    def statistics(self) -> dict[str, Any]:
        """The figures that describe the whole fit, as ``summary.json`` holds them."""

    @property
    @abstractmethod
    def warnings(self) -> list[str]:
        """What should be looked at before the results are used."""

    @cached_property
    def idata(self) -> Any:
        """The fit as the installed ArviZ takes it: an InferenceData or a DataTree."""
        return for_arviz(self._tree.copy())

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a netCDF file that `load_fit` reopens with no other file.

        Parameters
        ----------
        path : str or path
        overwrite : bool
            Whether to replace a file that is already there.
        """
        content = netcdf_bytes(self._tree)
        with whole_file(path, overwrite) as temporary:
            temporary.write_bytes(content)

    def __repr__(self) -> str:
        heading, *lines = self._overview()
        return "\n".join([heading, *lines, self._table_text(30)])

    def _repr_html_(self) -> str:
        return notebook_html(*self._overview(), self._summary.round({"ess_bulk": 0}))

    def _overview(self) -> list[Any]:
        facts = (f"{key} {x:.10g}" for key, x in self._headline.items() if x is not None)
        heading = f"Fit of the {self.model.family.name} family by {self.method}"
        return [heading, ", ".join(facts), *(f"Warning: {text}" for text in self.warnings)]

    @property
    def _headline(self) -> dict[str, Any]:
        digits = {"min_ess_bulk": 0}
        return {
            key: x if x is None else round(x, digits.get(key, 3))
            for key, x in self.statistics.items()
        }

    def _table_text(self, max_rows: int) -> str:
        return table_text(self._summary.round({"ess_bulk": 0}), max_rows)

    @property
    @abstractmethod
    def _coefficients(self) -> Floats:
        """The engine's coefficients (..., n)."""

    @abstractmethod
    def _figures(self) -> pd.DataFrame:
        """Give the summary's columns from `estimate` on."""

    def _some_draws(self, n: int) -> Floats:
        """Give up to `n` evenly spaced draws of the coefficients; of an estimate, only itself."""
        draws = self._coefficients.reshape(-1, self._coefficients.shape[-1])
        return draws[np.linspace(0, len(draws) - 1, min(n, len(draws))).astype(int)]

    def _uncertain(self, n: int, rng: np.random.Generator) -> Floats:
        """Give `n` draws that carry the coefficients' uncertainty."""
        return self._some_draws(n)

    @property
    def _criteria(self) -> tuple[Loo, Waic, Dic]:
        raise BayesdemogError("LOO, WAIC and DIC need a posterior. Use sample(), or use aic().")

    def _chunks(self) -> Iterator[tuple[Rates, slice]]:
        """Give all estimated rates in the summary's order, a few at a time."""
        for rates in self.model._structure.rates.values():
            if len(rates.table):
                yield from ((rates, rows) for rows in rates.chunks())

    def _group(self, name: str) -> xr.Dataset:
        return group(self._tree, name)

    @cached_property
    def _summary(self) -> pd.DataFrame:
        labels = stack_labels({name: x.table for name, x in self.model._structure.rates.items()})
        return labels.join(self._figures())

    def _rate_names(self, chosen: Any) -> Iterator[str]:
        """Name the chosen rows of the summary."""
        offset = 0
        for rates in self.model._structure.rates.values():
            rows = np.flatnonzero(np.asarray(chosen)[offset : offset + len(rates.table)])
            offset += len(rates.table)
            names = rates.row_names(with_keys=True) if len(rows) else []
            yield from (
                f"{rates.name} ({names[row]})" if names[row] else rates.name for row in rows
            )
