"""Bad and infeasible input to BregmanProjection."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxopt_bregman as jb
from tests.problems.projection import reference

A = np.array([[1.0, 1, 1, 1, 1], [1, 1, 0, 0, 0], [0, 0, 1, 1, 1], [1, 2, 3, 4, 5]])
B = np.array([10.0, 4, 6, 30])
NAMES = ["all", "young", "old", "age"]


@pytest.mark.parametrize("solver", [None, jb.RowAction()])
@pytest.mark.parametrize(
    ("b", "message"),
    [
        ([10, 4, 7, 30], "contradict each other: all; young; old.$"),
        ([10, 4, 6, 60], "No x in the domain.*: (all|young; old); age.$"),
        ([10, -1, 11, 40], "No x in the domain.*: (young|all; old).$"),
        ([10, 0, 10, 25], "No x in the domain.*: (old|all; young); age.$"),
    ],
)
@pytest.mark.exhaustive
def test_the_error_names_just_the_rows_that_conflict_and_proves_it(solver, b, message):
    with pytest.raises(jb.InfeasibleError, match=message) as error:
        jb.solve(jb.BregmanProjection(1.0, A, b, names=NAMES), solver)
    reference.assert_separates(error.value.direction, A, b, b)


@pytest.mark.exhaustive
def test_under_vmap_an_infeasible_element_returns_its_direction():
    batch = np.stack([B, B * [1, 1, 1, 2]])
    solutions = jax.vmap(lambda b: jb.solve(jb.BregmanProjection(1.0, A, b)))(batch)
    assert solutions.status.tolist() == [jb.Status.CONVERGED, jb.Status.INFEASIBLE]
    assert jnp.isnan(solutions.value[1])
    reference.assert_separates(solutions.params.multipliers[1], A, batch[1], batch[1])


def test_rows_without_names_are_named_by_number_and_bound():
    with pytest.raises(jb.InfeasibleError, match=r"within its bounds.*: row 1 = 4\.$"):
        jb.solve(jb.BregmanProjection(1.0, A, B, bounds=(None, [1, 1, 9, 9, 9])))


def test_an_entry_that_can_have_no_value_is_named():
    with pytest.raises(jb.InfeasibleError, match=r"x\[2\], whose reference is 0.*no room"):
        jb.solve(jb.BregmanProjection([1, 1, 0, 1, 1], A, B, bounds=(0.5, [9, 9, 9, 9, 9])))
    with pytest.raises(jb.InfeasibleError, match=r"x\[0\].*row 1 = 0 would make it zero"):
        jb.solve(jb.BregmanProjection(1.0, A, [10, 0, 10, 40], divergence=jb.ItakuraSaito()))


def generated(f):
    return jb.BregmanDivergence(f, domain=(0, None))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"b": None}, "Give either b"),
        ({"lower": 0}, "Give either b"),
        ({"b": B[:3]}, "b must be a number or have one entry per row of A, 4"),
        ({"A": A.T}, "b must be a number or have one entry per row of A, 5"),
        ({"A": A[:0]}, "A must be a non-empty matrix"),
        ({"reference": np.ones(4)}, "reference must be .* one entry per column of A, 5"),
        ({"bounds": 3}, "bounds must be a pair"),
        ({"names": ["one"]}, "names must have one entry per row"),
        ({"divergence": jb.KL(weights=[1, 2])}, "weights must be .* per column of A"),
        ({"reference": [1, 1, -1, 1, 1]}, r"reference\[2\] is -1"),
        ({"b": [10, np.inf, 6, 30]}, r"b\[1\] is inf"),
        ({"A": np.where(A == 5, np.inf, A)}, r"A\[3, 4\] is inf"),
        ({"b": None, "lower": B, "upper": B - [0, 0, 1, 0]}, r"at most upper, but lower\[2\] is 6"),
        ({"bounds": (2, [9, 1, 9, 9, 9])}, r"at most bounds\[1\]"),
        ({"divergence": jb.KL(weights=0)}, "weights must be finite and positive"),
        ({"divergence": jb.Alpha(1)}, "alpha must be finite and below one"),
        ({"divergence": jb.Alpha(0.5), "reference": 0}, "reference must be finite and positive"),
        ({"divergence": jb.BoundedLogit(1, 2)}, "lower must be finite and below 1"),
        ({"divergence": generated(jnp.log)}, "convexity"),
        ({"divergence": generated(jnp.log), "reference": -1}, r"inside the domain \(0, inf\)"),
        ({"divergence": generated(lambda x: jnp.stack([x, x]))}, "must return one number"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        jb.solve(jb.BregmanProjection(**{"reference": 1.0, "A": A, "b": B} | arguments))


def test_what_is_not_a_divergence_is_refused():
    for divergence, message in [(jb.KL, "an instance"), (generated(np.exp), "jax.numpy")]:
        with pytest.raises(TypeError, match=message):
            jb.BregmanProjection(1.0, A, B, divergence=divergence)


@pytest.mark.parametrize(
    ("solver", "message"),
    [
        (jb.PrimalDualRowAction(), "Solvers that do: DualNewton, RowAction"),
        (jb.ProportionalFitting(), "Solvers that do: DualNewton, RowAction"),
        (jb.RowAction(side="dual"), "starts from a feasible point"),
        (jb.RowAction(orthogonalize=True), "needs equalities"),
    ],
)
def test_a_solver_that_does_not_fit_says_so(solver, message):
    with pytest.raises(ValueError, match=message):
        jb.solve(jb.BregmanProjection(1.0, A, lower=B), solver)


def test_integer_indicators_leave_the_precision_to_the_reference():
    assert jb.BregmanProjection(np.ones(5, np.float32), A.astype(int), B).dtype == np.float32
    assert jb.BregmanProjection(np.ones(5, np.float32), A, B).dtype == np.float64
