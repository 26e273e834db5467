"""The releases that a result depends on."""

import platform
from functools import cache
from importlib.metadata import version

from bayesdemog._version import __version__

_LIBRARIES = (
    "pymc", "pytensor", "nutpie", "numba", "arviz", "numpy", "scipy", "pandas", "formulae",
)  # fmt: skip


@cache
def library_versions() -> dict[str, str]:
    """Give the versions of Python, bayesdemog and its libraries, without importing any."""
    versions = {"python": platform.python_version(), "bayesdemog": __version__}
    return versions | {name: version(name) for name in _LIBRARIES}
