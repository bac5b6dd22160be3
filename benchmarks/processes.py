"""Whole processes: start-up, memory, and batches on one core and on two."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import epimacro as em
from benchmarks.timing import Row, best_times, costs, duration, faster

EPIMACRO = [sys.executable, "-c", "from epimacro_launcher import main; main()"]
RANGES = ["--sobol", "pi_3=0.35:0.43", "--sobol", "pi_d=0.0015:0.0025"]
_SWEEP = """
import json, os, sys, time
if sys.argv[2] == "1":
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
import epimacro as em
em.enable_cache()
scenario = em.load("ert-basic")
rows = em.sobol(int(sys.argv[1]), pi_3=(0.35, 0.43), pi_d=(0.0015, 0.0025))
em.sweep(scenario, rows[:256], chunk=256)
began = time.perf_counter()
found = em.sweep(scenario, rows, chunk=256, workers=int(sys.argv[2]))
print(json.dumps([time.perf_counter() - began, found.counts()]))
"""


def run(command: list[str], cache: str) -> tuple[float, float, str]:
    """A process's seconds, its peak memory in GB, and its output."""
    began, environment = time.perf_counter(), {**os.environ, "EPIMACRO_CACHE": cache}
    with subprocess.Popen(
        command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as child:
        output = child.stdout.read()  # type: ignore[union-attr]
        seconds = time.perf_counter() - began
        _, status, usage = os.wait4(child.pid, 0)
        peak, child.returncode = (
            usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6),
            status,
        )
    if status:
        raise SystemExit(f"{' '.join(command[3:])} failed.")
    return seconds, peak, output


def start_up() -> Iterator[Row]:
    job = [*EPIMACRO, "optimize", "ert-basic", "--json"]
    commands = {
        "`epimacro optimize ert-basic --json`, empty cache": (job, 8.0),
        "The same, cache filled": (job, 2.5),
        "`epimacro --help`": ([*EPIMACRO, "--help"], 0.3),
        "`epimacro --version`": ([*EPIMACRO, "--version"], 0.3),
        "": ([sys.executable, "-c", "import jax, equinox"], 0.0),
    }
    rounds = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            rounds.append([run(command, cache) for command, _ in commands.values()])
    *times, base = (min(attempt[0] for attempt in column) for column in zip(*rounds, strict=True))
    for (work, (_, target)), seconds in zip(commands.items(), times, strict=False):
        yield costs(work, "`import jax, equinox`", seconds, base, target)
    peak = max(attempts[0][1] for attempts in rounds)
    yield Row("Its peak memory", "-", f"{peak:.2f} GB", "under 1 GB", peak < 1)


def batches() -> Iterator[Row]:
    scenario = em.load("ert-basic")
    with tempfile.TemporaryDirectory() as cache:
        out = ["--out", str(Path(cache, "sweep")), "--json"]
        seconds, peak, output = run(
            [*EPIMACRO, "sweep", "ert-basic", *RANGES, "--draws", "100000", *out], cache
        )
        if json.loads(output)["counts"] != {"converged": 100_000}:
            raise SystemExit(f"The sweep did not converge everywhere: {output}")
        (single,) = best_times(lambda: em.solve(scenario.replace(chi=1.0)).welfare)
        yield costs(
            "`sweep` of 100,000, whole process, each", "one `solve`", seconds / 1e5, single, 1
        )
        yield Row("Its peak memory", "-", f"{peak:.2f} GB", "under 2 GB", peak < 2)
        if hasattr(os, "sched_setaffinity"):
            rounds = [
                [
                    json.loads(run([sys.executable, "-c", _SWEEP, "10240", n], cache)[2])[0]
                    for n in "21"
                ]
                for _ in range(3)
            ]
            two, one = map(min, zip(*rounds, strict=True))
            yield faster("Sweep of 10,240 on two cores", "one core", two, one, 1.6)
    with tempfile.TemporaryDirectory() as cache:
        seconds = run([*EPIMACRO, "robust", "ert-basic", *RANGES, "--json"], cache)[0]
    yield Row(
        "`robust` over 256 draws, whole process, empty cache",
        "-",
        duration(seconds),
        "under 30 s",
        seconds < 30,
    )
