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
    """Run the goodness-of-fit tests on the histories of a data file or an analysis file."""
    records, _ = find_data(path, assignments)
    with within(path):
        gof = classical_tests(records, by, drop_first, multistate)
    c_hat_tests = tests or gof.names
    c_hat = gof.c_hat(c_hat_tests)
    data_notes = remarks(records)

    facts: dict[str, Any] = dict(zip(gof.tests.index, json_records(gof.tests), strict=True))
    facts["c_hat"] = None if math.isnan(c_hat) else c_hat
    if by:
        facts["groups"] = json_records(gof.groups.reset_index())
    facts["components"] = json_records(gof.components)
    facts["notes"] = [*gof.notes, *(note.removeprefix("Note: ") for note in data_notes)]

    if by:
        tables = [gof.components, gof.groups.reset_index(), gof.tests.reset_index()]
    else:
        tables = [gof.components.drop(columns="group"), gof.tests.reset_index()]
    if multistate:
        tables = [table.drop(columns="signed") for table in tables]
    blocks = [table_text(table) for table in tables if len(table)]
    lines = [f"c_hat from {', '.join(c_hat_tests)}: {c_hat:.3f}"]
    lines += [f"Note: {note}" for note in gof.notes]
    lines += data_notes
    return facts, "\n\n".join([*blocks, "\n".join(lines)])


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
    """Give a fit's warnings, and what its criteria are conditional on."""
    texts = list(fit.warnings)
    if fit.method == "nuts":
        loo = results_of(fit).criteria[0]
        if loo.conditional_on:
            texts.append(loo.conditional_on)
    return texts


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
