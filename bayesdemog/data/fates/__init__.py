"""Data that tell of deaths: recoveries, known fates and nests; and m-arrays.

Read in this order: `_kinds`.
"""

from bayesdemog.data.fates._kinds import (
    AT_RISK,
    DEATH_CODE,
    KINDS_WITH_DEATHS,
    KNOWN_FATE,
    LIVE_SURVEY,
    M_ARRAY,
    NEST,
    RECOVERIES,
    deaths,
    intervals_at_risk,
    live_releases,
)

__all__ = [
    "AT_RISK",
    "DEATH_CODE",
    "KINDS_WITH_DEATHS",
    "KNOWN_FATE",
    "LIVE_SURVEY",
    "M_ARRAY",
    "NEST",
    "RECOVERIES",
    "deaths",
    "intervals_at_risk",
    "live_releases",
]
