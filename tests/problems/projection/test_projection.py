"""Answers of BregmanProjection, against conic solvers and closed forms."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import jaxopt_bregman as jb
from tests.conic import assert_brackets
from tests.problems.projection import reference

DIVERGENCES = {
    "itakura-saito": (jb.ItakuraSaito, reference.itakura_saito),
    "alpha": (lambda **kw: jb.Alpha(0.5, **kw), reference.alpha(0.5)),
    "negative-alpha": (lambda **kw: jb.Alpha(-1, **kw), reference.alpha(-1.0)),
    "euclidean": (jb.SquaredEuclidean, reference.euclidean),
    "logit": (lambda **kw: jb.BoundedLogit(0.4, 1.8, **kw), reference.logit(0.4, 1.8)),
    "generator": (
        lambda **kw: jb.BregmanDivergence(lambda x: -jnp.log(x), domain=(0, np.inf), **kw),
        reference.itakura_saito,
    ),
}


@pytest.mark.parametrize("name", DIVERGENCES)
@pytest.mark.exhaustive
def test_each_weighted_divergence_matches_a_conic_solver_and_finite_differences(name):
    make, terms = DIVERGENCES[name]
    data = reference.intervals()

    def outputs(data):
        data = dict(data)
        divergence = make(weights=data.pop("weights"))
        solution = jb.solve(jb.BregmanProjection(**data, divergence=divergence), tol=1e-12)
        return jnp.append(solution.value, solution.params.x), solution

    rng = np.random.default_rng(0)
    change = {key: x * rng.uniform(-1, 1, x.shape) for key, x in data.items()}
    forward = jax.jit(lambda data: jax.jvp(outputs, (data,), (change,), has_aux=True))
    _, slope, solution = forward(data)
    assert solution.converged
    assert_brackets(solution, reference.minimum(terms, **data))
    ahead, behind = (
        forward({k: x + h * change[k] for k, x in data.items()})[0] for h in (1e-6, -1e-6)
    )
    np.testing.assert_allclose(slope, (ahead - behind) / 2e-6, atol=1e-5)


def test_the_euclidean_projection_is_that_of_least_squares():
    data = reference.equalities()
    data["reference"] -= 1
    r, A, b = data.values()
    solution = jb.solve(jb.BregmanProjection(r, A, b, divergence=jb.Euclidean()), tol=1e-12)
    np.testing.assert_allclose(solution.params.x, r + np.linalg.pinv(A) @ (b - A @ r), atol=1e-11)
    origin = jb.solve(jb.BregmanProjection(r, A, 0 * b, divergence=jb.Euclidean()), tol=1e-12)
    np.testing.assert_allclose(A @ origin.params.x, 0, atol=1e-11)


def test_a_generator_that_is_finite_at_its_edge_gives_exact_zeros():
    half_square = jb.BregmanDivergence(lambda x: x**2 / 2, domain=(0, None))
    solution = jb.solve(
        jb.BregmanProjection([0.9, 0.1, 0.5], np.ones(3), 0.8, divergence=half_square)
    )
    np.testing.assert_allclose(solution.params.x, [0.6, 0, 0.2], atol=1e-6)
    assert solution.params.x[1] == 0


@pytest.mark.parametrize("total", [1e-30, 1.0, 1e30])
def test_one_row_of_ones_rescales_whatever_the_magnitudes(total):
    r = np.array([1.0, 0, 3, 4])
    solution = jb.solve(
        jb.BregmanProjection(r, np.ones(4), total, divergence=jb.Entropy()), tol=1e-12
    )
    np.testing.assert_allclose(solution.params.x, r / 8 * total, rtol=1e-11)


@pytest.mark.exhaustive
def test_bregmans_correction_finds_the_rows_that_are_loose():
    data = reference.intervals()
    weights = data.pop("weights")
    # The first row holds at the optimum, but not at the start, where a plain projection would stay.
    data["A"] = np.vstack([data["A"][0], data["A"]])
    data["lower"] = np.append(data["lower"][0] - 0.1, data["lower"])
    data["upper"] = np.append(np.inf, data["upper"])
    problem = jb.BregmanProjection(**data, divergence=jb.KL(weights=weights))
    solution = jb.solve(problem, jb.RowAction(), tol=1e-9)
    assert_brackets(solution, reference.minimum(reference.kl, **data, weights=weights))
    assert np.sign(solution.params.multipliers).tolist() == [0, 1, -1, 0]


def _redundant():
    r, A, b = reference.equalities().values()
    mixing = np.vstack([np.eye(3), [[1, -2, 0], [1, 0, 0], [0, 0, 0]]])
    return r, A, b, mixing


@pytest.mark.parametrize("solver", [None, jb.RowAction(), jb.RowAction(orthogonalize=True)])
@pytest.mark.exhaustive
def test_redundant_rows_change_nothing(solver):
    r, A, b, mixing = _redundant()
    solution = jb.solve(jb.BregmanProjection(r, mixing @ A, mixing @ b), solver, tol=1e-10)
    assert_brackets(solution, reference.minimum(reference.kl, r, A, b))


@pytest.mark.exhaustive
def test_redundant_rows_change_no_derivative():
    r, A, b, mixing = _redundant()
    x = np.asarray(jb.solve(jb.BregmanProjection(r, A, b), tol=1e-12).params.x)
    jacobian = jax.jit(
        jax.jacrev(
            lambda b: jb.solve(jb.BregmanProjection(r, mixing @ A, mixing @ b), tol=1e-12).params.x
        )
    )(b)
    np.testing.assert_allclose(jacobian, (x * A).T @ np.linalg.inv(x * A @ A.T), atol=1e-9)


@pytest.mark.parametrize("divergence", [jb.KL(), jb.Alpha(0.5)])
@pytest.mark.exhaustive
def test_a_zero_total_gives_exact_zeros_and_finite_gradients(divergence):
    A, b = np.array([[1.0, 2, 0, 0], [1, 1, 1, 1]]), np.array([0.0, 6])

    def value(r):
        solution = jb.solve(jb.BregmanProjection(r, A, b, divergence=divergence), tol=1e-12)
        return solution.value + solution.params.x[2], solution

    run, r = jax.jit(jax.value_and_grad(value, has_aux=True)), np.array([1.0, 2, 2, 2])
    (_, solution), gradient = run(r)
    np.testing.assert_allclose(solution.params.x, [0, 0, 3, 3], rtol=1e-10)
    slopes = [(run(r + h)[0][0] - run(r - h)[0][0]) / 2e-6 for h in 1e-6 * np.eye(4)]
    np.testing.assert_allclose(gradient, slopes, atol=1e-5)


@pytest.mark.exhaustive
def test_a_target_on_the_edge_of_the_hull_converges():
    A = np.array([[1.0, 1, 1, 1], [2, 2, 3, 5]])
    solution = jb.solve(jb.BregmanProjection([1.0, 3, 1, 1], A, [4, 8]))
    np.testing.assert_allclose(solution.params.x, [1, 3, 0, 0], atol=1e-5)
    assert_brackets(solution, 2)


def test_anybodys_point_is_certified_without_its_multipliers():
    data = reference.equalities()
    problem, optimum = jb.BregmanProjection(**data), reference.minimum(reference.kl, **data)
    x = np.asarray(jb.solve(problem, tol=1e-12).params.x)
    assert jb.certify(problem, x).gap < 1e-10
    for wrong in (x * 1.05, data["reference"], x + 0.1 * np.linalg.svd(data["A"])[2][-1]):
        certificate = jb.certify(problem, wrong)
        assert 1e-3 < certificate.gap < 10
        assert_brackets(certificate, optimum)
    assert jb.certify(problem, np.append(-1, x[1:])).infeasibility > 0.5


def test_a_path_moves_the_targets():
    data = reference.equalities()
    grid = data["b"] * np.array([[1.0], [1.1], [0.7]])
    fits = jb.path(jb.BregmanProjection(**data), over={"b": grid}, tol=1e-9)
    expected = [reference.minimum(reference.kl, **data | {"b": b}) for b in grid]
    np.testing.assert_allclose(fits.value, expected, atol=1e-7)


@pytest.mark.parametrize(("rows", "columns"), [(40, 20_000), (1100, 1500)])
@pytest.mark.exhaustive
def test_large_problems_find_the_point_that_was_planted(rows, columns):
    """The first reuses its Hessian, and the second never forms one."""
    rng = np.random.default_rng(0)
    A = rng.normal(size=(rows, columns))
    x = np.exp(rng.normal(size=rows) @ A / np.sqrt(rows))
    solution = jb.solve(jb.BregmanProjection(1.0, A, A @ x), tol=1e-10)
    np.testing.assert_allclose(solution.params.x, x, rtol=1e-5)
    assert_brackets(solution, np.sum(x * np.log(x) - x + 1))


@given(
    seed=st.integers(0, 2**31),
    unit=st.sampled_from([1e-8, 1.0, 1e8]),
    slip=st.sampled_from([0, 0.5]),
)
@pytest.mark.exhaustive
def test_the_verdict_agrees_with_a_linear_programme_and_every_gap_is_true(seed, unit, slip):
    rng = np.random.default_rng(seed)
    A, r = rng.normal(size=(9, 12)), rng.lognormal(size=12)
    A[0], x = 1, r * rng.lognormal(size=12)
    A[-1] = A[0] - A[1]
    b = A @ x + slip * np.abs(A) @ x * rng.normal(size=9) * (rng.uniform(size=9) < 0.3)
    lower, upper = b - rng.choice([0, 1, np.inf], 9), b + rng.choice([0, 1], 9)
    low, high = x * rng.choice([0, 0.9], 12), x * rng.choice([1.1, np.inf], 12)
    problem = jb.BregmanProjection(
        r * unit, A, lower=lower * unit, upper=upper * unit, bounds=(low * unit, high * unit)
    )
    finite = np.isfinite(lower)
    sides = np.vstack([A, -A[finite]]), np.append(upper, -lower[finite])
    if linprog(np.zeros(12), *sides, bounds=list(zip(low, high, strict=True))).status == 2:
        with pytest.raises(jb.InfeasibleError) as error:
            jb.solve(problem)
        reference.assert_separates(error.value.direction, A, lower, upper, low, high)
        return
    optimum = unit * reference.minimum(
        reference.kl, r, A, None, lower, upper, (low, np.minimum(high, 1e3))
    )
    assert jb.solve(problem).converged
    for max_steps in (0, 1, 2, 3, 100):
        with warnings.catch_warnings(action="ignore", category=jb.ConvergenceWarning):
            solution = jb.solve(problem, max_steps=max_steps)
        assert abs(solution.value - optimum) <= solution.gap + 1e-7 * max(unit, optimum)


def test_a_generator_keeps_its_digits_beside_a_huge_reference():
    divergence = jb.BregmanDivergence(lambda x: x * jnp.log(x), domain=(0, None))
    problem = jb.BregmanProjection(1e11, np.ones(4), 4e11 + 4e5, divergence=divergence)
    assert jb.solve(problem).value == pytest.approx(0.2 * (1 - 1e-6 / 3), abs=1e-6)


def test_a_miss_within_the_rounding_of_a_long_sum_is_not_taken_for_the_optimum():
    A = np.float32([np.ones(90_000), np.tile([2019, 2020, 2021], 30_000)])
    problem = jb.BregmanProjection(np.float32(1), A, [9e4, 2020.02 * 9e4])
    assert jb.certify(problem, (np.ones(90_000), np.zeros(2))).gap > 0.1
