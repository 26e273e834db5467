"""What states, events and parameters mean."""

import html

import pytest
from birds import cjs_birds

import bayesdemog as bd
from bayesdemog.families.grammar import descriptions_of, grammar_of
from bayesdemog.model import results_of
from bayesdemog.report.findings import fit_findings

pytestmark = pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")
OWN = {
    "states": ["A", "D"],
    "events": ["0", "1"],
    "first_state": {"1": "A"},
    "transition": [{"A": {"A": "phi", "D": "*"}}],
    "observation": [{"A": {"1": "p", "0": "*"}}],
}
MEANINGS = {"states": {"A": "<at the colony>"}, "parameters": {"phi": "return to the colony"}}


@pytest.mark.parametrize(
    ("extension", "formula"),
    [
        ({"mixture": 2}, "mixture"),
        ({"trap_dependence": True}, "previous"),
        ({"entry": "popan"}, "1"),
    ],
)
def test_extensions_leave_no_label_unexplained(extension, formula):
    family = bd.Model({"name": "cjs", **extension}, cjs_birds(), {"detection": formula}).family
    texts = descriptions_of(grammar_of(family))
    for kind in ("states", "events", "parameters"):
        assert [x for x in getattr(family, kind) if not texts[kind].get(x)] == []


@pytest.mark.parametrize(
    ("extension", "formulas"), [({}, {}), ({"trap_dependence": True}, {"p": "previous"})]
)
def test_your_own_words_reach_the_findings_and_are_saved(extension, formulas, tmp_path):
    plain = bd.Model(OWN | extension, cjs_birds(), formulas).maximize(starts=1)
    described = bd.Model(OWN | extension | {"descriptions": MEANINGS}, cjs_birds(), formulas)
    described.maximize(starts=1).save(tmp_path / "fit.nc")
    fit = bd.load_fit(tmp_path / "fit.nc")
    assert fit.statistics["minus2loglik"] == pytest.approx(plain.statistics["minus2loglik"])
    assert "Return to the colony (phi) was" in " ".join(fit_findings(results_of(fit), None, None))
    assert html.escape("<at the colony>") in fit.model.family._repr_html_()


def test_a_built_in_description_can_be_replaced():
    family = {"name": "cjs", "descriptions": {"states": {"alive": "on the island"}}}
    assert "on the island" in bd.Model(family, cjs_birds()).family._repr_html_()


def test_a_misspelt_label_is_refused():
    with pytest.raises(bd.BayesdemogError, match=r"descriptions\.parameters.*'pphi'"):
        bd.Family(**OWN, descriptions={"parameters": {"pphi": "survival"}})
