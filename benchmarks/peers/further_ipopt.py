"""Five further models as sparse programs for CasADi and IPOPT, with hand-derived conditions.

Each keeps only the states that matter, and a planner's problem has no values at all. Variables and
objectives are scaled to be of order 1, derivatives are exact, and the cold guess is the epidemic
with unchanged behaviour, as for epimacro.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping
from itertools import pairwise
from types import SimpleNamespace as Row
from typing import Any

import casadi as ca
import numpy as np

#: Options of `em.optimize`.
Options = Mapping[str, Any]
Policy = dict[str, np.ndarray]
#: The infected are carried in these units.
FEW = 0.05
#: Options for IPOPT. Which is fastest differs from problem to problem, so benchmarks try each.
TUNINGS: tuple[dict[str, Any], ...] = ({}, {"mu_init": 1e-3}, {"obj_scaling_factor": 20.0})


class Solver:
    """Solves a program cold, under one of `TUNINGS`. It raises `RuntimeError` if IPOPT fails."""

    def __init__(self, program: "Program", welfare: ca.SX, scale: float) -> None:
        x, guess, lower, upper = zip(*program.variables, strict=True)
        g, least, most = zip(*program.constraints, strict=True)
        self.problem = {"x": ca.vertcat(*x), "f": -scale * welfare, "g": ca.vertcat(*g)}
        self.welfare = ca.Function("welfare", [self.problem["x"]], [welfare])
        paths = {name: ca.horzcat(*levels).T for name, levels in program.levels.items()}
        self.paths = ca.Function("paths", [self.problem["x"]], [*paths.values()], ["x"], [*paths])
        arrays = {"x0": guess, "lbx": lower, "ubx": upper, "lbg": least, "ubg": most}
        self.inputs = {name: ca.DM(np.concatenate(parts)) for name, parts in arrays.items()}
        self.tuned: dict[int, ca.Function] = {}

    def prepared(self, tuning: int) -> ca.Function:
        """IPOPT with its derivatives, which are built once and are no part of a solve's time."""
        if tuning not in self.tuned:
            ipopt = {"print_level": 0, "sb": "yes", "tol": 1e-8, "max_iter": 300, **TUNINGS[tuning]}
            options: Any = {"print_time": False, "show_eval_warnings": False, "ipopt": ipopt}
            self.tuned[tuning] = ca.nlpsol("further", "ipopt", self.problem, options)
        return self.tuned[tuning]

    def _solution(self, tuning: int) -> ca.DM:
        solver = self.prepared(tuning)
        found = solver(**self.inputs)["x"]
        if not solver.stats()["success"]:
            raise RuntimeError(f"IPOPT stopped with {solver.stats()['return_status']}.")
        return found

    def __call__(self, tuning: int = 0) -> float:
        return float(self.welfare(self._solution(tuning)))

    def policy(self, tuning: int = 0) -> Policy:
        paths = self.paths(x=self._solution(tuning))
        return {name: path.full().squeeze() for name, path in paths.items()}


class Program:
    """Variables with their guesses and bounds, and constraints, gathered one by one."""

    def __init__(self, options: Options | None = None) -> None:
        self.options = options or {}
        self.variables: list[tuple[Any, ...]] = []
        self.constraints: list[tuple[Any, ...]] = []
        #: Each instrument's level in the periods so far.
        self.levels: dict[str, list[ca.SX]] = defaultdict(list)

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

    def fixed(self, name: str, value: Any) -> ca.SX:
        """An instrument's level in the next period, where it is not chosen freely."""
        self.levels[name].append(ca.SX(value))
        return self.levels[name][-1]

    def level(self, name: str, guess: Any, lower: Any, upper: Any) -> ca.SX:
        """An instrument's level in the next period, under the rules. Outside a window it is 0."""
        earlier = self.levels[name]
        t, (first, last) = len(earlier), self.options.get("window", (0, np.inf))
        if not first <= t <= last:
            level = ca.SX.zeros(np.size(guess))
        elif (t - first) % self.options.get("block", 1):
            level = earlier[-1]
        else:
            level = self.variable(guess, lower, upper)
        if earlier and (step := self.options.get("max_change")):
            self.holds((level - earlier[-1]) / step, -1.0, 1.0)
        return self.fixed(name, level)

    def cap(self, name: str, amount: Any) -> None:
        """Keep `amount` under the limit of this name, if there is one and policy can move it."""
        limit = self.options.get("limits", {}).get(name)
        if limit is not None and not ca.SX(amount).is_constant():
            self.holds(amount / limit, -np.inf, 1.0)

    def solver(self, welfare: Any, scale: float) -> Solver:
        """With a `scale` of 0, welfare is no aim."""
        return Solver(self, welfare, scale)


def aal(p: Row, horizon: int, optimum: bool, options: Options) -> Solver:
    program, welfare = Program(options), 0
    S, I = s, i = 1 - p.initial_infected - p.initial_recovered, p.initial_infected
    for t in range(horizon):
        L = program.level("L", 0.0, 0.0, 0.7) if optimum else 0.0
        program.cap("I", I)
        dying = (p.phi + p.kappa * I) * p.gamma * I
        cost = L * (p.test * (S + I) + 1 - p.test) / 365 + p.vsl * dying
        welfare -= np.exp(-(p.r + p.nu) * t / 365) * cost
        new = p.beta * S * I * (1 - p.theta * L) ** 2
        s, i = s - p.beta * s * i, i + p.beta * s * i - p.gamma * i
        S, I = program.state(S - new, s), program.state(I + new - p.gamma * I, i, FEW)
    return program.solver(welfare, 365.0 * optimum)


def fjs(p: Row, horizon: int, optimum: bool, options: Options) -> Solver:
    """The planner, or the equilibrium in the gap between the two values, with or without a tax.

    The planner's guess is the activity at which the epidemic at first stands still. From normal
    activity, where epimacro starts, IPOPT fails.
    """
    program, welfare, discount = Program(options), 0, np.exp(-p.rate)
    planner = "planner" in options
    S, I = s, i = 1 - p.initial_infected - p.initial_recovered, p.initial_infected
    ill, calm = -p.gamma * p.kappa / (1 - discount * (1 - p.gamma)), (p.gamma / p.beta) ** 0.5
    Vs = [] if planner else [*(program.variable(0.0, scale=-ill) for _ in range(horizon)), 0.0]
    Vi = [] if planner else [*(program.variable(ill, scale=-ill) for _ in range(horizon)), ill]
    for t in range(horizon):
        guess = calm if planner else _activity(-ill * discount * p.beta * s * i / (s + i))
        a = program.level("a", guess, 1e-3, np.inf) if planner else program.variable(guess, 1e-3)
        program.cap("I", I)
        utility, risk = ca.log(a) - a + 1, p.beta * a**2 * I
        welfare += discount**t * ((S + I) * utility - p.gamma * p.kappa * I)
        if not planner:
            mu = program.level("mu", 0.0, 0.0, 5.0) if optimum else 0.0
            stake = discount * (Vs[t + 1] - Vi[t + 1])
            program.holds((utility + discount * Vs[t + 1] - risk * stake - Vs[t]) / ill)
            program.holds(
                (utility - p.gamma * p.kappa + discount * (1 - p.gamma) * Vi[t + 1] - Vi[t]) / ill
            )
            program.holds(1 - (1 + mu) * a - risk * stake * S / (S + I))
        s, i = s - p.beta * guess**2 * s * i, i + p.beta * guess**2 * s * i - p.gamma * i
        S, I = (
            program.state(S - risk * S, s),
            program.state(I + risk * S - p.gamma * I, i, 1e-3, 0.0 if optimum else -np.inf),
        )
    return program.solver(welfare + discount**horizon * I * ill, 1.0 * optimum)


def _activity(pressure: float) -> float:
    """The root of 1 - a = pressure a^2."""
    return 2 / (1 + (1 + 4 * pressure) ** 0.5)


def acww(p: Row, horizon: int, optimum: bool, options: Options) -> Solver:
    """The only `objective` besides welfare is the economic loss."""
    program, loss, deaths, toll = Program(options), 0, 0, 0
    wage = p.wage / (p.wage @ p.size)
    earnings = wage * (1 - (1 + p.r) ** (-52 * p.career)) / (52 * p.r)
    levels = [0, 0, 0] if options.get("uniform") else [0, 0, 1] if "tied" in options else [0, 1, 2]
    most = np.array([0.7, 0.7, 1.0])[np.unique(levels, return_index=True)[1]]
    floor = 0.0 if optimum else -np.inf  # Without it, IPOPT wanders among negative states.
    S, I = s, i = 0.99 * p.size, 0.005 * p.size
    for t in range(horizon):
        L = program.level("L", 0 * most, 0.0, most)[levels, 0] if optimum else ca.DM.zeros(3)
        program.cap("sum(I)", ca.sum1(I))
        given: Any = 0
        if "instrument" in options and t >= p.first_doses:
            given = p.doses * program.level("v", np.zeros(3), 0.0, np.inf)
            program.holds(ca.sum1(given) / p.doses, -np.inf, 1.0)
        elif "instrument" in options:
            program.fixed("v", np.zeros(3))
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
    program.cap("deaths", deaths)
    return program.solver(-loss if "objective" in options else -loss - toll, 52.0 * optimum)


def ert_capital(p: Row, horizon: int, optimum: bool, options: Options) -> Solver:
    """In the multipliers of the authors' own file. The infected and the recovered act alike."""
    program, welfare = Program(options), 0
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
        price = 1 + (program.level("mu", 0.0, 0.0, 10.0) if optimum else 0.0)
        program.cap("I", I)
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


def ert_endemic(p: Row, horizon: int, optimum: bool, options: Options) -> Solver:
    """The steady state is one more period, which follows itself."""
    program, hours, removal = Program(options), p.theta**-0.5, p.pi_r + p.pi_d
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
        mu = program.level("mu", 0.0, 0.0, 10.0) if optimum else 0.0
        program.cap("I", state[2])
        guess = move(guess, contacts * guess[2])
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
    return BUILDERS[scenario.name](parameters, scenario.horizon, optimum, options)
