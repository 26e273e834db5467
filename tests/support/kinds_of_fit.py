"""One table of the kinds of fit, and one of the results. A new kind or result joins them."""

import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from birds import cjs_birds

import bayesdemog as bd

FIXTURES = Path(__file__).parents[1] / "fixtures"
PLAIN = {"survival": 0.75, "detection": 0.6}


def _released(family, values, **release):
    releases = [{"numbers": {1: 120, 2: 120}, **release}]
    return bd.simulate(family, releases, values, n_occasions=5, seed=1)[0]


def _catches(n_occasions, survival, **options):
    """Simulate 300 animals, of which some join late unless all survive."""
    rng = np.random.default_rng(2)
    joins = rng.integers(-2, n_occasions, 300) * (survival < 1)
    is_there = np.zeros(300, bool)
    seen = np.zeros((300, n_occasions), int)
    for t in range(n_occasions):
        is_there = (is_there & (rng.random(300) < survival)) | (joins.clip(0) == t)
        seen[:, t] = is_there & (rng.random(300) < 0.5)
    rows = ["".join(map(str, row)) for row in seen if row.any()]
    return bd.read_histories(pd.DataFrame({"ch": rows}), **options)


def _collars(step):
    rng = np.random.default_rng(3)
    entered = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(30, size=60), "D")
    days = rng.geometric(0.006, 60)
    last_alive = entered + pd.to_timedelta(np.minimum(days, 100), "D")
    fate = np.where(days < 100, "dead", "alive")
    table = pd.DataFrame({"entered": entered, "last_alive": last_alive, "fate": fate})
    return bd.read_known_fates(table, step=step)


def _nests():
    visits = {
        "found": "2020-05-01",
        "last_active": ["2020-05-21", "2020-05-06"],
        "last_checked": ["2020-05-21", "2020-05-11"],
        "fate": ["successful", "failed"],
        "freq": [20, 10],
    }
    return bd.read_nests(pd.DataFrame(visits))


def _model(family, values, formulas=None, **release):
    return bd.Model(family, _released(family, values, **release), formulas)


def _yearly():
    return cjs_birds(n=900, survival=lambda t, _: (0.5, 0.85)[t % 2])


MODELS = {
    "cjs": lambda: bd.Model("cjs", cjs_birds(), {"detection": "sex"}),
    "random years": lambda: bd.Model("cjs", _yearly(), {"survival": "(1|time)"}),
    "multistate": lambda: _model("multistate", PLAIN | {"transition": 0.3}, event=["A", "B"]),
    "recoveries": lambda: _model("recovery", {"survival": 0.6, "reporting": 0.4}),
    "live and dead": lambda: _model({"name": "cjs", "recovery": True}, PLAIN | {"reporting": 0.4}),
    "known fates": lambda: bd.Model("known_fate", _collars("week")),
    "nests": lambda: bd.Model("nest", _nests()),
    "popan": lambda: bd.Model({"name": "cjs", "entry": "popan"}, _catches(5, 0.75)),
    "closed": lambda: bd.Model("closed", _catches(4, 1.0)),
    "robust": lambda: bd.Model("robust", _catches(8, 0.9, secondaries=2)),
    "confounded": lambda: bd.Model(
        "cjs", cjs_birds(n=600), {"survival": "time", "detection": "time"}
    ),
}
SAVED = {
    "integrated": "format2_integrated.nc",
    "counts alone": "format3_counts.nc",
    "two sexes": "format3_two_sex.nc",
}
_SAMPLED = ("cjs", "random years", "known fates", "popan", "confounded")
KINDS = [(name, "ml") for name in MODELS] + [(name, "nuts") for name in (*_SAMPLED, *SAVED)]


@cache
def fit_of(name, method):
    with warnings.catch_warnings(action="ignore"):
        if name in SAVED:
            return bd.load_fit(FIXTURES / SAVED[name])
        model = MODELS[name]()
        if method == "ml":
            return model.maximize(starts=1)
        return model.sample(draws=100, tune=150, chains=2, cores=1, seed=1, progress=False)


def _first(fit):
    return fit.model.family.parameters[0] if isinstance(fit, bd.Fit) else "survival"


def _population(fit, **options):
    family = getattr(fit.model, "family", None)
    population = bd.Population.from_fit(fit, {family.states[0] if family else "": 0.3}, step="year")
    return population.summary(**options).loc[["growth_rate"]]


def _lifetime(fit, **options):
    decoding = bd.decode(fit, draws=5)
    return decoding.lifetime(decoding.states[0], **options)


# Each takes a fit, and those with intervals take ci_prob too.
WITH_INTERVALS = {
    "summary": lambda fit, **x: fit.summary(**x),
    "coefficients": lambda fit, **x: fit.coefficients(**x),
    "predict": lambda fit, **x: fit.predict(_first(fit), **x),
    "variation": lambda fit, **x: fit.variation("survival", **x),
    "growth": lambda fit, **x: fit.predict("growth", mean="time", **x),
    "fecundity": lambda fit, **x: fit.predict("fecundity", **x),
    "abundance": lambda fit, **x: fit.abundance(**x),
    "turnover": lambda fit, **x: fit.turnover(**x),
    "span": lambda fit, **x: bd.survival_over(fit, 2, **x),
    "profile": lambda fit, **x: bd.profile(fit, _first(fit), **x),
    "average": lambda fit, **x: bd.average_rates({"only": fit}, _first(fit), **x),
    "population": _population,
    "forecast": lambda fit, **x: fit.project(2, replicates=50).summary(**x),
}
RESULTS = WITH_INTERVALS | {
    "rates": lambda fit: fit.rates(_first(fit)),
    "compare": lambda fit: bd.compare({"only": fit}),
    "lifetime": _lifetime,
    "checks": lambda fit: bd.check_predictions(fit, draws=20).table,
}
