"""Capture histories: the public object, the arrays behind it, and parts of them.

Read in this order: `_kinds`, `_records`, `_shares`, `_histories`, `_select`, `_checks`,
`_describe`, `_patterns`.
"""

from bayesdemog.data.histories._checks import (
    ALL_SURVEYED,
    BY_AGE,
    OWN_COVARIATES,
    checks,
    doubts,
    headline_notes,
    mixed_levels,
    open_questions,
    remarks,
)
from bayesdemog.data.histories._describe import describe, facts_by_name
from bayesdemog.data.histories._histories import Histories, as_read, records_of
from bayesdemog.data.histories._kinds import (
    AT_RISK,
    DEATH_CODE,
    KIND_TITLES,
    KINDS_WITH_DEATHS,
    KNOWN_FATE,
    LIVE,
    LIVE_DEAD,
    LIVE_SURVEY,
    M_ARRAY,
    NEST,
    RECOVERIES,
    SHARE_AT_RISK,
    SHARE_SURVIVED,
)
from bayesdemog.data.histories._patterns import (
    MOST_PERIODS,
    SECONDARIES,
    numbered,
    pattern_bits,
    pattern_name,
)
from bayesdemog.data.histories._records import (
    NO_SURVEY,
    NO_SURVEY_CODE,
    NOT_SEEN_CODE,
    Records,
    Varying,
    count_m_array,
    m_array_of,
)
from bayesdemog.data.histories._select import Selection
from bayesdemog.data.histories._shares import (
    Shares,
    shares_of,
    time_lived,
    with_shares,
    with_shares_of_follow_up,
    without_dates_of_death,
)

__all__ = [
    "ALL_SURVEYED",
    "AT_RISK",
    "BY_AGE",
    "DEATH_CODE",
    "KINDS_WITH_DEATHS",
    "KIND_TITLES",
    "KNOWN_FATE",
    "LIVE",
    "LIVE_DEAD",
    "LIVE_SURVEY",
    "MOST_PERIODS",
    "M_ARRAY",
    "NEST",
    "NOT_SEEN_CODE",
    "NO_SURVEY",
    "NO_SURVEY_CODE",
    "OWN_COVARIATES",
    "RECOVERIES",
    "SECONDARIES",
    "SHARE_AT_RISK",
    "SHARE_SURVIVED",
    "Histories",
    "Records",
    "Selection",
    "Shares",
    "Varying",
    "as_read",
    "checks",
    "count_m_array",
    "describe",
    "doubts",
    "facts_by_name",
    "headline_notes",
    "m_array_of",
    "mixed_levels",
    "numbered",
    "open_questions",
    "pattern_bits",
    "pattern_name",
    "records_of",
    "remarks",
    "shares_of",
    "time_lived",
    "with_shares",
    "with_shares_of_follow_up",
    "without_dates_of_death",
]
