"""Histories from tables with a row for each sighting.

Read in this order: `_options`, `_dated`, `_times`, `_calendars`, `_seasons`, `_status`,
`_study_period`, `_secondary`, `_periods`, `_haul_out`, `_daily`.
"""

from bayesdemog.data.sightings._daily import read_daily_sightings
from bayesdemog.data.sightings._options import DailyOptions, SightingOptions
from bayesdemog.data.sightings._seasons import read_sightings

__all__ = [
    "DailyOptions",
    "SightingOptions",
    "read_daily_sightings",
    "read_sightings",
]
