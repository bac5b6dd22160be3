"""Writes synthetic_weekly.csv: Li's model at known parameters, plus seeded noise. No real data."""

from pathlib import Path

import numpy as np
import pandas as pd

import epimacro as em

TRUTH = {"pi_3": 0.45, "chi": 2.0, "initial_infected": 5e-4}
POPULATION, WEEKS = 60e6, 70

if __name__ == "__main__":
    paths, random = em.solve(em.load("li-basic").replace(**TRUTH)).paths, np.random.default_rng(0)
    expected, size = POPULATION * np.diff(paths["D"])[:WEEKS], 100
    table = pd.DataFrame(
        {
            "date": pd.date_range("2030-01-06", periods=WEEKS, freq="7D"),
            "synthetic_deaths": random.negative_binomial(size, size / (size + expected)),
            "synthetic_spending": (paths["C_gap"][:WEEKS] + random.normal(0, 0.002, WEEKS)).round(
                5
            ),
        }
    )
    table.to_csv(Path(__file__).with_name("synthetic_weekly.csv"), index=False)
