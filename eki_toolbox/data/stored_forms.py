"""A form as JSON, so that a checkpoint keeps the labels without a pickle.

A label of a type that is not known here is stored as its text, and is then matched as text.
"""

import base64
import datetime
import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from eki_toolbox.data.forms import Axis, Block, Form, Group


def _array(values: np.ndarray) -> dict[str, Any]:
    if values.dtype.kind in "OTV":
        return {"shape": values.shape, "items": [_label(item) for item in values.ravel().tolist()]}
    content = base64.b64encode(values.tobytes()).decode()
    return {"shape": values.shape, "dtype": values.dtype.str, "base64": content}


def _to_array(stored: dict[str, Any]) -> np.ndarray:
    if "items" in stored:
        values = np.fromiter(map(_to_label, stored["items"]), object)
    else:
        values = np.frombuffer(base64.b64decode(stored["base64"]), stored["dtype"]).copy()
    return values.reshape(stored["shape"])


def _label(label: Any) -> Any:
    """A label or an attribute, as JSON."""
    if label is None or type(label) in (str, int, float, bool):
        return label
    if isinstance(label, tuple):
        return list(map(_label, label))
    if isinstance(label, list):
        return {"list": list(map(_label, label))}
    if isinstance(label, Mapping):
        return {"dict": _attrs(label)}
    if isinstance(label, np.ndarray | np.generic | bytes | complex):
        return {"array" if isinstance(label, np.ndarray) else "scalar": _array(np.asarray(label))}
    if isinstance(label, datetime.date) and label is not pd.NaT:
        return {"time" if isinstance(label, datetime.datetime) else "date": label.isoformat()}
    return str.__str__(label) if isinstance(label, str) else str(label)


def _to_label(stored: Any) -> Any:
    match stored:
        case list():
            return tuple(map(_to_label, stored))
        case {"time": text}:
            return pd.Timestamp(text)
        case {"date": text}:
            return datetime.date.fromisoformat(text)
        case {"array": array}:
            return _to_array(array)
        case {"scalar": array}:
            return _to_array(array)[()]
        case {"list": items}:
            return list(map(_to_label, items))
        case {"dict": items}:
            return dict(_to_label(items))
    return stored


def _attrs(attrs: Mapping) -> list[Any]:
    return _label(tuple(attrs.items()))


def _index(index: pd.Index) -> dict[str, Any]:
    stored: dict[str, Any] = {"names": _label(tuple(index.names))}
    if isinstance(index, pd.RangeIndex):
        return stored | {"range": [index.start, index.stop, index.step]}
    if isinstance(index, pd.MultiIndex):
        codes = [_array(np.asarray(each)) for each in index.codes]
        return stored | {"levels": list(map(_index, index.levels)), "codes": codes}
    if isinstance(index, pd.CategoricalIndex):
        stored |= {"categories": _index(index.categories), "ordered": bool(index.ordered)}
        return stored | {"codes": _array(index.codes)}
    if isinstance(index, pd.IntervalIndex):
        return stored | {"ends": [_index(index.left), _index(index.right)], "closed": index.closed}
    if isinstance(index, pd.PeriodIndex):
        return stored | {"periods": _array(index.asi8), "freq": index.freqstr}
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        return stored | {"values": _array(index.tz_convert(None).to_numpy()), "zone": str(index.tz)}
    return stored | {"values": _array(index.to_numpy())}


def _to_index(stored: dict[str, Any]) -> pd.Index:
    if "range" in stored:
        index = pd.RangeIndex(*stored["range"])
    elif "levels" in stored:
        levels = list(map(_to_index, stored["levels"]))
        index = pd.MultiIndex(levels, list(map(_to_array, stored["codes"])))
    elif "categories" in stored:
        codes, categories = _to_array(stored["codes"]), _to_index(stored["categories"])
        index = pd.Index(pd.Categorical.from_codes(codes, categories, stored["ordered"]))
    elif "ends" in stored:
        left, right = map(_to_index, stored["ends"])
        index = pd.IntervalIndex.from_arrays(left, right, stored["closed"])
    elif "periods" in stored:
        index = pd.PeriodIndex.from_ordinals(_to_array(stored["periods"]), freq=stored["freq"])
    else:
        index = pd.Index(_to_array(stored["values"]), tupleize_cols=False)
    if "zone" in stored:
        index = index.tz_localize("UTC")
        with suppress(KeyError, ValueError):  # a zone without a name: the instants stay the same
            index = index.tz_convert(stored["zone"])
    return index.set_names(list(_to_label(stored["names"])))


def _axis(axis: Axis) -> list[Any]:
    coords = [[_label(key), _array(values)] for key, values in axis.coords.items()]
    labels = None if axis.labels is None else _index(axis.labels)
    return [axis.size, _label(axis.name), labels, coords, _attrs(axis.attrs)]


def _to_axis(stored: list[Any]) -> Axis:
    size, name, labels, coords = stored[:4]
    attrs = dict(_to_label(stored[4])) if len(stored) > 4 else {}  # format 2 has none
    coords = {_to_label(key): _to_array(values) for key, values in coords}
    return Axis(size, _to_label(name), labels and _to_index(labels), coords, attrs)


def _form(form: Form) -> dict[str, Any]:
    stored = {"kind": form.kind, "attrs": _attrs(form.attrs)}
    if isinstance(form, Group):
        return stored | {"axis": _axis(form.axis), "parts": list(map(_form, form.parts))}
    coords = [[_label(key), _label(dims), _array(c)] for key, (dims, c) in form.coords.items()]
    axes = list(map(_axis, form.axes))
    return stored | {"axes": axes, "name": _label(form.name), "eps": form.eps, "coords": coords}


def _to_form(stored: dict[str, Any]) -> Form:
    attrs = dict(_to_label(stored.get("attrs", [])))
    if "parts" in stored:
        parts = tuple(map(_to_form, stored["parts"]))
        return Group(stored["kind"], _to_axis(stored["axis"]), parts, attrs)
    axes, name = tuple(map(_to_axis, stored["axes"])), _to_label(stored["name"])
    coords = {_to_label(key): (_to_label(dims), _to_array(c)) for key, dims, c in stored["coords"]}
    return Block(stored["kind"], axes, name, stored["eps"], coords, attrs)


def encode(form: Form) -> np.ndarray:
    """The bytes of the JSON text."""
    return np.frombuffer(json.dumps(_form(form)).encode(), np.uint8)


def decode(content: np.ndarray) -> Form:
    return _to_form(json.loads(content.tobytes()))
