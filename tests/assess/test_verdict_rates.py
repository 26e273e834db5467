"""How often the verdict fails true models, and false ones. `pytest -s` prints the figures."""

import field_studies
import pytest
from field_studies import lives, simulated

import bayesdemog as bd
from bayesdemog.assess.checking import judge_fit
from bayesdemog.model import results_of

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")]

N_ANIMALS = 400
USUAL = {"survival": 0.8, "detection": 0.5}
TRAP_HAPPY = {"by": "previous", "value": {"missed": 0.3, "seen": 0.7}}
TWO_CLASSES = {"by": "mixture", "value": {1: 0.2, 2: 0.8}}

TRUE_MODELS = {
    **{study.__name__: study for study in field_studies.DESIGNS},
    "plain": field_studies.plain,
    "by_time": field_studies.by_time,
    "multistate": simulated("multistate", event=["A", "B"], transition=0.3, **USUAL),
    "recruitment": simulated("recruitment", recruitment=0.3, assignment=0.7, **USUAL),
    "tag_loss": simulated({"name": "cjs", "tag_loss": True}, tag_loss=0.2, **USUAL),
    "trap_dependence": simulated(
        {"name": "cjs", "trap_dependence": True},
        {"detection": "previous"},
        survival=0.8,
        detection=TRAP_HAPPY,
    ),
    "mixture": simulated(
        {"name": "cjs", "mixture": 2},
        {"detection": "mixture"},
        survival=0.8,
        detection=TWO_CLASSES,
        share_1=0.4,
    ),
    "recovery": simulated("recovery", survival=0.6, reporting=0.3),
    "nest": simulated("nest", survival=0.9),
}
# What the animals do, and the family that is fitted to them with constant rates.
FALSE_MODELS = {
    "transients": ({"survival": lambda age, **_: 0.75 if age else 0.75 * 0.6}, "cjs"),
    "trap response": ({"detection": lambda was_seen, **_: 0.7 if was_seen else 0.3}, "cjs"),
    "yearly survival": ({"survival": lambda t, **_: (0.9, 0.5)[t % 2]}, "cjs"),
    "pulse of entry": (
        {"entry": [0.4, 0.08, 0.08, 0.28, 0.08, 0.08]},
        {"name": "cjs", "entry": "popan"},
    ),
}


def fails(model):
    verdict, _ = judge_fit(results_of(model.maximize(starts=1)))
    assert verdict.checked
    return bool(verdict.failed)


def test_at_most_five_percent_of_true_models_fail():
    n_sets = 20
    n_failed = {}
    for k, (name, study) in enumerate(TRUE_MODELS.items()):
        seeds = range(k * n_sets, (k + 1) * n_sets)
        n_failed[name] = sum(fails(study(seed, N_ANIMALS)) for seed in seeds)
    print(n_failed)
    assert sum(n_failed.values()) <= 0.05 * n_sets * len(TRUE_MODELS)
    assert max(n_failed.values()) <= 5  # at 5%, more of 20 has a chance of 1 in 3,000


@pytest.mark.parametrize("name", FALSE_MODELS)
def test_false_models_fail_far_more_often(name):
    truth, family = FALSE_MODELS[name]
    n_sets = 30
    tables = (lives(seed, N_ANIMALS, **truth) for seed in range(n_sets))
    n_failed = sum(fails(bd.Model(family, bd.read_histories(table))) for table in tables)
    print(name, n_failed, "of", n_sets)
    assert n_failed > n_sets / 3
