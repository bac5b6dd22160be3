"""The scenarios that the page may name: the presets, and the one given at the start."""

import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

from epimacro.definition.scenario import Scenario
from epimacro.errors import unknown_name
from epimacro.explorer.controls import Subject, subject_of
from epimacro.files.sources import load_model, presets
from epimacro.notes import collecting

#: The page's name for the scenario given at the start. No preset has it.
START = ""
#: The kinds of file beside a model's own that it may read, and the most that are watched.
_SOURCES, MOST_WATCHED = {".py", ".mod", ".dyn", ".inc", ".m", ".mat"}, 200


class Library:
    """`load` builds the first scenario, from `source`. `problem` has its options for `optimize`."""

    def __init__(
        self, source: str, load: Callable[[], Scenario], problem: Mapping[str, Any] | None = None
    ) -> None:
        self.source, self._load, self._problem = source, load, dict(problem or {})
        self._files = set() if source in presets() else {Path(source).resolve()}
        self._known: dict[str, tuple[str, Subject]] = {}
        self._locks = {name: threading.Lock() for name in (START, *presets())}

    def choices(self) -> dict[str, str]:
        return {START: f"{Path(self.source).name} (as started)", **{n: n for n in presets()}}

    def version(self, name: str) -> str:
        """Changes whenever a file that the scenario may come from is saved."""
        stamps = []
        for path in sorted(self._watched()) if name == START else ():
            with suppress(OSError):
                stamps.append((path, (found := path.stat()).st_mtime_ns, found.st_size))
        return f"{name} {hash(tuple(stamps))}"

    def subject(self, name: str) -> tuple[str, Subject]:
        """The scenario as its files are now, with its controls, and that version."""
        if name not in self._locks:
            raise unknown_name("preset", name, presets())
        with self._locks[name]:
            version, known = self.version(name), self._known.get(name)
            if known is None or known[0] != version:
                with collecting() as notes:
                    scenario = self._load() if name == START else load_model(name)
                    subject = subject_of(scenario, self._problem if name == START else {})
                subject = subject._replace(notes=tuple(dict.fromkeys(notes)))
                known = self._known[name] = version, subject
                self.watch(scenario if name == START else None)
            return known

    def watch(self, scenario: Scenario | None) -> None:
        """A scenario file may name a model file elsewhere."""
        model = Path(dict(scenario.origin).get("model", "")) if scenario else Path()
        if model.suffix.lower() in _SOURCES:
            self._files = self._files | {model.resolve()}

    def _watched(self) -> set[Path]:
        found = set(self._files)
        for folder in {path.parent for path in self._files if path.suffix.lower() in _SOURCES}:
            with suppress(OSError):
                beside = (path for path in folder.iterdir() if path.suffix.lower() in _SOURCES)
                found.update(islice(beside, MOST_WATCHED))
        return found
