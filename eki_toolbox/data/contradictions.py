"""What plays no part in pairing two forms, but can show that their pairs are wrong."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from eki_toolbox.data.forms import Block, Form, leaves, shown
from eki_toolbox.data.labels import Doubt, Positions, compare_units, lookup, named_labels, namesakes

Coordinate = tuple[tuple, np.ndarray]  # the numbers of its axes, and its values


def coordinates(block: Block, indexes: bool = False) -> dict[Hashable, Coordinate]:
    """Those that are no index or have a single label, or with `indexes` all of them."""
    numbers = {axis.name: number for number, axis in enumerate(block.axes)}
    found = {
        key: (tuple(map(numbers.get, dims)), values)
        for key, (dims, values) in block.coords.items()
        if set(dims) <= numbers.keys()  # it may have run along the members
    }
    for number, axis in enumerate(block.axes):
        indexed = axis.labels is not None and (indexes or axis.size == 1)
        along: Any = named_labels(axis) if indexed else axis.coords
        found |= {key: ((number,), np.asarray(values)) for key, values in along.items()}
    return found


def _at(block: Block, coordinate: Coordinate, places: Positions) -> np.ndarray:
    """The values of a coordinate at these entries."""
    axes, values = coordinate
    rows = np.unravel_index(places, block.shape or 1)
    return np.broadcast_to(values[tuple(rows[axis] for axis in axes)], places.shape)


def _differ(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    import pandas as pd

    if {ours.dtype.kind, theirs.dtype.kind} <= set("fiu"):
        rounding = 1e-6 * np.abs(ours[np.isfinite(ours)]).max(initial=0)
        return ~np.isclose(ours, theirs, 0, rounding, equal_nan=True)
    codes, unique = pd.Index(theirs).factorize(use_na_sentinel=False)
    return lookup(pd.Index(ours), unique) != codes


def contradict(wanted: Form, offered: Form, found: Positions, doubt: Doubt, powers: bool) -> None:
    """Hold the units and coordinates of each series against those that it was paired with."""
    others = list(leaves(offered))
    if not any(other.units or coordinates(other) for other in others):
        return
    starts, end = np.cumsum([0, *(other.size for other in others)]), 0
    for leaf in leaves(wanted):
        end += leaf.size
        places = found[end - leaf.size : end]
        owners = np.searchsorted(starts, places, side="right") - 1
        for number in np.unique(owners[owners >= 0]):
            other, paired = others[number], np.flatnonzero(owners == number)
            compare_units(leaf.units, other.units, doubt, "values", powers)
            own, given = coordinates(leaf, indexes=other.kind == "array"), coordinates(other)
            for key, twin in namesakes(own, given):
                ours = _at(leaf, own[key], paired)
                theirs = _at(other, given[twin], places[paired] - starts[number])
                for i in np.flatnonzero(_differ(ours, theirs))[:1]:
                    doubt(f"{key} = {shown(ours[i])} is paired with {twin} = {shown(theirs[i])}")
