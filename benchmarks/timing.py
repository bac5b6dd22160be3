"""Timing contenders side by side."""

import platform
import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax

from epimacro.batch.workers import core_count


class Row(NamedTuple):
    """One line of the table. `met` is None where there is no target."""

    work: str
    beside: str
    measured: str
    target: str = ""
    met: bool | None = None
    #: Our time and a peer's, where the row compares them.
    seconds: tuple[float, ...] = ()

    def __str__(self) -> str:
        verdict = "" if self.met is None else "met" if self.met else "MISSED"
        return " | ".join(filter(None, [*self[:4], verdict]))


def best_times(*calls: Callable[[], Any], seconds: float = 4.0) -> list[float]:
    """Each call's shortest time, once warm. They take turns, so a busy spell slows them all."""
    best = [float("inf")] * len(calls)
    for call in calls:
        jax.block_until_ready(call())
    deadline, rounds = time.perf_counter() + seconds * len(calls), 0
    while (rounds := rounds + 1) <= 2 or time.perf_counter() < deadline:
        for index, call in enumerate(calls):
            turn = time.perf_counter() + 0.1
            while (began := time.perf_counter()) < turn:
                jax.block_until_ready(call())
                best[index] = min(best[index], time.perf_counter() - began)
    return best


def once(call: Callable[[], Any]) -> float:
    began = time.perf_counter()
    jax.block_until_ready(call())
    return time.perf_counter() - began


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1e3 * seconds:.3g} ms"


def faster(work: str, peer: str, ours: float, theirs: float, target: float | None) -> Row:
    measured = f"{theirs / ours:,.1f} times faster ({duration(ours)}, {duration(theirs)})"
    row = Row(work, peer, measured, seconds=(ours, theirs))
    return row._replace(target=f"{target:g} times", met=theirs / ours >= target) if target else row


def costs(work: str, beside: str, ours: float, base: float, target: float | None) -> Row:
    measured = f"{ours / base:,.2f} times the time ({duration(ours)}, {duration(base)})"
    row = Row(work, beside, measured)
    return row._replace(target=f"at most {target:g}", met=ours / base <= target) if target else row


def agree(what: str, ours: Any, theirs: Any, tolerance: float) -> None:
    gap = float(abs(jax.numpy.asarray(ours) - jax.numpy.asarray(theirs)).max())
    if not gap <= tolerance:
        raise SystemExit(f"{what}: the answers differ by {gap:.2g}, more than {tolerance:g}.")


def machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    return (
        f"Measured on {core_count()} cores ({named[1] if named else platform.machine()}), on the "
        f"{jax.default_backend().upper()}, with Python "
        f"{platform.python_version()} and JAX {jax.__version__}."
    )
