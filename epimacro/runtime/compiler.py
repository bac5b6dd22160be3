"""From a function to an XLA executable, by the fastest route that takes it."""

import math
import os
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from epimacro.runtime.devices import device_count, free_to_shard, inline_cpu, on_one_cpu
from epimacro.runtime.identity import log, tracing
from epimacro.runtime.jax_cache import bypassed
from epimacro.runtime.kernels import (
    KERNELS_ON,
    WHY_NO_KERNELS,
    Route,
    contents,
    ravel,
    taking,
    unravel,
)
from epimacro.runtime.partition import in_kernels
from epimacro.runtime.stages import Plan, needs_stages, plan_of

# Before JAX 0.11, the older code generator compiles in half the time and its code runs as fast.
_ON_CPU = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__[:2] == (0, 10) else {}
_PASSES_OFF = "small-while-loop-hoisting,cpu-parallel-task-assigner"
_WITH_KERNELS = {
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_disable_hlo_passes": _PASSES_OFF,
    "xla_backend_optimization_level": 1,
    "xla_cpu_prefer_vector_width": 512,
}
_DRAFT = {"xla_backend_optimization_level": 0}
#: The C library maps a larger block afresh for each call, which doubles the time of a long solve.
#: So a kernel's scratch memory is cut into blocks, where its arrays allow. A program with
#: several blocks cannot be stored, so a lengthy one keeps a single block.
_RECYCLED_BYTES = 31 * 2**20
_CONFIG: Any = jax.config
_drafting = ContextVar("drafting", default=False)
is_drafting = _drafting.get


@contextmanager
def drafting(wanted: bool = True) -> Iterator[None]:
    """Compile in a third of the time, to code that is ten times slower: for one small job."""
    token = _drafting.set(wanted)
    try:
        yield
    finally:
        _drafting.reset(token)


def settings(draft: bool) -> tuple[Any, ...]:
    """All that decides how a function is compiled in this process."""
    quick = _CONFIG.values["jax_disable_most_optimizations"]
    return (
        draft,
        quick,
        KERNELS_ON,
        jax.default_backend(),
        _CONFIG.jax_default_device,
        device_count(),
    )


class Executable(NamedTuple):
    """A function from one vector to another, and how to cut its output back into a pytree."""

    compiled: list[Any]
    #: How to run the compiled functions, where there are several.
    plan: Plan | None
    structure: Any
    #: Where each leaf lies in the output vector.
    places: list[int | slice]
    #: The leaves that are not floats with at most one axis.
    reshaped: list[tuple[int, tuple[int, ...], Any]]
    route: Route
    #: False for a program that calls back into Python or spans devices, which cannot be saved.
    portable: bool

    def __call__(self, packed: np.ndarray) -> Any:
        plan, compiled = self.plan, self.compiled
        flat = np.asarray(plan.run(compiled, [packed])[0] if plan else compiled[0](packed))
        leaves = [flat[place] for place in self.places]
        for index, shape, dtype in self.reshaped:
            leaf = leaves[index]
            leaves[index] = leaf.reshape(shape).astype(dtype) if shape else dtype.type(leaf)
        return self.structure.unflatten(leaves)


def device_for(route: Route) -> Any:
    inline = route is Route.WHOLE and on_one_cpu()
    return inline_cpu() if inline else jax.devices()[0]


class Build:
    """The making of `function(*args, **static)`, for any floats of these shapes.

    It is traced at once, under `version`, and compiles in other threads until `finish`.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        args: Any,
        static: dict[str, Any],
        draft: bool,
        version: str,
        routes: Iterable[Route] = Route,
        lengthy: bool = False,
    ) -> None:
        self._name, self._version = function.__name__, version
        self._lower = partial(_lower, function, args, static, draft, lengthy)
        self._routes = [*routes] if KERNELS_ON and _on_default_cpu() else [Route.PLAIN]
        if not KERNELS_ON:
            log.debug("%s takes the ordinary route: %s.", self._name, WHY_NO_KERNELS)
        self._lower_next()

    def _lower_next(self) -> None:
        try:
            with tracing(self._version):
                self._compile = self._lower(self._routes.pop(0))
        except _Unfit as error:
            log.debug("%s cannot be a kernel, because it holds: %s.", self._name, error)
            self._lower_next()

    def finish(self) -> Executable:
        try:
            return self._compile()
        except jax.errors.JaxRuntimeError as error:
            if not self._routes:
                raise
            log.debug("XLA refused a kernel of %s: %s", self._name, error)
        self._lower_next()
        return self.finish()


class _Unfit(Exception):
    """The program holds something that XLA cannot put in a kernel."""


def _on_default_cpu() -> bool:
    return jax.default_backend() == "cpu" and not _CONFIG.jax_default_device


def _lower(
    function: Callable[..., Any],
    args: Any,
    static: dict[str, Any],
    draft: bool,
    lengthy: bool,
    route: Route,
) -> Callable[[], Executable]:
    """Trace and lower the function. What is returned waits until it has compiled."""
    inputs = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(np.shape(leaf), float), args)
    size = sum(math.prod(leaf.shape) for leaf in jax.tree.leaves(inputs))
    outputs, clock = [], [time.perf_counter()]

    def flat(packed: jax.Array) -> jax.Array:
        result = function(*unravel(packed, inputs), **static)
        leaves, structure = jax.tree.flatten(result)
        outputs.extend([structure, *_output_layout(leaves)])
        # XLA aborts on a kernel that ignores its input, as that of a model with no parameters may.
        return ravel([*leaves, packed[:1]])

    vector = jax.ShapeDtypeStruct((size,), float)
    with taking(route), free_to_shard(not _CONFIG.jax_default_device):
        traced = jax.jit(flat).trace(vector)
    held = contents(traced.jaxpr)
    if route is Route.WHOLE and held.unfit:
        raise _Unfit(", ".join(sorted(held.unfit)))
    options = _options(route, draft, not lengthy and 8 * held.largest_array < _RECYCLED_BYTES)
    pool, compiling = ThreadPoolExecutor(os.cpu_count()), list[Future[Any]]()
    clock.append(time.perf_counter())

    def add_stage(closed: Any) -> int:
        place = jax.sharding.SingleDeviceSharding(device_for(route))
        vector = jax.ShapeDtypeStruct(closed.in_avals[0].shape, float, sharding=place)
        compiling.append(pool.submit(_compile, jax.jit(in_kernels(closed)).lower(vector), options))
        return len(compiling) - 1

    plan = None
    if route is not Route.WHOLE:
        compiling.append(pool.submit(_compile, traced.lower(), options))
    elif draft and needs_stages(traced.jaxpr):
        plan = plan_of(traced.jaxpr, add_stage)
    else:
        add_stage(traced.jaxpr)
    pool.shutdown(wait=False)
    clock.append(time.perf_counter())
    spans_devices = held.unfit & {"shard_map", "sharding_constraint"}
    portable = not (_CONFIG.jax_default_device or spans_devices)

    def finish() -> Executable:
        compiled, ends = zip(*(future.result() for future in compiling), strict=True)
        log.debug(
            "%s, route '%s'%s: traced in %.2f s, lowered in %.2f s, compiled in %.2f s.",
            *(function.__name__, route.value, f", draft in {len(compiled)} stages" * draft),
            *np.diff([*clock, max(*ends, clock[-1])]),
        )
        structure, places, reshaped = outputs
        return Executable([*compiled], plan, structure, places, reshaped, route, portable)

    return finish


def _options(route: Route, draft: bool, in_blocks: bool) -> dict[str, Any] | None:
    if not _on_default_cpu():
        return None
    options: dict[str, Any] = dict(_ON_CPU)
    if route is Route.WHOLE:
        options |= _WITH_KERNELS
        if draft:
            options["xla_disable_hlo_passes"] = f"{_PASSES_OFF},while-loop-invariant-code-motion"
        if in_blocks:
            options["xla_multiheap_size_constraint_per_heap"] = _RECYCLED_BYTES
    return options | (_DRAFT if draft else {})


def _compile(lowered: Any, options: dict[str, Any] | None) -> tuple[Any, float]:
    """The compiled function, and the time at which it was ready."""
    with bypassed():
        return lowered.compile(options), time.perf_counter()


def _output_layout(leaves: list[Any]) -> tuple[list[Any], list[Any]]:
    """The `places` and `reshaped` of an `Executable` that returns these leaves."""
    kinds = [jax.typeof(leaf) for leaf in leaves]
    ends = np.cumsum([0, *(kind.size for kind in kinds)]).tolist()
    places = [slice(*ends[k : k + 2]) if kind.shape else ends[k] for k, kind in enumerate(kinds)]
    reshaped = [
        (k, x.shape, x.dtype) for k, x in enumerate(kinds) if x.ndim > 1 or x.dtype != np.float64
    ]
    return places, reshaped
