"""Loss and replacement of double tags, for any family."""

from typing import Literal

from pydantic import Field

from bayesdemog.base import BayesdemogError, Label, Settings, within
from bayesdemog.families.extensions._split import Split, refuse_parameters
from bayesdemog.families.grammar import REST, Grammar, Row, Rows, check_known, descriptions_of

_TAGLESS = "tagless"
_ONE = "1"
_TWO = "2"
_PARAMETERS = {
    "tag_loss": "the chance of losing a tag in one unit of time",
    "last_tag_loss": "the chance of losing the only tag that is left, in one unit of time",
    "retagging": "the chance that an animal seen with one tag gets another",
    "single_tagged": "the share of new animals that get one tag only",
}


class TagLoss(Settings):
    """How tags are lost, and the codes of the events that show it."""

    form: Literal["independent", "stepwise", "dependent"] = "independent"
    retagging: bool = False
    one_tag: dict[Label, Label] = Field(default_factory=dict)
    retagged: dict[Label, Label] = Field(default_factory=dict)
    single_tagged: bool = False


def with_tag_loss(grammar: Grammar, options: TagLoss) -> Grammar:
    """Add the trait `tags`, and a state for animals that have none and cannot be known."""
    split = Split(grammar, "tags", {_TWO: "2 tags", _ONE: "1 tag"})
    refuse_parameters(grammar, ["tag_loss", "last_tag_loss", "retagging", "single_tagged"])
    one_tag, retagged = _codes(grammar, options)
    table = split.table
    table["states"].append(_TAGLESS)
    table["transition"] = [*_losses(split, options.form), *table["transition"]]
    if table["per_unit_time"] is not None:
        table["per_unit_time"].append("1 - tag_loss")
        if options.form == "dependent":
            table["per_unit_time"].append("1 - last_tag_loss")

    if first := table["first_state"]:
        first_states = {event: split.label(state, _TWO) for event, state in first.items()}
        for codes in filter(None, (one_tag, retagged)):
            for event, state in first.items():
                first_states[codes[event]] = split.label(state, _ONE)
        table["first_state"] = first_states
        table["start"] = split.copies(grammar.entry[1:], list(first.values()))[0] or None
    else:
        shares: Row = {_ONE: "single_tagged", _TWO: REST} if options.single_tagged else {_TWO: 1.0}
        split.begin(lambda state: {split.label(state, tags): x for tags, x in shares.items()})

    def record(event: str, tags: str) -> Row:
        if tags == _TWO or event not in one_tag:
            return {event: 1.0}
        if not retagged:
            return {one_tag[event]: 1.0}
        return {retagged[event]: "retagging", one_tag[event]: REST}

    events = {event: event for event in grammar.events}
    old_texts = descriptions_of(grammar)["events"]
    texts = {}
    for codes, remark in ((one_tag, "with one tag"), (retagged, "with one tag, and retagged")):
        for event, code in codes.items():
            events[code] = event
            old_text = old_texts.get(event, f"as {event}")
            texts[code] = f"{old_text}; {remark}"
    split.describe(
        states={_TAGLESS: "has lost both tags, and cannot be recognised"},
        events=texts,
        parameters=_PARAMETERS,
    )
    renewed = set(retagged.values())
    return split.finish(events, record, lambda event, tags: _TWO if event in renewed else tags)


def _losses(split: Split, form: str) -> list[Rows]:
    """Risk one tag in the first step and, unless the form is stepwise, the other in a second."""
    first: Rows = {}
    second: Rows = {}
    last_loss = "last_tag_loss" if form == "dependent" else "tag_loss"
    for state in split.living:
        two = split.label(state, _TWO)
        one = split.label(state, _ONE)
        first[one] = {_TAGLESS: last_loss, one: REST}
        if form == "stepwise":
            first[two] = {one: "tag_loss", two: REST}
        else:
            # It keeps the traits with which it began, so that both tags have the same risk.
            losing = split.label(state, _TWO, " (one lost)")
            first[two] = {losing: "tag_loss", two: REST}
            second[two] = {one: "tag_loss", two: REST}
            second[losing] = {_TAGLESS: "tag_loss", one: REST}
    return [first, second] if second else [first]


def _codes(grammar: Grammar, options: TagLoss) -> tuple[dict[str, str], dict[str, str]]:
    """Give each sighting's code with one tag, and its code if the animal is then retagged."""
    sightings = grammar.events[1:]
    for key in ("one_tag", "retagged"):
        for event in getattr(options, key):
            with within(key):
                check_known(event, sightings, "an event of being seen")
    one_tag = {event: options.one_tag.get(event, f"{event}s") for event in sightings}
    if not options.retagging:
        if options.retagged:
            raise BayesdemogError("retagged is given, so set retagging = true.")
        retagged = {}
    else:
        retagged = {e: options.retagged.get(e, f"{code}r") for e, code in one_tag.items()}
    taken = set(grammar.events)
    for code in (*one_tag.values(), *retagged.values()):
        if code in taken:
            raise BayesdemogError(
                f"the code '{code}' would stand for two events. Give others in one_tag or retagged."
            )
        taken.add(code)
    return one_tag, retagged


def two_tag_codes(codes: list[str], options: TagLoss) -> list[str]:
    """Give the events with two tags behind the codes in some data."""
    back = {code: event for x in (options.one_tag, options.retagged) for event, code in x.items()}

    def plain(code: str) -> str:
        if code not in back and options.retagging and (code[:-1] in back or code.endswith("sr")):
            code = code.removesuffix("r")
        return back.get(code) or code.removesuffix("s") or code

    return list(dict.fromkeys(map(plain, codes)))
