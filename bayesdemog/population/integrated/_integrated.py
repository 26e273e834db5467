"""The integrated model that users declare."""

import secrets
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from bayesdemog.base import BayesdemogError, BayesdemogWarning, listing, notebook_html, validate
from bayesdemog.model import Model, definition_of, model_of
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
        Of the histories, and not fitted. Its formulas may use ``density``, the true total of
        the counted stages. Without it the counts are a random walk on the log scale.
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
    newborn, at, rates
        As for `Population.from_fit`, except that the counts are taken as local: with a family that
        has ``fidelity``, the animals that leave for good are lost to the population.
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
        Those of the model, or None.
    stages : tuple of str
        Those that are there just before the young are born, and then any new immigrants.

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
        cycle = {"fecundity": fecundity, "immigration": immigration, "newborn": newborn, "at": at}
        cycle |= {"rates": rates, "single_young": single_young or None, "start": start}  # type: ignore[dict-item]
        if model is None:
            if given := [name for name, x in cycle.items() if x is not None]:
                raise BayesdemogError(
                    f"Counts alone have no life cycle. Remove {listing(given)}, or give a Model of "
                    "histories too."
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
        self._model = model = model_of(inner.definition) if isinstance(inner, Joint) else None
        self.family: Any = model and model.family
        self.histories: Any = model and model.histories
        self.stages = tuple(inner.stages.names) if isinstance(inner, Joint) else ("counted",)

    def to_pymc(self) -> "pm.Model":
        """Give a new, plain PyMC model to extend or to sample in one's own way.

        Returns
        -------
        pymc.Model
            That of `Model.to_pymc`, with ``numbers`` by year and stage, ``vital_rates`` by the
            year left, ``fecundity`` and ``immigration`` if they have formulas, and the observed
            ``counts`` and ``young``. With counts alone it has ``r``, ``process_sd`` and
            ``count_sd``.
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
        progress: bool = True,
        graph: "pm.Model | None" = None,
        until: str | None = None,
        max_draws: int | None = None,
    ) -> "IntegratedFit[Integrated] | CountsFit[Integrated]":
        """Sample the posterior with NUTS.

        The arguments are those of `Model.sample`. By default `target_accept` is 0.9, but 0.98 for
        counts alone, whose two sds trade off along a sharp bend.

        Returns
        -------
        IntegratedFit or CountsFit
            The first is a `Fit`. Both have ``numbers``, ``growth``, ``project`` and ``check``.

        Warns
        -----
        BayesdemogWarning
            As `Model.sample`; and if the data sets disagree, the counts are very small, or a
            fecundity has neither data nor a value.
        """
        seed = secrets.randbelow(2**31) if seed is None else seed
        if target_accept is None:
            target_accept = 0.9 if isinstance(self._inner, Joint) else 0.98
        given = {"draws": draws, "tune": tune, "chains": chains, "cores": cores, "seed": seed}
        further = {"target_accept": target_accept, "until": until, "max_draws": max_draws}
        settings = validate(OpenSamplerSettings, {**given, **further})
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
        return "\n".join(lines + [repr(self._model)] * bool(self._model))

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
