"""What it means for a matrix when the surveys are not one step apart."""

import numpy as np

from bayesdemog.base import Flags, Floats, listing
from bayesdemog.families.grammar import REST, Cell, Step
from bayesdemog.model.definition import Predictor
from bayesdemog.quantities import TimeUnit

# Surveys on slightly different dates are still one step apart.
_SLACK = 0.1
_SHORT = 0.75
_LONG = 1.25


def fill_in(step: TimeUnit) -> str:
    """Say what to do about intervals of several steps."""
    return (
        f"If {step_noun(step)}s were skipped, give each a column of zeros, list them in no_survey "
        f"and fit again. Or state the {step.rate('value')} in rates."
    )


def step_noun(step: TimeUnit) -> str:
    """Give the word for one step, as in "each year" and "the mean week"."""
    return step.period if step.count == 1 else "step"


def is_one_step(lengths: Floats) -> Flags:
    """Say which intervals, in steps, pass for one."""
    return np.abs(lengths - 1) <= _SLACK + 1e-9


def is_short(lengths: Floats) -> Flags:
    """Say which intervals are so short that a step has several."""
    return lengths < _SHORT


def spelled(lengths: Floats, unit: TimeUnit) -> str:
    """List the different lengths, as in "1, 3 years"."""
    distinct = np.unique((lengths * unit.count).round(3))
    ending = "" if distinct.tolist() == [1] else "s"
    return f"{listing((f'{x:.3g}' for x in distinct), 5)} {unit.period}{ending}"


def is_one_way(predictor: Predictor, step: Step, cell: Cell) -> bool:
    """Say whether the chance of a move within an interval is 1 - (1 - the yearly one) ** length.

    So it is if none moves back or on, and if neither state nor age changes any animal's chances.
    """
    grammar = predictor.definition.grammar
    variables = predictor.variables
    others = [x for x in step.cells if x.row == cell.row and x != cell]
    if [(x.value, x.to) for x in others] != [(REST, cell.state)]:
        return False
    if any(x.state == cell.to != x.to for x in step.cells):
        return False
    estimated = [(s, x) for s in grammar.transition for x in s.cells if x.parameter]
    return "age" not in predictor.needs(step, cell) and all(
        x.value == cell.value
        or (
            x.value in grammar.scaled
            and not any(map(variables.follows_cell, predictor.needs(s, x)))
        )
        for s, x in estimated
    )


def straddled(ages: Floats, lengths: Floats, edges: tuple[int, ...]) -> list[int]:
    """Give the ages at which a rate changes, but which animals pass between two surveys."""
    start = ages[lengths > _LONG]
    end = (ages + lengths)[lengths > _LONG]
    return [x for x in edges if ((start < x) & (x < end - _SLACK)).any()]
