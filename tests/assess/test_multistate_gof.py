"""The multistate tests of fit: R2ucare's figures, their size, and what each finds."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import softmax
from scipy.stats import chi2_contingency

import bayesdemog as bd
from bayesdemog.assess.checking._multistate import mixture_test, pooled_both_ways

NAMES = ["3G.SR", "3G.Sm", "WBWA", "M.ITEC", "M.LTEC"]


def birds(seed, n=400, memory=0.0, transients=0.0, happiness=0.0):
    """Simulate two sites, with no code of the package's."""
    rng = np.random.default_rng(seed)
    first = np.repeat(np.arange(5), n)
    site = before = rng.integers(2, size=len(first))
    alive = rng.random(len(first)) >= transients
    events = np.zeros((len(first), 7), int)
    for t in range(7):
        old = first < t
        alive &= ~old | (rng.random(len(first)) < np.where(site, 0.75, 0.9))
        ahead = np.where(rng.random(len(first)) < 0.25, 1 - site, site)
        ahead = np.where(rng.random(len(first)) < memory, before, ahead)
        before, site = site, np.where(old, ahead, site)
        chance = np.where(site, 0.65, 0.45) + happiness * (events[:, t - 1] > 0)
        seen = (first == t) | (old & alive & (rng.random(len(first)) < chance))
        events[:, t] = seen * (site + 1)
    return pd.DataFrame({"ch": ["".join(map(str, row)) for row in events]})


def tested(table, **options):
    return bd.gof(bd.read_histories(table), multistate=True, **options)


tested.__test__ = False


@pytest.mark.parametrize(
    ("file", "statistics", "df"),
    [
        ("geese/geese.inp", [117.753, 302.769, 472.855, 68.178, 20.988], [12, 119, 20, 27, 19]),
        ("recoveries/ms_gof.inp", [0, 36.303, 6.765, 3.5364, 3.6475], [0, 28, 10, 8, 4]),
    ],
)
def test_r2ucares_figures(real_data, cli, file, statistics, df):
    status, out, _ = cli("gof", real_data / file, "--multistate", "--json")
    found = json.loads(out)
    assert status == 0
    assert [found[name]["statistic"] for name in NAMES] == pytest.approx(statistics, abs=0.002)
    assert [found[name]["df"] for name in NAMES] == df
    assert found["overall"]["df"] == sum(df)
    assert found["c_hat"] == pytest.approx(sum(statistics) / sum(df), abs=1e-3)


@pytest.mark.parametrize(
    ("departure", "name"),
    [({"memory": 0.6}, "WBWA"), ({"transients": 0.3}, "3G.SR"), ({"happiness": 0.3}, "M.ITEC")],
)
def test_each_departure_shows_in_its_own_test(departure, name):
    tests = tested(birds(1, **departure)).tests.drop("overall")
    assert tests["p"].idxmin() == name
    assert tests.loc[name, "p"] < 1e-4


@pytest.mark.slow
def test_under_the_model_each_statistic_is_near_its_df():
    total = sum(tested(birds(seed, 800)).tests[["statistic", "df"]] for seed in range(40))
    z = (total["statistic"] - total["df"]) / np.sqrt(2 * total["df"])
    assert z.abs().max() < 3


def test_a_loss_on_capture_is_no_release_and_frequencies_are_animals():
    table = birds(2)
    pooled = table.value_counts().rename("freq").reset_index()
    lost = pd.DataFrame({"ch": ["0010000", "0002000"], "freq": -500})
    pd.testing.assert_frame_equal(tested(pd.concat([pooled, lost])).tests, tested(table).tests)
    at_3 = table[table["ch"].str[2] == "1"]["ch"]
    counts = pd.crosstab(at_3.str[:2] == "00", at_3.str[3:] == "0000")
    parts = tested(table).components.set_index(["test", "occasion", "state"])
    assert parts.loc[("3G.SR", 3, "1"), "statistic"] == pytest.approx(
        chi2_contingency(counts, correction=False).statistic
    )


def test_the_mixture_is_at_the_maximum_that_a_general_optimiser_finds():
    table = np.array([[40, 25, 30, 22], [18, 44, 20, 35], [90, 20, 45, 15], [15, 80, 22, 60]])

    def chances(x):
        bases = softmax(x[:8].reshape(2, 4), axis=1)
        return np.vstack([softmax(x[8:].reshape(2, 2), axis=1) @ bases, bases])

    best = minimize(lambda x: -(table * np.log(chances(x))).sum(), np.zeros(12), tol=1e-10).x
    expected = chances(best) * table.sum(axis=1, keepdims=True)
    found = mixture_test(table, 2)
    assert found.statistic == pytest.approx(((table - expected) ** 2 / expected).sum(), abs=1e-3)
    assert found.df == 4


@pytest.mark.parametrize("seed", range(20))
def test_pooling_keeps_every_animal_and_every_base(seed):
    rng = np.random.default_rng(seed)
    table = rng.poisson(rng.exponential(3, (6, 9)))
    pooled = pooled_both_ways(table, 3)
    assert pooled.sum() == table.sum()
    assert min(pooled.shape) >= 4
    assert (pooled[-3:].sum(axis=1) == table[-3:].sum(axis=1)).all()


def test_one_state_is_refused_and_several_are_pointed_here():
    with pytest.raises(bd.BayesdemogError, match="take 2 to 20 states"):
        tested(birds(1, 20).replace("2", "1", regex=True))
    assert "--multistate" in bd.gof(bd.read_histories(birds(1, 20))).notes[0]
