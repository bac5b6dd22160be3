"""Finding all the Python state that a trace may have read.

The search starts from a model or an objective, and follows every function that ran: to its
globals, closure and defaults, and on through modules, classes, objects and containers. It knows a
fixed list of kinds. Anything else, such as a file or a random generator, is recorded as unwatched.
"""

import builtins
import dis
import enum
import functools
import sys
import types
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np

from epimacro.runtime.watch import MISSING, Sealed, Watch

#: Libraries whose functions depend on their arguments alone, and the parts of them that do not.
_PURE = {
    *("builtins", "math", "cmath", "operator", "_operator", "functools", "_functools"),
    *("itertools", "collections", "_collections", "dataclasses", "typing", "abc", "enum"),
    *("copy", "numbers", "types"),
    *("numpy", "scipy", "jax", "jaxlib", "jaxtyping", "equinox", "epimacro"),
}
_IMPURE_MODULES = ("numpy.random", "scipy.io", "scipy.datasets", "epimacro.data", "epimacro.files")
_IMPURE_NAMES = {
    *("open", "input", "eval", "exec", "globals", "__import__", "rvs", "fromfile", "fromregex"),
    *("load", "loadtxt", "genfromtxt", "memmap", "read_series", "load_result", "calibrate"),
}
#: With these, code can read an attribute that it does not name.
_REFLECTION = {"getattr", "vars", "dir", "__dict__", "attrgetter", "methodcaller"}
_IMMUTABLE = (
    *(type(None), type(...), type(NotImplemented), int, float, complex, str, bytes, range, slice),
    *(np.number, np.bool_, np.dtype, np.ufunc, types.GenericAlias, types.UnionType),
    *(types.MemberDescriptorType, types.GetSetDescriptorType, type(dis.Positions.lineno)),
)
#: For each kind of wrapper, the attributes that hold what it wraps.
_WRAPPERS: dict[Any, tuple[str, ...]] = {
    types.MethodType: ("__func__", "__self__"),
    functools.partial: ("func", "args", "keywords"),
    functools.cached_property: ("func",),
    property: ("fget",),
    staticmethod | classmethod: ("__func__",),
    enum.Enum: ("value", "__class__"),
}
_CONTAINERS = (dict, list, tuple, set, frozenset, deque)
#: CPython's `Py_TPFLAGS_HEAPTYPE` and `Py_TPFLAGS_IMMUTABLETYPE`.
_HEAP_TYPE, _IMMUTABLE_TYPE = 1 << 9, 1 << 8
#: Checking more objects than this on every call would take as long as tracing again.
MAX_OBJECTS = 200_000


@contextmanager
def code_that_runs() -> Iterator[set[types.CodeType]]:
    """Collects every function that this thread enters. A debugger or coverage tool goes on."""
    ran: set[types.CodeType] = set()
    debugger = sys.gettrace()
    # Debuggers and coverage tools use the trace hook, so the profile hook serves if it is free.
    hook: Any = sys.setprofile if debugger and not sys.getprofile() else sys.settrace
    entered = {}

    def note(frame: types.FrameType, event: str, argument: Any) -> None:
        entered[id(frame.f_code)] = frame.f_code

    hook(note)
    try:
        yield ran
    finally:
        hook(debugger if hook is sys.settrace else None)
        ran.update(entered.values())


def watch_reads(roots: Iterable[Any], ran: set[types.CodeType]) -> Watch:
    """A watch on all that the functions in `ran` can reach from `roots`."""
    return _Search(ran).run(roots)


def _is_library(module: Any) -> bool:
    """The built-in models are no library: they are watched like anyone's."""
    # Some compiled extensions give their functions a module where its name belongs.
    name = module if isinstance(module, str) else ""
    return name.partition(".")[0] in _PURE and not name.startswith(
        ("epimacro.models", *_IMPURE_MODULES)
    )


class _Search:
    def __init__(self, ran: set[types.CodeType]) -> None:
        self.ran, self.watch = ran, Watch()
        self.waiting: list[Any] = []
        self.seen: dict[int, Any] = {}
        #: Every name and string in the code that ran, and the modules and classes that it reached.
        self.names: set[str] = set()
        self.scopes: list[Any] = []

    def run(self, roots: Iterable[Any]) -> Watch:
        self.waiting += roots
        while self.waiting and len(self.seen) < MAX_OBJECTS:
            value = self.waiting.pop()
            if id(value) not in self.seen:
                self.seen[id(value)] = value
                self._visit(value)
            if not self.waiting:
                for scope in self.scopes:
                    self.waiting += (x for x in self._named_in(scope) if id(x) not in self.seen)
        if self.waiting:
            self.watch.unwatched.append(f"more than {MAX_OBJECTS:,} objects")
        return self.watch.sealed()

    def _visit(self, value: Any) -> None:
        kind = type(value)
        if isinstance(value, jax.core.Tracer):
            self._give_up(kind)
        elif isinstance(value, types.ModuleType):
            self._module(value)
        elif isinstance(value, type):
            self._class(value)
        elif isinstance(value, types.FunctionType):
            self._function(value)
        elif fields := next((f for k, f in _WRAPPERS.items() if isinstance(value, k)), None):
            self.waiting += (getattr(value, field) for field in fields)
        elif _is_immutable(value):
            pass
        elif kind is np.ndarray and not value.dtype.hasobject:
            self.watch.array(value)
        elif kind.__module__.startswith("pandas") and kind.__name__ in ("DataFrame", "Series"):
            self.watch.frame(value)
        elif isinstance(value, types.BuiltinFunctionType) or hasattr(kind, "__objclass__"):
            self._compiled_function(value)
        else:
            self._instance(value)

    def _give_up(self, what: Any) -> None:
        self.watch.unwatched.append(getattr(what, "__qualname__", None) or what.__name__)

    def _module(self, module: types.ModuleType) -> None:
        if module.__name__.startswith(_IMPURE_MODULES):
            self._give_up(module)
        else:
            self.scopes.append(module)

    def _class(self, kind: type) -> None:
        if _is_library(kind.__module__) and not kind.__module__.startswith("epimacro"):
            if kind.__name__ in _IMPURE_NAMES:
                self._give_up(kind)
        elif _is_compiled(kind):
            self._give_up(kind)
        else:
            self.watch.members(vars(kind).values())
            self.scopes.append(kind)
            self.waiting += kind.__bases__

    def _named_in(self, scope: Any) -> Iterator[Any]:
        """The attributes of a module or class that the code may read."""
        members, any_name = vars(scope), bool(self.names & _REFLECTION)
        if isinstance(scope, type):
            for name, value in members.items():
                # Python and the solver call methods that no code here names.
                method = callable(value) or hasattr(value, "__get__")
                if (
                    method
                    or (name[:2] != "__" != name[-2:] and name in self.names)
                    or (any_name and name[0] != "_")
                ):
                    yield value
        elif _is_library(scope.__name__):
            if impure := self.names & _IMPURE_NAMES & members.keys():
                self.watch.unwatched += impure
            named = (members[name] for name in self.names & members.keys())
            yield from (value for value in named if isinstance(value, types.ModuleType))
        else:
            for name in [n for n in members if n in self.names or (any_name and n[0] != "_")]:
                yield self.watch.item(members, name)

    def _function(self, function: types.FunctionType) -> None:
        cells = function.__closure__ or ()
        if _is_library(function.__globals__.get("__name__")):
            if function.__name__ in _IMPURE_NAMES:
                self._give_up(function)
            # A decorator from a library holds the user's function in its closure.
            held = (getattr(cell, "cell_contents", None) for cell in cells if _filled(cell))
            self.waiting += filter(callable, held)
        elif function.__code__ in self.ran:
            self.watch.attribute(function, "__code__")
            self._code(function.__code__, function.__globals__)
            self.waiting += (self.watch.attribute(c, "cell_contents") for c in cells if _filled(c))
            for name in ("__defaults__", "__kwdefaults__"):
                if getattr(function, name):
                    self.waiting.append(self.watch.attribute(function, name))
            if vars(function):
                self.waiting.append(vars(function))

    def _code(self, code: types.CodeType, scope: dict[str, Any]) -> None:
        self.names.update(code.co_names, (c for c in code.co_consts if isinstance(c, str)))
        for step in dis.get_instructions(code):
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                value = self.watch.item(scope, step.argval)
                self.waiting.append(vars(builtins).get(step.argval) if value is MISSING else value)
            elif step.opname == "IMPORT_NAME":
                # The import may be relative, and binds the top package as well as the module.
                package = (scope.get("__package__") or "").split(".")
                prefixes = (package[:depth] for depth in range(len(package) + 1))
                found = {".".join(filter(None, [*prefix, step.argval])) for prefix in prefixes}
                for name in (found | {step.argval.partition(".")[0]}) & sys.modules.keys():
                    self.waiting.append(self.watch.item(sys.modules, name))
        for inner in code.co_consts:
            if isinstance(inner, types.CodeType) and inner in self.ran:
                self._code(inner, scope)

    def _compiled_function(self, function: Any) -> None:
        owner = getattr(function, "__objclass__", None) or function.__self__
        if owner is not None and not isinstance(owner, types.ModuleType):
            self.waiting.append(owner)
        elif function.__name__ in _IMPURE_NAMES or not _is_library(function.__module__):
            self._give_up(function)

    def _instance(self, value: Any) -> None:
        kind = type(value)
        if kind.__module__.startswith(("jax", "numpy")) and hasattr(value, "__wrapped__"):
            # `jax.custom_jvp` holds its rule beside its function.
            held = [value.__wrapped__, *getattr(value, "__dict__", {}).values()]
            self.waiting += filter(callable, held)
            if isinstance(value, jax.custom_jvp | jax.custom_vjp):
                self.watch.members(vars(value).values())
            return
        for base in kind.__mro__:
            transparent = (object, types.SimpleNamespace, *_CONTAINERS, *_IMMUTABLE)
            named = base.__name__ in ("OrderedDict", "defaultdict", "Generic")
            if _is_compiled(base) and not named and base not in transparent:
                self._give_up(kind)
                return
            if base.__module__ != "builtins":
                slots = (n for n, x in vars(base).items() if type(x) is types.MemberDescriptorType)
                self.waiting += [self.watch.attribute(value, n) for n in slots if hasattr(value, n)]
        self.waiting.append(kind)
        if isinstance(value, dict):
            self.waiting += self.watch.members(value.keys()) + self.watch.members(value.values())
        elif isinstance(value, tuple | frozenset):
            self.waiting += value
        elif isinstance(value, _CONTAINERS):
            self.waiting += self.watch.members(value)
        if hasattr(value, "__dict__"):
            self.waiting.append(self.watch.attribute(value, "__dict__"))


def _is_compiled(kind: type) -> bool:
    """Whether a class is written in C, and so may hold state that Python cannot see."""
    return kind.__flags__ & (_HEAP_TYPE | _IMMUTABLE_TYPE) != _HEAP_TYPE


def _is_immutable(value: Any) -> bool:
    home = type(value).__module__
    plain = isinstance(value, _IMMUTABLE) and _is_library(home)
    return plain or home == "typing" or isinstance(value, jax.Array | Sealed)


def _filled(cell: types.CellType) -> bool:
    try:
        cell.cell_contents  # noqa: B018
    except ValueError:
        return False
    return True
