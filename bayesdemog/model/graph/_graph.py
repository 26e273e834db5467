"""The PyMC model: priors, coefficients, rates, and the histories."""

from functools import partial

import pymc as pm

from bayesdemog.model.definition import Definition
from bayesdemog.model.graph._evaluation import sources
from bayesdemog.model.graph._histories import add_histories, estimated
from bayesdemog.model.graph._imputed import gap_effects
from bayesdemog.model.graph._priors import add_priors
from bayesdemog.model.graph._rates import add_coefficients, add_rates


def build_graph(definition: Definition) -> pm.Model:
    """Build the model that `Model.to_pymc` gives."""
    definition.require_unknowns()
    # A model that the caller has open must not become this one's parent.
    with pm.Model(model=None) as graph:
        drawn, sds = add_priors(graph, definition.likelihood, definition.sharing)
        coefficients = add_coefficients(
            graph, definition.likelihood, drawn, partial(gap_effects, graph, definition, sds)
        )
        rates = [add_rates(graph, x, coefficients) for x in estimated(definition)]
        observed = add_histories(graph, definition, rates)
    # PyMC keeps the operation when it copies a graph, as `pm.do` does, and little else.
    type(observed.owner.op).made_of = (
        definition,
        {k: sources(graph, x) for k, x in graph.named_vars.items()},
    )
    return graph
