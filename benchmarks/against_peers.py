"""Equilibria and Ramsey policies, beside other solvers."""

import tempfile
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import minimize

import epimacro as em
from benchmarks.peers import dynare, econpizza_peer
from benchmarks.peers.ert_equations import NAMES, boundary, mechanical_guess
from benchmarks.timing import Row, agree, best_times, costs, faster, once

PRESETS = ("ert-basic", "ert-benchmark")
#: How many times faster than the fastest peer's one start: ours, and the default call.
ONE_START, DEFAULT_CALL = 4, {"ert-basic": 1.5, "ert-benchmark": 1}
#: A tight cap on the infected, and how many times as long as no cap it may take.
CAP, CAPPED = {"I": 0.02}, 3
ERT_FILE = Path(__file__).parents[1] / "examples" / "dynare" / "ert.mod"


def _parameters(scenario: em.Scenario) -> dict[str, float]:
    return {name: float(value) for name, value in scenario.parameters.items()}


def _skipped(peer: str) -> Row:
    return Row("-", peer, "skipped: not installed")


def _best_welfare(
    scenario: em.Scenario, starts: int | None, limits: Mapping[str, float] | None = None
) -> object:
    return em.optimize(scenario.replace(chi=1.0), starts=starts, limits=limits).welfare


def _welfare(scenario: em.Scenario) -> object:
    return em.solve(scenario.replace(chi=1.0)).welfare


def _beside_fastest(
    work: str,
    ours: Callable[[], object],
    peers: Mapping[str, Callable[[], float]],
    target: float | None,
) -> Row:
    for name, theirs in peers.items():
        agree(f"{work}, by {name}", ours(), theirs(), 1e-5)
    own, *times = best_times(ours, *peers.values(), seconds=2)
    seconds, name = min(zip(times, peers, strict=True))
    return faster(work, f"CasADi + {name}", own, seconds, target)


def casadi() -> Iterator[Row]:
    if not find_spec("casadi"):
        yield _skipped("CasADi")
        return
    from benchmarks.peers.casadi_ert import peers

    for name in PRESETS:
        scenario = em.load(name)
        solvers = peers(_parameters(scenario), scenario.horizon, ramsey=False)
        yield _beside_fastest(f"Equilibrium, {name}", partial(_welfare, scenario), solvers, None)
        solvers = peers(_parameters(scenario), scenario.horizon, ramsey=True)
        calls = ("one start", 1, ONE_START), ("default starts", None, DEFAULT_CALL[name])
        for call, starts, target in calls:
            ours = partial(_best_welfare, scenario, starts)
            yield _beside_fastest(f"Ramsey, {call}, {name}", ours, solvers, target)
    yield from cap()


def cap() -> Iterator[Row]:
    scenario = em.load("ert-basic")
    for call, starts in ("one start", 1), ("default starts", None):
        free = partial(_best_welfare, scenario, starts)
        capped, uncapped = best_times(partial(free, CAP), free, seconds=2)
        yield costs(f"Ramsey under a cap, {call}, ert-basic", "no cap", capped, uncapped, CAPPED)


def econpizza() -> Iterator[Row]:
    if not find_spec("econpizza"):
        yield _skipped("econpizza")
        return
    for scenario in map(em.load, PRESETS):
        theirs = econpizza_peer.build(_parameters(scenario), scenario.horizon)
        agree(scenario.name, em.solve(scenario).welfare, theirs(), 1e-5)
        ours, peer = best_times(lambda s=scenario: em.solve(s.replace(chi=1.0)).welfare, theirs)  # type: ignore[misc]
        yield faster(f"Equilibrium, {scenario.name}", "econpizza, given a guess", ours, peer, 30)


def _dynare_guess(p: dict[str, float]) -> pd.DataFrame:
    """The mechanical epidemic, in the variables of ert.mod."""
    x, healthy = pd.DataFrame(mechanical_guess(p, 251), columns=NAMES), boundary(p)[2]
    columns = {**x[["S", "I", "R"]], "D": 1 - x.S - x.I - x.R, "tau": 1 - x.S.shift(-1) / x.S}
    columns |= {name: x[name] * p["theta"] ** -0.5 for name in ("ns", "ni", "nr", "transfer")}
    return pd.DataFrame(columns | {f"U{kind}": x[f"V{kind}"] + healthy for kind in "sir"})[:-1]


def dynare_solver() -> Iterator[Row]:
    if not dynare.installed():
        yield _skipped("Dynare")
        return
    for scenario in map(em.load, PRESETS):
        p, text = _parameters(scenario), ERT_FILE.read_text()
        for name in ("kappa", "delta_c", "delta_v"):
            text = text.replace(f"{name} = 0;", f"{name} = {p[name]!r};")
        with tempfile.TemporaryDirectory() as folder:
            (source := Path(folder, "ert.mod")).write_text(text)
            (paths, seconds), from_file = dynare.timed(source, _dynare_guess(p)), em.load(source)
        for work, ours, target in (
            (scenario.name, scenario, 300),
            (f"{scenario.name} as a .mod file", from_file, 20),
        ):
            agree(work, em.solve(ours).paths["I"], paths["I"].to_numpy(), 1e-6)
            (own,) = best_times(lambda s=ours: em.solve(s).residual)  # type: ignore[misc]
            yield faster(f"Equilibrium, {work}", "Dynare, given a guess", own, seconds, target)


def slsqp() -> Iterator[Row]:
    """The papers' method: a general optimiser, with finite differences around a solver."""
    return (_beside_slsqp(em.load(name)) for name in PRESETS)


def _beside_slsqp(scenario: em.Scenario) -> Row:
    best, gains = em.optimize(scenario), []

    def loss(mu: np.ndarray) -> float:
        reached = em.solve(scenario.replace(mu=mu), throw=False).welfare
        return float(np.nan_to_num(best.baseline.welfare - reached, nan=1e3))

    def search() -> None:
        options = {"maxiter": 500, "ftol": 1e-7, "eps": 1e-6}
        bounds = [(0, 10)] * 250
        found = minimize(loss, np.zeros(250), method="SLSQP", bounds=bounds, options=options)
        gains.append(-found.fun)

    seconds = once(search)
    agree(f"SLSQP on {scenario.name}", best.gain, gains[0], 1e-3)
    (ours,) = best_times(partial(_best_welfare, scenario, 1), seconds=2)
    return faster(
        f"Ramsey, one start, {scenario.name}", "SLSQP with finite differences", ours, seconds, None
    )
