"""The manual: its drawings are current, its examples run, and its links lead somewhere."""

import re
import runpy
import shutil
import tomllib
from itertools import product
from pathlib import Path

import pandas as pd
import pytest
from birds import cjs_table

import bayesdemog as bd
from bayesdemog.families.builtin import BUILT_IN_FAMILIES

ROOT = Path(__file__).parents[1]
DRAW = runpy.run_path(str(ROOT / "docs" / "draw_families.py"))
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def examples(path, language):
    return re.findall(rf"```{language}\n(.*?)```", path.read_text("utf-8"), re.S)


@pytest.fixture
def readers_folder(tmp_path, write, monkeypatch):
    """Simulated files under the names that the manual uses."""
    monkeypatch.chdir(tmp_path)
    for name in ("data", "models"):
        shutil.copytree(ROOT / name, name)
    birds = cjs_table(n_occasions=7)
    write(
        "dipper.inp",
        "".join(f"{x.ch} {x.Index % 2} {1 - x.Index % 2};\n" for x in birds.itertuples()),
    )
    months = product(range(1980, 1990), range(1, 13))
    write("sam.txt", "".join(f"{year} {month} {year * month % 7}\n" for year, month in months))
    seen = {"id": ["a", "a", "b"], "date": ["2001-10-15", "2002-10-20", "2002-11-01"]}
    pd.DataFrame(seen | {"event": ["seen", "breeder", "seen"]}).to_excel(
        "resights.xlsx", index=False
    )
    write("mothers.csv", "id,date,pup\na,2004-12-01,yes\na,2004-12-09,no\n")


def test_every_family_has_a_page_that_is_drawn_from_its_declaration():
    assert set(BUILT_IN_FAMILIES) <= {path.stem for path in DRAW["PAGES"]}
    for path in DRAW["PAGES"]:
        page = path.read_text("utf-8")
        assert "```mermaid" in page
        assert DRAW["redrawn"](page) == page, "run python docs/draw_families.py"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")
@pytest.mark.parametrize("path", [x for x in PAGES if examples(x, "python")], ids=lambda x: x.stem)
def test_the_examples_run(path, readers_folder, capsys):
    names = {"bd": bd}
    exec("".join(examples(path, "python")), names)
    assert capsys.readouterr().out


@pytest.mark.parametrize("path", [x for x in PAGES if examples(x, "toml")], ids=lambda x: x.stem)
def test_the_files_are_toml_and_whole_ones_load(path, readers_folder, write):
    for text in examples(path, "toml"):
        table = tomllib.loads(text)
        assert table
        if "model" in table and ("data" in table or "kind" in table):
            assert bd.load_analysis(write("whole.toml", text)).model


def test_links_lead_to_files_and_headings():
    for path in [*PAGES, ROOT / "data" / "README.md"]:
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", path.read_text("utf-8")):
            target = path.parent / name if name else path
            assert target.exists(), f"{path.name} links to {name}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
                slugs = [re.sub(r"[^\w -]", "", x).lower().replace(" ", "-") for x in headings]
                assert anchor in slugs, f"{path.name} links to {name}#{anchor}"
