"""The command line. It parses and prints; numerical libraries load only inside a command."""

import atexit
import gc
import json
import sys
import warnings
from collections import Counter
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from bayesdemog._version import __version__

_app = typer.Typer(
    help="Bayesian wildlife demography.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
_Seed = Annotated[int | None, typer.Option(metavar="N", help="Replaces the file's seed.")]
_Data = Annotated[Path, typer.Argument(metavar="DATA", help="A data file, or an analysis file.")]
_Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
_Options = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="An option of the reader, as in [data]. May be repeated."
    ),
]


class _Method(StrEnum):
    NUTS = "nuts"
    ML = "ml"


@_app.callback(invoke_without_command=True)
def _root(
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    if version:
        print(__version__)
        raise typer.Exit


@_app.command("run")
def _run(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Analysis files (TOML).")],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="One file writes into DIR, several into DIR/NAME. Default: results/NAME.",
        ),
    ] = None,
    method: Annotated[
        _Method | None,
        typer.Option(help="NUTS or maximum likelihood. Default: the file's, or nuts."),
    ] = None,
    seed: _Seed = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace results from other data or settings.")
    ] = False,
    jobs: Annotated[
        int | None,
        typer.Option(metavar="N", help="Local processes. Default: one for each core."),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")
    ] = None,
    verbose: Annotated[
        bool, typer.Option("--verbose", help="Print the model, its priors and the tables.")
    ] = False,
) -> None:
    """Run analysis files, and write their results. Finished ones are skipped."""
    from bayesdemog.analysis.commands import (
        Announcement,
        exit_status,
        run_files,
        show_announcement,
        show_outcome,
    )

    method_name = None if method is None else method.value
    progress = sys.stderr.isatty()
    workers = {"jobs": jobs, "scheduler": scheduler}
    outcomes = []
    for event in run_files(files, out, method_name, seed, overwrite, progress, workers):
        if isinstance(event, Announcement):
            show_announcement(event, verbose)
        else:
            outcomes.append(event)
            show_outcome(event, len(files) > 1, verbose)
    if len(files) > 1:
        counts = Counter(outcome.status for outcome in outcomes)
        print(", ".join(f"{n} {status}" for status, n in counts.items()))
    raise typer.Exit(exit_status(outcomes))


@_app.command("new")
def _new(
    data: Annotated[
        Path | None, typer.Argument(metavar="[DATA]", help="A data file, in any layout.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Default: DATA's name with .toml, here.")
    ] = None,
    options: _Options = None,
    example: Annotated[
        bool, typer.Option("--example", help="Write an example and its simulated data instead.")
    ] = False,
) -> None:
    """Write a commented analysis file to start from."""
    from bayesdemog.analysis.commands import write_starter

    path, remarks = write_starter(data, out, options or [], example)
    for remark in remarks:
        print(remark)
    print(f"Wrote {path}. Read it, change what you need, and then: bayesdemog run {path}")


@_app.command("simulate")
def _simulate(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="An analysis file with a [simulation] table.")
    ],
    out: Annotated[
        Path,
        typer.Option(metavar="CSV", help="The histories. The true rates go to NAME_truth.csv."),
    ],
    seed: _Seed = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace files that hold something else.")
    ] = False,
) -> None:
    """Simulate histories, or two-sex counts, at stated values."""
    from bayesdemog.analysis.commands import simulate_file

    print(simulate_file(file, out, seed, overwrite))


@_app.command("gof")
def _gof(
    data: _Data,
    as_json: _Json = False,
    options: _Options = None,
    by: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN", help="Test groups apart. May be repeated.")
    ] = None,
    drop_first: Annotated[
        bool, typer.Option("--drop-first", help="Remove each animal's first capture.")
    ] = False,
    tests: Annotated[
        list[str] | None,
        typer.Option(
            "--c-hat-from",
            metavar="TEST",
            help="A test to estimate c-hat from. May be repeated. Default: all.",
        ),
    ] = None,
    multistate: Annotated[
        bool, typer.Option("--multistate", help="Take each event as a known state.")
    ] = False,
) -> None:
    """Test the fit of the Cormack-Jolly-Seber or the multistate model, as U-CARE does."""
    from bayesdemog.analysis.commands import report_gof

    facts, text = report_gof(data, options or [], by or [], drop_first, tests or [], multistate)
    print(json.dumps(facts, indent=2) if as_json else text)


@_app.command("compare")
def _compare(
    folders: Annotated[
        list[Path], typer.Argument(metavar="DIR...", help="Result folders, or saved fits.")
    ],
    as_json: _Json = False,
    criterion: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="loo, waic or dic for NUTS; aic or aicc for ml."),
    ] = None,
    c_hats: Annotated[
        list[float] | None,
        typer.Option("--c-hat", metavar="X", help="Rank by QAIC at this c-hat. May be repeated."),
    ] = None,
    averaged: Annotated[
        list[str] | None,
        typer.Option(
            "--average",
            metavar="PARAMETER",
            help="Average its rates over the models. May be repeated.",
        ),
    ] = None,
) -> None:
    """Rank fits of one data set by an information criterion."""
    from bayesdemog.analysis.commands import report_comparison
    from bayesdemog.base import BayesdemogWarning

    with warnings.catch_warnings(
        record=True, action="always", category=BayesdemogWarning
    ) as caught:
        facts, text = report_comparison(folders, criterion, c_hats or [], averaged or [])
    facts["warnings"] = list(dict.fromkeys(str(warning.message) for warning in caught or ()))
    print(json.dumps(facts, indent=2) if as_json else text)
    for warning in facts["warnings"]:
        print(f"Warning: {warning}", file=sys.stderr)


@_app.command("inspect")
def _inspect(data: _Data, as_json: _Json = False, options: _Options = None) -> None:
    """Show how a data file is read: its layout, animals, occasions and m-array."""
    from bayesdemog.analysis.commands import facts_text, inspect

    facts = inspect(data, options or [])
    print(json.dumps(facts, indent=2) if as_json else facts_text(facts))


def main() -> None:
    """Run the command line; a user's mistake exits with 2 and one message."""
    # The libraries make a million objects as they load, which are not worth searching for cycles.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # a console may lack a label's letters
    try:
        _app(prog_name="bayesdemog")
    except (ValueError, OSError) as error:
        from bayesdemog.base import BayesdemogError, explained

        if not isinstance(error, BayesdemogError | OSError):
            raise
        print(f"Error: {explained(error)}", file=sys.stderr)
        sys.exit(2)
