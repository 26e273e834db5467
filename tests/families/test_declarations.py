"""A family behaves as its declaration says, whatever it is called."""

import ast
import inspect
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesdemog as bd
from bayesdemog.families import resolve_family
from bayesdemog.families.builtin import BUILT_IN_FAMILIES, Data
from bayesdemog.families.grammar import Declaration
from bayesdemog.model import definition_of

pytestmark = pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")

PERIODS = {"early": ["breeder"], "late": ["breeder", "nonbreeder"]}
OPTIONS = {
    "multistate": {"states": ["A", "B"]},
    "multievent": {"states": ["A", "B"], "unknown": "U"},
    "robust": {"secondaries": 2},
    "multievent_robust": {"periods": PERIODS},
}
TABLES = {name: {"name": name, **OPTIONS.get(name, {})} for name in BUILT_IN_FAMILIES} | {
    "brownie": {"name": "recovery", "form": "brownie"},
    "burnham": {"name": "cjs", "recovery": True, "fidelity": True},
    "popan": {"name": "cjs", "entry": "popan"},
    "nest mixture": {"name": "nest", "mixture": 2},
}


def grammar(key):
    return resolve_family(TABLES[key], Data(["1"]))


def renamed(key):
    return bd.Family(**grammar(key).declaration.model_dump() | {"name": "mine"})


def simulated(family, key):
    declared = grammar(key)
    release = {"population": 80} if declared.declaration.joining else {"numbers": {1: 40, 2: 40}}
    values = dict.fromkeys(declared.parameters, 0.2) | {"survival": 0.7}
    values = {name: values[name] for name in declared.parameters}
    return bd.simulate(family, [release], values, n_occasions=4, seed=1)[0]


def test_family_takes_every_key_of_the_grammar():
    assert set(inspect.signature(bd.Family).parameters) == set(Declaration.model_fields)


@pytest.mark.parametrize("key", TABLES)
def test_a_renamed_family_behaves_the_same(key):
    histories = simulated(TABLES[key], key)
    assert repr(simulated(renamed(key), key)) == repr(histories)
    formulas = {"survival": "mixture"} if "mixture" in TABLES[key] else {}
    ours = definition_of(bd.Model(TABLES[key], histories, formulas))
    theirs = definition_of(bd.Model(renamed(key), histories, formulas))
    assert theirs.sample_size == ours.sample_size
    point = np.random.default_rng(0).normal(size=ours.likelihood.n_coefficients)
    value = ours.likelihood.value_and_gradient(point)[0]
    assert theirs.likelihood.value_and_gradient(point)[0] == pytest.approx(value)


@pytest.mark.parametrize(
    ("trait", "holders"),
    [
        ("has_known_fates", {"known_fate", "nest", "nest mixture"}),
        ("has_only_recoveries", {"recovery", "brownie"}),
        ("is_plain_cjs", {"cjs"}),
        ("is_plain_multistate", {"multistate"}),
        ("is_robust_design", {"robust"}),
    ],
)
def test_what_follows_from_the_structure(trait, holders):
    assert {key for key in TABLES if getattr(grammar(key), trait)} == holders


def test_a_borrowed_name_changes_nothing():
    birds = simulated("cjs", "cjs")
    sizes = {
        definition_of(bd.Model(bd.Family(**table), birds)).sample_size
        for name in ("cjs", "known_fate", "recovery", "robust")
        for table in [grammar("cjs").declaration.model_dump() | {"name": name}]
    }
    assert len(sizes) == 1


def test_nests_and_the_full_likelihood_need_no_name():
    nests = simulated("nest", "nest")
    spans = [bd.survival_over(bd.Model(x, nests).maximize()) for x in ("nest", renamed("nest"))]
    pd.testing.assert_frame_equal(*spans)
    mice = simulated(TABLES["robust"], "robust")
    fits = [
        bd.Model(family, mice).maximize(likelihood="full", starts=1)
        for family in (TABLES["robust"], renamed("robust"))
    ]
    pd.testing.assert_frame_equal(*(fit.summary() for fit in fits))


def test_extensions_are_refused_by_structure():
    table = grammar("known_fate").declaration.model_dump() | {"name": "radio"}
    with pytest.raises(bd.BayesdemogError, match="radio family misses no animal"):
        resolve_family(table | {"trap_dependence": True}, Data(["1"]))
    with pytest.raises(bd.BayesdemogError, match="nests needs known fates"):
        bd.Family(**grammar("cjs").declaration.model_dump() | {"nests": True})


def is_name_of_family(node):
    spelled = ast.unparse(node) if isinstance(node, ast.Attribute) else ""
    return spelled.endswith(("family.name", "grammar.name", "declaration.name", "declared.name"))


def test_no_source_decides_by_the_name_of_a_family():
    places = []
    for path in Path(bd.__file__).parent.rglob("*.py"):
        text = path.read_text("utf-8")
        if "family.name" not in text and "grammar" not in text:
            continue
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Compare):
                used = [node.left, *node.comparators]
            elif isinstance(node, ast.Subscript):
                used = [node.slice]
            elif isinstance(node, ast.Match):
                used = [node.subject]
            elif isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
                used = [node.func.value, *node.args]
            else:
                used = []
            places += [f"{path.name}:{x.lineno}" for x in used if is_name_of_family(x)]
    assert places == []
