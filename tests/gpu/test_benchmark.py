"""`make bench-gpu` at tiny sizes, with a GPU's settings on a CPU."""

import jax
import pytest

from benchmarks import records
from benchmarks.gpu import __main__ as benchmark
from benchmarks.gpu import measure
from benchmarks.gpu.jobs import JOBS


@pytest.mark.parametrize("name", JOBS)
@pytest.mark.exhaustive
def test_each_job_of_the_benchmark_converges(name):
    with jax.enable_x64(False):
        found = measure.job(name, "tiny")
    assert found["status"] == ("fixed steps" if name == "pdhg-steps" else "converged")
    assert found["warm"] > 0 and found["bytes"] + found["exponentials"] > 0


@pytest.mark.exhaustive
def test_the_benchmark_goes_on_after_a_failure_and_saves_what_it_has(tmp_path, monkeypatch):
    def run(*jobs):
        return benchmark.main(benchmark.parse(["--size", "tiny", "--out", str(tmp_path), *jobs]))

    monkeypatch.setenv("JAX_PLATFORMS", "cpu")
    monkeypatch.setitem(JOBS, "unknown to the worker", JOBS["image"])
    assert run("unknown to the worker", "image") == 1
    assert run("--timeout", "0.01", "nash") == 1
    rows = {row[0]: row for row in records.load("gpu-host", tmp_path).tables[0].rows}
    assert [row[-1] for row in rows.values()] == ["stopped after 0.01 s", "converged", "failed"]
    assert rows["image"][4]["seconds"] > 0 and rows["image"][3]["seconds"] > 0
