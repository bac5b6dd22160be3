"""Arguments and flags, declared once so that each means the same in every command."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

Texts = list[str] | None


def flag(name: str, metavar: str | None, about: str, *aliases: str) -> Any:
    return Option(name, *aliases, metavar=metavar, help=about, show_default=False)


ScenarioName = Annotated[
    str,
    Argument(metavar="SCENARIO", help="A preset, a .toml, .py or .mod file, or a saved result."),
]
Json = Annotated[bool, flag("--json", None, "Print one JSON object, and nothing else.")]
Starts = Annotated[
    int | None, flag("--starts", "N", "Starting policies. By default 2, and up to 8 if in doubt.")
]
Seed = Annotated[int, Option("--seed", min=0, help="Seed for whatever is drawn at random.")]
Instrument = Annotated[
    Texts, flag("--instrument", "NAME", "A path to choose, or one group's: mu[north]. Repeatable.")
]
Bounds = Annotated[
    Texts,
    flag(
        "--bounds",
        "[NAME=]LOW:HIGH",
        "Bounds for the instruments, or for one. An end may be a list.",
    ),
]
Objective = Annotated[
    str | None,
    flag(
        "--objective",
        "TEXT",
        "What to maximise: a summary figure, its negative (-deaths), or a .mod file's expression.",
    ),
]
Planner = Annotated[
    str | None,
    flag("--planner", "NAME", "Choose allocations: command, smart, smart-delivery or direct."),
]
Surprise = Annotated[
    Texts,
    flag(
        "--surprise",
        "PERIOD:CHANGE",
        "An unexpected change: 13:mu=0, 33:optimize or 2021-01-04:vaccine. Repeatable.",
    ),
]
ExpectedDeaths = Annotated[
    str | None,
    flag(
        "--expected-deaths",
        "DISCOVERY",
        "Average deaths over the dates when a vaccine or treatment may come.",
    ),
]
Externalities = Annotated[
    bool, flag("--externalities", None, "Add the paths of what households leave out.")
]
NoCache = Annotated[bool, flag("--no-cache", None, "Do not use the cache of compiled programs.")]
Device = Annotated[
    str | None, flag("--device", "cpu|gpu", "Where to compute. By default, a GPU if JAX has one.")
]
Period = Annotated[
    str | None, flag("--period", "day|week|month|quarter|year", "How long a .mod file's period is.")
]
Method = Annotated[
    str | None,
    flag("--method", "auto|sequential|parallel", "The solver's route. Parallel suits a GPU."),
]


@dataclass(frozen=True)
class Changes:
    """Flags that change the scenario."""

    settings: Annotated[Texts, flag("--set", "NAME=VALUE", "Change a parameter. Repeatable.")] = (
        None
    )
    paths: Annotated[
        Texts,
        flag("--path", "NAME=SPEC", "Set a path: mu=0.3, mu=0.3@10:30 or mu=FILE. Repeatable."),
    ] = None
    horizon: Annotated[
        str | None,
        flag("--horizon", "N|DATE|auto", "The number of periods, the last date, or enough."),
    ] = None
    initial: Annotated[
        Texts, flag("--initial", "STATE=VALUE", "Set a state in period 0. Repeatable.")
    ] = None
    defines: Annotated[
        Texts, flag("--define", "NAME=VALUE", "Set a .mod file's macro variable.", "-D")
    ] = None
    nonnegative: Annotated[
        Texts,
        flag("--nonnegative", "NAMES", "A .mod file's variables that may not be negative: S,I,R."),
    ] = None
    include: Annotated[
        Texts,
        flag("--include", "DIR", "A further folder that a .mod file may read. Repeatable.", "-I"),
    ] = None
    variables: Annotated[
        Texts, flag("--variable", "NAME=VALUE", "Give a .mod file a Matlab variable. Repeatable.")
    ] = None
    period: Period = None
    start: Annotated[
        str | None, flag("--start", "DATE", "The first day of period 0. Periods may then be dates.")
    ] = None
    country: Annotated[
        str | None, flag("--country", "NAME", "Take ages, population and contacts from a country.")
    ] = None
    population: Annotated[
        float | None,
        flag("--population", "N", "How many people there are, in place of the scenario's."),
    ] = None
    risk: Annotated[
        Texts,
        flag("--risk", "HAZARD@FIRST:LAST", "An event that people know may come: 0.02@0:103."),
    ] = None
    then: Annotated[
        Texts,
        flag(
            "--then", "CHANGE", "What it changes: pi_3=0.55, vaccine or worse.pi_3=0.6. Repeatable."
        ),
    ] = None
    chances: Annotated[
        Texts, flag("--chance", "OUTCOME=P", "One of its outcomes: worse=0.3. Repeatable.")
    ] = None
    method: Method = None


@dataclass(frozen=True)
class Rules:
    """Flags that restrict the policy."""

    window: Annotated[
        str | None,
        flag("--window", "FIRST:LAST", "The only periods or dates in which policy may move."),
    ] = None
    block: Annotated[
        int | None, flag("--block", "K", "Hold policy constant over blocks of K periods.")
    ] = None
    uniform: Annotated[bool, flag("--uniform", None, "Give all groups the same policy.")] = False
    tie: Annotated[
        Texts,
        flag("--tie", "GROUPS", "Give these groups the same policy: 0,1 or young,old. Repeatable."),
    ] = None
    lockdown: Annotated[bool, flag("--lockdown", None, "Find the best single lockdown.")] = False
    max_change: Annotated[
        float | None, flag("--max-change", "X", "The largest change between periods.")
    ] = None
    capacity: Annotated[
        float | None, flag("--capacity", "SHARE", "Hospital capacity: short for --limit I=SHARE.")
    ] = None
    limit: Annotated[
        Texts,
        flag(
            "--limit",
            "LIMIT",
            "I=0.02, C_gap>=-0.1, sum(I)<=0.02@10:30 or total(mu)=3. Repeatable.",
        ),
    ] = None


@dataclass(frozen=True)
class Output:
    """Flags that say how to run and where results go."""

    out: Annotated[
        Path | None, flag("--out", "DIR", "Save the results and a figure in this folder.")
    ] = None
    overwrite: Annotated[
        bool, flag("--overwrite", None, "Replace results that are already there.")
    ] = False
    figure: Annotated[
        str, Option("--figure", metavar="png|pdf|svg", help="The figure's format.")
    ] = "png"
    as_json: Json = False
    device: Device = None
    no_cache: NoCache = False


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Spread each parameter that is a dataclass into its flags, as Typer needs."""
    own = inspect.signature(command).parameters.values()
    groups: dict[str, Any] = {p.name: p.annotation for p in own if is_dataclass(p.annotation)}
    spread: list[inspect.Parameter] = []
    # The flags that every command has come last in its help.
    for p in sorted(own, key=lambda p: (p.annotation in (Changes, Output), p.annotation is Rules)):
        spread += inspect.signature(p.annotation).parameters.values() if p.name in groups else [p]

    @wraps(command)
    def gathered(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{field.name: values.pop(field.name) for field in fields(group)})
        command(**values)

    spread = [p.replace(kind=p.KEYWORD_ONLY) for p in spread]
    gathered.__signature__ = inspect.Signature(spread)  # type: ignore[attr-defined]
    gathered.__annotations__ = {p.name: p.annotation for p in spread}
    return gathered
