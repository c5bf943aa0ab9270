"""`enable_cache`: keeping compiled programs from one process to the next."""

import os
import warnings
from pathlib import Path

import jax
from jax.experimental.compilation_cache import compilation_cache

from .saved_programs import save_programs_in


def enable_cache(folder: str | os.PathLike[str] | None = None) -> None:
    """Keep compiled programs on disk, so that later processes need not compile them again.

    This turns on JAX's persistent cache for the whole process, and is the one call of the library
    that changes a JAX setting. A folder that is damaged or cannot be written only costs time.

    Args:
        folder: The default is the one that JAX has been given, or else `jaxopt-bregman` in your
            cache folder. It holds machine code, so nobody else should be able to write to it.
    """
    folder = jax.config.values["jax_compilation_cache_dir"] if folder is None else folder
    place = os.path.expanduser(folder or _default_folder())
    if "://" not in place:  # JAX also takes a bucket in the cloud.
        if place.startswith("~"):  # There is no home folder.
            return
        place = os.path.abspath(place)
        try:
            os.makedirs(place, mode=0o700, exist_ok=True)
        except OSError:
            return
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    jax.config.update("jax_compilation_cache_dir", place)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    compilation_cache.reset_cache()  # JAX looks at the folder's name only once.
    save_programs_in(None if "://" in place else Path(place))


def _default_folder() -> Path:
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
    return Path(base, "jaxopt-bregman")
