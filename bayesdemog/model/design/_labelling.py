"""Decide which rates a parameter has, and by which variables each is known."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesdemog.base import BayesdemogError, Flags, Integers, distinct, label_text, numbers
from bayesdemog.families.grammar import RESERVED
from bayesdemog.hmm.chain import LOG
from bayesdemog.model.design._linear_predictors import LinearPredictors
from bayesdemog.model.design._multinomial_rows import Wiring
from bayesdemog.model.design._rates import Rates
from bayesdemog.model.design._statement import Parameter, Part
from bayesdemog.model.design._variables import Variables
from bayesdemog.model.formulas import Component, classify

_KEPT_AS_NUMBERS = ("age", "trend", "since_marking")  # even where a formula makes factors of them


def label_rates(
    parameters: Mapping[str, Parameter],
    variables: Variables,
    uses: pd.DataFrame,
    design: LinearPredictors,
    wiring: Wiring,
) -> dict[str, Rates]:
    """Give the rates of every parameter."""
    row_kind, _ = distinct([*wiring.members.T, wiring.link.mass], len(wiring.members))
    # Uses of one kind lie in rows with the same predictors. One that is apart has only its own.
    kind = np.where(uses["apart"], -2 - design.predictor, np.append(row_kind, -1)[wiring.group])
    uses = uses.assign(
        predictor=design.predictor, group=wiring.group, position=wiring.position, kind=kind
    )
    by_name = {}
    taken = {*parameters, *RESERVED}
    for name, parameter in parameters.items():
        its_uses = uses[uses["parameter"] == name]
        neighbours = uses.loc[uses["rest"].isin(its_uses["rest"]), "parameter"].unique()
        spare = [variable for other in neighbours for variable in parameters[other].variables]
        rates = _rates(parameter, its_uses, spare, variables, design, wiring)
        while rates.dim in taken:
            rates = replace(rates, dim=f"{rates.dim}_")
        taken.add(rates.dim)
        by_name[name] = rates
    return by_name


def _rates(
    parameter: Parameter,
    uses: pd.DataFrame,
    spare: list[str],
    variables: Variables,
    design: LinearPredictors,
    wiring: Wiring,
) -> Rates:
    """Give one parameter's rates. `spare` names the variables of the others in its rows."""
    labels, is_whole = _formula_labels(parameter, uses, variables)
    is_free = (uses["predictor"] >= 0).to_numpy()
    free = uses.loc[is_free, ["kind", "group", "position", "apart", "mass"]]
    if not _tell_apart(labels[is_free], free):
        labels = _with_labels_of_neighbours(parameter, labels, uses, spare, variables)

    keys = [str(name) for name in labels if not variables.follows_time(name)]
    row, firsts = _sorted_rows(labels[is_free], keys)
    group = free["group"].to_numpy()
    position = free["position"].to_numpy()
    is_apart = free["apart"].to_numpy()[firsts]
    predictors = _own_predictor_first(wiring.members[group[firsts]], position[firsts], is_apart)
    fixed, shown = _fixed_rates(parameter, labels, uses, keys, is_whole)

    continuous = [key for key in keys if not isinstance(labels[key].dtype, pd.CategoricalDtype)]
    is_individual = "id" in keys or any(map(variables.is_individual, continuous))
    along = keys[0] if len(keys) == 1 else "row"
    return Rates(
        name=parameter.name,
        table=labels[is_free].iloc[firsts].reset_index(drop=True),
        keys=keys,
        on_grid=len(keys) < 2 or not is_individual,
        dim=re.sub(r"\W", "_", f"{parameter.name}_{along}"),
        fixed=fixed,
        shown=shown,
        matrix=design.matrix,
        predictors=predictors,
        mass=np.where(is_apart, 1.0, free["mass"].to_numpy()[firsts]),
        link=parameter.link,
        uses=free.index.to_numpy(),
        slots=(row, wiring.link.group_bounds[group] + position),
        is_ratio=parameter.link.kind == LOG,
    )


def _tell_apart(labels: pd.DataFrame, uses: pd.DataFrame) -> bool:
    """Say whether uses with equal labels always lie in multinomial rows of one kind."""
    row, firsts = distinct((labels[name] for name in labels), len(uses))
    kind = uses["kind"].to_numpy()
    return bool((kind == kind[firsts][row]).all())


def _with_labels_of_neighbours(
    parameter: Parameter,
    labels: pd.DataFrame,
    uses: pd.DataFrame,
    spare: list[str],
    variables: Variables,
) -> pd.DataFrame:
    """Add the variables that a rate needs because it depends on the others in its row."""
    is_free = (uses["predictor"] >= 0).to_numpy()
    free = uses.loc[is_free, ["kind"]]
    wanted = [name for name in ("state", *spare, *variables.traits) if name != "to"]
    names = ["time" if variables.follows_time(name) else name for name in wanted]
    extra = variables.at(list(dict.fromkeys(names)), uses)
    for name in list(extra)[::-1]:
        fewer = extra.drop(columns=name)
        if _tell_apart(labels.assign(**fewer)[is_free], free):
            extra = fewer
    labels = labels.assign(**extra)
    if not _tell_apart(labels[is_free], free):
        raise BayesdemogError(
            f"Rates of {parameter.name} that no variable tells apart lie in rows with "
            "different neighbours, so they would differ. Give those rows different labels or "
            "traits, or a parameter each."
        )
    return labels


def _own_predictor_first(members: Integers, position: Integers, is_apart: Flags) -> Integers:
    """Swap each rate's predictor to the front of its row, and drop the columns of only padding."""
    rate = np.arange(len(members))
    predictors = members.copy()
    predictors[rate, 0] = members[rate, position]
    predictors[rate, position] = members[rate, 0]
    predictors[is_apart, 1:] = -1
    width = (predictors >= 0).sum(axis=1).max(initial=1)
    return predictors[:, :width]


def _fixed_rates(
    parameter: Parameter, labels: pd.DataFrame, uses: pd.DataFrame, keys: list[str], is_whole: Flags
) -> tuple[pd.DataFrame, Integers]:
    """Give `Rates.fixed`, and those of its rows that have all their labels and only one value."""
    is_fixed = (uses["predictor"] < 0).to_numpy()
    reasons = np.array([rule.where for rule in parameter.rules] + ["the rest of its row is fixed"])
    value = uses["fixed"].to_numpy()[is_fixed]
    rule = uses["rule"].to_numpy()[is_fixed]
    fixed = labels[is_fixed].assign(fixed=value, where=reasons[rule])
    _, firsts = _sorted_rows(fixed, [*keys, "fixed", "where"])
    fixed = fixed.iloc[firsts]
    place, _ = distinct((fixed[key] for key in keys), len(fixed))
    is_agreed = fixed["fixed"].groupby(place).transform("nunique").to_numpy() == 1
    return fixed.reset_index(drop=True), np.flatnonzero(is_whole[is_fixed][firsts] & is_agreed)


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
        for name, column in _part_labels(part, uses[here], variables).items():
            if by_state and name == "state":
                continue
            pieces.setdefault(name, []).append(column)
            if not variables.follows_time(name):
                is_whole[here] &= column.notna().to_numpy()
    columns = {name: _join(by_part).reindex(uses.index) for name, by_part in pieces.items()}
    return pd.DataFrame(columns, index=uses.index), is_whole


def _part_labels(part: Part, uses: pd.DataFrame, variables: Variables) -> dict[str, pd.Series]:
    """Give one formula's variables, with `time` before the first that follows from the occasion."""
    names = list(part.formula.variables)
    timed = [place for place, name in enumerate(names) if variables.follows_time(name)]
    if timed:
        names.insert(timed[0], "time")
    labels = {}
    for name, column in variables.at(list(dict.fromkeys(names)), uses).items():
        is_kept_whole = name == "time" and timed
        labels[str(name)] = column if is_kept_whole else coarsen(column, part.formula.components)
    return labels


def coarsen(column: pd.Series, components: Sequence[Component]) -> pd.Series:
    """Replace values by their classes, if the formulas see nothing else of them."""
    name = str(column.name)
    components = [c for c in components if name in c.argument.variables]
    edges = [c.edges_for(name) for c in components]
    if all(edges):
        merged = sorted({edge for some in edges for edge in some or ()})
        return pd.Series(classify(numbers(column, name), merged), column.index)
    is_only_a_factor = all(c.function in ("C", "factor") for c in components)
    if is_only_a_factor and name not in _KEPT_AS_NUMBERS:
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
