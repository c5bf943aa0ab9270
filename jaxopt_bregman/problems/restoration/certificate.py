"""The duality gap of min φ(A·u) + h(D·u) over a box, where h(D·u) is a total variation.

For any p, any q in the dual ball of h and any r with Aᵀp + Dᵀq + r = 0, the gap is

    [φ(A·u) + φ*(p) − ⟨p, A·u⟩] + [h(D·u) − ⟨q, D·u⟩] + [max of ⟨r, v − u⟩ over v in the box].

The equation is met in three moves. r takes what it can at pixels near a bound. A multiple of A·1 is
taken from p so that the rest has a mean of zero. That rest is DᵀD·v for a v which the DCT gives,
and D·v is taken from q. Then all three are shrunk until q is in its ball again. If the box is
finite, r can also take the whole residual, and the lesser gap counts.

Any other prior has the general bound in `convex/fenchel/certificate.py`.
"""

import jax.numpy as jnp
from jax import Array

from ...convex.fenchel.scale import scale_of
from ...convex.priors.grid import Edges
from ...core.certificate import Finding
from ...numerics.algebra import add_scaled, inner, ratio, scale
from ...numerics.probing import length, noise
from .filters import Basis
from .scene import Scene

_LOST = 64  # A value counts as zero if so many roundings of u change it by as much.


def examine_restored(scene: Scene, given: Array, p: Array, q: Edges) -> Finding:
    """Certify the nearest u in the box. The distance to it is the infeasibility."""
    operator, differences, norm = scene.operator, scene.differences, scene.norm
    u, (p, q) = scene.clipped(given), scene.projected(p, q)
    z, edges = operator.apply(u), differences.apply(u)
    penalty = norm.value(edges)
    value = scene.noise.misfit().value(z) + penalty
    residual = operator.adjoint(p) + differences.adjoint(q)

    def gap_at(p: Array, q: Edges, r: Array | None) -> Array:
        own = scene.noise.slack(z, p) + penalty - inner(q, edges)
        return own if r is None else own + scene.bound_slack(u, r)

    r = scene.held(u, -residual)
    gap = gap_at(*_feasible(scene, p, q, r, residual))
    if r is not None:
        gap = jnp.fmin(gap, gap_at(p, q, -residual))
    gap = jnp.where(jnp.isfinite(value) & ~jnp.isnan(gap), gap, jnp.inf)

    # The error of an FFT is spread over all pixels.
    eps, terms = float(jnp.finfo(u.dtype).eps), operator.apply(noise(1, u)[0] * u)
    blur = 2 * eps * (jnp.abs(z) + (length(z) + length(terms)) / z.size**0.5)
    slope, second = scene.noise.slope(z), scene.noise.curvature() * inner(blur, blur) / 2
    rounding = length(slope * blur) + eps * jnp.abs(inner(slope, z)) + second + 8 * eps * value
    floor = rounding + norm.value(differences.apply(eps * noise(1, u)[0] * u))
    moved = ratio(jnp.max(jnp.abs(u - given)), jnp.max(jnp.maximum(jnp.abs(u), jnp.abs(given))))
    return Finding.of(
        value,
        gap,
        moved,
        scale=scale_of(value, floor, widest=1, negligible=_LOST * floor),
        noise=jnp.where(jnp.isfinite(rounding), rounding, 0),
    )


def _feasible(
    scene: Scene, p: Array, q: Edges, r: Array | None, residual: Array
) -> tuple[Array, Edges, Array | None]:
    operator, differences, axes = scene.operator, scene.differences, scene.differences.axes

    def per_channel(x: Array) -> Array:
        return jnp.sum(x, axes, keepdims=True) if scene.has_channels else jnp.sum(x)

    level = operator.apply(jnp.ones_like(residual))
    size, excess = per_channel(level * level), per_channel(level * p)
    if r is not None:
        r = jnp.where(size > 0, r, 0)
        excess += per_channel(r)
    p = p - ratio(excess, size) * level
    rest = operator.adjoint(p) + differences.adjoint(q) + (0 if r is None else r)
    basis = Basis(axes, circular=False)
    q = add_scaled(q, -1, differences.apply(basis.filtered(rest, ratio(1, basis.roughness(rest)))))
    factor = scene.norm.shrinkage(q)
    if scene.noise.ceiling is not None:
        factor = jnp.minimum(factor, ratio(scene.noise.ceiling, jnp.max(p), 1))
    return scale(factor, (p, q, r))
