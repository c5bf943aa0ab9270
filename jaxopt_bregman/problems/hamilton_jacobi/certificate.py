"""The duality gap of denoising x under a prior h(A·u) that is finite everywhere.

For any u and y,

    value − optimum <= ‖u − x + t·Aᵀy‖²/(2t) + h(A·u) + h*(y) − ⟨y, A·u⟩.

Other convex problems of this family have the general bound in `convex/fenchel/certificate.py`.
A minimum of convex pieces is bounded below by the least of their bounds, in `pieces.py`.
"""

from jax import Array
from jaxtyping import PyTree

from ...convex.function import ConvexFunction, nearest_if_outside
from ...core.certificate import Finding
from ...numerics.algebra import inner
from ...numerics.operators import LinearOperator


def examine_denoised(
    x: Array, t: Array, h: ConvexFunction, operator: LinearOperator, u: Array, y: PyTree
) -> Finding:
    """Certify u. A y outside the domain of h* is first moved into it."""
    y, image = nearest_if_outside(h.dual(), y), operator.apply(u)
    noise, penalty = x - u, h.value(image)
    miss = noise - t * operator.adjoint(y)
    slack = penalty + h.conjugate(y) - inner(y, image)
    value = inner(noise, noise) / (2 * t) + penalty
    return Finding.of(value, inner(miss, miss) / (2 * t) + slack)
