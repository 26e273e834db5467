"""What intervals other than one year between surveys mean for a yearly matrix."""

import numpy as np

from bayesdemog.base import Flags, Floats, listing
from bayesdemog.families.grammar import REST, Cell, Step
from bayesdemog.model.definition import Predictor

# Surveys on slightly different dates are still yearly.
_SLACK = 0.1
_SHORT, _LONG = 0.75, 1.25

FILL_IN = (
    "If years were skipped, give each a column of zeros, list them in no_survey and fit again. "
    "Or state the yearly value in rates."
)


def is_yearly(lengths: Floats) -> Flags:
    """Say which intervals pass for one year."""
    return np.abs(lengths - 1) <= _SLACK + 1e-9


def is_short(lengths: Floats) -> Flags:
    """Say which intervals are seasons, of which a year has several."""
    return lengths < _SHORT


def spelled(lengths: Floats) -> str:
    """List the different lengths."""
    return listing((f"{x:.3g}" for x in np.unique(lengths.round(3))), 5)


def is_one_way(predictor: Predictor, step: Step, cell: Cell) -> bool:
    """Say whether the chance of a move within an interval is 1 - (1 - the yearly one) ** length.

    So it is if none moves back or on, and if neither state nor age changes any animal's chances.
    """
    family, variables = predictor.model.family, predictor.variables
    others = [x for x in step.cells if x.row == cell.row and x != cell]
    if [(x.value, x.to) for x in others] != [(REST, cell.state)]:
        return False
    if any(x.state == cell.to != x.to for x in step.cells):
        return False
    estimated = [(s, x) for s in family.transition for x in s.cells if x.parameter]
    return "age" not in predictor.needs(step, cell) and all(
        x.value == cell.value
        or (
            x.value in family.scaled and not any(map(variables.follows_cell, predictor.needs(s, x)))
        )
        for s, x in estimated
    )


def straddled(ages: Floats, lengths: Floats, edges: tuple[int, ...]) -> list[int]:
    """Give the ages at which a rate changes, but which animals pass between two surveys."""
    start, end = ages[lengths > _LONG], (ages + lengths)[lengths > _LONG]
    return [x for x in edges if ((start < x) & (x < end - _SLACK)).any()]
