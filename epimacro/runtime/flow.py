"""Control flow around compiled programs: Python's in an eager call, and JAX's in a traced one.

So a method is written once. Eagerly it compiles only the programs that it comes to need, and can
show its progress.
"""

from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax

from epimacro.runtime.branching import anywhere, choose
from epimacro.runtime.eager import is_eager

State = TypeVar("State")
Out = TypeVar("Out")


def pick(flag: Any, chosen: Out, otherwise: Out) -> Out:
    """One of two pytrees."""
    if is_eager():
        return chosen if flag else otherwise
    return choose(flag, chosen, otherwise)


def when(flag: Any, compute: Callable[[], Out], otherwise: Out) -> Out:
    """`compute()` if `flag` is set. Under `vmap` it is skipped if no member's is."""
    if is_eager():
        return compute() if flag else otherwise
    otherwise = jax.tree.map(jnp.asarray, otherwise)
    return lax.cond(
        anywhere(jnp.asarray(flag)),
        lambda: _like(otherwise, choose(flag, compute(), otherwise)),
        lambda: otherwise,
    )


def until_done(
    step: Callable[[State], tuple[State, Out, Any]], state: State, done: Any = False
) -> tuple[State, Any]:
    """Repeat `state, output, done = step(state)`. If it is `done` already, the output is void."""
    if is_eager():
        output = None
        while not done:
            state, output, done = step(state)
        return state, output
    state = jax.tree.map(jnp.asarray, state)
    void = jax.tree.map(jnp.zeros_like, jax.eval_shape(step, state)[1])
    first = state, void, jnp.asarray(done)
    return lax.while_loop(lambda x: ~x[2], lambda x: _like(first, step(x[0])), first)[:2]


def for_each(
    step: Callable[[State, Any], tuple[State, Out]], state: State, items: Sequence[Any]
) -> list[Out]:
    """The outputs of `state, output = step(state, item)`, with the step's code compiled once."""
    if is_eager() or len(items) == 1:
        outputs = []
        for item in items:
            state, output = step(state, item)
            outputs.append(output)
        return outputs

    def typed(carry: State, item: Any) -> tuple[State, Out]:
        moved, output = step(carry, item)
        return _like(carry, moved), output

    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *items)
    found = lax.scan(typed, jax.tree.map(jnp.asarray, state), stacked)[1]
    return [jax.tree.map(itemgetter(index), found) for index in range(len(items))]


def has_values() -> bool:
    """Whether control flow may depend on numbers, as in a loop that runs until it is content."""
    return is_eager()


def is_ruled_out(flag: Any) -> bool:
    """Whether `flag` is known to be false. A traced one never is."""
    return is_eager() and not flag


def _like(template: Out, tree: Any) -> Out:
    return jax.tree.map(lambda kind, leaf: jnp.asarray(leaf, kind.dtype), template, tree)
