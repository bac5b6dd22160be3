"""pi_1, pi_2 and pi_3 from the final size of the mechanical epidemic and the channels' shares."""

from contextlib import suppress
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from epimacro import InputError, Scenario, find_root
from epimacro.models.sir_macro.model import SirMacro

CALIBRATION_WEEKS = 250
#: What a check raises on numbers that JAX is tracing, which cannot be checked.
_TRACED = jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError


def calibrate_transmission(
    scenario: Scenario,
    final_size: ArrayLike = 0.6,
    consumption_share: ArrayLike = 1 / 6,
    work_share: ArrayLike = 1 / 6,
) -> Scenario:
    """The SIR-macro `scenario` with `pi_1`, `pi_2` and `pi_3` set to give a final size.

    `final_size` is the share who would have had the disease by week 250 if nobody reacted.
    `consumption_share` and `work_share` are the shares of first infections that come from consuming
    and from working. The result is differentiable in all three, and in the scenario's parameters.
    """
    model: Any = scenario.model
    if not isinstance(model, SirMacro):
        raise InputError(f"Only the SIR-macro model has pi_1..3 to calibrate, not {scenario.name}.")
    shares: Any = consumption_share, work_share
    with suppress(*_TRACED):
        _check_shares(model, final_size, shares)
    contacts: Any = _contacts(final_size, model.initial_infected, model.pi_r + model.pi_d)
    with suppress(*_TRACED):
        if np.isnan(contacts):
            raise InputError(
                f"No transmission rate gives a final size of {final_size} "
                f"in {CALIBRATION_WEEKS} weeks."
            )
    return scenario.replace(
        pi_1=shares[0] * contacts * model.theta / model.A**2,
        pi_2=shares[1] * contacts * model.theta,
        pi_3=jnp.maximum(1 - sum(shares), 0.0) * contacts,
    )


def _check_shares(model: Any, final_size: Any, shares: Any) -> None:
    if not float(model.initial_infected) < float(np.asarray(final_size)) < 1:
        raise InputError(
            f"The final size must be above initial_infected and below 1, not {final_size}."
        )
    if not (min(shares) >= 0 and sum(shares) <= 1):
        raise InputError(
            "The shares of consumption and work must be at least 0, and sum to at most 1."
        )


@jax.jit
def _contacts(final_size: Array, seed: Array, removal: Array) -> Array:
    def missed(log_contacts: Array) -> Array:
        def week(_: int, shares: Any) -> Any:
            susceptible, infected = shares
            new = jnp.exp(log_contacts[0]) * susceptible * infected
            return susceptible - new, infected + new - removal * infected

        left = jax.lax.fori_loop(0, CALIBRATION_WEEKS, week, (1 - seed, seed))
        return jnp.log((1 - sum(left)) / final_size)[None]

    # The final-size relation of the continuous-time epidemic is close enough to start from.
    start = jnp.log(-removal * jnp.log1p(-final_size) / final_size)
    return jnp.exp(find_root(missed, jax.lax.stop_gradient(start)[None])[0])
