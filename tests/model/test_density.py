"""The density that NUTS samples, against the PyMC model and against a change of variables."""

import numpy as np
import pytest
from birds import RAIN, cjs_birds, histories
from oracle import gradient_by_differences
from scipy import stats
from scipy.special import expit

import bayesdemog as bd
from bayesdemog.model.inference.nuts import _native
from bayesdemog.model.inference.nuts._coordinates import Coordinates, values_at
from bayesdemog.model.inference.nuts._prior_tables import starting_point, tabulate

BIRDS = cjs_birds(n=60)
SITES = histories("ABCD", "BCA0", "CABA", "DDA0")
ON_COEFFICIENT = [
    {"dist": "Normal", "mu": 0.4, "sigma": 0.7},
    {"dist": "StudentT", "nu": 4, "mu": -0.2, "sigma": 1.5},
    {"dist": "Logistic", "mu": 0.3, "s": 0.6},
    {"dist": "Laplace", "mu": 0.1, "b": 2},
    {"dist": "Cauchy", "alpha": 0.5, "beta": 2},
]
ON_SD = [
    {"dist": "Uniform", "lower": 0.1, "upper": 2},
    {"dist": "HalfNormal", "sigma": 0.7},
    {"dist": "HalfStudentT", "nu": 3, "sigma": 2},
    {"dist": "HalfCauchy", "beta": 0.5},
    {"dist": "Exponential", "lam": 3},
    {"dist": "Gamma", "alpha": 2, "beta": 3},
    {"dist": "InverseGamma", "alpha": 3, "beta": 2},
    {"dist": "LogNormal", "mu": -1, "sigma": 0.6},
]
CASES = [
    *(("sex + (1|time)", {"Intercept": prior}) for prior in ON_COEFFICIENT + ON_SD[:2]),
    *(("(1|time)", {"1|time": prior}) for prior in ON_SD),
    ("rain + (1|time) + (0 + mass|sex) + (1|id)", {"1|id": {"centered": True}}),
    ("time", {"probability": {"dist": "Beta", "alpha": 8, "beta": 2}}),
    ("sex", {"probability": {"dist": "Uniform", "lower": 0.2, "upper": 0.9}}),
    ("(1|time)", {"1|time": {"hierarchy": "beta"}}),
    ("(1|id)", {"1|id": {"hierarchy": "beta", "centered": True}}),
]


def density_of(model):
    unknowns = tabulate(model._definition.likelihood, model._definition.sharing)
    centre, _ = starting_point(model._definition.likelihood, unknowns)
    rng = np.random.default_rng(0)
    scale = np.ones(len(centre))
    for term in model._definition.likelihood.terms:
        scale[term.index] = 1 if term.is_random else 1 / term.spread
    points = centre + scale * rng.normal(0, 0.8, (4, len(centre)))
    plain = Coordinates.plain(unknowns)
    density = _native.Density(plain, model._definition.likelihood.packed)
    return density, lambda x: values_at(plain, x), points


def assert_is_the_pymc_models(model):
    likelihood, graph = model._definition.likelihood, model.to_pymc()
    place = {
        t.full_name(x): j for t in likelihood.terms for x, j in zip(t.labels, t.index, strict=True)
    }
    random = [t.full_name(t.name) for t in likelihood.terms if t.is_random]
    place |= {name: j for j, name in enumerate(random, likelihood.n_coefficients)}
    places = [
        [place[x] for x in graph.coords[f"{variable.name} member"]]
        if f"{variable.name} member" in graph.coords
        else np.concatenate(
            [simplex.index.ravel() for simplex in model._definition.sharing.simplexes]
        )
        for variable in graph.free_RVs
    ]
    defined = graph.compile_logp(mode="FAST_COMPILE")
    density, _, points = density_of(model)
    gaps = [
        density(x)[0]
        - defined({v.name: x[at] for v, at in zip(graph.value_vars, places, strict=True)})
        for x in points
    ]
    assert np.ptp(gaps) < 1e-8
    slopes = gradient_by_differences(lambda x: density(x)[0], points[0])
    assert density(points[0])[1] == pytest.approx(slopes, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize(("formula", "priors"), CASES)
def test_it_is_the_pymc_models_for_every_kind_of_prior(formula, priors):
    assert_is_the_pymc_models(
        bd.Model(
            "cjs",
            BIRDS,
            {"survival": formula},
            covariates={"rain": RAIN},
            priors={"survival": priors},
        )
    )


@pytest.mark.parametrize("formula", ["1", "state * to", "to"])
def test_it_is_the_pymc_models_for_multinomial_rows(formula):
    priors = (
        {"transition": {"probability": {"dist": "Dirichlet", "a": 2.5}}} if formula != "to" else {}
    )
    assert_is_the_pymc_models(bd.Model("multistate", SITES, {"transition": formula}, priors=priors))


@pytest.mark.parametrize(
    ("formula", "priors", "log_prior"),
    [
        ("mixture", {}, stats.logistic.logpdf),
        (
            "mixture",
            {"probability": {"dist": "Beta", "alpha": 3, "beta": 2}},
            lambda x: stats.beta.logpdf(expit(x), 3, 2) + stats.logistic.logpdf(x),
        ),
        ("mixture + sex", {"mixture": ON_COEFFICIENT[0]}, stats.norm(0.4, 0.7).logpdf),
        ("mixture + sex", {"mixture": {"dist": "Uniform", "lower": -1, "upper": 3}}, np.zeros_like),
    ],
)
def test_ordered_rates_have_their_prior_given_the_order(formula, priors, log_prior):
    model = bd.Model(
        {"name": "cjs", "mixture": 3},
        BIRDS,
        {"detection": formula},
        priors={"detection": priors},
    )
    (ordering,) = model._definition.likelihood.orderings
    chain = ordering.index[0]
    density, values, points = density_of(model)
    gaps = []
    for point in points:
        x = points[0].copy()
        x[chain] = point[chain]
        assert (np.diff(values(x)[chain], prepend=0 if ordering.from_zero else -np.inf) > 0).all()
        jacobian = [gradient_by_differences(lambda y, j=j: values(y)[j], x)[chain] for j in chain]
        expected = log_prior(values(x)[chain]).sum() + np.linalg.slogdet(jacobian)[1]
        gaps.append(
            density(x)[0] - model._definition.likelihood.value_and_gradient(values(x))[0] - expected
        )
    assert np.ptp(gaps) < 1e-5
    slopes = gradient_by_differences(lambda y: density(y)[0], x)
    assert density(x)[1] == pytest.approx(slopes, abs=1e-4)


@pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")
def test_both_ways_into_nutpie_give_the_same_draws(monkeypatch):
    import nutpie

    model, kinds = bd.Model("cjs", BIRDS, {"survival": "(1|time)"}), []
    sample = nutpie.sample
    monkeypatch.setattr(nutpie, "sample", lambda x, **k: kinds.append(type(x)) or sample(x, **k))
    first = model.sample(draws=50, tune=200, seed=1, progress=False)
    monkeypatch.setattr(_native, "KNOWN_RELEASES", ())
    second = model.sample(draws=50, tune=200, seed=1, progress=False)
    assert first.rates("survival").equals(second.rates("survival"))
    assert len(set(kinds)) == 2, "a new nutpie: check its C functions, and add to KNOWN_RELEASES"
