"""The bias and coverage of the growth rate of models/macquarie_posterior_growth.toml.

Each set is simulated from models/macquarie_breeding.toml with its own seed, and so has its own
year effects and its own true growth rate. A set takes about 10 seconds.

    python benchmarks/calibration/growth.py --sets 40
    python benchmarks/calibration/growth.py --sets 10 --case known
"""

import argparse
import copy
import tomllib
import warnings
from pathlib import Path

import pandas as pd
from scipy.special import expit, logit

import bayesdemog as bd

MODEL = Path(__file__).parents[2] / "models" / "macquarie_breeding.toml"
FILE = tomllib.loads(MODEL.read_text("utf-8"))
COVARIATES = {"sam": FILE["covariates"]["sam"]["values"]}
CASES = {
    "shipped": "the design and model as shipped",
    "known": "the detection of breeders on the isthmus is fixed at the truth",
    "lower": "breeders are seen 0.8 times as often, so no true detection is near 1",
    "ml": "maximum likelihood, with a fixed effect for each year",
    "large": "the same, with 20 times as many seals",
}
BY_YEAR = {"recruitment": "bins(age, [2, 3, 4, 5, 6, 7]) + time", "breeding": "state + time"}


def fitted(seed, case):
    """Give the fit of one simulated set, and its true rates."""
    study, stated = copy.deepcopy((FILE["simulation"], FILE["model"]))
    for release in study["releases"] * (case == "large"):
        release["numbers"] = {year: 20 * n for year, n in release["numbers"].items()}
    of_breeders = [x for x in study["values"]["detection"] if "location" in x["where"]]
    for place in of_breeders * (case == "lower"):
        place["value"] = {year: 0.8 * x for year, x in place["value"].items()}
    seals, truth = bd.simulate(
        stated["family"], study["releases"], study["values"], n_occasions=study["n_occasions"],
        start=study["start"], seed=seed, covariates=COVARIATES, fixed=stated["fixed"],
    )  # fmt: skip
    if case in ("ml", "large"):
        formulas = stated["formulas"] | BY_YEAR
        model = bd.Model(stated["family"], seals, formulas, fixed=stated["fixed"])
        return model.maximize(starts=1), truth
    if case == "known":
        isthmus = of_breeders[0]
        stated["fixed"] += [
            {"parameter": "detection", "where": f"{isthmus['where']} and time == {k}", "value": x}
            for k, x in isthmus["value"].items()
        ]
    model = bd.Model(histories=seals, covariates=COVARIATES, **stated)
    return model.sample(chains=1, tune=300, draws=600, seed=seed, progress=False), truth


def true_rates(truth):
    """Give the true rates of the mean year, in the order of macquarie_population.toml."""
    values = FILE["simulation"]["values"]
    rates = [("survival", x) for part in values["survival"] for x in part["value"].values()]
    for parameter, key in (("recruitment", "age"), ("breeding", "state")):
        base = pd.Series(values[parameter][0]["value"])
        rows = truth[(truth["parameter"] == parameter) & (truth["truth"] > 0)]
        labels = rows[key].clip(upper=7).astype(str) if key == "age" else rows[key]
        # The matrix also needs the years in which no marked seal was of that age or state.
        by_year = (logit(rows["truth"]) - logit(labels.map(base))).groupby(rows["time"]).mean()
        rates += [(parameter, expit(logit(x) + by_year).mean()) for x in base]
    return pd.DataFrame(rates, columns=["parameter", "true"])


def compared(fit, truth):
    """Give the true growth rate, the estimate's error, and each parameter's part in that."""
    population = bd.Population.from_fit(fit, {"B1, EB": 0.5}, draws=1000)
    found, rates = population.summary("rates")["estimate"], true_rates(truth)
    order = ["survival of PB", "survival of B1", "survival of E", "recruitment", "breeding"]
    rates.index = [name for start in order for name in found["value"].index if start in name]
    published = bd.load_analysis(MODEL.with_name("macquarie_population.toml")).model
    names = [name for name in published.rates["rate"].values if name != "f"]
    growth = published.given(dict(zip(names, rates["true"], strict=True))).growth_rate.item()
    parts = ((found["value"] - rates["true"]) * found["sensitivity"]).groupby(rates["parameter"])
    row = population.summary().loc["growth_rate"]
    return {
        "true": growth,
        "error": row["estimate"] - growth,
        "sd": row["sd"],
        **parts.sum().add_prefix("from "),
        "covered": row["lower"] <= growth <= row["upper"],
        "warned": any("hardly tell" in note for note in population.notes),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sets", type=int, default=40)
    parser.add_argument("--case", choices=CASES, default="shipped", help=str(CASES))
    options = parser.parse_args()
    warnings.simplefilter("ignore", bd.BayesdemogWarning)
    seeds = range(1, options.sets + 1)
    table = pd.DataFrame([compared(*fitted(k, options.case)) for k in seeds], seeds)
    print(table.round(4).to_string(), table.astype(float).agg(["mean", "sem"]).round(4), sep="\n")
