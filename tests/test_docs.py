"""The manual: its drawings are current, its examples run, and its links lead somewhere."""

import re
import runpy
import tomllib
from difflib import SequenceMatcher
from pathlib import Path

import numpy as np
import pytest

import bayesdemog as bd
from bayesdemog.families.builtin import BUILT_IN_FAMILIES

ROOT = Path(__file__).parents[1]
DRAW = runpy.run_path(str(ROOT / "docs" / "draw_families.py"))
RENEW = runpy.run_path(str(ROOT / "docs" / "renew.py"))
PAGES, BLOCK = RENEW["PAGES"], RENEW["BLOCK"]
NUMBER = re.compile(r"-?\d+(?:\.\d+)?(?:e-?\d+)?")
# What makes an example, and those after it, depend on random draws.
DRAWS = re.compile(
    r"\.(sample|sample_prior|run|project|sweep|press|imputed)\("
    r"|check_predictions|run_analyses|Population|predation|decode"
)
ESS = re.compile(r"(?<=\s)\d{3,}\.\d+(?= *[a-z ]*$)", re.MULTILINE)  # it ends a table's row


def examples(path, language):
    return re.findall(rf"```{language}\n(.*?)```", path.read_text("utf-8"), re.S)


def pages_with(language):
    chosen = [x for x in PAGES if examples(x, language)]
    return pytest.mark.parametrize(
        "path", chosen, ids=[f"{x.parent.name}/{x.stem}" for x in chosen]
    )


@pytest.fixture
def readers_folder():
    with RENEW["readers_folder"]():
        yield


def test_every_family_has_a_page_that_is_drawn_from_its_declaration():
    assert set(BUILT_IN_FAMILIES) <= {path.stem for path in DRAW["PAGES"]}
    for path in DRAW["PAGES"]:
        page = path.read_text("utf-8")
        assert "```mermaid" in page
        assert DRAW["redrawn"](page) == page, "run python docs/draw_families.py"


def is_same(kept, new):
    """Without sampling, the words must be the same, and each number but for its last digit."""
    if NUMBER.sub("0", kept).split() != NUMBER.sub("0", new).split():
        return False
    pairs = zip(NUMBER.findall(kept), NUMBER.findall(new), strict=True)
    return all(float(b) == pytest.approx(float(a), rel=1e-3, abs=last_digit(a)) for a, b in pairs)


def last_digit(number):
    """A little more than one in the last decimal. A whole number has none."""
    decimals = number.partition(".")[2]
    return 1.1 * 10.0 ** -len(decimals) if decimals.isdigit() else 1e-6


def is_within_sampling_error(kept, new):
    """Another kind of processor gives other draws, and so other last digits and other warnings.

    Rates may differ by 0.03, and larger numbers by a tenth. One number in five may differ by five
    times that, as the far ends of intervals do. Effective sample sizes are not compared.
    """
    kept, new = (re.split(r"\w*Warning:", x)[0] for x in (kept, new))
    if "ess_bulk" in kept:
        kept, new = (ESS.sub("", x) for x in (kept, new))
    words = [NUMBER.sub("0", x).split() for x in (kept, new)]
    if SequenceMatcher(None, *words, autojunk=False).ratio() < 0.9:
        return False
    first, second = (np.array(NUMBER.findall(x), float) for x in (kept, new))
    if len(first) != len(second):
        return words[0] != words[1]  # a sentence has turned on a draw, so they cannot be paired
    allowed = np.where(np.abs(first) <= 1.5, 0.03, 0.1 * np.abs(first))
    rounding = [last_digit(number) for number in NUMBER.findall(kept)]
    gaps = np.abs(first - second) / np.maximum(allowed, rounding)
    return (gaps > 1).sum() <= len(first) // 5 and (gaps <= 5).all()


def test_outputs_that_are_out_of_date_are_told_from_rounding_and_sampling():
    kept = "survival was 0.81 (0.77 to 0.85)"
    assert is_same(kept, "survival was 0.82 (0.77 to 0.85)")
    assert not is_same(kept, "survival was 0.83 (0.77 to 0.85)")
    assert is_within_sampling_error(kept, "survival was 0.83 (0.77 to 0.86)")
    for new in ("survival was 0.72 (0.77 to 0.85)", "detection is 0.81 (0.77 to 0.85)", ""):
        assert not is_same(kept, new)
        assert not is_within_sampling_error(kept, new)


@pytest.mark.slow
@pages_with("python")
def test_the_examples_run_and_print_what_the_page_shows(path):
    kept, new = (BLOCK.findall(x) for x in (path.read_text("utf-8"), RENEW["with_outputs"](path)))
    has_draws = path.stem == "tutorial"
    for (_, _, code, was), (*_, now) in zip(kept, new, strict=True):
        has_draws = has_draws or bool(DRAWS.search(code))
        is_alike = is_within_sampling_error if has_draws else is_same
        assert is_alike(was, now), f"run `make examples`:\n{code}\n{was}\n{now}"


@pages_with("toml")
def test_the_files_are_toml_and_whole_ones_load(path, readers_folder):
    for text in examples(path, "toml"):
        table = tomllib.loads(text)
        assert table
        is_whole = "model" in table and ("data" in table or "kind" in table)
        if is_whole and path.stem != "tutorial":  # which runs its files
            Path("whole.toml").write_text(text, "utf-8")
            assert bd.load_analysis("whole.toml").model


def test_recipes_are_short():
    lengths = {
        (path.stem, k): len(code.splitlines())
        for path in ROOT.glob("docs/recipes/*.md")
        for k, code in enumerate(examples(path, "python"))
    }
    assert len(lengths) > 20
    assert {place: n for place, n in lengths.items() if n > 15} == {}


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"^   (\w+)$", (ROOT / "docs/functions.md").read_text("utf-8"), re.M)
    assert sorted(listed) == sorted(x for x in bd.__all__ if not x.startswith("_"))


def test_links_lead_to_files_and_headings():
    for path in [*PAGES, ROOT / "data" / "README.md"]:
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", path.read_text("utf-8")):
            target = path.parent / name if name else path
            assert target.exists(), f"{path.name} links to {name}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
                slugs = [re.sub(r"[^\w -]", "", x).lower().replace(" ", "-") for x in headings]
                assert anchor in slugs, f"{path.name} links to {name}#{anchor}"
