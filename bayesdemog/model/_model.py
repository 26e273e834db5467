"""The model that users declare, and all that they can do with it."""

import secrets
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesdemog.base import BayesdemogWarning, DrawSettings, Floats, notebook_html, validate
from bayesdemog.data.histories import Histories, records_of
from bayesdemog.families.grammar import Family, family_of
from bayesdemog.model._fit import Fit
from bayesdemog.model._precompile import compile_ahead
from bayesdemog.model.definition import Definition
from bayesdemog.model.design import plain_table
from bayesdemog.model.fit import Results, find_maximum, sample_posterior
from bayesdemog.model.fit.sampled import seed_and_progress
from bayesdemog.model.inference import OpenSamplerSettings, OptimizerSettings, draw_prior
from bayesdemog.model.priors import means_left_out
from bayesdemog.model.simulation import simulate_again
from bayesdemog.quantities import warn

if TYPE_CHECKING:
    import pymc as pm


class Model:
    """A capture-recapture model of some histories.

    Parameters
    ----------
    family : str, dict or Family
        A built-in family's name; a table with a name and options, such as
        ``{"name": "cjs", "tag_loss": "independent"}``; or a family of one's own.
    histories : Histories
        The data, as from `read_histories`.
    formulas : dict, optional
        For each parameter, a formula such as ``"sex + (1|time)"``, or a table from
        states or conditions to formulas. A parameter that is left out is constant.
    covariates : dict or pandas.DataFrame, optional
        Covariates of the occasions, each a Series or dict indexed by occasion.
        Survival from 2005 to 2006 takes the value for 2005.
    fixed : list of dict, optional
        Each has a ``parameter``, a ``value``, and optionally a condition ``where``.
    priors : dict, optional
        For each parameter, a table from terms to priors, as in
        ``{"survival": {"sam": {"dist": "Normal", "mu": 0, "sigma": 0.5}}}``.
    links : dict, optional
        For a parameter that is alone in its row, "hazard", "cloglog" or "probit" in
        place of "logit".

    Attributes
    ----------
    family : Family
    histories : Histories
        The data; with a record for each animal if a formula uses ``id``.

    Raises
    ------
    BayesdemogError
        If a name is unknown, a covariate lacks a value, or a history is impossible.

    Examples
    --------
    >>> import bayesdemog as bd, pandas as pd
    >>> birds = bd.read_histories(pd.DataFrame({"ch": ["101", "110"]}), start=1981)
    >>> bd.Model("cjs", birds, formulas={"survival": "time"}).design("survival")
       time
    0  1981
    1  1982
    """

    def __init__(
        self,
        family: str | Mapping[str, Any] | Family,
        histories: Histories,
        formulas: Mapping[str, str | Mapping[str, str]] | None = None,
        *,
        covariates: Mapping[str, pd.Series | Mapping[Any, Any]] | pd.DataFrame | None = None,
        fixed: Sequence[Mapping[str, Any]] | None = None,
        priors: Mapping[str, Mapping[str, Mapping[str, Any]]] | None = None,
        links: Mapping[str, str] | None = None,
    ) -> None:
        stated = {"formulas": formulas, "fixed": fixed, "priors": priors, "links": links}
        compile_ahead()
        self._hold(Definition(family, records_of(histories), covariates, stated))
        for name, parameter in self._definition.parameters.items():
            terms = [x for x in self._definition.likelihood.terms if x.parameter == name]
            warn(means_left_out(parameter.priors, terms))

    def _hold(self, definition: Definition) -> None:
        self._definition = definition
        self.family = family_of(definition.grammar)
        self.histories = Histories(definition.records)

    def design(self, parameter: str, *, fixed: bool = False) -> pd.DataFrame:
        """Give the rates that a parameter has, before fitting.

        Rates that no animal can reach are left out.

        Parameters
        ----------
        parameter : str
            One of the family's parameters, such as "survival".
        fixed : bool
            Whether to list the fixed rates too, after the estimated ones, with their
            value in ``fixed`` and their condition in ``where``.

        Returns
        -------
        pandas.DataFrame
            A row for each rate, and a column for each variable that it depends on.
        """
        rates = self._definition.rates_of(parameter)
        return plain_table(
            pd.concat([rates.table, rates.fixed], ignore_index=True) if fixed else rates.table
        )

    def log_likelihood(
        self, rates: Mapping[str, ArrayLike], *, pointwise: bool = False
    ) -> float | Floats:
        """Give the log-likelihood at stated rates, with no multinomial constant.

        Parameters
        ----------
        rates : dict
            For each parameter, one probability, or one for each row of its `design`.
        pointwise : bool
            Whether to give the log-likelihood of one animal of each record, and not the sum.

        Returns
        -------
        float or numpy.ndarray
            Minus infinity if a stated 0 or 1 rules a history out.
        """
        likelihood = self._definition.likelihood
        by_record = likelihood.pointwise(likelihood.probabilities(rates))[likelihood.history_of]
        return by_record if pointwise else float(by_record @ self._definition.records.frequency)

    def simulate(self, rates: Mapping[str, ArrayLike], *, seed: int | None = None) -> Histories:
        """Draw new histories for the same animals, at stated rates.

        Each animal keeps its first occasion, its covariates and its gaps in the survey.
        One that was lost on capture is censored on that occasion. To draw a whole
        population with entry, use `bayesdemog.simulate`.

        Parameters
        ----------
        rates : dict
            For each parameter, one probability, or one for each row of its `design`.
        seed : int, optional
            The same seed gives the same histories.

        Returns
        -------
        Histories
            Simulated data, with a record for each animal.
        """
        return Histories(simulate_again(self._definition, rates, seed))

    def sample_prior(
        self, *, draws: int = 1000, seed: int | None = None, random_seed: int | None = None
    ) -> dict[str, xr.DataArray]:
        """Draw the rates from their priors.

        Parameters
        ----------
        draws : int
            How many draws to make.
        seed : int, optional
            The same seed gives the same draws.
        random_seed : int, optional
            PyMC's name for `seed`.

        Returns
        -------
        dict of xarray.DataArray
            By parameter, labelled as by `Fit.rates`, with the dimension ``draw``.
        """
        seed, _ = seed_and_progress(seed, random_seed=random_seed)
        settings = validate(DrawSettings, {"draws": draws, "seed": seed})
        coefficients = draw_prior(self._definition, settings.draws, settings.seed)[0]
        return {
            name: rates.labelled(rates.values(coefficients), {"draw": np.arange(draws)})
            for name, rates in self._definition.likelihood.rates.items()
        }

    def to_pymc(self) -> "pm.Model":
        """Give a new, plain PyMC model to extend or to sample in one's own way.

        Returns
        -------
        pymc.Model
            Under each parameter's name are its rates, in the order of `design`. The
            coefficients are under ``coefficient``, and any random effects under
            ``effect`` and ``sd``. Each is made from the one before, and ``histories`` is
            observed at the rates, so `pymc.do` can replace any of them.
        """
        from bayesdemog.model.graph import build_graph

        return build_graph(self._definition)

    def sample(
        self,
        *,
        draws: int = 1000,
        tune: int = 1000,
        chains: int = 4,
        cores: int | None = None,
        seed: int | None = None,
        target_accept: float = 0.9,
        progress: bool | None = None,
        graph: "pm.Model | None" = None,
        until: str | None = None,
        max_draws: int | None = None,
        random_seed: int | None = None,
        progressbar: bool | None = None,
    ) -> "Fit[Model]":
        """Sample the model's posterior with the No-U-Turn sampler (NUTS), as nutpie runs it.

        Parameters
        ----------
        draws, tune : int
            The draws that each chain keeps, and the steps that it first takes to adapt.
        chains : int
            How many independent chains to run.
        cores : int, optional
            How many chains run at once; all that the machine allows by default.
        seed : int, optional
            The same seed gives the same draws, whatever `cores` is. If none is given,
            one is chosen and kept as ``fit.seed``.
        target_accept : float
            A higher value takes smaller steps, which removes divergences.
        progress : bool, optional
            Whether to show a progress bar; it is shown by default.
        graph : pymc.Model, optional
            What `to_pymc` gave, with your own variables added or its rates replaced.
        until : str, optional
            With "converged", `draws` is the least: more are kept until R-hat and ESS pass.
        max_draws : int, optional
            The most that each chain then keeps; ten times `draws` by default.
        random_seed : int, optional
            PyMC's name for `seed`.
        progressbar : bool, optional
            PyMC's name for `progress`.

        Returns
        -------
        Fit
            The draws, with their summaries and diagnostics.

        Warns
        -----
        BayesdemogWarning
            On R-hat above 1.01, bulk ESS below 400, any divergence, or rates that cannot
            be identified.
        """
        seed, progress = seed_and_progress(
            seed, progress, random_seed=random_seed, progressbar=progressbar
        )
        seed = secrets.randbelow(2**31) if seed is None else seed
        options = {
            "draws": draws,
            "tune": tune,
            "chains": chains,
            "cores": cores,
            "seed": seed,
            "target_accept": target_accept,
            "until": until,
            "max_draws": max_draws,
        }
        settings = validate(OpenSamplerSettings, options)
        return self._finish(sample_posterior(self._definition, settings, progress, graph))

    def maximize(
        self,
        *,
        starts: int = 10,
        seed: int = 0,
        likelihood: str = "conditional",
        groups: Sequence[str] = (),
    ) -> "Fit[Model]":
        """Fit the model by maximum likelihood, in which priors play no part.

        Independent normal random effects are integrated out: by adaptive Gauss-Hermite
        quadrature if each acts on a few animals, as in ``(1|id)``, and by Laplace's method if
        many animals share each, as in ``(1|time)``. Correlated effects, autoregressions,
        random walks, Beta hierarchies and missing numbers under ``mi`` need `sample`.

        Parameters
        ----------
        starts : int
            How many starting points to try. The first has all coefficients at zero. If
            they end at different optima, four times as many are tried in all.
        seed : int
            The seed of the random starting points, which are all but the first.
        likelihood : {"conditional", "full"}
            "full" is MARK's for closed populations, POPAN and the robust design, in which
            the number never seen is a parameter too.
        groups : list of str, optional
            For the full likelihood, factors that have an abundance of their own although
            no formula uses them.

        Returns
        -------
        Fit
            Its estimates are the maximum, with standard errors from the curvature there.

        Warns
        -----
        BayesdemogWarning
            On several optima, estimates on a boundary, or rates that cannot be identified.
        """
        names = [groups] if isinstance(groups, str) else groups
        options = {"starts": starts, "seed": seed, "likelihood": likelihood, "groups": names}
        settings = validate(OptimizerSettings, options)
        return self._finish(find_maximum(self._definition, settings))

    def __repr__(self) -> str:
        formulas, priors = self._definition.described()
        lines = [self._definition.heading]
        for name, formula, n, fixed in formulas.to_numpy():
            noun = "rate" if n == 1 else "rates"
            lines.append(f"{name} ~ {formula}  ({n:,} estimated {noun})")
            for row in priors.itertuples():
                if row.parameter == name:
                    lines.append(f"    {row.term}: {row.prior}")
            if fixed:
                lines.append(f"    fixed at {fixed}")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return notebook_html(self._definition.heading, *self._definition.described())

    def _finish(self, results: Results) -> "Fit[Model]":
        for text in results.warnings:
            warnings.warn(text, BayesdemogWarning, stacklevel=3)
        return Fit(self, results)


def model_of(definition: Definition) -> Model:
    """Wrap a definition in a `Model`."""
    model = Model.__new__(Model)
    model._hold(definition)  # noqa: SLF001
    return model


def definition_of(model: Model) -> Definition:
    """Give the definition that lies behind a `Model`."""
    return model._definition  # noqa: SLF001
