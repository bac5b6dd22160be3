"""`Program`: a function compiled once for each identity, with little Python in the way."""

import hashlib
import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

from epimacro.progress import tell_watcher
from epimacro.runtime import store
from epimacro.runtime.bounded import Bounded
from epimacro.runtime.chores import do_chores, has_chores
from epimacro.runtime.compiler import Build, Executable, is_drafting, settings
from epimacro.runtime.digest import UnknownValue
from epimacro.runtime.eager import is_eager, needs_values, require_double_precision
from epimacro.runtime.identity import (
    Identity,
    Probe,
    identify,
    is_tracing,
    key_of,
    log,
    paths_of,
    tracing,
)
from epimacro.runtime.kernels import Route, unravel
from epimacro.runtime.lockstep import Call, answered, in_lockstep
from epimacro.runtime.rows import vectorised

#: Each holds hundreds of memory maps, and Linux allows a process 65,530.
MAX_PROGRAMS = 32
_programs: Bounded[Any] = Bounded(MAX_PROGRAMS)
#: For each kind of call, its identity and the name of its program.
_calls: Bounded[tuple[Identity, str]] = Bounded(256)
_CONFIG: Any = jax.config


class Program:
    """Like `jax.jit`, for pytrees of floats. Keyword arguments are static.

    `probe(first_argument, *functions)` must run all the user's code that the function does, where
    `functions` are the user's among the static arguments. With no probe, the function is its own.
    `draft` is for a program that runs too seldom to repay the time that optimising it takes.
    `lengthy` is for one whose every call is a long search, so that allocating memory costs nothing.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        probe: Probe | None = None,
        draft: bool = False,
        lengthy: bool = False,
    ) -> None:
        self.function, self.probe, self.draft, self.lengthy = function, probe, draft, lengthy
        self._compiling = threading.Lock()
        #: The build that was begun before its call, by name. Only the latest is kept.
        self._ahead: dict[str, Build] = {}

    @property
    def _as_draft(self) -> bool:
        return self.draft or is_drafting()

    def __call__(self, *args: Any, **static: Any) -> Any:
        require_double_precision()
        if not is_eager():
            return self._transformed(args, static)
        arrays, identity, name = self._look_up(args, static)
        # One array goes in and one comes out, since each further one costs 4 us.
        packed = np.concatenate(arrays, axis=None, dtype=np.float64)
        call = identity, name, args, static
        # A job that is tracing holds a lock which the others may need, so it must not wait.
        if in_lockstep() and not is_tracing():
            alone, together = partial(self._alone, *call, packed), partial(self._together, *call)
            return answered(Call(name, packed, self.lengthy, alone, together))
        return self._alone(*call, packed)

    def _alone(self, identity: Identity, name: str, args: Any, static: Any, packed: Any) -> Any:
        executable = _programs.get(name) or self._obtain(
            identity, name, partial(self._build, identity, args, static)
        )
        return executable(packed)

    def _together(
        self, identity: Identity, name: str, args: Any, static: Any, rows: np.ndarray
    ) -> Callable[[int], Any]:
        """Run for each of `rows`, which are packed as `args` are."""

        def batch(rows: Any) -> Any:
            like = jax.tree.map(np.asarray, args)
            return vectorised(lambda _, row: self.function(*unravel(row, like), **static), (), rows)

        batch.__name__ = f"{self.function.__name__} for {len(rows)} rows"
        name = hashlib.sha256(repr((name, len(rows))).encode()).hexdigest()
        build = partial(Build, batch, (rows,), {}, self._as_draft, identity.digest, [Route.PLAIN])
        executable = _programs.get(name) or self._obtain(identity, name, build)
        leaves, structure = jax.tree.flatten(executable(rows.ravel()))
        return lambda index: jax.tree.unflatten(structure, [leaf[index] for leaf in leaves])

    @needs_values
    def prepare(self, *args: Any, **static: Any) -> None:
        """Announce a call with these shapes, so that it compiles while other work goes on."""
        require_double_precision()
        _, identity, name = self._look_up(args, static)
        if not in_lockstep():
            self._begin(name, partial(self._build, identity, args, static))

    def _begin(self, name: str, build: Callable[[], Build]) -> None:
        with self._compiling:
            if not (name in self._ahead or _kept(name)):
                self._ahead = {name: build()}

    def _look_up(self, args: Any, static: dict[str, Any]) -> tuple[list[Any], Identity, str]:
        leaves, structure = jax.tree.flatten(args)
        arrays = [np.asarray(leaf) for leaf in leaves]
        shapes = tuple([array.shape for array in arrays])
        draft = self._as_draft
        key = self, structure, shapes, _static_key(static), draft, _CONFIG.jax_default_device
        call = _calls.get(key)
        if call is None or not call[0].is_current():
            identity = self._identify(args, static)
            call = _calls.put(key, (identity, self._name(identity, args, static, draft)))
        return arrays, *call

    def _identify(self, args: Any, static: dict[str, Any]) -> Identity:
        if self.probe is None:
            return identify(self._as_probe, args)
        return identify(self.probe, args[:1], functions_in(static))

    def _as_probe(self, *args: Any) -> tuple[Any, None]:
        return self.function(*args), None

    def _name(self, identity: Identity, args: Any, static: dict[str, Any], draft: bool) -> str:
        function = self.function.__module__, self.function.__qualname__
        inputs = paths_of(args), [np.shape(leaf) for leaf in jax.tree.leaves(args)]
        parts = identity.digest, identity.nonce, function, inputs, describe_static(static)
        return hashlib.sha256(repr((*parts, settings(draft))).encode()).hexdigest()

    def _build(self, identity: Identity, args: Any, static: dict[str, Any]) -> Build:
        return Build(
            self.function, args, static, self._as_draft, identity.digest, lengthy=self.lengthy
        )

    def _obtain(self, identity: Identity, name: str, build: Callable[[], Build]) -> Executable:
        """Load or compile a program that is not in memory. Chores are done while it compiles."""
        if has_chores():
            self._begin(name, build)
            if name in self._ahead:
                do_chores()
        with self._compiling:
            if found := _kept(name):
                return found
            tell_watcher(lambda: "Compiling. This happens once for each model, horizon and rule")
            built = (self._ahead.pop(name, None) or build()).finish()
            # A file that the model reads, say, may have changed since the identity was taken.
            if not identity.is_current() and identity.renew().digest != identity.digest:
                log.debug("The model changed while it was compiled, so its program is not kept.")
                return built
            if not identity.nonce:
                store.write(name, built)
            return _programs.put(name, built)

    def _transformed(self, args: Any, static: dict[str, Any]) -> Any:
        """The call under `jit`, `grad` or `vmap`, where it becomes part of the caller's trace."""

        def function(*given: Any) -> Any:
            return self.function(*given, **static)

        function.__name__ = self.function.__name__
        if is_tracing():
            return function(*args)
        try:
            identity = self._identify(args, static)
        except UnknownValue:
            with tracing(object()):
                return function(*args)
        # JAX calls the model again for each new derivative, so this is tied to the very objects.
        key = self, identity.digest, identity.nonce, jax.tree.structure(args), _static_key(static)
        jitted = _programs.get(key) or _programs.put(key, jax.jit(function))
        with tracing(identity.digest):
            return jitted(*args)


def _kept(name: str) -> Executable | None:
    """The program from memory, or else from disk."""
    found = _programs.get(name) or store.read(name)
    return found and _programs.put(name, found)


def _is_function(value: Any) -> bool:
    """Whether this is a user's function. Our own callable settings are named tuples."""
    return callable(value) and not (
        isinstance(value, tuple) and type(value).__module__.startswith("epimacro.")
    )


def functions_in(static: Any) -> tuple[Any, ...]:
    return tuple(filter(callable, jax.tree.leaves(static, _is_function)))


def describe_static(static: Any) -> str:
    """The settings as text. A function's part in them is its trace, which the identity covers."""
    return repr(jax.tree.map(lambda x: "..." if callable(x) else x, static, is_leaf=_is_function))


def _static_key(static: dict[str, Any]) -> Any:
    leaves, structure = jax.tree.flatten(static, _is_function)
    return structure, *[key_of(leaf) if callable(leaf) else leaf for leaf in leaves]
