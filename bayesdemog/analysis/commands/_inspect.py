"""Find the histories that a command is pointed at."""

import ast
import tomllib
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from bayesdemog.analysis.commands._choices import counts_question, doubts_of
from bayesdemog.analysis.commands._layouts import choose_layout
from bayesdemog.analysis.files import load_data, load_inputs, read_data_tables, read_table
from bayesdemog.base import BayesdemogError, within
from bayesdemog.data.histories import KINDS_WITH_DEATHS, Records, describe, doubts, facts_by_name

_LONGEST_TABLE = 40


def find_data(path: Path, assignments: Sequence[str]) -> tuple[Records, dict[str, Any]]:
    """Read a data file with KEY=VALUE options, or an analysis file's data and climate windows."""
    if path.suffix.lower() != ".toml":
        options = dict(map(parse_option, assignments))
        records, _ = load_data(options | {"path": str(path)}, Path())
        return records, {}
    if assignments:
        raise BayesdemogError(f"{path} has its options in [data]; put them there, and drop --set.")
    path = _file_with_data(path)
    with within(path):
        inputs = load_inputs(read_data_tables(path), path.parent)
    return inputs.records, {"climate": inputs.windows, "warnings": list(inputs.warnings)}


def _file_with_data(path: Path) -> Path:
    """Give an analysis file, or the one analysis of histories on which it rests."""
    with within(path):
        table = read_table(path)
    listed = table.get("analyses")
    others = list(listed.values()) if isinstance(listed, dict) else []
    if "data" not in table and len(others) == 1 and isinstance(others[0], str):
        return path.parent / others[0]
    return path


def inspect(path: Path, assignments: Sequence[str]) -> dict[str, Any]:
    """Describe the data of an analysis file, or a data file in the layout that suits it."""
    if path.suffix.lower() == ".toml":
        records, more = find_data(path, assignments)
        facts = describe(records) | more
        data_doubts = doubts(records)
        facts["suspicious"] += [text for text in facts["warnings"] if text not in data_doubts]
        return facts
    stated = {key: value for key, value in map(parse_option, assignments) if key != "path"}
    layout_choice = choose_layout(path, stated)
    chosen = layout_choice.chosen
    questions = doubts_of(chosen)
    if chosen.questions or chosen.records is None:
        raise layout_choice.error([*chosen.questions, *questions])
    facts = describe(chosen.records)
    facts["suspicious"] += map(str, counts_question(chosen))
    return facts | {
        "warnings": doubts(chosen.records),
        "layout": chosen.layout,
        "layout_notes": layout_choice.lines(),
        "other_layouts": [other.layout for other in layout_choice.others],
        "questions": [asdict(question) for question in questions],
    }


def facts_text(facts: dict[str, Any]) -> str:
    """Spell what `inspect` gives, for a terminal."""
    rows = facts_by_name(facts)
    width = max(map(len, rows))
    lines = [f"{name:<{width}}  {text}" for name, text in rows.items()]
    if "layout_notes" in facts:
        lines += ["", *facts["layout_notes"]]
    if "m_array" in facts:
        lines += ["", *_m_array_lines(facts)]
    for name, windows in facts.get("climate", {}).items():
        lines += ["", f"{name}: the months behind each occasion, and the interval that leaves it"]
        lines += [
            f"{x['occasion']}  {x['first_month']} to {x['last_month']}  {x['mean']:8.4f}"
            for x in windows
        ]
    remarks = [f"Note: {x}" for x in facts["notes"]] + [f"Check: {x}" for x in facts["suspicious"]]
    if remarks:
        lines += ["", *remarks]
    return "\n".join(lines)


def _m_array_lines(facts: dict[str, Any]) -> list[str]:
    how = "met, alive or dead" if facts["kind"] in KINDS_WITH_DEATHS else "seen"
    title = f"m-array: releases by the occasion on which they were next {how}"
    occasions = facts["occasions"]
    if len(occasions) > _LONGEST_TABLE:
        return [title, "(too wide to print; --json has it)"]
    cells = [["", "released", *occasions[1:], "never"]]
    for t, (released, row) in enumerate(zip(facts["released"], facts["m_array"], strict=True)):
        blanks = [""] * t
        cells.append([occasions[t], released, *blanks, *row[t:]])
    widths = [max(len(str(cell)) for cell in column) for column in zip(*cells, strict=True)]
    lines = [title]
    for row in cells:
        padded = [str(cell).rjust(width) for cell, width in zip(row, widths, strict=True)]
        lines.append("  ".join(padded))
    return lines


def parse_option(assignment: str) -> tuple[str, Any]:
    """Read a value as TOML, as Python's messages spell it, or else as plain text."""
    key, equals, text = (part.strip() for part in assignment.partition("="))
    if not equals:
        raise BayesdemogError(
            f"--set takes a reader's option as KEY=VALUE, such as start=1981, not '{assignment}'."
        )
    try:
        return key, tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        try:
            return key, ast.literal_eval(text)
        except (ValueError, SyntaxError):
            return key, text
