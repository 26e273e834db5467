"""The results of the energy-budget model's replicates."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import stdtr

from bayesdemog.base import BayesdemogError, Floats, notebook_html, suggestion, table_text
from bayesdemog.data.series import counts_at
from bayesdemog.ecosystem.energetics._budget import DAYS, OLDEST
from bayesdemog.ecosystem.energetics._parameters import BudgetParameters, Scenario
from bayesdemog.ecosystem.energetics._replicate import Replicate

_STAGES = {
    "yearling": "yearlings",
    "juvenile": "juveniles",
    "adult": "adults",
    "pup": "pups",
    "foetus": "foetuses",
}
_SMOOTHING = 5
_SETTLING = 9  # years after a scenario's start, before its trend is taken


class Runs:
    """Replicates of the energy-budget model, as `Energetics.run` returns them.

    Attributes
    ----------
    data : xarray.Dataset
        By ``replicate``: ``numbers``, the daily mean by ``year`` and ``stage``; their sum
        over the independent stages, ``population``; ``births``; the ``outcome``, which is
        "persisted", "extinct" or "exploded"; and the ``last_year``. A year that a
        replicate did not complete is NaN.
    life_history : xarray.DataArray
        By ``replicate`` and ``quantity``, over the years after the burn-in.
    seed : int
        The seed that repeats these replicates, whether it was given or drawn.
    """

    def __init__(
        self,
        replicates: Sequence[Replicate],
        parameters: BudgetParameters,
        scenario: Scenario,
        burn_in: int,
        seed: int,
    ) -> None:
        self.seed = seed
        self._burn_in = burn_in
        self._start = scenario.start
        sums = np.array([replicate.years for replicate in replicates])
        outcomes = [replicate.outcome for replicate in replicates]
        self.data = _yearly_numbers(sums, outcomes, scenario.first_year)
        is_simulated = _is_simulated(sums)
        self._reached = np.where(is_simulated, [x.reached for x in replicates], np.nan)
        self._young = np.where(is_simulated, [x.young for x in replicates], np.nan)
        with np.errstate(invalid="ignore", divide="ignore"):
            figures = _life_history(sums[:, burn_in:], parameters.shape)
            figures |= {
                f"reaching_{age}": self._pooled_survivorship(age) for age in (1, 5, 10, 15, 20)
            }
        coords = {"replicate": self.data["replicate"], "quantity": list(figures)}
        self.life_history = xr.DataArray(
            np.column_stack(list(figures.values())), coords, name="life_history"
        )

    def summary(self) -> pd.DataFrame:
        """Summarise the life history over the replicates.

        Returns
        -------
        pandas.DataFrame
            By quantity: its ``mean`` and ``sd`` over the ``n`` replicates that have it.
        """
        table = self.life_history.to_pandas().agg(["mean", "std", "count"]).T
        return table.set_axis(["mean", "sd", "n"], axis=1).astype({"n": int})

    def life_table(self) -> xr.Dataset:
        """Give a cohort life table for the seals born in each year.

        Returns
        -------
        xarray.Dataset
            By ``replicate``, ``cohort`` and ``age``: the seals ``alive``, their
            ``survivorship``, their ``mortality`` in the next year, and their
            ``fecundity``. Ages beyond the end of the run are NaN.
        """
        oldest = int(np.flatnonzero((self._reached > 0).any(axis=(0, 1))).max(initial=0)) + 1
        coords = {
            "replicate": self.data["replicate"],
            "cohort": self.data["year"].values,
            "age": np.arange(OLDEST + 1),
        }
        alive = xr.DataArray(self._reached, coords)
        young = xr.DataArray(self._young, coords)
        at_risk = alive.where(alive > 0)
        columns = {
            "alive": alive,
            "survivorship": alive / at_risk.sel(age=0, drop=True),
            "mortality": 1 - alive.shift(age=-1) / at_risk,
            "fecundity": young / at_risk,
        }
        return xr.Dataset(columns).sel(age=slice(0, oldest))

    def trend(self, first: int | None = None, last: int | None = None) -> xr.DataArray:
        """Give the slope of the log of the population's 5-year running mean, in percent a year.

        Parameters
        ----------
        first, last : int, optional
            Years. By default from 9 after the scenario's start to 5 before the run's end.

        Returns
        -------
        xarray.DataArray
            By ``replicate``; NaN for one that stopped before `last`.
        """
        years = self.data["year"].values
        first = years[0] + self._start + _SETTLING if first is None else first
        last = years[-1] + 1 - _SMOOTHING if last is None else last
        if not years[0] + 2 <= first < last <= years[-1] - 2:
            raise BayesdemogError(
                f"A trend needs years from {years[0] + 2} to {years[-1] - 2}, not {first} to "
                f"{last}. Give first and last, or run for longer."
            )
        yearly = pd.DataFrame(self.data["population"].values.T, years)
        smooth = yearly.rolling(_SMOOTHING, center=True).mean().loc[first:last]
        slopes = _trend(smooth.index.to_numpy(), smooth.to_numpy().T)
        return self.data["outcome"].copy(data=slopes).rename("trend")

    def compare(
        self, counts: pd.Series | Mapping[Any, float], of: str = "population", *, scale: bool = True
    ) -> xr.Dataset:
        """Set each replicate against counts, in the years that have both.

        Parameters
        ----------
        counts : pandas.Series or dict
            By year.
        of : str
            What was counted: "population", "births", or a stage.
        scale : bool
            Whether to scale the model to the counts' mean first, as it stands for part
            of a population.

        Returns
        -------
        xarray.Dataset
            By ``replicate``, its ``trend`` in percent a year with no smoothing, its
            ``correlation``, its ``rmse``, and ``log_rmse``, that of the natural logarithms;
            and the ``observed_trend``.
        """
        known = ["population", "births", *_STAGES]
        if of not in known:
            raise BayesdemogError(f"The model has no '{of}'. {suggestion(of, known)}")
        values = (self.data["numbers"].sel(stage=of) if of in _STAGES else self.data[of]).values
        observed = counts_at(counts, list(self.data["year"].values))
        has_count = np.isfinite(observed)
        years = self.data["year"].values[has_count]
        observed = observed[has_count]
        values = values[:, has_count]
        with np.errstate(invalid="ignore", divide="ignore"):
            scaled = (
                values * observed.mean() / values.mean(axis=1, keepdims=True) if scale else values
            )
            gaps = np.log(values) - np.log(observed)
            gaps -= gaps.mean(axis=1, keepdims=True) if scale else 0
            figures = {
                "trend": _trend(years, values),
                "correlation": np.corrcoef(observed, values)[0, 1:],
                "rmse": np.sqrt(((scaled - observed) ** 2).mean(axis=1)),
                "log_rmse": np.sqrt((gaps**2).mean(axis=1)),
            }
            variables = {name: ("replicate", figure) for name, figure in figures.items()}
            comparison = xr.Dataset(variables, self.data["outcome"].coords)
            return comparison.assign(observed_trend=_trend(years, observed))

    def test_against(self, baseline: "Runs") -> pd.DataFrame:
        """Test the life history against that of other runs, by Welch's two-sided t-test.

        Parameters
        ----------
        baseline : Runs
            The runs to compare with, such as those without a scenario.

        Returns
        -------
        pandas.DataFrame
            For ``final_population``, the mean of the last five years, and for each quantity of
            `life_history`: its ``mean``, the ``baseline``'s, ``t``, ``df`` and ``p``. An extinct
            replicate ends at 0. The tests are NaN with fewer than two replicates of either.
        """
        case = _tested(self)
        base = _tested(baseline)
        case_variance = case.var() / case.count()  # of the mean
        base_variance = base.var() / base.count()
        variance = case_variance + base_variance
        t = (case.mean() - base.mean()) / np.sqrt(variance)
        df = variance**2 / (
            case_variance**2 / (case.count() - 1) + base_variance**2 / (base.count() - 1)
        )
        p = 2 * stdtr(df, -t.abs())
        return pd.DataFrame(
            {"mean": case.mean(), "baseline": base.mean(), "t": t, "df": df, "p": p}
        )

    def __repr__(self) -> str:
        outcomes = ", ".join(
            f"{n} {name}" for name, n in self.data["outcome"].to_series().value_counts().items()
        )
        table = table_text(self.summary().reset_index())
        return f"Replicates of the energy-budget model: {outcomes}\n{table}"

    def _repr_html_(self) -> str:
        return notebook_html(repr(self).partition("\n")[0], self.summary().reset_index())

    def _overview(self) -> xr.Dataset:
        overview = self.data[["population", "outcome"]].assign(life_history=self.life_history)
        with suppress(BayesdemogError):  # the run is too short for a trend
            overview["trend"] = self.trend()
        return overview

    def _pooled_survivorship(self, age: int) -> Floats:
        reached = self._reached[:, self._burn_in :]
        survivors = reached[..., age]
        # Only cohorts that could reach this age within the run count.
        born = np.where(np.isnan(survivors), np.nan, reached[..., 0])
        return np.nansum(survivors, axis=1) / np.nansum(born, axis=1)


def _yearly_numbers(sums: Any, outcomes: list[str], first_year: int) -> xr.Dataset:
    """Turn the sums (replicates, years) into daily means. An unfinished year is NaN."""
    is_whole = sums["days"] == DAYS
    years = first_year + np.arange(sums.shape[1])
    by_stage = [np.where(is_whole, sums[field] / DAYS, np.nan) for field in _STAGES.values()]
    numbers = np.stack(by_stage, axis=-1)
    n_years_begun = (sums["days"] > 0).sum(axis=1)
    variables: dict[str, Any] = {
        "numbers": (("replicate", "year", "stage"), numbers),
        "population": (("replicate", "year"), numbers[..., :3].sum(axis=-1)),
        "births": (("replicate", "year"), np.where(is_whole, sums["births"], np.nan)),
        "outcome": ("replicate", outcomes),
        "last_year": ("replicate", years[n_years_begun - 1]),
    }
    coords = {"replicate": np.arange(len(sums)), "year": years, "stage": list(_STAGES)}
    return xr.Dataset(variables, coords)


def _is_simulated(sums: Any) -> Any:
    """Say, by (replicate, cohort, age), whether the cohort reached the age in a finished year."""
    n_whole_years = (sums["days"] == DAYS).sum(axis=1)
    year_of_age = np.add.outer(np.arange(sums.shape[1]), np.arange(OLDEST + 1))
    return year_of_age < n_whole_years[:, None, None]


def _trend(years: Any, values: Floats) -> Any:
    centred = years - years.mean()
    return 100 * np.log(values) @ centred / (centred @ centred)


def _tested(runs: Runs) -> pd.DataFrame:
    final = runs.data["population"][:, -_SMOOTHING:].mean("year", skipna=False)
    table = pd.DataFrame(runs.life_history.to_pandas())
    table.insert(0, "final_population", final.where(runs.data["outcome"] != "extinct", 0).values)
    return table


def _life_history(years: Any, shape: float) -> dict[str, Floats]:
    """Turn the sums (replicates, years) into shares, ages in years and body lengths in cm."""

    def total(*names: str) -> Floats:
        return np.sum([years[name].sum(axis=1) for name in names], axis=0)

    def highest(name: str) -> Floats:
        return np.where(total("days") > 0, years[name].max(axis=1), np.nan)

    independent = total("yearlings", "juveniles", "adults")
    implantation_days = total("implantation_age") / total("first_implantations")
    earliest = np.where(years["first_implantations"] > 0, years["earliest_implantation"], np.nan)
    return {
        "population": independent / total("days"),
        "juvenile_share": total("juveniles") / independent,
        "adult_share": total("adults") / independent,
        "pup_survival": total("weanings") / total("weanings", "pup_deaths"),
        "yearling_survival": total("first_birthdays") / total("first_birthdays", "yearling_deaths"),
        "lifespan": total("death_age") / total("deaths") / DAYS,
        "oldest_age": highest("oldest_death") / DAYS,
        "age_at_first_implantation": implantation_days / DAYS,
        "lowest_age_at_first_implantation": np.fmin.reduce(earliest, axis=1) / DAYS,
        "age_of_mothers": total("mother_age") / total("births") / DAYS,
        "age_at_puberty": total("puberty_age") / total("puberties") / DAYS,
        "age_of_youngest_adult": total("youngest_adult") / total("days") / DAYS,
        "age_of_juveniles": total("juvenile_age") / total("juveniles") / DAYS,
        "age_of_adults": total("adult_age") / total("adults") / DAYS,
        "births_per_adult": DAYS * total("births") / total("adults"),
        "most_births": highest("most_births"),
        "juvenile_length": total("juvenile_length") / total("juveniles") / shape,
        "adult_length": total("adult_length") / total("adults") / shape,
        "largest_length": total("largest") / total("days") / shape,
        "food": total("food") / total("juveniles", "adults"),
        "birth_length": total("birth_length") / total("births") / shape,
        "weaning_length": total("weaning_length") / total("weanings") / shape,
        "birth_maturity": total("birth_maturity") / total("births"),
        "weaning_maturity": total("weaning_maturity") / total("weanings"),
        "weaning_reserve_density": total("weaning_reserve") / total("weanings"),
    }


def overview_of(runs: Runs) -> xr.Dataset:
    """Give the figures by which cases are compared, for each replicate."""
    return runs._overview()  # noqa: SLF001


def burn_in_of(runs: Runs) -> int:
    """Give the years that the figures leave out."""
    return runs._burn_in  # noqa: SLF001
