"""How a Dynare file's first run and warm solve grow with its size, beside Dynare."""

import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.io import savemat

import epimacro as em
from benchmarks.peers import dynare
from benchmarks.processes import EPIMACRO, EXAMPLES, run
from benchmarks.timing import Row, duration, faster

SECTORS = EXAMPLES / "dynare" / "sectors.mod"
SIZES, TARGETED = (10, 100, 300), 100
#: The seconds after which Dynare is stopped.
PATIENCE = 100
# In place of the file's loop: from its solution to that with a little more contagion.
_WARM = """load solved; oo_.endo_simul(:, 2:end-1) = solved;
set_param_value('contagion', 0.61); clock = tic; perfect_foresight_solver;
fprintf('WARM %g\\n', toc(clock));
"""


def sectors() -> Iterator[Row]:
    # Once Dynare has been stopped, it is not given a larger file.
    whole: float | None = 1.0
    first_runs = {size: _first_run(size) for size in SIZES}
    for size, (seconds, peak, base) in first_runs.items():
        work, targeted = f"`sectors.mod`, {size + 8} variables", size == TARGETED
        yield Row(
            f"{work}: first run, empty cache",
            "`import jax, equinox`",
            f"{seconds / base:.1f} times ({duration(seconds)}), {peak:.2f} GB",
            "at most 10 times, 1.5 GB" * targeted,
            seconds <= 10 * base and peak < 1.5 if targeted else None,
        )
        if not dynare.installed():
            continue
        warm, paths = _warm_solve(size)
        whole = whole and _dynares_first_run(size)
        theirs = _dynares_warm_solve(size, paths)
        for name, own, other in (("first run", seconds, whole), ("warm solve", warm, theirs)):
            stopped = f"{duration(own)}; Dynare takes over {PATIENCE} s"
            yield (
                faster(f"{work}: {name}", "Dynare", own, other, None)
                if other
                else Row(f"{work}: {name}", "Dynare", stopped)
            )


def _dynares_first_run(size: int) -> float | None:
    began = time.perf_counter()
    paths = dynare.run_as_published(SECTORS, flags=f"-DK={size}", timeout=PATIENCE)[0]
    return None if paths is None else time.perf_counter() - began


def _dynares_warm_solve(size: int, paths: np.ndarray) -> float | None:
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(shutil.copytree(SECTORS.parent, Path(scratch, "warm")), SECTORS.name)
        source.write_text(SECTORS.read_text().partition("for level")[0] + _WARM)
        savemat(source.with_name("solved.mat"), {"solved": paths})
        found, output = dynare.run_as_published(source, flags=f"-DK={size}", timeout=PATIENCE)
    return None if found is None else float(output.partition("WARM ")[2].split()[0])


def _first_run(size: int) -> tuple[float, float, float]:
    """The best seconds of two, the peak memory, and the seconds of the bare import."""
    job = [*EPIMACRO, "solve", str(SECTORS), "-D", f"K={size}", "--json"]
    rounds = []
    for _ in range(2):
        with tempfile.TemporaryDirectory() as cache:
            base = run([sys.executable, "-c", "import jax, equinox"], cache)[0]
            rounds.append((*run(job, cache)[:2], base))
    seconds, peaks, bases = zip(*rounds, strict=True)
    return min(seconds), max(peaks), min(bases)


def _warm_solve(size: int) -> tuple[float, np.ndarray]:
    scenario, times = em.load(SECTORS, defines={"K": size}), []
    start = em.solve(scenario)
    for _ in range(3):
        began = time.perf_counter()
        em.solve(scenario.replace(contagion=0.61), start=start)
        times.append(time.perf_counter() - began)
    return min(times), np.asarray(start.unknowns)
