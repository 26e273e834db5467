"""Seeded properties of the readers, and their limits."""

import gzip
import io
import tracemalloc
import zipfile
from contextlib import suppress

import pandas as pd
import pytest
import test_climate
import test_read_histories
import test_read_sightings
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesdemog as bd
from bayesdemog.base import limits
from bayesdemog.data.histories import describe, records_of

# Made-up and mangled tables are suspicious in many ways.
pytestmark = pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")

LABELS = st.sampled_from(
    ["a", "Île", "=1+1", "'=x", "-", "007", "1", "NA x", 'say "hi"', "a,b;c", "<b>", "/* x", "#"]
)


@st.composite
def any_histories(draw, for_inp):
    n, n_rows = draw(st.integers(2, 6)), draw(st.integers(1, 6))

    def column(values, **more):
        return draw(st.lists(values, min_size=n_rows, max_size=n_rows, **more))

    codes = ["1", "2", "A", "e"] + ["12", "S+-", "+"] * (not for_inp)
    rows = column(st.lists(st.sampled_from([*codes, "0", "0", "."]), min_size=n, max_size=n))
    rows = [row if set(row) - set("0.") else ["1", *row[1:]] for row in rows]
    start = draw(st.sampled_from([1, 1981, "1997/98"]))
    options = {
        "start": start,
        "recode": {code: code for code in codes},
        "intervals": draw(st.sampled_from([1, 2] + [0.25] * (start != "1997/98"))),
    }
    labels = bd.read_histories(pd.DataFrame({"ch": ["1" * n]}), **options).occasions
    numbers = st.floats(-1e6, 1e6) | st.sampled_from([None, 1.25, 1.125])
    choices = {
        "id": column(LABELS, unique=True),
        "age_at_marking": column(st.sampled_from([0, 1, 2.5])),
        "site": column(LABELS if for_inp else LABELS | st.none()),
        "plot": pd.Categorical(column(st.sampled_from([1, 2])), [3, 2, 1]),
        "mass": column(numbers),
        "n": column(numbers),
    }
    if not for_inp:
        choices["censored"] = [labels[-2] if row[-1] == "0" else None for row in rows]
    table = {
        name: choices[name] for name in sorted(draw(st.sets(st.sampled_from(sorted(choices)))))
    }
    if draw(st.booleans()):
        table |= {f"fat_{label}": column(numbers) for label in labels}
    table |= {
        "ch": [",".join(row) for row in rows],
        "freq": column(st.sampled_from([1, 3, -2, 1000])),
    }
    return bd.read_histories(pd.DataFrame(table), frequency="freq", **options)


@pytest.mark.parametrize("ending", ["csv", "inp"])
@settings(max_examples=120)
@given(data=st.data())
def test_what_is_written_reads_back_the_same(tmp_path, ending, data):
    histories = data.draw(any_histories(ending == "inp"))
    bd.write_histories(histories, tmp_path / f"a.{ending}", overwrite=True)
    again = bd.read_histories(tmp_path / f"a.{ending}")
    pd.testing.assert_frame_equal(
        again.to_frame(), histories.to_frame(), check_like=True, check_exact=True
    )
    assert list(again.occasions) == list(histories.occasions)
    assert list(again.intervals) == list(histories.intervals)


def test_a_written_inp_is_one_that_mark_reads(tmp_path):
    table = pd.DataFrame(
        {"ch": ["1100", "0110"], "freq": [2, -1], "sex": ["m", "f"], "censored": [3, None]}
    )
    bd.write_histories(bd.read_histories(table), tmp_path / "a.inp")
    assert (tmp_path / "a.inp").read_text().splitlines()[1:] == ["110. 0 2;", "0110 -1 0;"]
    with pytest.raises(bd.BayesdemogError, match="overwrite=True"):
        bd.write_histories(bd.read_histories(table), tmp_path / "a.inp")
    with pytest.raises(bd.BayesdemogError, match=r"event '12'.*Write CSV"):
        bd.write_histories(bd.read_histories(pd.DataFrame({"ch": ["1,12"]})), tmp_path / "b.inp")


def read_and_describe(reader, **options):
    return lambda path: describe(records_of(reader(path, **options)))


HISTORIES = read_and_describe(bd.read_histories)
SIGHTINGS = """id,date,event,marked,lost,sex
a,25/10/1997,x,25/10/1997,0,f
a,3/2/1999,y,,1,
b,1/1/1998,x,,,m
"""
SAMPLES = [
    ("a.csv", test_read_histories.text(), HISTORIES),
    ("a.csv", "ch;censored;age_at_marking\n0110;3;1\n1001;;0,5\n", HISTORIES),
    ("a.txt", "0 1 1\n1 0 2\n", HISTORIES),
    ("a.inp", test_read_histories.INP, HISTORIES),
    (
        "a.inp",
        '/* bayesdemog options: {"groups": {"g": [1, 2]}, "intervals": 2} */\n10 1 2;',
        HISTORIES,
    ),
    ("a.txt", "H: H:y2 S:a S:b RC: $COV:x\n1 0 2 0 0 u\n0 1 0 3 -1 v\n", HISTORIES),
    ("a.xlsx", test_read_histories.workbook(test_read_histories.ROWS), HISTORIES),
    (
        "a.csv",
        SIGHTINGS,
        read_and_describe(bd.read_sightings, season="Sep-Aug", priority=["x", "y"]),
    ),
    (
        "a.csv",
        SIGHTINGS,
        read_and_describe(
            bd.read_sightings,
            haul_out="macquarie",
            covariates=[],
            periods=test_read_sightings.MARION,
        ),
    ),
    (
        "a.csv",
        "id,session,year,seen\na,S1,2001,1\na,S2,2002,0\nb,S3,2003,dead\nb,S1,2001,1\n",
        read_and_describe(
            bd.read_sightings, occasion="session", status="seen", statuses={1: "seen"}
        ),
    ),
    (
        "a.csv",
        "id,year,month,day\na,2001,5,3\na,2001,Jun,9\nb,2001,5,4\n",
        read_and_describe(bd.read_sightings, occasion="week", no_survey="empty"),
    ),
    (
        "a.csv",
        "id,X2011.05.03,X2011.05.10,y98,y99\na,1,0,4.5,2\nb,1,1,3,2\n",
        read_and_describe(bd.read_histories, intervals=1),
    ),
    ("a.inp", "glabel(1)=m;\nglabel(2)=f;\n101 1 0;\n110 0 2;\n", HISTORIES),
    ("a.csv", test_read_sightings.MOTHERS, read_and_describe(bd.read_daily_sightings, days=4)),
    *(
        ("a.txt", test_climate.LAYOUTS[x], bd.read_climate)
        for x in ("Marshall", "NOAA PSL", "CSV long", "CSV months")
    ),
]
DEBRIS = st.sampled_from(
    [
        x.encode()
        for x in (*'\n\r\t ,;."-019:/*#é²٣\x00', "/*", "*/", "NA", "1e999", "9" * 30, "", "")
    ]
) | st.binary(max_size=3)


@pytest.mark.parametrize(("name", "content", "read"), SAMPLES, ids=range(len(SAMPLES)))
@settings(max_examples=150)
@given(
    edits=st.lists(
        st.tuples(st.integers(0, 10_000), st.sampled_from([0, 1, 1, 2, 9, 60]), DEBRIS),
        min_size=1,
        max_size=4,
    )
)
def test_a_mangled_file_raises_only_the_packages_own_error(write, name, content, read, edits):
    content = content if isinstance(content, bytes) else content.encode()
    read(write(name, content))
    for place, length, debris in edits:
        at = place % (len(content) + 1)
        content = content[:at] + debris + content[at + length :]
    with suppress(bd.BayesdemogError):
        read(write(name, content))


def zipped(size):
    out = io.BytesIO()
    with (
        zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/a.xml", "w") as member,
    ):
        for _ in range(size // 10**6 + 1):
            member.write(bytes(10**6))
    return out.getvalue()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "make", "message"),
    [
        ("a.inp", lambda: "10 5000001;", "5,000,000 animals"),
        ("a.csv", lambda: "ch\n" + "10\n" * 5_100_000, "lines"),
        ("a.csv", lambda: "ch\n" + "1" * 5001, "5,000 occasions"),
        ("a.csv", lambda: "1,0," * 2600 + "0", "5,000 occasions"),
        ("a.csv", lambda: ("1,0," * 50 + "0\n") * 300 + "1\n" * 3_000_000, "cells"),
        ("a.inp", lambda: "A0" * 2000 + " 1;\n" + "1 1;\n" * 60_000, "cells"),
        ("a.csv", lambda: "1" * 8_000_000, "characters in one line"),
        ("a.xlsx", lambda: zipped(limits.UNPACKED_BYTES), "when unpacked"),
        (
            "a.rds",
            lambda: gzip.compress(bytes(10**7), 1) * (limits.UNPACKED_BYTES // 10**7 + 1),
            "when unpacked",
        ),
    ],
)
def test_past_a_limit_the_refusal_needs_little_memory(write, name, make, message):
    path = write(name, make())
    tracemalloc.start()
    try:
        with pytest.raises(bd.BayesdemogError, match=f"more than .*{message}.*the limit"):
            bd.read_histories(path)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()
