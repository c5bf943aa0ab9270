"""The kernels that a first call compiles. Each takes some milliseconds, whether it runs or not."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.exhaustive

PROGRAM = """
import jax, numpy as np, scipy.sparse
import jaxopt_bregman as jb
from benchmarks.start.cases import JOBS
jax.config.update("jax_enable_x64", True)
def job(name, size):
    return JOBS[name].call(jb, **JOBS[name].data(*getattr(JOBS[name], size)))
rng = np.random.default_rng(0)
X = rng.normal(size={shape})
y = X[:, :5].sum(axis=1) + rng.normal(size=len(X))
over = dict(l1=np.geomspace(0.3, 0.03, 30))
assert np.all(getattr({call}, "converged", True))
"""
TALL, WIDE, LARGE = (20000, 200), (200, 20000), (2000, 10000)
GAUSSIAN, LOGISTIC = "jb.GLM(X, y, family='gaussian')", "jb.GLM(X, y > 0)"
CLASSES = "jb.GLM(X, np.digitize(y, [-1, 1]), family='multinomial')"
COX = "jb.GLM(X, (-y, X[:, -1] < 1), family='cox', standardize=True)"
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
    "cross-validation, many rows": ((200000, 20), f"jb.cross_validate({GAUSSIAN})", 490),
    "cross-validation, wide": (WIDE, f"jb.cross_validate({LOGISTIC}, over=over)", 630),
    "path, Cox": ((5000, 500), f"jb.path({COX}, over=over)", 700),
    "path, groups": (
        TALL,
        "jb.path(jb.GLM(X, y > 0, groups=np.arange(200) // 5), over=over)",
        900,
    ),
    "maximum entropy, l2": (TALL, "jb.solve(jb.MaxEnt(X, X[:50].mean(0), l2=0.1))", 370),
    "maximum entropy, l1": (TALL, "jb.solve(jb.MaxEnt(X, X[:50].mean(0), l1=0.1))", 620),
}
# For the benchmark's small and large job.
JOBS = {
    "GLM": (400, None),
    "GLM path": (510, None),
    "GLM cross-validation": (530, None),
    "maximum entropy": (470, None),
    "bands": (330, 310),
    "logit equilibrium": (140, 320),
    "Nash equilibrium": (180, 430),
    "calibration": (210, 340),
    "raking": (200, 280),
    "transport": (220, 240),
    "capacity": (180, 180),
    "worst-case capacity": (380, 410),
    "denoising": (120, 120),
    "posterior mean": (290, None),
    "Hamilton–Jacobi": (330, 410),
    "saddle point": (310, 350),
    "constrained softmax": (210, 250),
}
CALLS |= {
    f"{name}, {size}": ((1, 1), f"job({name!r}, {size!r})", cap)
    for name, caps in JOBS.items()
    for size, cap in zip(("small", "large"), caps, strict=True)
    if cap
}
OTHERS = {
    "Young programme": (
        "jb.YoungProgram(X[:3], np.ones(8), 1 + X[3] ** 2, phi=lambda x: 1 / x)",
        430,
    ),
    "rate-distortion": ("jb.RateDistortion(np.full(8, 1 / 8), 1 - np.eye(8), budget=0.3)", 300),
    "min-max": ("jb.MinMax(lambda u, v: v @ X @ u, jb.Ball(), jb.Simplex(), like=(y, y))", 230),
    "minimize": ("jb.Minimize(lambda u: ((X @ u - y) ** 2).sum(), jb.Simplex(), like=y)", 380),
    "restore": ("jb.Restore(X, jb.Convolution(np.ones((3, 3))), jb.TotalVariation(), t=9)", 230),
    "clouds": ("jb.Transport(X, X[:5] + 1, epsilon=0.1)", 300),
    "signal": ("jb.Denoise(y, jb.TotalVariation(), t=1)", 150),
}
CALLS |= {name: ((8, 8), f"jb.solve({problem})", cap) for name, (problem, cap) in OTHERS.items()}
# A layer is mostly called under jit, where the whole solver is compiled.
LAYERS = {
    "Argmin(lambda l1, X: jb.GLM(X, y > 0, l1=l1), 0.05)": 680,
    "Equilibrium(X, 0.3)": 280,
    "ConstrainedSoftmax(np.arange(64.0), 30.0)": 820,
    "DoublyStochastic(0.7)": 400,
    "TVDenoiser(0.3)": 90,
}
for layer, cap in LAYERS.items():
    given = "X.ravel()" if "Softmax" in layer else "X"
    call = f"jax.jit(lambda x: jb.layers.{layer}.solve(x))({given})"
    CALLS[layer.partition("(")[0]] = (8, 8), call, cap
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
    done = subprocess.run(
        command,
        env=users_environment | flags,
        capture_output=True,
        text=True,
        cwd=Path(__file__).parents[2],
    )
    assert done.returncode == 0 and "Constant folding" not in done.stderr, done.stderr
    count = sum(kernels(file.read_text()) for file in tmp_path.glob("*after_optimizations.txt"))
    assert cap / 4 < count <= cap
