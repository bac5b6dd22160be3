"""What the independent checks share: a result's numbers by name, and the size of residuals."""

from types import SimpleNamespace
from typing import Any

import numpy as np

import epimacro as em


def unpack(result: em.Result) -> tuple[Any, Any]:
    return SimpleNamespace(**result.scenario.parameters), SimpleNamespace(**result.paths)


def largest(result: em.Result, moves: dict[str, Any], *residuals: Any) -> float:
    """`moves` holds each state's change in each period."""
    motion = (
        np.diff(result.paths[n], axis=0, append=[result.final[n]]) - move
        for n, move in moves.items()
    )
    return float(np.max([np.abs(residual).max() for residual in (*motion, *residuals)]))


def led(path: Any, last: float) -> np.ndarray:
    return np.append(path[1:], last)


def bounded(choice: Any, slope: Any, upper: float = np.inf) -> Any:
    """Zero where the slope is, or where it points out of [0, upper] from that end."""
    return choice - np.clip(choice + slope, 0, upper)
