"""Small analysis files of simulated birds, and what their runs leave behind."""

import json

RAIN = "year,rain\n2001,310\n2002,450\n2003,280\n2004,520\n2005,390\n"
ANALYSIS = """
method = "ml"

[data]
path = "birds.csv"
start = 2001

[covariates.rain]
path = "rain.csv"

[model]
family = "cjs"

[model.formulas]
survival = "rain"
detection = "sex"
"""
BY_NUTS = ANALYSIS.replace('"ml"', '"nuts"\nsampler = { draws = 100, tune = 100, chains = 2 }')
PLANNED = """
kind = "simulation-study"
method = "ml"
study.replicates = 6
model = { family = "cjs", formulas = { detection = "sex" } }

[simulation]
n_occasions = 5
releases = [{ numbers = { 1 = 150, 2 = 150 }, covariates = { sex = ["f", "m"] } }]
values = { survival = 0.8, detection = { by = "sex", value = { f = 0.4, m = 0.7 } } }
"""
ENERGETICS = """
kind = "energetics"
parameters = { capacity = 150, founders = 100 }
run = { years = 12, burn_in = 2, replicates = 3 }
"""


def listing(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*"))


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text("utf-8"))


def numbers_in(folder):
    """Give every table under a folder, and the names of all else."""
    return {
        name: (folder / name).read_text("utf-8") if name.endswith(".csv") else None
        for name in listing(folder)
    }


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()}
