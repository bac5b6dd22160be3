"""One function over many rows, laid out to suit the devices."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from epimacro.runtime.devices import device_count, free_to_shard, on_accelerator
from epimacro.runtime.kernels import Route, taking
from epimacro.runtime.lockstep import side_by_side

Row = TypeVar("Row")
Out = TypeVar("Out")
#: Each job in lockstep holds a thread.
MOST_JOBS = 1024


def in_parallel() -> bool:
    """Whether rows run side by side. One CPU takes them in turn, so that none waits for another."""
    return on_accelerator() or device_count() > 1


def over_rows(
    function: Callable[[Any, Any], Any], shared: Any, rows: Any, most: int | None = None
) -> Any:
    """`function(shared, row)` for each row: in turn, or as `vectorised` does it."""
    if not in_parallel():
        return jax.lax.map(lambda row: function(shared, row), rows)
    return vectorised(function, shared, rows, most)


def vectorised(
    function: Callable[[Any, Any], Any], shared: Any, rows: Any, most: int | None = None
) -> Any:
    """The rows sharded over all devices, which between them work on at `most` so many at once."""
    devices, count = jax.local_devices(), len(jax.tree.leaves(rows)[0])
    turns = -(-count // (most or count))
    each = -(-count // (turns * len(devices)))
    spare = turns * each * len(devices) - count

    def filled(x: Any) -> Any:
        return jnp.concatenate([x, jnp.broadcast_to(x[-1:], (spare, *x.shape[1:]))])

    def on_device(shared: Any, own: Any) -> Any:
        one = partial(function, shared)
        return jax.lax.map(one, own, batch_size=each) if turns > 1 else jax.vmap(one)(own)

    if len(devices) > 1:
        split = PartitionSpec("rows")
        on_device = jax.shard_map(
            on_device,
            mesh=Mesh(np.array(devices), ("rows",)),
            in_specs=(PartitionSpec(), split),
            out_specs=split,
            check_vma=False,
        )
    with taking(Route.PLAIN), free_to_shard(False):
        return jax.tree.map(lambda x: x[:count], on_device(shared, jax.tree.map(filled, rows)))


def sharded(rows: Any) -> Any:
    """Arrays with their first axis shared out among the devices, for rows that affect each other.

    They stay as they are within a batch that is already sharded, and within a user's own `jit`.
    """
    if device_count() == 1 or not free_to_shard.value:
        return rows
    mesh = Mesh(np.array(jax.local_devices()), ("rows",))
    return jax.lax.with_sharding_constraint(rows, NamedSharding(mesh, PartitionSpec("rows")))


def each_job(job: Callable[[Row], Out], rows: Iterable[Row], most: int) -> Iterator[Out]:
    """A Python function of each row: in turn, or in lockstep with at `most` so many others."""
    if not in_parallel():
        yield from map(job, rows)
        return
    waiting = iter(rows)
    while group := list(islice(waiting, min(most, MOST_JOBS))):
        works = [partial(job, row) for row in group]
        yield from side_by_side(works, most) if len(works) > 1 else [works[0]()]


def rows_at_once() -> int:
    """How many rows it takes to keep the devices busy."""
    return 16 * device_count() if in_parallel() else 1
