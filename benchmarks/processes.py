"""Whole processes: start-up, memory, and batches on one core and on two."""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import epimacro as em
from benchmarks.timing import Row, best_times, costs, duration, faster

EPIMACRO = [sys.executable, "-c", "from epimacro_launcher import main; main()"]
EXAMPLES = Path(__file__).parents[1] / "examples"
_INSTRUMENT = ["--instrument", "mu", "--bounds", "0:10", "--objective", "S*Us+I*Ui"]
JOBS = {
    Path(source).name: [*EPIMACRO, "optimize", str(source), *flags, "--json"]
    for source, flags in (
        (Path("ert-basic"), []),
        (EXAMPLES / "hospital_beds.py", []),
        (EXAMPLES / "two_ages.py", []),
        (EXAMPLES / "dynare" / "ert.mod", _INSTRUMENT),
    )
}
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
    base, beside = [sys.executable, "-c", "import jax, equinox"], "`import jax, equinox`"
    for name, job in JOBS.items():
        rounds = []
        for _ in range(3):
            with tempfile.TemporaryDirectory() as cache:
                rounds.append([run(command, cache) for command in (job, base, job)])
        empty, bare, filled = np.array([[one[0] for one in turn] for turn in rounds]).min(0)
        yield costs(f"`epimacro optimize {name} --json`, empty cache", beside, empty, bare, 4.5)
        yield costs("The same, cache filled", beside, filled, bare, 2.5)
        peak = max(turn[0][1] for turn in rounds)
        yield Row("Its peak memory", "-", f"{peak:.2f} GB", "under 1 GB", peak < 1)
    for flag in ("--help", "--version"):
        times = [[run(command, "")[0] for command in ([*EPIMACRO, flag], base)] for _ in range(3)]
        quick, bare = np.min(times, 0)
        yield costs(f"`epimacro {flag}`", beside, quick, bare, 0.3)


def stages() -> Iterator[Row]:
    """Where a first run's time goes, summed over its programs, from the debug log."""
    for name, job in JOBS.items():
        with tempfile.TemporaryDirectory() as cache:
            environment = {**os.environ, "EPIMACRO_CACHE": cache, "EPIMACRO_DEBUG": "1"}
            log = subprocess.run(job, env=environment, capture_output=True, text=True).stderr
        found = re.findall(r"traced in (\S+) s, lowered in (\S+) s, compiled in (\S+) s", log)
        measured = ", ".join(f"{total:.2f} s" for total in np.array(found, float).sum(0))
        yield Row(f"Tracing, lowering and compiling for `{name}`", "-", measured)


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
