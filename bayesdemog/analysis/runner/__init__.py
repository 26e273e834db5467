"""Run an analysis of any kind, here or on workers, and write its folder.

Read in this order: `_work`, `_analysis`, `_jobs`, `_folder`.
"""

from bayesdemog.analysis.runner._analysis import Analysis
from bayesdemog.analysis.runner._folder import Outputs, current_summary
from bayesdemog.analysis.runner._jobs import SKIPPED, Outcome, failed, run_jobs
from bayesdemog.analysis.runner._work import Job, Work, digest, seed_of

__all__ = [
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
]
