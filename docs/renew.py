"""Run the manual's examples or the notebooks, and keep what they show.

    python docs/renew.py examples [PAGE...]
    python docs/renew.py notebooks [NOTEBOOK...]
    python docs/renew.py picture

An example's output is the text block that follows it. The Python blocks of a page run in order,
in a scratch folder. In the tutorial the commands run too, and a TOML block that begins with its
name is saved.
"""

import contextlib
import io
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import textwrap
import unittest.mock
import warnings
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import pandas as pd

import bayesdemog as bd

ROOT = Path(__file__).parents[1]
PAGES = [
    ROOT / "README.md",
    *sorted(x for x in ROOT.glob("docs/**/*.md") if "built" not in x.parts[-2:]),
]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
# A block of code, and any output below it.
BLOCK = re.compile(r"(```(python|sh|toml)\n(.*?)```\n)(?:\n```text\n(.*?)```\n)?", re.DOTALL)
# Python puts a warning between its file's path and its line of code.
_WARNING = re.compile(r"^\S.*?:\d+: (\w+Warning: .*\n)(?:  .*\n)?", re.MULTILINE)


@contextlib.contextmanager
def readers_folder(is_empty: bool = False) -> Iterator[None]:
    """Work among simulated and made-up files, under the names that the manual uses."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        if not is_empty:
            _furnish()
        yield


def _furnish() -> None:
    for name in ("data", "models"):
        shutil.copytree(ROOT / name, name)
    releases = [{"numbers": dict.fromkeys(range(1, 7), 50)}]
    birds, _ = bd.simulate(
        "cjs", releases, {"survival": 0.6, "detection": 0.8}, n_occasions=7, seed=1
    )
    rows = birds.to_frame().filter(like="occasion").astype(str).agg("".join, axis=1)
    Path("dipper.inp").write_text(
        "".join(f"{x} {k % 2} {1 - k % 2};\n" for k, x in enumerate(rows))
    )
    months = product(range(1980, 1990), range(1, 13))
    Path("sam.txt").write_text("".join(f"{y} {m} {y * m % 7}\n" for y, m in months))
    seen = {"id": ["a", "a", "b"], "date": ["2001-10-15", "2002-10-20", "2002-11-01"]}
    pd.DataFrame(seen | {"event": ["seen", "breeder", "seen"]}).to_excel(
        "resights.xlsx", index=False
    )
    Path("mothers.csv").write_text("id,date,pup\na,2004-12-01,yes\na,2004-12-09,no\n")


def _python(code: str, names: dict) -> str:
    options = "display.width", 110, "display.max_columns", 20
    with (
        contextlib.redirect_stdout(io.StringIO()) as printed,
        warnings.catch_warnings(
            record=True, action="always", category=bd.BayesdemogWarning
        ) as said,
        pd.option_context(*options),
    ):
        exec(code, names)
    texts = dict.fromkeys(str(x.message) for x in said if x.category is bd.BayesdemogWarning)
    shown = printed.getvalue()
    return shown + "".join(f"BayesdemogWarning: {x}\n" for x in texts if shown and x not in shown)


def _command(line: str) -> str:
    command = [sys.executable, "-m", *shlex.split(line)]
    screen = os.environ | {"COLUMNS": "100", "LINES": "40"}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.run(command, env=screen, check=True, **pipes).stdout


def with_outputs(path: Path) -> str:
    """Give a page with what its examples print now."""
    names, is_tutorial = {"bd": bd}, path.stem == "tutorial"

    def run(match: re.Match[str]) -> str:
        block, language, code, _ = match.groups()
        if language == "python":
            shown = _python(code, names)
        elif is_tutorial and code.startswith("bayesdemog "):
            shown = _command(code)
        else:
            if is_tutorial and (name := re.match(r"# (\w+\.toml)\n", code)):
                Path(name[1]).write_text(code, "utf-8")
            return match[0]
        lines = "".join(f"{_wrapped(x.rstrip())}\n" for x in shown.strip("\n").splitlines())
        return block + f"\n```text\n{lines}```\n" * bool(lines)

    with readers_folder(is_empty=is_tutorial):
        return BLOCK.sub(run, path.read_text("utf-8"))


def _wrapped(line: str) -> str:
    """Wrap prose as a terminal would, and leave the rows of tables alone."""
    is_prose = "  " not in line.strip() and len(line) > 100
    return (
        textwrap.fill(line, 100, subsequent_indent="  ", break_on_hyphens=False)
        if is_prose
        else line
    )


def executed(path: Path) -> dict:
    """Give a notebook with new outputs, which name no folder of this machine."""
    import nbformat
    from nbclient import NotebookClient

    notebook = nbformat.read(path, 4)
    with (
        tempfile.TemporaryDirectory() as folder,
        unittest.mock.patch.dict(os.environ, JUPYTER_PATH=folder),
    ):
        os.environ.pop("MPLBACKEND", None)
        (kernel := Path(folder, "kernels", "this")).mkdir(parents=True)
        command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        (kernel / "kernel.json").write_text(json.dumps({"argv": command, "language": "python"}))
        place = {"metadata": {"path": str(path.parent)}}
        options = {"timeout": 900, "record_timing": False, "coalesce_streams": True}
        NotebookClient(notebook, kernel_name="this", resources=place, **options).execute()
    notebook.metadata = {
        "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
        "language_info": {"name": "python"},
    }
    for output in (x for cell in notebook.cells for x in cell.get("outputs", ()) if "text" in x):
        output.text = _WARNING.sub(r"\1", output.text)
    return notebook


def picture() -> None:
    """Photograph the top of the demo's report, with `chromium`."""
    from playwright.sync_api import sync_playwright

    with readers_folder(), sync_playwright() as driver:
        bd.load_analysis("models/demo.toml").run("demo", progress=False)
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1000, "height": 960})
        page.goto(Path("demo/report.html").resolve().as_uri())
        page.screenshot(path=ROOT / "docs" / "report.png")


def main(what: str, *named: str) -> None:
    chosen = [Path(x).resolve() for x in named]
    if what == "examples":
        for path in chosen or PAGES:
            path.write_text(with_outputs(path), "utf-8")
    elif what == "notebooks":
        import nbformat

        for path in chosen or NOTEBOOKS:
            nbformat.write(executed(path), path)
    else:
        {"picture": picture}[what]()


if __name__ == "__main__":
    os.environ["MPLBACKEND"] = "agg"
    main(*sys.argv[1:])
