"""Recoveries, known fates and nests, against likelihoods that are written out by hand."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from oracle import gradient_by_differences

import bayesdemog as bd
from bayesdemog import survival_over
from bayesdemog.model import definition_of

pytestmark = pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")

BROWNIE = {"name": "recovery", "form": "brownie"}
BURNHAM = {"name": "cjs", "recovery": True, "fidelity": True}
VALUES = {"survival": 0.7, "reporting": 0.3, "fidelity": 0.8, "detection": 0.6}


def pairs(histories, format="live-dead", freq=1, **options):
    table = pd.DataFrame({"ch": list(histories), "freq": freq})
    return bd.read_histories(table, format=format, **options)


def possible(n, codes="1"):
    """Give every history of n pairs that begins on the first."""
    for rest in product(*[["0", "1"], ["0", *codes]] * (n - 1), "01"):
        dead = "".join(rest[::2]).find("1")
        if dead < 0 or set(rest[2 * dead + 1 :]) <= {"0"}:
            yield codes[0] + "".join(rest)


def burnham(history, s, r, f, p):
    """Sum over the interval of death and the occasion of leaving."""
    live, dead, n = history[::2], history[1::2], len(history) // 2
    first, total = live.index("1"), 0.0
    for death in range(first, n + 1):  # n is none
        chance = np.prod(s[first:death])
        if death < n:
            chance *= (1 - s[death]) * (r[death] if dead[death] == "1" else 1 - r[death])
        end = min(death, n - 1)  # the last survey at which it lives
        if dead.find("1") not in (-1, death):
            continue
        for stays in range(max(first, live.rindex("1")), end + 1):
            looks = [t for t in range(first + 1, stays + 1) if live[t] != "."]
            seen = np.prod([p[t - 1] if live[t] == "1" else 1 - p[t - 1] for t in looks])
            total += chance * seen * np.prod(f[first:stays]) * (1 - f[stays] if stays < end else 1)
    return total


def test_burnhams_model_with_dots_and_unequal_intervals():
    histories = [*possible(4), "00101001", "10.01000", "10.10000", "0010.0.1", "00000011"]
    intervals = np.array([1, 0.5, 2, 1.5])
    data = pairs(histories, intervals=list(intervals))
    model = bd.Model(BURNHAM, data, dict.fromkeys(VALUES, "time"))
    assert [len(model.design(name)) for name in VALUES] == [4, 4, 3, 3]
    rng = np.random.default_rng(0)
    s, r, f, p = (rng.uniform(0.2, 0.9, n) for n in (4, 4, 3, 3))
    found = model.log_likelihood(dict(zip(VALUES, (s, r, f, p), strict=True)), pointwise=True)
    assert np.exp(found) == pytest.approx([burnham(x, s**intervals, r, f, p) for x in histories])


@pytest.mark.parametrize(
    ("family", "codes"),
    [
        ({"name": "cjs"}, "1"),
        ({"name": "cjs", "mixture": 2, "trap_dependence": True, "fidelity": True}, "1"),
        ({"name": "multistate", "fidelity": True}, "AD"),
        ({"name": "cjs", "tag_loss": {"one_tag": {"1": "s"}}}, "1s"),
    ],
)
def test_the_chances_of_all_histories_sum_to_one(family, codes):
    histories = [
        x for x in possible(3, codes) if "s1" not in x[::2].replace("0", "") or codes != "1s"
    ]
    formulas = {"detection": "previous + mixture"} if "trap_dependence" in family else {}
    model = bd.Model(
        family | {"recovery": True}, pairs(histories), formulas | {"reporting": "time"}
    )
    rng = np.random.default_rng(1)
    rates = {x: rng.uniform(0.2, 0.8, len(model.design(x))) for x in model.family.parameters}
    assert np.exp(model.log_likelihood(rates, pointwise=True)).sum() == pytest.approx(1)


def test_reporting_has_the_state_of_death_and_no_move_follows_the_last_survey():
    data = pairs(["A1000000", "A0B10000", "B0A0A0B0"])
    model = bd.Model(
        {"name": "multistate", "recovery": True}, data, {"reporting": "state", "transition": "time"}
    )
    assert model.design("transition")["time"].tolist() == [1, 2, 3]
    rates = {"survival": 0.7, "reporting": [0.1, 0.4], "transition": 0.2, "detection": 0.5}
    found = np.exp(model.log_likelihood(rates, pointwise=True))
    assert found[:2] == pytest.approx([0.3 * 0.1, 0.7 * 0.2 * 0.5 * 0.3 * 0.4])


def test_an_animal_with_no_tag_is_not_reported():
    family = {"name": "cjs", "tag_loss": "independent", "recovery": True}
    model = bd.Model(family, pairs(["1100", "1010"]))
    rates = {"survival": 0.7, "reporting": 0.3, "detection": 0.5, "tag_loss": 0.4}
    assert np.exp(model.log_likelihood(rates, pointwise=True)[0]) == pytest.approx(0.84 * 0.3 * 0.3)


def test_a_robust_design_takes_a_pair_for_each_secondary_occasion():
    data = pairs(["10100001", "00101000", "10010000"], secondaries=2)
    model = bd.Model({"name": "robust", "emigration": "none", "recovery": True}, data)
    found = model.log_likelihood(
        {"survival": 0.7, "reporting": 0.3, "detection": 0.5}, pointwise=True
    )
    expected = np.array([0.7 * 0.25 * 0.09, 0.7 * 0.25 * 0.91, 0.09]) * 0.25 / 0.75
    assert np.exp(found) == pytest.approx(expected)


def test_a_loss_in_the_first_primary_occasion_is_conditional_on_all_of_it():
    table = pd.DataFrame({"ch": ["01000", "10011", "00010"], "freq": [-1, 1, -1]})
    model = bd.Model(
        {"name": "robust", "emigration": "none"}, bd.read_histories(table, secondaries=[3, 2])
    )
    found = np.exp(model.log_likelihood({"survival": 0.7, "detection": 0.4}, pointwise=True))
    assert found[[0, 2]] == pytest.approx([0.6 * 0.4 / (1 - 0.6**3), 0.4 / (1 - 0.6**2)])


@pytest.mark.parametrize(
    "fixed", [None, [{"parameter": "survival", "where": "time == 1", "value": 0.5}]]
)
def test_brownies_form_has_its_own_logit_and_an_exact_gradient_on_both_sides_of_its_bound(fixed):
    data = pairs(["110000", "100100", "100001", "100000", "001001"], intervals=[1, 2, 1])
    model = bd.Model(BROWNIE, data, {"survival": "time"}, fixed=fixed)
    s = [0.6] if fixed else [0.5, 0.6]
    found = np.exp(model.log_likelihood({"survival": s, "recovery": 0.2}, pointwise=True))
    assert found == pytest.approx([0.2, 0.1, 0.036, 0.664, 0.072])
    likelihood = definition_of(model).likelihood
    logits = np.log(np.array([*s, 0.2]) / (1 - np.array([*s, 0.2])))
    assert likelihood.value_and_gradient(logits)[0] == pytest.approx(np.log(found).sum())
    for point in (logits, logits + 2):
        numeric = gradient_by_differences(lambda x: likelihood.value_and_gradient(x)[0], point)
        assert likelihood.value_and_gradient(point)[1] == pytest.approx(numeric, rel=1e-6)
    with pytest.raises(bd.BayesdemogError, match="sum to more than 1"):
        model.log_likelihood({"survival": 0.9, "recovery": 0.6})


@pytest.mark.slow
def test_brownies_posterior_keeps_within_its_bound():
    data = pairs(["1100", "1001", "1000", "0011", "0010"], freq=[6, 4, 10, 5, 15])
    fit = bd.Model(BROWNIE, data).sample(seed=1, progress=False)
    s, f = np.meshgrid(*[np.linspace(0.001, 0.999, 500)] * 2)
    density = (s + f < 1) * f**15 * s**4 * (1 - f - s * f) ** 10 * (1 - f) ** 15
    assert (fit.rates("survival") + fit.rates("recovery")).max() < 1.02
    expected = [np.average(x, weights=density) for x in (s, f)]
    assert fit.summary()["estimate"].tolist() == pytest.approx(expected, abs=0.015)


def test_known_fates_by_time_are_kaplan_meier_with_greenwoods_error_and_a_gap_adds_nothing():
    histories = {"101010": 9, "110000": 2, "101100": 3, "100010": 30, "100011": 4, "001000": 5}
    data = pairs(histories, "known-fate", list(histories.values()))
    fit = bd.Model("known_fate", data, {"survival": "time"}).maximize(starts=1)
    at_risk, deaths = np.array([48, 17, 43]), np.array([2, 3, 4])
    assert fit.summary()["estimate"].tolist() == pytest.approx(1 - deaths / at_risk)
    assert (data.n_animals, fit.aic().n_releases) == (53, at_risk.sum())
    whole, product = survival_over(fit).iloc[0], np.prod(1 - deaths / at_risk)
    greenwood = product * np.sqrt((deaths / at_risk / (at_risk - deaths)).sum())
    assert (whole["estimate"], whole["sd"]) == pytest.approx((product, greenwood), rel=1e-4)
    curve = bd.plots.survivorship(fit).axes[0].lines[0].get_ydata()
    assert curve == pytest.approx(np.cumprod([1, *(1 - deaths / at_risk)]))
    with pytest.raises(bd.BayesdemogError, match="study ends 2 after 2"):
        survival_over(fit, 3, start=2)


def nests(n=400, seed=0):
    """Simulate nests that hatch at 25 days and are visited every fifth day."""
    rng = np.random.default_rng(seed)
    found, age, cover = rng.integers(1, 30, n), rng.integers(0, 12, n), rng.integers(2, size=n)
    life = rng.geometric(np.where(cover, 0.02, 0.05))
    failed, hatch = life <= 25 - age, 25 - age
    alive = np.where(failed, (life - 1) // 5 * 5, hatch)
    days = {"last_alive": found + alive, "last_checked": found + np.minimum(alive + 5, hatch)}
    table = {"found": found, **days, "fate": failed.astype(int), "age_found": age}
    return pd.DataFrame(table | {"cover": np.where(cover, "dense", "open")})


def test_nests_have_the_product_over_their_days():
    table = nests(30)
    model = bd.Model("nest", bd.read_nests(table), {"survival": "time"})
    s = np.random.default_rng(0).uniform(0.9, 1, 60)
    found = model.log_likelihood({"survival": s[model.design("survival")["time"]]}, pointwise=True)
    expected = [
        s[x.found : x.last_alive].prod() * (1 - x.fate * s[x.last_alive : x.last_checked].prod())
        for x in table.itertuples()
    ]
    assert np.exp(found) == pytest.approx(expected)


@pytest.mark.slow
def test_a_span_follows_the_age_for_each_group_and_the_right_model_of_nests_passes_its_checks():
    fit = bd.Model("nest", bd.read_nests(nests()), {"survival": "cover + age"}).maximize(starts=1)
    a, b, c = fit.coefficients()["estimate"]
    table = survival_over(fit, 25).set_index("cover")
    for cover, shift in {"dense": 0, "open": b}.items():
        daily = 1 / (1 + np.exp(-(a + shift + c * np.arange(25))))
        assert table.loc[cover, "estimate"] == pytest.approx(daily.prod())
    assert table.loc["open", "lower"] < 0.95**25 < table.loc["open", "upper"]
    assert survival_over(fit, 2.5, at={"cover": "open", "age": 3})["estimate"].item() == (
        pytest.approx(daily[3] * daily[4] * daily[5] ** 0.5)
    )
    assert not bd.check_predictions(fit, draws=100).table["flag"].any()


def test_a_span_over_a_confounded_rate_has_no_interval():
    data, _ = bd.simulate(
        "cjs", [{"numbers": {1: 300}}], {"survival": 0.8, "detection": 0.6}, n_occasions=4, seed=1
    )
    fit = bd.Model("cjs", data, {"survival": "time", "detection": "time"}).maximize(starts=1)
    table = survival_over(fit, [2, 3])
    assert table["note"].tolist() == ["", "confounded"]
    assert table["sd"].isna().tolist() == [False, True]


SIMULATED = {
    "Burnham": (BURNHAM, VALUES),
    "Seber": ("recovery", {"survival": 0.7, "reporting": 0.3}),
    "Brownie": (BROWNIE, {"survival": 0.7, "recovery": 0.1}),
    "known fate": ("known_fate", {"survival": 0.7}),
    "nest": ("nest", {"survival": 0.7}),
    "seals": (
        {"name": "multievent", "states": [1, 2], "unknown": 3, "tag_loss": True, "recovery": True},
        {"survival": 0.7, "reporting": 0.3, "detection": 0.6, "transition": 0.2, "initial": 0.4,
         "assignment": 0.8, "tag_loss": 0.1},
    ),
}  # fmt: skip


@pytest.mark.slow
@pytest.mark.parametrize("name", SIMULATED)
def test_each_is_simulated_fitted_saved_checked_and_decoded(name, tmp_path):
    family, values = SIMULATED[name]
    releases = [{"numbers": {1: 700, 2: 700, 3: 700}}]
    data, truth = bd.simulate(family, releases, values, n_occasions=6, no_survey=[4], seed=3)
    bd.Model(family, data).maximize(starts=1).save(tmp_path / "fit.nc")
    fit = bd.load_fit(tmp_path / "fit.nc")
    table = fit.summary()
    assert (abs(table["estimate"] - truth["truth"]) < 3.5 * table["sd"]).all()
    checks = bd.check_predictions(fit, draws=30).draws
    excess = checks["observed"] - checks["replicated"]
    assert (abs(excess.mean("draw")) <= 4 * excess.std("draw")).all()
    is_dead = data.to_frame()["occasion_3"].to_numpy() == "dead"
    assert is_dead.any()
    assert bd.decode(fit).probabilities.sel(time=3, state="found dead").values[
        is_dead
    ] == pytest.approx(1)


def test_an_m_array_by_age_has_the_likelihood_of_its_histories():
    values = {"survival": {"by": "age", "value": {0: 0.4, 1: 0.8}}, "detection": 0.6}
    full, _ = bd.simulate(
        "cjs", [{"numbers": {1: 80, 2: 80, 3: 80}}], values, n_occasions=5, seed=1
    )
    counts = np.zeros((2, 4, 5), int)
    for row in full.to_frame().filter(like="occasion").to_numpy():
        seen = np.flatnonzero(row == "1")
        for k, (t, then) in enumerate(zip(seen, [*seen[1:], 5], strict=True)):
            counts[min(k, 1), min(t, 3), then - 1] += t < 4
    table = pd.DataFrame(counts.reshape(8, 5), columns=[2, 3, 4, 5, "never"])
    array = bd.read_m_array(table.assign(release=[1, 2, 3, 4] * 2, age=[0] * 4 + [1] * 4))
    formulas = {"survival": "bins(age, [0, 1])", "detection": "bins(age, [1, 2])"}
    rates = {"survival": [0.45, 0.75], "detection": [0.5, 0.7]}
    a, b = (bd.Model("cjs", x, formulas).log_likelihood(rates) for x in (full, array))
    assert a == pytest.approx(b)
    pd.testing.assert_frame_equal(bd.gof(array).tests[:2], bd.gof(full).tests[2:4])
    with pytest.raises(bd.BayesdemogError, match=r"no test '3\.SR' in an m-array"):
        bd.gof(array).c_hat("3.SR")
    for formula in ("cohort", "(1|id)", "age", "bins(age, [0, 1, 2])", "bins(age, [0, 20])"):
        with pytest.raises(bd.BayesdemogError, match="m-array"):
            bd.Model("cjs", array, {"survival": formula})
    for extension in ({"mixture": 2}, {"tag_loss": True}, {"trap_dependence": True}):
        with pytest.raises(bd.BayesdemogError, match="lost each animal's past"):
            bd.Model({"name": "cjs"} | extension, array)


def test_with_only_young_marked_first_year_survival_and_reporting_by_age_are_flagged():
    values = {"survival": {"by": "age", "value": {0: 0.4, 1: 0.8}}, "reporting": 0.3}
    data, _ = bd.simulate(
        "recovery", [{"numbers": {1: 900, 2: 900}}], values, n_occasions=7, seed=1
    )
    model = bd.Model("recovery", data, dict.fromkeys(values, "bins(age, [0, 1])"))
    assert "cannot identify" in model.maximize(starts=1).warnings[-1]
    flags = bd.check_predictions(bd.Model("recovery", data).maximize(starts=1), draws=60).table
    assert flags.loc["m_array", "flag"] == "the times of death do not fit"


@pytest.mark.parametrize(
    ("family", "format", "message"),
    [
        ("cjs", "live-dead", "recovery = true"),
        ("multistate", "known-fate", 'family = "known_fate"'),
        ("recovery", "live-dead", "row 2 of the data frame has one"),
        ("known_fate", "live-dead", "would misread"),
        (BURNHAM, "known-fate", "would misread"),
        (BURNHAM, None, 'format="live-dead"'),
        ({"name": "cjs", "fidelity": True}, "live-dead", "Add recovery = true"),
        ({"name": "nest", "tag_loss": True}, "known-fate", "takes no tag_loss"),
        ({"name": "offspring", "recovery": True}, "live-dead", "needs a dead state"),
    ],
)
def test_a_family_that_would_misread_the_data_is_refused(family, format, message):
    with pytest.raises(bd.BayesdemogError, match=message):
        bd.Model(family, pairs(["1100", "1010"], format))
