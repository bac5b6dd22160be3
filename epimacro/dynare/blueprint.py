"""What a Dynare file comes down to: equations, and where each of their numbers is kept."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from epimacro.dynare.algebra.graph import Node
from epimacro.dynare.calibration import Calibration
from epimacro.dynare.sparse.route import Route, resized
from epimacro.dynare.system import Problem, System
from epimacro.runtime.watch import Sealed


class Claim(NamedTuple):
    """A steady state that the problem relies on, with the slots of its variables and parameters."""

    where: str
    slots: tuple[int, ...]
    tolerance: float


class Objective(NamedTuple):
    nodes: tuple[Node, ...]
    output: int


@dataclass(frozen=True, eq=False, repr=False)
class Blueprint(Sealed):
    system: System
    long_names: dict[str, str]
    calibration: Calibration
    #: The file's last problem, with a slot of the calibration in place of each number.
    slots: Problem
    claims: tuple[Claim, ...]
    #: The parameters that change between the file's calls of the solver, with each call's value.
    easing: dict[str, tuple[float, ...]]
    #: The equations whose terms are so large that their rounding would exceed the tolerance.
    large_terms: frozenset[int]
    #: The number in each slot at the file's own values.
    levels: np.ndarray = field(compare=False)
    #: How the file reached its last problem, and how to run it again with other parameters.
    route: Route = field(compare=False)
    rerun: Callable[[Mapping[str, float], "Blueprint"], Any] = field(compare=False)
    nonnegative: tuple[str, ...] = ()
    objective: Objective | None = None
    period: str = "period"

    def exogenous_slots(self, horizon: int) -> np.ndarray:
        """Past the file's own horizon, each path keeps its terminal value."""
        own, ends = self.slots.exogenous, self.slots.after[len(self.system.endogenous) :, :1]
        return resized(np.hstack([own, ends]), horizon)

    # A compiled program is looked up by its blueprint on every call, so comparing must be quick.
    @cached_property
    def digest(self) -> str:
        parts = {each.name: getattr(self, each.name) for each in fields(self) if each.compare}
        parts |= {
            "slots": [x.tolist() for x in self.slots],
            "large_terms": sorted(self.large_terms),
        }
        return hashlib.sha256(repr(parts).encode()).hexdigest()

    def __repr__(self) -> str:
        return f"Blueprint({self.digest})"

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Blueprint) and self.digest == other.digest
