"""Real, published data. They belong to their authors, and are not shipped with the package."""

import os
import sys
import tempfile
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import pandas as pd

from bayesdemog.base import BayesdemogError, within
from bayesdemog.data.histories import Histories, records_of
from bayesdemog.data.readers import read_histories
from bayesdemog.data.tables import read_r

__all__ = ["cape_shirreff_pups", "marion", "marion_counts"]

_FOLDER_VARIABLE = "BAYESDEMOG_DATA"
_RETRIES = 2


@dataclass(frozen=True)
class _Remote:
    """A file at a pinned address."""

    name: str
    url: str
    sha256: str
    credit: str


_MARION = _Remote(
    name="marion/cmr_data.RDS",
    url="https://raw.githubusercontent.com/MurrayChr/ses_ipm/1291c078f776d2e66735d92fb8a89d297a2d67c2/data/cmr_data.RDS",
    sha256="5d8f38acb9803dc0de48fbc8ae2cd764046bded900de51c882d5447e3bc0f9c0",
    credit=(
        "Marion Island elephant seal data: Christian, Oosthuizen, Bester and de Bruyn "
        "(github.com/MurrayChr/ses_ipm, MIT licence). The authors ask anyone who uses "
        "their long-term data to contact them."
    ),
)
_MARION_COUNTS = replace(
    _MARION,
    name="marion/count_data_15oct.RDS",
    url=_MARION.url.replace("cmr_data", "count_data_15oct"),
    sha256="bf0505ee93dd8c5ff181c80c44ee4fdcd969a131b62a3403847bcbf8a4b6542a",
)
_FUR_SEALS = _Remote(
    name="furseal/ssafs-pup-counts-full.csv",
    url="https://raw.githubusercontent.com/us-amlr/ssafs-pup-census/8479155b42c177481bacdedfa334a1124bf0449d/data/ssafs-pup-counts-full.csv",
    sha256="fb121eda95a005fcd2d5898983fbe33f56023124726085b78c695a28d2319c90",
    credit="Pup counts: U.S. AMLR Program (doi:10.15468/kngcq4, CC0) and the surveys it cites.",
)


def marion() -> Histories:
    """Give the histories of 9,500 female southern elephant seals at Marion Island, 1983-2021.

    The file is read from ``marion/cmr_data.RDS`` in the folder that the environment
    variable ``BAYESDEMOG_DATA`` names. If that is not set, it is downloaded once to
    the user's cache. Its hash is checked either way, and the authors' credit and
    request are printed to standard error once in a process, and kept in ``notes``.

    Returns
    -------
    Histories
        A seal year has three capture periods: odd weeks of the breeding season (U),
        even weeks (E), and the rest of the year (M). Events 1-14 are MUE, MU, ME, M,
        UE, U and E, each first with one tag and then with two; 0 is "not seen". The
        factor ``tagloc`` is the kind of tagging: 1 for cohorts up to 1999, 0 for
        2000-2014, and 2 from 2015.

    References
    ----------
    Christian, Oosthuizen, Bester and de Bruyn. Robustly estimating the demographic
    contribution of immigration: simulation, sensitivity analysis and seals.
    Data and code: https://doi.org/10.5281/zenodo.10512979
    """
    path = _fetch(_MARION)
    with within(path):
        table = read_r(path, "data").drop(columns="fc")
    table["tagloc"] = pd.Categorical(table["tagloc"].astype(int))
    # The authors' 0 is "not yet marked" and their 15 is "not seen".
    seals = read_histories(table, recode={"15": "0"})
    _credit(_MARION.credit)
    return Histories(replace(records_of(seals), source="the Marion data", notes=(_MARION.credit,)))


def marion_counts() -> pd.Series:
    """Give the breeding female elephant seals at Marion Island on 15 October, 1986-2021.

    The file is read from ``marion/count_data_15oct.RDS`` in the folder that the environment
    variable ``BAYESDEMOG_DATA`` names. If that is not set, it is downloaded once to the
    user's cache. The authors ask anyone who uses their long-term data to contact them.

    Returns
    -------
    pandas.Series
        The number of females, by year.

    References
    ----------
    Christian, Oosthuizen, Bester and de Bruyn. Robustly estimating the demographic
    contribution of immigration: simulation, sensitivity analysis and seals.
    Data and code: https://doi.org/10.5281/zenodo.10512979
    """
    path = _fetch(_MARION_COUNTS)
    with within(path):
        table = read_r(path, None)
    _credit(_MARION_COUNTS.credit)
    return pd.Series(
        table["count"].to_numpy(int), pd.Index(table["year"].astype(int)), name="breeders"
    )


def cape_shirreff_pups() -> pd.Series:
    """Give the counts of Antarctic fur seal pups of both sexes at Cape Shirreff, to 2024/25.

    The file is read from ``furseal/ssafs-pup-counts-full.csv`` in the folder that the
    environment variable ``BAYESDEMOG_DATA`` names. If that is not set, it is downloaded once
    to the user's cache.

    Returns
    -------
    pandas.Series
        By season, such as "1997/98". Some seasons have no count.

    References
    ----------
    U.S. AMLR Program. https://doi.org/10.15468/kngcq4
    """
    table = pd.read_csv(_fetch(_FUR_SEALS), encoding="latin-1").query("location == 'CS'")
    _credit(_FUR_SEALS.credit)
    return table.set_index("season_name")["count"].rename("pups").rename_axis("season")


@cache
def _credit(text: str) -> None:
    """Print a credit the first time that it is due."""
    print(text, file=sys.stderr)


def _fetch(remote: _Remote) -> Path:
    """Give the path of a checked copy, downloading it if need be."""
    import pooch

    folder = os.environ.get(_FOLDER_VARIABLE)
    path = Path(folder or pooch.os_cache("bayesdemog")).expanduser() / remote.name
    remedy = f"Download {remote.url} and put it at {path}"
    if folder:
        if not path.is_file():
            raise BayesdemogError(
                f"{_FOLDER_VARIABLE} is set, but {path} is not there. {remedy}, or unset the "
                "variable."
            )
        if pooch.file_hash(str(path)) != remote.sha256:
            raise BayesdemogError(
                f"{path} is not the authors' file: its SHA-256 hash differs. {remedy}."
            )
        return path
    if path.is_file() and pooch.file_hash(str(path)) == remote.sha256:
        return path
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise BayesdemogError(
            f"The cache {path.parent} cannot be written ({error.strerror}). Make it writable, or "
            f"download {remote.url} and set {_FOLDER_VARIABLE} to a folder that holds it as "
            f"{remote.name}."
        ) from error
    registry = {path.name: f"sha256:{remote.sha256}"}
    urls = {path.name: remote.url}
    try:
        # Unlike pooch.retrieve, this tries again after a dropped connection.
        pooch.Pooch(path.parent, "", registry, urls, retry_if_failed=_RETRIES).fetch(path.name)
    except (OSError, ValueError) as error:
        if not isinstance(error, OSError):
            cause = "its SHA-256 hash is wrong"
        elif error.errno:
            cause = f"it could not be saved ({error.strerror})"
        else:  # the network's errors have no number
            cause = "it could not be fetched"
        raise BayesdemogError(
            f"The download of {remote.name} failed: {cause}. {remedy}, or set {_FOLDER_VARIABLE} "
            f"to a folder that holds {remote.name}."
        ) from error
    return path
