"""PyMC's names for two arguments of `sample`, which its users type from habit."""

from typing import TypeVar

from bayesdemog.base import BayesdemogError

_Value = TypeVar("_Value")


def seed_and_progress(
    seed: int | None,
    progress: bool | None = None,
    *,
    random_seed: int | None = None,
    progressbar: bool | None = None,
) -> tuple[int | None, bool]:
    """Give the seed, and whether to show progress, under whichever name each was stated.

    None stands for an argument that was left out. Progress is shown unless it is turned off.
    """
    seed = _either("seed", seed, "random_seed", random_seed)
    progress = _either("progress", progress, "progressbar", progressbar)
    return seed, progress is None or bool(progress)


def _either(
    name: str, value: _Value | None, pymc_name: str, pymc_value: _Value | None
) -> _Value | None:
    if value is None:
        return pymc_value
    if pymc_value is not None and pymc_value != value:
        raise BayesdemogError(
            f"{name}={value!r} and {pymc_name}={pymc_value!r} disagree. They are two names for "
            "one argument, so give only one."
        )
    return value
