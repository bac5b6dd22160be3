"""Several results side by side."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from epimacro.definition.scenario import Scenario
from epimacro.errors import InputError
from epimacro.results.result import Result
from epimacro.results.solve import solve
from epimacro.results.tables import Tabular, number, result_table, welfare_and_figures
from epimacro.table import Table

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Comparison(Tabular):
    """Several `results` side by side, by label."""

    results: dict[str, Result]
    title: str = "Comparison"
    #: For policy rules, the share of the unrestricted welfare gain that each keeps.
    shares: dict[str, float] = field(default_factory=dict)

    def to_dataframe(self) -> "pd.DataFrame":
        """One row for each result: its welfare and summary figures."""
        import pandas as pd

        rows = {name: welfare_and_figures(result) for name, result in self.results.items()}
        frame = pd.DataFrame.from_dict(rows, orient="index").rename_axis("scenario")
        return frame.assign(share_of_gain=pd.Series(self.shares)) if self.shares else frame

    def table(self) -> Table:
        """The welfare and summary figures, with a column for each result."""
        table = result_table(self.results, self.title)
        if not self.shares:
            return table
        cells = [number(100 * self.shares[name]) for name in self.results]
        kept = ["Share of the full gain", "%", *cells]
        return Table(table.title, table.header, [*table.rows, kept])


def compare(*items: Scenario | Result | Mapping[str, Scenario | Result]) -> Comparison:
    """Put results side by side, solving any scenarios first.

    Each of `items` is a scenario or a result, which is labelled by its name, or a dictionary of
    them by label.
    """
    results: dict[str, Result] = {}
    for item in items:
        for label, one in item.items() if isinstance(item, Mapping) else [("", item)]:
            result = one if isinstance(one, Result) else solve(one)
            stem = name = label or result.scenario.name
            while name in results:
                name = f"{stem} ({len(results) + 1})" if name == stem else name + "'"
            results[name] = result
    if not results:
        raise InputError("There is nothing to compare: give at least one scenario or result.")
    return Comparison(results)
