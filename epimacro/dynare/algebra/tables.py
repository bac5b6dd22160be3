"""Evaluating many expressions at once, from tables of the operations that can run side by side.

The work in Python then grows with the depth of the graph, and what JAX traces does not grow at all.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from epimacro.dynare.algebra.graph import Node, compute, needed

#: The most operations that one traced step does.
WIDTH = 32


class _Group(NamedTuple):
    operation: str
    #: A power that is a plain number, which JAX must not try to differentiate in.
    fixed_power: bool
    #: The rows of the arguments, and the first row of the results.
    arguments: np.ndarray
    first: int


class Table:
    """The `outputs` as a function of the `inputs`. Every other leaf must be a number."""

    def __init__(
        self, nodes: Sequence[Node], inputs: Sequence[int], outputs: Sequence[int]
    ) -> None:
        rows = {index: row for row, index in enumerate(inputs)}
        inner = needed(nodes, outputs, rows)
        numbers = [index for index in inner if nodes[index][0] == "number"]
        self.numbers = np.array([nodes[index][2] for index in numbers], float)
        rows |= {index: len(inputs) + row for row, index in enumerate(numbers)}
        depths, alike = dict.fromkeys(rows, 0), defaultdict(list)
        for index in (index for index in inner if index not in rows):
            operation, arguments, _ = nodes[index]
            depths[index] = 1 + max(depths[k] for k in arguments)
            fixed = operation == "^" and nodes[arguments[1]][0] == "number"
            alike[depths[index], operation, fixed].append(index)
        self.groups: list[_Group] = []
        self.size = len(inputs) + len(numbers)
        for (_, operation, fixed), members in sorted(alike.items()):
            read = np.array([[rows[k] for k in nodes[index][1]] for index in members]).T
            self.groups.append(_Group(operation, fixed, read, self.size))
            rows |= {index: self.size + row for row, index in enumerate(members)}
            self.size += len(members)
        self.outputs = np.array([rows[index] for index in outputs], int)

    def __call__(self, inputs: Float[np.ndarray, "inputs k"]) -> Float[np.ndarray, "outputs k"]:
        """With NumPy, for each column of inputs."""
        values = np.empty((self.size, inputs.shape[1]))
        values[: len(inputs)] = inputs
        values[len(inputs) : len(inputs) + len(self.numbers)] = self.numbers[:, None]
        with np.errstate(all="ignore"):
            for operation, _, read, first in self.groups:
                values[first : first + read.shape[1]] = compute(operation, values[read])
        return values[self.outputs]

    @cached_property
    def _steps(self) -> tuple[list[Any], int, tuple[np.ndarray, ...]]:
        """Groups cut into steps of one width. A short step repeats its entries."""
        kinds = sorted({(g.operation, g.fixed_power, len(g.arguments)) for g in self.groups})
        width = min(WIDTH, 2 * -(-self.size // len(self.groups)))
        codes, reads, firsts = [], [], []
        for operation, fixed, read, first in self.groups:
            for start in range(0, read.shape[1], width):
                columns = start + np.arange(width) % min(width, read.shape[1] - start)
                codes.append(kinds.index((operation, fixed, len(read))))
                reads.append(read[np.arange(3) % len(read)][:, columns])
                firsts.append(first + start)
        return kinds, width, (np.array(codes), np.array(reads), np.array(firsts))

    def traced(self, inputs: Float[Array, " inputs"]) -> Float[Array, " outputs"]:
        """With JAX, as one loop."""
        values = jnp.concatenate([inputs, self.numbers])
        if not self.groups:
            return values[self.outputs]
        kinds, width, steps = self._steps
        branches = [partial(_traced_step, *kind) for kind in kinds]

        def step(values: Array, row: Any) -> tuple[Array, None]:
            code, read, first = row
            results = lax.switch(code, branches, values.at[read].get(mode="promise_in_bounds"))
            # What spills over belongs to later steps, which overwrite it.
            return lax.dynamic_update_slice(values, results, (first,)), None

        values = jnp.pad(values, (0, self.size + width - len(values)))
        return lax.scan(step, values, steps)[0][self.outputs]


def _traced_step(operation: str, fixed_power: bool, count: int, arguments: Array) -> Array:
    if fixed_power:
        return arguments[0] ** lax.stop_gradient(arguments[1])
    return compute(operation, list(arguments[:count]), jnp)
