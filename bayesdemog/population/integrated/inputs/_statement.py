"""The arguments of `Integrated`, checked, and with all their data read in."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import Field, StrictBool, create_model

from bayesdemog.base import (
    BayesdemogError,
    Expression,
    Label,
    Number,
    Settings,
    Whole,
    label_text,
    validate,
    within,
)
from bayesdemog.data.series import by_year
from bayesdemog.families.grammar import split_labels
from bayesdemog.model.definition import Definition
from bayesdemog.model.formulas import parse_formula
from bayesdemog.population.integrated.inputs._broods import read_broods
from bayesdemog.population.integrated.inputs._known_rates import Known, known_rate
from bayesdemog.population.integrated.inputs._yearly_counts import CountsStatement

IMMIGRANTS = "immigrants"
_FromZero = Annotated[Number, Field(ge=0, le=1e12)]


class Breeding(Settings):
    """A fecundity that is estimated."""

    formula: str | dict[Label, str | _FromZero] = "1"
    broods: dict[str, list[float | str]] | None = None
    share: Annotated[Number, Field(gt=0, le=1)] = 1.0

    @property
    def variables(self) -> list[str]:
        """The names that its formulas and their conditions use."""
        parts = {"True": self.formula} if isinstance(self.formula, str) else self.formula
        names: list[str] = []
        for condition, text in parts.items():
            with within(f"formula '{str(text)[:200]}'"):
                names += Expression.parse(condition).variables
                names += parse_formula(text).variables if isinstance(text, str) else ()
        return list(dict.fromkeys(names))


class _Arrivals(Settings):
    into: Label
    age: Annotated[Whole, Field(ge=1)] | None = None
    formula: str = "1"


# One of its keys is a word of Python's.
_KEYWORD: dict[str, Any] = {"as": (Literal["number", "rate"], ...)}
_Immigration: Any = create_model("_Immigration", __base__=_Arrivals, **_KEYWORD)


class InitialNumbers(Settings):
    """A stage's number in the first year."""

    value: _FromZero
    se: _FromZero = 0.0


class IntegratedStatement(Settings):
    """All that is said, beyond the model of the histories."""

    counts: CountsStatement
    priors: dict[str, dict[str, dict[str, Any]]] = Field(default_factory=dict)
    fecundity: dict[Label, Known | Breeding] = Field(default_factory=dict)
    immigration: _Immigration | None = None
    newborn: Label | None = None
    at: dict[str, Number | Label] = Field(default_factory=dict)
    rates: dict[str, Known] = Field(default_factory=dict)
    single_young: StrictBool = False
    start: dict[Label, InitialNumbers] = Field(default_factory=dict)
    awaits_density: bool = False  # the model's covariate of that name only stands in for it

    @property
    def arrive_as(self) -> str | None:
        """Whether immigrants are a "number" or a "rate", if there are any."""
        return getattr(self.immigration, "as", None)


def _counts(counts: Any, error: str, priors: Any) -> tuple[dict[str, Any], Any]:
    """Give the table of counts, and the priors less any for their sd."""
    if not isinstance(counts, Mapping) or "values" not in counts:
        raise BayesdemogError(
            'counts: give a table with values by year, as in {"values": {2001: 12, 2002: 15}}.'
        )
    values = {label_text(year): x for year, x in by_year(counts["values"]).items()}
    table = {"error": error, **counts, "values": values}
    if isinstance(of := table.get("of", []), str | int):
        table["of"] = split_labels(str(of))
    if isinstance(priors, Mapping) and "counts" in priors:
        priors = dict(priors)
        of_counts = priors.pop("counts")
        if not isinstance(of_counts, Mapping) or list(of_counts) != ["sd"] or "sd" in table:
            raise BayesdemogError("priors: the counts take one, for sd. Give it once.")
        table["sd"] = of_counts["sd"]
    return table, priors or {}


def state_counts(counts: Any, priors: Any) -> IntegratedStatement:
    """Check the arguments of a model of counts alone."""
    table, priors = _counts(counts, "lognormal", priors)
    statement = validate(IntegratedStatement, {"counts": table, "priors": priors})
    if statement.counts.of or statement.counts.error != "lognormal":
        raise BayesdemogError(
            "counts: on their own they have no stages, and a lognormal error. Remove of and error, "
            "or give a model of histories too."
        )
    return statement


def state_joint(definition: Definition, arguments: Mapping[str, Any]) -> IntegratedStatement:
    """Check the arguments of a model with histories."""
    if definition.grammar.declaration.joining:
        raise BayesdemogError(
            "A closed family, or one with entry, already says how animals join the population, "
            "which an integrated model takes from births and immigrants. Use an open family "
            "without entry."
        )
    table = {key: x for key, x in arguments.items() if x is not None}
    table["counts"], table["priors"] = _counts(arguments["counts"], "normal", arguments["priors"])
    fecundity = table.pop("fecundity", None)
    rates = table.pop("rates", {})
    if not isinstance(fecundity, Mapping) or not fecundity or not isinstance(rates, Mapping):
        raise BayesdemogError(
            'Give fecundity by state, as in {"adult": 0.5}, and any rates by parameter.'
        )
    if isinstance(start := table.get("start"), Mapping):
        table["start"] = {
            k: x if isinstance(x, Mapping) else {"value": x} for k, x in start.items()
        }
    statement = validate(IntegratedStatement, table | {"awaits_density": definition.awaits_density})
    if not statement.counts.of:
        raise BayesdemogError('counts: say which stages are counted, as in of = "adult".')
    for stage, first in statement.start.items():
        if bool(first.value) != bool(first.se):
            raise BayesdemogError(
                f"start.{stage}: give a value and an se, both above 0; or 0 for an empty stage."
            )
    breeding: dict[str, Breeding | Known] = {}
    for key, rate in fecundity.items():
        place = f"fecundity.{key}"
        if isinstance(rate, Mapping) and {"formula", "broods"} & set(rate):
            breeding[label_text(key)] = _breeding(rate, place, definition.records.occasions)
        else:
            breeding[label_text(key)] = known_rate(place, rate, statement.single_young)
    known = {name: known_rate(name, x, True) for name, x in rates.items()}
    return statement.model_copy(update={"fecundity": breeding, "rates": known})


def _breeding(table: Mapping[str, Any], place: str, occasions: pd.Index) -> Breeding:
    stated = validate(Breeding, {**table, "broods": None}, place)
    with within(place):
        variables = stated.variables
        if table.get("broods") is None:
            return stated
        with within("broods"):
            broods = read_broods(table["broods"], variables, occasions)
    return stated.model_copy(update={"broods": broods})
