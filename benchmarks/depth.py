"""Dependent steps: the longest chain of operations in a program as it is lowered for CUDA.

Each loop and branch gets a label. One run on this machine records what they all do, and the lowered
program is then walked with those trip counts and choices. Every operation but a constant is one
step, and a loop's turn begins when the turn before has ended.
"""

import re
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple
from unittest import mock

import jax
import numpy as np
from jax import lax
from jax.extend.core import Literal

from epimacro.runtime import program
from epimacro.runtime.bounded import Bounded
from epimacro.runtime.identity import tracing
from epimacro.runtime.kernels import Route, equations, taking, unravel

Choices = dict[int, deque[int]]
#: Operations that only call a traced function, and the name under which they hold it.
CALLS = {"jit": "jaxpr", "closed_call": "call_jaxpr", "custom_jvp_call": "call_jaxpr"}
CALLS |= {"custom_vmap_call": "call", "remat2": "jaxpr", "checkpoint": "jaxpr"}
CONTROL = {"while", "cond", "scan"}


class Labelled:
    """Runs a traced program anew, with labels. If given `choices`, it fills them in as it runs."""

    def __init__(self, choices: Choices | None = None) -> None:
        self.choices, self.numbers = choices, dict[Any, int]()

    def run(self, closed: Any, args: Any, place: tuple[Any, ...] = ()) -> list[Any]:
        jaxpr = getattr(closed, "jaxpr", closed)
        given = [*getattr(closed, "consts", ()), *args]
        values = dict(zip([*jaxpr.constvars, *jaxpr.invars], given, strict=True))

        def read(atoms: Any) -> list[Any]:
            return [x.val if isinstance(x, Literal) else values[x] for x in atoms]

        for index, equation in enumerate(jaxpr.eqns):
            results = self._apply(jaxpr, equation, read(equation.invars), (*place, index))
            values.update(zip(equation.outvars, results, strict=True))
        return read(jaxpr.outvars)

    def _apply(
        self, within: Any, equation: Any, args: list[Any], place: tuple[Any, ...]
    ) -> list[Any]:
        name, params = equation.primitive.name, equation.params
        if not any(inner.primitive.name in CONTROL for inner in equations([equation])):
            pairs = zip(equation.invars, args, strict=True)
            known = {atom: arg for atom, arg in pairs if not isinstance(atom, Literal)}
            part = within.replace(
                constvars=[], invars=[*known], outvars=equation.outvars, eqns=[equation]
            )
            return jax.core.eval_jaxpr(part, [], *known.values())
        if name in CALLS:
            return self.run(params[CALLS[name]], args, place)
        if name == "custom_linear_solve":
            lengths = params["const_lengths"]
            own = args[lengths.matvec + lengths.vecmat :][: lengths.solve]
            return self.run(params["jaxprs"].solve, [*own, *args[sum(lengths) :]], place)
        if name == "cond" and (platforms := params.get("branches_platforms")):
            return self.run(params["branches"][platforms.index(None)], args[1:], place)
        number = self.numbers.setdefault(place, len(self.numbers))
        label = f"turns{params['length']}" if name == "scan" else f"choice{number}"
        with jax.named_scope(label):
            return getattr(self, f"_{name}")(params, args, place, partial(self._note, number))

    def _note(self, number: int, choice: Any) -> None:
        if (choices := self.choices) is not None:
            jax.debug.callback(
                lambda x: choices[number].append(int(np.asarray(x).max())), choice, ordered=True
            )

    def _cond(self, params: Any, args: list[Any], place: Any, note: Any) -> list[Any]:
        note(args[0])
        branches = [
            partial(self.run, branch, place=(*place, index))
            for index, branch in enumerate(params["branches"])
        ]
        return lax.switch(args[0], branches, args[1:])

    def _scan(self, params: Any, args: list[Any], place: Any, note: Any) -> list[Any]:
        fixed, carried = params["num_consts"], params["num_carry"]

        def turn(carry: Any, row: Any) -> Any:
            results = self.run(params["jaxpr"], [*args[:fixed], *carry, *row], place)
            return results[:carried], results[carried:]

        first, rows = args[fixed : fixed + carried], args[fixed + carried :]
        last, stacked = lax.scan(turn, first, rows, params["length"], params["reverse"])
        return [*last, *stacked]

    def _while(self, params: Any, args: list[Any], place: Any, note: Any) -> list[Any]:
        tests, fixed = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]

        def tested(carry: list[Any]) -> Any:
            (going,) = self.run(params["cond_jaxpr"], [*args[:tests], *carry], (*place, "test"))
            note(going)
            return going, carry

        def turn(state: Any) -> Any:
            going, carry = state
            moved = self.run(params["body_jaxpr"], [*args[tests:fixed], *carry], (*place, "turn"))
            if going.ndim:  # Under `vmap`, members that have finished keep what they had.
                flags = (lax.broadcast_in_dim(going, x.shape, range(going.ndim)) for x in moved)
                moved = list(map(lax.select, flags, moved, carry))
            return tested(moved)

        return lax.while_loop(
            lambda state: state[0].any() if state[0].ndim else state[0], turn, tested(args[fixed:])
        )[1]


class Block(NamedTuple):
    """For each operation, those that it waits for and its steps: a number, or how to find it."""

    operations: list[tuple[list[int], int | Callable[[Choices], int]]]

    def steps(self, choices: Choices) -> int:
        ends: list[int] = []
        for before, own in self.operations:
            begins = max((ends[index] for index in before), default=0)
            ends.append(begins + (own if isinstance(own, int) else own(choices)))
        return max(ends, default=0)


class Lowered:
    """The chains in a StableHLO module."""

    def __init__(self, module: Any) -> None:
        self.functions = {function.name.value: function for function in module.body.operations}
        self.costs: dict[str, Any] = {}
        self.main = self._function("main")

    def _function(self, name: str) -> Any:
        if name not in self.costs:
            self.costs[name] = self._cost(self.functions[name].regions[0])
        return self.costs[name]

    def _cost(self, region: Any) -> Any:
        makers, operations = dict[Any, int](), list[Any]()
        for operation in region.blocks[0].operations:
            before = {makers[x] for x in _read_by(operation) if x in makers}
            makers.update(dict.fromkeys(operation.results, len(operations)))
            operations.append((list(before), self._own(operation)))
        block = Block(operations)
        return (
            block.steps({}) if all(isinstance(own, int) for _, own in operations) else block.steps
        )

    def _own(self, operation: Any) -> Any:
        kind = operation.operation.name.partition(".")[2]
        if kind == "call":
            return self._function(operation.attributes["callee"].value)
        if kind not in ("while", "case"):
            return int(kind not in ("constant", "return"))
        parts = [self._cost(region) for region in operation.regions]
        path = re.match(r'loc\("([^"]*)"', str(operation.location))[1]  # type: ignore[index]
        label, number = re.findall(r"(turns|choice)(\d+)", path)[-1]
        number = int(number)
        if kind == "case":
            return lambda choices: 1 + _steps(parts[choices[number].popleft()], choices)
        if label == "turns" and all(isinstance(part, int) for part in parts):
            return number * sum(parts)

        def loop(choices: Choices) -> int:
            turns = range(number) if label == "turns" else iter(choices[number].popleft, 0)
            return sum(_steps(part, choices) for _ in turns for part in parts)

        return loop


def _steps(cost: Any, choices: Choices) -> int:
    return cost if isinstance(cost, int) else cost(choices)


def _read_by(operation: Any) -> Iterator[Any]:
    yield from operation.operands
    for region in operation.regions:
        for inner in region.blocks[0].operations:
            yield from _read_by(inner)


def counting(function: Callable[..., Any], *like: Any) -> Callable[..., tuple[Any, int]]:
    """`function`, made to return its dependent steps too."""
    with taking(Route.PLAIN):
        traced, shapes = jax.make_jaxpr(function, return_shape=True)(*like)
    choices: Choices = defaultdict(deque)
    plain, noting = Labelled(), Labelled(choices)
    noting.numbers = plain.numbers
    for_cuda = jax.jit(partial(plain.run, traced)).trace(jax.tree.leaves(like))
    lowered = Lowered(for_cuda.lower(lowering_platforms=("cuda",)).compiler_ir("stablehlo"))
    run = jax.jit(partial(noting.run, traced))

    def counted(*args: Any) -> tuple[Any, int]:
        choices.clear()
        leaves = [np.asarray(leaf)[()] for leaf in run(jax.tree.leaves(args))]
        jax.effects_barrier()
        return jax.tree.unflatten(jax.tree.structure(shapes), leaves), _steps(lowered.main, choices)

    return counted


@contextmanager
def steps_of_programs() -> Iterator[list[int]]:
    """The dependent steps of each program that epimacro runs within this block."""
    steps: list[int] = []

    class CountingBuild:
        def __init__(self, function: Any, args: Any, static: Any, *_: Any, **__: Any) -> None:
            like = jax.tree.map(np.asarray, args)
            size = sum(leaf.size for leaf in jax.tree.leaves(like))
            with tracing(object()):
                self.run = counting(lambda x: function(*unravel(x, like), **static), np.zeros(size))

        def finish(self) -> "CountingBuild":
            return self

        def __call__(self, packed: np.ndarray) -> Any:
            result, taken = self.run(packed)
            steps.append(taken)
            return result

    no_store = mock.Mock(read=lambda name: None)
    with mock.patch.multiple(program, Build=CountingBuild, store=no_store, _programs=Bounded(32)):
        yield steps
