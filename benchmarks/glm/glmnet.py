"""R's glmnet, in a worker. Rscript is the one named by RSCRIPT, or else that on the PATH."""

import contextlib
import functools
import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.sparse import issparse

from .cases import Task
from .runners import Runner, in_worker
from .solvers import by_columns


@functools.cache
def absence() -> str:
    """Why it cannot run, or nothing."""
    if not (rscript := _rscript()):
        return "R is not installed (put Rscript on the PATH, or name it in RSCRIPT)"
    probe = subprocess.run([rscript, "-e", "library(glmnet)"], capture_output=True, check=False)
    return "R's glmnet is not installed" if probe.returncode else ""


@contextlib.contextmanager
def start(task: Task) -> Iterator[Runner]:
    """Its runner. With folds, that calls cv.glmnet and answers with the mean held-out losses."""
    case, X = task.case, by_columns(task.case.X)
    arrays = {"x": X.data, "i": X.indices, "p": X.indptr} if issparse(X) else {"x": X.T}
    arrays["y"] = case.y > 0 if case.family == "logistic" else case.y
    if task.folds is not None:
        arrays["folds"] = task.folds + 1
    family = "binomial" if case.family == "logistic" else case.family
    script = Path(__file__).with_suffix(".R")
    with tempfile.TemporaryDirectory() as folder:
        for name, array in arrays.items():
            np.asarray(array, float).tofile(Path(folder, name))
        command = [_rscript(), script, folder, family, case.intercept, *X.shape]
        with in_worker(list(map(str, command)), Path(folder)) as run:
            yield run


def _rscript() -> str | None:
    found = shutil.which(os.environ.get("RSCRIPT") or "Rscript")
    return found and os.path.abspath(found)
