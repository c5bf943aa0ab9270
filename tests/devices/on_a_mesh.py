"""Run by the tests with four virtual devices. Prints what each sharded solve did, as JSON."""

import json
import math
import re

import jax
import numpy as np
from jax.sharding import AxisType, NamedSharding, PartitionSpec

import jaxopt_bregman as jb

jax.config.update("jax_num_cpu_devices", 4)
jax.config.update("jax_enable_x64", True)
RNG = np.random.default_rng(0)
X = RNG.normal(size=(516, 1024))
Y, TALL = X[:, 0] + RNG.normal(size=516) > 0, X.T[:, :32]
MEANS, GRID = RNG.dirichlet(np.ones(1024)) @ TALL, np.linspace(-4, 4, 4096)
NOMINAL = np.exp(-((GRID - np.array([[-0.5], [0.5]])) ** 2) / 2) / math.sqrt(2 * math.pi)
ROWS, COLUMNS = ("devices", None), (None, "devices")


def bands(nominal):
    f = jb.WeightedKL(np.ones(1))
    return jb.BandProblem(f, 0.8 * nominal, 1.3 * nominal, grid=GRID, weights=GRID[1] - GRID[0])


CASES = {
    "glm-columns": (lambda X: jb.GLM(X, Y, l1=0.05), X, COLUMNS),
    "maxent-rows": (lambda X: jb.MaxEnt(X, MEANS, l1=0.01), TALL, ROWS),
    "game-rows": (lambda X: jb.MatrixGame(X, temperature=0.1), X, ROWS),
    "narrow-game-columns": (jb.MatrixGame, TALL, COLUMNS),
    "projection-columns": (lambda A: jb.BregmanProjection(1e-3, A, MEANS), TALL.T, COLUMNS),
    "band-grid": (bands, NOMINAL, COLUMNS),
}


def placed(array, spec, kind=AxisType.Auto):
    mesh = jax.make_mesh((4,), ("devices",), (kind,))
    return jax.device_put(array, NamedSharding(mesh, PartitionSpec(*spec)))


def sharded(build, array, spec):
    problem = build(placed(array, spec))
    program = jax.jit(jb.solve).lower(problem).compile()
    solution, text = jax.device_get(program(problem)), program.as_text()
    messages = " ".join(re.findall(r"= (.*?) (?:all-\w[\w-]*|collective-permute)\(", text))

    def largest(text):
        shapes = re.findall(r"f64\[([\d,]+)\]", text)
        return max(math.prod(map(int, shape.split(","))) for shape in shapes) / array.size

    value, gap, _ = jb.certify(build(array), solution)
    return {
        "converged": bool(solution.converged),
        "dense gap": float(gap),
        "difference": float(abs(value - solution.value)),
        "largest array": largest(text),
        "largest message": largest(messages),
    }


def batch_on_explicit_axes():
    temperatures = np.array([0.1, 0.2, -1, 0.4, 0.5, 0.6, 0.7, 0.8])
    solve = jax.vmap(lambda t: jb.solve(jb.MatrixGame(np.eye(2), temperature=[t, 0])).value)
    temperatures = placed(temperatures, ROWS[:1], AxisType.Explicit)
    with jax.set_mesh(temperatures.sharding.mesh):
        values = jax.jit(solve)(temperatures)
    return {"values": values.tolist(), "own": values.addressable_shards[0].data.size}


def error_of(call):
    try:
        call()
    except ValueError as error:
        return str(error)


if __name__ == "__main__":
    report = {name: sharded(*case) for name, case in CASES.items()}
    report["batch"] = batch_on_explicit_axes()
    report["uneven"] = error_of(lambda: placed(X[:10], ROWS))
    explicit = [placed(x[:8], ROWS[:1], AxisType.Explicit) for x in (X[:, :2], 2.0 * Y)]
    report["labels"] = error_of(lambda: jb.solve(jb.GLM(*explicit)))
    print(json.dumps(report))
