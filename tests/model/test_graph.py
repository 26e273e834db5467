"""The PyMC model: what can be replaced in it, and the fits that come of that."""

import warnings

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from birds import RAIN, cjs_birds, cjs_table, histories
from oracle import gradient_by_differences
from random_models import draw_case, rates_at
from scipy import stats
from scipy.special import expit

import bayesdemog as bd

BIRDS = cjs_birds(n=60)
SITES = histories("ABC", "BCA", "CAB", "A0B")
PYTHON = {"mode": "FAST_COMPILE"}
QUICK = {"draws": 500, "tune": 400, "chains": 2, "seed": 1, "progress": False}


def of_histories(graph, point=None, by_animal=False):
    density = graph.compile_logp(vars=[graph["histories"]], sum=not by_animal, **PYTHON)
    found = density(point or graph.initial_point(0))
    return found[0] if by_animal else float(found)


def with_rates(model, rates):
    graph = model.to_pymc()
    return pm.do(graph, {k: x if graph[k].ndim else x[0] for k, x in rates.items() if len(x)})


@pytest.mark.parametrize("seed", range(12))
def test_replaced_rates_give_the_sum_over_paths(seed):
    case, model, rng = draw_case(seed)
    values = rates_at(model, rng.normal(size=model._definition.likelihood.n_coefficients))
    reference = case.oracle(model, values)
    expected = [np.log(reference.likelihood(x)) for x in case.animals for _ in range(x.count)]
    assert of_histories(with_rates(model, values), by_animal=True) == pytest.approx(expected)


def test_rates_that_a_formula_ties_are_free_once_replaced_and_have_their_gradient():
    birds = histories("1101", "1011", "0110", "1000", intervals=[0.5, 2, 1])
    tied = bd.Model("cjs", birds, {"survival": "I(trend > 0.1)"})
    free = bd.Model("cjs", birds, {"survival": "time"})
    with tied.to_pymc() as graph:
        own = pm.Flat("own", shape=3)
    graph = pm.do(graph, {"survival": own.copy(), "detection": 0.6})
    density = graph.logp(vars=[graph["histories"]])
    value = graph.rvs_to_values[graph["own"]]
    evaluate = pytensor.function([value], [density, pt.grad(density, value)], **PYTHON)

    def expected(x):
        return free.log_likelihood({"survival": x, "detection": 0.6})

    rates = np.array([0.9, 0.5, 0.7])
    assert evaluate(rates)[0] == pytest.approx(expected(rates))
    assert evaluate(rates)[1] == pytest.approx(gradient_by_differences(expected, rates), abs=1e-5)


def test_replacing_the_coefficients_changes_the_rates_and_the_likelihood():
    model = bd.Model("cjs", BIRDS, {"survival": "rain"}, covariates={"rain": RAIN})
    graph = pm.do(model.to_pymc(), {"coefficient": np.array([-1, 0.004, 0.5])})
    survival = expit(-1 + 0.004 * np.array(list(RAIN.values())))
    assert graph["survival"].eval(**PYTHON) == pytest.approx(survival)
    expected = model.log_likelihood({"survival": survival, "detection": expit(0.5)})
    assert of_histories(graph) == pytest.approx(expected)


def test_the_sum_never_works_out_each_animal():
    graph = bd.Model("cjs", BIRDS).to_pymc()
    nodes = graph.compile_logp(**PYTHON).f.maker.fgraph.toposort()
    assert "_ByAnimal" not in {type(node.op).__name__ for node in nodes}


@pytest.mark.parametrize(
    "rates",
    [
        {"survival": [1.01]},
        {"survival": [-0.01]},
        {"survival": [np.nan]},
        {"transition": [0.6, 0.5, 0.1, 0.1, 0.1, 0.1]},
        {"detection": [0.0]},
    ],
)
def test_what_is_no_probability_or_rules_a_history_out_has_no_density(rates):
    model = bd.Model("multistate", SITES, {"transition": "state:to"})
    graph = with_rates(model, {name: np.array(x) for name, x in rates.items()})
    assert of_histories(graph) == -np.inf
    assert (of_histories(graph, by_animal=True) == -np.inf).all()


@pytest.mark.parametrize("n", [1, 4, 6])
def test_rates_of_the_wrong_length_are_explained(n):
    model = bd.Model("cjs", BIRDS, {"survival": "time"})
    graph = pm.do(model.to_pymc(), {"survival": np.full(n, 0.5)})
    with pytest.raises(bd.BayesdemogError, match="survival needs 5 rates"):
        model.sample(graph=graph)
    with pytest.raises(bd.BayesdemogError, match="survival needs 5 rates"):
        of_histories(graph)


def test_a_graph_that_cannot_give_a_fit_is_refused():
    model = bd.Model("cjs", BIRDS)
    with model.to_pymc() as discrete:
        pm.Poisson("young", 3)
    graphs = {
        "own to_pymc": [bd.Model("cjs", BIRDS, {"survival": "sex"}).to_pymc(), pm.Model(), "graph"],
        "discrete variable 'young'": [discrete],
    }
    for message, graph in ((k, x) for k, some in graphs.items() for x in some):
        with pytest.raises(bd.BayesdemogError, match=message):
            model.sample(graph=graph)
    graph = model.to_pymc()
    other = pm.observe(graph, {"histories": np.ones((60, 6), np.int16)})
    with pytest.raises(bd.BayesdemogError, match="own histories"):
        of_histories(other)


@pytest.mark.filterwarnings("ignore:.*No animal is ever seen again")
def test_predictions_from_the_prior_follow_the_rates():
    graph = with_rates(
        bd.Model("cjs", histories(*["100"] * 500, no_survey=[])),
        {"survival": [0.8], "detection": [0.5]},
    )
    drawn = pm.draw(graph["histories"], 10, random_seed=1, **PYTHON)
    assert drawn.mean(axis=(0, 1)) == pytest.approx([1, 0.4, 0.32], abs=0.025)


def test_orders_and_beta_hierarchies_can_be_copied_and_drawn_from():
    near = {"dist": "Normal", "mu": np.log(4), "sigma": 1e-6}
    spread = {"hierarchy": "beta", "dist": "Uniform", "lower": 0.2, "upper": 0.2001}
    model = bd.Model(
        {"name": "cjs", "mixture": 2},
        BIRDS,
        {"survival": "(1|time)", "detection": "mixture"},
        priors={"survival": {"Intercept": near, "1|time": spread}},
    )
    graph = pm.do(model.to_pymc(), {"share_1": 0.3})
    survival, detection = pm.draw([graph["survival"], graph["detection"]], 150, 1, **PYTHON)
    assert stats.kstest(survival.ravel(), stats.beta(20, 5).cdf).pvalue > 1e-3
    assert stats.kstest(detection[:, 0], stats.beta(1, 2).cdf).pvalue > 1e-3
    assert np.isfinite(graph.compile_logp(**PYTHON)(graph.initial_point(0)))


def quietly(work, *arguments, **options):
    with warnings.catch_warnings(action="ignore", category=bd.BayesdemogWarning):
        return work(*arguments, **options)


@pytest.fixture(scope="module")
def gompertz():
    """Simulated birds, with survival replaced, data added and a variable that mixes badly."""
    table = cjs_table(n=400).assign(lost=lambda x: x.index % 40 == 0)
    model = bd.Model(
        "cjs", bd.read_histories(table), {"survival": "age + (1|time)", "detection": "sex"}
    )
    with model.to_pymc() as graph:
        a, b = pm.Normal("a", -1, 1), pm.HalfNormal("b", 0.2)
        survival = pm.math.exp(-pm.math.exp(a + b * model.design("survival")["age"].to_numpy()))
        pm.Binomial("trials", 20, graph["detection"][0], observed=12)
        pm.NormalMixture("split", [0.5, 0.5], [-0.5, 0.5], sigma=0.08)
    return quietly(
        model.sample, graph=pm.do(graph, {"survival": survival}), **QUICK | {"chains": 4}
    )


@pytest.mark.slow
def test_the_posterior_of_a_graph_equals_that_on_a_grid():
    model = bd.Model("cjs", BIRDS)
    with model.to_pymc() as graph:
        hazard = pm.Gamma("hazard", 2, 4)
        pm.Binomial("trials", 20, graph["detection"], observed=17)
    fit = quietly(
        model.sample,
        graph=pm.do(graph, {"survival": pm.math.exp(-hazard)}),
        **QUICK | {"draws": 2000},
    )
    points = np.array(np.meshgrid(*[np.linspace(0.305, 0.995, 70)] * 2)).reshape(2, -1)
    logs = np.array([model.log_likelihood({"survival": s, "detection": p}) for s, p in points.T])
    logs += stats.gamma(2, scale=0.25).logpdf(-np.log(points[0])) - np.log(points[0])
    weights = np.exp(logs + stats.binom.logpmf(17, 20, points[1]))
    assert fit.summary()["estimate"].values == pytest.approx(
        points @ weights / weights.sum(), abs=0.005
    )


@pytest.mark.slow
def test_a_graph_gives_a_whole_fit_without_the_idle_coefficients(gompertz, tmp_path):
    gompertz.save(tmp_path / "fit.nc")
    for fit in (gompertz, bd.load_fit(tmp_path / "fit.nc")):
        posterior = fit.idata["posterior"]
        expected = np.exp(-np.exp(posterior["a"] + 2 * posterior["b"]))
        assert fit.rates("survival").sel(age=2, time=4).values == pytest.approx(expected.values)
        assert set(fit.coefficients()["parameter"]) == {"detection"}
        assert not {"sd", "effect"} & set(posterior)
        assert fit.idata["observed_data"]["trials"] == 12
        assert "split" in fit.warnings[0]
        assert fit.summary().equals(gompertz.summary())
    assert not fit.loo().conditional_on
    assert 1.5 < fit.dic().p_d < 5
    assert not any(bd.check_predictions(fit, draws=50).table["flag"].str.contains("events"))
    assert bd.decode(fit).probabilities.sum("state").max() == pytest.approx(1)
    assert bd.identifiability(fit).rates["note"].eq("estimable").all()
    assert bd.plots.rates(fit).axes
    assert {"a", "b", "coefficient"} <= set(fit.to_arviz(prior=True)["log_prior"])
    plain = quietly(bd.Model("cjs", fit.model.histories).sample, **QUICK)
    assert len(quietly(bd.compare, {"own": fit, "plain": plain})) == 2
    assert len(quietly(bd.average_rates, {"own": fit, "plain": plain}, "survival"))
    with pytest.raises(bd.BayesdemogError, match="needs the coefficients of survival"):
        fit.variance_explained()


@pytest.mark.slow
def test_a_population_takes_replaced_rates_draw_by_draw(gompertz):
    rates = quietly(bd.Population.from_fit, gompertz, {"alive": 0.5}).rates
    posterior = gompertz.idata["posterior"]
    first_year = np.exp(-np.exp(posterior["a"].values.ravel()))
    assert any(np.allclose(x, first_year) for x in rates.transpose(..., "draw").values)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_pymcs_own_functions_work_on_the_graph():
    model = bd.Model("cjs", BIRDS, {"survival": "sex"})
    with model.to_pymc() as graph:
        trace = pm.sample(20, tune=50, chains=1, nuts_sampler="nutpie", progressbar=False)
        logs = pm.compute_log_likelihood(trace, progressbar=False)["log_likelihood"]["histories"]
        after = pm.sample_posterior_predictive(trace, progressbar=False)["posterior_predictive"]
        before = pm.sample_prior_predictive(5)["prior_predictive"]
    rates = {name: trace["posterior"][name].values[0, 3] for name in ("survival", "detection")}
    assert logs.values[0, 3] == pytest.approx(model.log_likelihood(rates, pointwise=True))
    assert after["histories"].shape == (1, 20, 60, 6)
    assert before["histories"].shape == (1, 5, 60, 6)
    drawing = pm.model_to_graphviz(graph).source
    assert "coefficient -> survival" in drawing
    assert "survival -> histories" in drawing
