"""Find what would make a population's numbers wrong or misleading, and say it."""

import ast
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from bayesdemog.base import BayesdemogError, Flags, listing
from bayesdemog.population.matrix._cycle import Cycle
from bayesdemog.population.matrix._environment import Environment, year_key
from bayesdemog.population.matrix._long_run import MOST_SURVIVAL, LongRun
from bayesdemog.population.vital_rates import (
    OTHER_UNIT,
    Caveat,
    Mark,
    RateSource,
    StatedRate,
    step_noun,
)
from bayesdemog.quantities import BOUNDARY, CONFOUNDED, EXTRAPOLATED, FOLLOWS_PRIOR, Note, TimeUnit

_NO_EFFECT = 1e-9
_VAGUE = 0.8  # the width of a chance's 95% interval; that of a uniform one is 0.95
_NOISY = 0.2  # a share of the variance between years


class _Wording(NamedTuple):
    """The note on the `{rates}` that have a mark. `{year}` is the word for a step."""

    code: str
    text: str
    remedy: str = ""
    warns: bool = False


_WORDINGS = {
    Mark.CONFOUNDED: _Wording(
        CONFOUNDED,
        "The data cannot identify {rates} on its own, so that is left out of the mean {year} and "
        "of the {year}s that are resampled.",
    ),
    Mark.UNEVEN: _Wording(
        "uneven interval",
        "{rates} is for an interval that is not a {year}, so it is left out of the mean {year} and "
        "of the {year}s that are resampled.",
    ),
    Mark.BOUNDARY: _Wording(
        BOUNDARY,
        "The estimate of {rates} is on the boundary, as low or as high as it can be, and has no "
        "standard error. The intervals leave its uncertainty out, and are too narrow.",
        "Simplify the model, or use NUTS.",
        warns=True,
    ),
    Mark.ENTANGLED: _Wording(
        "entangled with detection",
        "The data can hardly tell {rates} from detection: their estimates have a correlation "
        "beyond 0.8. Growth may then be biased and its interval too narrow, above all if detection "
        "is near 1.",
        "Fix what is known of detection, share it between years, or measure the bias by "
        "simulation.",
        warns=True,
    ),
    Mark.FIXED: _Wording(
        "fixed in some years",
        "The model fixes {rates}, and that value is averaged with the estimates of other {year}s.",
        "If it is no real rate, leave it out with years.",
    ),
    Mark.FOLLOWS_PRIOR: _Wording(
        FOLLOWS_PRIOR,
        "The posterior of {rates} follows its prior, so the results rest on that prior.",
        "Check that it is real knowledge.",
    ),
}
_BESIDE_GROWTH = {
    Mark.CONFOUNDED: "is confounded",
    Mark.BOUNDARY: "is on the boundary",
    Mark.FOLLOWS_PRIOR: "follows its prior",
}


class Audit:
    """Warns only of the rates that growth depends on. `central` holds their best estimates."""

    def __init__(
        self,
        cycle: Cycle,
        sources: Mapping[str, RateSource],
        central: Environment,
        centre: LongRun,
        step: TimeUnit,
    ) -> None:
        self._cycle = cycle
        self._central = central
        self._centre = centre
        self._step = step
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
        """Refuse a rate that means nothing in a matrix of this step."""
        for name, source in self._sources.items():
            if source.refusal and (name in self._slopes or self._moves_any(name)):
                raise BayesdemogError(source.refusal)
            if not source.has_priors and self._is_arbitrary(name) and name in self._slopes:
                raise BayesdemogError(
                    f"The data cannot identify {name} on its own, so its estimate is arbitrary. "
                    "Constrain the model, or give it a value in rates."
                )

    def _moves_any(self, name: str) -> bool:
        """Say whether a rate of another unit is above 0, so that the matrix would be wrong."""
        return self._sources[name].is_converted and bool(self._central.mean[name].any())

    def of_means(self, drawn: Environment, covariates: Mapping[str, Any]) -> list[Caveat]:
        """Give the caveats that touch every result."""
        caveats = []
        for name, source in self._sources.items():
            caveats += [_repeated(note, source) for note in source.notes]
            if name in self._slopes or source.is_converted:
                caveats += source.caveats(covariates)
        caveats += self._about_powers()
        caveats += self._about_estimates(drawn)
        caveats += self._beside_growth()
        caveats += self._about_survival()
        caveats += self._about_years()
        return list(dict.fromkeys(caveats))

    def _about_estimates(self, drawn: Environment) -> list[Caveat]:
        """Say which of the rates that growth depends on are poorly known."""
        caveats = []
        arbitrary = list(filter(self._is_arbitrary, self._slopes))
        identified = [name for name in self._slopes if name not in arbitrary]
        if arbitrary:
            text = (
                f"The data cannot identify {listing(arbitrary, 6)} on its own, so the results rest "
                "on the priors."
            )
            remedy = "Unless those are real knowledge, constrain the model."
            caveats.append(Caveat(CONFOUNDED, text, remedy))
        for mark, wording in _WORDINGS.items():
            if places := self._places(identified, partial(self._marked, mark=mark)):
                text = wording.text.format(rates=places, year=step_noun(self._step))
                caveats.append(Caveat(wording.code, text, wording.remedy, wording.warns))
        if places := self._places(identified, partial(self._vague, drawn=drawn)):
            text = (
                f"The data say almost nothing of {places}: the 95% interval is wider than "
                f"{_VAGUE}. It enters the results all the same."
            )
            remedy = "Simplify the model, or leave such years out with years."
            caveats.append(Caveat("vague", text, remedy))
        return caveats

    def _beside_growth(self) -> list[Caveat]:
        """Say which other rates are poorly known, such as those of animals past breeding."""
        others = [name for name in self._cycle.reported if name not in self._slopes]
        caveats = []
        for mark, words in _BESIDE_GROWTH.items():
            if places := self._places(others, partial(self._marked, mark=mark)):
                text = (
                    f"The estimate of {places} {words}. The growth rate does not depend on it, but "
                    "the numbers by stage may."
                )
                caveats.append(Caveat(_WORDINGS[mark].code, text, warns=False))
        return caveats

    def _about_powers(self) -> list[Caveat]:
        """Warn of a cell that converts by hand a rate which the step has converted."""
        raised = []
        for entry in self._cycle.entries:
            for variable in _bases_of_powers(entry.expression.tree):
                name = entry.rates.get(variable)
                if name is not None and self._sources[name].is_converted:
                    raised.append(name)
        if not raised:
            return []
        text = (
            f"A cell raises {listing(dict.fromkeys(raised), 6)} to a power, though step has "
            f"already converted it to a rate per {self._step.name}."
        )
        remedy = "If the power was meant to convert it, remove it. For a span of ages, use over."
        return [Caveat(OTHER_UNIT, text, remedy)]

    def _about_survival(self) -> list[Caveat]:
        """Name the columns of a ready matrix in which more survive than there were."""
        totals = self._centre.survival[0].sum(axis=0)
        columns = [
            f"{stage} ({total:.3g})"
            for stage, total in zip(self._cycle.nodes, totals, strict=True)
            if total > MOST_SURVIVAL
        ]
        if not columns:
            return []
        text = (
            f"The cells that are taken as survival sum to more than 1 in the column of "
            f"{listing(columns, 6)}, so there is no R0, generation time or life table."
        )
        remedy = "Correct the cells; if some of them are births, say which with births."
        return [Caveat("survival above 1", text, remedy)]

    def _places(self, names: Iterable[str], chosen: Callable[[str], Flags]) -> str:
        """Name the chosen ones of some rates, with their years in the span."""
        places = []
        for name in names:
            flags = chosen(name)
            years = list(filter(self._central.is_inside, self._years(name, flags)))
            if years:
                places.append(f"{name} ({listing(years, 6)})")
            elif flags.any() and not self._sources[name].years:
                places.append(name)
        return listing(places, 6) if places else ""

    def _vague(self, name: str, drawn: Environment) -> Flags:
        source = self._sources[name]
        known = drawn.yearly.get(name)
        if isinstance(source, StatedRate) or not source.is_uncertain:
            return np.zeros(1, bool)
        if known is None:
            columns = [drawn.mean[name]]
        else:
            columns = [known.get(year_key(year), np.zeros(1)) for year in source.years]
        is_wide = [
            x.max() <= 1 and np.ptp(np.quantile(x, [0.025, 0.975])) > _VAGUE for x in columns
        ]
        is_never_negative = min(x.min() for x in columns) >= 0
        return np.array(is_wide) & is_never_negative

    def _about_years(self) -> list[Caveat]:
        """Say so if the rates are averaged over different years."""
        central = self._central
        years_of = {name: central.known_years(name) for name in central.yearly}
        spans = {frozenset(years) for name, years in years_of.items() if name in self._slopes}
        if len(spans) < 2:
            return []
        first, *others = years_of.values()
        shared = [label for label in first if all(label in years for years in others)]
        year = step_noun(self._step)
        text = f"The rates are known for different {year}s, and each is averaged over its own."
        if not shared:
            return [Caveat("different years", f"{text} No {year} has them all.", warns=False)]
        weights = central.weights(shared)
        means = {
            name: np.average([known[x] for x in shared], axis=0, weights=weights)
            for name, known in central.yearly.items()
        }
        text += (
            f" Stochastic growth, the LTRE and resampled {year}s use only those that all share: "
            f"{len(shared)}, from {shared[0]} to {shared[-1]}."
        )
        with suppress(BayesdemogError):
            growth = LongRun(self._cycle, central.mean | means, 1).growth_rate.item()
            text += (
                f" Over those the growth rate is {growth:.4f}, against "
                f"{self._centre.growth_rate.item():.4f}; set years to compare like with like."
            )
        return [Caveat("different years", text, warns=False)]

    def of_variation(self, drawn: Environment) -> list[Caveat]:
        """Give the caveats that touch what rests on the differences between years."""
        try:
            years = drawn.common_years()
        except BayesdemogError:
            return []
        caveats = []
        year = step_noun(self._step)
        if (drawn.weights(years) > 1).any():
            text = (
                f"Some rates are means over several {year}s, which vary less than single {year}s "
                f"do. So the variation between {year}s is understated."
            )
            caveats.append(Caveat("variation understated", text))
        return caveats + self._about_sampling_error(drawn, years)

    def _about_sampling_error(self, drawn: Environment, years: list[str]) -> list[Caveat]:
        """Warn if much of the variance of growth between years is the error of the estimates."""
        names = [name for name in drawn.yearly if name in self._slopes]
        free = [name for name in names if self._is_estimated_by_year(name)]
        if not free or drawn.n <= 1:
            return []
        unpooled = self._effect_on_growth(free, drawn, years)
        # The error is there twice: in the estimates, and in the draws around them.
        error = 2 * np.var(unpooled - np.mean(unpooled, axis=1, keepdims=True), axis=0).mean()
        total = np.var(self._effect_on_growth(names, drawn, years), axis=0).mean()
        if not error > _NOISY * total > 0:
            return []
        share = f"about {error / total:.0%}" if error < 0.95 * total else "nearly all"
        text = (
            f"Sampling error in {listing(free, 6)} accounts for {share} of the variance of "
            f"growth between {step_noun(self._step)}s. So the LTRE and the spread of projections "
            "with environment are too large, and stochastic growth is too low."
        )
        remedy = (
            f"{self._step.rate('rates').capitalize()} that are fitted as (1|time) by NUTS, "
            "and named by their fit, are free of this."
        )
        return [Caveat("sampling error", text, remedy)]

    def _effect_on_growth(self, names: list[str], drawn: Environment, years: list[str]) -> Any:
        """Give what some rates add to growth (years, draws), to first order."""
        return sum(
            self._slopes[name] * np.array([drawn.yearly[name][year] for year in years])
            for name in names
        )

    def _is_estimated_by_year(self, name: str) -> bool:
        source = self._sources[name]
        varies = np.ptp(list(self._central.yearly.get(name, {"": 0}).values())) > 0
        return source.is_uncertain and not source.is_pooled and bool(varies)


def _repeated(note: Note, source: RateSource) -> Caveat:
    """Repeat a source's note. It warns, unless the same would not of a rate named by its fit."""
    confounded = source.marks.get(Mark.CONFOUNDED, np.zeros(1, bool))
    is_left_out = note.code == CONFOUNDED and confounded.any()
    is_mild = is_left_out or note.code in (FOLLOWS_PRIOR, EXTRAPOLATED)
    return Caveat(note.code, note.text, note.remedy, warns=not is_mild)


def _bases_of_powers(tree: ast.expr) -> list[str]:
    """Name the variables that an expression raises to some power."""
    bases = [x.left for x in ast.walk(tree) if isinstance(x, ast.BinOp) and type(x.op) is ast.Pow]
    return [x.id for base in bases for x in ast.walk(base) if isinstance(x, ast.Name)]
