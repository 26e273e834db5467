"""The integrated model that users declare."""

import secrets
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from bayesdemog.base import BayesdemogError, BayesdemogWarning, listing, notebook_html, validate
from bayesdemog.model import Model, definition_of, model_of
from bayesdemog.model.fit.sampled import seed_and_progress
from bayesdemog.model.inference import OpenSamplerSettings
from bayesdemog.population.integrated._fits import CountsFit, IntegratedFit
from bayesdemog.population.integrated.inputs import state_counts, state_joint
from bayesdemog.population.integrated.joint import Joint
from bayesdemog.population.integrated.results import CountsModel, sample_joint, sample_walk

if TYPE_CHECKING:
    import pymc as pm


class Integrated:
    """An integrated population model: histories, broods and counts in one posterior.

    Parameters
    ----------
    model : Model, optional
        The model of the capture histories, not yet fitted. Its formulas may use ``density``,
        the true total of the counted stages. Without a model the numbers are a random walk on
        the log scale.
    fecundity : dict
        By state, the young per animal: a rate in any form that `Population` takes, or a table
        with a ``formula`` on the log scale, ``broods``, and the ``share`` of the young that the
        model follows. ``broods`` is a data frame or a file with the columns ``time``,
        ``broods``, ``young`` and the formula's variables.
    counts : dict
        ``values`` by year; ``of``, the states or stages that are counted; the ``error``,
        "normal", "lognormal" or "poisson"; and its ``sd``, a number or a prior.
    immigration : dict, optional
        The state that they come ``into``, and their ``age`` if it has several stages; ``as``
        a "number" or a "rate" per head; and a ``formula`` on the log scale.
    newborn : str, optional
        The state of the young, unless it is the only one that histories begin in and that does
        not breed.
    at : dict, optional
        The animals to describe, if transitions depend on columns such as ``sex``.
    rates : dict, optional
        Known values to use in place of the model's parameters. The counts are taken as local:
        with a family that has ``fidelity``, the animals that leave for good are lost to the
        population, unless it is given as 1 here.
    single_young : bool
        Whether a mother has one young at most, and not a Poisson number.
    start : dict, optional
        By stage, a ``value`` and ``se`` for its number in the first year, or 0.
    priors : dict, optional
        For "fecundity" and "immigration", a table from terms to priors, in which ``mean`` is
        the rate at the means of any covariates. With counts alone, for ``r`` and ``sd`` of
        "growth".

    Attributes
    ----------
    family : Family
    histories : Histories
        The family and the histories of `model`; None for counts alone.
    stages : tuple of str
        The stages that are there just before the young are born, and then any new immigrants.

    Examples
    --------
    >>> import bayesdemog as bd, pandas as pd
    >>> birds = bd.read_histories(pd.DataFrame({"ch": ["101", "110"]}), start=1981)
    >>> bd.Integrated(
    ...     bd.Model("cjs", birds),
    ...     fecundity={"alive": 0.6},
    ...     counts={"values": {1981: 40, 1982: 46, 1983: 43}, "of": "alive"},
    ...     immigration={"into": "alive", "as": "rate"},
    ... ).stages
    ('alive', 'immigrants')
    """

    def __init__(
        self,
        model: Model | None = None,
        *,
        counts: Mapping[str, Any],
        fecundity: Mapping[str, Any] | None = None,
        immigration: Mapping[str, Any] | None = None,
        newborn: str | None = None,
        at: Mapping[str, Any] | None = None,
        rates: Mapping[str, Any] | None = None,
        single_young: bool = False,
        start: Mapping[str, Any] | None = None,
        priors: Mapping[str, Mapping[str, Mapping[str, Any]]] | None = None,
    ) -> None:
        cycle: dict[str, Any] = {
            "fecundity": fecundity,
            "immigration": immigration,
            "newborn": newborn,
            "at": at,
            "rates": rates,
            "single_young": single_young or None,
            "start": start,
        }
        if model is None:
            stated = [name for name, value in cycle.items() if value is not None]
            if stated:
                raise BayesdemogError(
                    f"Counts alone have no life cycle. Remove {listing(stated)}, or give a Model "
                    "of histories too."
                )
            self._hold(CountsModel(state_counts(counts, priors)))
        elif isinstance(model, Model):
            definition = definition_of(model)
            statement = state_joint(definition, cycle | {"counts": counts, "priors": priors})
            self._hold(Joint(definition, statement))
        else:
            raise BayesdemogError(
                "Integrated takes a Model, which it fits along with the counts. If you have a fit, "
                "give fit.model."
            )

    def _hold(self, inner: Joint | CountsModel) -> None:
        self._inner = inner
        model = model_of(inner.definition) if isinstance(inner, Joint) else None
        self._model = model
        self.family: Any = model and model.family
        self.histories: Any = model and model.histories
        self.stages = tuple(inner.stages.names) if isinstance(inner, Joint) else ("counted",)

    def to_pymc(self) -> "pm.Model":
        """Give a new, plain PyMC model to extend or to sample in one's own way.

        Returns
        -------
        pymc.Model
            It has the variables of `Model.to_pymc`; ``numbers`` by year and stage;
            ``vital_rates`` by the year in which each interval starts; ``fecundity`` and
            ``immigration`` if they have formulas; and the observed ``counts`` and ``young``. With
            counts alone it has ``r``, ``process_sd`` and ``count_sd``.
        """
        from bayesdemog.population.integrated.graph import joint_graph, walk_graph

        inner = self._inner
        if isinstance(inner, Joint):
            return joint_graph(inner)
        return walk_graph(inner.census, inner.priors)

    def sample(
        self,
        *,
        draws: int = 1000,
        tune: int = 1000,
        chains: int = 4,
        cores: int | None = None,
        seed: int | None = None,
        target_accept: float | None = None,
        progress: bool | None = None,
        graph: "pm.Model | None" = None,
        until: str | None = None,
        max_draws: int | None = None,
        random_seed: int | None = None,
        progressbar: bool | None = None,
    ) -> "IntegratedFit[Integrated] | CountsFit[Integrated]":
        """Sample the joint posterior of the vital rates and the true numbers, by NUTS.

        Parameters
        ----------
        draws, tune : int
            The draws that each chain keeps, and those that it first spends on tuning.
        chains : int
        cores : int, optional
            How many chains run at once.
        seed : int, optional
            Repeats a fit. Without it one is chosen, and kept as the fit's ``seed``.
        target_accept : float, optional
            Nearer to 1, it gives smaller steps and fewer divergences. By default it is 0.9, but
            0.98 for counts alone, whose two sds trade off along a sharp bend.
        progress : bool, optional
            Whether to show a progress bar; by default it is shown.
        graph : pymc.Model, optional
            Your own extension of this model's `to_pymc`, to sample in its place.
        until : {"converged"}, optional
            With "converged", `draws` is the least: more are kept until R-hat and ESS pass.
        max_draws : int, optional
            With `until`, the most that each chain keeps; ten times `draws` by default.
        random_seed, progressbar : optional
            PyMC's names for `seed` and `progress`.

        Returns
        -------
        IntegratedFit or CountsFit
            An `IntegratedFit`, which is a `Fit`, or for counts alone a `CountsFit`. Both have
            ``numbers``, ``growth``, ``project`` and ``check``.

        Warns
        -----
        BayesdemogWarning
            If there is one chain, or the chains disagree, hold too little or diverge; and if the
            data sets disagree, the counts are very small, or a fecundity has neither data nor a
            value.
        """
        seed, progress = seed_and_progress(
            seed, progress, random_seed=random_seed, progressbar=progressbar
        )
        if seed is None:
            seed = secrets.randbelow(2**31)
        if target_accept is None:
            target_accept = 0.9 if isinstance(self._inner, Joint) else 0.98
        arguments = {
            "draws": draws,
            "tune": tune,
            "chains": chains,
            "cores": cores,
            "seed": seed,
            "target_accept": target_accept,
            "until": until,
            "max_draws": max_draws,
        }
        settings = validate(OpenSamplerSettings, arguments)
        fit: IntegratedFit | CountsFit
        if isinstance(self._inner, Joint):
            fit = IntegratedFit(self, sample_joint(self._inner, settings, progress, graph))
        else:
            fit = CountsFit(self, sample_walk(self._inner, settings, progress, graph))
        for text in fit.warnings:
            warnings.warn(text, BayesdemogWarning, stacklevel=2)
        return fit

    def __repr__(self) -> str:
        parts, priors = self._inner.described()
        lines = [self._inner.heading, *(f"{part}: {text}" for part, text in parts.to_numpy())]
        lines += [f"    {x.parameter}, {x.term}: {x.prior}" for x in priors.itertuples()]
        if self._model is not None:
            lines.append(repr(self._model))
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        inner = self._inner
        of_histories = inner.definition.described() if isinstance(inner, Joint) else ()
        return notebook_html(inner.heading, *inner.described(), *of_histories)


def integrated_of(inner: Joint | CountsModel) -> Integrated:
    """Give the public object."""
    model = Integrated.__new__(Integrated)
    model._hold(inner)  # noqa: SLF001
    return model


def inner_of(model: Integrated) -> Joint | CountsModel:
    """Give what lies behind the public object."""
    return model._inner  # noqa: SLF001
