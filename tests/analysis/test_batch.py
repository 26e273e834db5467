"""Many jobs: the same numbers wherever they run, and nothing lost whatever stops them."""

import contextlib
import json
import os
import resource
import shutil
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import psutil
import pytest
from studies import ANALYSIS, BY_NUTS, ENERGETICS, PLANNED, listing, numbers_in, stamps, summary_of

import bayesdemog as bd
from bayesdemog.analysis.runner import _analysis_kind, _folder
from bayesdemog.base import _workers, whole_file
from bayesdemog.base._workers import Failure, Workers

COMMAND = [sys.executable, "-m", "bayesdemog", "run"]
WRITTEN = ("fit.nc", "rates.csv", "coefficients.csv", "report.html")


@pytest.fixture
def files(study, write):
    """Jobs of several kinds. None states a seed."""
    texts = {
        "nuts": BY_NUTS,
        "set": BY_NUTS.replace('"sex"', '["sex", "1"]'),
        "planned": PLANNED,
        "energetics": ENERGETICS,
    }
    return [study.name, *(write(f"{name}.toml", text).name for name, text in texts.items())]


@pytest.fixture
def expected(cli, files, tmp_path):
    assert cli("run", *files, "--out", "serial", "--jobs", 1)[0] == 0
    return numbers_in(tmp_path / "serial")


def until(holds, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := holds()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def test_finished_jobs_are_skipped_until_something_changes(
    cli, study, write, tmp_path, monkeypatch
):
    other = write("other.toml", ANALYSIS.replace('"rain"\n', '"1"\n'))

    def statuses(**options):
        return list(bd.run_analyses([study, other], "out", jobs=1, **options)["status"])

    assert statuses() == ["finished"] * 2
    before = stamps(tmp_path / "out")
    status, out, _ = cli("run", other, study, "--out", "out", "--overwrite")
    assert (status, out.splitlines()[-1]) == (0, "2 skipped")
    assert stamps(tmp_path / "out") == before

    (tmp_path / "out/study/fit.nc").write_bytes(b"damaged")
    assert statuses() == ["finished", "skipped"]
    other.write_text(ANALYSIS.replace('"rain"\n', '"time"\n').replace('"sex"', '"1"'))
    assert statuses() == ["skipped", "failed"]
    assert statuses(overwrite=True) == ["skipped", "finished"]
    monkeypatch.setattr(_analysis_kind, "__version__", "99")
    assert statuses() == ["finished"] * 2


@pytest.mark.slow
def test_a_seed_follows_from_the_job_alone(cli, study, write, tmp_path):
    a, b = write("a.toml", BY_NUTS), write("b.toml", BY_NUTS.replace('"sex"', '"1"'))
    cli("run", a, b, "--out", "both", "--jobs", 1)
    cli("run", b, "--out", "alone")
    assert numbers_in(tmp_path / "both/b") == numbers_in(tmp_path / "alone")
    assert summary_of(tmp_path / "both/a")["seed"] != summary_of(tmp_path / "both/b")["seed"]


def test_failures_stop_no_other_job_and_show_in_the_status(
    cli, study, write, tmp_path, monkeypatch
):
    unreadable = write("unreadable.toml", ANALYSIS + "oops = '1'")
    unfit = write("unfit.toml", ANALYSIS.replace('"sex"', '"rw(time)"'))
    status, out, err = cli("run", unreadable, unfit, study, "--out", "all", "--jobs", 2)
    assert (status, out.splitlines()[-1]) == (2, "2 failed, 1 finished")
    assert ["unreadable" in err, "unfit" in err, "Traceback" in err] == [True, True, False]
    assert [path.name for path in (tmp_path / "all").iterdir()] == ["study"]

    monkeypatch.setattr(bd.Model, "maximize", lambda *_, **__: 1 / 0)
    status, _, err = cli("run", study, "--out", "faulty")
    assert (status, "ZeroDivisionError" in err) == (1, True)


def die_until(flag, times):
    with flag.open("a") as file:
        file.write("x")
    if len(flag.read_text()) <= times:
        os.kill(os.getpid(), signal.SIGKILL)
    return times


def test_a_task_whose_process_dies_gets_one_more_try_and_takes_no_other_along(tmp_path):
    tasks = [partial(die_until, tmp_path / str(times), times) for times in (2, 1, 0)]
    results = dict(Workers(jobs=2).run(tasks))
    assert [results[1], results[2], "killed twice" in results[0].message] == [1, 0, True]
    assert (tmp_path / "0").read_text() == "x"


def test_a_worker_of_another_release_is_refused():
    assert "Install 99" in _workers._work(int, "99").message
    assert not isinstance(_workers._work(int, bd.__version__), Failure)


@pytest.mark.slow
def test_a_run_on_local_processes_ends_quietly(cli, files):
    done = subprocess.run([*COMMAND, files[0], files[4], "--jobs", "2"], capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")


@pytest.mark.slow
def test_a_killed_worker_and_a_killed_run_lose_nothing(cli, files, expected, tmp_path):
    out = tmp_path / "out"
    arguments = [*files, "--out", "out", "--jobs", "2"]
    with subprocess.Popen([*COMMAND, *arguments], stdout=subprocess.DEVNULL) as run:

        def workers():
            children = psutil.Process(run.pid).children()
            with contextlib.suppress(psutil.Error):
                return [x for x in children if "popen_loky" in " ".join(x.cmdline())]

        until(workers)[0].kill()
        until(lambda: list(out.glob("planned/replicates/*/*.json")))
        orphans = workers()
        run.kill()
    assert orphans
    until(lambda: not any(x.is_running() and x.status() != "zombie" for x in orphans))

    kept = {x: stamp for x, stamp in stamps(out).items() if "partial" not in str(x)}
    assert cli("run", *arguments)[0] == 0
    assert kept.items() <= stamps(out).items()
    assert numbers_in(out) == expected


class Killed(BaseException):
    pass


@pytest.mark.parametrize("before", ["nothing", "an empty folder", "other results"])
def test_a_run_can_stop_between_any_two_writes(study, write, tmp_path, monkeypatch, before):
    from bayesdemog.analysis.runner._folder import write_results

    job, out = _analysis_kind.Job(), tmp_path / "out"
    old = bd.load_analysis(write("old.toml", ANALYSIS.replace('"sex"', '"1"')))._work.produce(job)
    new = bd.load_analysis(study)._work.produce(job)
    for limit in range(100):
        shutil.rmtree(out, ignore_errors=True)
        if before != "nothing":
            out.mkdir()
        if before == "other results":
            write_results(out, old, False)
        left = [limit]

        def counted(*arguments, act, left=left, **options):
            left[0] -= 1
            if left[0] < 0:
                raise Killed
            return act(*arguments, **options)

        with monkeypatch.context() as patch, contextlib.suppress(Killed):
            for name in ("rename", "replace", "unlink", "fsync"):
                patch.setattr(os, name, partial(counted, act=getattr(os, name)))
            patch.setattr(shutil, "rmtree", lambda *_, **__: None)
            write_results(out, new, before == "other results")
        visible = {x.name: x.read_bytes() for x in out.glob("[!.]*")}
        is_whole = visible.pop("summary.json", False)
        assert any(
            visible == x.files if is_whole else visible.items() <= x.files.items()
            for x in (old, new)
        )
        write_results(out, new, before == "other results")
        assert listing(out) == sorted([*new.files, "summary.json"])
        assert not list(tmp_path.glob(".*"))
        if left[0] >= 0:
            break
    assert 5 < limit < 99


def finished_as(job):
    heading = {"name": job, "version": bd.__version__, "fingerprint": job}
    return _folder.finish(heading, _folder.Outputs({}, dict.fromkeys(WRITTEN, job * 2000), ""))


@pytest.mark.parametrize("jobs", ["ABC", "AAA"])
@pytest.mark.parametrize("exists", [True, False])
def test_runs_that_finish_together_leave_one_whole_result(tmp_path, jobs, exists):
    def run(folder, barrier, job):
        finished = finished_as(job)
        barrier.wait()
        try:
            _folder.write_results(folder, finished, False)
        except bd.BayesdemogError as error:
            return str(error)
        return job

    for folder in (tmp_path / str(k) for k in range(15)):
        if exists:
            folder.mkdir()
        with ThreadPoolExecutor(3) as pool:
            ends = list(pool.map(partial(run, folder, threading.Barrier(3)), jobs))
        winner = _folder.current_summary(folder, {})["fingerprint"]
        for job, end in zip(jobs, ends, strict=True):
            assert end == job if job == winner else "from other data" in end
        assert listing(folder) == sorted([*WRITTEN, "summary.json"])


def test_a_file_that_appears_during_a_write_is_not_overwritten(tmp_path):
    path = tmp_path / "fit.nc"
    with pytest.raises(bd.BayesdemogError, match="exists"), whole_file(path, False) as temporary:
        temporary.write_text("second")
        path.write_text("first")
    assert (path.read_text(), listing(tmp_path)) == ("first", ["fit.nc"])


def test_a_damaged_summary_is_made_again_or_named(cli, study, tmp_path):
    summary = tmp_path / "out/summary.json"
    cli("run", study, "--out", "out")
    whole = summary.read_text("utf-8")
    for damage in (partial(summary.write_text, whole[:30]), summary.unlink):
        damage()
        assert cli("run", study, "--out", "out")[0] == 0
        assert summary_of(summary.parent)["aic"] == json.loads(whole)["aic"]
    summary.write_text("[1]")
    status, _, err = cli("run", study, "--out", "out", "--seed", 5)
    assert (status, "summary.json is missing or damaged" in " ".join(err.split())) == (2, True)


def run_with_little_room(*arguments, **options):
    """No file can grow past 10 kB, which fails its writes as a full disk does."""
    limit = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (10_000, 10_000))
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, preexec_fn=limit, capture_output=True, text=True, **options)


@pytest.mark.slow
def test_a_full_disk_keeps_the_earlier_results(cli, study, tmp_path):
    cli("run", study, "--out", "out")
    before = stamps(tmp_path)
    done = run_with_little_room(study, "--out", "out", "--seed", 2, "--overwrite")
    assert (done.returncode, "free some space" in done.stderr) == (2, True)
    assert stamps(tmp_path) == before


@pytest.mark.slow
def test_a_cold_cache_survives_a_full_disk_and_two_runs_at_once(files, expected, tmp_path):
    cold = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    done = run_with_little_room(files[0], "--out", "a", env=cold)
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)
    commands = [[*COMMAND, *order, "--out", "a", "--jobs", "1"] for order in (files, files[::-1])]
    runs = [subprocess.Popen(x, env=cold, stdout=subprocess.DEVNULL) for x in commands]
    assert [run.wait() for run in runs] == [0, 0]
    subprocess.run([*COMMAND, *files, "--out", "b"], env=cold, check=True, capture_output=True)
    assert numbers_in(tmp_path / "a") == numbers_in(tmp_path / "b") == expected


@pytest.fixture
def cluster(tmp_path_factory):
    """A scheduler and two workers on loopback, in a folder that has none of the files."""
    folder = tmp_path_factory.mktemp("cluster")
    dask = [sys.executable, "-m", "dask"]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    start = partial(subprocess.Popen, cwd=folder, stderr=subprocess.DEVNULL)
    processes = [start([*dask, "scheduler", *local, "--port", "0", "--scheduler-file", "at.json"])]

    def address():
        with contextlib.suppress(OSError, ValueError):
            return json.loads((folder / "at.json").read_text())["address"]

    try:
        worker = [*dask, "worker", until(address), *local, "--no-nanny", "--nthreads", "1"]
        processes += [start(worker) for _ in range(2)]
        yield address(), processes[1:], folder
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_numbers_though_a_worker_dies(
    cli, files, cluster, expected, tmp_path
):
    from distributed import Client

    address, workers, elsewhere = cluster
    with Client(address) as client:
        client.wait_for_workers(2)
        command = [*COMMAND, *files, "--out", "out", "--scheduler", address]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as run:
            until(lambda: all(client.processing().values()))
            workers[0].kill()
        assert run.returncode == 0
        assert numbers_in(tmp_path / "out") == expected
        assert listing(elsewhere) == ["at.json"]

        assert set(bd.run_analyses(files[:2], "again", scheduler=client)["status"]) == {"finished"}
        assert numbers_in(tmp_path / "again").items() <= expected.items()
        seals = bd.Energetics({"capacity": 150, "founders": 100})
        options = {"years": 6, "burn_in": 1, "replicates": 2, "seed": 1, "progress": False}
        there, here = (
            seals.sweep({"food": [0.8, 0.9]}, **options, **where)
            for where in ({"scheduler": client}, {"jobs": 1})
        )
        assert there.identical(here)


def test_a_scheduler_that_is_not_there_is_one_message(cli, study):
    import socket

    import dask

    with socket.socket() as closed, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        status, _, err = cli("run", study, "--scheduler", address)
        assert (status, "No Dask scheduler answers" in err) == (2, True)
        assert "Drop jobs or" in cli("run", study, "--scheduler", address, "--jobs", 2)[2]
