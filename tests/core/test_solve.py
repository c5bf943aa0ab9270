"""The options of `solve`, and driving a solver by hand."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxopt_bregman as jb
from tests.conic import assert_brackets
from tests.problems.glm.reference import conic_optimum, sample

DATA = sample("logistic")


def problem(l1=0.02):
    return jb.GLM(**DATA, l1=l1)


def test_history_holds_every_certificate_and_then_padding():
    solution = jb.solve(problem(), jb.PDHG(), history=True, max_steps=3200)
    history, reached = solution.history, int(solution.num_steps) // 32 + 1
    np.testing.assert_array_equal(history.steps[:reached], 32 * np.arange(reached))
    assert (history.steps[reached:] == -1).all() and np.isnan(history.gap[reached:]).all()
    assert np.nanmin(history.gap) == solution.gap
    optimum = conic_optimum(**DATA, l1=0.02)
    assert (history.value[:reached] - history.gap[:reached] <= optimum + 1e-8).all()
    assert jb.solve(problem()).history is None


def test_the_progress_bar_shows_steps_and_gap(capsys):
    solution = jb.solve(problem(), jb.PDHG(), progress=True)
    jax.effects_barrier()
    last = capsys.readouterr().err.strip().split("\r")[-1]
    assert f"{solution.num_steps} steps" in last and f"gap={solution.gap:.2e}" in last


@pytest.mark.exhaustive
def test_a_batch_shares_one_progress_bar(capsys):
    batch = jax.vmap(lambda l1: jb.solve(problem(l1), jb.PDHG(), progress=True))
    solutions = batch(jnp.array([0.1, 0.001, -1.0]))
    jax.effects_barrier()
    text = capsys.readouterr().err
    assert text.count("\n") == 1 and f"{solutions.num_steps.max()} steps" in text


@pytest.mark.parametrize(("solver", "steps"), [(jb.WorkingSet(), 3), (jb.PDHG(), 500)])
@pytest.mark.exhaustive
def test_users_can_drive_init_and_step(solver, steps):
    glm = problem()
    state, step = solver.init(glm), jax.jit(solver.step)
    for _ in range(steps):
        state = step(glm, state)
    certificate = jb.certify(glm, solver.params(glm, state))
    assert certificate.gap < 1e-6
    assert_brackets(certificate, conic_optimum(**DATA, l1=0.02))


def test_an_unfinished_run_returns_its_best_point_and_can_be_continued():
    with pytest.warns(jb.ConvergenceWarning, match="OUT_OF_STEPS after 45 steps") as caught:
        short = jb.solve(problem(), jb.PDHG(), max_steps=45, tol=1e-12)
    assert caught[0].filename == __file__
    rest, whole = (jb.solve(problem(), jb.PDHG(), init=init) for init in (short.params, None))
    assert rest.num_steps < whole.num_steps


def test_the_repr_is_one_short_line():
    text = repr(jb.solve(problem()))
    assert text.startswith("Solution(converged, value=0.") and len(text) < 100


def test_a_small_problem_that_is_a_constant_of_the_callers_jit():
    glm = problem()
    np.testing.assert_allclose(jax.jit(lambda: jb.solve(glm).value)(), jb.solve(glm).value)


def test_plain_grad_still_raises_on_bad_input():
    with pytest.raises(ValueError, match="l1 must be"):
        jax.grad(lambda l1: jb.solve(problem(l1)).value)(-1.0)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"tol": -1.0}, ValueError, "tol must be"),
        ({"max_steps": 2.5}, ValueError, "max_steps must be"),
        ({"max_steps": -1}, ValueError, "max_steps must be"),
        ({"init": (np.zeros(3), 0)}, ValueError, "coef must have shape"),
        ({"init": (np.full(6, np.nan), 0)}, ValueError, r"init.coef\[0\] is NaN"),
        ({"solver": jb.PDHG}, TypeError, "solver instance"),
    ],
)
def test_bad_options_are_named(options, error, message):
    with pytest.raises(error, match=message):
        jb.solve(problem(), **options)


def test_a_solver_that_does_not_fit_names_those_that_do():
    class ForIntegers(jb.WorkingSet):
        requires = int

    with pytest.raises(ValueError, match=r"ForIntegers does not fit GLM.*PDHG, WorkingSet"):
        jb.solve(problem(), ForIntegers())
