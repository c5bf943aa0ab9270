"""`path` against separate solves."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxopt_bregman as jb
from tests.problems.glm.reference import conic_optimum, sample

DATA = sample("logistic")
GRID = np.geomspace(0.1, 0.01, 5)


@pytest.mark.parametrize(
    ("over", "solver"),
    [
        ({"l1": GRID, "l2": 2 * GRID}, None),
        ({"radius": 20 * GRID}, None),
        ({"l1": GRID}, jb.PDHG()),
    ],
)
def test_each_point_is_optimal(over, solver):
    fits = jb.path(jb.GLM(**DATA), solver, over=over)
    optima = [conic_optimum(**DATA, **{k: v[i] for k, v in over.items()}) for i in range(5)]
    assert fits.params.coef.shape == (5, 6) and "5 converged" in repr(fits)
    assert (np.abs(fits.value - np.array(optima)) <= fits.gap + 2e-8).all()


def test_points_start_from_the_one_before():
    fits = jb.path(jb.GLM(**DATA), jb.PDHG(), over={"l1": np.full(5, 0.02)})
    assert fits.num_steps[0] > 0 and not fits.num_steps[1:].any()


def test_the_gradient_of_each_value_is_the_l1_norm():
    def values(grid):
        fits = jb.path(jb.GLM(**DATA), over={"l1": grid})
        return fits.value.sum(), fits.params.coef

    gradient, coef = jax.grad(values, has_aux=True)(GRID)
    np.testing.assert_allclose(gradient, np.abs(coef).sum(axis=1))


@pytest.mark.exhaustive
def test_a_bad_point_is_named_and_under_jit_spoils_no_other():
    def run(grid):
        return jb.path(jb.GLM(**DATA), over={"l1": grid})

    grid = jnp.array([jnp.nan, 0.1, -1, 0.02, 0.01])
    with pytest.raises(ValueError, match=r"2 of 5 points.*index 0: l1 must be"):
        run(grid)
    np.testing.assert_array_equal(jax.jit(run)(grid).converged, [False, True, False, True, True])


def test_a_path_has_one_progress_bar_and_a_history_per_point(capsys):
    fits = jb.path(jb.GLM(**DATA), over={"l1": GRID}, progress=True, history=True, max_steps=9)
    jax.effects_barrier()
    assert capsys.readouterr().err.count("\n") == 1 and fits.history.gap.shape == (5, 10)


@pytest.mark.parametrize(
    "over", [{"alpha": GRID}, {}, GRID, {"l1": 0.1}, {"l1": []}, {"l1": GRID, "l2": GRID[:2]}]
)
def test_a_bad_grid_is_refused(over):
    with pytest.raises(ValueError, match="over"):
        jb.path(jb.GLM(**DATA), over=over)


@pytest.mark.exhaustive
def test_the_slowest_points_of_a_large_batch_finish_as_they_would_alone(monkeypatch):
    monkeypatch.setattr(jb.core.walks.batches, "SMALL", 0)
    payoff = np.random.default_rng(0).uniform(-1, 1, (7, 9))
    grid = np.random.default_rng(1).permutation(np.geomspace(100, 0.01, 16))
    batch = jb.path(jb.MatrixGame(payoff), over={"temperature": grid}, batched=True)
    alone = [jb.solve(jb.MatrixGame(payoff, temperature=t)) for t in grid]
    steps = [int(solution.num_steps) for solution in alone]
    assert sorted(steps)[-1] > sorted(steps)[-5] and batch.converged.all()
    assert batch.num_steps.tolist() == steps
    np.testing.assert_allclose(batch.params.row, [s.params.row for s in alone], atol=1e-10)


@pytest.mark.exhaustive
def test_a_path_through_the_values_that_a_lean_form_reads_is_right_at_each():
    """With weights of zero the conjugate is finite at one point only, and needs another stage."""
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(12, 3)), rng.normal(size=12)
    problem = jb.SaddlePoint(jb.L1(100.0), jb.Shifted(jb.SquaredNorm(), b), A)
    fits = jb.path(problem, jb.PDHG(), over={"g.weights": np.array([100.0, 0.0])})
    optima = np.array([b @ b, np.linalg.lstsq(A, b)[1][0]]) / 2
    assert np.all(np.abs(fits.value - optima) <= fits.gap + 1e-14) and fits.converged.all()
