"""The modules that a model file imports, read afresh each time that the file is run."""

import importlib
import site
import sys
import sysconfig
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from typing import Any

_INSTALLED = [
    Path(folder).resolve()
    for folder in (
        sysconfig.get_path("stdlib"),
        site.getusersitepackages(),
        *site.getsitepackages(),
    )
]
#: The top-level names of the user's modules that model files have imported.
_imported: set[str] = set()
_running = threading.RLock()


@contextmanager
def importing_afresh(folder: Path) -> Iterator[None]:
    """Let code import from `folder`, and run the user's modules again as a new process would.

    Those are the modules in `folder`, and any other that is not installed and that a model file
    was first to import. A module that the user had imported is put back afterwards.
    """
    with _running:
        tops = {name for name in [*sys.modules] if "." not in name}
        own = {name for name in tops - _imported if _is_beside(name, folder)}
        stale = [name for name in [*sys.modules] if name.partition(".")[0] in own | _imported]
        hidden = {name: sys.modules.pop(name) for name in stale}
        finder = _Finder(tops - own - _imported)
        sys.path.insert(0, str(folder))
        sys.meta_path.insert(sys.meta_path.index(PathFinder), finder)
        importlib.invalidate_caches()
        try:
            yield
        finally:
            sys.meta_path.remove(finder)
            sys.path.remove(str(folder))
            _imported.update(finder.found - own)
            for name, module in hidden.items():
                if name.partition(".")[0] in own or name not in sys.modules:
                    sys.modules[name] = module


def _is_beside(name: str, folder: Path) -> bool:
    """Whether the loaded module `name` is the user's, and `folder` holds one of that name."""
    spec = getattr(sys.modules.get(name), "__spec__", None)
    if spec is None or name in ("__main__", "epimacro", "epimacro_launcher"):
        return False
    places = spec.submodule_search_locations or [spec.origin or ""]
    if not spec.has_location and not spec.submodule_search_locations:
        return False
    shadowed = (folder / f"{name}.py").is_file() or (folder / name / "__init__.py").is_file()
    own = [place for place in places if not _is_installed(place)]
    return any(shadowed or Path(place).parent == folder for place in own)


def _is_installed(place: str) -> bool:
    return any(Path(place).resolve().is_relative_to(folder) for folder in _INSTALLED)


class _Finder:
    """Finds the user's source files as Python does, and notes their names."""

    def __init__(self, loaded: set[str]) -> None:
        self.loaded, self.thread = loaded, threading.get_ident()
        self.found: set[str] = set()

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        top = name.partition(".")[0]
        if top in self.loaded or threading.get_ident() != self.thread:
            return None
        spec = PathFinder.find_spec(name, path, target)
        if (
            spec is None
            or type(spec.loader) is not SourceFileLoader
            or _is_installed(spec.loader.path)
        ):
            return None
        self.found.add(top)
        spec.loader = _FromSource(name, spec.loader.path)
        return spec


class _FromSource(SourceFileLoader):
    """Python trusts bytecode whose source has the same size and second, as a quick edit may."""

    def get_code(self, fullname: str) -> Any:
        return self.source_to_code(self.get_data(self.path), self.path)
