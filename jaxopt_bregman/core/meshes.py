"""Arrays that are spread over a mesh of devices. XLA's partitioner does the rest."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import equinox as eqx
import jax
from jax import Array
from jax.sharding import NamedSharding, PartitionSpec, auto_axes

T = TypeVar("T")


def device_count(array: Array) -> int:
    """The devices of the mesh that the array belongs to. Under jit, its layout there is unknown."""
    return max(jax.typeof(array).sharding.mesh.size, 1)


def is_placed(leaves: Iterable[Any]) -> bool:
    """Whether any of these concrete values is tied to a device, or a mesh is in force."""
    tied = any(isinstance(x, Array) and x.committed for x in leaves)
    return tied or not jax.sharding.get_abstract_mesh().empty


def is_spread(leaves: Iterable[Any]) -> bool:
    """Whether any of these concrete values lies on several devices, or a mesh is in force."""
    several = any(isinstance(x, Array) and len(x.sharding.device_set) > 1 for x in leaves)
    return several or not jax.sharding.get_abstract_mesh().empty


def with_auto_axes(function: Callable[..., T], *args: Any, **kwargs: Any) -> T:
    """Call `function`, which leaves layouts to XLA. On explicit axes the result is replicated."""
    arrays, rest = eqx.partition((args, kwargs), lambda leaf: isinstance(leaf, Array))
    meshes = (jax.typeof(array).sharding.mesh for array in jax.tree.leaves(arrays))
    explicit = [mesh for mesh in (jax.sharding.get_abstract_mesh(), *meshes) if mesh.explicit_axes]
    if not explicit:
        return function(*args, **kwargs)

    def call(arrays: Any) -> T:
        args, kwargs = eqx.combine(arrays, rest)
        return function(*args, **kwargs)

    return auto_axes(call, out_sharding=NamedSharding(explicit[0], PartitionSpec()))(arrays)
