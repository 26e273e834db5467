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
from bayesdemog.data.formats import histories_csv
from bayesdemog.data.histories import Records, records_of, remarks
from bayesdemog.model.definition import Definition

_EXAMPLE = Path(__file__).with_name("example.toml")
_MOST_STATES = 6  # more events than this are seldom as many states
_ENDING = """
# A covariate of the years; an interval takes the value of the occasion that it leaves.
# [covariates.rain]
# path = "rain.csv"  # with the columns occasion and rain

[sampler]
seed = 1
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


def _family(histories: Records, layout: object) -> tuple[str, str]:
    """Give a likely family, and what the user must check about it."""
    events = list(histories.codes[1:])
    if events == ["1"]:
        return "cjs", "Each animal is seen or not, so this is the Cormack-Jolly-Seber model."
    if layout == "daily":
        return "offspring", "Young are seen through their mothers."
    return "multistate", (
        f"CHECK: each of the events {listing(events)} is taken as a state that is known when seen."
    )


def _lines(histories: Records, options: Mapping[str, Any], title: str) -> Iterator[str]:
    yield from (f"title = {_toml(title)}", 'method = "nuts"  # or "ml", for maximum likelihood', "")
    yield "[data]"
    yield from (_comment(text) for text in [histories.overview()[0], *remarks(histories)])
    yield from (f"{key} = {_toml(value)}" for key, value in options.items())
    is_wide = options.get("layout", "histories") == "histories"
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
    variables = ["time", "trend", "age", "cohort", *["state"] * (family == "multistate")]
    variables += [*histories.covariates, *histories.varying]
    yield from ("", "[model.formulas]", _comment(f"Variables: {listing(variables, 40)}."))
    yield '# "1" is constant, "time" differs freely by occasion, and "(1|time)" varies at random.'
    yield '# A list, such as ["1", "time"], fits each and ranks them.'
    by_state = {"survival": "state", "transition": "state:to", "detection": "state"}
    for name in Definition(family, histories, None, {}).family.parameters:
        yield f"{name} = {_toml(by_state[name] if family == 'multistate' else '1')}"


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
