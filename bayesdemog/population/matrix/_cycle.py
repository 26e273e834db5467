"""A life cycle by stage, spelt out by age wherever a rate depends on it."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from bayesdemog.base import (
    BayesdemogError,
    Expression,
    Floats,
    Integers,
    Label,
    Number,
    Settings,
    limits,
    listing,
    suggestion,
    within,
)
from bayesdemog.families.grammar import split_labels
from bayesdemog.population.matrix._arithmetic import derivative, evaluate

Census = Literal["pre", "post", "ready"]
_Cell = str | Number


class Declared(Settings):
    """See `Population`."""

    transitions: dict[Label, dict[Label, _Cell]]
    fecundity: dict[Label, _Cell]
    newborn: Label | dict[Label, _Cell] | None = None
    census: Literal["pre", "post"] = "pre"


class Rate(NamedTuple):
    """One class of age of a named rate."""

    source: str
    age_class: int


class MatrixEntry(NamedTuple):
    """A cell of the matrix of survival or of births."""

    is_birth: bool
    to: int
    origin: int
    expression: Expression
    rates: dict[str, str]  # by variable, the vital rate that it stands for here

    def variables(self, values: Mapping[str, Floats]) -> dict[str, Floats]:
        """Give the values of the expression's variables, from those of the vital rates."""
        return {name: values[rate] for name, rate in self.rates.items()}


@dataclass(frozen=True)
class Cycle:
    """Survival T and births B between nodes, which a census multiplies in one order or the other.

    After breeding the matrix is (I + B) T. Before it, it is T (I + B), and the newborn are never
    counted. A ready matrix is T + B.
    """

    nodes: tuple[str, ...]
    entries: tuple[MatrixEntry, ...]
    rates: dict[str, Rate]
    census: Census
    structural: frozenset[str] = frozenset()  # rates of 0 or 1 that close a path

    @property
    def reported(self) -> list[str]:
        """The rates that have a sensitivity; a closed path has no stage to lead to."""
        return [name for name in self.rates if name not in self.structural]

    @property
    def counted(self) -> Integers:
        """The nodes that the census sees."""
        reached = {entry.to for entry in self.entries if not entry.is_birth}
        return np.array(
            [k for k in range(len(self.nodes)) if self.census != "pre" or k in reached], int
        )

    def matrices(self, values: Mapping[str, Floats], n: int) -> tuple[Floats, Floats]:
        """Give T and B, each (n, nodes, nodes)."""
        survival, births = np.zeros((2, n, len(self.nodes), len(self.nodes)))
        for entry in self.entries:
            matrix = births if entry.is_birth else survival
            matrix[:, entry.to, entry.origin] += evaluate(entry.expression, entry.variables(values))
        self._check_cells("chance", survival, lowest=-1e-12)
        self._check_cells("fecundity", births, lowest=0)
        totals = survival.sum(axis=1).max(axis=0)
        if self.census != "ready" and totals.max() > 1 + 1e-9:
            raise BayesdemogError(
                f"The transitions from {self.nodes[totals.argmax()]} sum to as much as "
                f'{totals.max():.3g}. Write them as shares of its survival, as in "S * a" and "S '
                '* (1 - a)".'
            )
        return survival.clip(min=0), births

    def _check_cells(self, kind: str, matrices: Floats, lowest: float) -> None:
        is_wrong = ~(matrices >= lowest) | np.isinf(matrices)
        if is_wrong.any():
            _, to, origin = np.argwhere(is_wrong)[0]
            raise BayesdemogError(
                f"The {kind} from {self.nodes[origin]} to {self.nodes[to]} is negative or not "
                "a number, at least in some draws. Check its rates."
            )

    def parts(self, survival: Floats, births: Floats) -> tuple[Floats, Floats]:
        """Give the survivors' and the recruits' parts of the census's matrix."""
        recruits = {"pre": survival @ births, "post": births @ survival}.get(self.census, births)
        keep = np.ix_(np.arange(len(survival)), self.counted, self.counted)
        return survival[keep], recruits[keep]

    def sensitivities(
        self,
        values: Mapping[str, Floats],
        survival: Floats,
        births: Floats,
        left: Floats,
        right: Floats,
    ) -> Floats:
        """Give the growth rate's derivatives (n, rates), from eigenvectors whose product is 1."""
        v, w = np.zeros((2, len(left), len(self.nodes)))
        v[:, self.counted] = left
        w[:, self.counted] = right
        weights = {False: (v, w), True: (v, w)}
        if self.census == "pre":
            weights = {
                False: (v, w + np.einsum("nij,nj->ni", births, w)),
                True: (np.einsum("ni,nij->nj", v, survival), w),
            }
        elif self.census == "post":
            weights = {
                False: (v + np.einsum("ni,nij->nj", v, births), w),
                True: (v, np.einsum("nij,nj->ni", survival, w)),
            }
        slopes = {name: np.zeros(len(left)) for name in self.rates}
        for entry in self.entries:
            variables = entry.variables(values)
            ahead, behind = weights[entry.is_birth]
            for name, rate in entry.rates.items():
                slopes[rate] += (
                    ahead[:, entry.to]
                    * behind[:, entry.origin]
                    * derivative(entry.expression, variables, name)
                )
        return np.array([slopes[name] for name in self.reported]).reshape(-1, len(left)).T


class _Arrow(NamedTuple):
    is_birth: bool
    to: str
    expression: Expression


_Node = tuple[str, int]  # a stage and an age


class _ArrowAtAge(NamedTuple):
    """An arrow at one age, with the class of age that each of its rates has there."""

    arrow: _Arrow
    to: _Node
    origin: _Node
    rates: dict[str, Rate]


def expand(
    declared: Declared, edges: Mapping[str, tuple[int, ...]], probes: Mapping[str, Floats]
) -> Cycle:
    """Follow the newborn through stages and ages, until age no longer matters.

    `probes` has some values (draws, classes, years) of each rate. A cell that is zero in all of
    them leads nowhere.
    """
    arrows, newborn = _arrows(declared, edges)
    oldest = _oldest_ages(arrows, edges)
    nodes, links, closing = _follow_newborn(newborn, arrows, oldest, edges, probes)
    used = dict.fromkeys(rate for link in links for rate in link.rates.values())

    order = list(arrows)
    nodes.sort(key=lambda node: (order.index(node[0]), node[1]))
    n_nodes = Counter(stage for stage, _ in nodes)
    if unreached := [stage for stage in order if not n_nodes[stage]]:
        raise BayesdemogError(
            f"No newborn ever reaches {listing(unreached)}. Add a transition to it, or remove it."
        )
    names = {
        rate: _rate_name(rate, edges, used)
        for rate in sorted(used, key=lambda x: (list(edges).index(x.source), x.age_class))
    }
    labels = [_node_name(stage, age, n_nodes[stage], oldest[stage]) for stage, age in nodes]
    check_distinct(labels, "stage")
    check_distinct(names.values(), "rate")
    entries = [
        MatrixEntry(
            link.arrow.is_birth,
            nodes.index(link.to),
            nodes.index(link.origin),
            link.arrow.expression,
            {variable: names[rate] for variable, rate in link.rates.items()},
        )
        for link in links
    ]
    return Cycle(
        tuple(labels),
        tuple(entries),
        {name: rate for rate, name in names.items()},
        declared.census,
        frozenset(name for rate, name in names.items() if rate in closing),
    )


def _follow_newborn(
    newborn: list[str],
    arrows: Mapping[str, list[_Arrow]],
    oldest: Mapping[str, int],
    edges: Mapping[str, tuple[int, ...]],
    probes: Mapping[str, Floats],
) -> tuple[list[_Node], list[_ArrowAtAge], set[Rate]]:
    """Give the nodes that the newborn reach, their links, and the rates that close a path."""
    nodes = [(stage, 0) for stage in newborn]
    links = []
    closing: set[Rate] = set()
    for stage, age in nodes:  # the list grows as more are reached
        limits.check(len(nodes), limits.STATES, "stages and ages", "Pool the oldest ages.")
        for arrow in arrows[stage]:
            rates = {
                name: Rate(name, bisect_right(edges[name], age) - 1)
                for name in arrow.expression.variables
            }
            trial = _trial_values(rates, probes, stage, age)
            if evaluate(arrow.expression, trial) == 0:
                closing |= {rates[name] for name, value in trial.items() if value in (0, 1)}
                continue
            next_age = 0 if arrow.is_birth else min(age + 1, oldest[arrow.to])
            target = (arrow.to, next_age)
            if target not in nodes:
                nodes.append(target)
            links.append(_ArrowAtAge(arrow, target, (stage, age), rates))
    return nodes, links, closing


def _trial_values(
    rates: Mapping[str, Rate], probes: Mapping[str, Floats], stage: str, age: int
) -> dict[str, Any]:
    """Give 0 or 1 to a rate that always has that value, and an arbitrary number to each other."""
    trial = {}
    for k, (name, rate) in enumerate(rates.items()):
        distinct = np.unique(probes[name][:, rate.age_class])
        if np.isnan(distinct).all():
            raise BayesdemogError(
                f"The stage {stage} needs {name} at age {age}, where it has no value. Give one."
            )
        is_certain = len(distinct) == 1 and distinct[0] in (0, 1)
        trial[name] = distinct[0] if is_certain else 0.37 + 0.11 * k
    return trial


def check_distinct(names: Iterable[str], noun: str) -> None:
    """Refuse a user's name that is also one that was made from others."""
    repeated = [name for name, n in Counter(names).items() if n > 1]
    if repeated:
        raise BayesdemogError(
            f"Two {noun}s would be called '{repeated[0]}', as names are made from those that you "
            "give. Rename one of yours."
        )


def _node_name(stage: str, age: int, n_ages: int, oldest: int) -> str:
    if n_ages == 1:
        return stage
    return f"{stage} {age}+" if age == oldest else f"{stage} {age}"


def _rate_name(rate: Rate, edges: Mapping[str, tuple[int, ...]], used: Mapping[Rate, Any]) -> str:
    if sum(other.source == rate.source for other in used) == 1:
        return rate.source
    low, *higher = edges[rate.source][rate.age_class :]
    if not higher:
        return f"{rate.source} at ages {low}+"
    if higher[0] == low + 1:
        return f"{rate.source} at age {low}"
    return f"{rate.source} at ages {low}-{higher[0] - 1}"


def _rows(table: Mapping[str, Any], place: str) -> Iterator[tuple[str, Any]]:
    labels = [(label, row) for key, row in table.items() for label in split_labels(key)]
    for label, n in Counter(label for label, _ in labels).items():
        if n > 1:
            raise BayesdemogError(f"{place}: '{label}' is listed twice; keep one.")
    yield from labels


def _arrows(
    declared: Declared, rates: Mapping[str, Any]
) -> tuple[dict[str, list[_Arrow]], list[str]]:
    """Parse the cells, by the stage that they leave; give the stages of the newborn too."""
    rows = dict(_rows(declared.transitions, "transitions"))
    if not rows or not declared.fecundity:
        raise BayesdemogError("A life cycle needs transitions, and the fecundity of some stage.")
    stated = declared.newborn or next(iter(rows))
    newborn = stated if isinstance(stated, dict) else {stated: 1}
    arrows: dict[str, list[_Arrow]] = {stage: [] for stage in rows}

    def add(place: str, is_birth: bool, origin: str, to: str, text: str) -> None:
        with within(place):
            for stage in (origin, to):
                if stage not in rows:
                    raise BayesdemogError(
                        f"the stage '{stage}' has no row in transitions. {suggestion(stage, rows)} "
                        "If none of it survives, give it an empty row."
                    )
            expression = Expression.parse(text)
            for name in expression.variables:
                if name not in rates:
                    raise BayesdemogError(f"there is no rate '{name}'. {suggestion(name, rates)}")
            evaluate(expression, dict.fromkeys(expression.variables, np.float64(0.5)))
        arrows[origin].append(_Arrow(is_birth, to, expression))

    for stage, row in rows.items():
        for to, cell in row.items():
            add(f"transitions.{stage}.{to}", False, stage, to, str(cell))
    for stage, cell in _rows(declared.fecundity, "fecundity"):
        for to, share in newborn.items():
            add(f"fecundity.{stage}", True, stage, to, f"({cell}) * ({share})")
    return arrows, list(newborn)


def _oldest_ages(
    arrows: Mapping[str, list[_Arrow]], edges: Mapping[str, tuple[int, ...]]
) -> dict[str, int]:
    """Give the age from which neither a stage's rates nor those of any later stage change."""
    oldest = {
        stage: max(
            (edges[name][-1] for arrow in leaving for name in arrow.expression.variables), default=0
        )
        for stage, leaving in arrows.items()
    }
    for _ in arrows:
        for stage, leaving in arrows.items():
            oldest[stage] = max(
                [oldest[stage], *(oldest[arrow.to] - 1 for arrow in leaving if not arrow.is_birth)]
            )
    return oldest
