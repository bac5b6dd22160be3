"""How often the 95% intervals of a fit, and the bands of its advice, hold the truth, on synthetic
data.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.signal import lfilter

import epimacro as em
from benchmarks.timing import Row

TRUTH = {"pi_3": 0.45, "chi": 2.0, "initial_infected": 5e-4}
FREE = {"pi_3": (0.3, 0.8), "chi": (0.1, 20), "initial_infected": (1e-5, 1e-2)}
WEEKS, POPULATION, CORRELATION = 60, 60e6, 0.5


def replicate(seed: int, errors: str) -> em.Fit:
    scenario = em.load("li-basic")
    paths = em.solve(scenario.replace(**TRUTH), throw=False).paths
    return em.fit(scenario, FREE, _observed(paths, seed, errors))


def _observed(paths: Any, seed: int, errors: str) -> dict[str, em.Observed]:
    """Deaths with Gaussian AR(1) or negative-binomial errors, and consumption with AR(1) errors."""
    random = np.random.default_rng(seed)

    def noise(size: float) -> np.ndarray:
        return size * lfilter([1], [1, -CORRELATION], random.normal(size=WEEKS + 50))[50:]

    expected = POPULATION * np.diff(paths["D"])[:WEEKS]
    deaths = (
        expected + noise(150)
        if errors == "gaussian"
        else random.negative_binomial(100, 100 / (100 + expected))
    )
    return {
        "deaths": em.Observed("D", deaths, "change", POPULATION, errors=errors),
        "consumption": em.Observed("C_gap", paths["C_gap"][:WEEKS] + noise(0.002)),
    }


def covered(errors: str, count: int) -> dict[str, int]:
    fits = [replicate(seed, errors).estimates for seed in range(count)]
    return {
        name: sum(fit[name].low <= value <= fit[name].high for fit in fits)
        for name, value in TRUTH.items()
    }


def intervals() -> Iterator[Row]:
    for errors in ("gaussian", "negative-binomial"):
        counts = covered(errors, 100)
        measured = ", ".join(f"{name} {count}%" for name, count in counts.items())
        met = all(88 <= count <= 99 for count in counts.values())
        yield Row(f"95% intervals in 100 fits, {errors}", "the truth", measured, "88-99%", met)


def bands(count: int = 60, draws: int = 100) -> Iterator[Row]:
    """How often the bands of `advise` hold the true deaths under each policy that it compares."""
    index, scenario = np.repeat([0, 0.7, 0.3, 0.5, 0], [5, 10, 15, 15, 205]), em.load("li-basic")
    true = scenario.replace(pi_3=0.6, transmission=np.exp(-0.5 * index), mu=0.4 * index)
    paths, held = em.solve(true).paths, dict[str, int]()
    drivers = {
        "transmission": em.Driver(index, "on_transmission", "exponential"),
        "mu": em.Driver(index, "on_spending"),
    }
    free = {"pi_3": (0.3, 1.5), "on_transmission": (0, 2), "on_spending": (0, 2)}
    for seed in range(count):
        fit = em.fit(scenario, free, _observed(paths, seed, "gaussian"), drivers)
        advice = em.advise(fit, fit.draws(draws, seed), starts=1)
        for policy, row in advice.to_dataframe().loc["deaths"].iterrows():
            level = np.asarray(advice.results[policy].paths["lever"])
            truth = em.solve(true.replace(transmission=np.exp(-0.5 * level), mu=0.4 * level))
            inside = row["low"] <= 100 * truth.summary["deaths"] <= row["high"]
            held[policy] = held.get(policy, 0) + bool(inside)
    measured = ", ".join(f"{policy.lower()} {n / count:.0%}" for policy, n in held.items())
    met = min(held.values()) >= 0.88 * count
    yield Row(f"95% bands on deaths in {count} fits", "the truth", measured, "at least 88%", met)
