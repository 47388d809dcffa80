"""Pickles in which two names for one object still mean one object when they are loaded.

A model often writes a parameter through one name and reads it through another. Plain pickling
would part the two if they are in different pickles, in two closures, or in two views of an array.
"""

import functools
import io
import pickle
import threading
from collections import Counter, defaultdict
from types import CellType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from eki_toolbox.calibration.running import own_modules

LOCKS = {type(threading.Lock()): threading.Lock, type(threading.RLock()): threading.RLock}
_VALUES = (type(None), bool, int, float, complex, str, bytes, tuple, frozenset)
_CACHED = type(functools.cache(abs))
_HOOKS = {name: getattr(object, name) for name in ("__reduce_ex__", "__reduce__", "__getstate__")}
_NUMBERS_OR_TEXT = (int, float, complex, str, np.generic, np.ndarray)

Parts = dict[int, Any]  # the objects in a pickle, by their number in it


def is_value(thing: object) -> bool:
    """Whether a copy is as good as the thing itself."""
    return type(thing) in _VALUES or isinstance(thing, np.dtype)


class Series:
    """Pickles that are loaded in the order in which they were made, and may refer to earlier ones.

    `modules` are the user's own, which both sides have.
    """

    def __init__(self, modules: dict[str, ModuleType]) -> None:
        self.modules = modules
        self.globals = {id(vars(module)): vars(module) for module in modules.values()}
        self.cells: dict[int, CellType] = defaultdict(CellType)
        self.bytes_in_use: Counter[int] = Counter()  # for each array, by itself and by its views
        # What is not pickled again has a place in a module, or a number in an earlier pickle.
        self.known: dict[int, str | tuple[int, int]] = {
            id(vars(module)): f"{name}:__dict__" for name, module in modules.items()
        }
        self._parts: list[Parts] = []

    def dumps(self, thing: object) -> tuple[bytes, Parts]:
        file = io.BytesIO()
        pickler = Pickler(file, self)
        pickler.dump(thing)
        return file.getvalue(), dict(pickler.memo.copy().values())

    def loads(self, content: bytes) -> tuple[Any, Parts]:
        unpickler = _Unpickler(io.BytesIO(content))
        unpickler.earlier = self._parts
        return unpickler.load(), unpickler.memo.copy()

    def add(self, parts: Parts) -> None:
        """Let later pickles refer to these."""
        for number, part in parts.items():
            if not is_value(part):
                self.known.setdefault(id(part), (len(self._parts), number))
        self._parts.append(parts)


class _Unpickler(pickle.Unpickler):
    earlier: list[Parts]

    def persistent_load(self, name: str | tuple[int, int]) -> Any:
        if isinstance(name, str):
            return own_modules.at(name)
        index, number = name
        return self.earlier[index][number]


class Pickler(cloudpickle.Pickler):
    """Makes one pickle of a series."""

    def __init__(self, file: io.BytesIO, series: Series) -> None:
        self.series = series
        super().__init__(file)
        self.globals_ref = series.globals

    def persistent_id(self, thing: Any) -> object:
        return self.series.known.get(id(thing))

    def reducer_override(self, thing: Any) -> Any:
        """A user's function shows its code and the globals that it uses, so a change is seen."""
        kind = type(thing)
        if kind is FunctionType and thing.__module__ in self.series.modules:
            return self._dynamic_function_reduce(thing)
        if kind is _CACHED and not own_modules.in_a_library(thing):
            attributes = {k: each for k, each in vars(thing).items() if k != "cache_parameters"}
            return _cached, (thing.__wrapped__, thing.cache_parameters()), attributes
        if kind in LOCKS:
            return LOCKS[kind], ()
        if kind is np.ndarray and self._overlaps(thing):
            offset = thing.ctypes.data - thing.base.ctypes.data
            return np.ndarray, (thing.shape, thing.dtype, thing.base, offset, thing.strides)
        if kind.__module__ == "pandas.core.internals.managers":  # its views are copies in waiting
            return thing.copy(deep=True).__reduce_ex__(self.proto)
        reduced = super().reducer_override(thing)
        if reduced is NotImplemented and kind not in self.dispatch_table:
            return self._with_attributes(thing)
        return reduced

    def _with_attributes(self, thing: Any) -> Any:
        """A library that pickles its objects in its own way drops what a user has set on them."""
        kind, own = type(thing), ("__main__", *self.series.modules)
        hooks = [getattr(kind, name) for name in _HOOKS if getattr(kind, name) is not _HOOKS[name]]
        if not hooks or any(getattr(hook, "__module__", None) in own for hook in hooks):
            return NotImplemented
        public = {k: v for k, v in getattr(thing, "__dict__", {}).items() if str(k)[:1] != "_"}
        attributes = {k: each for k, each in public.items() if isinstance(each, _NUMBERS_OR_TEXT)}
        if not attributes or isinstance(reduced := thing.__reduce_ex__(self.proto), str):
            return NotImplemented
        make, arguments, state, items, pairs, setter = (*reduced, None, None, None, None)[:6]
        if setter or not (state is None or hasattr(kind, "__setstate__")):
            return reduced
        return make, arguments, (state, attributes), items, pairs, _set_state

    def _overlaps(self, view: np.ndarray) -> bool:
        """Whether the arrays that share this one's memory add up to more than that memory."""
        base = view.base
        if type(base) is not np.ndarray or not base.flags.forc or base.dtype.hasobject:
            return False
        return self.series.bytes_in_use[id(base)] > base.nbytes

    def _dynamic_function_reduce(self, function: FunctionType) -> tuple[Any, ...]:
        make, (*arguments, _cells), state, *rest = super()._dynamic_function_reduce(function)
        cells = tuple(self.series.cells[id(cell)] for cell in function.__closure__ or ())
        if "globals" in function.__code__.co_names:  # as in globals().get("scale", 1)
            named = function.__globals__.keys() & set(function.__code__.co_consts)
            _attributes, slots = state
            slots["__globals__"] |= {name: function.__globals__[name] for name in sorted(named)}
        return make, (*arguments, cells or None), state, *rest


def _cached(function: Any, options: dict[str, Any]) -> Any:
    return functools.lru_cache(**options)(function)


def _set_state(thing: Any, states: tuple[Any, dict[str, Any]]) -> None:
    """What the library has restored stands. Only an array's attributes are mere defaults."""
    state, attributes = states
    if state is not None:
        thing.__setstate__(state)
    vars(thing).update(attributes if isinstance(thing, np.ndarray) else attributes | vars(thing))
