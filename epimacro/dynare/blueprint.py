"""What a Dynare file comes down to. Numbers in it are nodes of one expression graph."""

import hashlib
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

from epimacro.dynare.graph import Node


class Equation(NamedTuple):
    """`left = right`, with the variable and bounds of its complementarity condition, if any."""

    left: int
    right: int
    label: str
    bounded: tuple[str, int | None, int | None] | None = None


class Shock(NamedTuple):
    """An exogenous variable's value in one of Dynare's periods, or in a run of them."""

    name: str
    first: int
    last: int
    value: int
    multiplies: bool


@dataclass(frozen=True, eq=False, repr=False)
class Blueprint:
    nodes: tuple[Node, ...]
    endogenous: tuple[str, ...]
    exogenous: tuple[str, ...]
    long_names: dict[str, str]
    #: Each parameter's last value. A `settable` node there lets the user replace it.
    parameters: dict[str, int]
    equations: tuple[Equation, ...]
    static_equations: tuple[Equation, ...]
    #: How far back and ahead the equations read each variable.
    lags: dict[str, int]
    leads: dict[str, int]
    #: Each variable's value before period 1 (by lag), after the last, and in STEADY_STATE().
    history: dict[tuple[str, int], int]
    terminal: dict[str, int]
    steady: dict[str, int]
    #: Steady states that the file relies on: where, and the nodes of the variables and parameters.
    claims: tuple[tuple[str, dict[str, int]], ...]
    shocks: tuple[Shock, ...]
    periods: int
    #: The parameters that change between the file's calls of the solver, with each call's value.
    route: dict[str, tuple[float, ...]]
    nonnegative: tuple[str, ...] = ()
    objective: int | None = None

    # A compiled program is looked up by its blueprint on every call, so comparing must be quick.
    @cached_property
    def digest(self) -> str:
        text = repr([getattr(self, field.name) for field in fields(self)])
        return hashlib.sha256(text.encode()).hexdigest()

    def __repr__(self) -> str:
        return f"Blueprint({self.digest})"

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Blueprint) and self.digest == other.digest
