"""Give a file of histories to the reader of its kind."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Unpack

from pydantic import create_model

from bayesdemog.base import BayesdemogError, Settings, validate, within
from bayesdemog.data.fates import (
    SUMMARY,
    ArrayOptions,
    FateOptions,
    KnownFateOptions,
    NestOptions,
    RecoveryOptions,
    format_named,
    layout_by_headings,
    read_known_fates,
    read_m_array,
    read_nests,
    read_pairs,
    read_recoveries,
    read_summary,
    recognise,
    spelt_as_in,
)
from bayesdemog.data.formats import NO_HISTORIES, HistoryOptions, read_live
from bayesdemog.data.histories import Histories, as_read
from bayesdemog.data.keywords import HistoryKeywords, shows_options
from bayesdemog.data.sightings import (
    DailyOptions,
    SightingOptions,
    read_daily_sightings,
    read_sightings,
)
from bayesdemog.data.tables import Source, open_text, questions_of, source_name


@shows_options(FateOptions, others="table_options")
def read_histories(source: Source, **options: Unpack[HistoryKeywords]) -> Histories:
    """Read capture histories from a file or a data frame.

    The file may be a MARK ``.inp``, E-SURGE's headed format, or a table as CSV, TSV,
    spaced text, ``.xlsx``, ``.rds`` or ``.rda``. A table has one column of histories,
    such as ``ch``, or one column for each occasion. ``0`` is "not seen" and ``.`` is
    "no survey". Other columns become individual covariates, named in lower case.

    MARK's recovery matrices and nests name their own kind, and are read as such. So are
    the tables of `read_m_array`, `read_recoveries`, `read_known_fates` and `read_nests`,
    where their headers show it.

    Parameters
    ----------
    source : str, path or pandas.DataFrame
    format : {"live-dead", "known-fate"}, optional
        For MARK's pairs of "alive" and "found dead", which look like live histories.
        K pairs make K + 1 occasions, with K intervals; `n_occasions` counts columns.
        "live_dead", "known_fate" and "known-fates" are accepted too.
    start : int, float or str, optional
        The first occasion's label, such as 1981 or "1997/98". By default, the label
        in the file, or 1.
    occasions : list, optional
        All the labels, in place of `start`.
    intervals : list of float or float, optional
        The time from each occasion to the next; 1 by default. If they match dates or years
        in the headings, those give the histories' ``time_unit``.
    secondaries : list of int or int, optional
        For a robust design, the columns that each primary occasion has. MARK's zeros
        in `intervals` may stand in its place. The other options then count primary occasions.
    no_survey : list, optional
        The occasions on which nobody looked. An empty list says that all were surveyed.
    groups : dict, optional
        For ``.inp`` and headed files, the level of each frequency column, as in
        ``{"sex": ["male", "female"]}``.
    covariates : list of str, optional
        Names for the columns after the frequencies of an ``.inp``, or after the
        histories of a table with no header.
    history : str or list of str, optional
        The column of histories, the occasions' columns, or their common prefix.
    id, frequency, lost, censored : str or False, optional
        The columns with the animal's name, the number of animals (negative if lost
        on capture), whether it was lost on its last capture, and the last occasion
        on which it was followed. They are found by their usual names; False says
        that there is none.
    age : str or float, optional
        The age at marking, or the column that holds it; ``age_at_marking`` by default.
    varying : dict, optional
        The columns of each time-varying covariate, in the order of the occasions.
        Those named like ``mass_1981``, ``mass_1982`` are found without it.
    recode : dict, optional
        Event codes to replace, as in ``{"15": "0"}``. The key ``""`` is an empty cell.
    n_occasions : int, optional
        The number of occasions. It restores leading zeros that a spreadsheet removed.
    factors : dict, optional
        The levels of covariates, the reference first. Numbers listed here are labels.
    drop : list of str, optional
        ``["never_seen"]`` leaves out such animals, which are otherwise an error. In
        MARK's pairs and nests, ``["impossible"]`` leaves out the records that cannot be true.
    header : bool, optional
        Whether a table has a header, where that is in doubt.
    encoding, separator, decimal : str, optional
        A text file's encoding, field separator and decimal mark, if they cannot be told from it.
    sheet : str, optional
        The sheet of a workbook, or the table in an R file, if it has several.
    **table_options
        For a table that is read by `read_m_array`, `read_recoveries`, `read_known_fates` or
        `read_nests`, the options of that function.

    Returns
    -------
    Histories

    Raises
    ------
    BayesdemogError
        If the data are wrong or could be read in two ways. The message names the
        place, and the option that settles it.

    Warns
    -----
    BayesdemogWarning
        Of whatever looks suspicious and could change the estimates. It is in ``notes`` too.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"ch": ["101", "110"], "freq": [12, -1], "sex": ["f", "m"]})
    >>> birds = read_histories(table, start=1981)
    >>> birds.n_animals, birds.n_losses, list(birds.occasions)
    (13, 1, [1981, 1982, 1983])
    """
    return _read_by_kind(source, dict(options))


def _read_by_kind(source: Source, options: dict[str, Any]) -> Histories:
    """Choose the reader by the top of the file and by the options."""
    name = source_name(source)
    layout = recognise(source, options.get("sheet"), is_sure="format" in options)
    if layout == SUMMARY:
        with within(name):
            settings = validate(FateOptions, options)
            records = read_summary(open_text(Path(name), settings.encoding), settings, name)
        return as_read(records)

    pair_format = format_named(options.pop("format", None))
    if (pair_format, layout) in _SAME_KIND:
        return _TABLES[str(layout)][0](source, **options)
    if pair_format is not None:
        with within(name):
            settings = validate(FateOptions, options | {"format": pair_format})
        return as_read(read_pairs(source, settings))

    if options.keys() & {"total", "dead", "pooled"}:
        return read_m_array(source, **options)
    if layout is None or "history" in options:
        try:
            records = read_live(source, options)
        except BayesdemogError as error:
            if _finds_no_histories(error):
                layout = layout_by_headings(source, options.get("sheet"))
            else:
                layout = recognise(source, options.get("sheet"), is_sure=True)
            if layout not in _TABLES or "history" in options:
                raise
        else:
            return as_read(records)
    return _TABLES[layout][0](source, **options)


def _finds_no_histories(error: BayesdemogError) -> bool:
    return any(question.code == NO_HISTORIES for question in questions_of(error))


def holds_histories(source: Source, options: Mapping[str, Any]) -> bool:
    """Say whether `read_histories` would read a file itself, rightly or with other questions."""
    layout = recognise(source, options.get("sheet"), is_sure="format" in options)
    if layout == SUMMARY or "history" in options:
        return True
    if layout is not None:
        return False
    if "format" in options:
        return True
    live_options = {key: options[key] for key in options if key in HistoryOptions.model_fields}
    try:
        read_live(source, live_options)
    except BayesdemogError as error:
        if _finds_no_histories(error):
            return False
        return recognise(source, options.get("sheet"), is_sure=True) not in _TABLES
    return True


# A format, and a layout of tables that hold that kind of data without any pairs.
_SAME_KIND = (("known-fate", "known-fates"), ("known-fate", "nests"), ("live-dead", "recoveries"))

_TABLES: dict[str, tuple[Callable[..., Histories], type[Settings]]] = {
    "m-array": (read_m_array, ArrayOptions),
    "recoveries": (read_recoveries, RecoveryOptions),
    "known-fates": (read_known_fates, KnownFateOptions),
    "nests": (read_nests, NestOptions),
}

# `read_histories` hands a table that it recognises to its reader, which checks its own options.
_OF_TABLES: dict[str, Any] = {
    key: (Any, None)
    for _, schema in _TABLES.values()
    for key in schema.model_fields
    if key not in FateOptions.model_fields or key in ("start", "id", "covariates")
}


# The readers that `layout` names in an analysis file, and their options.
LAYOUTS: dict[str, tuple[Callable[..., Histories], type[Settings]]] = {
    "histories": (read_histories, create_model("Options", __base__=FateOptions, **_OF_TABLES)),
    "sightings": (read_sightings, SightingOptions),
    "daily": (read_daily_sightings, DailyOptions),
    **_TABLES,
}


def layout_named(name: str) -> str:
    """Give a layout's spelling in `LAYOUTS`, as "nests" for "nest"; any other name as it is."""
    return spelt_as_in(name, LAYOUTS)
