"""The fan of branches about a trunk."""

from typing import Any

import numpy as np

from epimacro.definition.risk import THEN
from epimacro.plots.canvas import COLOURS, literal, time_axis
from epimacro.results.tables import all_groups

#: More lines than this for one outcome would merge into a blot.
MOST_BRANCHES = 26


def fan(panel: Any, result: Any, name: str, periods: int, line: int) -> None:
    """Thin lines that leave the trunk, in the colours after that of its `line`."""
    scenario, tree = result.scenario, result.histories
    risk, about = scenario.risk, scenario.variable(name)
    paths = all_groups(about, tree.paths[name], 2) * about.display_factor
    elapsed = np.arange(min(periods, scenario.horizon))
    moments = time_axis(scenario, len(elapsed))
    for number, label in enumerate(risk.labels, 1):
        possible = np.flatnonzero((risk.outcome_numbers == number) & (tree.chance > 0))
        colour = COLOURS[(line + number) % len(COLOURS)]
        text = "After the event, by its date" if label == THEN else f"If {label}, by its date"
        for index in possible[:: -(-len(possible) // MOST_BRANCHES) or 1]:
            own = elapsed[risk.begins[index] - 1 :]
            style = {"color": colour, "linewidth": 0.7, "alpha": 0.45, "zorder": 1.5}
            panel.plot(moments[own], paths[index, own], label=literal(text), **style)
