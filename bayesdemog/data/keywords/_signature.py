"""Give a reader the signature that its Settings class implies."""

from collections.abc import Callable
from inspect import Parameter, get_annotations, signature
from typing import Any, TypeVar

from pydantic.fields import FieldInfo

from bayesdemog.base import Settings

Reader = TypeVar("Reader", bound=Callable[..., Any])


def shows_options(schema: type[Settings], others: str | None = None) -> Callable[[Reader], Reader]:
    """Make a decorator that shows the fields of `schema` in place of a reader's `**options`.

    `others` is the name of a last `**` argument, for a reader that hands further options on.
    Only `__signature__` changes: the reader is called as before, and no default is passed to it.
    """

    def decorate(reader: Reader) -> Reader:
        written = signature(reader)
        parameters = [written.parameters["source"]]
        for name in _names_in_order(schema):
            default = _shown_default(schema.model_fields[name])
            parameters.append(Parameter(name, Parameter.KEYWORD_ONLY, default=default))
        if others:
            parameters.append(Parameter(others, Parameter.VAR_KEYWORD))
        reader.__signature__ = written.replace(parameters=parameters)  # type: ignore[attr-defined]
        return reader

    return decorate


def _names_in_order(schema: type[Settings]) -> list[str]:
    """List a class's own fields first, and last those that it shares with most other readers."""
    names = [name for base in schema.__mro__ for name in get_annotations(base)]
    return [name for name in dict.fromkeys(names) if name in schema.model_fields]


def _shown_default(field: FieldInfo) -> Any:
    if field.is_required():
        return Parameter.empty
    if field.default_factory is not None:
        return ...  # not [], as `no_survey=[]` says more than leaving it out does
    return field.default
