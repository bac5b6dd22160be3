"""Arithmetic that also records how its results follow from the model's parameters."""

import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from epimacro.dynare.algebra.graph import COMPARISONS, MAX_NODES, STEPWISE, Graph, compute
from epimacro.dynare.matlab.values import Array, numbers, require_size
from epimacro.dynare.source import DynareError, NotUnderstood, Place

MAX_STEPS = 3_000_000
#: The most entries of all large arrays together, at any one time.
MAX_HELD = 40_000_000
#: Work on this many entries counts as one step, and smaller arrays are not counted as held.
ENTRIES_A_STEP = 256
#: An operation on more entries than this is not recorded entry by entry.
MOST_RECORDED = 20_000
#: Outside their domains these give complex numbers in Matlab, and NaN here.
_PARTIAL = {"^", "log", "ln", "log10", "sqrt", "asin", "acos", "acosh", "atanh"}
#: These give a number for NaN, which need not be the one that Matlab gives for a complex number.
_ENDS_NAN = {*COMPARISONS, "select"}


class Recorder:
    """The graph of all that follows from parameters, and the budget for a run."""

    def __init__(self) -> None:
        self.graph = Graph()
        #: Each node's value in this run.
        self.values: list[float] = []
        #: The nodes on which the course of the run depended, and where.
        self.guards: dict[int, Place] = {}
        self.place = Place("", 0)
        #: Where a complex number first arose. From then on, any NaN may stand for one.
        self.complex_at: Place | None = None
        self.steps, self.held = 0.0, 0
        # Node 0 is kept free, since 0 in an array's nodes means that no parameter enters.
        self.add("none", value=0.0)

    def spend(self, steps: float = 1) -> None:
        self.steps += steps
        if self.steps > MAX_STEPS:
            raise DynareError(
                self.place, f"The Matlab code runs past the limit of {MAX_STEPS:,} steps."
            )

    def admit(self, made: Array) -> Array:
        """Count a new array against the limits on work and memory."""
        if (size := made.data.size) > ENTRIES_A_STEP:
            require_size(made.shape)
            self.spend(size / ENTRIES_A_STEP * (8 if made.data.dtype == object else 1))
            self.held += size
            weakref.finalize(made.data, self._release, size).atexit = False
            if self.held > MAX_HELD:
                raise DynareError(
                    self.place,
                    f"The Matlab code holds more than the limit of {MAX_HELD:,} numbers.",
                )
        return made

    def _release(self, size: int) -> None:
        self.held -= size

    def add(self, operation: str, *arguments: int, constant: Any = None, value: float) -> int:
        node = self.graph.add(operation, *arguments, constant=constant)
        if node == len(self.values):
            self.values.append(value)
        return node

    def nodes_of(self, value: Array) -> list[int]:
        """A node for each entry, column by column."""
        pairs = zip(value.entries().tolist(), value.all_nodes().ravel("F").tolist(), strict=True)
        return [node if node > 0 else self._node(number, node) for number, node in pairs]

    def _node(self, number: float, node: int) -> int:
        if node < 0:
            return self.add("recorded", -node, constant=number, value=number)
        return self.add("number", constant=number, value=number)

    def at_nodes(self, nodes: Iterable[int]) -> Array:
        """These nodes as a column."""
        column = np.array(list(nodes), int).reshape(-1, 1)
        return Array(np.array([self.values[k] for k in column.flat]).reshape(-1, 1), nodes=column)

    def apply(self, operation: str, *operands: Any) -> Array:
        """One of the graph's operations, entry by entry."""
        arrays = [numbers(operand) for operand in operands]
        inputs = [x.data for x in arrays]
        if any(x.shape != inputs[0].shape for x in inputs):
            inputs = _broadcast(inputs)
        data = np.asarray(compute(operation, inputs), float)
        if operation in _PARTIAL and (np.isnan(data) & ~np.isnan(sum(inputs))).any():
            self.complex_at = self.complex_at or self.place
        elif self.complex_at and operation in _ENDS_NAN:
            self.require_real(*arrays)
        made = self.admit(Array(data, "logical" if operation in COMPARISONS else "double"))
        if all(x.nodes is None for x in arrays):
            return made
        if data.size > MOST_RECORDED or len(self.values) > 0.8 * MAX_NODES:
            return self.opaque(made, *arrays)
        nodes = [x.all_nodes() for x in arrays]
        nodes = nodes if data.size == 1 else _broadcast(nodes)
        self.spend(data.size)
        columns = zip(*(x.ravel().tolist() for x in (data, *inputs, *nodes)), strict=True)
        recorded = [self._entry(operation, value, rest) for value, *rest in columns]
        made.nodes = np.array(recorded, int).reshape(data.shape)
        return made

    def require_real(self, *arrays: Array) -> None:
        if self.complex_at and any(np.isnan(x.data).any() for x in arrays):
            raise NotUnderstood(
                f"This may hold a complex number ({self.complex_at}), and those are not supported."
            )

    def complex_hint(self) -> str:
        """A sentence for an error about NaN, which may stand for a complex number."""
        return f" A complex number arises at {self.complex_at}." if self.complex_at else ""

    def _entry(self, operation: str, value: float, rest: list[Any]) -> int:
        inputs, nodes = rest[: len(rest) // 2], rest[len(rest) // 2 :]
        if not any(nodes):
            return 0
        if max(nodes) <= 0 and len(set(nodes) - {0}) == 1:
            return min(nodes)
        arguments = (k if k > 0 else self._node(x, k) for x, k in zip(inputs, nodes, strict=True))
        return self.add(operation, *arguments, value=value)

    def source(self, *inputs: Any) -> int:
        """A node that stands for unrecorded work on these values, or 0 if no parameter enters."""
        used = {abs(node) for value in inputs for node in self._nodes_in(value)} - {0}
        return self.add("opaque", *sorted(used), constant=str(self.place), value=0.0) if used else 0

    def _nodes_in(self, value: Any) -> list[int]:
        if isinstance(value, Array) and value.nodes is not None:
            return np.unique(value.nodes).tolist()
        if not isinstance(value, Array) or value.data.dtype != object:
            return []
        self.spend(value.size)
        inner = (
            x for item in value.data.flat for x in (item.values() if type(item) is dict else [item])
        )
        return [node for item in inner for node in self._nodes_in(item)]

    def opaque(self, made: Array, *inputs: Any) -> Array:
        """`made`, marked as following from `inputs` in a way that was not recorded."""
        source = self.source(*inputs)
        return Array(made.data, made.kind, np.full(made.shape, -source)) if source else made

    def plain(self, value: Any) -> np.ndarray:
        """The numbers, for a use that steers the run: as a test, an index, a size or a name."""
        self.require_real(value := numbers(value))
        if value.nodes is not None:
            used = [k for k in np.unique(value.nodes).tolist() if k]
            stepwise = [k for k in used if k > 0 and self.graph.nodes[k][0] in STEPWISE]
            for node in stepwise if len(stepwise) == len(used) else [self.source(value)]:
                self.guards.setdefault(node, self.place)
        return value.data

    def whole(self, value: Any) -> np.ndarray:
        """As `plain`, for numbers that must be whole, so that a small change cannot move them."""
        value = numbers(value)
        if not (np.abs(value.data) < 2**53).all() or (value.data % 1).any():
            raise NotUnderstood("A whole number is needed here.")
        return self.plain(value if value.nodes is None else self.apply("floor", value)).astype(int)

    @contextmanager
    def unguarded(self) -> Iterator[dict[int, Place]]:
        """Collect the guards of a stretch apart from the others."""
        kept, self.guards = self.guards, {}
        try:
            yield self.guards
        finally:
            self.guards = kept


def _broadcast(arrays: list[np.ndarray]) -> list[np.ndarray]:
    """Matlab lines up the first dimensions, where NumPy lines up the last."""
    depth = max(x.ndim for x in arrays)
    arrays = [x.reshape(x.shape + (1,) * (depth - x.ndim)) for x in arrays]
    try:
        require_size(np.broadcast_shapes(*(x.shape for x in arrays)))
        return list(np.broadcast_arrays(*arrays))
    except ValueError as error:
        if type(error) is not ValueError:
            raise
        sizes = " and ".join("x".join(map(str, x.shape)) for x in arrays)
        raise NotUnderstood(f"Arrays of sizes {sizes} do not fit together.") from None
