"""A linear two-point boundary problem, solved by an associative scan in logarithmic depth.

A stretch of periods maps the states x before it and the values v' after it to the states after it
and the values before it:

    x' = a x + f v' + p,    v = c x + e v' + q.

Two neighbours join into one of the same form. Joining pairs, then pairs of pairs, reaches the whole
horizon, and the way back down gives x and v at every seam.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from epimacro.solver.dense import inverses, products, times

Blocks = Float[Array, "stretches rows columns"]
Vectors = Float[Array, "stretches rows"]


class Seams(NamedTuple):
    """A level of joins. Stretch 1 is the earlier of each pair."""

    a2: Blocks
    c2: Blocks
    f1_e1: Blocks
    #: The inverse of I - c2 f1.
    loop: Blocks
    #: The states and the values at the seam, for each unit of the pair's own [x; v'].
    states: Blocks
    values: Blocks


# `lax.associative_scan` would join the matrices again for every right-hand side, twice each way.
class Scan(NamedTuple):
    """The part of the solution that no right-hand side affects. It holds one join a period."""

    levels: tuple[Seams, ...]
    #: [c e] of the whole horizon.
    opening: Float[Array, "values columns"]

    @classmethod
    def build(cls, forward: Blocks, backward: Blocks) -> "Scan":
        """From [a f] and [c e] of each period."""
        levels, idle = [], np.split(np.eye(forward.shape[2]), [forward.shape[1]])
        while len(forward) > 1:
            seams, forward, backward = _join(*_pairs(forward, idle[0]), *_pairs(backward, idle[1]))
            levels.append(seams)
        return cls(tuple(levels), backward[0])

    def gather(self, p: Vectors, q: Vectors) -> tuple[list[tuple[Vectors, Vectors]], Array]:
        """If x and v' are 0: the states and values at each level's seams, and the first values."""
        at_seams, states = [], p.shape[1]
        for seams in self.levels:
            (p1, p2), (q1, q2) = (_pairs(part, np.zeros(part.shape[1])) for part in (p, q))
            v = times(seams.loop, q2 + times(seams.c2, p1))
            moved = times(seams.f1_e1, v)
            x = p1 + moved[:, :states]
            at_seams.append((x, v))
            p, q = p2 + times(seams.a2, x), q1 + moved[:, states:]
        return at_seams, q[0]

    def spread(self, at_seams: list[tuple[Vectors, Vectors]], first: Array) -> Vectors:
        """[x; v'] of each period, from the `first` states, where the last v' is 0."""
        states = len(first)
        outer = jnp.pad(first, (0, len(self.opening)))[None]
        for seams, (x, v) in zip(reversed(self.levels), reversed(at_seams), strict=True):
            outer = outer[: len(x)]
            x, v = x + times(seams.states, outer), v + times(seams.values, outer)
            both = jnp.concatenate([outer[:, :states], v, x, outer[:, states:]], 1)
            outer = both.reshape(2 * len(x), outer.shape[1])
        return outer


def _pairs(items: Array, filler: np.ndarray) -> tuple[Array, Array]:
    """The earlier and the later of each pair. An odd one out is paired with the `filler`."""
    first, second = (lax.slice_in_dim(items, start, None, 2) for start in (0, 1))
    return first, jnp.concatenate([second, filler[None]]) if len(items) % 2 else second


def _join(af1: Blocks, af2: Blocks, ce1: Blocks, ce2: Blocks) -> tuple[Seams, Blocks, Blocks]:
    """The seam is solved for its values, since models seldom have more values than states."""
    states, values = af1.shape[1], ce1.shape[1]
    f1, e1 = af1[..., states:], ce1[..., states:]
    a2, c2 = af2[..., :states], ce2[..., :states]
    of_x = np.arange(states + values) < states
    through = products(c2, af1)
    loop = inverses(jnp.eye(values) - through[..., states:])
    v = products(loop, jnp.where(of_x, through, ce2))
    x = jnp.where(of_x, af1, 0.0) + products(f1, v)
    forward = jnp.where(of_x, 0.0, af2) + products(a2, x)
    backward = jnp.where(of_x, ce1, 0.0) + products(e1, v)
    return Seams(a2, c2, jnp.concatenate([f1, e1], 1), loop, x, v), forward, backward
