"""Turn a schedule of releases into histories that hold first captures alone."""

from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field, model_serializer, model_validator

from bayesdemog.base import BayesdemogError, Label, Number, Settings, Whole, limits, within
from bayesdemog.data.histories import NO_SURVEY, NOT_SEEN_CODE, Records
from bayesdemog.data.tables import column_name, locate, make_occasions, natural_order

_Age = Annotated[Number, Field(ge=0)]
_Value = Number | str
_Some = Field(min_length=1)


class Release(Settings):
    """Animals that are marked alike. Of a list, each animal draws one entry at random."""

    numbers: Annotated[dict[Label, Annotated[Whole, Field(ge=0)]], _Some] | None = None
    population: Annotated[Whole, Field(ge=0)] | None = None  # all who are ever present
    event: Label | Annotated[list[Label], _Some] | None = None
    age: _Age | Annotated[list[_Age], _Some] = 0.0
    censored: Label | Annotated[list[Label], _Some] | None = None
    covariates: dict[str, _Value | Annotated[list[_Value], _Some]] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _has_one_size(self) -> "Release":
        if (self.numbers is None) == (self.population is None):
            raise ValueError(
                "give either numbers, by occasion, or for a family with entry population"
            )
        if self.numbers is None and (self.event or self.age or self.censored):
            raise ValueError(
                "a population takes no event, age or censored, since the model says who is caught. "
                "Remove them, and list any states in the family"
            )
        return self

    @model_serializer(mode="wrap")
    def _without_idle_keys(self, dump: Any) -> dict[str, Any]:
        """A job is known by this table, so a file that has no population must spell none."""
        return {key: x for key, x in dump(self).items() if x is not None or key != "population"}


class Schedule(Settings):
    """The occasions, and the releases on them."""

    n_occasions: Annotated[Whole, Field(ge=2, le=limits.OCCASIONS)]
    start: Label | None = None
    intervals: list[Annotated[Number, Field(gt=0)]] | None = None
    no_survey: list[Label] = Field(default_factory=list)
    releases: Annotated[list[Release], _Some]

    def calendar(self) -> tuple[pd.Index, Any]:
        """Give the occasions and the intervals."""
        return make_occasions(self.n_occasions, None, None, self.start, self.intervals)

    def first_events(self) -> list[str]:
        """Give the events that releases name."""
        named = (x.event if isinstance(x.event, list) else [x.event] for x in self.releases)
        return list(dict.fromkeys(event for some in named for event in some if event))


def release(schedule: Schedule, usual_event: str, rng: np.random.Generator) -> Records:
    """Give a record for each animal."""
    occasions, intervals = schedule.calendar()
    n = sum(
        sum((group.numbers or {}).values()) + (group.population or 0) for group in schedule.releases
    )
    limits.check(n, limits.ANIMALS, "animals", "Release fewer.")
    limits.check(n * len(occasions), limits.CELLS, "animal-occasions", "Release fewer.")
    if not n:
        raise BayesdemogError("releases: no animal is released. Raise the numbers.")
    with within("no_survey"):
        skipped = [locate(occasions, label) for label in schedule.no_survey]
    fates = []
    traits = []
    for number, group in enumerate(schedule.releases, 1):
        with within(f"releases (entry {number})"):
            fates.append(_fates(group, occasions, skipped, usual_event, rng))
            traits.append(_covariates(group, schedule.releases[0], len(fates[-1]), rng))
    animals = pd.concat(fates, ignore_index=True)

    codes = sorted(set(animals["event"]), key=natural_order)
    events = np.zeros((n, len(occasions)), np.int16)
    events[:, skipped] = NO_SURVEY
    events[np.arange(n), animals["first"]] = pd.Index(codes).get_indexer(animals["event"]) + 1
    return Records(
        codes=(NOT_SEEN_CODE, *codes),
        occasions=occasions,
        intervals=intervals,
        covariates=_typed(pd.concat(traits, ignore_index=True)),
        notes=("These histories are simulated.",),
        events=events,
        frequency=np.ones(n, np.int64),
        lost=np.zeros(n, bool),
        censored=animals["last"].to_numpy(),
        age=animals["age"].to_numpy(float),
        ids=np.array([f"simulated-{k + 1:0{len(str(n))}d}" for k in range(n)], object),
        source="the simulated data",
        lines=np.arange(1, n + 1),
        unit="row",
    )


def _draw(stated: Any, n: int, rng: np.random.Generator) -> Any:
    choices = np.array(stated if isinstance(stated, list) else [stated], object)
    return choices[(rng.random(n) * len(choices)).astype(int)]


def _fates(
    group: Release, occasions: pd.Index, skipped: list[int], usual: str, rng: np.random.Generator
) -> pd.DataFrame:
    if group.numbers:
        first = np.repeat(
            [locate(occasions, x) for x in group.numbers], list(group.numbers.values())
        )
    else:  # any survey will do, as its first capture is yet to be drawn
        first = np.full(group.population or 0, np.isin(range(len(occasions)), skipped).argmin())
    ends = group.censored if isinstance(group.censored, list) else [group.censored or occasions[-1]]
    last = _draw([locate(occasions, label) for label in ends], len(first), rng).astype(np.int64)
    if np.isin(first, skipped).any() or (last < first).any():
        raise BayesdemogError(
            "animals are released on an occasion with no survey, or after they are censored. "
            "Correct the occasions."
        )
    event = _draw(group.event or usual, len(first), rng)
    age = _draw(group.age, len(first), rng)
    if NOT_SEEN_CODE in event:
        raise BayesdemogError(f"a first event cannot be {NOT_SEEN_CODE}. Give a sighting.")
    return pd.DataFrame({"first": first, "last": last, "event": event, "age": age})


def _covariates(group: Release, like: Release, n: int, rng: np.random.Generator) -> pd.DataFrame:
    unshared = set(group.covariates) ^ set(like.covariates)
    if unshared:
        raise BayesdemogError(
            f"only some releases have the covariate '{min(unshared)}'. Give it to all."
        )
    drawn = {column_name(name): _draw(x, n, rng) for name, x in group.covariates.items()}
    return pd.DataFrame(drawn, index=pd.RangeIndex(n))


def _typed(table: pd.DataFrame) -> pd.DataFrame:
    """Make each column numbers or a factor, as a reader would."""
    columns: dict[Any, Any] = {}
    for name, column in table.items():
        is_text = {isinstance(value, str) for value in column.unique()}
        if len(is_text) > 1:
            raise BayesdemogError(f"releases: '{name}' mixes numbers and text; give one kind.")
        columns[name] = (
            pd.Categorical(column, sorted(column.unique(), key=natural_order))
            if True in is_text
            else column.astype(float)
        )
    return pd.DataFrame(columns, index=table.index)
