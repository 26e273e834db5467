"""The verdict on a fit: replicates copy the design, flags share 5%, and remedies can be applied."""

import tracemalloc

import field_studies
import numpy as np
import pytest
from field_studies import lives

import bayesdemog as bd
from bayesdemog.assess.checking import _predictive, judge, judge_fit
from bayesdemog.assess.checking._remedies import changes_for, remedies_for
from bayesdemog.assess.checking._verdict import _failures
from bayesdemog.model import definition_of, results_of
from bayesdemog.model.fit import Discrepancy

pytestmark = pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")

POPAN = {"name": "cjs", "entry": "popan"}


def verdict_on(model):
    return judge_fit(results_of(model.maximize(starts=1)))[0]


def codes(verdict):
    return [note.code for note in verdict.failed]


@pytest.mark.parametrize("study", field_studies.DESIGNS, ids=lambda study: study.__name__)
def test_a_large_sample_lies_among_its_replicates_whatever_the_design(study):
    draws = bd.check_predictions(study(0, 6000).maximize(starts=1), draws=30).draws
    excess = draws["observed"] - draws["replicated"]
    assert (abs(excess.mean("draw")) <= 4 * excess.std("draw")).all()


@pytest.mark.parametrize(("n_checks", "n_draws"), [(1, 240), (6, 240), (10, 240), (5, 40)])
def test_checks_share_five_percent_of_false_alarms(n_checks, n_draws):
    rng = np.random.default_rng(0)
    n_sets = 600
    n_failed = 0
    for _ in range(n_sets):
        checks = {}
        for k in range(n_checks):
            is_distance = k % 2
            values = rng.chisquare(4, n_draws + 1) if is_distance else rng.normal(size=n_draws + 1)
            low = "" if is_distance else "low"
            checks[str(k)] = Discrepancy(np.full(n_draws, values[0]), values[1:], "high", low)
        n_failed += bool(_failures(checks))
    assert abs(n_failed / n_sets - 0.05) < 3 * np.sqrt(0.05 * 0.95 / n_sets)


def test_a_check_with_nothing_to_measure_is_not_counted():
    rng = np.random.default_rng(0)
    far = Discrepancy(np.full(50, -9.0), rng.normal(size=50), "too high", "too low")
    idle = Discrepancy(np.zeros(50), np.zeros(50), "too high", "too low")
    verdict = judge({"far": far, "idle": idle}, {("far", "low"): "Mend it."})
    assert verdict.checked == ("far",)
    assert verdict.unchecked == ("idle",)
    assert [(note.code, note.remedy) for note in verdict.failed] == [("far low", "Mend it.")]


def test_the_fitted_model_is_judged_and_not_the_one_by_time():
    data = bd.read_histories(lives(0, 1500, survival=lambda t, **_: (0.9, 0.3)[t % 2]))
    assert "m_array high" in codes(verdict_on(bd.Model("cjs", data)))
    assert not codes(verdict_on(bd.Model("cjs", data, {"survival": "time"})))


def test_a_pulse_of_entry_fails_the_first_captures_until_it_is_modelled():
    data = bd.read_histories(lives(0, 900, entry=[0.3, 0, 0, 0, 0.7, 0], detection=0.7))
    constant = verdict_on(bd.Model(POPAN, data))
    assert "first_captures high" in codes(constant)
    assert "time in the formula for entry" in constant.failed[-1].remedy
    assert not codes(verdict_on(bd.Model(POPAN, data, {"entry": "time"})))


def test_expected_first_captures_of_a_closed_population_are_geometric():
    fit = field_studies.closed(0, 3000).maximize(starts=1)
    p = fit.summary()["estimate"].item()
    shares = (1 - p) ** np.arange(6)
    draws = bd.check_predictions(fit, draws=100).draws
    expected = fit.model.histories.n_animals * shares / shares.sum()
    assert draws["replicated_first_captures"].mean("draw").values == pytest.approx(
        expected, rel=0.03
    )


def test_deaths_of_known_fate_that_fall_in_one_season_are_flagged():
    values = {"survival": {"by": "time", "value": {1: 0.95, 2: 0.95, 3: 0.6, 4: 0.95}}}
    data, _ = bd.simulate("known_fate", [{"numbers": {1: 200}}], values, n_occasions=5, seed=0)
    assert "m_array high" in codes(verdict_on(bd.Model("known_fate", data)))


def test_the_dead_are_not_followed_to_ages_that_the_fit_lacks():
    data = field_studies.collars(1, 200).histories
    assert verdict_on(bd.Model("known_fate", data, {"survival": "poly(age, 2)"})).checked


def test_years_of_daily_fates_are_checked_without_an_array_of_days_by_days():
    fit = field_studies.collars(0, 100, "day", n_days=2900, daily_risk=0.0005).maximize(starts=1)
    bd.check_predictions(fit, draws=1)  # compiling takes memory too
    tracemalloc.start()
    bd.check_predictions(fit, draws=3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * fit.model.histories.n_occasions**2


def test_large_data_are_judged_by_a_random_part(monkeypatch):
    monkeypatch.setattr(_predictive, "_MOST_CHECKED", 6000)
    table = lives(0, 3000, survival=lambda age, **_: 0.85 if age else 0.4)
    verdict = verdict_on(bd.Model("cjs", bd.read_histories(table)))
    assert verdict.scope.startswith("a random")
    assert "transience high" in codes(verdict)


def test_ci_prob_sets_the_predicted_ranges_and_not_the_flags():
    fit = field_studies.plain(0, 500).maximize(starts=1)
    half = bd.check_predictions(fit, draws=100, ci_prob=0.5)
    quartile = half.draws["replicated_events"].quantile(0.75, "draw").values.ravel()
    assert half.events["upper"].to_numpy() == pytest.approx(quartile)
    assert half.table.equals(bd.check_predictions(fit, draws=100).table)
    with pytest.raises(bd.BayesdemogError, match="ci_prob"):
        bd.check_predictions(fit, ci_prob=95)


def test_the_checks_repeat_the_warnings_of_their_fit():
    fit = field_studies.plain(0, 200).sample(draws=20, tune=50, seed=0, progress=False)
    with pytest.warns(bd.BayesdemogWarning, match="rests on a fit"):
        checks = bd.check_predictions(fit, draws=5)
    with pytest.warns(bd.BayesdemogWarning, match="rests on a fit"):
        rates = bd.identifiability(fit).rates
    for table in (checks.table, checks.events, rates):
        assert "not converged" in table.attrs["note_codes"]


def stated_models():
    live = bd.read_histories(lives(0, 150, 4))
    robust = bd.read_histories(lives(0, 150, 3, secondaries=2), secondaries=[2] * 3)
    ringed = bd.read_histories(lives(0, 150, 4, detection=0, reporting=0.5))
    both = bd.read_histories(lives(0, 150, 4, reporting=0.5))
    traps = {"name": "cjs", "trap_dependence": True, "mixture": 2}
    return {
        "plain": ({"name": "cjs"}, live, {}),
        "full": (traps, live, {"survival": "age + time", "detection": "previous + mixture + time"}),
        "tags": ({"name": "multistate", "tag_loss": True}, live, {}),
        "emigrants": ({"name": "cjs", "recovery": True, "fidelity": True}, both, {}),
        "brownie": ({"name": "recovery", "form": "brownie"}, ringed, {}),
        "entry": (POPAN, live, {}),
        "growth": ({"name": "cjs", "entry": "growth"}, live, {}),
        "closed": ({"name": "closed"}, live, {}),
        "robust": ({"name": "robust"}, robust, {}),
        "recoveries": ({"name": "recovery"}, ringed, {}),
        "m-array": ({"name": "cjs"}, bd.read_m_array(live.m_array().reset_index()), {}),
        "collars": ({"name": "known_fate"}, field_studies.collars(0, 150).histories, {}),
    }


@pytest.mark.slow
def test_each_remedy_can_be_applied_and_adds_to_the_model():
    for name, (family, data, formulas) in stated_models().items():
        model = definition_of(bd.Model(family, data, formulas))
        changes = {change for some in changes_for(model).values() for change in some}
        assert bool(changes) == (name != "full"), name
        for change in changes:
            key = {change.family_key: change.family_value} if change.family_key else {}
            formula = f"{formulas.get(change.parameter, '1')} + {change.term}"
            changed = bd.Model(family | key, data, formulas | {change.parameter: formula})
            n_coefficients = definition_of(changed).likelihood.n_coefficients
            assert n_coefficients > model.likelihood.n_coefficients, (name, change)


def test_the_remedy_for_transients_mends_them_and_is_then_not_offered():
    data = bd.read_histories(lives(0, 1500, survival=lambda age, **_: 0.85 if age else 0.5))
    model = bd.Model("cjs", data)
    note = next(x for x in verdict_on(model).failed if x.code == "transience high")
    term = "bins(since_marking, [0, 1])"
    assert term in note.remedy
    mended = bd.Model("cjs", data, {"survival": term})
    assert not codes(verdict_on(mended))
    assert "since_marking" not in " ".join(remedies_for(definition_of(mended)).values())


def test_known_fates_with_an_occasion_that_nobody_was_checked_on_pass():
    releases = [{"numbers": {1: 150, 2: 150}}]
    data, _ = bd.simulate(
        "known_fate", releases, {"survival": 0.7}, n_occasions=6, no_survey=[4], seed=3
    )
    checks = bd.check_predictions(bd.Model("known_fate", data).maximize(starts=1), draws=40)
    assert set(checks.table["flag"]) == {""}
