"""Choosing where JAX computes."""

import jax

from epimacro.errors import InputError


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
