"""The table of docs/performance.md."""

import re
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import epimacro as em
from benchmarks import against_peers, pandemic
from benchmarks.processes import EXAMPLES, JOBS, run
from benchmarks.timing import Row, best_times, duration, machine

PAGE = Path(__file__).parents[1] / "docs" / "performance.md"
#: The rows of the other benchmarks that the page shows, by their work and peer.
BESIDE_PEERS = {
    ("Equilibrium, ert-basic", "CasADi + IPOPT"): "An equilibrium",
    (
        "Equilibrium, ert-basic as a .mod file",
        "Dynare, given a guess",
    ): "The same, from a .mod file",
    ("Ramsey, one start, ert-basic", "CasADi + IPOPT"): "An optimal policy, one start",
    (
        "Ramsey, one start, ert-basic",
        "SLSQP with finite differences",
    ): "The same, beside the papers' method",
    ("Ramsey, default starts, ert-basic", "CasADi + IPOPT"): "The same, checked by a second start",
    (
        "Ramsey, default starts, ert-benchmark",
        "CasADi + IPOPT",
    ): "`ert-benchmark`, which takes eight",
    ("The same", "CasADi + IPOPT"): "The best closures for `pandemic-covid`",
}


def _beside_peers() -> Iterator[tuple[str, float, str]]:
    parts = against_peers.casadi, against_peers.dynare_solver, against_peers.slsqp
    rows: list[Row] = [row for part in parts for row in part()]
    rows += pandemic.beside_ipopt(["pandemic-covid"])
    times = {row[:2]: row.seconds for row in rows}
    for (work, peer), label in BESIDE_PEERS.items():
        if seconds := times.get((work, peer)):
            yield label, seconds[0], f"{re.split(',| with', peer)[0]}: {duration(seconds[1])}"


def _alone() -> Iterator[tuple[str, float, str]]:
    scenario, rows = em.load("ert-basic"), em.sobol(10_240, pi_3=(0.35, 0.43))
    jobs: dict[str, Callable[[], object]] = {
        "Welfare and its 250 derivatives": partial(em.welfare_gradient, scenario, "mu"),
        "An optimal policy in a user's model, `two_ages.py`": partial(
            em.optimize, em.load(EXAMPLES / "two_ages.py")
        ),
        "A sweep of 10,240 equilibria": partial(em.sweep, scenario, rows),
    }
    for label, job in jobs.items():
        yield label, best_times(job, seconds=2)[0], ""
    rounds = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            rounds.append([run(JOBS["ert-basic"], cache)[0] for _ in range(2)])
    first, later = map(min, zip(*rounds, strict=True))
    yield "`epimacro optimize`, the first time", first, ""
    yield "The same command, from then on", later, ""


def rewrite_page() -> Iterator[Row]:
    lines = [machine(), "", "| Job | epimacro | Another solver |", "|---|---|---|"]
    for label, seconds, peer in (*_beside_peers(), *_alone()):
        lines.append(f"| {label} | {duration(seconds)} | {peer} |")
        yield Row(label, peer or "-", duration(seconds))
    before, _, after = re.split("<!-- table -->|<!-- end -->", PAGE.read_text())
    PAGE.write_text(
        "\n\n".join([f"{before}<!-- table -->", "\n".join(lines), f"<!-- end -->{after}"])
    )
