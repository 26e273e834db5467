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


class _File(Settings):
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
        self._file = file = validate(_File, table)
        super().__init__(path, file.title)
        groups = {}
        for name, source in file.links.items():
            with within(f"links.{name}"):
                links = read_links(path.parent / source if isinstance(source, str) else source)
                groups[name] = [x._replace(place=f"links.{name}, {x.place}") for x in links]
        self.model: dict[str, Network] = {}
        for name, parts in (file.networks or {"network": list(groups)}).items():
            with within(f"networks.{name}"):
                for part in (part for part in parts if part not in groups):
                    raise BayesdemogError(
                        f"there are no links '{part}'. {suggestion(part, groups)}"
                    )
                self.model[name] = Network(
                    [x for part in parts for x in groups[part]], unlimited=file.unlimited
                )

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
        networks = {name: x.attrs | {"responses": x.to_dict("index")} for name, x in result.items()}
        files = {
            "responses.csv": pd.concat(result, names=["network"]).reset_index(),
            "effects.csv": pd.concat(
                {k: x.effects() for k, x in self.model.items()}, names=["network"]
            ).reset_index(0),
        }
        shares = pd.concat(
            {
                name: x["positive"].astype(object).where(x["zero"] < 1, "none")
                for name, x in result.items()
            },
            axis=1,
        )
        # A network may be called "node".
        shown = shares.reset_index(allow_duplicates=True)
        press = self._press(job)
        notes = dict.fromkeys(note for network in self.model.values() for note in network.notes)
        return Outputs(
            {"seed": press["seed"], "networks": networks, "warnings": []},
            files,
            "".join(f"Note: {note}\n" for note in notes)
            + f"The share of positive responses\n{table_text(shown)}",
            partial(network_contents, result, files["effects.csv"], press),
        )
