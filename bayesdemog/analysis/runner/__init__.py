"""Run an analysis of any kind, here or on workers, and write its folder.

Read in this order: `_analysis_kind`, `_analysis`, `_jobs`, `_folder`, `_moves`, `_kept_fit`.
"""

from bayesdemog.analysis.runner._analysis import Analysis
from bayesdemog.analysis.runner._analysis_kind import (
    AnalysisKind,
    Job,
    digest,
    seed_of,
    without_echoes,
)
from bayesdemog.analysis.runner._folder import MODELS, Outputs, current_summary
from bayesdemog.analysis.runner._jobs import SKIPPED, Outcome, failed, run_jobs

__all__ = [
    "MODELS",
    "SKIPPED",
    "Analysis",
    "AnalysisKind",
    "Job",
    "Outcome",
    "Outputs",
    "current_summary",
    "digest",
    "failed",
    "run_jobs",
    "seed_of",
    "without_echoes",
]
