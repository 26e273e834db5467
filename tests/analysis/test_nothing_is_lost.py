"""A finished fit and earlier results survive a stop, an error, and a file that is held open."""

import errno
import json
import os
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest
from studies import ANALYSIS, listing

import bayesdemog as bd
from bayesdemog.analysis.kinds._capture import CaptureAnalysis
from bayesdemog.analysis.runner import _analysis_kind, _folder
from bayesdemog.base import locked

pytestmark = pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")


def results(job, names, **summary):
    heading = {"name": job, "version": bd.__version__, "fingerprint": job}
    return _folder.finish(heading, _folder.Outputs(summary, dict.fromkeys(names, job), ""))


def visible(folder):
    return {x.name: x.read_bytes() for x in folder.glob("[!.]*") if x.is_file()}


def hold_open(monkeypatch, held):
    """Refuse to remove, rename or replace a file, as Windows does."""

    def refusing(act, *paths, **options):
        if held.resolve() in [Path(path).resolve() for path in paths]:
            raise PermissionError(errno.EACCES, "It is used by another process")
        return act(*paths, **options)

    for name in ("unlink", "remove", "rename", "replace"):
        monkeypatch.setattr(os, name, partial(refusing, getattr(os, name)))


@pytest.mark.parametrize("held", ["fit.nc", "rates.csv", "old.csv", "new.csv", "summary.json"])
def test_a_file_that_is_held_open_loses_nothing(tmp_path, monkeypatch, held):
    _folder.write_results(tmp_path, results("old", ["fit.nc", "rates.csv", "old.csv"]), False)
    before = visible(tmp_path)
    new = results("new", ["fit.nc", "rates.csv", "new.csv"])
    with monkeypatch.context() as patch:
        hold_open(patch, tmp_path / held)
        with pytest.raises(bd.BayesdemogError, match=f"{held}: It is used") as caught:
            _folder.write_results(tmp_path, new, True)
    assert visible(tmp_path) == before
    (aside,) = tmp_path.glob(".*")
    assert str(aside) in str(caught.value)
    assert new.files.items() <= visible(aside).items()
    _folder.write_results(tmp_path, new, True)
    assert listing(tmp_path) == ["fit.nc", "new.csv", "rates.csv", "summary.json"]


def test_the_old_summary_says_what_goes(tmp_path):
    out = tmp_path / "out"
    old = results("old", ["abundance.csv", "turnover.csv"], models=[{"model": "a"}, {"model": "b"}])
    old.summary["files"] += ["../outside.csv", str(tmp_path / "outside.csv"), "..", 7]
    _folder.write_results(out, old, False)
    for name in "ab":
        _folder.write_results(out / "models" / name, results(name, ["fit.nc"]), False)
    mine = [tmp_path / "outside.csv", out / "numbers.csv", out / "models" / "b" / "notes.txt"]
    for path in mine:
        path.write_text("mine")
    _folder.write_results(out, results("new", ["rates.csv"]), True)
    left = {path for path in tmp_path.rglob("*") if path.is_file()}
    assert left == {*mine, out / "rates.csv", out / "summary.json"}
    assert not (out / "models" / "a").exists()


def test_a_stale_lock_of_a_network_disk_is_taken_again(tmp_path, monkeypatch):
    answers = [OSError(errno.ESTALE, "Stale file handle")]
    real = os.fstat

    def fstat(descriptor):
        if answers:
            raise answers.pop()
        return real(descriptor)

    monkeypatch.setattr(os, "fstat", fstat)
    with locked(tmp_path):
        assert not answers
    assert listing(tmp_path) == []


def forbid_fitting(monkeypatch):
    monkeypatch.setattr(bd.Model, "maximize", lambda *_, **__: pytest.fail("It was fitted again."))


def raising(error):
    def stop(*_, **__):
        raise error

    return stop


@pytest.fixture
def no_reports(monkeypatch):
    monkeypatch.setattr(_analysis_kind, "_report", lambda *_: ("", []))


@pytest.mark.usefixtures("no_reports")
@pytest.mark.parametrize("error", [KeyboardInterrupt, MemoryError, bd.BayesdemogError("No.")])
def test_a_fit_outlives_a_stop_and_is_reused(study, tmp_path, monkeypatch, capsys, error):
    out = tmp_path / "out" / study.stem
    _folder.write_results(out, results("old", ["fit.nc", "rates.csv"]), False)
    before = visible(out)
    with monkeypatch.context() as patch:
        patch.setattr(CaptureAnalysis, "outputs", raising(error))
        try:
            told = bd.run_analyses([study], out.parent, overwrite=True)["errors"].iloc[0][0]
        except KeyboardInterrupt:
            told = capsys.readouterr().err
    (kept,) = out.glob("kept_fit_*.nc")
    assert str(kept) in told
    assert before.items() <= visible(out).items()

    bd.load_analysis(study).run(tmp_path / "whole")
    forbid_fitting(monkeypatch)
    bd.run_analyses([study], out.parent, overwrite=True)
    assert listing(out) == listing(tmp_path / "whole")
    for name in ("rates.csv", "coefficients.csv"):
        assert visible(out)[name] == visible(tmp_path / "whole")[name]


@pytest.mark.usefixtures("no_reports")
def test_a_kept_fit_serves_only_its_own_job_and_only_intact(study, tmp_path, monkeypatch):
    out = tmp_path / "out"
    with monkeypatch.context() as patch:
        patch.setattr(CaptureAnalysis, "outputs", raising(bd.BayesdemogError("No.")))
        with pytest.raises(bd.BayesdemogError, match="The fit is kept in"):
            bd.load_analysis(study).run(out, seed=1)
    (kept,) = out.iterdir()
    bd.load_analysis(study).run(out, seed=2)
    assert json.loads((out / "summary.json").read_text())["seed"] == 2
    kept.write_bytes(kept.read_bytes()[:5000])
    bd.load_analysis(study).run(out, seed=1, overwrite=True)
    assert json.loads((out / "summary.json").read_text())["seed"] == 1
    assert not kept.exists()


STOPPED = """
import os, sys
import bayesdemog as bd
from bayesdemog.analysis.kinds._capture import CaptureAnalysis
CaptureAnalysis.outputs = lambda *_: os.kill(os.getpid(), int(sys.argv[2]))
bd.run_analyses([sys.argv[1]], "out", jobs=1)
"""


@pytest.mark.slow
@pytest.mark.usefixtures("study")
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_the_fit_of_a_set_outlives_a_signal(write, tmp_path, number):
    path = write("set.toml", ANALYSIS.replace('"sex"', '["sex", "1"]'))
    command = [sys.executable, "-c", STOPPED, str(path), str(int(number))]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == -number
    (kept,) = tmp_path.glob("out/set/models/*/kept_fit_*.nc")
    assert bd.load_fit(kept).method == "ml"
    assert done.stderr.count(kept.name) == (number == signal.SIGTERM)


@pytest.mark.slow
def test_a_cluster_sends_its_fit_back_before_the_checks(study, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    options = {"processes": False, "n_workers": 1, "dashboard_address": None}
    with distributed.Client(**options) as client:
        with monkeypatch.context() as patch:
            patch.setattr(CaptureAnalysis, "outputs", raising(bd.BayesdemogError("No.")))
            done = bd.run_analyses([study], tmp_path / "out", scheduler=client)
        assert "The fit is kept in" in done["errors"].iloc[0][0]
        forbid_fitting(monkeypatch)
        done = bd.run_analyses([study], tmp_path / "out", scheduler=client)
    assert list(done["status"]) == ["finished"]
    assert not list(tmp_path.rglob("kept_fit_*"))
