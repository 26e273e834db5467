"""Spell figures, lists and the labels of rates as a sentence needs them."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from bayesdemog.base import counted, label_text
from bayesdemog.quantities import percent

_CLASS = re.compile(r"\[(\S+), (\S+)\)")
_LONGEST_GLOSS = 28  # letters of a state's description that a sentence can carry
_PLACES = {"time": "on occasion {}", "cohort": "in cohort {}", "id": "for animal {}"}
_PLURALS = {"state": "in states", "time": "on occasions", "cohort": "in cohorts"}
_MOST_NAMED = 4
_ROUNDING = 1e-12  # a narrower interval, as a share of its estimate, is an error of arithmetic


def intervals(ci_prob: float) -> str:
    """Say what the figures in brackets are."""
    return f"Ranges in brackets are {percent(ci_prob)} intervals."


def figure(row: Any, scale: float = 1.0, unit: str = "") -> str:
    """Give an estimate and any interval, to the second digit of the interval's width."""
    estimate, lower, upper = (scale * float(row[x]) for x in ("estimate", "lower", "upper"))
    lower, upper = sorted((lower, upper))
    if not _ROUNDING * abs(estimate) < upper - lower < math.inf:
        digits = 0 if abs(estimate) >= 100 else 1 if abs(estimate) >= 5 else 3
        return f"{estimate:,.{digits}f}{unit}"
    width = min(upper - lower, 10 * abs(estimate) or math.inf)
    digits = min(max(1 - math.floor(math.log10(width)), 0), 5)

    def spelled(value: float) -> str:
        return f"{round(value, digits) + 0.0:,.{digits}f}"  # adding 0.0 turns -0.0 into 0.0

    return f"{spelled(estimate)}{unit} ({spelled(lower)} to {spelled(upper)})"


def growth_words(row: pd.Series) -> str:
    """Give a growth rate, and what it means in percent."""
    estimate = row["estimate"]
    way = "rise" if estimate >= 1 else "fall"
    text = f"{figure(row)}, a {way} of {abs(estimate - 1):.1%} a year"
    if row["lower"] < 1 < row["upper"]:
        text += "; the interval allows both growth and decline"
    return text


def joined(items: Iterable[str]) -> str:
    """Join items with commas, and the last with "and"."""
    *most, last = items
    return f"{', '.join(most)} and {last}" if most else last


def some_of(items: Iterable[str], limit: int) -> str:
    """Join the first few items, and count the rest."""
    every = list(items)
    return joined([*every[:limit], f"{len(every) - limit} more"] if every[limit + 1 :] else every)


def capital(text: str) -> str:
    """Begin a sentence, and leave the other letters as they are."""
    return text[:1].upper() + text[1:]


def state_words(state: str, meanings: Mapping[str, str]) -> str:
    """Name a state, with its description if that is short."""
    text = meanings.get(state, "")
    return f"{state} ({text})" if 0 < len(text) <= _LONGEST_GLOSS and text != state else state


def place(labels: Mapping[Any, Any], states: Mapping[str, str]) -> str:
    """Say which rate these labels mark, as in "in state PB (prebreeder) at age 0"."""
    texts = {str(key): _short(x) for key, x in labels.items() if pd.notna(x)}
    if set(re.findall(r"\w+", texts.get("when", ""))) & set(texts):
        del texts["when"]  # the class beside it says more
    words = []
    for key, text in texts.items():
        if key in ("state", "to"):
            if key == "to":
                lead = "to" if "state" in texts else "to state"
            else:
                lead = "from state" if "to" in texts else "in state"
            words.append(f"{lead} {state_words(text, states)}")
        elif edges := _CLASS.fullmatch(text):
            words.append(_class_words(key, *edges.groups()))
        elif key in _PLACES or key == "when":
            words.append(_PLACES.get(key, "where {}").format(text))
        else:
            words.append(f"at age {text}" if key == "age" else f"where {key} is {text}")
    return re.sub(r"(where \w+ is \S+) where", r"\1 and", " ".join(words))


def places(rows: Sequence[Mapping[Any, Any]], states: Mapping[str, str]) -> str:
    """Say which rates several sets of labels mark, as in "in states B, C and D"."""
    first = rows[0]
    differing = [key for key in first if len({_short(row[key]) for row in rows}) > 1]
    if len(differing) == 1 and differing[0] in _PLURALS and "to" not in first:
        (key,) = differing
        names = some_of((_short(row[key]) for row in rows), _MOST_NAMED)
        others = {name: label for name, label in first.items() if name != key}
        return f"{_PLURALS[key]} {names} {place(others, states)}".strip()
    each = dict.fromkeys(place(row, states) for row in rows[:_MOST_NAMED])
    if len(rows) > _MOST_NAMED:
        each[f"in {counted(len(rows) - _MOST_NAMED, 'other class', 'other classes')}"] = None
    return " or ".join(each)


def _short(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) and value % 1 else label_text(value)


def _class_words(key: str, low: str, high: str) -> str:
    if high == "inf":
        return f"from {key} {low} on"
    if low == "-inf":
        return f"below {key} {high}"
    if key == "age" and low.isdigit() and high == str(int(low) + 1):
        return f"at age {low}"
    return f"from {key} {low} to under {high}"
