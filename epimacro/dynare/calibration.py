"""How the numbers of a problem follow from its parameters, so that a change passes through."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from epimacro.dynare.algebra.graph import OPERATIONS, Node, downstream, needed, node_value
from epimacro.dynare.algebra.tables import Table
from epimacro.dynare.sparse.steady import find_steady_state, traced_steady_state
from epimacro.dynare.system import System
from epimacro.errors import InputError
from epimacro.solver.roots import dense_newton

#: A longer stretch of arithmetic is traced as one loop over a table.
LONGEST_TRACE = 1500


@dataclass(frozen=True)
class Calibration:
    """A model keeps one number for each of the `outputs`. Its place among them is its slot."""

    nodes: tuple[Node, ...]
    outputs: tuple[int, ...]
    #: The node of each parameter's last assignment, which the user can replace.
    parameters: dict[str, int]
    #: The nodes that steered the run, each with its value then and its place.
    guards: tuple[tuple[int, float, str], ...]
    #: The equations that `steady` solved.
    system: System

    @cached_property
    def slots(self) -> dict[int, int]:
        return {node: slot for slot, node in enumerate(self.outputs)}

    @cached_property
    def _reached(self) -> dict[frozenset[str], set[int]]:
        return {}

    def moved_by(self, names: Iterable[str]) -> set[int]:
        if (key := frozenset(names)) not in self._reached:
            self._reached[key] = downstream(self.nodes, (self.parameters[name] for name in key))
        return self._reached[key]

    def needs_rerun(self, names: Iterable[str]) -> bool:
        """Whether only running the file again shows what a change of these parameters does."""
        moved = self.moved_by(names)
        steers = any(node in moved for node, _, _ in self.guards)
        return steers or any(self.nodes[k][0] in ("opaque", "fsolve") for k in moved)

    def require_traceable(self, names: Iterable[str]) -> None:
        for name in names:
            for node in sorted(k for k in self.moved_by([name]) if self.nodes[k][0] == "opaque"):
                raise InputError(
                    f"Derivatives in {name}, and batches over it, cannot pass through the Matlab "
                    f"code at {self.nodes[node][2]}. Set {name} to one value at a time, which runs "
                    "the file again."
                )

    def update(
        self, levels: Any, overrides: Mapping[str, Any], names: Iterable[str], xp: Any
    ) -> tuple[dict[int, Any], Any]:
        """The slots that change with these parameters, and whether the run would go as it did."""
        moved = self.moved_by(names)
        guards = [guard for guard in self.guards if guard[0] in moved]
        targets = [node for node in self.outputs if node in moved]
        update = _Update(self, levels, overrides, xp, self.slots.keys() - moved)
        with np.errstate(all="ignore"):
            values = update.values_of([*targets, *(node for node, _, _ in guards)])
        held = [
            value == then
            for value, (_, then, _) in zip(values[len(targets) :], guards, strict=True)
        ]
        changed = {self.slots[node]: value for node, value in zip(targets, values, strict=False)}
        return changed, xp.stack(held).all() if held else None


class _Update:
    """One evaluation, in NumPy or JAX, that stops at the `kept` nodes.

    A node that is not arithmetic is worked out by the method with its operation's name.
    """

    def __init__(
        self, calibration: Calibration, levels: Any, overrides: Any, xp: Any, kept: set[int]
    ) -> None:
        self.calibration, self.nodes, self.levels = calibration, calibration.nodes, levels
        self.overrides, self.xp, self.kept = overrides, xp, kept
        self.known: dict[int, Any] = {}

    def values_of(self, outputs: list[int]) -> list[Any]:
        inner = needed(self.nodes, outputs, self.kept)
        edge = {*outputs, *(k for index in inner for k in self.nodes[index][1])} & self.kept
        self.known = {node: self.levels[self.calibration.slots[node]] for node in sorted(edge)}
        for index in inner:
            operation, arguments, constant = self.nodes[index]
            if operation not in OPERATIONS and operation not in ("number", "unknown"):
                self.known[index] = getattr(self, f"_{operation}")(index, arguments, constant)
        return self._arithmetic(outputs, self.known)

    def _arithmetic(self, outputs: Sequence[int], known: dict[int, Any]) -> list[Any]:
        inner = needed(self.nodes, outputs, known)
        if self.xp is not np and len(inner) > LONGEST_TRACE:
            inputs = sorted(
                {*outputs, *(k for index in inner for k in self.nodes[index][1])} & known.keys()
            )
            run = _forward_only(Table(self.nodes, inputs, outputs).traced)
            return list(run(jnp.array([known[k] for k in inputs], float)))
        for index in inner:
            known[index] = node_value(self.nodes[index], known)
        return [known[index] for index in outputs]

    def _settable(self, index: int, arguments: Sequence[int], constant: Any) -> Any:
        (own,), name = self._arithmetic(arguments, self.known), constant[0]
        if self.calibration.parameters.get(name) != index:
            return own
        return self.xp.where(self.xp.isnan(self.overrides[name]), own, self.overrides[name])[()]

    def _entry(self, _: int, arguments: Sequence[int], position: int) -> Any:
        return self.known[arguments[0]][position]

    def _recorded(self, _: int, arguments: Sequence[int], value: float) -> Any:
        return np.float64(value)

    def _opaque(self, *_: Any) -> Any:
        """It only marks a dependence. The `recorded` nodes that rest on it hold the numbers."""
        return np.float64(0)

    def _last_root(self, index: int) -> Any:
        """The root at the parameters before this change, as a start for the search."""
        slots = [
            slot
            for node, slot in self.calibration.slots.items()
            if self.nodes[node][:2] == ("entry", (index,))
        ]
        return lax.stop_gradient(self.levels[np.array(slots)])

    def _root(self, index: int, arguments: Sequence[int], isolated: bool) -> Any:
        guess = self.xp.array(self._arithmetic(arguments, self.known), float)
        if self.xp is np:
            return find_steady_state(self.calibration.system, guess)
        nearby = self._last_root(index) if isolated else None
        return traced_steady_state(self.calibration.system, guess, nearby)

    def _fsolve(self, index: int, arguments: Sequence[int], unknowns: Sequence[int]) -> Array:
        def misses(point: Array) -> Array:
            given = {node: point[k] for k, node in enumerate(unknowns)}
            return jnp.array(self._arithmetic(arguments, self.known | given), float)

        def search(equations: Callable[[Array], Array], start: Array) -> Array:
            root = dense_newton(equations, start, (-jnp.inf, jnp.inf), 0.0, 60)[0]
            step = jnp.linalg.solve(jax.jacfwd(equations)(root), equations(root))
            return jnp.where((jnp.abs(step) <= 1e-8 * jnp.abs(root) + 1e-14).all(), root, jnp.nan)

        def tangent(linear: Any, rhs: Array) -> Array:
            return jnp.linalg.solve(jax.jacfwd(linear)(jnp.zeros(len(unknowns))), rhs)

        return lax.custom_root(misses, self._last_root(index), search, tangent)


def _forward_only(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """Running a long table backward would copy all its values at each step."""
    wrapped = jax.custom_jvp(lambda x: function(x))
    wrapped.defjvp(lambda x, dx: (wrapped(*x), jax.jacfwd(function)(*x) @ dx[0]))
    return wrapped
