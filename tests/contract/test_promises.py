"""The promises, on every problem and solver pair."""

import re
import warnings
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import jaxopt_bregman as jb
from jaxopt_bregman.core import stretches
from jaxopt_bregman.core.relay import Relay
from tests.compilations import compilations, forget_programs
from tests.conic import assert_brackets
from tests.contract.cases import CASES

# Every kind of problem with its default solver. These are in `make test`, and all others follow.
QUICK = (
    "glm-logistic-net",
    "bands-kl",
    "game-nash",
    "maxent-l1",
    "saddle-point",
    "projection-intervals",
    "young-numerical",
    "scaling-overlapping",
    "transport",
    "capacity-box-ball",
    "rate-distortion",
    "min-max",
    "denoise-isotropic",
    "hamilton-jacobi",
    "minimize",
    "restore-blur",
)

# For tests that compile programs of their own, `make test` takes only these cases.
costly = pytest.mark.quick_only(case=("game-nash", "denoise-isotropic"))
both_precisions = pytest.mark.parametrize("dtype", [np.float32, np.float64])
unfinished_is_fine = pytest.mark.filterwarnings("ignore::jaxopt_bregman.ConvergenceWarning")


class Batch(NamedTuple):
    solutions: jb.Solution
    change: jax.Array
    gradient: dict


@pytest.fixture(
    params=[pytest.param(k, marks=[pytest.mark.exhaustive] * (k not in QUICK)) for k in CASES],
    scope="module",
)
def case(request):
    """The tests that take it run case by case, and so share traces and programs."""
    yield CASES[request.param]
    forget_programs()


def moved(arrays, direction, step):
    return {name: x + step * direction[name].astype(x.dtype) for name, x in arrays.items()}


def spoiled(arrays, name):
    return arrays | {name: arrays[name].ravel().at[0].set(jnp.nan).reshape(arrays[name].shape)}


def outputs(solution):
    """The value, then all of the params. Those of a minimum's idle pieces need not converge."""
    params = solution.params
    if getattr(params, "piece", None) is not None:
        params = params._replace(dual=None, piece=None)
    return jnp.append(solution.value, ravel_pytree(params)[0])


def mixture(size):
    return np.random.default_rng(0).normal(size=size)


@pytest.fixture(scope="module")
def batch(case):
    """Solutions under jit and vmap, with both derivatives of the first. One program has them all.

    The second element is moved, and each later one has a NaN in another argument.
    """
    arrays = case.arrays()
    zeros = jax.tree.map(jnp.zeros_like, arrays)
    offsets = [zeros, moved(zeros, case.direction(), 0.02), *(spoiled(zeros, k) for k in arrays)]

    def program(arrays, offsets):
        def first(arrays):
            solutions = jax.vmap(lambda own: case.solve(moved(arrays, own, 1), tol=1e-11))(offsets)
            return jax.vmap(outputs)(solutions)[0], solutions

        result, linear, solutions = jax.linearize(first, arrays, has_aux=True)
        (gradient,) = jax.linear_transpose(linear, arrays)(mixture(result.size))
        return Batch(solutions, linear(case.direction()), gradient)

    return jax.jit(program)(arrays, jax.tree.map(lambda *xs: np.stack(xs), *offsets))


def finite_difference(case, direction, step=1e-5):
    """By the default solver, run until its precision is exhausted."""
    with warnings.catch_warnings(action="ignore", category=jb.ConvergenceWarning):
        ahead, behind = (
            outputs(jb.solve(case.build(**moved(case.arrays(), direction, h)), tol=0))
            for h in (step, -step)
        )
    return (ahead - behind) / (2 * step)


def test_every_solver_has_a_case_and_every_problem_a_quick_one_with_its_default():
    problems = {name: case.build(**case.arrays()) for name, case in CASES.items()}
    solvers = [CASES[name].solver or x.default_solver() for name, x in problems.items()]
    solvers = [x.first if isinstance(x, Relay) else x for x in solvers]
    classes = [x for x in vars(jb).values() if isinstance(x, type)]
    public = {next(x for x in type(solver).__mro__ if x in classes) for solver in solvers}
    assert public == {x for x in classes if jb.Solver in x.__mro__[1:]}
    defaults = {type(problems[name]) for name in QUICK if CASES[name].solver is None}
    assert defaults == {x for x in classes if jb.Problem in x.__mro__[1:]}


@both_precisions
@unfinished_is_fine
def test_the_gap_is_true_on_runs_cut_short(case, dtype):
    for max_steps in (0, 1, 2, 5, 40, 200):
        solution = case.solve(case.arrays(dtype), max_steps=max_steps)
        assert solution.num_steps <= max_steps
        assert jnp.isfinite(solution.gap)
        assert_brackets(solution, case.optimum)


@unfinished_is_fine
@costly
def test_the_gap_is_that_of_the_returned_params(case):
    for max_steps in (1, 40):
        solution = case.solve(case.arrays(), max_steps=max_steps)
        certificate = jb.certify(case.build(**case.arrays()), solution.params)
        own = solution.value, solution.gap, solution.infeasibility
        np.testing.assert_allclose(certificate, own, rtol=1e-6, atol=1e-12)


@both_precisions
def test_converged_means_within_the_default_tolerance_in_the_callers_precision(case, dtype):
    solution = case.solve(case.arrays(dtype))
    tol = case.float64_tol if dtype == np.float64 else 1e-4
    assert solution.converged and solution.status == jb.Status.CONVERGED
    assert solution.gap <= tol * solution.scale and solution.infeasibility <= tol
    assert 0 < solution.scale <= 1.01 * max(1, abs(solution.value))  # The data are of size one.
    assert_brackets(solution, case.optimum)
    results = solution.params, solution.value, solution.gap, solution.infeasibility
    chex.assert_tree_all_finite(results)
    index = getattr(solution.params, "piece", None)
    assert {x.dtype for x in jax.tree.leaves(results) if x is not index} == {np.dtype(dtype)}


def test_an_unfinished_run_warns(case):
    with pytest.warns(jb.ConvergenceWarning, match="max_steps"):
        solution = case.solve(case.arrays(), max_steps=0)
    assert solution.status == jb.Status.OUT_OF_STEPS and not solution.converged


@costly
def test_exhausted_precision_is_reported_early(case):
    with pytest.warns(jb.ConvergenceWarning, match="float64"):
        solution = case.solve(case.arrays(np.float32), tol=1e-14, max_steps=100_000)
    assert solution.status == jb.Status.STALLED and solution.num_steps < 10_000
    assert solution.gap < 1e-4
    assert_brackets(solution, case.optimum)


@costly
def test_a_warm_start_from_the_answer_needs_no_step(case):
    answer = case.solve(case.arrays(), tol=1e-8)
    assert case.solve(case.arrays(), init=answer).num_steps == 0


@costly
def test_nan_in_any_argument_is_named(case):
    for name in case.data:
        with pytest.raises(ValueError, match=rf"{name}\b.*NaN"):
            case.solve(spoiled(case.arrays(), name))


@costly
def test_jit_and_vmap_give_the_eager_answer_and_isolate_bad_elements(case, batch):
    solutions = batch.solutions
    for index, step in enumerate((0, 0.02)):
        own = jax.tree.map(lambda x, index=index: x[index], solutions)
        eager = case.solve(moved(case.arrays(), case.direction(), step), tol=1e-11)
        assert own.converged
        np.testing.assert_allclose(outputs(own), outputs(eager), atol=1e-5)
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


def test_one_program_takes_every_stretch(case, monkeypatch):
    case.solve(case.arrays(), max_steps=0, tol=1e9)
    monkeypatch.setattr(stretches, "_SECONDS", 0)
    with compilations() as compiled, warnings.catch_warnings(action="ignore"):
        for _ in range(2):  # From the second call on, a stretch is one round.
            case.solve(case.arrays(), max_steps=2)
    assert not any("_continue" in name for name in compiled)


@costly
def test_forward_mode_matches_finite_differences(case, batch):
    expected = finite_difference(case, case.direction())
    np.testing.assert_allclose(batch.change, expected, atol=1e-4, rtol=1e-4)


@costly
def test_reverse_mode_matches_finite_differences_beside_bad_elements(case, batch):
    for name in set(case.data) - set(case.discrete):
        direction = {k: x * float(k == name) for k, x in case.direction().items()}
        expected = finite_difference(case, direction) @ mixture(batch.change.size)
        actual = jnp.vdot(batch.gradient[name], direction[name])
        np.testing.assert_allclose(actual, expected, atol=2e-4, rtol=2e-4, err_msg=name)


@pytest.mark.exhaustive
def test_float32_has_derivatives_too_in_a_batch_that_shares_arguments(case):
    first, direction = next(iter(case.data)), case.direction()

    def function(arrays):
        def one(x):
            return outputs(case.solve(arrays | {first: x}, tol=2e-6))

        return jax.vmap(one)(jnp.stack([arrays[first], spoiled(arrays, first)[first]]))[0]

    tangents = jax.tree.map(lambda x: x.astype(np.float32), direction)
    change = jax.jit(lambda *pair: jax.jvp(function, *pair)[1])(
        (case.arrays(np.float32),), (tangents,)
    )
    assert change.dtype == np.float32
    np.testing.assert_allclose(change, finite_difference(case, direction), atol=1e-2, rtol=1e-2)


# A derivative does not depend on the solver, and each of these has the problem of another case.
SAME_PROBLEM = (
    "bands-kl-block",
    "bands-closure-proximal",
    "young-primal-dual",
    "denoise-signal",
    "minimize-newton",
    "minimize-optax",
)


@pytest.mark.exhaustive
def test_second_derivatives_match_finite_differences_of_the_first(case):
    """Reverse mode over reverse mode, which passes through forward over reverse."""
    if any(case is CASES[name] for name in SAME_PROBLEM):
        pytest.skip("another case has this problem")
    along, across = case.direction(0), case.direction(1)

    def loss(arrays):
        result = outputs(jb.solve(case.build(**arrays), tol=0))
        return jnp.vdot(result, mixture(result.size))

    def slope(arrays):
        return jnp.vdot(ravel_pytree(jax.grad(loss)(arrays))[0], ravel_pytree(along)[0])

    program, step = jax.jit(jax.value_and_grad(slope)), 1e-4
    (ahead, _), (_, bends), (behind, _) = (
        program(moved(case.arrays(), across, h)) for h in (step, 0, -step)
    )
    bend = jnp.vdot(ravel_pytree(bends)[0], ravel_pytree(across)[0])
    assert abs(bend) > 1e-3
    np.testing.assert_allclose(bend, (ahead - behind) / (2 * step), rtol=1e-3, atol=1e-6)


def linear_solves(program):
    """The library names its iterative solves, and a factorisation is a call to LAPACK."""
    marks = "kkt_solve", "conjugate_gradients", "custom_call @lapack"
    return np.array([program.count(mark) for mark in marks])


@pytest.fixture(scope="module")
def gradient_of_params(case):
    """One jitted function, so that the tests that lower it in float32 share its trace."""
    return jax.jit(jax.value_and_grad(lambda a: jnp.sum(outputs(case.solve(a, max_steps=98765)))))


@costly
def test_the_gradient_of_the_value_needs_no_linear_solve_and_no_tape(case, gradient_of_params):
    def program(jitted):
        return jitted.lower(case.arrays(np.float32)).as_text(debug_info=True)

    def value(arrays):
        return case.solve(arrays, max_steps=98765).value

    plain, with_gradient = program(jax.jit(value)), program(jax.jit(jax.value_and_grad(value)))
    assert not re.search(r"tensor<9876\dx", with_gradient)
    assert (linear_solves(with_gradient) <= linear_solves(plain)).all()
    # The count can fail: it sees the solve that the gradient of the params does need.
    needed = linear_solves(program(gradient_of_params))
    assert needed[0] > linear_solves(plain)[0] == 0


@costly
def test_it_lowers_for_accelerators_at_full_precision_without_callbacks(case, gradient_of_params):
    export = jax.export.export(gradient_of_params, platforms=["cuda", "tpu"])
    lines = export(case.arrays(np.float32)).mlir_module().splitlines()
    assert not any("custom_call" in line and "callback" in line for line in lines)
    products = r"stablehlo\.(dot_general|convolution)\b"
    assert all("HIGHEST" in line for line in lines if re.search(products, line))


@pytest.mark.parametrize(
    ("name", "argument", "batched"),
    [
        ("bands-closure", "upper", False),
        ("glm-multinomial-bounds", "l1", True),
        ("hamilton-jacobi", "t", True),
        ("min-max", "g.upper", False),
        ("scaling-overlapping", "table", False),
        ("young-numerical", "z_hat", False),
        ("projection-intervals", "reference", 2),
    ],
)
@pytest.mark.exhaustive
def test_a_path_in_any_argument_gives_the_single_solves(name, argument, batched):
    case, key = CASES[name], argument.split(".")[-1]
    values = np.multiply.outer([1.0, 1.05, 1.1], case.data[key])
    fits = jb.path(case.build(**case.arrays()), over={argument: values}, batched=batched)
    for index, value in enumerate(values):
        own = jax.tree.map(lambda x, index=index: x[index], fits)
        assert_brackets(own, case.oracle(**case.data | {key: value}))
