"""Check plain tables of settings, from Python or from a file, and explain what is wrong."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from bayesdemog.base._errors import BayesdemogError, suggestion


def label_text(value: object) -> str:
    """Spell a label so that 1981, 1981.0 and "1981" are the same."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def _number_as_label(value: object) -> object:
    is_number = isinstance(value, int | float | np.number) and not isinstance(value, bool)
    return label_text(value) if is_number else value


def _not_a_flag(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("should be a number, not true or false")
    return value


Label = Annotated[str, BeforeValidator(_number_as_label)]
Number = Annotated[float, BeforeValidator(_not_a_flag)]
Whole = Annotated[int, BeforeValidator(_not_a_flag)]
Seed = Annotated[Whole, Field(ge=0, lt=2**63)]


class Settings(BaseModel):
    """A table that refuses unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        for key in table:
            if key not in cls.model_fields:
                raise ValueError(f"unknown key '{key}'. {suggestion(key, cls.model_fields)}")
        return table


class DrawSettings(Settings):
    """How many draws to make, and from which seed."""

    draws: Annotated[Whole, Field(ge=1, le=10**6)]
    seed: Seed | None = None


S = TypeVar("S", bound=Settings)


def validate(schema: type[S], table: object, place: str = "") -> S:
    """Build the settings, or raise one error that names the first key at fault."""
    try:
        return schema.model_validate(table)
    except ValidationError as error:
        problem = _first_problem(error)
        path = _path_to(problem, table, place)
        text = _problem_text(problem)
        raise BayesdemogError(f"{path}: {text}" if path else text) from None


def _first_problem(error: ValidationError) -> Mapping[str, Any]:
    """Give a complaint about the first key at fault. In a union, the deepest is the most exact."""
    problems = error.errors()
    first_key = problems[0]["loc"][:1]
    of_first_key = [problem for problem in problems if problem["loc"][:1] == first_key]
    return max(of_first_key, key=lambda problem: len(problem["loc"]))


def _path_to(problem: Mapping[str, Any], table: object, place: str) -> str:
    """Name the value at fault by the user's own keys and entries."""
    path = place
    value = table
    for key in problem["loc"]:
        if isinstance(value, Mapping) and (key in value or problem["type"] == "missing"):
            path = f"{path}.{key}".lstrip(".")
            value = value.get(key)
        elif isinstance(value, list | tuple) and isinstance(key, int):
            path = f"{path} (entry {key + 1})"
            value = value[key]
    return path


def _problem_text(problem: Mapping[str, Any]) -> str:
    message: str = problem["msg"]
    if problem["type"] == "missing":
        return "this key is missing; add it."
    if problem["type"] == "value_error":
        return message.removeprefix("Value error, ").rstrip(".") + "."
    if problem["type"] == "model_type":
        message = "Input should be a table"
    return f"{message.replace('Input', 'this', 1)}, not {problem['input']!r:.60}."


@contextmanager
def within(place: object) -> Iterator[None]:
    """Put the place in front of any of the package's errors that the block raises."""
    try:
        yield
    except BayesdemogError as error:
        error.args = (f"{place}: {error}",)
        raise
