"""Compiled programs, their identity and their devices. Importing it turns on 64-bit floats."""

import jax

jax.config.update("jax_enable_x64", True)
