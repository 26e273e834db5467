"""The priors, as PyMC variables that make one vector of coefficients.

All terms whose priors have the same distribution share one variable. Compile time grows with the
number of variables, so it hardly depends on the number of terms.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import sparse

from bayesdemog.base import Integers, distinct
from bayesdemog.model.definition import DIMENSIONS, Likelihood
from bayesdemog.model.formulas import Gaps
from bayesdemog.model.graph._beta import beta_logits
from bayesdemog.model.graph._dependent import dependent_effects
from bayesdemog.model.graph._horseshoe import horseshoes
from bayesdemog.model.graph._ordered import ordered
from bayesdemog.model.graph._partly_centred import Curvature, curvatures
from bayesdemog.model.graph._tensors import as_logit, distribution, product
from bayesdemog.model.priors import (
    MOVED_BY_MU,
    Sharing,
    Simplex,
    Term,
    intercept_of,
    stated_prior,
)

# Where some values go in a longer vector, and the values.
_Piece = tuple[Integers, Any]
# A matrix (coefficients, effects), and the effects.
_Shift = tuple[sparse.csr_array, Any]


class _Draw(NamedTuple):
    """Some independent values with one prior. `kind` and `dist` name their variable."""

    kind: str
    dist: str
    arguments: Mapping[str, Any]
    places: Integers
    labels: list[str]


def add_priors(
    model: pm.Model, likelihood: Likelihood, sharing: Sharing
) -> tuple[Any, dict[Term, Any]]:
    """Give the engine's coefficients, with zeros for the effects of gaps, and each term's sd."""
    indices = [x.index for x in sharing.simplexes] + [x.index for x in likelihood.orderings]
    apart = [int(j) for index in indices for j in index.ravel()]
    plain = (x for x in likelihood.terms if not x.is_random and not x.is_in_graph_only)
    fixed = [_fixed_draw(term, apart) for term in plain]
    random = [term for term in likelihood.terms if term.is_random]
    sds = _sds(model, random)
    sd_of = {term: sds[k] for k, term in enumerate(random)}
    curved = curvatures(likelihood, apart)
    effects = _normal_effects(model, random, sds) + dependent_effects(model, sd_of, curved)
    pieces = _variables(model, fixed, _mean_effects(likelihood, effects, curved))
    pieces += [
        *_beta_effects(model, likelihood, sds, pieces, is_centred=False),
        *_beta_effects(model, likelihood, sds, pieces, is_centred=True),
        *_dirichlet_rows(model, sharing.simplexes),
        *((x.index.ravel(), ordered(x, k)) for k, x in enumerate(likelihood.orderings)),
        *horseshoes(likelihood),
        *effects,
        *((x.index, pt.zeros(len(x.index))) for x in random if isinstance(x.structure, Gaps)),
    ]
    return _in_order(pieces), sd_of


def _fixed_draw(term: Term, apart: list[int]) -> _Draw:
    kind, dist, arguments = stated_prior(term)
    alone = ~np.isin(term.index, apart)
    labels = [term.full_name(label) for label in np.array(term.labels)[alone]]
    return _Draw(kind, dist, arguments, term.index[alone], labels)


def _mean_effects(
    likelihood: Likelihood, effects: list[_Piece], curved: Mapping[Term, Curvature]
) -> _Shift | None:
    """Give the map from random intercepts to their mean, at the place of their intercept.

    Structured effects have a map of their own.
    """
    matrix = sparse.lil_array((likelihood.n_coefficients,) * 2)
    for term in likelihood.terms:
        if term in curved:
            matrix[np.ix_(curved[term].fixed, term.index)] = curved[term].imitation
        elif not term.prior.is_beta and (intercept := intercept_of(likelihood.terms, term)):
            matrix[intercept.index[0], term.index] = 1 / len(term.index)
    if not matrix.nnz:
        return None
    places, values = zip(*effects, strict=True)
    return matrix.tocsr()[:, np.concatenate(places)], pt.concatenate(values)


def _variables(
    model: pm.Model, draws: Iterable[_Draw], shifts: _Shift | None = None
) -> list[_Piece]:
    """Make one variable for all draws of one kind and distribution.

    The data know an intercept plus the mean of its random effects far better than either,
    so that sum is what is sampled. Its prior moves with it, which leaves the model the same.
    """
    alike = defaultdict(list)
    for draw in draws:
        if len(draw.places):
            alike[draw.kind, draw.dist].append(draw)
    pieces = []
    for (kind, dist), members in alike.items():
        arguments = _joined_arguments(members)
        name = f"{dist} {kind}"
        places = np.concatenate([draw.places for draw in members])
        shift = None
        if shifts and dist in MOVED_BY_MU and shifts[0][places].nnz:
            shift = product(shifts[0][places], shifts[1])
            arguments["mu"] = arguments["mu"] + shift
        values = distribution(dist)(name, **arguments, dims=_dimension(model, name, members))
        if shift is not None:
            values = values - shift
        pieces.append((places, as_logit(values) if kind == "probabilities" else values))
    return pieces


def _joined_arguments(members: list[_Draw]) -> dict[str, Any]:
    """Give each argument of a shared variable: one number if all agree, and else a vector."""
    arguments = {}
    for key in members[0].arguments:
        each = np.concatenate(
            [np.broadcast_to(draw.arguments[key], len(draw.places)) for draw in members]
        )
        arguments[key] = each[0] if (each == each[0]).all() else each
    return arguments


def _dimension(model: pm.Model, name: str, members: list[_Draw]) -> str:
    model.add_coord(f"{name} member", [label for draw in members for label in draw.labels])
    return f"{name} member"


def _in_order(pieces: list[_Piece]) -> Any:
    order = np.concatenate([index for index, _ in pieces])
    joined = pt.concatenate([values for _, values in pieces])
    return joined[np.argsort(order)] if (np.diff(order) < 0).any() else joined


def _dirichlet_rows(model: pm.Model, simplexes: list[Simplex]) -> list[_Piece]:
    """Draw each row by breaking a stick, which compiles far faster than `pm.Dirichlet`.

    Cell k takes a share v[k] ~ Beta(a, a * cells after it) of what is left, and the
    reference takes the end, so its logit is log v[k] - sum(log(1 - v[j]) for j >= k).
    """
    if not simplexes:
        return []
    widths = [len(row) for simplex in simplexes for row in simplex.index]
    alpha = np.concatenate([np.full(s.index.size, s.concentration) for s in simplexes])
    after = np.concatenate([np.arange(width, 0, -1) for width in widths])
    onwards = sparse.block_diag(
        [sparse.coo_array(np.triu(np.ones((width, width)))) for width in widths]
    )
    shares = pm.Beta("Dirichlet sticks", alpha, alpha * after)
    repeats = np.concatenate([simplex.repeats.ravel() for simplex in simplexes])
    logits = pt.log(shares) - product(onwards, pt.log1p(-shares)) - np.log(repeats)
    return [(np.concatenate([simplex.index.ravel() for simplex in simplexes]), logits)]


def _sds(model: pm.Model, terms: list[Term]) -> Any:
    if not terms:
        return None
    names = [term.full_name(term.name) for term in terms]
    model.add_coord(DIMENSIONS["sd"], names)
    # A covariate with gaps has one model, in however many formulas it stands.
    keys = [x.structure.variable if isinstance(x.structure, Gaps) else x for x in terms]
    number, firsts = distinct([np.array(keys, object)], len(keys))
    draws = [
        _Draw("sds", terms[k].prior.dist, terms[k].prior.arguments, np.array([i]), [names[k]])
        for i, k in enumerate(firsts)
    ]
    sds = _in_order(_variables(model, draws))
    return pm.Deterministic(
        "sd", sds if len(firsts) == len(terms) else sds[number], dims=DIMENSIONS["sd"]
    )


def _normal_effects(model: pm.Model, terms: list[Term], sds: Any) -> list[_Piece]:
    alike = defaultdict(list)
    for i, term in enumerate(terms):
        if not term.is_plain_normal or term.is_partly_centred:
            continue
        kind = "random slopes" if term.is_numeric else "effects"
        labels = [term.full_name(label) for label in term.labels]
        name = f"centred {kind}" if term.prior.centered else "standard effects"
        alike[name].append(_Draw(name, "Normal", {"sd": i}, term.index, labels))
    pieces = []
    for name, members in alike.items():
        sd = sds[np.repeat([d.arguments["sd"] for d in members], [len(d.places) for d in members])]
        dims = _dimension(model, name, members)
        if name.startswith("centred"):
            effects = pm.Normal(name, sigma=sd, dims=dims)
        else:
            effects = sd * pm.Normal(name, dims=dims)
        pieces.append((np.concatenate([draw.places for draw in members]), effects))
    return pieces


def _beta_effects(
    model: pm.Model, likelihood: Likelihood, sds: Any, fixed: list[_Piece], is_centred: bool
) -> list[_Piece]:
    """Draw rates from a Beta around the intercept's; give their logits less the intercept."""
    random = [term for term in likelihood.terms if term.is_random]
    positions = [
        i
        for i, term in enumerate(random)
        if term.prior.is_beta and term.prior.centered == is_centred
    ]
    if not positions:
        return []
    terms = [random[i] for i in positions]
    places = np.concatenate([index for index, _ in fixed]).tolist()
    intercepts = []
    for term in terms:
        intercept = intercept_of(likelihood.terms, term)
        if intercept:
            intercepts.append(places.index(intercept.index[0]))
    means = pt.concatenate([values for _, values in fixed])[np.array(intercepts)]
    name = "centred Beta effects" if is_centred else "Beta effects"
    model.add_coord(f"{name} member", [t.full_name(x) for t in terms for x in t.labels])
    owner = np.repeat(np.arange(len(terms)), [len(term.index) for term in terms])
    logits = beta_logits(name, means, sds[np.array(positions)], owner, is_centred)
    return [(np.concatenate([term.index for term in terms]), logits - means[owner])]
