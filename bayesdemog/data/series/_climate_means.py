"""Average a monthly index over a window of months for each occasion."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayesdemog.base import BayesdemogError, label_text, listing, validate, within
from bayesdemog.data.series._options import WindowOptions
from bayesdemog.data.tables import Window, position


def climate_means(
    index: pd.Series,
    months: str,
    occasions: Iterable[Any],
    *,
    lag: int = 0,
    season_start: str | None = None,
    length: int | None = None,
) -> pd.DataFrame:
    """Give the mean of a monthly index for each occasion, and the months behind it.

    An occasion's year begins in `season_start` of the year in its label. Its window is
    the first to begin in that year, so the mean for 2005 is a covariate of survival from 2005
    to 2006.

    Parameters
    ----------
    index : pandas.Series
        Monthly values, as `read_climate` gives them.
    months : str
        The window, as "Feb-Apr", "Nov-Oct" or "Jan".
    occasions : iterable
        Years, or seasons such as "1997/98". For a covariate of the intervals, pass
        ``histories.occasions[:-1]``.
    lag : int
        How many years earlier to take the window.
    season_start : str, optional
        The month in which an occasion's year begins: January for years. It must be
        given for seasons.
    length : int, optional
        With a single month in `months`, how many months the window has from there.

    Returns
    -------
    pandas.DataFrame
        By occasion, ``first_month``, ``last_month`` and ``mean``. The column ``mean`` is a
        covariate for `Model`.

    Raises
    ------
    BayesdemogError
        If a month of any window has no value.

    Examples
    --------
    >>> import pandas as pd
    >>> index = pd.Series(range(24), pd.period_range("1997-01", periods=24, freq="M"))
    >>> climate_means(index, "Feb-Apr", ["1997/98"], season_start="Sep")  # doctest: +ELLIPSIS
             first_month last_month  mean
    occasion...
    1997/98      1998-02    1998-04  14.0
    """
    options = {"months": months, "lag": lag, "season_start": season_start, "length": length}
    settings = validate(WindowOptions, options)
    if (
        not isinstance(index, pd.Series)
        or index.index.dtype != pd.PeriodDtype("M")
        or index.index.has_duplicates
    ):
        raise BayesdemogError("The index needs one value for each month, as read_climate gives it.")
    first, last = _whole_months("months", str(settings.months))
    if settings.length and first != last:
        raise BayesdemogError("With length, give only the first month in months.")
    n_months = settings.length or (last - first) % 12 + 1
    year_start = _whole_months("season_start", settings.season_start or "Jan")[0]

    labels = list(occasions)
    rows = []
    for label in labels:
        year = _year_of(label, months, settings.season_start) - settings.lag
        if first < year_start:
            year += 1
        begins = pd.Period(year=year, month=first, freq="M")
        values = index.reindex(pd.period_range(begins, periods=n_months)).astype(float)
        if not np.isfinite(values).all():
            raise BayesdemogError(
                f"The window {begins} to {begins + n_months - 1}, for the occasion {label}, is "
                "incomplete: the index has no value for "
                f"{listing(values.index[~np.isfinite(values)])}. Use a longer index, or another "
                "window."
            )
        rows.append((str(begins), str(begins + n_months - 1), values.mean()))
    return pd.DataFrame(
        rows, pd.Index(labels, name="occasion"), ["first_month", "last_month", "mean"]
    )


def _year_of(label: Any, months: str, season_start: str | None) -> int:
    """Give the calendar year in which an occasion begins."""
    year = position(label)
    if year is None or year % 1 or not 1000 < year < 3000:
        raise BayesdemogError(
            f"The occasion {label} is not a year or a season. Read the data with start=, as "
            "in start=1981."
        )
    if season_start is None and label_text(label) != label_text(year):
        raise BayesdemogError(
            f"It is not clear in which year of the season {label} the months {months} lie. "
            'Give the month in which a season begins, as in season_start="Sep".'
        )
    return int(year)


def _whole_months(key: str, text: str) -> tuple[int, int]:
    with within(key):
        window = Window.parse(text)
        if window.first % 100 != 1 or window.last % 100 != 31:
            raise BayesdemogError(
                f"a monthly index needs whole months, not '{text}'. Leave out the days."
            )
    return window.first // 100, window.last // 100
