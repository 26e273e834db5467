"""Reading histories: every format, the ways in which files get mangled, and what is ambiguous."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
import rdata
from workbooks import workbook

import bayesdemog as bd

# The three petrels have both names and frequencies.
pytestmark = pytest.mark.filterwarnings("ignore:.*is one animal's name")

ROWS = [
    ["id", "y1981", "y1982", "y1983", "freq", "site", "mass"],
    ["007", "1", "0", "1", "2", "Île Amsterdam", "20.5"],
    ["b", "0", "1", "1", "-1", "Crozet", "19"],
    ["c", "1", ".", "0", "3", "Crozet", "21.25"],
]
EXPECTED = pd.DataFrame(
    {
        "id": ["007", "b", "c"],
        "occasion_1981": list("101"),
        "occasion_1982": list("01."),
        "occasion_1983": list("110"),
        "freq": [2, 1, 3],
        "lost": [False, True, False],
        "site": ["Île Amsterdam", "Crozet", "Crozet"],
        "mass": [20.5, 19, 21.25],
    }
)


def text(rows=ROWS, separator=",", end="\n", **more):
    out = io.StringIO()
    csv.writer(out, delimiter=separator, lineterminator=end, **more).writerows(rows)
    return out.getvalue()


def same(histories, expected=EXPECTED):
    assert histories.to_frame().to_dict("list") == expected.to_dict("list")


def strings(histories):
    return histories.to_frame().filter(like="occasion_").agg("".join, axis=1).tolist()


SEMICOLONS = text(separator=";").replace("20.5", "20,5").replace("21.25", "21,25")
SPELLINGS = {
    "clean": text(),
    "byte-order mark": text().encode("utf-8-sig"),
    "UTF-16": text(separator="\t", end="\r\n").encode("utf-16"),
    "UTF-16 unmarked": text().encode("utf-16-be"),
    "Windows-1252": text().encode("cp1252"),
    "decomposed accent": text().replace("Î", "I\u0302"),
    "CR": text(end="\r"),
    "CR CR LF": text(end="\r\r\n"),
    "no last line end": text().strip(),
    "decimal commas": SEMICOLONS,
    "sep=": "sep=;\n" + SEMICOLONS,
    "quoted": text(quoting=csv.QUOTE_ALL),
    "spaced": text(separator=" ").replace(" 1 ", "   1 "),
    "title": "Petrels, ringed 1981-83\n\n" + text(),
    "padded title": "Petrels;;;;;;\nexported 2020-01-05;;;;;;\n;;;;;;\n" + SEMICOLONS,
    "empty rows": text().replace("\nb", "\n\n,,,,,,\n  \nb") + "\n\n",
    "empty columns": text([["", *row, "", ""] for row in ROWS]),
    "stray spaces": text().replace(",", " , ").replace("Crozet", "Crozet\u00a0", 1),
    "case": text([[name.upper() for name in ROWS[0]], *ROWS[1:]]),
    "row numbers": text([[str(i or ""), *row] for i, row in enumerate(ROWS)]),
    "unheaded row numbers": text(
        [ROWS[0], *([str(i), *r] for i, r in enumerate(ROWS[1:], 1))], "\t"
    ),
    "codes as decimals": text().replace(",1,0,1,", ",1.0,0.0,1.0,"),
    "columns in any order": text([[row[j] for j in (0, 5, 3, 2, 1, 4, 6)] for row in ROWS]),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_a_file_reads_the_same_however_it_was_saved(write, name):
    same(bd.read_histories(write("birds.csv", SPELLINGS[name])))


def test_workbooks_r_files_and_data_frames(write, tmp_path):
    frame = pd.DataFrame(ROWS[1:], columns=ROWS[0]).astype(
        {"y1981": float, "freq": int, "mass": float}
    )
    same(bd.read_histories(frame))
    same(bd.read_histories(frame.set_index("id")))
    cells = [
        ["Petrels"],
        [],
        [None, *ROWS[0]],
        *([None, *row] for row in frame.to_numpy().tolist()),
    ]
    same(bd.read_histories(write("a.xlsx", workbook(cells, Empty=[]))))
    same(bd.read_histories(write("a.xlsx", workbook([["Read me"], ["first"]], Birds=cells))))
    two = write("b.xlsx", workbook([["a", "b"], [1, 2]], Birds=cells))
    same(bd.read_histories(two, sheet="birds"))
    with pytest.raises(bd.BayesdemogError, match=r"several sheets: Sheet, Birds.*sheet="):
        bd.read_histories(two)

    frame = frame.astype(dict.fromkeys(("id", "y1982", "y1983", "site"), object))
    rdata.write_rds(tmp_path / "a.rds", frame)
    rdata.write_rda(tmp_path / "a.rda", {"birds": frame, "other": frame[:1]})
    same(bd.read_histories(tmp_path / "a.rds"))
    same(bd.read_histories(tmp_path / "a.rda", sheet="birds"))


INP = """/* Petrels; two groups
   and a covariate */
/* P1 */ A0B 2 0 20.5;
0BB  0 -1 19 ; /* P2 */
/* P3 */ A.0 /* a remark; here */ 0 3
   21.25;
"""


def test_an_inp_file(write):
    options = {"groups": {"sex": ["m", "f"]}, "covariates": ["mass"], "start": 1981}
    birds = bd.read_histories(write("a.inp", INP), **options)
    assert strings(birds) == ["A0B", "0BB", "A.0"]
    assert birds.to_frame().drop(columns=birds.to_frame().filter(like="occ")).to_dict("list") == {
        "id": ["P1", "P2", "P3"],
        "freq": [2, 1, 3],
        "lost": [False, True, False],
        "sex": ["m", "f", "f"],
        "mass": [20.5, 19, 21.25],
    }
    assert list(birds.covariates["sex"].cat.categories) == ["m", "f"]
    assert list(bd.read_histories(write("a.inp", INP)).covariates) == ["covariate1", "group"]


def test_a_history_may_be_in_several_groups_and_records_may_share_a_line(write):
    groups = {"sex": ["m", "f", "m", "f"], "age_at_marking": [0, 0, 1, 1]}
    path = write("a.inp", "110 1 2 0 4; 011 0 0 5 0;\n101 0 0 0 0;")
    birds = bd.read_histories(path, groups=groups)
    table = birds.to_frame()
    assert table[["freq", "sex", "age_at_marking"]].to_numpy().tolist() == [
        [1, "m", 0],
        [2, "f", 0],
        [4, "f", 1],
        [5, "m", 1],
    ]
    assert "frequency of zero" in birds.notes[0]


def test_a_missing_group_in_a_headed_file_is_no_level(write):
    birds = bd.read_histories(write("a.txt", "H: S: $COV:sex\n101 1 f\n110 1 NA\n"))
    assert birds.covariates["sex"].isna().tolist() == [False, True]


def test_a_headed_file(write):
    header = "H:y1990 H: H:y1992 S:m S:f RC: $COV:site COV:mass\n/* c */\n"
    content = header + "1 0 12 2 0 0 7 1.5\n0 1 1 0 3 -1 8 2\n"
    table = bd.read_histories(write("a.txt", content)).to_frame()
    assert list(table)[:3] == ["occasion_1990", "occasion_1991", "occasion_1992"]
    assert table.to_numpy().tolist() == [
        ["1", "0", "12", 2, False, "7", 1.5, "m"],
        ["0", "1", "1", 3, True, "8", 2, "f"],
    ]


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("ch\n0101\n1100\n", {}, ["0101", "1100"]),
        ("0101\n1100\n", {}, ["0101", "1100"]),
        ('ch sex\n"S++,0,Auu" F\n"0,S+-,0" M\n', {}, ["S++0Auu", "0S+-0"]),
        ("ch sex\nS++,0,Auu F\n0,S+-,0 M\n", {}, ["S++0Auu", "0S+-0"]),
        ("A1,A2,B1\nA2,0,A1\n0,B1,0\n", {}, ["A1A2B1", "A20A1", "0B10"]),
        ("0 1 1\n1 0 0\n", {}, ["011", "100"]),
        ("Wolf counts\n0;1;1\n1;0;0\n", {}, ["011", "100"]),
        ("1981,1982,1983\n0,1,1\n", {}, ["011"]),
        ("ring,1,2,3\nA,0,1,1\n", {}, ["011"]),
        ("1,2,3\n0,1,1\n", {"header": True}, ["011"]),
        ("1,2,3\n0,1,1\n", {"header": False}, ["123", "011"]),
        ("0101 3 F\n1010 2 M\n", {"covariates": ["freq", "sex"]}, ["0101", "1010"]),
        ("spring,summer,x\n1,0,1\n", {"history": ["spring", "summer"]}, ["10"]),
        ("a1,a2,b1,b2\n1,0,1,1\n", {"history": "b"}, ["11"]),
        ("ch\n101\n11\n", {"n_occasions": 4}, ["0101", "0011"]),
        ("ch\n101\n000\n", {"drop": ["never_seen"]}, ["101"]),
        ("t1,t2,t3\n,1,\n1,NA,1\n", {"recode": {"": "0"}}, ["010", "101"]),
        ("t1,t2,t3\nNA,1,0\n", {}, ["010"]),
        ("ch\n102\n", {"recode": {2: 1}, "no_survey": [2]}, ["1.1"]),
    ],
)
def test_layouts_and_the_options_that_settle_them(write, content, options, expected):
    assert strings(bd.read_histories(write("a.csv", content), **options)) == expected


@pytest.mark.parametrize(
    ("header", "options", "labels", "intervals"),
    [
        ("v1,v2,v3", {"start": 1981}, [1981, 1982, 1983], [1, 1]),
        ("v1,v2,v3", {"start": 1981, "intervals": [2, 0.5]}, [1981, 1983, 1983.5], [2, 0.5]),
        ("v1,v2,v3", {"start": "1999/00"}, ["1999/00", "2000/01", "2001/02"], [1, 1]),
        ("1999/00,2000/01,2001/02", {}, ["1999/00", "2000/01", "2001/02"], [1, 1]),
        ("y1981,y1982,y1985", {"intervals": [1, 3]}, [1981, 1982, 1985], [1, 3]),
        ("v1,v2,v3", {"occasions": ["May", "June", "July"]}, ["May", "June", "July"], [1, 1]),
    ],
)
def test_occasions(write, header, options, labels, intervals):
    birds = bd.read_histories(write("a.csv", f"{header}\n1,0,1\n"), **options)
    assert (list(birds.occasions), list(birds.intervals)) == (labels, intervals)


def test_covariates_that_vary_in_time(write):
    path = write("a.csv", "ch,mass1,mass2,w,x,n1\n101,1.5,2.5,wet,dry,4\n")
    table = bd.read_histories(path, varying={"soil": ["w", "x"]}).to_frame()
    assert table.iloc[0, 4:].dropna().to_dict() == {
        "n1": 4,
        "soil_1": "wet",
        "soil_2": "dry",
        "mass_1": 1.5,
        "mass_2": 2.5,
    }


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", "ch\n1010\n110\n", "line 3.*leading zeros.*n_occasions=4"),
        ("a.csv", "ch\n1.10101E+17\n110\n", "line 2.*later digits are lost"),
        ("a.csv", "ch\n110101011010101000\n111100010110111000\n", "later digits.*n_occasions=18"),
        ("a.xlsx", workbook([["ch"], [110101011010101011]]), "row 2.*later digits are lost"),
        ("a.xlsx", workbook([["ch"], [1010], [11]]), "row 3.*n_occasions=4"),
        ("a.csv", "ch\n0110\n010\n1100\n", "line 3.*ragged"),
        ("a.csv", "t1,t2,t3\n1,0,1\n1,0\n1,1,0\n", "line 3.*ragged.*2 cells where 3"),
        ("a.csv", "1,0\n1,0,1\n1,1,0\n0,1,0\n", "line 1.*ragged"),
        ("a.csv", "t1,t2\n1,0,1\n1,1\n", "line 2.*ragged"),
        ("a.csv", "ch\n101\n000\n", 'line 3.*never seen.*drop=\\["never_seen"\\]'),
        (
            "a.csv",
            "id,ch\na,101\nb,110\na,100\n",
            "line 4.*'a' has conflicting rows.*line 2.*id=False",
        ),
        ("a.csv", "t1,t2,t3\n1,,1\n", "line 2, occasion 2.*recode="),
        ("a.csv", "ch,censored\n101,2\n", "line 2.*seen after it was censored"),
        ("a.csv", "ch,freq\n101,1.5\n", "line 2.*whole number"),
        ("a.csv", "ch;freq\n101;1.000\n", "line 2.*decimals or thousands.*decimal="),
        ("a.csv", "ch\tmass\n101\t1,250\n", "line 2.*decimals or thousands.*decimal="),
        ("a.csv", "ch,n,count\n101,1,2\n", "could both be the frequency"),
        ("a.csv", "ch,sex,Sex\n101,a,b\n", "2 columns are called 'sex'"),
        ("a.csv", "ch,sex\n101,a\nch,sex\n110,b\n", "line 3.*header is repeated"),
        ("a.csv", 'ch,sex\n101,"a\n110,b\n', "line 2.*quote is not closed"),
        ("a.csv", "y1981,y1982,y1985\n1,0,1\n", r"intervals=\[1, 3\]"),
        ("a.csv", "a1,a2,b1,b2\n1,0,1,1\n", "could each be the histories.*history="),
        ("a.csv", "1,2,3\n0,1,1\n", "header=True .* or header=False"),
        ("a.csv", "0 1 1 25\n1 0 0 12\n", "column 4 .* does not look like an occasion"),
        ("a.csv", "id,date\na,2001-05-04\n", "read_sightings"),
        ("a.csv", "t1,t2\n1,0\n1,1\n1,1\n0,1\n3,3\n", "line 6.*totals"),
        (
            "a.csv",
            "ch,site\n11,\u041c\u0435\u0434\u043d\u044b\u0439\n".encode("cp1251"),
            "line 2.*encoding=",
        ),
        ("a.csv", "ch,site\n11,Île\n".encode() + b"10,\xcele\n", "neither all UTF-8"),
        ("a.csv", "y1981,y1982,yr1983\n1,0,1\n", "'yr1983' could be one more occasion"),
        ("a.csv", "hist,tag1,tag2\n" + "011,4,5\n" * 5, "none of the columns.*history="),
        ("a.csv", "ch\n", "no rows of data"),
        ("a.csv", "", "empty"),
        ("a.csv", b"\x89PNG\x00\x01\x02", "not a text file"),
        ("a.xlsx", "ch\n101\n", "cannot be read as an Excel workbook"),
        ("a.rds", "ch\n101\n", "cannot be read as an R data file"),
        ("a.xls", "x", "Save it as .xlsx"),
        (
            "a.inp",
            "101 1 3;\n110 2 4;\n",
            "could be the frequencies of groups.*groups=.*covariates=",
        ),
        ("a.inp", "101 1 0;\n110 2 0;\n", "could be the frequencies of groups"),
        ("a.inp", "101 1;\n110 2\n011 1;\n100 1;\n", "line 2.*ragged"),
        ("a.inp", "101 1;\n110 2\n", "line 2.*does not end with ';'"),
        ("a.inp", "101 1;\n/* 110 2;\n", "line 2.*never closed"),
        ("a.inp", "/* a */ 11 1;\n/* b */ 10 1;\n/* a */ 01 1;", "line 3.*conflicting rows"),
        ("a.csv", "id,ch,count\na,11,3\n", "a covariate or the number of animals"),
        ("a.inp", "101 one;\n", "line 1.*not a number"),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "bytes",
)
def test_what_is_wrong_or_ambiguous_is_explained(write, name, content, message):
    with pytest.raises(bd.BayesdemogError, match=f"{name}: .*{message}"):
        bd.read_histories(write(name, content))


def test_a_stated_decimal_mark_settles_thousands(write):
    path = write("a.csv", "ch\tmass\n101\t1,250\n")
    assert [bd.read_histories(path, decimal=x).covariates["mass"][0] for x in ".,"] == [1250, 1.25]


def test_what_is_suspicious_is_pointed_out():
    table = pd.DataFrame(
        {
            "ch": ["10A0"] * 60 + ["a0A0"],
            "sex": ["m"] * 60 + ["M"],
            "mass": [*range(59), -999, None],
        }
    )
    with pytest.warns(bd.BayesdemogWarning):
        found = "\n".join(bd.read_histories(table).notes)
    for words in (
        "No animal is seen on 2, 4",
        "'a' is rare",
        "A, a differ",
        "M, m of 'sex'",
        "holds -999",
        "'mass' is missing",
    ):
        assert words in found


def test_a_frequency_under_an_unusual_name_is_pointed_out():
    counts = [31, 22, 9, 25, 3, 7, 4, 40, 1, 2, 2, 11, 1, 5, 3]
    table = pd.DataFrame({"ch": [f"{k:04b}" for k in range(1, 16)], "effectif": counts})
    with pytest.warns(bd.BayesdemogWarning, match='frequency="effectif"'):
        bd.read_histories(table)
    assert not bd.read_histories(table.assign(effectif=range(1, 16))).notes[1:]  # the rows' numbers


def pooled(histories):
    table = histories.to_frame().assign(ch=strings(histories))
    return table.groupby("ch")["freq"].sum().to_dict()


def test_the_three_dipper_files_agree(real_data):
    files = [
        bd.read_histories(real_data / "dipper/dipper.inp", groups={"sex": ["M", "F"]}),
        bd.read_histories(real_data / "dipper/dipper.csv"),
        bd.read_histories(real_data / "dipper/dipper_headed.txt"),
    ]
    by_sex = [
        sorted(zip(strings(x), x.covariates["sex"].str[0].str.upper(), strict=True)) for x in files
    ]
    assert by_sex[0] == by_sex[1] == by_sex[2]
    assert [x.n_animals for x in files] == [294] * 3


def test_the_three_geese_files_agree(real_data):
    files = [
        bd.read_histories(real_data / "geese" / x)
        for x in ("geese.inp", "geese_headed.txt", "allgeese.csv")
    ]
    assert pooled(files[0]) == pooled(files[1]) == pooled(files[2])
    assert files[0].n_animals == 21_435
    assert list(files[1].occasions) == list(files[2].occasions) == list(range(1984, 1990))


def test_the_two_marion_files_agree(real_data):
    names = ("cmr_data.RDS", "marion_histories.csv")
    first, second = (bd.read_histories(real_data / "marion" / x, recode={15: 0}) for x in names)
    same(first, second.to_frame())
    assert np.array_equal(first._records.events, bd.datasets.marion()._records.events)
    assert np.array_equal(first._records.first + 1, first.covariates["fc"])


@pytest.mark.parametrize(
    ("name", "n_occasions", "n_codes"),
    [
        ("formats/capsid.inp", 13, 2),
        ("formats/mssurv.inp", 4, 4),
        ("formats/lr_headed.txt", 19, 2),
        ("robust/robust.inp", 15, 2),
        ("wolf/wolf_annual.txt", 8, 2),
        ("finch/hofi_2000.txt", 13, 4),
        ("shearwater/titis.csv", 7, 3),
        ("shearwater/titis_with_uncertainty.csv", 7, 4),
        ("sealion/sealions.csv", 19, None),
    ],
)
def test_every_other_real_file_reads(real_data, name, n_occasions, n_codes):
    histories = bd.read_histories(real_data / name)
    assert histories.n_occasions == n_occasions
    assert len(histories.codes) == n_codes if n_codes else {"S++", "Auu"} < set(histories.codes)
    assert (histories.n_losses > 0) == ("capsid" in name)
