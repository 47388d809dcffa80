"""A worker imports the installed libraries afresh, without the settings that the caller has made.

The well-known settings are made again in the worker. Others can only be noticed, by comparing the
libraries' variables in the two processes.
"""

import decimal
import locale
import pkgutil
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from eki import checks
from eki_toolbox.calibration.running import own_modules

Variables = dict[str, dict[str, str]]  # for each module, the text of each variable's value

# The variables of these differ of their own accord, such as between a notebook and a worker.
_TOOLS = {"__main__", *checks.PACKAGES, "joblib", "psutil", "IPython", "_pytest"}
_TOOLS |= {"numpy", "pandas", "matplotlib"}
_LARGE = 10**6  # a larger whole number is more likely an address or a time than a setting
_YEAR = 365 * 24 * 3600  # seconds


def _assign(owner: str, name: str, value: object) -> None:
    setattr(pkgutil.resolve_name(owner), name, value)


def settings() -> list[Callable[[], object]]:
    """The calls that give another process the settings of this one."""
    calls: list[Callable[[], object]] = [
        partial(_assign, "sys", "path", sys.path),
        partial(sys.setrecursionlimit, sys.getrecursionlimit()),
        partial(locale.setlocale, locale.LC_ALL, locale.setlocale(locale.LC_ALL)),
        partial(decimal.setcontext, decimal.getcontext()),
        partial(np.seterr, **np.geterr()),
        partial(np.set_printoptions, **np.get_printoptions()),
    ]
    if (mpmath := sys.modules.get("mpmath")) and mpmath.mp.prec != mpmath.fp.prec:
        calls.append(partial(_assign, "mpmath:mp", "prec", mpmath.mp.prec))
    if (torch := sys.modules.get("torch")) and torch.get_default_dtype() != torch.float32:
        calls.append(partial(torch.set_default_dtype, torch.get_default_dtype()))
    if any(action == "error" for action, *_ in warnings.filters):  # then a warning fails a run
        calls.append(partial(_assign, "warnings", "filters", warnings.filters))
    return calls


def environment() -> dict[str, str]:
    """The settings that must be in place before a worker loads anything."""
    jax = sys.modules.get("jax")
    return {"JAX_ENABLE_X64": str(int(jax.config.jax_enable_x64))} if jax else {}


def _as_setting(name: str, value: Any) -> str | None:
    """The value as text, if it looks like a setting. Private flags and counters do not."""
    kind = type(value)
    if kind is np.ndarray and value.ndim == 0:  # a variable of a Fortran module
        return _as_setting(name, value.item())
    if issubclass(kind, float):
        is_clock_reading = abs(value - time.time()) < _YEAR  # such as the moment of the import
        return None if is_clock_reading else str(value)
    if "._" in name:
        return None
    if kind is FunctionType:
        return f"{value.__module__}.{value.__qualname__}"
    plain = (kind in (bool, int) and abs(value) < _LARGE) or (kind is str and value.isidentifier())
    return repr(value) if plain else None


def _entries(path: str, owner: Any, depth: int) -> Iterator[tuple[str, str]]:
    """The settings in a module, and those in its dictionaries and objects."""
    with suppress(Exception):  # it has no attributes, or hides them
        for name, value in list((owner if type(owner) is dict else vars(owner)).items()):
            inner = f"{path}.{name}"
            if text := _as_setting(inner, value):
                yield inner, text
            elif depth and name[:2] != "__" and not issubclass(type(value), ModuleType | type):
                yield from _entries(inner, value, depth - 1)


def variables(modules: Iterable[str]) -> Variables:
    """The settings in those of these modules that belong to a library, and are loaded."""
    names = (sys.modules.keys() & modules) - own_modules.loaded().keys()
    others = _TOOLS | sys.stdlib_module_names
    wanted = [name for name in names if name.partition(".")[0] not in others]
    return {name: dict(_entries(name, sys.modules[name], 1)) for name in wanted}


def warn_of_differences(theirs: Variables) -> None:
    """Compare the `variables` of a worker with ours."""
    found = [
        f"{name} is {ours} here and {theirs[module][name]} there"
        for module, entries in sorted(variables(theirs).items())
        for name, ours in entries.items()
        if theirs[module].get(name, ours) != ours
    ]
    if found:
        checks.warn(
            f"the workers import installed libraries afresh, so {', '.join(found[:3])}. If the "
            "model depends on that, it gives other outputs there: make the setting inside the model"
        )
