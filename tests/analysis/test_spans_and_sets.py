"""Spans across gaps, the nesting of an analysis of deviance, and what a set's report holds."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest

import bayesdemog as bd

pytestmark = pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")


def simulated(gap: bool = False) -> pd.DataFrame:
    """Give histories on five occasions; with `gap`, nobody looked on the third."""
    rng = np.random.default_rng(1)
    rows = []
    for first in [0, 1, 3] if gap else range(4):
        for _ in range(80):
            alive = np.cumprod(rng.random(4 - first) < 0.75)
            seen = alive * (rng.random(4 - first) < 0.6)
            history = "0" * first + "1" + "".join(map(str, seen))
            if gap:
                history = history[:2] + "." + history[3:]
            rows.append({"ch": history, "mass": rng.integers(15, 25)})
    return pd.DataFrame(rows)


def fitted(table, formulas, family="cjs", **options):
    return bd.Model(family, bd.read_histories(table, **options), formulas).maximize(starts=2)


def test_a_span_across_an_occasion_without_a_survey_is_that_of_one_long_interval():
    table = simulated(gap=True)
    by_time = {"survival": "time", "detection": "time"}
    spans = bd.survival_over(fitted(table, by_time), [1, 2, 3], start=2)
    assert list(spans["note"]) == ["confounded", "", "confounded"]
    without = table.assign(ch=table["ch"].str.replace(".", ""))
    joined = fitted(without, by_time).summary().iloc[1]
    figures = ["estimate", "sd", "lower", "upper"]
    assert list(spans.iloc[1][figures]) == pytest.approx(list(joined[figures]), abs=1e-3)


def test_an_occasion_without_a_survey_is_no_partial_count():
    fit = fitted(simulated(gap=True), {})
    with warnings.catch_warnings(action="error", category=bd.BayesdemogWarning):
        numbers = fit.abundance()
    assert list(numbers["estimate"].isna()) == [False, False, True, False, False]


def test_a_span_of_a_cohort_begins_when_it_was_marked():
    fit = fitted(simulated(), {"survival": "cohort + time"})
    span = bd.survival_over(fit, at={"cohort": 3}).iloc[0]
    rates = fit.summary().query("parameter == 'survival' and cohort == 3")["estimate"]
    assert span["start"] == 3
    assert span["estimate"] == pytest.approx(rates.prod())
    with pytest.raises(bd.BayesdemogError, match="cohort 3 was not yet marked"):
        bd.survival_over(fit, start=1, at={"cohort": 3})


def test_the_analysis_of_deviance_needs_nested_models():
    table = simulated()
    constant = fitted(table, {})
    by_time = fitted(table, {"survival": "time"})
    for formulas in ({"survival": "mass"}, {"detection": "trend"}):
        with pytest.raises(bd.BayesdemogError, match="not nested"):
            bd.anodev(constant, fitted(table, formulas), by_time)
    spellings = ["I(since_marking > 0)", "bins(age, [0, 1]) + trend", "I(age > 0) + time"]
    assert bd.anodev(*(fitted(table, {"survival": x}) for x in spellings)).df == (1, 2)


def test_rates_per_interval_are_not_averaged_with_rates_per_unit_of_time():
    own = {
        "states": ["alive", "dead"],
        "events": ["0", "1"],
        "first_state": {"1": "alive"},
        "transition": [{"alive": {"alive": "survival", "dead": "*"}}],
        "observation": [{"alive": {"1": "detection", "0": "*"}}],
        "per_unit_time": [],
    }
    families = {"built in": "cjs", "own": own}
    fits = {name: fitted(simulated(), {}, x, intervals=2) for name, x in families.items()}
    with pytest.raises(bd.BayesdemogError, match="for a whole interval"):
        bd.average_rates(fits, "survival")
    assert len(bd.average_rates(fits, "detection")) == 1


def test_the_report_of_a_set_has_what_the_file_asks_for(tmp_path):
    simulated().to_csv(tmp_path / "birds.csv", index=False)
    (tmp_path / "set.toml").write_text(
        'method = "ml"\n[data]\npath = "birds.csv"\n[model]\nfamily = "cjs"\n[model.formulas]\n'
        'survival = ["1", "trend"]\ndetection = ["since_marking", "since_marking + mass"]\n'
        '[comparison]\nsearch = "together"\nc_hat = 2\n[survival_over]\nspan = 2\n[abundance]\n'
    )
    bd.load_analysis(tmp_path / "set.toml").run(tmp_path / "out", jobs=1, progress=False)
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "chance of surviving 2 units of time" in page
    assert "Numbers of animals" in page
    assert "We compared 2 models by QAIC, taking stated combinations" in page
    summary = json.loads((tmp_path / "out/summary.json").read_text(encoding="utf-8"))
    assert any("unmarked animals do not have" in text for text in summary["warnings"])
