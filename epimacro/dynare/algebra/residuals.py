"""The residuals of many equations and their sparse Jacobian, from tables."""

from collections import Counter
from collections.abc import Container, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float

from epimacro.dynare.algebra.calculus import Calculus
from epimacro.dynare.algebra.graph import Graph, Node, downstream, needed
from epimacro.dynare.algebra.tables import Table

#: A term of this many unknowns, used this many times, would fill the Jacobian. It gets its own row.
WIDELY_SHARED = 8
#: An equation is divided by this share of its terms, so that their rounding passes the tolerance.
ROUNDING_SHARE = 1e-4


class Slopes(NamedTuple):
    """The entries of a Jacobian. Shared terms come after the equations, and after the leaves."""

    rows: np.ndarray
    columns: np.ndarray
    table: Table
    shared: int


class Residuals:
    """Each equation's left side less its right, as a function of the graph's leaves.

    `leaves` gives their order: the unknowns at each date, the other variables, then the constants.
    """

    def __init__(
        self, nodes: Sequence[Node], sides: Sequence[tuple[int, int, int]], unknown: Container[str]
    ) -> None:
        self._graph = graph = Graph(nodes)
        self._misses = [graph.add("-", left, right) for left, right, _ in sides]
        found = [k for k in needed(graph.nodes, self._misses) if not graph.nodes[k][1]]
        dated = [k for k in found if nodes[k][0] == "variable"]
        self._unknowns = [k for k in dated if nodes[k][2][0] in unknown]
        self._given = [k for k in dated if nodes[k][2][0] not in unknown]
        self._given += [k for k in found if nodes[k][0] not in ("variable", "number")]
        self._inputs, self.unknown_count = self._unknowns + self._given, len(self._unknowns)
        self.leaves: list[tuple[str, Any]] = [(nodes[k][0], nodes[k][2]) for k in self._inputs]
        self._table = Table(graph.nodes, self._inputs, self._misses + [size for *_, size in sides])

    def __call__(self, inputs: Float[np.ndarray, "leaves k"]) -> tuple[np.ndarray, np.ndarray]:
        """Each equation's miss, and what to divide it by."""
        misses, magnitudes = np.split(self._table(inputs), 2)
        return misses, np.maximum(1.0, ROUNDING_SHARE * magnitudes)

    @cached_property
    def slopes(self) -> Slopes:
        """The Jacobian in the unknowns."""
        return self._slopes(self._unknowns, self._shared_terms())

    @cached_property
    def _given_slopes(self) -> Slopes:
        """The Jacobian in all other leaves, which only derivatives of a solution need."""
        return self._slopes(self._given, [])

    def _slopes(self, leaves: list[int], shared: list[int]) -> Slopes:
        calculus, stops = Calculus(self._graph), set(shared)
        moving = downstream(self._graph.nodes, leaves)
        gradients = [calculus.gradient(miss, moving, stops) for miss in self._misses]
        gradients += [calculus.gradient(term, moving) for term in shared]
        column = {node: position for position, node in enumerate(leaves + shared)}
        entries = [
            (row, column[k], x) for row, found in enumerate(gradients) for k, x in found.items()
        ]
        rows, columns, outputs = np.array(entries, int).reshape(-1, 3).T
        table = Table(self._graph.nodes, self._inputs, outputs.tolist())
        return Slopes(rows, columns, table, len(shared))

    def _shared_terms(self) -> list[int]:
        nodes, inner = self._graph.nodes, needed(self._graph.nodes, self._misses)
        uses = Counter(k for index in inner for k in set(nodes[index][1]))
        # Sets of unknowns, as the bits of a number. None marks all that rests on a shared term.
        reads: dict[int, int | None] = {k: 1 << bit for bit, k in enumerate(self._unknowns)}
        shared = []
        for index in (index for index in inner if index not in reads):
            bits: int | None = 0
            for below in (reads[k] for k in nodes[index][1]):
                bits = None if bits is None or below is None else bits | below
            if bits and min(bits.bit_count(), uses[index]) >= WIDELY_SHARED:
                shared.append(index)
                bits = None
            reads[index] = bits
        return shared

    def dense(self, slopes: Slopes, entries: Any, width: int) -> Any:
        """One period's Jacobian as a matrix, in NumPy or JAX."""
        count = len(self._misses)
        shape = count + slopes.shared, width + slopes.shared
        if isinstance(entries, np.ndarray):
            full: Any = np.zeros(shape)
            full[slopes.rows, slopes.columns] = entries
        else:
            full = (
                jnp.zeros(shape).at[slopes.rows, slopes.columns].set(entries, unique_indices=True)
            )
        return full[:count, :width] + full[:count, width:] @ full[count:, :width]

    def traced(self, unknowns: Float[Array, " u"], given: Float[Array, " g"]) -> Float[Array, " n"]:
        """The scaled misses of one period, in JAX. Derivatives come from the tables of slopes."""

        def parts(*both: Array) -> tuple[Array, Array]:
            misses, magnitudes = jnp.split(self._table.traced(jnp.concatenate(both)), 2)
            return misses, jax.lax.stop_gradient(jnp.maximum(1.0, ROUNDING_SHARE * magnitudes))

        def derivative(primals: Any, tangents: Any) -> Any:
            misses, scales = with_slopes(*primals)
            change = jnp.zeros_like(misses)
            for position, tangent in enumerate(tangents):
                if type(tangent) is not SymbolicZero:
                    slopes = self._given_slopes if position else self.slopes
                    entries = slopes.table.traced(jnp.concatenate(primals))
                    change += self.dense(slopes, entries, len(tangent)) @ tangent
            return (misses, scales), (change, SymbolicZero(jax.typeof(scales).to_tangent_aval()))

        with_slopes = jax.custom_jvp(parts)
        with_slopes.defjvp(derivative, symbolic_zeros=True)
        misses, scales = with_slopes(unknowns, given)
        return misses / scales
