"""ERT's model for CasADi's solvers: Fatrop and IPOPT, and Newton's method for the equilibrium.

Everything is scaled to be of order 1: hours and consumption by their steady state, and values as
gaps from the healthy steady state. Consumption is substituted out, derivatives are exact, and the
cold guess is the mechanical epidemic with its values, as for epimacro.
"""

import shutil
import subprocess
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from benchmarks.peers.ert_equations import NAMES, boundary, mechanical_guess, period

Parameters = Mapping[str, float]
Functions = dict[str, ca.Function]
Solver = Callable[[], float]

#: Bounds that never bind suit an interior-point method: with [0, 10], each takes 3 times as long.
RAMSEY_BOUNDS = (-0.9, 2.0)
#: The defaults of `em.solve` and `em.optimize`.
ROOT_TOLERANCE, OPTIMUM_TOLERANCE = 1e-9, 1e-6
#: A small first barrier saves an iteration, since no bound binds.
FIRST_BARRIER = 1e-4
#: The three states and the three values lead each period's variables.
CARRIED = 6
COMPILER = shutil.which("cc") or shutil.which("gcc")


class Program(NamedTuple):
    """All the periods' variables in one vector, which ends with the final states and values."""

    x: ca.MX
    guess: np.ndarray
    welfare: ca.MX
    equations: ca.MX
    jacobian: ca.MX
    multipliers: ca.MX
    hessian: ca.MX


def _link(p: Parameters, now: ca.SX, later: ca.SX, explicit: bool) -> ca.SX:
    """One period's equations. Fatrop needs them `explicit`: solved for what is carried forward."""
    row = dict(zip((*NAMES, "mu"), [*ca.vertsplit(now), 0.0], strict=False))
    ahead = dict(zip(NAMES, ca.vertsplit(later), strict=False))
    states, values, conditions = period(p, row, ahead, row["mu"])
    moves = later[:3] - ca.vertcat(*states.values())
    gaps, choices = now[3:CARRIED] - ca.vertcat(*values.values()), ca.vertcat(*conditions)
    if explicit:  # Today's values are linear in tomorrow's.
        worth = later[3:]
        solved = -ca.solve(ca.jacobian(gaps, worth), ca.substitute(gaps, worth, ca.SX.zeros(3)))
        gaps, choices = worth - solved, ca.substitute(choices, worth, solved)
    return ca.vertcat(moves, gaps, choices)


def _program(p: Parameters, horizon: int, ramsey: bool, explicit: bool = False) -> Program:
    """One period is differentiated and looped over, so that its C code compiles in seconds."""
    states, terminal, healthy = boundary(p)
    table = np.column_stack([mechanical_guess(p, horizon)] + [np.zeros(horizon)] * ramsey)
    guess = np.concatenate([table.ravel(), table[-1, :3], list(terminal.values())])
    width = table.shape[1]
    pair = ca.SX.sym("pair", width + CARRIED)
    link = _link(p, pair[:width], pair[width:], explicit)
    size = link.numel()
    weights = ca.SX.sym("weights", size)

    x = ca.MX.sym("x", guess.size)
    places = (width * np.arange(horizon)[:, None] + np.arange(width + CARRIED)).ravel().tolist()
    pairs, selection = ca.reshape(x[places], -1, horizon), ca.DM.eye(guess.size)[places, :]

    def looped(block: ca.SX, symbols: list[ca.SX], columns: list[ca.MX]) -> ca.MX:
        return ca.Function("block", symbols, [block], {"cse": True}).map(horizon)(*columns)

    def diagonal(block: ca.SX, symbols: list[ca.SX], columns: list[ca.MX]) -> ca.MX:
        shape = ca.diagcat(*[block.sparsity()] * horizon)
        return ca.sparsity_cast(looped(block, symbols, columns), shape)

    def in_stage_order(links: ca.MX, first: ca.MX | ca.DM, last: ca.MX | ca.DM) -> ca.MX:
        return ca.vertcat(links[:size, :], first, links[size:, :], last)

    first, last = x[:3] - ca.DM(guess[:3]), x[-3:] - ca.DM(guess[-3:])
    equations = in_stage_order(ca.vec(looped(link, [pair], [pairs])), first, last)
    slopes = ca.mtimes(diagonal(ca.jacobian(link, pair), [pair], [pairs]), selection)
    identity = ca.DM.eye(guess.size)
    jacobian = in_stage_order(slopes, identity[:3, :], identity[-3:, :])
    multipliers = ca.MX.sym("multipliers", equations.numel())
    prices = ca.reshape(ca.vertcat(multipliers[:size], multipliers[size + 3 : -3]), size, horizon)
    curvature = ca.hessian(ca.dot(weights, link), pair)[0]
    blocks = diagonal(curvature, [pair, weights], [pairs, prices])
    hessian = ca.mtimes([selection.T, blocks, selection])
    welfare = healthy + states["S"] * x[3] + states["I"] * x[4]
    return Program(x, guess, welfare, equations, jacobian, multipliers, hessian)


def _compiled(*functions: ca.Function) -> Functions:
    """The functions by name: as machine code, if there is a compiler."""
    if not COMPILER:
        return {function.name(): function.expand() for function in functions}
    code = ca.CodeGenerator("peer")
    for function in functions:
        code.add(function)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        source, library = code.generate(f"{folder}/"), str(Path(folder, "peer.so"))
        flags = ["-O3", "-march=native", "-shared", "-fPIC"]
        subprocess.run([COMPILER, *flags, source, "-o", library, "-lm"], check=True)
        return {function.name(): ca.external(function.name(), library) for function in functions}


def _solver(name: str, program: Program, solver: ca.Function, **inputs: Any) -> Solver:
    """A function that solves it cold and gives the welfare."""
    welfare = ca.Function("welfare", [program.x], [program.welfare])
    given = {key: ca.DM(value) for key, value in {"x0": program.guess, **inputs}.items()}

    def solve() -> float:
        found = solver(**given)["x"]
        return float(welfare(found))

    solve()
    if not solver.stats()["success"]:
        raise RuntimeError(f"{name} stopped with {solver.stats()['return_status']}.")
    return solve


def newton(p: Parameters, horizon: int) -> Solver:
    """The equilibrium, by Newton's method with sparse QR, which is faster here than sparse LU."""
    program, none = _program(p, horizon, ramsey=False), ca.MX.sym("p", 0)
    inputs, names, g = [program.x, none], ["x", "p"], program.equations
    # The root-finder looks for the Jacobian of `ert` in the same library, as `ert_jac`.
    functions = _compiled(
        ca.Function("ert", inputs, [g], names, ["g"]),
        ca.Function("ert_jac", inputs, [program.jacobian, g], names, ["jac_g_x", "g"]),
    )
    options: dict[str, Any] = {
        "abstol": ROOT_TOLERANCE,
        "linear_solver": "qr",
        "line_search": False,
    }
    return _solver("Newton", program, ca.rootfinder("root", "newton", functions["ert"], options))


def interior_point(p: Parameters, horizon: int, method: str, ramsey: bool) -> Solver:
    """The best containment, or else the equilibrium, by `"Fatrop"` or `"IPOPT"`."""
    staged, plugin = method == "Fatrop", method.lower()
    program, none = _program(p, horizon, ramsey, explicit=staged), ca.MX.sym("p", 0)
    inputs, g = [program.x, none], program.equations
    f = boundary(p)[2] - program.welfare if ramsey else ca.MX(0)
    slope = ca.densify(ca.gradient(f, program.x))
    weights = [ca.MX.sym("weight"), program.multipliers]
    if staged:
        gradient = weights[0] * slope + ca.mtimes(program.jacobian.T, program.multipliers)
        first, second = [slope], [gradient, program.hessian]
    else:
        first, second = [f, slope], [ca.triu(program.hessian)]
    functions = _compiled(
        ca.Function("nlp_f", inputs, [f]),
        ca.Function("nlp_g", inputs, [g]),
        ca.Function("nlp_grad_f", inputs, first),
        ca.Function("nlp_jac_g", inputs, [g, program.jacobian]),
        ca.Function("nlp_hess_l", inputs + weights, second),
    )
    tolerance = OPTIMUM_TOLERANCE if ramsey else ROOT_TOLERANCE
    own = {"print_level": 0, "tol": tolerance, "mu_init": FIRST_BARRIER}
    options: dict[str, Any] = {"print_time": False, "show_eval_warnings": False, "cache": functions}
    options |= {"calc_lam_p": False, "equality": [True] * g.numel()}
    if staged:
        options |= {"fatrop": own, "structure_detection": "auto"}
    else:
        options["ipopt"] = {**own, "sb": "yes"}
    solver = ca.nlpsol("ert", plugin, {"x": program.x, "p": none, "f": f, "g": g}, options)
    lower, upper = np.full((2, program.guess.size), [[-np.inf], [np.inf]])
    if ramsey:
        rates = slice(len(NAMES), None, len(NAMES) + 1)
        lower[rates], upper[rates] = RAMSEY_BOUNDS
    return _solver(method, program, solver, lbx=lower, ubx=upper, lbg=0, ubg=0)


def peers(p: Parameters, horizon: int, ramsey: bool) -> dict[str, Solver]:
    """Every solver of the job, by name."""
    solvers = {name: interior_point(p, horizon, name, ramsey) for name in ("Fatrop", "IPOPT")}
    return solvers if ramsey else {**solvers, "Newton": newton(p, horizon)}
