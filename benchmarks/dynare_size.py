"""How a Dynare file's first run and warm solve grow with its size, beside Dynare."""

import sys
import tempfile
import time
from collections.abc import Iterator

import epimacro as em
from benchmarks.peers import dynare
from benchmarks.processes import EPIMACRO, EXAMPLES, run
from benchmarks.timing import Row, duration, faster

SECTORS = EXAMPLES / "dynare" / "sectors.mod"
SIZES, TARGETED = (10, 100, 300), 100
PATIENCE = 240
# Both go from the file's own solution to that with a little more contagion.
_WARM = """set_param_value('contagion', 0.61); clock = tic; perfect_foresight_solver;
fprintf('WARM %g\\n', toc(clock));"""


def sectors() -> Iterator[Row]:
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
        began = time.perf_counter()
        paths, output = dynare.run_as_published(
            SECTORS, after=_WARM, flags=f"-DK={size}", timeout=PATIENCE
        )
        whole, warm = time.perf_counter() - began, _warm_solve(size)
        if paths is None:
            stopped = f"Dynare, stopped after {whole:.0f} s"
            yield Row(
                f"{work}: first run; warm solve",
                stopped,
                f"{duration(seconds)}; {duration(warm)}",
                "",
                None,
            )
            continue
        theirs = float(output.partition("WARM ")[2].split()[0])
        for name, own, other in (
            ("first run", seconds, whole - theirs),
            ("warm solve", warm, theirs),
        ):
            yield faster(f"{work}: {name}", "Dynare", own, other, None)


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


def _warm_solve(size: int) -> float:
    scenario, times = em.load(SECTORS, defines={"K": size}), []
    start = em.solve(scenario)
    for _ in range(3):
        began = time.perf_counter()
        em.solve(scenario.replace(contagion=0.61), start=start)
        times.append(time.perf_counter() - began)
    return min(times)
