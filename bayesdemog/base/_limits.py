"""The sizes past which input is refused. They are far above those of real studies."""

from bayesdemog.base._errors import BayesdemogError

ANIMALS = 5_000_000
OCCASIONS = 5_000
ROWS = 5_001_000  # of a file: one for each animal, and room for titles and comments
COLUMNS = 20_000
CELLS = 200_000_000  # rows x occasions, or rows x columns of a table
SHEET_CELLS = 20_000_000
LINE_CHARACTERS = 5_000_000
STATES = 200
EVENTS = 1_000
FILE_BYTES = 500_000_000
UNPACKED_BYTES = 500_000_000  # a workbook or an R file
FORMULA_CHARACTERS = 2_000
FORMULA_TERMS = 200
FORMULA_COLUMNS = 3_000  # other than random effects and one rate for each cell
DRAWS = 20_000_000  # of all chains, with their tuning
MODEL_CELLS = 200_000_000  # classes of animal x occasions x states, and the like


def check(size: int, limit: int, what: str, remedy: str) -> None:
    """Refuse a size above its limit."""
    if size > limit:
        raise BayesdemogError(f"there are more than {limit:,} {what}, which is the limit. {remedy}")
