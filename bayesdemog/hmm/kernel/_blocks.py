"""Cut a plan into blocks of animals, each small enough to stay in the processor's cache.

This pays where animals have covariates or effects of their own, so that little is shared.
Like animals lie side by side in a block, which makes its runs regular.
"""

from collections.abc import Iterator

import numpy as np

from bayesdemog.base import Floats, Integers
from bayesdemog.hmm.chain import ZERO, Chain, Link
from bayesdemog.hmm.kernel._compile import compiled
from bayesdemog.hmm.kernel._likelihood import Packed, pack
from bayesdemog.hmm.kernel._probabilities import Cells, arrange
from bayesdemog.hmm.planner import DIVIDE, POWER, QUOTIENT, RAISE, Plan, Program, schedule

BLOCK_SIZE = 16_000  # values; with their gradients and predictors, about 300 kB
_FEWEST_BLOCKS = 3
_MOST_REPEATED = 1.25  # the work of all blocks, over that of one for all animals


@compiled()
def _gather(
    code: Integers, base: int, bounds: Integers, pieces: Integers, start: int, size: int,
    taken_by: Integers, needed: Integers,
) -> tuple[int, int]:  # fmt: skip
    """List the values that histories need, from `start` until there are `size` of them.

    Returns the first history that is left, and the length of the list.
    """
    n = 0
    history = start
    while history < len(bounds) - 1 and n < size:
        done = n
        for k in range(bounds[history], bounds[history + 1]):
            if taken_by[pieces[k]] != start:
                taken_by[pieces[k]] = start
                needed[n] = pieces[k]
                n = n + 1
        while done < n:
            for field in range(3 if needed[done] >= base else 0):
                value = max(code[needed[done] - base, field], ZERO)
                if taken_by[value] != start:
                    taken_by[value] = start
                    needed[n] = value
                    n = n + 1
            done += 1
        history += 1
    return history, n


def _roles(chain: Chain) -> Integers:
    """Number each probability by a cell and occasion at which it is used."""
    roles = np.zeros(chain.n_probabilities, np.int64)
    n = 0
    for steps, variant in (chain.start, chain.transition, chain.observation):
        latest = np.zeros(variant.max(initial=-1) + 2, np.int64)
        for t, column in enumerate(variant.T):
            latest[column] = t
        for entries in (column for step in steps for column in step.entries.T):
            np.maximum.at(roles, entries, n * variant.shape[1] + latest[: len(entries)])
            n += 1
    return roles


def pack_in_blocks(chain: Chain, link: Link, plan: Plan, counts: Floats) -> Packed:
    """Give the tables of the kernel, for histories that are each seen `counts` times."""
    program = plan.program
    base = link.n_probabilities
    code = np.column_stack([program.c, program.a, program.b]).astype(np.int32)
    kind = np.repeat(program.run_kind, np.diff(program.run_bounds))
    code[kind == DIVIDE, 0] = QUOTIENT
    code[kind == RAISE, 0] = POWER
    uses = plan.uses[plan.order]
    counts = counts[plan.order]
    bounds = uses.indptr.astype(np.int64)
    pieces = program.piece[uses.indices].astype(np.int32)
    n_values = base + len(code)

    def cut(size: int) -> Iterator[tuple[slice, Integers]]:
        taken_by = np.full(n_values, -1, np.int32)
        needed = np.empty(n_values, np.int32)
        start = 0
        while start < len(counts):
            stop, n = _gather(code, base, bounds, pieces, start, size, taken_by, needed)
            yield slice(start, stop), needed[:n].copy()
            start = stop

    parts = []
    room = _MOST_REPEATED * n_values
    for part in cut(BLOCK_SIZE if n_values > _FEWEST_BLOCKS * BLOCK_SIZE else n_values + 1):
        parts.append(part)
        room -= len(part[1])
        if room < 0:
            parts = list(cut(n_values + 1))
            break

    n_constants = len(link.constants)
    groups = np.arange(len(link.mass))
    group_of = np.append(np.repeat(groups, np.diff(link.group_bounds)), groups)
    roles = _roles(chain)[n_constants + link.group_bounds[:-1].astype(np.int64)]
    renamed = np.zeros(n_values + 2, np.int32)
    renamed[QUOTIENT] = QUOTIENT
    renamed[POWER] = POWER

    def block(histories: slice, needed: Integers) -> tuple[Cells, Program]:
        used = group_of[needed[(needed >= n_constants) & (needed < base)] - n_constants]
        used, first_use = np.unique(used, return_index=True)
        cells, made = arrange(link, used[np.lexsort((first_use, roles[used]))])
        computed = np.sort(needed[needed >= base])
        renamed[np.append(made, computed)] = np.arange(len(made) + len(computed))
        entries = slice(bounds[histories.start], bounds[histories.stop])
        animals = np.repeat(
            counts[histories], np.diff(bounds[histories.start : histories.stop + 1])
        )
        weight = np.bincount(renamed[pieces[entries]], uses.data[entries] * animals).astype(float)
        results = np.flatnonzero(weight)
        block_code = renamed[code[computed - base]]
        return cells, schedule(block_code, len(made), results, weight[results])[0]

    return pack([block(*part) for part in parts])
