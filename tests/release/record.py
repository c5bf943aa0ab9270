"""Write down what a release promises: `python -m tests.release.record`, once, on that release.

The folder that it makes is named after the version, and is never written anew.
"""

import contextlib
import inspect
import json
import pickle
import re
import tempfile
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
from jax.flatten_util import ravel_pytree

import jaxopt_bregman as jb
from jaxopt_bregman.cli.families import FAMILIES
from jaxopt_bregman.cli.main import main
from tests.release import specimens, surface

HERE = Path(__file__).parent
SWEEP = """[game]
payoff = [[3, -1], [-2, 1]]

[path]
temperature = { from = 1, to = 0.1, points = 3, log = true }

[solve]
solver = { kind = "PDHG", check_every = 4 }
tol = 1e-8
"""


def documented_members():
    """Those that the reference lists, and the methods that we give to estimators and layers."""
    page = (HERE.parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    listed = dict(re.findall(r"^::: jaxopt_bregman\.(\S+)\n +options: {members: (.*)}", page, re.M))
    for name in surface.exported():
        owner = surface.find(name)
        if listed.get(name, "null") != "null" and not name.startswith("layers."):
            yield from (f"{name}.{member}" for member in re.findall(r"\w+", listed[name]))
        elif name in listed or name.startswith("sklearn."):
            ours = (vars(base) for base in owner.__mro__ if base.__module__.startswith(jb.__name__))
            members = {member for own in ours for member in own if not member.startswith("_")}
            # scikit-learn generates the methods for routing metadata.
            members = {member for member in members if not member.endswith("_request")}
            members |= {"__call__"} if name.startswith("layers.") else set()
            yield from (f"{name}.{member}" for member in sorted(members))


def write(file, table):
    """As JSON, with a line for each entry."""
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in table.items())
    file.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def record_surface(folder):
    names = surface.exported()
    things = {name: surface.find(name) for name in (*names, *documented_members())}
    write(folder / "names.json", {name: surface.describe(x) for name, x in things.items()})
    homes = {name: things[name].__module__ for name in names if not inspect.ismodule(things[name])}
    write(folder / "modules.json", homes)
    write(folder / "command.json", surface.command())


def record_objects(folder):
    problems, layers = specimens.problems(), specimens.layers(trained=True)
    stored = {
        "problems": problems,
        "solutions": {name: jb.solve(x, history=name == "game") for name, x in problems.items()},
        "solvers": specimens.solvers(),
        "records": specimens.records(),
        "estimators": {k: x.fit(specimens.X, y) for k, (x, y) in specimens.estimators().items()},
        "layers": {name: layer for name, (layer, _) in layers.items()},
    }
    for kind, objects in stored.items():
        (folder / f"{kind}.pickle").write_bytes(pickle.dumps(objects, protocol=5))
    eqx.tree_serialise_leaves(folder / "layers.eqx", stored["layers"])
    outputs = {name: specimens.RECORD_USES[name](x) for name, x in stored["records"].items()}
    outputs |= {name: specimens.predictions(x) for name, x in stored["estimators"].items()}
    outputs |= {name: ravel_pytree(layer(x))[0] for name, (layer, x) in layers.items()}
    write(folder / "outputs.json", {name: np.asarray(x).tolist() for name, x in outputs.items()})


def record_runs(folder):
    (folder / "configs").mkdir()
    with contextlib.chdir(folder / "configs"), tempfile.TemporaryDirectory() as scratch:
        Path("sweep.toml").write_text(SWEEP, encoding="utf-8")
        for name in (*FAMILIES, "sweep"):
            assert name == "sweep" or main(["init", name]) == 0
            assert main(["run", f"{name}.toml", "--quiet", "--out", f"{scratch}/{name}"]) == 0
            (folder / "results" / name).mkdir(parents=True)
            for file in ("result.json", "arrays.npz"):
                content = Path(scratch, name, file).read_bytes()
                (folder / "results" / name / file).write_bytes(content)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    folder = HERE / "stored" / jb.__version__
    folder.mkdir(parents=True)
    for record in (record_surface, record_objects, record_runs):
        record(folder)
