"""The form of data: its containers, shapes and labels, apart from its numbers.

`read` splits any data into a form and a flat vector, and the form's `fill` joins them again. The
vector runs through a dict or Dataset in its order, and through each array with the last axis
fastest.
"""

import math
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from eki.checks import Array
from eki_toolbox.data.arrays import all_plain, floats, is_a, precision

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Axis:
    """One dimension. `coords` are those of xarray's coordinates along it that are no index."""

    size: int
    name: Hashable = None
    labels: "pd.Index | None" = None
    coords: Mapping[Hashable, np.ndarray] = field(default_factory=dict)
    attrs: Mapping[Hashable, Any] = field(default_factory=dict)  # of the labels

    def __eq__(self, other: Any) -> bool:
        return (
            (self.size, self.name, units(self)) == (other.size, other.name, units(other))
            and list(self.coords) == list(other.coords)
            and all(map(np.array_equal, self.coords.values(), other.coords.values()))
            and _equal(self.labels, other.labels)
        )

    @property
    def bare(self) -> bool:
        """Whether it has no labels at all, not even row numbers."""
        return self.labels is None and not self.coords

    def label(self, position: int) -> str:
        """How a message refers to this position."""
        return str(position) if self.labels is None else shown(self.labels[position])


def units(labelled: "Axis | Block") -> str:
    """The units that the attributes give, or "" if there are none."""
    given = (text for key, text in labelled.attrs.items() if str(key).lower() in ("unit", "units"))
    return str(next(given, None) or "")


def _equal(one: "pd.Index | None", other: "pd.Index | None") -> bool:
    """Labels that are the very same Python objects are known by their addresses, which is fast."""
    if one is None or other is None:
        return one is other
    if one.names != other.names or one.dtype != other.dtype:
        return False
    objects = one.dtype == object or getattr(one.dtype, "storage", None) == "python"
    if objects and one.nlevels == 1 and not one.is_(other):
        return np.asarray(one).tobytes() == np.asarray(other).tobytes() or one.equals(other)
    return one.equals(other)


def shown(label: Any) -> str:
    if isinstance(label, tuple):
        return f"({', '.join(map(shown, label))})"
    return repr(str(label)) if isinstance(label, str) else str(label).removesuffix(" 00:00:00")


@dataclass(frozen=True)
class Block:
    """A number, an array, a Series, a DataFrame, a DataArray, or a dict of numbers."""

    kind: str
    axes: tuple[Axis, ...]
    name: Hashable = None
    eps: float = field(default=precision(0.0), compare=False)
    # A DataArray's coordinates of no or several dimensions match nothing.
    coords: Mapping[Hashable, Any] = field(default_factory=dict, compare=False)
    attrs: Mapping[Hashable, Any] = field(default_factory=dict, compare=False)
    fault: str = ""  # why it is not numbers. A model may return such a part, if y has no use for it
    units: str = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "units", units(self))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def entry(self, index: int) -> str:
        """The subscript of an entry of the flat vector, such as `['north', 3]`."""
        positions = map(int, np.unravel_index(index, self.shape))
        return f"[{', '.join(map(Axis.label, self.axes, positions))}]" if self.axes else ""

    def fill(self, flat: Array) -> Any:
        """This form, around these numbers."""
        values = flat.reshape(self.shape)
        if self.kind == "array":
            return values if self.axes else float(values)
        labels: list[Any] = [axis.labels for axis in self.axes]
        if self.kind == "dict":
            return dict(zip(labels[0], values.tolist(), strict=True))
        import pandas as pd

        if self.kind != "DataArray":
            table = pd.DataFrame(values, *labels) if values.ndim == 2 else None
            result = pd.Series(values, labels[0], name=self.name) if table is None else table
            result.attrs = dict(self.attrs)
            return result
        import xarray as xr

        coords: dict[Hashable, Any] = {}
        for axis in self.axes:
            if axis.labels is not None:
                coords[axis.name] = axis.name, axis.labels, axis.attrs
            coords |= {key: (axis.name, along) for key, along in axis.coords.items()}
        dims = [axis.name for axis in self.axes]
        return xr.DataArray(values, coords | dict(self.coords), dims, self.name, dict(self.attrs))


@dataclass(frozen=True)
class Group:
    """A dict, a Dataset, or a list of series that no array can hold."""

    kind: str
    axis: Axis
    parts: "tuple[Form, ...]"
    attrs: Mapping[Hashable, Any] = field(default_factory=dict, compare=False)

    @cached_property
    def starts(self) -> list[int]:
        """Where each part starts in the flat vector, and where the last ends."""
        return np.cumsum([0, *(part.size for part in self.parts)]).tolist()

    @property
    def size(self) -> int:
        return self.starts[-1]

    @property
    def eps(self) -> float:
        return max((part.eps for part in self.parts), default=0.0)

    def entry(self, index: int) -> str:
        part = int(np.searchsorted(self.starts, index, side="right")) - 1
        return f"[{self.axis.label(part)}]{self.parts[part].entry(index - self.starts[part])}"

    def fill(self, flat: Array) -> Any:
        pieces = np.split(flat, self.starts[1:-1])
        parts = [part.fill(piece) for part, piece in zip(self.parts, pieces, strict=True)]
        if self.kind == "list" or self.axis.labels is None:
            return parts
        named = dict(zip(self.axis.labels, parts, strict=True))
        if self.kind == "Dataset":
            import xarray as xr

            return xr.Dataset(named, attrs=dict(self.attrs))
        return named


Form = Block | Group


def unreadable(fault: str) -> Block:
    """The form of something that is not numbers, and so has no entries."""
    return Block("array", (Axis(0),), fault=fault)


@lru_cache(64)
def plain(shape: tuple[int, ...]) -> Block:
    """The form of an array without labels."""
    return Block("array", tuple(map(Axis, shape)))


def leaves(form: Form) -> Iterator[Block]:
    """The innermost parts, in the order of the flat vector."""
    if isinstance(form, Group):
        for part in form.parts:
            yield from leaves(part)
    else:
        yield form


def axes_of(form: Form) -> list[Axis]:
    """All axes, those of the parts included."""
    if isinstance(form, Group):
        return [form.axis, *(axis for part in form.parts for axis in axes_of(part))]
    return list(form.axes)


def entries(name: str, form: Form, indices: np.ndarray) -> str:
    """Name the first few of these entries of the flat vector."""
    named = ", ".join(name + form.entry(int(index)) for index in indices[:3])
    return named + (f" and {len(indices) - 3} more" if len(indices) > 3 else "")


def keys_of(keys: Any) -> Axis:
    """The keys of a mapping, as an axis."""
    import pandas as pd

    keys = list(keys)
    alike = len({len(key) if isinstance(key, tuple) else type(key) for key in keys}) == 1
    labels = pd.Index(keys) if alike else pd.Index(keys, dtype=object, tupleize_cols=False)
    return Axis(len(keys), None, labels)


def _first_axis(items: Any) -> Axis:
    """The axis along a list or a tuple. The field names of a named tuple are labels."""
    names = getattr(items, "_fields", None)
    return keys_of(names) if names else Axis(len(items))


def _fields(rows: Any) -> set[tuple | None]:
    """The field names of each item of a list. None stands for an item that is no named tuple."""
    return {getattr(kind, "_fields", None) for kind in set(map(type, rows))}


def _block(value: Any, shape: tuple[int, ...]) -> Block:
    eps = precision(value)
    if is_a(value, "xarray", "DataArray", "Variable"):
        import xarray as xr

        value = xr.DataArray(value) if isinstance(value, xr.Variable) else value
        indexes = value.indexes
        others = {key: c.variable for key, c in value.coords.items() if key not in indexes}
        axes = []
        for dim, size in value.sizes.items():
            along = {key: np.array(c) for key, c in others.items() if c.dims == (dim,)}
            attrs = value.coords.variables[dim].attrs if dim in indexes else {}
            axes.append(Axis(size, dim, indexes.get(dim), along, dict(attrs)))
        rest = {key: (c.dims, c.values) for key, c in others.items() if c.ndim != 1}
        attrs = _units_of(value.data) | value.attrs
        return Block("DataArray", tuple(axes), value.name, eps, rest, attrs)
    if is_a(value, "pandas", "Series", "DataFrame"):
        axes = [Axis(len(labels), labels.name, labels) for labels in value.axes]
        kind, name = ("Series", value.name) if value.ndim == 1 else ("DataFrame", None)
        return Block(kind, tuple(axes), name, eps, attrs=dict(value.attrs))
    axes = list(map(Axis, shape))
    if isinstance(value, tuple):
        axes[0] = _first_axis(value)
    listed = isinstance(value, list | tuple) and len(value) > 0
    columns = _fields(value).pop() if listed else getattr(value, "columns", None)  # as in Polars
    if len(shape) == 2 and columns and all(isinstance(column, str) for column in columns):
        axes[1] = keys_of(columns)
    first = value[0] if listed and len(shape) == 1 else None
    if is_a(first, "xarray", "DataArray") or _units_of(first):
        return _of_numbers(axes[0], [_block(item, ()) for item in value])
    return Block("array", tuple(axes), None, eps, attrs=_units_of(value))


def _of_numbers(axis: Axis, items: list[Block]) -> Block:
    """Single numbers that were picked from a DataArray keep its units and their coordinates."""
    keys = [key for key in items[0].coords if all(key in item.coords for item in items)]
    coords = {k: ((None,), np.array([item.coords[k][1] for item in items])) for k in keys}
    shared = len({item.units for item in items}) == 1
    return Block("array", (axis,), coords=coords, attrs={"units": items[0].units} if shared else {})


def _units_of(array: Any) -> dict[Hashable, Any]:
    """Arrays from Pint, Astropy and netCDF4 carry their units with them."""
    given = getattr(array, "units", getattr(array, "unit", None))
    return {} if given is None else {"units": str(given)}


def _group(name: str, kind: str, axis: Axis, items: list[Any], attrs: Any) -> tuple[Form, Array]:
    if kind == "dict" and items and all_plain(items):
        return Block(kind, (axis,)), floats(name, items)
    parts = [read(f"{name}[{axis.label(i)}]", item) for i, item in enumerate(items)]
    forms = tuple(form for form, _ in parts)
    flat = np.concatenate([np.empty(0), *(values for _, values in parts)])
    return Group(kind, axis, forms, dict(attrs)), flat


def _has_labels(value: Any) -> bool:
    """Whether there are labels anywhere inside this list."""
    if isinstance(value, list | tuple):
        return not all_plain(value) and (len(_fields(value)) > 1 or any(map(_has_labels, value)))
    table = is_a(value, "pandas", "Series", "DataFrame") or is_a(value, "xarray", "DataArray")
    return isinstance(value, Mapping) or (table and value.ndim > 0)


def read(name: str, value: Any) -> tuple[Form, Array]:
    """The form of `value`, and its numbers as a vector that may share its memory."""
    if type(value) is np.ndarray and value.dtype == np.float64:  # the usual case, kept fast
        return plain(value.shape), value.ravel()
    if isinstance(value, Mapping):
        kind = "Dataset" if is_a(value, "xarray", "Dataset") else "dict"
        return _group(name, kind, keys_of(value), list(value.values()), getattr(value, "attrs", {}))
    listed = isinstance(value, list | tuple)
    if not (listed and _has_labels(value)):
        try:
            array = floats(name, value)
            block = _block(value, array.shape)
            if block.size != array.size:
                raise ValueError(
                    f"{name} holds a whole array in each entry. Give every number an entry of its "
                    "own, in a DataFrame or a DataArray"
                )
            return block, array.ravel()
        except ValueError as error:
            if is_a(value, "pandas", "DataFrame"):  # some columns may still be numbers
                columns = [column for _, column in value.items()]
                return _group(name, "dict", keys_of(value), columns, {})
            if not listed:
                return unreadable(str(error)), np.empty(0)
    return _group(name, "list", _first_axis(value), list(value), {})


def require_numbers(form: Form) -> None:
    for leaf in leaves(form):
        if leaf.fault:
            raise ValueError(leaf.fault)


def read_whole(name: str, value: Any) -> tuple[Form, Array]:
    """`read` for data of which every part must be numbers."""
    form, flat = read(name, value)
    require_numbers(form)
    return form, flat
