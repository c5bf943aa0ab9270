"""Scaling tables, and entropic transport."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

import jaxopt_bregman as jb
from tests.conic import assert_brackets
from tests.problems.projection.reference import margins_of, table_minimum

ROWS, COLUMNS = np.array([3.0, 5, 2]), np.array([1.0, 2, 3, 4])
TABLE = np.random.default_rng(0).uniform(0.5, 2, (3, 4))


def scaled(table=TABLE, rows=ROWS, columns=COLUMNS, **options):
    return jb.solve(jb.MatrixScaling(table, {0: rows, 1: columns}), **options)


def test_a_table_of_ones_becomes_the_independent_one():
    solution = scaled(np.ones((3, 4), int), tol=1e-12)
    np.testing.assert_allclose(solution.params.table, np.outer(ROWS, COLUMNS) / 10, rtol=1e-11)


def test_the_multipliers_rebuild_the_table():
    table, multipliers = scaled().params
    np.testing.assert_allclose(
        table, TABLE * np.exp(np.add.outer(*multipliers.values())), rtol=1e-12
    )


@pytest.mark.parametrize(
    "keys", [[2], [(3, 1), 0], [(0, 1), (2, 3)], [(0, 1, 2), (3, 1), (2, 3)], [(), 1]], ids=str
)
@pytest.mark.exhaustive
def test_any_margins_of_a_four_way_table_match_a_conic_solver(keys):
    table, population = np.random.default_rng(1).uniform(0.1, 1, (2, 2, 3, 2, 3))
    margins = margins_of(population, keys)
    solution = jb.solve(jb.MatrixScaling(table, margins), tol=1e-10)
    assert_brackets(solution, table_minimum(table, margins))
    for key, totals in margins_of(np.asarray(solution.params.table), keys).items():
        np.testing.assert_allclose(totals, margins[key], rtol=1e-10)


@pytest.mark.exhaustive
def test_without_memory_a_step_is_the_classical_sweep():
    problem = jb.MatrixScaling(TABLE, {0: ROWS, -1: COLUMNS})
    with pytest.warns(jb.ConvergenceWarning):
        solution = jb.solve(problem, jb.ProportionalFitting(memory=0, sweeps=1), max_steps=2, tol=0)
    table = TABLE
    for _ in range(2):
        table = table * (ROWS / table.sum(axis=1))[:, None]
        table = table * COLUMNS / table.sum(axis=0)
    np.testing.assert_allclose(solution.params.table, table, rtol=1e-13)


@pytest.mark.exhaustive
def test_zero_margins_and_zero_cells_give_exact_zeros_and_true_gradients():
    table, rows = TABLE * (np.arange(12).reshape(3, 4) != 1), np.array([6.0, 0, 4])
    mix = np.random.default_rng(0).normal(size=(3, 4))

    def loss(table):
        solution = scaled(table, rows, tol=1e-13)
        return solution.value + jnp.vdot(mix, solution.params.table), solution

    run = jax.jit(jax.value_and_grad(loss, has_aux=True))
    (here, solution), gradient = run(table)
    assert solution.converged
    np.testing.assert_array_equal(solution.params.table == 0, (table == 0) | (rows == 0)[:, None])
    slopes = [(run(table + h.reshape(3, 4))[0][0] - here) / 1e-6 for h in 1e-6 * np.eye(12)]
    np.testing.assert_allclose(gradient.ravel(), slopes, atol=2e-5)


def test_margins_that_force_more_zeros_converge():
    table = np.triu(np.ones((3, 4)))
    solution = scaled(table, np.array([1.0, 2, 7]))
    np.testing.assert_allclose(
        solution.params.table, [[1, 0, 0, 0], [0, 2, 0, 0], [0, 0, 3, 4]], atol=1e-5
    )


@pytest.mark.parametrize(
    ("dtype", "regularisation"), [(np.float64, 1e-3), (np.float64, 1e-5), (np.float32, 1e-3)]
)
@pytest.mark.exhaustive
def test_a_log_kernel_approaches_the_cheapest_assignment(dtype, regularisation):
    sources, sinks = np.random.default_rng(0).uniform(size=(2, 40, 2))
    cost = np.square(sources[:, None] - sinks - 1).sum(axis=-1)
    cost, mass = cost / cost.max(), np.full(40, 1 / 40)
    logs = (-cost / regularisation).astype(dtype)
    assert (np.exp(logs) == 0).any()
    plan = np.asarray(jb.solve(jb.MatrixScaling(logs, {0: mass, 1: mass}, log=True)).params.table)
    for axis in (0, 1):
        np.testing.assert_allclose(plan.sum(axis), mass, rtol=1e-4 if dtype == np.float32 else 1e-6)
    excess = np.vdot(plan, cost) - cost[linear_sum_assignment(cost)].mean()
    assert -1e-6 <= excess <= regularisation * np.log(40)


def test_anybodys_table_is_certified():
    problem = jb.MatrixScaling(TABLE, {0: ROWS, 1: COLUMNS})
    optimum = table_minimum(TABLE, problem.margins)
    assert jb.certify(problem, scaled(tol=1e-13).params.table).gap < 1e-10
    for table in (TABLE, np.outer(ROWS, COLUMNS) / 10):
        certificate = jb.certify(problem, table)
        assert 0.01 < certificate.gap < 10
        assert_brackets(certificate, optimum)


@pytest.mark.filterwarnings("ignore::jaxopt_bregman.ConvergenceWarning")
@pytest.mark.exhaustive
def test_the_gap_that_needs_no_linear_solve_is_true_on_a_large_table():
    table = np.random.default_rng(0).lognormal(0, 3, (150, 150))
    rows, columns = np.random.default_rng(1).lognormal(size=(2, 150))
    best = table * np.outer(rows, columns)
    optimum = np.sum(best * np.log(best / table) - best + table)
    problem = jb.MatrixScaling(table, margins_of(best, [0, 1]))
    for steps in (0, 1, 5, 40, 1000):
        solution = jb.solve(problem, jb.ProportionalFitting(0, 1), max_steps=steps)
        assert abs(solution.value - optimum) <= solution.gap < np.inf
    assert solution.converged


@pytest.mark.exhaustive
def test_memory_is_a_few_tables():
    table, totals = (jax.ShapeDtypeStruct(shape, np.float64) for shape in [(100,) * 3, (100,)])
    lowered = jax.jit(lambda t, m: jb.solve(jb.MatrixScaling(t, {0: m, 1: m, 2: m}))).lower(
        table, totals
    )
    program = lowered.compile(compiler_options={"xla_disable_hlo_passes": ""})
    assert program.memory_analysis().temp_size_in_bytes < 16 * 8 * table.size


def test_totals_that_differ_are_both_named():
    with pytest.raises(
        jb.InfeasibleError, match=r"margins\[0\] sums to 10 and margins\[1\] to 11\."
    ):
        scaled(columns=COLUMNS * 1.1)
    with pytest.raises(jb.InfeasibleError, match=r"sums to 10 and margins\[1\] to 10.00000001\."):
        scaled(columns=COLUMNS * (1 + 1e-9))


@pytest.mark.exhaustive
def test_overlapping_margins_that_disagree_are_named():
    margins = {(0, 1): np.array([[1.0, 2], [3, 4]]), (2, 1): np.array([[2.0, 2], [3, 3]])}
    with pytest.raises(jb.InfeasibleError, match=r"where axis 1 is 0.*sums to 4 and .* to 5\."):
        jb.solve(jb.MatrixScaling(np.ones((2, 2, 2)), margins))


def test_a_total_without_cells_is_named():
    with pytest.raises(jb.InfeasibleError, match=r"cells are zero.*: margins\[1\]\[2\] = 3\."):
        scaled(TABLE * [1, 1, 0, 1])


@given(st.integers(0, 2**31))
def test_a_pattern_of_zeros_is_infeasible_just_when_halls_condition_fails(seed):
    rng = np.random.default_rng(seed)
    table, columns = TABLE * (rng.uniform(size=(3, 4)) < 0.6), 10 * rng.dirichlet(np.ones(4))
    subsets = np.array(list(np.ndindex(2, 2, 2)), bool)
    if all(ROWS[s].sum() <= columns[table[s].any(axis=0)].sum() + 1e-9 for s in subsets):
        assert_brackets(scaled(table, columns=columns), table_minimum(table, {0: ROWS, 1: columns}))
        return
    with pytest.raises(jb.InfeasibleError, match=r"margins\[[01]\]\[\d\] = ") as error:
        scaled(table, columns=columns)
    u, v = error.value.direction.values()
    assert np.add.outer(u, v)[table > 0].max() <= 1e-12 < ROWS @ u + columns @ v


@pytest.mark.parametrize(
    ("table", "margins", "message"),
    [
        (TABLE, [ROWS, COLUMNS], "margins must map axes to totals"),
        (TABLE, {2: ROWS}, "key 2, which is not an axis"),
        (TABLE, {"rows": ROWS}, "key 'rows', which is not an axis"),
        (TABLE, {(0, 0): ROWS}, "distinct axes"),
        (TABLE, {1: COLUMNS, -1: COLUMNS}, "same axes twice"),
        (TABLE, {0: COLUMNS}, r"margins\[0\] must have shape \(3,\)"),
        (-TABLE, {0: ROWS, 1: COLUMNS}, "table must be finite and non-negative"),
        (TABLE, {0: -ROWS, 1: COLUMNS}, r"margins\[0\]\[0\] is -3"),
    ],
)
def test_bad_input_is_named(table, margins, message):
    with pytest.raises(ValueError, match=message):
        jb.solve(jb.MatrixScaling(table, margins))


def test_labelled_margins_are_matched_to_a_data_frame_by_label():
    table = pd.DataFrame(np.ones((2, 2), np.float32), ["a", "b"], ["x", "y"])
    margins = {0: pd.Series({"b": 3, "a": 1}), 1: pd.Series([2, 2])}
    problem = jb.MatrixScaling(table, margins)
    assert problem.dtype == np.float32 and problem.margins[0].tolist() == [1, 3]
    with pytest.raises(ValueError, match=r"margins\[0\] has the labels"):
        jb.MatrixScaling(table, {0: pd.Series({"b": 3, "c": 1})})


@pytest.mark.parametrize(("dtype", "epsilon"), [(np.float64, 1e-5), (np.float32, 1e-4)])
def test_a_small_regularisation_gives_the_assignment(dtype, epsilon):
    x, y = np.random.default_rng(0).normal(size=(2, 100, 2))
    cost, ones = np.square(x[:, None] - y - 1).sum(axis=-1).astype(dtype), np.ones(100, dtype)
    best = cost[linear_sum_assignment(cost)].mean()
    problem = jb.MatrixScaling(-cost / dtype(epsilon), {0: ones, 1: ones}, log=True)
    for solution in (jb.solve(problem), jb.layers.DoublyStochastic(epsilon).solve(-cost)):
        assert solution.converged and solution.num_steps < 28
        spent = np.sum(solution.params.table * cost) / 100
        assert spent == pytest.approx(best, abs=epsilon * np.log(100))
