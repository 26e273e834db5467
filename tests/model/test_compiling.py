"""What is compiled once, and found again by later fits."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

from bayesdemog.model import _precompile
from bayesdemog.model.inference import light_compiling


def test_the_second_process_starts_only_on_an_empty_cache_and_its_work_runs(monkeypatch):
    started = []

    class Child:
        kill = wait = staticmethod(lambda: None)

    with monkeypatch.context() as patch:
        patch.setattr(_precompile.os, "environ", {})
        patch.setattr(_precompile, "usable_cores", lambda: 2)
        patch.setattr(subprocess, "Popen", lambda x, **_: started.append(x) or Child)
        for is_compiled, expected in (True, 0), (False, 1), (False, 1):
            patch.setattr(_precompile, "is_compiled", lambda answer=is_compiled: answer)
            _precompile.compile_ahead.__wrapped__()
            assert len(started) == expected
    assert started[0][0] == sys.executable
    subprocess.run(started[0], check=True)
    assert _precompile.is_compiled()


def compiled(mean, data):
    import pymc as pm

    from bayesdemog.model.inference.nuts._compiled_graph import CompiledGraph

    with light_compiling():
        with pm.Model() as graph:
            x = pm.Normal("x", mean, pm.Data("width", 2.0))
            pm.Potential("y", -(pm.Data("weights", np.array(data)) * x).sum())
        return CompiledGraph(graph, {}, []).density


def assert_is_its_own(density, mean, data):
    value, slopes = density(np.array([0.3]))
    assert value == pytest.approx(stats.norm(mean, 2).logpdf(0.3) - 0.3 * np.sum(data))
    assert slopes == pytest.approx([(mean - 0.3) / 4 - np.sum(data)])


@pytest.mark.slow
def test_a_graph_is_found_again_and_never_taken_for_another(monkeypatch):
    from bayesdemog.model.inference.nuts import _compiled_graph

    cases = [(1.5, [[1.0, 2.0]]), (2.5, [[1.0, 2.0]]), (1.5, [[3.0, 4.0]])]
    found = [compiled(*case) for case in cases]
    for density, case in zip(found, cases, strict=True):
        assert_is_its_own(density, *case)
    assert found[2].compiled.cache_hits == 1

    # A cache that answers with the wrong function is noticed.
    in_c, answers = _compiled_graph._in_c, [found[1]]
    monkeypatch.setattr(_compiled_graph, "_in_c", lambda *x: answers.pop() if answers else in_c(*x))
    assert_is_its_own(compiled(*cases[0]), *cases[0])
