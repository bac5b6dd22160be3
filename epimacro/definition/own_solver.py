"""The interface of a model that brings a solver of its own, as a Dynare file does."""

from typing import Any

import numpy as np

from epimacro.definition.module import Module


class OwnSolver(Module):
    """The solver works on plain numbers. What it finds is checked against the model's equations."""

    def solver_order(self) -> tuple[str, ...]:
        """The searches that an ordinary call tries: "compiled", "own", or "cautious".

        A cautious search is the own one, whose result counts only if it `is_plausible`.
        """
        raise NotImplementedError

    def is_plausible(self, unknowns: np.ndarray) -> bool:
        raise NotImplementedError

    def own_solution(self, economy: Any, start: np.ndarray) -> tuple[np.ndarray | None, int]:
        """The packed unknowns, or None, and the Newton steps taken. NaN in `start` is no guess."""
        raise NotImplementedError

    def own_start(self, horizon: int) -> np.ndarray | None:
        """A better start for the compiled search than the flat guess, if there is one."""
        raise NotImplementedError

    def as_unknowns(self, paths: Any, horizon: int) -> Any:
        """A warm start by the names that results show, under the names of `unknowns`."""
        return paths

    def diagnosis(self, economy: Any) -> str:
        """Why there is no solution, or nothing if the cause is not found."""
        raise NotImplementedError

    def fingerprint(self) -> str:
        """Covers all that `with_parameters` does, which then needs no trace to identify it."""
        raise NotImplementedError
