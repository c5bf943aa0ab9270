"""Every test runs with x64 on, strict promotion, and quick compilation."""

import os
import subprocess
import sys
from pathlib import Path

import hypothesis
import jax
import pytest

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_dtype_promotion", "strict")
jax.config.update("jax_numpy_rank_promotion", "raise")
# Compiling is nearly all of the suite's time. The examples run in their own processes without this.
jax.config.update("jax_disable_most_optimizations", True)


def pytest_configure(config):
    """Compile faster still, with a flag that this XLA knows. An unknown one would abort it."""
    if hasattr(config, "workerinput") or "XLA_FLAGS" in os.environ:
        return
    probe = [sys.executable, "-c", "import jax; jax.jit(lambda x: x + 1)(1)"]
    for name in ("xla_cpu_use_fusion_emitters", "xla_cpu_use_new_xtile_lowering"):
        flags = {"XLA_FLAGS": f"--{name}=false"}
        if subprocess.run(probe, env=os.environ | flags, capture_output=True).returncode == 0:
            os.environ.update(flags)
            return


hypothesis.settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=25
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="module")
def _release_compiled_code():
    """Each compiled kernel takes memory mappings, of which a process has a limited number."""
    yield
    jax.clear_caches()


@pytest.fixture
def data_file():
    """Find a public data set that is not shipped with the project, or skip the test."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("JAXOPT_BREGMAN_DATA", default))

    def find(name):
        if not (folder / name).exists():
            pytest.skip(f"{name} is not in the folder named by JAXOPT_BREGMAN_DATA")
        return folder / name

    return find
