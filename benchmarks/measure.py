"""Clocks that the benchmarks share."""

import os
import platform
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path

import numpy as np

HERE = Path(__file__).parents[1]


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def stopwatch(work: Callable[[], object]) -> Callable[[], float]:
    """Give a function that times one call, over a fifth of a second or more."""
    work()
    timer = timeit.Timer(work)
    number, _ = timer.autorange()
    return lambda: timer.timeit(number) / number


def in_turn(clocks: dict[str, Callable[[], float]], rounds: int) -> dict[str, float]:
    """Give the medians. Taking turns lets a change in the machine's load hit all alike."""
    times = [[clock() for clock in clocks.values()] for _ in range(rounds)]
    return dict(zip(clocks, np.median(times, axis=0).tolist(), strict=True))


def process(*arguments: object, **variables: str) -> tuple[float, float, str]:
    """Run Python anew; give its seconds, its peak megabytes and what it printed."""
    began, command = time.perf_counter(), [sys.executable, *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(command, env=os.environ | variables, **pipes) as child:
        printed = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise RuntimeError(printed)
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return time.perf_counter() - began, megabytes, printed


def describe(*libraries: str) -> None:
    versions = ", ".join(f"{name} {version(name)}" for name in libraries)
    print(f"Python {platform.python_version()}, {versions}; {os.cpu_count()} cores")


@contextmanager
def checkout(commit: str) -> Iterator[Path]:
    """Give a folder with an earlier commit. It may be named by its folder, to keep its caches."""
    with tempfile.TemporaryDirectory() as place:
        if Path(commit).is_dir():
            yield Path(commit).resolve()
            return
        files = subprocess.check_output(["git", "archive", commit], cwd=HERE)
        subprocess.run(["tar", "x", "-C", place], input=files, check=True)
        yield Path(place)
