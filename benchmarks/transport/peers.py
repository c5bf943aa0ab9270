"""POT, OTT-JAX and RegOT, each from NumPy points to a plan or its potentials.

Each stops on a norm of its own, which is converted so that the margins miss by about `accuracy` in
all. The judge allows them three times that.
"""

import functools
import warnings
from collections.abc import Callable

import jax
import numpy as np
import ot
import regot
from ott.geometry import geometry, pointcloud
from ott.problems.linear.linear_problem import LinearProblem
from ott.solvers.linear import acceleration, sinkhorn

# The potentials of the plan exp((f + g − cost)/epsilon), or that plan.
Answer = tuple[np.ndarray, np.ndarray] | np.ndarray
Method = Callable[[np.ndarray, np.ndarray, float, float], Answer]
_MOST_SWEEPS = 5000


def _two_norm(accuracy: float, points: int) -> float:
    return 2 * accuracy / points**0.5


def _pot(dtype: type, x: np.ndarray, y: np.ndarray, epsilon: float, accuracy: float) -> Answer:
    mass = np.full(len(x), 1 / len(x), dtype)
    cost = ot.dist(x.astype(dtype), y.astype(dtype))
    options = {"stopThr": _two_norm(accuracy, len(x)), "numItermax": _MOST_SWEEPS, "log": True}
    with warnings.catch_warnings(action="ignore"):
        log = ot.sinkhorn(mass, mass, cost, epsilon, **options)[1]
        return epsilon * np.log(log["u"], dtype=float), epsilon * np.log(log["v"], dtype=float)


def _regot(name: str, x: np.ndarray, y: np.ndarray, epsilon: float, accuracy: float) -> Answer:
    mass, cost = np.full(len(x), 1 / len(x)), ot.dist(y, x).T  # It wants Fortran's order.
    return getattr(regot, name)(cost, mass, mass, epsilon, tol=_two_norm(accuracy, len(x))).plan


def _ott(dtype: type, **options: object) -> Method:
    @functools.partial(jax.jit, static_argnums=3)
    def run(x: jax.Array, y: jax.Array, epsilon: float, accuracy: float) -> Answer:
        cost = pointcloud.PointCloud(x, y).cost_matrix
        solver = sinkhorn.Sinkhorn(threshold=accuracy, max_iterations=_MOST_SWEEPS, **options)
        found = solver(LinearProblem(geometry.Geometry(cost, epsilon=epsilon)))
        return found.f, found.g

    def method(x: np.ndarray, y: np.ndarray, epsilon: float, accuracy: float) -> Answer:
        with jax.enable_x64(dtype is np.float64):
            return jax.device_get(run(x.astype(dtype), y.astype(dtype), float(epsilon), accuracy))

    return method


_MOMENTUM = acceleration.Momentum(start=20, error_threshold=0.3)
PEERS: dict[str, Method] = {
    "POT, float32": functools.partial(_pot, np.float32),
    "POT, float64": functools.partial(_pot, np.float64),
    "OTT-JAX, kernel, float32": _ott(np.float32, lse_mode=False),
    "OTT-JAX, kernel with momentum, float32": _ott(np.float32, lse_mode=False, momentum=_MOMENTUM),
    "OTT-JAX, kernel with momentum, float64": _ott(np.float64, lse_mode=False, momentum=_MOMENTUM),
    "OTT-JAX, logarithms with momentum, float32": _ott(np.float32, momentum=_MOMENTUM),
    "RegOT, SPLR": functools.partial(_regot, "sinkhorn_splr"),
    "RegOT, SSNS": functools.partial(_regot, "sinkhorn_ssns"),
    "RegOT, L-BFGS": functools.partial(_regot, "sinkhorn_lbfgs_dual"),
}
