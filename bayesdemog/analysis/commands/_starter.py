"""Write an analysis file to start from."""

import datetime
import json
import os
import re
import textwrap
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from bayesdemog.analysis.commands._choices import OpenQuestion, follow_choices
from bayesdemog.analysis.commands._inspect import parse_option
from bayesdemog.analysis.commands._layouts import HISTORIES, LayoutChoice, choose_layout
from bayesdemog.analysis.commands._simulate import simulate_analysis
from bayesdemog.analysis.files import AUTO, FamilyChoice, suited_family
from bayesdemog.base import BayesdemogError, counted, label_text, listing, whole_file
from bayesdemog.data.formats import histories_csv
from bayesdemog.data.histories import (
    KNOWN_FATE,
    M_ARRAY,
    NEST,
    OWN_COVARIATES,
    Records,
    checks,
    headline_notes,
    records_of,
)
from bayesdemog.model.definition import Definition
from bayesdemog.quantities import DAY

_EXAMPLE = Path(__file__).with_name("example.toml")
_MOST_STATES = 6  # more events than this are seldom as many states
_WIDTH = 98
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


class Starter(NamedTuple):
    """A file that was written, and what its user must hear of it."""

    path: Path
    remarks: list[str]


def _key(name: object) -> str:
    return str(name) if re.fullmatch("[A-Za-z_]+", str(name)) else _toml(str(name))


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        pairs = (f"{_key(key)} = {_toml(item)}" for key, item in value.items())
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, datetime.date):
        return value.isoformat()
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _assignments(options: Mapping[str, Any], shared: set[str]) -> Iterator[str]:
    """Spell options. A table that is `shared` with other lines is spelt an entry at a time."""
    for key, value in options.items():
        if key in shared and isinstance(value, Mapping):
            yield from (f"{key}.{_key(name)} = {_toml(item)}" for name, item in value.items())
        else:
            yield f"{key} = {_toml(value)}"


def _comment(text: str) -> str:
    """Keep a user's labels inside the comment, whatever they hold."""
    return "# " + "".join(x if x.isprintable() else " " for x in text)


def _paragraph(text: str) -> list[str]:
    lines = textwrap.wrap(text, _WIDTH, break_long_words=False, break_on_hyphens=False)
    return list(map(_comment, lines))


def _question_lines(
    number: int, asked: OpenQuestion, stated: Mapping[str, Any], shared: set[str]
) -> Iterator[str]:
    need = "the run needs an answer" if asked.must_be_answered else "the run goes on without one"
    if not asked.results:
        need = "only after the answer that it names"
    yield ""
    yield f"# QUESTION {number} ({need}). Remove the # from the lines of one answer."
    yield from _paragraph(asked.question.text[0].upper() + asked.question.text[1:])
    for k, choice in enumerate(asked.question.choices):
        outcome = choice.outcome[:1].upper() + choice.outcome[1:]
        if asked.results:
            outcome += f" ({asked.results[k].size})"
        options = dict(choice.options)
        for key in choice.options.keys() & stated.keys():
            if not isinstance(options[key], Mapping):
                options[key] = choice.added_to(stated)[key]
                outcome += f", in place of the {key} above"
        yield _comment(f"  Answer {number}{chr(ord('a') + k % 26)}. {outcome}:")
        yield from (f"# {line}" for line in _assignments(options, shared))


def _data_lines(
    layout_choice: LayoutChoice,
    records: Records,
    stated: Mapping[str, Any],
    questions: Sequence[OpenQuestion],
) -> Iterator[str]:
    yield "[data]"
    if layout_choice.chosen.questions:
        overview = f"With the first answer to each question below: {layout_choice.chosen.size}."
    else:
        overview = records.overview()[0]
    asked = [x.question for x in questions]
    others = [f"Check: {x.text}" for x in checks(records) if x.question not in asked]
    for text in [*layout_choice.lines(), overview, *headline_notes(records), *others]:
        yield from _paragraph(text)
    uses = Counter(stated.keys())
    for question in asked:
        uses.update({key for choice in question.choices for key in choice.options})
    shared = {key for key, n in uses.items() if n > 1}
    yield from _assignments(stated, shared)

    is_wide = layout_choice.chosen.layout in (HISTORIES, "m-array")
    is_counted = label_text(records.occasions[0]) == "1" and not records.facts.get("pooled")
    if is_wide and is_counted and records.kind not in (KNOWN_FATE, NEST) and "start" not in uses:
        yield "# start = 2001  # the year of the first occasion"
    is_daily = layout_choice.chosen.layout == "known-fates" and records.time_unit == DAY
    if is_daily and "step" not in uses:
        yield '# step = "year"  # or "month" or "week", to report survival over that time'
    for number, unsettled in enumerate(questions, 1):
        yield from _question_lines(number, unsettled, stated, shared)


def _variables(records: Records, has_states: bool) -> list[str]:
    """Name the variables of a formula. An array or a table of counts has lost some."""
    facts = records.facts
    names = [] if facts.get("pooled") else ["time", "trend"]
    if not facts.get("counts") and facts.get("oldest") != 0:
        names.append("age")
    if records.kind != M_ARRAY and not facts:
        names.append("cohort")
    if has_states:
        names.append("state")
    covariates = [*records.covariates, *records.varying]
    return names + [name for name in covariates if name not in OWN_COVARIATES]


def _model_lines(records: Records, questions: Sequence[OpenQuestion]) -> Iterator[str]:
    suited = suited_family(records)
    results = [result.records for asked in questions for result in asked.results]
    possible = [suited, *(suited_family(result) for result in results if result is not None)]
    families = list(dict.fromkeys(_toml(x.family) for x in possible))
    yield "[model]"
    if len(families) > 1:
        yield from _paragraph(
            f"The family follows from your answers above: {' or '.join(families)}. "
            f'You may write it in place of "{AUTO}".'
        )
        if suited.has_states:
            yield from _paragraph(suited.reason)
        yield f'family = "{AUTO}"'
    else:
        yield from _paragraph(suited.reason)
        yield f"family = {families[0]}"
    if suited.has_states and isinstance(suited.family, str):
        yield from _other_families(records)

    variables = _variables(records, suited.has_states)
    yield from ("", "[model.formulas]", _comment(f"Variables: {listing(variables, 40)}."))
    if "time" in variables:
        yield _HINTS
    if len(families) > 1:
        yield '# survival = "1"'
    else:
        yield from _formula_lines(suited, records)


def _other_families(records: Records) -> Iterator[str]:
    yield _comment('If one of them means "seen, state unknown", use this instead:')
    yield _comment(f'family = {{ name = "multievent", unknown = {_toml(records.codes[-1])} }}')
    if len(records.codes) > _MOST_STATES + 1:
        yield "# With so many events, another family may fit better; see the manual."


def _formula_lines(suited: FamilyChoice, records: Records) -> Iterator[str]:
    for name in Definition(suited.family, records, None, {}).grammar.parameters:
        yield f"{name} = {_toml(suited.formulas.get(name, '1'))}"


def _starter_of(data: Path, out: Path, assignments: Sequence[str]) -> tuple[str, list[str]]:
    """Give the text of a data file's analysis, and what to say of it."""
    options = {key: value for key, value in map(parse_option, assignments) if key != "path"}
    layout_choice = choose_layout(data, options)
    chosen = layout_choice.chosen
    if chosen.records is None:
        raise layout_choice.error(list(chosen.questions))
    try:
        path = Path(os.path.relpath(data.resolve(), out.resolve().parent))
    except ValueError:  # it is on another drive
        path = data.resolve()
    stated = {"path": path.as_posix()}
    if chosen.layout != HISTORIES:
        stated["layout"] = chosen.layout
    questions = follow_choices(layout_choice, options)
    lines = [
        f"title = {_toml(data.stem)}",
        'method = "nuts"  # or "ml", for maximum likelihood',
        "",
        *_data_lines(layout_choice, chosen.records, stated | options, questions),
        "",
        *_model_lines(chosen.records, questions),
        _ENDING,
    ]
    remarks = layout_choice.lines()
    if questions:
        n_needed = sum(question.must_be_answered for question in questions)
        remarks.append(
            f"The file has {counted(len(questions), 'question')} under [data]; "
            f"{n_needed or 'none'} must be answered before it runs."
        )
    return "\n".join(lines), remarks


def write_starter(
    data: Path | None, out: Path | None, assignments: Sequence[str], example: bool
) -> Starter:
    """Write the file for some data, or the example with its data."""
    has_one_source = (data is None) == example
    if not has_one_source or (example and assignments):
        raise BayesdemogError("Name a data file, or ask for --example alone.")
    out = out or Path((data or _EXAMPLE).with_suffix(".toml").name)
    if out.suffix.lower() != ".toml" or (data and data.suffix.lower() == ".toml"):
        raise BayesdemogError(
            "DATA should be a data file, not an analysis file, and --out should end in .toml."
        )
    remarks: list[str] = []
    if data is None:
        simulated = histories_csv(records_of(simulate_analysis(_EXAMPLE).histories))
        texts = {
            out: _EXAMPLE.read_text("utf-8"),
            out.with_name("example_simulated.csv"): simulated,
        }
    else:
        text, remarks = _starter_of(data, out, assignments)
        texts = {out: text}
    for target in texts:
        if target.exists():
            raise BayesdemogError(f"{target} exists. Move it, or name another place with --out.")
    for target, text in texts.items():
        with whole_file(target, overwrite=False) as temporary:
            temporary.write_text(text, "utf-8", newline="")
    return Starter(out, remarks)
