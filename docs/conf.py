"""The manual as a site: `make docs`. What is made from other files goes into docs/built."""

import json
import re
import shutil
from pathlib import Path

from matplotlib.figure import Figure

import bayesdemog as bd
from bayesdemog.families._resolve import resolve_family
from bayesdemog.families.builtin import Data
from bayesdemog.report.panels import WIDTH, state_panel

HERE = Path(__file__).parent
BUILT = HERE / "built"

project = "bayesdemog"
release = bd.__version__
copyright = "the bayesdemog developers"
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
]
myst_heading_anchors = 3
nb_execution_mode = "off"

default_role = "code"
templates_path = ["site"]
autodoc_typehints = "none"  # the docstrings give the types, in an ecologist's words
autodoc_member_order = "bysource"
autosummary_ignore_module_all = False
napoleon_use_ivar = True
napoleon_use_rtype = False
add_module_names = False

html_theme = "pydata_sphinx_theme"
html_title = f"bayesdemog {release}"
html_static_path = ["site/static"]
html_css_files = ["manual.css"]
html_show_sourcelink = False
html_show_search_summary = False  # those need a server, and the site is also opened as files
html_sidebars = {"tutorial": []}
html_theme_options = {"show_toc_level": 2, "footer_end": [], "navigation_with_keys": False}

# Their constructors are private, so the reference shows none.
_RESULTS = {"Analysis", "Fit", "Histories"}
# The repository's host draws these blocks itself. A browser would need a script from the network.
_DIAGRAM = re.compile(r"(<!-- family: (.*?) -->\n)```mermaid.*?```", re.DOTALL)


def _gather(app) -> None:
    shutil.rmtree(BUILT, ignore_errors=True)
    BUILT.mkdir()
    for path in HERE.parent.glob("notebooks/*.ipynb"):
        shutil.copy(path, BUILT)
    data = (HERE.parent / "data" / "README.md").read_text("utf-8").replace("](../docs/", "](../")
    (BUILT / "data.md").write_text(f"---\norphan: true\n---\n{data}", "utf-8")


def _for_the_site(app, name: str, source: list[str]) -> None:
    def drawn(match: re.Match[str]) -> str:
        panel = state_panel(resolve_family(json.loads(match[2]), Data(["1"])))
        figure = Figure(figsize=(1.2 * WIDTH, panel.height), layout="constrained")
        panel.put(figure.add_subplot())
        figure.savefig(BUILT / (file := f"{Path(name).name}-{match.start()}.svg"))
        return f"![{panel.caption}](/built/{file})\n"

    source[0] = _DIAGRAM.sub(drawn, source[0]).replace("](../notebooks/", "](built/")
    source[0] = re.sub(r"\]\((\.\./)+data/README.md", "](/built/data.md", source[0])


def _without_constructor(app, what, name, found, options, signature, returned):
    is_result = what == "class" and (name.rpartition(".")[2] in _RESULTS or "._" in name)
    return ("", None) if is_result else None


def setup(app) -> None:
    app.connect("builder-inited", _gather, priority=100)
    app.connect("source-read", _for_the_site)
    app.connect("autodoc-process-signature", _without_constructor)
