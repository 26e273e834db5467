"""What an earlier release got wrong in a fit that it saved, and reopening cannot put right."""

import xarray as xr

from bayesdemog.data.histories import KNOWN_FATE
from bayesdemog.model.definition import Definition
from bayesdemog.quantities import Note

OUTDATED = "must be fitted again"


def outdated_notes(definition: Definition, tree: xr.DataTree) -> list[Note]:
    """Say why a fit in an earlier format must be made again, if it must."""
    if tree.attrs["format_version"] >= 3:
        return []
    records = definition.records
    notes = []
    # The model has already spelled any censoring as dots, so only the file still shows it.
    last_followed = tree["constant_data"].to_dataset()["censored"].values
    if definition.grammar.declaration.joining and (last_followed < records.n_occasions - 1).any():
        text = (
            "The release that made this fit ignored censoring in the chance of ever being seen. "
            "So its rates may be biased, and its numbers of animals are neither those that it "
            "gave then nor those of a new fit."
        )
        notes.append(Note(OUTDATED, text, "Fit it again; fit.model has its data and formulas."))
    if records.kind == KNOWN_FATE and records.time_unit.is_known and records.time_unit.days > 1:
        text = (
            "The release that made this fit rounded the known fates to whole steps of "
            f"{records.time_unit.duration(1)}. So survival is biased, unless every date was that "
            "of an occasion."
        )
        remedy = "The fit does not hold the dates, so read the table again, and fit that."
        notes.append(Note(OUTDATED, text, remedy))
    return notes
