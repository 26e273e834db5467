"""Small integrated models of the simulated warblers, and the published ones."""

from functools import cache

import pandas as pd
import warblers

import bayesdemog as bd

YEARS = range(2009, 2015)


@cache
def data():
    histories, years, _ = warblers.simulate(n_years=len(YEARS), ringed=(30, 15))
    return warblers.read(histories), years


def small(survival=warblers.SURVIVAL, model=None, count=None, **given):
    """Give a model of six years. `model` and `count` hold further keys."""
    birds, years = data()
    counts = {"values": years.set_index("time")["count"], "of": "alive"} | (count or {})
    given = {"fecundity": {"alive": 1.3}} | given
    model = bd.Model("cjs", birds, {"survival": survival}, **(model or {}))
    return bd.Integrated(model, counts=counts, **given)


def with_broods(formula="(1|time)", table=None):
    broods = data()[1] if table is None else table
    return {"alive": {"formula": formula, "broods": broods, "share": 0.5}}


def seals(formulas=None, model=None, **given):
    """Give juveniles that recruit, all marked in their first year from 2001 on."""
    rows = [
        "133333",
        "113030",
        "111303",
        "101133",
        "013303",
        "011330",
        "001133",
        "000113",
        "000011",
    ]
    histories = bd.read_histories(
        pd.DataFrame({"ch": rows, "age_at_marking": 0}), age="age_at_marking", start=2001
    )
    counts = {"values": dict(zip(range(2001, 2007), [40, 44, 39, 47, 50, 46], strict=True))}
    given = {"fecundity": {"adult": 0.45}, "counts": counts | {"of": "adult", "sd": 3}} | given
    return bd.Integrated(bd.Model("recruitment", histories, formulas, **(model or {})), **given)


def uniform(lower, upper):
    return {"dist": "Uniform", "lower": lower, "upper": upper}


def _by_age(formula, edge=1):
    return {f"age < {edge}": formula, f"age >= {edge}": formula}


def woodchats(folder):
    """Simulated woodchat shrikes (Schaub and Kéry 2022, section 10.5)."""
    birds = bd.read_histories(folder / "woodchat_simulated_histories.csv", age="age_at_marking")
    years, wide = pd.read_csv(folder / "woodchat_simulated_years.csv"), uniform(0, 10)
    return bd.Integrated(
        bd.Model(
            "cjs", birds, {"survival": _by_age("(1|time)")}, priors={"survival": {"1|time": wide}}
        ),
        fecundity={"alive": {"formula": "(1|time)", "broods": years}},
        counts={"values": years.set_index("time")["count"], "of": "alive", "sd": uniform(0.5, 50)},
        priors={"fecundity": {"mean": wide, "1|time": wide}},
    )


def hoopoes(folder):
    """Section 9.2."""
    birds = bd.read_histories(folder / "hoopoe_histories.csv", age="age_at_marking", start=2002)
    formulas = {"survival": _by_age("(1|time)"), "detection": "bins(age, [1, 2])"}
    broods = {"formula": _by_age("(1|time)", 2), "broods": folder / "hoopoe_broods.csv"}
    pairs = pd.read_csv(folder / "hoopoe_counts.csv", index_col="time")["count"]
    return bd.Integrated(
        bd.Model("cjs", birds, formulas, priors={"survival": {"1|time": uniform(0, 3)}}),
        fecundity={"alive": broods | {"share": 0.5}},
        counts={"values": pairs, "of": "alive", "sd": uniform(0.4, 20)},
        immigration={"into": "alive", "age": 1, "as": "rate", "formula": "(1|time)"},
        priors={
            "fecundity": {"mean": uniform(0, 10), "1|time": uniform(0, 3)},
            "immigration": {"mean": uniform(0, 3), "1|time": uniform(0, 3)},
        },
    )


def shrikes(folder):
    """Red-backed shrikes, section 8.2.4.

    The book's Gamma(0.001, 0.001) on the precision is flat in the log of the sd above about 0.03.
    The inverse gamma here is as flat, and fades at the same place.
    """
    birds = bd.read_histories(folder / "redbacked_histories.csv", age="age_at_marking", start=1971)
    years, formula = pd.read_csv(folder / "redbacked_years.csv"), "density + (1|time)"
    formulas = {"survival": _by_age(formula), "detection": _by_age("(1|time)", 2)}
    sds, slope = {"1|time": uniform(0, 10)}, uniform(-5, 5)
    error = {"error": "lognormal", "sd": {"dist": "InverseGamma", "alpha": 1, "beta": 0.07}}
    return bd.Integrated(
        bd.Model(
            "cjs", birds, formulas, priors={"survival": sds | {"density": slope}, "detection": sds}
        ),
        fecundity={"alive": {"formula": formula, "broods": years, "share": 0.5}},
        counts={"values": years.set_index("time")["count"], "of": "alive", **error},
        immigration={"into": "alive", "as": "number", "formula": "log(residents) + (1|time)"},
        priors={
            "fecundity": sds | {"density": slope},
            "immigration": sds | {"log(residents)": slope},
        },
    )


def martins(folder):
    """House martins (Kéry and Schaub 2012, section 5.4)."""
    counts = pd.read_csv(folder / "martin_counts.csv", index_col="time")["count"]
    priors = {"growth": {"sd": uniform(0, 1), "r": {"dist": "Normal", "sigma": 30}}}
    return bd.Integrated(counts={"values": counts, "sd": uniform(0, 1)}, priors=priors)
