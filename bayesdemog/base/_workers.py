"""Run independent tasks here, on local processes, or on a Dask cluster."""

import atexit
import os
import signal
import sys
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import Field

from bayesdemog._version import __version__
from bayesdemog.base._errors import BayesdemogError, explained
from bayesdemog.base._settings import Settings, Whole

_CELLS_AT_ONCE = 200_000
_MOST_THREADS = 8
T = TypeVar("T")
Task = Callable[[], T]

_IDLE_SECONDS = 60
_idle: list[Any] = []  # local workers, kept because one takes seconds to import the libraries
atexit.register(_idle.clear)  # any later, loky prints a traceback as it lets them go


@dataclass(frozen=True)
class Failure:
    """Why a task gave no result, and whether the remedy lies with the user."""

    message: str
    is_mistake: bool


def attempt(task: Task[T]) -> T | Failure:
    """Run a task, so that whatever goes wrong stops no other."""
    try:
        return task()
    except (BayesdemogError, OSError) as error:
        return Failure(explained(error), True)
    except MemoryError:
        return Failure("It ran out of memory. Run fewer jobs at once.", True)
    except Exception:
        return Failure(f"This is a fault in bayesdemog.\n{traceback.format_exc()}", False)


def _work(task: Task[T], version: str) -> T | Failure:
    from threadpoolctl import threadpool_limits

    if version != __version__:
        remedy = f"Install {version} there."
        return Failure(f"A worker has bayesdemog {__version__}. {remedy}", True)
    # Threads of linear algebra would fight over the cores, and change the last digits.
    with threadpool_limits(1):
        return attempt(task)


def _follow(parent: int) -> None:
    """Leave interrupts to the parent, and end if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


class Workers(Settings):
    """Where tasks run: on `jobs` local processes, or through a Dask client or address."""

    jobs: Annotated[Whole, Field(ge=1, le=1024)] | None = None
    scheduler: Any = None

    def cores_each(self, n_tasks: int) -> int:
        """Give the cores that each of so many tasks may use."""
        if self.scheduler is not None:
            return 1
        return max(usable_cores() // min(self.jobs or usable_cores(), max(n_tasks, 1)), 1)

    def stay_here(self, n_tasks: int) -> bool:
        """Say whether so many tasks would run in this process."""
        at_once = min(self.jobs or usable_cores(), n_tasks)
        return at_once == 0 or (at_once == 1 and self.scheduler is None)

    def run(
        self, tasks: Sequence[Task[T]], shown_as: str = ""
    ) -> Iterator[tuple[int, T | Failure]]:
        """Give each task's place and result as it ends; `shown_as` labels a progress bar."""
        if self.jobs is not None and self.scheduler is not None:
            raise BayesdemogError("A cluster's size is set by its workers. Drop jobs or scheduler.")
        if self.stay_here(len(tasks)):
            ended: Any = ((k, _work(task, __version__)) for k, task in enumerate(tasks))
        elif self.scheduler is None:
            ended = _on_processes(tasks, self.jobs or usable_cores())
        else:
            ended = _on_cluster(tasks, self.scheduler)
        with closing(ended):
            if shown_as and len(tasks) > 1:
                from rich.console import Console
                from rich.progress import track

                yield from track(ended, shown_as, len(tasks), console=Console(stderr=True))
            else:
                yield from ended


def _on_processes(tasks: Sequence[Task[T]], size: int) -> Iterator[tuple[int, T | Failure]]:
    """Each worker is a pool of its own, so that its death takes no other task with it."""
    # Unlike the standard library's, loky's workers do not run the user's script again.
    from loky import BrokenProcessPool, ProcessPoolExecutor

    waiting = deque(range(len(tasks)))
    retried = set()
    running: dict[Any, tuple[int, Any]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < size:
                pool = _idle.pop() if _idle else None
                pool = pool or ProcessPoolExecutor(
                    1, timeout=_IDLE_SECONDS, initializer=_follow, initargs=(os.getpid(),)
                )
                try:
                    future = pool.submit(_work, tasks[waiting[0]], __version__)
                except BrokenProcessPool:  # it was killed while idle
                    continue
                running[future] = waiting.popleft(), pool
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                k, pool = running.pop(future)
                if not isinstance(future.exception(), BrokenProcessPool):
                    _idle.append(pool)
                    yield k, attempt(future.result)
                elif k in retried:
                    remedy = "If memory ran out, run fewer jobs at once."
                    yield k, Failure(f"Its process was killed twice. {remedy}", False)
                else:
                    retried.add(k)
                    waiting.append(k)
    finally:
        for _, pool in running.values():
            pool.shutdown(kill_workers=True)


def _on_cluster(tasks: Sequence[Task[T]], scheduler: Any) -> Iterator[tuple[int, T | Failure]]:
    """Tasks carry their data and return their results, so workers need no shared disk."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise BayesdemogError(
            'A scheduler needs Dask. In your clone, run: pip install ".[dask]"'
        ) from None
    with ExitStack() as stack:
        client = scheduler
        if not isinstance(scheduler, Client):
            try:
                client = stack.enter_context(Client(scheduler, set_as_default=False))
            except (OSError, ValueError, TypeError, RuntimeError) as error:
                raise BayesdemogError(
                    f"No Dask scheduler answers at {scheduler}: {error}. Give the address that "
                    "`dask scheduler` printed, or a Client."
                ) from None
        if not client.nthreads():
            print("The cluster has no workers yet; waiting for some.", file=sys.stderr)
        places = {client.submit(_work, x, __version__, pure=False): k for k, x in enumerate(tasks)}
        stack.callback(lambda: client.cancel(list(places)) if client.status == "running" else None)
        for future in as_completed(list(places), loop=client.loop):
            try:
                result = future.result()
            except Exception as error:
                result = Failure(f"The cluster could not run it: {error!r}. See its logs.", False)
            yield places.pop(future), result
            future.release()


def usable_cores() -> int:
    """Count the cores that this process may use, which a cluster's scheduler may limit."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def by_rows(function: Callable[[Any], Any], table: Any) -> Any:
    """Apply NumPy's arithmetic to a few rows at a time, so they fit the cache, on all cores."""
    size = max(_CELLS_AT_ONCE * len(table) // max(table.size, 1), 1)

    def some(low: int) -> Any:
        with np.errstate(all="ignore"):
            return function(np.ascontiguousarray(table[low : low + size], float))

    return np.concatenate(in_threads(some, range(0, max(len(table), 1), size)))


def in_threads(function: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
    """Map a function that spends its time in NumPy or in kernels, which free the interpreter."""
    if len(items) == 1:
        return [function(items[0])]
    with ThreadPoolExecutor(min(usable_cores(), _MOST_THREADS)) as pool:
        return list(pool.map(function, items))
