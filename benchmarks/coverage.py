"""How often the 95% intervals of a fit hold the truth, on synthetic data."""

from collections.abc import Iterator

import numpy as np
from scipy.signal import lfilter

import epimacro as em
from benchmarks.timing import Row

TRUTH = {"pi_3": 0.45, "chi": 2.0, "initial_infected": 5e-4}
FREE = {"pi_3": (0.3, 0.8), "chi": (0.1, 20), "initial_infected": (1e-5, 1e-2)}
WEEKS, POPULATION, CORRELATION = 60, 60e6, 0.5


def replicate(seed: int, errors: str) -> em.Fit:
    """Deaths with Gaussian AR(1) or negative-binomial errors, and consumption with AR(1) errors."""
    scenario, random = em.load("li-basic"), np.random.default_rng(seed)
    paths = em.solve(scenario.replace(**TRUTH), throw=False).paths

    def noise(size: float) -> np.ndarray:
        return size * lfilter([1], [1, -CORRELATION], random.normal(size=WEEKS + 50))[50:]

    expected = POPULATION * np.diff(paths["D"])[:WEEKS]
    deaths = (
        expected + noise(150)
        if errors == "gaussian"
        else random.negative_binomial(100, 100 / (100 + expected))
    )
    observed = {
        "deaths": em.Observed("D", deaths, "change", POPULATION, errors=errors),
        "consumption": em.Observed("C_gap", paths["C_gap"][:WEEKS] + noise(0.002)),
    }
    return em.fit(scenario, FREE, observed)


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
