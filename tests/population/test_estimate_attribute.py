"""A population's tables say what their column `estimate` holds."""

import pytest

import bayesdemog as bd


@pytest.mark.parametrize("against", [None, (1.0, 0.01)])
def test_census_growth_is_from_the_counts_as_they_are(against):
    table = bd.census_growth({1: 100, 2: 120}, cv=0.1, against=against, draws=100)
    assert table.attrs["estimate"] == "value from the counts"
    assert table["estimate"].tolist() == pytest.approx([1.2, 1.2])


def test_a_population_gives_values_at_the_mean_rates_and_a_projection_means():
    rates = {"S": {"value": 0.6, "se": 0.1}}
    birds = bd.Population({"bird": {"bird": "S"}}, {"bird": 0.5}, rates, draws=50)
    for of in ("population", "rates", "stages"):
        assert birds.summary(of).attrs["estimate"] == "value at the mean rates"
    run = birds.project(3, total=100)
    table = run.summary()
    assert table.attrs["estimate"] == "mean"
    assert table.loc["total", "estimate"].to_numpy() == pytest.approx(run.total.mean("draw").values)
