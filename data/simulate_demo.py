"""Rebuild demo_simulated.csv: python data/simulate_demo.py [OUT]

The birds and the storm index are simulated. They describe no real population.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import bayesdemog as bd

YEARS = range(2001, 2013)
STORMS = dict(
    zip(YEARS, [0.4, -1.1, 0.9, 0.1, -0.6, 1.8, -0.3, -1.4, 0.7, 1.2, -0.8], strict=False)
)
RINGED_A_YEAR = {("female", 0): 30, ("male", 0): 30, ("female", 1): 10, ("male", 1): 10}

LOGIT_SURVIVAL = {"[0, 1)": 0.0, "[1, inf)": 1.6}
STORM_SLOPE = -0.4
DETECTION = {"female": 0.55, "male": 0.7}


def simulate(seed: int = 1) -> pd.DataFrame:
    releases = [
        {
            "ch": "".join("01"[year == ringed] for year in YEARS),
            "freq": n,
            "sex": sex,
            "age_at_marking": age,
        }
        for ringed in YEARS[:-1]
        for (sex, age), n in RINGED_A_YEAR.items()
    ]
    model = bd.Model(
        "cjs",
        bd.read_histories(pd.DataFrame(releases), start=YEARS[0]),
        {"survival": "bins(age, [0, 1]) + storms", "detection": "sex"},
        covariates={"storms": STORMS},
    )
    rows = model.design("survival")
    rates = {
        "survival": expit(rows["age"].map(LOGIT_SURVIVAL) + STORM_SLOPE * rows["storms"]),
        "detection": model.design("detection")["sex"].map(DETECTION),
    }
    birds = model.simulate(rates, seed=seed).to_frame().drop(columns="freq")
    birds.insert(0, "id", [f"simulated-{number:03d}" for number in np.arange(len(birds)) + 1])
    return birds.astype({"age_at_marking": int})


if __name__ == "__main__":
    out = sys.argv[1] if len(sys.argv) > 1 else Path(__file__).with_name("demo_simulated.csv")
    simulate().to_csv(out, index=False, lineterminator="\n")
