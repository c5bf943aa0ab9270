"""Conditions on the values of a problem: a status under jit, a message outside it."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from .arrays import concrete
from .status import InfeasibleError, Status


class Check(NamedTuple):
    """A condition on the input. `explain` is called only on concrete arrays, once it has failed."""

    holds: Array
    explain: Callable[[], str]
    status: Status = Status.INVALID_INPUT


def entries(name: str, array: Array, good: Array, requirement: str) -> Check:
    """Require `good` of every entry of `array`, and name the first one that fails."""

    def explain() -> str:
        bad = ~np.asarray(good)
        index = tuple(np.argwhere(bad)[0])
        where = f"{name}[{', '.join(map(str, index))}]" if index else name
        others = f" ({bad.sum()} entries fail)" if bad.sum() > 1 else ""
        entry = np.asarray(array)[index]
        shown = "NaN" if np.isnan(entry) else f"{entry:.7g}"
        if np.isinf(entry):
            shown = f"{entry} (infinite in {array.dtype})"
        return f"{name} must be {requirement}, but {where} is {shown}{others}."

    return Check(jnp.all(good), explain)


def finite(name: str, array: Array) -> Check:
    """Require that there is no NaN and no infinity."""
    return entries(name, array, jnp.isfinite(array), "finite")


def non_negative(name: str, array: Array) -> Check:
    """Require finite entries of at least zero."""
    return entries(name, array, jnp.isfinite(array) & (array >= 0), "finite and non-negative")


def positive(name: str, array: Array) -> Check:
    """Require finite entries above zero."""
    return entries(name, array, jnp.isfinite(array) & (array > 0), "finite and positive")


def no_nan(name: str, array: Array) -> Check:
    """Require that there is no NaN. Infinities can be right: a bound, or the logarithm of zero."""
    return entries(name, array, ~jnp.isnan(array), "a number")


def each_array(check: Callable[[str, Array], Check], name: str, tree: PyTree) -> list[Check]:
    """Apply `check` to every float array in the argument called `name`."""
    return [
        check(name + jax.tree_util.keystr(path), leaf)
        for path, leaf in jax.tree.leaves_with_path(tree)
        if eqx.is_inexact_array(leaf)
    ]


def first_failure(checks: Iterable[Check], otherwise: Array) -> Array:
    """The status of the first check that fails."""
    status = otherwise
    for check in reversed(list(checks)):
        status = jnp.where(check.holds, status, int(check.status))
    return status


def enforce(checks: Iterable[Check], context: str = "") -> None:
    """Raise for the first check that fails. The arrays must be concrete."""
    for check in checks:
        if not check.holds:
            error = InfeasibleError if check.status == Status.INFEASIBLE else ValueError
            raise error(context + check.explain())


def all_hold(checks: list[Check]) -> Array:
    """Whether no check fails."""
    return jnp.all(jnp.stack([check.holds for check in checks]))


def passed(checks: list[Check]) -> Array:
    """`all_hold`, but on concrete arrays a failed check raises."""
    valid = all_hold(checks)
    if concrete(valid) is not None:
        enforce(checks)
    return valid


def vetted(result: PyTree, checks: list[Check], valid: Array | None = None) -> PyTree:
    """The result of a formula. A failed check raises, or under jit gives NaN where not `valid`."""
    whole = passed(checks)
    return jax.tree.map(lambda x: jnp.where(whole if valid is None else valid, x, jnp.nan), result)
