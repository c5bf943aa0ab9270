"""Sinkhorn's method in OTT-JAX (Cuturi and others, 2022), on scalings and with momentum."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.interpreters import batching
from ott.geometry import costs, geometry, pointcloud
from ott.problems.linear.linear_problem import LinearProblem
from ott.solvers.linear import acceleration, sinkhorn

import jaxopt_bregman as jb

from .search import Method

# The best of a search on 4000 points of these clouds: 33 sweeps, where plain ones take about 200.
# Momentum from the first sweep on overflows.
_MOMENTUM, _PLAIN_SWEEPS = 1.65, 5
_BATCH = 5000  # Rows of the kernel at once.


class _State(NamedTuple):
    steps: Array
    scalings: tuple[Array, Array]


@jax.tree_util.register_pytree_node_class
class _Differences(costs.CostFn):
    """The squared distance. OTT's own has a matrix product, which a GPU rounds and must store."""

    def __call__(self, x: Array, y: Array) -> Array:
        return sum((x[k] - y[k]) ** 2 for k in range(len(x)))


def stored(problem: jb.Transport) -> Method:
    """The kernel is formed once in each call."""

    def kernel(x: Array, y: Array, epsilon: float) -> geometry.Geometry:
        matrix = pointcloud.PointCloud(x, y, _Differences(), epsilon=epsilon).kernel_matrix
        return geometry.Geometry(kernel_matrix=matrix, epsilon=epsilon)

    return _sinkhorn(problem, kernel)


def online(problem: jb.Transport) -> Method:
    """The kernel is formed anew in each product."""
    # OTT 0.6.0 passes this as `is_leaf`, and JAX 0.11 has removed it. Arrays are leaves anyway.
    if not hasattr(batching, "is_vmappable"):
        batching.is_vmappable = None
    batch = min(_BATCH, *problem.shape)
    cloud = functools.partial(pointcloud.PointCloud, cost_fn=_Differences(), batch_size=batch)
    return _sinkhorn(problem, cloud)


def _sinkhorn(problem: jb.Transport, geometry_of: Callable[..., geometry.Geometry]) -> Method:
    """The loop is ours, because OTT's is compiled anew for each number of steps."""
    x, y, epsilon = jnp.asarray(problem.x), jnp.asarray(problem.y), float(problem.epsilon)
    start = _State(jnp.int32(0), (jnp.ones(len(x), x.dtype), jnp.ones(len(y), y.dtype)))

    @jax.jit
    def sweeps(x: Array, y: Array, state: _State, count: Array) -> _State:
        # With these weights the scalings are exp(f/ε) and exp(g/ε). With weights that sum to one
        # they are smaller, and the powers that momentum takes of them underflow.
        a, b = jnp.full(len(x), len(y), x.dtype), jnp.full(len(y), len(x), y.dtype)
        linear = LinearProblem(geometry_of(x, y, epsilon=epsilon), a, b)

        def sweep(_: Array, state: _State) -> _State:
            weight = jnp.where(state.steps < _PLAIN_SWEEPS, 1, _MOMENTUM)
            solver = sinkhorn.Sinkhorn(lse_mode=False, momentum=acceleration.Momentum(value=weight))
            # Given the number of the step, OTT would raise the kernel to a computed power of 1.
            new = solver.kernel_step(linear, sinkhorn.SinkhornState(state.scalings), None)
            return _State(state.steps + 1, new.potentials)

        with jax.default_matmul_precision("highest"):
            return jax.lax.fori_loop(0, count, sweep, state)

    def advance(state: _State | None, count: int) -> _State:
        return jax.block_until_ready(sweeps(x, y, state or start, count))

    return Method(advance, lambda state: [epsilon * jnp.log(u) for u in state.scalings])
