"""Seeded draws over each model's supported ranges: python -m benchmarks.stress"""

import argparse
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np

import epimacro as em
from benchmarks.independent import CHECKS, LIMIT

Random = np.random.Generator
load = cache(em.load)


def _log_uniform(random: Random, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _step(random: Random, highest: float, horizon: int) -> np.ndarray:
    first, length = random.integers(0, 60), random.integers(0, 100)
    return random.uniform(0, highest) * (abs(np.arange(horizon) - first - length / 2) < length / 2)


def _disease(random: Random) -> dict[str, float]:
    fatality = _log_uniform(random, 0.001, 0.03)
    seed = _log_uniform(random, 1e-8, 1e-2)
    return {"pi_d": fatality * 7 / 18, "pi_r": (1 - fatality) * 7 / 18, "initial_infected": seed}


def sir_macro(random: Random) -> em.Scenario:
    scenario = load(
        str(random.choice(["ert-basic", "ert-benchmark", "li-basic", "li-benchmark"]))
    ).replace(
        **_disease(random),
        chi=_log_uniform(random, 0.1, 10),
        a=random.random(),
        kappa=random.random(),
        mu=_step(random, 3, 250),
    )
    return em.calibrate_transmission(scenario, random.uniform(0.3, 0.97))


def kubota_sir(random: Random) -> em.Scenario:
    policies = {name: _step(random, 1, 100) for name in "LQ"}
    return load("kubota-sir").replace(**_disease(random), **policies, pi=random.uniform(0.2, 1.4))


def kubota_macro(random: Random) -> em.Scenario:
    return load("kubota-macro").replace(
        **_disease(random), pi=random.uniform(2e-7, 1e-6), mu=_step(random, 3, 100)
    )


def getachew(random: Random) -> em.Scenario:
    ranges = {
        "beta": (0.4, 1.2),
        "gamma": (0.2, 0.4),
        "iota": (0.001, 0.12),
        "omega": (0, 0.2),
        "v": (0, 0.003),
    }
    ranges |= {"alpha": (0, 0.01), "sigma": (1.5, 3), "a": (0.5, 1)}
    return load("getachew-laissez-faire").replace(**_uniform(random, **ranges))


def cmv(random: Random) -> em.Scenario:
    cases = ["benchmark", "sigma10", "fear", "cares", "distancing", "advanced", "developing"]
    scenario = load(f"cmv-{random.choice(cases)}")
    moved = {
        name: scenario.parameters[name] * random.uniform(0.7, 1.3) for name in ("q", "gamma", "M")
    }
    return scenario.replace(**moved, e=scenario.paths["e"] * random.uniform(0.7, 1.3))


def _uniform(random: Random, **ranges: tuple[float, float]) -> dict[str, float]:
    return {name: random.uniform(*ends) for name, ends in ranges.items()}


def _transmission(scenario: em.Scenario, factor: float) -> dict[str, float]:
    return {name: factor * scenario.parameters[name] for name in ("pi_1", "pi_2", "pi_3")}


def aal(random: Random) -> em.Scenario:
    return load("aal-benchmark").replace(
        **_uniform(
            random,
            beta=(0.08, 0.3),
            theta=(0.2, 0.9),
            phi=(0.002, 0.02),
            kappa=(0, 0.1),
            vsl=(10, 150),
        ),
        test=random.integers(2),
        initial_infected=_log_uniform(random, 1e-5, 0.05),
        L=_step(random, 0.7, 730),
    )


def fjs(random: Random) -> em.Scenario:
    return load("fjs-benchmark").replace(
        **_uniform(
            random, beta=(0.25, 0.6), gamma=(0.1, 0.2), kappa=(30, 500), rate=(0.3 / 365, 2 / 365)
        ),
        initial_infected=_log_uniform(random, 1e-6, 1e-2),
        mu=_step(random, 1, 3000),
    )


def acww(random: Random) -> em.Scenario:
    return load("acww-benchmark").replace(
        **_uniform(
            random,
            beta=(0.5, 1.2),
            theta=(0.5, 0.9),
            eta=(0.6, 1),
            chi=(5, 100),
            doses=(0.002, 0.03),
        ),
        first_doses=random.integers(5, 41),
        L=np.transpose([_step(random, 0.7, 78) for _ in range(3)]),
    )


def ert_capital(random: Random) -> em.Scenario:
    scenario, dying = load("ert-capital"), _log_uniform(random, 0.0005, 0.005)
    return scenario.replace(
        **_transmission(scenario, random.uniform(0.8, 1.3)),
        **_uniform(random, markup=(1, 1.5), alpha=(0.6, 0.75), delta=(0.04 / 52, 0.1 / 52)),
        pi_d=dying,
        pi_r=0.5 - dying,
        initial_infected=_log_uniform(random, 1e-5, 1e-2),
        mu=_step(random, 1, 500),
    )


def ert_endemic(random: Random) -> em.Scenario:
    scenario, fatality = load("ert-endemic"), _log_uniform(random, 0.001, 0.01)
    return scenario.replace(
        **_transmission(scenario, random.uniform(0.7, 1.5)),
        **_uniform(random, onset=(0.3, 1), wane=(1 / 260, 1 / 13)),
        pi_d=fatality * 7 / 18,
        pi_r=(1 - fatality) * 7 / 18,
        initial_infected=_log_uniform(random, 1e-5, 1e-2),
        mu=_step(random, 1, 500) + random.random(),
    )


DRAWS: dict[str, Callable[[Random], em.Scenario]] = {
    "sir-macro": sir_macro,
    "kubota-sir": kubota_sir,
    "kubota-macro": kubota_macro,
    "getachew": getachew,
    "cmv": cmv,
    "aal": aal,
    "fjs": fjs,
    "acww": acww,
    "ert-capital": ert_capital,
    "ert-endemic": ert_endemic,
}


def trials(model: str, count: int, workers: int = 1) -> Iterator[tuple[bool, float, float]]:
    """For draws 0 to `count`: whether it converged, its independent residual, and its seconds."""

    def trial(seed: int) -> tuple[bool, float, float]:
        scenario = DRAWS[model](np.random.default_rng(seed))
        began = time.perf_counter()
        result = em.solve(scenario, throw=False)
        seconds = time.perf_counter() - began
        return bool(result.converged), CHECKS[model](result) if result.converged else 0.0, seconds

    with ThreadPoolExecutor(workers) as pool:
        yield from pool.map(trial, range(count))


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.stress", description=__doc__)
    parser.add_argument("--draws", type=int, default=10_000)
    parser.add_argument("--model", choices=DRAWS, action="append")
    parser.add_argument("--workers", type=int, default=2)
    options, rows = parser.parse_args(), []
    for model in options.model or DRAWS:
        converged, residuals, seconds = np.array(
            list(trials(model, options.draws, options.workers))
        ).T
        failed = " ".join(map(str, np.nonzero(converged == 0)[0][:10]))
        counts = (
            f"{int(converged.sum()):,} of {options.draws:,}",
            str(int((~(residuals <= LIMIT)).sum())),
        )
        rows.append(
            [
                model,
                *counts,
                f"{residuals.max():.1e}",
                f"{1e3 * np.quantile(seconds, 0.99):.0f}",
                failed,
            ]
        )
    header = [
        "Model",
        "Converged",
        "Wrongly so",
        "Largest residual",
        "99th percentile, ms",
        "Failed seeds",
    ]
    print(em.table_text(em.Table("Solver stress", header, rows), "md"))


if __name__ == "__main__":
    main()
