import os
import sys
from collections import Counter
from pathlib import Path

import pytest
from birds import cjs_table
from hypothesis import HealthCheck, settings
from studies import ANALYSIS, RAIN

from bayesdemog._cli import main

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")

os.environ["MPLBACKEND"] = "agg"

ROOT = Path(__file__).parents[1]
NO_REAL_DATA = (
    "the real data are not here, so nothing was compared with MARK or with published results. "
    "docs/validation.md says where to get them; set BAYESDEMOG_DATA to their folder"
)


def pytest_terminal_summary(terminalreporter):
    """Give each reason for skipping once."""
    reports = terminalreporter.stats.get("skipped", ())
    reasons = Counter(report.longrepr[-1].removeprefix("Skipped: ") for report in reports)
    for reason, n in reasons.items():
        terminalreporter.write_line(f"Skipped {n}: {reason}.", yellow=True)


@pytest.fixture(scope="session")
def real_data():
    """The folder of real data, which belong to their authors and are not in the repository."""
    folder = Path(os.environ.get("BAYESDEMOG_DATA", ROOT.parent / "shared" / "data"))
    if not (folder / "dipper").is_dir():
        pytest.skip(NO_REAL_DATA)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BAYESDEMOG_DATA", str(folder))
        yield folder


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a file of that name, and give its path."""

    def write(name, content):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def study(write):
    write("birds.csv", cjs_table().to_csv(index=False))
    write("rain.csv", RAIN)
    return write("study.toml", ANALYSIS)


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """Run the command in a scratch folder; give its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def cli(*arguments):
        monkeypatch.setattr(sys, "argv", ["bayesdemog", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return cli
