"""A simulated population of warblers, in whole birds, and three independent samples of it.

`python tests/support/warblers.py` writes the files in data/.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import bayesdemog as bd

DATA = Path(__file__).parents[2] / "data"
TRUTH = {
    "young survival": 0.25,
    "adult survival": 0.55,
    "detection": 0.6,
    "fecundity": 2.6,
    "immigration": 0.13,
    "sd of young survival": 0.35,
    "sd of fecundity": 0.2,
    "sd of counts": 5.0,
}
SURVIVAL = {"age < 1": "(1|time)", "age >= 1": "1"}


def simulate(seed=1, n_years=16, first=2009, females=120, ringed=(120, 30), **changes):
    """Give the histories, the counts and broods by year, and the true values."""
    rng, true = np.random.default_rng(seed), TRUTH | changes
    young = expit(rng.normal(logit(true["young survival"]), true["sd of young survival"], n_years))
    fecundity = true["fecundity"] * np.exp(rng.normal(0, true["sd of fecundity"], n_years))
    totals, arrivals = [females], [0]
    for t in range(n_years - 1):
        daughters = rng.poisson(totals[-1] * fecundity[t] / 2)
        arrivals.append(rng.poisson(totals[-1] * true["immigration"]))
        survivors = rng.binomial([daughters, totals[-1]], [young[t], true["adult survival"]])
        totals.append(survivors.sum() + arrivals[-1])

    birds = []
    for t, age in np.ndindex(n_years - 1, 2):
        for _ in range(ringed[age]):
            chances = np.full(n_years - t - 1, true["adult survival"])
            chances[0] = chances[0] if age else young[t]
            is_alive = np.cumprod(rng.random(len(chances)) < chances)
            is_seen = is_alive * (rng.random(len(chances)) < true["detection"])
            birds.append(("0" * t + "1" + "".join(map(str, is_seen)), age))
    histories = pd.DataFrame(birds, columns=["ch", "age_at_marking"]).value_counts(sort=False)

    time, broods = first + np.arange(n_years), rng.integers(20, 35, n_years)
    counts = rng.normal(totals, true["sd of counts"]).round().clip(min=0)
    years = {
        "time": time,
        "count": counts,
        "broods": broods,
        "young": rng.poisson(broods * fecundity),
    }
    truth = [(name, None, x) for name, x in true.items()]
    truth += [("total", year, x) for year, x in zip(time, totals, strict=True)]
    truth += [("immigrants", year, x) for year, x in zip(time[1:], arrivals[1:], strict=True)]
    return (
        histories.reset_index(name="freq"),
        pd.DataFrame(years).astype(int),
        pd.DataFrame(truth, columns=["quantity", "time", "truth"]).astype({"time": "Int64"}),
    )


def read(histories, first=2009):
    return bd.read_histories(histories, age="age_at_marking", start=first)


def files():
    """Give the text of the shipped files by their names."""
    histories, years, truth = simulate()
    tables = {"": histories.assign(source="simulated"), "_years": years.assign(source="simulated")}
    return {
        f"demo_integrated_simulated{end}.csv": table.to_csv(index=False, lineterminator="\n")
        for end, table in (tables | {"_truth": truth}).items()
    }


if __name__ == "__main__":
    for name, text in files().items():
        (DATA / name).write_text(text)
