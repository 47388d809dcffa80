"""What only readers' copies of earlier notebooks use. No chapter of today needs it."""

from collections.abc import Callable
from importlib import import_module
from typing import Any


def forwarded(module: str, *names: str, **renamed: str) -> Callable[[str], Any]:
    """A `__getattr__` for a module that once held these names, which `module` in here now holds."""

    def find(name: str) -> Any:
        if name not in (*names, *renamed):
            raise AttributeError(f"this module has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{module}"), renamed.get(name, name))

    return find
