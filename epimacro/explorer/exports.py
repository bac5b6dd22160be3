"""What the page saves: the paths, the figure, and a scenario file with its command lines."""

import json
import re
import shlex
from typing import Any

import numpy as np
import pandas as pd

from epimacro.explorer.answers import TITLES
from epimacro.explorer.question import Question
from epimacro.files.escaping import csv_text
from epimacro.files.scenario_file import scenario_text
from epimacro.plots.canvas import image
from epimacro.plots.paths import plot_paths
from epimacro.results.result import Result


def file_name(question: Question, kind: str) -> str:
    stem = re.sub(r"[^A-Za-z0-9_]+", "-", question.untouched.name).strip("-")
    return f"{stem or 'scenario'}-explored.{kind}"


def of_results(question: Question, results: dict[str, Result], kind: str) -> bytes:
    """Every run's paths as `csv`, or their figure as `png` or `svg`."""
    named, scenario = {TITLES[name]: result for name, result in results.items()}, question.untouched
    if kind == "csv":
        frames = {title: result.to_dataframe() for title, result in named.items()}
        return csv_text(pd.concat(frames, names=["policy"])).encode()
    panels = [*question.subject.panels, *question.subject.drawn_paths]
    moving = [name for name in panels if any(np.any(r.paths.get(name, 0)) for r in named.values())]
    return image(plot_paths(named, scenario.name, moving or panels, scenario.horizon), kind)


def scenario_file(question: Question) -> bytes:
    """It holds the person's own policy, and opens with the commands that give each column."""
    comments = "".join(f"# {' '.join(line.splitlines())}\n" for line in commands(question))
    return (comments + scenario_text(question.own or question.untouched)).encode()


def commands(question: Question) -> list[str]:
    file, untouched = file_name(question, "toml"), question.untouched
    lines, lifted = [["solve", file]], []
    for name, path in untouched.paths.items():
        if name in untouched.moved_paths:
            continue
        if question.own is not None and not np.array_equal(question.own.paths[name], path):
            level = path.flat[0] if np.ptp(path) == 0 else path
            lifted += ["--set", f"{name}={json.dumps(level.tolist(), separators=(',', ':'))}"]
    if question.options is not None:
        lines.append(["optimize", file, *lifted, *_flags(question.options)])
    return [shlex.join(["epimacro", *line]) for line in lines]


def _flags(options: dict[str, Any]) -> list[str]:
    bounds = options.get("bounds", {})
    ranges = bounds.items() if isinstance(bounds, dict) else [("", bounds)]
    values: dict[str, Any] = {
        "instrument": options.get("instrument", ()),
        "bounds": [f"{name}{'=' * bool(name)}{low}:{high}" for name, (low, high) in ranges],
        "limit": [f"{name}={cap}" for name, cap in options.get("limits", {}).items()],
        "window": [f"{options['window'][0]}:"] if "window" in options else [],
        **{name: [options[name]] for name in ("objective", "planner", "block") if name in options},
    }
    return [f"--{flag}={value}" for flag, given in values.items() for value in given]
