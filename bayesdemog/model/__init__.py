"""From a family, histories and formulas to a likelihood, a PyMC model and a fit."""
