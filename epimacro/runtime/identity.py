"""The one identity of the code and data behind a program: a hash of their trace.

It names programs in memory and on disk, and decides whether a sweep may resume. Tracing takes
far longer than a solve, so the hash is kept for as long as nothing that the trace read has changed.
"""

import hashlib
import itertools
import logging
import uuid
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache, partial, wraps
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

import jax
import jaxlib
import numpy as np

from epimacro.runtime.bounded import Bounded
from epimacro.runtime.digest import Digest
from epimacro.runtime.reads import code_that_runs, watch_reads
from epimacro.runtime.watch import Watch

log = logging.getLogger("epimacro")
#: A function of arrays that runs the code in question. It returns arrays, and plain facts.
Probe = Callable[..., tuple[Any, Any]]
Function = TypeVar("Function", bound=Callable[..., Any])

VERSIONS_KEPT = 64
_version = jax.make_user_context()
_versions = itertools.count()
#: While a program is traced, the functions that `traced_once` has met so far.
_shared: ContextVar[dict[Any, Any] | None] = ContextVar("shared", default=None)


class Identity(NamedTuple):
    digest: str
    #: Empty, unless the trace calls back into Python. Then it holds for this process alone.
    nonce: str
    watch: Watch
    #: What JAX's own traces were filed under while this one was made.
    version: int
    #: Traces again, and so gives the identity as it is now.
    renew: Callable[[], "Identity"]

    def is_current(self) -> bool:
        return not self.watch.unwatched and self.watch.unchanged()


_identities: Bounded[Identity] = Bounded(256)


def identify(probe: Probe, args: Any, functions: tuple[Any, ...] = ()) -> Identity:
    """The identity of `probe(*args, *functions)`, for any numbers of the shapes in `args`."""
    leaves, structure = jax.tree.flatten(args)
    shapes = tuple(np.shape(leaf) for leaf in leaves)
    return _identify(probe, structure, shapes, functions)


def _identify(probe: Probe, structure: Any, shapes: Any, functions: tuple[Any, ...]) -> Identity:
    key = probe, structure, shapes, tuple(map(key_of, functions))
    known = _identities.get(key)
    if known is not None and known.is_current():
        return known
    # JAX remembers its traces of a user's functions, and would not notice that a global has moved.
    intact = known if known is not None and known.watch.unchanged() else None
    version, facts, digest = intact.version if intact else _new_version(), [], Digest()

    def run(*leaves: Any) -> Any:
        arrays, found = probe(*structure.unflatten(leaves), *functions)
        facts.extend([found, paths_of(arrays)])
        return arrays

    with tracing(version), code_that_runs() as ran:
        traced = jax.make_jaxpr(run)(*(jax.ShapeDtypeStruct(shape, float) for shape in shapes))
        hashed = digest.of([traced, facts])
    watch = intact.watch if intact else watch_reads([*_statics(structure), *functions], ran)
    if watch.unwatched and not intact:
        reads = ", ".join(sorted(set(watch.unwatched)))
        log.debug("Every call will trace the model again, because it may read: %s.", reads)
    nonce = "" if digest.complete else uuid.uuid4().hex
    if intact and intact.digest == hashed:
        nonce = intact.nonce

    def renew() -> Identity:
        return _identify(probe, structure, shapes, functions)

    return _identities.put(key, Identity(hashed, nonce, watch, version, renew))


def _new_version() -> int:
    """JAX keeps its own functions' traces under every version for ever, so now and then drop them.

    `jax.clear_caches` would also drop all that the user has compiled.
    """
    version = next(_versions)
    if version % VERSIONS_KEPT == VERSIONS_KEPT - 1:
        with suppress(ImportError, AttributeError):
            import_module("jax._src.interpreters.partial_eval").trace_to_jaxpr.cache_clear()
    return version


class _Same:
    """Compares by identity, whatever the object's own idea of equality."""

    def __init__(self, *objects: Any) -> None:
        # Holding the objects keeps their ids from passing to others.
        self.objects, self.ids = objects, tuple(map(id, objects))

    def __hash__(self) -> int:
        return hash(self.ids)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and self.ids == other.ids


def key_of(function: Any) -> Hashable:
    """A key for a user's function. A bound method is a new object each time that it is named."""
    bound = hasattr(function, "__func__")
    return _Same(function.__func__, function.__self__) if bound else _Same(function)


def _statics(structure: Any) -> Iterator[Any]:
    """The classes and static fields of a pytree."""
    yield from structure.node_data() or ()
    for child in structure.children():
        yield from _statics(child)


def paths_of(tree: Any) -> list[str]:
    return [jax.tree_util.keystr(path) for path, _ in jax.tree.leaves_with_path(tree)]


@contextmanager
def tracing(version: Hashable) -> Iterator[None]:
    """Trace with no help from what JAX remembers of any other version of the user's code."""
    token = _shared.set({})
    try:
        with _version(version):
            yield
    finally:
        _shared.reset(token)


def is_tracing() -> bool:
    """Whether the runtime is tracing a program in this thread."""
    return _shared.get() is not None


def shapes_of(function: Callable[..., Any], *args: Any) -> Any:
    """`jax.eval_shape` of the code as it is now. JAX's own remembers a function's first trace."""
    return jax.eval_shape(lambda *given: function(*given), *args)


def recomputed(function: Callable[..., Any], *args: Any) -> Any:
    """Call `function`, and again for a gradient: cheaper than saving hundreds of small arrays."""
    return jax.checkpoint(lambda *given: function(*given), prevent_cse=False)(*args)


def traced_once(function: Function) -> Function:
    """Trace a function once for all its uses within a program, and never across programs.

    Its keyword arguments are static.
    """

    @wraps(function)
    def shared(*args: Any, **static: Any) -> Any:
        if (traces := _shared.get()) is None:
            return function(*args, **static)
        key = function, *static.items()
        if key not in traces:
            traces[key] = jax.jit(partial(function, **static), inline=True)
        return traces[key](*args)

    return cast(Function, shared)


@cache
def toolchain() -> str:
    """A hash of this package's source and of JAX's version. With them, traces change too."""
    digest = hashlib.sha256(f"{jax.__version__} {jaxlib.__version__}".encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()
