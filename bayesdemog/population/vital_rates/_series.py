"""Carry a fit's autoregressions and random walks on past its last year."""

from collections.abc import Collection, Sequence

import numpy as np

from bayesdemog.base import Floats, Integers
from bayesdemog.data.tables import position
from bayesdemog.model.definition import CORRELATION
from bayesdemog.model.fit import Results, evenly
from bayesdemog.model.formulas import Series
from bayesdemog.model.priors import Term


def series_in_time(results: Results, parameters: Collection[str]) -> list[Term]:
    """List the terms of some parameters that are a series over the occasions."""
    return [
        term
        for term in results.definition.likelihood.terms
        if isinstance(term.structure, Series)
        and term.variables[0] == "time"
        and term.parameter in set(parameters) - set(results.definition.replaced)
    ]


class Future:
    """The effects of series in the year that a projection has reached, for each of its runs.

    Rates that share a term share its future.
    """

    def __init__(self, n_runs: int, rng: np.random.Generator) -> None:
        self._n_runs = n_runs
        self._rng = rng
        self._reached: dict[Term, tuple[float, Floats]] = {}
        self.step = 0
        self.label = ""  # the label is empty if the years are only counted

    def coefficients(self, results: Results, terms: Sequence[Term], n_draws: int) -> Floats | None:
        """Give coefficients by run, with this year's effect at every level of these terms."""
        runs = np.arange(self._n_runs) % n_draws
        coefficients = results.some_draws(n_draws)[runs]
        is_changed = False
        for term in terms:
            ahead = self._years_ahead(term)
            if ahead > 0:
                behind, effect = self._reached.get(term, (0.0, coefficients[:, term.index[-1]]))
                if ahead > behind:
                    effect = self._advance(results, term, effect, ahead - behind, runs, n_draws)
                    self._reached[term] = ahead, effect
                coefficients[:, term.index] = effect[:, None]
                is_changed = True
        return coefficients if is_changed else None

    def _years_ahead(self, term: Term) -> float:
        last = position(term.labels[-1].rpartition("[")[2][:-1])
        now = position(self.label)
        return self.step + 1.0 if last is None or now is None else round(now - last, 6)

    def _advance(
        self,
        results: Results,
        term: Term,
        effect: Floats,
        years: float,
        runs: Integers,
        n_draws: int,
    ) -> Floats:
        def drawn(variable: str, label: str) -> Floats:
            array = results.group("posterior")[variable]
            values = array.sel({array.dims[-1]: term.full_name(label)}).values.ravel()
            return evenly(values, n_draws)[runs]

        shock = drawn("sd", term.name) * self._rng.standard_normal(len(runs))
        if not term.prior.correlation:
            return effect + np.sqrt(years) * shock
        rho = drawn(CORRELATION, f"rho({term.name})")
        kept = np.abs(rho) ** years * np.where(rho < 0, (-1) ** round(years), 1)
        return kept * effect + np.sqrt(1 - kept**2) * shock
