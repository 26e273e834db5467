"""The graph's density, against the same model written out year by year."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from integrated_cases import data, seals, small, with_broods
from scipy import stats
from scipy.special import expit
from unsampled import evaluator, scattered, unsampled

import bayesdemog as bd
from bayesdemog.model.inference import light_compiling
from bayesdemog.population.integrated import inner_of

COORDINATES = "coordinates of numbers"


@pytest.fixture(autouse=True)
def _no_compiler():
    with light_compiling():
        yield


def gamma(x, mean, variance):
    return stats.gamma.logpdf(x, mean**2 / variance, scale=variance / mean)


def labelled(graph, name, values):
    return dict(zip(graph.coords[graph.named_vars_to_dims[name][0]], values, strict=True))


def compare(model, by_hand):
    """The process, the counts and the broods must differ from `by_hand` by a constant alone."""
    graph, free = model.to_pymc(), inner_of(model).cells.free
    names = [x.name for x in graph.deterministics]
    parts = [graph["process"], *(x for x in graph.observed_RVs if x.name != "histories")]
    density = graph.compile_logp(vars=parts, jacobian=False)
    named, numbers = (evaluator(graph, [graph[x] for x in y]) for y in (names, ["numbers"]))
    rng, gaps = np.random.default_rng(1), []
    for _ in range(3):
        point = scattered(graph, rng)

        def at(step, point=point):
            return numbers(point | {COORDINATES: point[COORDINATES] + step})[0].ravel()[free]

        slopes = [(at(x) - at(-x)) / 2e-5 for x in 1e-5 * np.eye(len(free))]
        own = by_hand(graph, dict(zip(names, named(point), strict=True)))
        gaps.append(density(point) - own - np.linalg.slogdet(slopes)[1])
    assert np.ptp(gaps) < 1e-6
    return gaps[0]


def first_year(numbers, count, pooled):
    return stats.gamma.logpdf(numbers, np.add(pooled, 1), scale=count).sum()


def test_two_ages_immigrants_per_head_broods_and_a_gap():
    years = data()[1]
    counts = years.set_index("time")["count"].astype(float)
    counts[2012] = np.nan
    model = small(
        fecundity=with_broods({"age < 2": 0.4, "age >= 2": "(1|time)"}, years.assign(age=2)),
        immigration={"into": "alive", "age": 1, "as": "rate", "formula": "(1|time)"},
        count={"values": counts},
    )
    assert model.stages == ("alive 1", "alive 2+", "immigrants")

    def by_hand(graph, x):
        young, adult, n = x["survival"][:5], x["survival"][5], x["numbers"]
        fecundity, total = x["fecundity"][1:], first_year(n[0], counts.iloc[0], [0, 0, 0])
        for t in range(5):
            recruits = young[t] / 2 * (0.4 * (n[t, 0] + n[t, 2]) + fecundity[t] * n[t, 1])
            survivors, arrivals = n[t].sum() * adult, n[t].sum() * x["immigration"][t]
            total += gamma(n[t + 1, 0], recruits, recruits) + gamma(n[t + 1, 2], arrivals, arrivals)
            total += gamma(n[t + 1, 1], survivors, survivors * (1 - adult))
        sd = labelled(graph, "population_coefficient", x["population_coefficient"])["counts: sd"]
        total += np.nansum(stats.norm.logpdf(counts, n.sum(axis=1), sd))
        return total + stats.poisson.logpmf(years["young"], years["broods"] * fecundity).sum()

    assert compare(model, by_hand) == pytest.approx(0, abs=1e-6)


def test_density_is_the_true_number_for_the_histories_too():
    counts = data()[1]["count"].to_numpy()
    model = small(
        {"age < 1": "density", "age >= 1": "log(density)"},
        immigration={"into": "alive", "as": "number", "formula": "density + log(residents)"},
        count={"error": "lognormal", "sd": 0.1},
    )

    def by_hand(graph, x):
        n, b = x["numbers"], labelled(graph, "coefficient", x["coefficient"])
        own, size = labelled(graph, "population_coefficient", x["population_coefficient"]), n.sum(1)
        young, adult = (
            expit(b[f"survival: {part}/Intercept"] + b[f"survival: {part}/{term}"] * values[:-1])
            for part, term, values in [
                ("age < 1", "density", size),
                ("age >= 1", "log(density)", np.log(size)),
            ]
        )
        assert x["survival"] == pytest.approx([*young, *adult])
        arrivals = own["immigration: mean"] * np.exp(
            own["immigration: density"] * (size[[0, 0, 1, 2, 3, 4]] - counts.mean())
            + own["immigration: log(residents)"] * (np.log(n[:, 0]) - np.log(counts).mean())
        )
        mean = size[:-1] * (1.3 * young + adult)
        total = gamma(n[1:, 0], mean, mean - size[:-1] * adult**2).sum()
        total += gamma(n[:, 1], arrivals, arrivals).sum() + first_year(n[0, 0], counts[0], 1)
        return total + stats.lognorm.logpdf(counts, 0.1, scale=size).sum()

    assert compare(model, by_hand) == pytest.approx(0, abs=1e-6)


def test_single_young_an_uncounted_stage_a_start_and_a_year_that_no_animal_informs():
    counts = [40, 44, 0, 47, 50, 46]
    model = seals(
        {"survival": {"juvenile": "1", "adult": "(1|time)"}},
        fecundity={"adult": {"value": 0.45, "se": 0.05}},
        counts={"values": dict(enumerate(counts, 2001)), "of": "adult", "error": "poisson"},
        single_young=True,
        start={"juvenile": {"value": 30, "se": 8}},
    )

    def by_hand(graph, x):
        n, (juvenile, *adult), recruits = x["numbers"], x["survival"], x["recruitment"]
        intercept = labelled(graph, "coefficient", x["coefficient"])["survival: adult/Intercept"]
        (effect,), (fecundity,) = x["population_effect"], x["population_coefficient"]
        adult = [expit(intercept + effect), *adult]  # no adult was marked in 2001
        total = stats.norm.logpdf(n[0, 0], 30, 8) + first_year(n[0, 1], 40, 1)
        for t in range(5):
            for to, share in enumerate([1 - recruits, recruits]):
                moves = [(n[t, 0], juvenile * share), (n[t, 1], fecundity * juvenile * share)]
                size, chance = np.transpose(moves + [(n[t, 1], adult[t])] * to)
                total += gamma(n[t + 1, to], size @ chance, size @ (chance * (1 - chance)))
        return total + stats.poisson.logpmf(counts, n[:, 1]).sum()

    compare(model, by_hand)


def test_a_stage_with_no_inflow_or_only_certain_moves_is_computed():
    fixed = [
        {"parameter": "survival", "value": 1, "where": "state == 'juvenile' and age >= 1"},
        {"parameter": "recruitment", "value": 0, "where": "age < 2"},
    ]
    fecundity = {"by": "time", "value": {2001: 0.5, 2002: 0, 2003: 0.5, 2004: 0.5, 2005: 0.5}}
    histories = bd.read_histories(
        pd.DataFrame({"ch": ["111333", "011130", "001113"], "age_at_marking": 0}),
        age="age_at_marking",
        start=2001,
    )
    model = bd.Integrated(
        bd.Model("recruitment", histories, fixed=fixed),
        fecundity={"adult": fecundity},
        counts={"values": dict.fromkeys(range(2001, 2007), 40), "of": "adult", "sd": 3},
    )
    assert model.stages == ("juvenile 1", "juvenile 2+", "adult")
    graph = model.to_pymc()
    point = scattered(graph, np.random.default_rng(0))
    (n,) = evaluator(graph, [graph["numbers"]])(point)
    assert n[2, 0] == 0
    assert (np.delete(n, 6) > 0).all()
    assert np.isfinite(graph.compile_logp()(point))

    fixed.append({"parameter": "recruitment", "value": 1, "where": "age >= 2"})
    model = bd.Integrated(
        bd.Model("recruitment", histories, fixed=fixed),
        fecundity={"adult": 0.5},
        counts={"values": dict.fromkeys(range(2001, 2007), 40), "of": "adult", "sd": 3},
    )
    graph = model.to_pymc()
    point = scattered(graph, np.random.default_rng(0))
    (n,) = evaluator(graph, [graph["numbers"]])(point)
    assert point[COORDINATES].size == 18 - 5
    assert (n[1:, 1] == n[:-1, 0]).all()
    assert np.isfinite(graph.compile_logp()(point))


@pytest.mark.slow
def test_the_population_takes_the_rates_that_a_user_puts_in():
    model = small("trend", fecundity=with_broods("1"))
    with model.to_pymc() as graph:
        survival, young = pm.Beta("own", 6, 4) * np.linspace(0.8, 1, 5), pm.Gamma("eggs", 6, 2)
    fit = unsampled(model, graph=pm.do(graph, {"survival": survival, "fecundity": young / 2}))
    drawn = fit.idata["posterior"]
    rates = drawn["vital_rates"].isel(year_left=0)
    assert rates.sel(vital_rate="survival").values == pytest.approx(0.8 * drawn["own"].values)
    assert fit.rates("fecundity").values == pytest.approx(drawn["eggs"].values / 2)
    assert "replaced fecundity" in fit.notes[0]
    with pytest.raises(bd.BayesdemogError, match="only be replaced by a function"):
        model.sample(graph=pm.do(graph, {"fecundity": 2.0}))
    ahead = fit.project(2, replicates=20_000).total.mean("draw")
    expected = (fit.rates("survival").mean("time") * (1 + drawn["eggs"] / 4)).mean().item()
    assert (ahead[2] / ahead[1]).item() == pytest.approx(expected, rel=0.01)


def test_a_graph_that_would_leave_the_population_on_other_rates_is_refused():
    model = seals({"survival": {"juvenile": "1", "adult": "(1|time)"}})
    with model.to_pymc() as graph:
        own = pm.Beta("own", 6, 4, shape=5)
    with pytest.raises(bd.BayesdemogError, match=r"needs survival where .* in 2001"):
        model.sample(graph=pm.do(graph, {"survival": own.copy()}))
    with pytest.raises(bd.BayesdemogError, match="not a PyMC model of this population"):
        model.sample(graph=bd.Model("cjs", data()[0]).to_pymc())
    with pytest.raises(bd.BayesdemogError, match="this model's own to_pymc"):
        model.sample(graph=seals().to_pymc())
