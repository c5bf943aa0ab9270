"""Sharded problems go through the same solve, on virtual devices and across real processes."""

import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import jaxopt_bregman as jb
from tests.problems.glm import reference

HERE = Path(__file__).parent


def started(script, *arguments):
    env = os.environ | {"JAX_DISABLE_MOST_OPTIMIZATIONS": "1", "JAX_PLATFORMS": "cpu"}
    command = [sys.executable, HERE / script, *arguments]
    return subprocess.Popen(command, env=env, stdout=subprocess.PIPE, text=True)


def reports(*processes):
    try:
        outputs = [process.communicate(timeout=400)[0] for process in processes]
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert not any(process.returncode for process in processes)
    return [json.loads(output.splitlines()[-1]) for output in outputs]


@pytest.mark.exhaustive
def test_four_devices_give_the_dense_answer_and_none_holds_the_whole_matrix():
    (report,) = reports(started("on_a_mesh.py"))
    batch, uneven, labels = (report.pop(name) for name in ("batch", "uneven", "labels"))
    assert len(report) == 6
    for name, run in report.items():
        assert run["converged"] and run["dense gap"] <= 1e-6 and run["difference"] <= 1e-12, name
        assert run["largest array"] <= 0.5 and run["largest message"] <= 0.25, (name, run)
    # The column player evens out matching pennies, and the row player then keeps all its entropy.
    expected = 0.5 + np.log(2) * np.array([0.1, 0.2, np.nan, 0.4, 0.5, 0.6, 0.7, 0.8])
    np.testing.assert_allclose(batch["values"], expected, atol=1e-6)
    assert batch["own"] == 2 and "divi" in uneven and "y must be labels" in labels


@pytest.mark.exhaustive
def test_two_processes_share_an_odd_number_of_samples_padded_with_a_zero_weight(tmp_path):
    data = reference.sample("logistic", samples=301, features=20)
    padded = {name: np.insert(x, 301, 0, axis=0) for name, x in data.items()}
    np.savez(tmp_path / "data.npz", **padded, sample_weight=1.0 * (np.arange(302) < 301))
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    first, second = reports(
        *(started("one_of_two.py", address, index, tmp_path / "data.npz") for index in "01")
    )
    assert first == second and not first["local"]
    assert jb.certify(jb.GLM(**data, l1=0.02), tuple(first["params"])).gap <= 1e-9
