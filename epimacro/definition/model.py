"""The interface that every model implements."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from jaxtyping import ArrayLike

from epimacro.definition.declarations import Exogenous, Unknown, Variable
from epimacro.definition.hints import DisplayHints, PathHints, PolicyHints, SolverHints
from epimacro.definition.namespace import Named, Namespace
from epimacro.definition.parameters import Parameterized


class Model(SolverHints, PathHints, PolicyHints, DisplayHints, Parameterized):
    """An economy with states that run forward, values that run backward, and unknowns.

    Fields are parameters. Methods are pure JAX functions of one period, and return dictionaries.
    `now` holds the period's states, unknowns, exogenous paths and date `t`; `later` holds next
    period's values; `own` holds one household's choices, while those in `now` are everyone else's.

    A model overrides only those methods below that it needs. The base classes hold optional hints.
    """

    period: ClassVar[str] = "week"
    default_horizon: ClassVar[int] = 250

    # The equations

    def initial(self) -> Named:
        """The states in period 0."""
        return {}

    def terminal(self, last: Namespace) -> Named:
        """The values after the last period: numbers, or the rules `Steady` and `Unchanging`.

        `last` holds that period's exogenous paths and date, and the states that it closes with.
        """
        return {}

    def unknowns(self) -> Mapping[str, Unknown]:
        """Each `Choice` and `Unknown` of a period."""
        return {}

    def exogenous(self) -> Mapping[str, Exogenous]:
        """The paths taken as given."""
        return {}

    def transition(self, now: Namespace) -> Named:
        """Next period's states."""
        return {}

    def bellman(self, own: Namespace, now: Namespace, later: Namespace) -> Named:
        """This period's values: the right-hand side of each Bellman equation."""
        return {}

    def conditions(self, now: Namespace, later: Namespace) -> Named:
        """One residual for each unknown that is not a `Choice`, scaled to be of order 1."""
        return {}

    # What is reported

    def report(self, now: Namespace, later: Namespace) -> Named:
        """Further paths. Here `now` also holds this period's values."""
        return {}

    def welfare(self, paths: Namespace) -> ArrayLike:
        """Social welfare, from whole paths and their dates `t`. NaN if the model defines none."""
        return np.nan

    def summary(self, paths: Namespace, final: Namespace) -> Named:
        """Headline figures, from whole paths and the states after the last period."""
        return {}

    def variables(self) -> Mapping[str, Variable]:
        """Descriptions, units and admissible ranges of paths and summary figures."""
        return {}
