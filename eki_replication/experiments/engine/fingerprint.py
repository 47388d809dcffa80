"""A digest of the code that computes a trial, so that no edit can leave a stale result in use."""

import hashlib
from collections.abc import Iterable
from dataclasses import fields, is_dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from eki.checks import PACKAGES

Sources = dict[str, bytes]  # the text of each module, a package's under "<package>.__init__"

_ROOT = Path(__file__).parents[3]
_LIBRARIES = ("numpy", "scipy", "numba", "cmaes")

# The paper's algorithm: the files directly in eki/. Its __init__.py only forwards names.
CORE = tuple(f"eki.{file.stem}" for file in sorted(_ROOT.glob("eki/[!._]*.py")))


def read_sources(modules: Iterable[str] = PACKAGES) -> Sources:
    """These modules, and everything inside those that are folders, as they are on disk now."""
    sources = {}
    for path in (_ROOT.joinpath(*module.split(".")) for module in modules):
        for file in filter(Path.is_file, [path.with_suffix(".py"), *path.rglob("[!.]*.py")]):
            sources[".".join(file.relative_to(_ROOT).with_suffix("").parts)] = file.read_bytes()
    return sources


@cache
def _versions() -> list[str]:
    return [version(library) for library in _LIBRARIES]


def fingerprint(modules: Iterable[str], sources: Sources) -> str:
    """Changes with any of these modules and folders, or with a numerical library's version."""
    prefixes = tuple(f"{module}." for module in modules)
    digest = hashlib.sha256(repr(_versions()).encode())
    for name in sorted(name for name in sources if f"{name}.".startswith(prefixes)):
        digest.update(b"\0".join([b"", name.encode(), sources[name]]))
    return digest.hexdigest()


def settings(value: Any, sources: Sources) -> tuple[str, set[str]] | None:
    """A text that determines `value`, and the modules of the classes in it.

    That exists for plain values and for this project's dataclasses of them. Anything else, such as
    a function, may depend on what no text shows, and gives None. The number of trials is left
    out: a trial is the same however many others there are.
    """
    if value is None or isinstance(value, str | int | float):
        return repr(value), set()
    kind = type(value)
    if kind is tuple:
        parts, modules = list(value), set()
    elif is_dataclass(value) and kind.__module__ in sources:
        parts = [getattr(value, f.name) for f in fields(value) if f.init and f.name != "trials"]
        modules = {kind.__module__}
    else:
        return None
    known = [found for part in parts if (found := settings(part, sources))]
    if len(known) < len(parts):
        return None
    text = f"{kind.__module__}.{kind.__qualname__}({', '.join(text for text, _ in known)})"
    return text, modules.union(*(more for _, more in known))
