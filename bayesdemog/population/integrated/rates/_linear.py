"""Rates as a link of linear predictors, written once for NumPy and for the graph."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from bayesdemog.base import BayesdemogError, Flags, Floats, Integers
from bayesdemog.model.formulas import Formula
from bayesdemog.model.priors import Arrays

RESIDENTS = "residents"
# A forecast may reach 0, whose logarithm would leave no rate at all.
_FEWEST = 0.5


def exponential(eta: Any, xp: Any) -> Any:
    """The inverse of the log link."""
    return xp.exp(eta)


def feedback_values(sizes: Mapping[str, Any], xp: Any = np) -> dict[str, Any]:
    """Give the terms that sizes of the population make, under the names that formulas use."""
    logs = {f"log({name})": xp.log(xp.maximum(x, _FEWEST)) for name, x in sizes.items()}
    return {**sizes, **logs}


def feedback_terms(formula: Formula, latent: Sequence[str]) -> list[str]:
    """Name a formula's terms in the sizes of the population; refuse all but plain ones."""
    found = [x for x in formula.components if set(x.argument.variables) & set(latent)]
    others = replace(formula, terms=tuple(x for x in formula.terms if len(x) != 1))
    for component in found:
        is_plain = any(component.name in (x, f"log({x})") for x in latent)
        if not is_plain or component in others.components:
            name = next(x for x in latent if x in component.argument.variables)
            raise BayesdemogError(
                f"{name} is estimated along with the rates, and can only be added as a plain "
                f"term: {name} or log({name}). Give each class a formula of its own instead."
            )
    return [x.name for x in found]


def _times(matrix: sparse.csr_array, vector: Floats) -> Floats:
    return (matrix @ vector[..., : matrix.shape[1]].T).T


@dataclass(frozen=True)
class Linear:
    """Some rates, each of one year. A rate's own logit comes first, and then those of its row."""

    logits: list[sparse.csr_array]  # each (rates, unknowns)
    is_open: Flags  # (rates, logits); whether the logit is there at all
    mass: Floats
    fixed: Floats  # NaN where it is estimated
    year: Integers
    inverse: Callable[[Any, Any], Any]
    # By a term such as "density", the matrices that pick its slopes.
    slopes: dict[str, list[sparse.csr_array]] = field(default_factory=dict)

    @classmethod
    def alone(
        cls, matrix: sparse.csr_array, fixed: Floats, year: Integers, inverse: Any
    ) -> "Linear":
        """Give rates that share no row."""
        n = len(year)
        return cls([matrix], np.ones((n, 1), bool), np.ones(n), fixed, year, inverse)

    def take(self, rows: Any) -> "Linear":
        """Keep these rates."""
        return Linear(
            [x[rows] for x in self.logits],
            self.is_open[rows],
            self.mass[rows],
            self.fixed[rows],
            self.year[rows],
            self.inverse,
            {name: [x[rows] for x in some] for name, some in self.slopes.items()},
        )

    def with_feedback(self, name: str, column: int, members: list[Flags], used: Floats) -> "Linear":
        """Let a slope act on the true size, in the place of the values that the logits `used`."""
        shape = self.logits[0].shape
        picks = [
            sparse.csr_array((np.ones(x.sum()), (np.flatnonzero(x), [column] * x.sum())), shape)
            for x in members
        ]
        logits = [x - sparse.diags_array(used) @ y for x, y in zip(self.logits, picks, strict=True)]
        if name in self.slopes:
            picks = [x + y for x, y in zip(self.slopes[name], picks, strict=True)]
        return replace(self, logits=logits, slopes=self.slopes | {name: picks})

    def values(
        self, vector: Any, feedback: Mapping[str, Any], xp: Any = Arrays, times: Any = _times
    ) -> Any:
        """Give the rates (..., rates) at unknowns (..., n), and at feedback terms (..., years)."""
        etas = [times(matrix, vector) for matrix in self.logits]
        for name, picks in self.slopes.items():
            term = feedback[name][..., self.year]
            etas = [x + times(y, vector) * term for x, y in zip(etas, picks, strict=True)]
        eta = etas[0]
        if len(etas) > 1:
            others = (self.is_open[:, k] * xp.exp(etas[k]) for k in range(1, len(etas)))
            eta = eta - xp.log1p(sum(others))
        is_free = np.isnan(self.fixed)
        rates = self.inverse(eta, xp)
        if is_free.all() and (self.mass == 1).all():
            return rates
        return is_free * self.mass * rates + np.nan_to_num(self.fixed)


def stack(parts: Sequence[Linear], n_unknowns: int) -> Linear:
    """Join rates that have one link."""
    width = max(len(x.logits) for x in parts)

    def joined(matrices: Callable[[Linear], list[sparse.csr_array]]) -> list[sparse.csr_array]:
        return [
            sparse.vstack(
                [_widened(matrices(x)[k:], len(x.year), n_unknowns) for x in parts], format="csr"
            )
            for k in range(width)
        ]

    names = dict.fromkeys(name for x in parts for name in x.slopes)
    return Linear(
        joined(lambda x: x.logits),
        np.vstack([np.pad(x.is_open, [(0, 0), (0, width - len(x.logits))]) for x in parts]),
        np.concatenate([x.mass for x in parts]),
        np.concatenate([x.fixed for x in parts]),
        np.concatenate([x.year for x in parts]),
        parts[0].inverse,
        {name: joined(lambda x, name=name: x.slopes.get(name, [])) for name in names},  # type: ignore[misc]
    )


def _widened(matrices: list[sparse.csr_array], n_rows: int, n_columns: int) -> sparse.csr_array:
    """Give the first of some matrices, or zeros, with so many columns."""
    matrix = sparse.csr_array(matrices[0], copy=True) if matrices else sparse.csr_array((n_rows, 0))
    matrix.resize((n_rows, n_columns))
    return matrix
