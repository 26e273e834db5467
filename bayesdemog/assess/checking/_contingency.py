"""The contingency tables of U-CARE's tests of the Cormack-Jolly-Seber model, and their rules."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri, gammaln, softmax

from bayesdemog.base import Flags, Floats, Integers
from bayesdemog.data.histories import count_m_array

TESTS = ("3.SR", "3.Sm", "2.CT", "2.CL")
SIGNED = ("3.SR", "2.CT")
FEWEST_EXPECTED = 2


class Result(NamedTuple):
    """A test of independence in one table."""

    statistic: float = 0.0
    df: int = 0
    p: float = np.nan
    signed: float = 0.0
    method: str = "none"


def tables(seen: Flags, last: Integers, frequency: Integers) -> Iterator[tuple[str, int, Integers]]:
    """Give each component's test, occasion and table, before any pooling."""
    everyone = count_m_array(seen, last, frequency)
    first_two = seen & (seen.cumsum(axis=1) <= 2)
    # A second sighting that is taken as the last is not a release.
    second = np.where(
        seen.sum(axis=1) > 1, first_two.shape[1] - 1 - first_two[:, ::-1].argmax(axis=1), last
    )
    new = count_m_array(first_two, second, frequency)
    n = len(everyone)
    for t in range(1, n):
        old_and_new = np.array([everyone[t] - new[t], new[t]])
        yield "3.SR", t, np.column_stack([old_and_new[:, :-1].sum(axis=1), old_and_new[:, -1]])
        yield "3.Sm", t, old_and_new[:, t:-1]
        # Of those seen both before and after: missed or seen now, by when they are next seen.
        missed_and_seen = np.array([everyone[:t, t:-1].sum(axis=0), everyone[t, t:-1]])
        if t < n - 1:
            yield (
                "2.CT",
                t,
                np.column_stack([missed_and_seen[:, 0], missed_and_seen[:, 1:].sum(axis=1)]),
            )
        if t < n - 2:
            yield "2.CL", t, missed_and_seen[:, 1:]


def expected_cells(table: Integers) -> Floats:
    """Give the counts that independence expects."""
    return np.outer(table.sum(axis=1), table.sum(axis=0)) / max(table.sum(), 1)


def pooled(table: Integers) -> Integers:
    """Merge end columns while any cell expects too few: the last first, then the smaller end."""
    at_right = True
    while table.shape[1] > 2 and (expected_cells(table) < FEWEST_EXPECTED).any():
        starts = np.delete(np.arange(table.shape[1]), -1 if at_right else 1)
        table = np.add.reduceat(table, starts, axis=1)
        left = table[:, 0].sum()
        right = table[:, -1].sum()
        at_right = at_right if left == right else bool(right < left)
    return table


def fisher_p(table: Integers) -> float:
    """Give the two-sided p of a 2 x 2 table. SciPy's takes longer to import than a small fit."""
    top = table[0].sum()
    bottom = table[1].sum()
    left = table[:, 0].sum()
    a = np.arange(max(left - bottom, 0), min(top, left) + 1)
    chances = softmax(-gammaln(1 + np.array([a, top - a, left - a, bottom - left + a])).sum(axis=0))
    return float(chances[chances <= chances[table[0, 0] - a[0]] * (1 + 1e-7)].sum())


def independence(table: Integers) -> Result:
    """Test a table of two rows by Pearson's chi-square, or by Fisher's test if it stays sparse."""
    table = pooled(table)
    table = table[:, table.any(axis=0)]
    if table.shape[1] < 2 or not table.any(axis=1).all():
        return Result()
    expected = expected_cells(table)
    df = table.shape[1] - 1
    if (expected < FEWEST_EXPECTED).any():
        p = fisher_p(table)
        p = 1.0 if p > 1 - 1e-9 else max(p, np.finfo(float).tiny)
        statistic = float(chdtri(df, p))
        method = "Fisher"
    else:
        statistic = float(((table - expected) ** 2 / expected).sum())
        method = "chi-square"
        p = float(chdtrc(df, statistic))
    sign = np.sign(table[0, 0] - expected[0, 0])
    return Result(statistic, df, p, float(sign * np.sqrt(statistic)) + 0.0, method)
