"""How the cost grows: with derivatives, the horizon, the number of groups, and hard models."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import jax
import numpy as np

import epimacro as em
from benchmarks import stress
from benchmarks.against_peers import PRESETS
from benchmarks.timing import Row, agree, best_times, costs, duration, once

TUTORIAL = Path(__file__).parents[1] / "examples" / "two_ages.py"


def _welfare(scenario: em.Scenario, **changes: object) -> object:
    return em.solve(scenario.replace(**changes)).welfare


def gradient() -> Iterator[Row]:
    for scenario in map(em.load, PRESETS):
        both = partial(em.welfare_gradient, scenario, "mu")
        ours, base = best_times(both, partial(_welfare, scenario))
        yield costs(f"`welfare_gradient`, {scenario.name}", "`solve`", ours, base, 2)


def transformed() -> Iterator[Row]:
    for scenario in map(em.load, PRESETS):
        yield from _transformed(scenario)


def _transformed(scenario: em.Scenario) -> Iterator[Row]:
    def welfare(mu: object) -> object:
        return _welfare(scenario, mu=mu)

    none, both = jax.numpy.zeros(250), jax.value_and_grad(welfare)
    calls = jax.jit(welfare), jax.jit(both), both, jax.value_and_grad(jax.jit(jax.numpy.sum))
    agree("The gradients", calls[1](none)[1], em.welfare_gradient(scenario, "mu")[1]["mu"], 1e-8)
    alone, jitted, traced, trivial, eager = best_times(
        *(partial(call, none) for call in calls), partial(_welfare, scenario), seconds=3.0
    )
    name = scenario.name
    yield costs(f"`value_and_grad` inside `jit`, {name}", "`solve` inside `jit`", jitted, alone, 2)
    yield costs(f"`solve` inside `jit`, {name}", "`solve`", alone, eager, None)
    yield costs(f"`value_and_grad` without `jit`, {name}", "`solve`", traced, eager, 2)
    yield costs("The same of a plain sum: JAX's own overhead", "`solve`", trivial, eager, None)


def horizon() -> Iterator[Row]:
    for scenario in map(em.load, PRESETS):
        lengths = [scenario.replace(horizon=periods) for periods in (250, 2500, 25_000)]
        agree("The horizons", _welfare(lengths[0]), _welfare(lengths[2]), 1e-5)
        base, *longer = best_times(*(partial(_welfare, one) for one in lengths))
        for one, seconds, target in zip(lengths[1:], longer, (12, 130), strict=True):
            yield costs(
                f"Horizon {one.horizon:,}, {scenario.name}", "horizon 250", seconds, base, target
            )


def groups() -> Iterator[Row]:
    """Each age is split into eight like groups, which leaves the answer as it was."""
    two = em.load(TUTORIAL)
    p = two.parameters
    split = {"size": np.repeat(p["size"], 8) / 8, "fatality": np.repeat(p["fatality"], 8)}
    sixteen = em.Scenario(
        type(two.model)(**split, contacts=np.kron(p["contacts"], np.ones((8, 8))))
    )
    # A horizon that no other part has compiled.
    first = [once(partial(_welfare, scenario, horizon=251)) for scenario in (sixteen, two)]
    agree("The groups", _welfare(sixteen), _welfare(two), 1e-6)
    many, few = best_times(partial(_welfare, sixteen), partial(_welfare, two))
    yield costs("Tutorial model, 16 groups", "2 groups", many, few, None)
    yield costs("Compiling it", "2 groups", first[0], first[1], None)


def hard_model() -> Iterator[Row]:
    names = [name for name in em.presets() if name.startswith("cmv-")]
    times = best_times(*(partial(_welfare, em.load(name)) for name in names), seconds=0.5)
    for name, seconds in zip(names, times, strict=True):
        yield Row(f"Equilibrium, {name}", "-", duration(seconds), "under 1 s", seconds < 1)
    draws = np.array([trial[2] for trial in stress.trials("cmv", 200)])
    measured = f"median {duration(float(np.median(draws)))}, slowest {duration(draws.max())}"
    yield Row("The same, 200 draws within 30%", "-", measured, "under 1 s", bool(draws.max() < 1))


def hard_policy() -> Iterator[Row]:
    best = partial(em.optimize, em.load("cmv-benchmark"))
    first = once(best)
    for work, starts in (("one start", 1), ("default starts", None)):
        seconds = once(partial(best, starts=starts))
        yield Row(
            f"Best benefit, cmv-benchmark, {work}",
            "-",
            duration(seconds),
            "under 10 s",
            seconds < 10,
        )
    yield Row("The same, with compilation", "-", duration(first))
