"""Draw the random effects of years that are yet to come."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from bayesdemog.base import Floats
from bayesdemog.model.formulas import Series
from bayesdemog.model.priors import Term, intercept_of, tagged_sets
from bayesdemog.population.integrated.rates._unknowns import Unknowns

_EDGE = 1e-12


class NewYears:
    """Gives the unknowns (runs, n) with every year's effects drawn anew, so any year will serve.

    `scales` has the runs' sds and correlations by their labels.
    """

    def __init__(
        self, terms: list[Term], unknowns: Unknowns, vector: Floats, scales: Mapping[str, Floats],
        rng: np.random.Generator,
    ) -> None:  # fmt: skip
        self._all_terms, self._unknowns, self._scales, self._rng = terms, unknowns, scales, rng
        self._vector = vector.copy()
        self._terms = [
            x
            for x in terms
            if x.is_random and "time" in x.variables and x.full_name(x.name) in scales
        ]

    def draw(self) -> Floats:
        """Go on by one year."""
        vector, rng = self._vector, self._rng
        for effect in (x for x in self._unknowns.effects if x.is_yearly and x.sd in self._scales):
            column = self._unknowns.effect_columns[effect.label]
            vector[:, column] = rng.normal(0, self._scales[effect.sd])
        for term in self._terms:
            shape = len(vector), len(term.index)
            if term.is_plain_normal:
                vector[:, term.index] = self._sd(term) * rng.standard_normal(shape)
            elif term.prior.is_beta:
                vector[:, term.index] = self._from_beta(term, shape)
            elif isinstance(term.structure, Series) and term.variables[0] == "time":
                vector[:, term.index] = self._next_in_series(term)
        for members in tagged_sets(self._terms).values():
            levels = pd.Index(dict.fromkeys(x for _, tagged in members for x in tagged.levels))
            standard = self._correlated([term for term, _ in members], len(levels))
            for k, (term, tagged) in enumerate(members):
                own = standard[:, k, levels.get_indexer(pd.Index(tagged.levels))]
                vector[:, term.index] = self._sd(term) * own
        return vector

    def _sd(self, term: Term) -> Floats:
        return self._scales[term.full_name(term.name)][:, None]

    def _from_beta(self, term: Term, shape: tuple[int, int]) -> Floats:
        intercept = intercept_of(self._all_terms, term)
        assert intercept is not None
        centre, size = self._vector[:, intercept.index], self._sd(term) ** -2
        rates = self._rng.beta(expit(centre) * size, expit(-centre) * size, shape)
        return logit(rates.clip(_EDGE, 1 - _EDGE)) - centre

    def _next_in_series(self, term: Term) -> Floats:
        last = self._vector[:, term.index[-1:]]
        shock = self._sd(term) * self._rng.standard_normal(last.shape)
        if not term.prior.correlation:
            return last + shock
        rho = self._scales[term.full_name(f"rho({term.name})")][:, None]
        return rho * last + np.sqrt(1 - rho**2) * shock

    def _correlated(self, terms: list[Term], n_levels: int) -> Floats:
        """Give standard normals (runs, terms, levels)."""
        matrix = np.tile(np.eye(len(terms)), (len(self._vector), 1, 1))
        for k, term in enumerate(terms):
            for j, other in enumerate(terms[:k]):
                pair = f"cor({other.full_name(other.name)}, {term.full_name(term.name)})"
                matrix[:, j, k] = matrix[:, k, j] = self._scales[f"{other.parameter}: {pair}"]
        factor = np.linalg.cholesky(matrix + _EDGE * np.eye(len(terms)))
        return factor @ self._rng.standard_normal((*matrix.shape[:2], n_levels))
