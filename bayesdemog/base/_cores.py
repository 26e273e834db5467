"""How many processors this process may use."""

import os


def usable_cores() -> int:
    """Count them; under a cluster's scheduler they are fewer than the machine has."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
