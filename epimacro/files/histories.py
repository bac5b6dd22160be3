"""The branches of a result under risk, in its saved files."""

import base64
import zlib
from typing import Any

import numpy as np

from epimacro.definition.entries import split_entries
from epimacro.files.escaping import csv_text
from epimacro.results.result import Result
from epimacro.solver.expectation import Histories

OUTCOMES, BRANCHES = "outcomes.csv", "branches.csv"


def risk_outline(result: Result) -> dict[str, Any]:
    """Each history's chance and summary figures, and their quantiles."""
    outcomes = result.outcomes().astype({"event_period": float}).to_dict("records")
    quantiles = result.quantiles().to_dict("index") if result.converged else {}
    return {"outcomes": outcomes, "quantiles": quantiles}


def branch_files(result: Any) -> dict[str, str | bytes]:
    """A row for each history, and one for each period of each branch after its event."""
    import pandas as pd

    scenario, outcomes, paths = result.scenario, result.outcomes(), result.histories.paths
    own = ~scenario.risk.dormant(scenario.horizon).T & (scenario.risk.begins > 0)[:, None]
    history, offset = np.nonzero(own)
    rows = outcomes[["outcome", "event_period"]].iloc[history].reset_index(drop=True)
    rows["period"] = int(scenario.first_period) + offset
    if result.dates is not None:
        rows["date"] = result.dates[offset]
    columns = split_entries(scenario.model, {n: paths[n][own] for n in result.in_order(paths)}, 1)
    frame = pd.concat([rows, pd.DataFrame(columns)], axis=1)
    return {
        OUTCOMES: csv_text(outcomes.set_index("outcome")),
        BRANCHES: csv_text(frame.set_index("outcome")),
    }


def packed(tree: Any) -> Any:
    """Arrays as compressed text. As lists of numbers, a tree of 100 branches would take 20 MB."""
    if isinstance(tree, dict):
        return {name: packed(entry) for name, entry in tree.items()}
    array = np.asarray(tree)
    array = array.astype("<i8" if array.dtype.kind == "i" else "<f8")
    content = base64.b64encode(zlib.compress(array.tobytes(), 1)).decode()
    return [array.dtype.str, list(array.shape), content]


def unpacked(entry: Any) -> Any:
    if isinstance(entry, dict):
        return {name: unpacked(part) for name, part in entry.items()}
    kind, shape, content = entry
    if kind not in ("<i8", "<f8"):
        raise ValueError(f"the type {kind!r}")
    try:
        size = 8 * int(np.prod(shape))
        raw = zlib.decompressobj().decompress(base64.b64decode(content), size + 1)
    except zlib.error as error:
        raise ValueError(error) from None
    return np.frombuffer(raw, kind).reshape(shape).copy()


def restored_histories(entry: Any) -> Histories:
    return Histories(**unpacked(entry))
