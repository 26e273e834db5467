"""The cells that the data set to 0 or 1, such as whether there was a live survey."""

import numpy as np

from bayesdemog.base import BayesdemogError, Flags, Integers
from bayesdemog.families.grammar import AGREES, CONTINUES, SWITCHES, WATCHED, Cell
from bayesdemog.model.design._variables import Variables


def switch_values(cell: Cell, variables: Variables, classes: Integers, t: Integers) -> Flags:
    """Say whether a cell's switch is on, for these classes and occasions."""
    switch = cell.switch
    if switch == AGREES:
        return variables.agree(cell.to, classes)
    continues = t + 1 < variables.last[classes]
    if switch == CONTINUES:
        return continues
    name = str(SWITCHES[switch])
    occasion = t + 1 if switch == WATCHED else t
    values = variables.frame([name], classes, occasion)[name]
    if not values.isin([0, 1]).all():
        raise BayesdemogError(f"The covariate '{name}' must be 0 or 1 throughout. Correct it.")
    is_on = np.asarray(values == 1)
    return is_on | continues if switch == WATCHED else is_on
