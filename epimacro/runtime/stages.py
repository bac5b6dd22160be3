"""A program as several that compile side by side, with its outer loops run by Python.

XLA compiles on one core, in a time that grows faster than the program. Stages cost a fraction of
a millisecond for each call, so they suit a job that runs once.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Literal
from jax.interpreters.partial_eval import dce_jaxpr

from epimacro.runtime.kernels import ravel, unravel
from epimacro.runtime.partition import call_traced, read_by, size_of

#: In operations: the largest loop that stays whole, and a loop that is worth a stage of its own.
LARGEST_LOOP, LARGE_LOOP = 4000, 2000
Values = list[Any]
Compiled = Sequence[Callable[[np.ndarray], Any]]


class _Stage(NamedTuple):
    """One compiled function from a vector to a vector, and where the latter is to be cut."""

    number: int
    cuts: list[int]

    def run(self, compiled: Compiled, inputs: Values) -> Values:
        flat = np.asarray(compiled[self.number](np.concatenate([[0.0], *inputs], axis=None)))
        return np.split(flat, self.cuts)


class _Loop(NamedTuple):
    test: "Plan"
    body: "Plan"
    test_constants: int
    body_constants: int

    def run(self, compiled: Compiled, inputs: Values) -> Values:
        first, second = self.test_constants, self.test_constants + self.body_constants
        state = inputs[second:]
        while self.test.run(compiled, inputs[:first] + state)[0]:
            state = self.body.run(compiled, inputs[first:second] + state)
        return state


class Plan(NamedTuple):
    """Steps over a list of values: the constants, then the inputs, then each step's results."""

    constants: Values
    steps: list[tuple[_Stage | _Loop, list[int]]]
    outputs: list[int]

    def run(self, compiled: Compiled, inputs: Values) -> Values:
        values = self.constants + inputs
        for step, places in self.steps:
            values += step.run(compiled, [values[place] for place in places])
        return [values[place] for place in self.outputs]


def needs_stages(closed: Any) -> bool:
    return any(map(_runs_in_python, closed.jaxpr.eqns))


def plan_of(closed: Any, add_stage: Callable[[Any], int]) -> Plan:
    """The plan for a traced program. `add_stage` takes each traced stage, and numbers it."""
    jaxpr = closed.jaxpr.replace(constvars=[], invars=closed.jaxpr.constvars + closed.jaxpr.invars)
    jaxpr = dce_jaxpr(jaxpr, [True] * len(jaxpr.outvars), instantiate=True)[0]
    loops = filter(_runs_in_python, jaxpr.eqns)
    atoms = [*jaxpr.outvars, *(x for loop in loops for x in loop.invars)]
    literals = list({id(x): x for x in atoms if isinstance(x, Literal)}.values())
    places = {id(x): place for place, x in enumerate([*literals, *jaxpr.invars])}
    stretches, steps = list(_stretches(jaxpr.eqns)), []
    for index, stretch in enumerate(stretches):
        step: _Stage | _Loop
        if _runs_in_python(loop := stretch[0]):
            test, body = (plan_of(loop.params[f"{n}_jaxpr"], add_stage) for n in ("cond", "body"))
            step = _Loop(test, body, loop.params["cond_nconsts"], loop.params["body_nconsts"])
            inputs, outputs = loop.invars, loop.outvars
        else:
            later = [equation for rest in stretches[index + 1 :] for equation in rest]
            wanted = {*map(id, [*jaxpr.outvars, *read_by(later)])}
            inputs = [x for x in read_by(stretch) if id(x) in places]
            outputs = [x for equation in stretch for x in equation.outvars if id(x) in wanted]
            part = jaxpr.replace(invars=inputs, outvars=outputs, eqns=stretch)
            cuts = list(accumulate(x.aval.size for x in outputs[:-1]))
            step = _Stage(add_stage(_on_vectors(part)), cuts)
        steps.append((step, [places[id(x)] for x in inputs]))
        places |= {id(x): len(places) + k for k, x in enumerate(outputs)}
    constants = [np.asarray(x, float) for x in (*(x.val for x in literals), *closed.consts)]
    return Plan(constants, steps, [places[id(x)] for x in jaxpr.outvars])


def _runs_in_python(equation: Any) -> bool:
    plain_loop = equation.primitive.name == "while" and size_of(equation) > LARGEST_LOOP
    # Under `vmap` a loop's test has an entry for each member.
    return plain_loop and not equation.params["cond_jaxpr"].out_avals[0].shape


def _stretches(equations: list[Any]) -> Iterator[list[Any]]:
    """A loop that Python runs stands alone, and another large one ends its stretch."""
    stretch: list[Any] = []
    for equation in equations:
        if _runs_in_python(equation) and stretch:
            yield stretch
            stretch = []
        stretch.append(equation)
        if equation.primitive.name == "while" and size_of(equation) > LARGE_LOOP:
            yield stretch
            stretch = []
    if stretch:
        yield stretch


def _on_vectors(jaxpr: Any) -> Any:
    """The vector starts with a spare entry, since a kernel cannot take an empty one."""
    kinds = [x.aval for x in jaxpr.invars]

    def flat(packed: jax.Array) -> jax.Array:
        inputs = zip(unravel(packed[1:], kinds), kinds, strict=True)
        return ravel(call_traced(ClosedJaxpr(jaxpr, []), [x.astype(k.dtype) for x, k in inputs]))

    return jax.make_jaxpr(flat)(jax.ShapeDtypeStruct((1 + sum(k.size for k in kinds),), float))
