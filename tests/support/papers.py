"""Each published model's likelihood, written out from its paper with no use of the package.

`rate(name, **labels)` gives a probability. A history is a list of event codes.
"""

from itertools import product
from math import prod

import numpy as np


def table_s2(s, g, g_last, r, m_out, m_in, d2, d1):
    """Schwarz et al. (2013), Table S2, indexed from 1. The paper has g_last = g."""
    a, b, c = s * (1 - g) ** 2, 2 * s * g * (1 - g), s * (1 - g_last)
    p = np.zeros((11, 11))
    for rows, inside in (([1, 2], 1 - m_out), ([3, 4], m_in)):
        two, one = (
            np.array([inside * r, inside * (1 - r), (1 - inside) * d, (1 - inside) * (1 - d)])
            for d in (d2, d1)
        )
        p[rows, 1:] = [*a * two, *b * one, s * g**2, 1 - s]
        p[np.add(rows, 4), 5:] = [*c * one, s * g_last, 1 - s]
    p[9, 9:], p[10, 10] = [s, 1 - s], 1
    return p


def schwarz_annual(history, matrix):
    """`matrix(step, has_been_seen_with_a_pup)` gives Table S2. Retagging adds no factor."""

    def released(code):
        return int(code[0]) - 4 * code.endswith("r")

    weights = np.eye(11)[released(history[0])]
    for t, code in enumerate(history[1:]):
        ahead = weights @ matrix(t, any(x[0] in "15" for x in history[: t + 1]))
        if code == "0":
            weights = ahead * np.isin(range(11), [4, 8, 9, 10])
        else:
            weights = ahead[int(code[0])] * np.eye(11)[released(code)]
    return weights.sum()


def schwarz_daily(history, s, q, f, f_dead):
    """Sum over the last day on which the pup lives; `s` and `q` are by day."""
    n = len(history) - 1

    def alive(day):
        return {"1": f * q[day], "2": f * (1 - q[day]), "0": 1 - f}[history[day]]

    return sum(
        prod(s[day - 1] * alive(day) for day in range(1, last + 1))
        * (1 - s[last] if last < n else 1)
        * prod({"1": 0, "2": f_dead, "0": 1 - f_dead}[x] for x in history[last + 1 :])
        for last in range(n + 1)
    )


def desprez(chapter, history, rate):
    """Multiply the matrices S, T, P and A of Desprez (2015), for a seal marked at age 0."""
    states = {2: ["juvenile", "adult"], 3: ["PB", "B1", "E"], 4: ["PB", "B1", "EB", "ENB"]}[chapter]
    n = len(states)
    weights = np.eye(n + 1)[0]
    for age, event in enumerate(history[1:]):
        phi = np.array([rate("survival", state=x, age=age) for x in states])
        survival = np.block([[np.diag(phi), 1 - phi[:, None]], [np.zeros(n), 1]])
        psi, change = rate("recruitment", age=age), np.eye(n + 1)
        change[0, :2] = 1 - psi, psi
        if chapter == 3:
            change[1] = 0, 0, 1, 0
        p = [rate("detection", state=x, age=age + 1) for x in states]
        beta = [rate("assignment", state=x, age=age + 1) for x in states]
        assigned = [[beta[0], 1 - beta[0], 0, 0]] + [[0, 1 - x, x, 0] for x in beta[1:]]
        if chapter == 4:
            for i in (1, 2, 3):
                again = rate("breeding", state=states[i], age=age)
                change[i] = 0, 0, again, 1 - again, 0
            for i in (1, 2):
                partly = rate("partial_assignment", state=states[i], age=age + 1)
                assigned[i] = [0, 1 - beta[i] - partly, beta[i], partly]
            assigned[3] = [0, 1 - beta[3], 0, beta[3]]
        events = [[1 - x, *np.multiply(x, row)] for x, row in zip(p, assigned, strict=True)]
        weights = weights @ survival @ change * np.array([*events, [1, 0, 0, 0, 0]])[:, int(event)]
    return weights.sum()


def over_paths(states, first, n, move, see):
    """Sum over paths; `move(t, a, b)` leaves out death, and `see(t, state)` is the event's."""
    total = 0.0
    for length in range(n):
        for path in product(states, repeat=length):
            path = (first, *path)
            chance = prod(
                move(t, *path[t : t + 2]) * see(t + 1, path[t + 1]) for t in range(length)
            )
            if length < n - 1:
                chance *= 1 - sum(move(length, path[-1], to) for to in states)
                chance *= prod(see(t, None) for t in range(length + 1, n))
            total += chance
    return total


def oosthuizen(history, first, periods, rate):
    """Oosthuizen et al. (2019). A history lists, for each year, the periods with a sighting."""

    def move(t, a, b):
        psi = rate("recruitment" if a == "prebreeder" else "breeding", state=a, time=t)
        rest = "prebreeder" if a == "prebreeder" else "nonbreeder"
        return rate("survival", state=a, time=t) * {"breeder": psi, rest: 1 - psi}.get(b, 0)

    def see(t, state):
        chances = {
            k: rate("detection", state=state, period=k, time=t) if state in available else 0
            for k, available in periods.items()
        }
        return prod(p if k in history[t] else 1 - p for k, p in chances.items())

    states = ["breeder", "nonbreeder"] + ["prebreeder"] * (first == "prebreeder")
    return over_paths(states, first, len(history), move, see)


def kendall(history, s, leave, stay_away, p, c):
    """The classic robust design, with Huggins's first term. A history is a list of "0110"."""

    def closed(pattern):
        chances = (c if "1" in pattern[:k] else p[k] for k in range(len(pattern)))
        return prod(x if seen == "1" else 1 - x for seen, x in zip(pattern, chances, strict=True))

    def move(t, a, b):
        away = leave if a == "inside" else stay_away
        return s * (away if b == "outside" else 1 - away)

    def see(t, state):
        return closed(history[t]) if state == "inside" else "1" not in history[t]

    first = closed(history[0]) / (1 - closed("0" * len(history[0])))
    return first * over_paths(["inside", "outside"], "inside", len(history), move, see)
