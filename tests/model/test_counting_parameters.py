"""What AIC counts: estimates on the boundary, and MARK's sample sizes."""

import numpy as np
import pandas as pd
import pytest

import bayesdemog as bd

pytestmark = pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")
POPAN = {"name": "cjs", "entry": "popan"}


def read(counts, **options):
    table = pd.DataFrame({"ch": list(counts), "freq": list(counts.values())})
    return bd.read_histories(table, **options)


@pytest.fixture(scope="module")
def collars():
    fates = {"last_alive": [1, 4, 7], "fate": ["dead", "dead", "alive"], "freq": [2, 3, 25]}
    return bd.read_known_fates(pd.DataFrame({"entered": 1, **fates}))


def test_an_interval_without_a_death_is_on_the_boundary_and_is_counted(collars):
    fit = bd.Model("known_fate", collars, {"survival": "time"}).maximize(starts=1)
    kaplan_meier = np.array([28 / 30, 1, 1, 25 / 28, 1, 1])
    table = fit.summary()
    assert list(table["estimate"]) == pytest.approx(kaplan_meier, abs=1e-4)
    assert list(table["note"]) == list(np.where(kaplan_meier == 1, "on the boundary", ""))
    assert fit.statistics["n_parameters"] == 6


def test_nuts_finds_no_ridge_there_either():
    # Staggered entry gives more histories than parameters.
    rows = [(first, last, "dead") for first in (1, 2, 3) for last in (3, 4, 7)]
    rows += [(first, 8, "alive") for first in (1, 2, 3)]
    table = pd.DataFrame(rows, columns=["entered", "last_alive", "fate"]).assign(freq=3)
    model = bd.Model("known_fate", bd.read_known_fates(table), {"survival": "time"})
    fit = model.sample(draws=100, tune=100, chains=1, seed=1, progress=False)
    assert "confounded" not in set(fit.summary()["note"])
    assert bd.identifiability(fit).rank == 7


@pytest.mark.parametrize("days_between_checks", [1, 3])
def test_only_the_days_among_which_a_failure_cannot_be_placed_are_confounded(days_between_checks):
    checks = 1 + days_between_checks * np.arange(5)
    visits = [(nest, day, "active") for nest in range(20) for day in checks]
    for nest in range(20, 23):
        visits += [(nest, checks[0], "active"), (nest, checks[1], "failed")]
    data = bd.read_nests(pd.DataFrame(visits, columns=["nest", "date", "status"]))
    model = bd.Model("nest", data, {"survival": "time"})
    n_days = checks[-1] - 1
    n_ridges = days_between_checks - 1
    assert bd.identifiability(model).rank == n_days - n_ridges
    fit = model.maximize(starts=1)
    assert fit.statistics["n_parameters"] == n_days - n_ridges
    assert set(fit.summary()["note"][days_between_checks:]) == {"on the boundary"}


def test_live_recaptures_in_which_no_animal_is_missed_keep_their_parameters():
    birds = read({"11111": 20, "11110": 4, "10000": 5})
    fit = bd.Model("cjs", birds, {"survival": "time", "detection": "time"}).maximize(starts=1)
    assert fit.statistics["n_parameters"] == 2 * 4 - 1
    assert list(fit.summary().query("note == 'confounded'")["time"]) == [4, 5]


def test_occasions_without_a_new_animal_keep_their_entry():
    birds = read({"11111": 9, "10101": 6, "11010": 7, "10000": 9, "01100": 5, "01011": 4})
    assert bd.identifiability(bd.Model(POPAN, birds, {"entry": "time"})).rank == 2 + 4


def test_a_move_that_no_animal_made_is_counted():
    geese = read({"AAA": 20, "BBB": 20, "CCC": 20})
    model = bd.Model("multistate", geese, {"transition": "state * to"})
    assert bd.identifiability(model).rank == 2 + 6


@pytest.mark.parametrize(
    ("family", "options"),
    [
        (POPAN, {}),
        (POPAN | {"entry": "recruits"}, {}),
        ("robust", {"secondaries": 2}),
        ({"name": "robust", "entry": "popan", "emigration": "none"}, {"secondaries": [2, 4]}),
    ],
)
def test_with_entry_and_in_the_robust_design_aicc_counts_every_capture(family, options):
    counts = {"110100": 9, "101011": 7, "010000": 12, "001101": 6, "000011": 5, "100010": 4}
    captures = sum(history.count("1") * n for history, n in counts.items())
    aic = bd.Model(family, read(counts, **options)).maximize(starts=1).aic()
    k = aic.n_parameters
    assert aic.aicc - aic.aic == pytest.approx(2 * k * (k + 1) / (captures - k - 1))
