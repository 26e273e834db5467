"""The readers' keyword arguments, as `help()`, editors and type checkers see them.

A reader takes `**options`, so that it knows which were given, and can explain an unknown one.
Its Settings class checks them. This folder only shows them.

Read in this order: `_signature`, `_typed_dicts`.
"""

from bayesdemog.data.keywords._signature import shows_options
from bayesdemog.data.keywords._typed_dicts import (
    ArrayKeywords,
    ClimateKeywords,
    DailyKeywords,
    HistoryKeywords,
    KnownFateKeywords,
    NestKeywords,
    RecoveryKeywords,
    SightingKeywords,
)

__all__ = [
    "ArrayKeywords",
    "ClimateKeywords",
    "DailyKeywords",
    "HistoryKeywords",
    "KnownFateKeywords",
    "NestKeywords",
    "RecoveryKeywords",
    "SightingKeywords",
    "shows_options",
]
