"""Imports point down only, and importing the library changes nothing."""

import ast
import importlib.util
import subprocess
import sys
from pathlib import Path

import jaxopt_bregman as jb

ROOT = Path(jb.__file__).parent
LAYERS = ["core", "numerics", "convex", "solvers", "problems", "plot"]


def imports_of(file):
    package = ".".join(file.parent.relative_to(ROOT.parent).parts)
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def test_imports_point_down():
    seen = 0
    for height, layer in enumerate(LAYERS):
        for file in (ROOT / layer).rglob("*.py"):
            for parts in (name.split(".") for name in imports_of(file)):
                if parts[0] == ROOT.name:
                    seen += 1
                    assert parts[1] in LAYERS[: height + 1], f"{file} imports {parts}"
    assert seen


def test_importing_changes_no_setting_and_loads_no_optional_package():
    program = """
import sys, jax, equinox
before = dict(jax.config.values)
import jaxopt_bregman, jaxopt_bregman.cli.main
assert dict(jax.config.values) == before
assert not {"sklearn", "matplotlib", "pandas", "cvxpy", "openpyxl", "PIL"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], check=True)
