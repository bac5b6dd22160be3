"""ERT's model with one change: more of the infected die once they outnumber the hospital beds."""

import jax.numpy as jnp
from jaxtyping import Array

import epimacro as em
from epimacro.models import SirMacro


class HospitalBeds(SirMacro):
    beds: Array = em.parameter(0.02, "Infected whom hospitals can treat", "share", "(0, 1]")
    crowding: Array = em.parameter(2.0, "Rise in mortality beyond that", "per week", "[0, inf)")

    def mortality(self, now: em.Namespace) -> Array:
        untreated = jnp.maximum(now.I - self.beds, 0)
        return super().mortality(now) + self.crowding * untreated**2
