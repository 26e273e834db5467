"""Run an analysis of any kind, here or on workers, and write its folder.

Read in this order: `_work`, `_analysis`, `_jobs`, `_folder`, `_moves`, `_kept`.
"""

from bayesdemog.analysis.runner._analysis import Analysis
from bayesdemog.analysis.runner._folder import MODELS, Outputs, current_summary
from bayesdemog.analysis.runner._jobs import SKIPPED, Outcome, failed, run_jobs
from bayesdemog.analysis.runner._work import Job, Work, digest, seed_of, without_echoes

__all__ = [
    "MODELS",
    "SKIPPED",
    "Analysis",
    "Job",
    "Outcome",
    "Outputs",
    "Work",
    "current_summary",
    "digest",
    "failed",
    "run_jobs",
    "seed_of",
    "without_echoes",
]
