"""Transport between clouds, against Sinkhorn's method, assignments and closed forms."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linear_sum_assignment

import jaxopt_bregman as jb
from jaxopt_bregman.numerics.tuning import TUNINGS
from jaxopt_bregman.problems.transport import newton
from tests.compilations import forget_programs
from tests.conic import assert_brackets
from tests.problems.transport import reference

DATA = reference.sample(9, 7)
X, Y, A, B = DATA.values()
COST = reference.squared(X, Y)


@pytest.mark.parametrize("relax", [None, 0.8])
def test_the_plan_and_its_products_are_sinkhorns(relax):
    a = np.append(0, A[1:]) / A[1:].sum() * 3
    problem = jb.Transport(X, Y, a, 3 * B, epsilon=0.3, relax=relax)
    solution, (plan, value) = (
        jb.solve(problem, tol=1e-10),
        reference.sinkhorn(COST, a, 3 * B, 0.3, relax),
    )
    assert_brackets(solution, value)
    np.testing.assert_allclose(problem.plan(solution), plan, atol=1e-5 if relax else 1e-9)
    f, g = map(np.asarray, solution.params)
    stated = np.outer(a, 3 * B) * np.exp((f[:, None] + g - COST) / 0.3)
    np.testing.assert_allclose(problem.plan(solution), stated, atol=1e-12)
    np.testing.assert_allclose(problem.apply(solution, Y), stated @ Y, atol=1e-12)
    np.testing.assert_allclose(problem.apply(solution, A, transpose=True), A @ stated, atol=1e-12)


def test_a_matrix_of_costs_is_matched_by_its_labels():
    cost = pd.DataFrame(COST, index=list("abcdefghi"))
    problem = jb.Transport.from_cost(cost, pd.Series(A, cost.index)[::-1], B, epsilon=0.3)
    assert_brackets(jb.solve(problem), reference.sinkhorn(COST, A, B, 0.3)[1])


def test_the_columns_of_frames_are_matched_by_name():
    x, y = (pd.DataFrame(z, columns=["east", "north"]) for z in (X, Y))
    solution = jb.solve(jb.Transport(x, y[["north", "east"]], A, B, epsilon=0.3))
    assert_brackets(solution, reference.sinkhorn(COST, A, B, 0.3)[1])
    with pytest.raises(ValueError, match="'north' in another place"):
        jb.Transport(x, y.set_axis(["north", "easting"], axis=1), epsilon=0.3)


@jax.enable_x64(False)
def test_map_coordinates_keep_their_digits_without_x64():
    far = X + 5e6, pd.DataFrame(Y + 5e6), A, B
    solution = jb.solve(jb.Transport(*far, epsilon=0.3))
    assert float(solution.value) == pytest.approx(reference.sinkhorn(COST, A, B, 0.3)[1], rel=1e-4)
    with pytest.warns(UserWarning, match="float32 blurs"):
        jb.Transport(*far, epsilon=0.3, cost=lambda p, q: p @ q)


@jax.enable_x64(False)
def test_huge_costs_that_the_plan_avoids_leave_it_right_and_excuse_no_gap():
    def problem(huge):
        return jb.Transport.from_cost(np.where(barred, huge, COST), A, B, epsilon=0.3)

    barred = np.eye(9, 7, dtype=bool)
    plan, value = reference.sinkhorn(np.where(barred, 1e3, COST), A, B, 0.3)
    solution = jb.solve(problem(1e9))
    assert solution.converged and solution.gap < 0.01 * value
    with pytest.warns(jb.ConvergenceWarning, match="To forbid a pair"):
        stalled = jb.solve(problem(1e20))
    for own in (solution, stalled):
        assert float(own.value) == pytest.approx(value, rel=1e-4)
        np.testing.assert_allclose(problem(1e9).plan(own), plan, atol=1e-4)


@jax.enable_x64(False)
def test_a_relaxed_plan_that_moves_next_to_nothing_has_its_own_digits():
    problem = jb.Transport(X, Y + 7, A, B, epsilon=0.3, relax=1)
    plan = reference.sinkhorn(reference.squared(X, Y + 7), A, B, 0.3, 1)[0]
    assert plan.sum() < 1e-9
    np.testing.assert_allclose(problem.plan(jb.solve(problem)), plan, atol=1e-3 * plan.max())


def test_a_cost_keeps_its_value_whatever_its_derivative_rule_returns():
    def cost(p, q):
        return jnp.sum((p - q) ** 2)

    def gradient(cost):
        return jax.grad(lambda x: jb.solve(jb.Transport(x, Y, epsilon=1, cost=cost)).value)(X)

    careless = jax.custom_jvp(cost)
    careless.defjvp(lambda points, moves: (2 * cost(*points), jax.jvp(cost, points, moves)[1]))
    np.testing.assert_allclose(gradient(careless), gradient(None), atol=1e-5)


def test_many_coordinates_far_from_the_origin_lose_no_digits():
    x, y, a, b = (z.astype(np.float32) for z in reference.sample(9, 7, dimension=20).values())
    x, y = x + np.float32(1000), y + np.float32(1000)
    cost = reference.squared(x.astype(float), y.astype(float))
    value = reference.sinkhorn(cost, a / a.sum(dtype=float), b / b.sum(dtype=float), 3)[1]
    solution = jb.solve(jb.Transport(x, y, a, b, epsilon=3))
    assert solution.converged and float(solution.value) == pytest.approx(value, rel=1e-4)


@pytest.mark.parametrize(("dtype", "epsilon"), [(np.float64, 1e-5), (np.float32, 1e-4)])
def test_a_small_regularisation_gives_the_assignment(dtype, epsilon):
    x, y = np.random.default_rng(0).normal([[[0]], [[1]]], size=(2, 100, 2)).astype(dtype)
    cost, problem = reference.squared(x, y), jb.Transport(x, y, epsilon=epsilon)
    best, solution = cost[linear_sum_assignment(cost)].mean(), jb.solve(problem)
    assert solution.converged
    assert (
        best - float(solution.gap) <= float(solution.value) <= best + epsilon * np.log(100) + 1e-6
    )
    plan = np.asarray(problem.plan(solution))
    np.testing.assert_allclose([plan.sum(0), plan.sum(1)], 0.01, rtol=2e-4)
    assert np.sum(plan * cost) == pytest.approx(best, abs=1e-3)


@pytest.mark.exhaustive
@pytest.mark.parametrize("relax", [None, 0.8])
def test_blocks_give_the_same_answers_and_derivatives(relax, monkeypatch):
    x, y, a, b = reference.sample(37, 21).values()
    monkeypatch.setitem(TUNINGS, "cpu", TUNINGS["cpu"]._replace(cost_block=1, kernel_bytes=0))

    def spent(x):
        problem = jb.Transport(x, y, a, b, epsilon=0.3, relax=relax)
        solution = jb.solve(problem, tol=1e-12)
        return solution.value + jnp.sum(x * problem.apply(solution, y))

    def right(x):
        plan, value = reference.sinkhorn(reference.squared(x, y), a, b, 0.3, relax)
        return value + np.sum(x * (plan @ y))

    value, gradient = jax.jit(jax.value_and_grad(spent))(x)
    step = 1e-5 * np.random.default_rng(1).normal(size=x.shape)
    assert value == pytest.approx(right(x), rel=1e-5)
    change = (right(x + step) - right(x - step)) / 2
    assert np.vdot(gradient, step) == pytest.approx(change, rel=1e-4)


@pytest.mark.exhaustive
@pytest.mark.parametrize(("relax", "stored_bytes"), [(None, 10**9), (0.5, 0)])
def test_a_sample_of_many_rows_saves_products_and_leaves_the_answer(
    relax, stored_bytes, monkeypatch
):
    """A GPU's settings also form a kernel that is not stored twice in each sweep."""
    rng, whole, solve = np.random.default_rng(0), [], newton._newton
    x, y = rng.uniform(size=(20_000, 2)), rng.uniform(size=(50, 2)) + 0.2
    sizes = TUNINGS["gpu"]._replace(kernel_bytes=stored_bytes, cost_block=2**16)
    monkeypatch.setitem(TUNINGS, "cpu", sizes)

    def counted(miss, damping, accuracy, kernel, *rest):
        jax.debug.callback(lambda _: whole.append(len(kernel.alpha) == len(x)), damping)
        return solve(miss, damping, accuracy, kernel, *rest)

    monkeypatch.setattr(newton, "_newton", counted)
    forget_programs()
    solution = jb.solve(jb.Transport(x, y, epsilon=0.05, relax=relax), tol=1e-9)
    forget_programs()
    a, b = (np.full(len(z), 1 / len(z)) for z in (x, y))
    value = reference.sinkhorn(reference.squared(x, y), a, b, 0.05, relax)[1]
    assert solution.value == pytest.approx(value, rel=1e-8)
    assert whole and not any(whole)


LARGE = """
import resource, jax.numpy as jnp, numpy as np, jaxopt_bregman as jb
peak = lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
jnp.ones(3).sum().block_until_ready()
before, x = peak(), np.random.default_rng(0).uniform(size=(30000, 2))
problem = jb.Transport(x, x[::-1] + [1, 0], epsilon=1.0)
solution = jb.solve(problem)
moved = 30000 * np.asarray(problem.apply(solution, x[::-1] + [1, 0]))
assert solution.converged and np.allclose((moved - x).mean(axis=0), [1, 0], atol=1e-3)
print(peak() - before)
"""


@pytest.mark.exhaustive
@pytest.mark.skipif(sys.platform != "linux", reason="the unit of ru_maxrss differs")
def test_thirty_thousand_points_take_under_a_gigabyte(users_environment):
    assert int(subprocess.check_output([sys.executable, "-c", LARGE], env=users_environment)) < 1e9


@pytest.mark.parametrize("relax", [None, 0.8])
def test_the_divergence_is_that_of_three_values(relax):
    b = B if relax is None else 2 * B

    def value(x, y, a, b):
        return reference.sinkhorn(reference.squared(x, y), a, b, 1.0, relax)[1]

    right = value(X, Y, A, b) - (value(X, X, A, A) + value(Y, Y, b, b) - (1 - b.sum()) ** 2) / 2
    found = jb.sinkhorn_divergence(X, Y, A, b, epsilon=1.0, relax=relax)
    assert found == pytest.approx(right, abs=1e-5)


def test_the_divergence_from_a_shifted_copy_is_the_squared_shift_under_jit_and_vmap():
    def loss(shift):
        return jb.sinkhorn_divergence(X + shift[None], X, A, A, epsilon=0.2)

    shifts = np.array([[0, 0], [0.5, -2], [np.nan, 0]])
    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(loss)))(shifts)
    np.testing.assert_allclose(values, np.square(shifts).sum(axis=1), atol=1e-5)
    np.testing.assert_allclose(gradients[:2], 2 * shifts[:2], atol=1e-5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"y": np.ones((7, 3))}, r"one dimension.*\(9, 2\) and \(7, 3\)"),
        ({"x": np.ones((0, 2))}, "x must hold a point"),
        ({"a": -A}, "a must be.*negative"),
        ({"b": 0 * B}, "b must have a positive and finite sum"),
        ({"b": 2 * B}, "a sums to 1 and b to 2.*relax"),
        ({"a": B}, "one for each point"),
        ({"epsilon": 0}, "epsilon must be.*positive"),
        ({"relax": -1}, "relax must be.*positive"),
        ({"cost": lambda p, q: p - q}, "one number for two points"),
        ({"cost": lambda p, q: jnp.log(p @ q)}, r"between x\[\d\] and y\[\d\] it is NaN"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        jb.solve(jb.Transport(**DATA | {"epsilon": 0.3} | changes))
