"""Choosing where JAX computes."""

import os
from functools import cache
from typing import Any

import jax

from epimacro.errors import InputError

#: Whether the program being traced is wholly ours, and so may choose the devices for its arrays.
free_to_shard = jax.make_user_context(False)


def use_device(kind: str | None) -> None:
    """Compute on `cpu` or `gpu` from now on, or on JAX's choice. Call it before any computation."""
    if kind == "cpu":
        jax.config.update("jax_platforms", "cpu")
    elif kind == "gpu":
        if jax.default_backend() != "gpu":
            raise InputError(
                "JAX finds no GPU on this machine. With an NVIDIA card and driver, install "
                "epimacro with its cuda extra: pip install '.[cuda]'. Otherwise use --device cpu."
            )
    elif kind is not None:
        raise InputError(f"The device must be cpu or gpu, not {kind!r}.")


def device_count() -> int:
    return jax.local_device_count()


def on_accelerator() -> bool:
    return jax.default_backend() != "cpu"


@cache
def memory_of_device() -> int:
    """The bytes that each device may use. Virtual CPU devices share the machine's."""
    if limit := (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit"):
        return int(limit)
    try:
        machine = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):  # Windows has no `sysconf`.
        machine = 8 * 2**30
    return machine // device_count()


def on_one_cpu() -> bool:
    """Whether JAX has one CPU device and no other, so that no program is split over several."""
    return jax.default_backend() == "cpu" and jax.device_count() == 1


@cache
def inline_cpu() -> Any:
    """A CPU device of our own, which computes in the calling thread.

    JAX's hands each call to another thread, which adds a third to the time of a solve. Its option
    against that would change the user's other programs too.
    """
    from jaxlib.xla_client import make_cpu_client

    client: Any = make_cpu_client(asynchronous=False, num_devices=1)
    return client.devices()[0]
