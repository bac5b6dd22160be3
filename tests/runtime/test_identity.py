"""An answer is that of the code and data as they are at the call."""

import dataclasses
import functools
import logging
import math
import os
import sys
import types
from concurrent.futures import ThreadPoolExecutor

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import epimacro as em
from epimacro.models import SirMacro
from epimacro.policy.variants import planner_scenario
from epimacro.runtime.reads import watch_reads
from epimacro.solver.probe import model_identity, probe_model
from tests.conftest import EXAMPLES
from tests.toys import Stock

RATE = 0.5


@jax.jit
def jitted(k):
    return RATE * k


def scanned(k, _):
    return RATE * k, None


@dataclasses.dataclass
class Settings:
    rate: float = 0.5

    def apply(self, k):
        return self.rate * k


class Slotted:
    __slots__ = ("rate",)


def sources(patch, folder):
    """For each place where a rate may be kept: a function that reads it, and one that sets it."""
    array, table, settings, slotted = np.zeros(2), {"rates": [0.0]}, Settings(), Slotted()
    frame, module, file = pd.DataFrame({"rate": [0.0]}), types.ModuleType("rules"), folder / "rate"
    cell = 0.0
    patch.setitem(sys.modules, "rules", module)

    def set_cell(rate):
        nonlocal cell
        cell = rate

    def with_default(k, rate=0.0):
        return rate * k

    def imported(k):
        from rules import rate

        return rate * k

    def replaced(k):
        return k

    def set_code(rate):
        replaced.__code__ = eval(f"lambda k: {rate} * k").__code__

    class Holder:
        rate = 0.0

    bound, set_global = functools.partial(with_default), functools.partial(set_rate, patch)
    return {
        "global": (lambda k: RATE * k, set_global),
        "jitted helper": (lambda k: jitted(k), set_global),
        "scanned helper": (lambda k: jax.lax.scan(scanned, k, length=1)[0], set_global),
        "closure": (lambda k: cell * k, set_cell),
        "array": (lambda k: array[1] * k, array.fill),
        "array view": (lambda k, view=array[1:]: view[0] * k, array.fill),
        "nested list": (lambda k: table["rates"][-1] * k, table["rates"].append),
        "data frame": (lambda k: frame["rate"].iloc[0] * k, lambda r: frame.update({"rate": [r]})),
        "object": (settings.apply, lambda r: setattr(settings, "rate", r)),
        "slot": (lambda k: slotted.rate * k, lambda r: setattr(slotted, "rate", r)),
        "class": (lambda k: Holder.rate * k, lambda r: setattr(Holder, "rate", r)),
        "module": (lambda k: module.rate * k, lambda r: setattr(module, "rate", r)),
        "computed name": (
            lambda k: getattr(module, "etar"[::-1]) * k,
            lambda r: setattr(module, "rate", r),
        ),
        "local import": (imported, lambda r: setattr(module, "rate", r)),
        "default": (with_default, lambda r: setattr(with_default, "__defaults__", (r,))),
        "partial": (bound, lambda r: bound.keywords.update(rate=r)),
        "reloaded code": (replaced, set_code),
        "environment": (
            lambda k: float(os.environ["RATE"]) * k,
            lambda r: patch.setenv("RATE", str(r)),
        ),
        "file by NumPy": (lambda k: np.loadtxt(file) * k, lambda r: file.write_text(str(r))),
        "file by pathlib": (
            lambda k: float(file.read_text()) * k,
            lambda r: file.write_text(str(r)),
        ),
        "file by pandas": (
            lambda k: pd.read_csv(file, header=None).iloc[0, 0] * k,
            lambda r: file.write_text(str(r)),
        ),
    }


def set_rate(patch, rate):
    patch.setitem(globals(), "RATE", rate)


def decaying(rule):
    class Decaying(Stock):
        def transition(self, now):
            return {"k": rule(now.k)}

    return em.Scenario(Decaying())


def test_a_solve_follows_whatever_its_model_reads(monkeypatch, tmp_path):
    for name, (rule, change) in sources(monkeypatch, tmp_path).items():
        change(0.5)
        scenario = decaying(rule)
        for rate in (0.5, 0.25, 0.5):
            change(rate)
            assert em.solve(scenario).paths["k"][1] == rate, name
        watched = not model_identity(scenario.economy).watch.unwatched
        assert watched != name.startswith("file"), name


def test_transformations_and_tools_follow_it_too(monkeypatch):
    scenario = decaying(lambda k: jitted(k))

    def second(start):
        return em.solve(scenario.replace(initial={"k": start})).paths["k"][1]

    for rate in (0.5, 0.25):
        set_rate(monkeypatch, rate)
        total = (1 - rate**20) / (1 - rate)
        assert jax.grad(second)(1.0) == jax.jit(lambda x: second(x))(1.0) == rate
        assert jax.vmap(second)(np.ones(2)).tolist() == [rate, rate]
        assert em.welfare_gradient(scenario, "mu")[0] == pytest.approx(total)
        assert em.sweep(scenario, em.grid(mu=[0.0])).results.welfare[0] == pytest.approx(total)


def test_an_objective_and_a_target_follow_what_they_read():
    scenario, weights = em.Scenario(Stock()), np.zeros(1)

    def aim(result):
        return -((result.paths["mu"] - weights[0]) ** 2).sum()

    def figure(result):
        return result.paths["k"][1] / weights[0]

    for weights[0] in (0.3, 0.8):
        assert em.optimize(scenario, objective=aim).policy["mu"] == pytest.approx(*weights, 1e-4)
        match = em.match_targets(scenario, {"keep": (0.1, 0.9)}, {"ratio": (figure, 1.0)})
        assert match.parameters["keep"] == pytest.approx(*weights)


def test_an_objective_may_close_over_a_traced_value():
    def best(level):
        def aim(result):
            return -((result.paths["mu"] - level) ** 2).sum()

        return em.optimize(em.Scenario(Stock()), objective=aim).policy["mu"][0]

    assert jax.vmap(best)(np.array([0.3, 0.8])) == pytest.approx([0.3, 0.8], abs=1e-4)


@pytest.mark.parametrize("kind", ["jvp", "vjp"])
def test_a_derivative_rule_is_part_of_the_identity(kind):
    slope = [0.0]
    if kind == "jvp":
        same = jax.custom_jvp(lambda x: x)
        same.defjvp(lambda x, dx: (same(x[0]), slope[0] * dx[0]))
    else:
        same = jax.custom_vjp(lambda x: x)
        same.defvjp(lambda x: (x, None), lambda _, pulled: (slope[0] * pulled,))

    class Ruled(Stock):
        def welfare(self, paths):
            return same(paths.k[1])

    for slope[0] in (2.0, 3.0):
        assert em.welfare_gradient(em.Scenario(Ruled()), "keep")[1]["keep"] == slope[0]


def test_a_callback_is_never_mistaken_for_another():
    def calling(rate):
        def rule(k):
            return jax.pure_callback(lambda x: rate * x, k, k, vmap_method="sequential")

        return rule

    class Reporting(Stock):
        rule: object = eqx.field(static=True, default=None)

        def report(self, now, later):
            return {"told": self.rule(jax.lax.stop_gradient(now.k))}

    for rate in (0.5, 0.25):
        assert em.solve(em.Scenario(Reporting(rule=calling(rate)))).paths["told"][0] == rate


def test_a_built_in_model_has_no_privilege(monkeypatch):
    scenario = em.load("ert-basic")
    before = model_identity(scenario.economy)

    class Unchanged(SirMacro):
        pass

    assert model_identity(em.Scenario(Unchanged()).economy).digest == before.digest
    monkeypatch.setattr(SirMacro, "mortality", lambda self, now: 2 * self.pi_d)
    assert not before.is_current() and model_identity(scenario.economy).digest != before.digest


class Chooser(em.Model):
    default_horizon, stationary_terminal = 3, False

    def initial(self):
        return {"k": 1.0}

    def terminal(self, last):
        return {"V": 0.0}

    def unknowns(self):
        return {"x": em.Choice(0.5)}

    def transition(self, now):
        return {"k": now.k}

    def bellman(self, own, now, later):
        return {"V": own.x - own.x * now.x}


@pytest.mark.parametrize(
    "change",
    [
        {"bellman": lambda self, own, now, later: {"V": own.x - own.x * own.x}},
        {"transition": lambda self, now: {"k": now.x}},
        {"terminal": lambda self, last: {"V": 1e-300}},
        {"unknowns": lambda self: {"x": em.Choice(0.5, upper=0.7)}},
        {"variables": lambda self: {"k": em.Variable(valid="[0, 0.5]")}},
        {"summary": lambda self, paths, final: {"last": final.k}},
        {"value_baseline": lambda self: 1.0},
        {"rest": lambda self: {"k": 0.0}},
        {"stiff": True},
    ],
    ids=lambda change: next(iter(change)),
)
def test_any_change_of_a_model_changes_its_identity(change):
    one, other = (em.Scenario(kind()) for kind in (Chooser, type("Other", (Chooser,), change)))
    assert model_identity(one.economy).digest != model_identity(other.economy).digest


def test_the_probe_reads_all_that_any_program_reads_of_a_model():
    read = set()

    class Spied(Chooser):
        keep: float = em.parameter(0.5)
        parametric_paths = True

        def __getattribute__(self, name):
            if name.startswith("_"):
                return object.__getattribute__(self, name)
            if isinstance(object.__getattribute__(self, "keep"), jax.core.Tracer):
                read.add(name)
            return object.__getattribute__(self, name)

        def exogenous(self):
            return {"mu": em.Exogenous(default=0.0, bounds=(0.0, 1.0))}

        def welfare(self, paths):
            return self.keep - ((paths.mu - 0.5) ** 2).sum()

    scenario = em.Scenario(Spied())
    jax.eval_shape(lambda economy: probe_model(economy)[0], scenario.economy)
    probed = set(read)
    read.clear()
    em.optimize_robust(scenario, em.grid(keep=[0.1, 0.2]))
    em.sweep(scenario, em.grid(keep=[0.1]))
    em.sensitivities(scenario)
    em.match_targets(scenario, {"keep": (0.0, 1.0)}, {"welfare": 0.0})
    em.solve(scenario, tolerance=1e-300, start={"x": np.inf}, throw=False)
    assert {"ease", "bellman", "with_parameters"} <= read <= probed


@pytest.mark.filterwarnings("ignore::epimacro.errors.EpimacroWarning")
def test_ordinary_models_are_watched_and_never_traced_again():
    files = EXAMPLES / "two_ages.py", EXAMPLES / "dynare" / "ert.mod"
    presets = "li-basic", "kubota-sir", "kubota-macro", "getachew-lockdown", "cmv-cares"
    scenarios = [em.load(source) for source in (*files, *presets)]
    scenarios += [planner_scenario(scenarios[2], planner) for planner in ("smart", "direct")]
    for scenario in scenarios:
        identity = model_identity(scenario.economy)
        assert identity.watch.unwatched == [] and not identity.nonce, scenario.name
        assert model_identity(scenario.economy) is identity


def test_a_model_that_must_be_traced_again_says_why(caplog):
    random = np.random.default_rng(0)
    with caplog.at_level(logging.DEBUG, "epimacro"):
        scenario = decaying(lambda k: (0.5 + 0 * random.random()) * k)
        assert em.solve(scenario).paths["k"][1] == 0.5
    assert "it may read: Generator" in caplog.text


def test_a_program_is_not_kept_if_its_model_changed_while_it_was_traced():
    rates = []

    def rule(k):
        return (rates.pop() if rates else 0.375) * k

    scenario = decaying(rule)
    em.check_model(scenario)
    assert em.solve(scenario, throw=False).paths["k"][1] == 0.375
    longer = scenario.replace(horizon=21)
    rates += [0.125] * 2 + [0.375]
    em.solve(longer)
    rates.clear()
    assert em.solve(longer).paths["k"][1] == 0.375


def test_threads_get_their_own_answers():
    rates = [0.5, 0.25, 0.125, 0.5, 0.25, 0.125]
    with ThreadPoolExecutor(3) as pool:
        found = pool.map(lambda r: em.solve(decaying(lambda k: r * k)).paths["k"][1], rates)
    assert list(found) == rates


@pytest.mark.parametrize(
    "call",
    [
        em.solve,
        em.optimize,
        lambda scenario: jax.jit(lambda x: em.solve(scenario.replace(keep=x)).welfare)(0.5),
        lambda scenario: em.Scenario(scenario.model),
        lambda scenario: em.find_root(lambda x: x**2 - 2, jnp.ones(1)),
    ],
)
def test_single_precision_is_refused(call):
    scenario = em.Scenario(Stock())
    em.solve(scenario)
    with jax.enable_x64(False), pytest.raises(em.InputError, match="64-bit floats are turned off"):
        call(scenario)


def test_a_compiled_function_with_an_odd_module_is_merely_not_watched(monkeypatch):
    monkeypatch.setattr(math.erf, "__module__", math)  # As psutil's functions have it.
    assert watch_reads([math.erf], set()).unwatched
