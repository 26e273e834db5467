"""Populations simulated from each seal's energy budget.

Read in this order: `_energetics`, `_parameters`, `_budget`, `_replicate`, `_runs`.
"""

from bayesdemog.ecosystem.energetics._energetics import Energetics, RunSettings, run_models
from bayesdemog.ecosystem.energetics._runs import Runs, burn_in_of, overview_of

__all__ = ["Energetics", "RunSettings", "Runs", "burn_in_of", "overview_of", "run_models"]
