"""The findings of energy budgets, predation and networks."""

from collections.abc import Collection, Mapping

import pandas as pd

from bayesdemog.base import counted
from bayesdemog.report.findings._wording import figure, intervals, joined, some_of

_MOST_NAMED = 4
_LIKELY = 0.8  # a share of the matrices


def energetics_findings(overview: pd.DataFrame, n_replicates: int) -> list[str]:
    """Give the baseline, and each scenario beside it."""
    findings = []
    texts = {
        "population": "{:,.0f} females",
        "yearling_survival": "a yearling survival of {:.2f}",
        "trend": "a trend of {:+.2f}% a year",
    }
    for k, (name, row) in enumerate(overview.iterrows()):
        figures = [x.format(row[key]) for key, x in texts.items() if pd.notna(row.get(key))]
        whose = f"Under '{name}', the" if k else "The"
        text = (
            f"{whose} simulated population had on average {some_of(figures or ['no figures'], 3)}."
        )
        if pd.notna(row.get("change")):
            text += f" Its size differs from the baseline's by {row['change']:+.0%}."
        if extinct := int(row["n_extinct"]):
            text += f" It died out in {extinct} of {counted(n_replicates, 'replicate')}."
        findings.append(text)
    return findings


def predation_findings(table: pd.DataFrame, ci_prob: float) -> list[str]:
    """Give the share taken in each season."""
    taken = table[table["quantity"] == "share_taken"]
    each = (f"{figure(row, 100, '%')} in {row['season']}" for _, row in taken.iterrows())
    return [f"Of the young, predators took {joined(each)}. {intervals(ci_prob)}"]


def network_findings(
    responses: Mapping[str, pd.DataFrame], pressed: str, nodes_pressed: Collection[str]
) -> list[str]:
    """Name the nodes whose response is likely, whatever the sizes of the effects."""
    findings = [
        f"These are the long-run responses to a sustained {pressed}. One is called likely if at "
        f"least {_LIKELY:.0%} of the stable matrices give it."
    ]
    for name, whole in responses.items():
        table = whole.drop(list(nodes_pressed), errors="ignore")
        parts = []
        for column, way in (("positive", "a rise"), ("negative", "a fall")):
            nodes = table.index[table[column] >= _LIKELY]
            if len(nodes):
                parts.append(f"{way} in {some_of(map(str, nodes), _MOST_NAMED)}")
        likely = ", and ".join(parts) if parts else "no change of a known sign"
        text = f"Likely in '{name}': {likely}."
        n_open = int((table[["positive", "negative", "zero"]].max(axis=1) < _LIKELY).sum())
        if n_open:
            text += f" The signs alone do not settle {counted(n_open, 'other node')}."
        findings.append(text)
    return findings
