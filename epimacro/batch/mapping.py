"""One function over many rows, laid out to suit the devices."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from epimacro.engine.fusion import allowing_kernels
from epimacro.engine.stacked import Economy


def in_parallel() -> bool:
    """Whether rows run side by side. One CPU takes them in turn, so that none waits for another."""
    return jax.default_backend() != "cpu" or jax.local_device_count() > 1


def over_rows(function: Callable[[Any, Any], Any], shared: Any, rows: Any, parallel: bool) -> Any:
    """`function(shared, row)` for each row: in turn, or vectorised and sharded over all devices."""
    if not parallel:
        return jax.lax.map(lambda row: function(shared, row), rows)
    devices, count = jax.local_devices(), len(jax.tree.leaves(rows)[0])
    filled = jax.tree.map(lambda x: jnp.concatenate([x, *[x[-1:]] * (-count % len(devices))]), rows)
    split = PartitionSpec("rows")
    sharded = jax.shard_map(
        jax.vmap(function, (None, 0)),
        mesh=Mesh(np.array(devices), ("rows",)),
        in_specs=(PartitionSpec(), split),
        out_specs=split,
        check_vma=False,
    )
    with allowing_kernels(False):
        return jax.tree.map(lambda x: x[:count], sharded(shared, filled))


def economy_of(
    economy: Economy, row: Any, names: tuple[str, ...], following: tuple[str, ...]
) -> Economy:
    """The economy with a row's values. One number fills the whole of an array parameter."""
    model = economy.model
    shapes = [() if name in economy.paths else model.parameter_shape(name) for name in names]
    values = {
        name: jnp.full(shape, value) for name, shape, value in zip(names, shapes, row, strict=True)
    }
    return economy.with_values(values, following).ready()
