"""Derivatives of a solution from its optimality conditions, not from the steps taken.

Let L(θ, u) be the Lagrangian on the active face, θ the problem's arrays, and u(θ) its stationary
point. Differentiating ∂ᵤL(θ, u(θ)) = 0 gives

    du = −(∂ᵤᵤL)⁻¹ ∂ᵤθL dθ,

and since ∂ᵤL vanishes, the optimal value moves by ∂θL dθ alone (the envelope theorem). Both maps
are linear in dθ, so JAX transposes them for reverse mode.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jaxtyping import PyTree

from .problem import Face, Problem, constant
from .solution import Solution
from .status import has_answer


def differentiable(problem: Problem, solution: Solution) -> Solution:
    """Give `value` and `params`, computed without derivatives, their dependence on `problem`."""
    usable = has_answer(solution.status)
    params, value = _optimum(problem, solution.params, solution.value, usable)
    return eqx.tree_at(lambda s: (s.params, s.value), solution, (params, value))


@eqx.filter_custom_jvp
def _optimum(problem: Problem, params: PyTree, value: Array, usable: Array) -> tuple[PyTree, Array]:
    return params, value


@_optimum.def_jvp
def _optimum_jvp(primals: Any, tangents: Any) -> Any:
    problem, params, _, usable = primals

    def silence(tree: PyTree) -> PyTree:
        # A failed element of a batch may produce NaN. Selecting, unlike multiplying by zero,
        # stops it in both directions, before it is added to the gradient of a shared array.
        return jax.tree.map(lambda t: jnp.where(usable, t, 0), tree)

    face = constant(problem).face(constant(params))
    point = _stationary(problem, face, usable)

    def outputs(problem: Problem) -> tuple[PyTree, Array]:
        moved = _stationary(problem, face, usable)
        return face.params(problem, moved), face.lagrangian(problem, point)

    _, change = eqx.filter_jvp(outputs, (problem,), (silence(tangents[0]),))
    out = _optimum(*primals)
    floats = eqx.filter(out, eqx.is_inexact_array)  # An index among the params has no tangent.
    return out, silence(_fill(eqx.filter(change, eqx.is_inexact_array), floats))


@eqx.filter_custom_jvp
def _stationary(problem: Problem, face: Face, usable: Array) -> PyTree:
    # Under vmap even a constant point must be batched like its tangent, or second derivatives fail.
    return jax.tree.map(lambda x: jnp.where(usable, x, x), face.point)


@_stationary.def_jvp
def _stationary_jvp(primals: Any, tangents: Any) -> Any:
    problem, face, _ = primals
    point = _stationary(*primals)
    residual = jax.grad(face.lagrangian, argnums=1)
    _, push = eqx.filter_jvp(lambda problem: residual(problem, point), (problem,), (tangents[0],))
    # As one vector: JAX cannot transpose a solve whose right side has a leaf that is always zero.
    rhs, unravel = ravel_pytree(_fill(push, point))

    def hessian(v: Array) -> Array:
        return ravel_pytree(jax.jvp(lambda u: residual(problem, u), (point,), (unravel(v),))[1])[0]

    @jax.named_scope("kkt_solve")  # So that a profile shows it.
    def solve(_: Any, v: Array) -> Array:
        return ravel_pytree(face.solve(constant(problem), unravel(v)))[0]

    return point, unravel(-jax.lax.custom_linear_solve(hessian, rhs, solve, symmetric=True))


def _fill(tangent: PyTree, like: PyTree) -> PyTree:
    """Replace the None that stands for a zero tangent with zeros."""
    return jax.tree.map(lambda x, t: jnp.zeros_like(x) if t is None else t, like, tangent)
