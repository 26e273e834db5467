"""Add the population, its broods and its counts to the graph of the histories."""

from collections import defaultdict
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesdemog.base import BayesdemogError, listing
from bayesdemog.model.graph import UserGraph, build_graph, product
from bayesdemog.population.integrated.graph._numbers import add_counts, add_numbers, add_process
from bayesdemog.population.integrated.graph._priors import add_unknowns, dimension, unknown_vector
from bayesdemog.population.integrated.joint import NUMBERS, VITAL_RATES, Joint
from bayesdemog.population.integrated.rates import IMMIGRATION, stack


def joint_graph(joint: Joint) -> pm.Model:
    """Build the model that `Integrated.to_pymc` gives."""
    graph = build_graph(joint.definition)
    reserved = [NUMBERS, VITAL_RATES, "counts", "young", "process", "year", "stage"]
    for name in (*reserved, *joint.formulas):
        if name in graph.named_vars:
            raise BayesdemogError(
                f"An integrated model uses the name '{name}'. Rename that parameter."
            )
    with graph:
        add_unknowns(graph, joint.unknowns)
        add_numbers(graph, joint)
    if joint.fed_back:
        vector = unknown_vector(graph, joint)
        feedback = joint.feedback(graph[NUMBERS], pt)
        rates = {k: x.values(vector, feedback, pt, product) for k, x in joint.fed_back.items()}
        graph = pm.do(graph, rates)
    with graph:
        vector = unknown_vector(graph, joint)
        numbers = graph[NUMBERS]
        feedback = joint.feedback(numbers, pt)
        for name, formula in joint.formulas.items():
            terms = joint.arrival_feedback(numbers, pt) if name == IMMIGRATION else feedback
            values = formula.rates.values(vector, terms, pt, product)
            if len(formula.labels) == 1:
                pm.Deterministic(name, values[0])
            else:
                pm.Deterministic(name, values, dims=dimension(graph, name, formula.labels))
        add_process(
            graph, joint, _vital_rates(graph, joint, vector, feedback), _arrivals(graph, joint)
        )
        add_counts(graph, joint)
        _add_broods(graph, joint)
    return graph


def _vital_rates(graph: pm.Model, joint: Joint, vector: Any, feedback: Any) -> Any:
    """Name the table (years left, rates). It takes from the named rates whatever they have."""
    n = len(joint.census.years) - 1
    rows = list(joint.rows.values())
    fixed = np.array([row.rates.fixed[:n] for row in rows]).T
    places = np.arange(fixed.size).reshape(fixed.shape)
    pool = [np.nan_to_num(fixed).ravel()]
    size = fixed.size
    starts = {}
    by_link = defaultdict(list)
    for k, row in enumerate(rows):
        is_named = row.places[:n] >= 0
        if is_named.any() and row.variable not in starts:
            starts[row.variable] = size
            pool.append(pt.atleast_1d(graph[row.variable]))
            formula = joint.formulas.get(row.variable)
            size += len(
                formula.labels if formula else joint.definition.rates_of(row.variable).table
            )
        places[is_named, k] = starts.get(row.variable, 0) + row.places[:n][is_named]
        years = np.flatnonzero(~is_named & np.isnan(fixed[:, k]))
        if len(years):
            by_link[row.rates.inverse].append((k, years, row.rates.take(years)))
    for members in by_link.values():
        rates = stack([x for *_, x in members], joint.unknowns.n)
        pool.append(rates.values(vector, feedback, pt, product))
        for k, years, _ in members:
            places[years, k] = size + np.arange(len(years))
            size = size + len(years)
    graph.add_coords(
        {"year_left": joint.census.years[:-1].tolist(), "vital_rate": list(joint.rows)}
    )
    table = pt.concatenate(pool)[places.ravel()].reshape(places.shape)
    return pm.Deterministic(VITAL_RATES, table, dims=("year_left", "vital_rate"))


def _arrivals(graph: pm.Model, joint: Joint) -> Any:
    if joint.immigration is None:
        return None
    values = pt.atleast_1d(graph[IMMIGRATION])[joint.immigration.grid[0]]
    if joint.statement.arrive_as == "rate":
        return values * graph[NUMBERS][:-1].sum(axis=1)
    return values


def _add_broods(graph: pm.Model, joint: Joint) -> None:
    if not joint.broods:
        return
    rates = [pt.atleast_1d(graph[name])[joint.formulas[name].of_broods] for name in joint.broods]
    broods, young = (
        np.concatenate([x[column] for x in joint.broods.values()]) for column in ("broods", "young")
    )
    pm.Poisson("young", broods * pt.concatenate(rates), observed=young)


def check_graph(graph: Any, joint: Joint) -> None:
    """Refuse a user's graph that is not this model's, or whose rates leave the population out."""
    if not isinstance(graph, pm.Model) or not {NUMBERS, VITAL_RATES} <= set(graph.named_vars):
        raise BayesdemogError(
            "graph: this is not a PyMC model of this population. Start from this integrated "
            "model's own to_pymc(), and add to it or replace its parts with pm.do."
        )
    replaced = set(UserGraph(graph, joint.definition).definition.replaced) - set(joint.fed_back)
    for row in joint.rows.values():
        if row.variable not in replaced:
            continue
        is_beyond = (row.places < 0) & np.isnan(row.rates.fixed)
        if is_beyond.any():
            years = joint.census.years[:-1][is_beyond]
            raise BayesdemogError(
                f"graph: the population needs {row.variable} where model.design has no such rate, "
                f"in {listing(years, 6)}, so yours cannot replace it. Keep the counts to the years "
                "that the histories inform."
            )
    point = graph.initial_point(0)
    for name in joint.formulas:
        if name not in (x.name for x in graph.deterministics):
            raise BayesdemogError(
                f"graph: {name} can only be replaced by a function of unknowns. State a known "
                "value in Integrated itself."
            )
        value = graph.replace_rvs_by_values([graph[name]])[0]
        rates = value.eval({x: point[x.name] for x in graph.value_vars}, on_unused_input="ignore")
        n = len(joint.formulas[name].labels)
        if np.size(rates) != n:
            raise BayesdemogError(
                f"graph: {name} needs {n} values, one for each that its formula gives. Give what "
                "replaces it that shape."
            )
