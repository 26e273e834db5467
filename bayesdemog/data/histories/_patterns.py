"""Event codes that name the capture periods in which an animal was seen."""

from collections.abc import Sequence

MOST_PERIODS = 60

# The time-varying covariate that counts each primary occasion's secondary ones.
SECONDARIES = "secondaries"


def numbered(n: int) -> list[str]:
    """Name secondary occasions."""
    return [str(k + 1) for k in range(n)]


def pattern_name(bits: int, names: Sequence[str]) -> str:
    """Name a set of periods, as "MU", or as "early+late" if their names are longer."""
    return _joint(names).join(name for k, name in enumerate(names) if bits >> k & 1)


def pattern_bits(code: str, names: Sequence[str]) -> int | None:
    """Undo `pattern_name`; give None for a code that it would not write."""
    parts = code.split("+") if _joint(names) else list(code)
    bits = sum(1 << k for k, name in enumerate(names) if name in parts)
    return bits if pattern_name(bits, names) == code else None


def _joint(names: Sequence[str]) -> str:
    return "" if all(len(name) == 1 for name in names) else "+"
