"""`make bench-gpu` at tiny sizes, with a GPU's settings on a CPU."""

import json
import os
import sys

import jax
import numpy as np
import pytest

import jaxopt_bregman as jb
from benchmarks import records
from benchmarks.gpu import __main__ as benchmark
from benchmarks.gpu import measure
from benchmarks.gpu.jobs import JOBS
from benchmarks.gpu.peers import PEERS
from benchmarks.gpu.peers.search import Method, fewest_steps
from benchmarks.gpu.processes import in_turn


@pytest.mark.parametrize("name", JOBS)
@pytest.mark.exhaustive
def test_each_job_of_the_benchmark_converges(name):
    with jax.enable_x64(False):
        found = measure.job(name, "tiny", name in PEERS, wait=lambda: None)
    assert found["status"] == ("fixed steps" if name == "pdhg-steps" else "converged")
    assert found["warm"] > 0 and found["bytes"] + found["exponentials"] > 0


@pytest.mark.parametrize("name", ["nash", "transport-64", "image", "deblurring"])
@pytest.mark.exhaustive
def test_a_judge_refuses_a_rough_answer(name):
    with jax.enable_x64(False):
        problem = JOBS[name].prepare(*JOBS[name].tiny).problem
        first, *rest = jb.solve(problem).params
        rough = first * np.linspace(1, 1.1, first.size, dtype=np.float32).reshape(first.shape)
        assert PEERS[name].judge(problem)([rough, *rest]) > 10


@pytest.mark.parametrize("name", PEERS)
@pytest.mark.exhaustive
def test_each_peer_that_is_installed_reaches_our_accuracy(name):
    pytest.importorskip(PEERS[name].package)
    task = json.dumps(["peer", name, "tiny"])
    one_thread = {"OMP_NUM_THREADS": "1"}  # On busy cores, PyTorch's threads outlast the search.
    (found,) = in_turn([[sys.executable, "-m", measure.__name__, task]], environment=one_thread)
    assert found == {"status": "needs a GPU"} or found["accurate"]


def test_the_search_comes_within_a_twentieth_of_the_fewest_steps_or_gives_up():
    counting = Method(lambda taken, more: (taken or 0) + more, lambda taken: taken)
    for needed in (1, 30, 1000):
        found = fewest_steps(counting, lambda taken, n=needed: 1e4 ** (1 - taken / n))
        assert needed <= found <= 1.05 * needed
    assert fewest_steps(counting._replace(stride=100), lambda taken: 250 / taken) == 300
    assert fewest_steps(counting, lambda _: 2.0, seconds=0) == 1
    with pytest.raises(FloatingPointError, match="NaN"):
        fewest_steps(counting, lambda _: np.nan)


def test_turns_follow_all_preparation_and_wait_for_no_exit(tmp_path):
    def command(before="", after=""):
        return [
            sys.executable,
            "-c",
            "import atexit, os, pathlib, time\n"
            "from benchmarks.gpu.processes import end_turn, wait_for_turn\n"
            f"{before}\nready = time.time()\nwait_for_turn()\nstart = time.time()\n{after}\n"
            "end_turn({'ready': ready, 'start': start, 'end': time.time()})",
        ]

    late = tmp_path / "pid"
    commands = [
        command("atexit.register(time.sleep, 600)", "time.sleep(0.1)"),
        command("time.sleep(0.3); print('no newline', end='')"),
        command(f"pathlib.Path({str(late)!r}).write_text(str(os.getpid())); time.sleep(600)"),
        command("raise SystemExit(1)"),
        command(after="raise SystemExit(1)"),
    ]
    turns = in_turn(commands, [60, 60, 2, 60, 60])
    first = next(turns)
    with pytest.raises(ProcessLookupError):
        os.kill(int(late.read_text()), 0)
    second, *failures = turns
    assert second["ready"] <= first["start"] < first["end"] <= second["start"]
    assert [x["status"] for x in failures] == ["stopped after 2 s", "failed", "failed"]


@pytest.mark.exhaustive
def test_the_benchmark_goes_on_after_a_failure_and_saves_what_it_has(tmp_path, monkeypatch):
    def run(*jobs):
        options = ["--size", "tiny", "--code", "a label", "--out", str(tmp_path)]
        return benchmark.main(benchmark.parse([*options, *jobs]))

    monkeypatch.setenv("JAX_PLATFORMS", "cpu")
    monkeypatch.setitem(JOBS, "unknown to the worker", JOBS["image"])
    monkeypatch.setitem(PEERS, "nash", PEERS["nash"]._replace(package="not_a_package"))
    assert run("--workers", "2", "unknown to the worker", "image") == 1
    assert run("--workers", "1", "--timeout", "0.01", "--peers", "nash") == 1
    code, _, (jobs, device) = records.load("gpu-host", tmp_path)
    rows = {row[0]: row for row in jobs.rows}
    assert [row[7] for row in rows.values()] == ["stopped after 0.01 s", "converged", "failed"]
    assert rows["image"][4]["seconds"] > 0 and rows["image"][3]["seconds"] > 0
    assert rows["nash"][8:] == ["MPAX", "not installed"] and rows["image"][8:] == ["", ""]
    assert code == "a label" and device.rows[0][-1] == "1, 2"


@pytest.mark.parametrize(
    ("theirs", "cell"),
    [
        ({"accurate": True}, {"seconds": 2.0, "ratio": 4.0}),
        ({"accurate": False}, {"seconds": 2.0, "ratio": 4.0, "unfinished": True}),
    ],
)
def test_a_peer_is_saved_with_our_speed_up(theirs, cell, tmp_path, monkeypatch):
    device = {"platform": "gpu", "name": "a card", "bandwidth": 1, "exponentials": 1, "wait": 1}
    ours = dict.fromkeys(["first", "warm", "steps", "bytes", "exponentials", "peak"], 0.5)
    found = device, ours | {"status": "converged"}, theirs | {"warm": 2.0, "steps": 300}
    monkeypatch.setattr(benchmark, "in_turn", lambda *_: found)
    monkeypatch.setitem(PEERS, "nash", PEERS["nash"]._replace(package="jax"))
    options = benchmark.parse(["--peers", "--workers", "3", "--out", str(tmp_path), "nash"])
    assert benchmark.main(options) == 0
    assert records.load("gpu", tmp_path).tables[0].rows[0][8:] == ["MPAX, 300 steps", cell]
