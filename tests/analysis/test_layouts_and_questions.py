"""`inspect` and `new` find a table's layout and all its questions, and their advice is safe."""

import json
import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesdemog as bd
from bayesdemog.analysis.commands import run_files, write_starter
from bayesdemog.analysis.files import load_data
from bayesdemog.data.histories import SECONDARIES, open_questions
from bayesdemog.data.tables import questions_of

DATA = Path(__file__).parents[1] / "data"
FIELD = DATA / "field"
HISTORIES = [
    "02_live_dead_pairs.inp",
    "04_dash_for_not_seen.csv",
    "04b_dash_for_no_survey.csv",
    "05_found_dead_code.inp",
    "16_radio_frequency.csv",
    "22c_r_dated_headers.csv",
    "22d_month_year_headers.csv",
    "22f_one_header_mistyped.csv",
    "24b_two_tags.csv",
    "number_header.csv",
]
WITHOUT_QUESTIONS = ("07a_nests.csv", "13a_array_heading.csv")
DOUBTFUL = [path for path in sorted(FIELD.iterdir()) if path.name not in WITHOUT_QUESTIONS]
DOUBTFUL += [DATA / "faults" / name for name in HISTORIES]
ANSWER = re.compile(r"#   Answer (\d+)([a-z])\. (.*):\n((?:# \S.*\n)+)")


def started(data, tmp_path):
    return write_starter(data, tmp_path / "a.toml", [], False).path.read_text("utf-8")


def needed_answers(text):
    """The first answer to each question that a run needs."""
    return dict.fromkeys(re.findall(r"QUESTION (\d+) \(the run needs", text), "a")


def answered(text, letters):
    """Remove the # from the lines of these answers, as a user would."""

    def edit(answer):
        if letters.get(answer[1]) != answer[2]:
            return answer[0]
        return re.sub(r"(?m)^# ", "", answer[4])

    return ANSWER.sub(edit, text)


def model_of(text, tmp_path):
    (tmp_path / "a.toml").write_text(text, "utf-8")
    return bd.load_analysis(tmp_path / "a.toml").model


def check_effect(options, outcome, histories, n_rows):
    """Hold the histories against what an answer's options and words promise."""
    if unit := re.search(r"survival per (\w+)", outcome):
        assert histories.time_unit.name == unit[1]
    if "robust design" in outcome:
        assert SECONDARIES in histories.varying
    if options.get("frequency") is False:
        assert histories.n_animals == n_rows
    if options.get("frequency"):
        assert histories.n_animals > n_rows
    if options.get("lost"):
        assert histories.n_losses > 0
    if "format" in options:
        assert "dead" in histories.codes
    if isinstance(options.get("history"), list):
        assert histories.n_occasions == len(options["history"])
    for code, meaning in options.get("recode", {}).items():
        assert (code in histories.codes) == (code == meaning)
        assert meaning != "." or (histories.events < 0).any()
    for name in options.get("unidentified", []):
        assert name not in histories.ids
    if left_out := re.search(r"leave out (\d+) ", outcome):
        assert histories.n_animals == n_rows - int(left_out[1])


@pytest.mark.parametrize("data", DOUBTFUL, ids=lambda path: path.name)
def test_each_answer_gives_what_it_describes_or_a_further_question(data, tmp_path):
    text = started(data, tmp_path)
    n_rows = len(data.read_text().splitlines()) - 1
    answers = [answer for answer in ANSWER.finditer(text) if "occasions)" in answer[3]]
    assert answers
    for answer in answers:
        edited = answered(text, needed_answers(text) | {answer[1]: answer[2]})
        options = tomllib.loads(re.sub(r"(?m)^# ", "", answer[4]))
        try:
            histories, _ = load_data(tomllib.loads(edited)["data"], tmp_path)
        except bd.BayesdemogError as error:
            assert "Only with" in text
            asked = questions_of(error)
            assert any(question.choices for question in asked)
        else:
            asked = open_questions(histories)
            animals, occasions = re.findall(r"([\d,]+) (?:animal|nest|occasion)", answer[3])[-2:]
            assert histories.n_animals == int(animals.replace(",", ""))
            assert histories.n_occasions == int(occasions)
            check_effect(options, answer[3], histories, n_rows)
        if answer[2] == "a":  # the likeliest answer never leads back to itself
            assert all(x.options != options for question in asked for x in question.choices)


@pytest.mark.parametrize(
    ("name", "layout", "family"),
    [
        ("03_dated_robust.csv", "histories", "robust"),
        ("05a_rings.csv", "recoveries", "recovery"),
        ("07a_nests.csv", "nests", "nest"),
        ("07b_captures.csv", "sightings", "cjs"),
        ("07c_collars.csv", "known-fates", "known_fate"),
        ("08a_trap_deaths.csv", "sightings", "cjs"),
        ("08b_sessions.csv", "sightings", "robust"),
        ("11a_causes.csv", "known-fates", "known_fate"),
        ("13b_array_missing.csv", "m-array", "cjs"),
    ],
)
def test_one_edit_gives_the_family_of_the_layout(name, layout, family, tmp_path):
    text = started(FIELD / name, tmp_path)
    assert tomllib.loads(text)["data"].get("layout", "histories") == layout
    if needed_answers(text):
        with pytest.raises(bd.BayesdemogError):
            model_of(text, tmp_path)
    assert model_of(answered(text, needed_answers(text)), tmp_path).family.name == family


def test_nests_beside_numbered_columns_have_the_likelihood_of_their_days(tmp_path):
    nests = pd.read_csv(FIELD / "07a_nests.csv")
    failed = nests[nests["Fate"] == 1]
    expected = (nests["LastPresent"] - nests["FirstFound"]).sum() * np.log(0.9)
    expected += np.log(1 - 0.9 ** (failed["LastChecked"] - failed["LastPresent"])).sum()
    model = model_of(started(FIELD / "07a_nests.csv", tmp_path), tmp_path)
    assert model.log_likelihood({"survival": 0.9}) == pytest.approx(expected)


def test_inspect_names_its_layout_and_the_others_that_fit(cli):
    facts = json.loads(cli("inspect", FIELD / "07a_nests.csv", "--json")[1])
    assert facts["layout"] == "nests"
    for other in facts["other_layouts"]:
        assert cli("inspect", FIELD / "07a_nests.csv", "--set", f"layout={other}")[0] != 1
    status, _, error = cli("inspect", FIELD / "07b_captures.csv")
    assert status == 2
    assert 'layout is "sightings"' in error
    assert '"recoveries"' in error


def test_all_the_questions_of_a_table_come_in_one_pass(cli, write, tmp_path):
    rows = ["a,1,-,1,1", "b,-,1,NA,1", "c,-,-,-,-", "d,1,1,-,-", "d,-,1,1,-", "e,-,-,-,-"]
    path = write("a.csv", "\n".join(["id,2011,2012,2014,2015", *rows]))
    status, _, error = cli("inspect", path)
    assert status == 2
    for words in ("'-' is used", "empty or NA", "not one unit", "conflicting rows", "4, 7"):
        assert words in error
    text = started(path, tmp_path)
    birds = model_of(answered(text, needed_answers(text)), tmp_path).histories
    assert birds.n_animals == 4
    assert birds.intervals.tolist() == [1, 2, 1]


def test_counts_of_captures_are_offered_a_recode_and_lasting_states_are_not(write, tmp_path):
    rng = np.random.default_rng(1)
    counts = rng.poisson(1.2, (80, 5)).clip(max=4)
    counts[:, 0] = counts[:, 0].clip(min=1)
    names = [f"y{year}" for year in range(2011, 2016)]
    text = started(
        write("n.csv", pd.DataFrame(counts, columns=names).to_csv(index=False)), tmp_path
    )
    model = model_of(answered(text, {"1": "a"}), tmp_path)
    assert model.family.name == "cjs"
    assert np.array_equal(model.histories.to_frame().iloc[:, :5] == "1", counts > 0)
    assert model_of(text, tmp_path).family.name == "multistate"

    (tmp_path / "a.toml").unlink()
    sites = (counts > 0) * rng.integers(1, 4, (80, 1))
    text = started(write("s.csv", pd.DataFrame(sites, columns=names).to_csv(index=False)), tmp_path)
    assert "QUESTION" not in text


def test_removals_start_from_a_closed_population(write, tmp_path):
    text = started(write("a.csv", "ch,freq\n100,-50\n010,-22\n001,-9\n"), tmp_path)
    assert model_of(text, tmp_path).family.name == "closed"


def test_a_set_of_models_is_inspected_and_tested(cli, write):
    write("b.csv", "ch,freq\n1101,20\n1011,15\n0110,30\n1110,9\n1000,40\n")
    text = (
        'data.path = "b.csv"\n[model]\nfamily = "cjs"\nformulas.survival = ["1", "time"]\n'
        '[comparison]\ncriterion = "aicc"\n'
    )
    path = write("set.toml", text)
    assert json.loads(cli("inspect", path, "--json")[1])["n_animals"] == 114
    assert cli("gof", path)[0] == 0


@pytest.mark.parametrize(("heading", "is_shown"), [("id", False), ("Animal ID", True)])
def test_the_terminal_names_only_the_columns_that_were_not_plain(heading, is_shown, write):
    write("b.csv", f"{heading},ch\na,1101\nb,0111\n")
    path = write("a.toml", 'data.path = "b.csv"\nmodel.family = "cjs"\n')
    start = next(run_files([path], None, None, None, False, False, {}))
    assert len(start.opening) == 1 + is_shown
    assert "as id" in start.description
