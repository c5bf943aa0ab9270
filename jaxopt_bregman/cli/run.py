"""`jaxopt-bregman run`: from a config to a folder of results."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax

from ..core.status import ConvergenceWarning, Status
from .config import Section, override, read_config
from .console import Console, printable
from .families import FAMILIES
from .inputs import INPUT_KEYS, Inputs
from .job import SOLVE_KEYS, Job
from .outputs import contents, summary
from .publish import publish, require_folder
from .readers.names import listed

_COMMON = "format_version", "solve", "path", "input"


def run(config: Path, out: Path | None, settings: Sequence[str], quiet: bool) -> Status:
    """Solve, write the result and print its summary. Bad input raises `ValueError`."""
    values = read_config(config)
    name = _family(values, config)
    family, out = FAMILIES[name], Path("out", config.stem) if out is None else out
    known = {name: family.keys, "solve": SOLVE_KEYS, "input": INPUT_KEYS, "path": ()}
    override(values, settings, known)
    whole = Section("", values)
    if not family.sweeps:
        whole.without(["path"], f"for [{name}]")
    own, console = whole.section(name).only(family.keys), Console(quiet)
    job = Job(
        Inputs(whole.section("input"), config.parent, console.note),
        console,
        whole.section("solve").only(SOLVE_KEYS),
        whole.section("path").only(family.sweeps) if "path" in whole else None,
    )
    require_folder(out)

    with console.progress(), jax.enable_x64(True), warnings.catch_warnings():
        warnings.simplefilter("always", ConvergenceWarning)
        warnings.showwarning = lambda message, *_, **__: console.note(str(message))
        report = family.run(own, job)
        console.show("writing")
        files = contents(report, {"family": name, "config": values}, console)
        publish(out, files, [config, *job.inputs.files])
    if not quiet:
        print(printable(f"{summary(report)}\n\nSaved in {out}: {', '.join(files)}"))
    return report.outcome.status


def _family(values: dict[str, Any], config: Path) -> str:
    """That whose table the config has."""
    found = [name for name in FAMILIES if name in values]
    for key in values:
        homes = [name for name in found if key in FAMILIES[name].keys]
        homes += ["solve"] * (key in SOLVE_KEYS) + ["input"] * (key in INPUT_KEYS)
        if homes:
            raise ValueError(f"The key {key} belongs under [{homes[0]}].")
    Section("", values).only([*FAMILIES, *_COMMON])
    if len(found) != 1:
        raise ValueError(
            f"{config.name} must have the table of one family, but has {listed(found) or 'none'}. "
            f"The families are {', '.join(FAMILIES)}."
        )
    return found[0]
