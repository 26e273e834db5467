"""Saved fits of every kind. `_load` reopens them."""

from bayesdemog.population.saved._load import load_fit, load_fit_of_histories

__all__ = ["load_fit", "load_fit_of_histories"]
