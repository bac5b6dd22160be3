"""The pandemic model, against closed forms and equations that share no code with it."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import fsolve

import epimacro as em
from benchmarks import pandemic_equations as separate
from benchmarks.pandemic import PATHOGENS, cuts_of, largest_miss
from tests.policy.by_hand import assert_obeys

pytestmark = pytest.mark.filterwarnings("ignore::epimacro.errors.EpimacroWarning")
#: The best welfare of pandemic-covid, from benchmarks/peers/pandemic_ipopt.py.
IPOPT = -0.2915996228
#: With nothing to lose, nobody takes care.
FROZEN = {"life_year": 0, "sick_day": 0, "imports": 0, "doses": 0}


def drawn(seed):
    random = np.random.default_rng(seed)
    scenario = em.load(PATHOGENS[seed % 5], country=random.choice(em.countries()))
    changes = {
        name: np.clip(value * random.uniform(0.7, 1.3, np.shape(value)), *about.interval[:2])
        for (name, value), about in zip(
            scenario.parameters.items(), scenario.model.parameter_variables().values(), strict=True
        )
    }
    days = np.arange(scenario.horizon)
    changes |= {"waning": 0.003 * (seed % 2), "head_start": 3, "vaccine_day": random.uniform(9, 90)}
    changes |= {"business": 0.5 * np.sin(days / 40) ** 2, "schools": 0.7 * (days % 100 > 60)}
    return scenario.replace(**changes, priority=random.random((len(days), 4)))


@pytest.mark.parametrize("seed", range(5))
def test_separate_equations_hold_and_people_and_doses_are_conserved(seed):
    result = em.solve(scenario := drawn(seed))
    assert largest_miss(result) < 1e-8 and cuts_of(result).max() > 0.01
    paths, p = result.paths, scenario.model
    people = np.broadcast_to(p.size / p.size.sum(), paths["S"].shape)
    np.testing.assert_allclose(sum(paths[name] for name in "SVEIHRD"), people, 0, 1e-13)

    given = paths["given"].sum(1)
    assert not given[: int(p.vaccine_day)].any()
    assert 0.99 * p.doses / 7 < given.max() <= p.doses / 7 + 1e-15
    lapsed = p.waning * paths["covered"].sum(0)
    np.testing.assert_allclose(result.final["covered"] + lapsed, paths["given"].sum(0), 0, 1e-13)
    assert (paths["covered"] <= p.uptake * people + 1e-13).all()
    assert (paths["V"] <= paths["covered"] + 1e-13).all()
    assert result.summary["deaths"] == pytest.approx(paths["dying"].sum())


def test_a_separate_solver_finds_the_same_equilibrium_and_costs():
    scenario = em.load("pandemic-flu-2009").replace(vaccine_day=30, business=0.1, schools=0.2)
    ours, theirs = (
        em.solve(scenario),
        separate.solve(separate.Equations(scenario.parameters), scenario.paths),
    )
    np.testing.assert_allclose(cuts_of(ours), theirs["cuts"], 0, 1e-8)
    for name in (*separate.STATES, "Vs", "Vv", "Vr"):
        np.testing.assert_allclose(ours.paths[name], theirs[name], 0, 1e-8)
    costs = [ours.summary[f"cost_{item}"] for item in separate.COSTS]
    np.testing.assert_allclose(costs, theirs["costs"].sum(0), 0, 1e-10)
    assert ours.summary["total_cost"] == pytest.approx(-ours.welfare) == sum(costs)
    assert ours.summary["school_years"] == pytest.approx(2 * 0.2 * 1.2 / 2)


@pytest.mark.parametrize("name", PATHOGENS)
def test_frozen_behaviour_meets_the_final_size_and_the_growth_rate(name):
    scenario = em.load(name, country="Brazil").replace(**FROZEN)
    model, p = separate.Equations(scenario.parameters), scenario.model
    people, force = np.array(model.n), model.beta * model.contacts / model.n
    result = em.solve(scenario)
    assert not cuts_of(result).any()

    def final_size(left):
        return left - result.paths["S"][0] * np.exp(-p.infectious_days * force @ (people - left))

    np.testing.assert_allclose(result.final["S"], fsolve(final_size, 0 * people, xtol=1e-13), 1e-8)

    stay = [np.eye(4) * (1 - 1 / days) for days in (p.latent_days, p.infectious_days)]
    linear = np.block([[stay[0], people[:, None] * force], [np.eye(4) - stay[0], stay[1]]])
    early = em.solve(scenario.replace(first_infected=1e-60)).paths["I"].sum(1)
    assert early[301] / early[300] == pytest.approx(np.linalg.eigvals(linear).real.max(), 1e-8)

    # An alarm ten days earlier finds the outbreak as it was ten days before.
    sooner = em.solve(scenario.replace(head_start=10)).paths["I"][0].sum()
    assert result.paths["I"][0].sum() / sooner == pytest.approx(early[300] / early[290], 1e-7)


def test_the_presets_follow_from_the_published_table(shared):
    table = pd.read_csv(shared / "data" / "daedalus_sevenpathogens.csv", index_col=0)
    columns = ["SARS-CoV-2 pre-alpha", "SARS-CoV-2 omicron", "SARS-CoV-1"]
    weights = np.zeros((4, 17))
    weights[0, 0], weights[1, 1:4], weights[2, 4:13] = 1, 1 / 3, 1 / 9
    weights[3, 13:] = 0.3, 0.25, 0.2, 0.25
    for name, column in zip(PATHOGENS, [*columns, "Influenza 1918", "Influenza 2009"], strict=True):
        p, x = em.load(name).model, table[column].astype(float)
        beds, deaths = weights @ x.iloc[:17].to_numpy(), weights @ x.iloc[17:34].to_numpy()
        ours = [*p.severity, *p.fatality, p.infectious_days]
        np.testing.assert_allclose(
            ours, [*beds, *deaths / beds, x.ps * x.Tsr + (1 - x.ps) * x.Tay], 5e-3
        )
        ours = p.R0, p.latent_days, p.hospital_days, p.symptomatic, p.silent_spread
        assert ours == (x.R0, x.Tlat, x.Threc, x.ps, x.red)


@pytest.mark.slow
def test_the_optimum_is_ipopts(optimised):
    best = em.optimize(em.load("pandemic-covid"))
    assert best.welfare == pytest.approx(IPOPT, abs=1e-8)
    assert largest_miss(best) < 1e-8 and not best.notes


@pytest.mark.slow
def test_preparedness_and_its_marginal_values(cli, optimised):
    found = cli("preparedness", "pandemic-covid", "--country", "ITA", "--out", "out", "--json")
    gains = {row["measure"]: row["gain"] for row in found["rows"]}
    scenario = em.load("pandemic-covid", country="Italy")

    def best(**changes):
        return em.optimize(scenario.replace(**changes), starts=1).welfare

    usual = best()
    assert gains["Vaccine at day 100"] == pytest.approx(best(vaccine_day=100) - usual, abs=1e-8)
    assert gains["Twice the beds"] == pytest.approx(best(beds=2) - usual, abs=1e-8)
    assert gains["All together"] > max(list(gains.values())[:-1]) and min(gains.values()) == 0
    slopes = found["marginal_values"][scenario.name]
    for name, low, high in (
        ("beds", 0.99, 1.01),
        ("vaccine_day", 364, 366),
        ("head_start", 0, 0.01),
    ):
        difference = (best(**{name: high}) - best(**{name: low})) / (high - low)
        assert slopes[name] == pytest.approx(difference, 1e-3)


def test_the_commands_show_the_costs_and_say_what_the_model_is_for(cli):
    shown = cli("solve", "pandemic-sars", "--country", "Kenya", "--set", "beds=0.3")
    assert "does not forecast" in shown.stderr
    assert "for you to set: income" in shown.stderr and "beds" not in shown.stderr
    assert shown.stdout.count("% of a year's GDP") == 7 and "per 1,000 people" in shown.stdout
    nothing = [f"--set=contacts_{x}={[[0] * 4] * 4}" for x in ("home", "school", "work", "other")]
    assert "no infection can be passed on" in cli("solve", "pandemic", *nothing, code=2).stderr


def test_a_trigger_on_hospitals_closes_again_and_again():
    rule = em.Trigger("occupancy", 0.8, 0.4, 0.9, delay=7, least=14)
    result = em.follow_trigger(em.load("pandemic-sars"), rule)
    assert_obeys(result, result.paths["occupancy"], "business")
    assert len(result.spells) > 2 and largest_miss(result) < 1e-8
