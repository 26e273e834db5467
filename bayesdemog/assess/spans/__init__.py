"""Survival over a span of time, such as a nest's from laying to hatching. It is in `_survival`."""

from bayesdemog.assess.spans._survival import Span, check_span, span_table, survival_over

__all__ = ["Span", "check_span", "span_table", "survival_over"]
