"""Read a ready projection matrix, and tell its births from its survival."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesdemog.base import (
    BayesdemogError,
    Expression,
    Flags,
    Floats,
    label_text,
    limits,
    listing,
    suggestion,
    within,
)
from bayesdemog.data.tables import read_matrix
from bayesdemog.population.matrix._cycle import Cycle, MatrixEntry, Rate, check_distinct
from bayesdemog.population.matrix._eigen import lifetime_offspring
from bayesdemog.population.matrix._long_run import MOST_SURVIVAL
from bayesdemog.population.vital_rates import Caveat

_ROUNDING = 1e-9
_VISIBLE = 5e-4  # a difference in R0
_GUESS = "births guessed"


class Ready(NamedTuple):
    """A cycle with a rate for each cell that is not zero, those rates, and what to know."""

    cycle: Cycle
    rates: dict[str, float]
    remarks: tuple[Caveat, ...]


class _Matrix(NamedTuple):
    stages: list[str]
    cells: Floats  # (to, from)

    def names(self, chosen: Flags) -> list[str]:
        """Name the chosen cells that are not zero, column by column."""
        places = np.argwhere((chosen & (self.cells > 0)).T)
        return [f"{self.stages[origin]} to {self.stages[to]}" for origin, to in places]

    def survival_by_stage(self, is_birth: Flags) -> Floats:
        return np.asarray(np.where(is_birth, 0, self.cells).sum(axis=0))

    def net_reproductive_rate(self, is_birth: Flags) -> float:
        """Give R0 with these cells as births; NaN if the rest cannot be survival."""
        if (self.survival_by_stage(is_birth) > MOST_SURVIVAL).any():
            return np.nan
        births = np.where(is_birth, self.cells, 0)
        return float(lifetime_offspring((self.cells - births)[None], births[None])[0])


def read_ready(
    matrix: Any, births: Any, newborn: Sequence[str] | None, stasis: bool | None
) -> Ready:
    """See `Population.from_matrix`."""
    if births is not None and (newborn is not None or stasis is not None):
        raise BayesdemogError("births says which cells are births. Remove newborn and stasis.")
    with within(_place(matrix, "matrix")):
        whole = _read(matrix)
        if births is None:
            is_birth = _guess(whole, newborn, stasis)
            remarks = _about_guess(whole, is_birth, newborn, stasis)
            return _ready(whole, np.where(is_birth, whole.cells, 0), remarks)
    with within(_place(births, "births")):
        return _ready(whole, _part_of(whole, _read(births)), [])


def _place(matrix: Any, argument: str) -> str:
    return str(matrix) if isinstance(matrix, str | os.PathLike) else argument


def _read(matrix: Any) -> _Matrix:
    is_file = isinstance(matrix, str | os.PathLike)
    table = read_matrix(Path(matrix)) if is_file else _checked(matrix)
    stages = [label_text(x) for x in table.columns]
    cells = table.to_numpy(float)
    limits.check(len(stages), limits.STATES, "stages", "Merge some.")
    is_wrong = ~((cells >= 0) & np.isfinite(cells))
    if is_wrong.any():
        to, origin = np.argwhere(is_wrong)[0]
        raise BayesdemogError(
            f"the cell from {stages[origin]} to {stages[to]} is {cells[to, origin]}. Give a "
            "number from 0 up."
        )
    return _Matrix(stages, cells)


def _part_of(whole: _Matrix, births: _Matrix) -> Floats:
    """Give the cells of the births, having checked that they are a part of the whole matrix."""
    unnamed = [str(k + 1) for k in range(len(whole.stages))]
    if births.stages not in (whole.stages, unnamed):
        raise BayesdemogError(
            f"its stages are {listing(births.stages)}, but those of the matrix are "
            f"{listing(whole.stages)}. Give the same stages, in the same order."
        )
    is_larger = births.cells > whole.cells + _ROUNDING
    if is_larger.any():
        to, origin = np.argwhere(is_larger)[0]
        raise BayesdemogError(
            f"the births from {whole.stages[origin]} to {whole.stages[to]} are "
            f"{births.cells[to, origin]:g}, but the matrix has only {whole.cells[to, origin]:g} "
            "there. The matrix should be the whole one: survival plus births."
        )
    if not births.cells.any():
        raise BayesdemogError("every cell is 0. Give the part of the matrix that is births.")
    return births.cells


def _guess(whole: _Matrix, newborn: Sequence[str] | None, stasis: bool | None) -> Flags:
    """Take the rows of the newborn as births, but for their cells on the diagonal that can stay."""
    rows = [label_text(x) for x in newborn or whole.stages[:1]]
    unknown = [name for name in rows if name not in whole.stages]
    if unknown:
        raise BayesdemogError(
            f"newborn: there is no stage '{unknown[0]}'. {suggestion(unknown[0], whole.stages)}"
        )
    n = len(whole.stages)
    is_birth = np.repeat(np.isin(whole.stages, rows)[:, None], n, axis=1)
    can_stay = whole.survival_by_stage(is_birth) + whole.cells.diagonal() <= 1
    stays = can_stay if stasis is None else np.full(n, stasis, bool)
    is_birth[np.diag_indices(n)] &= ~stays
    return is_birth


def _about_guess(
    whole: _Matrix, is_birth: Flags, newborn: Sequence[str] | None, stasis: bool | None
) -> list[Caveat]:
    """Say which cells are taken as births, and warn of each other reading that changes R0."""
    text = (
        f"R0 and the generation time take these cells as births: {listing(whole.names(is_birth))}."
    )
    remedy = "The options births, newborn and stasis change that."
    caveats = [Caveat(_GUESS, text, remedy, warns=False)]

    is_newborn = np.isin(whole.stages, [label_text(x) for x in newborn or whole.stages[:1]])
    is_diagonal = np.eye(len(is_newborn), dtype=bool)
    if stasis is None:
        staying = is_diagonal & is_newborn & ~is_birth
        remedy = "Set stasis to false if that is births, as in a Leslie matrix, and else to true."
        caveats += _if_taken_otherwise(whole, is_birth, staying, remedy)
    remedy = "Say which with births, the part of the matrix that is births."
    # Germination from a seed bank leads from one stage of the newborn to another.
    between_newborn = np.outer(is_newborn, is_newborn) & ~is_diagonal
    caveats += _if_taken_otherwise(whole, is_birth, between_newborn, remedy)
    if newborn is None:
        backwards = np.triu(~is_birth, 1)
        remedy = "List the rows that hold births in newborn, or give births as a matrix."
        caveats += _if_taken_otherwise(whole, is_birth, backwards, remedy)
    return caveats


def _if_taken_otherwise(
    whole: _Matrix, is_birth: Flags, doubtful: Flags, remedy: str
) -> list[Caveat]:
    """Warn if R0 changes when some cells, which are all of one kind, are taken as the other."""
    taken = whole.net_reproductive_rate(is_birth)
    otherwise = whole.net_reproductive_rate(is_birth ^ doubtful)
    if not abs(taken - otherwise) > _VISIBLE:
        return []
    kinds = ("births", "survival") if is_birth[doubtful].any() else ("survival", "births")
    text = (
        f"The matrix does not say whether {listing(whole.names(doubtful), 6)} is survival or "
        f"births. It is taken as {kinds[0]}, which gives an R0 of {taken:.3f}; as {kinds[1]} it "
        f"gives {otherwise:.3f}. The growth rate is the same."
    )
    return [Caveat(_GUESS, text, remedy)]


def _ready(whole: _Matrix, births: Floats, remarks: list[Caveat]) -> Ready:
    """Give each cell a rate. One that holds both survival and births has two."""
    survival = whole.cells - births
    entries = []
    rates = []
    for origin, to in np.argwhere(whole.cells.T > 0):
        name = f"{whole.stages[origin]} to {whole.stages[to]}"
        born = births[to, origin]
        if not born or survival[to, origin] > _ROUNDING:
            rates.append((name, survival[to, origin]))
            entries.append(MatrixEntry(False, to, origin, Expression.parse("x"), {"x": name}))
            name += " (births)"
        if born:
            rates.append((name, born))
            entries.append(MatrixEntry(True, to, origin, Expression.parse("x"), {"x": name}))
    check_distinct((name for name, _ in rates), "cell")
    named = {name: Rate(name, 0) for name, _ in rates}
    cycle = Cycle(tuple(whole.stages), tuple(entries), named, "ready")
    return Ready(cycle, dict(rates), tuple(remarks))


def _checked(matrix: Any) -> pd.DataFrame:
    try:
        table = pd.DataFrame(matrix).astype(float)
    except (TypeError, ValueError):
        raise BayesdemogError(
            "the matrix should be a square table of numbers, or a file of one."
        ) from None
    if table.shape[0] != table.shape[1] or table.empty or table.columns.has_duplicates:
        raise BayesdemogError("the matrix needs one row and one column for each stage. Correct it.")
    if not isinstance(table.index, pd.RangeIndex) and list(table.index) != list(table.columns):
        raise BayesdemogError("the rows and the columns should name the same stages, in one order.")
    if isinstance(table.columns, pd.RangeIndex):
        return table.set_axis(range(1, len(table) + 1), axis=1)
    return table
