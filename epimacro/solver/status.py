"""How a solve or a search ended."""

from enum import IntEnum
from typing import Any, SupportsInt

import jax.numpy as jnp
from jaxtyping import Array, Int

Code = Int[Array, ""]


class Status(IntEnum):
    """How a solve or a search ended, with `advice`. It prints as its name, in lower case.

    Under a JAX transformation a status is an array of these integers, and compares equal to them.
    """

    #: The equations hold, or the search has reached its tolerance.
    CONVERGED = 0
    #: Newton's method, or a search, made no more progress.
    STALLED = 1
    #: The equations hold, but a path leaves its valid range.
    INADMISSIBLE = 2
    #: The equations gave NaN or infinity from every start.
    NOT_FINITE = 3
    #: A search began at a policy that has no equilibrium.
    NO_EQUILIBRIUM = 4
    #: The objective is not a number.
    UNDEFINED_OBJECTIVE = 5
    #: No policy was found that keeps to the limits.
    LIMIT_MISSED = 6
    #: A search used all the evaluations, or all the time, that it was allowed.
    OUT_OF_EVALUATIONS = 7
    #: No parameter values were found that meet the targets.
    TARGETS_MISSED = 8
    #: A failure whose cause was not recorded, as in some saved results.
    FAILED = 9
    #: The first-order conditions hold, but some household could do better.
    NOT_A_MAXIMUM = 10

    def __str__(self) -> str:
        return self.name.lower()

    def __format__(self, style: str) -> str:
        return format(str(self), style)

    @property
    def advice(self) -> str:
        """What happened and what to try. Empty after convergence."""
        return _ADVICE[self]


_ADVICE = {
    Status.CONVERGED: "",
    Status.STALLED: "The iteration made no more progress. Try values nearer to the defaults, "
    "another start or a larger tolerance.",
    Status.INADMISSIBLE: "The model does not apply at these values; try values nearer to its "
    "defaults.",
    Status.NOT_FINITE: "The equations give NaN or infinity. Look for a logarithm, root or division "
    "whose argument leaves its range.",
    Status.NO_EQUILIBRIUM: "The starting policy has no equilibrium. Solve it to see why, or start "
    "from another.",
    Status.UNDEFINED_OBJECTIVE: "The objective is not a number. If the model defines no welfare, "
    "give an objective.",
    Status.LIMIT_MISSED: "No policy was found that keeps to the limits. Raise them, or widen the "
    "bounds.",
    Status.OUT_OF_EVALUATIONS: "The search used all its evaluations or its time. Try more, tighter "
    "bounds, blocks or a larger tolerance.",
    Status.TARGETS_MISSED: "Widen the bounds, free another parameter, or drop a target.",
    Status.NOT_A_MAXIMUM: "A household's choice is not its best. Check the signs in bellman(), "
    "bound the choice, or give it a guess nearer to its maximum.",
    Status.FAILED: "Run it again to see why.",
}


def first_that_holds(*cases: tuple[Any, Status], otherwise: SupportsInt) -> Code:
    """The status beside the first true condition."""
    code = jnp.full((), int(otherwise), int)
    for condition, status in reversed(cases):
        code = jnp.where(condition, int(status), code)
    return code
