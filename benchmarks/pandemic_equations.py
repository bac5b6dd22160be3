"""The pandemic model as its manual page states it, sharing no code with epimacro.

The equations take NumPy's numbers or CasADi's symbols, so they go group by group, in lists.
"""

from types import SimpleNamespace
from typing import Any

import numpy as np

GROUPS, ADULTS = range(4), 2
STATES = ("S", "V", "E", "I", "Ev", "Iv", "H", "R", "D", "covered")
COSTS = ("lives", "illness", "caution", "closures", "schooling")
NO_VALUES = {"Vs": [0.0] * 4, "Vv": [0.0] * 4, "Vr": [0.0] * 4, "B": [0.0] * 3}


class Equations:
    """`x` holds a day's states, `v` the next day's values, `u` the five cuts and `g` the policy."""

    def __init__(self, parameters: dict[str, Any], maths: Any = np) -> None:
        self.p = p = SimpleNamespace(**{n: np.asarray(x).tolist() for n, x in parameters.items()})
        self.m, self.n = maths, (np.array(p.size) / sum(p.size)).tolist()
        silent = (1 - p.symptomatic) * p.silent_spread
        self.home, self.away = silent + p.symptomatic, silent + p.symptomatic * (1 - p.isolation)
        outside = np.add(p.contacts_school, p.contacts_work) + p.contacts_other
        self.contacts = self.home * np.array(p.contacts_home) + self.away * outside
        generation = p.infectious_days * np.outer(self.n, np.reciprocal(self.n)) * self.contacts
        self.beta = float(p.R0 / np.abs(np.linalg.eigvals(generation)).max())
        self.wage = [p.sick_day / self.n[i] * (i == ADULTS) for i in GROUPS]
        self.patience = float(np.exp(-p.discount / 365))

    def initial(self) -> dict[str, list[float]]:
        p, total = self.p, self.p.latent_days + self.p.infectious_days
        growth = 1 + np.roots([p.latent_days * p.infectious_days, total, 1 - p.R0]).max()
        cases = p.first_infected * np.array(self.n) / max(growth, 1) ** p.head_start
        first = {"S": self.n - cases, "E": cases * p.latent_days / total}
        first["I"] = cases - first["E"]
        return {name: list(first.get(name, np.zeros(4))) for name in STATES}

    def day(self, t: int, x: Any, u: Any, g: Any) -> SimpleNamespace:
        """The day's forces of infection and their parts, doses, crowding and losses."""
        p, m, n = self.p, self.m, self.n
        out, work = [m.exp(-u[i]) for i in GROUPS], [1, 1, m.exp(-u[4]), 1]
        open_share = 1 - p.reach * g["business"]

        def met(i: int, contacts: Any, active: Any = (1, 1, 1, 1)) -> Any:
            return self.beta * sum(contacts[i][j] * active[j] * x["I"][j] / n[j] for j in GROUPS)

        d = SimpleNamespace(out=out, work=work[ADULTS], open=open_share)
        d.by_out = [self.away * open_share * out[i] * met(i, p.contacts_other, out) for i in GROUPS]
        d.by_work = [
            self.away * open_share * work[i] * met(i, p.contacts_work, work) for i in GROUPS
        ]
        abroad = p.imports * min(max(p.import_days - t, 0), 1)
        at_school = [self.away * (1 - g["schools"]) * met(i, p.contacts_school) for i in GROUPS]
        force = [
            self.home * met(i, p.contacts_home) + at_school[i] + d.by_work[i] + d.by_out[i] + abroad
            for i in GROUPS
        ]
        d.escape = [m.exp(-f) for f in force]
        d.escape_v = [m.exp(-(1 - p.efficacy) * f) for f in force]

        ends = (max(t + 1 - p.vaccine_day, 0), max(t - p.vaccine_day, 0))
        after, before = (days**2 / 14 if days < 7 else days - 3.5 for days in ends)
        supply, weight = p.doses / 7 * (after - before), [1000**k for k in g["priority"]]
        waiting = [p.uptake[i] * n[i] - x["covered"][i] for i in GROUPS]
        demand = sum(weight[i] * waiting[i] for i in GROUPS) + 1e-12
        d.given = [waiting[i] * m.tanh(supply * weight[i] / demand) for i in GROUPS]
        d.dose = [d.given[i] / (n[i] - x["covered"][i] + 1e-12) for i in GROUPS]

        d.no_bed = 1 - (1 + (1000 * sum(x["H"]) / p.beds) ** 16) ** (-1 / 16)
        d.dying = [self.death(i, d.no_bed) * x["H"][i] / p.hospital_days for i in GROUPS]
        d.loss = [open_share * p.out_value * (u[i] + out[i] - 1) for i in GROUPS]
        d.loss[ADULTS] += open_share * p.work_value / n[ADULTS] * (u[4] + work[ADULTS] - 1)
        return d

    def death(self, i: int, no_bed: Any) -> Any:
        usual, odds = self.p.fatality[i], self.p.no_bed_odds
        return (1 - no_bed) * usual + no_bed * odds * usual / (odds * usual + 1 - usual)

    def next_states(self, x: Any, d: SimpleNamespace) -> dict[str, list[Any]]:
        p, rows = self.p, []
        for i in GROUPS:
            S, V, E, I, Ev, Iv, H, R, D, covered = (x[name][i] for name in STATES)
            spared, spared_v = d.escape[i] * S, d.escape_v[i] * V
            admitted = p.severity[i] * (I - p.efficacy_severe * Iv) / p.infectious_days
            recovering = I / p.infectious_days - admitted + H / p.hospital_days - d.dying[i]
            rows.append(
                [
                    (1 - d.dose[i]) * spared + p.waning * (spared_v + R),
                    (1 - p.waning) * spared_v + d.dose[i] * spared,
                    E * (1 - 1 / p.latent_days) + S - spared + V - spared_v,
                    I * (1 - 1 / p.infectious_days) + E / p.latent_days,
                    Ev * (1 - 1 / p.latent_days) + V - spared_v,
                    Iv * (1 - 1 / p.infectious_days) + Ev / p.latent_days,
                    H * (1 - 1 / p.hospital_days) + admitted,
                    R * (1 - p.waning) + recovering,
                    D + d.dying[i],
                    covered * (1 - p.waning) + d.given[i],
                ]
            )
        return {name: [row[k] for row in rows] for k, name in enumerate(STATES)}

    def outlooks(self, i: int, v: Any, d: SimpleNamespace) -> tuple[Any, Any, Any, Any]:
        """Tomorrow's value if spared and if infected, without the vaccine and with it."""
        p = self.p
        life = 365 * p.life_year * p.years_left[i] * self.death(i, v["B"][0])
        severe = p.severity[i] * (p.hospital_days * self.wage[i] + life)
        mild = v["Vr"][i] - p.symptomatic * p.infectious_days * self.wage[i]
        spared = (1 - d.dose[i]) * v["Vs"][i] + d.dose[i] * v["Vv"][i]
        spared_v = (1 - p.waning) * v["Vv"][i] + p.waning * v["Vs"][i]
        return spared, mild - severe, spared_v, mild - (1 - p.efficacy_severe) * severe

    def values(self, v: Any, d: SimpleNamespace) -> dict[str, list[Any]]:
        p, found = self.p, dict[str, list[Any]](Vs=[], Vv=[], Vr=[])
        for i in GROUPS:
            spared, infected, spared_v, infected_v = self.outlooks(i, v, d)
            for name, later in (
                ("Vs", d.escape[i] * spared + (1 - d.escape[i]) * infected),
                ("Vv", d.escape_v[i] * spared_v + (1 - d.escape_v[i]) * infected_v),
                ("Vr", (1 - p.waning) * v["Vr"][i] + p.waning * v["Vs"][i]),
            ):
                found[name].append(self.patience * later - d.loss[i])
        stays, ahead = (p.latent_days, p.infectious_days, p.hospital_days), [*v["B"][1:], d.no_bed]
        return {
            **found,
            "B": [v["B"][k] * (1 - 1 / stays[k]) + ahead[k] / stays[k] for k in range(3)],
        }

    def conditions(self, x: Any, v: Any, d: SimpleNamespace) -> list[Any]:
        """The first-order conditions, by hand: a further cut's cost, less the harm it averts."""
        p, harm = self.p, []
        for i in GROUPS:
            spared, infected, spared_v, infected_v = self.outlooks(i, v, d)
            well = x["S"][i] + x["V"][i] + x["E"][i] + (1 - p.symptomatic) * x["I"][i] + x["R"][i]
            at_stake = x["S"][i] * d.escape[i] * (spared - infected)
            at_stake += x["V"][i] * (1 - p.efficacy) * d.escape_v[i] * (spared_v - infected_v)
            harm.append(self.patience * at_stake / well)
        working = d.open * p.work_value / self.n[ADULTS] * (1 - d.work)
        going_out = [d.open * p.out_value * (1 - d.out[i]) - harm[i] * d.by_out[i] for i in GROUPS]
        return [*going_out, working - harm[ADULTS] * d.by_work[ADULTS]]

    def costs(self, t: int, x: Any, g: Any, d: SimpleNamespace) -> list[Any]:
        """The day's part of each of `COSTS`."""
        p, (business, schools) = self.p, (g[k] * (1 + g[k]) / 2 for k in ("business", "schools"))
        days = [
            365 * p.life_year * sum(d.dying[i] * p.years_left[i] for i in GROUPS),
            sum(self.wage[i] * (p.symptomatic * x["I"][i] + x["H"][i]) for i in GROUPS),
            sum(d.loss[i] * (self.n[i] - x["D"][i]) for i in GROUPS),
            p.business_cost * business + p.parents_cost * schools,
            p.school_year * self.n[1] * schools,
        ]
        return [self.patience**t * cost / 365 for cost in days]


def simulate(model: Equations, cuts: Any, policy: dict[str, Any]) -> dict[str, Any]:
    """The states, values, conditions and costs that follow from the cuts, with a row a day."""
    rules, states, days = _by_day(policy), [model.initial()], []
    for t, rule in enumerate(rules):
        days.append(model.day(t, states[t], cuts[t], rule))
        states.append(model.next_states(states[t], days[t]))
    values = [NO_VALUES]
    for day in days[::-1]:
        values.insert(0, model.values(values[0], day))
    found = {
        name: [row[name] for row in rows[:-1]] for rows in (states, values) for name in rows[0]
    }
    found["conditions"] = [
        model.conditions(*x) for x in zip(states, values[1:], days, strict=False)
    ]
    found["costs"] = [model.costs(t, states[t], rules[t], days[t]) for t in range(len(days))]
    return {name: np.array(rows) for name, rows in found.items()}


def solve(model: Equations, policy: dict[str, Any]) -> dict[str, Any]:
    """The equilibrium, from no caution. Each pass solves day after day, under the last's values."""
    rules, p = _by_day(policy), model.p
    cuts, values = np.zeros((len(rules), 5)), [NO_VALUES] * len(rules)
    stakes = np.array([*[p.out_value] * 4, p.work_value / model.n[ADULTS]])
    for count in range(200):
        x = model.initial()
        for t, rule in enumerate(rules):
            for _ in range(3 if count else 30):
                day = model.day(t, x, cuts[t], rule)
                missed = np.array(model.conditions(x, values[t], day))
                if np.abs(missed).max() < 1e-13:
                    break
                cuts[t] -= missed / (day.open * stakes * (2 - np.exp(-cuts[t])))
            x = model.next_states(x, model.day(t, x, cuts[t], rule))
        found = simulate(model, cuts, policy)
        if np.abs(found["conditions"]).max() < 1e-11:
            return {**found, "cuts": cuts}
        values = [*_by_day({name: found[name] for name in NO_VALUES})[1:], NO_VALUES]
    raise RuntimeError("The passes did not converge.")


def _by_day(paths: dict[str, Any]) -> list[dict[str, Any]]:
    return [dict(zip(paths, row, strict=True)) for row in zip(*paths.values(), strict=True)]
