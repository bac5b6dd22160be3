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
#: The rows of the other benchmarks that the page shows, by their work and their peer's first word.
BESIDE_PEERS = {
    ("Equilibrium, ert-basic", "CasADi"): "An equilibrium",
    ("Equilibrium, ert-basic as a .mod file", "Dynare"): "The same, from a .mod file",
    ("Ramsey, one start, ert-basic", "CasADi"): "An optimal policy, one start",
    ("Ramsey, one start, ert-basic", "SLSQP"): "The same, beside the papers' method",
    ("Ramsey, default starts, ert-basic", "CasADi"): "The same, with the default starts",
    ("Ramsey, default starts, ert-benchmark", "CasADi"): "`ert-benchmark`, with the default starts",
    ("Closures, pandemic-covid", "CasADi"): "The best closures for `pandemic-covid`",
    ("Closures within the beds, pandemic-covid", "CasADi"): (
        "Closures for `pandemic-covid`, within the hospitals' beds"
    ),
}


def _beside_peers() -> Iterator[tuple[str, float, str]]:
    parts = against_peers.casadi, against_peers.dynare_solver, against_peers.slsqp, pandemic.capped
    rows: list[Row] = [row for part in parts for row in part()]
    rows += pandemic.beside_ipopt(["pandemic-covid"])
    timed = {(row.work, re.split("[ ,]", row.beside)[0]): row for row in rows if row.seconds}
    for key, label in BESIDE_PEERS.items():
        if row := timed.get(key):
            ours, theirs = row.seconds
            yield label, ours, f"{re.split(',| with', row.beside)[0]}: {duration(theirs)}"


def _alone() -> Iterator[tuple[str, float, str]]:
    scenario, rows = em.load("ert-basic"), em.sobol(10_240, pi_3=(0.35, 0.43))
    jobs: dict[str, Callable[[], object]] = {
        "Welfare and its 250 derivatives": partial(em.welfare_gradient, scenario, "mu"),
        "An optimal policy under a cap of 0.02 on `I`": partial(
            em.optimize, scenario, limits=against_peers.CAP
        ),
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
