"""Lay a report out as one HTML file that needs no other, and no network."""

import base64
import io
import threading
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from bayesdemog._version import __version__
from bayesdemog.assess.checking import Verdict
from bayesdemog.base import library_versions, spelled
from bayesdemog.quantities import CI_PROB, percent, texts
from bayesdemog.report.findings import judged, verdict
from bayesdemog.report.panels import WIDTH, Panel, told_apart

_LONGEST_OPEN = 30  # rows of a table
_LONGEST = 2000
_PAPER = 505  # points
_LETTER = 0.58  # its width, in the font's size
_LONGEST_UNBROKEN = 25  # letters
_STYLE = {"font.size": 9.5, "svg.fonttype": "none", "svg.hashsalt": "bayesdemog"}
_drawing = threading.Lock()  # Matplotlib's settings are global, and a Dask worker has threads


@dataclass(frozen=True)
class ReportTable:
    """Rows under a caption. A long or `folded` one opens on a click."""

    caption: str
    rows: pd.DataFrame
    folded: bool = False


@dataclass(frozen=True)
class Listing:
    """Text whose lines are kept."""

    text: str


# A paragraph, facts by name, a grid of plots, or one of the above.
Block = str | Mapping[str, Any] | Sequence[Panel] | ReportTable | Listing


@dataclass(frozen=True)
class Contents:
    """What an analysis has to say, by section. One that is empty is left out."""

    findings: Sequence[str] = ()
    assurances: Sequence[str] = ()  # on convergence, whether good or bad
    warnings: Sequence[str] = ()
    judgement: Verdict | None = None  # of the checks against the data
    results: Sequence[Block] = ()
    abundance: Sequence[Block] = ()
    data: Sequence[Block] = ()
    model: Sequence[Block] = ()
    checks: Sequence[Block] = ()
    methods: str = ""
    inputs: Mapping[str, str] = field(default_factory=dict)  # their hashes
    ci_prob: float = CI_PROB

    def doubts(self, earlier: Sequence[str]) -> list[str]:
        """List the `earlier` warnings and its own, each once and with its next step."""
        every = list(dict.fromkeys([*earlier, *self.warnings, *self._failures]))
        # An inherited warning is its source's, behind a sentence that names the source.
        return [x for x in every if not any(y.endswith(f". {x}") for y in every)]

    def verdict(self, earlier: Sequence[str]) -> str:
        """Say how far the findings can be trusted."""
        assurances = list(self.assurances)
        if self.judgement is not None:
            assurances.append(judged(self.judgement))
        return verdict(assurances, len(self.doubts(earlier)))

    def for_summary(self) -> dict[str, Any]:
        """Give what ``summary.json`` says of the checks."""
        summary: dict[str, Any] = {"failed_checks": self._failures}
        if self.judgement is not None:
            summary["verdict"] = self.judgement.for_summary()
        return summary

    @property
    def _failures(self) -> list[str]:
        return texts(self.judgement.failed) if self.judgement else []


class Origin(NamedTuple):
    """How the results came about."""

    title: str
    command: str
    specification: str
    fingerprint: str
    seed: int | None


def _image(panel: Panel) -> dict[str, str]:
    from matplotlib import rc_context, rcParamsDefault
    from matplotlib.backends.backend_svg import FigureCanvasSVG
    from matplotlib.figure import Figure

    defaults: Any = {key: x for key, x in dict.items(rcParamsDefault) if key != "backend"}
    with _drawing, rc_context(defaults | _STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the browser draws the letters
        figure = Figure(figsize=(WIDTH, panel.height), dpi=72, layout="constrained")
        panel.put(figure.add_subplot())
        drawn = io.BytesIO()
        # savefig would draw it twice.
        FigureCanvasSVG(figure).print_svg(drawn, metadata=dict.fromkeys(["Date", "Creator"]))
    data = base64.b64encode(drawn.getvalue()).decode()
    return {"title": panel.title, "caption": panel.caption, "data": data}


def _laid_out(block: Block) -> dict[str, Any]:
    if isinstance(block, str):
        return {"paragraph": block}
    if isinstance(block, Listing):
        return {"listing": block.text}
    if isinstance(block, Mapping):
        return {"facts": spelled(pd.DataFrame([block], dtype=object), 3).iloc[0].to_dict()}
    if not isinstance(block, ReportTable):
        return {"images": [_image(panel) for panel in told_apart(block)]}
    rows = block.rows.head(_LONGEST).infer_objects().round({"ess_bulk": 0})
    cells = spelled(rows, 3)
    return {
        "caption": block.caption,
        "columns": [(x, pd.api.types.is_numeric_dtype(rows[x])) for x in cells],
        "rows": cells.to_numpy().tolist(),
        "printed_size": _printed_size(cells),
        "n_rows": len(block.rows),
        "folded": block.folded or len(rows) > _LONGEST_OPEN,
    }


def _printed_size(cells: pd.DataFrame) -> float:
    """Give the size of the letters, in points, at which all columns fit on a sheet."""

    def unbroken(text: str, is_heading: bool) -> int:
        wraps = is_heading or len(text) > _LONGEST_UNBROKEN
        return max(map(len, text.split() if wraps else [text]), default=0)

    widths = [
        max(1.1 * unbroken(str(name), True), *(unbroken(x, False) for x in column.unique()))
        for name, column in cells.items()
    ]
    return round(min(8, _PAPER / (_LETTER * sum(widths) + 0.7 * len(widths) + 1)), 1)


@cache
def _template() -> Any:
    from jinja2 import Environment

    text = Path(__file__).with_name("report.html.jinja").read_text("utf-8")
    return Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True).from_string(text)


def render(contents: Contents, origin: Origin, earlier: Sequence[str]) -> str:
    """Give the page, which opens with the findings and the warnings, the `earlier` ones first."""
    facts = {"Command": origin.command, "Seed": origin.seed, **contents.inputs}
    facts["SHA-256 of the whole job"] = origin.fingerprint
    facts["Versions"] = ", ".join(f"{name} {x}" for name, x in library_versions().items())
    sections: dict[str, Sequence[Block]] = {
        "Results": contents.results,
        "Abundance": contents.abundance,
        "Data": contents.data,
        "Model": contents.model,
        "Convergence and fit": contents.checks,
        "Methods, to adapt": [contents.methods],
        "To reproduce this": [facts, Listing(origin.specification)],
    }

    doubts = contents.doubts(earlier)

    def has_content(block: Block) -> bool:
        if isinstance(block, str) and block in doubts:
            return False
        return bool(len(block.rows) if isinstance(block, ReportTable) else block)

    laid_out = {name: list(map(_laid_out, filter(has_content, x))) for name, x in sections.items()}
    return _template().render(
        title=origin.title,
        version=__version__,
        findings=contents.findings,
        verdict=contents.verdict(earlier),
        warnings=doubts,
        ci_prob=percent(contents.ci_prob),
        sections={name: blocks for name, blocks in laid_out.items() if blocks},
    )
