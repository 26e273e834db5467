"""Every notebook runs from top to bottom, with sampling cut short."""

import json
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[1] / "notebooks"


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem)
def test_it_runs_and_draws(path, request, monkeypatch, tmp_path):
    if "marion" in path.stem:
        request.getfixturevalue("real_data")
    (kernel := tmp_path / "kernels" / "tested").mkdir(parents=True)
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    (kernel / "kernel.json").write_text(json.dumps({"argv": command, "language": "python"}))
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path))
    monkeypatch.setenv("BAYESDEMOG_QUICK", "1")
    monkeypatch.delenv("MPLBACKEND", raising=False)

    notebook = nbformat.read(path, 4)
    assert not any(cell.get("outputs") for cell in notebook.cells), "clear its outputs"
    place = {"metadata": {"path": str(FOLDER)}}
    NotebookClient(notebook, kernel_name="tested", timeout=600, resources=place).execute()
    for cell in (cell for cell in notebook.cells if "bd.plots." in cell.source):
        assert sum("image/png" in output.get("data", ()) for output in cell.outputs) == 1
