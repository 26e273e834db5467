"""Simulate the study that an analysis file describes, and write it out."""

from pathlib import Path

from bayesdemog.analysis.files import load_covariates, read_file, read_table
from bayesdemog.analysis.kinds import TwoSexAnalysis, simulate_counts
from bayesdemog.base import BayesdemogError, counted, csv_text, validate, whole_file, within
from bayesdemog.data.formats import histories_csv
from bayesdemog.data.histories import records_of
from bayesdemog.model.simulation import Simulation, Study, simulate_study

_DIGITS = 8  # fewer than could differ between machines


def simulate_analysis(path: Path, seed: int | None = None) -> Simulation:
    """Simulate under the file's `[model]` and `[simulation]`. Its `[data]` is not read."""
    with within(path):
        file = read_file(path)
        if file.simulation is None:
            raise BayesdemogError(
                "it has no [simulation] table. Add one, with n_occasions, releases and values."
            )
        study = file.simulation
        if seed is not None:
            study = validate(Study, study.model_dump() | {"seed": seed})
        if study.seed is None:
            raise BayesdemogError(
                "simulation: give a seed here or with --seed, to make it repeatable."
            )
        covariates, _ = load_covariates(file.covariates, path.parent, study.calendar()[0])
        statement = file.model.model_dump(include={"formulas", "fixed", "links"})
        return simulate_study(study, file.model.family, statement, covariates)


def simulate_file(path: Path, out: Path, seed: int | None, overwrite: bool) -> str:
    """Write the simulated data to `out` and the true values beside it; say what was written."""
    if out.suffix.lower() != ".csv":
        raise BayesdemogError(f"{out}: simulated data are written as CSV. End the name in .csv.")
    with within(path):
        table = read_table(path)
    if table.get("kind") == TwoSexAnalysis.kind:
        with within(path):
            counts, truth = simulate_counts(table, seed)
        text = csv_text(counts)
        what = f"{len(counts)} years of simulated counts"
    else:
        histories, truth = simulate_analysis(path, seed)
        text = histories_csv(records_of(histories))
        what = counted(histories.n_animals, "simulated animal")
        what += f" on {histories.n_occasions} occasions"
    beside = out.with_stem(f"{out.stem}_truth")
    texts = {out: text, beside: csv_text(truth.round({"truth": _DIGITS}))}
    for target, text in texts.items():
        if target.is_file() and not overwrite and target.read_bytes() != text.encode():
            raise BayesdemogError(
                f"{target} holds something else. Choose another name, or replace it with "
                "--overwrite."
            )
    for target, text in texts.items():
        with whole_file(target, overwrite=True) as temporary:
            temporary.write_text(text, "utf-8", newline="")
    return f"{what} are in {out}, and the true values in {beside}"
