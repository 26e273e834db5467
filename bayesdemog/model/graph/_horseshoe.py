"""The regularised horseshoe of Piironen and Vehtari (2017), for many slopes of which few matter."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesdemog.base import Integers
from bayesdemog.model.definition import Likelihood
from bayesdemog.model.graph._partly_centred import own_information, stretched_normals
from bayesdemog.model.priors import HORSESHOE

_SLAB_DEGREES = 4


def horseshoes(likelihood: Likelihood) -> Iterator[tuple[Integers, Any]]:
    """Give the slopes' places and values. Those of a formula with equal priors shrink together."""
    alike = defaultdict(list)
    for term in (term for term in likelihood.terms if term.prior.dist == HORSESHOE):
        alike[term.parameter, term.part, *term.prior.arguments.values()].append(term)
    for number, members in enumerate(alike.values()):
        name = f"horseshoe {number}"
        arguments = members[0].prior.arguments
        index = np.concatenate([term.index for term in members])
        spread = np.concatenate([term.spread for term in members])
        whole = pm.HalfStudentT(f"{name} global", nu=arguments["nu"], sigma=arguments["scale"])
        local = pm.HalfStudentT(f"{name} local", nu=arguments["nu"], sigma=1, shape=len(index))
        half = _SLAB_DEGREES / 2
        slab = pm.InverseGamma(f"{name} slab", half, half * arguments["slab"] ** 2)
        scale = 1 / pt.sqrt((whole * local) ** -2 + 1 / slab)
        information = own_information(likelihood, index) / spread**2
        yield index, scale * stretched_normals(name, scale, information, len(index)) / spread
