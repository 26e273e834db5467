"""The tools that every layer uses, against plain ways to do the same."""

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from bayesdemog.base import csv_text, distinct

TEXT = st.text(st.sampled_from(list('ab ,"\né1.')), max_size=4)
NUMBER = st.floats() | st.floats(-1e10, 1e10) | st.floats(0, 2e-4) | st.integers(-9, 9).map(float)
ROW = st.tuples(
    NUMBER,
    st.integers(-5, 5),
    st.none() | st.integers(0, 3000),
    st.none() | TEXT,
    st.booleans(),
    TEXT | NUMBER.filter(lambda x: x % 1),
)


@given(st.lists(ROW, max_size=8), st.sets(st.sampled_from("abcdef"), min_size=1))
def test_a_csv_file_is_spelled_as_pandas_spells_it(rows, columns):
    kinds = {"a": float, "b": int, "c": "Int64", "d": "category", "e": bool}
    table = pd.DataFrame(rows, columns=list("abcdef"), dtype=object).astype(kinds)[sorted(columns)]
    assert csv_text(table) == table.to_csv(index=False, lineterminator="\n")


def test_dates_and_long_tables_are_spelled_so_too():
    n = 45_000
    table = pd.DataFrame({"day": pd.to_datetime(np.arange(n) % 99, unit="D")})
    table["a, b"] = np.exp(np.random.default_rng(0).normal(0, 12, n))
    assert csv_text(table) == table.to_csv(index=False, lineterminator="\n")


@given(st.lists(st.tuples(*[st.integers(0, x) for x in (0, 2, 40, 3)]), max_size=30))
def test_distinct_rows_are_numbered_as_they_appear(rows):
    numbers, firsts = distinct(np.array(rows, int).reshape(-1, 4).T, len(rows))
    seen = list(dict.fromkeys(rows))
    assert numbers.tolist() == [seen.index(row) for row in rows]
    assert firsts.tolist() == [rows.index(row) for row in seen]
