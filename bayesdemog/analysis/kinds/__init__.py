"""What each kind of analysis file computes and writes.

Read in this order: `_load`, `_capture`, `_model_set`, `_study`, `_population`, `_population_file`,
`_population_results`, `_dependencies`, `_predation`, `_integrated`, `_two_sex`, `_energetics`,
`_network`.
"""

from bayesdemog.analysis.kinds._load import load_analysis, load_analysis_kind
from bayesdemog.analysis.kinds._two_sex import TwoSexAnalysis, simulate_counts

__all__ = ["TwoSexAnalysis", "load_analysis", "load_analysis_kind", "simulate_counts"]
