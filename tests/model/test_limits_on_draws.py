"""Draws that cannot be held are refused before the sampler asks for their memory."""

import os

import pytest
from birds import cjs_birds

import bayesdemog as bd


@pytest.mark.parametrize(
    "settings",
    [{"draws": 10**7}, {"tune": 10**7}, {"until": "converged", "max_draws": 10**7}],
)
def test_the_product_with_the_chains_has_a_limit(settings):
    with pytest.raises(bd.BayesdemogError, match="draws in all"):
        bd.Model("cjs", cjs_birds()).sample(chains=1000, **settings)


@pytest.mark.skipif(not hasattr(os, "sysconf"), reason="the size of the memory is not known")
def test_draws_must_fit_the_memory(monkeypatch):
    real = os.sysconf
    monkeypatch.setattr(os, "sysconf", lambda name: 10 if name == "SC_PHYS_PAGES" else real(name))
    with pytest.raises(bd.BayesdemogError, match="Lower draws or chains"):
        bd.Model("cjs", cjs_birds()).sample(draws=10**5, progress=False)
