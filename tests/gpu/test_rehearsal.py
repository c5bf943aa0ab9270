"""`make test-gpu` at tiny sizes, with a GPU's settings on a CPU."""

import inspect
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxopt_bregman as jb
from benchmarks.harness import ROOT
from jaxopt_bregman.core.relay import Relay
from tests.gpu import checks, judge
from tests.gpu.cases import CASES, family_of
from tests.gpu.transfers import staying_on_device


def test_a_read_is_seen_however_it_is_made():
    large = jnp.ones(2**17)
    for read in (np.asarray, np.isnan, jax.device_get, lambda x: np.copyto(np.ones(2**17), x)):
        with pytest.raises(AssertionError, match="read back"), staying_on_device():
            read(large)
    with staying_on_device() as shapes:
        assert np.asarray(large[:3]).sum() == 3
    assert shapes == [(3,)]


@pytest.mark.exhaustive
def test_every_public_solver_has_a_case():
    def methods(solver):
        return [solver.first, solver.second] if isinstance(solver, Relay) else [solver]

    used = set()
    for name, case in CASES.items():
        family = family_of(name, "tiny")
        solver = case.solver or family.build(**family.fixed | family.at(0).moving).default_solver()
        used |= set(map(type, methods(solver)))
    exported = (getattr(jb, name) for name in jb.__all__)
    assert used == {x for x in exported if inspect.isclass(x) and jb.Solver in x.__mro__[1:]}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.quick_only(name=("game-logit", "glm-tall"))
def test_each_solver_is_right_and_leaves_its_data_on_the_device(name):
    judge.check_eagerly(name, "tiny", "float32")


@pytest.mark.parametrize(
    ("check", "arguments"),
    [
        (checks.test_a_path_and_its_cross_validation, ("float32", "tiny")),
        (checks.test_a_calibration_and_its_standard_error, ("float32", "tiny")),
        (checks.test_a_calibration_and_its_standard_error, ("float64", "tiny")),
        (checks.test_a_layer_under_jit_and_vmap, ("float32", "tiny")),
        (checks.test_solver, ("denoise", "float32", "tiny")),
        (checks.test_a_sampler, ("float32",)),
        (checks.test_soak, ("scaling-log", "float32", "tiny")),
        (checks.test_a_job_that_does_not_fit_says_so, ()),
    ],
    ids=lambda x: getattr(x, "__name__", None) or "-".join(x),
)
@pytest.mark.exhaustive
def test_the_other_checks_pass(check, arguments):
    check(*arguments)


@pytest.mark.exhaustive
def test_the_checks_run_in_processes_of_their_own_and_want_a_gpu(users_environment):
    def run(*arguments):
        command = [sys.executable, "-m", "tests.gpu", "--size", "tiny", *arguments]
        environment = users_environment | {"JAX_PLATFORMS": "cpu"}
        return subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)

    refused = run()
    assert refused.returncode and "no GPU" in refused.stderr
    done = run("--anywhere", "-k", "capacity-blahut-arimoto-float32 or cupy")
    assert not done.returncode, done.stdout
    assert done.stdout.splitlines()[-1] == "1 passed, 0 failed, 1 skipped"
