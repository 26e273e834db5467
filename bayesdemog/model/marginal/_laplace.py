"""Laplace's approximation to an integral over standard normals, with its gradient.

The kernel has first derivatives only, so the second and third are differences of those.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from bayesdemog.base import Floats

Objective = Callable[[Floats], tuple[float, Floats]]

IMPOSSIBLE = 1e100  # the value of an objective from which a line search steps back
# Steps for the differences, in standard deviations of the effects.
_CURVATURE_STEP = 1e-3
_TRACE_STEP = 1e-2


class Laplace:
    """Minus the log of the mean of exp(-joint(x, z)) over z, as a function of x.

    Attributes
    ----------
    mode : array
        The most likely z at the last x.
    axes : array (z, axes)
        Their covariance there is `axes @ axes.T`.
    drift : array (z, x)
        How the mode moves with x.
    """

    def __init__(self, joint: Objective, n_outer: int, n_inner: int) -> None:
        self._joint = joint
        self._n_outer = n_outer
        self.mode = np.zeros(n_inner)
        self.axes = np.eye(n_inner)
        self.drift = np.zeros((n_inner, n_outer))

    def __call__(self, x: Floats) -> tuple[float, Floats]:
        """Give the value and its gradient."""
        if not len(self.mode):
            return self._joint(x)
        value, gradient = self.settle(x)
        if value >= IMPOSSIBLE:
            return IMPOSSIBLE, np.zeros(len(x))
        # The log determinant changes by the trace of third derivatives, which the axes diagonalise.
        up, down = self._beside(x, self.mode, _TRACE_STEP)
        total = gradient + (up + down - 2 * gradient).sum(axis=0) / (2 * _TRACE_STEP**2)
        value -= np.linalg.slogdet(self.axes)[1]
        return value, total[: self._n_outer] + total[self._n_outer :] @ self.drift

    def settle(self, x: Floats) -> tuple[float, Floats]:
        """Find the mode and the curvature there; give the penalised value and its gradient."""
        if not len(self.mode):
            return self._joint(x)

        def whitened(step: Floats) -> tuple[float, Floats]:
            value, gradient = self._penalised(x, self.mode + self.axes @ step)
            return value, gradient[self._n_outer :] @ self.axes

        options = {"ftol": 1e-15, "gtol": 1e-6, "maxls": 10}
        optimum = minimize(whitened, 0 * self.mode, jac=True, method="L-BFGS-B", options=options)
        mode = self.mode + self.axes @ optimum.x
        value, gradient = self._penalised(x, mode)
        up, down = self._beside(x, mode, _CURVATURE_STEP)
        changes = (up - down) / (2 * _CURVATURE_STEP)
        curvature = changes[:, self._n_outer :] @ self.axes
        sizes, turn = np.linalg.eigh((curvature + curvature.T) / 2)
        if value >= IMPOSSIBLE or sizes[0] <= 0:
            return IMPOSSIBLE, gradient
        turn /= np.sqrt(sizes)
        self.mode = mode
        self.axes = self.axes @ turn
        self.drift = -self.axes @ (turn.T @ changes[:, : self._n_outer])
        return value, gradient

    def _penalised(self, x: Floats, z: Floats) -> tuple[float, Floats]:
        value, gradient = self._joint(np.append(x, z))
        return value + float(z @ z) / 2, gradient + np.append(np.zeros(self._n_outer), z)

    def _beside(self, x: Floats, z: Floats, step: float) -> list[Floats]:
        """Give the gradients (axes, x and z) a step up each axis, and a step down."""
        return [
            np.array([self._penalised(x, z + h * axis)[1] for axis in self.axes.T])
            for h in (step, -step)
        ]
