"""Data that tell of deaths: recoveries, known fates and nests; and m-arrays.

Read in this order: `_deaths`, `_names`, `_options`, `_assemble`, `_spells`, `_mark_files`,
`_pairs`, `_m_arrays`, `_dated`, `_recoveries`, `_known_fates`, `_nests`, `_recognise`.
"""

from bayesdemog.data.fates._deaths import deaths, intervals_at_risk, live_releases, with_flags
from bayesdemog.data.fates._known_fates import read_known_fates
from bayesdemog.data.fates._m_arrays import ArrayOptions, read_m_array
from bayesdemog.data.fates._mark_files import as_recoveries, read_summary
from bayesdemog.data.fates._names import spelt_as_in
from bayesdemog.data.fates._nests import read_nests
from bayesdemog.data.fates._options import (
    FateOptions,
    KnownFateOptions,
    NestOptions,
    RecoveryOptions,
    format_named,
)
from bayesdemog.data.fates._pairs import read_pairs
from bayesdemog.data.fates._recognise import SUMMARY, layout_by_headings, recognise, top_rows
from bayesdemog.data.fates._recoveries import read_recoveries
from bayesdemog.data.histories import (
    AT_RISK,
    DEATH_CODE,
    KINDS_WITH_DEATHS,
    KNOWN_FATE,
    LIVE_DEAD,
    LIVE_SURVEY,
    M_ARRAY,
    NEST,
    RECOVERIES,
)

__all__ = [
    "AT_RISK",
    "DEATH_CODE",
    "KINDS_WITH_DEATHS",
    "KNOWN_FATE",
    "LIVE_DEAD",
    "LIVE_SURVEY",
    "M_ARRAY",
    "NEST",
    "RECOVERIES",
    "SUMMARY",
    "ArrayOptions",
    "FateOptions",
    "KnownFateOptions",
    "NestOptions",
    "RecoveryOptions",
    "as_recoveries",
    "deaths",
    "format_named",
    "intervals_at_risk",
    "layout_by_headings",
    "live_releases",
    "read_known_fates",
    "read_m_array",
    "read_nests",
    "read_pairs",
    "read_recoveries",
    "read_summary",
    "recognise",
    "spelt_as_in",
    "top_rows",
    "with_flags",
]
