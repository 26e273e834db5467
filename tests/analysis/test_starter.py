"""`bayesdemog new` writes a file that runs."""

import tomllib

import pytest
from birds import cjs_table
from studies import summary_of

import bayesdemog as bd


def test_the_example_runs_and_finds_its_truth(cli, tmp_path):
    assert cli("new", "--example")[0] == 0
    assert cli("run", "example.toml")[::2] == (0, "")
    rows = bd.load_fit(tmp_path / "results/example/fit.nc").coefficients().set_index("term")
    assert rows.loc["storms", "lower"] < -0.4 < rows.loc["storms", "upper"] < 0


@pytest.mark.parametrize(
    ("name", "text", "options", "family"),
    [
        (
            'my "birds".csv',
            cjs_table().rename(columns={"site": "a\nb = 1"}).to_csv(index=False),
            [],
            "cjs",
        ),
        (
            "a.inp",
            "AB0A 20 9;\n0BA0 30 2;\nA000 9 9;\n",
            ["--set", 'groups={sex=["m","f"]}'],
            "multistate",
        ),
    ],
)
def test_a_starter_runs_from_another_folder(cli, write, tmp_path, name, text, options, family):
    assert cli("new", write(name, text), "--out", "work/first.toml", *options)[0] == 0
    written = (tmp_path / "work/first.toml").read_text("utf-8")
    assert tomllib.loads(written)["model"]["family"] == family
    assert ("CHECK" in written) == (family != "cjs")
    assert cli("run", "work/first.toml", "--method", "ml")[0] == 0
    assert summary_of(tmp_path / "results/first")["n_animals"] == (300 if family == "cjs" else 79)


def test_nothing_is_overwritten_or_guessed(cli, study):
    status, _, err = cli("new", "birds.csv", "--out", study)
    assert (status, "exists" in err, "rain" in study.read_text()) == (2, True, True)
    assert "--example" in cli("new")[2]
    assert "no such file" in cli("new", "absent.csv")[2]
