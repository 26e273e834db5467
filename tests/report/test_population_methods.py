"""A population's methods name its own intervals, and not those of the fits under it."""

import pytest
from kinds_of_fit import fit_of

from bayesdemog.model import results_of
from bayesdemog.report.pages._methods import fit_sentences


@pytest.mark.parametrize("method", ["ml", "nuts"])
def test_a_fit_can_be_described_without_its_intervals(method):
    results = results_of(fit_of("cjs", method))
    whole = fit_sentences(results)
    short = fit_sentences(results, with_intervals=False)
    assert "95%" in whole
    assert "interval" not in short
    assert whole.startswith(short)
