"""One variable or call in a formula, and the values that it takes."""

import ast
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
import pandas as pd
from formulae.transforms import BSpline, Polynomial
from pydantic import Field

from bayesdemog.base import (
    FUNCTIONS,
    BayesdemogError,
    Expression,
    Flags,
    Floats,
    Number,
    Settings,
    Whole,
    label_text,
    listing,
    literal,
    numbers,
    suggestion,
    validate,
    within,
)
from bayesdemog.data.histories import mixed_levels

BUILT_IN = ("time", "trend", "age", "cohort", "state", "to", "id")
STRUCTURED = ("ar1", "rw", "s")


class _Bins(Settings):
    edges: Annotated[list[Number], Field(min_length=1)]


class _Poly(Settings):
    degree: Annotated[Whole, Field(ge=1, le=20)] = 1
    raw: bool = False


class _Spline(Settings):
    df: Annotated[Whole, Field(ge=1, le=200)] | None = None
    knots: list[Number] | None = None
    degree: Annotated[Whole, Field(ge=1, le=10)] = 3


_CALLS: dict[str, type[Settings]] = {
    "bins": _Bins,
    "C": Settings,
    "factor": Settings,
    "I": Settings,
    "poly": _Poly,
    "bs": _Spline,
    "mi": Settings,
}
_NO_SCALING = (
    "None is needed: write the variable alone. The fit centres and scales it, and reports its "
    "slope in your units. For a slope per sd, write as in I((x - 500) / 40)."
)
# What users of R will try, where the nearest name would mislead.
_INSTEAD = {
    **dict.fromkeys(("scale", "center", "centre", "standardize", "standardise"), _NO_SCALING),
    **dict.fromkeys(
        ("ns", "cr", "rcs", "splines.ns"),
        "For a spline write bs(x, df=4), or s(x) for a penalised one.",
    ),
    **dict.fromkeys(("as.factor", "ordered"), "For a level for each value, write C(x)."),
    "cut": "For classes, write as in bins(age, [0, 1, 5]).",
    "as.numeric": "For the occasions as numbers, write trend. A column of numbers needs nothing.",
    "offset": "A formula takes no offset. Give uneven intervals to the reader, as intervals.",
}


@dataclass(frozen=True)
class Component:
    """A variable, or a function of an expression. Equal names make equal components."""

    name: str
    function: str = field(compare=False)  # empty for a variable on its own
    argument: Expression = field(compare=False)
    options: Settings = field(compare=False)

    @classmethod
    def of(cls, tree: ast.expr) -> "Component":
        """Make one of a parsed name or call."""
        name = ast.unparse(tree)
        if isinstance(tree, ast.Name):
            return cls(name, "", Expression(tree), Settings())
        function = ast.unparse(tree.func) if isinstance(tree, ast.Call) else name
        if function in FUNCTIONS:
            return cls(name, "I", Expression(tree), Settings())
        if function in STRUCTURED:
            raise BayesdemogError(f"{name} can only be added as a whole term, with +.")
        if function not in _CALLS or not isinstance(tree, ast.Call):
            hint = _INSTEAD.get(function) or suggestion(
                function, [*_CALLS, *FUNCTIONS, *STRUCTURED]
            )
            raise BayesdemogError(f"there is no function '{function}'. {hint}")
        if function == "mi" and [type(x) for x in (*tree.args, *tree.keywords)] != [ast.Name]:
            raise BayesdemogError(
                f"{name} should name one variable and nothing else, as in mi(mass). To transform "
                "it, do so in the data."
            )
        options = _options_of(tree, function)
        return cls(name, function, Expression(tree.args[0]), options)

    def edges_for(self, variable: str) -> list[float] | None:
        """Give the edges, if this does nothing but put that variable in classes."""
        tree = self.argument.tree
        is_bare = isinstance(tree, ast.Name) and tree.id == variable
        return self.options.edges if is_bare and isinstance(self.options, _Bins) else None

    def is_factor(self, values: pd.Series, levels: Mapping[str, Sequence[Any]]) -> bool:
        """Say whether the argument's `values` count as classes rather than amounts."""
        if self.function == "I":
            is_number = pd.api.types.is_float_dtype(values) or pd.api.types.is_integer_dtype(values)
            return not is_number
        return self.function in ("bins", "C", "factor") or (
            self.function in ("", "mi") and self.argument.variables[0] in levels
        )

    def evaluate(
        self, frame: pd.DataFrame, levels: Mapping[str, Sequence[Any]]
    ) -> "pd.Categorical | Floats":
        """Give each row's class, or its number before any basis is applied."""
        with within(self.name):
            values = self.argument.evaluate(frame, levels)
            if self.is_factor(values, levels) and self.function != "bins":
                self._check_levels(levels)
                return pd.Categorical(values).remove_unused_categories()
            amounts = numbers(values, ast.unparse(self.argument.tree))
            self._check_finite(amounts, frame)
            if not isinstance(self.options, _Bins):
                return amounts
            classes = classify(amounts, self.options.edges)
            if classes.isna().any():
                raise BayesdemogError(
                    f"the value {amounts.min():g} lies below the first edge. Lower that edge, or "
                    "fix the parameter for those rows."
                )
            return classes.remove_unused_categories()

    def _check_levels(self, levels: Mapping[str, Sequence[Any]]) -> None:
        """Refuse a covariate that is a factor only because a few of its cells are not numbers."""
        if self.function or self.name in BUILT_IN:
            return
        texts = mixed_levels(levels[self.name])
        if texts:
            raise BayesdemogError(
                f"it holds numbers, but also {listing(texts)}. Correct those cells, or "
                f"write C({self.name}) if all are labels."
            )

    def _check_finite(self, amounts: Floats, frame: pd.DataFrame) -> None:
        """Refuse an infinite number, or a missing one outside `mi`."""
        is_fine = np.isfinite(amounts) | (np.isnan(amounts) & (self.function == "mi"))
        if not is_fine.all():
            row = frame.iloc[int(is_fine.argmin())]
            at = ", ".join(f"{v} is {label_text(row[v])}" for v in self.argument.variables)
            raise BayesdemogError(f"it is not a finite number where {at}. Change the expression.")

    def basis(self, x: Floats, at: Floats | None = None) -> Floats:
        """Give the columns (rows, k) for a numeric component, or those same columns `at` others."""
        options = self.options
        if isinstance(options, _Poly):
            if len(np.unique(x)) <= options.degree:
                raise BayesdemogError(f"{self.name} has too few distinct values; lower its degree.")
            transform = partial(Polynomial(), degree=options.degree, raw=options.raw)
        elif isinstance(options, _Spline):
            transform = partial(
                BSpline(), df=options.df, knots=options.knots, degree=options.degree
            )
        elif self.function == "mi":
            known = x[~np.isnan(x)]
            wanted = x if at is None else at
            if not len(known):
                raise BayesdemogError(f"{self.name} has no value at all. Remove it.")
            return np.where(np.isnan(wanted), known.mean(), wanted)[:, None]
        else:
            return (x if at is None else at)[:, None]
        try:
            columns = transform(x)  # it remembers the first values that it sees
            return np.asarray(columns if at is None else transform(at), float)
        except ValueError as error:
            raise BayesdemogError(f"{self.name}: {error} Write it as in bs(x, df=4).") from None

    def is_defined(self, frame: pd.DataFrame, levels: Mapping[str, Sequence[Any]]) -> Flags:
        """Say which rows do not lie below the first of its classes."""
        if not isinstance(self.options, _Bins):
            return np.ones(len(frame), bool)
        return numbers(self.argument.evaluate(frame, levels), self.name) >= self.options.edges[0]


def _options_of(call: ast.Call, function: str) -> Settings:
    """Check the arguments of a call after its first, whether by position or by name."""
    name = ast.unparse(call)
    keys = list(_CALLS[function].model_fields)
    if not 1 <= len(call.args) <= 1 + len(keys):
        raise BayesdemogError(f"{name} should read {function}({', '.join(['x', *keys])}).")
    arguments = dict(zip(keys, call.args[1:], strict=False))
    arguments |= {str(keyword.arg): keyword.value for keyword in call.keywords}
    options = validate(_CALLS[function], {key: literal(x) for key, x in arguments.items()}, name)
    if isinstance(options, _Bins) and any(a >= b for a, b in pairwise(options.edges)):
        raise BayesdemogError(f"the edges in {name} must increase. Sort them, and drop repeats.")
    return options


def classify(x: Floats, edges: Sequence[float]) -> pd.Categorical:
    """Put values in the classes [a, b), ..., [z, inf); one below them all has no class."""
    labels = [f"[{label_text(a)}, {label_text(b)})" for a, b in pairwise([*edges, np.inf])]
    codes = np.where(np.isnan(x), -1, np.searchsorted(edges, x, side="right") - 1)
    return pd.Categorical.from_codes(codes, categories=pd.Index(labels))
