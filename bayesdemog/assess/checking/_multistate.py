"""The tests of the multistate model with all rates by time (Pradel, Wintrebert and Gimenez 2003).

"From" is the state at an animal's last sighting; "when" and "to" describe its next.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc, xlogy

from bayesdemog.assess.checking._contingency import (
    FEWEST_EXPECTED,
    Result,
    expected_cells,
    independence,
)
from bayesdemog.base import Floats, Integers

MULTISTATE_TESTS = ("3G.SR", "3G.Sm", "WBWA", "M.ITEC", "M.LTEC")

_STARTS = 12
_MOST_STEPS = 20_000
_SETTLED = 1e-10


def multistate_components(
    events: Integers, last: Integers, frequency: Integers, s: int
) -> Iterator[tuple[str, int, int | None, Result]]:
    """Give each component's test, occasion, state and result. States are 1 to `s` in `events`."""
    n = events.shape[1]
    record, t = (events > 0).nonzero()
    state = events[record, t].astype(np.int64) - 1
    is_final = np.diff(record, append=-1) != 0
    is_new = np.diff(record, prepend=-1) != 0
    came_from = np.where(is_new, s, np.roll(state, 1))
    following = np.where(is_final, n * s, np.roll(t * s + state, -1))
    released = np.where(is_final & (t == last[record]), 0, frequency[record])
    # Of the releases up to an occasion, by state, those next seen at each (when, to).
    earlier = np.zeros((s, n, s), np.int64)
    for now in range(n - 1):
        here = t == now
        counts = np.zeros((s, s + 1, n * s + 1), np.int64)  # by state, from or new, and next
        np.add.at(counts, (state[here], came_from[here], following[here]), released[here])
        again = counts[..., :-1].reshape(s, s + 1, n, s)
        bases = again.sum(axis=1)
        for k in range(s if now else 0):
            for test, result in _test_3g(again[k, :, now + 1 :], counts[k, :, -1]):
                yield test, now, k, result
        both = np.concatenate([earlier, bases])[:, now + 1 :]
        if 0 < now < n - 2:
            soon_or_later = np.hstack([both[:, 0], both[:, 1:].sum(axis=1)])
            yield "M.ITEC", now, None, mixture_test(soon_or_later, s)
        if 0 < now < n - 3:
            yield "M.LTEC", now, None, mixture_test(both[:, 1:].reshape(2 * s, -1), s)
        earlier += bases


def _test_3g(again: Integers, never: Integers) -> Iterator[tuple[str, Result]]:
    """Test one release, given by (from, when, to) and by from. The last from is "new"."""
    fates = np.column_stack([again.sum(axis=(1, 2)), never])
    old = again[:-1]
    yield "3G.SR", _homogeneity(np.array([fates[-1], fates[:-1].sum(axis=0)]))
    tables = [np.array([again[-1].ravel(), old.sum(axis=0).ravel()]), fates[:-1]]
    if old.shape[1] > 1:
        tables += list(old.transpose(2, 0, 1))
    parts = [x for x in map(_homogeneity, tables) if x.df]
    statistic = sum(x.statistic for x in parts)
    df = sum(x.df for x in parts)
    method = ", ".join(sorted({x.method for x in parts}))
    yield (
        "3G.Sm",
        Result(statistic, df, float(chdtrc(df, statistic)), 0.0, method) if df else Result(),
    )
    yield "WBWA", _homogeneity(old.sum(axis=1))


def pooled_both_ways(table: Integers, n_bases: int = 0) -> Integers:
    """Merge the row or column of the sparsest cell, until no cell expects too few.

    The last `n_bases` rows are never merged, and one more than them is kept each way.
    """
    fewest = n_bases + 1 if n_bases else 2
    while max(table.shape) > fewest:
        rows = table.sum(axis=1)
        columns = table.sum(axis=0)
        n_free = len(rows) - n_bases
        can_narrow = len(columns) > fewest
        # Whole numbers, so that ties are exact. Transposed, the first is the leftmost.
        products = np.outer(columns, rows if can_narrow else rows[:n_free])
        if products.min() >= FEWEST_EXPECTED * max(table.sum(), 1):
            break
        j, i = np.unravel_index(products.argmin(), products.shape)
        prefers_column = rows[i] * len(rows) > columns[j] * len(columns)
        if can_narrow and (prefers_column or i >= n_free or len(rows) <= fewest):
            table = _merged(table.T, int(j), len(columns)).T
        else:
            table = _merged(table, int(i), n_free)
    return table


def _merged(table: Integers, sparse: int, n_free: int) -> Integers:
    """Add to a row the smallest other among the first `n_free`."""
    others = np.delete(np.arange(n_free), sparse)
    partner = others[table[others].sum(axis=1).argmin()]
    table = table.copy()
    table[sparse] += table[partner]
    return np.delete(table, partner, axis=0)


def _pearson(table: Integers, expected: Floats, df: int) -> Result:
    is_possible = expected > 0
    statistic = float(((table - expected)[is_possible] ** 2 / expected[is_possible]).sum())
    return Result(statistic, df, float(chdtrc(df, statistic)), 0.0, "chi-square")


def _homogeneity(table: Integers) -> Result:
    table = pooled_both_ways(table)
    if table.shape == (2, 2):
        return independence(table)
    return _pearson(table, expected_cells(table), (table.shape[0] - 1) * (table.shape[1] - 1))


def mixture_test(table: Integers, s: int) -> Result:
    """Test whether each of the first rows is a weighted mean of the last `s`, the bases."""
    if not (table[-s:].any(axis=1).all() and table[:-s].any()):
        return Result()
    table = pooled_both_ways(table, s)
    expected = _likeliest_mixture(table.astype(float), s) * table.sum(axis=1, keepdims=True)
    return _pearson(table, expected, (len(table) - s) * (table.shape[1] - s))


def _likeliest_mixture(table: Floats, s: int) -> Floats:
    """Give each row's chances at the maximum. EM runs from all starts at once."""
    rng = np.random.default_rng(0)
    n = len(table) - s
    of_bases = np.broadcast_to(np.eye(s), (_STARTS, s, s))
    weights = np.concatenate([rng.dirichlet(np.ones(s), (_STARTS, n)), of_bases], axis=1)
    bases = table[n:] + rng.exponential(size=(_STARTS, *table[n:].shape))
    bases /= bases.sum(axis=2, keepdims=True)
    reached = np.full(_STARTS, -np.inf)
    for step in range(_MOST_STEPS):
        chances = weights @ bases
        if not step % 20:
            before = reached
            reached = xlogy(table, chances).sum(axis=(1, 2))
            if (reached - before).max() < _SETTLED * max(abs(reached.max()), 1):
                break
        ratios = table / chances.clip(1e-300)
        new_weights = weights * (ratios @ bases.swapaxes(1, 2))
        new_bases = bases * (weights.swapaxes(1, 2) @ ratios)
        weights = new_weights / new_weights.sum(axis=2, keepdims=True).clip(1e-300)
        bases = new_bases / new_bases.sum(axis=2, keepdims=True)
    return np.asarray(chances[reached.argmax()])
