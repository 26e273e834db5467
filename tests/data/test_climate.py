"""Monthly indices, and their means over windows. The small indices here are made up."""

import calendar

import numpy as np
import pandas as pd
import pytest
from workbooks import workbook

import bayesdemog as bd

NAMES = list(calendar.month_abbr)[1:]
MONTHS = [(1997 + k // 12, k % 12 + 1, None if k == 5 else k / 4 - 1) for k in range(27)]
INDEX = pd.Series(
    [x for *_, x in MONTHS], pd.period_range("1997-01", periods=27, freq="M"), dtype=float
)


def table(code, separator="  ", fill=False):
    values = [code if x is None else str(x) for *_, x in MONTHS] + [code] * 9 * fill
    return "".join(
        separator.join([str(1997 + k), *values[12 * k : 12 * k + 12]]) + "\n" for k in range(3)
    )


def long(line, code):
    return "".join(
        line.format(y=y, m=m, name=NAMES[m - 1], x=code if x is None else x) + "\n"
        for y, m, x in MONTHS
    )


LAYOUTS = {
    "Marshall": "   " + "  ".join(NAMES).upper() + "\n\n" + table("-99.99"),
    "NOAA table": "Made-up index\nYEAR "
    + " ".join(NAMES)
    + "\n"
    + table("-999.9", fill=True).replace("  -999", "-999"),
    "NOAA PSL": " 1997 1999\n"
    + table("-9.99", fill=True)
    + "  -9.99\n Made up for a test\n 1998 was odd\n",
    "NOAA long": long(" {y} {m:4} {x}", "-0.999E+34"),
    "CSV table": ",".join(["year", *NAMES]) + "\n" + table("", ",", fill=True),
    "CSV long": "Year;Month;Index\n" + long("{y};{name};{x}", "NA").replace(".", ","),
    "CSV months": "date,index\n" + long("{y}-{m:02},{x}", "-999"),
    "CSV dates": "date,index\n" + long("15/{m}/{y},{x}", ""),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_index(write, layout):
    found = bd.read_climate(write("index.txt", LAYOUTS[layout]))
    assert found.dropna().to_dict() == INDEX.dropna().to_dict()
    assert np.isnan(found["1997-06"])


def test_a_workbook_or_a_data_frame(write):
    rows = [["year", "month", "other", "index"], *([y, m, 0, x] for y, m, x in MONTHS)]
    for source in (write("a.xlsx", workbook(rows)), pd.DataFrame(rows[1:], columns=rows[0])):
        assert (
            bd.read_climate(source, column="Index").dropna().to_dict() == INDEX.dropna().to_dict()
        )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (LAYOUTS["Marshall"].replace("  -99.99", ""), "line 3: this year has 11 values"),
        (table("-99").replace("  -99", ""), "line 1: this year has 11 values"),
        (LAYOUTS["Marshall"].replace("1998", "l998"), "line 4.*begin with its year"),
        (LAYOUTS["Marshall"].replace("-99.99", "-9.99"), r"missing=\[-9.99\] or missing=\[\]"),
        (LAYOUTS["Marshall"].replace("-99.99", "x"), "line 3.*'x' is not a number"),
        (LAYOUTS["NOAA long"] + "1997 2 0.5\n", "line 28.*has a value already"),
        (LAYOUTS["NOAA long"] + "1997 13 0.5\n", "line 28.*not a month"),
        ("year,month,a,b\n1997,1,2,3\n", "column="),
        (LAYOUTS["CSV dates"].replace("15/", "1/"), "could be swapped"),
    ],
)
def test_a_faulty_index_is_explained(write, content, message):
    with pytest.raises(bd.BayesdemogError, match=message):
        bd.read_climate(write("index.txt", content))


@pytest.mark.parametrize(
    ("months", "occasion", "options", "first", "last"),
    [
        ("Feb-Apr", 1998, {}, "1998-02", "1998-04"),
        ("February\u2013April", 1998, {"lag": 1}, "1997-02", "1997-04"),
        ("Nov-Oct", 1997, {}, "1997-11", "1998-10"),
        ("Jan", 1998, {"lag": -1}, "1999-01", "1999-01"),
        ("Jul", 1997, {"length": 18}, "1997-07", "1998-12"),
        ("Feb-Apr", "1997/98", {"season_start": "Sep"}, "1998-02", "1998-04"),
        ("Sep-Nov", "1997/98", {"season_start": "Sep"}, "1997-09", "1997-11"),
    ],
)
def test_windows(months, occasion, options, first, last):
    row = bd.climate_means(INDEX, months, [occasion], **options).loc[occasion]
    assert row.tolist() == [first, last, pytest.approx((INDEX[first] + INDEX[last]) / 2)]


@pytest.mark.parametrize(
    ("months", "occasion", "message"),
    [
        ("Apr-Dec", 1997, "incomplete: the index has no value for 1997-06"),
        ("Feb-Apr", 1999, "no value for 1999-04"),
        ("Feb-Apr", "1997/98", "season_start="),
        ("Feb-Apr", 1, "start="),
        ("15 Feb-Apr", 1998, "whole months"),
    ],
)
def test_a_faulty_window_is_explained(months, occasion, message):
    with pytest.raises(bd.BayesdemogError, match=message):
        bd.climate_means(INDEX, months, [occasion])


def test_the_published_aao_means(real_data):
    """Schwarz et al. (2013) give these for April to December."""
    aao = bd.read_climate(real_data / "climate/monthly.aao.index.b79.current.ascii")
    means = bd.climate_means(aao, "Apr-Dec", [1997, 2001, 2002])["mean"]
    assert means.round(3).tolist() == [-0.172, 0.614, -0.831]


def test_the_marshall_table(real_data):
    sam = bd.read_climate(real_data / "climate/newsam.1957.2007.txt").dropna()
    assert (str(sam.index[0]), str(sam.index[-1]), len(sam)) == ("1957-01", "2023-09", 801)
    assert (sam.iloc[0], sam.iloc[-1]) == (-0.87, -1.22)
