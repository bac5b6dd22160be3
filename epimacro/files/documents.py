"""Reading TOML and JSON documents, and checking their entries."""

import json
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from epimacro.errors import InputError, unknown_name
from epimacro.text import read_text

_KINDS = {
    dict: "a table",
    list: "a list",
    str: "text in quotes",
    int: "a whole number",
    float: "a number",
    bool: "true or false",
}


def read_document(path: Path) -> dict[str, Any]:
    text, kind = read_text(path), "JSON" if path.suffix.lower() == ".json" else "TOML"
    try:
        document = json.loads(text) if kind == "JSON" else tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid {kind}: {error}.") from None
    if not isinstance(document, dict):
        raise InputError(f"{path} is not a file of epimacro's: it holds no named entries.")
    return document


def check_entries(
    table: Any, kinds: Mapping[str, Any], where: str, required: tuple[str, ...] = ()
) -> None:
    """Refuse entries that are unknown, missing or of the wrong type. `float` admits integers."""
    if not isinstance(table, dict):
        raise InputError(f"{where} must be a table of named entries.")
    for key, value in table.items():
        if key not in kinds:
            raise InputError(f"In {where}: {unknown_name('entry', key, kinds)}")
        allowed = kinds[key] if isinstance(kinds[key], tuple) else (kinds[key],)
        if object not in allowed and type(value) not in (*allowed, *[int] * (float in allowed)):
            wanted = " or ".join(_KINDS.get(kind, f"a {kind.__name__}") for kind in allowed)
            raise InputError(f"In {where}, {key} must be {wanted}, not {value!r}.")
    for key in required:
        if key not in table:
            raise InputError(f"In {where}, the entry {key!r} is missing.")


def check_version(document: Mapping[str, Any], newest: int, where: Any) -> None:
    version = document.get("format_version", 1)
    if type(version) is not int or version < 1:
        raise InputError(f"In {where}, format_version must be a number such as 1, not {version!r}.")
    if version > newest:
        raise InputError(
            f"{where} has format_version {version!r}, but this epimacro reads up to {newest}. "
            "Upgrade epimacro to open it."
        )
