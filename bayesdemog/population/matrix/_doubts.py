"""Find what would make a population's numbers wrong or misleading, and say it."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from bayesdemog.base import BayesdemogError, Flags, listing
from bayesdemog.population.matrix._cycle import Cycle
from bayesdemog.population.matrix._environment import Environment, year_key
from bayesdemog.population.matrix._long_run import LongRun
from bayesdemog.population.vital_rates import Doubt, Fitted, Mark, Source, Stated

_NO_EFFECT = 1e-9
_VAGUE = 0.8  # the width of a chance's 95% interval; that of a uniform one is 0.95
_NOISY = 0.2  # a share of the variance between years

_LEFT_OUT = {
    Mark.CONFOUNDED: "The data cannot identify {} on its own, so that is left out of the mean year "
    "and of the years that are resampled.",
    Mark.UNEVEN: "{} is for an interval that is not a year, so it is left out of the mean year and "
    "of the years that are resampled.",
}
_KEPT = {
    Mark.BOUNDARY: "The estimate of {} is on the boundary, at 0 or 1, and is taken as certain. So "
    "the intervals are too narrow. Simplify the model, or use NUTS.",
    Mark.ENTANGLED: "The data can hardly tell {} from detection: their estimates have a "
    "correlation beyond 0.8. Growth may then be biased and its interval too narrow, above all if "
    "detection is near 1. Fix what is known of detection, share it between years, or measure the "
    "bias by simulation.",
    Mark.FIXED: "The model fixes {}, and that value is averaged with the estimates of other years. "
    "If it is no real rate, leave it out with years.",
}
_WARNED = (Mark.BOUNDARY, Mark.ENTANGLED)


class Audit:
    """Looks only at the rates that growth depends on. `central` holds their best estimates."""

    def __init__(
        self, cycle: Cycle, sources: Mapping[str, Source], central: Environment, centre: LongRun
    ) -> None:
        self._cycle, self._central, self._centre = cycle, central, centre
        self._sources = {name: sources[rate.source] for name, rate in cycle.rates.items()}

    @cached_property
    def _slopes(self) -> dict[str, float]:
        try:
            slopes = self._centre.sensitivity()[0].to_series().to_dict()
        except BayesdemogError:  # it has no growth rate, but may still be projected
            slopes = dict.fromkeys(self._cycle.reported, 1.0)
        return {name: x for name, x in slopes.items() if abs(x) > _NO_EFFECT}

    def _marked(self, name: str, mark: Mark) -> Flags:
        source = self._sources[name]
        if mark not in source.marks:
            return np.zeros(len(source.years) or 1, bool)
        return source.marks[mark][self._cycle.rates[name].age_class]

    def _is_arbitrary(self, name: str) -> bool:
        """Say whether a rate is confounded, and has no other year to take its value from."""
        is_confounded = self._marked(name, Mark.CONFOUNDED)
        known = self._central.yearly.get(name)
        if known is None:
            return bool(is_confounded.any())
        return any(year in known for year in self._years(name, is_confounded))

    def _years(self, name: str, chosen: Flags) -> list[str]:
        years = self._sources[name].years
        return [year_key(years[k]) for k in np.flatnonzero(chosen)] if years else []

    def refuse(self) -> None:
        """Refuse a rate that means nothing in a yearly matrix."""
        for name, source in self._sources.items():
            if source.refusal and name in self._slopes:
                raise BayesdemogError(source.refusal)
            has_priors = not isinstance(source, Fitted) or source.has_priors
            if not has_priors and self._is_arbitrary(name) and name in self._slopes:
                raise BayesdemogError(
                    f"The data cannot identify {name} on its own, so its estimate is arbitrary. "
                    "Constrain the model, or give it a value in rates."
                )

    def of_means(self, drawn: Environment, covariates: Mapping[str, Any]) -> list[Doubt]:
        """Give the doubts that touch every result."""
        found = [x for name in self._slopes for x in self._sources[name].doubts(covariates)]
        if arbitrary := list(filter(self._is_arbitrary, self._slopes)):
            text = (
                f"The data cannot identify {listing(arbitrary, 6)} on its own, so the results rest "
                "on the priors. Unless those are real knowledge, constrain the model."
            )
            found.append(Doubt(text))
        for mark, text in (_LEFT_OUT | _KEPT).items():
            if places := self._places(
                lambda name, mark=mark: self._marked(name, mark) & (name not in arbitrary)  # type: ignore[misc]
            ):
                found.append(Doubt(text.format(places), warns=mark in _WARNED))
        if places := self._places(lambda name: self._vague(name, drawn) & (name not in arbitrary)):
            text = (
                f"The data say almost nothing of {places}: the 95% interval is wider than "
                f"{_VAGUE}. It enters the results all the same. Simplify the model, or leave such "
                "years out with years."
            )
            found.append(Doubt(text))
        return list(dict.fromkeys([*found, *self._of_years()]))

    def _places(self, chosen: Callable[[str], Flags]) -> str:
        """Name the rates, and their years in the span."""
        places = []
        for name in self._slopes:
            flags = chosen(name)
            years = list(filter(self._central.is_inside, self._years(name, flags)))
            if years or (flags.any() and not self._sources[name].years):
                places.append(name + f" ({listing(years, 6)})" * bool(years))
        return listing(places, 6) if places else ""

    def _vague(self, name: str, drawn: Environment) -> Flags:
        source, known = self._sources[name], drawn.yearly.get(name)
        if isinstance(source, Stated) or not source.is_uncertain:
            return np.zeros(1, bool)
        columns = (
            [drawn.mean[name]]
            if known is None
            else [known.get(year_key(year), np.zeros(1)) for year in source.years]
        )
        return np.array(
            [x.max() <= 1 and np.ptp(np.quantile(x, [0.025, 0.975])) > _VAGUE for x in columns]
        ) & (min(x.min() for x in columns) >= 0)

    def _of_years(self) -> Iterator[Doubt]:
        """Say so if the rates are averaged over different years."""
        central = self._central
        own = {name: central.own_years(name) for name in central.yearly}
        if len({frozenset(years) for name, years in own.items() if name in self._slopes}) < 2:
            return
        shared = [x for x in next(iter(own.values())) if all(x in years for years in own.values())]
        text = "The rates are known for different years, and each is averaged over its own."
        if not shared:
            yield Doubt(f"{text} No year has them all.", warns=False)
            return
        weights = central.weights(shared)
        means = {
            name: np.average([known[year] for year in shared], axis=0, weights=weights)
            for name, known in central.yearly.items()
        }
        text += (
            " Stochastic growth, the LTRE and resampled years use only those that all share: "
            f"{len(shared)}, from {shared[0]} to {shared[-1]}."
        )
        with suppress(BayesdemogError):
            growth = LongRun(self._cycle, central.mean | means, 1).growth_rate.item()
            text += (
                f" Over those the growth rate is {growth:.4f}, against "
                f"{self._centre.growth_rate.item():.4f}; set years to compare like with like."
            )
        yield Doubt(text, warns=False)

    def of_variation(self, drawn: Environment) -> list[Doubt]:
        """Give the doubts that touch what rests on the differences between years."""
        try:
            years = drawn.common_years()
        except BayesdemogError:
            return []
        found = []
        if (drawn.weights(years) > 1).any():
            text = (
                "Some rates are means over several years, which vary less than single years do. So "
                "the variation between years is understated."
            )
            found.append(Doubt(text))
        names = [name for name in drawn.yearly if name in self._slopes]
        free = [name for name in names if self._is_estimated_by_year(name)]
        if free and drawn.n > 1:
            every, unpooled = (
                sum(self._slopes[k] * np.array([drawn.yearly[k][x] for x in years]) for k in some)
                for some in (names, free)
            )
            # The error is there twice: in the estimates, and in the draws around them.
            error = 2 * np.var(unpooled - np.mean(unpooled, axis=1, keepdims=True), axis=0).mean()
            total = np.var(every, axis=0).mean()
            if error > _NOISY * total > 0:
                share = f"about {error / total:.0%}" if error < 0.95 * total else "nearly all"
                text = (
                    f"Sampling error in {listing(free, 6)} accounts for {share} of the variance of "
                    "growth between years. So the LTRE and the spread of projections with "
                    "environment are too large, and stochastic growth is too low. Yearly rates "
                    "that are fitted as (1|time) by NUTS, and named by their fit, are free of this."
                )
                found.append(Doubt(text))
        return found

    def _is_estimated_by_year(self, name: str) -> bool:
        source = self._sources[name]
        varies = np.ptp(list(self._central.yearly.get(name, {"": 0}).values())) > 0
        return source.is_uncertain and not source.is_pooled and bool(varies)
