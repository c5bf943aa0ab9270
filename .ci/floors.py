"""Print the lowest version that pyproject.toml allows of each dependency, as pip's constraints."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = project["optional-dependencies"]
# The benchmarks' peers and the manual's tools are not in the tests' environment.
groups = (
    project["dependencies"],
    *(x for name, x in extras.items() if name not in ("bench", "docs")),
)
for requirement in (requirement for group in groups for requirement in group):
    if floor := re.match(r"([\w-]+)>=([\d.]+)", requirement):
        print(f"{floor[1]}=={floor[2]}")
