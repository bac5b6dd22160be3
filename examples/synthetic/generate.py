"""Writes the two CSV files here: Li's model at known parameters, plus seeded noise.

No real data.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import epimacro as em

TRUTH = {"pi_3": 0.45, "chi": 2.0, "initial_infected": 5e-4}
POPULATION, WEEKS = 60e6, 70
#: A second country, whose index of restrictions cuts transmission and taxes spending.
PI_3, ON_TRANSMISSION, ON_SPENDING = 0.6, 0.5, 0.4
INDEX = np.repeat([0, 70, 40, 10, 55, 20, 0], [5, 9, 8, 10, 10, 17, 11])


def observed(scenario: em.Scenario) -> pd.DataFrame:
    paths, random = em.solve(scenario).paths, np.random.default_rng(0)
    expected, size = POPULATION * np.diff(paths["D"])[:WEEKS], 100
    deaths = random.negative_binomial(size, size / (size + expected))
    spending = paths["C_gap"][:WEEKS] + random.normal(0, 0.002, WEEKS)
    dates = pd.date_range("2030-01-06", periods=WEEKS, freq="7D")
    return pd.DataFrame(
        {"date": dates, "synthetic_deaths": deaths, "synthetic_spending": spending.round(5)}
    )


if __name__ == "__main__":
    folder, model = Path(__file__).parent, em.load("li-basic")
    observed(model.replace(**TRUTH)).to_csv(folder / "synthetic_weekly.csv", index=False)
    effects = {
        "transmission": np.exp(-ON_TRANSMISSION * INDEX / 100),
        "mu": ON_SPENDING * INDEX / 100,
    }
    restricted = observed(model.replace(pi_3=PI_3, **effects)).assign(restrictions=INDEX)
    restricted.to_csv(folder / "synthetic_restricted.csv", index=False)
