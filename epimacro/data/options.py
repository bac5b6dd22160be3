"""What a user may say about a file, to settle what it leaves open."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from epimacro.definition.calendar import PERIODS
from epimacro.errors import InputError, unknown_name

ORDERS = ("dmy", "mdy", "ymd")
_CHOICES = {
    "date_order": ORDERS,
    "decimal": (".", ","),
    "frequency": PERIODS,
    "weeks": ("iso", "mmwr"),
    "dated": ("start", "end", "changes"),
}


@dataclass(frozen=True)
class Reading:
    """The arguments of `read_series`, which are also flags and entries of a calibration file."""

    column: str | None = None
    where: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    sum: bool = False
    sheet: str | None = None
    date_column: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    frequency: str | None = None
    weeks: str | None = None
    dated: str | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                raise InputError(
                    f"--{name.replace('_', '-')} must be {' or '.join(choices)}, not {value!r}."
                )


def filters(texts: Iterable[str]) -> dict[str, list[str]]:
    """`where` from texts such as `sex=F`."""
    wanted: dict[str, list[str]] = {}
    for text in texts:
        name, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"--where takes COLUMN=VALUE, not {text!r}.")
        wanted.setdefault(name, []).append(value)
    return wanted


def file_and_reading(text: str, folder: Path = Path()) -> tuple[Path, Reading]:
    """From `FILE`, or `FILE#rate#date-order=dmy#where=geo=XA` where a command has no such flags."""
    if (folder / text).is_file():
        return folder / text, Reading()
    file, *parts = text.split("#")
    known, options, where = [option.name for option in fields(Reading)], dict[str, Any](), []
    for part in filter(None, parts):
        name, equals, value = part.partition("=")
        if not equals:
            options |= {"column": part}
        elif name == "where":
            where.append(value)
        elif name == "sum" and value in ("true", "false"):
            options["sum"] = value == "true"
        elif name.replace("-", "_") in set(known) - {"sum"}:
            options[name.replace("-", "_")] = value
        else:
            raise unknown_name("option of a file", name, [n.replace("_", "-") for n in known])
    return folder / file, Reading(**options, where=filters(where))
