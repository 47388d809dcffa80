"""Send a user's code to worker processes, so that it computes there what it computes here.

What was written in a notebook or script travels by value. A module of the user's own is imported
by the worker, so that each of its classes and globals exists once. But the caller may have changed
the module since importing it. So the pickles of the globals that the code can reach travel too, and
the worker replaces those of its own that differ. `own_modules` explains what a *place* is.
"""

import enum
import inspect
import io
import pickle
import sys
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import cached_property
from types import BuiltinFunctionType, CodeType, FunctionType, ModuleType
from typing import Any
from weakref import WeakValueDictionary

import cloudpickle
import numpy as np

from eki import checks
from eki_toolbox.calibration.running import own_modules
from eki_toolbox.calibration.running.own_modules import at
from eki_toolbox.calibration.running.pickling import LOCKS, Pickler, Series, is_value

_PACKED_HERE = WeakValueDictionary[uuid.UUID, object]()


def _attributes(place: str, owner: Any) -> Iterator[tuple[str, Any]]:
    """The places in a module or class, with their values. Python's own machinery is left out."""
    for name, value in list(vars(owner).items()):
        special = name == "_abc_impl" or name.startswith("_") and name.endswith("_")
        special = special or isinstance(owner, type) and inspect.isdatadescriptor(value)
        if isinstance(value, FunctionType | property) or not special:
            yield f"{place}{name}" if place.endswith(":") else f"{place}.{name}", value


def _lives_at(place: str, value: Any) -> bool:
    """Whether this can be the object's home. What was only imported has its home elsewhere."""
    if isinstance(value, ModuleType):
        return place.endswith(":")
    if isinstance(value, type):
        return place == f"{value.__module__}:{value.__qualname__}"
    if isinstance(value, FunctionType | BuiltinFunctionType | np.ufunc):
        return place.startswith(f"{getattr(value, '__module__', None)}:")
    return not (is_value(value) or isinstance(value, enum.Enum))


def _outline(place: str, kind: type) -> object:
    """What must be the same in both copies of a class, because a worker cannot replace it."""
    return [base.__name__ for base in kind.__mro__], set(dict(_attributes(place, kind)))


class _Scout(Pickler):
    """Pickles the value of one place for a trial, and notes the other places that it needs."""

    def __init__(self, series: Series, homes: dict[int, str], place: str) -> None:
        self._homes, self._place = homes, place
        self.needs: list[str] = []
        self._private_locks: list[int] = []
        super().__init__(io.BytesIO(), series)

    def persistent_id(self, thing: Any) -> object:
        home = self._homes.get(id(thing), self._place)
        if home != self._place:
            self.needs.append(home)
            return home
        if type(thing) is CodeType:
            self.needs += [f"{to}:" for to in own_modules.reached_by(thing, self.series.modules)]
        return super().persistent_id(thing)

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, cached_property):  # before Python 3.12 it holds a lock
            self._private_locks += [id(each) for each in vars(thing).values()]
        if type(thing) in LOCKS and not (self._place or id(thing) in self._private_locks):
            return NotImplemented  # it fails, since a new lock would not shut out other workers
        if type(thing) is np.ndarray:
            memory = thing.base if type(thing.base) is np.ndarray else thing
            self.series.bytes_in_use[id(memory)] += thing.nbytes
            return NotImplemented
        return super().reducer_override(thing)


class _Needs:
    """Finds the places that a thing needs, and lists each after those that it needs itself."""

    def __init__(self, series: Series) -> None:
        self._series = series
        self._homes: dict[int, str] = {}
        self._seen: set[str] = set()
        self.places: list[str] = []
        self.outlines: dict[str, object] = {}
        self.left_out: list[str] = []  # these cannot be pickled
        for name, module in series.modules.items():
            self._find_homes(f"{name}:", module)

    def _find_homes(self, place: str, value: Any) -> None:
        if _lives_at(place, value):
            self._homes.setdefault(id(value), place)
            if isinstance(value, type | ModuleType):
                for inner in _attributes(place, value):
                    self._find_homes(*inner)

    def follow(self, value: Any, place: str = "") -> None:
        scout = _Scout(self._series, self._homes, place)
        scout.dump(value)
        for needed in scout.needs:
            self._add(needed, at(needed))

    def _add(self, place: str, value: Any) -> None:
        if place in self._seen:
            return
        self._seen.add(place)
        if isinstance(value, type | ModuleType) and self._homes.get(id(value)) == place:
            if isinstance(value, type):
                self.outlines[place] = _outline(place, value)
                self.follow((type(value), value.__bases__))
            for inner in _attributes(place, value):
                self._add(*inner)
            return
        try:
            self.follow(value, place)
            self.places.append(place)
        except Exception:  # pickling can raise anything
            self.left_out.append(place)
            self.follow(self._series.modules[place.partition(":")[0]])  # it may use any of that


def pack(thing: object, name: str) -> bytes:
    """What `unpack` needs to make `thing` again in a worker. Messages call it by `name`."""
    loaded = own_modules.loaded()
    series = Series({key: each for key, each in loaded.items() if own_modules.importable(each)})
    needs, pickles = _Needs(series), {}
    by_value = loaded.keys() - series.modules.keys() - cloudpickle.list_registry_pickle_by_value()
    with ExitStack() as stack:
        for key in by_value:
            cloudpickle.register_pickle_by_value(loaded[key])
            stack.callback(cloudpickle.unregister_pickle_by_value, loaded[key])
        try:
            needs.follow(thing)
            series.known |= {id(at(place)): place for place in needs.left_out}
            for place in needs.places:
                pickles[place], parts = series.dumps(at(place))
                series.add(parts)
            content, _ = series.dumps(thing)
        except Exception as error:
            raise ValueError(
                f"{name} cannot be sent to the worker processes: {error}. "
                "Create that object inside the function that uses it"
            ) from error
    if left_out := ", ".join(needs.left_out).replace(":", "."):
        checks.warn(
            f"{left_out} cannot be sent to the workers, so each worker uses what its own import "
            "makes. A change made to that in this process alone has no effect"
        )
    sources = {key: own_modules.Source(module) for key, module in loaded.items()}
    token = uuid.uuid4()
    _PACKED_HERE[token] = thing
    return pickle.dumps((token, sources, pickles, needs.left_out, needs.outlines, content))


def _update(series: Series, place: str, theirs: bytes) -> None:
    """Keep our object at this place if it is like the caller's, and else replace it."""
    with suppress(Exception):  # ours is missing, or cannot be pickled
        ours, parts = series.dumps(at(place))
        if ours == theirs:
            series.add(parts)
            return
    try:
        value, parts = series.loads(theirs)
    except Exception as error:
        raise ImportError(f"the caller's {place} cannot be copied") from error
    series.add(parts)
    module, _, path = place.partition(":")
    owner, _, name = path.rpartition(".")
    setattr(at(f"{module}:{owner}"), name, value)


def unpack(packed: bytes) -> Any:
    """Bring this process's copies of the user's modules to the caller's state, and load."""
    token, sources, pickles, left_out, outlines, content = pickle.loads(packed)
    if token in _PACKED_HERE:  # a Dask worker may be a thread of the caller, and change nothing
        series = Series({})
        return series.loads(series.dumps(_PACKED_HERE[token])[0])[0]
    own_modules.install(sources)
    own_modules.load(place.partition(":")[0] for place in pickles)
    series = Series({name: sys.modules[name] for name in sources if name in sys.modules})
    for place in left_out:
        with suppress(ImportError):  # it is raised again where the place is needed
            series.known[id(at(place))] = place
    for place, theirs in pickles.items():
        _update(series, place, theirs)
    for place, outline in outlines.items():
        if _outline(place, at(place)) != outline:
            raise ImportError(f"the class {place} is not as its file defines it: reload its module")
    return series.loads(content)[0]
