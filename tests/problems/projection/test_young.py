"""Young programming, and Example 6.1 of Mályusz and Varga (2019)."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import null_space
from scipy.optimize import brentq

import jaxopt_bregman as jb

A = np.array([[2.0, 3, 5, -1], [4, 2, 6, -3]])
VARIANTS = {
    (1.0, 2, 1, 1): [0.66833620, 0.63077685, 1.36087663, 1.03338609],
    (2.0, 3, 2, 1): [0.43585052, 0.52413158, 1.49548644, 0.92152795],
}
PUBLISHED = [jb.RowAction(), jb.RowAction(side="dual"), jb.PrimalDualRowAction()]


def phi(x):
    return jnp.log(1 / x**2 + 1)


def psi(z):
    return 1 / jnp.sqrt(jnp.expm1(z))


def inaccuracy(x, z):
    def antiderivative(t):
        return t * phi(t) + 2 * jnp.arctan(t)

    return (x - psi(z)) * z - antiderivative(x) + antiderivative(psi(z))


def example(z_hat, **options):
    return jb.YoungProgram(A, np.ones(4), list(z_hat), **{"phi": phi} | options)


@pytest.mark.parametrize("solver", [None, *PUBLISHED])
@pytest.mark.exhaustive
def test_every_method_solves_both_variants_from_phi_alone(solver):
    for z_hat, expected in VARIANTS.items():
        solution = jb.solve(example(z_hat), solver, tol=5e-13)
        x, z, _ = map(np.asarray, solution.params)
        assert solution.gap <= 1e-12
        np.testing.assert_allclose(x, expected, atol=2e-6)
        np.testing.assert_allclose(z, phi(x), atol=1e-5)
        np.testing.assert_allclose(null_space(A).T @ (z - np.array(z_hat)), 0, atol=1e-13)
        assert solution.value == pytest.approx(
            float(inaccuracy(x, np.array(z_hat)).sum()), abs=1e-13
        )


@pytest.mark.parametrize("forms", [{"psi": psi}, {"psi": psi, "inaccuracy": inaccuracy}])
def test_closed_forms_give_the_same_answer(forms):
    for z_hat, expected in VARIANTS.items():
        solution = jb.solve(example(z_hat, **forms), tol=1e-13)
        np.testing.assert_allclose(solution.params.x, expected, atol=1e-8)


@pytest.mark.filterwarnings("ignore::jaxopt_bregman.ConvergenceWarning")
@pytest.mark.exhaustive
def test_the_primal_dual_pair_stays_feasible_and_its_gap_is_its_inaccuracy():
    problem = example((2.0, 3, 2, 1))
    solution = jb.solve(problem, jb.PrimalDualRowAction(), max_steps=8)
    x, z, _ = solution.params
    np.testing.assert_allclose(A @ x, A.sum(axis=1), atol=1e-13)
    assert solution.gap > 1e-6
    assert solution.gap == pytest.approx(float(inaccuracy(x, z).sum()), abs=1e-12)
    assert jb.certify(problem, (x, z)).gap == pytest.approx(float(solution.gap), abs=1e-10)


def test_a_primal_sweep_is_the_papers_projection_onto_each_row():
    z = np.array([2.0, 3, 2, 1])
    problem, solver = example(z), jb.RowAction()
    for row in A:
        low, high = max(-z[row > 0] / row[row > 0]), min(-z[row < 0] / row[row < 0])
        root = brentq(
            lambda t, a=row, z=z: a @ (psi(z + t * a) - 1), low + 1e-9, high - 1e-9, xtol=1e-14
        )
        z = z + root * row
    sweep = jax.jit(lambda: solver.params(problem, solver.step(problem, solver.init(problem))))
    np.testing.assert_allclose(sweep().z, z, atol=1e-11)


@pytest.mark.exhaustive
def test_orthogonal_rows_need_fewer_sweeps():
    problem = example((2.0, 3, 2, 1))
    solvers = jb.PrimalDualRowAction(), jb.PrimalDualRowAction(orthogonalize=True)
    plain, orthogonal = (jb.solve(problem, solver, tol=1e-12).num_steps for solver in solvers)
    assert 10 * orthogonal < plain


@pytest.mark.exhaustive
def test_a_kink_and_a_domain_of_all_numbers():
    def bent(x):
        return -jnp.where(x < 0.3, x, 4 * x - 0.9)

    z_hat = np.array([2.0, -3, 0.5, 1])
    solution = jb.solve(example(z_hat, phi=bent, domain=(None, None)), tol=1e-12)
    x, z, _ = solution.params
    np.testing.assert_allclose(z, bent(x), atol=1e-9)
    starts = np.where(z_hat > -0.3, -z_hat, (0.9 - z_hat) / 4)
    areas = [
        quad(
            lambda t, v=v: v - float(bent(t)),
            a,
            b,
            points=[0.3] if min(a, b) < 0.3 < max(a, b) else None,
        )[0]
        for v, a, b in zip(z_hat, starts, np.asarray(x), strict=True)
    ]
    assert solution.value == pytest.approx(sum(areas), abs=1e-11)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x_hat": [1, 0, 1, 1]}, r"inside the domain \(0, inf\), but x_hat\[1\] is 0"),
        ({"z_hat": [1, 1, -1, 1]}, r"above the least value of phi .*, but z_hat\[2\] is -1"),
        ({"z_hat": [1, 1]}, "z_hat must have shape"),
        ({"phi": jnp.log}, "phi is strictly decreasing"),
        ({"psi": lambda z: 1 / z}, "psi inverts phi"),
        ({"inaccuracy": lambda x, z: (x - z) ** 2}, "inaccuracy must be the integral"),
        ({"domain": (1, 0)}, "domain must be"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        jb.solve(
            jb.YoungProgram(
                **{"A": A, "x_hat": np.ones(4), "z_hat": np.ones(4), "phi": phi} | options
            )
        )


@pytest.mark.parametrize("solver", [None, jb.RowAction()])
@pytest.mark.exhaustive
def test_an_answer_whose_z_is_lost_in_rounding_stalls_with_a_true_gap(solver):
    problem = jb.YoungProgram([1.0, 1], [60, 60], [0.5, 0.5], phi=lambda x: jnp.exp(-x))
    with pytest.warns(jb.ConvergenceWarning, match="STALLED"):
        solution = jb.solve(problem, solver)
    assert abs(solution.value - (60 - np.log(2) - 1)) <= solution.gap + 1e-12 < 100
