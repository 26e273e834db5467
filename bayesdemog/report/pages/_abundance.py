"""A fit's numbers of animals, and the sentences that say how they were found."""

from bayesdemog.model.abundance import Abundance, Counting
from bayesdemog.model.definition import Definition, FullLikelihood
from bayesdemog.model.fit import Results
from bayesdemog.quantities import percent
from bayesdemog.report.pages._page import Block, ReportTable
from bayesdemog.report.panels import abundance_panels

_FORMS = {
    "closed": "The population was closed: nobody joined it or died.",
    "popan": "Animals joined in shares of all those ever present, on a multinomial logit with the "
    "first occasion as reference (POPAN).",
    "recruits": "Animals joined at a number of recruits for each animal present and unit of time, "
    "on the log scale.",
    "seniority": "Animals joined at a rate set by seniority, the chance that an animal present "
    "was there one unit of time before.",
    "growth": "Animals joined at a rate set by the population's growth in one unit of time, on the "
    "log scale; growth could not fall below survival.",
}


def abundance_blocks(results: Results, abundance: Abundance) -> list[Block]:
    """Give the plots and tables of the numbers, and of the rates at which animals join."""
    kind = "medians" if results.method == "nuts" else "estimates"
    lead = (
        f"{abundance.headline}."
        if results.has_entry
        else "Each animal seen on an occasion is divided by its chance of being seen then. This "
        "holds only if unmarked animals are caught as easily as marked ones."
    )
    blocks: list[Block] = [
        lead,
        abundance_panels(abundance.table),
        f"These numbers count {abundance.table.attrs['subject']}.",
        ReportTable(
            f"Numbers of animals: {kind}, with {percent(abundance.ci_prob)} intervals",
            abundance.table,
        ),
    ]
    if abundance.is_open:
        unit = results.definition.records.time_unit.duration(1)
        caption = (
            f"Recruits, seniority and growth for {unit}, and entry for a whole interval, by the "
            "occasion on which the interval starts"
        )
        blocks.append(ReportTable(caption, abundance.turnover, folded=True))
    return blocks


def likelihood_clause(definition: Definition) -> str:
    """Say on what the likelihood is conditional."""
    if isinstance(definition.likelihood, FullLikelihood):
        return "The likelihood was the full one, with the number never seen as a parameter"
    if definition.grammar.declaration.joining:
        return "The likelihood was conditional on an animal being seen at least once"
    if definition.grammar.declaration.first_state:
        return "The likelihood was conditional on first capture and its state"
    return "The likelihood was conditional on first capture, with its state uncertain"


def entry_sentence(definition: Definition) -> str:
    """Say how animals joined, with a space before it; or nothing."""
    form = definition.grammar.declaration.joining
    return f" {_FORMS[form]}" if form else ""


def abundance_sentences(results: Results, counting: Counting | None) -> str:
    """Say how the numbers were found, with a space after it; or nothing."""
    if counting is None:
        return ""
    chance = "ever being seen" if results.has_entry else "being seen on that occasion"
    if results.method == "nuts":
        return (
            "For abundance, in each draw every animal seen stood for itself and a geometric number "
            f"unseen, given its chance of {chance}; we report medians of those numbers. "
        )
    if isinstance(results.definition.likelihood, FullLikelihood):
        method = "Intervals for abundance were log-normal in the number unseen. "
    else:
        method = (
            f"Abundance was the sum, over the animals seen, of one over the chance of {chance} "
            "(Horvitz-Thompson), with log-normal intervals. "
        )
    if results.has_entry and results.census(counting.by).table["time"].notna().any():
        method += (
            "The number on an occasion was the sum, over all animals seen or not, of the chance of "
            "being present given the animal's history; its interval was log-normal above the "
            "number known to be present. "
        )
    return method
