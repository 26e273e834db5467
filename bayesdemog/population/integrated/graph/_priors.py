"""The unknowns that the population adds. Those with one distribution share a variable."""

from collections import defaultdict
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesdemog.model.definition import DIMENSIONS, labelled_members
from bayesdemog.population.integrated.joint import COEFFICIENTS, EFFECTS, Joint
from bayesdemog.population.integrated.rates import Unknowns


def dimension(graph: pm.Model, name: str, labels: Any) -> str:
    """Add the coordinate along which a variable lies."""
    graph.add_coord(f"{name} member", list(labels))
    return f"{name} member"


def _in_order(pieces: list[tuple[list[int], Any]]) -> Any:
    order = np.concatenate([places for places, _ in pieces])
    return pt.concatenate([values for _, values in pieces])[np.argsort(order)]


def add_unknowns(graph: pm.Model, unknowns: Unknowns) -> None:
    """Name the coefficients and the effects."""
    if unknowns.coefficients:
        _add_coefficients(graph, unknowns)
    if unknowns.effects:
        _add_effects(graph, unknowns)


def _add_coefficients(graph: pm.Model, unknowns: Unknowns) -> None:
    alike = defaultdict(list)
    pieces = []
    for k, coefficient in enumerate(unknowns.coefficients):
        alike[coefficient.prior.dist, "slopes" if coefficient.is_slope else "values"].append(k)
    for (dist, kind), places in alike.items():
        members = [unknowns.coefficients[k] for k in places]
        name = f"{dist} population {kind}"
        arguments = {
            key: np.array([float(x.prior.arguments[key]) for x in members])
            for key in members[0].prior.arguments
        }
        dims = dimension(graph, name, (x.label for x in members))
        pieces.append((places, getattr(pm, dist)(name, **arguments, dims=dims)))
    graph.add_coord("population_term", [x.label for x in unknowns.coefficients])
    pm.Deterministic(COEFFICIENTS, _in_order(pieces), dims="population_term")


def _add_effects(graph: pm.Model, unknowns: Unknowns) -> None:
    named = {"sd": DIMENSIONS["sd"], COEFFICIENTS: "population_term"}
    named = {name: dim for name, dim in named.items() if name in graph.named_vars}
    labels = [label for dim in named.values() for label in graph.coords[dim]]
    scales = pt.concatenate([graph[name] for name in named])
    pieces = []
    for is_centred in {x.is_centred for x in unknowns.effects}:
        places = [k for k, x in enumerate(unknowns.effects) if x.is_centred == is_centred]
        members = [unknowns.effects[k] for k in places]
        sd = scales[np.array([labels.index(x.sd) for x in members])]
        name = f"{'centred' if is_centred else 'standard'} population effects"
        dims = dimension(graph, name, (x.label for x in members))
        values = (
            pm.Normal(name, sigma=sd, dims=dims) if is_centred else sd * pm.Normal(name, dims=dims)
        )
        pieces.append((places, values))
    graph.add_coord("population_level", [x.label for x in unknowns.effects])
    pm.Deterministic(EFFECTS, _in_order(pieces), dims="population_level")


def unknown_vector(graph: pm.Model, joint: Joint) -> Any:
    """Give all that the rates are made of."""
    members = labelled_members(joint.definition.likelihood)
    of_histories = _in_order(
        [(list(x), graph[name]) for name, x in members.items() if name != "sd"]
    )
    of_population = (graph.named_vars.get(name) for name in (COEFFICIENTS, EFFECTS))
    return joint.unknowns.vector(of_histories, *of_population, pt)  # type: ignore[call-arg]
