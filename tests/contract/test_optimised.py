"""The certificate holds on the code that users run: optimised by XLA, and on the large routes."""

import json
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest

from jaxopt_bregman.core.relay import leader, name_of
from tests.conic import assert_brackets
from tests.contract import large
from tests.contract.cases import CASES

pytestmark = pytest.mark.exhaustive


def with_default_solver(problem):
    return type(problem).__name__, name_of(leader(problem.default_solver()))


def test_every_default_solver_has_a_problem_too_large_for_quick_compilation():
    problems = [large.instance(name).build() for name in large.NAMES]
    for name, problem in zip(large.NAMES, problems, strict=True):
        assert sum(map(np.size, jax.tree.leaves(problem))) > problem.small_size, name
    small = {with_default_solver(case.build(**case.arrays())) for case in CASES.values()}
    only_large = {("MatrixGame", "PDHG"), ("ChannelCapacity", "SpectralNewton")}
    assert set(map(with_default_solver, problems)) >= small | only_large


@pytest.mark.parametrize("name", large.NAMES)
def test_the_default_solver_converges_and_every_gap_is_true(name, users_environment):
    command = [sys.executable, "-m", "tests.contract.large", name]
    root = Path(__file__).parents[2]
    printed = subprocess.check_output(command, cwd=root, env=users_environment, timeout=900)
    runs, optimum = json.loads(printed), large.instance(name).optimum()
    for run in runs:
        value = np.dtype(run["dtype"]).type(run["value"])
        assert_brackets(SimpleNamespace(value=value, gap=run["gap"]), optimum)
    whole = {run["dtype"]: run["status"] for run in runs if run["max_steps"] is None}
    assert whole == {"float32": "CONVERGED", "float64": "CONVERGED"}, runs
    assert all(run["steps"] > 0 for run in runs), "The start must not be the answer."
