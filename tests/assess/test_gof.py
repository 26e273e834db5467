"""U-CARE's tests, against R2ucare's results and tables counted animal by animal."""

import json

import numpy as np
import pandas as pd
import pytest
from birds import cjs_table, histories
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesdemog as bd
from bayesdemog.assess.checking import _contingency
from bayesdemog.assess.checking._contingency import pooled, tables


@pytest.fixture(scope="module")
def dippers(real_data):
    birds = bd.read_histories(real_data / "dipper/dipper.inp", groups={"sex": ["male", "female"]})
    return bd.gof(birds, by="sex")


def test_the_dippers_agree_with_r2ucare(dippers):
    females, males = dippers.groups.loc["female"], dippers.groups.loc["male"]
    assert list(females["statistic"]) == pytest.approx([4.985, 2.041, 3.250, 0, 10.276], abs=0.002)
    assert list(females["df"]) == [5, 3, 4, 0, 12]
    # R2ucare rounds a component to 0.001 before it takes the root.
    assert list(females["signed"].dropna()) == pytest.approx([1.428, -0.901], abs=0.01)
    assert list(males.loc["3.SR"][:2]) == pytest.approx([6.778, 5], abs=0.002)
    parts = dippers.components.query("group == 'female' and df > 0").groupby("test")["statistic"]
    assert list(parts.get_group("3.SR")) == pytest.approx(
        [0.858, 3.586, 0.437, 0.103, 0.001], abs=0.001
    )
    assert list(parts.get_group("3.Sm")) == pytest.approx([1.542, 0, 0.499], abs=0.001)
    assert dippers.tests.loc["3.SR", "statistic"] == pytest.approx(4.985 + 6.778, abs=0.002)


@given(
    st.lists(
        st.tuples(st.text("01", min_size=6, max_size=6), st.booleans(), st.integers(1, 3)),
        min_size=1,
    )
)
def test_the_tables_equal_a_count_of_each_animal(rows):
    rows = [row for row in rows if "1" in row[0]]
    seen = np.array([[x == "1" for x in ch] for ch, _, _ in rows], bool).reshape(-1, 6)
    last = np.array([ch.rindex("1") if lost else 5 for ch, lost, _ in rows], int)
    for test, t, table in tables(seen, last, np.array([n for *_, n in rows], int)):
        expected = np.zeros_like(table)
        for ch, lost, n in rows:
            is_new, is_seen, wait = "1" not in ch[:t], ch[t] == "1", ch[t + 1 :].find("1")
            column = {
                "3.SR": int(wait < 0) if is_seen and not (lost and wait < 0) else -1,
                "3.Sm": wait if is_seen else -1,
                "2.CT": min(wait, 1) if is_seen or not is_new else -1,
                "2.CL": wait - 1 if is_seen or not is_new else -1,
            }[test]
            if column >= 0:
                expected[int(is_new if test[0] == "3" else is_seen), column] += n
        assert (table == expected).all()


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ([[20, 9, 8], [20, 9, 8]], [[20, 9, 8], [20, 9, 8]]),
        ([[20, 9, 2, 1], [20, 9, 1, 1]], [[20, 9, 3], [20, 9, 2]]),
        # The last two go first, though the sparse column is the first.
        ([[1, 9, 9, 8, 8], [0, 9, 9, 8, 8]], [[10, 9, 16], [9, 9, 16]]),
        ([[9, 1, 9, 3], [9, 0, 9, 3]], [[10, 12], [9, 12]]),
        ([[3, 1, 0, 1], [0, 0, 0, 0]], [[3, 2], [0, 0]]),
    ],
)
def test_sparse_tables_are_pooled_from_their_ends(table, expected):
    assert pooled(np.array(table)).tolist() == expected


def simulated(seed, family="cjs", n=150, releases=None, **values):
    releases = releases or [{"numbers": dict.fromkeys(range(1, 8), n)}]
    values = {"survival": 0.8, "detection": 0.5} | values
    return bd.simulate(family, releases, values, n_occasions=8, seed=seed).histories


@pytest.mark.slow
def test_the_tests_reject_true_models_about_once_in_twenty():
    varying = {
        "survival": {"value": 0.8, "sd": {"time": 0.4}},
        "detection": {"value": 0.5, "sd": {"time": 0.4}},
    }
    p = pd.DataFrame([bd.gof(simulated(seed, **varying)).tests["p"] for seed in range(300)])
    print((p < 0.05).mean())
    assert (p < 0.05).mean().between(0.02, 0.085).all()


def test_the_signs_show_transience_and_trap_response():
    young = simulated(1, survival={"by": "age", "value": {0: 0.5, 1: 0.8}})
    assert bd.gof(young).tests.loc["3.SR", "signed"] > 4
    assert bd.gof(young, drop_first=True).tests.loc["3.SR", "p"] > 0.05
    assert bd.gof(young).c_hat(["3.Sm", "2.ct", "2.CL"]) < 1.6 < bd.gof(young).c_hat()
    for seen, sign in ((0.7, -1), (0.3, 1)):
        detection = {"by": "previous", "value": {"missed": 0.5, "seen": seen}}
        birds = simulated(1, {"name": "cjs", "trap_dependence": True}, detection=detection)
        assert sign * bd.gof(birds).tests.loc["2.CT", "signed"] > 3


def test_censoring_does_not_pass_for_transience():
    numbers = {"numbers": dict.fromkeys(range(1, 5), 300)}
    birds = simulated(1, releases=[numbers, {"numbers": {4: 900}, "censored": 5}])
    found = bd.gof(birds)
    assert found.tests.loc["3.SR", "p"] > 0.05
    assert "tested apart" in found.notes[0]
    uncensored = bd.read_histories(birds.to_frame().drop(columns="censored"))
    assert bd.gof(uncensored).tests.loc["3.SR", "p"] < 1e-6


def test_an_occasion_with_no_survey_is_as_if_it_were_not_there():
    rows = cjs_table(n=400)["ch"]
    gapped = bd.gof(histories(*(x[:3] + "0" + x[3:] for x in rows), no_survey=[4]))
    pd.testing.assert_frame_equal(gapped.tests, bd.gof(histories(*rows)).tests)
    assert gapped.notes == ()


def test_a_stage_is_cut_out_by_its_events():
    part = histories("11221", "10010", "01202").select(exit_events=[2]).to_frame()
    assert list(part.filter(like="occasion").sum(axis=1)) == ["11200", "10010", "01200"]
    assert list(part["lost"]) == [True, False, True]


def test_the_command(cli, write):
    table = cjs_table(n=400)
    path = write("birds.csv", table.to_csv(index=False))
    status, out, err = cli("gof", path, "--json", "--by", "Sex", "--c-hat-from", "2.CT")
    found, expected = json.loads(out), bd.gof(bd.read_histories(table), by="sex").tests
    assert (status, err) == (0, "")
    for name, row in expected.iterrows():
        assert [found[name][key] for key in ("statistic", "df", "p")] == list(row[:3])
    assert found["c_hat"] == found["2.CT"]["statistic"] / found["2.CT"]["df"]
    assert "The groups of sex are pooled" in cli("gof", path)[1]
    assert "no column 'sx'" in cli("gof", path, "--by", "sx")[2]
    assert "no test '3SR'" in cli("gof", path, "--c-hat-from", "3SR")[2]
    few = json.loads(cli("gof", write("few.csv", "ch\n110\n101\n"), "--json")[1])
    assert (few["overall"]["df"], few["c_hat"]) == (0, None)
    assert "no evidence of fit" in few["notes"][0]


@given(st.lists(st.integers(0, 6) | st.integers(0, 3000), min_size=4, max_size=4))
def test_fishers_p_is_scipys(cells):
    table = np.reshape(cells, (2, 2))
    expected = stats.fisher_exact(table).pvalue
    assert _contingency.fisher_p(table) == pytest.approx(expected, rel=1e-8, abs=1e-290)
