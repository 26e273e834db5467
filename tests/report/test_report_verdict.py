"""What a fit's report, its summary and the terminal say of the checks, and of the intervals."""

import json

import pytest
from field_studies import lives

import bayesdemog as bd
from bayesdemog.model import results_of
from bayesdemog.quantities import Note, inherited, texts
from bayesdemog.report.pages import Contents, Origin, fit_contents, render

ORIGIN = Origin("A title", "a command", "", "", 1)


@pytest.fixture(scope="module")
def fit():
    return results_of(bd.Model("cjs", bd.read_histories(lives(0, 300))).maximize(starts=1))


def test_a_model_with_groups_is_checked_after_maximum_likelihood(cli, tmp_path):
    table = lives(0, 1500, detection=lambda was_seen, **_: 0.8 if was_seen else 0.2)
    table.to_csv(tmp_path / "voles.csv", index=False)
    analysis = tmp_path / "voles.toml"
    analysis.write_text(
        'method = "ml"\n[data]\npath = "voles.csv"\n'
        '[model]\nfamily = "cjs"\nformulas = { survival = "sex" }\n'
    )
    _, out, err = cli("run", analysis, "--out", tmp_path / "out")
    summary = json.loads(next((tmp_path / "out").rglob("summary.json")).read_text())
    page = next((tmp_path / "out").rglob("report.html")).read_text()
    for text in (out, page):
        assert "The model fails" in text
        assert "Not checked: differences between groups" in text
    for text in (err, page, " ".join(summary["failed_checks"])):
        assert text.count("trap_dependence = true") == 1
    assert "trap_dependence high" in summary["verdict"]["failed"]
    assert "trap dependence" in summary["verdict"]["checked"]


def test_the_page_follows_the_probability_of_the_intervals(fit):
    contents = fit_contents(fit.with_ci_prob(0.8), [], "")
    assert "80% intervals" in contents.findings[0]
    assert "95%" not in render(contents, ORIGIN, [])


def test_the_page_says_that_c_hat_widens_the_intervals(fit):
    plain = fit_contents(fit, [], "")
    widened = fit_contents(fit.widened(4), [], "")
    assert "widened" not in plain.findings[0] + plain.methods
    assert "widened by c-hat = 4" in widened.findings[0]
    assert widened.methods.count("c-hat = 4") == 1


def test_a_warning_is_on_the_page_once():
    note = Note("not converged", "The chains disagree.", "Raise draws.")
    again = texts(inherited([note]))
    contents = Contents(findings=["A finding."], warnings=[*again, *again], results=again)
    page = render(contents, ORIGIN, [str(note), *again])
    assert page.count("The chains disagree.") == 1
    assert "Read the warning" in page
