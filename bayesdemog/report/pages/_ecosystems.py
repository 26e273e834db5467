"""The reports of energy budgets and of networks."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from bayesdemog.base import counted, listing
from bayesdemog.ecosystem.energetics import Energetics, Runs, burn_in_of
from bayesdemog.report.findings import (
    energetics_findings,
    network_findings,
    of_fits,
    predation_findings,
)
from bayesdemog.report.pages._methods import SOFTWARE
from bayesdemog.report.pages._page import Contents, Listing, ReportTable
from bayesdemog.report.panels import (
    Panel,
    intervals,
    lines_panel,
    points_caption,
    response_panel,
    runs_panel,
)

_BY_AGE = "The share of a cohort that reaches each age, in the simulation and in the field."
_BY_SEASON = {
    "share_taken": ("share of the young", "The share of the young that predators took."),
}
_NEEDED = "predators", "The predators of this kind that it takes to eat those young."


def energetics_contents(
    runs: Mapping[str, Runs], models: Mapping[str, Energetics], overview: pd.DataFrame,
    counts: pd.Series | None, survivorship: pd.DataFrame | None,
) -> Contents:  # fmt: skip
    """Report the replicates of each scenario."""
    baseline = next(iter(runs.values()))
    model = next(iter(models.values()))
    sizes = baseline.data.sizes
    parameters = model.parameters.table().astype({"value": str}).reset_index()
    by_age = []
    if survivorship is not None:
        axis = "share of newborn alive"
        by_age.append(lines_panel("Survivorship", _BY_AGE, survivorship, axis, "age"))
    return Contents(
        findings=energetics_findings(overview, sizes["replicate"]),
        assurances=["The model is a reconstruction, and some of its values were fitted."],
        results=[
            "These populations are simulated. Each figure is a mean over the replicates, and a "
            "trend is in percent a year. Any change is the relative one of the population from the "
            "baseline's, and any p is of Welch's test against that, in the last five years.",
            ReportTable("Overview", overview.reset_index()),
            [runs_panel(name, x, counts) for name, x in runs.items()],
            by_age,
            *(
                ReportTable(f"Life history: {name}", x.summary().reset_index(), folded=True)
                for name, x in runs.items()
            ),
        ],
        data=[
            "No counts were given."
            if counts is None
            else ReportTable("Counts", counts.rename_axis("year").reset_index(name="count"))
        ],
        model=[
            "The model is a reconstruction. Some of its values were fitted, and it misses some "
            "published quantities; the manual's page on the study lists them.",
            Listing("\n".join(f"{name}: {x!r}" for name, x in models.items())),
            ReportTable("Parameters of the baseline", parameters, folded=True),
        ],
        methods="We simulated female seals in daily steps with an individual-based dynamic energy "
        f"budget model: {counted(sizes['replicate'], 'replicate')} of "
        f"{counted(sizes['year'], 'year')} for {counted(len(runs), 'scenario')}, all from the same "
        f"seeds. Life histories leave out the first {counted(burn_in_of(baseline), 'year')}. "
        f"{SOFTWARE}",
    )


def predation_contents(
    table: pd.DataFrame, folders: Sequence[str], failed: Mapping[str, int], ci_prob: float
) -> Contents:
    """Report each season's predation, from a table by ``season`` and ``quantity``."""

    def panel(name: str, rows: pd.DataFrame) -> Panel:
        axis, caption = _BY_SEASON.get(name, _NEEDED)
        title = name.replace("_", " ").capitalize()
        return intervals(
            title, f"{caption} {points_caption(ci_prob)}", list(rows["season"]), rows, axis, 0
        )

    panels = [
        panel(str(name), rows)
        for name, rows in table.dropna().groupby(table["quantity"].astype(str), sort=False)
        if name == "share_taken" or str(name).startswith("predators")
    ]
    return Contents(
        findings=predation_findings(table, ci_prob),
        assurances=[of_fits(failed)],
        results=[panels, ReportTable("By season", table)],
        data=[f"Each fit has its own folder and report: {listing(folders, 40)}."],
        methods="We carried the daily survival of an age at which the young are safe onward, and "
        "put the further deaths down to predators (Schwarz et al. 2013). The predators needed are "
        f"the young taken, over a predator's daily ration and the days of predation. {SOFTWARE}",
        ci_prob=ci_prob,
    )


def network_contents(
    responses: Mapping[str, pd.DataFrame], effects: pd.DataFrame, press: Mapping[str, Any]
) -> Contents:
    """Report each network's responses to one sustained change."""
    change = {press["change"]: 1} if isinstance(press["change"], str) else press["change"]
    pressed = listing(f"{'rise' if x > 0 else 'fall'} in {node}" for node, x in change.items())
    shares = pd.DataFrame([{"network": name, **x.attrs} for name, x in responses.items()])
    observed = listing(f"{node} {sign:+d}" for node, sign in press["observed"].items())
    return Contents(
        findings=network_findings(responses, pressed, change),
        results=[
            f"The long-run response of each node to a sustained {pressed}.",
            [response_panel(f"Network {name}", x) for name, x in responses.items()],
            ReportTable(
                "Responses", pd.concat(responses, names=["network"]).reset_index(), folded=True
            ),
        ],
        data=[f"Observed responses that every matrix had to give: {observed}."],
        model=[ReportTable("Effects, with self-limitation", effects, folded=True)],
        checks=[
            ReportTable("Share of matrices that were stable; and of those, consistent", shares)
        ],
        methods="We drew community matrices with the signs of each network and uniform sizes, "
        "keeping each uncertain link with probability one half, until "
        f"{press['draws']:,} were stable and agreed with any observed responses. From the inverse "
        f"of each we took the sign of every node's response to a sustained {pressed}. {SOFTWARE}",
    )
