"""The authors' names for the Marion Island rates, and their posterior draws."""

from pathlib import Path

import pandas as pd

MODELS = Path(__file__).parents[2] / "models"
FILES = {"01": MODELS / "marion_fixed_effects.toml", "02": MODELS / "marion_random_effects.toml"}
YEARLY = {
    "survival_pup": "s0",
    "survival_nonbreeder": "sN",
    "survival_breeder": "sB",
    "recruitment_at_3": "f3",
    "recruitment_at_4": "f4",
    "breeding_after_breeding": "bb",
    "breeding_after_skipping": "nb",
    "detection_nonbreeder": "qN",
    "detection_breeder": "qB",
    "detection_odd_weeks": "pBu",
    "detection_even_weeks": "pBe",
}


def authors_draws(folder, number):
    return pd.read_csv(
        folder / "marion" / f"marion_posterior_draws_hmm_{number}.csv", index_col="draw"
    )


def authors_names(model, parameter):
    """Give the authors' name for each row of a parameter's design."""
    design = model.design(parameter)
    if parameter == "tag_loss":
        return [{1: "ti", 0: "to", 2: "ti_new"}[place] for place in design["tagloc"]]
    return [f"{YEARLY[parameter]}[{year - 1982}]" for year in design["time"]]


def rates_of(model, draw):
    return {name: draw[authors_names(model, name)].to_numpy() for name in model.family.parameters}
