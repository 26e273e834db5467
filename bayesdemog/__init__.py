"""Bayesian wildlife demography: capture-recapture models that are declared, not coded."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from bayesdemog import datasets, hmm, plots
    from bayesdemog.analysis.commands._batch import run_analyses
    from bayesdemog.analysis.kinds._load import load_analysis
    from bayesdemog.analysis.runner._work import Analysis
    from bayesdemog.assess.checking._gof import gof
    from bayesdemog.assess.checking._identifiability import identifiability
    from bayesdemog.assess.checking._predictive import check_predictions
    from bayesdemog.assess.comparing._anodev import anodev
    from bayesdemog.assess.comparing._average import average_rates
    from bayesdemog.assess.comparing._compare import compare
    from bayesdemog.assess.comparing._profile import profile
    from bayesdemog.assess.decoding._decoding import decode
    from bayesdemog.assess.decoding._quantiles import regress_output
    from bayesdemog.base._errors import BayesdemogError, BayesdemogWarning
    from bayesdemog.data.formats._read import read_histories
    from bayesdemog.data.formats._write import write_histories
    from bayesdemog.data.histories._records import Histories
    from bayesdemog.data.series._climate import read_climate
    from bayesdemog.data.series._climate_means import climate_means
    from bayesdemog.data.sightings._daily import read_daily_sightings
    from bayesdemog.data.sightings._seasons import read_sightings
    from bayesdemog.ecosystem.energetics._energetics import Energetics
    from bayesdemog.ecosystem.networks._network import Network
    from bayesdemog.ecosystem.predation._predation import predation
    from bayesdemog.families.grammar._grammar import Family
    from bayesdemog.model._load import load_fit
    from bayesdemog.model._model import Model
    from bayesdemog.model.fit._results import Fit
    from bayesdemog.model.simulation._study import simulate
    from bayesdemog.population.matrix._census import census_growth
    from bayesdemog.population.matrix._population import Population
    from bayesdemog.population.two_sex._two_sex import TwoSex

__version__ = "0.2.0"

__all__ = [
    "Analysis",
    "BayesdemogError",
    "BayesdemogWarning",
    "Energetics",
    "Family",
    "Fit",
    "Histories",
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
    "read_sightings",
    "regress_output",
    "run_analyses",
    "simulate",
    "write_histories",
]

# Names are imported on first use, so that the command line starts at once.
_HOMES = {
    "Analysis": "analysis.runner._work",
    "BayesdemogError": "base._errors",
    "BayesdemogWarning": "base._errors",
    "Energetics": "ecosystem.energetics._energetics",
    "Family": "families.grammar._grammar",
    "Fit": "model.fit._results",
    "Histories": "data.histories._records",
    "Model": "model._model",
    "Network": "ecosystem.networks._network",
    "Population": "population.matrix._population",
    "TwoSex": "population.two_sex._two_sex",
    "anodev": "assess.comparing._anodev",
    "average_rates": "assess.comparing._average",
    "census_growth": "population.matrix._census",
    "check_predictions": "assess.checking._predictive",
    "climate_means": "data.series._climate_means",
    "compare": "assess.comparing._compare",
    "decode": "assess.decoding._decoding",
    "gof": "assess.checking._gof",
    "identifiability": "assess.checking._identifiability",
    "load_analysis": "analysis.kinds._load",
    "load_fit": "model._load",
    "predation": "ecosystem.predation._predation",
    "profile": "assess.comparing._profile",
    "read_climate": "data.series._climate",
    "read_daily_sightings": "data.sightings._daily",
    "read_histories": "data.formats._read",
    "read_sightings": "data.sightings._seasons",
    "regress_output": "assess.decoding._quantiles",
    "run_analyses": "analysis.commands._batch",
    "simulate": "model.simulation._study",
    "write_histories": "data.formats._write",
}


def __getattr__(name: str) -> object:
    if name in _HOMES:
        return getattr(_import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in __all__:
        return _import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
