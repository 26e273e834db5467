"""`sample` takes PyMC's names for the seed and the progress bar."""

import pandas as pd
import pytest

import bayesdemog as bd
from bayesdemog.model.fit.sampled import seed_and_progress


@pytest.fixture
def model():
    table = pd.DataFrame({"ch": ["111", "101", "110", "100", "011"], "freq": [9, 5, 8, 12, 7]})
    return bd.Model("cjs", bd.read_histories(table))


def test_either_name_will_do_and_so_will_both_if_they_agree():
    assert seed_and_progress(None, None) == (None, True)
    assert seed_and_progress(0, False) == (0, False)
    assert seed_and_progress(None, None, random_seed=0, progressbar=False) == (0, False)
    assert seed_and_progress(3, True, random_seed=3, progressbar=True) == (3, True)


def test_two_names_that_disagree_are_refused(model):
    with pytest.raises(bd.BayesdemogError, match="seed=0 and random_seed=1 disagree"):
        model.sample(seed=0, random_seed=1)
    with pytest.raises(bd.BayesdemogError, match="seed=0 and random_seed=1 disagree"):
        model.sample_prior(seed=0, random_seed=1)
    with pytest.raises(bd.BayesdemogError, match="progress=True and progressbar=False disagree"):
        model.sample(progress=True, progressbar=False)


@pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")
def test_both_names_give_the_same_draws(model):
    short = {"draws": 20, "tune": 50, "chains": 1}
    ours = model.sample(seed=5, progress=False, **short)
    theirs = model.sample(random_seed=5, progressbar=False, **short)
    assert theirs.seed == 5
    assert theirs.rates("survival").equals(ours.rates("survival"))
    prior = model.sample_prior(draws=5, seed=5)["survival"]
    assert model.sample_prior(draws=5, random_seed=5)["survival"].equals(prior)
