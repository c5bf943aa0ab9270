"""The kernels that a first call compiles. Each takes some milliseconds, whether it runs or not."""

import re
import subprocess
import sys

import pytest

pytestmark = pytest.mark.exhaustive

PROGRAM = """
import jax, numpy as np, scipy.sparse
import jaxopt_bregman as jb
jax.config.update("jax_enable_x64", True)
rng = np.random.default_rng(0)
X = rng.normal(size={shape})
y = X[:, :5].sum(axis=1) + rng.normal(size=len(X))
over = dict(l1=np.geomspace(0.3, 0.03, 30))
assert {call}.converged.all()
"""
TALL, WIDE, LARGE = (20000, 200), (200, 20000), (2000, 10000)
GAUSSIAN, LOGISTIC = "jb.GLM(X, y, family='gaussian')", "jb.GLM(X, y > 0)"
CLASSES = "jb.GLM(X, np.digitize(y, [-1, 1]), family='multinomial')"
SPARSE = "scipy.sparse.csr_array(X * (X > 1))"

# Each cap is about a fifth above the count with JAX 0.10.
CALLS = {
    "solve": (LARGE, "jb.solve(jb.GLM(X, y > 0, l1=0.03))", 660),
    "solve under jit": (LARGE, "jax.jit(jb.solve)(jb.GLM(X, y > 0, l1=0.03))", 2110),
    "solve, many rows": ((200000, 20), "jb.solve(jb.GLM(X, y > 0, l1=0.03))", 370),
    "solve, no penalty": (TALL, f"jb.solve({LOGISTIC})", 1000),
    "solve, sparse": ((2000, 2000), f"jb.solve(jb.GLM({SPARSE}, y > 0, l1=0.01))", 780),
    "path, tall gaussian": (TALL, f"jb.path({GAUSSIAN}, over=over)", 470),
    "path, wide gaussian": (WIDE, f"jb.path({GAUSSIAN}, over=over)", 540),
    "path, tall logistic": (TALL, f"jb.path({LOGISTIC}, over=over)", 510),
    "path, wide logistic": (WIDE, f"jb.path({LOGISTIC}, over=over)", 570),
    "path, multinomial": ((2000, 64), f"jb.path({CLASSES}, over=over)", 630),
    "cross-validation, many rows": ((200000, 20), f"jb.cross_validate({GAUSSIAN})", 630),
    "cross-validation, wide": (WIDE, f"jb.cross_validate({LOGISTIC}, over=over)", 710),
    "maximum entropy, l2": (TALL, "jb.solve(jb.MaxEnt(X, X[:50].mean(0), l2=0.1))", 370),
    "maximum entropy, l1": (TALL, "jb.solve(jb.MaxEnt(X, X[:50].mean(0), l1=0.1))", 1310),
}
FREE = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "copy"}


def kernels(module):
    """The instructions of optimised HLO that become code, fused or not."""
    inlined = set(re.findall(r"(?:calls|to_apply)=(%[\w.-]+)", module))
    computations = re.findall(r"^(?:ENTRY )?(%[\w.-]+) \(.*?\{$(.*?)^\}", module, re.M | re.S)
    bodies = "".join(body for name, body in computations if name not in inlined)
    return sum(name not in FREE for name in re.findall(r" = .*? ([a-z-]+)\(", bodies))


@pytest.mark.parametrize("name", CALLS)
def test_a_first_call_compiles_few_kernels_and_raises_no_alarm(name, users_environment, tmp_path):
    shape, call, cap = CALLS[name]
    command = [sys.executable, "-c", PROGRAM.format(shape=shape, call=call)]
    flags = {"XLA_FLAGS": f"--xla_dump_to={tmp_path} --xla_dump_hlo_as_text"}
    done = subprocess.run(command, env=users_environment | flags, capture_output=True, text=True)
    assert done.returncode == 0 and "Constant folding" not in done.stderr, done.stderr
    count = sum(kernels(file.read_text()) for file in tmp_path.glob("*after_optimizations.txt"))
    assert cap / 4 < count <= cap
