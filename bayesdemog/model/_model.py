"""The model that users declare, and all that they can do with it."""

import secrets
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesdemog.base._errors import BayesdemogError, BayesdemogWarning, suggestion
from bayesdemog.base._printing import notebook_html
from bayesdemog.base._settings import Settings, validate
from bayesdemog.data.histories._records import Histories
from bayesdemog.families._resolve import describe_data, resolve_family
from bayesdemog.families.extensions._heterogeneity import PREVIOUS
from bayesdemog.families.grammar._grammar import Family
from bayesdemog.hmm.chain._chain import Floats
from bayesdemog.hmm.paths._simulate import simulate
from bayesdemog.model.design._likelihood import (
    Draft,
    build_structure,
    draft_structure,
    in_family_codes,
)
from bayesdemog.model.design._rates import Rates, plain_table
from bayesdemog.model.design._statement import parse_statement
from bayesdemog.model.design._variables import align_covariates
from bayesdemog.model.fit._archive import write_inputs
from bayesdemog.model.fit._maximum import LikelihoodFit
from bayesdemog.model.fit._posterior import PosteriorFit
from bayesdemog.model.fit._results import Fit
from bayesdemog.model.inference import _nuts, _optimize
from bayesdemog.model.priors._draws import Draws, draw_priors
from bayesdemog.model.priors._shared_rows import describe_prior, find_sharing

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
    formulas : dict, optional
        For each parameter, a formula such as ``"sex + (1|time)"``, or a table from
        states or conditions to formulas. A parameter that is left out is constant.
    covariates : dict or pandas.DataFrame, optional
        Covariates of the occasions, each a Series or dict indexed by occasion. An
        interval takes the value of the occasion that it leaves.
    fixed : list of dict, optional
        Each has a ``parameter``, a ``value``, and optionally a condition ``where``.
    priors : dict, optional
        For each parameter, a table from terms to priors, as in
        ``{"survival": {"sam": {"dist": "Normal", "mu": 0, "sigma": 0.5}}}``.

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
    ) -> None:
        if not isinstance(histories, Histories):
            raise BayesdemogError(
                "Read the data first: pass bayesdemog.read_histories(...) as histories."
            )
        self.family = resolve_family(family, describe_data(histories))
        stated = {"formulas": formulas, "fixed": fixed, "priors": priors}
        self._statement, self._parameters = parse_statement(self.family, stated)
        self.histories = in_family_codes(histories, self.family)
        used = {name for parameter in self._parameters.values() for name in parameter.variables}
        if isinstance(family, Mapping) and family.get("trap_dependence") and PREVIOUS not in used:
            raise BayesdemogError(
                f'Trap dependence acts through a formula; add one, as in detection = "{PREVIOUS}".'
            )
        if "id" in used:
            self.histories = self.histories._one_by_one()
        self._covariates = align_covariates(covariates, histories.occasions)
        self._structure = build_structure(self.family, self._draft(), self.histories)
        self._sharing = find_sharing(self._structure)

    def design(self, parameter: str, *, fixed: bool = False) -> pd.DataFrame:
        """Give the rates that a parameter has, before fitting.

        Rates that no animal can reach are left out.

        Parameters
        ----------
        parameter : str
        fixed : bool
            Whether to list the fixed rates too, after the estimated ones, with their
            value in ``fixed`` and their condition in ``where``.

        Returns
        -------
        pandas.DataFrame
            A row for each rate, and a column for each variable that it depends on.
        """
        rates = self._rates(parameter)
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
            Whether to give, for each record of `histories`, that of one of its animals.

        Returns
        -------
        float or numpy.ndarray
            Minus infinity if a stated 0 or 1 rules a history out.
        """
        structure = self._structure
        by_record = structure.pointwise(structure.probabilities(rates))[structure.history_of]
        return by_record if pointwise else float(by_record @ self.histories._frequency)

    def simulate(self, rates: Mapping[str, ArrayLike], *, seed: int | None = None) -> Histories:
        """Draw new histories for the same animals, at stated rates.

        Each animal keeps its first occasion, its covariates and its gaps in the survey.
        One that was lost on capture is censored on that occasion.

        Parameters
        ----------
        rates : dict
            As for `log_likelihood`.
        seed : int, optional

        Returns
        -------
        Histories
            Simulated data, with a record for each animal.
        """
        structure, frequency = self._structure, self.histories._frequency
        classes, first_events = (
            np.repeat(x, frequency) for x in (structure.class_of, structure.first_events)
        )
        probabilities = structure.probabilities(rates)
        events = simulate(
            structure.chain, probabilities, classes, first_events, np.random.default_rng(seed)
        )
        animals = self.histories._one_by_one()
        return replace(
            animals,
            notes=("These histories are simulated.",),
            _events=events,
            _lost=np.zeros(len(events), bool),
            _censored=animals._last,
            _source="the simulated data",
            _lines=np.arange(1, len(events) + 1),
            _unit="row",
        )

    def sample_prior(
        self, *, draws: int = 1000, seed: int | None = None
    ) -> dict[str, xr.DataArray]:
        """Draw the rates from their priors.

        Parameters
        ----------
        draws : int
        seed : int, optional

        Returns
        -------
        dict of xarray.DataArray
            By parameter, labelled as by `Fit.rates`, with the dimension ``draw``.
        """
        settings = validate(Draws, {"draws": draws, "seed": seed})
        coefficients = self._prior_draws(settings.draws, settings.seed)
        return {
            name: rates.labelled(rates.values(coefficients), {"draw": np.arange(draws)})
            for name, rates in self._structure.rates.items()
        }

    def to_pymc(self) -> "pm.Model":
        """Give a new, plain PyMC model to extend or to sample in one's own way.

        Returns
        -------
        pymc.Model
            Under each parameter's name are its rates, in the order of `design`. The
            coefficients are under ``coefficient``, and any random effects under
            ``effect`` and ``sd``. The histories enter as a potential.
        """
        from bayesdemog.model.graph._graph import build_graph

        self._require_unknowns()
        return build_graph(self._structure, self._sharing)

    def sample(
        self,
        *,
        draws: int = 1000,
        tune: int = 1000,
        chains: int = 4,
        cores: int | None = None,
        seed: int | None = None,
        target_accept: float = 0.9,
        progress: bool = True,
    ) -> Fit:
        """Sample the posterior with NUTS.

        Parameters
        ----------
        draws, tune : int
            The draws that each chain keeps, and those that it first uses to adapt.
        chains : int
        cores : int, optional
            How many chains run at once; all that the machine allows by default.
        seed : int, optional
            The same seed gives the same draws, whatever `cores` is. If none is given,
            one is chosen and kept as ``fit.seed``.
        target_accept : float
            A higher value takes smaller steps, which removes divergences.
        progress : bool
            Whether to show a progress bar.

        Returns
        -------
        Fit

        Warns
        -----
        BayesdemogWarning
            On R-hat above 1.01, bulk ESS below 400, or any divergence.
        """
        seed = secrets.randbelow(2**31) if seed is None else seed
        given = {"draws": draws, "tune": tune, "chains": chains, "cores": cores, "seed": seed}
        settings = validate(_nuts.SamplerSettings, {**given, "target_accept": target_accept})
        self._require_unknowns()
        return self._finish(
            PosteriorFit, _nuts.sample(self._structure, self._sharing, settings, progress), settings
        )

    def maximize(self, *, starts: int = 10, seed: int = 0) -> Fit:
        """Fit by maximum likelihood. Priors play no part, and random effects are refused.

        Parameters
        ----------
        starts : int
            How many starting points to try. The first has all coefficients at zero. If
            they end at different optima, four times as many are tried in all.
        seed : int
            For the other starts.

        Returns
        -------
        Fit

        Warns
        -----
        BayesdemogWarning
            On several optima, estimates on a boundary, or rates that cannot be identified.
        """
        settings = validate(_optimize.OptimizerSettings, {"starts": starts, "seed": seed})
        self._require_unknowns()
        return self._finish(LikelihoodFit, _optimize.maximize(self._structure, settings), settings)

    def __repr__(self) -> str:
        formulas, priors = self._described()
        lines = [self._heading]
        for name, formula, n, fixed in formulas.to_numpy():
            lines.append(f"{name} ~ {formula}  ({n:,} estimated rate{'s' * (n != 1)})")
            lines += [
                f"    {x.term}: {x.prior}" for x in priors.itertuples() if x.parameter == name
            ]
            lines += [f"    fixed at {fixed}"] * bool(fixed)
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return notebook_html(self._heading, *self._described())

    @property
    def _heading(self) -> str:
        return (
            f"Model of the {self.family.name} family, for {self.histories.n_animals:,} animals on "
            f"{self.histories.n_occasions} occasions"
        )

    def _described(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Give a row for each parameter, and one for each term's prior."""
        structure, formulas, priors = self._structure, [], []
        for name, parameter in self._parameters.items():
            parts = (f"{x.key}: " * bool(x.key) + x.formula.text for x in parameter.parts)
            rules = (
                f"{x.value:g}" + f" where {x.where}" * (x.where != "True") for x in parameter.rules
            )
            n = len(structure.rates[name].table)
            formulas.append((name, "; ".join(parts), n, "; ".join(rules)))
        is_centred = np.diff((abs(structure.to_user) > 1e-12).indptr) > 1
        for term in structure.terms:
            prior = describe_prior(term, self._sharing, bool(is_centred[term.index].any()))
            is_ordered = any(ordering.term is term for ordering in structure.orderings)
            priors.append(
                (term.parameter, term.qualified(term.name), prior + ", ordered" * is_ordered)
            )
        return (
            pd.DataFrame(formulas, columns=["parameter", "formula", "rates", "fixed at"]),
            pd.DataFrame(priors, columns=["parameter", "term", "prior"]),
        )

    def _draft(
        self, histories: Histories | None = None, further: Mapping[str, Sequence[str]] | None = None
    ) -> Draft:
        """Lay the model out again: over other fates, or finely enough for further variables."""
        parameters = {
            name: replace(x, further=tuple((v, name) for v in (further or {}).get(name, ())))
            for name, x in self._parameters.items()
        }
        return draft_structure(
            self.family, histories or self.histories, self._covariates, parameters
        )

    def _rates(self, parameter: str) -> Rates:
        if parameter not in self._structure.rates:
            raise BayesdemogError(
                f"There is no parameter '{parameter}'. {suggestion(parameter, self._parameters)}"
            )
        return self._structure.rates[parameter]

    def _prior_draws(self, n: int, seed: int | np.random.Generator | None) -> Floats:
        self._require_unknowns()
        return draw_priors(self._structure, self._sharing, n, np.random.default_rng(seed))

    def _require_unknowns(self) -> None:
        if not self._structure.n_coefficients:
            raise BayesdemogError(
                "There is nothing to estimate: every rate is fixed, or no animal is released "
                "before the last occasion. Free a parameter, or check the data."
            )

    def _finish(
        self, kind: type[PosteriorFit | LikelihoodFit], tree: xr.DataTree, settings: Settings
    ) -> Fit:
        write_inputs(
            tree,
            self.family,
            self.histories,
            self._covariates,
            self._statement,
            kind.method,
            settings.model_dump(),
        )
        fit = kind(self, tree)
        for text in fit.warnings:
            warnings.warn(text, BayesdemogWarning, stacklevel=3)
        return fit
