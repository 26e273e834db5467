"""The two-sex model of a polygynous population."""

import secrets
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from bayesdemog.base import (
    BayesdemogError,
    Number,
    Seed,
    Settings,
    Whole,
    notebook_html,
    suggestion,
    validate,
)
from bayesdemog.model.fit.sampled import seed_and_progress
from bayesdemog.model.inference import OpenSamplerSettings
from bayesdemog.population.two_sex._counts_likelihood import (
    COUNTS,
    checked_counts,
    draw_counts,
    memory,
)
from bayesdemog.population.two_sex._fit import TwoSexFit
from bayesdemog.population.two_sex._mating import (
    TwoSexParameters,
    equilibrium,
    matings,
    stated_values,
)
from bayesdemog.population.two_sex._maximum import TwoSexMaximum, maximize
from bayesdemog.population.two_sex._posterior import TwoSexPosterior, sample
from bayesdemog.quantities import warn

STAGES = ("pups", "subadult_females", "adult_females", "subadult_males", "adult_males")

_Positive = Annotated[Number, Field(gt=0)]
_Years = Annotated[Whole, Field(ge=1, le=10**5)]


class _Run(Settings):
    years: _Years
    start: _Positive | dict[str, Annotated[Number, Field(ge=0)]]


class Survey(Settings):
    """See `TwoSex.simulate`."""

    years: _Years
    pups: _Positive
    expansion: _Positive
    variances: Annotated[
        list[Annotated[Number, Field(ge=0, le=1)]], Field(min_length=4, max_length=4)
    ]
    start: Whole = 1
    seed: Seed | None = None


class TwoSex:
    """A two-sex model of a polygynous population, in which births depend on both sexes.

    It follows pups, and the subadults and adults of each sex, in steps of one year.

    Parameters
    ----------
    natality : float
        The pups from one mating.
    harem_size : float
        The most females that a male can mate with.
    females, males : dict
        Each has the ``delay`` in years from pup to subadult, the ``recruitment`` through
        it, and the adults' ``survival``. Subadults have ``subadult_survival`` for
        ``subadult_years``, or yearly chances of ``stasis`` and ``maturation``. Given all
        four, the model takes the chances, and a fit works them out from the duration.
    mating : {"mean", "female", "male", "minimum", "maximum"}
        How the matings follow from the females, and from the males times `harem_size`.
    exponent : float, optional
        The exponent of mating="mean": -1 is harmonic, 0 geometric, and far below 0 the minimum.
    female_share : float
        The share of the pups that are female.

    Attributes
    ----------
    growth_rate, sex_ratio : float
        At equilibrium; the ratio is of adult females to adult males.
    critical_harem_size : float
        The adult sex ratio if females alone limit births. With smaller harems, males are short.

    References
    ----------
    Ferrari, Lewis and Campagna. Two-sex population models applied to polygynous species.

    Examples
    --------
    >>> sex = {"delay": 1, "recruitment": 0.5, "stasis": 0, "maturation": 0.8, "survival": 0.8}
    >>> model = TwoSex(natality=1, harem_size=2, females=sex, males=sex, mating="minimum")
    >>> round(model.growth_rate, 6), round(model.critical_harem_size, 6)
    (1.0, 1.0)
    """

    def __init__(
        self,
        *,
        natality: float,
        harem_size: float,
        females: Mapping[str, float],
        males: Mapping[str, float],
        mating: str = "mean",
        exponent: float | None = None,
        female_share: float = 0.5,
    ) -> None:
        table = {"natality": natality, "harem_size": harem_size, "females": females, "males": males}
        self._p = validate(
            TwoSexParameters,
            table | {"mating": mating, "exponent": exponent, "female_share": female_share},
        )
        figures = equilibrium(self._p, stated_values(self._p))
        self.growth_rate = float(figures["growth_rate"])
        self.sex_ratio = float(figures["sex_ratio"])
        self.critical_harem_size = float(figures["critical_harem_size"])
        if np.isnan(self.growth_rate):
            raise BayesdemogError(
                "There is no equilibrium: births fall faster than the adults of one sex die. Raise "
                "natality or harem_size."
            )

    def given(self, **changes: Any) -> "TwoSex":
        """Give the model with some arguments changed; ``females`` and ``males`` may be partial."""
        table = self._p.model_dump()
        for name, value in changes.items():
            if name not in table:
                raise BayesdemogError(f"There is no parameter '{name}'. {suggestion(name, table)}")
            table[name] = table[name] | dict(value) if isinstance(value, Mapping) else value
        return TwoSex(**table)

    @property
    def structure(self) -> pd.Series:
        """The animals in each stage for each pup, at equilibrium."""
        p = self._p
        numbers = [1.0]
        for sex, share in ((p.females, p.female_share), (p.males, 1 - p.female_share)):
            numbers += [share * x for x in sex.per_pup(self.growth_rate, sex.survival)]
        if min(numbers) < 0:
            raise BayesdemogError(
                "One sex outlives the decline, so there is no stable structure. Give start by "
                "stage."
            )
        return pd.Series(numbers, STAGES, name="per_pup")

    def project(self, years: int, start: float | Mapping[str, float]) -> pd.DataFrame:
        """Project the numbers in each stage.

        Parameters
        ----------
        years : int
            How many years to go on.
        start : float or dict
            The pups of a population at equilibrium. Or the numbers by stage, and then
            as many pups were born in each earlier year.

        Returns
        -------
        pandas.DataFrame
            The expected numbers, with a column for each stage and a row for each year from 0.
        """
        run = validate(
            _Run,
            {"years": years, "start": dict(start) if isinstance(start, pd.Series) else start},
        )
        p = self._p
        back = max(p.females.delay, p.males.delay)
        if isinstance(run.start, dict):
            if set(run.start) != set(STAGES):
                raise BayesdemogError(
                    f"start needs a number for each of {', '.join(STAGES)}, and no other."
                )
            rows = [[run.start[name] for name in STAGES]] * back
        else:
            pups = run.start * self.growth_rate ** np.arange(1.0 - back, 1)
            rows = list(np.outer(pups, self.structure))
        for _ in range(run.years):
            rows.append(self._next_year(rows))
        return pd.DataFrame(rows[back - 1 :], columns=list(STAGES)).rename_axis("year")

    def _next_year(self, rows: Sequence[Any]) -> list[float]:
        """Give the numbers in the STAGES, from a row of them for each year so far."""
        p = self._p
        _, subadult_females, adult_females, subadult_males, adult_males = rows[-1]
        mated = matings(p.mating, adult_females, p.harem_size * adult_males, p.exponent)
        row = [p.natality * float(mated)]
        for sex, share, subadults, adults in (
            (p.females, p.female_share, subadult_females, adult_females),
            (p.males, 1 - p.female_share, subadult_males, adult_males),
        ):
            stasis, maturation = sex.subadults(self.growth_rate)
            earlier_pups = rows[-sex.delay][0]
            row.append(share * sex.recruitment * earlier_pups + stasis * subadults)
            row.append(maturation * subadults + sex.survival * adults)
        return row

    def simulate(
        self,
        years: int,
        *,
        pups: float,
        expansion: float,
        variances: Sequence[float],
        start: int = 1,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Simulate yearly counts, with the errors that a fit assumes.

        Parameters
        ----------
        years : int
            How many years to count.
        pups : float
            The pups at the start, when the population is near equilibrium.
        expansion : float
            The subadult males that there are for each one that is counted.
        variances : list of float
            The yearly errors' variances: of log pups, adult females per pup, log subadult males
            and log adult males.
        start : int
            The first year.
        seed : int, optional

        Returns
        -------
        pandas.DataFrame
            Simulated ``pups``, ``adult_females``, ``subadult_males`` and ``adult_males``,
            by ``year``.
        """
        table = {"years": years, "pups": pups, "expansion": expansion, "variances": variances}
        survey = validate(Survey, table | {"start": start, "seed": seed})
        back = memory(self._p)
        run_up = self.project(back, survey.pups * self.growth_rate**-back)
        earlier = run_up[list(COUNTS)].to_numpy()[:-1]
        rng = np.random.default_rng(survey.seed)
        errors = rng.standard_normal((survey.years, len(COUNTS))) * np.sqrt(survey.variances)
        counts = draw_counts(
            self._p,
            stated_values(self._p),
            survey.expansion,
            self.growth_rate,
            earlier / [1, 1, survey.expansion, 1],
            errors,
        )
        index = pd.RangeIndex(survey.start, survey.start + survey.years, name="year")
        return pd.DataFrame(counts[back:].astype(np.int64), index, list(COUNTS))

    def maximize(self, counts: pd.DataFrame) -> "TwoSexFit[TwoSex]":
        """Estimate the two-sex model's parameters from counts, by maximum likelihood.

        It estimates natality, the adults' survival, the expansion and any exponent. The
        other parameters are held at this model's values. Intervals are from profile likelihoods.

        Parameters
        ----------
        counts : pandas.DataFrame
            A row for each year, with no gap, and the columns ``pups``, ``adult_females``,
            ``subadult_males`` and ``adult_males``. The years are the index, or a column ``year``.

        Returns
        -------
        TwoSexFit
        """
        results = maximize(self._p, checked_counts(self._p.tied(), counts))
        warn(results.warning_notes)
        return TwoSexFit(self, results)

    def sample(
        self,
        counts: pd.DataFrame,
        *,
        progress: bool | None = None,
        random_seed: int | None = None,
        progressbar: bool | None = None,
        **sampler: Any,
    ) -> "TwoSexFit[TwoSex]":
        """Estimate the two-sex model's parameters from counts, by NUTS.

        It estimates natality, the adults' survival, the expansion and any exponent. The
        other parameters are held at this model's values.

        Parameters
        ----------
        counts : pandas.DataFrame
            A row for each year, with no gap, and the columns ``pups``, ``adult_females``,
            ``subadult_males`` and ``adult_males``. The years are the index, or a column ``year``.
        progress : bool, optional
            Whether to show a progress bar; by default it is shown.
        random_seed, progressbar : optional
            PyMC's names for `seed` and `progress`.
        **sampler
            ``draws``, ``tune``, ``chains``, ``cores``, ``seed``, ``until`` and ``max_draws``, as
            for `Model.sample`; and ``target_accept``, by default 0.95.

        Returns
        -------
        TwoSexFit
            Its estimates are posterior medians.

        Warns
        -----
        BayesdemogWarning
            If there is one chain, or the chains disagree, hold too little or diverge.
        """
        checked = checked_counts(self._p.tied(), counts)
        seed, progress = seed_and_progress(
            sampler.get("seed"), progress, random_seed=random_seed, progressbar=progressbar
        )
        if seed is None:
            seed = secrets.randbelow(2**31)
        settings = validate(OpenSamplerSettings, {"target_accept": 0.95} | sampler | {"seed": seed})
        results = sample(self._p, checked, settings, progress)
        warn(results.warning_notes)
        return TwoSexFit(self, results)

    def __repr__(self) -> str:
        return (
            f"Two-sex model: growth rate {self.growth_rate:.4f}, sex ratio {self.sex_ratio:.2f}, "
            f"critical harem size {self.critical_harem_size:.3f}"
        )

    def _repr_html_(self) -> str:
        figures = {x: getattr(self, x) for x in ("growth_rate", "sex_ratio", "critical_harem_size")}
        return notebook_html("Two-sex model", pd.DataFrame([figures]))


def parameters_of(model: TwoSex) -> TwoSexParameters:
    """Give the stated parameters."""
    return model._p  # noqa: SLF001


def two_sex_fit_in(tree: xr.DataTree) -> TwoSexFit[TwoSex]:
    """Give the fit that a saved tree holds."""
    results = TwoSexMaximum(tree) if tree.attrs["method"] == "ml" else TwoSexPosterior(tree)
    return TwoSexFit(TwoSex(**results.stated.model_dump()), results)
