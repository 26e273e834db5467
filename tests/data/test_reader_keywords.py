"""A reader's Settings, its signature and its TypedDict name the same options."""

import inspect
import pydoc
import re
from typing import Annotated, Literal, get_args, get_origin, get_type_hints

import pandas as pd
import pytest

import bayesdemog as bd
from bayesdemog.data.fates import FateOptions
from bayesdemog.data.readers import LAYOUTS
from bayesdemog.data.series import ClimateOptions

# `read_histories` also takes the options of the tables that it hands on, as `**table_options`.
ACCEPTED = dict(LAYOUTS.values()) | {bd.read_climate: ClimateOptions}
SHOWN = ACCEPTED | {bd.read_histories: FateOptions}

every_reader = pytest.mark.parametrize("reader", ACCEPTED, ids=lambda reader: reader.__name__)


def typed_dict_of(reader):
    (typed_dict,) = get_args(reader.__annotations__["options"])
    return typed_dict


def keywords_of(reader):
    parameters = inspect.signature(reader).parameters.values()
    return {x.name: x.default for x in parameters if x.kind is x.KEYWORD_ONLY}


def literals_in(annotation):
    """Give the fixed values that a type allows, at any depth."""
    if get_origin(annotation) is Literal:
        return set(get_args(annotation)) - {""}
    if get_origin(annotation) is Annotated:
        return literals_in(get_args(annotation)[0])
    return set().union(*map(literals_in, get_args(annotation)))


def test_every_public_reader_is_here():
    assert {reader.__name__ for reader in ACCEPTED} == {
        name for name in bd.__all__ if name.startswith("read_")
    }


@every_reader
def test_the_typed_dict_has_the_keys_of_the_settings(reader):
    fields = ACCEPTED[reader].model_fields
    typed_dict = typed_dict_of(reader)
    assert get_type_hints(typed_dict).keys() == fields.keys()
    assert typed_dict.__required_keys__ == {key for key in fields if fields[key].is_required()}


@every_reader
def test_the_typed_dict_allows_each_word_and_none_where_the_settings_do(reader):
    types = get_type_hints(typed_dict_of(reader))
    for key, field in SHOWN[reader].model_fields.items():
        assert literals_in(field.annotation) <= literals_in(types[key]), key
        assert (field.default is None) == (type(None) in get_args(types[key])), key


@every_reader
def test_the_signature_has_the_keys_and_defaults_of_the_settings(reader):
    fields = SHOWN[reader].model_fields
    keywords = keywords_of(reader)
    assert keywords.keys() == fields.keys()
    for key, field in fields.items():
        if field.is_required():
            assert keywords[key] is inspect.Parameter.empty
        elif field.default_factory is None:
            assert keywords[key] == field.default


@every_reader
def test_help_shows_and_explains_every_option(reader):
    assert "encoding=None" in pydoc.render_doc(reader)
    assert keywords_of(reader).keys() <= set(re.findall(r"\w+", reader.__doc__))


@every_reader
def test_an_unknown_option_gets_a_suggestion(reader):
    with pytest.raises(bd.BayesdemogError, match=r"unknown key 'encodng'.*'encoding'"):
        reader(pd.DataFrame({"ch": ["101"]}), encodng="utf-8")


def test_a_default_that_is_shown_does_not_count_as_given():
    spells = pd.DataFrame({"entered": 1, "last_alive": [2, 3], "fate": ["dead", "alive"]})
    assert keywords_of(bd.read_known_fates)["step"] == "day"
    assert bd.read_known_fates(spells).n_animals == 2
    with pytest.raises(bd.BayesdemogError, match="step and start are for dates"):
        bd.read_known_fates(spells, step="day")
