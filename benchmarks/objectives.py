"""Memory over many different objectives in one process: python -m benchmarks.objectives

Each is compiled, so 2,000 take about an hour. It reads /proc, and so needs Linux.
"""

import argparse
import re
import tempfile
from pathlib import Path
from typing import Any

import epimacro as em
from benchmarks.timing import agree


class Spending(em.Model):
    """The smallest policy problem, so that the run is mostly making and dropping programs."""

    default_horizon = 10

    def exogenous(self) -> dict[str, em.Exogenous]:
        return {"mu": em.Exogenous("Spending", bounds=(0.0, 1.0))}

    def initial(self) -> dict[str, Any]:
        return {"k": 1.0}

    def transition(self, now: em.Namespace) -> dict[str, Any]:
        return {"k": 0.5 * now.k + now.mu}


def nearness_to(target: float) -> Any:
    return lambda result: -((result.paths["mu"] - target) ** 2).sum()


def usage(cache: Path) -> str:
    resident = re.findall(r"VmRSS:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    maps = Path("/proc/self/maps").read_text().count("\n")
    stored = sum(path.stat().st_size for path in cache.glob("*/*"))
    return f"{int(resident) / 1e3:.0f} MB resident, {maps:,} maps, {stored / 1e6:.1f} MB on disk"


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.objectives", description=__doc__)
    parser.add_argument("--count", type=int, default=2000)
    count, scenario = parser.parse_args().count, em.Scenario(Spending())
    with tempfile.TemporaryDirectory() as cache:
        em.enable_cache(cache)
        for done in range(1, count + 1):
            best = em.optimize(scenario, objective=nearness_to(done / count), starts=1)
            agree(f"Objective {done}", best.policy["mu"], done / count, 1e-5)
            if done % max(count // 20, 1) == 0:
                print(f"{done:,} objectives: {usage(Path(cache))}", flush=True)


if __name__ == "__main__":
    main()
