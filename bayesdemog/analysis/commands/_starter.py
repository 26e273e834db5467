"""Write an analysis file to start from."""

import datetime
import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from bayesdemog.analysis.commands._inspect import find_data, option
from bayesdemog.analysis.commands._simulate import simulate_analysis
from bayesdemog.base import BayesdemogError, label_text, listing, whole_file
from bayesdemog.data.fates import deaths
from bayesdemog.data.formats import histories_csv
from bayesdemog.data.histories import (
    AT_RISK,
    DEATH_CODE,
    KNOWN_FATE,
    LIVE_DEAD,
    LIVE_SURVEY,
    M_ARRAY,
    NEST,
    RECOVERIES,
    SECONDARIES,
    Records,
    records_of,
    remarks,
)
from bayesdemog.families import PLAIN_FAMILY
from bayesdemog.model.definition import Definition

_EXAMPLE = Path(__file__).with_name("example.toml")
_MOST_STATES = 6  # more events than this are seldom as many states
_REASONS = {
    RECOVERIES: 'Animals are met again only when dead. { name = "recovery", form = "brownie" } is '
    "the other form.",
    KNOWN_FATE: "Each animal's fate is known while it is at risk.",
    NEST: "An occasion is a day, so survival is daily.",
}
_HINTS = """\
# "1" is constant, "time" differs freely by occasion, and "(1|time)" varies at random.
# A list, such as ["1", "time"], fits each and ranks them."""
_ENDING = """
# A covariate of the years; an interval takes the value of the occasion that it leaves.
# [covariates.rain]
# path = "rain.csv"  # with the columns occasion and rain

[sampler]
seed = 1
until = "converged"  # draw on until R-hat and ESS pass
"""


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        keys = (k if re.fullmatch("[A-Za-z_]+", str(k)) else _toml(str(k)) for k in value)
        pairs = (f"{key} = {_toml(x)}" for key, x in zip(keys, value.values(), strict=True))
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, datetime.date):
        return value.isoformat()
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _comment(text: str) -> str:
    """Keep a user's labels inside the comment, whatever they hold."""
    return "# " + "".join(x if x.isprintable() else " " for x in text)


def _family(histories: Records, layout: object) -> tuple[Any, str]:
    """Give a likely family, and what the user must check about it."""
    if histories.kind in PLAIN_FAMILY:
        return PLAIN_FAMILY[histories.kind], _REASONS[histories.kind]
    events = list(histories.codes[1:])
    if histories.kind == LIVE_DEAD:
        return _family_with_deaths(histories)
    if SECONDARIES in histories.varying:
        return "robust", "Each primary occasion has secondary ones, so this is a robust design."
    if events == ["1"]:
        return "cjs", "Each animal is seen or not, so this is the Cormack-Jolly-Seber model."
    if layout == "daily":
        return "offspring", "Young are seen through their mothers."
    return "multistate", (
        f"CHECK: each of the events {listing(events)} is taken as a state that is known when seen."
    )


def _family_with_deaths(histories: Records) -> tuple[Any, str]:
    is_plain = set(histories.codes[1:]) <= {"1", DEATH_CODE}
    name = "robust" if SECONDARIES in histories.varying else "cjs" if is_plain else "multistate"
    is_seen_again = ((histories.events > 0) & ~deaths(histories)).sum(axis=1) > 1
    if name == "cjs" and not is_seen_again.any():
        return "recovery", _REASONS[RECOVERIES]
    return {"name": name, "recovery": True, "fidelity": True}, (
        "Animals are seen alive and found dead. Remove fidelity if none leaves the study area."
    )


def _lost(histories: Records) -> list[str]:
    """Name the usual variables that an array or a table of counts no longer holds."""
    lost = ["cohort"] * (histories.kind == M_ARRAY or bool(histories.facts))
    lost += ["age"] * bool(histories.facts.get("counts") or histories.facts.get("oldest") == 0)
    return lost + ["time", "trend"] * bool(histories.facts.get("pooled"))


def _lines(histories: Records, options: Mapping[str, Any], title: str) -> Iterator[str]:
    yield from (f"title = {_toml(title)}", 'method = "nuts"  # or "ml", for maximum likelihood', "")
    yield "[data]"
    yield from (_comment(text) for text in [histories.overview()[0], *remarks(histories)])
    yield from (f"{key} = {_toml(value)}" for key, value in options.items())
    is_wide = options.get("layout", "histories") == "histories"
    is_wide &= histories.kind not in (KNOWN_FATE, NEST) and not histories.facts.get("pooled")
    if is_wide and "start" not in options and label_text(histories.occasions[0]) == "1":
        yield "# start = 2001  # the year of the first occasion"
    family, reason = _family(histories, options.get("layout"))
    yield from ("", "[model]", _comment(reason), f"family = {_toml(family)}")
    if family == "multistate":
        last = _toml(histories.codes[-1])
        yield _comment('If one of them means "seen, state unknown", use this instead:')
        yield _comment(f'family = {{ name = "multievent", unknown = {last} }}')
        if len(histories.codes) > _MOST_STATES + 1:
            yield "# With so many events, another family may fit better; see the manual."
    has_states = "multistate" in (family, isinstance(family, dict) and family["name"])
    variables = ["time", "trend", "age", "cohort", *["state"] * has_states]
    variables += [*histories.covariates, *histories.varying]
    unfit = {LIVE_SURVEY, AT_RISK, *_lost(histories)}
    variables = [name for name in variables if name not in unfit]
    yield from ("", "[model.formulas]", _comment(f"Variables: {listing(variables, 40)}."))
    if "time" in variables:
        yield _HINTS
    by_state = {"survival": "state", "transition": "state:to", "detection": "state"}
    for name in Definition(family, histories, None, {}).family.parameters:
        yield f"{name} = {_toml(by_state.get(name, '1') if has_states else '1')}"


def write_starter(
    data: Path | None, out: Path | None, assignments: Sequence[str], example: bool
) -> Path:
    """Write the file for some data, or the example with its data; give its path."""
    if (data is None) != example or (example and assignments):
        raise BayesdemogError("Name a file of histories, or ask for --example alone.")
    out = out or Path((data or _EXAMPLE).with_suffix(".toml").name)
    if out.suffix.lower() != ".toml" or (data and data.suffix.lower() == ".toml"):
        raise BayesdemogError("DATA should hold histories, and --out should end in .toml.")
    if data is None:
        simulated = histories_csv(records_of(simulate_analysis(_EXAMPLE).histories))
        texts = {
            out: _EXAMPLE.read_text("utf-8"),
            out.with_name("example_simulated.csv"): simulated,
        }
    else:
        try:
            path = Path(os.path.relpath(data.resolve(), out.resolve().parent))
        except ValueError:  # it is on another drive
            path = data.resolve()
        options = {"path": path.as_posix()} | dict(map(option, assignments))
        lines = _lines(find_data(data, assignments)[0], options, data.stem)
        texts = {out: "\n".join([*lines, _ENDING])}
    for target in (target for target in texts if target.exists()):
        raise BayesdemogError(f"{target} exists. Move it, or name another place with --out.")
    for target, text in texts.items():
        with whole_file(target, overwrite=False) as temporary:
            temporary.write_text(text, "utf-8", newline="")
    return out
