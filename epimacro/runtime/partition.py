"""Cutting a traced program into kernels, so that its source needs no word about them.

One kernel is fastest to run, but its time to compile grows faster than its size. So a large
program is cut at its large loops, and a loop that is itself too large has its body cut in turn.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import groupby
from typing import Any

import jax
from jax.extend.core import ClosedJaxpr, Literal
from jaxtyping import Array

from epimacro.runtime.kernels import as_kernel, equations

#: In operations: the most for one kernel, a loop at which to cut, and the least worth a kernel.
LARGEST_KERNEL, LARGE_LOOP, SMALLEST_KERNEL = 4000, 1000, 30
#: Above this many multiplications, a matrix product is left to the library, outside any kernel.
LARGE_PRODUCT = 50_000
_BODIES = {"while": "body_jaxpr", "scan": "jaxpr", "jit": "jaxpr", "cond": "branches"}


def in_kernels(closed: Any) -> Callable[..., Any]:
    """The traced program, which has one output, as a function whose work is done by kernels."""
    return lambda *args: _run(closed, *args, outermost=True)[0]


def size_of(equation: Any) -> int:
    """Its operations. A large matrix product counts as more than a kernel may hold."""
    return sum(1 + LARGEST_KERNEL * _is_large_product(x) for x in equations([equation]))


def _is_large_product(equation: Any) -> bool:
    if equation.primitive.name != "dot_general" or equation.outvars[0].aval.ndim != 2:
        return False
    (summed, _), (batched, _) = equation.params["dimension_numbers"]
    terms = math.prod(equation.invars[0].aval.shape[axis] for axis in summed)
    return not batched and terms * equation.outvars[0].aval.size > LARGE_PRODUCT


def _stretches(jaxpr: Any, outermost: bool) -> Iterator[tuple[list[Any], int]]:
    """Runs of equations, each with its size in operations. A large loop is a run of its own."""
    sized = [(equation, size_of(equation)) for equation in jaxpr.eqns]
    whole = outermost and max(size for _, size in sized) <= LARGEST_KERNEL

    def apart(pair: tuple[Any, int]) -> int:
        equation, size = pair
        large = not whole and size > LARGE_LOOP and equation.primitive.name in _BODIES
        return id(equation) if large or _is_large_product(equation) else 0

    for _, group in groupby(sized, apart):
        stretch, sizes = zip(*group, strict=True)
        yield list(stretch), sum(sizes)


def _run(closed: Any, *args: Array, outermost: bool = False) -> list[Array]:
    jaxpr = closed.jaxpr
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, *args], strict=True))
    stretches = list(_stretches(jaxpr, outermost))
    for index, (stretch, size) in enumerate(stretches):
        later = [equation for rest, _ in stretches[index + 1 :] for equation in rest]
        wanted = {*_variables(jaxpr.outvars), *read_by(later)}
        inputs = [variable for variable in read_by(stretch) if variable in values]
        outputs = [x for equation in stretch for x in equation.outvars if x in wanted]
        if not outputs:
            continue
        opened = size > LARGEST_KERNEL and len(stretch) == 1
        if opened and (name := _BODIES.get(stretch[0].primitive.name)):
            body = stretch[0].params[name]
            cut = tuple(map(_cut, body)) if isinstance(body, tuple) else _cut(body)
            stretch = [stretch[0].replace(params={**stretch[0].params, name: cut})]
        part = jaxpr.replace(constvars=[], invars=inputs, outvars=outputs, eqns=stretch)
        function, given = partial(call_traced, ClosedJaxpr(part, [])), [values[x] for x in inputs]
        plain = opened or size < SMALLEST_KERNEL or not any(x.aval.size for x in inputs)
        results = function(given) if plain else as_kernel(function, given)
        values.update(zip(outputs, results, strict=True))
    return [x.val if isinstance(x, Literal) else values[x] for x in jaxpr.outvars]


def _cut(body: Any) -> Any:
    return jax.make_jaxpr(partial(_run, body))(*(x.aval for x in body.jaxpr.invars))


def call_traced(closed: Any, args: list[Array]) -> list[Array]:
    """Call a traced program as it stands. Evaluating it would trace each operation again."""
    results = closed.jaxpr.outvars
    # A stub with as many inputs and outputs supplies the other parameters of a call to `jit`.
    stub = jax.jit(lambda *_: jax.lax.split(jax.numpy.zeros(len(results)), [1] * len(results)))
    (call,) = jax.make_jaxpr(stub)(*[0.0] * len(args)).eqns
    return call.primitive.bind(*args, **{**call.params, "jaxpr": closed})


def _variables(atoms: Any) -> Iterator[Any]:
    return (atom for atom in atoms if not isinstance(atom, Literal))


def read_by(stretch: list[Any]) -> list[Any]:
    """The variables that these equations read, in the order of their first use."""
    return list(dict.fromkeys(x for equation in stretch for x in _variables(equation.invars)))
