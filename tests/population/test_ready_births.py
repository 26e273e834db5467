"""Which cells of a ready matrix are births."""

import numpy as np
import pandas as pd
import pytest

import bayesdemog as bd

STAGES = ["seed", "seedling", "small", "large"]
SURVIVAL = np.array([[0.2, 0, 0, 0], [0.1, 0, 0, 0], [0, 0.3, 0.4, 0.1], [0, 0, 0.3, 0.7]])
BIRTHS = np.array([[0, 0, 2, 6], [0, 0, 0.3, 1], [0, 0, 0, 0], [0, 0, 0, 0]])
PLANT = pd.DataFrame(SURVIVAL + BIRTHS, STAGES, STAGES)


def lifetime_young(survival, births):
    """Follow generations until their ratio settles."""
    lifetime = births @ sum(np.linalg.matrix_power(survival, age) for age in range(300))
    settled = np.linalg.matrix_power(lifetime, 50).sum(axis=1)
    return (lifetime @ settled).sum() / settled.sum()


def test_births_by_yearlings_are_a_guess_that_warns():
    leslie = np.array([[0.35, 0.9, 0.9], [0.55, 0, 0], [0, 0.6, 0.6]])
    right = 0.35 + 0.55 * 0.9 + 0.55 * 0.6 * 0.9 / (1 - 0.6)
    with pytest.warns(bd.BayesdemogWarning, match="whether 1 to 1 is survival") as caught:
        bd.Population.from_matrix(leslie)
    assert float(str(caught[0].message).split("as births it gives ")[1][:5]) == pytest.approx(
        right, abs=1e-3
    )
    for mended in ({"stasis": False}, {"births": leslie * [[1], [0], [0]]}):
        population = bd.Population.from_matrix(leslie, **mended)
        assert population.net_reproductive_rate.item() == pytest.approx(right)


def test_germination_is_not_birth():
    right = lifetime_young(SURVIVAL, BIRTHS)
    with pytest.warns(bd.BayesdemogWarning, match=f"seed to seedling is .* gives {right:.3f}"):
        bd.Population.from_matrix(PLANT, newborn=["seed", "seedling"], stasis=True)
    population = bd.Population.from_matrix(PLANT, births=BIRTHS)
    assert population.net_reproductive_rate.item() == pytest.approx(right)


def test_a_step_backwards_may_be_birth():
    matrix = [[0, 0, 2], [0.5, 0, 0.3], [0, 0.5, 0.6]]
    with pytest.warns(bd.BayesdemogWarning, match="whether 3 to 2 is survival or births"):
        bd.Population.from_matrix(matrix)
    bd.Population.from_matrix(matrix, newborn="1")


def test_a_cell_may_hold_both():
    survival = np.array([[0.3, 0], [0.4, 0.8]])
    births = np.array([[0.2, 1.5], [0, 0]])
    population = bd.Population.from_matrix(survival + births, births=births)
    assert population.matrix.values[0] == pytest.approx(survival + births)
    assert population.rates.sel(rate="1 to 1 (births)").item() == pytest.approx(0.2)
    assert population.elasticity().sum() == pytest.approx(1)
    r0 = population.net_reproductive_rate.item()
    assert r0 == pytest.approx(lifetime_young(survival, births))


def test_a_column_whose_survival_passes_one_is_named():
    stages = ["j", "s", "a"]
    matrix = pd.DataFrame([[0, 0, 2], [0.4, 0.7, 0], [0, 0.6, 0.8]], stages, stages)
    with pytest.warns(bd.BayesdemogWarning, match=r"column of s \(1\.3\), so there is no R0"):
        population = bd.Population.from_matrix(matrix)
    assert np.isfinite(population.given({"s to s": 0.3}).net_reproductive_rate.item())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"births": 2 * BIRTHS}, "births: .*from small to seed are 4, but the matrix has only 2"),
        ({"births": BIRTHS[:3, :3]}, "births: its stages are 1, 2, 3"),
        ({"births": PLANT.iloc[::-1, ::-1]}, "in the same order"),
        ({"births": 0 * BIRTHS}, "every cell is 0"),
        ({"births": -BIRTHS}, "from 0 up"),
        ({"births": BIRTHS, "stasis": False}, "Remove newborn and stasis"),
    ],
)
def test_mistakes_in_the_births(options, message):
    with pytest.raises(bd.BayesdemogError, match=message):
        bd.Population.from_matrix(PLANT, **options)
