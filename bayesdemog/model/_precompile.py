"""After installing, compile the kernels on two cores.

numba compiles one function at a time, so a second process takes the likelihood and the checks,
while this one takes the planner and the priors. They meet in numba's cache. Nothing waits for
the other process: whatever it has not finished is compiled here when it is needed.
"""

import atexit
import os
import subprocess
import sys
from contextlib import suppress
from functools import cache

from bayesdemog.base import usable_cores
from bayesdemog.hmm.kernel import is_compiled

_UNDER_WAY = "BAYESDEMOG_COMPILING"  # so that neither it nor any worker starts another
_WORK = """
import gc, sys
gc.disable()
sys.path[:] = sys.argv[1:]
from bayesdemog.hmm.kernel import likelihood_address
likelihood_address()
import pandas, bayesdemog
birds = bayesdemog.read_histories(pandas.DataFrame({"ch": ["1011", "1100", "0110"]}))
bayesdemog.check_predictions(bayesdemog.Model("cjs", birds), draws=2)
"""


@cache
def compile_ahead() -> None:
    """Start that process, if there is a use and a core for it. It ends with this one."""
    if _UNDER_WAY in os.environ or usable_cores() < 2 or not sys.executable or is_compiled():
        return
    os.environ[_UNDER_WAY] = "1"
    command = [sys.executable, "-P", "-c", _WORK, *sys.path]
    silent = subprocess.DEVNULL
    with suppress(OSError):
        child = subprocess.Popen(command, stdin=silent, stdout=silent, stderr=silent)
        atexit.register(child.wait)
        atexit.register(child.kill)
