"""Compare headings and labels whatever their case, spaces and punctuation."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

import pandas as pd

_BRACKETS = re.compile(r"(?<=.)[(\[].*[)\]]\W*$")
# A mark between two digits, as in 1.5 or the toe clip 1-11, tells labels apart. So does a sign.
_IDLE_MARKS = re.compile(
    r"""[ .,;:!?_'"/](?:(?!\d)|(?<!\d.))|-(?<=\w-)(?=[^\W\d])|-(?<=[^\W\d]-)(?=\d)"""
)


def heading_words(name: str) -> list[str]:
    """Give the words of a heading, without accents or a remark in brackets at its end."""
    plain = unicodedata.normalize("NFKD", _BRACKETS.sub("", name)).casefold()
    return re.findall(r"[^\W_]+", "".join(x for x in plain if not unicodedata.combining(x)))


def heading_key(name: str) -> str:
    """Spell a heading so that "Age at marking (years)" and age_at_marking are the same."""
    return "".join(heading_words(name)) or name


def matching(names: Sequence[str], usual: Iterable[str]) -> list[str]:
    """Give the names that are among the usual ones: to the letter, or else by their keys."""
    usual = list(usual)
    if exact := [name for name in usual if name in names]:
        return exact
    keys = set(map(heading_key, usual))
    return [name for name in names if heading_key(name) in keys]


def spelt_alike(labels: Sequence[str]) -> list[str]:
    """Give the labels that differ from another only in case, marks, or leading zeros."""
    # One long string is many times faster than millions of short ones.
    joined = unicodedata.normalize("NFKC", "\n" + "\n".join(labels)).casefold()
    keys = re.sub(r"\n0+(?=\d)", "\n", _IDLE_MARKS.sub("", joined)).split("\n")[1:]
    if len(keys) != len(labels) or len(set(keys)) == len(keys):
        return []
    table = pd.DataFrame({"key": keys, "label": labels}, dtype=object)
    alike = table[table["key"].duplicated(keep=False) & (table["key"] != "")]
    return list(alike.sort_values("key", kind="stable")["label"])
