"""What the commands do; the command line only parses and prints.

Read in this order: `_terminal`, `_batch`, `_layouts`, `_choices`, `_inspect`, `_starter`,
`_simulate`, `_assess`.
"""

from bayesdemog.analysis.commands._assess import report_comparison, report_gof
from bayesdemog.analysis.commands._batch import exit_status, run_analyses, run_files
from bayesdemog.analysis.commands._inspect import facts_text, inspect
from bayesdemog.analysis.commands._simulate import simulate_file
from bayesdemog.analysis.commands._starter import write_starter
from bayesdemog.analysis.commands._terminal import Announcement, show_announcement, show_outcome

__all__ = [
    "Announcement",
    "exit_status",
    "facts_text",
    "inspect",
    "report_comparison",
    "report_gof",
    "run_analyses",
    "run_files",
    "show_announcement",
    "show_outcome",
    "simulate_file",
    "write_starter",
]
