"""Read capture histories from any of the formats that they are kept in."""

from dataclasses import replace
from functools import partial
from typing import Any

from bayesdemog.base import BayesdemogError, validate
from bayesdemog.data.formats._codes import check_events, final_event_doubts
from bayesdemog.data.formats._columns import make_records, with_age_unit_checked
from bayesdemog.data.formats._events import looks_like_header, pop_events
from bayesdemog.data.formats._mark import kind_of, read_headed, read_inp
from bayesdemog.data.formats._options import HistoryOptions
from bayesdemog.data.formats._secondaries import count_secondaries
from bayesdemog.data.formats._spacing import unit_of, with_spacing
from bayesdemog.data.formats._write import saved_options
from bayesdemog.data.histories import Records
from bayesdemog.data.tables import (
    Grid,
    Source,
    Table,
    Text,
    as_table,
    one_pass,
    open_source,
    source_name,
    stop_if_asked,
    tidy,
)


def read_live(source: Source, options: dict[str, Any]) -> Records:
    """Read a column for each occasion, or a file of `write_histories`; see `read_histories`."""
    name = source_name(source)
    with one_pass(name):
        settings = validate(HistoryOptions, options)
        opened = open_source(source, settings)
        saved, nature = saved_options(opened) if isinstance(opened, Text) else ({}, {})
        if isinstance(opened, Text) and nature:
            if settings.start is not None:
                saved.pop("occasions", None)
            settings = validate(HistoryOptions, saved | options)
            opened = replace(opened, skip=1)
        kind = kind_of(opened) if isinstance(opened, Text) else None
        table, settings = _read_table(opened, kind, settings)
        if settings.covariates is not None and kind != "inp" and table.has_header:
            raise BayesdemogError(
                "covariates names columns that have no header, and these have one. Remove the "
                "option."
            )
        written = pop_events(table, settings)
        written.is_own |= bool(nature)
        check_events(written, settings.recode, table.notes)
        stop_if_asked()  # which cells are sightings decides all that follows
        if written.labels and not written.is_own:
            settings = with_spacing(written.labels, settings, table.notes)
        records = make_records(written, table, settings, name)
    if written.is_own:
        return replace(records, **nature)
    if written.labels:
        counts, _ = count_secondaries(settings, len(written.labels))
        records = replace(records, time_unit=unit_of(written.labels, records.intervals, counts))
        records = with_age_unit_checked(records, table)
    return replace(records, notes=(*records.notes, *final_event_doubts(records, settings.recode)))


def _read_table(
    opened: Table | Grid | Text, kind: str | None, settings: HistoryOptions
) -> tuple[Table, HistoryOptions]:
    """Give the table in a file of this kind, and the options with the roles that it settles."""
    if isinstance(opened, Text) and kind == "inp":
        table = tidy(read_inp(opened, settings), settings)
        return table, _with_roles(settings, table, "ch", ("id", "frequency"))
    if isinstance(opened, Text) and kind == "headed":
        table, history = read_headed(opened, settings)
        table = tidy(table, settings)
        return table, _with_roles(settings, table, history, ("frequency", "lost"))
    if settings.groups:
        raise BayesdemogError(
            "groups names the frequency columns of an .inp or headed file. In a table, "
            "any column can be a group as it is, so remove the option."
        )
    is_header = partial(looks_like_header, options=settings)
    return as_table(opened, settings, is_header, settings.header), settings


def _with_roles(
    settings: HistoryOptions, table: Table, history: str | list[str], roles: tuple[str, ...]
) -> HistoryOptions:
    """State the roles that the format itself gives, as they are no inference."""
    columns = {role: "freq" if role == "frequency" else role for role in roles}
    stated = {k: x for k, x in columns.items() if getattr(settings, k) is None and x in table.names}
    return settings.model_copy(update={"history": history, **stated})
