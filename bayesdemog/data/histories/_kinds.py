"""The kinds of data.

All are ordinary histories. A death is an event on the occasion that ends its interval. What the
events cannot show is in a covariate of 0 and 1 that varies in time, which a family reads.
"""

LIVE = "live"
LIVE_DEAD = "live-dead"
RECOVERIES = "recoveries"
KNOWN_FATE = "known-fate"
NEST = "nest"
M_ARRAY = "m-array"
KINDS_WITH_DEATHS = (LIVE_DEAD, RECOVERIES, KNOWN_FATE, NEST)
KIND_TITLES = {
    LIVE: "live encounters",
    LIVE_DEAD: "live and dead encounters",
    RECOVERIES: "dead recoveries",
    KNOWN_FATE: "known fates",
    NEST: "nests",
    M_ARRAY: "m-array of live recaptures",
}

DEATH_CODE = "dead"

LIVE_SURVEY = "live_survey"  # 0 where only the dead could be met
AT_RISK = "at_risk"  # 0 where a death in the next interval would have gone unrecorded

# Where dates fall between the occasions, these take the place of AT_RISK; see `_shares`.
SHARE_AT_RISK = "share_at_risk"
SHARE_SURVIVED = "share_survived"
