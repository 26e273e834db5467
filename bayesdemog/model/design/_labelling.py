"""Decide which rates a parameter has, and by which variables each is known."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesdemog.base import BayesdemogError, distinct, label_text, numbers
from bayesdemog.families.grammar import RESERVED
from bayesdemog.hmm.chain import LOG
from bayesdemog.model.design._linear_predictors import LinearPredictors
from bayesdemog.model.design._multinomial_rows import Wiring
from bayesdemog.model.design._rates import Rates
from bayesdemog.model.design._statement import Parameter
from bayesdemog.model.design._variables import Variables
from bayesdemog.model.formulas import Component, classify


def label_rates(
    parameters: Mapping[str, Parameter],
    variables: Variables,
    uses: pd.DataFrame,
    design: LinearPredictors,
    wiring: Wiring,
) -> dict[str, Rates]:
    """Give the rates of every parameter."""
    row_kind, _ = distinct([*wiring.members.T, wiring.link.mass], len(wiring.members))
    uses = uses.assign(
        predictor=design.predictor,
        group=wiring.group,
        position=wiring.position,
        kind=np.where(uses["apart"], -2 - design.predictor, np.append(row_kind, -1)[wiring.group]),
    )
    rates = {}
    taken = {*parameters, *RESERVED}
    for name, parameter in parameters.items():
        own = uses[uses["parameter"] == name]
        neighbours = uses.loc[uses["rest"].isin(own["rest"]), "parameter"].unique()
        spare = [v for other in neighbours for v in parameters[other].variables]
        found = _rates(parameter, own, spare, variables, design, wiring)
        while found.dim in taken:
            found = replace(found, dim=f"{found.dim}_")
        taken.add(found.dim)
        rates[name] = found
    return rates


def _rates(
    parameter: Parameter,
    uses: pd.DataFrame,
    spare: list[str],
    variables: Variables,
    design: LinearPredictors,
    wiring: Wiring,
) -> Rates:
    labels, is_whole = _formula_labels(parameter, uses, variables)
    is_free = (uses["predictor"] >= 0).to_numpy()
    free = uses.loc[is_free, ["kind", "group", "position", "apart", "mass"]]

    # In a multinomial row a rate also depends on its neighbours, so it may need their variables.
    def are_enough(table: pd.DataFrame) -> bool:
        row, firsts = distinct((table[name] for name in table), len(free))
        return bool((free["kind"].to_numpy() == free["kind"].to_numpy()[firsts][row]).all())

    if not are_enough(labels[is_free]):
        wanted = ["state", *spare, *variables.traits]
        names = ["time" if variables.follows_time(v) else v for v in wanted if v != "to"]
        extra = variables.at(list(dict.fromkeys(names)), uses)
        for name in list(extra)[::-1]:
            if are_enough(labels.assign(**extra.drop(columns=name))[is_free]):
                extra = extra.drop(columns=name)
        labels = labels.assign(**extra)
        if not are_enough(labels[is_free]):
            raise BayesdemogError(
                f"Rates of {parameter.name} that no variable tells apart lie in rows with "
                "different neighbours, so they would differ. Give those rows different labels or "
                "traits, or a parameter each."
            )

    keys = [str(name) for name in labels if not variables.follows_time(name)]
    row, firsts = _sorted_rows(labels[is_free], keys)
    group, position = (free[column].to_numpy() for column in ("group", "position"))
    predictors = wiring.members[group[firsts]]
    index = np.arange(len(firsts))
    own = position[firsts]
    predictors[index, 0], predictors[index, own] = predictors[index, own], predictors[index, 0]
    is_apart = free["apart"].to_numpy()[firsts]
    predictors[is_apart, 1:] = -1

    texts = np.array([rule.where for rule in parameter.rules] + ["the rest of its row is fixed"])
    value, rule = (uses[column].to_numpy()[~is_free] for column in ("fixed", "rule"))
    fixed = labels[~is_free].assign(fixed=value, where=texts[rule])
    _, fixed_firsts = _sorted_rows(fixed, [*keys, "fixed", "where"])
    fixed = fixed.iloc[fixed_firsts]
    is_whole = is_whole[~is_free][fixed_firsts]
    place, _ = distinct((fixed[key] for key in keys), len(fixed))
    is_agreed = fixed["fixed"].groupby(place).transform("nunique").to_numpy() == 1

    continuous = [key for key in keys if not isinstance(labels[key].dtype, pd.CategoricalDtype)]
    is_individual = "id" in keys or any(map(variables.is_individual, continuous))
    return Rates(
        name=parameter.name,
        table=labels[is_free].iloc[firsts].reset_index(drop=True),
        keys=keys,
        on_grid=len(keys) < 2 or not is_individual,
        dim=re.sub(r"\W", "_", f"{parameter.name}_{keys[0] if len(keys) == 1 else 'row'}"),
        fixed=fixed.reset_index(drop=True),
        shown=np.flatnonzero(is_whole & is_agreed),
        matrix=design.matrix,
        predictors=predictors[:, : (predictors >= 0).sum(axis=1).max(initial=1)],
        mass=np.where(is_apart, 1.0, free["mass"].to_numpy()[firsts]),
        link=parameter.link,
        uses=free.index.to_numpy(),
        slots=(row, wiring.link.group_bounds[group] + position),
        is_ratio=parameter.link.kind == LOG,
    )


def _sorted_rows(labels: pd.DataFrame, keys: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct rows in the order of their labels; give a row for each number."""
    row, firsts = distinct((labels[key] for key in keys), len(labels))
    order = labels.iloc[firsts].reset_index(drop=True).sort_values(keys).index.to_numpy()
    return np.argsort(order)[row], firsts[order]


def _formula_labels(
    parameter: Parameter, uses: pd.DataFrame, variables: Variables
) -> tuple[pd.DataFrame, np.ndarray]:
    """Label each use by its formula's variables; say where none of those is missing."""
    pieces: dict[str, list[pd.Series]] = {}
    is_whole = np.ones(len(uses), bool)
    owner = np.full(len(uses), -1)
    for number, part in enumerate(parameter.parts):
        owner[part.serves(variables, uses)] = number
    keys = pd.Index([part.key for part in parameter.parts])
    if any(part.condition for part in parameter.parts):
        pieces["when"] = [pd.Series(pd.Categorical.from_codes(owner, keys), uses.index)]
        is_whole = owner >= 0
    elif any(keys):
        pieces["state"] = [variables.at(["state"], uses)["state"]]
    by_state = "state" in pieces
    for number, part in enumerate(parameter.parts):
        here = owner == number
        names = list(part.formula.variables)
        timed = [i for i, name in enumerate(names) if variables.follows_time(name)]
        if timed:
            names.insert(timed[0], "time")
        frame = variables.at(list(dict.fromkeys(names)), uses[here])
        for name in (str(name) for name in frame if not (by_state and name == "state")):
            column = (
                frame[name]
                if name == "time" and timed
                else coarsen(frame[name], part.formula.components)
            )
            pieces.setdefault(name, []).append(column)
            if not variables.follows_time(name):
                is_whole[here] &= column.notna().to_numpy()
    columns = {name: _join(found).reindex(uses.index) for name, found in pieces.items()}
    return pd.DataFrame(columns, index=uses.index), is_whole


def coarsen(column: pd.Series, components: Sequence[Component]) -> pd.Series:
    """Replace values by their classes, if the formulas see nothing else of them."""
    name = str(column.name)
    components = [c for c in components if name in c.argument.variables]
    edges = [c.edges_for(name) for c in components]
    if all(edges):
        merged = sorted({edge for some in edges for edge in some or ()})
        return pd.Series(classify(numbers(column, name), merged), column.index)
    if all(c.function in ("C", "factor") for c in components) and name not in (
        "age",
        "trend",
        "since_marking",
    ):
        return column.astype("category")
    return column


def _join(pieces: list[pd.Series]) -> pd.Series:
    """Stack one variable's labels from several formulas, as text if their kinds differ."""
    if all(piece.dtype == pieces[0].dtype for piece in pieces):
        return pd.concat(pieces)
    texts = [
        piece.astype("category").cat.remove_unused_categories().cat.rename_categories(label_text)
        for piece in pieces
    ]
    order = dict.fromkeys(label for text in texts for label in text.cat.categories)
    return pd.concat([text.cat.set_categories(list(order)) for text in texts])
