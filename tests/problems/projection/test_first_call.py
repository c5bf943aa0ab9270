"""Padding and lean forms leave no trace in a plain call. Under jit there is neither."""

import jax
import numpy as np
import pytest

import jaxopt_bregman as jb
from jaxopt_bregman.core.driver import DEFERRED
from jaxopt_bregman.core.lean import lean_request
from jaxopt_bregman.core.request import make_request
from jaxopt_bregman.core.running import run
from tests.compilations import compilations
from tests.conic import assert_brackets
from tests.problems.projection import reference

under_jit = jax.jit(jb.solve)


def rarely(*values):
    return pytest.param(*values, marks=pytest.mark.exhaustive)


def assert_same(plain, whole):
    assert plain.converged and plain.num_steps == whole.num_steps
    for own, other in zip(*map(jax.tree.leaves, (plain.params, whole.params)), strict=True):
        np.testing.assert_allclose(own, other, rtol=1e-6, atol=1e-9, strict=True)
    np.testing.assert_allclose(plain.scale, whole.scale, rtol=1e-6)
    assert abs(plain.value - whole.value) <= plain.gap + whole.gap


@pytest.mark.parametrize(
    ("make", "terms"),
    [
        (jb.SquaredEuclidean, reference.euclidean),
        rarely(jb.KL, reference.kl),
        rarely(jb.ItakuraSaito, reference.itakura_saito),
        rarely(lambda **kw: jb.BoundedLogit(0.4, 1.8, **kw), reference.logit(0.4, 1.8)),
    ],
)
def test_a_padded_projection_has_the_same_steps_answer_and_scale(make, terms):
    data = reference.intervals()
    arguments = {key: x for key, x in data.items() if key != "weights"}
    divergence = make(weights=data["weights"])
    problem = jb.BregmanProjection(**arguments, divergence=divergence)
    assert_same(jb.solve(problem), under_jit(problem))
    assert_brackets(jb.solve(problem), reference.minimum(terms, **data))
    # Where the reference is the answer, the scale is its floor, which sums over the entries.
    wide = {
        key: np.sign(k) * np.full_like(data[key], 1e3) for key, k in (("lower", -1), ("upper", 1))
    }
    wide["bounds"] = -1e3, 1e3
    problem = jb.BregmanProjection(**arguments | wide, divergence=divergence)
    assert_same(jb.solve(problem), under_jit(problem))


def test_padding_does_not_hide_a_row_that_varies_only_in_its_last_digits():
    stamps = 1.7e9 + 128 * np.random.default_rng(0).integers(9, size=300)
    problem = jb.BregmanProjection(np.float32(1), np.float32([np.ones(300), stamps]), [1, 1.7e9])
    grown = problem.padding(jb.DualNewton()).problem
    assert grown.A.shape[1] > 300
    for own in (problem, grown):
        assert jax.jit(lambda p: p.stated().rows.blurred())(own).tolist() == [False, True]
    assert grown.stated().rounding == pytest.approx(problem.stated().rounding)


@pytest.mark.parametrize("keys", [[0, 1], rarely([(1, 0), (1, 2)]), rarely([(), 1])], ids=str)
def test_a_padded_table_has_the_same_answer_and_multipliers(keys):
    table, population = np.random.default_rng(1).uniform(0.1, 1, (2, 3, 5, 2))
    margins = reference.margins_of(population, keys)
    problem = jb.MatrixScaling(table, margins)
    solution = jb.solve(problem, tol=1e-10)
    assert_same(solution, under_jit(problem, tol=1e-10))
    assert_brackets(solution, reference.table_minimum(table, margins))


def test_neighbouring_sizes_compile_nothing():
    def solve_each(size):
        rng = np.random.default_rng(size)
        ages, table = rng.uniform(18, 90, size), rng.uniform(size=(size // 8, 5))
        weights = jb.calibrate({f"age {size}": ages}, means={f"age {size}": 50}).weights
        assert weights @ ages == pytest.approx(50 * size)
        assert jb.solve(jb.BregmanProjection(1.0, ages, 50.0)).params.x.shape == (size,)
        np.testing.assert_allclose(np.asarray(jb.layers.DoublyStochastic()(table)).sum(1), 1, 1e-6)

    solve_each(40)
    with compilations() as compiled:
        solve_each(51)
        solve_each(64)
    assert not compiled


@pytest.mark.exhaustive
def test_naming_a_conflict_compiles_no_solver_for_a_neighbouring_size():
    def refused(size):
        with pytest.raises(jb.InfeasibleError, match=r"No weights meet all of: .*age"):
            jb.calibrate({"age": np.linspace(18, 80, size)}, means={"age": 95})

    refused(53)
    with compilations() as compiled:
        refused(47)
    assert not any("_continue" in name for name in compiled)


def test_a_lean_form_that_meets_dependent_rows_proves_nothing():
    r, A, b = reference.equalities().values()
    lean = lean_request(apart := jb.BregmanProjection(r, A, b), make_request(apart))
    assert not lean.solver.forecast.may_be_weak and run(apart, lean).converged
    A[-1] = A[0] + 1e-6 * A[-1]
    solution = run(jb.BregmanProjection(r, A, A @ (r * np.linspace(0.9, 1.1, len(r)))), lean)
    assert solution.status == DEFERRED and solution.gap == np.inf
