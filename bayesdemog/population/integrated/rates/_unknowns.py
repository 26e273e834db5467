"""The unknowns of the rates: the coefficients of the model of histories, and then new ones."""

from typing import Any, NamedTuple

import numpy as np

from bayesdemog.base import Integers
from bayesdemog.model.priors import Prior


class Coefficient(NamedTuple):
    """One number with a prior of its own."""

    parameter: str
    term: str
    prior: Prior
    is_slope: bool = False

    @property
    def label(self) -> str:
        """Its name among those of all parameters."""
        return f"{self.parameter}: {self.term}"


class Effect(NamedTuple):
    """A normal effect. `sd` is the label of a coefficient, or of an sd of the histories' model."""

    label: str
    sd: str
    is_yearly: bool
    is_centred: bool = False


class Unknowns:
    """Gives each a column. The first `n_given` are the model's, in the user's units."""

    def __init__(self, n_given: int) -> None:
        self.n = self.n_given = n_given
        self.coefficients: list[Coefficient] = []
        self.effects: list[Effect] = []
        self.effect_columns: dict[str, int] = {}
        self._plain: dict[int, int] = {}  # by column, a place among the coefficients
        self._logged: dict[int, int] = {}

    def add_scale(self, coefficient: Coefficient) -> str:
        """Add an sd, which has no column; give its label."""
        self.coefficients.append(coefficient)
        return coefficient.label

    def add(self, coefficient: Coefficient, as_log: bool = False) -> int:
        """Give the column of a new coefficient, or of its logarithm."""
        (self._logged if as_log else self._plain)[self.n] = len(self.coefficients)
        self.coefficients.append(coefficient)
        self.n += 1
        return self.n - 1

    def add_effect(self, effect: Effect) -> int:
        """Give an effect's column; one with the same label is the same."""
        if effect.label not in self.effect_columns:
            self.effect_columns[effect.label] = self.n
            self.effects.append(effect)
            self.n += 1
        return self.effect_columns[effect.label]

    def vector(self, given: Any, coefficients: Any, effects: Any, xp: Any) -> Any:
        """Put values (..., k) in their columns. `xp` is NumPy, or PyTensor's likeness of it."""
        parts, columns = [given], [*range(self.n_given), *self._plain, *self._logged]
        if self._plain:
            parts.append(coefficients[..., _array(self._plain)])
        if self._logged:
            parts.append(xp.log(coefficients[..., _array(self._logged)]))
        parts += [effects] * bool(self.effects)
        return xp.concatenate(parts, axis=-1)[
            ..., np.argsort([*columns, *self.effect_columns.values()])
        ]


def _array(places: dict[int, int]) -> Integers:
    return np.array(list(places.values()))
