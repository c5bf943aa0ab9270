"""All that `make test-gpu` checks. Each test is run by pytest, in a process of its own.

GPU_CHECK_SIZE is "full" or "tiny". On any other platform than a GPU, they use a GPU's settings.
"""

import importlib.util
import itertools
import os
import shutil
import subprocess
import sys
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import expit

import jaxopt_bregman as jb
from tests.gpu import judge
from tests.gpu.cases import CASES, family_of
from tests.gpu.transfers import staying_on_device
from tests.problems.hamilton_jacobi.posterior.reference import on_a_grid
from tests.soak import trials
from tests.soak.cases import CASES as SOAK

DTYPES = "float32", "float64"


@pytest.fixture
def size():
    return os.environ.get("GPU_CHECK_SIZE", "tiny")


def test_the_float64_finish_certifies_the_params_that_it_returns():
    """float32 cannot hold the intercept beside a column of dates, so rounding it costs much."""
    rng = np.random.default_rng(0)
    day, z = 20240100 + 2 * rng.integers(1, 15, 500), rng.normal(size=500)
    X, y = np.c_[day, z].astype("f4"), 0.3 * (day - day.mean()) + z + rng.logistic(size=500) > 0
    with judge.as_on_a_gpu("float32"), warnings.catch_warnings(action="ignore"):
        solution = jb.solve(jb.GLM(X, y.astype("f4")))
    eta = X.astype(float) @ np.asarray(solution.params.coef, float)
    eta += float(solution.params.intercept)
    assert abs(np.mean(np.logaddexp(0, eta) - y * eta) - float(solution.value)) <= 1e-6


def test_float64_potentials_are_not_forgiven_the_rounding_of_float32():
    x, y = np.random.default_rng(0).uniform(size=(2, 30, 2))
    with judge.as_on_a_gpu("float64"):
        problem = jb.Transport(x, y + 10, epsilon=0.05)
        f, g = jb.solve(problem, tol=1e-9).params
        off = jb.certify(problem, (f + 0.05 * 1e-4 * (jnp.arange(30) == 0).astype(float), g))
    assert off.infeasibility == pytest.approx(1e-4, rel=0.01)


@pytest.mark.parametrize("dtype", DTYPES)
def test_a_path_and_its_cross_validation(dtype, size):
    """A ridge has a closed form in each fold."""
    rng, (rows, columns) = np.random.default_rng(0), (70_000, 4 if size == "tiny" else 200)
    X, grid = rng.normal(size=(rows, columns)), np.geomspace(1, 1e-2, 12)
    y, test = X[:, 0] + rng.normal(size=rows), np.arange(rows) % 3 == np.arange(3)[:, None]

    def coefficients(used):
        gram, moments = X[used].T @ X[used] / used.sum(), y[used] @ X[used] / used.sum()
        return np.stack([np.linalg.solve(gram + l2 * np.eye(columns), moments) for l2 in grid])

    with judge.as_on_a_gpu(dtype), warnings.catch_warnings(action="ignore"):
        data, masks = judge.on_device({"X": X, "y": y}, dtype), jnp.asarray(test)
        with staying_on_device():
            problem = jb.GLM(**data, family="gaussian", fit_intercept=False)
            options = {"over": {"l2": grid}, "metric": "mse", "tol": 1e-6}
            given = jb.cross_validate(problem, folds=(~masks, masks), **options)
            drawn = jb.cross_validate(problem, folds=3, **options)
    errors = [np.mean((coefficients(~held) @ X[held].T - y[held]) ** 2, axis=1) for held in test]
    assert given.converged.all() and drawn.converged.all()
    np.testing.assert_allclose(given.fits.params.coef, coefficients(y == y), atol=2e-3)
    np.testing.assert_allclose(given.losses, errors, rtol=2e-3)
    np.testing.assert_allclose(drawn.mean, np.mean(errors, axis=0), rtol=5e-3)


@pytest.mark.parametrize("dtype", DTYPES)
def test_a_calibration_and_its_standard_error(dtype, size):
    """The weights are planted. The error is that of a regression's residuals."""
    rng, rows = np.random.default_rng(0), 70_000 if size == "tiny" else 1_000_000
    X = rng.normal(size=(rows, 4)) + np.array([2020, 0, 5, 0])
    X = X.astype(dtype).astype(float)
    weights = np.exp((X[:, :3] - X[:, :3].mean(axis=0)) @ [0.2, -0.1, 0.1])
    weights /= weights.mean()
    with judge.as_on_a_gpu(dtype):
        data = jnp.asarray(X.astype(dtype))
        with staying_on_device(rows) as reads:
            fit = jb.calibrate(data, means=dict(enumerate(weights @ X[:, :3] / rows)))
        estimate = fit.mean(3)
    assert reads.count((rows,)) == 1, "Only the weights come back."
    assert fit.solution.converged and fit.weights.dtype == dtype
    np.testing.assert_allclose(fit.weights, weights, rtol=2e-3)
    np.testing.assert_allclose(fit.balance["before"], X[:, :3].mean(axis=0), atol=1e-9)
    np.testing.assert_allclose(fit.balance["difference_after"], 0, atol=2e-4)
    design = np.c_[np.ones(rows), X[:, :3]]
    residuals = X[:, 3] - design @ np.linalg.lstsq(design, X[:, 3])[0]
    expected = np.linalg.norm(weights * residuals) / rows
    assert estimate.standard_error == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("dtype", DTYPES)
def test_a_layer_under_jit_and_vmap(dtype, size):
    """A 2 × 2 matrix with even margins has the diagonal sigmoid((a + d − b − c)/2)."""
    scores = np.random.default_rng(0).normal(size=(4096 if size == "full" else 8, 2, 2))
    signs = np.array([[1, -1], [-1, 1]])
    with judge.as_on_a_gpu(dtype):
        corner = jax.value_and_grad(lambda x: jb.layers.DoublyStochastic()(x)[0, 0])
        values, gradients = jax.jit(jax.vmap(corner))(scores.astype(dtype))
    p = expit(np.sum(signs * scores, axis=(1, 2)) / 2)
    np.testing.assert_allclose(values, p, atol=1e-3)
    np.testing.assert_allclose(gradients, np.multiply.outer(p * (1 - p) / 2, signs), rtol=0.02)


@pytest.mark.parametrize("dtype", DTYPES)
def test_a_sampler(dtype):
    """Each row is the same pair of pixels, whose posterior mean is an integral in the plane."""
    pair, prior = np.array([0.0, 20]), jb.TotalVariation(channel_axis=0)
    with judge.as_on_a_gpu(dtype):
        observed, key = np.tile(pair, (33_000, 1)).astype(dtype), jax.random.key(0)
        with staying_on_device():
            posterior = jb.posterior_mean(
                observed, prior, t=16, epsilon=6.25, key=key, num_steps=64
            )
    mean, _ = on_a_grid(lambda u: abs(u[0] - u[1]), pair, 16, 6.25, 400)
    np.testing.assert_allclose(np.mean(posterior.mean, axis=0, dtype=float), mean, atol=0.03)


@pytest.mark.parametrize("library", ["cupy", "torch"])
def test_arrays_of_another_library(library):
    if jax.default_backend() != "gpu" or not importlib.util.find_spec(library):
        pytest.skip(f"this needs a GPU and {library}")
    module = importlib.import_module(library)

    def converted(arrays):
        return {name: module.from_dlpack(x) * 1 for name, x in arrays.items()}

    for name in ("glm-tall", "projection-dense", "saddle-point", "transport-cosine", "restore"):
        judge.check_eagerly(name, "tiny", "float32", converted)
    # A column is strided, and a write after the problem is built must not change it.
    family = family_of("glm-tall", "tiny")
    instance = family.at(0.0)
    table = np.c_[family.fixed["y"], family.fixed["X"]]
    table = converted(judge.on_device({"table": table}, "float32"))["table"]
    X = table[:, 1:] * 1
    problem = family.build(X=X, y=table[:, 0], **instance.moving)
    X *= 0
    judge.assert_solved(jb.solve(problem), family, instance, "float32")


def test_the_demo_of_the_readme(tmp_path):
    """The commands of `make demo`, on JAX's default device."""
    if not all(map(importlib.util.find_spec, ("matplotlib", "pyarrow", "sklearn"))):
        pytest.skip("this needs the extra `cli`")
    config = shutil.copytree("examples", tmp_path / "examples") / "breast_cancer.toml"
    table = tmp_path / "out" / "breast_cancer.csv"
    subprocess.run([sys.executable, "examples/export_breast_cancer.py", table], check=True)
    command = [sys.executable, "-m", "jaxopt_bregman", "run", config, "--out", tmp_path / "demo"]
    subprocess.run(command, check=True)
    assert jb.load_result(tmp_path / "demo").converged


def test_a_job_that_does_not_fit_says_so():
    """The answers along this path would take 550 GB, or on a host more than it can address."""
    points = 2**16 if jax.default_backend() == "gpu" else 2**25
    problem = jb.Denoise(np.zeros(2**20, np.float32), jb.TotalVariation(), t=1)
    with pytest.raises(MemoryError, match="does not fit in the memory"):
        jb.path(problem, jb.AcceleratedDual(), over={"t": np.ones(points, np.float32)})


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("name", CASES)
def test_solver(name, dtype, size):
    """Compiling for a GPU is nearly all of the time, so no program repeats what another shows.

    The soak has the default solvers under jit alone. The derivative of an answer does not depend on
    the solver, and is hardest in float32.
    """
    is_default = CASES[name].solver is None
    judge.check_eagerly(name, size, dtype)
    judge.check_batched_gradients(name, size, dtype, of_answer=is_default and dtype == "float32")
    if not is_default:
        judge.check_under_jit(name, size, dtype)


@pytest.mark.parametrize(
    ("name", "dtype"), list(zip([*SOAK][::2] + [*SOAK][1::2], itertools.cycle(DTYPES)))
)
def test_soak(name, dtype, size):
    """The cases take the two precisions in turn. In float32 they are also solved eagerly."""
    seeds, eagerly = range(12 if size == "full" else 2), dtype == "float32"
    with judge.as_on_a_gpu(dtype):
        done = [trials.trial(SOAK[name], seed, dtype, plain=eagerly) for seed in seeds]
    assert not [line for trial in done for line in trial.faults()]
    unfinished = [x.label for x in done if x.well_posed and not x.verdicts[-1].converged]
    assert len(unfinished) <= 1, unfinished
