"""Small simulated data sets, drawn without the package."""

import numpy as np
import pandas as pd

import bayesdemog as bd


def cjs_table(n=300, n_occasions=6, survival=lambda t, bird: 0.7, detection=0.6, seed=0):
    rng = np.random.default_rng(seed)
    rows = []
    for i in range(n):
        bird = {"sex": "fm"[i % 2], "mass": round(rng.normal(500, 40), 1), "site": i % 3 + 1}
        events = ["0"] * n_occasions
        t = int(rng.integers(n_occasions - 1))
        events[t] = "1"
        while t < n_occasions - 1 and rng.random() < survival(t, bird):
            t += 1
            events[t] = "01"[rng.random() < detection]
        rows.append({"id": f"b{i}", "ch": "".join(events), **bird})
    return pd.DataFrame(rows)


def cjs_birds(**settings):
    return bd.read_histories(cjs_table(**settings), start=2001)


def histories(*rows, **options):
    return bd.read_histories(pd.DataFrame({"ch": rows}), **options)


RAIN = {2001: 310.0, 2002: 450.0, 2003: 280.0, 2004: 520.0, 2005: 390.0}
