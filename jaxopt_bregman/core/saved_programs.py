"""Programs on disk that a later process finds without tracing them.

JAX's persistent cache finds machine code by the traced program, and tracing takes half as long as
compiling. So on a CPU a program is saved a second time, under a digest of all that it can depend
on: the library's source, the machine, the versions and settings of JAX, and the call's signature.
A signature with a class or function of the user's has no such digest, and is left to JAX's cache.
"""

import contextlib
import enum
import functools
import hashlib
import os
import pickle
import platform
import re
import tempfile
import threading
import zlib
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable

_PACKAGE = Path(__file__).parents[1]
_folder: Path | None = None
_compiling = threading.local()


def save_programs_in(folder: Path | None) -> None:
    """From now on. None saves none."""
    global _folder
    _folder = folder
    _listen_for_misses()


def file_for(name: str, signature: Any) -> Path | None:
    """Where the program for this call on a CPU is or would be, if anywhere."""
    settings = jax.config.values
    if not (_folder and settings["jax_enable_compilation_cache"]):
        return None
    if settings["jax_default_device"] or settings["jax_disable_jit"] or settings["jax_debug_nans"]:
        return None
    chosen = sorted((key, repr(x)) for key, x in settings.items() if "cache" not in key)
    try:
        parts = _source_digest(), _machine(), chosen, _spelt(signature)
    except (TypeError, OSError):
        return None
    return _folder / f"{name}_{hashlib.sha256(repr(parts).encode()).hexdigest()[:32]}.program"


def compile_and_save(lowered: Any, file: Path | None) -> None:
    """Nobody sees the file before it is whole."""
    _compiling.afresh = False
    executable = lowered.compile()
    # One that has come from JAX's cache is written without its machine code, and fails when run.
    if file and _compiling.afresh:
        code, inputs, outputs = serialize_executable.serialize(executable)
        if pickle.loads(pickle.dumps(outputs)) == outputs:
            parts = code, inputs, outputs, "lapack" in lowered.as_text()
            with tempfile.NamedTemporaryFile(dir=file.parent, delete=False) as draft:
                draft.write(zlib.compress(pickle.dumps(parts), 1))
            os.replace(draft.name, file)


@functools.cache
def _listen_for_misses() -> None:
    def note(event: str, **_: Any) -> None:
        if event == "/jax/compilation_cache/cache_misses":
            _compiling.afresh = True

    jax.monitoring.register_event_listener(note)


def load(file: Path) -> Any:
    """The executable, or None. A damaged file fails zlib's checksum."""
    with contextlib.suppress(Exception):
        code, inputs, outputs, calls_lapack = pickle.loads(zlib.decompress(file.read_bytes()))
        if calls_lapack:  # JAX finds LAPACK as it lowers a call of it. Until then, one would crash.
            jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2, dtype=np.float32))
        return serialize_executable.deserialize_and_load(
            code, inputs, outputs, execution_devices=jax.devices()[:1]
        )
    return None


@functools.cache
def _machine() -> list[Any]:
    """What the machine code depends on. Where the processor's features are unknown, the host."""
    described = Path("/proc/cpuinfo")
    text = described.read_text() if described.exists() else ""
    features = sorted(set(re.findall(r"^(?:flags|Features|model name)\s*:.*", text, re.M)))
    versions = [module.__version__ for module in (jax, jaxlib, eqx, np)]
    host = platform.machine(), features or platform.node(), os.cpu_count()
    return [*versions, *host, os.environ.get("XLA_FLAGS")]


@functools.cache
def _source_digest() -> str:
    files = sorted(_PACKAGE.rglob("*.py"))
    if not files:
        raise FileNotFoundError("The library is not installed as source files.")
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def _spelt(x: Any) -> Any:
    """In a form whose `repr` means the same in every process, or else a `TypeError`."""
    if x is None or type(x) in (bool, int, float, str) or isinstance(x, np.dtype):
        return x
    if isinstance(x, enum.Enum) and type(x).__module__.startswith("equinox."):
        return type(x).__qualname__, x.name  # The mark for an absent field, in older releases.
    if isinstance(x, enum.Enum):
        return _spelt((type(x), x.value))
    if isinstance(x, tuple | list):
        return [_spelt(part) for part in (type(x), *x)]
    if isinstance(x, frozenset):
        return sorted(repr(_spelt(part)) for part in x)
    if isinstance(x, jax.tree_util.PyTreeDef):
        return _spelt((x.node_data(), x.children()))
    if isinstance(x, eqx.Module):
        return _spelt(jax.tree.flatten(x))
    if type(x).__module__.startswith("equinox.") and getattr(x, "__dict__", None) == {}:
        return type(x).__qualname__  # Its mark for an absent field.
    module, name = getattr(x, "__module__", ""), getattr(x, "__qualname__", "<")
    named = "<" not in name and not hasattr(x, "__self__")
    if named and module.partition(".")[0] in (_PACKAGE.name, "builtins"):
        return module, name
    raise TypeError(f"{x!r} may differ from one process to the next.")
