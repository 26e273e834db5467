"""What `bayesdemog gof` and `bayesdemog compare` report, as plain data and as text."""

import math
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bayesdemog.analysis.commands._inspect import find_data
from bayesdemog.analysis.runner import without_echoes
from bayesdemog.assess.checking import classical_tests
from bayesdemog.assess.comparing import average_rates, compare
from bayesdemog.base import BayesdemogError, json_records, table_text, within
from bayesdemog.data.histories import remarks
from bayesdemog.model import Fit, results_of
from bayesdemog.population.saved import load_fit_of_histories

Report = tuple[dict[str, Any], str]


def report_gof(
    path: Path,
    assignments: Sequence[str],
    by: Sequence[str],
    drop_first: bool,
    tests: Sequence[str],
    multistate: bool = False,
) -> Report:
    """Test the data of a file."""
    records, _ = find_data(path, assignments)
    with within(path):
        found = classical_tests(records, by, drop_first, multistate)
    c_hat = found.c_hat(tests or found.names)
    facts: dict[str, Any] = dict(zip(found.tests.index, json_records(found.tests), strict=True))
    facts["c_hat"] = None if math.isnan(c_hat) else c_hat
    tables = [found.components, found.tests.reset_index()]
    if by:
        facts["groups"] = json_records(found.groups.reset_index())
        tables.insert(1, found.groups.reset_index())
    else:
        tables[0] = tables[0].drop(columns="group")
    facts |= {
        "components": json_records(found.components),
        "notes": [*found.notes, *(x.removeprefix("Note: ") for x in remarks(records))],
    }
    if multistate:
        tables = [x.drop(columns="signed") for x in tables]
    lines = [f"c_hat from {', '.join(tests or found.names)}: {c_hat:.3f}"]
    lines += [*(f"Note: {note}" for note in found.notes), *remarks(records)]
    return facts, "\n\n".join([*(table_text(x) for x in tables if len(x)), "\n".join(lines)])


def report_comparison(
    places: Sequence[Path], criterion: str | None, c_hats: Sequence[float], averaged: Sequence[str]
) -> Report:
    """Compare the fits in some result folders."""
    fits = _load(places)
    c_hat: Any = list(c_hats) if len(c_hats) > 1 else next(iter(c_hats), 1.0)
    with warnings.catch_warnings(record=True, action="always") as caught:
        table = compare(fits, criterion=criterion, c_hat=c_hat).reset_index()
        averages = {x: average_rates(fits, x, criterion=criterion, c_hat=c_hat) for x in averaged}
    # The fits' own warnings are among the notes.
    shown = [text for fit in fits.values() for text in fit.warnings]
    new = without_echoes([str(x.message) for x in caught or ()], shown)
    for warning in caught or ():
        if str(warning.message) in new:
            warnings.warn(warning.message, stacklevel=2)
    notes = [f"{name}: {text}" for name, fit in fits.items() for text in _remarks(fit)]
    facts = {
        "models": json_records(table),
        "averages": {name: json_records(x) for name, x in averages.items()},
        "notes": notes,
    }
    texts = [f"{name}, averaged over the models\n{table_text(x)}" for name, x in averages.items()]
    return facts, "\n\n".join([table_text(table), *texts, *(f"Note: {x}" for x in notes)])


def _remarks(fit: Fit) -> list[str]:
    given = results_of(fit).criteria[0].conditional_on if fit.method == "nuts" else ""
    return [*fit.warnings, *filter(None, [given])]


def _load(places: Sequence[Path]) -> dict[str, Fit]:
    """Name each fit by its folder, or by its whole path where two would share a name."""
    files = [place / "fit.nc" if place.is_dir() else place for place in places]
    if len({file.resolve() for file in files}) < len(files):
        raise BayesdemogError("One fit is listed twice. Name each once.")
    names = [x.resolve().parent.name if x.name == "fit.nc" else x.stem for x in files]
    return {
        name if names.count(name) == 1 else str(place): load_fit_of_histories(file)
        for name, place, file in zip(names, places, files, strict=True)
    }
