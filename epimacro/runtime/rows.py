"""One function over many rows, laid out to suit the devices."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from epimacro.runtime.kernels import allowing_kernels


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
