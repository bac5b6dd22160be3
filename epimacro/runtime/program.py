"""Compiled programs for eager calls, with little Python in the way."""

import math
import re
import threading
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple, cast

import jax
import numpy as np
from jax.extend.core import take_current_trace

from epimacro.errors import EpimacroWarning
from epimacro.runtime import cache
from epimacro.runtime.devices import inline_cpu, on_one_cpu
from epimacro.runtime.kernels import (
    KERNEL_OPERATIONS,
    KERNELS_ON,
    allowing_kernels,
    contents,
    kernel,
    ravel,
    unravel,
)

# Before JAX 0.11, the older code generator compiles in half the time and its code runs as fast.
_QUICK_COMPILATION = (
    {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}
)
_KERNEL_COMPILATION = {
    **_QUICK_COMPILATION,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_disable_hlo_passes": "small-while-loop-hoisting,cpu-parallel-task-assigner",
    "xla_backend_optimization_level": 1,
    "xla_cpu_prefer_vector_width": 512,
}
#: The C library maps a larger block afresh for each call, which doubles the time of a long solve.
#: So a kernel's scratch memory is cut into blocks, where its arrays allow.
_RECYCLED_BYTES = 31 * 2**20
_CONFIG: Any = jax.config


def is_eager() -> bool:
    """Whether this code runs outside every JAX transformation."""
    with take_current_trace() as trace:
        return type(trace).__name__ == "EvalTrace"


class _Executable(NamedTuple):
    """A function from one vector to another, and how to cut its output back into a pytree."""

    run: Any
    structure: Any
    places: list[int | slice]
    #: The leaves that are not floats with at most one axis.
    reshaped: list[tuple[int, tuple[int, ...], Any]]

    def __call__(self, packed: np.ndarray) -> Any:
        flat = np.asarray(self.run(packed))
        leaves = [flat[place] for place in self.places]
        for index, shape, dtype in self.reshaped:
            leaf = leaves[index]
            leaves[index] = leaf.reshape(shape).astype(dtype) if shape else dtype.type(leaf)
        return self.structure.unflatten(leaves)


class Program:
    """Like `jax.jit`, for pytrees of floats with static keyword arguments.

    An eager call sends one array and gets one back, since each further one costs 4 us, and returns
    NumPy arrays. Its executable is kept on disk when the cache is on.
    """

    def __init__(
        self, function: Callable[..., Any], *static: str, one_kernel: bool = False
    ) -> None:
        self.function, self.one_kernel = function, one_kernel
        self.traced = jax.jit(function, static_argnames=static)
        self.executables: dict[Any, _Executable] = {}
        self.compiling = threading.Lock()

    def __call__(self, *args: Any, **static: Any) -> Any:
        if not is_eager():
            return self.traced(*args, **static)
        leaves, structure = jax.tree.flatten(args)
        arrays = [np.asarray(leaf) for leaf in leaves]
        shapes = tuple([array.shape for array in arrays])
        key = structure, shapes, tuple(static.items()), _CONFIG.jax_default_device
        executable = self.executables.get(key)
        if executable is None:
            with self.compiling:
                executable = self.executables.get(key) or self._compile(structure, shapes, static)
                self.executables[key] = executable
        return executable(np.concatenate(arrays, axis=None, dtype=np.float64))

    def _compile(self, structure: Any, shapes: Any, static: dict[str, Any]) -> _Executable:
        inputs = structure.unflatten([jax.ShapeDtypeStruct(shape, float) for shape in shapes])
        size = sum(map(math.prod, shapes))
        identity = repr((self.function.__qualname__, structure, shapes, static))
        on_cpu = jax.default_backend() == "cpu" and not _CONFIG.jax_default_device

        def build(kernels: bool, place: Any = None) -> _Executable | None:
            outputs = []

            def flat(packed: jax.Array) -> jax.Array:
                outputs.append(self.function(*unravel(packed, inputs), **static))
                return ravel(outputs[0])

            vector = jax.ShapeDtypeStruct((size,), float, sharding=place)
            with allowing_kernels(kernels):
                traced = jax.jit(partial(kernel, flat) if self.one_kernel else flat).trace(vector)
            options = _kernel_options(traced.jaxpr) if kernels else _QUICK_COMPILATION
            if options is None:
                return None
            compiled = traced.lower().compile(options if on_cpu else None)
            leaves, shape = jax.tree.flatten(outputs[0])
            return _Executable(compiled, shape, *_pieces(leaves))

        if on_cpu and KERNELS_ON and _is_ours(structure, identity):
            inline = self.one_kernel and on_one_cpu()
            device = inline_cpu() if inline else jax.devices()[0]
            place = jax.sharding.SingleDeviceSharding(device) if inline else None
            try:
                if executable := cache.remembered(identity, partial(build, True, place), device):
                    return executable
            except jax.errors.JaxRuntimeError as error:
                message = f"XLA refused a kernel, so the same results will take longer: {error}"
                warnings.warn(message, EpimacroWarning, stacklevel=2)
        return cast(_Executable, build(kernels=False))


def _kernel_options(jaxpr: Any) -> dict[str, Any] | None:
    """The compiler options for a program with kernels, or `None` if it cannot have any."""
    operations, largest = contents(jaxpr)
    if not operations <= KERNEL_OPERATIONS:
        return None
    blocks = {"xla_multiheap_size_constraint_per_heap": _RECYCLED_BYTES}
    return _KERNEL_COMPILATION | (blocks if 8 * largest < _RECYCLED_BYTES else {})


def _pieces(leaves: list[Any]) -> tuple[list[Any], list[Any]]:
    kinds = [jax.typeof(leaf) for leaf in leaves]
    ends = np.cumsum([0, *(kind.size for kind in kinds)]).tolist()
    places = [slice(*ends[k : k + 2]) if kind.shape else ends[k] for k, kind in enumerate(kinds)]
    odd = [
        (k, x.shape, x.dtype) for k, x in enumerate(kinds) if x.ndim > 1 or x.dtype != np.float64
    ]
    return places, odd


def _is_ours(structure: Any, identity: str) -> bool:
    """Whether a program holds only this package's code: no other class, and no user's function."""

    def classes(node: Any) -> Iterator[type]:
        if node.node_data():
            yield node.node_data()[0]
        for child in node.children():
            yield from classes(child)

    homes = {kind.__module__.partition(".")[0] for kind in classes(structure)}
    return homes <= {"builtins", "epimacro"} and not re.search(" at 0x|<function", identity)
