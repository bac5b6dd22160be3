"""Which route solves a scenario, and how many of its rows a device can hold."""

import math
from typing import Any, TypeVar

import numpy as np

from epimacro.definition.methods import AUTO, PARALLEL, SEQUENTIAL
from epimacro.definition.module import with_fields
from epimacro.definition.scenario import Scenario
from epimacro.errors import InputError
from epimacro.results.result import Result
from epimacro.runtime.devices import device_count, memory_of_device, on_accelerator
from epimacro.runtime.eager import array_module
from epimacro.solver.probe import structure_of

Answer = TypeVar("Answer", bound=Result)

#: On an accelerator, the default is parallel from this many periods, and until the rows alone keep
#: this many of its threads busy. Both are judgements from the counts of steps, not from timings.
FEWEST_PERIODS, THREADS = 32, 2**16
#: The share of a device's memory that one program may plan to use.
USABLE = 0.5


def routed(scenario: Scenario, method: str | None = None, rows: int = 1) -> Scenario:
    """The scenario, set to the route that `rows` like it will take together."""
    scenario = scenario.with_method(method)
    if scenario.method == AUTO and on_accelerator():
        parallel = scenario.with_method(PARALLEL)
        idle = rows * _histories(scenario) * _width(scenario) < THREADS * device_count()
        suits = idle and scenario.horizon >= FEWEST_PERIODS and rows_that_fit(parallel)
        return parallel if suits else scenario.with_method(SEQUENTIAL)
    if scenario.method == PARALLEL and not rows_that_fit(scenario):
        raise InputError(
            f"The parallel method would need about {bytes_of_row(scenario) / 1e9:,.1f} GB for "
            f"{scenario.name}, over half of the {memory_of_device() / 1e9:,.1f} GB here: it keeps "
            "a dense matrix of all variables for each period. Use the sequential method."
        )
    return scenario


def as_given(result: Answer, scenario: Scenario) -> Answer:
    """The result, with its scenarios no longer set to the route that this one call took."""
    if result.scenario.method == scenario.method:
        return result
    baseline = getattr(result, "baseline", None)
    more = {"baseline": as_given(baseline, scenario)} if baseline else {}
    return with_fields(result, scenario=result.scenario.with_method(scenario.method), **more)


def bytes_of_row(scenario: Scenario) -> int:
    """An upper estimate of what a search for an optimum holds. The benchmarks compare it."""
    width = _width(scenario)
    per_period = (10 if scenario.method == PARALLEL else 4) * width**2 + 100 * width + 400
    return 8 * per_period * scenario.horizon * _histories(scenario)


def rows_that_fit(scenario: Scenario) -> int:
    """How many rows the devices can work on at once: a power of two for each, or 0."""
    count = USABLE * memory_of_device() / bytes_of_row(scenario)
    return device_count() * 2 ** int(math.log2(count)) if count >= 1 else 0


def whole_start(scenario: Scenario, start: Any) -> Any:
    """On the parallel route, a start with rows for states and values: NaN if it had none."""
    if scenario.method != PARALLEL:
        return start
    widths = [*[(0, 0)] * (start.ndim - 2), (_width(scenario) - start.shape[-2], 0), (0, 0)]
    return array_module().pad(start, widths, constant_values=np.nan)


def _width(scenario: Scenario) -> int:
    structure = structure_of(scenario.economy)
    return structure.states + structure.values + scenario.unknown_count


def _histories(scenario: Scenario) -> int:
    return math.prod(scenario.unknowns_shape[:-2])
