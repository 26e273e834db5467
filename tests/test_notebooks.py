"""The notebooks can be read without running them, and run from top to bottom."""

import re
import runpy
from pathlib import Path

import nbformat
import pytest

RENEW = runpy.run_path(str(Path(__file__).parents[1] / "docs" / "renew.py"))

pytestmark = pytest.mark.parametrize("path", RENEW["NOTEBOOKS"], ids=lambda path: path.stem)


def check(notebook):
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    for cell in cells:
        data = [output.get("data", {}) for output in cell.outputs]
        assert sum("image/png" in x for x in data) == bool(
            re.search(r"bd\.plots\.|plt\.plot", cell.source)
        )
        texts = [output.get("text", "") for output in cell.outputs]
        texts += [str(x[kind]) for x in data for kind in x if kind != "image/png"]
        assert not re.findall(
            r"(?<![\w<*/:])/(?:tmp|home|Users|root|usr|var|work)/\S+", "".join(texts)
        )
        assert "environ" not in cell.source


def test_it_keeps_its_outputs(path):
    check(nbformat.read(path, 4))


@pytest.mark.slow
def test_it_runs_and_shows_the_same_kinds_of_output(path, request):
    if "marion" in path.stem:
        request.getfixturevalue("real_data")
    check(new := RENEW["executed"](path))
    kept, now = (
        [
            [x.output_type for x in cell.get("outputs", ()) if x.get("name") != "stderr"]
            for cell in book.cells
        ]
        for book in (nbformat.read(path, 4), new)
    )
    assert kept == now, "run `make notebooks`"
