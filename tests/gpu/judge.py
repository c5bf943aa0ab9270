"""Solving a planted problem in each way that a user can, and judging the result in NumPy."""

import contextlib
import functools
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse

import jaxopt_bregman as jb
from jaxopt_bregman.core.devices import compiling_for
from tests.gpu.cases import CASES, family_of
from tests.gpu.transfers import staying_on_device

_ROUNDINGS = 8  # Of the data and of the value, by which a gap may fall short.
_STEP = 1e-4  # Of the central differences.


@contextlib.contextmanager
def as_on_a_gpu(dtype):
    """With a GPU's settings on any platform. A float32 user has x64 off."""
    with compiling_for("gpu"), jax.enable_x64(np.dtype(dtype) == np.float64):
        yield


def on_device(arrays, dtype):
    def moved(x):
        if scipy.sparse.issparse(x):
            return jb.MatrixOperator(x.astype(dtype)).matrix
        return jnp.asarray(np.asarray(x, dtype))

    return {name: moved(x) for name, x in arrays.items()}


def assert_true_gap(solution, optimum):
    value, gap = float(solution.value), float(solution.gap)
    rounding = _ROUNDINGS * float(np.finfo(solution.value.dtype).eps) + 1e-12
    assert abs(value - optimum) <= gap + rounding * max(1, abs(optimum)), (value, gap, optimum)


def assert_solved(solution, family, instance, dtype):
    assert solution.status == jb.Status.CONVERGED, solution
    assert solution.value.dtype == dtype
    assert_true_gap(solution, instance.value)
    if instance.answer is not None:
        miss = np.asarray(getattr(solution.params, family.field)) - instance.answer
        assert np.linalg.norm(miss) <= 0.1 * np.linalg.norm(instance.answer)


def check_eagerly(name, size, dtype, convert=lambda arrays: arrays):
    """A run that is cut short, and a whole one. Neither reads the data back."""
    family, solver = family_of(name, size), CASES[name].solver
    instance = family.at(0.0)
    with as_on_a_gpu(dtype):
        arrays = on_device(family.fixed | instance.moving, dtype)
        largest = max(x.size for x in arrays.values())
        with staying_on_device(max(2**16, largest // 8)):  # A sample of the data may be read.
            problem = family.build(**convert(arrays))
            with warnings.catch_warnings(action="ignore", category=jb.ConvergenceWarning):
                short = jb.solve(problem, solver, max_steps=1)
            solution = jb.solve(problem, solver)
        assert_true_gap(short, instance.value)
        assert_solved(solution, family, instance, dtype)
        assert solution.num_steps > 0, "The start must not be the answer."


def _solve(name, family, shared, moving):
    return jb.solve(family.build(**shared | moving), CASES[name].solver, tol=CASES[name].tol)


def check_under_jit(name, size, dtype):
    family = family_of(name, size)
    instance = family.at(0.0)
    with as_on_a_gpu(dtype):
        solve = jax.jit(functools.partial(_solve, name, family))
        solution = solve(on_device(family.fixed, dtype), on_device(instance.moving, dtype))
        assert_solved(solution, family, instance, dtype)


def check_batched_gradients(name, size, dtype, of_answer=True):
    """A batch of two. The loss takes the first value, and the second answer or else its value."""
    family, shifts = family_of(name, size), (0.0, 0.5)
    instances = [family.at(shift) for shift in shifts]
    slopes = [_slope(family, shift) for shift in shifts]
    has_answer = of_answer and slopes[1].answer is not None

    with as_on_a_gpu(dtype):
        solve, shared = functools.partial(_solve, name, family), on_device(family.fixed, dtype)

        def loss(batch, shared, weights):
            solutions = jax.vmap(solve, (None, 0))(shared, batch)
            second = getattr(solutions.params, family.field) if has_answer else solutions.value
            return solutions.value[0] + jnp.sum(weights * second[1]), solutions

        batch = jax.tree.map(lambda *each: np.stack(each), *(x.moving for x in instances))
        weights = slopes[1].answer if has_answer else 1.0
        gradient, solutions = jax.jit(jax.grad(loss, has_aux=True))(
            on_device(batch, dtype), shared, np.asarray(weights, dtype)
        )
        gradient, solutions = jax.device_get((gradient, solutions))

    expected = slopes[0].value, np.sum(weights * slopes[1][2 if has_answer else 1])
    for k, instance in enumerate(instances):
        assert_solved(jax.tree.map(lambda x, k=k: x[k], solutions), family, instance, dtype)
        terms = np.concatenate([np.ravel(gradient[x][k] * slopes[k].moving[x]) for x in gradient])
        # Two per cent of the derivative, or of its terms where those cancel.
        allowed = 0.02 * max(abs(expected[k]), np.linalg.norm(terms))
        assert abs(terms.sum() - expected[k]) <= allowed, (k, terms.sum(), expected[k])


def _slope(family, shift):
    """The derivative of an `Instance` in the shift."""
    ahead, behind = family.at(shift + _STEP), family.at(shift - _STEP)
    return jax.tree.map(lambda a, b: (a - b) / (2 * _STEP), ahead, behind)
