"""The long-run behaviour of many projection matrices at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components, shortest_path

from bayesdemog.base import BayesdemogError, Flags, Floats, listing
from bayesdemog.quantities import Note, TimeUnit

_TIE = 1e-7


class Eigen(NamedTuple):
    """By matrix. The structure sums to 1, and so does its product with the values."""

    growth: Floats
    structure: Floats
    value: Floats
    damping: Floats


def analyse(matrices: Floats) -> Eigen:
    """Analyse matrices (n, stages, stages) that have no negative cell."""
    roots = np.linalg.eigvals(matrices)
    # In a periodic matrix other roots are as large, but none has so large a real part.
    growth = roots.real.max(axis=1)
    if (growth <= _TIE).any():
        raise BayesdemogError(
            "The population dies out within a few steps, so it has no growth rate. Check that "
            "some stage that the young reach has young of its own."
        )
    if ((np.abs(roots - growth[:, None]) < _TIE * growth[:, None]).sum(axis=1) > 1).any():
        raise BayesdemogError(
            "The matrix is reducible, and two of its parts grow at the same rate, so it has no one "
            "stable structure. Analyse the parts apart."
        )
    # Adding a matrix of ones makes the singular system regular, and leaves its solution.
    regular = growth[:, None, None] * np.eye(matrices.shape[1]) - matrices + 1
    ones = np.ones((*matrices.shape[:2], 1))
    structure, value = (
        np.linalg.solve(x, ones)[..., 0].clip(min=0) for x in (regular, regular.swapaxes(1, 2))
    )
    sizes = np.sort(np.abs(np.append(roots, np.zeros((len(roots), 1)), axis=1)), axis=1)
    with np.errstate(divide="ignore"):
        damping = growth / sizes[:, -2]
    return Eigen(growth, structure, value / (value * structure).sum(axis=1, keepdims=True), damping)


def describe_shape(matrix: Floats, stages: Sequence[str], step: TimeUnit) -> list[Note]:
    """Say whether a matrix is reducible or periodic, and what follows from that."""
    n_parts, part = connected_components(matrix > 0, connection="strong")
    blocks = [matrix[np.ix_(part == k, part == k)] for k in range(n_parts)]
    leading = int(np.argmax([np.linalg.eigvals(block).real.max() for block in blocks]))
    notes = []
    if n_parts > 1:
        inside, outside = (listing(np.array(stages)[x]) for x in (part == leading, part != leading))
        text = (
            f"The matrix is reducible: the growth rate is that of {inside}, and does not depend on "
            f"the rates of {outside}."
        )
        notes.append(Note("reducible", text))
    if (period := _period(blocks[leading] > 0)) > 1:
        text = (
            f"The matrix is periodic: numbers cycle every {step.duration(period)} for ever. The "
            "growth rate and the stable structure are means over the cycle."
        )
        notes.append(Note("periodic", text))
    return notes


def _period(links: Flags) -> int:
    steps = shortest_path(np.ascontiguousarray(links), unweighted=True, indices=0).astype(int)
    origin, to = links.nonzero()
    return int(np.gcd.reduce(steps[origin] + 1 - steps[to]))


def lifetime_offspring(survivors: Floats, recruits: Floats) -> Floats:
    """Give R0, the leading root of the next generation's matrix; NaN if some never die."""
    is_mortal = np.abs(np.linalg.eigvals(survivors)).max(axis=1) < 1 - _TIE
    out = np.full(len(survivors), np.nan)
    visits = np.linalg.inv(np.eye(survivors.shape[1]) - survivors[is_mortal])
    out[is_mortal] = np.linalg.eigvals(recruits[is_mortal] @ visits).real.max(axis=1)
    return out
