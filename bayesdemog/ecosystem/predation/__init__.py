"""The share of young that predators take. All of it is in `_predation`."""

from bayesdemog.ecosystem.predation._predation import PredationSettings, predation

__all__ = ["PredationSettings", "predation"]
