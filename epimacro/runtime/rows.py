"""One function over many rows, laid out to suit the devices."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from epimacro.runtime.kernels import Route, taking


def in_parallel() -> bool:
    """Whether rows run side by side. One CPU takes them in turn, so that none waits for another."""
    return jax.default_backend() != "cpu" or jax.local_device_count() > 1


def over_rows(function: Callable[[Any, Any], Any], shared: Any, rows: Any) -> Any:
    """`function(shared, row)` for each row: in turn, or vectorised and sharded over all devices."""
    if not in_parallel():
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
    with taking(Route.PLAIN):
        return jax.tree.map(lambda x: x[:count], sharded(shared, filled))


def rows_at_once() -> int:
    """How many rows it takes to keep the devices busy."""
    return 16 * jax.local_device_count() if in_parallel() else 1


def on_next_device(turn: int) -> AbstractContextManager[Any]:
    """Deal work out to the devices in turn."""
    devices = jax.local_devices()
    return jax.default_device(devices[turn % len(devices)]) if len(devices) > 1 else nullcontext()
