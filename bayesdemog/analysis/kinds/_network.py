"""An analysis of qualitative networks that are built from shared groups of links."""

from functools import partial
from pathlib import Path
from typing import Any, Literal

import pandas as pd
from pydantic import Field

from bayesdemog.analysis.runner import AnalysisKind, Job, Outputs
from bayesdemog.base import (
    BayesdemogError,
    Number,
    Seed,
    Settings,
    Whole,
    suggestion,
    table_text,
    validate,
    within,
)
from bayesdemog.ecosystem.networks import Network, links_of, read_links
from bayesdemog.report.pages import network_contents


class _Press(Settings):
    change: str | dict[str, Number]
    observed: dict[str, Whole] = Field(default_factory=dict)
    draws: Whole = 1000
    seed: Seed = 0


class _NetworkFile(Settings):
    kind: Literal["network"]
    title: str = ""
    links: dict[str, str | list[dict[str, Any]]]
    networks: dict[str, list[str]] = Field(default_factory=dict)
    unlimited: list[str] = Field(default_factory=list)
    press: _Press


class NetworkAnalysis(AnalysisKind):
    """The same sustained change in each network."""

    kind: str = "network"

    def __init__(self, path: Path, table: dict[str, Any]) -> None:
        file = validate(_NetworkFile, table)
        self._file = file
        super().__init__(path, file.title)
        groups = {}
        for name, source in file.links.items():
            with within(f"links.{name}"):
                links = read_links(path.parent / source if isinstance(source, str) else source)
                groups[name] = [x._replace(place=f"links.{name}, {x.place}") for x in links]
        self.model: dict[str, Network] = {}
        for name, parts in (file.networks or {"network": list(groups)}).items():
            with within(f"networks.{name}"):
                links = []
                for part in parts:
                    if part not in groups:
                        raise BayesdemogError(
                            f"there are no links '{part}'. {suggestion(part, groups)}"
                        )
                    links += groups[part]
                self.model[name] = Network(links, unlimited=file.unlimited)

    def _press(self, job: Job) -> dict[str, Any]:
        return self._file.press.model_dump() | ({} if job.seed is None else {"seed": job.seed})

    def identity(self, job: Job) -> Any:
        links = {name: [link[:3] for link in links_of(x)] for name, x in self.model.items()}
        return [links, self._file.unlimited, self._press(job)]

    def compute(self, job: Job) -> dict[str, pd.DataFrame]:
        responses = {}
        for name, network in self.model.items():
            with within(f"networks.{name}"):
                responses[name] = network.press(**self._press(job))
        return responses

    def outputs(self, result: dict[str, pd.DataFrame], job: Job) -> Outputs:
        networks = {}
        positive = {}
        for name, responses in result.items():
            networks[name] = responses.attrs | {"responses": responses.to_dict("index")}
            can_respond = responses["zero"] < 1
            positive[name] = responses["positive"].astype(object).where(can_respond, "none")
        effects = {name: network.effects() for name, network in self.model.items()}
        files = {
            "responses.csv": pd.concat(result, names=["network"]).reset_index(),
            "effects.csv": pd.concat(effects, names=["network"]).reset_index(0),
        }
        shares = pd.concat(positive, axis=1)
        # A network may be called "node".
        shown = shares.reset_index(allow_duplicates=True)
        press = self._press(job)
        notes = dict.fromkeys(note for network in self.model.values() for note in network.notes)
        summary = {"seed": press["seed"], "networks": networks, "warnings": []}
        lines = [f"Note: {note}" for note in notes]
        lines += ["The share of positive responses", table_text(shown)]
        report = partial(network_contents, result, files["effects.csv"], press)
        return Outputs(summary, files, "\n".join(lines), report)
