"""The forward algorithm as a plain PyTensor scan: the definition of the likelihood."""

from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from bayesdemog.base import BayesdemogError
from bayesdemog.hmm.chain import NO_SURVEY, NOT_SEEN


def forward_scan(
    start: Any, transition: Any, observation: Any, events: ArrayLike, last: ArrayLike | None = None
) -> pt.TensorVariable:
    """Give each history's log-likelihood under matrices of one's own.

    It runs on any PyTensor back end. `bayesdemog.Model` gives the same values much
    faster, for models that its grammar can declare.

    Parameters
    ----------
    start : tensor_like, shape (histories, states)
        The weight of each state on the occasion of first capture. It includes
        whatever the first event contributes to the likelihood.
    transition : tensor_like, shape (histories, occasions - 1, states, states)
        From the state in the row to the state in the column, by the occasion left.
    observation : tensor_like, shape (histories, occasions, states, events)
        The probability of each event in each state. In all three tensors, the
        axes of histories and occasions broadcast as in NumPy.
    events : array_like of int, shape (histories, occasions)
        0 is "not seen" and -1 is "no survey". A history starts at its first
        positive event.
    last : array_like of int, shape (histories,), optional
        The index of the last occasion on which each history is followed.

    Returns
    -------
    TensorVariable, shape (histories,)
        Minus infinity for a history that the matrices rule out.

    Examples
    --------
    >>> alive, moves, seen = [1.0, 0.0], [[0.8, 0.2], [0, 1]], [[0.5, 0.5], [1, 0]]
    >>> float(forward_scan(alive, moves, seen, [[1, 0, 1]]).exp().eval()[0].round(6))
    0.16
    """
    events = np.asarray(events)
    if events.ndim != 2 or events.dtype.kind not in "iu" or (events < NO_SURVEY).any():
        raise BayesdemogError(
            "events must be a table of integers from -1 up, with a row for each history."
        )
    n_histories, n_occasions = events.shape
    seen = events > NOT_SEEN
    if not seen.any(axis=1).all():
        raise BayesdemogError(
            f"Row {seen.any(axis=1).argmin()} of events has no sighting; remove it."
        )
    occasions = np.arange(n_occasions)[:, None]
    end = n_occasions - 1 if last is None else np.asarray(last)
    followed = (occasions > seen.argmax(axis=1)) & (occasions <= end)

    start, transition, observation = (
        pt.as_tensor_variable(x, dtype="float64").astype("float64")
        for x in (start, transition, observation)
    )
    n_states = start.shape[-1]
    start = pt.broadcast_to(start, (n_histories, n_states))
    transition = pt.atleast_Nd(transition, n=4)
    transition = pt.broadcast_to(
        transition, (transition.shape[0], n_occasions - 1, n_states, n_states)
    )
    observation = pt.broadcast_to(
        observation, (n_histories, n_occasions, n_states, observation.shape[-1])
    )
    emission = observation[np.arange(n_histories), occasions, :, np.maximum(events.T, 0)]
    emission = pt.where((events.T == NO_SURVEY)[..., None], 1.0, emission)

    def advance(moves: Any, emitted: Any, active: Any, alpha: Any) -> tuple[Any, Any]:
        ahead = (alpha[:, :, None] * moves).sum(axis=1) * emitted
        alpha = pt.where(active[:, None], ahead, alpha)
        total = alpha.sum(axis=1)
        return alpha / pt.where(total > 0, total, 1.0)[:, None], pt.log(total)

    _, log_totals = pytensor.scan(
        advance,
        sequences=[transition.swapaxes(0, 1), emission[1:], pt.as_tensor(followed[1:])],
        outputs_info=[start, None],
        return_updates=False,
    )
    return log_totals.sum(axis=0)
