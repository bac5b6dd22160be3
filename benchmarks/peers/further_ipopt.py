"""Five further models as sparse programs for CasADi and IPOPT, with hand-derived conditions.

Each keeps only the states that matter, and a planner's problem has no values at all. Variables and
objectives are scaled to be of order 1, derivatives are exact, and the cold guess is the epidemic
with unchanged behaviour, as for epimacro.
"""

from collections.abc import Callable, Mapping
from functools import cache
from itertools import pairwise
from types import SimpleNamespace as Row
from typing import Any

import casadi as ca
import numpy as np

Solver = Callable[..., float]
#: The infected are carried in these units.
FEW = 0.05
#: Options for IPOPT. Which is fastest differs from problem to problem, so benchmarks try each.
TUNINGS: tuple[dict[str, Any], ...] = ({}, {"mu_init": 1e-3}, {"obj_scaling_factor": 20.0})


class Program:
    """Variables with their guesses and bounds, and constraints, gathered one by one."""

    def __init__(self) -> None:
        self.variables: list[tuple[Any, ...]] = []
        self.constraints: list[tuple[Any, ...]] = []

    def variable(
        self, guess: Any, lower: Any = -np.inf, upper: Any = np.inf, scale: Any = 1.0
    ) -> Any:
        symbol = ca.SX.sym("x", np.size(guess))
        self.variables.append(
            (symbol, *(np.ravel(x / scale + 0 * guess) for x in (guess, lower, upper)))
        )
        return symbol * scale

    def holds(self, expression: Any, lower: float = 0.0, upper: float = 0.0) -> None:
        count = expression.numel()
        self.constraints.append((expression, np.full(count, lower), np.full(count, upper)))

    def state(self, moved: Any, guess: Any, scale: Any = 1.0, lower: float = -np.inf) -> Any:
        """A new variable that equals `moved`."""
        state = self.variable(guess, lower, scale=scale)
        self.holds((state - moved) / scale)
        return state

    def solver(self, welfare: Any, scale: float) -> Solver:
        """The function solves it cold and gives the welfare. With a `scale` of 0, it is no aim."""
        x, guess, lower, upper = zip(*self.variables, strict=True)
        g, least, most = zip(*self.constraints, strict=True)
        problem = {"x": ca.vertcat(*x), "f": -scale * welfare, "g": ca.vertcat(*g)}
        ipopt: Any = {"print_level": 0, "sb": "yes", "tol": 1e-8, "max_iter": 300}
        quiet: dict[str, Any] = {"print_time": False, "show_eval_warnings": False}

        @cache
        def tuned(number: int) -> Any:
            return ca.nlpsol(
                "further", "ipopt", problem, {**quiet, "ipopt": ipopt | TUNINGS[number]}
            )

        reached = ca.Function("welfare", [problem["x"]], [welfare])
        arrays = {"x0": guess, "lbx": lower, "ubx": upper, "lbg": least, "ubg": most}
        inputs = {name: ca.DM(np.concatenate(parts)) for name, parts in arrays.items()}

        def solve(tuning: int = 0) -> float:
            solver = tuned(tuning)
            found = solver(**inputs)["x"]
            if not solver.stats()["success"]:
                raise RuntimeError(f"IPOPT stopped with {solver.stats()['return_status']}.")
            return float(reached(found))

        return solve


def aal(p: Row, horizon: int, optimum: bool) -> Solver:
    program, welfare = Program(), 0
    S, I = s, i = 1 - p.initial_infected - p.initial_recovered, p.initial_infected
    for t in range(horizon):
        L = program.variable(0.0, 0.0, 0.7) if optimum else 0.0
        dying = (p.phi + p.kappa * I) * p.gamma * I
        cost = L * (p.test * (S + I) + 1 - p.test) / 365 + p.vsl * dying
        welfare -= np.exp(-(p.r + p.nu) * t / 365) * cost
        new = p.beta * S * I * (1 - p.theta * L) ** 2
        s, i = s - p.beta * s * i, i + p.beta * s * i - p.gamma * i
        S, I = program.state(S - new, s), program.state(I + new - p.gamma * I, i, FEW)
    return program.solver(welfare, 365.0 * optimum)


def fjs(p: Row, horizon: int, optimum: bool) -> Solver:
    """The planner, or the equilibrium in the gap between the two values.

    The planner's guess is the activity at which the epidemic at first stands still. From normal
    activity, where epimacro starts, IPOPT fails.
    """
    program, welfare, discount = Program(), 0, np.exp(-p.rate)
    S, I = s, i = 1 - p.initial_infected - p.initial_recovered, p.initial_infected
    ill, calm = -p.gamma * p.kappa / (1 - discount * (1 - p.gamma)), (p.gamma / p.beta) ** 0.5
    Vs = [] if optimum else [*(program.variable(0.0, scale=-ill) for _ in range(horizon)), 0.0]
    Vi = [] if optimum else [*(program.variable(ill, scale=-ill) for _ in range(horizon)), ill]
    for t in range(horizon):
        guess = calm if optimum else _activity(-ill * discount * p.beta * s * i / (s + i))
        a = program.variable(guess, 1e-3)
        utility, risk = ca.log(a) - a + 1, p.beta * a**2 * I
        welfare += discount**t * ((S + I) * utility - p.gamma * p.kappa * I)
        if not optimum:
            stake = discount * (Vs[t + 1] - Vi[t + 1])
            program.holds((utility + discount * Vs[t + 1] - risk * stake - Vs[t]) / ill)
            program.holds(
                (utility - p.gamma * p.kappa + discount * (1 - p.gamma) * Vi[t + 1] - Vi[t]) / ill
            )
            program.holds(1 - a - risk * stake * S / (S + I))
        s, i = s - p.beta * guess**2 * s * i, i + p.beta * guess**2 * s * i - p.gamma * i
        S, I = (
            program.state(S - risk * S, s),
            program.state(I + risk * S - p.gamma * I, i, 1e-3, 0.0 if optimum else -np.inf),
        )
    return program.solver(welfare + discount**horizon * I * ill, 1.0 * optimum)


def _activity(pressure: float) -> float:
    """The root of 1 - a = pressure a^2."""
    return 2 / (1 + (1 + 4 * pressure) ** 0.5)


def acww(p: Row, horizon: int, optimum: bool, options: Mapping[str, Any] | None = None) -> Solver:
    """`options` are those of `optimize` for the problems of the model's page."""
    options, program, loss, deaths, toll = options or {}, Program(), 0, 0, 0
    wage = p.wage / (p.wage @ p.size)
    earnings = wage * (1 - (1 + p.r) ** (-52 * p.career)) / (52 * p.r)
    levels = [0, 0, 0] if options.get("uniform") else [0, 0, 1] if "tied" in options else [0, 1, 2]
    most = np.array([0.7, 0.7, 1.0])[np.unique(levels, return_index=True)[1]]
    floor = 0.0 if optimum else -np.inf  # Without it, IPOPT wanders among negative states.
    S, I = s, i = 0.99 * p.size, 0.005 * p.size
    for t in range(horizon):
        L = program.variable(0 * most, 0.0, most)[levels, 0] if optimum else ca.DM.zeros(3)
        given: Any = 0
        if "instrument" in options and t >= p.first_doses:
            given = program.variable(np.zeros(3), 0.0, scale=p.doses)
            program.holds(ca.sum1(given) / p.doses, -np.inf, 1.0)
        out = 1 - p.theta * L
        new = p.beta * out * S * ca.mtimes(p.contacts, p.eta * out * I)
        dying = (
            p.gamma * (1 + ca.dot(p.fatality, ca.SX(I)) / (p.fatality @ p.size)) * p.fatality * I
        )
        idle = p.xi * ca.dot(wage, ca.SX(L * S + (1 - p.eta * (1 - L)) * I))
        loss += np.exp(-p.r * t) * (idle / 52 + ca.dot(earnings, dying))
        toll += np.exp(-p.r * t) * p.chi * ca.sum1(dying)
        deaths += ca.sum1(dying)
        caught = p.beta * s * (p.contacts @ (p.eta * i))
        s, i = s - caught, i + caught - p.gamma * i
        S = program.state(S - new - given, s, p.size, floor)
        I = program.state(I + new - p.gamma * I, i, FEW * p.size, floor)
    if "limits" in options:
        program.holds(deaths / options["limits"]["deaths"], -np.inf, 1.0)
    return program.solver(-loss if "limits" in options else -loss - toll, 52.0 * optimum)


def ert_capital(p: Row, horizon: int, optimum: bool) -> Solver:
    """In the multipliers of the authors' own file. The infected and the recovered act alike."""
    program, welfare = Program(), 0
    capital = (1 - p.alpha) / p.markup / (1 / p.beta - 1 + p.delta)
    usual = 1 - p.government - p.delta * capital
    theta, level = p.alpha / p.markup / usual, np.log(p.income * usual)
    pi_c, pi_n = p.pi_1 * (p.income * usual) ** 2, p.pi_2 * p.hours**2
    healthy = (level + theta / 2 - 1) / (1 - p.beta)
    lost = -p.beta * p.pi_d * healthy / (1 - p.beta * (1 - p.pi_r - p.pi_d))
    guesses = {
        "cs": 1.0,
        "ns": 1.0,
        "lam": 1.0,
        "wage": 1.0,
        "Us": 0.0,
        "Ui": lost,
        "Ur": 0.0,
        "Vk": 1 / p.beta,
    }
    rows = [Row(**{n: program.variable(x) for n, x in guesses.items()}) for _ in range(horizon)]
    S, I, R, K = s, i, r, _ = 1 - p.initial_infected, p.initial_infected, 0.0, 1.0
    for t, (x, later) in enumerate(zip(rows, [*rows[1:], rows[-1]], strict=True)):
        price = 1 + (program.variable(0.0, 0.0, 10.0) if optimum else 0.0)
        c, n = 1 / (x.lam * price), x.lam * x.wage
        C, N = S * x.cs + (I + R) * c, S * x.ns + (I + R) * n
        output = K ** (1 - p.alpha) * N**p.alpha
        risk, stake = (
            (pi_c * x.cs * c + pi_n * x.ns * n + p.pi_3) * I,
            p.beta * (later.Us - later.Ui),
        )
        us, ur = (level + ca.log(a) - theta / 2 * b**2 for a, b in ((x.cs, x.ns), (c, n)))
        own, safe = us + x.lam * (theta * x.wage * x.ns - price * x.cs), ur + theta * n**2 - 1
        ill = (1 - p.pi_r - p.pi_d) * later.Ui + p.pi_r * later.Ur - p.pi_d * healthy
        flow = (1 - p.beta) * healthy
        for condition in (
            1 / x.cs - x.lam * price - stake * pi_c * I * c,
            theta * (x.ns - n) + stake * pi_n * I * n,
            x.wage - output / N,
            1e3 * (x.lam - p.beta * later.Vk),
            x.Vk - x.lam * ((1 - p.alpha) / p.markup * output / K / capital + 1 - p.delta),
            own - flow + p.beta * later.Us - risk * stake - x.Us,
            safe - flow + p.beta * ill - x.Ui,
            safe - flow + p.beta * later.Ur - x.Ur,
        ):
            program.holds(condition)
        saved, utility = (
            output - p.government - usual * C - p.delta * capital * K,
            S * us + (I + R) * ur,
        )
        welfare += p.beta**t * utility
        caught = (pi_c + pi_n + p.pi_3) * s * i
        s, i, r = s - caught, i + caught - (p.pi_r + p.pi_d) * i, r + p.pi_r * i
        S, I, R, K = (
            program.state(S - risk * S, s),
            program.state(I + risk * S - (p.pi_r + p.pi_d) * I, i, FEW),
            program.state(R + p.pi_r * I, r),
            program.state(K + saved / capital, 1.0),
        )
    lives = (level - theta / 2) / (1 - p.beta) - (1 - S - I - R) * healthy
    lasting = lives + capital / usual / p.beta * ca.log(K)
    return program.solver(welfare + p.beta**horizon * lasting, 1.0 * optimum)


def ert_endemic(p: Row, horizon: int, optimum: bool) -> Solver:
    """The steady state is one more period, which follows itself."""
    program, hours, removal = Program(), p.theta**-0.5, p.pi_r + p.pi_d
    pi_c, pi_n = p.pi_1 * (p.A * hours) ** 2, p.pi_2 * hours**2
    healthy, contacts = (np.log(p.A * hours) - 0.5) / (1 - p.beta), pi_c * p.phi_i + pi_n + p.pi_3
    lost = -p.pi_d * healthy / removal
    guesses = {
        "ns": 1.0,
        "ni": 1.0,
        "n": 1.0,
        "transfer": 0.0,
        "Us": 0.0,
        "Ue": lost,
        "Ui": lost,
        "Ur": 0.0,
    }
    rows = [Row(**{n: program.variable(x) for n, x in guesses.items()}) for _ in range(horizon + 1)]

    def move(state: Any, risk: Any) -> list[Any]:
        (S, E, I), R = state, 1 - sum(state)
        return [
            S + p.wane * R + p.pi_d * I - risk * S,
            E + risk * S - p.onset * E,
            I + p.onset * E - removal * I,
        ]

    def period(x: Row, later: Row, state: Any, mu: Any) -> list[Any]:
        cs, ci, c = ((n + x.transfer) / (1 + mu) for n in (x.ns, p.phi_i * x.ni, x.n))
        us, ui, u = (ca.log(a) - (b**2 - 1) / 2 for a, b in ((cs, x.ns), (ci, x.ni), (c, x.n)))
        (S, _, I), stake = state, p.beta * (later.Us - later.Ue)
        risk = (pi_c * cs * ci + pi_n * x.ns * x.ni + p.pi_3) * I
        for condition in (
            (1 / cs - stake * pi_c * ci * I) / (1 + mu) - x.ns - stake * pi_n * x.ni * I,
            p.phi_i / (ci * (1 + mu)) - x.ni,
            1 / (c * (1 + mu)) - x.n,
            x.transfer - mu * (S * cs + I * ci + (1 - S - I) * c),
            us + p.beta * later.Us - risk * stake - x.Us,
            u + p.beta * (later.Ue + p.onset * (later.Ui - later.Ue)) - x.Ue,
            ui + p.beta * ((1 - removal) * later.Ui + p.pi_r * later.Ur - p.pi_d * healthy) - x.Ui,
            u + p.beta * (later.Ur + p.wane * (later.Us - later.Ur)) - x.Ur,
        ):
            program.holds(condition)
        return move(state, risk)

    state = guess = [1 - p.initial_infected, 0.0, p.initial_infected]
    scales, floors = (1.0, FEW, FEW), (-np.inf, -np.inf, 0.0 if optimum else -np.inf)
    for x, later in pairwise(rows):
        mu, guess = (
            program.variable(0.0, 0.0, 10.0) if optimum else 0.0,
            move(guess, contacts * guess[2]),
        )
        state = list(map(program.state, period(x, later, state, mu), guess, scales, floors))
    ill = (1 - removal / contacts) / (1 + removal / p.onset + p.pi_r / p.wane)
    guess = [removal / contacts, removal * ill / p.onset, ill]
    steady = [program.variable(x, scale=scale) for x, scale in zip(guess, scales, strict=True)]
    for before, after in zip(steady, period(rows[-1], rows[-1], steady, mu), strict=True):
        program.holds((after - before) / steady[2])  # Dividing rules out the root with no disease.
    first = (1 - p.initial_infected) * rows[0].Us + p.initial_infected * rows[0].Ui
    return program.solver(healthy + first, 1.0 * optimum)


BUILDERS: dict[str, Callable[..., Solver]] = {
    "aal-benchmark": aal,
    "fjs-benchmark": fjs,
    "acww-benchmark": acww,
    "ert-capital": ert_capital,
    "ert-endemic": ert_endemic,
}


def build(scenario: Any, optimum: bool, **options: Any) -> Solver:
    parameters = Row(**{n: x if np.ndim(x) else float(x) for n, x in scenario.parameters.items()})
    extra = [options] if scenario.name == "acww-benchmark" else []
    return BUILDERS[scenario.name](parameters, scenario.horizon, optimum, *extra)
