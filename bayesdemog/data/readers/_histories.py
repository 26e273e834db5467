"""Give a file of histories to the reader of its kind."""

from collections.abc import Callable
from typing import Any

from bayesdemog.base import Settings
from bayesdemog.data.formats import HistoryOptions, read_live
from bayesdemog.data.histories import Histories
from bayesdemog.data.sightings import (
    DailyOptions,
    SightingOptions,
    read_daily_sightings,
    read_sightings,
)
from bayesdemog.data.tables import Source


def read_histories(source: Source, **options: Any) -> Histories:
    """Read capture histories from a file or a data frame.

    The file may be a MARK ``.inp``, E-SURGE's headed format, or a table as CSV, TSV,
    spaced text, ``.xlsx``, ``.rds`` or ``.rda``. A table has one column of histories,
    such as ``ch``, or one column for each occasion. ``0`` is "not seen" and ``.`` is
    "no survey". Other columns become individual covariates, named in lower case.

    Parameters
    ----------
    source : str, path or pandas.DataFrame
    start : int, float or str, optional
        The first occasion's label, such as 1981 or "1997/98". By default, the label
        in the file, or 1.
    occasions : list, optional
        All the labels, in place of `start`.
    intervals : list of float or float, optional
        The time from each occasion to the next; 1 by default.
    secondaries : list of int or int, optional
        For a robust design, the columns that each primary occasion has. MARK's zeros
        in `intervals` say the same. The other options then count primary occasions.
    no_survey : list, optional
        The occasions on which nobody looked.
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
        ``["never_seen"]`` leaves out such animals, which are otherwise an error.
    header : bool, optional
        Whether a table has a header, where that is in doubt.
    encoding, separator, decimal : str, optional
        For text, where they cannot be told from the file.
    sheet : str, optional
        The sheet of a workbook, or the table in an R file, if it has several.

    Returns
    -------
    Histories

    Raises
    ------
    BayesdemogError
        If the data are wrong or could be read in two ways. The message names the
        place, and the option that settles it.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"ch": ["101", "110"], "freq": [12, -1], "sex": ["f", "m"]})
    >>> birds = read_histories(table, start=1981)
    >>> birds.n_animals, birds.n_losses, list(birds.occasions)
    (13, 1, [1981, 1982, 1983])
    """
    return read_live(source, options)


# The readers that `layout` names in an analysis file, and their options.
LAYOUTS: dict[str, tuple[Callable[..., Histories], type[Settings]]] = {
    "histories": (read_histories, HistoryOptions),
    "sightings": (read_sightings, SightingOptions),
    "daily": (read_daily_sightings, DailyOptions),
}
