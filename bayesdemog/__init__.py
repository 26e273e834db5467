"""Bayesian wildlife demography: capture-recapture models that are declared, not coded."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from bayesdemog._version import __version__ as __version__

if _TYPE_CHECKING:
    from bayesdemog import datasets, hmm, plots
    from bayesdemog.analysis.commands import run_analyses
    from bayesdemog.analysis.kinds import load_analysis
    from bayesdemog.analysis.runner import Analysis
    from bayesdemog.assess.checking import check_predictions, gof, identifiability
    from bayesdemog.assess.comparing import anodev, average_rates, compare, profile
    from bayesdemog.assess.decoding import decode, regress_output
    from bayesdemog.assess.spans import survival_over
    from bayesdemog.base import BayesdemogError, BayesdemogWarning
    from bayesdemog.data.fates import read_known_fates, read_m_array, read_nests, read_recoveries
    from bayesdemog.data.formats import write_histories
    from bayesdemog.data.histories import Histories
    from bayesdemog.data.readers import read_histories
    from bayesdemog.data.series import climate_means, read_climate
    from bayesdemog.data.sightings import read_daily_sightings, read_sightings
    from bayesdemog.ecosystem.energetics import Energetics
    from bayesdemog.ecosystem.networks import Network
    from bayesdemog.ecosystem.predation import predation
    from bayesdemog.families.grammar import Family
    from bayesdemog.model import Fit, Model
    from bayesdemog.model.simulation import simulate
    from bayesdemog.population.integrated import Integrated
    from bayesdemog.population.matrix import Population, census_growth
    from bayesdemog.population.saved import load_fit
    from bayesdemog.population.two_sex import TwoSex


__all__ = [
    "Analysis",
    "BayesdemogError",
    "BayesdemogWarning",
    "Energetics",
    "Family",
    "Fit",
    "Histories",
    "Integrated",
    "Model",
    "Network",
    "Population",
    "TwoSex",
    "anodev",
    "average_rates",
    "census_growth",
    "check_predictions",
    "climate_means",
    "compare",
    "datasets",
    "decode",
    "gof",
    "hmm",
    "identifiability",
    "load_analysis",
    "load_fit",
    "plots",
    "predation",
    "profile",
    "read_climate",
    "read_daily_sightings",
    "read_histories",
    "read_known_fates",
    "read_m_array",
    "read_nests",
    "read_recoveries",
    "read_sightings",
    "regress_output",
    "run_analyses",
    "simulate",
    "survival_over",
    "write_histories",
]

# Names are imported on first use, so that the command line starts at once.
_HOMES = {
    "Analysis": "analysis.runner",
    "BayesdemogError": "base",
    "BayesdemogWarning": "base",
    "Energetics": "ecosystem.energetics",
    "Family": "families.grammar",
    "Fit": "model",
    "Histories": "data.histories",
    "Integrated": "population.integrated",
    "Model": "model",
    "Network": "ecosystem.networks",
    "Population": "population.matrix",
    "TwoSex": "population.two_sex",
    "anodev": "assess.comparing",
    "average_rates": "assess.comparing",
    "census_growth": "population.matrix",
    "check_predictions": "assess.checking",
    "climate_means": "data.series",
    "compare": "assess.comparing",
    "decode": "assess.decoding",
    "gof": "assess.checking",
    "identifiability": "assess.checking",
    "load_analysis": "analysis.kinds",
    "load_fit": "population.saved",
    "predation": "ecosystem.predation",
    "profile": "assess.comparing",
    "read_climate": "data.series",
    "read_daily_sightings": "data.sightings",
    "read_histories": "data.readers",
    "read_known_fates": "data.fates",
    "read_m_array": "data.fates",
    "read_nests": "data.fates",
    "read_recoveries": "data.fates",
    "read_sightings": "data.sightings",
    "regress_output": "assess.decoding",
    "run_analyses": "analysis.commands",
    "simulate": "model.simulation",
    "survival_over": "assess.spans",
    "write_histories": "data.formats",
}


def __getattr__(name: str) -> object:
    if name in _HOMES:
        return getattr(_import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in __all__:
        return _import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
