"""The sweep operator against NumPy's solves, and its minimiser against a conic solver."""

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxopt_bregman.core.devices import compiling_for
from jaxopt_bregman.problems.glm.bounded_elastic_net import BoundedElasticNet
from jaxopt_bregman.solvers.working_set.tableau import Tableau, minimise
from tests.conic import solve_conic

SIZE = 50  # More changes than a tableau holds apart from its base.


@pytest.fixture(autouse=True, params=["cpu", "gpu"])
def platform(request):
    with compiling_for(request.param):
        yield


def test_any_sequence_of_sweeps_and_corrections_solves_with_the_right_block():
    rng = np.random.default_rng(0)
    units = 10 ** rng.uniform(-4, 4, SIZE)
    rows, ridge = rng.normal(size=(80, SIZE)) * units, 0.1 * units**2
    tableau, hessian = Tableau.of(jnp.asarray(rows.T @ rows), ridge, 0.0), rows.T @ rows
    hessian += np.diag(ridge)

    @jax.jit
    def changed(tableau, entries, vectors):
        return tableau.swept_on(entries, 0.0).corrected(jnp.array([2.0, -1.0]), vectors, 2)

    for share in (0.9, 0.2, 0.7, 1.0, 0.5):
        entries, rhs = rng.random(SIZE) < share, rng.normal(size=SIZE) * units
        gained, lost = rng.normal(size=SIZE) * units, rows[int(10 * share)]
        tableau = changed(tableau, entries, np.stack([gained, lost]))
        hessian += 2 * np.outer(gained, gained) - np.outer(lost, lost)
        step = np.zeros(SIZE)
        step[entries] = np.linalg.solve(hessian[np.ix_(entries, entries)], rhs[entries])
        expected = np.where(entries, step, hessian @ step)
        np.testing.assert_allclose(tableau.solve(rhs), expected, rtol=1e-7)


@pytest.mark.parametrize("samples", [20, 200], ids=["singular", "regular"])
@pytest.mark.parametrize("seed", range(3))
def test_the_minimiser_is_that_of_the_bounded_lasso(samples, seed):
    rng = np.random.default_rng(seed)
    rows, y = rng.normal(size=(samples, SIZE)), 3 * rng.normal(size=samples)
    weights = rng.choice([0.0, 1.0, 1.0, 2.0, 2.0, 3.0], SIZE)
    lower, upper = rng.choice([-np.inf, -0.1, 0], SIZE), rng.choice([np.inf, 0.2], SIZE)
    start = np.clip(rng.normal(size=SIZE) * (rng.random(SIZE) < 0.3), lower, upper)
    penalty = BoundedElasticNet(0.5, 0.0, weights, None, lower, upper)
    tableau = Tableau.of(jnp.asarray(rows.T @ rows), np.zeros(SIZE), 1e-10)
    slope = (rows @ start - y) @ rows
    _, x, after = jax.jit(minimise)(tableau, start, slope, penalty, 1e-10, True)

    u = cp.Variable(SIZE)
    objective = cp.sum_squares(rows @ u - y) / 2 + 0.5 * weights @ cp.abs(u)
    rules = [u >= np.maximum(lower, -1e3), u <= np.minimum(upper, 1e3)]
    optimum, x = solve_conic(cp.Minimize(objective), rules), np.asarray(x)
    assert ((lower <= x) & (x <= upper)).all()
    value = np.sum((rows @ x - y) ** 2) / 2 + 0.5 * weights @ np.abs(x)
    np.testing.assert_allclose(value, optimum, rtol=1e-5)
    np.testing.assert_allclose(after, (rows @ x - y) @ rows, atol=1e-3)
