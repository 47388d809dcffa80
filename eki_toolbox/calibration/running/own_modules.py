"""The user's own modules: those that are neither installed libraries nor part of this project.

A *place* names where an object lives, such as "physics:Unit.KM". The module itself is "physics:".
"""

import dis
import os
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import chdir, suppress
from functools import cache
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import find_spec, spec_from_file_location
from itertools import chain
from operator import attrgetter
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from eki.checks import PACKAGES

# Code that uses one of these names can reach any global of any module.
_REFLECTION = {"globals", "eval", "exec", "import_module", "__import__", "modules"}
_AT_START = set(sys.modules)


@cache
def _installed_in(folder: Path) -> set[Path]:
    """The files that pip has put in this folder, as `pip install --target` does."""
    lines = (each.read_text("utf-8").splitlines() for each in folder.glob("*.dist-info/RECORD"))
    return {folder / line.partition(",")[0] for line in chain.from_iterable(lines)}


@cache
def _is_own(name: str, file: str) -> bool:
    path = Path(file)
    return (
        name.partition(".")[0] not in (*PACKAGES, "__main__", "__mp_main__")
        and path.suffix == ".py"
        and not {"site-packages", "dist-packages"} & {*path.parts}
        and not path.is_relative_to(sysconfig.get_path("stdlib"))
        and not any(path in _installed_in(up) for up in path.parents[: name.count(".") + 2])
    )


def loaded() -> dict[str, ModuleType]:
    """The own modules of this process, by name."""
    found = {}
    for name, module in list(sys.modules.items()):
        file = vars(module).get("__file__") if type(module) is ModuleType else None
        if isinstance(file, str) and module.__name__ == name and _is_own(name, file):
            found[name] = module
    return found


def at(place: str) -> Any:
    """The object at this place."""
    module, _, path = place.partition(":")
    value: Any = import_module(module)
    cause = vars(value).get("__import_error__")
    for name in filter(None, path.split(".")):
        if name != "__dict__" and name not in vars(value):
            raise ImportError(f"importing {module} afresh does not define {path}") from cause
        value = vars(value) if name == "__dict__" else vars(value)[name]
    return value


def _is_library(name: str) -> bool:
    with suppress(ValueError, AttributeError):  # a relative import, or one that is not found
        spec: Any = find_spec(name.partition(".")[0])
        return bool(spec.origin) and not _is_own(spec.name, spec.origin)
    return False


def in_a_library(function: Any) -> bool:
    """Whether an installed library has this very function under the function's name."""
    with suppress(AttributeError, KeyError):
        module = sys.modules[function.__module__]
        own = module.__name__ == "__main__" or _is_own(module.__name__, str(module.__file__))
        return not own and attrgetter(function.__qualname__)(module) is function
    return False


def reached_by(code: CodeType, modules: dict[str, ModuleType]) -> Iterator[str]:
    """Those of the modules that this code may import while it runs. In doubt, all of them."""
    if _REFLECTION.intersection(code.co_names):
        yield from modules
    for name in (
        step.argval for step in dis.get_instructions(code) if step.opname == "IMPORT_NAME"
    ):
        if name in modules and not modules[name].__package__:
            yield name
        elif not _is_library(name):
            yield from modules


def importable(module: ModuleType) -> bool:
    """Not if its file is gone, nor if its import makes this very call, and would make it again."""
    importing = getattr(module.__spec__, "_initializing", False)
    return Path(str(module.__file__)).is_file() and not importing


class Source(SourceFileLoader):
    """Loads a module as its file was when the call began. A worker need not have that file."""

    def __init__(self, module: ModuleType) -> None:
        super().__init__(module.__name__, str(module.__file__))
        self.text = Path(self.path).read_bytes() if importable(module) else b""

    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(self.text, self.path)

    def exec_module(self, module: ModuleType) -> None:
        """An import can fail here alone, for want of a data file. The caller's globals fill in."""
        try:
            super().exec_module(module)
        except Exception as error:
            vars(module)["__import_error__"] = error


class _Finder:
    """Comes first on a worker's `sys.meta_path`."""

    sources: dict[str, Source] = {}

    @classmethod
    def find_spec(cls, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if source := cls.sources.get(name):
            return spec_from_file_location(name, source.path, loader=source)
        if any(each.startswith(f"{name}.") for each in cls.sources):  # it has no __init__.py
            return PathFinder.find_spec(name, path) or ModuleSpec(name, None, is_package=True)
        return None


def install(sources: dict[str, Source]) -> None:
    """Import from these sources from now on. A cluster's worker forgets what may be out of date."""
    for name in loaded().keys() - _AT_START:
        if name not in sources or sources != _Finder.sources:
            del sys.modules[name]
    _Finder.sources = sources
    if _Finder not in sys.meta_path:
        sys.meta_path.insert(0, _Finder)


def load(names: Iterable[str]) -> None:
    """Import these. The folder and the variables that we inherited outrank what an import sets."""
    inherited = dict(os.environ)
    with chdir(Path.cwd()):
        for name in names:
            import_module(name)
    os.environ.update(inherited)
