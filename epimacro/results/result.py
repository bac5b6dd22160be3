"""What a solve returns."""

from collections.abc import Sequence
from operator import itemgetter
from typing import TYPE_CHECKING, Any, Self

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from epimacro.definition.entries import split_entries
from epimacro.definition.methods import BY_PARALLEL, BY_SEQUENTIAL, FELL_BACK, PARALLEL, SEQUENTIAL
from epimacro.definition.module import Module, with_fields
from epimacro.definition.scenario import Scenario
from epimacro.errors import EpimacroWarning, HorizonWarning
from epimacro.results import branches
from epimacro.results.tables import Tabular, in_declared_order, result_table
from epimacro.solver.expectation import Histories
from epimacro.solver.status import Code, Status
from epimacro.table import Table

if TYPE_CHECKING:
    import pandas as pd


class Result(Tabular, Module):
    """An equilibrium. If `converged` is false, the welfare, paths and summary are NaN.

    Under risk, `welfare` and `summary` are expectations, and `paths` and `final` are the trunk's.
    """

    scenario: Scenario
    welfare: Float[Array, ""]
    #: One row a period. States are those that the period opens with.
    paths: dict[str, Array]
    #: The model's summary figures, by name.
    summary: dict[str, Array]
    #: The states after the last period.
    final: dict[str, Array]
    converged: Bool[Array, ""]
    #: The largest absolute residual of any condition in any period.
    residual: Float[Array, ""]
    #: Newton steps, and Jacobian products within them.
    steps: Int[Array, ""]
    products: Int[Array, ""]
    #: Where the solver stopped, which is what a warm start reads.
    unknowns: Float[Array, "n T"]
    #: The number behind `status`.
    status_code: Code = eqx.field(default=int(Status.FAILED), kw_only=True)
    #: Under risk, the whole tree. `trunk`, `branch` and `outcomes` read it.
    histories: Histories | None = eqx.field(default=None, kw_only=True)
    #: The packed states and values, with which a parallel warm start needs no simulation.
    linked: Float[Array, "m T"] | None = eqx.field(default=None, kw_only=True)
    #: The number behind `method` and `fell_back`.
    method_code: Code = eqx.field(default=BY_SEQUENTIAL, kw_only=True)
    #: Notes on the horizon that the result's own numbers do not show.
    remarks: tuple[str, ...] = eqx.field(default=(), static=True, kw_only=True)

    @classmethod
    def assemble(cls, scenario: Scenario, outcome: Any, **more: Any) -> Self:
        """A result from the solver's outcome or another result, with `more` fields of a subclass.

        It bypasses the constructor, since Equinox's checks would add 80 microseconds to each solve.
        """
        fields = outcome if isinstance(outcome, dict) else {n: getattr(outcome, n) for n in _FIELDS}
        result = object.__new__(cls)
        fields = {**_OPTIONAL, **fields}
        vars(result).update({name: fields[name] for name in _FIELDS}, scenario=scenario, remarks=())
        vars(result).update(more)
        return result

    @property
    def status(self) -> Any:
        """The `Status`, which says how it ended. For a traced or batched result, their codes."""
        code = self.status_code * (1 - self.converged)
        return code if np.ndim(code) or isinstance(code, jax.core.Tracer) else Status(int(code))

    @property
    def method(self) -> Any:
        """The route that found it, `"sequential"` or `"parallel"`. For a batch, each member's."""
        names = np.where(np.asarray(self.method_code) == BY_PARALLEL, PARALLEL, SEQUENTIAL)
        return names if names.ndim else str(names)

    @property
    def fell_back(self) -> Any:
        """Whether the parallel route was tried, and the sequential search had to take over."""
        return self.method_code == FELL_BACK

    @property
    def notes(self) -> list[str]:
        """What to know about this result, such as an epidemic that the horizon cuts short."""
        return [text for text, _ in self.warnings()]

    def warnings(self) -> list[tuple[str, type[EpimacroWarning]]]:
        """The notes, each with the class of warning that an eager call gives for it."""
        own = self.horizon_notes() if self.converged else []
        on_horizon = [(text, HorizonWarning) for text in (*self.remarks, *own)]
        others = [*self.scenario.country_notes(), *branches.undefined_figures(self)]
        return [*on_horizon, *((text, EpimacroWarning) for text in others)]

    def horizon_notes(self) -> list[str]:
        """What the model says of where the horizon cuts its paths."""
        if self.histories:
            return branches.horizon_notes(self)
        return self.scenario.model.notes(self.paths, self.summary)

    @property
    def trunk(self) -> "Result":
        """Under risk, the history in which the event never comes."""
        return self._history(0, "no event")

    def branch(self, date: Any, outcome: str | None = None) -> "Result":
        """Under risk, the whole history if the event comes at the end of `date`.

        `date` is a period or a date. `outcome` is the label of an outcome, and is needed only if
        there are several.
        """
        return self._history(*branches.located(self, date, outcome))

    def _history(self, index: int, caption: str) -> "Result":
        one = jax.tree.map(itemgetter(index), branches.required(self))._asdict()
        scenario = self.scenario.with_risk(None).replace(name=f"{self.scenario.name}, {caption}")
        changed = with_fields(
            self, **one, unknowns=self.unknowns[index], linked=None, histories=None
        )
        return Result.assemble(scenario, changed)

    def outcomes(self) -> "pd.DataFrame":
        """Under risk, a row for each history: its outcome, date, chance and summary figures."""
        return branches.outcomes(self)

    def quantiles(self, levels: Sequence[float] = branches.LEVELS) -> "pd.DataFrame":
        """Under risk, a row of summary figures for each quantile in `levels`, from 0 to 1."""
        return branches.quantiles(self, levels)

    @property
    def dates(self) -> np.ndarray | None:
        """The first day of each period, if the scenario has a start date."""
        calendar, periods = self.scenario.calendar, np.arange(self.unknowns.shape[-1])
        return calendar.first_day(self.scenario.first_period + periods) if calendar else None

    def in_order(self, names: Any) -> list[str]:
        """These `names` in the order that the model declares them, with any others last."""
        return in_declared_order(self.scenario.model, names)

    def columns(self) -> dict[str, np.ndarray]:
        """The paths, with one column for each entry of an array-valued one."""
        paths = {name: self.paths[name] for name in self.in_order(self.paths)}
        return split_entries(self.scenario.model, paths, 1)

    def figures(self) -> dict[str, Any]:
        """The summary as plain numbers, with one for each entry of an array-valued figure."""
        summary = {name: self.summary[name] for name in self.in_order(self.summary)}
        entries = split_entries(self.scenario.model, summary)
        return {name: value.item() for name, value in entries.items()}

    def to_dataframe(self) -> "pd.DataFrame":
        """The paths, indexed by period, after each period's first `date` if that is known."""
        import pandas as pd

        columns, first = self.columns(), int(self.scenario.first_period)
        if self.dates is not None and "date" not in columns:
            columns = {"date": self.dates, **columns}
        periods = pd.RangeIndex(first, first + self.unknowns.shape[-1], name="period")
        return pd.DataFrame(columns, periods)

    def table(self) -> Table:
        """The welfare and summary figures. Under risk, their expectations and quantiles."""
        return branches.table(self) if self.histories else result_table({self.scenario.name: self})


_FIELDS = [name for name in Result.__dataclass_fields__ if name not in ("scenario", "remarks")]
_OPTIONAL = {"linked": None, "method_code": BY_SEQUENTIAL}
