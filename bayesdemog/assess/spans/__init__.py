"""Survival over a span of time, such as a nest's from laying to hatching. It is in `_survival`."""

from bayesdemog.assess.spans._survival import Span, span_table

__all__ = ["Span", "span_table"]
