"""Matplotlib figures for every kind of result."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from epimacro.files.writing import write_file
from epimacro.plots import advice, batches, fits, paths, preparedness, tradeoffs
from epimacro.plots.canvas import draw, image

__all__ = [
    "advice",
    "batches",
    "draw",
    "fits",
    "image",
    "paths",
    "plot",
    "preparedness",
    "tradeoffs",
]


def plot(subject: Any, path: str | Path | None = None) -> Figure:
    """The figure of a result, saved to `path` if one is given."""
    figure = draw(subject)
    if path is not None:
        write_file(path, image(figure, Path(path).suffix.lstrip(".").lower()), overwrite=True)
    return figure
