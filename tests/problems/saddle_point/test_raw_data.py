"""Gaps, statuses and yardsticks on data in their own units, against NumPy and SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import linprog

import jaxopt_bregman as jb

TIMES = np.linspace(0, 1, 30)
LINE = 10 + 3 * TIMES + 0.1 * np.random.default_rng(0).normal(size=30)
RETURNS = 1.0004 + 0.01 * np.random.default_rng(0).normal(size=(250, 10))
slow = pytest.mark.exhaustive


def stamps(seconds):
    return np.c_[np.ones(30), 1.7e9 + seconds * TIMES]


def regression(A, b):
    return jb.SaddlePoint(jb.Zero(), jb.Shifted(jb.SquaredNorm(), b), A)


def best_line(A, b):
    column, b = A[:, 1].astype(float), b.astype(float)
    return np.polyfit(column - column[0], b, 1, full=True)[1][0] / 2


def assert_solves(solution, optimum, tol=1e-6):
    assert solution.converged
    assert abs(solution.value - optimum) <= solution.gap + 1e-12 * abs(optimum)
    assert solution.gap <= 10 * tol * abs(optimum)


@pytest.mark.parametrize("seconds", [600, 3600, 3e7])
def test_a_line_is_fitted_to_time_stamps(seconds):
    A = stamps(seconds)
    assert_solves(jb.solve(regression(A, LINE)), best_line(A, LINE))


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize("column_unit", [1e-6, 1e6])
def test_the_units_do_not_change_the_fit(unit, column_unit):
    A = np.c_[np.ones(30), TIMES]
    solution = jb.solve(regression(A * [1, column_unit], unit * LINE))
    assert_solves(solution, unit**2 * best_line(A, LINE))
    coefficients = solution.params.x * np.array([1, column_unit]) / unit
    np.testing.assert_allclose(coefficients, np.polyfit(TIMES, LINE, 1)[::-1], rtol=1e-4)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_an_exact_fit_converges_in_any_units(unit):
    solution = jb.solve(regression(np.c_[np.ones(30), TIMES], unit * (0.1 + 3.3 * TIMES)))
    assert solution.converged
    np.testing.assert_allclose(solution.params.x / unit, [0.1, 3.3], rtol=1e-9)


def test_a_repeated_column_is_redundant():
    solution = jb.solve(regression(np.c_[TIMES, 3 * TIMES], LINE))
    assert_solves(solution, np.linalg.lstsq(TIMES[:, None], LINE)[1][0] / 2)


@pytest.mark.parametrize("dtype", [np.float64, pytest.param(np.float32, marks=slow)])
def test_the_best_constant_is_not_certified_as_the_best_line(dtype):
    for seconds in (600, 3600, 86400):
        A, b = stamps(seconds).astype(dtype), LINE.astype(dtype)
        certificate = jb.certify(regression(A, b), (np.array([b.mean(), 0]), b.mean() - b))
        assert float(certificate.value - certificate.gap) <= best_line(A, b) * (1 + 1e-4)


@slow
def test_a_matrix_free_operator_does_not_take_time_stamps_for_a_constant():
    for seconds in (200, 600):
        A, b = stamps(seconds).astype(np.float32), LINE.astype(np.float32)
        operator = jb.FunctionOperator(lambda x, A=A: A @ x, A[0])
        certificate = jb.certify(regression(operator, b), (np.array([b.mean(), 0]), b.mean() - b))
        assert float(certificate.value - certificate.gap) <= best_line(A, b)


@slow
def test_small_residuals_alone_are_unproven():
    with pytest.warns(jb.ConvergenceWarning, match="UNPROVEN"):
        unscaled = jb.PDHG(euclidean=True)  # Equilibrating would show the residual that is left.
        solution = jb.solve(regression(stamps(600), LINE), unscaled, max_steps=2000)
    assert solution.value - solution.gap <= best_line(stamps(600), LINE)


@slow
def test_a_polynomial_of_degree_seven():
    rng = np.random.default_rng(34)
    A, b = np.vander(TIMES, 8), np.sin(rng.uniform(2, 12) * TIMES) + 0.1 * rng.normal(size=30)
    assert_solves(jb.solve(regression(A, b)), np.linalg.lstsq(A, b)[1][0] / 2)


@slow
@pytest.mark.parametrize(("dtype", "tol"), [(np.float32, 1e-4), (np.float64, 1e-6)])
def test_a_matrix_free_transport_problem_with_its_redundant_margin(dtype, tol):
    cost = np.random.default_rng(1).uniform(size=(4, 4)).astype(dtype)
    margins = np.array([1, 2, 3, 2, 4, 1, 1, 2], dtype)
    sums = jb.FunctionOperator(lambda plan: jnp.append(plan.sum(1), plan.sum(0)), cost)
    matrix = np.vstack([np.kron(np.eye(4), np.ones(4)), np.kron(np.ones(4), np.eye(4))])
    optimum = linprog(cost.ravel(), A_eq=matrix, b_eq=margins).fun

    @jax.jit
    def solve(cost, margins):
        g = jb.Tilted(jb.Box(0, np.inf), cost)
        return jb.solve(jb.SaddlePoint(g, jb.Box(margins, margins), sums), jb.PDHG())

    for price, mass in [(1, 1), (2**-20, 2**20), (2**20, 2**-20)]:
        assert_solves(solve(price * cost, mass * margins), price * mass * optimum, tol)


class MeanLog(jb.ConvexFunction):
    """−mean(log z), with a slip in its conjugate."""

    slip: float

    def value(self, z):
        return -jnp.mean(jnp.log(z))

    def conjugate(self, y):
        return -1 - jnp.mean(jnp.log(-y.size * y)) - self.slip

    def prox(self, z, step=1.0):
        return (z + jnp.sqrt(z * z + 4 * step / z.size)) / 2


@pytest.mark.exhaustive
def test_a_wrong_conjugate_is_refused_and_the_right_one_is_not():
    x = jb.solve(jb.SaddlePoint(jb.Simplex(), MeanLog(0.0), RETURNS)).params.x
    assert np.max(np.mean(RETURNS / (RETURNS @ x)[:, None], 0)) - 1 < 1e-7
    with pytest.warns(jb.ConvergenceWarning, match="gap is negative"):
        wrong = jb.solve(jb.SaddlePoint(jb.Simplex(), MeanLog(1.0), RETURNS))
    assert wrong.status == jb.Status.INCONSISTENT and wrong.gap == np.inf


@slow
def test_a_wrong_conjugate_is_refused_by_the_other_problems():
    problems = [
        jb.HamiltonJacobi(jb.SquaredNorm(), MeanLog(1.0), x=np.ones(3), t=1),
        jb.MinMax(lambda x, y: x @ y, MeanLog(1.0), jb.Simplex(), like=(np.ones(3), np.ones(3))),
    ]
    for problem in problems:
        with pytest.warns(jb.ConvergenceWarning, match="gap is negative"):
            jb.solve(problem)


@slow
def test_an_overflow_far_along_a_ray_is_not_infeasibility():
    def solve(centre):
        h, identity = jb.Shifted(jb.SquaredNorm(), centre), jnp.eye(3, dtype=centre.dtype)
        return jb.solve(jb.SaddlePoint(jb.NegativeEntropy(0.1), h, identity))

    centre = jnp.array([0.3, 0.2, 0.1], jnp.float32)
    slope = jax.grad(lambda centre: solve(centre).value)(centre)
    x, slope = np.asarray(centre - slope), np.asarray(slope)
    assert x.sum() == pytest.approx(1, abs=1e-2) and np.ptp(0.1 * np.log(x) - slope) < 1e-2


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_fair_min_max_problem_is_solved_in_any_units(unit):
    payoff = unit * jnp.array([[0.0, 1, -2], [-1, 0, 3], [2, -3, 0]])
    like = jnp.zeros(3), jnp.zeros(3)
    solution = jb.solve(
        jb.MinMax(lambda x, y: x @ payoff @ y, jb.Simplex(), jb.Simplex(), like=like)
    )
    assert solution.converged
    np.testing.assert_allclose(solution.params.x, np.array([3, 2, 1]) / 6, atol=1e-6)


@slow
def test_a_huge_right_side_does_not_move_a_tiny_multiplier():
    """The solution is x = (1, 2), with the multipliers y = (−1, −1e-18)."""
    A, b, cost = np.diag([1, 1e18]), np.array([1, 2e18]), np.ones(2)
    problem = jb.SaddlePoint(jb.Tilted(jb.Box(0, np.inf), cost), jb.Box(b, b), A)
    certificate = jb.certify(problem, (np.array([1.0, 2]), np.array([-1, -1e-18])))
    assert certificate.value == 3 and certificate.gap < 1e-12


@slow
@pytest.mark.parametrize(("dtype", "offset"), [(np.float32, 101_325), (np.float64, 1.7e9)])
def test_an_offset_does_not_make_the_value_count_as_zero(dtype, offset):
    y = (offset + np.random.default_rng(0).normal(size=500).cumsum()).astype(dtype)
    differences = jb.FunctionOperator(jnp.diff, y)
    problem = jb.SaddlePoint(jb.Shifted(jb.SquaredNorm(), y), jb.L1(5.0), differences)
    solution = jax.jit(jb.solve)(problem)
    assert solution.scale <= 10.01 * solution.value and solution.gap <= 0.02 * solution.value


@pytest.mark.exhaustive
def test_the_units_of_rows_and_columns_hardly_change_the_steps_of_pdhg():
    rng = np.random.default_rng(0)
    A, x = rng.normal(size=(6, 12)), np.append(rng.uniform(0.5, 1, 6), np.zeros(6))
    c = rng.normal(size=6) @ A + (x == 0) * rng.uniform(0.5, 1, 12)

    def solve(rows, columns):
        g, b = jb.Tilted(jb.Box(0, np.inf), c * columns), rows * (A @ x)
        return jb.solve(jb.SaddlePoint(g, jb.Box(b, b), rows[:, None] * A * columns), jb.PDHG())

    plain = solve(np.ones(6), np.ones(12))
    one_row, all_apart = (
        (np.append(1000, np.ones(5)), np.ones(12)),
        np.split(10 ** rng.uniform(-4, 4, 18), [6]),
    )
    for solution in solve(*one_row), solve(*all_apart):
        assert abs(solution.value - c @ x) <= solution.gap
        assert solution.num_steps <= 4 * plain.num_steps
