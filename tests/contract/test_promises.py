"""The eight promises, on every problem and solver pair."""

import re
import warnings

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import jaxopt_bregman as jb
from tests.conic import assert_brackets
from tests.contract.cases import CASES

both_precisions = pytest.mark.parametrize("dtype", [np.float32, np.float64])
unfinished_is_fine = pytest.mark.filterwarnings("ignore::jaxopt_bregman.ConvergenceWarning")


@pytest.fixture(params=CASES, scope="module")
def case(request, make_room):
    yield CASES[request.param]
    make_room()


def moved(arrays, direction, step):
    return {name: x + step * direction[name].astype(x.dtype) for name, x in arrays.items()}


def spoiled(arrays, name):
    return arrays | {name: arrays[name].ravel().at[0].set(jnp.nan).reshape(arrays[name].shape)}


def stacked(*trees):
    return jax.tree.map(lambda *xs: jnp.stack(xs), *trees)


def outputs(solution):
    """The value, then all of the params."""
    return jnp.append(solution.value, ravel_pytree(solution.params)[0])


def finite_difference(case, direction, step=1e-5):
    """By the default solver, run until its precision is exhausted."""
    with warnings.catch_warnings(action="ignore", category=jb.ConvergenceWarning):
        ahead, behind = (
            outputs(jb.solve(case.build(**moved(case.arrays(), direction, h)), tol=0))
            for h in (step, -step)
        )
    return (ahead - behind) / (2 * step)


@both_precisions
@unfinished_is_fine
def test_the_gap_is_true_on_runs_cut_short(case, dtype):
    for max_steps in (0, 1, 2, 5, 40, 200):
        solution = case.solve(case.arrays(dtype), max_steps=max_steps)
        assert solution.num_steps <= max_steps
        assert jnp.isfinite(solution.gap)
        assert_brackets(solution, case.optimum)


@unfinished_is_fine
def test_the_gap_is_that_of_the_returned_params(case):
    for max_steps in (1, 40):
        solution = case.solve(case.arrays(), max_steps=max_steps)
        certificate = jb.certify(case.build(**case.arrays()), solution.params)
        own = solution.value, solution.gap, solution.infeasibility
        np.testing.assert_allclose(certificate, own, rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize(("dtype", "tol"), [(np.float32, 1e-4), (np.float64, 1e-6)])
def test_converged_means_within_the_default_tolerance_in_the_callers_precision(case, dtype, tol):
    solution = case.solve(case.arrays(dtype))
    assert solution.converged and solution.status == jb.Status.CONVERGED
    assert solution.gap <= tol * max(1, abs(solution.value)) and solution.infeasibility <= tol
    assert_brackets(solution, case.optimum)
    results = solution.params, solution.value, solution.gap, solution.infeasibility
    chex.assert_tree_all_finite(results)
    assert {leaf.dtype for leaf in jax.tree.leaves(results)} == {np.dtype(dtype)}


def test_an_unfinished_run_warns(case):
    with pytest.warns(jb.ConvergenceWarning, match="max_steps"):
        solution = case.solve(case.arrays(), max_steps=0)
    assert solution.status == jb.Status.OUT_OF_STEPS and not solution.converged


def test_exhausted_precision_is_reported_early(case):
    with pytest.warns(jb.ConvergenceWarning, match="float64"):
        solution = case.solve(case.arrays(np.float32), tol=1e-14, max_steps=100_000)
    assert solution.status == jb.Status.STALLED and solution.num_steps < 10_000
    assert solution.gap < 1e-4
    assert_brackets(solution, case.optimum)


def test_a_warm_start_from_the_answer_needs_no_step(case):
    answer = case.solve(case.arrays(), tol=1e-8)
    assert case.solve(case.arrays(), init=answer).num_steps == 0


def test_nan_in_any_argument_is_named(case):
    for name in case.data:
        with pytest.raises(ValueError, match=rf"{name}\b.*NaN"):
            case.solve(spoiled(case.arrays(), name))


def test_jit_and_vmap_give_the_eager_answer_and_isolate_bad_elements(case):
    arrays = case.arrays()
    good = [arrays, moved(arrays, case.direction(), 0.02)]
    batch = stacked(*good, *(spoiled(arrays, name) for name in arrays))
    solutions = jax.jit(jax.vmap(lambda arrays: case.solve(arrays, tol=1e-10)))(batch)
    for index, element in enumerate(good):
        own = jax.tree.map(lambda x, index=index: x[index], solutions)
        assert own.converged
        np.testing.assert_allclose(outputs(own), outputs(case.solve(element, tol=1e-10)), atol=1e-5)
    assert (solutions.status[2:] == jb.Status.INVALID_INPUT).all()
    assert jnp.isnan(solutions.value[2:]).all()


def test_new_values_never_recompile(case, caplog):
    case.solve(case.arrays())
    other = moved(case.arrays(), case.direction(), 0.02)
    with jax.log_compiles():
        case.solve(other, tol=1e-3, max_steps=54321)
        # A user's function is traced, not compiled, to find the arrays that it closes over.
        assert all("tracing user_function" in message for message in caplog.messages)
        caplog.clear()
        jax.jit(lambda x: x + 1)(1.0)
        assert caplog.records


@both_precisions
def test_forward_mode_matches_finite_differences(case, dtype):
    direction = case.direction()
    tol, error = (1e-11, 1e-4) if dtype == np.float64 else (2e-6, 1e-2)
    tangents = jax.tree.map(lambda x: x.astype(dtype), direction)
    forward = jax.jit(lambda *pair: jax.jvp(lambda a: outputs(case.solve(a, tol=tol)), *pair)[1])
    change = forward((case.arrays(dtype),), (tangents,))
    assert change.dtype == dtype
    np.testing.assert_allclose(change, finite_difference(case, direction), atol=error, rtol=error)


def test_reverse_mode_matches_finite_differences_beside_a_bad_element(case):
    arrays, first = case.arrays(), next(iter(case.data))
    mix = np.random.default_rng(0).normal(size=outputs(case.solve(arrays)).shape)

    def loss(arrays):
        shared = {name: x for name, x in arrays.items() if name != first}
        batch = jnp.stack([arrays[first], spoiled(arrays, first)[first]])
        solutions = jax.vmap(lambda x: case.solve(shared | {first: x}, tol=1e-11))(batch)
        return jnp.sum(jnp.where(solutions.converged, jax.vmap(outputs)(solutions) @ mix, 0))

    gradient = jax.jit(jax.grad(loss))(arrays)
    for name in set(arrays) - set(case.discrete):
        direction = {k: x * float(k == name) for k, x in case.direction().items()}
        expected = finite_difference(case, direction) @ mix
        actual = jnp.vdot(gradient[name], direction[name])
        np.testing.assert_allclose(actual, expected, atol=2e-4, rtol=2e-4, err_msg=name)


def test_the_gradient_of_the_value_needs_no_linear_solve_and_no_tape(case):
    def program(function):
        return jax.jit(function).lower(case.arrays()).as_text()

    def value(arrays):
        return case.solve(arrays, max_steps=98765).value

    plain, with_gradient = program(value), program(jax.value_and_grad(value))
    assert not re.search(r"tensor<9876\dx", with_gradient)
    factorisation = re.compile(r"custom_call @lapack")
    assert len(factorisation.findall(with_gradient)) <= len(factorisation.findall(plain))


def test_it_lowers_for_accelerators_at_full_precision_without_callbacks(case):
    def function(arrays):
        return jax.value_and_grad(lambda a: jnp.sum(outputs(case.solve(a))))(arrays)

    export = jax.export.export(jax.jit(function), platforms=["cuda", "tpu"])
    lines = export(case.arrays(np.float32)).mlir_module().splitlines()
    assert not any("custom_call" in line and "callback" in line for line in lines)
    assert all("HIGHEST" in line for line in lines if "stablehlo.dot_general" in line)
