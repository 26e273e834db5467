"""The stages of the population, and those of them that a user's names stand for."""

import re
from collections.abc import Sequence

import numpy as np

from bayesdemog.base import BayesdemogError, Flags, listing, suggestion, within
from bayesdemog.families.grammar import Grammar
from bayesdemog.population.integrated.inputs import IMMIGRANTS, InitialNumbers, IntegratedStatement
from bayesdemog.population.matrix import Cycle


class Stages:
    """The stages that are there just before the young are born, and then any new immigrants.

    Attributes
    ----------
    names : list of str
    into : int or None
        The stage whose rates the immigrants have, and which they join after a year.
    is_counted, is_resident : array
    joining : array (stages, resident stages)
        Adds the immigrants to that stage.
    start : dict
        What is stated of the first year, by stage.
    """

    def __init__(
        self, cycle: Cycle, states: Sequence[str], grammar: Grammar, statement: IntegratedStatement
    ) -> None:
        self._residents = [cycle.nodes[k] for k in cycle.counted]
        self._states = list(states)
        self._grammar = grammar
        self.names = list(self._residents)
        self.into = None
        self.joining = np.eye(len(self.names))
        if arrivals := statement.immigration:
            if IMMIGRANTS in self.names:
                raise BayesdemogError(f"The family has a state '{IMMIGRANTS}'. Rename it.")
            with within("immigration.into"):
                self.into = self._one(arrivals.into, arrivals.age, "Add age, or name one of them.")
            self.names.append(IMMIGRANTS)
            self.joining = np.vstack([self.joining, self.joining[self.into]])
        self.is_resident = np.arange(len(self.names)) < len(self._residents)
        with within("counts.of"):
            self.is_counted = self._counted(statement.counts.of)
        self.start: dict[int, InitialNumbers] = {}
        for name, first in statement.start.items():
            with within("start"):
                is_new = name == IMMIGRANTS and self.into is not None
                stage = len(self._residents) if is_new else self._one(name, None, "Name one.")
                if stage in self.start:
                    raise BayesdemogError(f"{self.names[stage]} is there twice. Keep one.")
                self.start[stage] = first

    def _counted(self, names: Sequence[str]) -> Flags:
        has_new = IMMIGRANTS in names and self.into is not None
        chosen = [
            k for name in names if not (has_new and name == IMMIGRANTS) for k in self._of(name)
        ]
        is_counted = self.joining[:, chosen].sum(axis=1) > 0
        if has_new and not is_counted[-1]:
            raise BayesdemogError(
                f"immigrants are counted along with the stage that they join. Name "
                f"{self.names[self.into or 0]}."
            )
        return is_counted

    def _of(self, name: str) -> list[int]:
        """Give the stage of that name, or all those of that state."""
        if name in self._residents:
            return [self._residents.index(name)]
        states = [x for x in self._states if name in (x, self._grammar.state_name(x))]
        stages = [k for k, stage in enumerate(self._residents) if self._split(stage)[0] in states]
        if not stages and states:
            raise BayesdemogError(
                f"no animal is in '{name}' at the count, which is just before the young are born. "
                f"Choose from: {listing(self._residents, 20)}."
            )
        if not stages:
            known = [*(self._split(stage)[0] for stage in self._residents), *self._residents]
            raise BayesdemogError(
                f"there is no stage '{name}'. {suggestion(name, dict.fromkeys(known))}"
            )
        return stages

    def _split(self, stage: str) -> tuple[str, float, float]:
        """Give a stage's state, and its least and greatest age."""
        match = re.fullmatch(r"(.*) (\d+)(\+?)", stage)
        if stage in self._states or not match:
            return stage, 0, np.inf
        return match[1], int(match[2]), np.inf if match[3] else int(match[2])

    def _one(self, name: str, age: int | None, remedy: str) -> int:
        stages = self._of(name)
        matching = stages
        if age is not None:
            limits = {k: self._split(self._residents[k])[1:] for k in stages}
            matching = [k for k, (least, greatest) in limits.items() if least <= age <= greatest]
        if len(matching) == 1:
            return matching[0]
        names = listing((self._residents[k] for k in matching or stages), 20)
        if matching:
            raise BayesdemogError(f"'{name}' stands for several stages: {names}. {remedy}")
        raise BayesdemogError(f"no animal is in '{name}' at age {age}. Choose from: {names}.")
