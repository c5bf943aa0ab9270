"""Code lives where it is used, imports point down only, and importing changes nothing."""

import ast
import collections
import functools
import graphlib
import importlib.util
import inspect
import re
import subprocess
import sys
from pathlib import Path

import jaxopt_bregman as jb
from jaxopt_bregman.convex.priors.composite import Prior

ROOT = Path(jb.__file__).parent
LAYERS = ["core", "numerics", "convex", "solvers", "problems"]  # All else stands above them.
FILES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): file
    for file in ROOT.rglob("*.py")
}
FAMILIES = sorted(file.parent.name for file in ROOT.glob("problems/*/__init__.py"))
EXPORTED = [getattr(jb, name) for name in jb.__all__ if name != "layers"]


@functools.cache
def imports_of(module):
    """The modules of the library that it names in any import, however hidden."""
    package, names = ".".join(FILES[module].parent.relative_to(ROOT.parent).parts), []
    for node in ast.walk(ast.parse(FILES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            source = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            names += [f"{source}.{alias.name}" for alias in node.names]
    ours = (name.partition(".")[2] for name in names if name.split(".")[0] == ROOT.name)
    return {name if name in FILES else name.rpartition(".")[0] or "__init__" for name in ours}


def height(module):
    layer = module.split(".")[0]
    return LAYERS.index(layer) if layer in LAYERS else len(LAYERS)


def family_of(module):
    return module.split(".")[1] if module.startswith("problems.") else None


def reached_from(modules):
    seen = set(modules)
    while new := set().union(*map(imports_of, seen)) - seen:
        seen |= new
    return seen


def test_imports_point_down_and_lead_to_files_and_not_to_aliases():
    assert "core.driver" in imports_of("core.running")
    for module in FILES:
        for other in imports_of(module):
            assert other in FILES and height(other) <= height(module), f"{module} imports {other}"


def test_no_modules_import_each_other():
    graph = {module: imports_of(module) for module in FILES if height(module) < len(LAYERS)}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(graph)


def test_no_family_imports_another():
    for module in filter(family_of, FILES):
        others = {family_of(other) for other in imports_of(module)} - {family_of(module), None}
        assert not others, f"{module} imports from {others}: move what they share below problems/"


def test_what_stands_in_convex_and_solvers_serves_two_families():
    """The exported functions and priors are exempt, since users build problems of them."""

    def unit(module):
        """A method counts as a whole, since a family may import only the form that it takes."""
        return ".".join(module.split(".")[:2]) if module.startswith("solvers.") else module

    users = collections.defaultdict(set)
    for family in FAMILIES:
        for module in reached_from(x for x in FILES if family_of(x) == family):
            users[unit(module)].add(family)
    kinds = jb.ConvexFunction, Prior
    parts = [x for x in EXPORTED if inspect.isclass(x) and issubclass(x, kinds)]
    exempt = reached_from(x.__module__.partition(".")[2] for x in parts)
    for module in FILES.keys() - exempt:
        if module.startswith(("convex.", "solvers.")) and FILES[module].stem != "__init__":
            assert len(users[unit(module)]) > 1, f"{module} serves only {users[unit(module)]}"


def test_every_family_has_a_certificate_that_opens_with_a_formula():
    certificates = [x for x in FILES if x.endswith(".certificate") and height(x) > 0]
    assert {family_of(module) for module in certificates} >= set(FAMILIES)
    for module in certificates:
        opening = ast.get_docstring(ast.parse(FILES[module].read_text(encoding="utf-8")), False)
        assert re.search(r"\n\n    \S", opening), module


def test_every_public_solver_says_when_to_use_it_and_whom_to_cite():
    solvers = [x for x in EXPORTED if inspect.isclass(x) and jb.Solver in x.__mro__[1:]]
    assert jb.PDHG in solvers
    for solver in solvers:
        assert re.search(r"\nUse it .*\nCite .*\(\d{4}", inspect.getdoc(solver), re.DOTALL), solver


def test_importing_changes_no_setting_and_loads_no_optional_package():
    program = """
import sys, jax, equinox
before = dict(jax.config.values)
import jaxopt_bregman, jaxopt_bregman.cli.main
assert dict(jax.config.values) == before
assert not {"sklearn", "matplotlib", "pandas", "cvxpy", "openpyxl", "PIL"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], check=True)
