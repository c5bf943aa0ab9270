"""Derivatives of a solution from its optimality conditions, not from the steps taken.

Let L(θ, u) be the Lagrangian on the active face, θ the problem's arrays, and u(θ) its stationary
point. Differentiating ∂ᵤL(θ, u(θ)) = 0 gives

    du = −(∂ᵤᵤL)⁻¹ ∂ᵤθL dθ,

and since ∂ᵤL vanishes, the optimal value moves by ∂θL dθ alone (the envelope theorem). Both maps
are linear in dθ, so JAX transposes them for reverse mode.

The value's derivative is taken at the answer as it is. That of `params` is taken at a `polish`ed
one, which is computed only if that derivative is used.
"""

import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jaxtyping import PyTree

from .compilation import highest_precision
from .polish import polished_face
from .problem import Face, Problem, constant
from .solution import Solution
from .status import has_answer


def differentiable(problem: Problem, solution: Solution) -> Solution:
    """Give `value` and `params`, computed without derivatives, their dependence on `problem`."""
    params, value = _optimum(problem, solution)
    return eqx.tree_at(lambda s: (s.params, s.value), solution, (params, value))


@eqx.filter_custom_jvp
def _optimum(problem: Problem, solution: Solution) -> tuple[PyTree, Array]:
    return solution.params, solution.value


@_optimum.def_jvp
@highest_precision()  # A rule is traced when it is needed, long after the solve.
def _optimum_jvp(primals: Any, tangents: Any) -> Any:
    problem, solution = primals[0], constant(primals[1])
    usable = has_answer(solution.status)

    def silence(tree: PyTree) -> PyTree:
        # A failed element of a batch may produce NaN. Selecting, unlike multiplying by zero,
        # stops it in both directions, before it is added to the gradient of a shared array.
        return jax.tree.map(lambda t: jnp.where(usable, t, 0), tree)

    face = constant(problem).face(solution.params)
    point = _stationary(problem, face, usable, jnp.bool_(True))

    def outputs(problem: Problem) -> tuple[PyTree, Array]:
        return _exact_params(problem, solution), face.lagrangian(problem, point)

    _, change = eqx.filter_jvp(outputs, (problem,), (silence(tangents[0]),))
    out = _optimum(*primals)
    floats = eqx.filter(out, eqx.is_inexact_array)  # An index among the params has no tangent.
    return out, silence(_fill(eqx.filter(change, eqx.is_inexact_array), floats))


# Outside jit, reverse mode runs the forward pass of every output, wanted or not. As a checkpoint
# this belongs to the backward pass, where it is dropped unless `params` have a cotangent.
@functools.partial(eqx.filter_checkpoint, prevent_cse=False)
def _exact_params(problem: Problem, solution: Solution) -> PyTree:
    face, found = polished_face(*constant((problem, solution)))
    return face.params(problem, _stationary(problem, face, has_answer(solution.status), found))


@eqx.filter_custom_jvp
def _stationary(problem: Problem, face: Face, usable: Array, found: Array) -> PyTree:
    # Under vmap even a constant point must be batched like its tangent, or second derivatives fail.
    return jax.tree.map(lambda x: jnp.where(usable, x, x), face.point)


@_stationary.def_jvp
@highest_precision()
def _stationary_jvp(primals: Any, tangents: Any) -> Any:
    problem, face, _, found = primals
    point = _stationary(*primals)
    residual = jax.grad(face.lagrangian, argnums=1)
    _, push = eqx.filter_jvp(lambda problem: residual(problem, point), (problem,), (tangents[0],))
    # As one vector: JAX cannot transpose a solve whose right side has a leaf that is always zero.
    rhs, unravel = ravel_pytree(_fill(push, point))

    def hessian(v: Array) -> Array:
        return ravel_pytree(jax.jvp(lambda u: residual(problem, u), (point,), (unravel(v),))[1])[0]

    @jax.named_scope("kkt_solve")  # So that a profile shows it.
    def solve(_: Any, v: Array) -> Array:
        x = ravel_pytree(face.solve(constant(problem), unravel(v)))[0]
        # An element of a batch that the loss leaves out must not spoil a shared gradient.
        return jnp.where(jnp.all(v == 0), 0, jnp.where(found, x, jnp.nan))

    return point, unravel(-jax.lax.custom_linear_solve(hessian, rhs, solve, symmetric=True))


def _fill(tangent: PyTree, like: PyTree) -> PyTree:
    """Replace the None that stands for a zero tangent with zeros."""
    return jax.tree.map(lambda x, t: jnp.zeros_like(x) if t is None else t, like, tangent)
