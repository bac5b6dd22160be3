"""Utility with constant relative risk aversion, smooth through the logarithmic case."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike


def crra(consumption: ArrayLike, sigma: ArrayLike) -> Array:
    """(c^(1 - sigma) - 1) / (1 - sigma), which is log c at sigma = 1."""
    log, bend = jnp.log(consumption), 1 - jnp.asarray(sigma)
    near = jnp.abs(bend) < 1e-8
    safe = jnp.where(near, 1.0, bend)
    return jnp.where(near, log * (1 + bend * log / 2), jnp.expm1(safe * log) / safe)


def crra_inverse(utility: ArrayLike, sigma: ArrayLike) -> Array:
    """The consumption that gives `utility`."""
    level, bend = jnp.asarray(utility), 1 - jnp.asarray(sigma)
    near = jnp.abs(bend) < 1e-8
    safe = jnp.where(near, 1.0, bend)
    exact = jnp.log1p(jnp.where(near, 0.0, safe * level)) / safe
    return jnp.exp(jnp.where(near, level * (1 - bend * level / 2), exact))
